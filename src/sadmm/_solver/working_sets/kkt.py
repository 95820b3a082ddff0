"""Checks the KKT conditions on the whole problem, and bounds the distance from the optimum.

The check recovers dual variables ``u`` with ``grad f(x) + A'u = 0``, and returns the violated rows,
which join the working set. At the solution of a restricted problem it can also extend that
problem's dual point to all rows and columns, which gives a duality gap for the whole problem.
``duality/dual_point.py`` derives the terms of such a gap.
"""

import math
from typing import NamedTuple

import numpy as np

from sadmm._linalg.forms import diagonal_quadratic
from sadmm._problem.splitting import Point
from sadmm._solver.duality.dual_point import DualPoint
from sadmm._solver.duality.residual_bound import ResidualBound, gradient_rounding
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.stopping import GAP
from sadmm._solver.settings.working_sets import WORKING_SET
from sadmm._solver.working_sets.base import KKTSystem
from sadmm._solver.working_sets.decomposition import Decomposition
from sadmm._solver.working_sets.restricted_solve import RestrictedSolve
from sadmm._sums.protocols import Minorant, Restrictable, SampledHessian
from sadmm._utils.numbers import RESOLUTION, ROUNDING
from sadmm._utils.typing import Array, Mask
from sadmm.penalties._known import KnownPenalty


class Candidate(NamedTuple):
    """A point to be checked, with the gradient of ``f`` there."""

    w: Point
    gradient: Array
    g: KnownPenalty
    """The penalty, or for a concave penalty its convex majorant at ``w``."""
    width: int
    """How many unknowns of the last restricted problem are nonzero and distinct at ``w``."""


class KKTReport(NamedTuple):
    point: Point
    """The candidate, with the multiplier that was recovered."""
    fixed: Mask
    violated: Mask
    error: float = math.inf
    """The relative duality gap, or the restricted problem's error if ``f`` is not convex. It is
    infinite if neither is known to hold for the whole problem."""


