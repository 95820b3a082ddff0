"""ADMM for a convex subproblem, with one penalty parameter for each row and with polishing.

It minimises ``q(x) + g(y)`` subject to ``Ax - c = y``, for the quadratic ``q`` of ``protocol.py``.
With ``R = diag(beta)``, one iteration is::

    y+      = argmin_y  g(y) + lambda'y + |Ax - c - y|_R^2 / 2
    x+      = argmin_u  q(u) - lambda'Au + |Au - c - y+|_R^2 / 2
    lambda+ = lambda - R (Ax+ - c - y+)

The iterations run in *rounds*. A round factors ``G + A'RA`` once and iterates with ``beta`` fixed.
Its last iterate is polished, and the duality gap is taken at the polished point. If the gap is
above its target, ``beta`` is adapted for the next round. ``plan.admm_variant`` may replace the
iterations of a round by FISTA or coordinate descent, or add a Newton step to them.

See Boyd, Parikh, Chu, Peleato and Eckstein (2011), "Distributed optimization and statistical
learning via the alternating direction method of multipliers". Per-row parameters and polishing are
as in Stellato, Banjac, Goulart, Bemporad and Boyd (2020), "OSQP: an operator splitting solver for
quadratic programs".
"""

import math
from collections.abc import Callable
from typing import ClassVar

from sadmm._problem.splitting import Point, Splitting
from sadmm._solver import plan
from sadmm._solver.duality.infeasibility import proves_infeasible
from sadmm._solver.routes import Route, take
from sadmm._solver.settings.subproblem import ADMM
from sadmm._solver.subproblem.conic import solve_conic
from sadmm._solver.subproblem.coordinate_descent import CoordinateDescent
from sadmm._solver.subproblem.direct import direct_round
from sadmm._solver.subproblem.fista import FISTA
from sadmm._solver.subproblem.group_newton import GroupNewton
from sadmm._solver.subproblem.penalty_parameters import PenaltyParameters
from sadmm._solver.subproblem.polish import Polisher
from sadmm._solver.subproblem.protocol import Incumbent, Solution, Subproblem
from sadmm._utils.deadline import check_deadline
from sadmm._utils.typing import Array

Round = Callable[[Subproblem, Point, Array], Point]
"""Takes the subproblem, an iterate and ``beta``, and returns the iterate after one round."""


