"""The solvers on chains and grids, against optimality conditions, brute force and other routes."""

from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import kl_div

import sadmm
from sadmm import GeneralizedLasso
from sadmm._solver import plan
from sadmm._solver.settings.routing import SUBPROBLEM
from sadmm._solver.subproblem.total_variation import chain, solvers
from sadmm._solver.subproblem.total_variation.functional_pruning import best_segments
from sadmm.structures import Graph, Grid


def random_chain(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 200)
    y = rng.standard_normal(n).cumsum() + rng.choice([0, 1e3])
    y = y.round() if seed % 3 == 0 else y
    weights = rng.lognormal(0, rng.choice([0, 1, 4]), n) * (rng.random(n) > rng.choice([0, 0.4]))
    lam = 10 ** rng.uniform(-3, 3) * rng.lognormal(0, rng.choice([0, 1]), n)
    lam *= rng.choice([0, 1, 1e100], n, p=[0.05, 0.9, 0.05]) if seed % 2 else 1
    lam[-1] = 0
    return y, weights, lam


@pytest.mark.parametrize("scan_steps", [0, 1, 1000], ids=["programme", "both", "scan"])
def test_the_chain_prox_meets_the_conditions_of_optimality(monkeypatch, scan_steps):
    monkeypatch.setattr(chain, "CHAIN", chain.CHAIN._replace(scan_steps=scan_steps))
    for seed in range(600):
        y, weights, lam = random_chain(seed)
        chain.chain_prox(y, weights, lam, x := np.empty(y.size))
        flow, jumps = np.cumsum(weights * (x - y)), np.diff(x, append=x[-1])
        slack, real = 1e-11 * (weights @ np.abs(y) + 1), np.abs(jumps) > 1e-7
        assert (np.abs(flow) <= lam + slack).all(), seed
        assert_allclose(flow[real], (lam * np.sign(jumps))[real], atol=slack, err_msg=str(seed))


def test_a_smooth_signal_is_left_to_dynamic_programming():
    y = np.linspace(0, 1, 20_000) ** 2
    with patch.object(chain, "_dynamic_programme", wraps=chain._dynamic_programme) as programme:
        x = sadmm.denoise(y, 100)
    assert programme.call_args.args[0].size > y.size / 2
    assert np.cumsum(x - y).max() == pytest.approx(100)


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_functional_pruning_matches_unpruned_optimal_partitioning(seed, counts):
    rng = np.random.default_rng(seed)
    y = rng.poisson(np.repeat(rng.lognormal(0, 2, 6), 7)) + (0 if counts else rng.random(42))
    weights = rng.lognormal(size=42) * (rng.random(42) > 0.2)
    lam = 10 ** rng.uniform(-1, 1.5) * rng.lognormal(0, seed % 2, 42) * (rng.random(42) > 0.05)

    def cost(at, levels):
        losses = kl_div(y[at], levels) if counts else (y[at] - levels) ** 2 / 2
        return weights[at] @ np.where(weights[at] > 0, losses, 0)

    def least(at):
        return cost(at, np.average(y[at], weights=weights[at])) if weights[at].any() else 0

    best, paid = [0], np.append(0, lam)
    for stop in range(1, 43):
        best.append(min(best[k] + paid[k] + least(slice(k, stop)) for k in range(stop)))

    x = best_segments(y * 1.0, weights, lam, counts)

    assert cost(slice(None), x) + lam[:-1] @ (np.diff(x) != 0) == pytest.approx(best[-1])


def test_a_noiseless_ramp_outgrows_the_table_of_intervals_and_is_split_evenly():
    x = sadmm.denoise(np.linspace(0, 1, 6000), 15, penalty="l0")
    assert np.unique(x, return_counts=True)[1].tolist() == [2000] * 3


@pytest.fixture
def prox_calls():
    with patch.object(solvers, "lattice_prox", wraps=solvers.lattice_prox) as calls:
        yield calls


def objective_without_prox(model, *data, **more):
    with patch.object(plan.subproblem, "is_prox_on_lattice", return_value=False):
        return model.fit(*data, **more).result_.objective