class KKTCheck:
    def __init__(
        self, f: Restrictable, oracle: SecondOrderOracle, decomposition: Decomposition, tol: float
    ) -> None:
        self._f, self._oracle, self._decomposition, self._tol = f, oracle, decomposition, tol
        self._slack = max(tol * min(math.sqrt(tol), WORKING_SET.slack), WORKING_SET.least_slack)

    def violations(self, candidate: Candidate) -> KKTReport:
        """Find the violated rows, without bounding the error."""
        system = self._system(candidate, candidate.gradient)
        u, _, violated = self._decomposition.recover_dual(system, self._limit(candidate.width))
        feasible_u = np.minimum(np.maximum(u, system.lower), system.upper)
        return KKTReport(candidate.w._replace(multiplier=-feasible_u), system.fixed, violated)

    def certify(self, candidate: Candidate, working_set: Mask, last: RestrictedSolve) -> KKTReport:
        """Check the solution of a restricted problem, and bound its error if it may be optimal.

        If that problem lowered the objective by at most ``tol``, the gap is measured at once.
        Otherwise it is measured only if no row outside the working set is violated. The restricted
        problem's own error stands in two situations. A gap that was measured from the infimum of
        the loss holds on every subspace. And a nonconvex ``f`` has no gap, but without new
        violations the point is stationary for the whole problem.
        """
        assert last.error is not None
        dual = last.dual if last.dual and last.dual.dx is not None else None
        if dual and last.decrease <= self._tol:
            return self._duality_gap(candidate, dual, last.scale)
        report = self.violations(candidate)
        if last.dual and not dual:
            return report._replace(error=last.error)
        if (report.violated & ~working_set).any():
            return report
        if dual:
            return self._duality_gap(candidate._replace(w=report.point), dual, last.scale)
        return report._replace(error=last.error)

    def _duality_gap(self, candidate: Candidate, dual: DualPoint, scale: float) -> KKTReport:
        assert dual.dx is not None
        x, minorant = candidate.w.x, Minorant(dual.dx, 0.0)
        if dual.dx.any():
            at, G = (
                x if dual.at is None else dual.at,
                diagonal_quadratic(self._f.typical_curvature()),
            )
            rows = self._oracle.everything if dual.rows is None else dual.rows
            hessian = SampledHessian(G, at, rows)
            minorant = self._oracle.minorant(x, candidate.gradient, hessian, dual.dx)
        return self.extend(candidate, dual, minorant, scale)

    def extend(
        self, candidate: Candidate, dual: DualPoint, minorant: Minorant, scale: float,
        working_set: Mask | None = None,
    ) -> KKTReport:  # fmt: skip
        """Extend the restricted problem's dual point, and measure its gap relative to ``scale``.

        The gap is not measured if a row outside a given ``working_set`` is violated.

        Where ``g`` is differentiable, ``u`` keeps its restricted value, which may differ a little
        from the derivative. The rest of ``u`` is recovered. The gap is the sum of these terms:

        - The Fenchel-Young gaps of ``f`` and of ``g``.
        - A bound on the effect of the residual of the KKT condition.
        - ``infeasibility``. If ``u`` exceeds its bounds by a factor ``1 + t``, it is feasible for
          the penalty ``(1 + t) g``, whose optimum is higher by at most ``t g``. And ``g`` is at
          most ``scale`` if the infimum of the loss is known. Otherwise ``GAP.radius`` times that is
          assumed.
        - ``rounding_gap``. The restricted problem's predictions have other rounding errors, which
          leave a residual in the subspace. A dual correction with this Fenchel-Young gap would
          remove it. So that much residual is ignored, unless it may come from a violated row.
        """
        assert dual.dx is not None
        assert dual.u is not None
        (w, gradient, g, width), f, curvature = candidate, self._f, self._f.typical_curvature()
        system = self._system(candidate, gradient + minorant.change)
        known = (system.lower == system.upper) & ~np.isnan(dual.u)
        system.lower[known] = system.upper[known] = system.guess[known] = dual.u[known]
        u, residual, violated = self._decomposition.recover_dual(system, self._limit(width))
        feasible_u, penalty_gap = g._minorant(w.z, u)
        if working_set is not None and (violated & ~working_set).any():
            return KKTReport(w._replace(multiplier=-feasible_u), system.fixed, violated)

        has_infimum, outside = f.saturated(self._oracle.everything) is not None, u != feasible_u
        t = float(np.max(np.abs(u[outside] / feasible_u[outside]), initial=1) - 1)
        infeasibility = t * scale * (1 if has_infimum else GAP.radius)
        rounding_gap = ROUNDING**2 * float(curvature @ w.x**2) / 2
        rounding = 0.0 if violated.any() else gradient_rounding(curvature, w.x)
        bound = ResidualBound.at(f, w.x, gradient, curvature, scale)
        magnitudes = self._decomposition.A.magnitudes.tdot(np.abs(u))
        residual_term = bound.evaluate(residual, dual.dx, magnitudes, rounding).amount
        gap = minorant.height + rounding_gap + penalty_gap + infeasibility + residual_term
        error = max(gap / scale, RESOLUTION)
        return KKTReport(w._replace(multiplier=-feasible_u), system.fixed, violated, error)

    def _system(self, candidate: Candidate, gradient: Array) -> KKTSystem:
        subdifferential = self._decomposition.subdifferential(candidate.g, candidate.w, self._slack)
        return KKTSystem(gradient, np.sqrt(self._f.typical_curvature()), *subdifferential)

    def _limit(self, width: int) -> int:
        """How many unknowns the violated rows may add to the ``width`` that are in use."""
        rule, fewest = WORKING_SET, min(WORKING_SET.fewest_new, self._f.n_samples)
        is_tall = rule.tall_samples * (base := max(width, fewest)) < self._f.n_samples
        wanted = rule.tall_growth * base if is_tall else max(rule.growth * width, fewest)
        room = rule.most_of_room * (self._decomposition.max_width - width)
        return math.ceil(min(wanted, max(room, rule.least_growth * base)))
