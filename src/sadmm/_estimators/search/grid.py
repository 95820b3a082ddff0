"""The grid of strengths."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from sadmm._estimators.fitting.task import Task
from sadmm._solver.result import Status
from sadmm._utils import checks
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array

_CLOSE = 1.15  # The first strength is within this factor of the least one that fuses everything.
_ROOM = 1.01  # A margin over that least strength, at which rounding would decide what is fused.
_MOST_DOUBLINGS = 40  # A concave penalty may need far more than its slope at 0 suggests.
_SMOOTH_GAIN = 0.05  # The first fit of a squared penalty gains about this share over D w = 0.
_NO_STRENGTH = 1e-9  # If this share of the dual bound fuses everything, other terms are the cause.


def check_grid(alphas: int | ArrayLike, eps: float) -> None:
    if not isinstance(alphas, Integral):
        given = checks.weights("alphas", alphas)
        if given.ndim != 1 or given.size == 0:
            raise ValueError("alphas must be a count, or a list of strengths.")
    elif checks.count("alphas", alphas) and not checks.number("eps", eps, above=0) < 1:
        raise ValueError(
            f"eps must be below 1; got {eps}. It is the weakest strength over the first."
        )


def strengths(task: Task, alphas: int | ArrayLike, eps: float) -> Array:
    """The strengths to try, in decreasing order, for arguments that ``check_grid`` has accepted."""
    if not isinstance(alphas, Integral):
        return np.sort(np.asarray(alphas, float))[::-1].copy()
    return _fusing_strength(task) * np.geomspace(1, eps, int(alphas))


def _fusing_strength(task: Task) -> float:
    """About the least ``alpha`` at which ``D w = 0``.

    The search starts from ``_dual_bound``. If ``D`` has dependent rows or there are other
    penalties, the multiplier is not unique and a smaller strength may do. If the problem is not
    convex, a larger one may be needed. So the search doubles the strength, and then bisects.
    """
    if not task.regulariser.vanishing:
        return 1.0
    if task.regulariser.is_smooth:
        return _smoothing_strength(task)
    if not (bound := _dual_bound(task)) > 0:  # No strength fuses everything, or any does.
        task.forget()
        return 1.0
    starts, is_convex = [target.latest for target in task.targets], task.data.loss.convex

    def is_fused(alpha: float) -> bool:
        pairs = zip(task.targets, starts, strict=True)
        return all(target.stays_fused(start, alpha) for target, start in pairs)

    high = guess = float(f"{_ROOM * bound:.3g}")
    for _ in range(0 if is_convex and task.regulariser.at(1.0)._convex else _MOST_DOUBLINGS):
        if is_fused(high):
            break
        high *= 2
    low, stride = 0.0, _CLOSE
    while high > _CLOSE * low * (1 + ROUNDING) and high > _NO_STRENGTH * bound:
        trial, stride = (math.sqrt(low * high), stride) if low else (high / stride, stride**2)
        low, high = (low, trial) if is_fused(trial) else (trial, high)
    for target, start in zip(task.targets, starts, strict=True):
        target.latest = start
    return high if high > _NO_STRENGTH * bound else guess


def _smoothing_strength(task: Task) -> float:
    """No strength makes ``D w`` zero under a squared penalty. At this one it is small."""
    results, strength = task.solve(math.inf), 0.0
    for f, result in zip(task.sums, results, strict=True):
        excess = abs(result.objective - (f.saturated(f.everything()) or 0))
        if result.converged and excess:
            strength = max(strength, task.regulariser.gain_of(result.multiplier) / excess)
    if not strength:
        task.forget()
    return float(f"{strength / _SMOOTH_GAIN:.3g}") or 1.0


def _dual_bound(task: Task) -> float:
    """A strength at which the fit constrained to ``D w = 0`` satisfies the KKT conditions.

    It is the dual norm of that constraint's multiplier, or 0 if the constraint is infeasible.
    """
    if any(result.status is Status.INFEASIBLE for result in task.solve(math.inf)):
        return 0.0
    duals = [own.latest.multiplier for own in task.targets if own.latest]
    if not task.data.loss.convex:  # The loss may be flat there, so use the starting gradient too.
        steepest = max(np.abs(f.gradient(f.start(), f.everything())).max() for f in task.sums)
        duals.append(np.full(task.regulariser.A.shape[0], steepest))
    return max(map(task.regulariser.strength_of, duals), default=0.0)
