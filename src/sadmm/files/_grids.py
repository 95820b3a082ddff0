"""From a grid of cells to a table with named columns."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sadmm._utils.errors import InputError
from sadmm._utils.typing import Mask
from sadmm.files._cells import is_number
from sadmm.files._headers import Header, Row, find_header, head_of, width_of
from sadmm.files._layout import Layout, Options
from sadmm.files._limits import require_cells, require_unpackable

TEXT = np.dtypes.StringDType()
_BLOCK_CELLS = 2**18  # So many are held as Python strings at a time.


@dataclass
class Table:
    """Named columns. Each is an array of text or of floats, or a ``Series`` if ``is_typed``."""

    names: list[str]
    columns: list[Any]
    rows: Any
    """The file's own number for each row, for messages."""
    places: Any
    """Where each row is among those below the header, the empty ones included."""
    has_header: bool = True
    presumed_decimal: str | None = "."
    """The decimal mark to take where the cells leave it open; None to ask."""
    options: dict[str, Any] = field(default_factory=dict)
    first_row: int = 0
    """The number of its first row, which is the header if it has one."""
    header_rows: Collection[int] = ()
    """The numbers of all the rows of its header, such as one of units."""
    marks: dict[int, str] = field(default_factory=dict)
    """For the columns whose decimal mark is known already: that mark."""
    index: Collection[int] = ()
    """The columns that the file says are a frame's index."""
    is_typed: bool = False
    """Whether the file gives each column a type, so that nothing has to be guessed."""

    def keep(self, rows: Mask | slice) -> None:
        for j, column in enumerate(self.columns):  # One at a time, so that each frees its memory.
            self.columns[j] = column[rows]
        self.rows, self.places = self.rows[rows], self.places[rows]


def as_table(rows: Iterable[Row], options: Options, like: Layout | None, notes: list[str]) -> Table:
    """Find the header, and read the table below it. ``rows`` must include the empty rows."""
    rows, ahead = itertools.tee(rows)
    header = find_header(head_of(filled(ahead, options)), options, like, notes)
    del ahead
    return table_below(header, (row for row in rows if row[0] > header.last_row), notes)


def filled(rows: Iterable[Row], options: Options) -> Iterator[Row]:
    return (row for row in rows if row[0] > (options.skip_rows or 0) and "".join(row[1]).strip())


def table_below(header: Header, rows: Iterable[Row], notes: list[str]) -> Table:
    width = len(header.names)
    blocks, numbers, places, written = [np.empty((0, width), TEXT)], list[int](), list[int](), 0
    data = _data(rows, width, notes)
    while chunk := list(itertools.islice(data, 1 + _BLOCK_CELLS // width)):
        for place, number, cells in chunk:
            written += len(cells)
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"row {number} has {width_of(cells)} cells, but the table has {width} columns. "
                    "Quote cells that contain the delimiter, or give --delimiter or --skip-rows."
                )
            cells[width:] = []
            cells += [""] * (width - len(cells))
            numbers.append(number)
            places.append(place)
        require_cells(len(numbers) * width)
        require_unpackable(TEXT.itemsize * len(numbers) * width, written)
        blocks.append(np.strings.strip(np.array([cells for *_, cells in chunk], TEXT)))
    columns = list(np.concatenate(blocks).T)
    at, among = np.array(numbers, np.intp), np.array(places, np.intp)
    return Table(
        list(header.names),
        columns,
        at,
        among,
        header.is_given,
        first_row=header.first_row,
        header_rows=header.rows,
    )


def _data(
    rows: Iterable[Row], width: int, notes: list[str]
) -> Iterator[tuple[int, int, list[str]]]:
    """Yield the place, the number and the cells of each row that is neither empty nor a comment."""
    comments = []
    for place, (number, cells) in enumerate(rows):
        if not "".join(cells).strip():
            continue
        if cells[0].lstrip()[:2].strip() == "#" and not _is_row(cells, width):
            comments.append(number)
        else:
            yield place, number, cells
    if comments:
        notes.append(f"Skipped {len(comments)} comment(s), the first in row {comments[0]}.")


def _is_row(cells: list[str], width: int) -> bool:
    """Whether a row that starts like a comment is data, such as one with the id "# 7"."""
    return width_of(cells) == width and any(is_number(cell.strip()) for cell in cells[1:])
