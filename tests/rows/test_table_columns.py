"""A column is read alike from pandas, Polars and Arrow."""

import subprocess
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sadmm._rows.frames import as_frame

NOON, MIDNIGHT = datetime(1970, 1, 2, 12), datetime(1970, 1, 1)
IN_TOKYO = pa.timestamp("us", "Asia/Tokyo")  # Nine hours ahead of UTC.
MOMENTS = [NOON.replace(tzinfo=UTC), None, MIDNIGHT.replace(tzinfo=UTC)]

# Each column holds its larger value, a gap, and its smaller value.
COLUMNS = {
    "integers": (pa.array([7, None, 3]), "numbers", [3, 7]),
    "float32": (pa.array([0.7, None, 0.1], pa.float32()), "numbers", [0.1, 0.7]),
    "durations": (pa.array([timedelta(2), None, timedelta(0.5)]), "numbers", [0.5, 2]),
    "times": (pa.array([NOON, None, MIDNIGHT]), "dates", [0, 1.5]),
    "times with a zone": (pa.array(MOMENTS, IN_TOKYO), "dates", [0.375, 1.875]),
    "dates": (pa.array([NOON.date(), None, MIDNIGHT.date()]), "dates", [0, 1]),
    "text": (pa.array(["a10", None, "a9"]), "text", ["a9", "a10"]),
    "categories": (pa.array(["b", None, "a"]).dictionary_encode(), "text", ["a", "b"]),
}
TABLES = {
    "Arrow batch": lambda cells: pa.record_batch({"x": cells}),
    "Arrow chunks": lambda cells: pa.table({"x": pa.chunked_array([cells[:1], cells[1:]])}),
    "Polars": lambda cells: pl.from_arrow(pa.table({"x": cells})),
    "pandas": lambda cells: pa.table({"x": cells}).to_pandas(),
    "pandas on Arrow": lambda cells: pa.table({"x": cells}).to_pandas(types_mapper=pd.ArrowDtype),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("column", COLUMNS)
def test_every_library_gives_the_same_values(table, column):
    cells, kind, values = COLUMNS[column]
    read = as_frame(TABLES[table](cells)).columns["x"]
    assert (read.kind, read.local().tolist(), read.codes.tolist()) == (kind, values, [1, 2, 0])


def test_half_precision():
    table = pa.table({"x": np.array([2.5, 1], np.float16)})
    assert as_frame(table).columns["x"].values.tolist() == [1.0, 2.5]


def test_a_polars_enum_keeps_its_order():
    frame = pl.DataFrame({"x": ["high", "low"]}, {"x": pl.Enum(["low", "high"])})
    read = as_frame(frame).columns["x"]
    assert (read.kind, read.values.tolist()) == ("ordered", ["low", "high"])


@pytest.mark.parametrize("dtype", [">f8", "Sparse[float]"])
def test_pandas_types_that_arrow_lacks(dtype):
    read = as_frame({"x": pd.Series([2.5, 1.0], dtype=dtype)}).columns["x"]
    assert read.values.tolist() == [1.0, 2.5]


def test_a_name_may_repeat_among_the_columns_that_are_not_read():
    frame = pd.DataFrame(np.eye(3), columns=["x", "other", "other"])
    assert list(as_frame(frame, {"x"}.__contains__).columns) == ["x"]


def test_arrays_load_no_library_of_frames():
    script = """
import sys, numpy as np, sadmm, sadmm.files
from sadmm._rows.frames import as_frame
sadmm.Problem(sadmm.LinearLoss(np.eye(2), np.ones(2), sadmm.losses.Squared()), 1.0)
as_frame(np.eye(2))
assert not {"narwhals", "pandas", "polars", "pyarrow"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
