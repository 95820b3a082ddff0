"""Every route of the plan is taken by some problem, and the plan says so."""

import logging
import pickle
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import LOSSES, Recorder, data, differences
from routing import thresholds, took
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator
from sklearn.exceptions import ConvergenceWarning

import sadmm
from sadmm import GeneralizedLasso, GeneralizedLassoClassifier, losses, methods, parts, penalties
from sadmm._solver.routes import Plan, Route, recording
from sadmm.structures import Chain, Grid, Groups, Trend

pytestmark = pytest.mark.filterwarnings("ignore:The fit did not converge")

#: For each problem, the routes that it is there to reach.
REACHES = {}


def reaching(*routes):
    def note(problem):
        REACHES[problem] = routes
        return problem

    return note


def steps(rng, n, p, density=None):
    """A regression whose coefficients have four levels."""
    X = sp.random_array((n, p), density=density, rng=rng, format="csr") if density else None
    X = rng.standard_normal((n, p)) if X is None else X
    return X, X @ np.repeat([0.0, 1, -1, 0], p // 4) + 0.5 * rng.standard_normal(n)


def signal(rng, size):
    return sp.eye_array(size, format="csr"), np.arange(size) // (size / 3) + rng.random(size)


def fitted(model, X, y):
    return model.fit(X, y).result_.plan


def one_printed_step(rng, shape):
    """The x-step then solves with the identity plus the grid's Laplacian."""
    f = sadmm.LinearLoss(*signal(rng, np.prod(shape)), LOSSES["squared"])
    method = methods.ADMM(metric="identity", beta=1.0, eta=1.0)
    return sadmm.solve(sadmm.Problem(f, 0.1, Grid(shape)), method, tol=0, max_iter=1).plan


def scan(rng, units=1.0):
    blocks = [sp.random_array((30, 144), density=0.1, rng=rng) * units for _ in range(6)]
    image = np.repeat([0, 1.0], 72) / units
    f = sadmm.OperatorLoss(blocks, [b @ image + 0.1 * rng.standard_normal(30) for b in blocks])
    return sadmm.Problem(f, 0.1, Grid((12, 12)))


def network(rng):
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(4, 3), torch.nn.Tanh(), torch.nn.Linear(3, 1))
    X, y = steps(rng, 64, 4)
    return sadmm.Problem(sadmm.torch.ModuleLoss(module, torch.nn.MSELoss(), (X, y[:, None])), 1e-3)


@reaching(Route.PROXIMAL_NEWTON, Route.DENSE_HESSIAN, Route.ACTIVE_SET, Route.DUALITY_GAP)
def a_narrow_regression(rng):
    return fitted(GeneralizedLasso(alpha=0.1), *steps(rng, 100, 12))


@reaching(Route.ADMM, Route.DENSE_CHOLESKY)
def a_general_matrix(rng):
    return fitted(GeneralizedLasso(rng.standard_normal((20, 12)), alpha=0.1), *steps(rng, 100, 12))


