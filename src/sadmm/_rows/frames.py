"""A table of numbers, dates and text, held as a code for each cell."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._rows.series import Series
from sadmm._utils import labelling


@dataclass(frozen=True, eq=False)
class Frame:
    columns: dict[str, Series]
    height: int
    names: list[str]
    """Of all the table's columns, read or not."""
    named: bool
    """Whether the names came with the table. Otherwise they are the places of the columns."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, len(self.names)

    def __len__(self) -> int:
        return self.height

    def __getitem__(self, rows: Any) -> "Frame":
        taken = {name: s[rows] for name, s in self.columns.items()}
        return replace(self, columns=taken, height=len(next(iter(taken.values())).codes))

    def with_columns(self, columns: dict[str, Series]) -> "Frame":
        return replace(self, columns=self.columns | columns)


def as_frame(X: Any, is_wanted: Callable[[str], bool] = lambda _: True) -> Frame:
    """From a pandas, Polars or Arrow table, a dict of columns, or rows. Reads only those wanted."""
    if isinstance(X, Frame):
        return X
    names, cells, named = _columns(X)
    keep = set(filter(is_wanted, names) if named else names)
    if twice := [name for name, count in Counter(names).items() if count > 1 and name in keep]:
        raise ValueError(f"X has two columns named {twice[0]!r}. Rename or drop one.")
    pairs = zip(names, cells, strict=True)
    columns = {name: Series.of(name, own).in_natural_order() for name, own in pairs if name in keep}
    heights = set(map(len, cells))
    if len(heights) != 1 or 0 in heights:
        raise ValueError("X needs at least one row and one column, and columns of one length.")
    return Frame(columns, heights.pop(), names, named)


def _columns(X: Any) -> tuple[list[str], list[Any], bool]:
    """The names, the columns, and whether the names came with ``X``."""
    if hasattr(X, "column_names"):
        return list(X.column_names), X.columns, True
    if labelling.is_frame(X):
        cells = [s for _, s in X.items()] if labelling.is_pandas(X) else X.get_columns()
        return labelling.as_text(X.columns), cells, True
    if isinstance(X, dict):
        return labelling.as_text(X), list(X.values()), True
    rows = None if sp.issparse(X) else np.asanyarray(X, None if hasattr(X, "dtype") else object)
    if rows is None or rows.ndim != 2:
        raise TypeError(
            "Factors needs a table in memory: a pandas or Polars frame, or a 2-D array; got "
            f"{type(X).__name__}. Convert it first, such as by to_frame, collect or compute."
        )
    rows = rows if np.ma.isMaskedArray(rows) else np.asarray(rows)
    return labelling.as_text(range(rows.shape[1])), list(rows.T), False
