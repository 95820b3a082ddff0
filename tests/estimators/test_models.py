"""Every convex loss, structure and constraint against CVXPY, and the cases that trip others."""

import pickle
import tracemalloc

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from oracles import CVXPY_LOSSES, data, differences, minimum, small_problem
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import sadmm
from sadmm import GeneralizedLasso, GeneralizedLassoClassifier, losses, penalties
from sadmm._solver import plan
from sadmm._solver.routes import Route
from sadmm._solver.settings.routing import HESSIAN
from sadmm.losses._subclasses import trusted
from sadmm.structures import Combined, Graph, Grid, Groups, Subset, Trend

MASK = np.array([[1, 1, 0, 1], [1, 1, 1, 1], [0, 1, 1, 1]], bool)
INSIDE = [
    (0, 1),
    (4, 5),
    (5, 6),
    (6, 7),
    (9, 10),
    (10, 11),
    (0, 4),
    (1, 5),
    (3, 7),
    (5, 9),
    (6, 10),
    (7, 11),
]


def isotropic(w):
    steps = [
        [w[j + s] - w[j] for s, fits in ((1, j % 4 < 3), (4, j < 8)) if fits] for j in range(11)
    ]
    return sum(cp.norm2(cp.hstack(pair)) for pair in steps)


STRUCTURES = {
    "chain": ("chain", lambda w: cp.norm1(cp.diff(w))),
    "isotropic": (Grid((3, 4), isotropic=True), isotropic),
    "mask": (Grid((3, 4), MASK), lambda w: sum(cp.abs(w[i] - w[j]) for i, j in INSIDE)),
    "groups": (
        Groups([range(5), range(4, 9), [8, 9]], [1, 2, 3]),
        lambda w: cp.norm2(w[:5]) + 2 * cp.norm2(w[4:9]) + 3 * cp.norm2(w[8:10]),
    ),
    "several": (
        Combined([Subset(Trend(2), range(7)), Subset(Groups([[0, 1]]), [11, 9])], [2, 1]),
        lambda w: 2 * cp.norm1(cp.diff(w[:7], 2)) + cp.norm2(w[[9, 11]]),
    ),
}
CONSTRAINTS = {
    "free": ({}, lambda w: []),
    "positive": ({"positive": True}, lambda w: [w >= 0]),
    "bounds": (
        {"bounds": (0.05, np.linspace(0.1, 1, 12))},
        lambda w: [w >= 0.05, w <= np.linspace(0.1, 1, 12)],
    ),
    "monotone": (
        {"monotone": "decreasing", "bounds": (-0.2, None)},
        lambda w: [cp.diff(w) <= 0, w >= -0.2],
    ),
    "sum": ({"equality": "sum_to_zero"}, lambda w: [cp.sum(w) == 0]),
    "simplex": (
        {"equality": (np.ones(12), 1), "positive": True},
        lambda w: [cp.sum(w) == 1, w >= 0],
    ),
}
FITS = CVXPY_LOSSES | {
    "huber": lambda z, y: cp.huber(z - y, 1) / 2,
    "squared_hinge": lambda z, y: cp.square(cp.pos(1 - cp.multiply(y, z))),
}
L1 = np.linspace(0, 0.02, 12)


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("loss", [*FITS, "multinomial"])
def test_each_convex_combination(rng, loss, structure, constraint):
    (D, penalty), (settings, rules) = STRUCTURES[structure], CONSTRAINTS[constraint]
    X, y = data(rng, {"squared_hinge": "logistic"}.get(loss, loss), 90, 12)
    K, y = (3, np.digitize(y, [-0.4, 0.4])) if loss == "multinomial" else (1, y)
    y = y + 8 * (rng.random(90) < 0.1) if loss == "huber" else y
    W, b = cp.Variable((K, 12)), cp.Variable((1, K))
    Z = X @ W.T + np.ones((90, 1)) @ b
    fit = (
        FITS[loss](Z[:, 0], y)
        if K == 1
        else cp.log_sum_exp(Z, 1) - cp.sum(cp.multiply(np.eye(3)[y], Z), 1)
    )
    objective = cp.mean(fit) + sum(0.03 * penalty(W[k]) + L1 @ cp.abs(W[k]) for k in range(K))
    constraints = [rule for k in range(K) for rule in rules(W[k])]
    best = minimum(objective, constraints)

    kind = (
        GeneralizedLasso if loss in ("squared", "poisson", "huber") else GeneralizedLassoClassifier
    )
    model = kind(D, alpha=0.03, l1=L1, loss=loss, **settings).fit(X, y)
    W.value, b.value = np.atleast_2d(model.coef_), np.atleast_2d(model.intercept_)
    assert objective.value == pytest.approx(best, rel=1e-6)
    for rule in constraints:
        assert np.max(rule.violation()) <= (
            1e-9 if isinstance(rule, cp.constraints.Equality) else 0
        )
    assert objective.value - best - 1e-9 <= model.result_.gap <= 2e-6 * abs(best)


