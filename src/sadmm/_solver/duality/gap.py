"""Bounds on ``F(x) - min F`` for a convex ``F(x) = f(x) + g(Ax - c)``, from ``F`` itself.

The bounds are tried from the cheapest on, until one is small enough:

1. If ``g >= 0``, then ``F`` is at least the saturated loss, in which each term of ``f`` takes its
   infimum. This lower bound is tight if the model can fit every row exactly with ``g = 0``.
2. The duality gap of ``dual_point.py``, with the Hessian approximation of the last Newton step.
3. The same gap with the exact Hessian, if the loss has one that differs from that approximation.
"""

import math
from functools import partial

import numpy as np

from sadmm._problem.splitting import GeneralSplitting, Point, Splitting
from sadmm._solver import plan
from sadmm._solver.duality.dual_point import DualPoint, DualSearch
from sadmm._solver.duality.residual_bound import ResidualBound
from sadmm._solver.outer.base import Outcome
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.stopping import GAP
from sadmm._sums.protocols import SampledHessian, Sum
from sadmm._utils.numbers import ROUNDING


class DualityGap:
    """Computes these bounds for one problem."""

    def __init__(self, f: Sum, split: Splitting, oracle: SecondOrderOracle) -> None:
        self._f, self._split, self._oracle = f, split, oracle
        self.lower_bound = f.saturated(oracle.everything) if split.g._never_negative else None
        """The saturated loss, if it is known and is a lower bound on the objective."""

    def excess(self, objective: float) -> float:
        """How far the objective is above ``lower_bound``, or infinity if there is none."""
        if self.lower_bound is None:
            return math.inf
        return abs(objective - self.lower_bound) + ROUNDING * abs(self.lower_bound)

    def is_at_lower_bound(self, w: Point, objective: float) -> bool:
        """Whether the excess is within the rounding error of the penalty and of the loss."""
        terms = w.y if isinstance(self._split, GeneralSplitting) else self._split.A.terms(w.x)
        slopes = np.nan_to_num(self._split.g._kinks(w.y).slope, posinf=0)
        rounding = float(np.spacing(1.0) * slopes @ np.abs(terms))
        return self.excess(objective) <= rounding + GAP.infimum_tol * abs(self.lower_bound or 0)

    def gap(
        self, outcome: Outcome, enough: float, most_residual: float, may_correct: bool
    ) -> DualPoint:
        """The best bound at ``outcome.start``. The other arguments are those of ``DualSearch``.

        ``f`` must be convex. A concave penalty is replaced by its convex majorant at that point.
        """
        f, w, step, gradient = self._f, outcome.start, outcome.step, outcome.estimate.gradient
        assert step.forecast is not None
        assert outcome.hessian is not None
        if step.forecast.objective == math.inf:  # The point is not feasible.
            return DualPoint(math.inf)
        scale = f.column_scale(outcome.hessian.matrix.diagonal())
        bound = ResidualBound.at(f, w.x, gradient, scale, step.forecast.scale)
        end = step.point if step.stationary_x is None else step.point._replace(x=step.stationary_x)

        def improved(known: DualPoint, hessian: SampledHessian) -> DualPoint:
            minorant = partial(self._oracle.minorant, w.x, gradient, hessian)
            is_exact = f.has_minorant and plan.has_direct_factor(hessian.matrix)
            search = DualSearch(
                self._split, w, hessian.matrix, minorant, bound, is_exact, may_correct
            )
            dual = search.run(end, enough, most_residual)._replace(at=hessian.at, rows=hessian.rows)
            return dual if dual.gap < known.gap else known

        best = DualPoint(self.excess(step.forecast.objective - self._constant_of_majorant(w)))
        if not best.gap <= enough:
            best = improved(best, outcome.hessian)
        if not best.gap <= enough and may_correct and (H := self._oracle.exact_hessian(w.x)):
            best = improved(best, SampledHessian(H, w.x, self._oracle.everything))
        return best

    def _constant_of_majorant(self, w: Point) -> float:
        """The majorant of a concave penalty is a weighted norm, and so never falls below this."""
        g = self._split.g
        return max(g.value(w.y) - g._majorant(w.y, 0.0).value(w.y), 0.0) if g._concave else 0.0
