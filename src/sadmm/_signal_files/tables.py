"""A table whose columns are signals, and the same table with more columns."""

import csv
import io
import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from sadmm._rows.series import Series
from sadmm._utils import dates
from sadmm._utils.errors import InputError
from sadmm._utils.typing import Array, Mask
from sadmm.files import _bytes, _cells, _columns
from sadmm.files._columns import as_cells, is_text
from sadmm.files._delimited import delimited_rows, delimited_table
from sadmm.files._excel import excel_table
from sadmm.files._grids import TEXT, Table
from sadmm.files._layout import Options, listing, tidy
from sadmm.files._names import Names
from sadmm.files._parquet import parquet_table
from sadmm.files._summaries import drop_summaries

_DOTTED_MONTH = re.compile(r"(0?[1-9]|1[0-2])\.(19|20)\d\d")


class SeriesFile:
    """Reads the columns that are asked for. The others are only ever copied."""

    def __init__(self, content: bytes, options: Options) -> None:
        self._content, self._options, self.notes = content, options, list[str]()
        self._text: str | None = None
        self._decimal, self._is_parquet = options.decimal, content.startswith(_bytes.PARQUET)
        if self._is_parquet:
            self._table = parquet_table(content)
        elif content.startswith((_bytes.ZIP, _bytes.OLD_EXCEL)):
            if content.startswith(_bytes.ZIP):
                _bytes.zip_members(content)  # Holds it to the limits.
            self._table = excel_table(content, options, None, self.notes)
        else:
            self._text, page = _bytes.decode(content, options.encoding, self.notes)
            self._table = delimited_table(self._text, page, options, None, self.notes)
        drop_summaries(self._table, options.skip_last, self.notes)
        if len(self._table.names) == 1 and not self._is_parquet:
            _keep_empty_rows(self._table, self._text)
        elif not self._is_parquet:
            _drop_comments(self._table)
        self.names = self._table.names

    def suffixes(self, own: str) -> list[str]:
        """The suffixes under which the table can be written. ``own`` is the input file's."""
        is_text = self._text is not None and own not in (".gz", ".bz2", ".xz", ".csv", ".txt")
        return ["", ".csv", ".txt"] + [own] * is_text + [".parquet"] * self._is_parquet

    def find(self, name: str, flag: str) -> int:
        return Names(self.names).require(name, flag)

    def only_numbers(self, but: int | None) -> int:
        """The one column of numbers."""
        others = [j for j in range(len(self.names)) if j != but]
        found = others if len(others) == 1 else [j for j in others if self._is_numbers(j)]
        if len(found) != 1:
            raise InputError(f"give --column, one of {listing(self.names[j] for j in others)}.")
        return found[0]

    def numbers(self, j: int) -> Array:
        """Column ``j`` as numbers, with NaN for gaps."""
        cells, table = as_cells(self._table.columns[j]), self._table
        texts = [] if cells.dtype.kind == "f" else cells.tolist()
        decimal = self._options.decimal or _columns.decimal_mark(texts, table.presumed_decimal)
        values = _columns.numbers(table, j, decimal, "empty the cell, or give --decimal")
        self._decimal = decimal if decimal == "," else self._decimal
        return values.astype(np.float64, copy=False)

    def positions(self, j: int) -> Any:
        """Column ``j`` as numbers or dates, with no gaps. A duration is a number of days."""
        table, form = self._table, self._options.date_format
        if isinstance(series := table.columns[j], Series) and series.kind == "dates":
            self._require_filled(j, series.gaps)
            return self._times_in_parquet(j)
        if not form and self._is_numbers(j) and not _are_dotted_months(series):
            self._require_filled(j, np.isnan(series := self.numbers(j)))
            if not (form := dates.compact_form(series)):
                return series
            self.notes.append(
                f"Column {self.names[j]!r} was read as dates, such as {series[0]:.0f}."
            )
        series = _columns.written(series)
        self._require_filled(j, np.array([*map(_cells.is_gap, series.values), True])[series.codes])
        series = _columns.times(table, j, series, form, None)
        values = series.values[series.codes]
        return dates.from_days(values) if series.kind == "dates" else values

    def _times_in_parquet(self, j: int) -> Any:
        """In the file's own unit, which may be finer than the microseconds of a ``Series``."""
        import pyarrow.parquet as pq

        file = pq.ParquetFile(io.BytesIO(self._content))
        named = [name for name in file.schema_arrow.names if tidy(name) == self.names[j]]
        if not named:  # It is one place of a list.
            return dates.from_days((series := self._table.columns[j]).values)[series.codes]
        return file.read(named)[0].to_numpy()[self._table.places]

    def extended(self, columns: dict[str, Array], as_parquet: bool) -> bytes:
        """Text keeps each of its lines as it is, and gains a cell. Other tables become CSV."""
        if self._is_parquet:
            return _extended_parquet(self._content, columns, as_parquet)
        table, decimal = self._table, self._decimal or "."
        texts = ([repr(v).replace(".", decimal) for v in c.tolist()] for c in columns.values())
        added = dict(zip(table.rows.tolist(), zip(*texts, strict=True), strict=True))
        if table.has_header:
            added |= dict.fromkeys(table.header_rows, ("",) * len(columns))
            added[table.first_row] = tuple(columns)
        if self._text is not None:
            text = _extended_text(self._text, table, added, decimal)
            return _bytes.encode_like(text, self._content, table.options["encoding"])
        rows = zip(*(c.tolist() for c in table.columns), table.rows.tolist(), strict=True)
        header = [(*table.names, table.first_row)] * table.has_header
        lines = (_line([*cells, *added[row]], ",") + "\n" for *cells, row in (*header, *rows))
        return "".join(lines).encode()

    def _require_filled(self, j: int, gaps: Mask) -> None:
        if gaps.any():
            row = self._table.rows[gaps.argmax()]
            raise InputError(f"row {row} has no {self.names[j]!r}. Fill it in, or remove the row.")

    def _is_numbers(self, j: int) -> bool:
        """Whether most filled cells are numbers. Any other cell is then reported as an error."""
        cells = as_cells(self._table.columns[j])
        readings = (_cells.numbers(cells, decimal) for decimal in ".,")
        return any((~np.isnan(values)).sum() > words.sum() for values, words in readings)


