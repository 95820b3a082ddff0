"""Losses and the linear finite sum, against their definitions and finite differences."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import LOSSES, NUMPY_LOSSES, data, dense

import sadmm


def slope(function, x, h=1e-6):
    return np.array([(function(x + e) - function(x - e)) / (2 * h) for e in h * np.eye(x.size)])


@pytest.mark.parametrize("name", LOSSES)
def test_loss_matches_its_definition(rng, name):
    loss, exact, y = LOSSES[name], NUMPY_LOSSES[name], data(rng, name)[1]
    z, h = 3 * rng.standard_normal(y.size), 1e-4
    assert_allclose(loss.value(z, y), exact(z, y))
    assert_allclose(loss.derivative(z, y), (exact(z + h, y) - exact(z - h, y)) / (2 * h), 1e-6)
    assert_allclose(loss.value_and_derivative(z, y), (loss.value(z, y), loss.derivative(z, y)))
    second = (loss.derivative(z + h, y) - loss.derivative(z - h, y)) / (2 * h)
    if loss.convex:
        assert_allclose(loss.curvature(z, y), second, 1e-6)
    else:
        assert (loss.curvature(z, y) >= np.abs(second) * (1 - 1e-6)).all()


@pytest.mark.parametrize("name", ["logistic", "sigmoid"])
def test_huge_margins_do_not_overflow(name):
    loss, z, y = LOSSES[name], np.array([-1e4, 1e4]), np.ones(2)
    assert_allclose(loss.value(z, y), NUMPY_LOSSES[name](z, y))
    assert np.isfinite([loss.derivative(z, y), loss.curvature(z, y)]).all()


@pytest.mark.parametrize("name", ["squared", "logistic", "poisson"])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("intercept", [False, True])
def test_linear_loss_derivatives(rng, name, form, intercept):
    X, y = data(rng, name, d=5)
    weights, rows = rng.random(len(y)), rng.integers(len(y), size=20)
    f = sadmm.LinearLoss(form(X), y, LOSSES[name], 0.3, intercept=intercept, sample_weight=weights)
    x, other = rng.standard_normal((2, 5 + intercept)) / 3
    each = NUMPY_LOSSES[name](X @ x[:5] + x[5:].sum(), y)
    assert f.value(x) == pytest.approx(np.average(each, weights=weights) + 0.15 * x[:5] @ x[:5])
    assert_allclose(f.gradient(x, rows), slope(lambda u: f.value(u, rows), x), atol=1e-8)
    assert_allclose(f.curvature(x, rows), slope(lambda u: f.gradient(u, rows), x), atol=1e-8)
    change = f.gradient(x, rows) - f.gradient(other, rows)
    assert_allclose(f.gradient_difference(x, other, rows), change)


@pytest.mark.parametrize("intercept", [False, True])
def test_curvature_stays_sparse_where_it_can(rng, intercept):
    X = sp.eye_array(300, format="csr") + sp.eye_array(300, k=1)
    f = sadmm.LinearLoss(X, rng.poisson(1, 300), LOSSES["poisson"], 0.1, intercept=intercept)
    x = rng.standard_normal(300 + intercept)
    assert sp.issparse(f.curvature(x))
    assert_allclose(dense(f.curvature(x)), slope(f.gradient, x), atol=1e-8)
