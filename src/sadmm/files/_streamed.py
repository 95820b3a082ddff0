"""A long delimited file, in blocks. Its first rows tell the layout; Arrow parses the rest.

Only the columns that are not plain numbers are kept as text, for the careful reader.
"""

import io
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sadmm._rows.arrow import WHOLE, doubles
from sadmm._utils.errors import InputError
from sadmm._utils.typing import Array, Mask
from sadmm.files import _bytes, _cells
from sadmm.files._columns import presumed_mark
from sadmm.files._delimited import delimited_rows, mark_dialect
from sadmm.files._grids import TEXT, Table, filled, table_below
from sadmm.files._headers import HEAD, Row, find_header, head_of
from sadmm.files._layout import TEXT_ROLES, Layout, Options
from sadmm.files._libsvm import looks_like_libsvm
from sadmm.files._limits import require_cells
from sadmm.files._names import Names, by_place
from sadmm.files._threads import in_order

SHORT = 2**17  # Bytes of a file that is read carefully throughout.
BLOCK = 2**20
_SAMPLE_CELLS = 2000
_FOOTER = 12  # The last lines may be remarks of any length, and go to the careful reader.
_GAPS = sorted({form for gap in _cells.GAPS for form in (gap, gap.upper(), gap.title())} | {"NaN"})
_GAPS += ["*" * width for width in range(1, 13)]
_PLAIN = re.compile(r"[-+]?(\d*)([.,]?)\d*(?<=\d)([eE][-+]?\d+)?|[-+]?\d+[.,]")


class _Block(NamedTuple):
    values: Array
    """A row for each column that should be numbers, and whether it is."""
    are_numbers: Mask
    texts: list[Any]


class _Irregular(Exception):
    """The file has something that only the careful reader understands."""


def streamed_table(
    path: Path, options: Options, like: Layout | None, notes: list[str]
) -> Table | None:
    """Read a long table whose rows have one length. Return None for any other file."""
    if not path.is_file() or path.stat().st_size < SHORT:
        return None
    own: list[str] = []
    try:
        table = _Stream(path, options, like, own).table()
    except (_Irregular, InputError, UnicodeError):
        return None
    notes += own
    return table


