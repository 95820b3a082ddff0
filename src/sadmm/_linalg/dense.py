"""``G`` as a dense matrix, solved by Cholesky factorisation."""

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import dsymv, dsyr

from sadmm._linalg.cholesky import dense_cholesky
from sadmm._linalg.maps import LinearMap
from sadmm._linalg.quadratic import Quadratic
from sadmm._linalg.sparse import SparseQuadratic
from sadmm._typing import Array, Solve


class DenseQuadratic(Quadratic):
    """Only the upper triangle is read. To Fortran, that is the lower one of the transpose."""

    def __init__(self, upper: Array) -> None:
        self.upper = np.ascontiguousarray(upper, dtype=np.float64)

    def diagonal(self) -> Array:
        return self.upper.diagonal().copy()

    def dot(self, x: Array) -> Array:
        product: Array = dsymv(1.0, self.upper.T, x, lower=1)
        return product

    def shifted(self, shift: Array, scale: float = 1.0) -> "DenseQuadratic":
        upper = scale * self.upper
        upper.flat[:: len(upper) + 1] += shift
        return DenseQuadratic(upper)

    def extended(self, diagonal: Array) -> Quadratic:
        if diagonal.size <= max(2 * len(self.upper), 500):
            return DenseQuadratic(block_diag(self.upper, np.diag(diagonal)))
        return SparseQuadratic(np.triu(self.upper) + np.triu(self.upper, 1).T).extended(diagonal)

    def factor(self, A: LinearMap, beta: Array) -> Solve:
        def assemble() -> Array:
            system = self.upper.copy()
            A.add_gram(beta, system)
            return system

        return dense_cholesky(assemble)

    def _invert(self) -> Solve:
        return dense_cholesky(self.upper.copy)

    def with_secant(self, step: Array, change: Array) -> "DenseQuadratic":
        """The BFGS update, with Powell's damping to keep the matrix positive definite."""
        image = self.dot(step)
        modelled, measured = step @ image, step @ change
        if not modelled > 1e-9 * (step**2 @ self.upper.diagonal()):  # Rounding would decide.
            return self
        if measured < 0.2 * modelled:
            share = 0.8 * modelled / (modelled - measured)
            change, measured = share * change + (1 - share) * image, 0.2 * modelled
        lower = dsyr(1 / measured, change, a=self.upper.T, lower=1)
        return DenseQuadratic(dsyr(-1 / modelled, image, a=lower, lower=1, overwrite_a=1).T)
