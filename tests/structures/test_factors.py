"""``Factors`` on tables, against designs that are built by hand."""

import datetime
import itertools
import pickle
from contextlib import nullcontext
from itertools import pairwise

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from oracles import minimum
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import KFold

import sadmm
from sadmm.plots import CoefficientDisplay, CrossValidationDisplay, TermDisplay
from sadmm.structures import Adjacent, Factors, Linear, Nominal, Ordinal, Subset, Surface

N, RING = 500, [(k, (k + 1) % 6) for k in range(6)]


@pytest.fixture
def X(rng):
    return pd.DataFrame(
        {
            "age": rng.integers(18, 26, N),
            "brand": rng.choice(list("abcde"), N, p=[0.5, 0.2, 0.15, 0.1, 0.05]),
            "zone": rng.integers(6, size=N),
            "u": rng.integers(3, size=N),
            "v": rng.integers(4, size=N),
            "size": rng.normal(70, 20, N),
        }
    )


@pytest.fixture
def y(X, rng):
    signal = (X.age < 21) + X.brand.isin(["b", "d"]) - (X.zone > 3) * 1.0 + (X.u + X.v > 3) / 2
    return (signal + X["size"] / 50 + 0.5 * rng.standard_normal(N)).to_numpy()


def every_kind(**settings):
    terms = {"zone": Adjacent(RING), ("u", "v"): Surface(), "size": Linear()}
    return Factors(terms | {"age": Ordinal(monotone="decreasing")}, **settings)


def rows_of(model, term):
    return pd.DataFrame(model.table_).query("term == @term").set_index("level")


@pytest.mark.parametrize("loss", ["squared", "poisson"])
@pytest.mark.parametrize("alpha", [1e-3, 0.03])
def test_every_kind_of_term_agrees_with_cvxpy(X, y, alpha, loss):
    age, brand, zone, cell = cp.Variable(8), cp.Variable(5), cp.Variable(6), cp.Variable((3, 4))
    z = age[X.age.to_numpy() - 18] + brand[np.searchsorted(list("abcde"), X.brand)]
    z += zone[X.zone.to_numpy()] + cell[X.u.to_numpy(), X.v.to_numpy()]
    z += cp.Variable() * X["size"].to_numpy()
    pairs = [(brand, itertools.combinations(range(5), 2)), (zone, RING)]
    penalty = sum(cp.abs(w[i] - w[j]) for w, edges in pairs for i, j in edges)
    penalty += cp.norm1(cp.diff(age)) + sum(cp.sum(cp.abs(cp.diff(cell, axis=k))) for k in (0, 1))
    y = np.abs(y)
    misfit = cp.sum_squares(z - y) / 2 if loss == "squared" else cp.sum(cp.exp(z)) - y @ z
    best = minimum(misfit / N + alpha * penalty, [cp.diff(age) <= 0])
    model = sadmm.GeneralizedLasso(every_kind(balance=False), alpha=alpha, loss=loss, tol=1e-10)
    assert model.fit(X, y).result_.objective == pytest.approx(best, abs=1e-8)
    assert_allclose(model.predict(X), z.value if loss == "squared" else np.exp(z.value), atol=1e-3)
    assert (np.diff(rows_of(model, "age").coefficient) <= 0).all()


def test_the_table_is_the_model(X, y):
    model = sadmm.GeneralizedLasso(every_kind(), alpha=0.05).fit(X, y)
    labels = X.astype(str).assign(**{"u, v": X.u.astype(str) + "; " + X.v.astype(str)})
    total = model.intercept_ + rows_of(model, "size").coefficient.item() * X["size"]
    for term in "age", "brand", "zone", "u, v":
        table = rows_of(model, term)
        total += labels[term].map(table.coefficient)
        assert table.rows.to_dict() == labels[term].value_counts().to_dict()
        assert table.rows @ table.coefficient == pytest.approx(0, abs=1e-9)
        assert_array_equal(table.group, pd.factorize(table.coefficient)[0])
    assert_allclose(model.predict(X), total)
    assert model.df_ == np.linalg.matrix_rank(by_groups(model, X, labels))
    assert pl.DataFrame(model.table_).shape == (model.coef_.size, 5)