def _are_dotted_months(column: Any) -> bool:
    """Whether each is like 11.2024, which could pass for a number."""
    return is_text(column) and all(map(_DOTTED_MONTH.fullmatch, as_cells(column).tolist()))


def _keep_empty_rows(table: Table, text: str | None) -> None:
    """Restore the empty rows of a table of one column as gaps, except blank lines at its end."""
    last = table.rows[-1] if text is None else text.rstrip().count("\n") + 1
    rows = np.arange(table.rows[0] - table.places[0], max(last, table.rows[-1]) + 1)
    column, table.columns[0] = table.columns[0], np.full(rows.size, "", TEXT)
    table.columns[0][table.rows - rows[0]], table.rows = column, rows


def _drop_comments(table: Table) -> None:
    first, *others = table.columns
    table.keep(~np.strings.startswith(first, "#") | np.any([c != "" for c in others], axis=0))


def _extended_text(text: str, table: Table, added: dict[int, tuple[str, ...]], decimal: str) -> str:
    rows, delimiter = delimited_rows(text, table.options["delimiter"], table.first_row - 1)
    lines, width = text.removesuffix("\n").split("\n"), len(table.names)
    lengths = [(number, len(cells) or 1) for number, cells in rows]
    if width == 1 and decimal == delimiter:
        delimiter = ";"
    for (number, length), (following, _) in pairwise([*lengths, (len(lines) + 1, 0)]):
        if number in added:
            line, lacking = lines[following - 2], width - length
            if number in table.header_rows and not table.names[0]:
                lacking = min(lacking, 0)  # R leaves out the corner above its row names.
            if lacking < 0:
                line = re.sub(rf'({re.escape(delimiter)} *("")? *){{{-lacking}}}$', "", line)
            cells = delimiter * max(lacking, 0) + _line(["", *added[number]], delimiter)
            lines[following - 2] = line + cells
    return "\n".join(lines) + "\n"


def _line(cells: Iterable[str], delimiter: str) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter, lineterminator="\n").writerow(cells)
    return line.getvalue()[:-1]


def _extended_parquet(content: bytes, columns: dict[str, Array], as_parquet: bool) -> bytes:
    import pyarrow.csv
    import pyarrow.parquet

    table, file = pyarrow.parquet.read_table(io.BytesIO(content)), io.BytesIO()
    for name, values in columns.items():
        table = table.append_column(name, [values])
    if not as_parquet and any(pyarrow.types.is_nested(kind) for kind in table.schema.types):
        raise InputError("it has a column that CSV cannot hold. Give --out a .parquet name.")
    (pyarrow.parquet.write_table if as_parquet else pyarrow.csv.write_csv)(table, file)
    return file.getvalue()
