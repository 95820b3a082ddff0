"""A first point for a loss that grows exponentially, when the constraints exclude the start.

The nearest feasible point may predict absurd values. With a lower bound of 0.4 on the coefficient
of a raw year, a log link predicts ``exp(800)``. So the quadratic model of ``f`` at the infeasible
start is minimised under the constraints, which lets the other columns offset the forced ones. If
the loss is still huge there, the intercept is searched on its own.
"""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.analysis import Analysis
from sadmm._solver.routes import Route, take
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.newton import START
from sadmm._solver.subproblem.assembly import subproblem_solver
from sadmm._solver.subproblem.protocol import Subproblem
from sadmm._sums.protocols import Sum


def with_moderate_loss(
    f: Sum, split: Splitting, oracle: SecondOrderOracle, start: Point, w: Point
) -> Point:
    """``w`` is feasible, and ``start`` is not. Returns ``w`` unless ``f`` is huge there."""
    rows = oracle.everything
    least, first = f.saturated(rows) or 0.0, oracle.value(start.x, rows)
    scale = abs(first - least)
    if not 0 < scale < math.inf or oracle.value(w.x, rows) - least <= START.huge * scale:
        return w
    take(Route.MODEL_START, "The loss is huge at the nearest point that meets the constraints.")
    H = oracle.hessian(start.x, rows)
    G = H.shifted(START.shift * (curvature := f.column_scale(H.diagonal())))
    v = oracle.gradient(start.x, rows) + G.dot(w.x - start.x)
    problem = Subproblem(split, w, v, G, curvature, lambda _: START.tol * scale, scale)
    found = subproblem_solver(Analysis(split, None))(problem).point
    w = found if math.isfinite(split.penalty(found)) else w
    if oracle.value(w.x, rows) - least <= START.huge * scale:
        return w
    return _with_best_intercept(split, oracle, w, least)


def _with_best_intercept(
    split: Splitting, oracle: SecondOrderOracle, w: Point, least: float
) -> Point:
    """Minimise ``f`` in the last unknown, if no row of ``A`` acts on it."""
    last = np.eye(1, w.x.size, w.x.size - 1)[0]
    if split.A.dot(last).any():
        return w

    def level(t: float) -> float:
        excess = oracle.value(w.x + t * last, oracle.everything) - least
        return math.log1p(abs(excess)) if math.isfinite(excess) else START.overflow

    powers = START.growth ** np.arange(START.trials)
    trials = np.concatenate([-powers[::-1], [0], powers])
    best = int(np.clip(np.argmin([level(t) for t in trials]), 1, trials.size - 2))
    found = minimize_scalar(level, bounds=trials[[best - 1, best + 1]], options={"xatol": 1.0})
    return w._replace(x=w.x + min(found.x, trials[best], key=level) * last)
