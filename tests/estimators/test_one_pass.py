"""Fits that read the rows once, or only some of them."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from oracles import differences, objective
from routing import thresholds, took

from sadmm import GeneralizedLasso, GeneralizedLassoClassifier, methods, parts
from sadmm._rows import disk
from sadmm._solver.routes import Route

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

ROWS, WIDTH = 100_000, 12
STATISTICAL_ERROR = (WIDTH + 1) / (2 * ROWS)


def classifier(**settings):
    return GeneralizedLassoClassifier(alpha=1e-3, loss="logistic", **settings)


def exact(**settings):
    return classifier(method=methods.Auto(parts.FixedBatch()), tol=1e-10, **settings)


@pytest.fixture(scope="module")
def tall():
    """The rows, their labels, and the optimum."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((ROWS, WIDTH))
    y = np.sign(X @ np.repeat([0, 0.5, -0.5], WIDTH // 3) + rng.logistic(size=ROWS))
    return X, y, exact().fit(X, y)


def excess(model, tall):
    X, y, best = tall
    return objective(model, X, y, differences(WIDTH)) - best.result_.objective


@pytest.fixture
def reads(monkeypatch):
    """The number of rows in each read from disk."""
    counts, real = [], disk._slice

    def counted(array, start, stop):
        for rows in real(array, start, stop):
            counts.append(len(rows))
            yield rows

    monkeypatch.setattr(disk, "_slice", counted)
    monkeypatch.setattr(disk, "_CHUNK_BYTES", 2**18)
    return counts


def stored(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


@pytest.mark.parametrize(
    "kind", [np.asarray, sp.csr_array, lambda X: da.from_array(X, (25_000, -1))]
)
def test_one_pass_ends_far_within_the_statistical_error(tall, kind):
    model = classifier(max_passes=1).fit(kind(tall[0]), tall[1])
    assert excess(model, tall) < 0.2 * STATISTICAL_ERROR
    assert model.result_.passes <= 1
    assert not model.result_.converged
    assert "estimate" in model.result_.message
    assert len(np.unique(model.coef_)) < WIDTH


@pytest.mark.parametrize("budget", [0.1, 0.5, 1, 1.5, 2, 3])
def test_the_budget_bounds_all_reads_from_disk(tall, tmp_path, reads, budget):
    model = classifier(max_passes=budget).fit(stored(tall[0], tmp_path), tall[1])
    assert 0 < sum(reads) <= budget * ROWS
    assert excess(model, tall) < 5 * STATISTICAL_ERROR / min(budget, 1)


def test_a_part_of_sorted_rows_is_a_fair_sample(tall):
    order = np.argsort(tall[1])
    model = classifier(max_passes=0.25).fit(tall[0][order], tall[1][order])
    assert excess(model, tall) < 20 * STATISTICAL_ERROR


def test_one_pass_of_least_squares_is_exact_up_to_its_hessians(tall):
    X, y = tall[:2]
    once, best = (GeneralizedLasso(max_passes=own).fit(X, y) for own in (1, None))
    np.testing.assert_allclose(once.coef_, best.coef_, atol=1e-3)


def test_a_tall_fit_is_proved_in_two_reads(tall, tmp_path, reads):
    with thresholds(entries=0):
        model = classifier().fit(stored(tall[0], tmp_path), tall[1])
    assert took(model.result_, Route.INCREMENTAL_NEWTON)
    assert model.result_.converged
    assert sum(reads) <= 2.2 * ROWS
    assert excess(model, tall) < 1e-6 * model.result_.objective


def test_a_loose_tolerance_reads_fewer_rows_and_is_met(tall):
    with thresholds(loose_entries=0):
        model = classifier(tol=1e-2).fit(*tall[:2])
    assert model.result_.passes < 0.5
    assert "estimate" in model.result_.message
    assert excess(model, tall) < 1e-2 * tall[2].result_.objective


@pytest.mark.parametrize("row", [0, ROWS // 2, ROWS - 1])
@pytest.mark.parametrize("budget", [1, None])
def test_rows_are_checked_as_they_are_read(tall, row, budget):
    X = tall[0].copy()
    X[row, 3] = np.nan
    with (
        thresholds(entries=0, rows_per_unknown_in_memory=1),
        pytest.raises(ValueError, match="NaN"),
    ):
        classifier(max_passes=budget).fit(X, tall[1])


@pytest.mark.parametrize("budget", [1, 4])
@pytest.mark.parametrize("seed", range(3))
def test_a_rare_column_with_huge_counts_does_not_overshoot(budget, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((40_000, 4))
    X[:, 3] = np.isin(np.arange(40_000), rng.choice(40_000, 6))
    y = rng.poisson(np.exp(X @ [0.5, 0, 0, 6]))
    model = GeneralizedLasso(loss="poisson", alpha=1e-5, max_passes=budget).fit(X, y)
    assert model.coef_[3] == pytest.approx(6, abs=1)


@pytest.mark.parametrize("kind", [np.asarray, lambda X: da.from_array(X, (25_000, -1))])
def test_a_few_heavy_rows_enter_the_hessian_and_prevent_an_early_end(tall, kind):
    (X, y), weights = tall[:2], np.ones(ROWS)
    weights[ROWS // 2 : ROWS // 2 + 5] = 1e4
    best = GeneralizedLasso().fit(X, y, sample_weight=weights).coef_
    for settings in {"max_passes": 1}, {"tol": 1e-3}:
        with thresholds(loose_entries=0):
            model = GeneralizedLasso(**settings).fit(kind(X), y, sample_weight=weights)
        np.testing.assert_allclose(model.coef_, best, atol=0.02)


def test_a_loose_tolerance_waits_for_a_rare_column(tall):
    X = tall[0].copy()
    X[:, 3] = np.arange(ROWS) % 30_011 == 20_000
    with thresholds(loose_entries=0):
        model = GeneralizedLasso(alpha=1e-6, tol=1e-2).fit(X, tall[1] + 300 * X[:, 3])
    assert model.coef_[3] == pytest.approx(300, rel=0.1)


def test_a_warm_start_that_overflows_gives_way_to_a_cold_one(tall):
    X, y = tall[0][:2000], tall[1][:2000] + 1
    warm = GeneralizedLasso(warm_start=True).fit(X, 1e4 * y).set_params(loss="poisson").fit(X, y)
    np.testing.assert_allclose(warm.coef_, GeneralizedLasso(loss="poisson").fit(X, y).coef_)


def test_a_small_budget_on_a_wide_problem_is_refused_with_its_remedy(rng):
    X, y = rng.standard_normal((50, 1500)), rng.standard_normal(50)
    with pytest.raises(ValueError, match="max_passes"):
        GeneralizedLasso(max_passes=1).fit(X, y)
    result = GeneralizedLasso(max_passes=5).fit(X, y).result_
    assert result.passes + result.value_passes <= 5


def test_a_warm_start_saves_iterations_and_changes_no_answer(tall):
    X, y = tall[0][:5000], tall[1][:5000]
    warm = classifier(warm_start=True).fit(X, y).set_params(alpha=1.1e-3).fit(X, y)
    cold = classifier().set_params(alpha=1.1e-3).fit(X, y)
    assert warm.n_iter_ < cold.n_iter_
    assert warm.result_.objective == pytest.approx(cold.result_.objective, rel=2e-6)
    assert warm.fit(X[:, :5], y).coef_.size == 5
