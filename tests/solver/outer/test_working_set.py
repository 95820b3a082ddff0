"""The working-set method reaches the same optimum as a solve of the whole problem."""

import tracemalloc

import cvxpy as cp
import dask.array as da
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from oracles import LOSSES, minimum
from routing import thresholds, took, without_working_sets

import sadmm
from sadmm import GeneralizedLasso, GeneralizedLassoClassifier, losses, penalties
from sadmm._rows import disk
from sadmm._rows.bases import merging
from sadmm._rows.disk import DiskMatrix
from sadmm._solver.outer import working_set
from sadmm._solver.outer.proximal_newton import ProximalNewton
from sadmm._solver.routes import Route
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.working_sets import CUT_PURSUIT
from sadmm._solver.working_sets import cut_pursuit
from sadmm._solver.working_sets.decomposition import Decomposition
from sadmm._sums.finite_sum import as_sum
from sadmm.structures import Chain, Combined, Graph, Grid, Groups, Subset, Trend

WIDTH = 540


@pytest.fixture
def widths(monkeypatch):
    """The width of each restricted problem that is solved."""
    seen, solve = [], working_set.solve_restricted

    def watched(f, *others, **more):
        seen.append(f.n_features)
        return solve(f, *others, **more)

    monkeypatch.setattr(working_set, "solve_restricted", watched)
    return seen


