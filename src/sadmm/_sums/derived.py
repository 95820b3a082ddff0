"""Sums that rescale another sum, or add a quadratic to it, over the same rows."""

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.quadratic import Quadratic
from sadmm._rows.bases import congruence, is_merging
from sadmm._rows.blocks import SparseBlock
from sadmm._sums.protocols import Bounded, HessianRequest, Minorant, SampledHessian, Sum
from sadmm._utils.typing import Array, Batch, Matrix


class Derived(Sum):
    """A sum with its own values, and with the batches, start and Hessian of the original.

    The methods that ``shared`` names are the original's too.
    """

    def __init__(self, original: Sum, *shared: str) -> None:
        for name in "start", "everything", "draw", "first_batch", "cached_rows", *shared:
            setattr(self, name, getattr(original, name))
        self._original, self.convex = original, original.convex
        self.n_samples, self.n_features = original.n_samples, original.n_features

    def hessian(self, x: Array, rows: Batch, request: HessianRequest) -> Quadratic | None:
        return self._original.hessian(x, rows, request)


class ScaledLoss(Derived):
    """``f`` with all but its ridge multiplied by ``share``, for the homotopy.

    Huber's ``delta`` is divided by ``share``, so that the linear parts keep their slopes.
    """

    def __init__(self, f: Sum, share: float) -> None:
        super().__init__(f.smoothed(1 / share), "separable")
        self.negligible, self.ridge = f.negligible, f.ridge
        self._share, self._more = share, (1 - share) * f.ridge
        self._row = None if (row := f.row_curvature()) is None else share * row

    def value(self, x: Array, rows: Batch) -> float:
        return self._value(x, self._original.value(x, rows))

    def gradient(self, x: Array, rows: Batch) -> Array:
        return self._share * self._original.gradient(x, rows) + self._more * x

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        value, gradient = self._original.value_and_gradient(x, rows)
        return self._value(x, value), self._share * gradient + self._more * x

    def hessian(self, x: Array, rows: Batch, request: HessianRequest) -> Quadratic | None:
        H = super().hessian(x, rows, request)
        return H and H.shifted(self._more + 0 * x, self._share)

    def row_curvature(self) -> Array | None:
        return self._row

    def saturated(self, rows: Batch) -> float | None:
        least = self._original.saturated(rows)
        return least and self._share * least

    def _value(self, x: Array, value: float) -> float:
        return self._share * value + (1 - self._share) * ridge_value(self, x)


class WithRidge(Derived):
    """``f(x) + (x - centre)' R (x - centre) / 2``, for a sparse ``R``.

    A ridge penalty takes this form on a working set.
    """

    def __init__(self, f: Sum, R: Matrix, centre: Array | float = 0.0) -> None:
        sampling = "row_curvature", "curvature_rows", "batch_curvature_rows"
        super().__init__(f, *sampling, "saturated", "predictions", "huber_level")
        self.negligible, self.has_minorant = f.negligible, f.has_minorant
        self._R, self._centre, self._diagonal = R, centre, (diagonal := R.diagonal())
        self._is_diagonal = R.count_nonzero() == np.count_nonzero(diagonal)
        self.ridge = diagonal if self._is_diagonal and not np.any(centre) else 0 * diagonal

    def value(self, x: Array, rows: Batch) -> float:
        return self._original.value(x, rows) + self._quadratic(x - self._centre)

    def gradient(self, x: Array, rows: Batch) -> Array:
        return self._original.gradient(x, rows) + self._slope(x - self._centre)

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        (value, gradient), away = self._original.value_and_gradient(x, rows), x - self._centre
        return value + self._quadratic(away), gradient + self._slope(away)

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        return self._original.gradient_difference(x, other, rows) + self._slope(x - other)

    def hessian(self, x: Array, rows: Batch, request: HessianRequest) -> Quadratic | None:
        return self._added(self._original.hessian(x, rows, request))

    def exact_hessian(self, x: Array, request: HessianRequest) -> Quadratic | None:
        return self._added(self._original.exact_hessian(x, request))

    def minorant(self, x: Array, dx: Array, curvature: SampledHessian) -> Minorant | None:
        own = self._original.minorant(x, dx, curvature)
        return own and Minorant(own.change + self._slope(dx), own.height + self._quadratic(dx))

    def smoothed(self, factor: float) -> Sum:
        return WithRidge(self._original.smoothed(factor), self._R, self._centre)

    def _quadratic(self, x: Array) -> float:
        return float(x @ self._slope(x)) / 2

    def _slope(self, x: Array) -> Array:
        return self._diagonal * x if self._is_diagonal else np.asarray(self._R @ x)

    def _added(self, H: Quadratic | None) -> Quadratic | None:
        return H and (H.shifted(self._diagonal) if self._is_diagonal else H.plus(self._R))


def with_ridge(f: Sum, ridge: Array, basis: Matrix) -> Sum:
    """Add the whole problem's ridge, ``R = basis' diag(ridge) basis``, to a restricted sum."""
    if not ridge.any():
        return f
    if is_merging(basis):
        return WithRidge(f, sp.diags_array(SparseBlock.of(basis).squares_tdot(ridge), format="csr"))
    return WithRidge(f, congruence(sp.diags_array(ridge), basis))


def anchored(f: Sum, at: float, stiffness: float) -> Sum:
    """Add ``stiffness (x[-1] - at)^2 / 2``, which removes a null direction at no cost."""
    last = np.eye(1, f.n_features, f.n_features - 1)[0]
    return WithRidge(f, sp.diags_array(stiffness * last, format="csr"), at * last)


def ridge_value(f: Bounded, x: Array) -> float:
    return float((f.ridge * x) @ x) / 2
