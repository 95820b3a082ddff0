"""Losses and the linear finite sum, against their definitions and finite differences."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import LOSSES, NUMPY_LOSSES, data, dense
from scipy.stats import nbinom
from sklearn.metrics import mean_tweedie_deviance

import sadmm
from sadmm import losses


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
        floor = 0.1 * np.abs(loss.derivative(z, y))
        assert_allclose(loss.curvature(z, y), np.maximum(second, floor), 1e-6)


@pytest.mark.parametrize("name", ["logistic", "sigmoid"])
def test_huge_margins_do_not_overflow(name):
    loss, z, y = LOSSES[name], np.array([-1e4, 1e4]), np.ones(2)
    assert_allclose(loss.value(z, y), NUMPY_LOSSES[name](z, y))
    assert np.isfinite([loss.derivative(z, y), loss.curvature(z, y)]).all()


@pytest.mark.parametrize("method", ["value", "derivative", "curvature"])
@pytest.mark.parametrize("name", ["logistic", "sigmoid"])
def test_the_kernels_give_the_formulas_to_rounding(rng, name, method):
    loss, edges = LOSSES[name], [0, 1e-300, 1e300, np.inf, -np.inf, np.nan]
    z = np.concatenate([np.linspace(-760, 760, 20_001), rng.standard_normal(5000), edges])
    y = rng.choice([-1.0, 1.0], 2 * z.size)[::2]
    assert getattr(type(loss), f"_fast_{method}") is not getattr(losses.Loss, f"_fast_{method}")
    found, expected = (getattr(loss, name)(z, y) for name in (f"_fast_{method}", method))
    assert_allclose(found, expected, rtol=2e-15, atol=np.finfo(float).tiny)


def test_a_subclass_keeps_its_own_curvature(rng):
    class Bounded(losses.Logistic):
        def curvature(self, z, y):
            return np.full(z.shape, 0.25)

    X, y = data(rng, "logistic")
    f = sadmm.LinearLoss(X, y, Bounded())
    assert_allclose(f.curvature(np.ones(8), np.arange(60)), X.T @ X / 240)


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


POSITIVE = [
    losses.Gamma(), losses.Tweedie(1), losses.Tweedie(1.3), losses.Tweedie(3),
    losses.NegativeBinomial(0.7),
]  # fmt: skip


@pytest.mark.parametrize("loss", POSITIVE, ids=repr)
def test_a_loss_with_a_log_link_is_half_the_deviance(rng, loss):
    y, z, h = rng.integers(1, 9, 50).astype(float), rng.standard_normal(50), 1e-5
    if isinstance(loss, losses.Tweedie):
        half = mean_tweedie_deviance(y, np.exp(z), power=loss.power) / 2
    else:
        fitted, best = (nbinom.logpmf(y, 0.7, 0.7 / (0.7 + mean)) for mean in (np.exp(z), y))
        half = np.mean(best - fitted)
    assert loss.value(z, y).mean() - loss._saturated(y).mean() == pytest.approx(half)
    rise = (loss.value(z + h, y) - loss.value(z - h, y)) / (2 * h)
    assert_allclose(loss.derivative(z, y), rise, atol=1e-7)
    if loss.convex:
        second = (loss.derivative(z + h, y) - loss.derivative(z - h, y)) / (2 * h)
        assert_allclose(loss.curvature(z, y), second, 1e-6)


@pytest.mark.parametrize("loss", [loss for loss in POSITIVE if loss.convex], ids=repr)
def test_the_affine_minorant_lies_below_the_loss(rng, loss):
    y = rng.integers(isinstance(loss, losses.Gamma), 5, 200).astype(float)
    z, wanted = rng.standard_normal((2, 200))
    change, gap = loss._fenchel_young(z, y, wanted * 10 ** rng.uniform(-3, 1, 200))
    for step in np.linspace(-12, 12, 97):
        minorant = loss.value(z, y) - gap + (loss.derivative(z, y) + change) * step
        assert (minorant <= loss.value(z + step, y) + 1e-10).all()


@pytest.mark.parametrize(
    ("loss", "value"),
    [("poisson", -1), ("gamma", 0), (losses.Tweedie(1.5), -2), (losses.NegativeBinomial(2), -1)],
)
def test_a_target_out_of_range_names_its_row(rng, loss, value):
    y = np.where(np.arange(40) == 31, value, 1.0)
    with pytest.raises(ValueError, match=f"value {value} in row 31"):
        sadmm.GeneralizedLassoCV(loss=loss).fit(rng.random((40, 3)), y)


@pytest.mark.parametrize("name", [*LOSSES, "multinomial"])
def test_a_subclass_is_evaluated_by_its_own_formulas(rng, name):
    class Doubling:
        def value(self, z, y):
            return 2 * super().value(z, y)

        def derivative(self, z, y):
            return 2 * super().derivative(z, y)

    if name in LOSSES:
        loss, y = LOSSES[name], data(rng, name)[1]
    else:
        loss, y = losses.Multinomial(), np.arange(6.0) % 3
    z = rng.standard_normal(y.shape if name in LOSSES else (6, 3))
    doubled = type("Doubled", (Doubling, type(loss)), {})(**vars(loss))
    value, slope = doubled.value_and_derivative(z, y)
    assert_allclose(value, 2 * loss.value(z, y))
    assert_allclose(slope, 2 * loss.derivative(z, y))


@pytest.mark.parametrize(
    ("loss", "shape"), [(losses.Multinomial(), (6, 3)), (losses.Tweedie(1.5), (6,))]
)
def test_a_subclass_may_change_only_the_formula_for_both(rng, loss, shape):
    class Doubled(type(loss)):
        def value_and_derivative(self, z, y):
            return tuple(2 * part for part in super().value_and_derivative(z, y))

    z, y = rng.standard_normal(shape), np.arange(6.0) % 3
    assert_allclose(Doubled(**vars(loss)).value(z, y), 2 * loss.value(z, y))