def wide(rng, loss="squared", n_samples=80, width=WIDTH):
    X = rng.standard_normal((n_samples, width))
    z = X @ np.repeat([0, 1.0, 0, 0, -1, 0], width // 6) / np.sqrt(width / 3)
    z += 0.3 * rng.standard_normal(n_samples)
    if loss in ("squared", "huber", "tukey"):
        return X, z
    if loss == "multinomial":
        return X, np.digitize(z, [-0.5, 0.5])
    return X, rng.poisson(np.exp(z)) if loss == "poisson" else np.sign(z)


def as_a_whole(model, *data, **more):
    with without_working_sets():
        return model.fit(*data, **more).result_.objective


def check(widths, model, *data, **more):
    best = as_a_whole(model, *data, **more)
    result = model.fit(*data, **more).result_
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert 0 < max(widths) < WIDTH / 2
    return result


def cut_only_once(monkeypatch):
    monkeypatch.setattr(cut_pursuit, "CUT_PURSUIT", CUT_PURSUIT._replace(further_cuts=0))


def signed_graph():
    edges = np.array(nx.connected_watts_strogatz_graph(WIDTH, 4, 0.05, seed=0).edges)
    count = np.arange(len(edges))
    return Graph(edges, 1 + count % 3, np.where(count % 17, 1, -1))


STRUCTURES = {
    "chain": ("chain", 0.1),
    "volume": (Grid((6, 9, 10)), 0.02),
    "signed graph": (signed_graph(), 0.02),
    "trend": (Trend(2), 3.0),
    "lasso": (sp.eye_array(WIDTH), 0.1),
    "groups": (Groups(np.arange(WIDTH) // 5), 0.33),
    "overlapping groups": (Groups([range(j, j + 6) for j in range(0, WIDTH - 5, 3)]), 0.17),
    "subset": (Subset("chain", slice(4, None)), 0.1),
    "combined": (Combined([Subset("chain", range(300)), Subset(Trend(2), range(300, WIDTH))]), 1),
}
EXTRAS = {
    "plain": {},
    "l1 and l2": {"l1": 0.005, "l2": 0.05},
    "positive": {"positive": True},
    "bounds": {"bounds": (-0.02, 0.03)},
    "sum to one": {"equality": (np.ones(WIDTH), 1)},
}


@pytest.mark.parametrize("extra", EXTRAS)
@pytest.mark.parametrize("name", STRUCTURES)
def test_every_structure(rng, widths, name, extra):
    structure, alpha = STRUCTURES[name]
    result = check(widths, GeneralizedLasso(structure, alpha=alpha, **EXTRAS[extra]), *wide(rng))
    assert 0 <= result.gap <= 1e-6 * result.objective


@pytest.mark.parametrize(
    "loss", ["huber", "tukey", "poisson", "logistic", "sigmoid", "squared_hinge"]
)
def test_every_loss(rng, widths, loss):
    X, y = wide(rng, loss)
    more = {"sample_weight": rng.integers(3, size=len(y))}
    more |= {"offset": rng.random(len(y))} if loss in ("huber", "poisson") else {}
    cls = GeneralizedLasso if loss in ("huber", "tukey", "poisson") else GeneralizedLassoClassifier
    check(widths, cls(alpha=0.3, l2=0.1, loss=loss), X, y, **more)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_each_class_has_its_own_regions(rng, widths, form, fit_intercept):
    X, y = wide(rng, "multinomial", width=180)
    X *= rng.random(X.shape) < 0.05 if form is sp.csr_array else 1
    model = GeneralizedLassoClassifier(alpha=0.03, l1=1e-3, l2=1e-3, fit_intercept=fit_intercept)
    check(widths, model, form(X), y)
    assert (model.regions_[0] != model.regions_[2]).any()


def test_monotone_coefficients_for_several_targets(rng, widths):
    X, y = wide(rng)
    model = GeneralizedLasso(alpha=0.01, monotone="increasing")
    check(widths, model, X, np.c_[y, -y])
    assert (np.diff(model.coef_) >= 0).all()


@pytest.mark.parametrize("penalty", ["mcp", "log_sum", "l_half", "l0"])
@pytest.mark.parametrize("name", ["chain", "lasso"])
def test_a_concave_penalty_finds_as_low_a_local_minimum(rng, widths, name, penalty):
    X = rng.standard_normal((150, WIDTH))
    w = np.repeat([0, 1, -1, 0.0], WIDTH // 4) if name == "chain" else np.arange(WIDTH) % 90 == 0
    y = X @ w + 0.5 * rng.standard_normal(150)

    model = GeneralizedLasso(STRUCTURES[name][0], alpha=0.2, penalty=penalty)

    assert as_a_whole(model, X, y) > (1 - 1e-4) * model.fit(X, y).result_.objective
    assert widths


def test_rows_may_live_anywhere(rng, widths, monkeypatch):
    X, y = wide(rng, "logistic", n_samples=300)
    X *= rng.random(X.shape) < 0.2
    model = GeneralizedLassoClassifier(alpha=0.02, l1=1e-3, l2=1e-2)
    best = model.fit(X, y).result_.objective
    forms = np.asfortranarray, sp.csr_array, DiskMatrix.of, lambda X: da.from_array(X, (100, -1))
    for form, pool in [*((form, 2**27) for form in forms), (DiskMatrix.of, 2**12)]:
        monkeypatch.setattr(disk, "_POOL_BYTES", pool)
        widths.clear()
        assert model.fit(form(X), y).result_.objective == pytest.approx(best, rel=1e-6)
        assert widths


def test_classes_on_dask(rng, widths):
    X, y = wide(rng, "multinomial", width=180)
    model = GeneralizedLassoClassifier(alpha=0.1)
    best = model.fit(X, y).result_.objective
    widths.clear()
    assert model.fit(da.from_array(X, (40, -1)), y).result_.objective == pytest.approx(best, 1e-6)
    assert widths


def test_restricted_problems_draw_batches_from_tall_data(rng, widths, monkeypatch):
    X, y = wide(rng, "logistic", n_samples=40_000)
    sizes, sample = [], SecondOrderOracle.sample
    monkeypatch.setattr(
        SecondOrderOracle, "sample", lambda self, size: sizes.append(size) or sample(self, size)
    )
    check(widths, GeneralizedLassoClassifier(alpha=0.01), X, y)
    sizes.clear()
    GeneralizedLassoClassifier(alpha=0.01).fit(X, y)
    assert min(sizes) < len(y) / 2


def test_solve_recognises_the_form_of_a_matrix(rng, widths):
    X, y = wide(rng)
    order = rng.permutation(2 * WIDTH - 1)
    A = sp.vstack([-3 * Chain().matrix(WIDTH), sp.eye_array(WIDTH)], format="csr")[order]
    g = penalties.L1(np.where(order < WIDTH - 1, 0.03, 0.01))

    result = sadmm.solve(sadmm.Problem(sadmm.LinearLoss(X, y, LOSSES["squared"]), g, A))

    assert widths
    model = GeneralizedLasso(alpha=0.09, l1=0.01, fit_intercept=False)
    assert result.objective == pytest.approx(as_a_whole(model, X, y), rel=2e-6)


@pytest.mark.parametrize("structure", [Grid((20, 27), isotropic=True), np.ones((3, WIDTH))])
def test_a_problem_without_working_sets_is_solved_whole(rng, widths, structure):
    GeneralizedLasso(structure, alpha=0.1, l2=0.1).fit(*wide(rng))
    assert not widths


def test_a_dense_solution_is_found_on_the_whole_problem(rng, widths):
    result = check(widths, GeneralizedLasso(alpha=1e-4), *wide(rng, n_samples=700))
    assert np.count_nonzero(result.y) > WIDTH / 2


def test_further_cuts_save_iterations_on_spectra(rng, monkeypatch):
    X, y = wide(rng)
    X = X.cumsum(axis=1)
    twice = GeneralizedLasso(alpha=0.1).fit(X, y)
    cut_only_once(monkeypatch)
    once = GeneralizedLasso(alpha=0.1).fit(X, y)
    assert twice.n_iter_ < once.n_iter_
    assert_allclose(twice.coef_, once.coef_, atol=1e-5 * np.abs(once.coef_).max())


@pytest.mark.parametrize("bounds", [None, (0, 1)])
def test_a_working_set_grows_fast_though_its_coefficients_are_equal(rng, widths, bounds):
    y, eye = 3.0 * (rng.random(20_000) < 0.3), sp.eye_array(20_000, format="csr")
    y[y == 0] = rng.uniform(-1, 1, np.count_nonzero(y == 0))
    y += 1e-9 * rng.random(y.size) * bool(bounds)
    model = GeneralizedLasso(eye, alpha=1.5 / y.size, bounds=bounds, fit_intercept=False)
    assert_allclose(model.fit(eye, y).coef_, (y > 1) * (1 if bounds else 1.5), atol=1e-6)
    assert 0 < len(widths) < 8


def test_a_working_set_grows_slowly_rather_than_too_wide(rng, widths, monkeypatch):
    monkeypatch.delattr(working_set.WorkingSetMethod, "_hand_over")
    model = GeneralizedLasso(sp.eye_array(WIDTH), alpha=3e-3)
    check(widths, model, *wide(rng, n_samples=200))
    assert np.count_nonzero(model.coef_) > WIDTH / 3


def test_constraints_that_no_restricted_problem_meets(rng):
    X, y = wide(rng)
    lower = np.where(np.arange(WIDTH) < 100, 0.1, -1)
    model = GeneralizedLasso(alpha=0.1, l1=0.01, bounds=(lower, lower + 0.95))
    best = as_a_whole(model, X, y)
    assert model.fit(X, y).result_.objective == pytest.approx(best, rel=2e-6)
    with pytest.raises(ValueError, match="No coefficients meet"):
        model.set_params(monotone="increasing").fit(X, y)


def test_a_violation_that_is_overlooked_is_not_called_converged(rng, monkeypatch):
    recover_dual = Decomposition.recover_dual

    def blind(*arguments):
        recovery = recover_dual(*arguments)
        return recovery._replace(violated=np.zeros_like(recovery.violated))

    monkeypatch.setattr(Decomposition, "recover_dual", blind)
    X, y = wide(rng)
    for name in ("chain", "trend", "lasso", "groups"):
        structure, alpha = STRUCTURES[name]
        with thresholds(fallback_width=0), pytest.warns(UserWarning, match="stalled"):
            GeneralizedLasso(structure, alpha=alpha).fit(X, y)


def test_a_path_carries_its_working_set(rng, widths, monkeypatch):
    cut_only_once(monkeypatch)  # Further cuts save iterations too, most of all in a cold fit.
    X, y = wide(rng)
    path = sadmm.regularization_path(GeneralizedLasso(), X, y, alphas=np.geomspace(1, 0.01, 20))
    warm = len(widths)
    cold = [GeneralizedLasso(alpha=alpha).fit(X, y).result_.objective for alpha in path.alphas]
    assert_allclose([result.objective for result in path.results], cold, rtol=1e-6)
    assert warm < 0.6 * (len(widths) - warm)


@pytest.mark.parametrize(
    "settings",
    [{"alpha": 0.05, "l1": 0.01}, {"alpha": 0.1, "penalty": "mcp"}, {"alpha": 1e-4}],
    ids=["convex", "concave", "fallback"],
)
@pytest.mark.parametrize("structure", ["chain", Trend(3)], ids=str)
@pytest.mark.filterwarnings("ignore:The fit did not converge")
def test_a_checkpoint_resumes_any_iteration_exactly(rng, tmp_path, structure, settings):
    X, y = wide(rng, n_samples=600 if settings["alpha"] < 1e-3 else 80)
    model = GeneralizedLasso(structure, **settings)
    model.alpha *= 1 if structure == "chain" else 100
    whole = model.fit(X, y).result_

    model.set_params(checkpoint=tmp_path / "run")
    for limit in range(1, whole.iterations + 1):
        result = model.set_params(max_iter=limit).fit(X, y).result_

    assert (result.status, result.passes) == ("converged", whole.passes)
    assert_array_equal(result.x, whole.x)
    assert result.plan == whole.plan


def test_limits_and_interrupts_act_between_and_within_iterations(rng, monkeypatch):
    X, y = wide(rng)
    f = sadmm.LinearLoss(X, y, LOSSES["squared"])
    problem, seen = sadmm.Problem(f, penalties.L1(0.05), Chain().matrix(WIDTH)), []
    best = sadmm.solve(problem, callback=lambda state: seen.append(problem.objective(state.x)))
    assert len(seen) == best.iterations > 3
    assert (np.diff(seen) <= 1e-12).all()
    assert sadmm.solve(problem, max_time=0).status == "max_time"
    early = sadmm.solve(problem, max_iter=2)
    assert early.gap == pytest.approx(early.objective - best.objective, rel=1e-4)

    def interrupt(state):
        monkeypatch.setattr(ProximalNewton, "advance", ctrl_c)

    def ctrl_c(*_):
        raise KeyboardInterrupt

    result = sadmm.solve(problem, callback=interrupt)
    assert (result.status, result.objective) == ("interrupted", pytest.approx(seen[0]))


@pytest.mark.parametrize("name", ["volume", "trend"])
def test_memory(rng, name):
    if name == "volume":
        X, y = wide(rng, n_samples=100, width=30 * 30 * 24)
        model, size, edges = GeneralizedLasso(Grid((30, 30, 24)), alpha=0.005), X.nbytes, 3
    else:
        X, y = sp.eye_array(50_000, format="csr"), rng.standard_normal(50_000).cumsum()
        model, size, edges = GeneralizedLasso(Trend(3), alpha=1e3, fit_intercept=False), 0, 1
    w = model.fit(X, y).coef_
    tracemalloc.start()
    model.set_params(n_jobs=1).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size / 2 + 300 * (1 + edges) * w.size
    assert_array_equal(model.coef_, w)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("structure", ["chain", Trend(2)], ids=str)
def test_the_rounding_of_columns_that_cancel_is_not_fitted(rng, widths, structure, form):
    X, y = wide(rng)
    X -= X.mean(axis=1, keepdims=True)  # A common level of the coefficients has no effect.
    model = GeneralizedLasso(structure, alpha=0.1 if structure == "chain" else 3)
    check(widths, model, form(X), y)
    assert np.abs(model.coef_).max() < 1e3


@pytest.mark.parametrize(
    "loss", [losses.Squared(), losses.Poisson(), losses.Multinomial()], ids=str
)
def test_restricted_predictions_give_the_whole_value_and_gradient(rng, loss):
    X, y = wide(rng, name := type(loss).__name__.lower())
    more = {} if name == "multinomial" else {"offset": rng.standard_normal(len(y))}
    weights = rng.integers(3, size=len(y))
    f = as_sum(sadmm.LinearLoss(X, y, loss, 0.1, intercept=True, sample_weight=weights, **more))
    families = f.families()
    first = np.where(families < 0, 99 + np.cumsum(families < 0), 9 * families)
    columns = np.unique(first + np.arange(first.size) % 9 * (families >= 0), None, True)[1]
    basis = merging(columns, np.ones(columns.size), columns.max() + 1)
    c = 0.02 * rng.standard_normal(basis.shape[1])

    value, gradient = f.evaluated_from(f.restricted(basis).predictions(c), x := basis @ c)

    assert value == pytest.approx(f.value(x, f.everything()), rel=1e-12)
    assert_allclose(gradient, f.gradient(x, f.everything()), atol=1e-12)


def test_a_restricted_sum_that_has_dropped_a_column_gives_no_predictions(rng):
    X, y = wide(rng)
    f = as_sum(sadmm.LinearLoss(X - X.mean(axis=1, keepdims=True) + 1e-9, y, losses.Squared()))
    assert f.restricted(sp.csr_array(np.ones((WIDTH, 1)))).predictions(np.ones(1)) is None


@pytest.mark.parametrize("left", [1e-14, 1e-13, 1e-7])
@pytest.mark.filterwarnings("ignore:The fit did not converge")
def test_columns_that_nearly_cancel_hide_no_violation(rng, left):
    X, y = wide(rng)
    X -= X.mean(axis=1, keepdims=True)
    model = GeneralizedLasso(alpha=0.05)
    without_level = model.fit(X, y).result_.objective

    result = model.fit(sp.csr_array(X + left * rng.standard_normal((len(y), 1))), y).result_

    assert not result.converged or result.objective < 1.001 * without_level


@pytest.mark.parametrize("alpha", [0.003, 0.05])
def test_a_monotone_isotropic_grid_takes_the_working_sets_of_its_constraint(rng, widths, alpha):
    grid, X = Grid((20, 27), isotropic=True), rng.standard_normal((60, WIDTH))
    y = X @ np.repeat([0, 0.1, 0.3], WIDTH // 3) + rng.standard_normal(60)
    result = GeneralizedLasso(grid, alpha=alpha, monotone="increasing").fit(X, y).result_
    w, b, groups = cp.Variable(WIDTH), cp.Variable(), grid.groups(WIDTH)
    D = grid.matrix(WIDTH)
    variation = sum(cp.norm(D[groups == k] @ w) for k in np.unique(groups))
    best = minimum(cp.sum_squares(X @ w + b - y) / 120 + alpha * variation, [cp.diff(w) >= 0])
    assert result.converged
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert 0 < max(widths) < WIDTH / 2


@pytest.mark.parametrize("penalty", ["l0", "l_half"])
def test_an_infinitely_steep_penalty_meets_equalities_on_working_sets(rng, penalty):
    """No constant vector meets them, and the penalty's own majorant would never leave one."""
    X, C = rng.standard_normal((150, WIDTH)), rng.standard_normal((3, WIDTH))
    truth = np.repeat([0, 1, -1], WIDTH // 3)
    y = X @ truth + 0.1 * rng.standard_normal(150)
    model = GeneralizedLasso(alpha=0.05, penalty=penalty, equality=(C, C @ truth)).fit(X, y)
    assert model.result_.converged
    assert not took(model.result_, Route.WHOLE_PROBLEM)
    assert_allclose(C @ model.coef_, C @ truth, atol=1e-8)
    assert_allclose(model.coef_, truth, atol=0.05)
