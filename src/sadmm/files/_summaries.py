"""Rows that are not data: totals and other statistics, remarks, and a repeated header."""

import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np

from sadmm._utils.cached import cached_property
from sadmm._utils.errors import InputError
from sadmm._utils.numbers import TINY
from sadmm._utils.typing import Array, Indices, Mask
from sadmm.files import _cells
from sadmm.files._columns import as_cells, median
from sadmm.files._grids import Table
from sadmm.files._headers import start
from sadmm.files._layout import key, listing

#: How many rows at the end, and at the start, may be something other than data.
_MOST_ROWS, _MOST_ON_TOP = 10, 3
_PROBES = 12  # Columns of numbers by which a row is judged.
#: How unlikely it must be for data to match so well: on its own; and labelled, or beside a total.
_SURE, _LIKELY = 1e-6, 1e-2
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}
_LABEL = re.compile(
    r"(?i)(sub-?)?tota|\bsum|somm[ae]|gesamt|итог|всего|合计|合計|\bmean|averag|\bavg|mittel|moyenne"
    r"|\bmedi|^s\.?[de]\.?$|st(an)?d|^min|^max|^n$|^count|^var|^\d\d%$|\b(rsd|cv|sem|range)\b"
)
_SUBTOTAL = re.compile(
    r"(?i)tota(a?l|ux)|\bsum(m?[ae])?\b|zwischensumme|\bsomm[ae]\b|gesamt|ergebnis|итог|всего|[合小][计計]"
    r"|\b(mean|average|avg|mittelwert|moyenne)\b"
)


def drop_summaries(table: Table, skip_last: int | None, notes: list[str]) -> None:
    """Drop the rows that are not data. With ``skip_last`` or types, no totals are looked for."""
    if table.has_header and not table.is_typed:
        _drop(table, _repeats_of_the_header(table), "repeats the header", notes)
    if skip_last is not None:
        said = np.arange(len(table.rows)) >= len(table.rows) - skip_last
        _drop(table, said, "is below the table", notes)
    elif len(table.names) > 1 and len(table.rows) > 1 and not table.is_typed:
        with np.errstate(all="ignore"):
            found = _summaries(table, _probes(table))
        _drop(table, found, "is not data", notes, " To undo, give --skip-last 0.")
    if not len(table.rows):
        raise InputError("it has a header but no rows.")


def _drop(table: Table, rows: Mask, reason: str, notes: list[str], remedy: str = "") -> None:
    if not (at := np.flatnonzero(rows)).size:
        return
    first = f"Skipped row {table.rows[at[0]]}, which {reason}: {start(_texts(table, at[0]))}."
    others = f" So too {listing(table.rows[at[1:]])}." if at.size > 1 else ""
    notes.append(first + others + remedy)
    table.keep(slice(at[0]) if at[0] + at.size == rows.size else ~rows)


def _texts(table: Table, row: int) -> list[str]:
    cells = (as_cells(column[row : row + 1])[0] for column in table.columns)
    return [c if isinstance(c, str) else f"{c:.6g}" for c in cells if c != "" and c == c]


def _repeats_of_the_header(table: Table) -> Mask:
    """The rows that repeat the header, as happens where files were concatenated."""
    same = np.full(len(table.rows), len(table.names) > 1)
    for name, column in zip(table.names, table.columns, strict=True):
        if same.any():
            same &= column.dtype.kind != "f" and np.strings.lstrip(column, "\ufeff") == name
    return same


def _probes(table: Table) -> Array:
    """Some columns of numbers from all over the table, with NaN for any other cell."""
    count, found = len(table.columns), list[Array]()
    for j in np.unique(np.linspace(0, count - 1, min(count, 2 * _PROBES)).astype(int)):
        if len(found) < _PROBES or j == count - 1:
            readings = (_cells.numbers(table.columns[j][-50:], mark)[0] for mark in ".,")
            known = [np.isfinite(values).mean() for values in readings]
            if max(known) > 1 / 2:
                found.append(_cells.numbers(table.columns[j], ".,"[int(np.argmax(known))])[0])
    return np.reshape(found, (len(found), len(table.rows))).T


