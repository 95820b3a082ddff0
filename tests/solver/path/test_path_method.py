"""Every route of the path method gives the single fits' answers, and shares its reads."""

import threading
import tracemalloc
from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from oracles import data, estimator
from routing import thresholds, took, without_paths
from sklearn.exceptions import ConvergenceWarning

from sadmm import GeneralizedLassoClassifierCV, GeneralizedLassoCV, regularization_path
from sadmm._estimators.fitting.regulariser import chosen_penalty
from sadmm._estimators.fitting.target import watching
from sadmm._estimators.search import fold_tasks
from sadmm._rows import disk
from sadmm._solver.routes import Route
from sadmm.structures import Grid, Groups, Trend

SHAPES = {"small": (80, 24), "tall": (30_000, 24), "wide": (50, 1500)}


def structures(width):
    groups = Groups(np.arange(width) // 6)
    return {
        "lasso": {"structure": "lasso"},
        "elastic net": {"structure": "elastic_net"},
        "chain": {"structure": "chain"},
        "TV-L1": {"structure": Grid((6, width // 6)), "l1_ratio": 0.3},
        "trend": {"structure": Trend(2)},
        "groups": {"structure": groups},
        "sparse groups": {"structure": groups, "l1_ratio": 0.3},
        "bounded chain": {"structure": "chain", "bounds": (-0.05, 0.1)},
        "lasso that sums to zero": {"structure": "lasso", "equality": "sum_to_zero"},
        "grid with a mean": {"structure": Grid((6, width // 6)), "equality": (np.ones(width), 0.3)},
        "relaxed lasso": {"structure": "lasso", "relax": True, "l2": 0.01},
        "adaptive chain": {"structure": "chain", "adaptive": True},
    }


@pytest.mark.parametrize("name", structures(6))
@pytest.mark.parametrize(
    ("shape", "loss", "form"),
    [
        *((shape, loss, np.asarray) for shape in SHAPES for loss in ("squared", "logistic")),
        ("tall", "poisson", sp.csr_array),
        ("wide", "poisson", sp.csr_array),
    ],
)
def test_a_path_has_the_objectives_and_the_ties_of_single_fits(rng, shape, loss, form, name):
    X, y = data(rng, loss, *SHAPES[shape])
    X = X if form is np.asarray else form(X * (rng.random(X.shape) < 0.3))
    model, given = estimator(loss, **structures(X.shape[1])[name]), {}
    if loss == "poisson":
        given = {"sample_weight": rng.integers(3, size=len(y)), "offset": rng.random(len(y))}
    if is_refit := model.relax or model.adaptive:
        model.set_params(tol=1e-9)  # One tiny difference in the first fit changes the second.
    path = regularization_path(model, X, y, alphas=8, eps=0.03, **given)
    route = Route.PATH_WORKING_SETS if shape == "wide" else Route.PATH_NEWTON
    assert all(took(r, route) and not took(r, Route.SINGLE_FIT) for r in path.results)
    for k in 3, 7:
        ours = path.results[k]
        single = model.set_params(alpha=path.alphas[k], tol=1e-10).fit(X, y, **given).result_
        assert ours.objective == pytest.approx(single.objective, rel=1e-4 if is_refit else 1e-6)
        assert is_refit or ours.objective - single.objective <= ours.gap + 1e-14
        assert np.mean((ours.y == 0) != (single.y == 0)) < 0.005
        assert ours.error <= 1e-6


@pytest.mark.parametrize(
    ("loss", "name"),
    [("squared", "lasso"), ("logistic", "chain"), ("squared", "lasso that sums to zero")],
)
def test_few_rows_give_the_path_without_a_gram_matrix(rng, loss, name):
    """The lasso's regions outgrow the room that the factor has at first."""
    X, y = data(rng, loss, 100, 600)
    model = estimator(loss, **structures(600)[name], l2=1e-3)
    ours = regularization_path(model, X, y, alphas=8)
    with thresholds(low_rank=0):
        dense = regularization_path(model, X, y, alphas=ours.alphas)
    assert all(took(r, Route.LOW_RANK_HESSIAN) and r.converged for r in ours.results)
    assert not any(took(r, Route.SINGLE_FIT) for r in ours.results)
    assert_allclose(*([r.objective for r in own.results] for own in (ours, dense)), rtol=1e-6)


@pytest.mark.parametrize("name", ["lasso", "chain", "TV-L1", "trend", "groups", "grid with a mean"])
@pytest.mark.parametrize("shape", ["small", "wide"])
def test_the_first_strength_is_about_the_least_that_fuses_everything(rng, shape, name):
    X, y = data(rng, "squared", *SHAPES[shape])
    model = estimator("squared", **structures(X.shape[1])[name])
    first, second = regularization_path(model, X, y, alphas=2, eps=0.8).results
    assert not first.y[:-1].any()
    assert second.objective < first.objective * (1 - 1e-6)


@pytest.mark.parametrize("penalty", ["mcp", "scad", "capped_l1"])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_fit_of_a_concave_path_is_stationary(rng, shape, penalty):
    X, y = data(rng, "squared", *SHAPES[shape])
    model = estimator("squared", "lasso", penalty=penalty, tol=1e-10)
    path = regularization_path(model, X, y, alphas=10, eps=0.1)
    for alpha, w, b, result in zip(
        path.alphas, path.coefs, path.intercepts, path.results, strict=True
    ):
        g, slopes = (
            chosen_penalty(penalty)._scaled(alpha),
            X.T @ (y - X @ w - b) / len(y),
        )
        assert_allclose(g.prox(w + 1e-2 * slopes, 1e-2), w, atol=1e-6)
        assert not took(result, Route.SINGLE_FIT)


@pytest.mark.parametrize("structure", ["lasso", "chain"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_stationarity_of_each_fit_is_that_of_its_point(rng, shape, structure):
    X, y = data(rng, "logistic", *SHAPES[shape])
    model = estimator("logistic", structure, l2=0.01, fit_intercept=False)
    D = model.fit(X, y).structure_.matrix(X.shape[1])
    for result in regularization_path(model, X, y, alphas=6, eps=0.1).results:
        gradient = 0.01 * result.x - X.T @ (y / (1 + np.exp(y * (X @ result.x)))) / len(y)
        residual = np.square(gradient - D.T @ result.multiplier).sum()
        assert result.stationarity == pytest.approx(residual, rel=0.01, abs=1e-13)


@pytest.mark.parametrize("structure", [Groups(np.arange(400) // 10), "elastic_net"])
def test_block_descent_gives_way_on_smooth_spectra(rng, structure):
    X = rng.standard_normal((60, 400)).cumsum(axis=1).cumsum(axis=1) / 400 + 5
    y, model = X[:, 100:200].mean(axis=1) + rng.normal(0, 0.01, 60), estimator("squared", structure)
    with thresholds(refactored_width=0):
        path = regularization_path(model, X, y, alphas=6, eps=1e-5)
    single = model.set_params(alpha=path.alphas[-1], tol=1e-9).fit(X, y).result_
    assert took(path.results[-1], Route.SINGLE_FIT)
    assert path.results[-1].objective == pytest.approx(single.objective, rel=1e-6)


def test_a_close_fit_goes_back_from_the_gram_matrix_to_the_rows(rng):
    X = rng.standard_normal((20_000, 6)) + 50
    y = X @ [1, 1, 1, 4, 4, 4] + 1e-6 * rng.standard_normal(20_000)
    path = regularization_path(estimator("squared"), X, y, alphas=[1, 1e-4, 1e-13])
    assert took(path.results[0], Route.GRAM_MATRIX)
    w = np.linalg.lstsq(np.c_[X, np.ones(len(y))], y)[0]
    least = np.mean((X @ w[:-1] + w[-1] - y) ** 2) / 2 + 1e-13 * np.abs(np.diff(w[:-1])).sum()
    assert path.results[-1].objective == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_path_that_runs_out_of_iterations_says_so(rng, shape):
    X, y = data(rng, "logistic", *SHAPES[shape])
    with pytest.warns(ConvergenceWarning):
        path = regularization_path(
            estimator("logistic", max_iter=1, tol=1e-12), X, y, alphas=[0.01, 0.001]
        )
    assert [(r.status, r.iterations) for r in path.results] == [("max_iter", 1)] * 2
    assert np.isfinite([r.objective for r in path.results]).all()


def search(loss, **settings):
    kind = GeneralizedLassoClassifierCV if loss == "logistic" else GeneralizedLassoCV
    return kind(loss=loss, **{"alphas": 6, "eps": 0.03, "cv": 3} | settings)


@pytest.mark.parametrize("lockstep", [False, True])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_a_search_has_the_same_bits_on_any_number_of_threads(
    rng, monkeypatch, shape, loss, lockstep
):
    if lockstep:
        monkeypatch.setattr(fold_tasks, "_SHARED_ENTRIES", 0)
    X, y = data(rng, loss, *SHAPES[shape])
    weights = rng.integers(3, size=len(y))
    one, *others = (search(loss, n_jobs=k).fit(X, y, weights) for k in (1, 2, 3))
    for other in others:
        assert_array_equal(other.cv_scores_, one.cv_scores_)
        assert_array_equal(other.coef_, one.coef_)
    with without_paths():
        apart = search(loss, alphas=one.alphas_, tol=1e-9).fit(X, y, weights)
    assert_allclose(one.cv_scores_, apart.cv_scores_, rtol=1e-3)


@pytest.mark.parametrize(("loss", "most"), [("squared", 5), ("logistic", 20)])
def test_a_search_on_disk_reads_the_file_a_few_times(rng, tmp_path, monkeypatch, loss, most):
    monkeypatch.setattr(disk, "_CHUNK_BYTES", 2**19)
    monkeypatch.setattr(disk, "_POOL_BYTES", 2**21)
    X, y = data(rng, loss, 100_000, 12)
    np.save(tmp_path / "X.npy", X)
    model = search(loss, alphas=np.geomspace(0.1, 1e-4, 30), cv=5)
    with patch.object(disk, "_slice", side_effect=disk._slice) as reads:
        scores = model.fit(np.load(tmp_path / "X.npy", mmap_mode="r"), y).cv_scores_
    assert 1 <= sum(stop - start for (_, start, stop), _ in reads.call_args_list) / len(y) <= most
    assert_allclose(scores, model.fit(X, y).cv_scores_, rtol=1e-3)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_the_folds_do_not_copy_the_rows(rng, loss):
    X, y = data(rng, loss, 60_000, 60)
    model = search(loss, alphas=10, cv=5, n_jobs=1).fit(X[:20_000], y[:20_000])
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_a_search_and_its_threads(rng, n_jobs):
    def interrupt(_):
        if len(seen := calls.append(0) or calls) == 20:
            raise KeyboardInterrupt(len(seen))

    calls, (X, y), before = [], data(rng, "logistic", 30_000, 24), set(threading.enumerate())
    with watching(interrupt), pytest.raises(KeyboardInterrupt):
        search("logistic", alphas=30, cv=5, n_jobs=n_jobs).fit(X, y)
    for thread in set(threading.enumerate()) - before:
        if "_run" in thread.name:
            thread.join(20)
            assert not thread.is_alive()
    assert len(calls) < 60
