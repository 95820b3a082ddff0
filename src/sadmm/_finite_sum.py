"""The smooth part of a problem: the solver's only view of the data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sadmm import _checks
from sadmm._linalg.forms import as_quadratic
from sadmm._linalg.quadratic import Quadratic, fill_zeros
from sadmm._typing import Array, Batch, Indices, Matrix


class FiniteSum(ABC):
    """An average ``f(x) = mean_i f_i(x)`` over ``n_samples`` terms, with ``x`` of ``n_features``.

    Subclass it, call this constructor and give ``gradient``. In every method, ``rows`` is an array
    of row numbers that may repeat, and the result is the mean over them.
    """

    #: Set this to True if ``f`` is convex. The stopping rule is warier when it is not.
    convex: bool = False

    def __init__(self, n_samples: int, n_features: int) -> None:
        self.n_samples = _checks.count("n_samples", n_samples)
        self.n_features = _checks.count("n_features", n_features)

    @abstractmethod
    def gradient(self, x: Array, rows: Batch) -> Array:
        """The mean gradient of the terms in ``rows``."""

    def value(self, x: Array, rows: Batch) -> float:
        """The mean of the terms in ``rows``. Optional: without it, objectives are NaN."""
        return math.nan

    def curvature(self, x: Array, rows: Batch) -> Matrix | None:
        """The mean Hessian, or a positive semidefinite stand-in: a matrix or an operator.

        Optional: without it, the solver measures curvature by differences of gradients.
        """
        return None

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        """Both at once. Override it where they share work."""
        return self.value(x, rows), self.gradient(x, rows)

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        """The gradient at ``x`` less that at ``other``, on the same rows."""
        return self.gradient(x, rows) - self.gradient(other, rows)

    def _quadratic(self, x: Array, rows: Batch, count: Callable[[float], None]) -> Quadratic | None:
        """The curvature in the form that suits its shape. ``count`` is told of each read."""
        matrix = self.curvature(x, rows)
        if matrix is None:
            return None
        count(1)
        return as_quadratic(matrix)

    def _everything(self) -> Batch:
        """The batch of all rows."""
        return np.arange(self.n_samples)

    def _draw(self, rng: np.random.Generator, size: int, replace: bool) -> Batch | None:
        """A uniform batch, where a list of row numbers will not do."""
        return None

    @property
    def _pool(self) -> Indices | None:
        """A uniform sample of rows that are much cheaper to read than the others."""
        return None

    def _first_batch(self) -> int:
        """Enough rows for a first rough curvature."""
        return max(4 * self.n_features, 256)

    def _fingerprint(self) -> dict[str, Any]:
        """What tells this sum from another, by name. A checkpoint is refused if any differs."""
        x = self._start() + 1e-3 * np.sin(np.arange(1, self.n_features + 1))
        value, gradient = self.value_and_gradient(x, self._everything())
        return {"data": np.r_[self.n_samples, value, gradient]}

    def _curvature_rows(self) -> int:
        """How many random rows give nearly the curvature of all."""
        return self.n_samples

    @cached_property
    def _row_curvature(self) -> Array | None:
        """About the most that one term adds to each diagonal entry of the curvature, if known."""
        return None

    def _column_scale(self, diagonal: Array, floor: float = 1e-4) -> Array:
        """The diagonal of a curvature, kept above zero where a column is empty or saturated.

        The least entry is ``floor`` times what a full column of that magnitude would have.
        """
        if (row := self._row_curvature) is not None:
            diagonal = np.maximum(diagonal, floor * (diagonal / row).max() * row)
        return fill_zeros(diagonal)

    def _start(self) -> Array:
        """Where a run starts unless told otherwise."""
        return np.zeros(self.n_features)