@reaching(Route.BLOCK_DESCENT, Route.ADMM_AFTER_COMPILED)
def groups_of_nearly_equal_columns(rng):
    X, y = steps(rng, 100, 12)
    model = GeneralizedLasso(Groups(np.arange(12) // 3), alpha=1e-7)
    return fitted(model, X[:, :1] + 1e-4 * X, y)


@reaching(Route.PILOT_FIT, Route.STATIONARITY)
def a_redescending_loss(rng):
    return fitted(GeneralizedLasso(alpha=0.1, loss="tukey"), *steps(rng, 100, 12))


@reaching(Route.REFIT)
def a_relaxed_fit(rng):
    return fitted(GeneralizedLasso(alpha=0.1, relax=True), *steps(rng, 100, 12))


@reaching(Route.CLASSICAL_ADMM)
def no_smooth_part(rng):
    X, y = steps(rng, 30, 4)
    return sadmm.solve(sadmm.Problem(None, 1.0, X, c=y)).plan


@reaching(Route.INCREMENTAL_NEWTON, Route.SAMPLED_ESTIMATE)
def a_budget_of_one_pass(rng):
    return fitted(GeneralizedLasso(max_passes=1), *steps(rng, 4000, 12))


@reaching(Route.REFUSED_BATCH)
def counts_with_a_few_extreme_rows(rng):
    X = rng.standard_normal((20_000, 4))
    y = rng.poisson(np.exp(X[:, 0]))
    X[3333::7000, 0] = 15
    with pytest.warns(ConvergenceWarning, match="may be far off"):
        return fitted(GeneralizedLasso(loss="poisson", max_passes=1), X, y)


@reaching(Route.STOCHASTIC_ADMM)
def a_named_method(rng):
    return fitted(GeneralizedLasso(method="AbsSADMM", max_iter=3), *steps(rng, 100, 12))


@reaching(Route.COMPILED_ADMM)
def a_named_method_on_small_sparse_batches(rng):
    return fitted(GeneralizedLasso(method="SADMM", max_iter=3), *steps(rng, 100, 12, 0.3))


@reaching(Route.WORKING_SET, Route.CUT_PURSUIT)
def a_wide_chain(rng):
    return fitted(GeneralizedLasso(alpha=1), *steps(rng, 40, 600))


@reaching(Route.SUPPORT)
def a_wide_lasso(rng):
    return fitted(GeneralizedLasso(sp.eye_array(600), alpha=1), *steps(rng, 40, 600))


@reaching(Route.SYNTHESIS_SUPPORT)
def a_wide_general_matrix(rng):
    D = sp.diags_array([1, -1.5, 0.5], offsets=[0, 1, 7], shape=(893, 900))
    return fitted(GeneralizedLasso(D, alpha=1), *steps(rng, 40, 900))


@reaching(Route.KNOTS, Route.SPARSE_HESSIAN)
def a_long_trend(rng):
    return fitted(GeneralizedLasso(Trend(2), alpha=1e-5), *signal(rng, 900))


@reaching(Route.CONSTRAINED_KNOTS)
def a_monotone_trend(rng):
    return fitted(GeneralizedLasso(Trend(2), alpha=0.1, monotone="increasing"), *signal(rng, 900))


@reaching(Route.WORKING_SET, Route.WHOLE_PROBLEM)
def a_wide_problem_with_a_dense_solution(rng):
    return fitted(GeneralizedLasso(sp.eye_array(320), alpha=1e-4), *steps(rng, 400, 320))


@reaching(Route.LOW_RANK_HESSIAN, Route.WOODBURY)
def a_wide_problem_without_working_sets(rng):
    D = sp.random_array((100, 640), density=0.01, rng=rng)
    return fitted(GeneralizedLasso(D, alpha=0.1, l2=0.01), *steps(rng, 20, 640))


@reaching(Route.MATRIX_FREE_HESSIAN, Route.FISTA, Route.MATRIX_FREE_CG)
def many_sparse_rows_and_columns(rng):
    D = sp.random_array((100, 3200), density=0.002, rng=rng)
    X, y = steps(rng, 2100, 3200, 0.004)
    with pytest.warns(UserWarning, match="unpenalised"):
        return fitted(GeneralizedLasso(D, alpha=0.1), X, y)


@reaching(Route.COLUMN_HESSIAN, Route.COORDINATE_DESCENT, Route.FISTA_AFTER_COORDINATES)
def a_large_sparse_working_set(rng):
    return fitted(GeneralizedLasso(alpha=2e-5, l1=2e-5), *steps(rng, 2100, 3200, 0.004))


@reaching(Route.DIFFERENCED_HESSIAN)
def a_users_sum(rng, width=8, max_iter=1):
    f = Recorder(sadmm.LinearLoss(*steps(rng, 30, width), LOSSES["squared"]))
    return sadmm.solve(sadmm.Problem(f, 0.1), max_iter=max_iter).plan


@reaching(Route.QUASI_NEWTON, Route.DIFFERENCES_AFTER_BFGS, Route.DIFFERENCED_PRODUCTS)
def a_users_wide_sum(rng):
    with thresholds(quasi_newton_steps=(2, 2)):
        return a_users_sum(rng, 520, 3)


@reaching(Route.NOISE_FLOOR)
def a_users_sum_in_single_precision(rng):
    X, y = (own.astype(np.float32) for own in steps(rng, 100, 12))

    class Single(sadmm.FiniteSum):
        convex = True

        def gradient(self, x, rows):
            return (X[rows] @ x.astype(np.float32) - y[rows]) @ X[rows] / len(rows)

    return sadmm.solve(sadmm.Problem(Single(100, 12), 0.1), tol=1e-15).plan


@reaching(Route.PROXIMAL_GRADIENT, Route.EXACT_PROX, Route.ERROR_ESTIMATE)
def a_large_transform(rng):
    products = (partial(own, norm="ortho") for own in (dct, idct))
    f = sadmm.LinearLoss(*signal(rng, 4000), LOSSES["squared"])
    return sadmm.solve(sadmm.Problem(f, 1e-4, LinearOperator((4000, 4000), *products))).plan


@reaching(Route.DUAL_PROX, Route.FIXED_POINT)
def a_prox_without_a_value(rng):
    f = sadmm.LinearLoss(*steps(rng, 100, 12), LOSSES["squared"])
    return sadmm.solve(sadmm.Problem(f, SimpleNamespace(prox=penalties.L1(0.1).prox), Chain())).plan


@reaching(Route.LOW_RANK_HESSIAN, Route.DOUGLAS_RACHFORD)
def a_wide_isotropic_regression(rng):
    return fitted(GeneralizedLasso(Grid((28, 25), isotropic=True), alpha=0.3), *steps(rng, 30, 700))


@reaching(Route.ADMM_AFTER_SPLITTING)
def a_splitting_without_enough_iterations(rng):
    with thresholds(most_iterations=1, always_dense=0):
        model = GeneralizedLasso(Grid((10, 10), isotropic=True), alpha=0.3)
        return fitted(model, *steps(rng, 30, 100))


@reaching(Route.FORWARD_BACKWARD, Route.DENSE_AFTER_PRODUCTS)
def groups_of_columns_with_a_common_offset(rng):
    X, y = steps(rng, 200, 100)
    with thresholds(least_products=0, dense_factor=100):
        return fitted(GeneralizedLasso(Groups(np.arange(100) // 5), alpha=0.1), X + 30, y)


@reaching(Route.MODEL_START)
def a_bound_that_excludes_zero(rng):
    model = GeneralizedLasso(alpha=0, loss="poisson", bounds=(0.4, None))
    return fitted(model, 2000 + rng.random((50, 1)), rng.poisson(3, 50))


@reaching(Route.LIFTING)
def a_general_constraint(rng):
    f, A = sadmm.LinearLoss(*steps(rng, 50, 8), LOSSES["squared"]), rng.standard_normal((3, 8))
    return sadmm.solve(sadmm.Problem(f, 0.1, A, rng.standard_normal((3, 5)))).plan


@reaching(Route.REWEIGHTED_L1, Route.GRADUATED_NONCONVEXITY, Route.STATIONARITY)
def a_concave_penalty(rng):
    return fitted(GeneralizedLasso(alpha=0.1, penalty="mcp"), *steps(rng, 100, 12))


@reaching(Route.WORKING_SET, Route.GRADUATED_NONCONVEXITY)
def a_wide_concave_penalty(rng):
    return fitted(GeneralizedLasso(alpha=2, penalty="l_half"), *steps(rng, 40, 600))


@reaching(Route.GROUP_NEWTON)
def overlapping_groups(rng):
    model = GeneralizedLasso(Groups([range(7), range(5, 12)]), alpha=0.1)
    return fitted(model, *steps(rng, 100, 12))


@reaching(Route.TOTAL_VARIATION, Route.CHAIN_PROX)
def a_robust_chain(rng):
    return fitted(GeneralizedLasso(alpha=0.01, loss="huber"), *signal(rng, 300))


@reaching(Route.ALTERNATING_MINIMISATION)
def an_image(rng):
    return fitted(GeneralizedLasso(Grid((15, 20)), alpha=1e-3), *signal(rng, 300))


@reaching(Route.GRADIENT_PROJECTION)
def a_large_isotropic_image(rng):
    model = GeneralizedLasso(Grid((70, 70), isotropic=True), alpha=1e-5, tol=1e-2)
    return fitted(model, *signal(rng, 4900))


@reaching(Route.FUNCTIONAL_PRUNING)
def change_points(rng):
    return fitted(GeneralizedLasso(alpha=0.01, penalty="l0"), *signal(rng, 300))


@reaching(Route.ADMM_AFTER_PROX, Route.BANDED_CHOLESKY)
def a_concave_penalty_on_values_and_differences(rng):
    """Reweighting gives the values unequal weights, which the prox cannot take."""
    f = sadmm.LinearLoss(*signal(rng, 300), LOSSES["squared"])
    A = sp.vstack([Chain().matrix(300), sp.eye_array(300)])
    return sadmm.solve(sadmm.Problem(f, penalties.LogSum(1e-3), A)).plan


@reaching(Route.SINGLE_PROX, Route.CHAIN_PROX)
def denoising(rng):
    with recording() as log:
        sadmm.denoise(rng.random(50), 0.1)
    return Plan(log.steps)


@reaching(Route.SPARSE_LU)
def a_grid_too_wide_for_a_band(rng):
    return one_printed_step(rng, (70, 70))


@reaching(Route.JACOBI)
def a_large_grid(rng):
    return one_printed_step(rng, (150, 150))


@reaching(Route.MULTIGRID)
def a_volume(rng):
    return one_printed_step(rng, (25, 25, 25))


@reaching(Route.LU_AFTER_MULTIGRID)
def a_volume_on_which_multigrid_fails(rng):
    with patch("pyamg.smoothed_aggregation_solver", side_effect=np.linalg.LinAlgError):
        return one_printed_step(rng, (25, 25, 25))


@reaching(Route.HOMOTOPY)
def separable_classes(rng):
    X, _ = steps(rng, 2000, 32)
    return fitted(
        GeneralizedLassoClassifier(alpha=1e-8, loss="squared_hinge"), X, X[:, :5].sum(1) > 0
    )


@reaching(Route.INTERIOR_POINT)
def constraints_in_mixed_units(rng):
    X, y = data(rng, n=40, d=10)
    model = GeneralizedLasso(alpha=1e-4, monotone="decreasing")
    with thresholds(widest_active_set=0):
        return fitted(model, X * 10 ** rng.uniform(-5, 5, 10), y)


@reaching(Route.NEGATIVE_CURVATURE)
def a_start_on_a_maximum(rng):
    class Quartic(losses.Loss):
        def value(self, z, y):
            return (z**2 - y**2) ** 2

        def derivative(self, z, y):
            return 4 * z * (z**2 - y**2)

    return sadmm.solve(sadmm.Problem(sadmm.LinearLoss(*steps(rng, 100, 4), Quartic()), 1e-3)).plan


@reaching(Route.SPDHG)
def an_operator(rng):
    return sadmm.solve(scan(rng), tol=1e-2).plan


@reaching(Route.SPDHG, Route.WHOLE_PROBLEM)
def an_operator_with_pixels_in_mixed_units(rng):
    return sadmm.solve(scan(rng, 10 ** rng.uniform(-3, 3, 144))).plan


@reaching(Route.ADAM)
def a_network_on_a_budget(rng):
    return sadmm.solve(network(rng), max_passes=2).plan


@reaching(Route.ADAM_WARM_START, Route.PROXIMAL_NEWTON)
def a_small_network(rng):
    return sadmm.solve(network(rng), max_iter=1).plan


def last_of_path(model, X, y, **settings):
    return sadmm.regularization_path(model, X, y, **{"alphas": 4} | settings).results[-1].plan


@reaching(Route.PATH_NEWTON, Route.COMMON_START, Route.ACTIVE_SET)
def a_small_path(rng):
    return last_of_path(GeneralizedLasso(), *steps(rng, 100, 12))


@reaching(Route.GRAM_MATRIX)
def a_tall_path_of_least_squares(rng):
    return last_of_path(GeneralizedLasso(), *steps(rng, 10_000, 12))


@reaching(Route.WARM_STARTS)
def a_small_robust_path(rng):
    return last_of_path(GeneralizedLasso(loss="huber"), *steps(rng, 100, 12))


@reaching(Route.SAMPLED_PATH)
def a_tall_path_of_classifiers(rng):
    X, y = steps(rng, 30_000, 12)
    return last_of_path(GeneralizedLassoClassifier(), X, y > 0)


@reaching(Route.PATH_WORKING_SETS, Route.BLOCK_DESCENT)
def a_wide_path_of_groups(rng):
    model = GeneralizedLasso(Groups(np.arange(1600) // 4))
    return last_of_path(model, *steps(rng, 40, 1600), eps=0.1)


@reaching(Route.SINGLE_FIT, Route.PROXIMAL_NEWTON)
def a_path_that_needs_the_homotopy(rng):
    X, _ = steps(rng, 2000, 32)
    model = GeneralizedLassoClassifier(loss="squared_hinge")
    return last_of_path(model, X, X[:, :5].sum(1) > 0, alphas=[1e-12])


@pytest.mark.parametrize("problem", REACHES, ids=lambda problem: problem.__name__)
def test_a_problem_takes_its_routes(rng, problem):
    plan = problem(rng)
    assert [route for route in REACHES[problem] if not plan.includes(route)] == []
    assert all(step.reason.endswith(".") and "{" not in step.reason for step in plan)


def test_every_route_has_a_problem():
    assert {route for routes in REACHES.values() for route in routes} == set(Route)


def test_the_plan_lists_nothing_that_did_not_run(rng):
    ran = {route.value[1] for route in REACHES[a_narrow_regression]}
    assert {step.name for step in a_narrow_regression(rng)} == ran
    assert "fallback" not in {step.role for step in a_wide_chain(rng) + an_operator(rng)}


def test_a_fallback_follows_the_method_that_gave_way(rng):
    plan = a_wide_problem_with_a_dense_solution(rng)
    first, *_, fallback = (step for step in plan if step.role in ("outer method", "fallback"))
    assert first.name == "working-set method"
    assert "of 321 unknowns" in fallback.reason


def test_the_plan_is_logged_printed_and_pickled(rng, caplog, capsys):
    with caplog.at_level(logging.DEBUG, "sadmm"):
        model = GeneralizedLasso(alpha=1, verbose=True).fit(*steps(rng, 40, 600))
    lines = str(model.result_.plan).splitlines()
    assert caplog.messages == lines
    assert [line for line in capsys.readouterr().out.splitlines() if line in lines] == lines
    assert pickle.loads(pickle.dumps(model)).result_.plan == model.result_.plan


def test_only_fallbacks_are_logged_above_debug(rng, caplog):
    with caplog.at_level(logging.INFO, "sadmm"):
        a_wide_problem_with_a_dense_solution(rng)
    assert [message.partition(":")[0] for message in caplog.messages] == ["fallback"]


def test_a_run_inside_a_callback_has_a_plan_of_its_own(rng):
    problem = sadmm.Problem(sadmm.LinearLoss(*steps(rng, 50, 8), LOSSES["squared"]), 0.1)
    inner = partial(sadmm.solve, problem, "ADMM", max_iter=1)
    assert sadmm.solve(problem, callback=lambda _: inner()).plan == sadmm.solve(problem).plan
    assert took(inner(), Route.STOCHASTIC_ADMM)


@pytest.mark.parametrize(
    ("loss", "penalty", "is_optimal"),
    [
        ("logistic", penalties.L1, True),
        ("sigmoid", penalties.L1, False),
        ("logistic", penalties.MCP, False),
    ],
)
def test_only_a_convex_problem_is_said_to_be_at_its_optimum(rng, loss, penalty, is_optimal):
    f = sadmm.LinearLoss(*data(rng, "logistic", 200, 6), LOSSES[loss], l2=0.01)
    result = sadmm.solve(sadmm.Problem(f, penalty(0.01), differences(6)))
    assert result.converged
    assert ("optimum" in result.message) == is_optimal
    assert ("stationary" in result.message) != is_optimal


def test_the_history_of_a_wide_fit_has_the_batches_of_its_restricted_problems(rng):
    X, y = steps(rng, 6000, 600, 0.02)
    model = GeneralizedLasso(alpha=1e-3, method=methods.Auto(parts.FixedBatch(900)), max_iter=2)
    result = model.fit(X, y).result_
    assert took(result, Route.WORKING_SET)
    assert list(result.history.batch_size) == [900, 900]
