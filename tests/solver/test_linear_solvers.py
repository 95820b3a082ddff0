"""Every form of the metric against dense algebra, and wide fits against the dense path."""

import tracemalloc
from contextlib import nullcontext

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from oracles import LOSSES, Recorder, data, differences, estimator
from routing import thresholds, took, without_working_sets
from scipy.sparse.linalg import aslinearoperator

import sadmm
from sadmm import penalties, structures
from sadmm._linalg import cholesky, operator
from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.maps import LinearMap
from sadmm._linalg.matrix_free import as_map
from sadmm._linalg.sparse import SparseQuadratic
from sadmm._problem.splitting import Splitting
from sadmm._rows.design import Design
from sadmm._rows.sources import as_rows
from sadmm._solver.compiled_step import compiled_steps
from sadmm._solver.linear_solvers import factor
from sadmm._solver.routes import Route
from sadmm._solver.step import admm_step
from sadmm.penalties._prox_only import as_penalty
from sadmm.penalties._stack import Stack

D = 700
CONSTRAINTS = {
    "chain": lambda: structures.Chain().matrix(D),
    "grid": lambda: structures.Grid((7, 100)).matrix(D),
    "with a sum": lambda: sp.vstack([structures.Chain().matrix(D), np.ones((1, D))]),
}


def forms(rng):
    """Pairs of a matrix in one of its forms, and the same as an array."""
    band = sp.eye_array(D + 1) + 0.3 * sp.eye_array(D + 1, k=1)
    arrow = sp.hstack([sp.eye_array(D), np.ones((D, 1))])
    for root in (band, arrow):
        yield SparseQuadratic(root.T @ root), (root.T @ root).toarray()
    for form in (np.asarray, sp.csr_array):
        X, h = rng.standard_normal((40, D)), rng.random(40)
        J = np.sqrt(h)[:, None] * np.c_[X, np.ones(40)]
        yield (
            operator.LowRankQuadratic.of(Design(as_rows(form(X)), h, True, lambda _: None)),
            J.T @ J,
        )


@pytest.mark.parametrize("multigrid", [False, True])
@pytest.mark.parametrize("constraint", CONSTRAINTS)
def test_every_form_solves_the_x_step(rng, monkeypatch, constraint, multigrid):
    monkeypatch.setattr(LinearMap, "fills_in", multigrid)
    A = as_map("A", CONSTRAINTS[constraint]() @ sp.eye_array(D, D + 1))
    beta, r, shift = 10 ** rng.uniform(-2, 2, A.shape[0]), rng.random(D + 1), rng.random(D + 1) / 10
    for H, array in forms(rng):
        G, array = H.shifted(shift, 2.0), 2 * array + np.diag(shift)
        assert_allclose(G.diagonal(), array.diagonal())
        assert_allclose(G.dot(r), array @ r)
        system = array + (A.sparse.T @ sp.diags_array(beta) @ A.sparse).toarray()
        exact = np.linalg.solve(system, r)
        error = factor(G, A, beta)(r) - exact
        assert error @ system @ error < (0.03 if multigrid else 1e-6) * (exact @ r)


@pytest.mark.parametrize("size", [1, 3, 4, 7, 8, 21])
@pytest.mark.parametrize("reach", [0, 2, None])
def test_compiled_substitution_solves_the_system(rng, size, reach):
    root, r = np.tril(rng.standard_normal((size, size))) + 4 * np.eye(size), rng.random(size)
    root = root if reach is None else np.triu(root, -reach)
    G = root @ root.T
    if reach is None:
        L = cholesky.dense_cholesky(G.copy)
    else:
        bands = [np.pad(np.diag(G, k), (0, min(k, size))) for k in range(reach + 1)]
        L = cholesky.banded_cholesky(np.column_stack(bands))
    cholesky.substitute(L.storage.ravel("F"), L.stride, len(L.storage), x := r.copy())
    assert_allclose(G @ x, r, atol=1e-12)