class _Stream:
    def __init__(self, path: Path, options: Options, like: Layout | None, notes: list[str]) -> None:
        self._path, self._like, self._notes = path, like, notes
        self._has_codes = options.factors and like is None
        head = next(blocks := _bytes.blocks(path, BLOCK, quiet=True), b"")
        blocks.close()
        head = head[: head.find(b"\n", max(SHORT, HEAD * head.find(b"\n", 1000))) + 1] or head
        text, self._page = _bytes.decode(head, options.encoding, notes, like)
        is_binary = b"\0" in head or head.startswith(_bytes.BINARY)
        if is_binary or b"\n" not in head or looks_like_libsvm(text):
            raise _Irregular
        rows, self._delimiter = delimited_rows(text, options.delimiter, options.skip_rows or 0)
        rows = filled(rows, options)
        first = head_of(rows)
        self._header = find_header(first, options, like, notes)
        self._width = len(self._header.names)
        more = itertools.islice(rows, _SAMPLE_CELLS // self._width)
        sample = [row for row in (*first, *more) if row[0] > self._header.last_row]
        self._cells = max((len(cells) for _, cells in sample[:HEAD]), default=0)
        if self._width < 2 or self._cells < self._width or len(sample) < 2:
            raise _Irregular
        self._expected = 9 * path.stat().st_size * head.count(b"\n") // (8 * len(head))
        """Room for its rows, unless it is packed. What is not used takes no memory."""
        self._start = len(b"".join(head.splitlines(True)[: self._header.last_row]))
        self._choose_numbers(sample[: 2 + _SAMPLE_CELLS // self._width], options)

    def _choose_numbers(self, sample: list[Row], options: Options) -> None:
        """The columns that are plain numbers so far, in the mark that most of them have."""
        columns = itertools.zip_longest(*(cells for _, cells in sample), fillvalue="")
        written = {}
        for j, column in zip(range(self._width), columns, strict=False):
            cells = [cell for cell in map(str.strip, column) if not _cells.is_gap(cell)]
            found = list(map(_PLAIN.fullmatch, cells))
            if sum(map(bool, found)) > len(cells) / 2 or not (cells or "*" in "".join(column)):
                written[j] = cells
        is_spelled = {cell for _, cells in sample for cell in cells}.intersection(_GAPS) - {""}
        """The spellings of a gap to try, in turn. To look for them all takes a tenth longer."""
        self._gaps = [_GAPS] if is_spelled else [[""], _GAPS]
        for j in self._verbatim(options):
            written.pop(j, None)
        has = {m: {j for j, cells in written.items() if m in "".join(cells)} for m in ".,"}
        self._mark = options.decimal or max(".,", key=lambda mark: len(has[mark]))
        self._numbers = set(written) - has["," if self._mark == "." else "."]
        learned = (self._like and self._like.columns) or ()
        others = {column.name for column in learned if column.decimal not in (None, self._mark)}
        for j in (j for j in has[self._mark] if self._header.names[j] in others):
            if not _cells.shown_mark(written[j]):  # Its 1.234 may be as the training file's were.
                self._numbers.discard(j)
        self._marks = dict.fromkeys(has[self._mark] & self._numbers, self._mark)
        presumed = options.decimal or presumed_mark(self._delimiter, self._like)
        shown = (_cells.shown_mark(written[j]) for j in self._marks)
        if presumed != self._mark and self._marks and self._mark not in shown:
            raise _Irregular  # Such as 1,234 throughout: every cell must have its say.

    def _verbatim(self, options: Options) -> list[int]:
        """Ids, groups and categories are text, however much they look like numbers."""
        like, names = self._like, self._header.names
        roles = (like.roles if like else {}) | options.roles
        wanted = [*options.categorical, *(roles[role] for role in TEXT_ROLES if role in roles)]
        if like is None:
            return [Names(names).require(name, "") for name in wanted]
        wanted += [column.name for column in like.columns or () if column.levels is not None]
        if wanted and not (self._header.is_given and like.options.get("header", True)):
            names = by_place(like, len(names))
        return [j for j in map(Names(names).find, wanted) if j is not None]

    def table(self) -> Table:
        columns, count = self._read(range(self._cells), self._numbers)
        if late := [j for j in self._numbers if j not in columns]:
            columns |= self._read(late, set())[0]
        if any((columns[j] != "").any() for j in range(self._width, self._cells)):
            raise _Irregular
        table = table_below(self._header, self._footer(count), self._notes)
        table.columns = [
            _joined(columns.pop(j), count, last, self._mark) for j, last in enumerate(table.columns)
        ]
        table.rows = np.r_[np.arange(count) + self._header.last_row + 1, table.rows]
        table.places, table.marks = np.r_[:count, table.places + count], self._marks
        if _has_a_row_of_gaps(table):
            table.keep(np.r_[self._filled_lines(), np.ones(len(table.rows) - count, bool)])
        mark_dialect(table, self._page, self._delimiter)
        return table

    def _filled_lines(self) -> Mask:
        """Which lines are not blank. A row of NA is data with gaps, whereas a blank line is not."""
        blank = b' \t\r\n"' + self._delimiter.encode()
        lines = (line for block in self._body() for line in block.splitlines())
        return np.array([bool(line.strip(blank)) for line in lines], bool)

    def _footer(self, count: int) -> Iterator[Row]:
        first, text = self._header.last_row + count, self._rest.decode(self._page or "utf-8")
        rows = delimited_rows(text.replace("\r\n", "\n").rstrip("\x1a"), self._delimiter)[0]
        return ((first + number, cells) for number, cells in rows)

    def _read(self, wanted: Any, numbers: set[int]) -> tuple[dict[int, Any], int]:
        """Read the ``wanted`` columns, and return them with the number of rows.

        A column in ``numbers`` has spare room at its end, and is left out if it contains text.
        """
        typed, count = sorted(numbers), 0
        values, are_numbers = np.empty((len(typed), self._expected)), np.ones(len(typed), bool)
        texts = {j: [np.empty(0, TEXT)] for j in wanted if j not in numbers}
        for block in in_order(partial(self._block, typed, list(texts)), self._body()):
            require_cells((count + block.values.shape[1]) * self._width)
            values = _extended(values, count, block.values)
            are_numbers &= block.are_numbers
            for pieces, piece in zip(texts.values(), block.texts, strict=True):
                pieces.append(piece)
            count += block.values.shape[1]
        columns = {j: np.concatenate(texts.pop(j)) for j in list(texts)}
        return columns | {j: values[k] for k, j in enumerate(typed) if are_numbers[k]}, count

    def _body(self) -> Iterator[bytes]:
        """Yield blocks of whole lines. The last lines may be remarks, and are kept in ``_rest``."""
        blocks = _bytes.blocks(self._path, BLOCK)
        held = next(blocks)[self._start :]
        for block in blocks:
            if len(block) >= BLOCK:  # Only the last is shorter.
                yield from self._regular(held)
                held = b""
            held += block
        self._rest = held[(end := _footer_of(held)) :]
        yield from self._regular(held[:end])

    def _regular(self, block: bytes) -> Iterator[bytes]:
        if self._delimiter == " ":
            block = _single_spaced(block)
        elif b'"' in block and f'{self._delimiter} "'.encode() in block:
            raise _Irregular
        if block:
            yield block

    def _block(self, typed: list[int], others: list[int], lines: bytes) -> _Block:
        parsed = self._parsed([*typed, *others], set(typed), lines)
        numbers, are_numbers = parsed.select(range(len(typed))), np.ones(len(typed), bool)
        values = np.empty((0, parsed.num_rows))
        if typed and str(numbers.schema[0].type) == "double":
            values = doubles(numbers).T
        elif typed:
            read = [_cells.numbers(_as_text(cells), self._mark) for cells in numbers.columns]
            values = np.array([column for column, _ in read])
            are_numbers = np.array([not is_text.any() for _, is_text in read])
        if self._has_codes:  # A float would round a long code, so its column is read again as text.
            are_numbers &= ~(np.abs(values) >= WHOLE).any(axis=1)
        texts = [_as_text(parsed[k]) for k in range(len(typed), parsed.num_columns)]
        return _Block(values, are_numbers, texts)

    def _parsed(self, wanted: list[int], numbers: set[int], block: bytes) -> Any:
        import pyarrow as pa
        from pyarrow import csv

        names, pool = list(map(str, range(self._cells))), pa.system_memory_pool()
        reading = csv.ReadOptions(
            column_names=names, use_threads=False, block_size=len(block) + 1,
            encoding=self._page or "utf8",
        )  # fmt: skip
        quote = '"' if b'"' in block else False
        parsing = csv.ParseOptions(
            delimiter=self._delimiter, quote_char=quote, ignore_empty_lines=False
        )
        for typed, gaps in [(numbers, each) for each in self._gaps] + [(set(), [])]:
            types = {names[j]: pa.float64() if j in typed else pa.string() for j in wanted}
            converting = csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=gaps,
                decimal_point=self._mark,
            )  # fmt: skip
            with suppress(pa.ArrowInvalid):
                parsed = csv.read_csv(pa.BufferReader(block), reading, parsing, converting, pool)
                if not quote or block.count(b"\n") == parsed.num_rows:  # No cell has two lines.
                    return parsed
        raise _Irregular


def _footer_of(block: bytes) -> int:
    """The offset of the last ``_FOOTER`` lines, or of fewer if the lines are very long."""
    end, least = len(block), max(len(block) - BLOCK // 2, 0)
    for _ in range(_FOOTER):
        end = block.rfind(b"\n", 0, end - 1) + 1
        if end <= least:
            break
    return end


def _as_text(cells: Any) -> Any:
    coded = cells.combine_chunks().dictionary_encode()
    return np.strings.strip(np.array(coded.dictionary.to_pylist(), TEXT))[coded.indices.to_numpy()]


def _extended(values: Array, count: int, more: Array) -> Array:
    """Put ``more`` behind the first ``count`` columns, in a larger array if need be."""
    if (end := count + more.shape[1]) > values.shape[1]:
        known, values = values[:, :count], np.empty((len(values), 2 * end))
        values[:, :count] = known
    values[:, count:end] = more
    return values


def _single_spaced(block: bytes) -> bytes:
    if b'"' in block:
        raise _Irregular
    padding = b"  ", b"\t", b"\n ", b" \n", b" \r"
    if not (block.startswith(b" ") or any(run in block for run in padding)):
        return block
    return b"".join(b" ".join(line.split()) + b"\n" for line in io.BytesIO(block))


def _joined(column: Any, count: int, last: Any, mark: str) -> Any:
    """A column of numbers with words in its ``last`` rows, such as a label, turns into text."""
    if column.dtype.kind == "f":
        values, is_text = _cells.numbers(last, mark)
        if not is_text.any():
            return _extended(column[None], count, values[None])[0, : count + values.size]
        column = np.strings.replace(column[:count].astype(TEXT), ".", mark)
    return np.concatenate([column, last])


def _has_a_row_of_gaps(table: Table) -> bool:
    empty = np.ones(len(table.rows), bool)
    for column in table.columns:
        if empty.any():
            empty &= np.isnan(column) if column.dtype.kind == "f" else column == ""
    return bool(empty.any())
