"""When a point counts as optimal: decided on all the data, in the units of the objective."""

import math
from collections.abc import Callable

import numpy as np

from sadmm._problem import Problem
from sadmm._solver.iteration import Iteration, Outcome, Parts
from sadmm._solver.model_sweeps import make_feasible
from sadmm._solver.oracle import Oracle
from sadmm._solver.polish import Polisher
from sadmm._solver.result import Status
from sadmm._solver.state import Stateful
from sadmm._splitting import GeneralSplitting, Point

# The model's estimate of the error is exact for least squares. Elsewhere it can be a few times too
# small, and more so where the metric overstates the curvature of a nonconvex loss.
_MARGIN, _NONCONVEX_MARGIN = 8.0, 30.0
_SMALL = 50_000
_STALL_PATIENCE = 8


def goal(problem: Problem, tol: float) -> float:
    """The estimated error at which a point counts as within ``tol``."""
    return tol / (_MARGIN if problem.f.convex else _NONCONVEX_MARGIN)


def aim(problem: Problem, tol: float) -> float:
    """The error to aim for. On a small problem, four more digits cost next to nothing."""
    return goal(problem, tol) * (
        1e-4 if problem.f.n_samples * problem.f.n_features <= _SMALL else 1
    )


class Stopping(Stateful):
    """Judges certificates: the duality gap of the quadratic model at a point.

    The default method yields one at every full batch, for free.
    """

    _state = (
        "_waited",
        "_idle",
        "_lowest",
        "_least_error",
        "_error",
        "_due",
    )

    #: Checks spent, after the goal is met, on the aim and on exact ties.
    _patience = 2

    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem = problem
        self._goal, self._aim = goal(problem, tol), aim(problem, tol)
        self._waited = self._idle = 0
        self._lowest = self._least_error = self._error = math.inf

    def evidence(self, outcome: Outcome) -> Outcome:
        """The iteration to judge: this one, or a separate check of its point."""
        return outcome

    def last_check(self, w: Point) -> Outcome | None:
        """Check the point at which a limit ended the run."""
        return None

    def verdict(self, outcome: Outcome) -> Status | None:
        """The status with which to stop at ``outcome.start``, if any."""
        if outcome.certificate is None or self._goal == 0:
            return None
        objective, scale, _, error = outcome.certificate
        # The aim is worth waiting for only while digits come fast.
        fast, self._error = error < self._error / 4, error
        if error <= self._goal:
            self._waited += 1
            settled = (error <= self._aim or not fast) and self._has_its_kinks(outcome)
            return Status.CONVERGED if settled or self._waited > self._patience else None
        gained = objective < self._lowest - 1e-13 * scale or error < self._least_error / 2
        self._idle = 0 if gained else self._idle + 1
        self._lowest, self._least_error = (
            min(objective, self._lowest),
            min(error, self._least_error),
        )
        return Status.STALLED if self._idle >= _STALL_PATIENCE else None

    def _has_its_kinks(self, outcome: Outcome) -> bool:
        """Whether the point already has the ties and zeros of its model's minimiser.

        Among many thousands a few are always borderline, and are not waited for.
        """
        here, there = outcome.start.y, outcome.step.point.y
        split = self._problem._split
        fused = split.g._kinks(there).distance == 0
        residual = np.abs(split.residual(outcome.start.z, here))
        off = np.count_nonzero(residual > 1e-7 * split.A.slack(outcome.start.x))
        return bool(np.count_nonzero(here[fused] != there[fused]) + off <= here.size // 5000)


class Audits(Stopping):
    """Gets certificates for methods that yield none, on a schedule counted in passes.

    Each audit polishes the iterate and runs one full-batch iteration of the default method from it.
    The run itself is not disturbed.
    """

    _patience = 6  # These methods gain far less from one check to the next.

    def __init__(
        self, problem: Problem, tol: float, oracle: Oracle, auditor: Callable[[], Parts]
    ) -> None:
        super().__init__(problem, tol)
        self._oracle, self._auditor = oracle, auditor
        self._due = 5.0

    def evidence(self, outcome: Outcome) -> Outcome:
        if self._oracle.passes < self._due:
            return outcome
        self._due = 1.2 * self._oracle.passes + 5
        return self._audit(outcome.point)

    def last_check(self, w: Point) -> Outcome:
        self._waited = self._patience
        return self._audit(w)

    def _audit(self, w: Point) -> Outcome:
        split = self._problem._split
        if not isinstance(split, GeneralSplitting):
            w = split.settled(Polisher(split.A)(split, w, np.ones_like(w.x)))
        polished = make_feasible(split, w).point
        return Iteration(self._auditor(), self._oracle).advance(polished)

    def verdict(self, outcome: Outcome) -> Status | None:
        status = super().verdict(outcome)
        return status if status is Status.CONVERGED else None  # Noise is not a stall.
