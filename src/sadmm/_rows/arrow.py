"""Any column as an Arrow array of the type that it has. ``series.py`` then reads that type."""

import re
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from numbers import Integral, Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sadmm._utils import dates, labelling

WHOLE = 2**53
"""Up to this, a float holds every whole number. A larger one is taken for a code."""


def as_arrow(cells: Any) -> Any:
    """From a column of Arrow, Polars or pandas, a NumPy array with any mask, or a sequence."""
    import pyarrow as pa

    kind = str(getattr(cells, "dtype", ""))
    if isinstance(cells, pa.ChunkedArray):
        cells = joined(cells.chunks) if cells.num_chunks else pa.array([], cells.type)
    if isinstance(cells, pa.Array):
        if not isinstance(cells.type, pa.BaseExtensionType):
            return cells
        is_of_pandas = cells.type.extension_name.startswith("pandas.")
        return _from_objects(np.asarray(cells.to_pandas())) if is_of_pandas else cells.storage
    if labelling.is_table(cells) and not labelling.is_pandas(cells):
        column = cells.to_arrow()
        return categories(*levels_of(column), ordered=True) if kind.startswith("Enum") else column
    cells = getattr(cells, "array", cells)  # That of a series or an index of pandas.
    if kind == "category":
        return categories(cells.categories, np.asarray(cells.codes), cells.ordered)
    if hasattr(cells, "__arrow_array__") or getattr(cells, "tz", None):
        return as_arrow(pa.array(cells))
    array = np.asarray(cells, None if kind else object)
    if array.ndim != 1 or array.dtype.kind == "c":
        raise TypeError(f"its cells have the shape {array.shape[1:]} and the type {array.dtype}")
    mask = np.ma.getmaskarray(cells) if np.ma.is_masked(cells) else None
    if array.dtype.kind in "fiubmM":
        return _from_array(array, mask)
    return _from_objects(array if mask is None else np.where(mask, np.array(None), array))


def categories(levels: Iterable[Any], codes: NDArray[Any], ordered: bool) -> Any:
    """A dictionary array of the levels' distinct texts. The code -1 is a gap."""
    import pyarrow as pa

    is_single = getattr(levels, "dtype", None) == np.float32
    levels = as_printed(np.asarray(levels)) if is_single else levels
    texts = [None if labelling.is_missing(level) else text_of(level) for level in levels]
    places = {text: k for k, text in enumerate(t for t in dict.fromkeys(texts) if t is not None)}
    moved = np.array([*(-1 if text is None else places[text] for text in texts), -1], np.int32)
    indices = pa.array(moved := moved[codes], mask=moved < 0)
    return pa.DictionaryArray.from_arrays(indices, pa.array(places, pa.string()), ordered=ordered)


def levels_of(column: Any) -> tuple[Any, NDArray[Any]]:
    """The distinct values of an Arrow array, and each row's place among them or -1."""
    import pyarrow as pa

    coded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    levels, codes = coded.dictionary, coded.indices.cast("int32").fill_null(-1).to_numpy()
    return levels.to_numpy(False) if levels.type == pa.float32() else levels.to_pylist(), codes


def joined(parts: Sequence[Any]) -> Any:
    """One array of the parts of a column, whose types may differ as those of files do."""
    import pyarrow as pa

    kinds = [part.type for part in parts if not pa.types.is_null(part.type)]
    if len(parts) == 1 or not kinds:
        return parts[0] if len(parts) == 1 else pa.concat_arrays(parts)
    if any(map(pa.types.is_dictionary, kinds)):
        coded = [categories(*levels_of(part), ordered=False) for part in parts]
        levels = [own.dictionary.to_pylist() for own in coded]
        orders = [
            own for own, part in zip(levels, parts, strict=True) if getattr(part.type, "ordered", 0)
        ]
        places = dict.fromkeys([*merged_order(orders), *(text for own in levels for text in own)])
        places = {text: k for k, text in enumerate(places)}
        codes = [
            np.array([*map(places.get, own), -1])[levels_of(part)[1]]
            for own, part in zip(levels, coded, strict=True)
        ]
        return categories(places, np.concatenate(codes), bool(orders))
    if all(getattr(kind, "tz", None) for kind in kinds):
        parts = [part.cast(pa.timestamp("us", kinds[0].tz), safe=False) for part in parts]
    elif pa.float32() in kinds and len(set(kinds)) > 1:
        parts = [
            pa.array(as_printed(p.to_numpy(False))) if p.type == pa.float32() else p for p in parts
        ]
    tables = [pa.table({"cells": part}) for part in parts]
    return pa.concat_arrays(pa.concat_tables(tables, promote_options="permissive")[0].chunks)


