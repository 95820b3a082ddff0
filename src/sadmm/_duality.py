"""``Result.gap``: a duality bound, worked out when it is first read."""

import math
from collections.abc import Callable

import numpy as np

from sadmm._linear.dual import has_dual, lower_bound
from sadmm._linear.loss import LinearLoss
from sadmm._problem import Problem
from sadmm._rows.threads import threads
from sadmm._solver.result import Deferred, Result
from sadmm._splitting import Point

Refine = Callable[[Result], Result]


def duality_gap(problem: Problem, result: Result, refine: Refine) -> Deferred:
    """The bound takes a few more passes, so a fit does not wait for it.

    ``refine`` goes on to near the optimum. That makes the bound tight wherever the run had stopped.
    """
    f, split = problem.f, problem._split
    if not (isinstance(f, LinearLoss) and has_dual(f, split)) or result.status == "infeasible":
        return Deferred()

    def compute() -> float | None:
        with threads(None), np.errstate(all="ignore"):
            w = split.point(result.x)._replace(y=result.y)
            now = f.value(w.x) + split.reported_penalty(w)
            if not math.isclose(now, result.objective, rel_tol=1e-7, abs_tol=1e-20):
                return None  # The data has been changed since.
            near = refine(result)
            bound = lower_bound(f, split, Point(near.x, near.y, near.multiplier, w.z))
        return None if bound is None else max(result.objective - bound, 0.0)

    return Deferred(compute, cheap=f._rows.stored <= 2_000_000 and f.n_features <= 1000)
