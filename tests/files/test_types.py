"""The same values give the same model, whether they come in a frame, a dict, a file or a folder."""

from datetime import timedelta
from decimal import Decimal
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from commands import sadmm_
from numpy.testing import assert_allclose, assert_array_equal

import sadmm
from sadmm import files
from sadmm.structures import Factors, Nominal

ROWS, SIZES = 120, ["small", "medium", "large", "huge"]
DAY = pd.Timestamp("2023-03-25")

#: Each makes a column of numbers from 0 to 3.
TYPES = {
    "int8": lambda k: pd.array(k - 1, "Int8"),
    "long codes": lambda k: pd.array(2**61 + k, "Int64"),
    "unsigned": lambda k: pd.array(np.uint64(2**63) + k.astype(np.uint64), "UInt64"),
    "float32": lambda k: np.float32([0.1, 0.3, 0.7, 0.9])[k],
    "float64": lambda k: k / 3,
    "decimal": lambda k: np.array([Decimal(int(v)) / 10 + Decimal("1.10") for v in k]),
    "long decimal": lambda k: np.array([Decimal(2**60 + int(v)) for v in k]),
    "flag": lambda k: pd.array(k > 0, "boolean"),
    "text": lambda k: np.array(["NA", "na", "007", "7"], object)[k],
    "text with an empty level": lambda k: np.array(["", "a", "b ", "b"], object)[k],
    "category": lambda k: pd.Categorical.from_codes(k, SIZES),
    "ordered": lambda k: pd.Categorical.from_codes(k, SIZES, ordered=True),
    "category of integers": lambda k: pd.Categorical.from_codes(k, [5, 10, 20, 100]),
    "date": lambda k: (DAY + pd.to_timedelta(k, "D")).date,
    "date as text": lambda k: (DAY + pd.to_timedelta(k, "D")).strftime("%d/%m/%Y"),
    "time": lambda k: (DAY + pd.to_timedelta(k, "h")).as_unit("ns"),
    "time in a zone": lambda k: (DAY + pd.to_timedelta(k, "D")).tz_localize("Europe/Oslo"),
    "duration": lambda k: pd.to_timedelta(18 * k, "h"),
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sample(kind, seed, gaps):
    rng = np.random.default_rng(seed)
    k = rng.choice(4, ROWS, p=rng.dirichlet([9] * 4))
    frame = pd.DataFrame({"x": TYPES[kind](k), "z": rng.integers(3, size=ROWS)})
    frame["x"] = frame.x.where(rng.random(ROWS) > 0.1 * gaps)
    return frame, rng.normal(size=4)[k] + frame.z.to_numpy() + 0.1 * rng.normal(size=ROWS)


def stored(frame, y):
    Path("folder").mkdir()
    (whole := frame.assign(y=y)).to_parquet("file.parquet")
    for number, start in enumerate(range(0, ROWS, 50)):
        whole[start : start + 50].to_parquet(f"folder/{number}.parquet", index=False)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("kind", TYPES)
def test_every_route_gives_the_same_factors(kind, gaps):
    frame, y = sample(kind, list(TYPES).index(kind), gaps)
    stored(frame, y)
    routes = {
        "dict": {name: frame[name].array for name in frame},
        "Arrow": pa.Table.from_pandas(frame),
        "file": files.read("file.parquet", factors=True).X,
        "folder": files.read("folder", factors=True).X,
        "Dask": dd.from_pandas(frame, npartitions=3),
    }
    if kind == "decimal":  # Dask turns a column of objects into text.
        del routes["Dask"]
    if kind not in ("ordered", "category of integers"):  # Polars would not keep these types.
        routes["Polars"] = pl.from_arrow(routes["Arrow"])
    model = sadmm.GeneralizedLasso("factors", alpha=0.01, tol=1e-9)
    first = sadmm.GeneralizedLasso(**model.get_params(deep=False)).fit(frame, y)
    assert (first.table_["term"] == "x").sum() == frame.x.nunique(dropna=False)
    for route, X in [*routes.items(), ("path", "folder")]:
        model.fit(X, "y" if route == "path" else y)
        assert list(model.table_["level"]) == list(first.table_["level"]), route
        assert_allclose(model.coef_, first.coef_, atol=1e-5, err_msg=route)
        X = files.read(X, like=first).X if route == "path" else X
        assert_allclose(first.predict(X), first.predict(frame), err_msg=route)


@pytest.mark.parametrize(
    "kind", ["int8", "float32", "decimal", "flag", "category of integers", "duration"]
)
def test_a_file_and_its_folder_have_the_same_features(kind):
    frame, y = sample(kind, 0, gaps=False)
    stored(frame, y)
    expected = frame.x / timedelta(1) if kind == "duration" else frame.x
    for path in "file.parquet", "folder":
        X = files.read(path).X
        X = np.vstack(list(X.pieces())) if path == "folder" else X
        assert_array_equal(X[:, 0], expected.astype(float))


@pytest.mark.parametrize("structure", ["none", "factors"])
@pytest.mark.parametrize("kind", ["flag", "float32", "ordered", "time in a zone", "duration"])
def test_a_model_of_a_file_predicts_its_folder_and_its_csv(kind, structure):
    frame, y = sample(kind, 1, gaps=False)
    stored(frame, y)
    frame.to_csv("file.csv", index=False)
    strength = ["--alpha", 0.001] * (structure == "factors")
    sadmm_("fit", "file.parquet", "--structure", structure, *strength, "--out", "m")
    expected = np.loadtxt(sadmm_("predict", "m", "file.parquet").stdout.splitlines()[1:])
    assert np.std(expected - y) < np.std(y - frame.z)
    for path in ["folder"] + ["file.csv"] * ((kind, structure) != ("time in a zone", "none")):
        found = np.loadtxt(sadmm_("predict", "m", path).stdout.splitlines()[1:])
        assert_allclose(found, expected, atol=1e-5, err_msg=path)


def test_an_enum_of_polars_keeps_its_order_in_parquet():
    column = pl.Series(SIZES[::-1] * 5, dtype=pl.Enum(SIZES))
    pl.DataFrame({"size": column, "y": np.arange(20.0)}).write_parquet("t.parquet")
    data = files.read("t.parquet", factors=True)
    assert list(sadmm.GeneralizedLasso("factors").fit(data.X, data.y).table_["level"]) == SIZES


def test_the_last_row_of_a_typed_table_is_data():
    frame = pd.DataFrame({"g": [*"aabb", "Total"], "x": [1.5, 2, 3, 4, 10.5]})
    frame.assign(y=2 * frame.x).to_parquet("t.parquet")
    assert len(files.read("t.parquet", factors=True).y) == 5
    assert len(files.read("t.parquet", factors=True, skip_last=1).y) == 4


def test_a_flag_is_the_same_class_in_a_file_and_in_a_folder():
    frame, _ = sample("float64", 0, gaps=False)
    stored(frame, frame.z > 0)
    result = sadmm_("fit", "file.parquet", "--alpha", 1e-3, "--test", "folder", "--out", "m")
    assert "never saw" not in result.stderr


@pytest.mark.parametrize("rows", [40, 20_000])
def test_long_codes_in_a_csv_stay_apart(rows):
    codes = 2**60 + np.arange(rows) % 2
    pd.DataFrame({"cell": codes, "y": codes % 2 * 1.5}).to_csv("t.csv", index=False)
    data = files.read("t.csv", factors=True)
    model = sadmm.GeneralizedLasso(Factors({"cell": Nominal()}), alpha=1e-6).fit(data.X, data.y)
    assert_allclose(model.predict(files.read("t.csv", like=data).X), data.y, atol=1e-3)
