"""Solvers for ``(G + diag(metric)) dx = r``, the step of Douglas-Rachford in the quadratic.

One solver serves hundreds of steps, each of which is bound by the speed of memory. So large factors
are held in single precision. The errors are then relative to ``dx``, which the caller keeps small.
The solvers of ``linear_solvers.py`` could not be used here, since they are refined by conjugate
gradients, at several reads of ``X`` for each step.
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
from sadmm._utils.typing import Array, Indices, Mask, Solve


class Resolvents:
    """Makes the solvers for one ``G``, and keeps the last of them.

    ``is_free`` marks the columns without a penalty, on which a metric has other values.
    """

    def __init__(self, G: Quadratic, is_free: Mask) -> None:
        self.G, self._J, self._is_free = G, None, is_free
        self._unweighted: Array | None = None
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
            return _woodbury(M, self._J, self._kernel(self._J, 1 / M.shift))
        if isinstance(M, DenseQuadratic):
            return _in_single_precision(M.cholesky().storage)
        return factor(M, no_rows(M.diagonal().size), np.empty(0))

    def _kernel(self, J: Columns, weights: Array) -> Array:
        """``I + J diag(weights) J'``. Equal weights on the penalised columns share one product."""
        free, others = np.flatnonzero(self._is_free), np.flatnonzero(~self._is_free)
        if np.ptp(own := weights[others]) > DOUGLAS_RACHFORD.kernel_rtol * own[0]:
            kernel = _weighted_kernel(J, np.arange(weights.size), weights)
        else:
            if self._unweighted is None:
                self._unweighted = _weighted_kernel(J, others, np.ones(others.size))
            kernel = _weighted_kernel(J, free, weights[free]) + own[0] * self._unweighted
        kernel.flat[:: len(kernel) + 1] += 1
        return kernel


def _woodbury(M: LowRankQuadratic, J: Columns, kernel: Array) -> Solve:
    """``(T + J'J)^-1 = T^-1 - T^-1 J' (I + J T^-1 J')^-1 J T^-1``, for the diagonal ``T``."""
    inverse, every = 1 / M.shift, np.arange(M.shift.size)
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


def _weighted_kernel(J: Columns, at: Indices, weights: Array) -> Array:
    """``J[:, at] diag(weights) J[:, at]'``, in double precision."""
    width = J.starts.size - 1
    if J.indices.size:
        parts = J.data.astype(float), J.indices.astype(np.intp), J.starts.astype(np.intp)
        columns = sp.csc_array(parts, (J.height, width))[:, at]
        return np.asarray((columns * weights @ columns.T).toarray())
    table, kernel = J.data.reshape(width, -1), np.zeros((J.height, J.height))
    for start in range(0, weights.size, size := DOUGLAS_RACHFORD.kernel_columns):
        some = table[at[start : start + size]] * np.sqrt(weights[start : start + size, None])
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
