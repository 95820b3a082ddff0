"""The active-set method against CVXPY, and its Cholesky updates against NumPy."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import differences, minimum

from sadmm import penalties
from sadmm._linalg.matrix_free import as_map
from sadmm._solver.analysis.forms import PenaltyForm
from sadmm._solver.analysis.penalty_table import PenaltyTable
from sadmm._solver.subproblem.active_set import cholesky_updates
from sadmm._solver.subproblem.active_set.hessian import StoredHessian
from sadmm._solver.subproblem.active_set.solver import ActiveSet, ActiveSetForm
from sadmm._solver.subproblem.batch import Points, Subproblems
from sadmm.structures import Graph, Grid

WIDTH = 12
PAIRS = [(i, j) for i in range(WIDTH) for j in range(i) if (i * j) % 3 == 0]
MATRICES = {
    "lasso": np.eye(WIDTH),
    "chain": differences(WIDTH),
    "chain and lasso": np.vstack([differences(WIDTH), 0.3 * np.eye(WIDTH)]),
    "grid": Grid((3, 4)).matrix(WIDTH).toarray(),
    "signed graph": Graph(PAIRS, signs=np.resize([1, 1, -1], len(PAIRS))).matrix(WIDTH).toarray(),
    "trend": differences(WIDTH, 3),
}


def solved(H, v, A, each):
    """The minimisers of ``v'x + x'Hx / 2 + g(Ax)``, each of which starts from the last."""
    table, count, A = PenaltyTable.of(each, len(A)), len(each), as_map("A", sp.csr_array(A))
    solver = ActiveSet(ActiveSetForm(PenaltyForm(A, table)), StoredHessian.dense(H.copy()))
    starts = Points(np.zeros((count, WIDTH)), *np.zeros((2, count, A.shape[0])))
    accuracies = np.full(count, 1e-9)
    return solver(Subproblems(table, starts, np.tile(v, (count, 1)), np.ones(count), accuracies))


def least_squares(rng, rows):
    X = rng.standard_normal((rows, WIDTH)).cumsum(axis=1) / np.sqrt(rows)
    return X, X @ np.repeat([1, -1, 0], 4) + 0.3 * rng.standard_normal(rows)


@pytest.mark.parametrize("rows", [6, 40])
@pytest.mark.parametrize("name", MATRICES)
def test_a_sequence_of_strengths_meets_the_kkt_conditions_exactly(rng, name, rows):
    A, (X, y), strengths = MATRICES[name], least_squares(rng, rows), [1e4, 1, 0.1, 0.003, 0.5]
    (xs, zs, us), slopes = solved(X.T @ X, -X.T @ y, A, [penalties.L1(s) for s in strengths])
    for x, z, u, slope, strength in zip(xs, zs, us, slopes, strengths, strict=True):
        assert_allclose(slope, X.T @ (X @ x - y), atol=1e-9)
        assert_allclose(slope + A.T @ u, 0, atol=1e-9)
        assert_allclose(z, A @ x, atol=1e-10)
        assert_allclose(u[z != 0], strength * np.sign(z[z != 0]))
        assert np.abs(u).max() <= strength * (1 + 1e-9)
    assert not zs[0].any()


@pytest.mark.parametrize("seed", range(5))
def test_bounds_monotonicity_and_squares_agree_with_cvxpy(seed):
    (X, y), D = least_squares(np.random.default_rng(seed), 30), differences(WIDTH)
    parts = (
        penalties.L1(0.05), penalties.SquaredL2(0.2), penalties.Box(-np.inf, 0),
        penalties.Box(-0.5, 0.7),
    )  # fmt: skip
    blocks = np.eye(WIDTH), differences(WIDTH, 2), D[:7], np.eye(WIDTH)
    g = penalties._stack.Stack._of(parts, [len(block) for block in blocks])
    x, w = solved(X.T @ X, -X.T @ y, np.vstack(blocks), [g])[0].x[0], cp.Variable(WIDTH)
    objective = cp.sum_squares(X @ w - y) / 2 + 0.05 * cp.norm1(w)
    objective += 0.1 * cp.sum_squares(cp.diff(w, 2))
    best = minimum(objective, [D[:7] @ w <= 0, w >= -0.5, w <= 0.7])
    w.value = x
    assert objective.value == pytest.approx(best, rel=1e-8)
    assert (D[:7] @ x <= 0).all()
    assert -0.5 <= x.min() <= x.max() <= 0.7


@pytest.mark.parametrize("new", [1, 3, 20])
def test_a_cholesky_factor_follows_its_columns(rng, new):
    size = 10 + new
    G = np.cov(rng.standard_normal((size, 60)))
    R, sizes, work = np.triu(G), np.sqrt(G.diagonal()), np.empty(size)
    cholesky_updates.extend(R, 0, 10, sizes, work)
    cholesky_updates.extend(R, 10, size, sizes, work)
    assert_allclose(np.triu(R), np.linalg.cholesky(G).T, atol=1e-12)
    cholesky_updates.delete(R, size, 4, work)
    kept, b = np.delete(np.arange(size), 4), rng.standard_normal(size - 1)
    cholesky_updates.solve(R, size - 1, x := b.copy())
    assert_allclose(G[np.ix_(kept, kept)] @ x, b, atol=1e-10)
