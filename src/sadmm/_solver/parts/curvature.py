"""The curvature of ``f`` as the metric."""

import math
from typing import NamedTuple

import numpy as np

from sadmm._linalg.quadratic import Quadratic
from sadmm._solver.oracle import Oracle
from sadmm._solver.parts.estimates import Estimate
from sadmm._solver.parts.metrics import Feedback, Metric
from sadmm._solver.step import Step
from sadmm._sums.finite_sum import Curvature, FiniteSum
from sadmm._typing import Array, Batch

# The shift, relative to the diagonal, that makes a singular matrix invertible. It drops to the
# second value once a step has run where the shift outweighs the curvature.
_ROUNDING, _LEAST_ROUNDING = 1e-13, 1e-15
_SAMPLE_DAMPING = 3.0  # In rows for each column.
_LEAST_DAMPING = 1e-3
_RELIEF = 30.0  # Damping falls by this factor after each good step on all the data,
_CLEAR = 1e-4  # and ends below this relative error.
_NEAR = 4e-3  # Below this relative error the curvature hardly moves, and is corrected, not rebuilt.
_SLOW = 0.2  # A step that leaves more than this share of the error calls for better curvature.


class Recipe(NamedTuple):
    """How the last curvature came about. A checkpoint holds this, not the matrix."""

    built_at: Array
    rows: Batch
    #: The steps since, each with its change of the gradient, by which it was corrected.
    secants: list[tuple[Array, Array]]
    #: Where it was last used, and the exact gradient there.
    x: Array
    gradient: Array


class CurvatureMetric(Metric):
    """``G`` is the curvature on the batch, damped as if by a few more rows in each column.

    Damping covers the rare columns that a sample misses, and rises after a step that had to be
    shortened. On tall data a sample of the batch is enough; it grows if progress is slow. Close to
    the optimum the matrix is kept, and corrected by the change in the exact gradient.
    """

    _state = (
        "faithful",
        "_most_rows",
        "_damping",
        "_error",
        "_drift",
        "_rounding",
        "_recipe",
    )

    def __init__(self, f: FiniteSum, eta: float = 1.0) -> None:
        self._f, self._eta = f, eta
        self._most_rows = f._curvature_rows()
        self._damping, self._error = 0.0, math.inf
        self._rounding, self._shift = _ROUNDING, np.empty(0)
        self._drift = 0.0  # How far x has moved since the curvature was built, relatively.
        self._recipe: Recipe | None = None
        self._kept: tuple[Quadratic, Quadratic] | None = None  # Without and with damping.

    def __call__(self, oracle: Oracle, x: Array, estimate: Estimate, last: Feedback) -> Quadratic:
        exact, recipe = estimate.rows is oracle.everything, self._recipe
        if recipe and not self._kept:
            self._kept = self._rebuilt(oracle, recipe)
        slow = last.length < 1 or last.error > _SLOW * self._error
        self._error = last.error if recipe else math.inf
        if recipe and (last.length < 1 or (slow and last.error < _NEAR)):
            self._most_rows = min(4 * self._most_rows, oracle.n_samples)
        self._adapt_damping(last, exact)

        H = self._recycled(x, estimate, last, slow) if exact else None
        if H is None:
            self._kept, self.source, self._drift = None, None, 0.0  # Frees the old matrices first.
            recipe = Recipe(x, self._sample(oracle, estimate.rows), [], x, estimate.gradient)
            H = oracle._curvature(x, recipe.rows)
            self.source = Curvature(H, x, recipe.rows) if exact else None
        if self._kept and H is self._kept[0] and self.faithful and not self._damping:
            G = self._kept[1]
        else:
            G = self._damped(H, self._most_rows if estimate.rows is None else len(estimate.rows))
        self._kept = (H, G) if exact else None
        self._recipe = (
            recipe._replace(x=x, gradient=estimate.gradient) if recipe and exact else None
        )
        self.faithful = self._damping == 0
        return G

    def hidden(self, dx: Array, step: Step) -> float:
        forecast, energy = step.forecast, float(self._shift @ dx**2)
        if forecast and energy > max(0.3 * step.tau, 1e-10 * forecast.scale):
            self._rounding, self._recipe, self._kept = _LEAST_ROUNDING, None, None
        return 100 * energy

    def _recycled(
        self, x: Array, estimate: Estimate, last: Feedback, slow: bool
    ) -> Quadratic | None:
        if self._kept is None or self._recipe is None or last.length < 1:
            return None
        H, step, change = (
            self._kept[0],
            x - self._recipe.x,
            estimate.gradient - self._recipe.gradient,
        )
        miss, units = H.dot(step) - change, 1 / self._kept[1].diagonal()
        if miss**2 @ units <= 1e-18 * (change**2 @ units):  # f is quadratic here.
            return H
        self._drift += math.sqrt(last.error)
        if slow or self._drift**2 > 2 * _NEAR:
            return None
        self._recipe.secants.append((step, change))
        return H.with_secant(step, change)

    def _rebuilt(self, oracle: Oracle, recipe: Recipe) -> tuple[Quadratic, Quadratic]:
        H = oracle._curvature_again(recipe.built_at, recipe.rows)
        self.source = Curvature(H, recipe.built_at, recipe.rows)
        for step, change in recipe.secants:
            H = H.with_secant(step, change) or H
        return H, self._damped(H, oracle.n_samples)

    def _damped(self, H: Quadratic, rows: int) -> Quadratic:
        scale, row = self._f._column_scale(H.diagonal(), 0.1), self._f._row_curvature
        self._shift = self._rounding * scale
        shift = self._shift + self._damping / max(rows, 256) * (10 * scale if row is None else row)
        return H.shifted(shift / self._eta, 1 / self._eta)

    def _adapt_damping(self, last: Feedback, exact: bool) -> None:
        if not exact:
            self._damping = _SAMPLE_DAMPING
        elif last.length < 1:
            self._damping = max(self._damping, _LEAST_DAMPING) / max(last.length, 0.03) ** 2
        else:
            self._damping /= _RELIEF
            if self._damping < _LEAST_DAMPING or last.error < _CLEAR:
                self._damping = 0.0

    def _sample(self, oracle: Oracle, rows: Batch | None) -> Batch:
        if rows is None:
            return oracle._sample(self._most_rows)
        if len(rows) <= 2 * self._most_rows:
            return rows
        return (
            oracle._sample(self._most_rows)
            if rows is oracle.everything
            else rows[: self._most_rows]
        )
