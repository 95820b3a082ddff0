"""The curvature of ``f`` as the metric."""

import math

import numpy as np

from sadmm._linalg.quadratic import Quadratic
from sadmm._solver.estimates import Estimate
from sadmm._solver.metrics import Feedback, Metric
from sadmm._solver.oracle import Oracle
from sadmm._typing import Array, Batch

_ROUNDING = 1e-13  # The shift, relative to the diagonal, that makes a singular matrix invertible.
_PSEUDO_ROWS = 10.0  # A sample's curvature is damped as if by this many rows, in each column.
_NEAR = 1e-3  # Below this relative error the curvature hardly moves, and is corrected, not rebuilt.
_SLOW = 0.2  # A step that leaves more than this share of the error calls for better curvature.


class CurvatureMetric(Metric):
    """``G`` is the curvature on the batch, damped in proportion to each column's scale.

    Damping covers what a sample misses, and rises after a step that had to be shortened. On tall
    data a sample of the batch is enough; it grows if progress is slow. Close to the optimum the
    matrix is kept, and corrected by the change in the exact gradient.
    """

    def __init__(self, most_rows: int, eta: float = 1.0) -> None:
        self._most_rows, self._eta = most_rows, eta
        self._damping, self._error = 0.0, math.inf
        self._scale: Array | float = 0.0
        self._kept: tuple[Quadratic, Array, Array] | None = None

    def __call__(self, oracle: Oracle, x: Array, estimate: Estimate, last: Feedback) -> Quadratic:
        exact = estimate.rows is oracle.everything
        slow = last.length < 1 or last.error > _SLOW * self._error
        self._error = last.error if self._kept else math.inf
        if slow and self._kept and last.error < _NEAR:
            self._most_rows *= 2
        self._adapt_damping(last)

        H = None
        if self._kept and last.error < _NEAR and not slow:
            H, x_before, gradient_before = self._kept
            H = H.with_secant(x - x_before, estimate.gradient - gradient_before)
        if H is None:
            H = oracle._curvature(x, self._sample(oracle, estimate.rows))
        self._kept = (H, x, estimate.gradient) if exact else None

        diagonal = H.diagonal()
        self._scale = np.maximum(self._scale, diagonal)
        rows = self._most_rows if estimate.rows is None else len(estimate.rows)
        damping = self._damping + (0 if exact else _PSEUDO_ROWS / rows)
        self.faithful = damping == 0
        shift = _ROUNDING * _positive(diagonal) + damping * _positive(self._scale)
        return H.shifted(shift / self._eta, 1 / self._eta)

    def _adapt_damping(self, last: Feedback) -> None:
        if last.length < 1 and self._kept:
            self._damping = min(max(self._damping, 1e-5) / max(last.length, 1e-3) ** 2, 1.0)
        else:
            self._damping /= 30
        if self._damping < 1e-6 or (last.length >= 1 and last.error < 1e-6):
            self._damping = 0.0

    def _sample(self, oracle: Oracle, rows: Batch | None) -> Batch:
        if rows is None:
            return oracle.draw(self._most_rows)
        if len(rows) <= 2 * self._most_rows:
            return rows
        return oracle.draw(self._most_rows) if rows is oracle.everything else rows[: self._most_rows]


def _positive(diagonal: Array) -> Array:
    """Give columns with no curvature the scale of a typical one."""
    present = diagonal > 1e-250
    if present.all():
        return diagonal
    return np.where(present, diagonal, np.median(diagonal[present]) if present.any() else 1.0)
