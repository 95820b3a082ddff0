"""Positions on a line, which may be dates, and a trend's values between and beyond them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sadmm._utils import checks, dates, labelling
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array, Indices

_SAME = 1e-7  # Of a typical gap: the differences over nearer positions would be all rounding.


def as_positions(x: Any) -> NDArray[Any]:
    """One column of numbers, of dates or of durations."""
    array: NDArray[Any] = checks.unmasked("x", x)
    array = array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array
    if array.ndim != 1:
        raise ValueError(f"x must hold one position for each value; got shape {array.shape}.")
    if array.dtype == object:
        times = dates.from_objects([None if labelling.is_missing(v) else v for v in array])
        array = times.values if times else array
    first = array[0] if array.dtype == object and array.size else None
    if hasattr(first, "to_timestamp"):
        raise ValueError("x holds periods. Turn them into dates with their to_timestamp().")
    if array.dtype.kind in "US" or (isinstance(first, str) and not checks.reads_as_a_number(first)):
        raise ValueError(
            "x holds text. Turn it into numbers, or into dates with pandas.to_datetime."
        )
    if array.dtype.kind not in "mM":
        return checks.floats("x", array)
    if (missing := np.isnat(array)).any():
        raise ValueError(f"x has no date at [{missing.argmax()}]. Remove that row.")
    is_uneven = np.datetime_data(array.dtype)[0] in ("Y", "M")
    if is_uneven and array.dtype.kind == "m":
        raise ValueError("x holds months or years, whose lengths vary. Pass numbers, or dates.")
    return array.astype("datetime64[D]") if is_uneven else array


def distances(x: NDArray[Any], origin: Any) -> Array:
    """Dates and durations are counted in days."""
    kinds = {"f": "numbers", "M": "dates", "m": "durations"}
    if x.dtype.kind != origin.dtype.kind:
        given, fitted = kinds[x.dtype.kind], kinds[origin.dtype.kind]
        raise ValueError(f"x holds {given}, but the trend was fitted on {fitted}. Pass the same.")
    return np.asarray(x - origin if x.dtype.kind == "f" else dates.between(origin, x), np.float64)


def distinct(x: NDArray[Any]) -> tuple[NDArray[Any], Indices]:
    """The positions in order, and the place of each of ``x`` among them."""
    positions, places = np.unique(x, return_inverse=True)
    t = distances(positions, positions[0])
    gaps = np.diff(t)
    least = _SAME * np.quantile(gaps, 3 / 4) if gaps.size else 0.0
    is_new = np.append(True, gaps > np.maximum(least, 2 * ROUNDING * t[1:]))
    return positions[is_new], (np.cumsum(is_new) - 1)[places]


def interpolated(t: Array, values: Array, order: int, knots: Indices, at: Array) -> Array:
    """A discrete spline at other places. ``knots`` are the rows of ``D`` that are not zero.

    Each place takes the polynomial through the ``order`` points around it. That is evaluated from
    points far apart on the same piece, since near ones would magnify their rounding.
    """
    window = np.searchsorted(t, at, side="right") - 1 - (order - 1) // 2
    piece = np.searchsorted(knots, np.clip(window, 0, t.size - order))
    first, last = np.append(0, knots + 1)[piece], np.append(knots + order - 1, t.size - 1)[piece]
    nodes = [first + k * (last - first) // max(order - 1, 1) for k in range(order)]
    table = [values[node] for node in nodes]
    for span in range(1, order):  # Neville's scheme.
        for k in range(order - span):
            left, right = t[nodes[k]], t[nodes[k + span]]
            table[k] = table[k] + (table[k + 1] - table[k]) * ((at - left) / (right - left))
    return np.asarray(table[0])
