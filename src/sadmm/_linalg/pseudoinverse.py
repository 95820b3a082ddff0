"""Products with the pseudoinverse ``M+ = M'(MM')^-1`` of a sparse matrix of full row rank.

``MM'`` is factored once. That squares the condition number, so each solution is refined with the
residual of ``M`` itself. These are the corrected seminormal equations of Bjorck (1996), "Numerical
Methods for Least Squares Problems", section 6.6.5.
"""

from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr
from scipy.sparse.linalg import norm

from sadmm._linalg.cholesky import sparse_lu
from sadmm._linalg.maps import fills_in
from sadmm._linalg.settings import LINALG
from sadmm._utils.cached import cached_property
from sadmm._utils.typing import Array, Indices, Matrix


class Pseudoinverse:
    """Its methods take a vector, or a matrix of several. No row of ``matrix`` may be zero."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self._scaling = matrix, sp.diags_array(1 / norm(matrix, axis=1))
        self._M = sp.csr_array(self._scaling @ matrix)
        self._transpose = sp.csr_array(self._M.T)
        self._solve = sparse_lu(self._M @ self._transpose)
        self._columns: dict[int, Array] = {}

    @classmethod
    def if_practical(cls, matrix: Matrix) -> Self | None:
        """None if the factor would fill in, or inverse iteration finds nearly dependent rows."""
        if np.bincount(matrix.indices).max() > LINALG.longest_column:
            return None
        if fills_in(abs(matrix) @ abs(matrix).T):
            return None
        inverse, u = cls(matrix), np.random.default_rng(0).standard_normal(matrix.shape[0])
        for _ in range(LINALG.inverse_iterations):
            u = inverse._solve(u / np.linalg.norm(u))
        least = np.linalg.norm(inverse._transpose @ u) / np.linalg.norm(u)
        return inverse if least > LINALG.least_singular_value else None

    def dot(self, y: Array) -> Array:
        """The shortest ``x`` with ``Mx = y``."""
        y, x = self._scaling @ y, np.zeros((self._M.shape[1], *y.shape[1:]))
        for _ in range(1 + LINALG.refinements):
            x += self._transpose @ self._solve(y - self._M @ x)
        return x

    def tdot(self, v: Array) -> Array:
        """The ``u`` that minimises ``|M'u - v|``."""
        u = np.zeros((self._M.shape[0], *v.shape[1:]))
        for _ in range(1 + LINALG.refinements):
            u += self._solve(self._M @ (v - self._transpose @ u))
        return np.asarray(self._scaling @ u)

    def columns(self, at: Indices) -> list[Array]:
        """Each is computed alone, so that its rounding does not depend on which were cached."""
        if len(self._columns) > LINALG.cached_columns:
            self._columns = {j: self._columns[j] for j in at if j in self._columns}
        for j in set(at) - self._columns.keys():
            self._columns[j] = self.dot(np.eye(1, self._M.shape[0], j)[0])
        return [self._columns[j] for j in at]

    @cached_property
    def null_space(self) -> Array:
        """Orthonormal columns that span the solutions of ``Mx = 0``."""
        height, width = self._M.shape
        N = np.random.default_rng(0).standard_normal((width, width - height))
        for _ in range(2 * (width > height)):  # Orthogonalising magnifies the first one's errors.
            N = qr(N - self.dot(self.matrix @ N), mode="economic", check_finite=False)[0]
        return N