def merged_order(orders: Iterable[Sequence[str]]) -> list[str]:
    """The one order of levels that the parts of an ordered category imply together."""
    graph, merged = TopologicalSorter[str](), list[str]()
    for order in orders:
        for level in order:
            graph.add(level)
        for earlier, later in pairwise(order):
            graph.add(later, earlier)
    try:
        graph.prepare()
    except CycleError:
        raise TypeError("its ordered categories differ between its parts") from None
    while graph.is_active():
        if len(ready := graph.get_ready()) > 1:
            raise TypeError(f"its parts do not say whether {ready[0]!r} comes before {ready[1]!r}")
        graph.done(*ready)
        merged += ready
    return merged


def holds_numbers(kind: Any) -> bool:
    """Whether a column of this Arrow type can be a feature as it is. A flag counts as 0 or 1."""
    from pyarrow import types

    kind = kind.value_type if types.is_dictionary(kind) else kind
    tests = types.is_integer, types.is_floating, types.is_decimal, types.is_duration
    return bool(any(test(kind) for test in tests) or types.is_boolean(kind))


def is_measurement(column: Any) -> bool:
    """Whether the values of an Arrow array are amounts, and not flags, categories or long codes."""
    import pyarrow.compute as pc
    from pyarrow import types

    if types.is_integer(kind := column.type) or (types.is_decimal(kind) and not kind.scale):
        return all(abs(end or 0) <= WHOLE for end in pc.min_max(column).as_py().values())
    return holds_numbers(kind) and not (types.is_dictionary(kind) or types.is_boolean(kind))


def as_numpy(column: Any) -> NDArray[Any]:
    """An Arrow array's values, with decimals as floats and durations in days."""
    import pyarrow as pa

    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    if pa.types.is_decimal(column.type):  # Arrow's own cast may miss the nearest float.
        column = column.cast(pa.string()).cast(pa.float64())
    array = column.to_numpy(zero_copy_only=False)
    return dates.days(array) if array.dtype.kind == "m" else array


def doubles(table: Any) -> NDArray[Any]:
    """Convert an Arrow table of float64 to an array in column order, with NaN for nulls."""
    if not table.num_rows:
        return np.empty((0, table.num_columns))
    (batch,) = table.combine_chunks().to_batches()
    return np.asarray(batch.to_tensor(null_to_nan=True, row_major=False))


def as_printed(values: NDArray[Any]) -> NDArray[Any]:
    """As float64. A float32 becomes the number that it prints as, so that 0.7 stays 0.7."""
    if values.dtype != np.float32:
        return values.astype(np.float64, copy=False)
    import pyarrow as pa

    return np.asarray(pa.array(values).cast(pa.string()).cast(pa.float64()))


def text_of(value: Any) -> str:
    """The form in which levels are compared: 3, 3.0 and "3" are one."""
    if isinstance(value, float | np.floating):
        number = float(value) + 0.0
        is_whole = abs(number) <= WHOLE and number.is_integer()
        return f"{number:.0f}" if is_whole else f"{number:.15g}"
    if isinstance(value, date | np.datetime64):
        return dates.day_text(float(dates.days(np.array(value, "M8[s]"))))
    return str(value)


def is_long_code(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d{16,40}", text)) and abs(int(text)) > WHOLE


def _from_array(array: NDArray[Any], mask: Any) -> Any:
    import pyarrow as pa

    kind, size = array.dtype.kind, min(array.itemsize, 8)
    plain = f"{kind}8[us]" if kind in "mM" else f"{kind}{size}"
    return pa.array(array.astype(plain, copy=False), mask=mask)


def _from_objects(cells: NDArray[Any]) -> Any:
    """The type is the one that all the values have. Values of several types are text."""
    import pyarrow as pa

    places: dict[Any, int] = {}
    codes = np.array([places.setdefault(cell, len(places)) for cell in cells.tolist()], np.int32)
    values = [None if labelling.is_missing(value) else value for value in places]
    present = [value for value in values if value is not None]
    if times := dates.from_objects(values):
        column = pa.array(times.values)
        if zones := [value for value in present if getattr(value, "tzinfo", None)]:
            column = column.cast(pa.timestamp("us", pa.scalar(zones[0]).type.tz))
        return column.take(codes)
    are_numbers = all(isinstance(v, Number) and not isinstance(v, bool) for v in present)
    are_whole = all(
        isinstance(v, Integral | Decimal) and str(v).lstrip("-").isdecimal() for v in present
    )
    if are_numbers and not (are_whole and any(abs(value) > WHOLE for value in present)):
        return pa.array(np.array(values, np.float64)[codes])
    return categories(values, codes, ordered=False)
