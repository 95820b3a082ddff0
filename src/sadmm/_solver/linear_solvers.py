"""Solvers for the linear system of ADMM's x-step, ``(G + A' diag(beta) A) dx = r``.

``plan.linear_solver`` chooses by the storage of ``G``. A solver that is not direct runs a few
steps of preconditioned conjugate gradients, and the next ADMM iteration corrects what it leaves.
"""

from functools import cache, partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve

from sadmm._linalg.cholesky import banded_cholesky, sparse_lu
from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.iterative import Multigrid, conjugate_gradients
from sadmm._linalg.maps import LinearMap, no_rows
from sadmm._linalg.operator import LowRankQuadratic, OperatorQuadratic
from sadmm._linalg.quadratic import Proximal, Quadratic
from sadmm._linalg.secants import SecantQuadratic
from sadmm._linalg.sparse import SparseQuadratic
from sadmm._rows.threads import ordered_sum
from sadmm._solver import plan
from sadmm._solver.analysis.rows import rows_of
from sadmm._solver.routes import Route, take
from sadmm._solver.settings.linear import LINEAR
from sadmm._solver.settings.routing import SUBPROBLEM
from sadmm._utils.deadline import check_deadline
from sadmm._utils.numbers import SHIFT
from sadmm._utils.typing import Array, Solve


def factor(G: Proximal, A: LinearMap, beta: Array) -> Solve:
    """Prepare to solve with ``G + A' diag(beta) A``."""
    if not isinstance(G, Quadratic):
        return G.factor(A, beta)
    route = plan.linear_solver(G, A, beta)
    if not A.has_entries:
        diagonal = G.diagonal() + beta.mean() * A.squared_norm
        product = partial(_system_product, G, A, beta)
        return conjugate_gradients(product, lambda r: r / diagonal, *LINEAR.operator_cg)
    if isinstance(G, DenseQuadratic):
        return G.cholesky(A, beta)
    if isinstance(G, LowRankQuadratic):
        preconditioner, is_exact = _woodbury(G, A, beta)
        limits = LINEAR.woodbury_cg if is_exact else LINEAR.inexact_woodbury_cg
    elif isinstance(G, SecantQuadratic):
        solve, is_exact = _sparse_inverse(G.base, A, beta)
        preconditioner = _with_rows(solve, G.rows, G.weights)
        if is_exact:
            return preconditioner
        limits = LINEAR.sparse_cg
    elif not isinstance(G, SparseQuadratic):
        preconditioner, _ = _sparse_inverse(SparseQuadratic.of_diagonal(G.diagonal()), A, beta)
        limits = LINEAR.matrix_free_cg
    elif route is Route.JACOBI:
        diagonal = G.diagonal() + A.squares.tdot(beta)
        preconditioner, limits = (lambda r: r / diagonal), LINEAR.sparse_cg
    else:
        (preconditioner, is_exact), limits = _sparse_inverse(G, A, beta), LINEAR.sparse_cg
        if is_exact:
            return preconditioner
    return conjugate_gradients(partial(_system_product, G, A, beta), preconditioner, *limits)


def _system_product(G: Quadratic, A: LinearMap, beta: Array, x: Array) -> Array:
    check_deadline()
    return G.dot(x) + A.tdot(beta * A.dot(x))


def dual_energy(G: Quadratic, r: Array, x: Array | None = None) -> float:
    """``r' G^-1 r / 2``, which is how far a quadratic with gradient ``r`` at ``x`` can still fall.

    A ``G`` that is known by its products may be singular, and gives a bound instead.
    """
    if isinstance(G, OperatorQuadratic):
        return G.decrease_bound(r, x)
    if G.inverse is None and isinstance(G, DenseQuadratic):
        G.inverse = G.cholesky()
    G.inverse = G.inverse or factor(G, no_rows(r.size), np.empty(0))
    return float(r @ G.inverse(r)) / 2


