"""``Result.gap``: a duality bound, worked out when it is first read."""

import math
from collections.abc import Callable

import numpy as np

from sadmm._numbers import ROUNDING
from sadmm._rows.threads import threads
from sadmm._solver.iteration import Iteration
from sadmm._solver.model.solvers import make_feasible
from sadmm._solver.parts.batches import FixedBatch
from sadmm._solver.reader import Reader
from sadmm._solver.result import Deferred, Result, Status
from sadmm._solver.stopping.certificate import Certifier
from sadmm._splitting import Point, Splitting
from sadmm._sums.linear.sum import LinearSum
from sadmm._sums.protocols import Sum
from sadmm.methods._auto import curvature_parts

#: Goes on from a result to within this ``tol`` of the optimum.
Refine = Callable[[Result, float], Result]

_TIGHT = 1e-11  # About as near as a duality gap can show.
_CHEAP_ENTRIES, _CHEAP_WIDTH = 2_000_000, 1000  # Up to this size, it is worked out for storing.
_CHANGED, _NOTHING = 1e-7, 1e-20  # Other data moves the objective by more than both.
_MOST_RESIDUAL = 1e-9  # A dual point that misses its constraint by more gives no bound.


def deferred_gap(f: Sum, split: Splitting, result: Result, refine: Refine) -> Deferred:
    """The bound takes a few more passes, so a fit does not wait for it.

    It is taken near the optimum, which makes it tight wherever the run had stopped.
    """
    if not (isinstance(f, LinearSum) and f.tilts and split.g.convex):
        return Deferred()
    if result.status is Status.INFEASIBLE:
        return Deferred()

    def compute() -> float | None:
        with threads(None), np.errstate(all="ignore"):
            w = split.point(result.x)._replace(y=result.y)
            now, penalty = f.value(w.x, f.everything()), split.reported_penalty(w)
            # The run's own Ax may have had zeros where this one has rounding.
            rounding = (
                _CHANGED * abs(result.objective) + _NOTHING + abs(penalty - split.g.value(w.y))
            )
            if not abs(now + penalty - result.objective) <= rounding:
                return None  # The data has been changed since.
            bound = _lower_bound(f, split, refine(result, _TIGHT))
        gap = max(result.objective, now + penalty) - bound
        return max(gap, 0.0) if math.isfinite(gap) else None

    return Deferred(compute, cheap=f.rows.stored <= _CHEAP_ENTRIES and f.n_features <= _CHEAP_WIDTH)


def _lower_bound(f: Sum, split: Splitting, near: Result) -> float:
    oracle = Reader(f, np.random.default_rng(0))
    start = Point(near.x, near.y, near.multiplier, split.point(near.x).z)
    parts = curvature_parts(f, split, oracle, _TIGHT, FixedBatch(), explore=False)
    outcome = Iteration(parts, oracle).advance(make_feasible(split, start).point)
    assert outcome.step.forecast is not None
    objective, scale, _, _ = outcome.step.forecast
    gap = Certifier(f, split, oracle).gap(outcome, _TIGHT * scale, _MOST_RESIDUAL)
    return objective - gap - ROUNDING * abs(objective)
