"""The stopping rule for the paper's methods, whose own steps give no estimate of the error.

At growing intervals, counted in passes, the rule takes a copy of the iterate, makes its ties and
zeros exact, and runs one full-batch proximal Newton iteration from the copy. That iteration is
tested as in ``rule.py``. The method's own iterates are not affected. Where Newton's method does not
apply, a proximal gradient step takes its place.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from sadmm._problem.splitting import GeneralSplitting, Point, Splitting
from sadmm._solver.outer.base import Outcome, OuterMethod
from sadmm._solver.parts.steps import Forecast
from sadmm._solver.result import Verdict
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.stopping import PERIODIC
from sadmm._solver.stopping.rule import Stopping
from sadmm._solver.subproblem.feasibility import make_feasible
from sadmm._solver.subproblem.polish import Polisher
from sadmm._sums.protocols import Sum


class PeriodicStopping(Stopping):
    """``checker`` builds a fresh full-batch proximal Newton method for each check."""

    __memory__: ClassVar = {**Stopping.__memory__, "due": "_due"}

    _patience = PERIODIC.patience

    def __init__(
        self, f: Sum, split: Splitting, oracle: SecondOrderOracle, tol: float,
        checker: Callable[[], OuterMethod],
    ) -> None:  # fmt: skip
        super().__init__(f, split, oracle, tol)
        self._checker, self._due = checker, PERIODIC.least_interval

    def evidence(self, outcome: Outcome) -> Outcome:
        if self._oracle.passes < self._due:
            return outcome
        self._due = (1 + PERIODIC.growth) * self._oracle.passes + PERIODIC.least_interval
        return self._examined(outcome.point)

    def last_check(self, w: Point) -> Outcome:
        self._waited = self._patience  # No later check could bring extra digits or exact ties.
        return self._examined(w)

    def _examined(self, w: Point) -> Outcome:
        split = self._split
        if not isinstance(split, GeneralSplitting):
            w = split.consistent(Polisher(split.A)(split, w, np.ones_like(w.x)))
        polished = make_feasible(split, w).point
        return self._checker().examine(polished)

    def _makes_progress(self, forecast: Forecast, error: float) -> bool:
        """A stochastic method never counts as stalled, since noise can hide its progress."""
        return True


class PeriodicGradientStep(PeriodicStopping):
    """``checker`` builds a first-order method, which has a test of its own."""

    def verdict(self, outcome: Outcome) -> Verdict:
        return outcome.verdict or Verdict()

    def _examined(self, w: Point) -> Outcome:
        return self._checker().examine(w)
