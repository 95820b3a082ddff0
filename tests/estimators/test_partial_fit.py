"""Fits in batches, which keep no rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import differences, objective

import sadmm
from sadmm import GeneralizedLasso, GeneralizedLassoClassifier
from sadmm.structures import Factors

ROWS, WIDTH = 12_000, 12


@pytest.fixture
def rows(rng):
    X = rng.standard_normal((ROWS, WIDTH))
    return X, X @ np.repeat([0, 0.5, -0.5], WIDTH // 3) + rng.logistic(size=ROWS)


def streamed(model, X, y, size=1000, **options):
    for start in range(0, len(y), size):
        model.partial_fit(X[start : start + size], y[start : start + size], **options)
    return model


def test_least_squares_in_batches_equals_one_fit(rows, rng):
    (X, y), weights, model = rows, rng.random(ROWS), GeneralizedLasso(alpha=0.05, tol=1e-10)
    for part in np.split(np.arange(ROWS), [1, 5, 3000]):
        model.partial_fit(X[part], y[part], sample_weight=weights[part])
    whole = GeneralizedLasso(alpha=0.05, tol=1e-10).fit(X, y, sample_weight=weights)
    assert_allclose(model.coef_, whole.coef_, atol=1e-6)
    assert_array_equal(model.regions_, whole.regions_)


def test_a_logistic_stream_ends_within_the_statistical_error_with_exact_ties(rows):
    X, y = rows[0], np.sign(rows[1])
    settings = {"alpha": 0.01, "loss": "logistic"}
    model = streamed(GeneralizedLassoClassifier(**settings), X, y, classes=[-1, 1])
    best = GeneralizedLassoClassifier(**settings).fit(X, y).result_.objective
    assert objective(model, X, y, differences(WIDTH)) - best < 0.1 * WIDTH / (2 * ROWS)
    assert len(np.unique(model.coef_)) <= 5


def test_a_batch_may_lack_a_class_but_may_not_bring_a_new_one(rows):
    X, y = rows[0], np.digitize(rows[1], [-1, 1])
    model = GeneralizedLassoClassifier().partial_fit(X[y == 0][:9], np.zeros(9), classes=[0, 1, 2])
    whole = GeneralizedLassoClassifier().fit(X, y)
    assert np.mean(streamed(model, X, y).predict(X) == whole.predict(X)) > 0.97
    before = model.coef_.copy()
    with pytest.raises(ValueError, match="class"):
        model.partial_fit(X[:9], np.full(9, 7))
    assert_array_equal(model.coef_, before)


def test_a_stream_survives_a_file_and_does_not_grow(rows, tmp_path):
    X, y = rows
    model = GeneralizedLasso(loss="huber").partial_fit(X[:2000], y[:2000])
    sadmm.save(model, tmp_path / "model")
    size, loaded = len(pickle.dumps(model)), sadmm.load(tmp_path / "model")
    assert_array_equal(*(streamed(own, X[2000:], y[2000:]).coef_ for own in (model, loaded)))
    assert len(pickle.dumps(model)) < 1.2 * size < X[:1000].nbytes


def test_a_stream_goes_on_from_fit_and_fit_starts_afresh(rows):
    X, y = rows
    model = GeneralizedLasso(tol=1e-10).fit(X[:6000], y[:6000]).partial_fit(X[6000:], y[6000:])
    assert_allclose(model.coef_, GeneralizedLasso(tol=1e-10).fit(X, y).coef_, atol=1e-6)
    fresh = GeneralizedLasso(tol=1e-10).fit(X[:99], y[:99])
    assert_array_equal(model.fit(X[:99], y[:99]).coef_, fresh.coef_)


def test_rows_of_a_fit_that_are_gone_are_reported(rows):
    model = pickle.loads(pickle.dumps(GeneralizedLasso().fit(*rows)))
    with pytest.warns(UserWarning, match="starts afresh"):
        model.partial_fit(*rows)


@pytest.mark.parametrize("which", [0, 1])
def test_an_array_that_was_filled_anew_after_fit_is_reported(rows, which):
    model = GeneralizedLasso().fit(*rows)
    rows[which][:] = rows[which][::-1]
    with pytest.warns(UserWarning, match="starts afresh"):
        model.partial_fit(*rows)


def test_the_penalty_may_change_between_batches(rows):
    X, y = rows
    model = GeneralizedLasso(tol=1e-10).partial_fit(X[:5000], y[:5000])
    model.set_params(structure="lasso", alpha=0.1).partial_fit(X[5000:], y[5000:])
    whole = GeneralizedLasso("lasso", alpha=0.1, tol=1e-10).fit(X, y)
    assert_allclose(model.coef_, whole.coef_, atol=1e-5)


def test_a_table_keeps_the_levels_of_its_first_batch(rng):
    table = pd.DataFrame({"zone": rng.choice(list("abcd"), 3000)})
    y = table["zone"].isin(["a", "b"]).to_numpy() + rng.standard_normal(3000)
    model, whole = (GeneralizedLasso(Factors(), alpha=0.01, tol=1e-10) for _ in range(2))
    expected = whole.fit(table, y).predict(table)
    assert_allclose(streamed(model, table, y).predict(table), expected, atol=0.02)


def test_what_cannot_be_streamed_is_named(rng, rows):
    with pytest.raises(ValueError, match="2,000"):
        GeneralizedLasso().partial_fit(rng.random((5, 2500)), rng.random(5))
    with pytest.raises(ValueError, match="standardize"):
        GeneralizedLasso(standardize=True).partial_fit(*rows)
    with pytest.raises(ValueError, match="Undo the change"):
        GeneralizedLasso().partial_fit(*rows).set_params(loss="huber").partial_fit(*rows)
