"""The matrix of features: numbers as they are, and a 0/1 feature for each category but one."""

from itertools import compress
from typing import Any

import numpy as np

from sadmm._rows.series import Series
from sadmm._utils.typing import Array
from sadmm.files._layout import Layout, listing
from sadmm.files._threads import in_order

_TILE_HEIGHT, _TILE_WIDTH = 2500, 32  # So many numbers fit the cache.


def matrix(layout: Layout, values: list[Any], notes: list[str]) -> Array:
    X, first, numeric = np.zeros((len(values[0]), layout.width)), 0, {}
    for column, cells in zip(layout.columns or (), values, strict=True):
        if column.levels is None:
            numeric[first] = cells
        else:
            codes = _codes(column.name, column.levels, cells, notes)
            X[codes > 0, first + codes[codes > 0] - 1] = 1
        first += len(column.features)
    _lay(numeric, X)
    return X


def _codes(name: str, levels: list[str], series: Series, notes: list[str]) -> Any:
    places, texts = {level: k for k, level in enumerate(levels)}, [*series.values, ""]
    if unseen := sorted(set(compress(texts, series.totals())) - places.keys()):
        notes.append(
            f"Column {name!r} has categories that the model never saw, which count as "
            f"{levels[0]!r}: {listing(unseen)}."
        )
    return np.array([places.get(text, 0) for text in texts])[series.codes]


def _lay(columns: dict[int, Array], X: Array) -> None:
    """Copy each column to its place in ``X``, transposing in tiles that fit the cache."""
    runs = np.split(places := np.array(list(columns)), np.flatnonzero(np.diff(places) > 1) + 1)
    groups = [run[k : k + _TILE_WIDTH] for run in runs for k in range(0, run.size, _TILE_WIDTH)]

    def lay(top: int) -> None:
        rows = slice(top, top + _TILE_HEIGHT)
        for group in groups:
            X[rows, group[0] : group[-1] + 1] = np.array([columns[j][rows] for j in group]).T

    list(in_order(lay, range(0, len(X), _TILE_HEIGHT)))