@pytest.mark.parametrize("method", ["auto", "ADMM", "SADMM"])
@pytest.mark.parametrize("iterations", [0, 1, 3, 30])
@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
@pytest.mark.parametrize(("n", "l2"), [(8, 0), (60, 0), (60, 0.1)])
def test_the_gap_is_never_below_the_error(rng, n, l2, loss, iterations, method):
    X, y = data(rng, loss, n, 12)
    weights, offset, w = rng.random(n), rng.random(n), cp.Variable(13)
    fit = weights / weights.sum() @ CVXPY_LOSSES[loss](X @ w[:12] + w[12] + offset, y)
    best = minimum(fit + l2 / 2 * cp.sum_squares(w[:12]) + 0.05 * cp.norm1(cp.diff(w[:12]) - 0.1))
    f = sadmm.LinearLoss(
        X,
        y,
        getattr(losses, loss.title())(),
        l2,
        intercept=True,
        sample_weight=weights,
        offset=offset,
    )
    problem = sadmm.Problem(f, penalties.L1(0.05), np.c_[differences(12), np.zeros(11)], c=0.1)
    result = sadmm.solve(problem, method, max_iter=iterations)
    assert -1e-9 <= result.gap - (result.objective - best) <= 1e-7


def test_where_there_is_no_gap(rng):
    X, y = data(rng, "logistic")
    assert GeneralizedLassoClassifier(loss="sigmoid").fit(X, y).result_.gap is None
    assert GeneralizedLassoClassifier(penalty="mcp").fit(X, y).result_.gap is None
    model = GeneralizedLasso().fit(X, y)
    X *= 2
    assert model.result_.gap is None


def test_a_pickle_keeps_the_gap_but_not_the_data(rng):
    result = sadmm.solve(small_problem(rng, n=5000))
    assert len(stored := pickle.dumps(result)) < 5000
    assert pickle.loads(stored).gap == result.gap < 1e-6


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("labels", [["b", "a", "c", "d"], [10, -3, 7, 0], [1.0, 2.0, 3.0, 4.0]])
def test_multinomial_agrees_with_scikit_learn(rng, labels, form):
    X, y = data(rng, n=1500)
    y, weights = np.array(labels)[np.digitize(y, [-1, 0, 0.5])], {labels[0]: 3}
    ours = GeneralizedLassoClassifier(alpha=0, l2=0.01, class_weight=weights, tol=1e-11).fit(
        form(X), y
    )
    total = len(y) + 2 * np.sum(y == labels[0])
    theirs = LogisticRegression(C=1 / (0.01 * total), class_weight=weights, tol=1e-10).fit(X, y)
    assert_array_equal(ours.classes_, theirs.classes_)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-4)


