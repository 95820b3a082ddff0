"""What the text in a cell means: a number in some convention, a gap, or a category."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sadmm._utils.errors import InputError
from sadmm._utils.typing import Array, Mask
from sadmm.files._layout import key, listing, quoted, tidy

GAPS = {
    "", "na", "n/a", "n.a.", "nan", "null", "none", "?", "-", "--", "\u2013", "—", ".", "<na>",
    "#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!",
}  # fmt: skip
_LONGEST_NUMBER = 400  # Characters. The largest float, written out, has 309 digits.
_SPACES = " \u00a0\u202f\u2009'\u2019"
_DRESS = re.compile(
    r"([-+(]?)\s*[$€£¥]?\s*([-+]?)([\d.,][\d.,\s'\u2019]*(?:[eE][-+]?\d+)?)\s*([%$€£¥]?)(\)?)"
)
_FORTRAN = re.compile(r"(\.\d*)[dD](?=[-+]?\d)|(\d)[dD](?=[-+]\d\d)")
_GENOTYPE = re.compile(r"(?i)(?:([a-z])[/|]?\1){1,4}")  # Such as Aa, where the case is the point.
_NUMBERS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def is_gap(text: str) -> bool:
    """Whether a cell among numbers is a gap. Asterisks, of any number, are one."""
    return text.casefold() in GAPS or not text.strip("*")


def number(text: str, decimal: str) -> float | None:
    """Read a number with this decimal mark, and any grouping, currency or per cent sign."""
    plain = len(text) < _LONGEST_NUMBER and without_fortran(text.replace("\u2212", "-"))
    dressed = plain and _DRESS.fullmatch(plain)
    if not dressed or (dressed[1] == "(") != bool(dressed[5]) or (dressed[1] and dressed[2]):
        if key(text).lstrip("+-") in ("inf", "infinity"):
            return -math.inf if "-" in text else math.inf
        return None
    digits = dressed[3].strip()
    if not _NUMBERS[decimal].fullmatch(digits):
        return None
    try:
        value = float(re.sub(rf"[^\deE+\-{decimal}]", "", digits).replace(",", "."))
    except ValueError:
        return None
    negative = (dressed[1] + dressed[2]) in ("-", "(")
    return (-value if negative else value) / (100 if dressed[4] == "%" else 1)


def without_fortran(text: str) -> str:
    """Write ``1.0D+02`` as ``1.0e+02``. A code such as ``2D6`` has neither a point nor a sign."""
    return _FORTRAN.sub(r"\1\2e", text) if "D" in text or "d" in text else text


def is_number(text: str) -> bool:
    return number(text, ".") is not None or number(text, ",") is not None


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that is a number under only one of the two marks."""
    for text in cells:
        if "," in text or "." in text:
            with_point, with_comma = number(text, "."), number(text, ",")
            if (with_point is None) != (with_comma is None):
                return "," if with_point is None else "."
    return None


def numbers(cells: Any, decimal: str) -> tuple[Array, Mask]:
    """The values of a column, NaN where there is none, and which cells hold other text."""
    if cells.dtype.kind == "f":
        return cells, np.zeros(len(cells), bool)
    others = "_." if decimal == "," else "_"
    if all((np.strings.find(cells, other) < 0).all() for other in others):
        with suppress(ValueError):
            plain = np.strings.replace(cells, ",", ".") if decimal == "," else cells
            return plain.astype(np.float64), np.zeros(len(cells), bool)
    texts = cells.tolist()
    known = {text: math.nan if is_gap(text) else number(text, decimal) for text in set(texts)}
    values = [known[text] for text in texts]
    return np.array(values, np.float64), np.array([value is None for value in values])


def spellings(counts: Counter[str]) -> dict[str, str]:
    """For each text, the commonest that differs from it only in case and spacing."""
    usual = dict[str, str]()
    order = sorted(counts, key=lambda text: (-counts[text], text))
    return {text: usual.setdefault(_folded(text), tidy(text)) for text in order}


def matched(texts: Iterable[str], known: Sequence[str], match_case: bool) -> dict[str, str]:
    """For each text, the known one that it stands for, or else itself."""
    exact, near = set(known), {} if match_case else {_folded(level): level for level in known}
    return {text: text if text in exact else near.get(_folded(text), text) for text in texts}


def _folded(text: str) -> str:
    return tidy(text) if _GENOTYPE.fullmatch(text) else key(text)


def categories(texts: Sequence[str], notes: list[str]) -> Any:
    """Class labels from a file that is not a table, with variants of case and spacing merged."""
    usual = spellings(Counter(texts))
    if merged := [text for text, own in usual.items() if tidy(text) != own]:
        notes.append(f"Labels that differ only in case were merged: {listing(merged)}.")
    if gaps := [text for text in usual if key(text) in ("na", "?", "n/a", "nan")]:
        notes.append(
            f"The label {listing(gaps)} counts as a class. If it is a gap, remove its rows."
        )
    return np.array([usual[text] for text in texts], object)


def labels(texts: list[str], lines: list[int], notes: list[str]) -> Any:
    """LIBSVM labels: all numbers, or all words."""
    values, is_text = numbers(np.array(texts, np.dtypes.StringDType()), ".")
    if is_text.all():
        return categories(texts, notes)
    if not (good := np.isfinite(values)).all():
        row = int(good.argmin())
        raise InputError(
            f"line {lines[row]}: the label {quoted(texts[row])} is not a number like the others."
        )
    return values
