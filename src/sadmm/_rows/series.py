"""One column of a table as its distinct values and a code for each cell, by its Arrow type.

Frames, dicts, Parquet files, folders and Dask partitions all come through ``Series.of``.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sadmm._rows import arrow
from sadmm._utils import dates
from sadmm._utils.typing import Mask

Kind = Literal["numbers", "dates", "text", "ordered"]
"""Dates are days since 1970, and durations are numbers of days. ``ordered`` is text whose order the
table has declared. Flags, other categories and codes too long for a float are text."""


@dataclass(frozen=True, eq=False)
class Series:
    kind: Kind
    values: NDArray[Any]
    """The distinct values: floats in their order, or text in an array of objects."""
    codes: NDArray[np.int32]
    """For each row its place among those. A missing value is one past the last."""
    zone: str = field(default="", kw_only=True)
    """If there is one, the ``values`` are in UTC, and this is the zone of their local times."""
    form: str = field(default="", kw_only=True)
    """The format of the text from which dates or durations were read, if they were."""

    @staticmethod
    def of(name: str, cells: Any) -> "Series":
        if type(cells) is np.ndarray and cells.ndim == 1 and cells.dtype == np.float64:
            return _from_numbers(cells, "numbers")  # This spares the import of Arrow.
        try:
            return _typed(arrow.as_arrow(cells))
        except (TypeError, NotImplementedError) as error:
            raise ValueError(
                f"Column {name!r} holds neither numbers, dates nor text ({error}). Drop or "
                "convert it."
            ) from None

    @staticmethod
    def of_texts(texts: Sequence[str | None], codes: Any, kind: Kind = "text") -> "Series":
        """Row ``i`` has ``texts[codes[i]]``. Texts may repeat. None and the code -1 are gaps."""
        levels = [text for text in dict.fromkeys(texts) if text is not None]
        places = {level: k for k, level in enumerate([*levels, None])}
        moved = np.array([places[text] for text in [*texts, None]], np.int32)
        return Series(kind, np.array(levels, object), moved[codes])

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Series":
        return replace(self, codes=self.codes[rows])

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("numbers", "dates")

    @property
    def gaps(self) -> Mask:
        return np.asarray(self.codes == len(self.values))

    def totals(self, weights: NDArray[Any] | None = None) -> NDArray[Any]:
        """For each value, and then for the missing one."""
        return np.bincount(self.codes, weights, len(self.values) + 1)

    def local(self) -> NDArray[Any]:
        """The values, with dates in local time. Where clocks are set back, those are not sorted."""
        return dates.local_days(self.values, self.zone) if self.zone else self.values

    def texts(self) -> list[str]:
        """The values in the form in which levels are compared."""
        spelled = dates.day_text if self.kind == "dates" else arrow.text_of
        return list(map(spelled, self.local().tolist()))

    def in_natural_order(self) -> "Series":
        """Sort text that has no order of its own, so that its levels do not depend on the rows."""
        if self.kind != "text":
            return self
        order = sorted(range(len(self.values)), key=lambda k: natural(self.values[k]))
        places = np.argsort([*order, len(order)]).astype(np.int32)
        return replace(self, values=self.values[order], codes=places[self.codes])

    def cells(self) -> NDArray[Any]:
        """The text of each row, which is empty for a gap."""
        return np.array([*self.texts(), ""], object)[self.codes]

    def as_times(self, form: str | None = None, likely: str | None = None) -> "Series":
        """Read text as dates or durations, as ``dates.read_times`` does."""
        times = dates.read_times(self.texts(), form, likely)
        kind: Kind = "dates" if times.values.dtype.kind == "M" else "numbers"
        distinct = _from_numbers(np.append(dates.days(times.values), np.nan), kind)
        return replace(distinct[self.codes], zone="UTC" * times.has_zone, form=times.form)

    def to_arrow(self) -> Any:
        import pyarrow as pa

        codes = pa.array(self.codes, mask=self.gaps)
        if self.kind == "dates":
            kind = pa.timestamp("us", self.zone or None)
            return pa.array(dates.from_days(self.values), kind).take(codes)
        values = pa.array(self.values, pa.float64() if self.is_numeric else pa.string())
        if self.kind == "ordered":
            return pa.DictionaryArray.from_arrays(codes, values, ordered=True)
        return values.take(codes)


def natural(text: str) -> tuple[Any, ...]:
    """A key that sorts "9" before "10", and "18-25" before "100+"."""
    try:
        if np.isfinite(number := float(text)):
            return (("", number),), text
    except ValueError:
        pass
    pieces = re.findall(r"(\D*)(\d{0,15})", text.casefold())
    return tuple((letters, float(digits or "-inf")) for letters, digits in pieces), text


def _typed(column: Any) -> Series:
    import pyarrow as pa

    kind, types = column.type, pa.types
    if types.is_timestamp(kind) or types.is_date(kind):
        zone = getattr(kind, "tz", None)
        moments = column.cast(pa.timestamp("us", zone), safe=False).to_numpy(zero_copy_only=False)
        return replace(_from_numbers(dates.days(moments), "dates"), zone=zone or "")
    if types.is_null(kind):
        return _from_numbers(np.full(len(column), np.nan), "numbers")
    if arrow.is_measurement(column):
        return _from_numbers(arrow.as_numpy(column), "numbers")
    texts, codes = arrow.levels_of(arrow.categories(*arrow.levels_of(column), ordered=False))
    return Series.of_texts(texts, codes, "ordered" if getattr(kind, "ordered", False) else "text")


def _from_numbers(cells: NDArray[Any], kind: Kind) -> Series:
    if cells.dtype.kind in "iu" and cells.size and int(cells.max()) - int(cells.min()) < cells.size:
        places = cells.astype(np.intp) - (least := int(cells.min()))  # Counting beats sorting.
        is_present = np.bincount(places) > 0
        codes = (is_present.cumsum(dtype=np.int32) - 1)[places]
        return Series(kind, np.flatnonzero(is_present) + float(least), codes)
    values = np.unique(cells)  # NaN comes last, once.
    codes, values = np.searchsorted(values, cells).astype(np.int32), arrow.as_printed(values)
    return Series(kind, values[~np.isnan(values)], codes)
