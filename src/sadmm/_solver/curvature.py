"""The curvature of ``f`` as the metric."""

import math
from typing import NamedTuple

from sadmm._finite_sum import FiniteSum
from sadmm._linalg.quadratic import Quadratic
from sadmm._solver.estimates import Estimate
from sadmm._solver.metrics import Feedback, Metric
from sadmm._solver.oracle import Oracle
from sadmm._typing import Array, Batch

_ROUNDING = 1e-13  # The shift, relative to the diagonal, that makes a singular matrix invertible.
_SAMPLE_DAMPING = 3.0  # In rows for each column.
_LEAST_DAMPING = 1e-3
_RELIEF = 30.0  # Damping falls by this factor after each good step on all the data,
_CLEAR = 1e-4  # and ends below this relative error.
_NEAR = 4e-3  # Below this relative error the curvature hardly moves, and is corrected, not rebuilt.
_SLOW = 0.2  # A step that leaves more than this share of the error calls for better curvature.


class _Kept(NamedTuple):
    """The last iteration's curvature, without and with damping, and where it stood."""

    H: Quadratic
    G: Quadratic
    x: Array
    gradient: Array


class CurvatureMetric(Metric):
    """``G`` is the curvature on the batch, damped as if by a few more rows in each column.

    Damping covers the rare columns that a sample misses, and rises after a step that had to be
    shortened. On tall data a sample of the batch is enough; it grows if progress is slow. Close to
    the optimum the matrix is kept, and corrected by the change in the exact gradient.
    """

    def __init__(self, f: FiniteSum, eta: float = 1.0) -> None:
        self._f, self._eta = f, eta
        self._most_rows = f._curvature_rows()
        self._damping, self._error = 0.0, math.inf
        self._drift = 0.0  # How far x has moved since the curvature was built, relatively.
        self._kept: _Kept | None = None

    def __call__(self, oracle: Oracle, x: Array, estimate: Estimate, last: Feedback) -> Quadratic:
        exact = estimate.rows is oracle.everything
        slow = last.length < 1 or last.error > _SLOW * self._error
        self._error = last.error if self._kept else math.inf
        if self._kept and (last.length < 1 or (slow and last.error < _NEAR)):
            self._most_rows = min(4 * self._most_rows, oracle.n_samples)
        self._adapt_damping(last, exact)

        H = self._recycled(x, estimate, last, slow) if exact else None
        if H is None:
            self._kept = None  # Frees its matrices first.
            H, self._drift = oracle._curvature(x, self._sample(oracle, estimate.rows)), 0.0
        if self._kept and H is self._kept.H and self.faithful and not self._damping:
            G = self._kept.G
        else:
            G = self._damped(H, self._most_rows if estimate.rows is None else len(estimate.rows))
        self._kept = _Kept(H, G, x, estimate.gradient) if exact else None
        self.faithful = self._damping == 0
        return G

    def _recycled(
        self, x: Array, estimate: Estimate, last: Feedback, slow: bool
    ) -> Quadratic | None:
        if self._kept is None or last.length < 1:
            return None
        H, step, change = self._kept.H, x - self._kept.x, estimate.gradient - self._kept.gradient
        miss, units = H.dot(step) - change, 1 / self._kept.G.diagonal()
        if miss**2 @ units <= 1e-18 * (change**2 @ units):  # f is quadratic here.
            return H
        self._drift += math.sqrt(last.error)
        return H.with_secant(step, change) if self._drift**2 < 2 * _NEAR and not slow else None

    def _damped(self, H: Quadratic, rows: int) -> Quadratic:
        scale, row = self._f._column_scale(H.diagonal(), 0.1), self._f._row_curvature
        shift = _ROUNDING * scale + self._damping / max(rows, 256) * (
            10 * scale if row is None else row
        )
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
            return oracle.draw(self._most_rows)
        if len(rows) <= 2 * self._most_rows:
            return rows
        return (
            oracle.draw(self._most_rows) if rows is oracle.everything else rows[: self._most_rows]
        )
