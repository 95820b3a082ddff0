"""A table of numbers, dates and text, held as a code for each cell."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from numbers import Number
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sadmm._utils import labelling

Kind = Literal["numbers", "dates", "text", "ordered"]
"""Dates are held as days since 1970. ``ordered`` is text whose order the table has declared."""

_WHOLE = 2**53  # Up to this, a float holds every whole number.
_DAY = np.timedelta64(86_400, "s")


@dataclass(frozen=True, eq=False)
class Series:
    kind: Kind
    values: NDArray[Any]
    """The distinct values in their order: floats, or text in an array of objects."""
    codes: NDArray[np.int32]
    """For each row its place among those. A missing value is one past the last."""

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("numbers", "dates")

    def totals(self, weights: NDArray[Any] | None = None) -> NDArray[Any]:
        """For each value, and then for the missing one."""
        return np.bincount(self.codes, weights, len(self.values) + 1)

    def texts(self) -> list[str]:
        """The values in the form in which levels are compared: 3, 3.0 and "3" are one."""
        return list(map(day_text if self.kind == "dates" else text_of, self.values.tolist()))


@dataclass(frozen=True, eq=False)
class Frame:
    columns: dict[str, Series]
    height: int
    names: list[str]
    """Of all the table's columns, read or not."""
    named: bool
    """Whether the names came with the table. Otherwise they are the places of the columns."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, len(self.names)

    def __len__(self) -> int:
        return self.height

    def __getitem__(self, rows: Any) -> "Frame":
        taken = {name: replace(s, codes=s.codes[rows]) for name, s in self.columns.items()}
        return replace(self, columns=taken, height=len(next(iter(taken.values())).codes))


def as_frame(X: Any, is_wanted: Callable[[str], bool] = lambda _: True) -> Frame:
    """From a pandas, Polars or Arrow table, a dict of columns, or rows. Reads only those wanted."""
    if isinstance(X, Frame):
        return X
    names, cells, named = _columns(X)
    keep = set(filter(is_wanted, names) if named else names)
    if twice := [name for name, count in Counter(names).items() if count > 1 and name in keep]:
        raise ValueError(f"X has two columns named {twice[0]!r}. Rename or drop one.")
    columns = {n: _series(n, c) for n, c in zip(names, cells, strict=True) if n in keep}
    heights = set(map(len, cells))
    if len(heights) != 1 or 0 in heights:
        raise ValueError("X needs at least one row and one column, and columns of one length.")
    return Frame(columns, heights.pop(), names, named)


def text_of(value: Any) -> str:
    if isinstance(value, float | np.floating):
        number = float(value) + 0.0
        is_whole = abs(number) <= _WHOLE and number.is_integer()
        return f"{number:.0f}" if is_whole else f"{number:.15g}"
    if isinstance(value, date | np.datetime64):
        return day_text(float(days(np.array(value, "M8[s]"))))
    return str(value)


def days(moments: NDArray[Any]) -> NDArray[Any]:
    return np.asarray((moments - np.datetime64(0, "s")) / _DAY)


def day_text(day: float) -> str:
    moment = str(np.datetime64(round(day * 86_400), "s"))
    return moment.removesuffix("T00:00:00").replace("T", " ")


def natural(text: str) -> tuple[Any, ...]:
    """A key that sorts "9" before "10", and "18-25" before "100+"."""
    try:
        if np.isfinite(number := float(text)):
            return (("", number),)
    except ValueError:
        pass
    pieces = re.findall(r"(\D*)(\d{0,15})", text.casefold())
    return tuple((letters, float(digits or "-inf")) for letters, digits in pieces)


def _columns(X: Any) -> tuple[list[str], list[Any], bool]:
    """The names, the columns, and whether the names came with ``X``.

    narwhals would refuse a repeated name even among the columns that are not read.
    """
    if hasattr(X, "column_names"):
        return list(X.column_names), X.columns, True
    if labelling.is_frame(X):
        cells = [s for _, s in X.items()] if labelling.is_pandas(X) else X.get_columns()
        return labelling.as_text(X.columns), cells, True
    if isinstance(X, dict):
        return labelling.as_text(X), list(X.values()), True
    rows = None if sp.issparse(X) else np.asarray(X, None if hasattr(X, "dtype") else object)
    if rows is None or rows.ndim != 2:
        raise TypeError(
            "Factors needs a table in memory: a pandas or Polars frame, or a 2-D array; got "
            f"{type(X).__name__}. Convert it first, such as by to_frame, collect or compute."
        )
    return labelling.as_text(range(rows.shape[1])), list(rows.T), False


def _series(name: str, cells: Any) -> Series:
    try:
        if labelling.is_pandas(cells):
            return _from_pandas(cells)
        if hasattr(cells, "null_count"):  # A column of Arrow or Polars.
            return _from_arrow(cells)
        return _from_array(np.asarray(cells, None if hasattr(cells, "dtype") else object))
    except (TypeError, NotImplementedError) as error:
        raise ValueError(
            f"Column {name!r} holds neither numbers, dates nor text ({error}). Drop or convert it."
        ) from None


def _from_pandas(cells: Any) -> Series:
    """Read directly, since narwhals knows neither sparse nor big-endian columns."""
    if hasattr(cells.dtype, "pyarrow_dtype"):
        return _from_arrow(cells.array.__arrow_array__())
    if cells.dtype.name == "category":
        kind: Kind = "ordered" if cells.cat.ordered else "text"
        return _from_levels(cells.cat.categories.tolist(), cells.cat.codes.to_numpy(), kind)
    if cells.dtype.kind in "iu" and not cells.hasnans:
        return _from_array(cells.to_numpy(cells.dtype.kind + "8"))
    if cells.dtype.kind in "iuf":
        narrow = np.float32 if cells.dtype.name.lower().startswith("float32") else np.float64
        return _from_array(cells.to_numpy(narrow, na_value=np.nan))
    if cells.dtype.kind in "Mm":
        local = cells.dt.tz_localize(None) if getattr(cells.dtype, "tz", None) else cells
        return _from_array(local.to_numpy(f"{cells.dtype.kind}8[us]"))
    codes, values = cells.factorize()
    return _from_objects(values.tolist(), codes)


def _from_arrow(cells: Any) -> Series:
    """Read a column of Arrow or Polars. A time with a zone counts as the local time."""
    import narwhals.stable.v2 as nw
    import pyarrow as pa

    cells = pa.chunked_array([cells]) if isinstance(cells, pa.Array) else cells
    column = nw.from_native(cells, series_only=True)
    dtype = column.dtype
    cells = (column.dt.replace_time_zone(None) if dtype == nw.Datetime else column).to_arrow()
    is_float = pa.types.is_floating(cells.type)  # Older narwhals does not know float16.
    if is_float or dtype.is_integer() or dtype in (nw.Datetime, nw.Duration):
        return _from_array(cells.to_numpy(zero_copy_only=False))
    coded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
    values, codes = coded.dictionary.to_pylist(), coded.indices.cast("int32").fill_null(-1)
    if coded is not cells:
        return _from_objects(values, codes.to_numpy())
    kind: Kind = "ordered" if dtype == nw.Enum or cells.type.ordered else "text"
    return _from_levels(values, codes.to_numpy(), kind)


def _from_array(cells: NDArray[Any]) -> Series:
    if cells.ndim != 1 or cells.dtype.kind == "c":
        raise TypeError(f"its cells have the shape {cells.shape[1:]} and the type {cells.dtype}")
    if cells.dtype.kind == "M":
        return _from_numbers(days(cells), "dates")
    if cells.dtype.kind in "iu" and np.abs(cells).max(initial=0) > _WHOLE:  # These are ids.
        values, inverse = np.unique(cells, return_inverse=True)
        return _from_levels(values.tolist(), inverse, "text")
    if cells.dtype.kind in "iufm":
        return _from_numbers(cells / _DAY if cells.dtype.kind == "m" else cells, "numbers")
    places: dict[Any, int] = {}
    codes = [places.setdefault(cell, len(places)) for cell in cells.tolist()]
    return _from_objects(list(places), np.array(codes, np.int32))


def _from_numbers(cells: NDArray[Any], kind: Kind) -> Series:
    if cells.dtype.kind in "iu" and cells.size and int(cells.max()) - int(cells.min()) < cells.size:
        places = cells.astype(np.intp) - (least := int(cells.min()))  # Counting beats sorting.
        is_present = np.bincount(places) > 0
        codes = (is_present.cumsum(dtype=np.int32) - 1)[places]
        return Series(kind, np.flatnonzero(is_present) + float(least), codes)
    values = np.unique(cells)  # NaN comes last, once.
    codes = np.searchsorted(values, cells).astype(np.int32)
    if values.dtype == np.float32:  # As they print, so that they meet the same in float64.
        values = values.astype(str)
    values = values.astype(np.float64)
    return Series(kind, values[~np.isnan(values)], codes)


def _from_objects(values: list[Any], codes: NDArray[Any]) -> Series:
    """``values`` are distinct, and the code -1 is a missing one."""
    values = [None if labelling.is_missing(value) else value for value in [*values, None]]
    present = [value for value in values if value is not None]
    if present and all(isinstance(value, date) for value in present):
        naive = [v.replace(tzinfo=None) if hasattr(v, "tzinfo") else v for v in values]
        distinct = _from_array(np.array(naive, "M8[s]"))
    elif all(isinstance(value, Number) and not isinstance(value, bool) for value in present):
        distinct = _from_array(np.array(values, np.float64))
    else:
        return _from_levels(values[:-1], codes, "text")
    return replace(distinct, codes=distinct.codes[codes])


def _from_levels(values: list[Any], codes: NDArray[Any], kind: Kind) -> Series:
    texts = [None if labelling.is_missing(value) else text_of(value) for value in [*values, None]]
    levels = [text for text in dict.fromkeys(texts) if text is not None]
    if kind == "text":
        levels.sort(key=lambda text: (natural(text), text))
    places = {level: k for k, level in enumerate([*levels, None])}
    moved = np.array([places[text] for text in texts], np.int32)
    return Series(kind, np.array(levels, object), moved[codes])
