"""The weighted design matrix, whose Gram matrix is the Hessian of a linear model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sadmm._rows.blocks import Block, SparseBlock
from sadmm._rows.sources import Rows, Selection, SparseRows
from sadmm._utils.typing import Array, Matrix

WIDEST_BAND = 16  # Up to this, the bands of a Gram matrix are few enough to be kept whole.


@dataclass(frozen=True, eq=False)
class Design:
    """``J = diag(sqrt(h)) [X, 1]``, without the ones if there is no intercept. Never stored."""

    rows: Rows
    h: Array
    intercept: bool
    count: Callable[[float], None]
    """Told of each read of the rows, as the share of the entries that it touched."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[0], self.rows.shape[1] + self.intercept

    def normal(self, x: Array) -> Array:
        """``J'J x``, in one read."""
        return self._sum(lambda block, at: self._tdot(block, self.h[at] * self._dot(block, x)))

    def tdot(self, u: Array) -> Array:
        """``J'u``"""
        return self._sum(lambda block, at: self._tdot(block, np.sqrt(self.h[at]) * u[at]))

    def dot(self, x: Array) -> Array:
        """``J x``, for a vector or a matrix."""
        self.count(1)
        product = self.rows @ x[:-1] + x[-1] if self.intercept else self.rows @ x
        return np.asarray((product.T * np.sqrt(self.h)).T)

    def diagonal(self) -> Array:
        """The diagonal of ``J'J``."""
        squares = self._sum(lambda block, at: block.squares_tdot(self.h[at]))
        return np.append(squares, self.h.sum()) if self.intercept else squares

    def columns(self, scale: float) -> SparseBlock:
        """The columns of ``sqrt(scale) * J``, stored as rows. ``X`` must be sparse."""
        assert isinstance(self.rows, SparseRows)
        return self.rows.by_column(np.sqrt(scale * self.h), self.intercept)

    def columns_of_transpose(self, at: Selection) -> Array:
        """``J[at].T`` as a dense array."""
        X = self.rows.X[at].toarray() if sp.issparse(self.rows.X) else np.asarray(self.rows.X[at])
        upright = np.ones((self.shape[1], len(X)))
        upright[: X.shape[1]] = X.T
        return np.asarray(upright * np.sqrt(self.h[at]))

    def upper_gram(self) -> Array:
        """The upper triangle of ``J'J``."""
        return self._sum(
            lambda block, at: upper_gram(block, self.h[at], self.shape[1], self.intercept)
        )

    def sparse_gram(self) -> Matrix:
        self.count(1)
        X = self.rows.X
        if not self.intercept and (reach := self.rows.bandwidth) <= WIDEST_BAND:
            bands = np.zeros((X.shape[1], reach + 1))
            SparseBlock.of(X).add_banded_gram(self.h, bands)
            return from_bands(bands)
        if self.intercept:
            X = sp.hstack([X, np.ones((len(self.h), 1))], format="csr")
        data = X.data * np.repeat(self.h, np.diff(X.indptr))
        weighted = sp.csr_array((data, X.indices, X.indptr), X.shape)
        return sp.csr_array(weighted.T @ X)

    def _sum(self, term: Callable[[Block, Selection], Array]) -> Array:
        self.count(1)
        total: Array = self.rows.sum(lambda block, at: (term(block, at),), range(len(self.h)))[0]
        return total

    def _dot(self, block: Block, x: Array) -> Array:
        return block.dot(x[:-1]) + x[-1] if self.intercept else block.dot(x)

    def _tdot(self, block: Block, u: Array) -> Array:
        return np.append(block.tdot(u), u.sum()) if self.intercept else block.tdot(u)


def upper_gram(block: Block, h: Array, size: int, intercept: bool) -> Array:
    """The upper triangle of ``[X, 1]' diag(h) [X, 1]`` for one block."""
    upper = np.zeros((size, size))
    block.add_gram(h, upper)
    if intercept:
        upper[:-1, -1], upper[-1, -1] = block.tdot(h), h.sum()
    return upper


def from_bands(bands: Array) -> Matrix:
    """The symmetric matrix whose entry ``(j, j + k)`` is ``bands[j, k]``."""
    size, reach = len(bands), bands.shape[1] - 1
    rows, offsets = np.arange(size, dtype=np.int32)[:, None], np.arange(-reach, reach + 1)
    inside = (rows + offsets >= 0) & (rows + offsets < size)
    values = bands[np.maximum(rows + np.minimum(offsets, 0), 0), np.abs(offsets)]
    starts = np.append(0, inside.sum(axis=1).cumsum()).astype(np.int32)
    columns = (rows + offsets)[inside].astype(np.int32)
    return sp.csr_array((values[inside], columns, starts), (size, size))
