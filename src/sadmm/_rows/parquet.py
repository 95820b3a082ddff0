"""A folder of Parquet files as one table, as Spark, Hive, Dask, Polars and DuckDB write them."""

import json
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sadmm._rows import arrow
from sadmm._rows.disk import Chunk, DiskColumn, DiskMatrix
from sadmm._utils.errors import InputError

_PIECE_CELLS = 2**21  # 16 MB: a row group may be of any size, so it is read in pieces.
_BUFFER_BYTES = 2**16  # For each column. Without one, Arrow reads the whole row group at once.
#: Formats whose folders also hold the rows that were deleted or replaced, and what marks each.
_LOGGED = {"Delta": "_delta_log", "Hudi": ".hoodie", "Iceberg": "metadata/*.metadata.json"}
_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


class _File(NamedTuple):
    path: Path
    schema: Any
    heights: list[int]
    keys: dict[str, Any]
    """The values of the columns by which the table is partitioned."""


class ParquetFolder:
    """Files are taken in the natural order of their names. Columns are matched by name."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        import pyarrow as pa

        root = Path(folder).resolve()
        try:
            self._files = _files(root)
        except MemoryError:
            raise
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"A file in {folder} is not readable Parquet ({error}).") from None
        if not self._files:
            raise InputError(f"{folder} holds no .parquet files.")
        schemas = [file.schema for file in self._files]
        index = (schemas[0].pandas_metadata or {}).get("index_columns", [])
        stored = dict.fromkeys(name for schema in schemas for name in schema.names)
        self.keys = list(dict.fromkeys(name for file in self._files for name in file.keys))
        self.names: list[str] = [
            name for name in stored | dict.fromkeys(self.keys)
            if name not in index and not _INDEX.fullmatch(name)
        ]  # fmt: skip

    def features(self, names: Sequence[str], notes: list[str] | None = None) -> list[str]:
        """Those names, without the partition keys that are no numbers."""
        words = [name for name in names if name in self.keys and not self._is_numeric(name)]
        for name in words:
            note = f"Left out the partition key {name!r}: features read from disk must be numbers."
            warnings.warn(note, stacklevel=6) if notes is None else notes.append(note)
        return [name for name in names if name not in words]

    def matrix(self, names: Sequence[str]) -> DiskMatrix:
        self._require(names)
        for name in names:
            if not self._is_numeric(name):
                raise InputError(
                    f"Column {name!r} is {min(map(str, self._types(name)))}, but features on "
                    "disk must be numbers. Encode it, leave it out (--ignore), or use factors."
                )
        return DiskMatrix(self._chunks(_numbers, list(names)), len(names), list(names))

    def column(self, name: str) -> DiskColumn:
        self._require([name])
        types = [_plain_type(kind) for kind in self._types(name)]
        dtype = np.result_type(*types) if types else np.dtype(float)
        return DiskColumn(self._chunks(partial(_cells, dtype), [name]), dtype)

    def tables(self, names: Sequence[str]) -> DiskMatrix:
        """Its pieces are Arrow tables, with columns of any type."""
        import pyarrow as pa

        self._require(names)
        return DiskMatrix(self._chunks(pa.table, list(names)), len(names), list(names))

    def table(self, names: Sequence[str]) -> Any:
        import pyarrow as pa

        pieces, columns = list(self.tables(names).pieces()), {}
        for name in names:
            try:
                columns[name] = arrow.joined([part for own in pieces for part in own[name].chunks])
            except (TypeError, pa.ArrowInvalid) as error:
                raise InputError(
                    f"The files disagree on column {name!r}: {error}. Write it with one type."
                ) from None
        return pa.table(columns)

    def _chunks(self, convert: Any, names: list[str]) -> list[Chunk]:
        return [
            Chunk(height, partial(_pieces, convert, file.path, file.keys, group, names))
            for file in self._files
            for group, height in enumerate(file.heights)
            if height
        ]

    def _types(self, name: str) -> set[Any]:
        import pyarrow as pa

        kinds = (
            f.schema.field(name).type if name in f.schema.names else pa.scalar(f.keys[name]).type
            for f in self._files
        )
        return {k.value_type if pa.types.is_dictionary(k) else k for k in kinds} - {pa.null()}

    def _is_numeric(self, name: str) -> bool:
        if all(str(file.keys.get(name)).isdecimal() for file in self._files):  # Such as month=01.
            return True
        return all(_plain_type(kind).kind != "O" for kind in self._types(name))

    def _require(self, names: Sequence[str]) -> None:
        for file in self._files:
            if absent := set(names) - {*file.schema.names, *file.keys}:
                raise InputError(
                    f"{file.path} has no column {min(absent)!r}. Check the name and the file."
                )


def _files(root: Path) -> list[_File]:
    """The files that have rows. Empty files are left out, since they may have any columns."""
    import pyarrow.dataset as ds

    for kind, mark in _LOGGED.items():
        if root.is_dir() and any(root.glob(mark)):
            raise InputError(
                f"{root} is a {kind} table, whose files also hold deleted rows. Export it to plain "
                "Parquet, or read it as a Dask frame with that format's own package."
            )
    if not (paths := [root] if root.is_file() else sorted(_data_in(root), key=_natural)):
        return []
    fragments = ds.dataset(list(map(str, paths)), format="parquet").get_fragments()
    files = [
        _File(path, part.physical_schema, [group.num_rows for group in part.row_groups], keys)
        for path, part, keys in zip(paths, fragments, _keys(root, paths), strict=True)
    ]
    return [file for file in files if any(file.heights)] or files[:1]


def _data_in(root: Path) -> Iterator[Path]:
    """Yield the Parquet files, by suffix or by content. Logs and drafts have hidden names."""
    for folder, inner, names in os.walk(root, followlinks=True):
        shown = (name for name in inner if name[0] not in "._" or "=" in name)
        above = Path(folder).resolve()
        inner[:] = [n for n in shown if not above.is_relative_to(Path(folder, n).resolve())]
        for path in (Path(folder, name) for name in names if name[0] not in "._"):
            if path.suffix.lower() in (".parquet", ".pq", ".parq"):
                yield path
            elif path.is_file():
                with path.open("rb") as file:
                    yield from [path] * (file.read(4) == b"PAR1")


def _natural(path: Path) -> list[Any]:
    """So ``part.2`` comes before ``part.10``, as in Dask."""
    return [
        ([int(own) if k % 2 else own for k, own in enumerate(re.split(r"(\d+)", part))], part)
        for part in path.parts
    ]


def _keys(root: Path, paths: list[Path]) -> list[dict[str, Any]]:
    """From folders like ``year=2024``. Arrow takes any key that is not a small integer for text."""
    import pyarrow as pa
    import pyarrow.dataset as ds

    folders = [path.relative_to(root).parts[:-1] for path in paths]
    names = dict.fromkeys(part.partition("=")[0] for own in folders for part in own if "=" in part)
    hive = ds.HivePartitioning(pa.schema([(name, pa.string()) for name in names]))
    found = [ds.get_partition_keys(hive.parse("/".join([*own, ""]))) for own in folders]
    for name in names:
        texts = pa.array([keys.get(name) for keys in found], pa.string())
        for keys, value in zip(found, _typed(texts).to_pylist(), strict=True):
            keys[name] = value
    return found


def _typed(texts: Any) -> Any:
    """Convert a key's texts to the first type that fits them all. A code like 007 stays text."""
    import pyarrow as pa

    if any(re.match(r"0\d+$", text or "") for text in texts.to_pylist()):
        return texts
    for kind in pa.int64(), pa.float64(), pa.bool_(), pa.date32():
        with suppress(pa.ArrowInvalid):
            return texts.cast(kind)
    return texts