def by_groups(model, X, labels):
    groups = (labels[t].map(rows_of(model, t).group) for t in ("age", "brand", "zone", "u, v"))
    return np.column_stack([X["size"], *(pd.get_dummies(group, dtype=float) for group in groups)])


def test_noise_opens_every_kind_of_term_at_about_one_strength(rng):
    n, opens, grid = 4000, {}, nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6))
    columns = {
        "rare flag": (rng.random(n) < 0.03, Nominal()),
        "30 brands": (rng.zipf(1.3, n) % 30, Nominal()),
        "age": (rng.standard_normal(n), Ordinal()),
        "map": (rng.integers(36, size=n), Adjacent(grid)),
    }
    for name, (values, term) in columns.items():
        model, noises = sadmm.GeneralizedLasso(Factors({name: term})), rng.standard_normal((8, n))
        paths = (sadmm.regularization_path(model, {name: values}, e, alphas=1) for e in noises)
        opens[name] = np.mean([path.alphas[0] for path in paths])
    assert max(opens.values()) < 4 * min(opens.values()), opens


def mixed(rng):
    days = [
        datetime.date(2020, 1, 1) + datetime.timedelta(int(k)) for k in rng.integers(900, size=N)
    ]
    columns = {
        "number": rng.random(N).round(3).tolist(),
        "whole": rng.integers(5, size=N).tolist(),
        "text": rng.choice(["x9", "x10", "y"], N).tolist(),
        "flag": (rng.random(N) < 0.3).tolist(),
        "day": days,
    }
    return {
        name: [None if k % 13 == j else v for k, v in enumerate(column)]
        for j, (name, column) in enumerate(columns.items())
    }