def _summaries(table: Table, values: Array) -> Mask:
    rows = np.arange(len(values))
    count, lone = _last_run(table, values, rows, _MOST_ROWS, _SURE)
    found = rows >= rows.size - count
    subtotals = _subtotals(table, values, found)
    found |= subtotals
    if lone is not None and not found[lone:].all() and subtotals.sum() < 2:
        raise InputError(
            f"row {table.rows[lone]} ({start(_texts(table, lone))}) is a statistic of the rows "
            f"above it, but others follow. Give --skip-last {rows.size - lone} if none of them is "
            "data; else remove that row."
        )
    upward = (rows[~found] if found.any() else rows)[::-1]
    below = (values[~found] if found.any() else values)[::-1]
    count = _last_run(table, below, upward, _MOST_ON_TOP, _SURE**2)[0]
    found[upward[upward.size - count :]] = True
    return found


def _last_run(
    table: Table, values: Array, rows: Indices, most: int, sure: float
) -> tuple[int, int | None]:
    """Count the rows at the end of ``rows`` that are remarks, or statistics of the others.

    Also return the first row that is surely such a statistic even if data follows it, or None.
    """
    n, lone = len(rows), None
    unsaid = [k for k in range(max(n - most, 1), n) if not _is_remark(table, rows[k])]
    for end in range(max(n - most, 1), n):
        above, is_sure = _Above(values[:end]), not any(k >= end for k in unsaid)
        for k in (k for k in unsaid if k >= end):
            is_labelled, chance = _is_labelled(table, rows[k]), above.chance(values[k], _STATISTICS)
            plain = above.chance(values[k], _PLAIN)
            is_sure |= chance < (_LIKELY if is_labelled else sure)
            is_sure |= is_labelled and plain < _LIKELY
            if not (is_labelled or chance < _LIKELY or plain < 1):
                break
            if lone is None and k == end and chance < (sure if is_labelled else sure**2):
                lone = int(rows[k])
        else:
            if is_sure:
                return n - end, lone
    return 0, lone


def _is_remark(table: Table, row: int) -> bool:
    """Whether the row is a lone cell of text, or is labelled as a total."""
    texts, first = _texts(table, row), table.columns[0]
    if len(texts) == 1 and len(table.names) > 2 and first[row] == texts[0]:
        return not _cells.is_number(texts[0])
    return bool(texts) and key(texts[0]).rstrip(":") in _TOTALS and _is_labelled(table, row)


def _is_labelled(table: Table, row: int) -> bool:
    """Whether the row has the name of a statistic in a column where no other row has it."""
    words = ((c, c[row]) for c in table.columns[:_PROBES] if c.dtype.kind != "f")
    return any(_LABEL.search(word) and (column == word).sum() == 1 for column, word in words)


def _subtotals(table: Table, values: Array, known: Mask) -> Mask:
    """Find labelled rows that total the rows since the last subtotal, or all rows above."""
    labelled, found = np.zeros(len(values), bool), np.zeros(len(values), bool)
    for column in table.columns[:3]:
        if column.dtype.kind != "f":
            runs = set(column[1:][column[1:] == column[:-1]].tolist())  # Those are categories.
            words = [word for word in set(column.tolist()) - runs if _SUBTOTAL.search(word)]
            labelled |= np.isin(column, words) if 0 < len(words) <= _MOST_ROWS**2 else False
    since = 0
    for row in np.flatnonzero(labelled)[: _MOST_ROWS**3] if labelled.mean() < 1 / 3 else ():
        spans = [values[since:row]]
        if known[row] or row > len(values) - _MOST_ROWS:
            spans.append(values[:row][~found[:row]])
        found[row] = any(
            _Above(run).chance(values[row], _STATISTICS[:2]) < _LIKELY for run in spans
        )
        since = row + 1 if found[row] else since
    return found


class _Column:
    """The numbers above some row."""

    def __init__(self, values: Array) -> None:
        self.values = values if (known := np.isfinite(values)).all() else values[known]
        self.size = self.values.size
        self.mean = self.values.sum() / (self.size or 1)
        self.variance = (centred := self.values - self.mean) @ centred / (self.size or 1)
        self.unit = min(map(_unit, self.values[:_DIGIT_ROWS].tolist()), default=1)
        """The place value of the last digit that the numbers show."""

    @cached_property
    def median(self) -> float:
        return median(self.values)

    def may_be_median(self, value: float, room: float) -> bool:
        """Rule out a median by counting, which takes a tenth of the time of computing it."""
        beyond = self.values < value - room if value > self.mean else self.values > value + room
        return 2 * int(np.count_nonzero(beyond)) <= self.size


