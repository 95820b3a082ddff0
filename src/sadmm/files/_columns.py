"""The values of a table's columns, and the decimal mark of each column of numbers.

A column becomes either floats, with NaN for gaps, or a ``Series`` of levels or of dates.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sadmm._rows.arrow import WHOLE, is_long_code, text_of
from sadmm._rows.series import Series
from sadmm._utils.dates import DURATION, DateError
from sadmm._utils.errors import InputError
from sadmm._utils.typing import Array, Mask
from sadmm.files import _cells
from sadmm.files._grids import TEXT, Table
from sadmm.files._layout import Column, Layout, key, listing, quoted, tidy

_FLAGS = {"false": 0.0, "true": 1.0}
_LABELS = {"none", "-", "--"}
"""Among labels, these are as likely to be a class as a gap."""

_SAMPLE = 200  # Cells that tell numbers from text.
_SAME_SIZE = 10  # A wrong mark makes a factor of 1,000.
_FEW = 0.2  # Of a column's cells, that may be slips of the pen.


def as_cells(column: Any) -> Any:
    """A column as an array of floats or of text, whether or not it had a type."""
    return column.cells().astype(TEXT) if isinstance(column, Series) else column


def numbers(table: Table, j: int, mark: str | None, remedy: str = "or give --decimal") -> Array:
    """Column ``j`` as finite numbers or NaN. ``remedy`` ends the message for any other cell."""
    cells, name, mark = as_cells(table.columns[j]), table.names[j], mark or "."
    values, are_words = _cells.numbers(cells, mark)
    if (faults := are_words | np.isinf(values)).any():
        row = faults.argmax()
        raise InputError(
            f"row {table.rows[row]}, column {name!r}: {quoted(cells[row])} is not a finite number "
            f"with the decimal mark {mark!r}. Correct it, {remedy}."
        )
    return values


def written(column: Any) -> Series:
    """A column as its distinct texts, as they stand in the file."""
    if is_text(column) and not isinstance(column, Series):
        places = {"": 0}
        codes = np.array([places.setdefault(text, len(places)) for text in column.tolist()], int)
        return Series.of_texts([None, *list(places)[1:]], codes)
    series = column if isinstance(column, Series) else Series.of("", column)
    return Series.of_texts(series.texts(), series.codes) if series.is_numeric else series


def first_text(column: Any) -> list[str]:
    """The first of a column's leading cells that is no gap, if there is one."""
    return [text for text in written(column[:_SAMPLE]).cells() if not _cells.is_gap(text)][:1]


def amounts(column: Any) -> Any:
    """True and False as 1 and 0, and durations as days. Any other column stays as it is."""
    if not is_text(column) or is_numeric(column):
        return column
    series = written(column)
    if set(map(key, series.values)) <= _FLAGS.keys():
        return np.array([*(_FLAGS[key(text)] for text in series.values), np.nan])[series.codes]
    with suppress(DateError):  # Raised at the first text that is no duration.
        series = series.as_times(DURATION)
        return np.append(series.values, np.nan)[series.codes]
    return column


def learned_levels(
    series: Series, name: str, mark: str, notes: list[str], *, exact: bool, gaps: bool
) -> Series:
    """The levels of a column of text.

    Unless ``exact``, equal numbers get one spelling, and so do texts that differ only in case. With
    ``gaps``, cells such as "NA" are gaps.
    """
    spelled = [tidy(text) if exact else spelling(text, mark) for text in series.values]
    if absent := list(filter(_is_absent, spelled)):
        if gaps:
            spelled = ["" if text in absent else text for text in spelled]
        else:
            notes.append(f"Column {name!r} has {listing(absent)}, which counts as a category.")
    if not exact:
        counts = Counter[str]()
        for text, count in zip(spelled, series.totals().tolist(), strict=False):
            counts[text] += count
        spelled = list(map(_cells.spellings(counts).__getitem__, spelled))
        pairs = dict.fromkeys(zip(map(tidy, series.values), spelled, strict=True))
        forms = Counter(text for _, text in pairs if text)
        if merged := [f"{own!r} as {t!r}" for own, t in pairs if own != t and forms[t] > 1]:
            notes.append(
                f"Column {name!r}: read {', '.join(merged[:5])}{', ...' * (len(merged) > 5)}. To "
                "keep them apart, give --match-case."
            )
    return Series.of_texts([text or None for text in spelled], series.codes)


