"""Problems with no smooth part, and the nuclear norm."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import LOSSES, minimum

import sadmm
from sadmm import penalties


def test_least_absolute_deviations(rng):
    X = rng.standard_normal((80, 5))
    y = X @ np.arange(5.0) + rng.standard_cauchy(80)
    result = sadmm.solve(sadmm.Problem(None, penalties.L1(1), X, c=y))
    assert result.converged
    assert result.objective == pytest.approx(minimum(cp.norm1(X @ cp.Variable(5) - y)), rel=2e-6)


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_robust_pca(rng, scale):
    M = rng.standard_normal((12, 2)) @ rng.standard_normal((2, 9))
    M += 5 * (rng.random(M.shape) < 0.1)
    g = penalties.Stack([penalties.Nuclear(1, M.shape), penalties.L1(0.3)], [M.size] * 2)
    A, c = sp.vstack([sp.eye_array(M.size)] * 2), np.append(np.zeros(M.size), scale * M)
    result, L = sadmm.solve(sadmm.Problem(None, g, A, c=c)), cp.Variable(M.shape)
    best = minimum(cp.normNuc(L) + 0.3 * cp.sum(cp.abs(L - M)))
    assert result.converged
    assert result.objective / scale == pytest.approx(best, rel=2e-6)


def test_constraints_that_contradict_each_other_are_not_called_solved():
    g = penalties.Box([1, -np.inf], [np.inf, 0])
    assert not sadmm.solve(sadmm.Problem(None, g, np.ones((2, 1))), max_iter=500).converged


def test_a_regression_with_coefficients_of_low_rank(rng):
    X = rng.standard_normal((100, 20))
    y = X @ np.outer(np.arange(5), [1, -1, 0, 2]).ravel() + rng.standard_normal(100)
    f, W = sadmm.LinearLoss(X, y, LOSSES["squared"]), cp.Variable((5, 4))
    result = sadmm.solve(sadmm.Problem(f, penalties.Nuclear(1, (5, 4))))
    best = minimum(cp.sum_squares(X @ cp.vec(W, order="C") - y) / 200 + cp.normNuc(W))
    assert result.converged
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert np.linalg.matrix_rank(result.y.reshape(5, 4), tol=1e-9) == 1


def test_the_prox_shrinks_singular_values(rng):
    V = rng.standard_normal((6, 4))
    shrunk = penalties.Nuclear(0.5, V.shape).prox(V.ravel(), 3.0).reshape(V.shape)
    before, after = (np.linalg.svd(own, compute_uv=False) for own in (V, shrunk))
    assert_allclose(after, np.maximum(before - 1.5, 0), atol=1e-12)


def test_a_shape_of_another_size_is_refused():
    with pytest.raises(ValueError, match="Correct its shape"):
        sadmm.Problem(None, penalties.Nuclear(1, (3, 4)), np.eye(10))