def test_multinomial_too_wide_for_a_matrix(rng, monkeypatch):
    X, y = data(rng, n=300, d=20)
    model, y = GeneralizedLassoClassifier(alpha=0.02, l1=0.005), np.digitize(y, [-0.5, 0.5])
    best = model.fit(X, y).result_.objective
    monkeypatch.setattr(plan.hessian, "HESSIAN", HESSIAN._replace(widest_dense=10))
    assert model.fit(X, y).result_.objective == pytest.approx(best, rel=1e-6)
    assert model.result_.plan.includes(Route.MATRIX_FREE_HESSIAN)


def test_balanced_class_weights(rng):
    X, y = data(rng, n=200)
    y = y > 1
    balanced = GeneralizedLassoClassifier(class_weight="balanced").fit(X, y)
    by_hand = GeneralizedLassoClassifier().fit(X, y, sample_weight=1 / np.bincount(y)[y + 0])
    assert_allclose(balanced.coef_, by_hand.coef_, atol=1e-8)


def test_several_targets_are_separate_fits(rng):
    X, y = data(rng)
    Y = np.c_[y, 1e4 * rng.standard_normal(60)]
    model = GeneralizedLasso(alpha=0.05).fit(X, Y)
    singles = [GeneralizedLasso(alpha=0.05).fit(X, column) for column in Y.T]
    assert_allclose(model.predict(X), np.column_stack([single.predict(X) for single in singles]))
    assert model.result_.objective == pytest.approx(sum(s.result_.objective for s in singles))
    assert model.regions_.shape == model.coef_.shape == (2, 8)


def test_an_offset_is_an_exposure(rng):
    X, exposure = rng.standard_normal((300, 4)), rng.uniform(1, 1000, 300)
    y = rng.poisson(exposure * np.exp(X[:, 0] - 4))
    ours = GeneralizedLasso(alpha=0, loss="poisson").fit(X, y, offset=np.log(exposure))
    theirs = PoissonRegressor(alpha=0, tol=1e-12).fit(X, y / exposure, sample_weight=exposure)
    assert_allclose(ours.predict(X, offset=np.log(exposure)), exposure * theirs.predict(X), 1e-5)


@pytest.mark.parametrize("unit", [1, 1e3, 1e6])
def test_huber_when_nearly_every_row_is_an_outlier(rng, unit):
    X, y = data(rng, n=400)
    w, b = cp.Variable(8), cp.Variable()
    best = minimum(
        cp.mean(cp.huber(X @ w + b - y, 1 / unit)) * unit / 2 + 0.01 * cp.norm1(cp.diff(w))
    )
    model = GeneralizedLasso(loss="huber", alpha=0.01).fit(X, unit * y)
    assert model.result_.objective <= unit * best * (1 + 1e-6)


def test_tukey_ignores_gross_outliers(rng):
    X, w = rng.standard_normal((300, 8)), np.repeat([30.0, -20], 4)
    y = X @ w + rng.standard_normal(300) + 1000 * (rng.random(300) < 0.2)
    model = GeneralizedLasso(loss="tukey", alpha=0.01).fit(X, y)
    assert_allclose(model.coef_, w, atol=0.2)
    assert model.result_.stationarity < 1e-8


@pytest.mark.parametrize("loss", [losses.Huber(0.7), losses.Tukey(2), losses.SquaredHinge()])
def test_derivatives_of_the_piecewise_losses(rng, loss):
    z, y = 3 * rng.standard_normal(200), rng.choice([-1.0, 1], 200)
    slope = (loss.value(z + 1e-6, y) - loss.value(z - 1e-6, y)) / 2e-6
    assert_allclose(loss.derivative(z, y), slope, atol=1e-7)
    assert np.abs(slope).max() <= trusted(loss)._derivative_bounds()[0] + 1e-7


