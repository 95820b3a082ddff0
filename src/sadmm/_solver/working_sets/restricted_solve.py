"""Solves one restricted problem by a nested run of the driver.

While the working set is still changing, an exact solution would be wasted. An inexact solve
therefore ends after the first Newton step from a moderately accurate point, provided that the
objective has fallen markedly. Otherwise this working set may be the last, and the solve continues.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.driver import Driver, Setup
from sadmm._solver.duality.dual_point import DualPoint
from sadmm._solver.history import Recorder
from sadmm._solver.outer.base import Outcome
from sadmm._solver.result import Status
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.working_sets import WORKING_SET
from sadmm._solver.working_sets.restricted_problem import RestrictedProblem
from sadmm._sums.protocols import Sum

Planner = Callable[[Sum, Splitting, SecondOrderOracle, float, float], Setup]
"""Sets up a solver for a restricted problem, given ``tol`` and the start's rough relative error."""


class RestrictedSolve(NamedTuple):
    """A summary of the solve of a restricted problem."""

    scale: float = math.inf
    """The size of the objective, to which errors and decreases are relative."""
    decrease: float = math.inf
    """The sum of the relative decreases that the Newton steps predicted."""
    failed: bool = False
    """Whether the solve stalled, or ran out of iterations."""
    batch_size: int = 0
    """The number of samples in the last batch."""
    error: float | None = None
    """The relative error, if the solve converged."""
    dual: DualPoint | None = None
    """For a convex ``f``, the dual point that proves the error, lifted to the whole problem. Its
    ``at`` is None for the solution itself, its ``rows`` are None for all the data, and its ``u`` is
    NaN where the restricted problem does not determine it."""


def solve_restricted(
    f: Sum, problem: RestrictedProblem, w: Point, oracle: SecondOrderOracle, planner: Planner,
    *, tol: float, error: float, inexact: bool,
) -> tuple[Status, Point, RestrictedSolve]:  # fmt: skip
    """Minimise the restricted loss ``f`` plus the penalty of ``problem``.

    The start ``w`` is a point of the whole problem, with about this relative ``error``. The point
    that is returned belongs to the restricted problem. The passes are counted on ``oracle``.
    """
    inner_oracle, monitor = SecondOrderOracle(f, oracle.rng), _DecreaseMonitor(inexact)
    inner_oracle.storage, inner_oracle.allowance = oracle.storage, oracle.left
    setup = planner(f, problem.split, inner_oracle, tol, error)
    driver = Driver(setup, problem.split, inner_oracle, monitor)
    try:
        result = driver.run(problem.restrict(w))
    finally:
        oracle.count_with(inner_oracle)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    failed, end = result.status in (Status.STALLED, Status.MAX_ITER), driver.end
    solve = RestrictedSolve(monitor.scale, monitor.decrease, failed, driver.method.batch_size)
    if not result.converged:
        return result.status, end, solve
    if (dual := setup.stopping.dual) and dual.dx is not None and dual.u is not None:
        at = None if dual.at is end.x else problem.basis @ dual.at
        rows = None if dual.rows is inner_oracle.everything else dual.rows
        end = end._replace(multiplier=-dual.u)
        dual = DualPoint(dual.gap, problem.basis @ dual.dx, problem.lift_dual(dual.u), at, rows)
    return result.status, end, solve._replace(error=result.error, dual=dual)


class _DecreaseMonitor(Recorder):
    """Adds up the predicted decreases, and ends an inexact solve as a user's callback would."""

    def __init__(self, inexact: bool) -> None:
        super().__init__(None, verbose=False)
        self._inexact, self.scale, self.decrease = inexact, math.inf, 0.0

    def record(self, outcome: Outcome, passes: float, batch_size: int) -> bool:
        super().record(outcome, passes, batch_size)
        if (forecast := outcome.step.forecast) is None:
            return False
        self.scale, certificate = forecast.scale, outcome.certificate
        self.decrease += max(forecast.decrease, 0) / forecast.scale
        is_near = certificate is not None and certificate.error <= WORKING_SET.inexact_error
        return self._inexact and is_near and self.decrease > WORKING_SET.large_decrease
