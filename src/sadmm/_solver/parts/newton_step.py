"""The inexact proximal Newton step, and the forcing terms that say how exactly it is computed.

The step from ``x_k`` minimises ``v'(x - x_k) + |x - x_k|_G^2 / 2 + g(y)`` under the constraint. Let
``D`` be the decrease of this subproblem so far, ``S`` the scale of the objective, and
``R = |S - D|`` the part of the objective that the step is predicted to leave. The subproblem's
solver stops once its own duality gap is below::

    max(0.1 D, 1e-4 S)                                  if v comes from a sample
    max(0.1 min(D, R) min(D / S, 0.01), precision R)    if v is exact

The numbers are those of ``ForcingSettings``. Each target is a fraction of the error that even an
exact step would leave. Near the optimum the second is proportional to ``D^2``, which preserves the
quadratic convergence of Newton's method, until it reaches the precision that ``tol`` asks for.

See Dembo, Eisenstat and Steihaug (1982), "Inexact Newton methods".
"""

import math
from collections.abc import Callable
from functools import partial
from typing import ClassVar

from sadmm._linalg.quadratic import Proximal, Quadratic
from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.linear_solvers import dual_energy
from sadmm._solver.parts.estimates import Estimate
from sadmm._solver.parts.steps import Forecast, Step, StepRule
from sadmm._solver.settings.parts import FORCING, SCALE
from sadmm._solver.subproblem.protocol import Subproblem, SubproblemSolver
from sadmm._sums.protocols import Sum
from sadmm._utils.cached import cached_property
from sadmm._utils.numbers import RESOLUTION, ROUNDING
from sadmm._utils.typing import Array, Batch


class NewtonStep(StepRule):
    """``solver`` is called at the first step. ``aim`` and ``threshold`` are the stopping rule's.

    Besides the step, it reports the two quantities of the batch rule in the metric ``G``, where
    they have the units of the objective: ``tau = d'Gd``, and ``sigma2 = M e'G^-1 e`` for the
    sampling error ``e`` of a gradient from ``M`` rows.
    """

    __memory__: ClassVar = {
        "total": "total_decrease",
        "precision": "_precision",
        "solver": "_solver",
    }

    def __init__(
        self, f: Sum, split: Splitting, aim: float, threshold: float,
        solver: Callable[[], SubproblemSolver],
    ) -> None:  # fmt: skip
        self._f, self._split, self._build_solver = f, split, solver
        self._precision = max(FORCING.factor * aim, FORCING.first_precision)
        self._slack = max(FORCING.costly * threshold / self._precision, 1)
        """What would end the run, as a multiple of the precision."""
        self.is_costly = False
        """Whether the last subproblem's solver gains digits slowly."""
        self.total_decrease = 0.0
        """The sum of the decreases that the subproblems have predicted."""

    @cached_property
    def _solver(self) -> SubproblemSolver:
        return self._build_solver()

    @cached_property
    def _negligible_loss(self) -> float:
        """The excess over the saturated loss that ``f`` declares to be as good as zero."""
        f, (share, most) = self._f, self._f.negligible
        if not share:
            return 0.0
        rows = f.everything()[: SCALE.trial_rows]
        return min(share * abs(f.value(f.start(), rows) - (f.saturated(rows) or 0.0)), most)

    def tighten(self, error: float) -> None:
        factor = FORCING.costly_tightening if self.is_costly else FORCING.tightening
        tighter = min(self._precision, error) / factor
        self._precision = max(tighter, FORCING.last_precision)

    def __call__(self, start: Point, estimate: Estimate, G: Proximal) -> Step:
        v, rows, value, noise = estimate.gradient, estimate.rows, estimate.value, estimate.noise
        assert isinstance(G, Quadratic)
        assert rows is not None
        assert value is not None
        penalty, curvature = self._split.penalty(start), self._f.column_scale(G.diagonal())
        scale = self._scale(start, value, v, rows, G.diagonal())
        target = partial(self._target_gap, scale=scale, is_sampled=noise is not None)
        limits = target, scale, self._f.ridge, self._slack * self._precision * scale
        subproblem = Subproblem(self._split, start, v, G, curvature, *limits)
        w, decrease, gap, _, stationary_x, slope, self.is_costly = self._solver(subproblem)
        most_decrease = abs(decrease) + gap if penalty + gap < math.inf else math.inf
        error = max(most_decrease / scale, RESOLUTION)
        self.total_decrease += max(decrease, 0)

        sigma2 = None if noise is None else 2 * len(rows) * dual_energy(G, noise)
        dx = w.x - start.x
        tau = float(dx @ (G.dot(dx) if slope is None else slope - v))
        # The gain from negative curvature vanishes in a short step, so Armijo's test omits it.
        forecast = Forecast(value + penalty, scale, decrease + min(tau, 0) / 2, error)
        return Step(w, tau, sigma2, forecast, stationary_x, self.is_costly)

    def _scale(self, start: Point, value: float, v: Array, rows: Batch, diagonal: Array) -> float:
        """``S``: the objective minus the saturated loss, but no less than its rounding error.

        If ``f`` has no value, ``S`` is a deliberately low guess from the decrease so far, or at
        first from the decrease that a step in one coordinate would bring.
        """
        penalty, size = self._split.reported_penalty(start), float(diagonal @ start.x**2)
        if math.isnan(value):
            decrease = self.total_decrease or float(v**2 @ (1 / diagonal)) / v.size
            least = max(SCALE.predictions_without_value * size, SCALE.least)
            return max(SCALE.remaining_decrease * decrease, least, abs(penalty))
        saturated = self._f.saturated(rows) or 0.0
        least = self._negligible_loss + SCALE.predictions * size + ROUNDING * abs(saturated)
        return max(abs(value - saturated + penalty), least, SCALE.least)

    def _target_gap(self, decrease: float, scale: float, is_sampled: bool) -> float:
        """The duality gap at which the subproblem counts as solved, by the formulas above."""
        decrease = max(decrease, 0)
        if is_sampled:
            return max(FORCING.factor * decrease, FORCING.sampled * scale)
        remaining = max(abs(scale - decrease), FORCING.least_remainder * scale)
        rate = min(decrease / scale, FORCING.newton_rate)
        return max(FORCING.factor * min(decrease, remaining) * rate, self._precision * remaining)
