"""Solvers for ``(G + diag(metric)) dx = r``, the step of Douglas-Rachford in the quadratic.

One solver serves hundreds of steps, each of which is bound by the speed of memory. So large factors
are held in single precision. The errors are then relative to ``dx``, which the caller keeps small.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import strsv

from sadmm._linalg.cholesky import dense_cholesky
from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.maps import no_rows
from sadmm._linalg.operator import LowRankQuadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._solver.linear_solvers import factor
from sadmm._solver.settings.subproblem import DOUGLAS_RACHFORD
from sadmm._solver.subproblem.block_descent.columns import Columns, add_columns, products
from sadmm._utils import simd
from sadmm._utils.typing import Array, Solve


class Resolvents:
    """Makes the solvers for one ``G``, and keeps the last of them."""

    def __init__(self, G: Quadratic) -> None:
        self.G, self._J = G, None
        if isinstance(G, LowRankQuadratic) and G.has_root:
            self._J = Columns.of_design(G.scaled_design())
        self._last: tuple[Array, Solve] | None = None

    def __call__(self, metric: Array) -> Solve:
        if self._last is None or not np.array_equal(self._last[0], metric):
            self._last = None  # Frees the old factor first.
            self._last = metric, self._built(self.G.shifted(metric))
        return self._last[1]

    def _built(self, M: Quadratic) -> Solve:
        if isinstance(M, LowRankQuadratic) and self._J:
            return _woodbury(M, self._J)
        if isinstance(M, DenseQuadratic):
            return _in_single_precision(M.cholesky().storage)
        return factor(M, no_rows(M.diagonal().size), np.empty(0))


def _woodbury(M: LowRankQuadratic, J: Columns) -> Solve:
    """``(T + J'J)^-1 = T^-1 - T^-1 J' (I + J T^-1 J')^-1 J T^-1``, for the diagonal ``T``."""
    inverse, every = 1 / M.shift, np.arange(M.shift.size)
    kernel = np.eye(J.height) + _weighted_kernel(J, inverse)
    solve, image, back = dense_cholesky(kernel.copy), simd.zeros(J.height), np.empty(every.size)

    def woodbury(r: Array) -> Array:
        M.design.count(1)
        dx, image[:] = inverse * r, 0
        add_columns(J, every, dx, image)
        image[:] = solve(image)
        products(J, every, image, back)
        dx -= np.multiply(back, inverse, out=back)
        return dx

    return woodbury


def _weighted_kernel(J: Columns, weights: Array) -> Array:
    """``J diag(weights) J'``, in double precision."""
    if J.indices.size:
        parts = J.data.astype(float), J.indices.astype(np.intp), J.starts.astype(np.intp)
        columns = sp.csc_array(parts, (J.height, weights.size))
        return np.asarray((columns * weights @ columns.T).toarray())
    table, kernel = J.data.reshape(weights.size, -1), np.zeros((J.height, J.height))
    for start in range(0, weights.size, size := DOUGLAS_RACHFORD.kernel_columns):
        some = table[start : start + size] * np.sqrt(weights[start : start + size, None])
        kernel += some.T @ some
    return kernel


def _in_single_precision(L: Array) -> Solve:
    """Solves with ``L L'``. Both sides are scaled, since single precision has a narrow range."""
    sizes = 1 / np.abs(L.diagonal())
    single = np.multiply(L, sizes[:, None], out=np.empty(L.shape, np.float32, "F"))

    def solve(r: Array) -> Array:
        norm = np.abs(r := r * sizes).max() or 1.0
        forward = strsv(single, (r / norm).astype(np.float32), lower=1, overwrite_x=1)
        return np.asarray(strsv(single, forward, lower=1, trans=1, overwrite_x=1) * (norm * sizes))

    return solve
