"""Sums that are made from another, over the same rows."""

import numpy as np

from sadmm._linalg.quadratic import Quadratic
from sadmm._sums.protocols import Bounded, Count, Sum
from sadmm._typing import Array, Batch, Indices


class Derived(Sum):
    """It has the batches, the start and the curvature of the original, and values of its own."""

    def __init__(self, original: Sum) -> None:
        self._original, self.convex = original, original.convex
        self.n_samples, self.n_features = original.n_samples, original.n_features

    def start(self) -> Array:
        return self._original.start()

    def everything(self) -> Batch:
        return self._original.everything()

    def draw(self, rng: np.random.Generator, size: int, replace: bool) -> Batch | None:
        return self._original.draw(rng, size, replace)

    def pool(self) -> Indices | None:
        return self._original.pool()

    def quadratic(self, x: Array, rows: Batch, count: Count) -> Quadratic | None:
        return self._original.quadratic(x, rows, count)

    def row_curvature(self) -> Array | None:
        return self._original.row_curvature()


class Weakened(Derived):
    """``f`` with all but its ridge multiplied by ``share``. A rounded corner keeps its slopes."""

    def __init__(self, f: Sum, share: float) -> None:
        super().__init__(f.widened(1 / share))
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

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        return self.gradient(x, rows) - self.gradient(other, rows)

    def quadratic(self, x: Array, rows: Batch, count: Count) -> Quadratic | None:
        H = super().quadratic(x, rows, count)
        return H and H.shifted(self._more + 0 * x, self._share)

    def row_curvature(self) -> Array | None:
        return self._row

    def saturated(self, rows: Batch) -> float | None:
        least = self._original.saturated(rows)
        return least and self._share * least

    def _value(self, x: Array, value: float) -> float:
        return self._share * value + (1 - self._share) * ridge_value(self, x)


def ridge_value(f: Bounded, x: Array) -> float:
    return float((f.ridge * x) @ x) / 2