def known_levels(series: Series, known: list[str], mark: str, *, exact: bool, gaps: bool) -> Series:
    """The levels of a column of a later file, spelled as the ``known`` ones that they stand for."""
    same = set(known)
    spelled = [t if t in same else tidy(t) if exact else spelling(t, mark) for t in series.values]
    usual = _cells.matched(spelled, known, exact)
    absent = {t for t in spelled if t not in same and (not t or (gaps and _is_absent(t)))}
    return Series.of_texts([None if t in absent else usual[t] for t in spelled], series.codes)


def _is_absent(text: str) -> bool:
    return bool(text.strip("*")) and _cells.is_gap(text) and text.lower() not in _LABELS


def times(table: Table, j: int, series: Series, form: str | None, likely: str | None) -> Series:
    """Read the texts of column ``j`` as dates or durations, as ``Series.as_times`` does."""
    try:
        return series.as_times(form, likely) if series.values.size else series
    except DateError as error:
        row, text = table.rows[np.argmax(series.codes == error.place)], series.values[error.place]
        fault = (
            "could have its day or its month first. Say which, as in --date-format %m/%d/%Y or"
            if error.is_ambiguous
            else "is no date like the others. Correct it, or say how dates are written, as in"
        )
        raise InputError(
            f"row {row}, column {table.names[j]!r}: {quoted(text)} {fault} --date-format %d/%m/%Y."
        ) from error


def is_text(column: Any) -> bool:
    return isinstance(column, Series) or column.dtype.kind != "f"


def gaps_in(values: Any) -> Mask:
    if isinstance(values, Series):
        return values.gaps
    return np.asarray(values == "" if values.dtype == object else np.isnan(values))


def spelling(text: str, mark: str) -> str:
    number = _cells.number(text, mark)
    is_code = text.isdecimal() and len(text) > 15  # A float would round.
    return tidy(text) if number is None or is_code else text_of(number)