def _sparse_inverse(G: SparseQuadratic, A: LinearMap, beta: Array) -> tuple[Solve, bool]:
    """An approximate inverse, for vectors or matrices, and whether it is the inverse itself.

    Dense rows of ``A`` are set aside by the Woodbury identity, and the dense row and column of an
    intercept by a Schur complement. What remains is factored, or solved by a multigrid cycle.
    """
    if (dense := rows_of(A).dense_rows).size:
        solve, _ = _sparse_inverse(G, rows_of(A).without_dense_rows, beta)
        return _with_rows(solve, A.sparse[dense].toarray(), beta[dense]), False
    if G.last_row_length > SUBPROBLEM.widest_band and not A.squares.tdot(beta)[-1]:
        inner, column, corner = G.bordered
        solve, is_exact = _sparse_inverse(inner, A, beta)
        # The pivot is taken as a quadratic form, since the usual difference cancels at large beta.
        response = np.append(solve(column)[:-1], -1)
        pivot = float(response @ G.dot(response) + beta @ A.dot(response) ** 2)
        return _with_border(solve, response / np.sqrt(max(pivot, SHIFT * corner))), is_exact
    system = cache(lambda: G.matrix + A.sparse.T @ (sp.diags_array(beta) @ A.sparse))
    route = plan.sparse_solver(G, A, system)
    if route is Route.BANDED_CHOLESKY:
        bands = np.zeros((A.shape[1], max(G.bandwidth, A.bandwidth) + 1))
        for k in range(G.bandwidth + 1):
            bands[: len(bands) - k, k] = G.matrix.diagonal(k)
        A.rows.add_banded_gram(beta, bands)
        return banded_cholesky(bands), True
    if route is Route.MULTIGRID:
        try:
            return Multigrid(system()), False
        except np.linalg.LinAlgError:
            take(Route.LU_AFTER_MULTIGRID, "The coarsest level came out singular.")
    return sparse_lu(system()), True


def _with_border(solve: Solve, response: Array) -> Solve:
    """Eliminate the last unknown, which ``solve`` treats as uncoupled from the others."""

    def bordered(r: Array) -> Array:
        x = solve(r)
        x[-1] = 0
        return np.asarray(x + np.multiply.outer(response, response @ r))

    return bordered


def _with_rows(solve: Solve, rows: Array, beta: Array) -> Solve:
    """Add ``rows' diag(beta) rows`` to the matrix that ``solve`` inverts."""
    responses = solve(np.ascontiguousarray(rows.T))
    capacitance = lu_factor(np.diag(1 / beta) + rows @ responses, check_finite=False)
    return lambda r: (
        solve(r) - responses @ lu_solve(capacitance, responses.T @ r, check_finite=False)
    )


def _woodbury(G: LowRankQuadratic, A: LinearMap, beta: Array) -> tuple[Solve, bool]:
    """Invert ``S + s J'J`` as ``S^-1 - S^-1 J' (I / s + J S^-1 J')^-1 J S^-1``.

    ``S`` is the sparse part of the system. It may be singular without ``J``, so it gets a small
    shift, which conjugate gradients take out again. Also returns whether ``S`` is solved exactly.
    """
    diagonal = SparseQuadratic.of_diagonal(G.shift + LINEAR.woodbury_shift * G.diagonal())
    solve, is_exact = _sparse_inverse(diagonal, A, beta)
    J, (rank, width), chunk = G.design, G.design.shape, LINEAR.woodbury_chunk

    def responses(at: slice) -> tuple[list[Array]]:
        rows = np.pad(J.columns_of_transpose(at), [(0, G.shift.size - width), (0, 0)])
        return ([J.dot(solve(rows)[:width])],)

    (columns,) = ordered_sum(responses, [slice(i, i + chunk) for i in range(0, rank, chunk)])
    capacitance = lu_factor(np.eye(rank) / G.scale + np.hstack(columns), check_finite=False)

    def woodbury(r: Array) -> Array:
        u = lu_solve(capacitance, J.dot(solve(r)[:width]), check_finite=False)
        return solve(r - G.padded(J.tdot(u)))

    return woodbury, is_exact
