"""What the solver may ask of the smooth part ``f(x) = mean_i f_i(x)`` of the objective.

The questions come in small groups, by the part of the solver that asks them, and a `Sum` answers
all of them. Each default is correct for a sum of which nothing else is known.
"""

from abc import abstractmethod
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np

from sadmm._linalg.quadratic import Quadratic, Separable, fill_zeros
from sadmm._rows.portions import Portion
from sadmm._utils.typing import Array, Batch, Indices, Matrix
from sadmm.losses._base import Negligible

Count = Callable[[float], None]
"""Called for each read of a batch, with the fraction of the batch's entries that was read."""

_FIRST_ROWS_PER_COLUMN = 4  # A first Hessian needs a few rows for each unknown.
_LEAST_FIRST_BATCH = 256  # A smaller batch would be no cheaper.
_LEAST_COLUMN_SHARE = 1e-4  # A floor on the diagonal keeps ADMM's penalty parameters finite.
_PROBE = 1e-3  # Checkpoints hold ``f`` at this distance from the start, where no loss overflows.


def leading_rows(batch: Batch, enough: int) -> Batch:
    """Return the rows of a random batch to use for its Hessian: all, unless half are ``enough``."""
    return batch if len(batch) <= 2 * enough else batch[:enough]


class DesignShape(NamedTuple):
    """The facts about the design matrix ``X`` from which the solver's plan chooses its routes."""

    rows: int
    width: int
    """The number of unknowns, with intercepts and with a copy of the columns for each output."""
    stored: int
    is_sparse: bool = False
    has_sparse_gram: bool = False
    couples_outputs: bool = False
    """Whether the loss's Hessian in the predictor is other than diagonal."""
    is_restricted: bool = False
    """Whether the columns are those of a working set, which is solved on only once or twice."""
    is_remote: bool = False
    """Whether the rows stay on a cluster, so that only a matrix or its products can be sent."""
    is_on_disk: bool = False
    couples_rows: bool = False
    design_effect: float = 1.0
    """Kish's ``mean(w^2) / mean(w)^2``: so many weighted rows tell as much as one plain row."""


class Storage(Enum):
    """The forms in which the Hessian of a linear model can be built."""

    DENSE, SPARSE, LOW_RANK, COLUMNS, PRODUCTS = auto(), auto(), auto(), auto(), auto()


class HessianRequest(NamedTuple):
    """How the solver hears of each read of the rows, and how it chooses the storage."""

    on_read: Count
    choose: Callable[[DesignShape, int], Storage]
    """Takes the design, and the number of rows in the batch."""


class SampledHessian(NamedTuple):
    """A Hessian, with the point and the rows that it was computed from."""

    matrix: Quadratic
    at: Array
    rows: Batch


class Minorant(NamedTuple):
    """An affine function below a convex ``f``, described relative to the tangent at ``x``.

    ``f(u) >= f(x) - height + (gradient(x) + change) @ (u - x)`` for every ``u``.
    """

    change: Array
    height: float
    """An upper bound on the Fenchel-Young gap of ``f`` at ``x``, for that slope."""
    rounding: Array | float = 0.0
    """A bound on the rounding error in ``change``."""


class Evaluable(Protocol):
    """Values and gradients, which every method needs. Each is the mean over ``rows``."""

    n_samples: int
    n_features: int
    convex: bool
    is_zero: bool = False
    """Whether the problem has no smooth part."""
    has_gradient: bool = True
    """False if the gradient comes from differences of values."""
    is_single_precision: bool = False
    """Whether the evaluations so far have shown that ``f`` is computed in float32."""

    @property
    def precision(self) -> float:
        """The relative rounding error of one operation in ``f``."""
        return float(np.finfo(np.float32 if self.is_single_precision else np.float64).eps)

    @abstractmethod
    def value(self, x: Array, rows: Batch) -> float: ...

    @abstractmethod
    def gradient(self, x: Array, rows: Batch) -> Array: ...

    @abstractmethod
    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]: ...

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        return self.gradient(x, rows) - self.gradient(other, rows)

    def start(self) -> Array:
        """Return the default starting point."""
        return np.zeros(self.n_features)


class Sampled(Evaluable, Protocol):
    """How batches are drawn."""

    def everything(self) -> Batch:
        """Return the batch of all rows."""
        return range(self.n_samples)

    def draw(self, rng: np.random.Generator, size: int, replace: bool) -> Batch | None:
        """Draw a uniform batch, or return None if an array of row numbers serves as one."""
        return None

    def expect_hessian(self, rng: np.random.Generator, size: int) -> None:
        """Hear that the next exact gradient will be followed by a Hessian of so many rows."""
        return

    def cached_rows(self) -> Indices | None:
        """Return a uniform sample of rows that are held in memory, if the others are on disk."""
        return None

    def first_batch(self) -> int:
        """Return the size of the first batch, which is enough for a rough Hessian."""
        return max(_FIRST_ROWS_PER_COLUMN * self.n_features, _LEAST_FIRST_BATCH)


