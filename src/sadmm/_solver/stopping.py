"""When a point counts as optimal: decided on all the data, in the units of the objective."""

import math
from collections.abc import Callable

import numpy as np

from sadmm._problem import Point, Problem
from sadmm._solver.iteration import Iteration, Outcome, Parts
from sadmm._solver.oracle import Oracle
from sadmm._solver.polish import Polisher
from sadmm._solver.result import Status

_MARGIN = 8.0  # The model's estimate is exact for least squares, and a few times off at worst.
_FACE_PATIENCE = 2
_STALL_PATIENCE = 8


class Stopping:
    """Judges certificates: the duality gap of the quadratic model at a point.

    The default method yields one at every full batch, for free.
    """

    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem, self._tol = problem, tol
        self._waited = self._idle = 0
        self._lowest = self._least_error = math.inf

    def evidence(self, outcome: Outcome) -> Outcome:
        """The iteration to judge: this one, or a separate check of its point."""
        return outcome

    def last_check(self, w: Point) -> Outcome | None:
        """Check the point at which a limit ended the run."""
        return None

    def verdict(self, outcome: Outcome) -> Status | None:
        """The status with which to stop at ``outcome.start``, if any."""
        if outcome.certificate is None or self._tol == 0:
            return None
        objective, scale, _, error = outcome.certificate
        if _MARGIN * error <= self._tol:
            self._waited += 1
            settled = self._has_its_kinks(outcome) or self._waited > _FACE_PATIENCE
            return Status.CONVERGED if settled else None
        gained = objective < self._lowest - 1e-13 * scale or error < self._least_error / 2
        self._idle = 0 if gained else self._idle + 1
        self._lowest, self._least_error = min(objective, self._lowest), min(error, self._least_error)
        return Status.STALLED if self._idle >= _STALL_PATIENCE else None

    def _has_its_kinks(self, outcome: Outcome) -> bool:
        """Whether the point already has every tie and zero of its model's minimiser."""
        here, there = outcome.start.y, outcome.step.point.y
        fused = self._problem.g._kinks(there).distance == 0
        return bool(np.array_equal(here[fused], there[fused]))


class Audits(Stopping):
    """Gets certificates for methods that yield none, on a schedule counted in passes.

    Each audit polishes the iterate and runs one full-batch iteration of the default method from it.
    The run itself is not disturbed.
    """

    def __init__(
        self, problem: Problem, tol: float, oracle: Oracle, auditor: Callable[[Point], Parts]
    ) -> None:
        super().__init__(problem, tol)
        self._oracle, self._auditor = oracle, auditor
        self._polish = Polisher(problem)
        self._due = 5.0

    def evidence(self, outcome: Outcome) -> Outcome:
        if self._oracle.passes < self._due:
            return outcome
        self._due = 1.2 * self._oracle.passes + 5
        return self.last_check(outcome.point)

    def last_check(self, w: Point) -> Outcome:
        polished = self._polish(w, np.ones_like(w.x))
        return Iteration(self._auditor(polished), self._oracle).advance(polished)

    def verdict(self, outcome: Outcome) -> Status | None:
        certificate = outcome.certificate
        good = certificate is not None and _MARGIN * certificate.error <= self._tol
        return Status.CONVERGED if good else None