def test_a_users_own_loss_and_penalty(rng):
    class Squares:
        def value(self, z, y):
            return (z - y) ** 2 / 2

        def derivative(self, z, y):
            return z - y

    class Absolute:
        value, prox = penalties.L1().value, penalties.L1().prox

    X, y = data(rng)
    own = GeneralizedLasso(loss=Squares(), penalty=Absolute(), alpha=0.05, l1=0.01).fit(X, y)
    assert_allclose(own.coef_, GeneralizedLasso(alpha=0.05, l1=0.01).fit(X, y).coef_, atol=1e-5)


@pytest.mark.parametrize("structure", ["chain", Grid((1, 30), isotropic=True)])
@pytest.mark.parametrize(
    ("penalty", "alpha"),
    [
        ("mcp", 0.2),
        ("scad", 0.2),
        ("capped_l1", 0.2),
        ("l_half", 0.05),
        ("l0", 0.02),
        (penalties.LogSum(eps=0.05), 0.02),
    ],
)
def test_nonconvex_penalties_find_the_jumps_with_less_bias(rng, penalty, alpha, structure):
    X, w = rng.standard_normal((300, 30)), np.repeat([0, 2.0, -1], 10)
    y = X @ w + 0.3 * rng.standard_normal(300)
    model = GeneralizedLasso(structure, penalty=penalty, alpha=alpha).fit(X, y)
    assert_array_equal(model.regions_, np.repeat([0, 1, 2], 10))
    assert (
        np.abs(model.coef_ - w).max()
        < np.abs(GeneralizedLasso(alpha=0.2).fit(X, y).coef_ - w).max()
    )


@pytest.mark.parametrize("groups", [[[0, 1, 2], [2, 3, 4]], {"near": [0, 1, 2], "far": [2, 3, 4]}])
def test_overlapping_groups_with_string_labels(rng, groups):
    X = rng.standard_normal((200, 5))
    y = np.where(X[:, 0] + X[:, 1] + rng.standard_normal(200) > 0, "yes", "no")
    model = GeneralizedLassoClassifier(Groups(groups), alpha=0.08, penalty="group_l2").fit(X, y)
    assert_array_equal(model.coef_[0] != 0, [True, True, False, False, False])
    assert model.score(X, y) > 0.7


def test_groups_by_label_and_by_penalty_object(rng):
    X, y = data(rng, d=5)
    labels = ["b", "b", "a", "b", "a"]
    by_label = GeneralizedLasso(Groups(labels), alpha=0.1).fit(X, y)
    by_object = GeneralizedLasso(np.eye(5), alpha=0.1, penalty=penalties.GroupL2(groups=labels))
    assert_allclose(by_object.fit(X, y).coef_, by_label.coef_, atol=1e-6)


def test_graphs_from_an_adjacency_matrix_and_from_networkx():
    W, expected = np.array([[0, 2, 0], [2, 0, -3], [0, -3, 0]]), [[2, -2, 0], [0, 3, 3]]
    signed = nx.Graph([(0, 1, {"weight": 2}), (1, 2, {"weight": 3, "sign": -1})])
    for graph in (
        *map(Graph.from_adjacency, (W, np.tril(W), sp.csr_array(W))),
        *map(Graph.from_networkx, (signed, nx.from_numpy_array(W))),
    ):
        assert_allclose(graph.matrix(3).toarray(), expected)
    assert GeneralizedLasso(signed).fit(np.eye(3), [1, 2, 3]).structure_.signs[1] == -1


def test_a_masked_grid_takes_the_cells_inside_alone():
    every, inside = Grid((3, 4), MASK).matrix(12), Grid((3, 4), MASK).matrix(10)
    assert_array_equal(inside.toarray(), every.toarray()[:, MASK.ravel()])


