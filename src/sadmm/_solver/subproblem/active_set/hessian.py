"""The two forms in which the active-set method takes a Hessian."""

from typing import NamedTuple

import numpy as np

from sadmm._linalg.dense import mirror
from sadmm._rows.design import Design
from sadmm._utils.typing import Array


class StoredHessian(NamedTuple):
    """``matrix + diag(ridge)``, or if ``is_root``, ``matrix @ matrix.T + diag(ridge)``."""

    matrix: Array
    ridge: Array
    is_root: bool

    @classmethod
    def dense(cls, upper: Array) -> "StoredHessian":
        """This overwrites the lower triangle of ``upper``."""
        mirror(upper)
        return cls(upper, np.zeros(len(upper)), False)

    @classmethod
    def of_design(cls, J: Design, ridge: Array) -> "StoredHessian":
        """Rows without weight are left out."""
        return cls(J.columns_of_transpose(np.flatnonzero(J.h)), ridge, True)

    def diagonal(self) -> Array:
        M = self.matrix
        return self.ridge + (np.einsum("ij,ij->i", M, M) if self.is_root else M.diagonal())

    def energies(self, dx: Array) -> Array:
        """``dx'H dx / 2`` for each line."""
        products = dx @ self.matrix
        squares = np.einsum("ij,ij->i", products, products if self.is_root else dx)
        return np.asarray((squares + dx**2 @ self.ridge) / 2)

    def plus_gram(self, root: Array) -> "StoredHessian":
        """Add ``root @ root.T``."""
        M = self.matrix
        return self._replace(matrix=np.hstack([M, root]) if self.is_root else M + root @ root.T)
