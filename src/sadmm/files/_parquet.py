"""Parquet in memory as a table. Each column keeps the type that the file gives it."""

import io
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from sadmm._rows import arrow
from sadmm._rows.parquet import as_declared
from sadmm._rows.series import Series
from sadmm.files._bytes import parsing
from sadmm.files._grids import TEXT, Table
from sadmm.files._layout import Layout, tidy
from sadmm.files._limits import require_cells, require_unpackable

AS_TEXT = "parquet_as_text"
"""The option in the layout of a model of version 1 or 2, whose levels and bins were learned from
Parquet columns that had been turned into text or float64."""


def parquet_table(content: bytes, like: Layout | None = None) -> Table:
    import pyarrow.parquet as pq

    with parsing("Parquet"):
        file = pq.ParquetFile(io.BytesIO(content))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        require_cells(cells := file.metadata.num_rows * file.metadata.num_columns)
        require_unpackable(max(cells, sum(g.total_byte_size for g in groups)), len(content))
        return arrow_table(file.read(), like)


def arrow_table(table: Any, like: Layout | None) -> Table:
    is_typed, schema = not (like and like.options.get(AS_TEXT)), table.schema
    names, columns, places = list[str](), list[Any](), np.arange(table.num_rows)
    for field, cells in zip(schema, table.columns, strict=True):
        whole = as_declared(arrow.as_arrow(cells), field, schema) if is_typed else cells
        for name, column in _unnested(tidy(field.name), whole):
            names.append(name)
            columns.append(_typed(name, column) if is_typed else _untyped(column))
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    indices = [j for j, name in enumerate(names) if name in index]
    return Table(names, columns, places + 1, places, index=indices, is_typed=is_typed)


def _unnested(name: str, cells: Any) -> Iterator[tuple[str, Any]]:
    """Lists of one length, such as spectra, make a column for each place."""
    import pyarrow as pa
    import pyarrow.compute as pc

    is_list = pa.types.is_nested(cells.type) and hasattr(cells.type, "value_type")
    lengths = pc.unique(pc.list_value_length(cells)).to_pylist() if is_list else []
    if len(lengths) != 1 or not (width := lengths[0]):
        yield name, cells
        return
    require_cells(width * len(cells))
    inner, starts = list(_unnested(name, pc.list_flatten(cells))), np.arange(len(cells)) * width
    for k in range(width):
        yield from ((f"{own}_{k + 1}", values.take(starts + k)) for own, values in inner)


def _typed(name: str, cells: Any) -> Any:
    if arrow.is_measurement(cells):
        values = arrow.as_numpy(cells)
        return values if values.dtype == np.float32 else values.astype(np.float64, copy=False)
    return _untyped(cells) if cells.type.num_fields else Series.of(name, cells)


def _untyped(cells: Any) -> Any:
    """Integers and floats as float64, and anything else as Python prints it."""
    import pyarrow as pa

    is_plain = pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)
    if is_plain and arrow.is_measurement(cells):
        return np.asarray(cells.cast(pa.float64(), safe=False))
    cells, codes = pa.table([cells], [""])[0].combine_chunks(), np.arange(len(cells))
    with suppress(NotImplementedError):  # Such as for lists.
        coded = cells if hasattr(cells, "dictionary") else cells.dictionary_encode()
        cells, codes = coded.dictionary, coded.indices.cast("int32").fill_null(-1).to_numpy()
    texts = ["" if value is None else str(value).strip() for value in [*cells.to_pylist(), None]]
    return np.array(texts, TEXT)[codes]