@pytest.mark.parametrize(
    ("structure", "w", "regions"),
    [
        ("chain", [1, 1, 2, 1, 1, 1], [0, 0, 1, 2, 2, 2]),
        (Grid((2, 3)), [1, 2, 1, 1, 2, 2], [0, 1, 2, 0, 1, 1]),
        (Trend(2), [0, 1, 2, 1, 0, -1], [0, 0, 0, 1, 1, 1]),
        (Subset("chain", [5, 1, 2]), [1, 1, 1, 1, 1, 1], [0, 3, 3, 1, 2, 3]),
        (Graph([(0, 5)], signs=[-1]), [1, 1, 1, 1, 1, -1], [0, 1, 2, 3, 4, 0]),
    ],
)
def test_regions(rng, structure, w, regions):
    model = GeneralizedLasso(structure).fit(*data(rng, d=6))
    model.coef_ = np.array(w, float)
    assert_array_equal(model.regions_, regions)


def test_constraints_hold_even_when_a_fit_is_cut_short(rng):
    model = GeneralizedLasso(method="SADMM", max_iter=3, positive=True, equality=(np.ones(8), 2))
    with pytest.warns(ConvergenceWarning):
        w = model.fit(*data(rng)).coef_
    assert w.min() >= 0
    assert w.sum() == pytest.approx(2, abs=1e-9)


@pytest.mark.parametrize("alpha", [0, 1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("scale", [1, 1e8])
def test_condition_number_1e8(rng, alpha, scale):
    U, V = (np.linalg.qr(rng.standard_normal((n, 30)))[0] for n in (100, 30))
    singular, y = scale * np.logspace(0, -8, 30), rng.standard_normal(100)
    X, u = U * singular @ V.T, cp.Variable(30)  # The oracle gets well-scaled variables.
    D = differences(30) @ V / singular
    best = minimum(cp.sum_squares(U @ u - y) / 200 + cp.norm1(alpha * D @ u))
    w = GeneralizedLasso(alpha=alpha, fit_intercept=False).fit(X, y).coef_
    assert np.mean((X @ w - y) ** 2) / 2 + alpha * np.abs(np.diff(w)).sum() <= best * (1 + 1e-6)


def test_a_large_sparse_fit_that_sums_to_zero_stays_small(rng):
    X = sp.random_array((100_000, 1000), density=0.02, format="csr", random_state=rng)
    y = X @ np.repeat([1, -1, 0, 0], 250) + rng.logistic(size=100_000) > 0
    model = GeneralizedLassoClassifier(alpha=1e-4, equality="sum_to_zero")
    model.fit(X, y)  # Compiles.
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(model.coef_.sum()) < 1e-8
    assert peak < 2 * (X.data.nbytes + X.indices.nbytes)


@pytest.mark.parametrize("size", [1, 100])
def test_l0_finds_the_true_jumps_under_hubers_loss(rng, size):
    X = rng.standard_normal((300, 12))
    y = X @ np.repeat([0, size, -size], 4) + rng.standard_normal(300)
    model = sadmm.GeneralizedLasso(alpha=0.05, loss="huber", penalty="l0").fit(X, y)
    assert model.regions_.tolist() == np.repeat([0, 1, 2], 4).tolist()


def test_tukeys_loss_warns_where_it_ignores_most_rows(rng):
    X = rng.standard_normal((100, 4))
    y = 1000 * (X.sum(axis=1) + rng.standard_normal(100))
    with pytest.warns(UserWarning, match="4.685 times the noise") as caught:
        sadmm.GeneralizedLasso(alpha=0.05, loss="tukey").fit(X, y)
    assert caught[0].filename == __file__
    assert sadmm.GeneralizedLasso(loss=sadmm.losses.Tukey(4685)).fit(X, y).score(X, y) > 0.7


def test_ctrl_c_during_the_first_fit_of_a_robust_one_is_heard(rng, monkeypatch):
    def interrupt(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr("sadmm._solver.outer.stochastic_admm.StochasticADMM.advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sadmm.GeneralizedLasso(loss="tukey").fit(rng.standard_normal((30, 4)), rng.random(30))
