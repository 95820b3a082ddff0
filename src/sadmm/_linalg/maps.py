"""The matrices of the constraint, behind one interface."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

from sadmm import _checks
from sadmm._rows.blocks import Block, DenseBlock, SparseBlock
from sadmm._typing import Array, Matrix

_EXACT_NORM_WIDTH = 1500


class LinearMap:
    """A matrix ``A``, with compiled products."""

    def __init__(self, matrix: Matrix) -> None:
        """``matrix`` must be dense, or canonical CSR of float64."""
        self.sparse = matrix if sp.issparse(matrix) else sp.csr_array(matrix)
        self.shape: tuple[int, int] = self.sparse.shape
        self.rows = SparseBlock.of(self.sparse)
        mostly_filled = self.sparse.nnz > max(self.shape[0] * self.shape[1] / 4, 1000)
        self._block: Block = DenseBlock(self.sparse.toarray()) if mostly_filled else self.rows

    def dot(self, x: Array) -> Array:
        """``A @ x``"""
        return self._block.dot(x)

    def tdot(self, u: Array) -> Array:
        """``A.T @ u``"""
        return self._block.tdot(u)

    def add_gram(self, beta: Array, out: Array) -> None:
        """Add ``A.T @ diag(beta) @ A`` to the upper triangle of ``out``."""
        self._block.add_gram(beta, out)

    @cached_property
    def squares(self) -> Block:
        """``A`` with each entry squared."""
        return self.rows._replace(data=self.sparse.data**2)

    @cached_property
    def magnitudes(self) -> Block:
        """``A`` without its signs."""
        return self.rows._replace(data=np.abs(self.sparse.data))

    def slack(self, x: Array) -> Array:
        """The size of the terms in each entry of ``A @ x``, against which its error is judged."""
        return self.magnitudes.dot(np.abs(x) + 1e-3 * np.abs(x).max(initial=0))

    @cached_property
    def has_orthogonal_columns(self) -> bool:
        gram = self.sparse.T @ self.sparse
        return bool(abs(gram - sp.diags_array(gram.diagonal())).max() <= 1e-14 * gram.max())

    @cached_property
    def bandwidth(self) -> int:
        """How far from its diagonal ``A.T @ A`` reaches."""
        starts, stops, indices = self.rows[:3]
        filled = stops > starts
        return int(np.max(indices[stops[filled] - 1] - indices[starts[filled]], initial=0))

    @cached_property
    def squared_norm(self) -> float:
        """``|A'A|``: exact for narrow matrices, and at most 1% too large for wide ones."""
        rows, width = self.shape
        if self.sparse.nnz == 0:
            return 0.0
        if width <= _EXACT_NORM_WIDTH:
            gram = np.zeros((width, width))
            self.add_gram(np.ones(rows), gram)
            return float(eigvalsh(gram, lower=False)[-1])
        normal = LinearOperator((width, width), lambda x: self.tdot(self.dot(x)), dtype=float)
        start = np.random.default_rng(0).standard_normal(width)
        return 1.01 * float(eigsh(normal, 1, v0=start, tol=1e-3, return_eigenvectors=False)[0])


def as_map(name: str, matrix: Matrix) -> LinearMap:
    """Check an array, a sparse matrix or a linear operator."""
    if hasattr(matrix, "matvec"):
        operator = aslinearoperator(matrix)
        units = sp.eye_array(operator.shape[1], format="csr")
        columns = [sp.csr_array(operator.matvec(unit.toarray().ravel())[None]) for unit in units]
        matrix = sp.vstack(columns).T
    return LinearMap(_checks.matrix(name, matrix))