class ADMMSolver:
    """Runs rounds of ADMM until the duality gap meets its target.

    ``expected`` forecasts the decrease of the next subproblem, and sets the first ``beta``. It is
    None if there is nothing to forecast from. If the rounds run out, the next call resumes from
    their last iterate and with their last ``beta``.
    """

    __memory__: ClassVar = {"expected": "expected", "unfinished": "_unfinished", "beta": "_beta"}

    def __init__(self, split: Splitting, expected: float | None = None) -> None:
        self._beta, self._polish = PenaltyParameters(split.A), Polisher(split.A)
        self.expected = expected
        self._unfinished: Point | None = None

    def __call__(self, problem: Subproblem) -> Solution:
        w, split, beta = self._unfinished or problem.start, problem.split, self._beta
        if solved := self._already_solved(problem):
            return solved
        one_round, curvature = _choose_round(problem, w)
        beta.restart(split.g, curvature, w, self.expected, resume=self._unfinished is not None)
        best, is_slow = Incumbent(problem), False
        for count in range(ADMM.rounds):
            check_deadline(best.point)
            self._unfinished = w = one_round(problem, w, beta.values)
            proxed, before, last_gap = self._y_step(split, w), best.gained, best.most - best.gained
            decrease = best.consider(self._polish(split, proxed, problem.curvature))
            is_late = count >= ADMM.usual_rounds and split.g._convex and not problem.G.by_products
            if is_late and best.gap > max(ADMM.stuck * last_gap, best.target):
                best.consider_scaled(w)
            is_slow = problem.G.by_products and _has_slowed(problem, best, decrease - before)
            if math.isnan(decrease) or best.gap <= (target := best.target) or is_slow:
                self._unfinished = None
                break
            progressed = not best.most - best.gained > ADMM.progress * last_gap
            beta.adapt(split.g, w, proxed, target, progressed)
        infeasible = best.known == -math.inf and proves_infeasible(split, w, beta.values)
        if self._unfinished and not infeasible and not best.gap <= ADMM.near_enough * best.target:
            infeasible = self._fall_back(problem, proxed, best)
        if best.known == -math.inf:
            return Solution(proxed, -math.inf, math.inf, infeasible)
        return self._conclude(problem, best, is_slow)

    def _conclude(self, problem: Subproblem, best: Incumbent, is_slow: bool) -> Solution:
        """Return the incumbent as the solution, and forecast the next subproblem's decrease.

        The polished point is preferred to the start even if it is higher by less than the target,
        because its zeros and ties may be better.
        """
        has_moved = best.gained > best.known - best.target
        point, slope = (best.point, best.slope) if has_moved else (problem.start, problem.v)
        left = min(best.gap, best.known) if is_slow else best.gap
        self.expected = math.sqrt(max(best.known, 0) * best.target * ADMM.caution) + left
        point = problem.split.consistent(point._replace(multiplier=best.multiplier))
        return Solution(point, best.known, best.gap, slope=slope)

    def _fall_back(self, problem: Subproblem, last: Point, best: Incumbent) -> bool:
        """Improve ``best`` by a thorough polish of ``last``, and then by an interior-point method.

        Returns whether the constraints were shown to have no solution.
        """
        form = plan.has_direct_factor(problem.G) and problem.split.g._conic_form(last.z.size)
        if not form:
            return False
        self._unfinished = None
        best.consider(self._polish.thoroughly(problem.split, last, problem.curvature))
        if best.gap <= best.target:
            return False
        take(Route.INTERIOR_POINT, "{} rounds of ADMM left a subproblem unsolved.", ADMM.rounds)
        return solve_conic(problem, form, self._polish, best)

    def _already_solved(self, problem: Subproblem) -> Solution | None:
        """The start, if that is optimal, as it is after one step on a quadratic ``f``."""
        w, target = problem.start, problem.target(0)
        if self.expected is None or self.expected > ADMM.worth_testing * target:
            return None
        w = w._replace(multiplier=-problem.split.g._nearest_subgradient(w.y, -w.multiplier))
        gap = problem.gap(w, problem.v)
        return Solution(w, 0.0, gap, slope=problem.v) if gap <= ADMM.still_solved * target else None

    def _y_step(self, split: Splitting, w: Point) -> Point:
        """``w`` after one more y-step, with ``-lambda`` an exact subgradient of ``g`` at ``y``."""
        y = split.y_step(w, beta := self._beta.values)
        return Point(w.x, y, -split.g._clean_subgradient(y, beta * (w.z - y) - w.multiplier), w.z)


def _has_slowed(problem: Subproblem, best: Incumbent, gain: float) -> bool:
    """Whether to stop a matrix-free solve whose last round added ``gain`` to the decrease.

    Without a factor of ``G`` the duality gap is pessimistic. So far from the outer optimum, the
    solve ends when its progress slows or when it meets negative curvature.
    """
    if problem.G.is_spent():
        return True
    is_far = best.gained > ADMM.large_decrease * problem.target(0)
    return is_far and (0 <= gain < ADMM.slow_gain * best.gained or best.bends_down)


def _choose_round(problem: Subproblem, w: Point) -> tuple[Round, Array]:
    """The kind of round that the plan names, and the diagonal curvature that scales ``beta``."""
    g = problem.split.g
    route = plan.admm_variant(problem.G, g, w.y, problem.split.shrinkage is not None)
    if route is Route.FISTA:
        return FISTA(problem.G), problem.G.majorant().diagonal()
    if route is Route.COORDINATE_DESCENT:
        return CoordinateDescent(problem, w), problem.curvature
    form = g._conic_form(w.y.size) if route is Route.GROUP_NEWTON else None
    return GroupNewton(form) if form else direct_round, problem.curvature
