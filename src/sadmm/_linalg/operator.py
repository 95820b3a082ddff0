"""Hessians that are known by their products with vectors, and are never formed as matrices."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sadmm._linalg.quadratic import Quadratic, Root
from sadmm._linalg.settings import LINALG
from sadmm._linalg.sparse import SparseQuadratic
from sadmm._rows.design import Design
from sadmm._utils.cached import cached_property
from sadmm._utils.typing import Array, Matrix, Solve


@dataclass(frozen=True, eq=False)
class OperatorQuadratic(Quadratic):
    """``scale * H + diag(shift)``, where ``product`` applies ``H``.

    If ``shift`` is longer than ``H`` is wide, ``H`` is padded with zeros.
    """

    product: Solve
    base: Array
    """The diagonal of ``H``, or an estimate of it."""
    shift: Array
    scale: float = 1.0
    has_used_allowance: Callable[[], bool] = bool

    by_products = True

    def is_spent(self) -> bool:
        return self.has_used_allowance()

    def diagonal(self) -> Array:
        return self.padded(self.scale * self.base) + self.shift

    def dot(self, x: Array) -> Array:
        return self.padded(self.scale * self.product(x[: self.base.size])) + self.shift * x

    def shifted(self, shift: Array, scale: float = 1.0) -> Quadratic:
        return replace(self, shift=scale * self.shift + shift, scale=scale * self.scale)

    def plus(self, matrix: Matrix) -> Quadratic:
        diagonal = self.diagonal() + matrix.diagonal()
        return OperatorQuadratic(lambda x: self.dot(x) + matrix @ x, diagonal, 0 * diagonal)

    def extended(self, diagonal: Array) -> Quadratic:
        return replace(self, shift=np.append(self.shift, diagonal))

    def decrease_bound(self, r: Array, x: Array | None = None) -> float:
        """Estimate from above how far a quadratic with gradient ``r`` at ``x`` can still fall.

        The exact value is ``r' G^-1 r / 2``, but ``G`` may be singular. By convexity the fall is at
        most ``|r|`` times the distance to the minimiser, with both norms scaled by the diagonal.
        That distance is assumed to be at most ``|x|`` plus half a diagonal Newton step. Columns
        with a ridge have the better bound of strong convexity.
        """
        diagonal = self.diagonal()
        squares = r**2 / diagonal
        if x is None:
            return float(squares.sum()) / 2

        def by_distance(squared_norm: float) -> float:
            return squared_norm / 2 + math.sqrt(squared_norm * (x**2 @ diagonal))

        ridged = self.shift > LINALG.least_ridge * diagonal
        by_ridge = float(r[ridged] ** 2 @ (0.5 / self.shift[ridged]))
        return min(by_distance(squares.sum()), by_ridge + by_distance(squares[~ridged].sum()))

    def majorant(self) -> Quadratic:
        return self._majorant

    @cached_property
    def _majorant(self) -> Quadratic:
        """The diagonal ``D``, times the largest eigenvalue of ``D^-1 G`` by power iteration."""
        diagonal, largest = self.diagonal(), 0.0
        x = (1 + np.sin(np.arange(diagonal.size) ** 2.0)) / np.sqrt(diagonal)
        for _ in range(LINALG.most_powers):
            x = self.dot(x / np.sqrt(x**2 @ diagonal)) / diagonal
            before, largest = largest, float(np.sqrt(x**2 @ diagonal))
            if largest < LINALG.power_gain * before:
                break
        return SparseQuadratic.of_diagonal(LINALG.power_margin * largest * diagonal)

    def padded(self, head: Array) -> Array:
        """Append zeros to a vector as long as ``H`` is wide, up to the size of the whole."""
        missing = self.shift.size - head.size
        return np.append(head, np.zeros(missing)) if missing else head


@dataclass(frozen=True, eq=False, kw_only=True)
class GramQuadratic(OperatorQuadratic):
    """``H = J'J``, where ``design`` is ``J``: the rows of a batch, scaled by their curvature."""

    design: Design

    @classmethod
    def of(cls, design: Design) -> Self:
        return cls(design.normal, design.diagonal(), np.zeros(design.shape[1]), design=design)

    @property
    def has_root(self) -> bool:
        """Whether ``J`` has a column for every unknown, and its rows are in memory."""
        return self.shift.size == self.design.shape[1] and self.design.rows.pool_rows is None

    def scaled_design(self) -> Design:
        """``sqrt(scale) J``"""
        return replace(self.design, h=self.scale * self.design.h)


class ColumnQuadratic(GramQuadratic):
    """``J`` is sparse, and small enough to be copied by column for coordinate descent."""

    @property
    def has_columns(self) -> bool:
        return self.shift.size == self.design.shape[1]

    def root(self) -> Root:
        """The columns of ``J``, with ``scale`` included."""
        return Root(self.design.columns(self.scale), self.shift, self.design.count)


class LowRankQuadratic(GramQuadratic):
    """``J`` has few rows, so the Woodbury identity solves the system at any condition number."""

    by_products = False


def operator_quadratic(product: Solve, size: int, definite: bool = True) -> Quadratic:
    """Wrap a Hessian-vector product, with an estimate of the diagonal from a few products.

    A product with a fixed vector of signs estimates the mean of the diagonal, as in Hutchinson's
    trace estimator. The columns whose responses are far smaller than is typical are probed again by
    themselves, and so on, and get their own mean if that is far smaller too. Unless the matrix is
    ``definite``, a small mean may come from cancellation, and so must be smaller still to count.
    """
    share = LINALG.scale_gap if definite else LINALG.scale_gap**3
    signs = np.sign(np.sin(np.arange(1, size + 1) ** 2.0))
    diagonal, among, level = np.zeros(size), np.ones(size, bool), math.inf
    while among.any():
        response = product(signs * among) * among
        mean = abs(signs @ response) / among.sum()
        if 0 < mean < share * level:
            diagonal[among] = level = mean
        typical = np.linalg.norm(response) / math.sqrt(among.sum())
        among &= (response != 0) & (np.abs(response) < LINALG.scale_gap * typical)
    return OperatorQuadratic(product, diagonal, np.zeros(size))
