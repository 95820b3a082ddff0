"""Paths and cross-validation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import cvxpy_optimum, data, differences, estimator
from routing import took
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, TimeSeriesSplit

import sadmm
from sadmm import GeneralizedLassoClassifierCV, GeneralizedLassoCV, regularization_path
from sadmm._solver.routes import Route
from sadmm.structures import Graph, Grid, Groups, LearnedGraph, Trend

EVERY_PAIR = Graph([(i, j) for i in range(12) for j in range(i)])


@pytest.mark.parametrize("settings", [{}, {"l1": 0.01}, {"positive": True}, {"penalty": "l0"}])
@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
@pytest.mark.parametrize(
    "structure",
    [
        Trend(1),
        Trend(2),
        Grid((3, 4)),
        Grid((3, 4), isotropic=True),
        EVERY_PAIR,
        Groups([range(7), range(5, 12)]),
    ],
    ids=repr,
)
def test_the_grid_starts_where_everything_is_fused(rng, structure, loss, settings):
    X, y = data(rng, loss, 150, 12)
    path = regularization_path(estimator(loss, structure, **settings), X, y, alphas=2, eps=0.75)
    first, second = (np.abs(structure.matrix(12) @ w.ravel()).max() for w in path.coefs)
    assert first < 1e-9
    # Under L0 a warm start can stay at the fused local minimum longer than a cold one.
    assert second > 1e-9 or "penalty" in settings


@pytest.mark.parametrize("n", [40, 3000])
@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
def test_a_path_gives_the_cold_fits_answers(rng, loss, n):
    X, y = data(rng, loss, n, 12)
    model = estimator(loss, Grid((3, 4)), l1=1e-3)
    path = regularization_path(model, X, y)
    assert len(path.alphas) == 30
    for alpha, w, result in zip(path.alphas, path.coefs, path.results, strict=True):
        model.set_params(alpha=alpha, tol=1e-10).fit(X, y)
        assert result.objective == pytest.approx(model.result_.objective, rel=1e-6)
        assert_allclose(w, model.coef_, atol=0.01, strict=True)


def test_a_path_with_a_users_penalty(rng):
    class Absolute:
        def value(self, y):
            return np.abs(y).sum()

        def prox(self, v, step):
            return v - np.clip(v, -step, step)

    (X, y), alphas = data(rng), [0.3, 0.03, 0.003]
    path = regularization_path(estimator("squared", penalty=Absolute()), X, y, alphas=alphas)
    best = [cvxpy_optimum(X, y, "squared", differences(8), alpha) for alpha in alphas]
    assert_allclose([result.objective for result in path.results], best, rtol=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_the_sigmoid_leaves_the_constant_model(seed):
    """Fused, it can do no better than an endless intercept, where it has no slope."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((120, 12))
    y = X @ np.repeat([1, 0, -1], 4) + rng.logistic(size=120) > 0
    model = GeneralizedLassoClassifierCV(loss="sigmoid", alphas=5, eps=0.03, cv=3).fit(X, y)
    assert model.score(X, y) > 0.8
    first, second = regularization_path(estimator("sigmoid"), X, y, alphas=5, eps=0.03).coefs[:2]
    assert np.ptp(first) == 0 < np.ptp(second)


def test_tukeys_loss_leaves_a_fused_model_to_which_most_rows_are_outliers(rng):
    X, truth = rng.standard_normal((150, 12)), np.repeat([20.0, 0, -20], 4)
    y = X @ truth + 0.3 * rng.standard_normal(150) + 100 * (np.arange(150) % 10 == 0)
    assert_allclose(GeneralizedLassoCV(loss="tukey", alphas=6).fit(X, y).coef_, truth, atol=0.2)


@pytest.mark.parametrize("n", [30, 2000])
def test_poisson_counts_with_many_zeros_do_not_overflow(rng, n):
    X = 3 * rng.standard_normal((n, 20))
    y = rng.poisson(np.exp(np.minimum(X[:, :5].sum(axis=1) / 2 - 5, 8))) + (np.arange(n) < 3)
    assert np.mean(y == 0) > 0.7
    path = regularization_path(sadmm.GeneralizedLasso(loss="poisson"), X, y, eps=1e-5)
    assert all(result.converged for result in path.results)
    assert np.isfinite(
        GeneralizedLassoCV(loss="poisson", cv=3).fit(X, y + (np.arange(n) % 10 == 0)).cv_scores_
    ).all()


