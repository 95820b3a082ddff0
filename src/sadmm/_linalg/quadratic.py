"""The interface of the matrix ``G`` in ADMM's x-step: a Hessian, or another metric.

``dense.py``, ``sparse.py`` and ``operator.py`` hold its storage forms.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from sadmm._linalg.maps import LinearMap
from sadmm._linalg.settings import LINALG
from sadmm._rows.blocks import SparseBlock
from sadmm._utils.typing import Array, Matrix, Solve


class Linearised(Protocol):
    """A matrix ``G`` that is chosen to make the system of the x-step diagonal."""

    def dot(self, x: Array) -> Array:
        """``G @ x``"""

    def factor(self, A: LinearMap, beta: Array) -> Solve:
        """Prepare to solve with ``G + A' diag(beta) A``."""


class Separable(NamedTuple):
    """Describes a loss whose Hessian is diagonal, as in denoising."""

    size: int
    """The number of entries of ``x`` on which the loss depends. An unused intercept may follow."""
    is_full: bool
    """Whether each of those entries has a positive second derivative."""
    is_quadratic: bool
    """Whether the second derivatives do not depend on ``x``."""
    is_even: bool
    """Whether the second derivatives are all equal."""


class Root(NamedTuple):
    """The square root ``J`` in ``G = J'J + diag(shift)``."""

    columns: SparseBlock
    """The columns of ``J``, stored as rows."""
    shift: Array
    read: Callable[[float], None]
    """Adds reads of the columns to the run's count of passes."""


class Quadratic(ABC):
    """A positive semidefinite matrix ``G``. A shift of its diagonal makes it a valid metric."""

    by_products = False
    """Whether systems in ``G`` cost too much, so that steps use its ``majorant`` as the metric."""
    inverse: Solve | None = None
    """A cached solver for systems in ``G`` alone."""

    @abstractmethod
    def diagonal(self) -> Array: ...

    @abstractmethod
    def dot(self, x: Array) -> Array: ...

    @abstractmethod
    def shifted(self, shift: Array, scale: float = 1.0) -> "Quadratic":
        """``scale * G + diag(shift)``"""

    @abstractmethod
    def plus(self, matrix: Matrix) -> "Quadratic":
        """``G + matrix``, where ``matrix`` is sparse and symmetric."""

    @abstractmethod
    def extended(self, diagonal: Array) -> "Quadratic":
        """The block diagonal matrix with the blocks ``G`` and ``diag(diagonal)``."""

    def majorant(self) -> "Quadratic":
        """A matrix ``M`` that is cheap to solve with, such that ``M - G`` is semidefinite."""
        return self

    @property
    def has_columns(self) -> bool:
        """Whether ``G`` is the Gram matrix of stored sparse columns, plus a diagonal."""
        return False

    def is_spent(self) -> bool:
        """Whether products with ``G`` have cost so much that a formed matrix should replace it."""
        return False

    def with_secant(self, step: Array, change: Array) -> "Quadratic | None":
        """A quasi-Newton update that maps ``step`` to ``change``, or None if there is none."""
        return None


Proximal: TypeAlias = Quadratic | Linearised
"""The matrix of the proximal term ``|x - x_k|_G^2 / 2``. It includes the paper's ``1 / eta``."""


def fill_zeros(diagonal: Array) -> Array:
    """Replace the zeros of a diagonal by the median of its other entries, or by 1 if none."""
    present = diagonal > LINALG.least_curvature
    if present.all():
        return diagonal
    others = np.sort(diagonal[present]) if present.any() else np.ones(1)
    return np.where(
        present, diagonal, (others[(others.size - 1) // 2] + others[others.size // 2]) / 2
    )


def not_positive_definite() -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(
        "The matrix of the x-step is not positive definite. A metric given as a matrix, and the "
        "curvature of a FiniteSum, must be symmetric with no negative eigenvalue. The curvature "
        "of a loss must not be negative."
    )
