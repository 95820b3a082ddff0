"""What stands above the data: titles, the names of the columns, and their units."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sadmm._utils.dates import look_like_dates
from sadmm._utils.errors import InputError
from sadmm._utils.typing import Array
from sadmm.files._cells import is_gap, is_number, number
from sadmm.files._layout import Layout, Options, key, quoted, tidy
from sadmm.files._names import is_id_name

Row = tuple[int, list[str]]  # Its number in the file, and its cells.

HEAD = 60  # The rows that decide the delimiter and the header.
COMMENT = re.compile(r"\s*#(?!\d|[0-9a-fA-F]{6}\b)")  # Neither an id like #7 nor a colour.
_ROWS_COMPARED = 5  # If so many rows rise or fall as the first does, it is data like them.
_LONG_RUN = 7  # Among more numbers, one at either end may be a target, and break the order.
_MOST_HEADERS = 4  # Rows: of groups, names, units, and the name of an index.
_UNEVEN = 0.6  # Of the mean step of a scale: how far its steps may differ.
_ZONES = {"utc", "gmt"}  # Above dates, these make a row of units, though other units are numbers.
_CENSORED = re.compile(r"(?i)[<>≤≥]|(n\.?[dq]\.?|b[dq]l|b?l?lo[dq]|trace)$")
"""What a laboratory writes for a value that it could not measure."""


class Header(NamedTuple):
    names: list[str]
    is_given: bool
    first_row: int
    """The number of the table's first row, and that of the last row before the data."""
    last_row: int
    rows: tuple[int, ...] = ()


def head_of(rows: Iterator[Row]) -> list[Row]:
    """Any preamble of comments, however long, and the first rows below it."""
    head = list[Row]()
    for row in rows:
        head.append(row)
        if not COMMENT.match(row[1][0]):
            break
    return [*head, *islice(rows, HEAD - 1)]


def find_header(head: list[Row], options: Options, like: Layout | None, notes: list[str]) -> Header:
    """Find the names of the columns in ``head``, which is the first rows that are not empty."""
    if not head:
        raise InputError("it has no rows.")
    head, remarks = _uncommented(head)
    if titles := 0 if options.skip_rows is not None else remarks + _titles(head[remarks:]):
        notes.append(
            f"Skipped {titles} row(s) above the table, such as {start(head[0][1])}. To undo, "
            "give --skip-rows 0."
        )
    first, *body = head[titles:]
    width = max(width_of(cells) for _, cells in [first, *body[:1]])
    width = max(width, _typical([width_of(cells) for _, cells in body] or [0]))
    is_given = options.header
    if is_given is None:
        is_given = _is_header(first[1], [cells for _, cells in body], options, like)
    if not is_given:
        if options.header is None and like is None:
            notes.append(
                "The first row is data, so columns are numbered from 1. If it is names, give "
                "--header."
            )
        return Header([str(j + 1) for j in range(width)], False, first[0], first[0] - 1)
    rows = [first, *body[: _further_headers([cells for _, cells in body])]]
    corner = [""] * _lacks_a_corner(first[1], [cells for _, cells in body[len(rows) - 1 :]], width)
    each = [[*corner, *map(tidy, cells), *[""] * width][:width] for _, cells in rows]
    wanted = [*options.names, *((like and like.header) or ())]
    chosen = max(range(len(each)), key=lambda k: _merit(each[k], wanted))
    sources = [each[chosen], *each]
    if len(rows) > 2 and _names_an_index(each[-1], each[:-1], wanted):
        chosen = max(range(len(each) - 1), key=lambda k: _merit(each[k], wanted))
        sources = [each[-1], each[chosen], *each]
    notes += [
        f"Skipped row {row}, which is units or a second header: {start(cells)}."
        for k, (row, cells) in enumerate(rows)
        if k != chosen and each[k] is not sources[0]
    ]
    names = [next(filter(None, cells), "") for cells in zip(*sources, strict=True)]
    return Header(names, True, rows[chosen][0], rows[-1][0], tuple(row for row, _ in rows))


def width_of(cells: list[str]) -> int:
    return next((j + 1 for j in reversed(range(len(cells))) if cells[j].strip()), 0)


def start(cells: Iterable[str]) -> str:
    return quoted(" ".join(cell for cell in cells if cell))


