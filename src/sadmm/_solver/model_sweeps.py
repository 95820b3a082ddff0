"""The sweeps of the default method: as many as it takes to solve each model."""

import math
from functools import partial

import numpy as np

from sadmm._linalg.forms import diagonal_quadratic
from sadmm._linalg.quadratic import Proximal, Quadratic, fill_zeros
from sadmm._problem import Problem
from sadmm._solver.estimates import Estimate
from sadmm._solver.lifting import Lifting, standard_form
from sadmm._solver.model import Model, ModelSolver, Solution
from sadmm._solver.reweighting import Reweighting
from sadmm._solver.rounds import Rounds
from sadmm._solver.screening import Screening
from sadmm._solver.step import Forecast, Step
from sadmm._solver.sweeps import Sweeps
from sadmm._splitting import GeneralSplitting, Point, Splitting

_SCREENED_WIDTH = 2000
_FORCING = 0.1


def model_solver(split: Splitting, explore: bool, expected: float | None = None) -> ModelSolver:
    """Reduce the model, as far as need be, to convex ones in the standard form.

    With ``explore``, a concave penalty's other valleys are searched too. ``expected`` is about how
    far the first model will fall, where that is known.
    """
    if isinstance(split, GeneralSplitting):
        lifted = standard_form(split)
        return Lifting(split, lifted, model_solver(lifted, explore))
    convex = Screening(split) if split.A.shape[1] > _SCREENED_WIDTH else Rounds(split, expected)
    return Reweighting(convex, explore) if split.g._concave else convex


def make_feasible(split: Splitting, w: Point) -> Solution:
    """Find a feasible point near ``w``, or show that there is none. This reads no data."""
    if math.isfinite(split.penalty(w)):
        return Solution(w, 0.0, 0.0)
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
        "_solver",
    )

    def __init__(
        self, problem: Problem, aim: float, explore: bool, expected: float | None = None
    ) -> None:
        self._f, self._split, self._precision = problem.f, problem._split, max(aim / 10, 1e-14)
        self._solver = model_solver(self._split, explore, expected)
        self._baseline = abs(self._f.value(self._f._start(), self._f._everything()[:256]))
        self.fallen = 0.0

    def __call__(self, start: Point, estimate: Estimate, G: Proximal) -> Step:
        assert isinstance(G, Quadratic)
        assert estimate.value is not None
        penalty, diagonal = self._split.penalty(start), G.diagonal()
        objective, scale = estimate.value + penalty, self._scale(start, estimate, G)
        target = partial(self._target, scale=scale, rough=estimate.noise is not None)
        curvature = self._f._column_scale(diagonal)
        w, decrease, gap, _ = self._solver(
            Model(self._split, start, estimate.gradient, G, curvature, target)
        )
        error = max((decrease + gap) / scale, 1e-16) if penalty + gap < math.inf else math.inf
        if decrease < -1e-12 * scale and penalty < math.inf:  # The sweeps go on next time.
            w, decrease = start._replace(multiplier=w.multiplier), 0.0
        self.fallen += max(decrease, 0)

        dx, sigma2 = w.x - start.x, None
        if estimate.noise is not None and estimate.rows is not None:
            sigma2 = 2 * len(estimate.rows) * G.dual_energy(estimate.noise)
        return Step(w, float(dx @ G.dot(dx)), sigma2, Forecast(objective, scale, decrease, error))

    def _scale(self, start: Point, estimate: Estimate, G: Quadratic) -> float:
        """The size of the objective, against which its changes are judged."""
        assert estimate.value is not None
        penalty, size = self._split.reported_penalty(start), float(G.diagonal() @ start.x**2)
        if math.isnan(estimate.value):  # f has no value, so err on the small side.
            first = float(estimate.gradient**2 @ (1 / G.diagonal())) / start.x.size
            return max(1e-4 * (self.fallen or first), 1e-12 * size, abs(penalty), 1e-290)
        # An optimum of 0 leaves nothing to be relative to, so rounding sets a least scale.
        return max(abs(estimate.value + penalty), 1e-14 * self._baseline + 1e-20 * size, 1e-290)

    def _target(self, decrease: float, scale: float, rough: bool) -> float:
        """The gap to reach: about the error that the model itself will leave."""
        decrease = max(decrease, 0)
        if rough:
            return max(_FORCING * decrease, 1e-4 * scale)
        remaining = max(abs(scale - decrease), 1e-6 * scale)
        forced = _FORCING * min(decrease, remaining) * min(decrease / scale, 0.01)
        return max(forced, self._precision * remaining)
