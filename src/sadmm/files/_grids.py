"""Files of rows and columns (CSV, TSV, Excel, Parquet), brought to one form."""

import csv
import io
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sadmm._errors import InputError
from sadmm.files._bytes import parsing
from sadmm.files._cells import is_gap, is_number, number
from sadmm.files._layout import Layout, Options, key, listing, tidy
from sadmm.files._limits import FREE_BYTES, require_cells, require_unpackable

Row = tuple[int, list[str]]  # Its number in the file, and its cells.

_TEXT = np.dtypes.StringDType()
_HEAD = 60  # The rows that decide the delimiter and the header.
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}


@dataclass
class Table:
    """Named columns, each an array of text or of numbers."""

    names: list[str]
    columns: list[Any]
    #: The file's own number for each row, for messages.
    rows: Any
    has_header: bool = True
    #: The decimal mark to take where the cells leave it open; None to ask.
    presumed_decimal: str | None = "."
    options: dict[str, Any] = field(default_factory=dict)


def delimited_rows(text: str, delimiter: str | None) -> tuple[Iterator[Row], str]:
    first, _, rest = text.partition("\n")
    if len(first := first.strip('" ')) == 5 and first.lower().startswith("sep="):  # Excel's hint.
        text, delimiter = "\n" + rest, delimiter or first[4]
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter and len(delimiter) != 1:
        raise InputError(f'--delimiter must be one character, "tab" or "space"; got {delimiter!r}.')
    delimiter = delimiter or _delimiter(text[: 2**22])
    return _rows(text, delimiter), delimiter


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > line + 20:
                raise csv.Error("a quote is opened and not closed")
            yield line + 1, cells
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"row {line + 1} cannot be read: {error}. Check its quotes.") from None


def _delimiter(text: str) -> str:
    """The one that gives most rows the same number of cells. Commas may be decimal, so go late."""

    def agreement(delimiter: str) -> float:
        filled = (cells for _, cells in _rows(text, delimiter) if "".join(cells).strip(",;\t "))
        try:
            widths = [len(cells) for cells in itertools.islice(filled, _HEAD)]
        except InputError:
            return 0
        width, count = Counter(reversed(widths)).most_common(1)[0] if widths else (0, 0)
        return count / len(widths) if width > 1 else 0

    scores = {delimiter: agreement(delimiter) for delimiter in "\t;|,"}
    if best := max(scores.values()):
        return next(delimiter for delimiter, score in scores.items() if score >= 0.7 * best)
    return " " if agreement(" ") > 0.7 else ","


def excel_rows(content: bytes, sheet: str | None) -> list[Row]:
    with parsing("Excel"):
        sheets = _xlsx_sheets(content) if content.startswith(b"PK") else _xls_sheets(content)
        if sheet is None:
            filled = {name: rows for name, read in sheets.items() if (rows := _filled(read))}
            tables = {
                name: rows for name, rows in filled.items() if any(len(r) > 1 for _, r in rows)
            }
            if len(tables or filled) > 1:
                raise InputError(
                    f"it has several sheets: {listing(filled)}. Choose one with --sheet."
                )
            return next(iter((tables or filled).values()), [])
        for name, read in sheets.items():
            if key(name) == key(sheet):
                return _filled(read)
        raise InputError(f"it has no sheet {sheet!r}. Give --sheet one of {listing(sheets)}.")


def _xlsx_sheets(content: bytes) -> dict[str, Iterable[Iterable[Any]]]:
    import warnings

    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # About styles and the like.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # The stated ones are often wrong.
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets}