FORMS = {
    "pandas": pd.DataFrame,
    "nullable": lambda c: pd.DataFrame(c).convert_dtypes().astype({"number": "Float32"}),
    "arrow-backed": lambda c: pa.table(c).to_pandas(types_mapper=pd.ArrowDtype),
    "categories": lambda c: pd.DataFrame(c).astype({"text": "category", "day": "M8[ns]"}),
    "zoned": lambda c: pd.DataFrame(c).assign(
        day=lambda t: pd.to_datetime(t.day).dt.tz_localize("Etc/GMT+5")
    ),
    "polars": pl.DataFrame,
    "polars categories": lambda c: pl.DataFrame(c).cast(
        {"text": pl.Categorical, "day": pl.Datetime}
    ),
    "arrow": pa.table,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_one_model(rng, form):
    columns, y = mixed(rng), rng.standard_normal(N)
    plain = sadmm.GeneralizedLasso("factors", alpha=0.01).fit(columns, y)
    model = sadmm.GeneralizedLasso("factors", alpha=0.01).fit(FORMS[form](columns), y)
    for name, column in plain.table_.items():
        assert_array_equal(model.table_[name], column)
    with pytest.warns(UserWarning, match="no time zone") if form == "zoned" else nullcontext():
        predicted = plain.predict(FORMS[form](dict(reversed(columns.items()))))
    assert_array_equal(predicted, plain.predict(columns))
    assert list(rows_of(model, "text").index) == ["x9", "x10", "y", "(missing)"]
    assert rows_of(model, "day").index[0].startswith("< 2020-0")
    assert list(model.feature_names_in_) == list(columns)


@pytest.mark.parametrize(
    ("column", "term"),
    [
        (
            lambda c: pd.Series(pd.Categorical(c, ["low", "mid", "unused", "high"], ordered=True)),
            None,
        ),
        (lambda c: pl.Series(c, dtype=pl.Enum(["low", "mid", "high"])), None),
        (list, Ordinal(levels=["low", "mid", "high"])),
    ],
)
def test_declared_orders_make_a_chain(column, term):
    X = {"grade": column(["high", "low", "mid"] * 9)}
    model = sadmm.GeneralizedLasso(Factors(term and {"grade": term})).fit(X, np.arange(27) % 3)
    assert list(model.table_["level"]) == ["low", "mid", "high"]
    assert model.structure_.matrix(3).shape == (2, 3)


def test_bins(rng):
    X = {
        "even": rng.random(1000),
        "spiked": rng.random(1000) * (rng.random(1000) < 0.2),
        "cut": np.arange(1000) % 50,
    }
    terms = {"even": Ordinal(10), "spiked": Ordinal(10), "cut": Ordinal([-np.inf, 10, 25])}
    model = sadmm.GeneralizedLasso(Factors(terms)).fit(X, X["even"])
    assert_allclose(rows_of(model, "even").rows, [100] * 10, atol=8)
    assert len(rows_of(model, "spiked")) == 10
    assert rows_of(model, "cut").rows.to_dict() == {"< 10": 200, "[10, 25)": 300, ">= 25": 500}
    cut = float(rows_of(model, "even").index[0][2:])
    assert (X["even"] < cut).sum() == rows_of(model, "even").rows.iloc[0]
    far = model.predict({"even": [-5, 0, 1, 5], "spiked": [0] * 4, "cut": [0] * 4})
    assert far[0] == far[1] < far[2] == far[3]


@pytest.mark.parametrize("settings", [{}, {"adaptive": True, "relax": True}])
@pytest.mark.parametrize("scoring", [None, "neg_mean_squared_error"])
def test_each_fold_learns_its_own_bins_levels_and_weights(X, y, scoring, settings):
    X.loc[:3, "brand"] = "rare"
    factors = Factors({"size": Ordinal(5)})
    search = sadmm.GeneralizedLassoCV(
        factors, alphas=[0.02], cv=3, scoring=scoring, tol=1e-10, **settings
    )
    single, errors = sadmm.GeneralizedLasso(factors, alpha=0.02, tol=1e-10, **settings), []
    with pytest.warns(UserWarning, match="rare"):
        errors = [
            mean_squared_error(y[b], single.fit(X.iloc[a], y[a]).predict(X.iloc[b]))
            for a, b in KFold(3).split(y)
        ]
    assert_allclose(-search.fit(X, y).cv_scores_[0] * (1 if scoring else 2), errors, rtol=1e-4)


@pytest.mark.parametrize("settings", [{}, {"l1": 0.01}, {"fit_intercept": False}])
@pytest.mark.parametrize(
    ("name", "value"), [("brand", "new"), ("age", None), ("size", None), ("u", None)]
)
def test_what_was_never_seen_gets_the_mean_effect(X, y, name, value, settings):
    model = sadmm.GeneralizedLasso(every_kind(), **settings).fit(X, y)
    others = X.iloc[[0] * N].assign(
        **{c: X[c].to_numpy() for c in ("uv" if name == "u" else [name])}
    )
    with pytest.warns(UserWarning, match=value or "missing"):
        assert model.predict(X[:1].assign(**{name: value})) == pytest.approx(
            model.predict(others).mean()
        )


@pytest.mark.parametrize("name", ["age", "brand", "zone", "u", "size"])
def test_a_missing_value_is_a_level_of_its_own(X, y, name):
    gaps = np.arange(N) % 5 == 0
    X[name] = X[name].mask(gaps)
    model = sadmm.GeneralizedLasso(every_kind()).fit(X, y + 3 * gaps)
    assert (model.predict(X) - y)[gaps].mean() == pytest.approx(3, abs=0.1)
    assert rows_of(model, "u, v" if name == "u" else name).rows["(missing)"] == gaps.sum()
    assert (
        np.ptp(model.set_params(alpha=100).fit(X, y).predict(X.assign(size=X["size"].mean())))
        < 1e-9
    )


def test_a_district_without_rows_follows_its_neighbours_and_an_island_the_rest():
    X, y = {"d": ["a", "c", "d", "island"] * 20}, np.tile([1.0, 1, 5, 9], 20)
    borders = {"a": ["b"], "b": ["a", "c"], "c": ["d"]}
    model = sadmm.GeneralizedLasso(Factors({"d": Adjacent(borders)}), alpha=0.01).fit(X, y)
    assert np.ptp(model.predict({"d": ["a", "b", "c"]})) < 0.05
    assert not model.set_params(alpha=100).fit(X, y).coef_.any()


def test_weights_are_repeated_rows(X, y, rng):
    times = rng.integers(3, size=N) * (X.brand != "e")
    weighted = sadmm.GeneralizedLasso("factors", alpha=0.02, tol=1e-12).fit(X, y, times)
    rows = np.repeat(np.arange(N), times)
    repeated = sadmm.GeneralizedLasso("factors", alpha=0.02, tol=1e-12).fit(X.iloc[rows], y[rows])
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-5)
    assert weighted.bic_ == pytest.approx(repeated.bic_, abs=1e-2)


