"""What a run returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from sadmm._solver.routes import Plan, Route
from sadmm._utils.typing import Array, Indices


class Status(StrEnum):
    """Why a run ended. Each member equals its name in lower case, such as ``"converged"``."""

    CONVERGED = "converged"
    """The objective is within ``tol`` of its optimum. A nonconvex one is only stationary."""
    MAX_ITER = "max_iter"
    """The limit on iterations was reached."""
    MAX_PASSES = "max_passes"
    """The limit on passes over the data was reached."""
    MAX_DRAWS = "max_draws"
    """The limit on draws from an expectation was reached."""
    MAX_TIME = "max_time"
    """The time limit was reached."""
    CALLBACK = "callback"
    """The callback asked to stop."""
    STALLED = "stalled"
    """Progress stopped short of ``tol``."""
    DIVERGED = "diverged"
    """The iterates overflowed. The result is the last finite one."""
    INFEASIBLE = "infeasible"
    """No point meets the constraints."""
    INTERRUPTED = "interrupted"
    """The user pressed Ctrl-C."""
    UNBOUNDED = "unbounded"
    """The objective falls without end along a ray."""


_OPTIMAL = "The objective is within tol of its optimum."
_STATIONARY = (
    "The point is stationary to within tol. "
    "The problem is not known to be convex, so a lower point may exist."
)
_ESTIMATED = "The objective is within tol of its optimum, by an estimate and not by a proof."
_FIXED_POINT = "The point is a fixed point to within tol. g has no value, so there is no objective."
_NOISE_FLOOR = (
    "Progress stopped short of tol at the noise floor of f, which is computed in single precision "
    "(float32). Raise tol, or compute f in float64."
)
_SAMPLED = {
    Status.CONVERGED: (
        "The objective is within tol of its optimum, by an estimate from the rows that were read "
        "and not by a proof. For a proof, make tol less than 1e-4."
    ),
    Status.MAX_PASSES: (
        "This is an estimate from the rows that max_passes allowed, and so are its objective and "
        "its error. For the optimum, raise max_passes."
    ),
}
_DOUBTFUL = (
    "This estimate may be far off: some rows had so large a loss that their batch was left out. "
    "Raise max_passes, shuffle the rows, or transform the columns that have extreme values."
)
MESSAGES = {
    Status.CONVERGED: "The run converged to within tol.",
    Status.MAX_ITER: "The limit on iterations was reached. Raise max_iter.",
    Status.MAX_PASSES: "The limit on passes was reached, so this is an estimate. Raise max_passes.",
    Status.MAX_DRAWS: "The limit on draws was reached. More draws would leave less noise.",
    Status.MAX_TIME: "The time limit was reached. Raise max_time.",
    Status.CALLBACK: "The callback asked to stop.",
    Status.INTERRUPTED: "The run was interrupted; this is the point it had reached.",
    Status.STALLED: (
        "Progress stopped short of tol, most likely because of rounding. "
        "Raise tol, centre the columns of X, or add a small l2."
    ),
    Status.INFEASIBLE: (
        "The problem is infeasible: no x and y meet Ax + By = c with g(y) finite. "
        "Remove or relax one of the constraints."
    ),
    Status.UNBOUNDED: (
        "The problem is unbounded: the objective falls steadily along a ray from this point. "
        "Check the sign of f, or add a ridge, a stronger penalty or bounds."
    ),
    Status.DIVERGED: (
        "The iterates diverged; this is the last finite point. "
        "Lower eta, use larger batches, or check that the problem is bounded below."
    ),
}


class Verdict(NamedTuple):
    """What the stopping rule says of a point."""

    status: Status | None = None
    """The status with which to stop, if any."""
    error: float | None = None
    """The relative error. Without a status, it is a duality gap that exceeds the forecast."""


class Deferred:
    """A number that is computed at most once. Pickles keep the number, never its inputs."""

    def __init__(
        self,
        compute: Callable[[], float | None] | None = None,
        cheap: bool = False,
        value: float | None = None,
    ) -> None:
        self._compute, self.cheap, self._value = compute, cheap, value

    def __call__(self) -> float | None:
        if self._compute:
            self._value, self._compute = self._compute(), None
        return self._value

    def unless_costly(self) -> float | None:
        """The number to store, which is None if it is costly and has never been read."""
        return self() if self.cheap else self._value

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Deferred, (None, True, self.unless_costly())


class State(NamedTuple):
    """What a callback is given after each iteration. The callback must not change the arrays.

    Pass it to `solve` as ``start`` to go on from there, with the same method or another.

    Attributes
    ----------
    iteration : int
        The number of the iteration, counted from 1.
    x : ndarray
        The argument of ``f``.
    y : ndarray
        The argument of ``g``.
    multiplier : ndarray
        The Lagrange multiplier of the constraint, which is the paper's ``lambda``.
    passes : float
        The passes over the data so far, or for an `Expectation` the draws.
    batch_size : int
        The number of rows in this iteration's batch, as in `History`.
    time : float
        The seconds since the start, without those spent in the callback.
    """

    iteration: int
    x: Array
    y: Array
    multiplier: Array
    passes: float
    batch_size: int
    time: float


@dataclass(frozen=True, eq=False)
class History:
    """The record of a run. Each array has an entry for each iteration, about the point it reached.

    Attributes
    ----------
    iteration : ndarray of int
        The number of the iteration, counted from 1.
    passes : ndarray
        The passes over the data so far.
    time : ndarray
        The seconds since the start, without those spent in the callback.
    batch_size : ndarray of int
        The number of rows in the batch: the paper's ``M``, or the outer ``N`` of SVRG and SPIDER.
        An iteration of the working-set method solves a restricted problem with several batches,
        and records the last of them, which by default is the largest.
    step : ndarray
        The squared length of the step.
    objective : ndarray
        The objective on all the data, and NaN where it was not evaluated.
    error : ndarray
        The estimated relative distance from the optimum, and NaN where there is no estimate.
    first_error : float, default=nan
        The same estimate for the starting point.
    draws : ndarray of int or None, default=None
        For an `Expectation`, the draws so far. Its ``passes`` are NaN.
    """

    iteration: Indices
    passes: Array
    time: Array
    batch_size: Indices
    step: Array
    objective: Array
    error: Array
    first_error: float = math.nan
    draws: Indices | None = None

    def __len__(self) -> int:
        return len(self.iteration)


@dataclass(frozen=True, eq=False)
class Result:
    """The point at which a run ended, how good it is, and how it was reached.

    Attributes
    ----------
    status : Status
        Why the run ended.
    objective : float
        ``f + g`` on all the data. If a run on an operator was cut short, this and ``stationarity``
        take a pass when they are first read. After one pass or less, both are estimates.
    error : float or None
        The quantity that ``tol`` bounds: the distance of ``objective`` from the optimum, divided by
        the objective less the saturated model's loss. It is a duality gap if a convex problem has
        converged. With a concave penalty it is the gap of the penalty's convex majorant at the
        point, and otherwise an estimate. It is None if the returned point was not checked.
    stationarity : float
        ``dist(0, dL(x, y, multiplier))^2`` on all the data, which is Definition 1 of the paper.
    iterations : int
        The number of iterations.
    passes : float
        The number of rows whose gradient was evaluated, stopping tests included, divided by ``n``.
    curvature_passes : float
        The number of rows that were read for Hessians, divided by ``n``.
    value_passes : float
        The number of rows that were read for the objective alone, divided by ``n``.
    time : float
        The duration of the run in seconds.
    x : ndarray
        The argument of ``f``. For an estimator it holds the coefficients and then the intercept.
    y : ndarray
        The argument of ``g``. Its zeros are exact.
    multiplier : ndarray
        The paper's ``lambda``, with an entry for each row of ``A``.
    history : History
        The record of each iteration.
    plan : sequence of named tuples
        The algorithms that ran, fallbacks included, in the order of their first use. Each step has
        a ``role``, a ``name`` and a ``reason``, and ``print(result.plan)`` shows a line for each.
        The names are meant for people, and change as the solver does. A model that was stored in
        format version 1 or 2 has an empty plan.
    draws : int or None
        For an `Expectation`, the number of draws. It has no passes, so those counts are NaN.

    Other Parameters
    ----------------
    _gap : callable, optional
        Works out `gap` when it is first read. Only the solver passes it.
    """

    status: Status
    objective: float
    error: float | None
    stationarity: float
    iterations: int
    passes: float
    curvature_passes: float
    value_passes: float
    time: float
    x: Array = field(repr=False)
    y: Array = field(repr=False)
    multiplier: Array = field(repr=False)
    history: History = field(repr=False)
    _gap: Deferred = field(repr=False, default_factory=Deferred)
    plan: Plan = field(repr=False, default=Plan())
    draws: int | None = field(repr=False, default=None)

    @property
    def gap(self) -> float | None:
        """A duality bound on ``objective`` less the optimum, or None where there is none.

        It is worked out when it is first read, and the result holds the training data until then.
        """
        return self._gap()

    @property
    def converged(self) -> bool:
        """Whether the status is ``"converged"``."""
        return self.status is Status.CONVERGED

    @property
    def message(self) -> str:
        """The status in words, with the remedy."""
        if self.status is Status.STALLED and self.plan.includes(Route.NOISE_FLOOR):
            return _NOISE_FLOOR
        if is_doubtful(self):
            return _DOUBTFUL
        if self.plan.includes(Route.SAMPLED_ESTIMATE) and self.status in _SAMPLED:
            return _SAMPLED[self.status]
        if self.converged and self.plan.includes(Route.FIXED_POINT):
            return _FIXED_POINT
        if self.converged and self.plan.includes(Route.STATIONARITY):
            return _STATIONARY
        if self.converged and self.plan.includes(Route.ERROR_ESTIMATE):
            return _ESTIMATED
        is_optimal = self.converged and self.plan.includes(Route.DUALITY_GAP)
        return _OPTIMAL if is_optimal else MESSAGES[self.status]


def is_doubtful(result: Result) -> bool:
    """Whether it is an estimate from one pass that had to leave out many of the rows."""
    return result.status is Status.MAX_PASSES and result.plan.includes(Route.REFUSED_BATCH)


def _allow_deferred(name: str) -> None:
    """Let this field of a result be given as a ``Deferred``, and be read as its number."""

    def read(result: Result) -> object:
        value = vars(result)[name]
        return value() if isinstance(value, Deferred) else value

    setattr(Result, name, property(read, lambda result, value: vars(result).update({name: value})))


_allow_deferred("objective")
_allow_deferred("stationarity")
_allow_deferred("history")


def result_of(*values: Any) -> Result:
    """``Result(*values)`` for all fields but ``draws``, without a frozen dataclass's checks."""
    result = object.__new__(Result)
    vars(result).update(zip(Result.__dataclass_fields__, values, strict=False))
    return result


def changed(result: Result, **changes: Any) -> Result:
    """As ``dataclasses.replace``, but it leaves the deferred fields as they are."""
    return Result(**vars(result) | changes)


def deferred_gap_of(result: Result) -> Deferred:
    """The gap without working it out."""
    gap: Deferred = vars(result)["_gap"]
    return gap