class Curved(Evaluable, Protocol):
    """Second-order information, for proximal Newton steps."""

    has_hessian: bool = True
    """False if `hessian` is known to return None."""

    @abstractmethod
    def hessian(self, x: Array, rows: Batch, request: HessianRequest) -> Quadratic | None:
        """Return a semidefinite approximation of the Hessian. None asks for finite differences."""

    def separable(self) -> Separable | None:
        """Describe the Hessian if it is diagonal, and otherwise return None."""
        return None

    def curvature_rows(self) -> int:
        """Return the number of random rows whose Hessian is close to that of all rows."""
        return self.n_samples

    def batch_curvature_rows(self) -> int:
        """Return the number of rows worth using for a Hessian when the gradient is sampled too."""
        return self.curvature_rows()

    def row_curvature(self) -> Array | None:
        """Estimate the maximum over ``i`` of the diagonal of ``f_i``'s Hessian, if possible."""
        return None

    def column_scale(self, diagonal: Array, floor: float = _LEAST_COLUMN_SHARE) -> Array:
        """Raise the diagonal of a Hessian where a column is empty or its rows have no curvature.

        Each entry is at least ``floor`` times that of the best-filled column, once the columns'
        units are taken out by `row_curvature`.
        """
        if (row := self.row_curvature()) is not None:
            diagonal = np.maximum(diagonal, floor * (diagonal / row).max() * row)
        return fill_zeros(diagonal)


class Bounded(Protocol):
    """Lower bounds on the sum, for the scale of ``tol`` and for the duality gap."""

    ridge: Array | float = 0.0
    """Moduli of strong convexity: ``f(x) - sum(ridge * x**2) / 2`` is still convex."""
    negligible: Negligible = Negligible()
    has_minorant: bool = False
    """Whether `minorant` is available."""

    def saturated(self, rows: Batch) -> float | None:
        """Return the mean over ``rows`` of each term's infimum, or None if that is not known."""
        return None

    def minorant(self, x: Array, dx: Array, curvature: SampledHessian) -> Minorant | None:
        """Return an affine minorant whose ``change`` is close to ``curvature.matrix @ dx``.

        It must be derived from the data, not from the matrix, and read ``curvature.rows`` only.
        """
        return None

    def exact_hessian(self, x: Array, request: HessianRequest) -> Quadratic | None:
        """Return the true Hessian of all rows, if it is known and ``hessian`` approximates it."""
        return None


class Sum(Sampled, Curved, Bounded):
    """A finite sum as the solver sees it, with what the homotopy and checkpoints need."""

    def check_rows(self) -> None:
        """Read and check any rows whose check has been put off."""

    def huber_level(self) -> float | None:
        """Return ``delta^2`` if the terms are Huber losses."""
        return None

    def smoothed(self, factor: float) -> "Sum":
        """Return the sum with Huber's ``delta`` multiplied by ``factor``, or else the same sum."""
        return self

    def predictions(self, x: Array) -> Array | None:
        """Return the predictor of all rows, if this is a restricted sum that gets it cheaply."""
        return None

    def fingerprint(self) -> dict[str, Any]:
        """Return named values that identify the sum. A checkpoint is refused if any differs."""
        x = self.start() + _PROBE * np.sin(np.arange(1, self.n_features + 1))
        value, gradient = self.value_and_gradient(x, self.everything())
        return {"data": np.r_[self.n_samples, value, gradient]}

    def first_fingerprint(self) -> dict[str, Any] | None:
        """Return the fingerprint that checkpoints of version 1 hold, if it differs."""
        return None

    def memory(self) -> dict[str, Any]:
        """Return the state that evaluations change, such as batch-norm statistics."""
        return {}

    def recall(self, memory: dict[str, Any]) -> None:
        """Restore the state that `memory` returned."""


class RowSample(NamedTuple):
    """Some rows in memory, weighted so that their mean loss estimates that of all rows."""

    f: "Restrictable"
    gains: Array
    """For each row, the inverse of the probability with which it was drawn."""


class Restrictable(Sum):
    """A linear model's sum. It is cheaper on a subspace, and cheaper at many points at once."""

    is_quadratic: bool

    @abstractmethod
    def at_points(self, mean: Callable[..., Any], *arguments: Any) -> Any:
        """Evaluate one of the functions of ``linear/batched.py`` on all rows."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> RowSample | None:
        """Draw about so many distinct rows, or fewer or none if they cannot be held in memory."""

    @abstractmethod
    def without_ridge_on(self, basis: Matrix) -> "Restrictable":
        """Return `restricted` without the ridge."""

    @abstractmethod
    def design(self) -> DesignShape: ...

    def outline(self) -> DesignShape:
        """Return what is known of the `design` without reading a row."""
        return self.design()

    @abstractmethod
    def held(self, portion: Portion) -> tuple[Any, float]:
        """Return the ``LinearSum`` of a copy of some rows, and their share of all the weight."""

    def null_direction(self) -> Array | None:
        """Return a direction in which the intercept offsets the coefficients, if there is one."""
        return None

    @abstractmethod
    def families(self) -> Indices:
        """Return the output that each entry of ``x`` belongs to, and -1 for an intercept.

        A column of a basis must not mix outputs. Each intercept has a column of its own, and those
        columns come last.
        """

    @abstractmethod
    def restricted(self, basis: Matrix) -> Sum:
        """Return the function ``c -> f(basis @ c)``."""

    def evaluated_from(self, predictions: Array, x: Array) -> tuple[float, Array]:
        """Return the value and the gradient on all rows, given the predictor at ``x``."""
        return self.value_and_gradient(x, self.everything())

    @abstractmethod
    def typical_curvature(self) -> Array:
        """Return a positive estimate of the Hessian's diagonal at the starting point."""
