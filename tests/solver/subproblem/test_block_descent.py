"""Block coordinate descent against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import minimum

from sadmm import penalties
from sadmm._linalg.matrix_free import as_map
from sadmm._rows.design import Design
from sadmm._rows.sources import as_rows
from sadmm._solver.analysis.forms import PenaltyForm
from sadmm._solver.analysis.penalty_table import PenaltyTable
from sadmm._solver.subproblem.batch import Points, Subproblems
from sadmm._solver.subproblem.block_descent.columns import Columns
from sadmm._solver.subproblem.block_descent.solver import BlockDescent, BlockDescentForm
from sadmm.penalties._prox_only import as_penalty
from sadmm.penalties._stack import Stack

#: The last two of 17 columns are free.
GROUPS, PICKS = np.repeat(np.arange(4), [6, 1, 5, 3]), np.eye(15, 17)


def norms(w):
    return sum(cp.norm2(w[np.flatnonzero(k == GROUPS)]) for k in range(4))


#: The terms on the penalised columns; and their sum and constraints in CVXPY.
PENALTIES = {
    "lasso": ([penalties.L1(0.1)], lambda w: (0.1 * cp.norm1(w), [])),
    "groups": ([penalties.GroupL2(0.3, groups=GROUPS)], lambda w: (0.3 * norms(w), [])),
    "sparse groups": (
        [penalties.GroupL2(0.2, groups=GROUPS), penalties.L1(0.05)],
        lambda w: (0.2 * norms(w) + 0.05 * cp.norm1(w), []),
    ),
    "positive groups with a ridge": (
        [penalties.GroupL2(0.2, groups=GROUPS), penalties.SquaredL2(0.4), penalties.Box(0, np.inf)],
        lambda w: (0.2 * norms(w) + 0.2 * cp.sum_squares(w), [w >= 0]),
    ),
}


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("rows", [10, 60])
@pytest.mark.parametrize("name", PENALTIES)
def test_the_minimum_is_cvxpys(rng, name, rows, is_sparse):
    J = rng.standard_normal((rows, 17)).cumsum(axis=1) * (rng.random((rows, 17)) < 0.7) / 8
    J = J.astype(np.float32).astype(float)  # The solver keeps single precision.
    y, (terms, in_cvxpy) = J[:, :6].sum(axis=1) + rng.standard_normal(rows), PENALTIES[name]
    A = as_map("A", sp.csr_array(np.vstack([PICKS] * len(terms))))
    table = PenaltyTable.of([Stack._of([*map(as_penalty, terms)], [15] * len(terms))], A.shape[0])
    X = as_rows(sp.csr_array(J) if is_sparse else J)
    columns = Columns.of_design(Design(X, np.ones(rows), False, lambda _: None))
    solver = BlockDescent(BlockDescentForm(PenaltyForm(A, table), np.zeros(17)), columns)
    starts = Points(np.zeros((1, 17)), *np.zeros((2, 1, A.shape[0])))
    batch = Subproblems(table, starts, -y[None] @ J, np.ones(1), np.array([1e-9]))
    ((x,), _, (u,)), (slope,) = solver(batch)
    w = cp.Variable(17)
    penalty, rules = in_cvxpy(w[:15])
    best = minimum(objective := cp.sum_squares(J @ w - y) / 2 + penalty, rules)
    w.value = x
    assert objective.value == pytest.approx(best, rel=1e-8)
    assert_allclose(slope, J.T @ (J @ x - y), atol=1e-7)
    assert_allclose(slope + A.tdot(u), 0, atol=1e-6)
