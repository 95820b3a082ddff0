"""Evidence that a point is optimal, from the real objective and not from a model of it."""

import math
from functools import partial

import numpy as np

from sadmm._numbers import ROUNDING
from sadmm._solver.iteration import Outcome
from sadmm._solver.model.lifting import Lifted
from sadmm._solver.reader import Reader
from sadmm._solver.stopping.charges import REACH, Tariff
from sadmm._solver.stopping.dual import Dual, DualSearch
from sadmm._splitting import GeneralSplitting, Point, Splitting
from sadmm._sums.protocols import Curvature, Sum
from sadmm._typing import Array

#: A loss that only approaches its infimum gets no nearer than this: from then on its curvature is
#: hidden by the shift that makes that of the other rows invertible.
_SAME_LOSS = 1e-11


class Certifier:
    """Bounds on how far an objective is above the optimum."""

    def __init__(self, f: Sum, split: Splitting, oracle: Reader) -> None:
        self._f, self._split, self._oracle = f, split, oracle
        #: A number that the objective cannot be below, if one is known.
        self.floor = f.saturated(oracle.everything) if split.g.never_negative else None

    def height(self, objective: float) -> float:
        """The height above the floor. It is all that is needed where every row can be fitted."""
        if self.floor is None:
            return math.inf
        return abs(objective - self.floor) + ROUNDING * abs(self.floor)

    def is_on_the_floor(self, w: Point, objective: float) -> bool:
        """Whether the height is no more than the error of working it out."""
        split = self._split
        terms = w.y if isinstance(split, GeneralSplitting) else split.A.terms(w.x)
        slopes = np.nan_to_num(split.g.kinks(w.y).slope, posinf=0)
        rounding = float(np.spacing(1.0) * slopes @ np.abs(terms))
        return self.height(objective) <= rounding + _SAME_LOSS * abs(self.floor or 0)

    def gap(self, outcome: Outcome, enough: float, most_residual: float = math.inf) -> Dual:
        """A duality gap at ``outcome.start``, sought no further than it takes to show ``enough``.

        ``f`` must be convex. A concave penalty stands for its tangent at that point.
        """
        assert outcome.step.forecast is not None
        assert outcome.curvature is not None
        if outcome.step.forecast.objective == math.inf:  # The point is not feasible.
            return Dual(math.inf)
        best, x = Dual(self.height(outcome.step.forecast.objective)), outcome.start.x
        scale = self._f.column_scale(outcome.curvature.matrix.diagonal())
        if not best.gap <= enough:
            best = _lesser(
                best, self._search(outcome, outcome.curvature, scale, enough, most_residual)
            )
        if not best.gap <= enough and (H := self._oracle.exact_curvature(x)):
            exact = Curvature(H, x, self._oracle.everything)
            best = _lesser(best, self._search(outcome, exact, scale, enough, most_residual))
        return best

    def _search(
        self, outcome: Outcome, curvature: Curvature, scale: Array, enough: float, most: float
    ) -> Dual:
        assert outcome.step.forecast is not None
        w, end, gradient = outcome.start, outcome.step.point, outcome.estimate.gradient
        end = end if outcome.step.balanced is None else end._replace(x=outcome.step.balanced)
        search = DualSearch(
            self._split, w, curvature.matrix,
            tilt=partial(self._oracle.tilt, w.x, gradient, curvature),
            tariff=Tariff.at(self._f, w.x, gradient, scale, outcome.step.forecast.scale),
            exact=self._f.tilts and curvature.matrix.factors_exactly,
        )  # fmt: skip
        if isinstance(self._split, GeneralSplitting):
            form = Lifted(self._split)
            search, end = search.lifted(form, REACH * np.abs(w.y)), form.point(end)
        return search.run(end, enough, most)._replace(at=curvature.at, rows=curvature.rows)


def _lesser(known: Dual, found: Dual) -> Dual:
    return found if found.gap < known.gap else known
