"""Dates and durations: as days, in a time zone, and from text in whichever one way it is written.

This is the only reader of dates. ``sadmm fit``, ``predict``, ``denoise`` and ``Factors`` share it.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

DAY = np.timedelta64(86_400, "s")
ISO, DURATION = "ISO 8601", "duration"
"""The two formats that are not patterns for ``strptime``."""

_ORDERS = "%d {} %Y", "{} %d %Y", "%Y {} %d", "%d {} %y", "{} %d %y", "%Y {}", "{} %Y"
_DAYS = [order.format(month) for order in _ORDERS for month in ("%m", "%b", "%B")]
_TIMES = "", " %H:%M", " %H:%M:%S", " %H:%M:%S %f", " %I:%M %p", " %I:%M:%S %p"
_SEPARATORS = str.maketrans("/-.,", "    ")
_DURATION = re.compile(r"(?:(-?\d+) days?,? *)?(?:\+?(\d+):(\d\d):(\d\d(?:\.\d+)?))?")
_OFFSET = re.compile(r"([-+])(\d\d):?(\d\d)")
_PLAINLY_A_DATE = re.compile(
    r"(?i)(Y[-/]\d\d|Y[-/. ]\w{1,9}[-/. ]\d\d?|\d\d?[-/. ]+\w{1,9}[-/., ]+Y"
    r"|\d\d?([-/])\w{1,9}\2\d\d|\d\d\.\d\d\.\d\d|[a-z]{3,9}[-. ]+(\d\d?,? )?Y)([ T]\d.*)?"
    r"|-?\d+ days?,? \+?\d+:.*".replace("Y", r"(?:1[6-9]|2[01])\d\d")
)
_YEARS = range(1600, 2200)  # Digits are a date only if they begin with one of these.
_LAST_SHORT_YEAR = 2049  # A year of two digits is this one at the latest.
_FIRST_TEXTS = 20  # So many texts decide whether a column is tried as dates.


class DateError(ValueError):
    """The text at ``place`` is no date. Or it ``is_ambiguous``, and could be two different ones."""

    def __init__(self, place: int, is_ambiguous: bool) -> None:
        super().__init__(place, is_ambiguous)
        self.place, self.is_ambiguous = place, is_ambiguous


class Times(NamedTuple):
    values: NDArray[Any]
    """Dates or durations in microseconds. Dates that had a zone are in UTC."""
    has_zone: bool
    form: str = ""
    """The format in which they were written."""


def days(times: NDArray[Any]) -> NDArray[Any]:
    """Durations in days, and dates in days since 1970."""
    return np.asarray((times - np.datetime64(0, "s") if times.dtype.kind == "M" else times) / DAY)


def between(start: Any, ends: NDArray[Any]) -> NDArray[Any]:
    """In days. Whole seconds are taken apart, since nanoseconds overflow after 292 years."""
    first, last = (own.astype(f"{own.dtype.kind}8[s]") for own in (start, ends))
    return np.asarray(days(last - first) + days((ends - last) - (start - first)))


def from_days(values: NDArray[Any]) -> NDArray[Any]:
    """The inverse of ``days`` for dates."""
    return np.asarray(np.round(values * 86_400e6), np.int64).view("M8[us]")


def day_text(day: float) -> str:
    moment = str(np.datetime64(round(day * 86_400), "s"))
    return moment.removesuffix("T00:00:00").replace("T", " ")


def local_days(values: NDArray[Any], zone: str) -> NDArray[Any]:
    """What the clocks in ``zone`` show at these days in UTC."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if offset := _OFFSET.fullmatch(zone):  # Older releases of Arrow know only named zones.
        minutes = int(offset[1] + "1") * (60 * int(offset[2]) + int(offset[3]))
        return days(from_days(values) + np.timedelta64(minutes, "m"))
    instants = pa.array(from_days(values), pa.timestamp("us", zone))
    return days(pc.local_timestamp(instants).to_numpy())


