"""``Result.gap``: a bound on the objective minus the optimum, computed when it is first read.

A duality gap at the returned point would be loose if the run stopped early. So the default method
goes on from that point to the optimum, where the dual objective is a tight lower bound. The gap is
the result's objective minus that bound. This takes a few more passes, which a fit does not await.
"""

import math

import numpy as np

from sadmm._problem.splitting import Point, Splitting
from sadmm._rows.threads import threads
from sadmm._solver.analysis import Analysis
from sadmm._solver.assembly import Run, default_setup
from sadmm._solver.driver import Driver
from sadmm._solver.duality.gap import DualityGap
from sadmm._solver.history import Recorder
from sadmm._solver.outer.proximal_newton import ProximalNewton
from sadmm._solver.outer.working_set import WorkingSetMethod
from sadmm._solver.parts.batches import FixedBatch
from sadmm._solver.plan import Budget
from sadmm._solver.result import Deferred, Status
from sadmm._solver.routes import recording
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.stopping import DEFERRED_GAP
from sadmm._solver.subproblem.feasibility import make_feasible
from sadmm._sums.linear.sum import LinearSum
from sadmm._sums.protocols import Sum
from sadmm._utils.numbers import ROUNDING


def deferred_gap(
    f: Sum, split: Splitting, end: Point, objective: float, status: Status, is_costly: bool = False
) -> Deferred | None:
    """The gap of a run that ended like this, or None if the problem admits no such bound.

    ``is_costly`` says that the run's solver gains digits slowly.
    """
    if not (isinstance(f, LinearSum) and f.has_minorant and split.g._convex):
        return None
    if status is Status.INFEASIBLE or not split.A.has_entries:
        return None

    def compute() -> float | None:
        with threads(None), np.errstate(all="ignore"), recording():
            w = split.point(end.x)._replace(y=end.y, multiplier=end.multiplier)
            now, penalty = f.value(w.x, f.everything()), split.reported_penalty(w)
            allowed = DEFERRED_GAP.data_rtol * abs(objective) + DEFERRED_GAP.data_atol
            allowed += abs(penalty - split.g.value(w.y))  # Ax has rounding error where y has zeros.
            if not abs(now + penalty - objective) <= allowed:
                return None  # The data has been modified since the run.
            w = split.point(f.start()) if status is Status.DIVERGED else w
            tol = DEFERRED_GAP.costly_tol if is_costly else DEFERRED_GAP.tol
            bound = _lower_bound(f, split, w, tol)
        gap = max(objective, now + penalty) - bound
        return max(gap, 0.0) if math.isfinite(gap) else None

    return Deferred(compute, is_gap_cheap(f) and not is_costly)


def is_gap_cheap(f: Sum) -> bool:
    is_small = isinstance(f, LinearSum) and f.rows.stored <= DEFERRED_GAP.cheap_entries
    return is_small and f.n_features <= DEFERRED_GAP.cheap_width


def _lower_bound(f: Sum, split: Splitting, start: Point, tol: float) -> float:
    """Solve the problem accurately, and return a lower bound on its optimal value.

    The working-set method finds such a bound as it runs. After any other method, one more proximal
    Newton iteration supplies the dual point.
    """
    oracle = SecondOrderOracle(f, np.random.default_rng(0))
    budget = Budget(DEFERRED_GAP.iterations)
    setup = default_setup(Run(f, split, oracle, tol, budget), FixedBatch())
    driver = Driver(setup, split, oracle, Recorder(None, verbose=False))
    if driver.run(start).status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if isinstance(method := driver.method, WorkingSetMethod) and method.bound is not None:
        return method.bound - ROUNDING * abs(method.bound)
    newton = ProximalNewton(Analysis(split, f), oracle, tol, FixedBatch())
    near = driver.end._replace(z=split.point(driver.end.x).z)
    try:
        outcome = newton.advance(make_feasible(split, near).point)
    except FloatingPointError:
        return -math.inf
    assert outcome.step.forecast is not None
    objective, scale, _, _ = outcome.step.forecast
    is_costly = outcome.step.is_costly
    limits = tol * scale, math.inf if is_costly else DEFERRED_GAP.most_residual, not is_costly
    gap = DualityGap(f, split, oracle).gap(outcome, *limits).gap
    return objective - gap - ROUNDING * abs(objective)