@pytest.mark.parametrize("banded", [False, True])
def test_compiled_steps_equal_the_admm_step(rng, banded):
    A = as_map("A", np.vstack([differences(9, 2), np.eye(9)]))
    g = Stack([penalties.L1(rng.random(7)), penalties.Box(-0.2, 0.3)], [7, 9])
    split, beta, v = (
        Splitting(as_penalty(g), A, rng.random(16)),
        rng.random(16) + 0.1,
        rng.standard_normal(9),
    )
    root = np.diag(1 + rng.random(9)) if banded else rng.standard_normal((12, 9))
    G = (SparseQuadratic if banded else DenseQuadratic)(root.T @ root)
    start = w = split.point(rng.random(9))._replace(multiplier=rng.standard_normal(16))
    solve = factor(G, A, beta)
    for _ in range(6):
        w = admm_step(split, w, v + G.dot(w.x - start.x), beta, solve)
    compiled = compiled_steps(A, split.shrinkage, start, v, beta, solve, 6)
    assert_allclose(np.concatenate(compiled), np.concatenate(w), atol=1e-12)


@pytest.fixture(params=["on faces", "whole"])
def either_way(request):
    with without_working_sets() if request.param == "whole" else nullcontext():
        yield


def by_dense_algebra(model, X, y):
    with thresholds(always_dense=10**9), without_working_sets():
        return model.fit(X, y).result_.objective


@pytest.mark.parametrize("l1", [0, 0.01])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("columns", ["independent", "collinear"])
def test_few_rows(rng, monkeypatch, either_way, columns, loss, l1):
    X, y = data(rng, loss, 50, 1200)
    X = X if columns == "independent" else 5 + X.cumsum(axis=1) / 30
    model = estimator(loss, alpha=0.02, l1=l1)
    best = by_dense_algebra(model, X, y)
    assert model.fit(X, y).result_.objective == pytest.approx(best, rel=1e-6)


def test_multigrid_fits_a_volume(rng, monkeypatch, either_way):
    X, y = data(rng, "squared", 40, 1000)
    model = sadmm.GeneralizedLasso(structures.Grid((10, 10, 10)), alpha=0.01, tol=1e-5)
    best = by_dense_algebra(model, X, y)
    monkeypatch.setattr(LinearMap, "fills_in", True)
    assert model.fit(X, y).result_.objective == pytest.approx(best, rel=1e-5)
    w = model.coef_
    assert_array_equal(model.set_params(n_jobs=1).fit(X, y).coef_, w)


def test_images_are_factored_and_volumes_are_not():
    assert not as_map("A", structures.Grid((512, 512)).matrix(512**2)).fills_in
    assert as_map("A", structures.Grid((40, 40, 40)).matrix(40**3)).fills_in


@pytest.mark.parametrize(("l1", "l2"), [(0, 0), (1e-3, 0), (1e-4, 1e-4)])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_many_sparse_rows(rng, monkeypatch, either_way, loss, l1, l2):
    X = sp.random_array((900, 1200), density=0.01, format="csr", random_state=rng)
    y = X @ np.repeat(rng.standard_normal(12), 100) + 0.3 * rng.standard_normal(900)
    y = np.sign(y) if loss == "logistic" else y
    model = estimator(loss, alpha=1e-3, l1=l1, l2=l2)
    best = by_dense_algebra(model, X, y)
    with thresholds(widest_dense=600, most_rank=100):
        assert model.fit(X, y).result_.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {"structure": sp.eye_array(1200)},
        {"l1": 2e-3, "fit_intercept": False},
        {"l1": 2e-3, "l2": 1e-3, "bounds": (-0.2, 0.5)},
        {"l1": 2e-3, "equality": "sum_to_zero"},
        {"structure": structures.Trend(2)},
    ],
    ids=["lasso", "fused", "bounds", "equality", "trend"],
)
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_sparse_faces_go_by_coordinates(rng, monkeypatch, loss, settings):
    X = sp.random_array((900, 1200), density=0.01, format="csr", random_state=rng)
    y = X @ np.repeat(rng.standard_normal(12), 100) + 0.3 * rng.standard_normal(900)
    y = np.sign(y) if loss == "logistic" else y
    model = estimator(loss, alpha=1.5e-3, **settings)
    best = by_dense_algebra(model, X, y)
    with thresholds(always_dense=0, most_rank=0, factor_work=0):
        assert model.fit(X, y).result_.objective == pytest.approx(best, rel=1e-6)
    assert took(model.result_, Route.COLUMN_HESSIAN)
    assert took(model.result_, Route.COORDINATE_DESCENT) or took(model.result_, Route.BLOCK_DESCENT)


