"""Direct factorisations. The dense and the banded one share a layout."""

from collections.abc import Callable
from dataclasses import dataclass

import scipy.sparse as sp
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpotrf
from scipy.sparse.linalg import splu

from sadmm._linalg.quadratic import JITTERS, not_positive_definite
from sadmm._typing import Array, Matrix, Solve


@dataclass(slots=True)
class Cholesky:
    """The factor ``L`` of ``L L'``. Calling it solves with the product.

    In ``storage.ravel("F")``, entry ``(j + k, j)`` of ``L`` stands at ``j * stride + k``.
    """

    storage: Array
    stride: int

    def __call__(self, r: Array) -> Array:
        L, height = self.storage, len(self.storage)
        x: Array
        if self.stride > height:
            x = dtrsv(L, dtrsv(L, r, lower=1), lower=1, trans=1, overwrite_x=1)
        else:
            x = dpbtrs(L, r, lower=1)[0]
        return x


def dense_cholesky(assemble: Callable[[], Array]) -> Cholesky:
    """Factor the matrix whose upper triangle ``assemble`` returns, in that array's memory."""
    for jitter in JITTERS:
        system = assemble()
        if jitter:
            system.flat[:: len(system) + 1] *= 1 + jitter
        L, failed = dpotrf(system.T, lower=1, clean=0, overwrite_a=1)
        if not failed:
            return Cholesky(L, len(L) + 1)
    raise not_positive_definite()


def banded_cholesky(bands: Array) -> Cholesky:
    """Factor the matrix whose entry ``(j, j + k)`` is ``bands[j, k]``."""
    for jitter in JITTERS:
        bands[:, 0] *= 1 + jitter
        L, failed = dpbtrf(bands.T, lower=1)
        if not failed:
            return Cholesky(L, len(L))
    raise not_positive_definite()


@dataclass(slots=True)
class SparseLU:
    """A general sparse factor. It costs as much as some thirty solves."""

    solve: Solve

    def __call__(self, r: Array) -> Array:
        return self.solve(r)


def sparse_lu(matrix: Matrix) -> SparseLU:
    """SuperLU with a symmetric ordering and no pivoting: SciPy's nearest to a sparse Cholesky."""
    for jitter in JITTERS:
        shifted = sp.csc_array(
            matrix + sp.diags_array(jitter * matrix.diagonal()) if jitter else matrix
        )
        try:
            lu = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            continue
        return SparseLU(lu.solve)
    raise not_positive_definite()
