"""Recognising pandas, Polars and Dask objects, and matching their labels to a model's.

Labels are compared as text, so that 400 in an index matches "400" in the header of a file.

The tests of type here import nothing, since they also run on plain arrays. They accept whatever has
the interface of pandas.
"""

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sadmm._utils.typing import Indices

Names = Sequence[str] | None

COLUMNS = "the columns of X"


def is_pandas(value: Any) -> bool:
    """Whether ``value`` is a frame or series with the interface of pandas, as a Dask frame is."""
    return hasattr(value, "iloc")


def is_dask(value: Any) -> bool:
    """Whether ``value`` is or wraps a Dask collection: an array, a frame or a series."""
    return hasattr(unwrapped(value), "__dask_graph__")


def unwrapped(value: Any) -> Any:
    """The NumPy or Dask array inside a ``DataArray`` of xarray. Anything else stays as it is."""
    return (
        value.data if hasattr(type(value), "dims") and hasattr(type(value), "variable") else value
    )


def is_indexed(value: Any) -> bool:
    """Whether ``value`` is a pandas object in memory, so that its index can be read."""
    return is_pandas(value) and not is_dask(value)


def is_table(value: Any) -> bool:
    """Whether ``value`` is a frame or a series of pandas or Polars."""
    return is_pandas(value) or type(value).__module__.startswith("polars.")


def is_frame(value: Any) -> bool:
    """Whether ``value`` is a table with two axes. A lazy Polars frame has no shape, and is not."""
    return is_table(value) and len(getattr(value, "shape", ())) == 2


def is_missing(label: Any) -> bool:
    """Whether ``label`` is None, NaN, or the NA or NaT of pandas."""
    return label is None or str(label) == "<NA>" or bool(label != label)


def as_text(labels: Iterable[Any]) -> list[str]:
    return [str(label) for label in labels]


def column_labels(value: Any) -> list[str] | None:
    """The labels along the last axis: a frame's columns, or a series's index."""
    return as_text(value.columns) if is_frame(value) else row_labels(value)


def row_labels(value: Any) -> list[str] | None:
    return as_text(value.index) if is_indexed(value) else None


def are_default(labels: Sequence[str]) -> bool:
    """Whether these are the labels that pandas or Polars makes up for an array."""
    return all(label.removeprefix("column_") == str(j) for j, label in enumerate(labels))


def places(what: str, labels: Names, names: Names, among: str = COLUMNS) -> Indices | None:
    """The position in ``names`` of each of ``labels``, or None if they are to match by position.

    ``what`` and ``among`` describe the two sides in warnings and errors.
    """
    if labels is None or list(labels) == list(names or ()):
        return None
    if are_default(labels):
        if _reordered(labels, names):
            _warn_of_position(what, f"its default labels are those of {among} in another order")
        return None
    if names is None or _unrelated(labels, names):
        _warn_of_position(what, f"{among} have no such labels as {labels[0]!r}")
        return None
    own, theirs = Counter(labels), Counter(names)
    for label in labels:
        if (own[label], theirs[label]) != (1, 1):
            fault = "repeated" if theirs[label] else f"not among {among}"
            raise ValueError(
                f"The label {label!r} of {what} is {fault}. Rename or drop it, or pass "
                f"{what} as an array to go by position."
            )
    place = {name: j for j, name in enumerate(names)}
    return np.array([place[label] for label in labels], np.intp)


def aligned(
    what: str, values: Any, names: Names, among: str = COLUMNS, fill: float | None = None
) -> Any:
    """``values`` with its last axis in the order of ``names``. ``fill`` stands in for gaps."""
    if (at := places(what, column_labels(values), names, among)) is None:
        return values
    assert names is not None
    if fill is None and len(at) < len(names):
        absent = names[np.setdiff1d(np.arange(len(names)), at)[0]]
        raise ValueError(f"There is no entry for {absent!r} in {what}. Give each of {among} one.")
    result = np.full((*values.shape[:-1], len(names)), fill, object)
    result[..., at] = np.asarray(values)
    return result


def require_same_order(what: str, labels: Names, names: Names, among: str) -> None:
    """Refuse columns that are matched by position if their labels show another order."""
    if _reordered(labels, names):
        raise ValueError(
            f"The columns of {what} are {among} in another order. Put them in the same order."
        )


def warn_of_reordered_rows(owner: str, table: Any, **beside: Any) -> None:
    """Warn if an index is a permutation of the table's, since rows are matched by position."""
    if not is_indexed(table):
        return
    for name, values in beside.items():
        if (
            is_indexed(values)
            and not values.index.equals(table.index)
            and Counter(values.index) == Counter(table.index)
        ):
            warnings.warn(
                f"{name} has the index of {owner} in another order, but rows are matched by "
                f"position. Pass {name}.loc[{owner}.index] to match them by label, or an array "
                "if the order is right.",
                stacklevel=4,
            )


def _reordered(labels: Names, names: Names) -> bool:
    if labels is None or names is None:
        return False
    return list(labels) != list(names) and sorted(labels) == sorted(names)


def _unrelated(labels: Sequence[str], names: Sequence[str]) -> bool:
    """Whether one side has mere numbers: made up, or left over from sorting or filtering rows."""
    numbered = are_default(names) or all(map(str.isdecimal, labels))
    return numbered and set(labels).isdisjoint(names)


def _warn_of_position(what: str, cause: str) -> None:
    warnings.warn(
        f"The order of {what} is used and its labels are not, since {cause}. Give both the same "
        f"names, or pass {what} as an array if its order is right.",
        stacklevel=3,
    )