@pytest.mark.parametrize("kind", ["groups", "isotropic"])
def test_norms_need_no_rescue_on_few_rows(rng, monkeypatch, kind):
    X, y = data(rng, "squared", 40, 240)
    structure = {
        "groups": structures.Groups(np.arange(240) // 8),
        "isotropic": structures.Grid((15, 16), isotropic=True),
    }[kind]
    w, D = cp.Variable(240), structure.matrix(240)
    groups = structure.groups(240)
    norms = sum(cp.norm(D[groups == k] @ w) for k in np.unique(groups))
    best = cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) / 80 + 0.02 * norms)).solve()
    model = sadmm.GeneralizedLasso(structure, alpha=0.02, fit_intercept=False).fit(X, y)
    assert model.result_.objective == pytest.approx(best, rel=1e-6)
    assert not took(model.result_, Route.INTERIOR_POINT)


def test_a_secant_that_would_empty_a_column_is_refused():
    H = DenseQuadratic(np.outer([1.0, 2], [1.0, 2]), 1e-13)
    assert H.with_secant(np.array([1.0, 0]), np.array([1.0, 0])) is None


@pytest.mark.parametrize("gives_operator", [False, True])
def test_a_wide_f_of_the_users_own(rng, gives_operator):
    X, y = data(rng, "squared", 300, 600)
    known = sadmm.LinearLoss(X, y, LOSSES["squared"])

    class Own(Recorder):
        def curvature(self, x, rows):
            J = aslinearoperator(X[rows] / np.sqrt(len(rows)))
            return J.T @ J if gives_operator else None

    own, best = (
        sadmm.solve(sadmm.Problem(f, penalties.L1(0.05), differences(600)))
        for f in (Own(known), known)
    )
    assert own.converged
    assert own.objective == pytest.approx(best.objective, rel=1e-6)


def test_news20_in_memory_proportional_to_its_input(reference):
    case = reference.case("wide-news20")
    settings = {"alpha": case.alpha, "l1": case.l1, "l2": case.l2, "fit_intercept": False}
    model = sadmm.GeneralizedLassoClassifier(**settings).fit(case.X, case.y)
    assert case.objective(model.coef_[0]) == pytest.approx(
        reference.optimum("wide-news20"), rel=1e-6
    )
    tracemalloc.start()
    model.fit(case.X, case.y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * (case.X.data.nbytes + case.X.indices.nbytes)


def test_the_answer_does_not_depend_on_n_jobs(rng):
    X, y = data(rng, "logistic", 60_000, 20)
    for rows in (X, sp.csr_array(X)):
        fits = [sadmm.GeneralizedLassoClassifier(n_jobs=k).fit(rows, y) for k in (1, 2, 5, -1)]
        for fit in fits[1:]:
            assert_array_equal(fit.coef_, fits[0].coef_)


def test_the_regions_of_an_image_are_factored_as_the_image_is():
    image, leaves = as_map("A", structures.Grid((50, 50)).matrix(2500)), np.arange(1, 2000)
    star = structures.Graph(np.c_[0 * leaves, leaves]).matrix(2000)
    assert LinearMap(star).fills_in
    assert not LinearMap(star, image).fills_in


def test_a_factor_stands_in_where_multigrid_fails(rng, monkeypatch):
    def fail(_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(LinearMap, "fills_in", True)
    monkeypatch.setattr("sadmm._solver.linear_solvers.Multigrid", fail)
    A, r = as_map("A", CONSTRAINTS["grid"]()), rng.random(D)
    x = factor(SparseQuadratic.of_diagonal(np.ones(D)), A, np.ones(A.shape[0]))(r)
    assert_allclose(x + A.tdot(A.dot(x)), r)