def _xls_sheets(content: bytes) -> dict[str, Iterable[Iterable[Any]]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, ragged_rows=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return {sheet.name: (map(value, row) for row in sheet.get_rows()) for sheet in book.sheets()}


def _filled(rows: Iterable[Iterable[Any]]) -> list[Row]:
    found, blanks = [], 0
    for number_, row in enumerate(rows, 1):
        cells = ["" if v is None else str(v).removesuffix(".0" * isinstance(v, float)) for v in row]
        if (blanks := blanks + cells.count("") + 1) > FREE_BYTES // 8:
            raise InputError(
                "a sheet has cells far outside its table. Delete those, or save as CSV."
            )
        if any(cells):
            found.append((number_, cells))
    return found


def parquet_table(content: bytes) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with parsing("Parquet"):
        file = pq.ParquetFile(io.BytesIO(content))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        require_cells(cells := file.metadata.num_rows * file.metadata.num_columns)
        require_unpackable(max(cells, sum(g.total_byte_size for g in groups)), len(content))
        table, columns = file.read(), []
        for column in table.columns:
            if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
                columns.append(column.cast(pa.float64(), safe=False).to_numpy())
            else:
                texts = [
                    "" if value is None else str(value).strip() for value in column.to_pylist()
                ]
                columns.append(np.array(texts, _TEXT))
    return Table(
        [tidy(name) for name in table.column_names], columns, np.arange(1, table.num_rows + 1)
    )


def as_table(rows: Iterable[Row], options: Options, like: Layout | None, notes: list[str]) -> Table:
    """Find the table among titles, empty rows and footnotes, and decide whether it has a header."""
    rows = (row for row in rows if row[0] > (options.skip_rows or 0) and "".join(row[1]).strip())
    head = list(itertools.islice(rows, _HEAD))
    if not head:
        raise InputError("it has no rows.")
    titles = 0 if options.skip_rows is not None else _titles(head)
    if titles:
        notes.append(
            f"Skipped {titles} row(s) above the table, such as {_start(head[0][1])}. To undo, "
            "give --skip-rows 0."
        )
    first, *body = head[titles:]
    width = max(_width(cells) for _, cells in [first, *body[:1]])
    width = max(width, _typical([_width(cells) for _, cells in body] or [0]))
    has_header = options.header
    if has_header is None:
        has_header = _is_header(first[1], [cells for _, cells in body], options, like)
    names = (
        [tidy(name) for name in first[1][:width]]
        if has_header
        else [str(j + 1) for j in range(width)]
    )
    if has_header and len(first[1]) == width - 1:  # R leaves out the corner above its row names.
        names.insert(0, "")
    if not has_header and options.header is None and like is None:
        notes.append(
            "The first row is data, so columns are numbered from 1. If it is names, give --header."
        )
    cells, numbers = _stack(itertools.chain(body if has_header else head[titles:], rows), width)
    end = _without_footer(cells, numbers, notes)
    if end == 0:
        raise InputError("it has a header but no rows.")
    names += [""] * (width - len(names))
    return Table(names, list(cells[:end].T), numbers[:end], has_header)


def _width(cells: list[str]) -> int:
    return max((j + 1 for j, cell in enumerate(cells) if cell.strip()), default=0)


def _typical(values: list[int]) -> int:
    return sorted(values)[len(values) // 2]


def _start(cells: Iterable[str]) -> str:
    return repr(" ".join(cell for cell in cells if cell)[:40])


def _titles(head: list[Row]) -> int:
    """Leading rows of words that fill far fewer cells than the rest."""
    filled = [[cell.strip() for cell in cells if cell.strip()] for _, cells in head]
    usual = _typical([len(cells) for cells in filled[len(filled) // 2 :]])
    for count, cells in enumerate(filled[:-1]):
        thin = len(cells) <= usual / 2 or len(head[count][1]) < usual - 1
        if not (cells[0].startswith("#") and len(cells) < usual) and (
            not thin or is_number(cells[0])
        ):
            return count
    return 0


def _is_header(
    first: list[str], body: list[list[str]], options: Options, like: Layout | None
) -> bool:
    first = [cell.strip() for cell in first]
    if like and like.header and like.options.get("header"):
        return True
    if not body:
        return not any(map(is_number, first))
    words_recur = []
    for j, cell in enumerate(first):
        below = [row[j].strip() for row in body if j < len(row) and not is_gap(row[j].strip())]
        is_word = not is_number(cell) and not is_gap(cell)
        is_corner = j == 0 and not cell and _is_monotone(first)
        if (is_word or is_corner) and sum(map(is_number, below)) > len(below) / 2:
            return True
        if is_word and len(set(below)) < len(below):
            words_recur.append(key(cell) in map(key, below))
    if not any(map(is_number, first)):
        return not any(words_recur)
    named = options.target is not None and not is_number(options.target)
    if (named and key(options.target) in map(key, first)) or (
        words_recur and not any(words_recur) and _is_monotone(first)
    ):
        return True
    if like is None and _is_monotone(first) and not all(map(_is_monotone, body[:5])):
        raise InputError(
            f"the first row ({_start(first)} ...) could be data, or names such as wavelengths. "
            "Give --header if it is names, or --no-header if it is data."
        )
    return False


def _is_monotone(cells: list[str]) -> bool:
    """Whether the numbers in a row, but for one at either end, rise or fall throughout."""
    values = [number(cell.strip(), "," if "," in cell else ".") for cell in cells]
    known = np.array([value for value in values if value is not None])
    runs = [known] + [known[1:], known[:-1]] * (len(known) > 7)
    return len(known) > 2 and any(abs(np.sign(np.diff(run)).sum()) == len(run) - 1 for run in runs)


def _stack(rows: Iterable[Row], width: int) -> tuple[Any, Any]:
    blocks, numbers, rows = [np.empty((0, width), _TEXT)], [], iter(rows)
    written = 0
    while chunk := list(itertools.islice(rows, 1 + 2**18 // width)):
        for number_, cells in chunk:
            written += len(cells)
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"row {number_} has {_width(cells)} cells, but the table has {width} columns. "
                    "Quote cells that contain the delimiter, or give --delimiter or --skip-rows."
                )
            cells[width:] = []
            cells += [""] * (width - len(cells))
            numbers.append(number_)
        require_cells(len(numbers) * width)
        require_unpackable(16 * len(numbers) * width, written)
        blocks.append(np.strings.strip(np.array([cells for _, cells in chunk], _TEXT)))
    return np.concatenate(blocks), np.array(numbers)


def _without_footer(cells: Any, numbers: Any, notes: list[str]) -> int:
    """Where the data ends: before a row of totals, and remarks that stand alone in their row."""
    end = len(cells)
    while end > max(len(cells) - 10, 1) and cells.shape[1] > 1:
        filled = [cell for cell in cells[end - 1].tolist() if cell]
        label = filled[0] if filled else ""
        remark = (
            len(filled) == 1
            and not is_number(label)
            and cells[end - 1, 0] == label
            and cells.shape[1] > 2
        )
        total = key(label).rstrip(":") in _TOTALS and (cells == label).sum() == 1
        if not (remark or total):
            break
        end -= 1
        notes.append(f"Skipped row {numbers[end]}, which is not data: {_start(filled)}.")
    return end