def test_a_thousand_levels(rng):
    codes, effects = rng.integers(1000, size=30_000), rng.choice([0.0, 2.0], 1000)
    X, y = (
        {"shop": pd.Series(codes, dtype="category")},
        effects[codes] + rng.standard_normal(30_000),
    )
    model = sadmm.GeneralizedLasso("factors", alpha=3e-3).fit(X, y)
    assert model.result_.converged
    assert np.mean((model.predict(X) - effects[codes]) ** 2) < 0.06


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "kind", [sadmm.GeneralizedLassoClassifier, sadmm.GeneralizedLassoClassifierCV]
)
def test_classifiers_are_stored_and_drawn(X, y, kind, classes, tmp_path):
    labels = pd.qcut(y, classes, labels=list("pqr"[:classes])).astype(str)
    model = kind(every_kind(), **{"alphas": 5} if "CV" in kind.__name__ else {}).fit(X, labels)
    assert model.score(X, labels) > 0.65
    assert ("class" in model.table_) == (classes == 3)
    sadmm.save(model, tmp_path / "model")
    for copy in sadmm.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        assert_array_equal(copy.predict_proba(X), model.predict_proba(X))
        assert (copy.df_, copy.aic_) == (model.df_, model.aic_)
    assert len(TermDisplay.from_estimator(model).ax_) == (7 if classes == 3 else 5)
    plt.close("all")


def test_pictures_show_the_coefficients(X, y):
    model = sadmm.GeneralizedLassoCV(every_kind(), criterion="bic").fit(X, y)
    axes = {ax.get_title(): ax for ax in TermDisplay.from_estimator(model).ax_}
    assert_array_equal(axes["age"].lines[0].get_ydata()[:-1], rows_of(model, "age").coefficient)
    cells = axes["u, v"].collections[0].get_array().reshape(4, 3).T
    assert_array_equal(cells.ravel(), rows_of(model, "u, v").coefficient)
    names = [label.get_text() for label in axes["brand"].get_xticklabels()]
    assert_array_equal(
        axes["brand"].lines[0].get_ydata(), rows_of(model, "brand").coefficient[names]
    )
    assert CoefficientDisplay.from_estimator(model).feature_names[0] == "age=18"
    assert "BIC" in CrossValidationDisplay.from_estimator(model).ax_.get_ylabel()
    plt.close("all")


