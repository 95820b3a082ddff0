"""Runs one of the two iterations until the subproblem's duality gap is small.

At a check, the groups whose dual variables lie inside their balls are set to zero exactly. Let
``w`` be the lowest such point so far. The tangent of ``q`` at the iteration's ``x`` and the dual
variables ``u`` give the gap of ``duality/dual_point.py``, where ``r = grad q(x) + A'u``::

    |w - x|_G^2 / 2  +  (the Fenchel-Young gap of g at w)  +  (a bound on r'(w - optimum))

The first two terms are the *primal part*, and the last is the *dual part*. The outer method
measures the same gap, and needs no correction of this dual point.
"""

import math
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from sadmm._problem.splitting import Point, Splitting
from sadmm._solver import plan
from sadmm._solver.duality.residual_bound import ResidualBound, gradient_rounding
from sadmm._solver.routes import Route, take
from sadmm._solver.settings.stopping import GAP
from sadmm._solver.settings.subproblem import FIRST_ORDER
from sadmm._solver.subproblem.first_order.douglas_rachford import DouglasRachford
from sadmm._solver.subproblem.first_order.forward_backward import ForwardBackward
from sadmm._solver.subproblem.polish import Polisher
from sadmm._solver.subproblem.protocol import Solution, Subproblem, SubproblemSolver
from sadmm._utils.deadline import check_deadline
from sadmm._utils.typing import Array


class Iteration(Protocol):
    points: tuple[Array, Array]
    """The point ``x`` at which ``q`` was last evaluated, and the result ``z`` of the last prox."""
    beta: float
    """About the inverse of the prox's step size."""

    @property
    def u(self) -> Array:
        """The dual variable of each row of ``A``."""

    def advance(self, count: int, slope: Array, is_finishing: bool) -> None:
        """Take about ``count`` steps. ``slope`` is the gradient of ``q`` at ``x``."""

    def adapt(self, w: Point, primal: float, dual: float) -> None:
        """Hear of the two parts of the gap."""


class _Check(NamedTuple):
    solution: Solution
    x: Array
    z: Array
    slope: Array
    """The gradient of ``q`` at ``x``."""
    primal: float
    dual: float


class FirstOrderSolver:
    """``fallback`` takes the subproblems that the plan does not give to this solver, and all of
    them once this one has been too slow on a subproblem that the fallback can afford."""

    __memory__: ClassVar = {
        name: f"_{name}" for name in ("fallback", "has_failed", "splitting", "last")
    }

    def __init__(self, split: Splitting, fallback: SubproblemSolver) -> None:
        self._fallback, self._has_failed, self._polish = fallback, False, Polisher(split.A)
        self._is_free = np.bincount(split.A.sparse.indices, minlength=split.A.shape[1]) == 0
        self._splitting, self._last = DouglasRachford(self._is_free), np.empty((3, 0))
        """The last subproblem's solution, and the iteration's ``x`` and ``z`` that led to it."""

    def __call__(self, problem: Subproblem) -> Solution:
        choice = None if self._has_failed else plan.first_order_solver(problem.G, problem.split.A)
        if choice is None:
            return self._fallback(problem)
        best = self._solve(problem, *choice)
        self._last = np.array([best.solution.point.x, best.x, best.z])
        if _is_solved(problem, best.solution) or not plan.first_order_gives_way(problem.G):
            return best.solution
        self._has_failed, self._splitting = True, DouglasRachford(self._is_free)
        take(Route.ADMM_AFTER_SPLITTING, "A subproblem's duality gap closed too slowly.")
        return self._fallback(problem)

    def _solve(self, problem: Subproblem, route: Route, budget: int) -> _Check:
        """The start is tested first, since it may be the last subproblem's solution."""
        start, rule, iteration = problem.start, FIRST_ORDER, None
        x, z = self._last[1:] if np.array_equal(self._last[0], start.x) else (start.x, start.x)
        lowest = Solution(start, problem.decrease(start, problem.v), math.inf, slope=problem.v)
        best = check = self._checked(problem, lowest, start.multiplier, x, z)
        done, due, least, patience = 0, 0.0, np.full(2, math.inf), rule.patience
        while not (_is_solved(problem, best.solution) or problem.G.is_spent()):
            if done >= min(budget, patience) or math.isnan(check.dual):
                break
            check_deadline(lowest.point)
            iteration = iteration or self._iteration(problem, route, check)
            count = int(np.clip(rule.check_share * done, *rule.check_interval))
            iteration.advance(count, check.slope, check.primal < problem.enough)
            w = self._polished(problem.split, iteration)
            if (decrease := problem.decrease(w, slope := problem.slope(w.x))) > lowest.decrease:
                lowest = Solution(w, decrease, math.inf, slope=slope)
            check = self._checked(problem, lowest, w.multiplier, *iteration.points)
            done, gap = done + count, check.solution.gap
            best = check if gap <= best.solution.gap or lowest.point is w else best
            if (has_halved := (errors := np.array([gap, check.primal])) < least / 2).any():
                least[has_halved] = errors[has_halved]
                patience = rule.patience + rule.patience_growth * done
            if done >= due and not _is_solved(problem, best.solution):
                due = rule.adaptation_growth * done
                iteration.adapt(w, check.primal, check.dual)
        return best

    def _iteration(self, problem: Subproblem, route: Route, start: _Check) -> Iteration:
        form, u = (
            problem.split.g._conic_form(problem.split.c.size),
            -start.solution.point.multiplier,
        )
        assert form is not None
        if route is Route.DOUGLAS_RACHFORD:
            return self._splitting.begin(problem, form, start.x, start.z, u, start.solution.gap)
        return ForwardBackward(problem, form, start.z, u)

    def _polished(self, split: Splitting, iteration: Iteration) -> Point:
        """A prox with a long step gives zero for the groups inside their balls."""
        u, step = iteration.u, FIRST_ORDER.long_step / iteration.beta
        z = split.A.dot(x := iteration.points[1]) - split.c
        w = Point(x, split.g.prox(z + step * u, step), -u, z)
        return split.consistent(self._polish(split, w, np.ones(x.size)))

    def _checked(
        self, problem: Subproblem, lowest: Solution, multiplier: Array, x: Array, z: Array
    ) -> _Check:
        """The gap of the ``lowest`` point so far, for the dual point of the last iterate."""
        split, slope, w = problem.split, problem.slope(x), lowest.point
        u, gap_of_g = split.g._minorant(w.z, -multiplier)
        assert lowest.slope is not None
        primal = abs(float((lowest.slope - slope) @ (w.x - x))) / 2 + gap_of_g
        radius, curvature = GAP.radius * np.abs(w.x) * ~self._is_free, problem.curvature
        bound = ResidualBound(slope, curvature, problem.ridge, radius, problem.scale)
        terms = split.A.magnitudes.tdot(np.abs(u)), gradient_rounding(curvature, w.x)
        dual = bound.evaluate(slope + split.A.tdot(u), x - w.x, *terms).amount
        gap = primal + dual if math.isfinite(lowest.decrease + primal + dual) else math.inf
        w = w._replace(multiplier=-u)
        solution = lowest._replace(point=w, gap=gap, stationary_x=x, is_costly=True)
        return _Check(solution, x, z, slope, primal, dual)


def _is_solved(problem: Subproblem, found: Solution) -> bool:
    """The gap overstates the error by far, so a step need only be a fair part of the best one."""
    inexact = FIRST_ORDER.forcing * found.decrease
    return found.gap <= max(problem.target(found.decrease), problem.enough, inexact)
