"""``G`` as a sparse matrix, solved by a banded or a general sparse factorisation."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpttrf, dpttrs
from scipy.sparse.linalg import splu

from sadmm._linalg.cholesky import banded_cholesky
from sadmm._linalg.maps import LinearMap
from sadmm._linalg.quadratic import JITTERS, Quadratic, not_positive_definite
from sadmm._rows.blocks import SparseBlock
from sadmm._typing import Array, Matrix, Solve

_WIDEST_BAND = 64


class SparseQuadratic(Quadratic):
    """A symmetric sparse matrix, with both triangles stored."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = sp.csr_array(matrix)
        self._rows = SparseBlock.of(self.matrix)

    def diagonal(self) -> Array:
        return np.asarray(self.matrix.diagonal())

    def dot(self, x: Array) -> Array:
        return self._rows.dot(x)

    def shifted(self, shift: Array, scale: float = 1.0) -> "SparseQuadratic":
        return SparseQuadratic(scale * self.matrix + sp.diags_array(shift))

    def extended(self, diagonal: Array) -> "SparseQuadratic":
        return SparseQuadratic(sp.block_diag([self.matrix, sp.diags_array(diagonal)]))

    def factor(self, A: LinearMap, beta: Array) -> Solve:
        width = max(self._bandwidth, A.bandwidth)
        if width > _WIDEST_BAND:
            return _general(self.matrix + A.sparse.T @ (sp.diags_array(beta) @ A.sparse))
        bands = self._bands(width)
        A.rows.add_banded_gram(beta, bands)
        return banded_cholesky(bands)

    def _invert(self) -> Solve:
        if self._bandwidth > _WIDEST_BAND:
            return _general(self.matrix)
        return banded_cholesky(self._bands(self._bandwidth))

    @cached_property
    def _bandwidth(self) -> int:
        rows = np.repeat(np.arange(self.matrix.shape[0]), np.diff(self.matrix.indptr))
        return int(np.max(self.matrix.indices - rows, initial=0))

    def _bands(self, width: int) -> Array:
        size = self.matrix.shape[0]
        bands = np.zeros((size, width + 1))
        for k in range(self._bandwidth + 1):
            bands[: size - k, k] = self.matrix.diagonal(k)
        return bands


def _general(matrix: Matrix) -> Solve:
    for jitter in JITTERS:
        shifted = sp.csc_array(matrix + sp.diags_array(jitter * matrix.diagonal()))
        try:
            lu = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            continue
        solve: Solve = lu.solve
        return solve
    raise not_positive_definite()
