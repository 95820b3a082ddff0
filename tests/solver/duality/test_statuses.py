"""A run that ends says why: an optimum of 0, a contradiction, or no optimum at all."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from oracles import LOSSES, data, differences
from sklearn.exceptions import ConvergenceWarning

import sadmm
from sadmm import GeneralizedLasso, GeneralizedLassoClassifier, penalties


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("loss", "classes"), [("logistic", 2), ("logistic", 4), ("squared_hinge", 2)]
)
def test_classes_that_the_penalty_lets_a_plane_separate(seed, loss, classes):
    rng = np.random.default_rng(seed)
    X, D = rng.standard_normal((10, 16)), rng.standard_normal((4, 16))
    model = GeneralizedLassoClassifier(D, alpha=0.1, loss=loss).fit(X, np.arange(10) % classes)
    assert model.result_.converged
    assert model.result_.objective < 1e-12


def test_counts_that_can_all_be_fitted_zeros_included(rng):
    X, y = rng.standard_normal((6, 12)), np.array([0, 3, 0, 1, 7, 0])
    model = GeneralizedLasso(rng.standard_normal((3, 12)), alpha=1, loss="poisson").fit(X, y)
    assert model.result_.converged
    assert model.predict(X) == pytest.approx(y, abs=1e-5)


@pytest.mark.parametrize(("rows", "width"), [(5, 3), (200, 100)])
def test_a_general_b_at_the_origin(rng, rows, width):
    f = sadmm.LinearLoss(*data(rng, "squared", 300, width), LOSSES["squared"])
    A, B = rng.standard_normal((rows, width)), rng.standard_normal((rows, rows))
    result = sadmm.solve(sadmm.Problem(f, penalties.L1(1e3), A, B))
    assert result.converged
    assert_array_equal(result.x, 0)


def tight_constraints(miss):
    """Each contradicts itself if ``miss`` is positive."""
    eye, inf = np.eye(8), np.full(7, np.inf)
    yield {"bounds": (-1, 0.5), "equality": (np.ones(8), 4 + miss)}
    yield {"positive": True, "equality": (np.arange(1.0, 9), -miss)}
    yield {"monotone": "increasing", "equality": (eye[[1, 6]], [1 + miss, 1])}
    yield {"monotone": "decreasing", "bounds": (np.r_[-inf, 2 + miss], np.r_[2, inf])}


@pytest.mark.parametrize("miss", [1e-2, 1e-6, 1e-8])
@pytest.mark.parametrize("which", range(4))
def test_constraints_that_only_just_contradict_each_other(rng, which, miss):
    X, y = data(rng)
    with pytest.raises(ValueError, match="meet all the constraints"):
        GeneralizedLasso(**list(tight_constraints(miss))[which]).fit(X, y)
    for room in (0, miss):
        assert GeneralizedLasso(**list(tight_constraints(-room))[which]).fit(X, y).result_.converged


def test_a_contradiction_ends_a_path_and_a_search_too(rng):
    (X, y), settings = data(rng), next(tight_constraints(1e-6))
    with pytest.raises(ValueError, match="meet all the constraints"):
        sadmm.regularization_path(GeneralizedLasso(**settings), X, y)
    with pytest.raises(ValueError, match="meet all the constraints"):
        sadmm.GeneralizedLassoCV(**settings).fit(X, y)


class Trough(sadmm.FiniteSum):
    """Curved across an oblique direction, and all but straight along it."""

    convex = True

    def __init__(self, bend, has_value=True):
        super().__init__(10, 4)
        self.turn = np.linalg.qr(np.random.default_rng(1).standard_normal((4, 4)))[0]
        self.bends, self.has_value = np.array([bend, 1, 2, 3]), has_value

    def gradient(self, x, rows):
        return self.turn.T @ (self.bends * (self.turn @ x) + 1)

    def value(self, x, rows):
        u = self.turn @ x
        return (self.bends * u / 2 + 1) @ u if self.has_value else np.nan


@pytest.mark.parametrize("has_value", [True, False])
@pytest.mark.parametrize("method", ["auto", "ADMM", "AbsSPIDERADMM"])
def test_a_problem_without_a_minimum_is_called_unbounded(method, has_value):
    result = sadmm.solve(sadmm.Problem(Trough(0, has_value), penalties.L1(0.1)), method)
    assert result.status == "unbounded"
    assert "unbounded" in result.message
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize(("bend", "g"), [(1e-8, penalties.L1(0.1)), (0, penalties.Box(-1e9, 1e9))])
def test_a_distant_minimum_is_not(bend, g):
    assert sadmm.solve(sadmm.Problem(Trough(bend), g)).converged
    assert sadmm.solve(sadmm.Problem(Trough(bend), g), "ADMM").status == "max_passes"


def test_a_users_loss_without_a_minimum(rng):
    class Gain:
        convex = True

        def value(self, z, y):
            return -y * z

        def derivative(self, z, y):
            return -y

    X, y = data(rng)
    with pytest.warns(ConvergenceWarning, match="unbounded"):
        GeneralizedLasso(loss=Gain()).fit(X, y)
    model = GeneralizedLasso(loss=Gain(), alpha=0, l2=2, fit_intercept=False).fit(X, y)
    assert model.coef_ == pytest.approx(y @ X / 120)


@pytest.mark.parametrize("method", ["auto", "ADMM", "SADMM"])
@pytest.mark.parametrize(
    "settings", [{"bounds": (0.1, 0.4)}, {"monotone": "increasing"}, {"equality": "sum_to_zero"}]
)
def test_a_constrained_fit_that_is_cut_short_keeps_its_gap(rng, settings, method):
    X, y = data(rng, "logistic")
    best = GeneralizedLassoClassifier(tol=1e-11, **settings).fit(X, y).result_.objective
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = GeneralizedLassoClassifier(method=method, max_iter=1, **settings).fit(X, y)
    w, result = model.coef_[0], model.result_
    objective = LOSSES["logistic"].value(X @ w + model.intercept_, y).mean()
    objective += 1e-3 * np.abs(differences(8) @ w).sum()
    assert result.objective == pytest.approx(objective)
    assert result.gap == pytest.approx(objective - best, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_penalty_that_levels_off_converges_on_separable_classes(seed):
    """The loss tends to zero while the penalty stays the same, so the objective has a floor."""
    X = np.random.default_rng(seed).standard_normal((30, 60))
    y = X[:, :20].sum(axis=1) > 0
    result = sadmm.GeneralizedLassoClassifier(alpha=0.01, penalty="mcp").fit(X, y).result_
    assert result.converged
    assert result.objective == pytest.approx(sadmm.penalties.MCP(0.01).value(result.y), rel=1e-5)
