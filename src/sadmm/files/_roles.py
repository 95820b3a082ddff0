"""Which column is what: the targets, those with a role, the features, and the ids."""

import fnmatch
import re
from typing import Any

import numpy as np

from sadmm._rows.series import Series
from sadmm._utils.errors import InputError
from sadmm.files import _cells
from sadmm.files._columns import gaps_in
from sadmm.files._layout import Options, key, listing
from sadmm.files._names import Names, is_id_name

TARGETS = {"y", "target", "label", "class", "response", "outcome"}
#: Such a name is an id's only if no value recurs.
_NUMBERED = re.compile(r"(?i:.*[ _.-](n[or]\.?|num(ber)?|#))|.*[a-z](N[or]|Num(ber)?)|ID[A-Za-z]+")
_FEW_ROWS = 8  # In no more, whole numbers may differ or rise by chance.
_WITH_UNIT = re.compile(r"([-\d.,]+) ?[^\d\s].{,5}")


def target_places(
    names: list[str], among: list[int], options: Options, notes: list[str]
) -> list[int]:
    finder = Names(names)
    if options.targets:
        places = list(dict.fromkeys(finder.require(name, "--target") for name in options.targets))
        if taken := [j for j in places if j not in among]:
            raise InputError(
                f"{names[taken[0]]!r} is the target, but is also ignored or has another role. "
                "Drop one of the flags."
            )
        return places
    worded = [j for j in among if not _cells.is_number(names[j]) and not is_id_name(names[j])]
    likely = [j for j in among if key(names[j]) in TARGETS] or worded * (len(among) > 4)
    if len(likely) != 1:
        raise InputError(f"which column is to be predicted? Give --target one of {listing(names)}.")
    notes.append(f"The target is {names[likely[0]]!r}. To choose another, give --target.")
    return likely


def chosen_places(names: list[str], specs: list[str]) -> set[int]:
    """The columns that ``specs`` select: names, patterns like ``nm_*``, or ranges ``a:b``."""
    finder, places = Names(names), set()
    for spec in specs:
        low, colon, high = spec.partition(":")
        if finder.find(spec) is not None or not (colon or set(spec) & set("*?[")):
            found = [finder.require(spec, "--columns")]
        elif colon:
            found = _between(names, finder, low, high)
        else:
            found = [j for j, name in enumerate(names) if fnmatch.fnmatchcase(key(name), key(spec))]
        if not found:
            raise InputError(f"--columns {spec!r} matches none of {listing(names)}.")
        places.update(found)
    return places


def _between(names: list[str], finder: Names, low: str, high: str) -> list[int]:
    """The columns from ``low`` to ``high``. If most names are numbers, the range is of values."""
    bare = (found[1] if (found := _WITH_UNIT.fullmatch(name)) else name for name in names)
    values = [_cells.number(name, "," if "," in name else ".") for name in bare]
    ends = [
        _cells.number(end, ".") if end else way for end, way in ((low, -np.inf), (high, np.inf))
    ]
    if sum(value is not None for value in values) > len(names) / 2 and None not in ends:
        least, most = sorted(filter(lambda end: end is not None, ends))  # type: ignore[type-var]
        return [j for j, v in enumerate(values) if v is not None and least <= v <= most]  # type: ignore[operator]
    first, last = sorted(
        finder.require(end, "--columns") for end in (low or "first", high or "last")
    )
    return list(range(first, last + 1))


def is_feature(name: str, place: int, values: Any, notes: list[str]) -> bool:
    """Whether a column is neither empty nor an id. A date is never an id."""
    is_text = isinstance(values, Series)
    if not is_text and ((values[:100] % 1 > 0).any() or (values % 1 > 0).any()):
        return True
    n, gaps = len(values), gaps_in(values)
    counts = not is_text and n > 4 and (np.diff(values) == 1).all()
    if gaps.all():
        reason = "it is empty"
    elif n < 3 or (is_text and values.is_numeric):
        return True
    elif is_text and _count(values) == n:
        reason = "its text differs in every row, like an id"
    elif counts and values[0] in (0, 1):
        reason = "it numbers the rows"
    elif _is_named_like_an_id(name, values):
        reason = "it looks like an id"
    else:
        if counts or (not is_text and n > _FEW_ROWS and (np.diff(values) > 0).all()):
            notes.append(f"Column {name!r} counts up. If it is an id, give --ignore {name!r}.")
        return True
    if name or not gaps.all():
        notes.append(f"Left out column {name or place + 1!r}: {reason}. To use it, give --keep.")
    return False


def _is_named_like_an_id(name: str, values: Any) -> bool:
    if is_id_name(name):
        return not isinstance(values, Series) or _count(values) > len(values) / 10
    return bool(_NUMBERED.fullmatch(name)) and _count(values) == len(values) > _FEW_ROWS


def _count(values: Any) -> int:
    """The number of distinct values, with a gap as one."""
    return np.unique(values.codes if isinstance(values, Series) else values).size