def _typical(values: list[int]) -> int:
    return sorted(values)[len(values) // 2]


def _uncommented(head: list[Row]) -> tuple[list[Row], int]:
    """The last of some leading comments is the header, if it has a name for each column.

    Also return the number of comments that are surely above the table.
    """
    count = next((k for k, (_, cells) in enumerate(head) if not _is_comment(cells)), 0)
    if not count:
        return head, 0
    below = head[count][1]
    remarks = sum(bool(COMMENT.match(cells[0])) for _, cells in head[1:count])
    has_words = any(not is_number(cell.strip()) for cell in below if not is_gap(cell.strip()))
    for k in reversed(range(count)):
        (row, cells), first = head[k], head[k][1][0].strip().lstrip("#").strip()
        bare = [cell.removesuffix(",") for cell in [first] * bool(first) + cells[1:]]
        if width_of(bare) != width_of(below) or (len(cells) == 1 and has_words):
            break
        head, remarks = [*head[:k], (row, bare), *head[k + 1 :]], k
        if len(set(bare)) == len(bare) and not first.startswith(("(", "[")):  # Else it is units.
            break
    return head, remarks


def _is_comment(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith("#")


def _titles(head: list[Row]) -> int:
    """Count the leading rows that are comments, or words in far fewer cells than the rest fill."""
    filled = [[cell.strip() for cell in cells if cell.strip()] for _, cells in head]
    below = [c for c in filled if not COMMENT.match(c[0])] or filled
    usual = _typical([len(cells) for cells in below[len(below) // 2 :]])
    for count, cells in enumerate(filled[:-1]):
        thin = len(cells) <= usual / 2 or len(head[count][1]) < usual - 1
        is_remark = cells[0].startswith("#") and (len(cells) != usual or cells[0][:2] == "# ")
        if not is_remark and (not thin or is_number(cells[0])):
            return count
    return 0


def _lacks_a_corner(names: list[str], body: list[list[str]], width: int) -> bool:
    """Whether a header that is one name short lacks its first, as R writes above row names."""
    if len(names) != width - 1 or not names[-1] or any(len(cells) != width for cells in body[:5]):
        return False
    labels = [cells[0].strip() for cells in body]
    are_names = all(label.isdecimal() or not is_number(label) for label in labels)
    return are_names and len(set(labels)) == len(labels) and not is_id_name(tidy(names[0]))


def _names_an_index(last: list[str], above: list[list[str]], wanted: list[str]) -> bool:
    """Whether the last row of a header names only the first columns, as pandas writes an index.

    The corner above it then names the levels of the header. If the user said such a name, it stays.
    """
    count = width_of(last)
    corner = {key(name) for names in above for name in names[:count]}
    return (
        all(last[:count])
        and count < len(last)
        and corner.isdisjoint(map(key, filter(None, wanted)))
    )


def _merit(names: list[str], wanted: list[str]) -> tuple[int, bool]:
    """Rank a row as the header: by the wanted names in it, then by having no repeats or gaps."""
    own = set(map(key, names))
    return len(own & set(map(key, wanted))), len(own - {""}) >= len(names) - ("" in own)


def _further_headers(body: list[list[str]]) -> int:
    """How many rows have words, or wavelengths, above columns of numbers."""
    below = [[cell.strip() for cell in cells] for cells in body[len(body) // 2 :][:_ROWS_COMPARED]]
    columns = enumerate(zip(*below, strict=False))
    numeric = [j for j, cells in columns if sum(map(is_number, cells)) > len(cells) / 2]
    dated = [j for j, cells in enumerate(zip(*below, strict=False)) if look_like_dates(cells)]
    most = min(_MOST_HEADERS - 1, len(body) // 2)
    for count, cells in enumerate(body[:most]):
        said = [
            cells[j].strip() for j in numeric if j < len(cells) and not is_gap(cells[j].strip())
        ]
        measured = sum(is_number(cell) or bool(_CENSORED.match(cell)) for cell in said)
        is_index_name = count and not said and _is_lone_word(cells[0].strip(), body)
        has_zone = any(key(cells[j]) in _ZONES for j in dated if j < len(cells))
        are_words = measured < len(said) / 2 or is_index_name or has_zone
        is_scale = len(numeric) > len(said) or not all(map(is_number, said)) or _is_even(said[1:-1])
        if not (are_words or (is_scale and _is_scale(said) and not any(map(_is_scale, below)))):
            return count
    return most


def _is_lone_word(text: str, body: list[list[str]]) -> bool:
    """Whether a row's first cell is no date, number or recurring label."""
    return text[:1].isalpha() and sum(cells[0].strip() == text for cells in body) == 1


def _is_scale(cells: list[str]) -> bool:
    return len(cells) > _LONG_RUN and _is_monotone(cells)


def _is_even(cells: list[str]) -> bool:
    return is_even(np.array([number(cell, "," if "," in cell else ".") for cell in cells]))


def is_even(values: Array) -> bool:
    """Whether they go up or down in about equal steps, as wavelengths do."""
    steps = np.diff(values.astype(float))
    return len(steps) > _ROWS_COMPARED and bool(np.ptp(steps) < _UNEVEN * abs(steps.mean()))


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
    named = {key(target) for target in options.targets if not is_number(target)}
    has_own_words = words_recur and not any(words_recur)
    if named.intersection(map(key, first)) or (has_own_words and _is_monotone(first)):
        return True
    is_in_order = _is_monotone(first) if like is None else _is_scale(first)
    if is_in_order and not all(map(_is_monotone, body[:_ROWS_COMPARED])):
        raise InputError(
            f"the first row ({start(first)} ...) could be data, or names such as wavelengths. "
            "Give --header if it is names, or --no-header if it is data."
        )
    return False


def _is_monotone(cells: list[str]) -> bool:
    """Whether the numbers in a row, but for one at either end, rise or fall throughout."""
    values = [number(cell.strip(), "," if "," in cell else ".") for cell in cells]
    known = np.array([value for value in values if value is not None])
    runs = [known] + [known[1:], known[:-1]] * (len(known) > _LONG_RUN)
    return len(known) > 2 and any(abs(np.sign(np.diff(run)).sum()) == len(run) - 1 for run in runs)
