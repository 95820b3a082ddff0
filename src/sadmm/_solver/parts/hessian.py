"""A subsampled Hessian with Levenberg-Marquardt damping and BFGS updates, as the metric ``G``.

With the Hessian ``H`` of a sample of the rows, and a batch of ``M`` rows for the gradient::

    G = H + diag(shift * h + (mu / M) * p)

Here ``h`` is the diagonal of ``H``, kept above zero, and the tiny ``shift`` makes ``G`` invertible.
``p`` is the largest curvature that one row gives to each column, so the damping acts like ``mu``
more rows in every column. It keeps a step from overshooting in rare columns that a sample misses.

``mu`` is constant while the gradient is sampled. On all the rows it rises after a step that the
line search has shortened, and falls to zero after full steps. On tall data, ``H`` still comes from
a sample, which grows if progress is slow. Near the optimum ``H`` is not rebuilt: it is kept if
``f`` is quadratic, and otherwise gets a BFGS update with Powell's damping, if it is a dense matrix.

See Byrd, Chin, Neveitt and Nocedal (2011), "On the use of stochastic Hessian information in
optimization methods for machine learning", and Nocedal and Wright (2006), "Numerical Optimization",
sections 10.3 (Levenberg-Marquardt) and 18.3 (damped BFGS).
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from sadmm._linalg.quadratic import Quadratic
from sadmm._solver.parts.estimates import Estimate
from sadmm._solver.parts.metrics import Feedback, Metric
from sadmm._solver.parts.steps import Step
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.parts import DAMPING, SHIFTING, UPDATE
from sadmm._sums.protocols import SampledHessian, Sum, leading_rows
from sadmm._utils.numbers import SHIFT
from sadmm._utils.typing import Array, Batch


class Recipe(NamedTuple):
    """What is needed to rebuild the last ``H``. A checkpoint holds this in place of the matrix."""

    built_at: Array
    rows: Batch
    secants: list[tuple[Array, Array]]
    """The pairs of a step and its change in the gradient, for the BFGS updates since then."""
    x: Array
    """The point at which ``H`` was last used."""
    gradient: Array
    """The exact gradient at ``x``."""


class HessianMetric(Metric):
    """Returns ``G / eta`` for each step. ``H`` is kept only between steps with exact gradients."""

    __memory__: ClassVar = {
        "faithful": "faithful", "most_rows": "_most_rows", "damping": "_damping", "error": "_error",
        "drift": "_drift", "shift": "_shift", "recipe": "_recipe", "is_exact": "_is_exact",
    }  # fmt: skip

    def __init__(self, f: Sum, least_rows: int = 0) -> None:
        self._f, self._eta, self._least_rows, self._most_rows = f, 1.0, least_rows, 0
        self._damping, self._error = 0.0, math.inf
        self._shift, self._diagonal_shift = SHIFT, np.empty(0)
        self._drift = 0.0
        """The relative distance moved since ``H`` was built. A step counts as ``sqrt(error)``."""
        self._is_exact = False
        self._recipe: Recipe | None = None
        self._kept: tuple[Quadratic, Quadratic] | None = None
        """The last ``H`` and the last result."""

    def __call__(
        self, oracle: SecondOrderOracle, x: Array, estimate: Estimate, last: Feedback
    ) -> Quadratic:
        self._most_rows = self._most_rows or self._first_rows()
        exact, recipe = estimate.rows is oracle.everything, self._recipe
        if recipe and not self._kept:
            self._kept = self._restored(oracle, recipe)
        slow = last.length < 1 or last.error > UPDATE.slow_rate * self._error
        self._error = last.error if recipe else math.inf
        if recipe and (last.length < 1 or (slow and last.error < UPDATE.near)):
            self._most_rows = min(UPDATE.sample_growth * self._most_rows, oracle.n_samples)
        self._damping = self._next_damping(last) if exact else DAMPING.sampled

        H = self._updated(x, estimate.gradient, last, slow) if exact else None
        if H is None or recipe is None:
            self._kept, self.source, self._drift = None, None, 0.0  # Frees the old matrices first.
            rows = oracle.everything if self._is_exact else self._sample(oracle, estimate.rows)
            recipe = Recipe(x, rows, [], x, estimate.gradient)
            H = oracle.hessian(x, rows, self._is_exact)
            self.source = SampledHessian(H, x, recipe.rows) if exact else None
        if self._kept and H is self._kept[0] and self.faithful and not self._damping:
            G = self._kept[1]
        else:
            rows = oracle.everything if exact else recipe.rows
            G = self._damped(H, self._most_rows if estimate.rows is None else len(rows))
        self._kept = (H, G) if exact else None
        self._recipe = recipe._replace(x=x, gradient=estimate.gradient) if exact else None
        self.faithful = self._damping == 0
        return G

    def hidden(self, dx: Array, step: Step) -> float:
        """Along a direction that is flatter than the shift, the subproblem understates the error.

        If the shift has shortened this step, later steps get a smaller one.
        """
        added, forecast = float(self._diagonal_shift @ dx**2), step.forecast
        dominates = added > SHIFTING.step_share * step.tau
        if forecast and dominates and added > SHIFTING.objective_share * forecast.scale:
            self._shift, self._recipe, self._kept = SHIFTING.reduced, None, None
        return SHIFTING.error_factor * added

    def set_eta(self, eta: float) -> None:
        if self._kept:
            H, G = self._kept
            self._kept = H, G.shifted(0 * self._diagonal_shift, self._eta / eta)
        self._eta = eta

    def use_exact_hessian(self) -> None:
        if not self._is_exact:
            self._is_exact, self._recipe, self._kept = True, None, None

    def _first_rows(self) -> int:
        """``least_rows`` count only as far as they are in memory."""
        pool = self._f.cached_rows()
        least = self._least_rows if pool is None else min(self._least_rows, len(pool))
        return max(self._f.curvature_rows(), least)

    def _updated(self, x: Array, gradient: Array, last: Feedback, slow: bool) -> Quadratic | None:
        """The kept ``H``, with a BFGS update unless it is exact. None means it must be rebuilt."""
        if (
            self._kept is None
            or self._recipe is None
            or last.length < 1
            or self._kept[0].is_spent()
        ):
            return None
        (H, G), step, change = self._kept, x - self._recipe.x, gradient - self._recipe.gradient
        residual, weights = H.dot(step) - change, 1 / G.diagonal()
        if residual**2 @ weights <= UPDATE.quadratic * (change**2 @ weights):
            return H
        self._drift += math.sqrt(last.error)
        if slow or self._drift**2 > 2 * UPDATE.near:
            return None
        self._recipe.secants.append((step, change))
        return H.with_secant(step, change)

    def _restored(self, oracle: SecondOrderOracle, recipe: Recipe) -> tuple[Quadratic, Quadratic]:
        """The matrices that were kept when a checkpoint was written."""
        H = oracle.rebuilt_hessian(recipe.built_at, recipe.rows, self._is_exact)
        self.source = SampledHessian(H, recipe.built_at, recipe.rows)
        for step, change in recipe.secants:
            H = H.with_secant(step, change) or H
        return H, self._damped(H, oracle.n_samples)

    def _damped(self, H: Quadratic, rows: int) -> Quadratic:
        """``G / eta`` for a batch of so many rows."""
        scale = self._f.column_scale(H.diagonal(), SHIFTING.least_column)
        if (peak := self._f.row_curvature()) is None:
            peak = DAMPING.peak_ratio * scale
        self._diagonal_shift = self._shift * scale
        added = self._diagonal_shift + self._damping / max(rows, DAMPING.least_rows) * peak
        return H.shifted(added / self._eta, 1 / self._eta)

    def _next_damping(self, last: Feedback) -> float:
        """``mu`` for a step with the exact gradient."""
        if last.length < 1:
            mu = max(self._damping, DAMPING.least) / max(last.length, DAMPING.shortest_step) ** 2
            return min(mu, DAMPING.most)
        mu = self._damping / DAMPING.decay
        return 0.0 if mu < DAMPING.least or last.error < DAMPING.final_error else mu

    def _sample(self, oracle: SecondOrderOracle, rows: Batch | None) -> Batch:
        """The rows for ``H``, given those of the gradient, which are None for SVRG and the like."""
        if rows is not None and rows is not oracle.everything:
            return leading_rows(rows, self._f.batch_curvature_rows())
        is_short = rows is not None and len(rows) <= 2 * self._most_rows
        return oracle.everything if is_short else oracle.sample(self._most_rows)
