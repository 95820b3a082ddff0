"""The matrices ``A`` and ``B`` of the constraint: their products, norms and sparsity patterns."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, eigsh

from sadmm._linalg.settings import LINALG
from sadmm._rows.blocks import Block, DenseBlock, SparseBlock
from sadmm._utils.cached import cached_property
from sadmm._utils.jit import at_least, scalar_kernel
from sadmm._utils.typing import Array, Matrix, Stored


class LinearMap:
    """A matrix ``A``, with compiled products."""

    positions: Array | None = None
    """The coordinate of each column, if some rows may be differences on an uneven grid."""
    has_entries = True
    """False if the map is known only by its products."""

    def __init__(self, matrix: Matrix, merged_from: "LinearMap | None" = None) -> None:
        """``matrix`` must be dense, or canonical CSR of float64.

        ``merged_from`` is a larger map, if this one was made by merging columns of it.
        """
        self._merged_from = merged_from
        self.sparse = matrix if sp.issparse(matrix) else sp.csr_array(matrix)
        self.shape: tuple[int, int] = self.sparse.shape
        least = max(LINALG.dense_share * self.shape[0] * self.shape[1], LINALG.least_dense_entries)
        is_dense = self.sparse.nnz > least
        self._block: Block = DenseBlock(self.sparse.toarray()) if is_dense else self.rows

    @cached_property
    def rows(self) -> SparseBlock:
        return SparseBlock.of(self.sparse)

    def dot(self, x: Array) -> Array:
        """``A @ x``"""
        return self._block.dot(x)

    def tdot(self, u: Array) -> Array:
        """``A.T @ u``"""
        return self._block.tdot(u)

    def add_gram(self, beta: Array, out: Array) -> None:
        """Add ``A.T @ diag(beta) @ A`` to the upper triangle of ``out``."""
        (self._block if self.has_entries else self.rows).add_gram(beta, out)

    @cached_property
    def squares(self) -> Block:
        """``A`` with each entry squared."""
        return replace(self.rows, data=self.sparse.data**2)

    @cached_property
    def magnitudes(self) -> Block:
        """``|A|``, the absolute values of the entries."""
        return replace(self.rows, data=np.abs(self.sparse.data))

    def slack(self, x: Array) -> Array:
        """For each entry of ``A @ x``, the magnitude against which its error is measured."""
        return self.terms(x, LINALG.least_term)

    def terms(self, x: Array, least: float = 0.0) -> Array:
        """``|A| @ (|x| + least * max |x|)``, the size of the terms in each entry of ``A @ x``."""
        _add_up_terms(*self.rows.arrays, x, least, out := np.empty(self.shape[0]))
        return out

    @cached_property
    def has_orthogonal_columns(self) -> bool:
        gram = self.sparse.T @ self.sparse
        off_diagonal = abs(gram - sp.diags_array(gram.diagonal()))
        return bool(off_diagonal.max() <= LINALG.orthogonal * gram.max())

    @cached_property
    def fills_in(self) -> bool:
        """Whether a Cholesky factor of ``A.T @ A`` would have far more entries than ``A``.

        A merged column may have many neighbours, which inflates the bandwidth. But merging makes no
        graph harder to factor, so the answer is no if it is no for the map before merging.
        """
        whole, pattern = self._merged_from, abs(self.sparse.T) @ abs(self.sparse)
        return fills_in(pattern) and (whole is None or whole.fills_in)

    @cached_property
    def bandwidth(self) -> int:
        """The largest distance from the diagonal of a nonzero entry of ``A.T @ A``."""
        return self.rows.bandwidth()

    @cached_property
    def squared_norm(self) -> float:
        """The spectral norm of ``A'A``: exact for few columns, and else at most 1% too large."""
        rows, width = self.shape
        if self.sparse.nnz == 0:
            return 0.0
        if width <= LINALG.exact_norm_width:
            gram = np.zeros((width, width))
            self.add_gram(np.ones(rows), gram)
            return float(eigvalsh(gram, lower=False)[-1])
        return largest_eigenvalue(self)

    @cached_property
    def tight_bound(self) -> float:
        """The ``kappa`` with ``AA' = kappa I``, or 0 if there is none. A random vector tells."""
        u = np.random.default_rng(0).standard_normal(self.shape[0])
        kappa = float((image := self.dot(self.tdot(u))) @ u / (u @ u or 1))
        error = np.linalg.norm(image - kappa * u)
        is_tight = error <= LINALG.tight * kappa * np.linalg.norm(u)
        return (round(kappa) if abs(kappa - 1) <= LINALG.orthogonal else kappa) * float(is_tight)


def largest_eigenvalue(A: LinearMap) -> float:
    """That of ``A'A``, from above, by Lanczos's method."""
    width = A.shape[1]
    normal = LinearOperator((width, width), lambda x: A.tdot(A.dot(x)), dtype=float)
    start = np.random.default_rng(0).standard_normal(width)
    tol, margin = LINALG.lanczos if A.has_entries else LINALG.lanczos_on_operators
    if not A.dot(start).any():
        return 0.0
    return margin * float(eigsh(normal, 1, v0=start, tol=tol, return_eigenvectors=False)[0])


@scalar_kernel
def _add_up_terms(
    starts: Stored, stops: Stored, indices: Stored, data: Array, x: Array, least: float, out: Array
) -> None:
    floor = 0.0
    for j in range(x.size if least else 0):
        floor = at_least(least * abs(x[j]), floor)
    for i in range(starts.size):
        total = 0.0
        for p in range(starts[i], stops[i]):
            total += abs(data[p]) * (abs(x[indices[p]]) + floor)
        out[i] = total


def no_rows(width: int) -> LinearMap:
    """The map of a problem without a constraint."""
    return LinearMap(sp.csr_array((0, width)))


def fills_in(pattern: Matrix) -> bool:
    """Whether a factor of a symmetric matrix with this pattern would have too many entries.

    The bandwidth in the reverse Cuthill-McKee order estimates the size of a separator of the graph,
    which becomes a dense block of the factor. An image passes the test, and a large volume fails.
    """
    pattern = sp.csr_array(pattern)
    place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    width = np.max(np.repeat(place, np.diff(pattern.indptr)) - place[pattern.indices], initial=0)
    return bool(int(width) ** 2 > max(LINALG.fill_ratio * len(place), LINALG.narrow_band**2))