BAND = np.r_[np.c_[:239, 1:240], np.c_[3:240, :237]]
STRUCTURES = {
    "chain": "chain",
    "image": Grid((12, 20)),
    "volume": Grid((4, 6, 10)),
    "mask": Grid((12, 20), np.arange(240).reshape(12, 20) % 7 > 0),
    "isotropic": Grid((12, 20), isotropic=True),
    "weighted band": Graph(BAND, 1 + np.arange(len(BAND)) % 4),
}


@pytest.mark.parametrize(
    "settings",
    [{}, {"loss": "poisson"}, {"loss": "huber"}, {"l2": 1e-3, "fit_intercept": False}],
    ids=str,
)
@pytest.mark.parametrize("name", STRUCTURES)
def test_estimators_on_an_identity(rng, monkeypatch, prox_calls, name, settings):
    monkeypatch.setattr(plan.subproblem, "SUBPROBLEM", SUBPROBLEM._replace(factored_cells=0))
    data = (
        sp.eye_array(240, format="csr"),
        rng.poisson(np.repeat([2, 9, 4], 80)),
        1 + rng.random(240),
    )
    model = GeneralizedLasso(STRUCTURES[name], alpha=2e-3, **settings)
    best = objective_without_prox(model, *data)
    assert not prox_calls.called
    result = model.fit(*data).result_
    assert prox_calls.called
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert result.objective - best <= result.gap + 1e-12 <= 1e-5


@pytest.mark.parametrize("name", ["chain", "image"])
def test_a_lasso_beside_the_differences(rng, prox_calls, name):
    X, y = sp.eye_array(240, format="csr"), np.repeat([0, 2, -1], 80) + rng.standard_normal(240)
    model = GeneralizedLasso(STRUCTURES[name], alpha=4e-3, l1=2e-3, fit_intercept=False)
    best = objective_without_prox(model, X, y)
    assert model.fit(X, y).result_.objective == pytest.approx(best, rel=1e-6)
    assert prox_calls.called
    assert np.count_nonzero(model.coef_[:80]) < 40


def test_a_chain_of_levels_of_which_some_have_no_rows(rng, prox_calls):
    levels = rng.choice(np.arange(300)[rng.random(300) < 0.7], 5000)
    X, y = sp.eye_array(300, format="csr")[levels], levels // 100 + rng.standard_normal(5000)
    model = GeneralizedLasso(alpha=2e-3, fit_intercept=False)
    best = objective_without_prox(model, X, y)
    assert model.fit(X, y).result_.objective == pytest.approx(best, rel=1e-6)
    assert prox_calls.called


@pytest.mark.parametrize("size", [60, 6000])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_estimators_find_the_best_change_points(rng, size, fit_intercept):
    y = np.repeat([0, 2, -1], size // 3) + rng.standard_normal(size)
    model = GeneralizedLasso(alpha=0.7 / size, penalty="l0", fit_intercept=fit_intercept)
    fitted = model.fit(X := sp.eye_array(size, format="csr"), y).predict(X)
    assert_allclose(fitted, best_segments(y, np.ones(size), np.full(size, 0.7)), atol=1e-8)


def test_admm_takes_over_from_a_prox_that_stalls(rng, monkeypatch):
    X, y = sp.eye_array(240, format="csr"), rng.standard_normal(240)
    model = GeneralizedLasso(Grid((12, 20)), alpha=2e-3)
    best = objective_without_prox(model, X, y)
    monkeypatch.setattr(solvers, "lattice_prox", lambda lattice, y, *_: (y, False))
    assert model.fit(X, y).result_.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.filterwarnings("ignore:The fit did not converge")
def test_a_checkpoint_resumes_exactly(rng, tmp_path):
    data = sp.eye_array(240, format="csr"), rng.poisson(np.repeat([2, 9, 4], 80))
    model = GeneralizedLasso(Grid((12, 20)), alpha=2e-3, loss="poisson")
    unbroken = model.fit(*data).coef_
    model.set_params(checkpoint=tmp_path / "run", max_iter=2).fit(*data)
    assert_array_equal(model.set_params(max_iter=None).fit(*data).coef_, unbroken)