def from_objects(values: Sequence[Any]) -> Times | None:
    """Python's, NumPy's or pandas's dates or durations, where None is a gap. Else None."""
    present = [value for value in values if value is not None]
    if present and all(isinstance(value, timedelta | np.timedelta64) for value in present):
        return Times(np.array(values, "m8[us]"), has_zone=False)
    if not (present and all(isinstance(value, date | np.datetime64) for value in present)):
        return None
    zones = [getattr(value, "tzinfo", None) for value in values]
    plain = [
        value.astimezone(UTC).replace(tzinfo=None) if zone else value
        for value, zone in zip(values, zones, strict=True)
    ]
    return Times(np.array(plain, "M8[us]"), any(zones))


def look_like_dates(texts: Iterable[str]) -> bool:
    """Whether a column that nobody has called dates should be tried as such. 1.2.10 is not."""
    return any(_PLAINLY_A_DATE.fullmatch(text.strip()) for text in islice(texts, _FIRST_TEXTS))


def fits(texts: Sequence[str], form: str) -> bool:
    """Whether there are texts, and all are written in this format."""
    try:
        return bool(texts) and bool(read_times(texts, form))
    except DateError:
        return False


def compact_form(numbers: NDArray[Any]) -> str | None:
    """The format of numbers that are all like 20240131, or like 202401."""
    for form, digits in (("%Y%m%d", numbers), ("%Y%m", 100 * numbers + 1)):
        year, month, day = digits // 10_000, digits // 100 % 100, digits % 100
        parts = (year, _YEARS), (month, range(1, 13)), (day, range(1, 32)), (numbers % 1, 0)
        if all(np.isin(part, allowed).all() for part, allowed in parts):
            return form
    return None


def read_times(texts: Sequence[str], form: str | None = None, likely: str | None = None) -> Times:
    """Read texts that share one format. Raises ``DateError``.

    The format is ``form`` if that is given, and ``likely`` if that fits. Otherwise all the usual
    formats that fit must agree.
    """
    readings, farthest = list[Times](), 0
    for each in [form] if form else _formats(likely):
        parsed: list[Any] = []
        try:
            parsed.extend(_parsed(text.strip(), each) for text in texts)
        except (ValueError, OverflowError, re.error):
            farthest = max(farthest, len(parsed))
            continue
        if len(set(zoned := [bool(getattr(own, "tzinfo", None)) for own in parsed])) > 1:
            raise DateError(zoned.index(not zoned[0]), is_ambiguous=False)
        if (times := from_objects(parsed)) and each in (form, likely, ISO):
            return times._replace(form=each)
        if times and not (readings and each == DURATION):
            readings.append(times._replace(form=each))
    if not readings:
        raise DateError(farthest, is_ambiguous=False)
    if (differ := np.any([own.values != readings[0].values for own in readings], axis=0)).any():
        raise DateError(int(differ.argmax()), is_ambiguous=True)
    return readings[0]


def _formats(likely: str | None) -> Iterator[str]:
    yield from filter(None, [likely, ISO])
    yield from ((day + time).strip() for day, time in product([*_DAYS, ""], _TIMES) if day or time)
    yield DURATION


def _parsed(text: str, form: str) -> datetime | timedelta:
    """A format without separators takes any of them."""
    if form == ISO:
        return datetime.fromisoformat(text.replace(" UTC", "Z"))
    if form == DURATION:
        if not (text and (parts := _DURATION.fullmatch(text))):
            raise ValueError(text)
        whole, hours, minutes, seconds = (float(part or 0) for part in parts.groups())
        return timedelta(whole, seconds, hours=hours, minutes=minutes)
    is_loose = form == form.translate(_SEPARATORS) and "%z" not in form
    found = datetime.strptime(text.translate(_SEPARATORS).strip() if is_loose else text, form)
    is_short = "%y" in form and found.year > _LAST_SHORT_YEAR
    return found.replace(year=found.year - 100) if is_short else found
