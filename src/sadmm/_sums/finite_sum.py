"""The smooth part of a problem: the solver's only view of the data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sadmm import _checks
from sadmm._linalg.forms import as_quadratic
from sadmm._linalg.quadratic import Quadratic, fill_zeros
from sadmm._typing import Array, Batch, Indices, Matrix
from sadmm.losses._base import Negligible


class Curvature(NamedTuple):
    """The curvature of a sum as it was read from the data: where, and on which rows."""

    matrix: Quadratic
    at: Array
    rows: Batch


class Tilt(NamedTuple):
    """A plane that lies below a convex sum everywhere, told apart from its tangent at ``x``."""

    #: Its slope, less the gradient at ``x``.
    change: Array
    #: A bound on how far the sum at ``x`` lies above it.
    height: float
    #: How much of ``change`` may be rounding.
    rounding: Array | float = 0.0


class FiniteSum(ABC):
    """An average ``f(x) = mean_i f_i(x)`` over ``n_samples`` terms, with ``x`` of ``n_features``.

    Subclass it, call this constructor and give ``gradient``. In every method, ``rows`` is an array
    of row numbers that may repeat, and the result is the mean over them.
    """

    #: Set this to True if ``f`` is convex. Only then does ``converged`` rest on a duality gap.
    convex: bool = False
    _negligible = Negligible()
    #: For each entry of ``x``, a curvature that the sum has at the least.
    _ridge: Array | float = 0.0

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

    def _saturated(self, rows: Batch) -> float | None:
        """The mean of the least values of the terms in ``rows``, if they are known."""
        return None

    @property
    def _tilts(self) -> bool:
        """Whether ``_tilt`` gives a plane."""
        return False

    def _tilt(self, x: Array, dx: Array, curvature: Curvature) -> Tilt | None:
        """A plane whose slope is the gradient plus ``curvature.matrix @ dx``, or nearly.

        It must be found from the data, and from ``curvature.rows`` alone.
        """
        return None

    def _exact_quadratic(self, x: Array, count: Callable[[float], None]) -> Quadratic | None:
        """The Hessian of all rows, if ``_quadratic`` gives a stand-in and it can be had."""
        return None

    def _corner(self) -> float | None:
        """As for its loss."""
        return None

    def _widened(self, factor: float) -> "FiniteSum":
        """As for its loss."""
        return self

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
