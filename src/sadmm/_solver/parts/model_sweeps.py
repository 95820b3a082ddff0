"""The sweeps of the default method: as many as it takes to solve each model."""

import math
from functools import partial

import numpy as np

from sadmm._linalg.forms import diagonal_quadratic
from sadmm._linalg.quadratic import Proximal, Quadratic, fill_zeros
from sadmm._solver.model.lifting import Lifted, Lifting
from sadmm._solver.model.quadratic import Model, ModelSolver, Solution
from sadmm._solver.model.reweighting import Reweighting
from sadmm._solver.model.rounds import Rounds
from sadmm._solver.model.screening import Screening
from sadmm._solver.parts.estimates import Estimate
from sadmm._solver.parts.sweeps import Sweeps
from sadmm._solver.step import RESOLUTION, Forecast, Step
from sadmm._splitting import ROUNDING, GeneralSplitting, Point, Splitting
from sadmm._sums.finite_sum import FiniteSum

_SCREENED_WIDTH = 2000
_FORCING = 0.1
_TIGHTER, _FINEST = 30.0, 1e-20  # After each refuted model, and at the most.


def model_solver(split: Splitting, explore: bool, expected: float | None = None) -> ModelSolver:
    """Reduce the model, as far as need be, to convex ones in the standard form.

    With ``explore``, a concave penalty's other valleys are searched too. ``expected`` is about how
    far the first model will fall, where that is known.
    """
    if isinstance(split, GeneralSplitting):
        form = Lifted(split)
        return Lifting(form, model_solver(form.split, explore))
    convex = Screening(split) if split.A.shape[1] > _SCREENED_WIDTH else Rounds(split, expected)
    return Reweighting(convex, explore) if split.g._concave else convex


def make_feasible(split: Splitting, w: Point) -> Solution:
    """Find a feasible point near ``w``, or show that there is none. This reads no data."""
    if math.isfinite(split.penalty(w)):
        return Solution(w, 0.0, 0.0)
    if math.isfinite(split.penalty(excused := split.excused(w))):
        return Solution(excused, 0.0, 0.0)
    scale = fill_zeros(split.A.squares.tdot(np.ones_like(w.z)))
    G, v = diagonal_quadratic(scale), split.A.tdot(w.multiplier)
    model = Model(
        split,
        w,
        v,
        G,
        scale,
        lambda decrease: 1e-3 * abs(decrease) if decrease > -math.inf else 0.0,
    )
    solver = model_solver(split, explore=False)
    for _ in range(5):
        solution = solver(model)
        if solution.infeasible or solution.decrease > -math.inf:
            break
    return solution


class ModelSweeps(Sweeps):
    """Sweeps until the model's duality gap is small beside the decrease that the step promises."""

    _state = (
        "fallen",
        "_precision",
        "_solver",
    )

    def __init__(
        self,
        f: FiniteSum,
        split: Splitting,
        aim: float,
        explore: bool,
        expected: float | None = None,
    ) -> None:
        self._f, self._split, self._precision = f, split, max(aim / 10, 1e-14)
        self._solver = model_solver(self._split, explore, expected)
        self._least_scale = _least_scale(self._f)
        self.fallen = 0.0

    def tighten(self, error: float) -> None:
        self._precision = max(min(self._precision, error) / _TIGHTER, _FINEST)

    def __call__(self, start: Point, estimate: Estimate, G: Proximal) -> Step:
        assert isinstance(G, Quadratic)
        assert estimate.value is not None
        penalty, curvature = self._split.penalty(start), self._f._column_scale(G.diagonal())
        objective, scale = estimate.value + penalty, self._scale(start, estimate, G)
        target = partial(self._target, scale=scale, rough=estimate.noise is not None)
        w, decrease, gap, _ = self._solver(
            Model(self._split, start, estimate.gradient, G, curvature, target)
        )
        most = abs(decrease) + gap if penalty + gap < math.inf else math.inf
        error = max(most / scale, RESOLUTION)
        self.fallen += max(decrease, 0)

        dx, sigma2 = w.x - start.x, None
        if estimate.noise is not None and estimate.rows is not None:
            sigma2 = 2 * len(estimate.rows) * G.dual_energy(estimate.noise)
        return Step(w, float(dx @ G.dot(dx)), sigma2, Forecast(objective, scale, decrease, error))

    def _scale(self, start: Point, estimate: Estimate, G: Quadratic) -> float:
        """The objective less the saturated loss: the size against which changes are judged."""
        assert estimate.value is not None
        assert estimate.rows is not None
        penalty, size = self._split.reported_penalty(start), float(G.diagonal() @ start.x**2)
        if math.isnan(estimate.value):  # f has no value, so err on the small side.
            first = float(estimate.gradient**2 @ (1 / G.diagonal())) / start.x.size
            return max(1e-4 * (self.fallen or first), 1e-12 * size, abs(penalty), 1e-290)
        # An optimum of 0 leaves nothing to be relative to, so rounding sets a least scale.
        saturated = self._f._saturated(estimate.rows) or 0.0
        least = self._least_scale + 1e-20 * size + ROUNDING * abs(saturated)
        return max(abs(estimate.value - saturated + penalty), least, 1e-290)

    def _target(self, decrease: float, scale: float, rough: bool) -> float:
        """The gap to reach: about the error that the model itself will leave."""
        decrease = max(decrease, 0)
        if rough:
            return max(_FORCING * decrease, 1e-4 * scale)
        remaining = max(abs(scale - decrease), 1e-6 * scale)
        forced = _FORCING * min(decrease, remaining) * min(decrease / scale, 0.01)
        return max(forced, self._precision * remaining)


def _least_scale(f: FiniteSum) -> float:
    share, most = f._negligible
    if not share:
        return 0.0
    rows = f._everything()[:256]
    return min(share * abs(f.value(f._start(), rows) - (f._saturated(rows) or 0.0)), most)
