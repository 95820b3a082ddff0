"""Douglas-Rachford splitting for ``q(x) + h(x)``, with a quadratic ``q`` and ``h(x) = g(Ax - c)``.

It is ADMM on the splitting ``x = z``. With the penalty parameter ``beta``, an iteration is::

    z  ~ argmin_u  h(u) + beta |u - v|^2 / 2
    x  = argmin_u  q(u) + beta |u - (2 z - v)|^2 / 2
    v+ = v + relaxation (x - z)

The first line takes a few cycles of dual ascent, which go on from the last dual variables. The
second is exact, and involves the Hessian but not ``A``. So for a Hessian of low rank, nothing as
wide as the problem is factored. Every few iterations, Anderson's method extrapolates ``v`` and the
dual variables ``u`` together.

``beta`` is a multiple of ``|A'u| / |x|``. A large multiple lowers the primal part of the duality
gap faster, and a small one the dual part.

See Lions and Mercier (1979), "Splitting algorithms for the sum of two nonlinear operators", Fu,
Zhang and Boyd (2020), "Anderson accelerated Douglas-Rachford splitting", and for ``beta`` Applegate
and others (2021), "Practical large-scale linear programming using primal-dual hybrid gradient".
"""

from typing import ClassVar

import numpy as np

from sadmm._linalg.anderson import Anderson
from sadmm._problem.splitting import Point
from sadmm._solver.settings.subproblem import DOUGLAS_RACHFORD
from sadmm._solver.subproblem.dual_ascent import DualAscent
from sadmm._solver.subproblem.first_order.resolvent import Resolvents
from sadmm._solver.subproblem.protocol import Subproblem
from sadmm._utils.typing import Array, Mask
from sadmm.penalties._known import Conic


class DouglasRachford:
    """Implements ``Iteration`` for the subproblems of one run, which share ``beta`` and factors.

    ``is_free`` marks the columns on which ``h`` does not depend.
    """

    __memory__: ClassVar = {"beta": "beta", "multiple": "_multiple"}

    _state: Array
    """``v``, followed by the dual variables."""
    _before: Array | None
    """The state at the start of the last period."""
    _anderson: Anderson

    def __init__(self, is_free: Mask) -> None:
        self._is_free, self.beta, self._multiple = is_free, 0.0, DOUGLAS_RACHFORD.first_multiple
        self._resolvents: Resolvents | None = None

    def begin(
        self, problem: Subproblem, form: Conic, x: Array, z: Array, u: Array, gap: float
    ) -> "DouglasRachford":
        """Start on a subproblem from a point with this duality ``gap``."""
        if not gap < DOUGLAS_RACHFORD.nearly_solved * problem.enough:
            self._multiple = DOUGLAS_RACHFORD.first_multiple
        if not (self._resolvents and self._resolvents.G is problem.G):
            self._resolvents = None  # Frees the old factor first.
            self._resolvents = Resolvents(problem.G, self._is_free)
        self._problem, self._ascent = problem, DualAscent(problem.split, form)
        self.beta = self.beta or self._wanted(problem.start) or float(problem.curvature.mean())
        self.points = x, z
        self._restart(self._ascent.in_block_order(u))
        return self

    @property
    def u(self) -> Array:
        return self._ascent.in_row_order(self._state[self._is_free.size :])

    def advance(self, count: int, slope: Array, is_finishing: bool) -> None:
        """An extrapolation disturbs the dual residual. If ``is_finishing``, that may settle."""
        assert self._resolvents is not None
        centre, rule = self.points[0], DOUGLAS_RACHFORD
        self._metric = np.where(self._is_free, rule.free * self._problem.curvature, self.beta)
        self._solve = self._resolvents(self._metric)
        for left in range(count, 0, -rule.period):
            if self._before is not None and left > is_finishing * rule.settling:
                residual = self._state - self._before
                residual[centre.size :] /= self.beta
                self._state = self._anderson(self._state, residual)
            self._before = self._state.copy()
            self._iterate(rule.period, centre, slope)

    def adapt(self, w: Point, primal: float, dual: float) -> None:
        """Lower ``beta`` once only the dual part is left, and raise it while the primal part leads.

        A small change is not worth a new factor, and the loss of Anderson's memory.
        """
        rule, (low, high) = DOUGLAS_RACHFORD, DOUGLAS_RACHFORD.dual_over_primal
        if primal < rule.primal_share * self._problem.enough or dual > high * primal:
            self._multiple = max(self._multiple / rule.adaptation, rule.multiples[0])
        elif dual < low * primal:
            self._multiple = min(self._multiple * rule.adaptation, rule.multiples[1])
        (least, most), change = rule.change, self._wanted(w) / self.beta
        if change and not 1 / least < change < least:
            self.beta *= min(max(change, 1 / most), most)
            self._restart(self._state[w.x.size :])

    def _wanted(self, w: Point) -> float:
        """The multiple of ``|A'u| / |x|`` on the columns with a penalty, or 0 if ``x`` is."""
        size = np.linalg.norm(w.x[~self._is_free])
        subgradient = np.linalg.norm(self._problem.split.A.tdot(w.multiplier))
        return float(self._multiple * subgradient / size) if size else 0.0

    def _restart(self, duals: Array) -> None:
        self._state = np.append(self.points[1] + self._ascent.subgradient(duals) / self.beta, duals)
        self._anderson = Anderson(DOUGLAS_RACHFORD.memory, self._state.size)
        self._before = None

    def _iterate(self, count: int, centre: Array, slope: Array) -> None:
        (v, duals), tau = np.split(self._state, [centre.size]), 1 / self.beta
        following = v - tau * self._ascent.subgradient(duals)
        for _ in range(count):
            z = following
            for _ in range(DOUGLAS_RACHFORD.cycles):
                self._ascent.cycle(tau, duals, z)
            x = centre + self._solve(self._metric * (2 * z - v - centre) - slope)
            v += (step := DOUGLAS_RACHFORD.relaxation * (x - z))
            following = z + step
        self.points = x, z
