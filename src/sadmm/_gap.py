"""``Result.gap``: a duality bound, worked out when it is first read."""

import math
from collections.abc import Callable

import numpy as np

from sadmm._problem import Problem
from sadmm._rows.threads import threads
from sadmm._solver.iteration import Iteration
from sadmm._solver.oracle import Oracle
from sadmm._solver.parts.batches import FixedBatch
from sadmm._solver.parts.model_sweeps import make_feasible
from sadmm._solver.result import Deferred, Result, Status
from sadmm._solver.stopping.certificate import Certifier
from sadmm._splitting import ROUNDING, Point
from sadmm._sums.linear.loss import LinearLoss
from sadmm.methods._auto import curvature_parts

#: Goes on from a result to within this ``tol`` of the optimum.
Refine = Callable[[Result, float], Result]

_TIGHT = 1e-11
_MOST_RESIDUAL = 1e-9  # A dual point that misses its constraint by more gives no bound.


def deferred_gap(problem: Problem, result: Result, refine: Refine) -> Deferred:
    """The bound takes a few more passes, so a fit does not wait for it.

    It is taken near the optimum, which makes it tight wherever the run had stopped.
    """
    f, split = problem.f, problem._split
    if not (isinstance(f, LinearLoss) and f._tilts and split.g._convex):
        return Deferred()
    if result.status is Status.INFEASIBLE:
        return Deferred()

    def compute() -> float | None:
        with threads(None), np.errstate(all="ignore"):
            w = split.point(result.x)._replace(y=result.y)
            now, penalty = f.value(w.x), split.reported_penalty(w)
            # The run's own Ax may have had zeros where this one has rounding.
            rounding = 1e-7 * abs(result.objective) + 1e-20 + abs(penalty - split.g.value(w.y))
            if not abs(now + penalty - result.objective) <= rounding:
                return None  # The data has been changed since.
            gap = max(result.objective, now + penalty) - _lower_bound(
                problem, refine(result, _TIGHT)
            )
        return max(gap, 0.0) if math.isfinite(gap) else None

    return Deferred(compute, cheap=f._rows.stored <= 2_000_000 and f.n_features <= 1000)


def _lower_bound(problem: Problem, near: Result) -> float:
    split, oracle = problem._split, Oracle(problem.f, np.random.default_rng(0))
    start = Point(near.x, near.y, near.multiplier, split.point(near.x).z)
    parts = curvature_parts(problem, oracle, _TIGHT, FixedBatch(), explore=False)
    outcome = Iteration(parts, oracle).advance(make_feasible(split, start).point)
    assert outcome.step.forecast is not None
    objective, scale, _, _ = outcome.step.forecast
    gap = Certifier(problem.f, split, oracle).gap(outcome, _TIGHT * scale, _MOST_RESIDUAL)
    return objective - gap - ROUNDING * abs(objective)
