"""The working sets of a general matrix with independent rows, against CVXPY and dense algebra."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from oracles import cvxpy_optimum, data, estimator, objective
from routing import thresholds, took, without_working_sets

import sadmm
from sadmm._linalg.pseudoinverse import Pseudoinverse
from sadmm._solver.routes import Route

WIDTH = 60


def seasonal(width=WIDTH):
    """The change since the last step, less the same change a week before."""
    return sp.diags_array([1, -1, -1, 1.0], offsets=[0, 1, 7, 8], shape=(width - 8, width)).tocsr()


def matrices(rng):
    scales = sp.diags_array(10 ** rng.uniform(-2, 2, WIDTH - 8))
    return {
        "seasonal": seasonal(),
        "in mixed units": scales @ seasonal(),
        "with free columns": sp.hstack([seasonal(WIDTH - 4), sp.csr_array((WIDTH - 12, 4))]),
        "square and dense": np.eye(WIDTH) + 0.1 * rng.standard_normal((WIDTH, WIDTH)),
    }


@pytest.fixture(autouse=True)
def _as_if_wide():
    widths = "newton_width", "short_newton_width", "synthesis_width", "narrow", "cheap_width"
    with thresholds(**dict.fromkeys(widths, 10), largest_working_set=1):
        yield


@pytest.mark.parametrize("name", list(matrices(np.random.default_rng(0))))
def test_the_pseudoinverse_is_numpys(rng, name):
    D = sp.csr_array(matrices(rng)[name])
    inverse, expected = Pseudoinverse.if_practical(D), np.linalg.pinv(D.toarray())
    v, null = rng.standard_normal(WIDTH), inverse.null_space
    assert_allclose(inverse.columns(np.array([3, 0])), expected.T[[3, 0]], atol=1e-8)
    assert_allclose(inverse.tdot(v), v @ expected, rtol=1e-7)
    assert_allclose(null @ null.T, np.eye(WIDTH) - expected @ D, atol=1e-8)


@pytest.mark.parametrize("name", list(matrices(np.random.default_rng(0))))
@pytest.mark.parametrize(
    ("loss", "form", "l2"),
    [
        ("squared", np.asarray, 0),
        ("logistic", sp.csr_array, 0.01),
        ("poisson", np.asfortranarray, 0),
    ],
)
def test_a_fit_reaches_cvxpys_optimum(rng, name, loss, form, l2):
    (X, y), D = data(rng, loss, 80, WIDTH), matrices(rng)[name]
    model = estimator(loss, D, alpha=0.03, l2=l2).fit(form(X), y)
    best, result = cvxpy_optimum(X, y, loss, D, 0.03, l2=l2), model.result_
    assert result.converged
    assert took(result, Route.SYNTHESIS_SUPPORT)
    assert not took(result, Route.WHOLE_PROBLEM)
    assert objective(model, X, y, D) == pytest.approx(best, rel=2e-6)
    assert 0 < np.count_nonzero(result.y) < D.shape[0]
    assert_allclose(D @ model.coef_.ravel(), result.y, atol=1e-10)


@pytest.mark.parametrize("density", [1, 0.003])
def test_a_matrix_whose_factor_would_be_dense_is_not_factored(rng, density):
    D = sp.random_array((1500, 1600), density=density, random_state=rng) + sp.eye_array(1500, 1600)
    assert Pseudoinverse.if_practical(sp.csr_array(D)) is None


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_path_reaches_cvxpys_optima(rng, loss):
    X, y = data(rng, loss, 80, WIDTH)
    path = sadmm.regularization_path(estimator(loss, seasonal()), X, y, alphas=5, eps=0.01)
    assert not path.results[0].y.any()
    for alpha, result in zip(path.alphas, path.results, strict=True):
        assert took(result, Route.SYNTHESIS_SUPPORT)
        best = cvxpy_optimum(X, y, loss, seasonal(), alpha)
        assert result.objective == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize(
    ("loss", "settings", "form"),
    [
        ("multinomial", {}, np.asarray),
        ("logistic", {"equality": "sum_to_zero"}, np.asarray),
        ("logistic", {"adaptive": True}, np.float32),
        ("logistic", {}, lambda X: da.from_array(X, (40, -1))),
    ],
)
def test_other_models_have_the_optimum_of_the_whole_problem(rng, loss, settings, form):
    X, z = data(rng, "squared", 120, WIDTH)
    y = np.digitize(z, [-0.5, 0.5] if loss == "multinomial" else [0])
    model = sadmm.GeneralizedLassoClassifier(seasonal(), alpha=0.03, loss=loss, **settings)
    result = model.fit(form(X), y).result_
    with without_working_sets():
        best = model.fit(form(X), y).result_
    assert result.converged
    assert took(result, Route.SYNTHESIS_SUPPORT)
    assert result.objective == pytest.approx(best.objective, rel=1e-5)


def test_a_concave_penalty_ends_below_the_convex_fit(rng):
    X, y = data(rng, "squared", 80, WIDTH)
    start = estimator("squared", seasonal(), alpha=0.03).fit(X, y)
    result = estimator("squared", seasonal(), alpha=0.03, penalty="mcp").fit(X, y).result_
    assert result.converged
    assert took(result, Route.SYNTHESIS_SUPPORT)
    assert result.objective < start.result_.objective


@pytest.mark.parametrize("difference", [0, 1e-9])
def test_dependent_rows_are_left_to_the_whole_problem(rng, difference):
    (X, y), D = data(rng, "squared", 80, WIDTH), seasonal().toarray()
    D[-1] = D[0] + D[1] + difference * D[-1]
    result = estimator("squared", D, alpha=0.03).fit(X, y).result_
    assert not took(result, Route.SYNTHESIS_SUPPORT)
    assert result.objective == pytest.approx(cvxpy_optimum(X, y, "squared", D, 0.03), rel=2e-6)


def test_a_large_support_on_tall_data_hands_over_to_the_whole_problem(rng):
    X, y = data(rng, "squared", 300, WIDTH)
    with thresholds(largest_working_set=0.5):
        result = estimator("squared", seasonal(), alpha=1e-4).fit(X, y).result_
    assert took(result, Route.SYNTHESIS_SUPPORT)
    assert took(result, Route.WHOLE_PROBLEM)
    best = cvxpy_optimum(X, y, "squared", seasonal(), 1e-4)
    assert result.objective == pytest.approx(best, rel=2e-6)


def test_a_resumed_run_ends_where_an_unbroken_one_does(rng, tmp_path):
    f = sadmm.LinearLoss(*data(rng, "logistic", 80, WIDTH), sadmm.losses.Logistic())
    problem = sadmm.Problem(f, 0.03, seasonal())
    assert not sadmm.solve(problem, max_iter=2, checkpoint=tmp_path / "run").converged
    assert_array_equal(sadmm.solve(problem, checkpoint=tmp_path / "run").x, sadmm.solve(problem).x)