@pytest.mark.parametrize("kind", [GeneralizedLassoCV, GeneralizedLassoClassifierCV])
@pytest.mark.parametrize(
    "settings", [{"structure": np.eye(8)}, {"l1": 100}, {"structure": Graph([])}]
)
def test_a_strongest_model_that_is_all_zero(rng, kind, settings):
    model = kind(**settings).fit(rng.standard_normal((50, 8)), rng.integers(2, size=50))
    assert np.isfinite(model.cv_scores_).all()
    assert model.alpha_ in model.alphas_
    assert model.alphas_.min() > 0


@pytest.mark.parametrize(
    ("loss", "scoring"), [("squared", "r2"), ("logistic", "roc_auc"), ("logistic", "neg_log_loss")]
)
@pytest.mark.parametrize("cv", [3, TimeSeriesSplit(3), GroupKFold(3)])
def test_scores_equal_those_of_a_grid_search(rng, cv, loss, scoring):
    (X, y), alphas = data(rng, loss, 120), [0.1, 0.02, 0.001]
    groups = {"groups": np.arange(120) % 6} if isinstance(cv, GroupKFold) else {}
    kind = GeneralizedLassoCV if loss == "squared" else GeneralizedLassoClassifierCV
    ours = kind(alphas=alphas, cv=cv, scoring=scoring, tol=1e-10).fit(X, y, **groups)
    theirs = GridSearchCV(estimator(loss, tol=1e-10), {"alpha": alphas}, cv=cv, scoring=scoring)
    theirs.fit(X, y, **groups)
    assert_allclose(ours.cv_scores_.mean(axis=1), theirs.cv_results_["mean_test_score"], atol=1e-5)
    assert ours.alpha_ == theirs.best_params_["alpha"]
    assert_allclose(ours.coef_, theirs.best_estimator_.coef_, atol=1e-5)


def test_the_default_score_is_minus_the_loss(rng):
    X, y = data(rng, n=150)
    y = np.digitize(y, [-0.5, 0.5])
    own, named = (
        GeneralizedLassoClassifierCV(alphas=4, scoring=s).fit(X, y) for s in (None, "neg_log_loss")
    )
    assert_allclose(own.cv_scores_, named.cv_scores_)


def test_the_one_standard_error_rule(rng):
    X, y = data(rng, n=100, d=20)
    best, wary = (GeneralizedLassoCV(rule=rule).fit(X, y) for rule in ("best", "one_se"))
    mean, top = best.cv_scores_.mean(axis=1), best.cv_scores_[best.alphas_ == best.alpha_]
    assert wary.alpha_ == best.alphas_[mean >= top.mean() - top.std(ddof=1) / np.sqrt(5)].max()
    assert wary.alpha_ > best.alpha_


@pytest.mark.slow
def test_folds_in_parallel_give_the_same_scores_and_a_progress_bar(rng, capsys):
    X, y = data(rng)
    one, two = (GeneralizedLassoCV(n_jobs=k, verbose=True).fit(X, y) for k in (1, 2))
    assert_array_equal(one.cv_scores_, two.cv_scores_)
    assert capsys.readouterr().err.count("150/150") >= 2


def test_each_fold_learns_its_own_graph(rng):
    seen = []

    class Spy(LearnedGraph):
        def learn(self, X, sample_weight=None, names=None):
            seen.append(len(X))
            return super().learn(X)

    GeneralizedLassoCV(Spy(), alphas=3, cv=KFold(3)).fit(*data(rng))
    assert sorted(seen) == [40, 40, 40, 60]


def test_a_tukey_path_ends_where_single_fits_do(rng):
    X, y = data(rng, n=100, d=12)
    y = y + 30 * (np.arange(100) % 10 == 0)
    path = regularization_path(estimator("tukey"), X, y, alphas=6, eps=0.03)
    for alpha, result in zip(path.alphas, path.results, strict=True):
        single = estimator("tukey", alpha=alpha).fit(X, y).result_
        assert result.objective == pytest.approx(single.objective, rel=1e-6)
        assert took(result, Route.PATH_NEWTON)


def test_least_squares_on_a_long_concave_trend_is_solved_as_a_path(rng):
    X, truth = rng.standard_normal((200, 1250)), np.abs(np.linspace(-1, 1, 1250))
    model = estimator("squared", Trend(2), penalty="mcp")
    path = regularization_path(model, X, X @ truth + rng.standard_normal(200), alphas=4, eps=0.01)
    assert all(r.converged and took(r, Route.PATH_NEWTON) for r in path.results)
    assert_allclose(path.coefs[-1], truth, atol=0.05)
