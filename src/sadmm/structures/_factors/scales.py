"""Scales, which map the values of a column to the numbers of its levels."""

from dataclasses import dataclass
from decimal import ROUND_FLOOR, Decimal
from itertools import pairwise

import numpy as np

from sadmm._rows.arrow import is_long_code, text_of
from sadmm._rows.series import Series
from sadmm._utils.dates import day_text, days
from sadmm._utils.typing import Array, Indices

UNSEEN = -1
_ROOM = 0.04  # To reach a round number, a cut may pass this fraction of the smallest bin's values.
_DIGITS = 15  # The most significant digits that a label shows.


@dataclass(frozen=True, eq=False)
class Levels:
    """A scale with one level for each of these labels."""

    labels: list[str]

    def places(self, name: str, series: Series) -> Indices:
        """The level of each distinct value of the column, or ``UNSEEN``.

        A long code also matches its rounded form, which is its label if ``fit`` got it as a float.
        """
        known = {label: k for k, label in enumerate(self.labels)}
        texts = (
            text if text in known or not is_long_code(text) else text_of(float(text))
            for text in series.texts()
        )
        return np.array([known.get(text, UNSEEN) for text in texts], np.intp)


@dataclass(frozen=True, eq=False)
class Bins:
    """A scale of intervals, each from its edge up to the next. The outer two are unbounded."""

    edges: Array
    """The lower edge of each bin, followed by the greatest value that was seen."""
    single: bool
    """Whether each bin held only the value at its edge."""
    dates: bool

    @classmethod
    def of(cls, name: str, series: Series, totals: Array, bins: int | list[float]) -> "Bins":
        """Bin a column. ``bins`` is the largest number of bins, or the cuts between them."""
        values, inverse = np.unique(numbers(name, series)[totals > 0], return_inverse=True)
        totals = np.asarray(np.bincount(inverse, totals[totals > 0]), float)
        dates = series.kind == "dates"
        if not values.size:
            return cls(np.zeros(2), single=True, dates=dates)
        if isinstance(bins, list):
            ends = min(values[0], bins[0]), max(values[-1], bins[-1])
            return cls(np.r_[ends[0], bins, ends[1]], single=False, dates=dates)
        if values.size <= bins:
            return cls(np.append(values, values[-1]), single=True, dates=dates)
        starts = _starts(totals, bins)[1:]
        room = int(_ROOM * np.diff(starts, prepend=0, append=values.size).min())
        cuts = [_round_between(values[k - 1 - room], values[k + room]) for k in starts]
        return cls(np.r_[values[0], cuts, values[-1]], single=False, dates=dates)

    @property
    def cuts(self) -> list[str]:
        return list(map(self._text, self.edges[1:-1].tolist()))

    @property
    def labels(self) -> list[str]:
        cuts = self.cuts
        if self.single:
            return [self._text(float(self.edges[0])), *cuts]
        inner = (f"[{low}, {high})" for low, high in pairwise(cuts))
        return [f"< {cuts[0]}", *inner, f">= {cuts[-1]}"] if cuts else ["all"]

    def _text(self, edge: float) -> str:
        return day_text(edge) if self.dates else text_of(edge)

    def places(self, name: str, series: Series) -> Indices:
        return np.searchsorted(self.edges[1:-1], numbers(name, series, self.dates), "right")


Scale = Bins | Levels


def numbers(name: str, series: Series, dates: bool | None = None) -> Array:
    """The distinct values of a column as numbers. Text must be readable as numbers or dates."""
    if not series.is_numeric:
        try:
            texts = series.values.astype(str)
            return days(texts.astype("M8[s]")) if dates else texts.astype(np.float64)
        except ValueError as error:
            raise ValueError(
                f"Column {name!r} must hold {'dates' if dates else 'numbers'} for its term, but "
                f"has text ({error}). Convert the column, or give it the term Nominal."
            ) from None
    if np.isinf(series.values).any():
        raise ValueError(f"Column {name!r} contains infinity. Replace it, such as by NaN.")
    if series.values.size and dates not in (None, series.kind == "dates"):
        raise ValueError(f"Column {name!r} holds {series.kind}, but did not in fit. Convert it.")
    return series.local()


def _starts(totals: Array, count: int) -> Indices:
    """The index of the first distinct value in each of at most ``count`` bins.

    The bins hold about equal sums of ``sqrt(totals)``. If no value repeats, the cuts are quantiles.
    Where values repeat, as ages do, the thin tails get more bins than quantiles would give them. A
    value that is too common for one bin is capped, so that it does not use up several.
    """
    sizes = np.sqrt(totals)
    largest = np.sort(sizes)[::-1][:count]
    shares = (sizes.sum() - np.append(0, largest.cumsum()[:-1])) / np.arange(count, 0, -1)
    sizes = np.minimum(sizes, shares[np.argmax(largest <= shares)])
    middles = (sizes.cumsum() - sizes / 2) * (count / sizes.sum())
    return np.flatnonzero(np.diff(middles.astype(np.intp), prepend=-1))


def _round_between(low: float, high: float) -> float:
    """The number with the fewest digits that is above ``low`` and at most ``high``."""
    exact = Decimal(repr(float(high)))
    for digits in range(_DIGITS):
        unit = Decimal(1).scaleb(exact.adjusted() - digits)
        if (cut := float(exact.quantize(unit, ROUND_FLOOR))) > low:
            return cut
    return float(high)