def median(values: Array) -> float:
    """The median, or 0 if there are no values. It is several times as fast as ``np.median``."""
    if not values.size:
        return 0.0
    values = np.partition(values, half := values.size // 2)
    return float(values[half] if values.size % 2 else values[:half].max() / 2 + values[half] / 2)


def presumed_mark(delimiter: str | None, like: Layout | None) -> str | None:
    """The training file's mark if the delimiters agree. Else ".", or None beside semicolons."""
    if like and like.options.get("delimiter") == delimiter and like.options.get("decimal"):
        return str(like.options["decimal"])
    return None if delimiter == ";" else "."


def is_numeric(column: Any) -> bool:
    """Whether at least half of the filled cells are numbers, with either decimal mark."""
    if not is_text(column):
        return True
    some = column.cells() if isinstance(column, Series) else column
    some = some[some != ""]
    texts = some[:: 1 + some.size // _SAMPLE].tolist()
    said = [text for text in texts if not _cells.is_gap(text)]
    if not said:  # Asterisks alone are labels, such as of significance.
        return "*" not in "".join(texts)
    return 2 * sum(map(_cells.is_number, said)) >= len(said)


def has_long_codes(cells: Any) -> bool:
    """Whether a column of text is whole numbers, of which a float would round some."""
    if not is_text(cells) or not (np.strings.str_len(cells) >= len(str(WHOLE))).any():
        return False
    texts = [text for text in set(cells.tolist()) if not _cells.is_gap(text)]
    return any(map(is_long_code, texts)) and all(t.removeprefix("-").isdecimal() for t in texts)


def decimal_marks(
    table: Table, used: list[int], like: Layout | None, learned: Mapping[int, Column]
) -> dict[int, str | None]:
    """The decimal mark of each ``used`` column, or None if the column has no point or comma.

    A column of cells like ``1,234``, which could be read both ways, is read as in the training
    file, or else as the other used columns are.
    """
    delimiter = table.options.get("delimiter")
    is_alike = like is not None and like.options.get("delimiter") == delimiter
    for j in used:
        table.columns[j] = as_cells(table.columns[j])
    texts = {j: _separated(table.columns[j]) for j in used if is_text(table.columns[j])}
    marks = {j: table.marks.get(j) or _cells.shown_mark(texts.get(j, ())) for j in used}
    shown = set(filter(None, marks.values()))
    for j, cells in texts.items():
        if mark := marks[j]:
            _refuse_slips(table, j, mark, cells)
        elif doubtful := next((text for text in cells if _cells.is_number(text)), None):
            known = _as_learned(table.columns[j], learned[j], is_alike) if j in learned else None
            where = f" in column {table.names[j]!r}"
            marks[j] = known or _settled(doubtful, shown, presumed_mark(delimiter, like), where)
    return marks


def decimal_mark(cells: Iterable[str], presumed: str | None) -> str:
    """The mark of a column on its own. Where ``1,234`` could be either, ``presumed`` decides."""
    cells = [text for text in cells if "," in text or "." in text]
    if shown := _cells.shown_mark(cells):
        return shown
    doubtful = max(filter(_cells.is_number, cells), key=lambda text: "," in text, default=None)
    return _settled(doubtful, set(), presumed) if doubtful else presumed or "."


def _as_learned(cells: Any, column: Column, is_alike: bool) -> str | None:
    """In a file of another style, the mark that gives numbers of the training file's size."""
    if is_alike or not (column.decimal and column.fill):
        return column.decimal if is_alike else None
    for mark in ".,":
        values = np.abs(_cells.numbers(cells[:_SAMPLE], mark)[0])
        if (values := values[values > 0]).size:
            ratio = np.median(values) / abs(float(column.fill))
            if 1 / _SAME_SIZE < ratio < _SAME_SIZE:
                return mark
    return None


def _refuse_slips(table: Table, j: int, mark: str, separated: list[str]) -> None:
    """Refuse a rare cell with the other mark: beside 5.903 and 4.841, 4,376 is likely a typo."""
    if all(mark in text for text in separated):
        return
    cells, other = table.columns[j], "," if mark == "." else "."
    values = np.abs(_cells.numbers(cells, mark)[0])
    odd = (np.strings.find(cells, other) >= 0) & (np.strings.find(cells, mark) < 0) & (values > 0)
    if 0 < odd.mean() < _FEW and not (values[~odd] > 1000 / _SAME_SIZE).any():
        row = odd.argmax()
        raise InputError(
            f"row {table.rows[row]}, column {table.names[j]!r}: {cells[row]!r} seems to have the "
            f"wrong decimal mark. Correct it. If it is in the thousands, give --decimal {mark!r}."
        )


def _settled(cell: str, shown: set[str], presumed: str | None, where: str = "") -> str:
    """Choose the mark of an ambiguous cell from the marks ``shown`` by other columns.

    Raise InputError if those conflict with the mark that the file's style suggests, ``presumed``.
    """
    written = "," if "," in cell else "."
    if not shown and presumed in (written, ","):
        return presumed
    if len(shown) == 1 and (written in shown or presumed != written):
        return next(iter(shown))
    if len(shown) > 1 and presumed == written:
        return written
    raise InputError(
        f"{cell!r}{where} could have a decimal mark or a thousands separator. "
        'Say which the decimal mark is: --decimal "," or --decimal "."'
    )


def _separated(cells: Any) -> list[str]:
    found = (np.strings.find(cells, ",") >= 0) | (np.strings.find(cells, ".") >= 0)
    return list(cells[found].tolist())
