"""The subproblem of one proximal Newton step, its duality gap, and what a solver returns.

With a gradient ``v`` and a Hessian ``G`` at the start ``x_k``, the subproblem is to minimise::

    m(x) = q(x) + g(Ax - c),    q(x) = v'(x - x_k) + |x - x_k|_G^2 / 2

Write ``z = Ax - c``, and ``g*`` for the conjugate of a convex ``g``. For any multiplier ``lambda``,
with the dual residual ``r = grad q(x) - A' lambda``, weak duality gives::

    m(x) - min m  <=  [g(z) + g*(-lambda) + lambda'z]  +  r' G^-1 r / 2

The bracket is the Fenchel-Young gap. Values of ``m`` are reported as decreases from the start.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sadmm._linalg.quadratic import Quadratic
from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.linear_solvers import dual_energy
from sadmm._solver.settings.subproblem import ADMM
from sadmm._utils.typing import Array


class Subproblem(NamedTuple):
    """The function ``m``, and how accurately to minimise it."""

    split: Splitting
    start: Point
    v: Array
    G: Quadratic
    curvature: Array
    """The diagonal of ``G``, made positive. It gives the scale of each coefficient."""
    target: Callable[[float], float]
    """Maps the decrease reached so far to the duality gap at which a solver may stop."""
    scale: float = 0.0
    """The magnitude of the outer objective, against which a decrease counts as large or small."""
    ridge: Array | float = 0.0
    """The part of the diagonal of ``G`` that makes the outer objective strongly convex."""
    enough: float = 0.0
    """A gap that would prove the outer run converged. It is larger than the last targets, which
    ask for extra digits, and a solver that gains digits slowly stops there."""

    def slope(self, x: Array) -> Array:
        """The gradient of ``q`` at ``x``."""
        return self.v if x is self.start.x else self.v + self.G.dot(x - self.start.x)

    def decrease(self, w: Point, slope: Array) -> float:
        """``m(start) - m(w)``, given the gradient of ``q`` at ``w``."""
        before = self.split.reported_penalty(self.start)
        return float(before - self.split.penalty(w) - (self.v + slope) @ (w.x - self.start.x) / 2)

    def gap(self, w: Point, slope: Array) -> float:
        """The duality gap at ``w``, which bounds ``m(w) - min m`` if ``g`` is convex.

        If ``g`` is known to be convex, the multiplier is first moved into the domain of ``g*``.
        Otherwise ``-w.multiplier`` must be a subgradient of ``g`` at ``w.y``.
        """
        g, multiplier = self.split.g, w.multiplier
        if g._convex:
            u, fenchel_young = g._minorant(w.z, -multiplier)
            multiplier = -u
        else:
            fenchel_young = abs(g.value(w.z) - g.value(w.y) + float(multiplier @ (w.z - w.y)))
        term = dual_energy(self.G, slope - self.split.A.tdot(multiplier), w.x)
        is_valid = math.isfinite(fenchel_young) and term >= 0
        return float(fenchel_young + term) if is_valid else math.inf


class Incumbent:
    """The best primal point and the best dual bound that have been found for a subproblem.

    Attributes
    ----------
    point, slope, gained
        The best point, the gradient of ``q`` there, and the decrease there.
    multiplier, most
        The best multiplier, and the upper bound on the decrease that it proves.
    bends_down
        Whether ``G`` has negative curvature from the start to ``point``, in which case ``m`` may
        have no minimum.
    """

    def __init__(self, problem: Subproblem) -> None:
        self._problem, start = problem, problem.start
        self.point, self.slope, self.multiplier = start, problem.v, start.multiplier
        self.gained, self.most, self.bends_down = -math.inf, math.inf, False
        self._at_start = 0.0 if math.isfinite(problem.split.penalty(start)) else -math.inf

    @property
    def known(self) -> float:
        """The largest decrease at a feasible point, counting the start if that is feasible."""
        return max(self.gained, self._at_start)

    @property
    def gap(self) -> float:
        """The distance between the two bounds on the decrease, which only rounding can reverse."""
        return abs(self.most - self.known)

    @property
    def target(self) -> float:
        """The gap at which a solver may stop."""
        problem = self._problem
        is_slow = problem.G.by_products and problem.split.g._convex
        return max(problem.target(self.gained), is_slow * ADMM.share_of_enough * problem.enough)

    def consider(self, w: Point, slope: Array | None = None) -> float:
        """Keep the point or the multiplier of ``w`` if it is better. Returns its decrease."""
        problem, slope = self._problem, self._problem.slope(w.x) if slope is None else slope
        if (decrease := problem.decrease(w, slope)) >= self.gained:
            self.point, self.slope, self.gained = w, slope, decrease
            self.bends_down = bool((slope - problem.v) @ (w.x - problem.start.x) < 0)
        self._update_bound(w, slope, decrease)
        return decrease

    def consider_scaled(self, w: Point) -> None:
        """Try a rescaled multiplier, which gives a better bound if ``G`` is singular.

        ``w`` must come straight from an x-step, so that ``A' lambda = grad q(x)``. Clipping
        ``lambda`` row by row into the domain of ``g*`` would leave a residual outside the range of
        ``G``. Scaling all of ``lambda`` by one factor leaves a multiple of the gradient instead.
        """
        problem, u = self._problem, -w.multiplier
        clipped = problem.split.g._minorant(w.z, u)[0]
        share = np.min(clipped[u != 0] / u[u != 0], initial=1.0)
        w, slope = w._replace(multiplier=-share * u), problem.slope(w.x)
        self._update_bound(w, slope, problem.decrease(w, slope))

    def _update_bound(self, w: Point, slope: Array, decrease: float) -> None:
        """Keep the dual bound from ``w`` if it is nearer to the known decrease than the last.

        Nearness is the test because a bound far below a decrease that was reached must be wrong.
        An infeasible ``w`` gives a bound too, from the affine minorant of ``g`` at ``w.y``.
        """
        problem = self._problem
        if math.isfinite(decrease):
            bound = decrease + problem.gap(w, slope)
        else:
            inside = w._replace(z=w.y)
            bound = problem.decrease(inside, slope) + problem.gap(inside, slope)
            bound += float(w.multiplier @ (w.z - w.y))
        if abs(bound - self.known) < self.gap:
            self.multiplier, self.most = w.multiplier, bound


class Solution(NamedTuple):
    """An approximate minimiser of a subproblem."""

    point: Point
    decrease: float
    """``m(start) - m(point)``, or ``-inf`` if the point is not feasible."""
    gap: float
    """A bound on ``m(point) - min m``."""
    infeasible: bool = False
    """Whether the constraints were shown to have no solution."""
    stationary_x: Array | None = None
    """The ``x`` with ``grad q(x) = A' lambda``, if that is known and differs from the point."""
    slope: Array | None = None
    """The gradient of ``q`` at the point, if it is known."""
    is_costly: bool = False
    """Whether the solver gains digits slowly, and so has stopped at ``Subproblem.enough``."""


SubproblemSolver = Callable[[Subproblem], Solution]
"""Solves the subproblems of a run in turn, and may carry state from one to the next."""