def test_an_array_goes_by_place_and_folds_run_in_processes(X, y):
    factors = Factors({2: Nominal(), 5: None})
    model = sadmm.GeneralizedLassoCV(factors, alphas=3, cv=2, n_jobs=2).fit(X.to_numpy(), y)
    assert list(dict.fromkeys(model.table_["term"])) == list("01234")
    with pytest.raises(ValueError, match="5 columns, but the model was fitted on 6"):
        model.predict(X.to_numpy()[:, 1:])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("policy", [f"P{k // 1.1}" for k in range(N)]),
        ("n", np.arange(N)[::-1]),
        ("IDpol", 7 * np.arange(N)),
    ],
)
def test_an_id_is_refused_by_name(X, y, name, values):
    X[name] = values
    with pytest.raises(ValueError, match=f"'{name}' looks like an id"):
        sadmm.GeneralizedLasso("factors").fit(X, y)
    model = sadmm.GeneralizedLasso(Factors({name: None})).fit(X, y)
    assert_array_equal(model.predict(X.drop(columns=name)), model.predict(X))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (lambda: {"structure": Factors({"agee": Ordinal()})}, "nearest is 'age'"),
        (lambda: {"structure": Factors({"age": Ordinal})}, r"like Ordinal\(\)"),
        (lambda: {"structure": Factors({"age": Surface()})}, "takes 2 column"),
        (lambda: {"structure": Factors({"brand": Linear()})}, "'brand' must hold numbers"),
        (lambda: {"structure": Factors({"brand": Ordinal(levels="ab")})}, "value 'c'"),
        (lambda: {"structure": Factors({"brand": Adjacent(RING)})}, "in the same way"),
        (lambda: {"structure": Factors({"age": Ordinal([3, 2])})}, "rising order"),
        (lambda: {"structure": Factors({"age": Ordinal(monotone="up")})}, "increasing"),
        (lambda: {"structure": Factors({"zone": Adjacent([1, 2])})}, "pairs of levels"),
        (lambda: {"structure": Subset(Factors(), [0])}, "part of another"),
        (lambda: {"structure": "factors", "monotone": "increasing"}, r"Ordinal\(monotone"),
    ],
)
def test_bad_settings_name_their_remedy(X, y, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sadmm.GeneralizedLasso(**settings()).fit(X, y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X.drop(columns="age"), "no column 'age'"),
        (lambda X: X.assign(age="old"), "'age' must hold numbers"),
        (lambda X: X.assign(age=np.inf), "'age' contains infinity"),
        (lambda X: X.assign(age=pd.Timestamp("2020-01-01")), "'age' holds dates"),
        (lambda X: X.assign(brand=[[1]] * N), "'brand' holds neither"),
        (lambda X: pd.concat([X, X.age], axis=1), "two columns named 'age'"),
        (lambda X: X.age, "needs a table"),
        (lambda X: "folder", "no .parquet files"),
    ],
)
def test_bad_tables_name_the_column(X, y, change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sadmm.GeneralizedLasso("factors").fit(X, y).predict(change(X))


@pytest.mark.parametrize("first", [10**15, 10**18])
def test_long_codes_stay_apart(first):
    k = np.arange(30) % 3
    model = sadmm.GeneralizedLasso(Factors({"c": Nominal()})).fit(pd.DataFrame({"c": first + k}), k)
    assert list(model.table_["level"]) == [str(first + j) for j in range(3)]


def test_empty_and_constant_columns_count_for_nothing(X, y):
    model = sadmm.GeneralizedLasso(Factors({"one": Linear()}), alpha=100)
    assert model.fit(X.assign(none=None, one=1.0), y).df_ == 1
    assert list(rows_of(model, "none").index) == ["(missing)"]


def test_relaxing_a_level_without_claims_warns():
    X, y = {"c": list("abc") * 20}, np.tile([3, 0, 1], 20)
    with pytest.warns(UserWarning, match="'c' have run apart"):
        sadmm.GeneralizedLasso("factors", loss="poisson", relax=True).fit(X, y)


PATH = np.eye(4, k=1) + np.eye(4, k=-1)


@pytest.mark.parametrize(
    ("matrix", "names"),
    [(PATH, "0123"), (sp.csr_array(PATH), "0123"), (np.triu(PATH).tolist(), "0123"),
     (pd.DataFrame(PATH, list("wxyz"), list("wxyz")).iloc[::-1], "wxyz")],
)  # fmt: skip
def test_borders_from_an_adjacency_matrix(rng, matrix, names):
    X, y = {"area": rng.choice(list(names), 80)}, rng.standard_normal(80)
    from_matrix, from_pairs = (
        sadmm.GeneralizedLasso(Factors({"area": Adjacent(borders)}), alpha=0.02).fit(X, y)
        for borders in (matrix, pairwise(names))
    )
    assert_array_equal(from_matrix.coef_, from_pairs.coef_)


def test_a_surface_with_millions_of_cells_is_refused(rng):
    factors = Factors({("0", "1"): Surface(bins=3000)})
    with pytest.raises(ValueError, match="9,000,000 cells for 5,000 rows"):
        sadmm.GeneralizedLasso(factors).fit(rng.random((5000, 2)), rng.random(5000))