def _plain_type(kind: Any) -> np.dtype[Any]:
    import pyarrow as pa

    if pa.types.is_integer(kind):
        return np.dtype(np.uint64 if kind == pa.uint64() else np.int64)
    if pa.types.is_boolean(kind):
        return np.dtype(bool)
    return np.dtype(np.float64 if arrow.holds_numbers(kind) else object)


def _pieces(convert: Any, path: Path, keys: dict[str, Any], group: int, names: list[str]) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with pq.ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file:
        schema = file.schema_arrow
        fields = {field.name: field for field in schema}
        own, height = [name for name in names if name in fields], 1 + _PIECE_CELLS // len(names)
        for batch in file.iter_batches(height, [group], own, use_threads=False):
            read = {name: as_declared(batch[name], fields[name], schema) for name in own}
            yield convert(
                {n: read[n] if n in read else pa.repeat(keys[n], len(batch)) for n in names}
            )


def as_declared(cells: Any, field: Any, schema: Any) -> Any:
    """A column of a Parquet file, with the categories that its writer declared beside the data.

    Arrow restores only those of pandas that are text. Others are taken to be in rising order.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    if listed := (field.metadata or {}).get(b"_PL_ENUM_VALUES2"):
        levels = pa.array(_enum_levels(listed), pa.string())
        codes = pc.index_in(cells.cast(pa.string()), levels)
        return pa.DictionaryArray.from_arrays(arrow.as_arrow(codes), levels, ordered=True)
    ordered = _categorical(schema).get(field.name)
    if pa.types.is_dictionary(cells.type) or ordered is None:
        return cells
    levels = pc.unique(cells).drop_null().sort()
    codes = arrow.as_arrow(pc.index_in(cells, levels))
    return pa.DictionaryArray.from_arrays(codes, levels, ordered=ordered)


def _categorical(schema: Any) -> dict[str, bool]:
    """For each column that pandas wrote from a category, whether that was ordered."""
    return _categorical_in((schema.metadata or {}).get(b"pandas", b"{}"))


@lru_cache(maxsize=4)
def _categorical_in(metadata: bytes) -> dict[str, bool]:
    columns = json.loads(metadata).get("columns", [])
    coded = (own for own in columns if own["pandas_type"] == "categorical")
    return {own.get("field_name", own["name"]): own["metadata"]["ordered"] for own in coded}


def _enum_levels(listed: bytes) -> list[str]:
    """Polars writes each level of an Enum after its length and a semicolon."""
    levels = []
    while listed:
        length, _, listed = listed.partition(b";")
        levels.append(listed[: int(length)].decode())
        listed = listed[int(length) :]
    return levels


def _numbers(columns: dict[str, Any]) -> Any:
    piece = np.empty((len(next(iter(columns.values()))), len(columns)), order="F")
    for j, cells in enumerate(columns.values()):
        piece[:, j] = arrow.as_numpy(cells)
    return piece


def _cells(dtype: Any, columns: dict[str, Any]) -> Any:
    ((name, cells),) = columns.items()
    if cells.null_count:
        raise InputError(f"Column {name!r} has empty cells. Remove those rows.")
    return arrow.as_numpy(cells).astype(dtype, copy=False)
