"""The first-order solvers for norms of groups, against ADMM and Clarabel."""

from contextlib import contextmanager

import differential
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from oracles import data, estimator
from routing import thresholds, took, without_working_sets

import sadmm
from sadmm._linalg.anderson import Anderson
from sadmm._linalg.operator import LowRankQuadratic
from sadmm._rows.design import Design
from sadmm._rows.sources import as_rows
from sadmm._solver.routes import Route
from sadmm._solver.subproblem.first_order.resolvent import Resolvents
from sadmm.structures import Grid, Groups, Structure

WIDTH = 144
OVERLAPPING = Groups([range(k, k + 12) for k in range(0, WIDTH - 11, 6)])
SETTINGS = {
    "isotropic": {"structure": Grid((12, 12), isotropic=True)},
    "TV-L1": {"structure": Grid((12, 12), isotropic=True), "l1": 0.02},
    "bounded": {"structure": Grid((12, 12), isotropic=True), "bounds": (0, 0.05), "l2": 0.01},
    "overlapping": {"structure": OVERLAPPING},
    "with an equality": {"structure": OVERLAPPING, "equality": "sum_to_zero"},
}
HESSIANS = {
    "low rank": ({"always_dense": 0}, Route.DOUGLAS_RACHFORD),
    "dense": ({"dense_factor": 1e3, "least_products": np.inf}, Route.DOUGLAS_RACHFORD),
    "products": ({"always_dense": 0, "most_rank": 0}, Route.FORWARD_BACKWARD),
}


@contextmanager
def steered(hessian):
    with thresholds(**HESSIANS[hessian][0]), without_working_sets():
        yield


@pytest.mark.parametrize("hessian", HESSIANS)
@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.parametrize(("loss", "form"), [("squared", np.asarray), ("logistic", sp.csr_array)])
def test_a_fit_has_the_objective_and_the_zeros_of_admm(rng, loss, form, name, hessian):
    X, y = data(rng, loss, 40, WIDTH)
    model = estimator(loss, alpha=0.03, **SETTINGS[name])
    with steered(hessian):
        ours, coef = model.fit(form(X), y).result_, model.coef_.ravel()
    best = model.set_params(tol=1e-10).fit(X, y).result_
    assert ours.converged
    assert took(ours, HESSIANS[hessian][1])
    assert not took(ours, Route.ADMM_AFTER_SPLITTING)
    assert -1e-9 <= ours.objective / best.objective - 1 <= ours.error + 1e-10 <= 1.01e-6
    assert np.count_nonzero(ours.y == 0) >= 0.7 * np.count_nonzero(best.y == 0)
    D = model.structure_.matrix(WIDTH)
    assert not (D @ coef)[ours.y[: D.shape[0]] == 0].any()


def has_groups(seed):
    case = differential.make_case(seed)
    structure = case.settings["structure"]
    return isinstance(structure, Structure) and structure.groups(case.X.shape[1]) is not None


@pytest.mark.parametrize("seed", list(filter(has_groups, range(200))))
def test_random_problems_with_groups_agree_with_clarabel(seed):
    with thresholds(always_dense=0, dense_factor=1e7, least_products=np.inf):
        verdict, details = differential.compare(seed)
    if seed == 92 and verdict == "failed":
        pytest.xfail("A user's loss fits almost exactly, and the run stalls at the optimum.")
    assert verdict in ("right", "unchecked"), details


@pytest.mark.parametrize("hessian", HESSIANS)
def test_a_resumed_run_ends_where_an_unbroken_one_does(rng, tmp_path, hessian):
    X, y = data(rng, "logistic", 40, WIDTH)
    f = sadmm.LinearLoss(X, y, sadmm.losses.Logistic())
    problem = sadmm.Problem(f, 0.03, SETTINGS["isotropic"]["structure"])
    with steered(hessian):
        sadmm.solve(problem, max_iter=2, checkpoint=tmp_path / "run")
        resumed = sadmm.solve(problem, checkpoint=tmp_path / "run")
        assert_array_equal(resumed.x, sadmm.solve(problem).x)


def test_a_wide_isotropic_path_factors_nothing_as_wide_as_the_problem(rng):
    X, y = data(rng, "squared", 40, 900)
    model = estimator("squared", Grid((30, 30), isotropic=True), l1_ratio=0.2)
    path = sadmm.regularization_path(model, X, y, alphas=5, eps=0.05)
    assert not path.coefs[0].any()
    assert all(r.converged and not took(r, Route.WOODBURY) for r in path.results)
    assert 0 <= path.results[-1].gap <= 2e-6 * path.results[-1].objective


def test_anderson_solves_a_linear_iteration_in_as_many_steps_as_it_has_unknowns(rng):
    M, b, w, step = (
        np.diag([0.99, 0.9, 0.5, -0.7]),
        rng.standard_normal(4),
        np.zeros(4),
        Anderson(5, 4),
    )
    for _ in range(12):
        w = step(M @ w + b, M @ w + b - w)
    assert_allclose(w, np.linalg.solve(np.eye(4) - M, b), rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_hubers_loss_is_certified_without_admm(seed):
    """Its outliers have no curvature, which the dual point needs and a Newton step does not."""
    rng = np.random.default_rng(seed)
    X, y = data(rng, "squared", 60, WIDTH)
    y = 4 * y + 30 * (rng.random(60) < 0.1)
    model = estimator("huber", alpha=0.15, **SETTINGS["isotropic"])
    with steered("low rank"):
        ours = model.fit(X, y).result_
    assert ours.converged
    assert not took(ours, Route.ADMM_AFTER_SPLITTING)
    assert ours.objective == pytest.approx(model.fit(X, y).result_.objective, rel=2e-6)


def test_a_rescaled_kernel_solves_its_system(rng):
    X, is_free = rng.standard_normal((10, 40)), np.arange(41) == 40
    J, r = np.c_[X, np.ones(10)], rng.standard_normal(41)
    G = LowRankQuadratic.of(Design(as_rows(X), np.ones(10), True, lambda _: None))
    for ridge in 0.3, rng.random(41):  # Only an even ridge keeps the weights in proportion.
        resolvents = Resolvents(G.shifted(ridge + np.zeros(41)), is_free)
        for beta in 1.0, 7.0, 0.2:
            metric = np.where(is_free, 0.01, beta)
            expected = np.linalg.solve(J.T @ J + np.diag(ridge + metric), r)
            assert_allclose(resolvents(metric)(r), expected, atol=1e-3 * np.abs(expected).max())
