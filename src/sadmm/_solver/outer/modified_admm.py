"""Stochastic ADMM with what the paper leaves for later: schedules and acceleration.

An iteration is that of ``stochastic_admm.py``. Before it, ``beta`` and ``eta`` may change, and it
may start from an extrapolated point::

    beta_k, eta_k = schedule (progress)
    e_k           = extrapolation (w_k)
    w_{k+1}       = ADMM step (e_k, gradient estimate (e_k))
"""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, NamedTuple

from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.outer.base import Outcome
from sadmm._solver.outer.stochastic_admm import Parts, StochasticADMM
from sadmm._solver.parts.batches import Progress
from sadmm._solver.parts.extrapolation import Extrapolation
from sadmm._solver.parts.metrics import Metric
from sadmm._solver.parts.steps import StepRule
from sadmm._solver.second_order import SecondOrderOracle


class Modifications(NamedTuple):
    schedule: Callable[[Progress], tuple[Metric, StepRule]] | None = None
    """Gives the two parts that depend on ``beta`` and ``eta``."""
    extrapolation: Extrapolation | None = None


class ModifiedADMM(StochasticADMM):
    __memory__: ClassVar = StochasticADMM.__memory__ | {"last_step": "_last_step"}

    def __init__(
        self, parts: Parts, split: Splitting, oracle: SecondOrderOracle, changes: Modifications
    ) -> None:
        super().__init__(parts, split, oracle)
        self._schedule, self._extrapolation = changes
        self._last_step: float | None = None

    def advance(self, w: Point) -> Outcome:
        if self._schedule:
            n, size = self._oracle.n_samples, self.batch_size or None
            metric, step = self._schedule(Progress(self.count, n, size, self._last_step, None))
            self.parts = self.parts._replace(metric=metric, step=step)
        e = self._extrapolation.ahead(w) if self._extrapolation else w
        outcome = super().advance(e)
        self._last_step = outcome.step.tau
        point = self._extrapolation.accept(w, e, outcome.point) if self._extrapolation else None
        return replace(outcome, start=w, point=point or outcome.point)

    def restart(self) -> None:
        if self._extrapolation:
            self._extrapolation.restart()

    def remembering(self) -> dict[str, object]:
        own = {"extrapolation": self._extrapolation} if self._extrapolation else {}
        return super().remembering() | own
