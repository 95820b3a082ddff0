"""Cholesky factors, dense and banded, in one layout."""

from collections.abc import Callable
from typing import NamedTuple

from scipy.linalg.blas import dtbsv, dtrsv
from scipy.linalg.lapack import dpbtrf, dpotrf

from sadmm._linalg.quadratic import JITTERS, not_positive_definite
from sadmm._typing import Array


class Cholesky(NamedTuple):
    """The factor ``L`` of ``L L'``. Calling it solves with the product.

    In ``storage.T.ravel()``, entry ``(j + k, j)`` of ``L`` stands at ``j * stride + k``.
    """

    storage: Array
    stride: int

    def __call__(self, r: Array) -> Array:
        L, height = self.storage, len(self.storage)
        x: Array
        if self.stride > height:
            x = dtrsv(L, dtrsv(L, r, lower=1), lower=1, trans=1, overwrite_x=1)
        else:
            x = dtbsv(height - 1, L, dtbsv(height - 1, L, r, lower=1), lower=1, trans=1)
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