Statistic = Callable[[_Column], Any]

_SAMPLE = 500  # Rows that show how alike the columns are.
_FEWEST = 3  # Rows that a statistic can be told from.
_MOST_MISSES = 1 / 3  # Of a row's numbers, such as an id or a count among sums.
_DIGIT_ROWS = 10  # That show how many digits a column has.
_NO_EVIDENCE = 0.99  # The chance of a match that says nothing. It still tells one from a miss.
_STATISTICS: list[Statistic] = [
    lambda c: c.mean * c.size,
    lambda c: c.mean,
    lambda c: c.variance**0.5,
    lambda c: c.variance,
    lambda c: (c.variance * c.size / (c.size - 1)) ** 0.5,
    lambda c: c.variance * c.size / (c.size - 1),
    lambda c: (c.variance / (c.size - 1)) ** 0.5,
    lambda c: 100 * (c.variance * c.size / (c.size - 1)) ** 0.5 / c.mean,
    lambda c: c.median,
]
"""The sum and the mean; both deviations and variances; the standard error; the relative deviation;
the median."""
_PLAIN: list[Statistic] = [
    lambda c: c.values.min(),
    lambda c: c.values.max(),
    lambda c: np.ptp(c.values),
    lambda c: c.size,
]
"""A row of data may be one of these by chance, so they count only beside the others."""


class _Above:
    """The rows above some others. A column is looked at once, if at all."""

    def __init__(self, values: Array) -> None:
        self._values = values
        self._column = cache(lambda j: _Column(values[:, j]))

    def chance(self, row: Array, statistics: list[Statistic]) -> float:
        """How likely a row of data would be to match one of these statistics as well as this."""
        at, least = np.flatnonzero(np.isfinite(row)).tolist(), 1.0
        for statistic in statistics:
            chance, misses = 1.0, 0
            # A row of sums has the mean of such columns as prices.
            tried = _STATISTICS[:2] if statistic is _STATISTICS[0] else [statistic]
            for j in at:
                own = min(self._match(row[j], j, each) for each in tried)
                chance, misses = chance * min(own, 1), misses + (own > 1)
                if misses > _MOST_MISSES * len(at):
                    break
            else:
                least = min(least, chance)
        return least

    def _match(self, value: float, j: int, statistic: Statistic) -> float:
        """The share of data that is as near to ``value``; infinite unless it is that statistic."""
        column, room = self._column(j), _unit(value) * 0.51
        if column.size < _FEWEST:
            return np.inf
        if statistic is _STATISTICS[-1] and not column.may_be_median(value, room):
            return np.inf
        if statistic is _STATISTICS[0] and column.unit < 1:  # A spreadsheet adds hidden digits too.
            room += column.unit * np.sqrt(column.size)
        if not abs(statistic(column) - value) <= room:
            return np.inf
        spread = max(np.sqrt(column.variance), room)
        far = abs(value - column.mean) / spread
        smooth = 2 * room / spread * np.exp(-(far**2) / 8)
        share = max(np.mean(np.abs(column.values - value) <= room), smooth)
        return float(min(share / self._novelty[j] if far < 1 else share, _NO_EVIDENCE))

    @cached_property
    def _novelty(self) -> Array:
        """The share of each column's deviation that no single earlier column explains.

        Correlated columns are not separate evidence: a spectrum that is average in one band is
        average in all.
        """
        some = self._values[:: 1 + len(self._values) // _SAMPLE]
        centred = np.nan_to_num(some - np.nansum(some, axis=0) / np.isfinite(some).sum(axis=0))
        units = np.nan_to_num(centred / np.linalg.norm(centred, axis=0))
        foretold = (np.triu(units.T @ units, 1) ** 2).max(axis=0)
        return np.asarray(np.sqrt(np.maximum(1 - foretold, TINY)))


@lru_cache
def _unit(value: float) -> float:
    """The place value of the last significant digit, at most 1."""
    digits, _, exponent = f"{value:.11e}".partition("e")
    return min(10.0 ** (int(exponent) - len(digits.partition(".")[2].rstrip("0"))), 1)
