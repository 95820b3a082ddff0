"""The kinds of term. Each says how its columns are cut into levels, and which levels may fuse.

The share of a set of levels is the fraction ``p`` of the rows, by weight, that it holds. If the
set has no effect, the derivative of the loss in its coefficient is noise with a standard deviation
proportional to ``sqrt(p (1 - p))``. With ``balance``, the weight that ties the set to the other
levels follows that figure, so that noise splits every term at about the same strength.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from sadmm._rows.arrow import text_of
from sadmm._rows.cluster.values import Largest, total
from sadmm._rows.frames import Frame
from sadmm._rows.series import Series, natural
from sadmm._utils import checks, labelling
from sadmm._utils.dates import days
from sadmm._utils.parameters import Parameters
from sadmm._utils.typing import Array, Indices, Matrix
from sadmm.structures._base import stencil_rows
from sadmm.structures._factors.effects import Effect, entries, shape_of
from sadmm.structures._factors.scales import Bins, Levels, Scale

_DIRECTIONS = {"increasing": 1, "decreasing": -1}
#: A nominal term with over ``_ALL_PAIRS`` levels pairs each with about ``_PARTNERS`` others. All
#: pairs of 1,000 levels would take far longer.
_ALL_PAIRS, _PARTNERS = 300, 32
_EMPTY = 0.1  # In weights, a level without rows counts as this fraction of a level with rows.
_MOST_CELLS, _CELLS_PER_ROW = 1_000_000, 10  # Of a surface. Each cell is a coefficient.
_BORDER = 2.5  # The total weight of a level's borders, divided by the square root of its share.


class Term(Parameters, ABC):
    """The base of the terms of ``Factors``."""

    arity: ClassVar = 1
    """The number of columns that the term takes."""

    def learn(
        self, frame: Frame, columns: list[str], weights: Array | None, balance: bool
    ) -> Effect:
        """Find the levels of the term in the training rows. ``Factors`` calls this.

        Parameters
        ----------
        frame : Frame
            The training rows.
        columns : list of str
            The names of the term's columns.
        weights : ndarray of shape (n_samples,) or None
            The weight of each row. None means equal weights.
        balance : bool
            Whether to weight the differences by the sizes of their levels.

        Returns
        -------
        Effect
            The levels, and the differences between them that are penalised.
        """
        scales = []
        for axis, name in enumerate(columns):
            series = frame.columns[name]
            scales += self._scales(name, series, series.totals(weights)[:-1], axis)
        size = math.prod(shape_of(scales))
        self._require_few(columns, size, len(frame))
        rows, totals, sums, extent = total(_tally, frame, columns, scales, weights)
        missing = bool(totals[size])
        shares = totals[: size + missing] / totals.sum()
        means = shares if scales else sums[: 1 + missing] / totals.sum()
        D = self._differences(scales, shares, means, balance)
        kind, counts = type(self).__name__.lower(), rows[: means.size].astype(np.intp)
        effect = Effect(kind, columns, scales, missing, counts, means, D, self._direction)
        if scales:
            return effect
        low, high = extent.value * [-1, 1]
        dates = frame.columns[columns[0]].kind == "dates"
        return replace(effect, extent=(low, high) if low <= high else (0, 0), dates=dates)

    @property
    def _direction(self) -> int:
        return 0

    def _require_few(self, columns: list[str], levels: int, rows: int) -> None:
        """Refuse a number of levels that no fit could finish with."""

    @abstractmethod
    def _scales(self, name: str, series: Series, totals: Array, axis: int) -> list[Scale]:
        """How one column is cut into levels. ``totals`` is the weight of each distinct value."""

    @abstractmethod
    def _pairs(self, scales: list[Scale], shares: Array) -> tuple[Indices, Array]:
        """The pairs of levels whose difference is penalised, and their balanced weights."""

    def _differences(
        self, scales: list[Scale], shares: Array, means: Array, balance: bool
    ) -> Matrix:
        """The term's ``D``. A level in no pair, such as the missing one, is tied weakly to all."""
        pairs, weights = self._pairs(scales, shares)
        weights = weights if balance else np.ones(len(pairs))
        alone = np.setdiff1d(np.flatnonzero(shares), pairs if pairs.size else 0)
        others = np.setdiff1d(np.flatnonzero(shares), alone)
        more = np.c_[np.repeat(alone, others.size), np.tile(others, alone.size)]
        totals = np.where(balance, _noise(shares[alone]), 1)
        weights = np.r_[weights, np.outer(totals, shares[others] / shares[others].sum()).ravel()]
        return stencil_rows(np.sort(np.r_[pairs, more]), np.c_[-weights, weights], shares.size)


@dataclass(frozen=True, eq=False)
class Ordinal(Term):
    """A term for ordered levels. Neighbours may fuse, so the effect is a step function.

    Parameters
    ----------
    bins : int or array-like, default=30
        For numbers and dates, the largest number of levels; a column with more distinct values is
        binned. Or the cuts between the bins, in rising order. A cut belongs to the bin above it.
    monotone : {"increasing", "decreasing"}, default=None
        A constraint on the direction of the effect.
    levels : iterable, default=None
        For text, the levels in order. None means the order of an ordered category, or else the
        natural order, in which "9" comes before "10".

    See Also
    --------
    Factors : The structure that takes terms.
    """

    bins: Any = 30
    monotone: str | None = None
    levels: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "bins", _checked_bins(self.bins))
        if self.monotone is not None:
            checks.choice("monotone", self.monotone, _DIRECTIONS)
        if self.levels is not None:
            object.__setattr__(self, "levels", list(dict.fromkeys(map(text_of, self.levels))))

    @property
    def _direction(self) -> int:
        return _DIRECTIONS.get(self.monotone or "", 0)

    def _scales(self, name: str, series: Series, totals: Array, axis: int) -> list[Scale]:
        if self.levels is None:
            if series.is_numeric or isinstance(self.bins, list):
                return [Bins.of(name, series, totals, self.bins)]
            return [Levels(_present(series, totals))]
        if strays := [level for level in _present(series, totals) if level not in self.levels]:
            raise ValueError(
                f"Column {name!r} has the value {strays[0]!r}, which is not among the levels of "
                "its Ordinal. Add it in its place."
            )
        return [Levels(self.levels)]

    def _pairs(self, scales: list[Scale], shares: Array) -> tuple[Indices, Array]:
        (count,) = shape_of(scales)
        below, least = shares[: count - 1].cumsum(), _EMPTY * shares[shares > 0].min()
        cuts = np.clip(below, least, max(shares[:count].sum() - least, least))
        return np.c_[: count - 1, 1:count], _noise(cuts)


@dataclass(frozen=True)
class Nominal(Term):
    """A term for levels with no order, any two of which may fuse.

    The differences of all pairs of levels are penalised. Beyond 300 levels, a fixed random sample
    of the pairs stands in for them.

    See Also
    --------
    Factors : The structure that takes terms.

    References
    ----------
    Bondell and Reich (2009), "Simultaneous factor selection and collapsing levels in ANOVA",
    Biometrics 65(1).
    """

    def _scales(self, name: str, series: Series, totals: Array, axis: int) -> list[Scale]:
        return [Levels(_present(series, totals))]

    def _pairs(self, scales: list[Scale], shares: Array) -> tuple[Indices, Array]:
        count, roots = shares.size, np.sqrt(shares)
        pairs = _some_pairs(count) if count > _ALL_PAIRS else np.c_[np.triu_indices(count, 1)]
        return pairs, roots[pairs].prod(axis=1) / math.sqrt(max(roots.sum() ** 2 - 1, 1))

    def _differences(
        self, scales: list[Scale], shares: Array, means: Array, balance: bool
    ) -> Matrix:
        """The term's ``D``, scaled so that a sample of the pairs weighs as much as all pairs."""
        D = super()._differences(scales, shares, means, balance)
        return D * (math.comb(shares.size, 2) / (D.shape[0] or 1))


class Adjacent(Term):
    """A term for levels on a map, such as districts. Levels that share a border may fuse.

    Parameters
    ----------
    borders : iterable of pairs, dict, networkx graph or adjacency matrix
        The pairs of levels that share a border, or a dict from each level to its neighbours. Or a
        square matrix that is not zero where two levels share a border. The labels of a frame name
        the levels; the rows of any other matrix are the levels 0, 1, 2, and so on. A level that
        appears here but not in the training rows takes its effect from its neighbours.

    See Also
    --------
    Factors : The structure that takes terms.
    """

    def __init__(self, borders: Any) -> None:
        if hasattr(borders, "adjacency"):
            borders = borders.edges()
        elif isinstance(borders, Mapping):
            borders = [(level, other) for level, others in borders.items() for other in others]
        elif _is_adjacency_matrix(borders):
            borders = _borders_in(borders)
        pairs = np.array(borders if hasattr(borders, "shape") else list(borders), object)
        if pairs.shape[1:] != (2,) or not pairs.size or any(map(labelling.is_missing, pairs.flat)):
            raise ValueError('borders must be pairs of levels, like [("north", "east"), ...].')
        self.borders = [list(map(text_of, pair)) for pair in pairs]

    def __repr__(self) -> str:
        return f"Adjacent(<{len(self.borders)} borders>)"

    def _scales(self, name: str, series: Series, totals: Array, axis: int) -> list[Scale]:
        named, seen = {level for pair in self.borders for level in pair}, _present(series, totals)
        if seen and named.isdisjoint(seen):
            raise ValueError(
                f"No level of column {name!r}, such as {seen[0]!r}, is among its borders, such as "
                f"{self.borders[0][0]!r}. Write both in the same way."
            )
        return [Levels(sorted(named.union(seen), key=natural))]

    def _pairs(self, scales: list[Scale], shares: Array) -> tuple[Indices, Array]:
        places = {label: k for k, label in enumerate(scales[0].labels)}
        pairs = np.unique(np.sort([[places[end] for end in pair] for pair in self.borders]), axis=0)
        return _on_a_map(pairs[pairs[:, 0] != pairs[:, 1]], shares)


@dataclass(frozen=True, eq=False)
class Surface(Term):
    """A term for two numeric columns, such as longitude and latitude, binned into a grid.

    Each cell may fuse with its four neighbours.

    Parameters
    ----------
    bins : int or pair, default=20
        The largest number of bins for each column. Or a pair with an entry for each column, which
        is such a number or a list of cuts, as for ``Ordinal``.

    See Also
    --------
    Factors : The structure that takes terms.
    """

    bins: Any = 20

    arity: ClassVar = 2

    def __post_init__(self) -> None:
        each: Any = (self.bins,) * 2 if isinstance(self.bins, Integral) else self.bins
        if not hasattr(each, "__len__") or len(each) != 2:
            raise ValueError(f"bins must be a count, or one entry for each column; got {each!r}.")
        object.__setattr__(self, "bins", tuple(map(_checked_bins, each)))

    def _scales(self, name: str, series: Series, totals: Array, axis: int) -> list[Scale]:
        return [Bins.of(name, series, totals, self.bins[axis])]

    def _require_few(self, columns: list[str], levels: int, rows: int) -> None:
        """A column with few distinct values has fewer bins than were asked for."""
        asked = math.prod(own if isinstance(own, int) else len(own) + 1 for own in self.bins)
        if levels > _MOST_CELLS or (asked > _MOST_CELLS and levels > _CELLS_PER_ROW * rows):
            raise ValueError(
                f"The Surface of {columns[0]!r} and {columns[1]!r} would have {levels:,} cells for "
                f"{rows:,} rows. Give it fewer bins, such as Surface(bins=50)."
            )

    def _pairs(self, scales: list[Scale], shares: Array) -> tuple[Indices, Array]:
        cells = np.arange(math.prod(shape := shape_of(scales))).reshape(shape)
        steps = [np.c_[c[:-1].ravel(), c[1:].ravel()] for c in (cells, cells.T)]
        return _on_a_map(np.concatenate(steps), shares)


@dataclass(frozen=True)
class Linear(Term):
    """A term with one slope, which is not penalised. For dates, the slope is per day.

    See Also
    --------
    Factors : The structure that takes terms.
    """

    def _scales(self, name: str, series: Series, totals: Array, axis: int) -> list[Scale]:
        return []

    def _pairs(self, scales: list[Scale], shares: Array) -> tuple[Indices, Array]:
        return np.array([[0, 1]])[: shares.size - 1], _noise(shares[1:])

    def _differences(
        self, scales: list[Scale], shares: Array, means: Array, balance: bool
    ) -> Matrix:
        """The term's ``D``, which ties the missing level to the effect at the column's mean."""
        if shares.size == 1:
            return sp.csr_array((0, 1))
        weight = self._pairs(scales, shares)[1][0] if balance and shares[0] else 1
        return sp.csr_array(weight * np.array([[-means[0] / (shares[0] or 1), 1]]))


def _noise(shares: Array) -> Array:
    """The standard deviation of the indicator of a set of rows with this share."""
    return np.sqrt(np.maximum(shares * (1 - shares), 0))


def _present(series: Series, totals: Array) -> list[str]:
    return list(dict.fromkeys(compress(series.texts(), totals)))


def _tally(
    frame: Frame, columns: list[str], scales: list[Scale], weights: Array | None
) -> tuple[Any, Any, Any, Largest]:
    """The sums over the rows that a term needs, which add up over the blocks of a table.

    They are the number of rows and the total weight of each level, with the missing level last;
    and, for a slope, the sums of its two design columns and the pair ``(-minimum, maximum)``.
    """
    size, counts = math.prod(shape_of(scales)), None
    if len(scales) == 1:  # The distinct values stand in for the rows.
        series = frame.columns[columns[0]]
        counts = series.totals()
        weights = counts if weights is None else series.totals(weights)
        distinct = replace(series, codes=np.arange(counts.size, dtype=np.int32))
        frame = replace(frame, columns={columns[0]: distinct}, height=counts.size)
    places, values = entries(frame, columns, scales, missing=True)
    rows, totals = (np.bincount(places + 1, w, size + 2)[1:] for w in (counts, weights))
    if values is None:
        return rows, totals, np.zeros(2), Largest(np.zeros(2))
    sums = np.bincount(places, values * (1 if weights is None else weights), 2)
    seen = values[places == 0]
    return rows, totals, sums, Largest(np.array([-seen, seen]).max(axis=1, initial=-np.inf))


def _some_pairs(count: int) -> Indices:
    """The edges of random cycles through the levels. Any set gets about its share of the pairs."""
    rng = np.random.default_rng(0)
    rings = np.array([rng.permutation(count) for _ in range(_PARTNERS // 2)])
    return np.unique(np.sort(np.c_[rings.ravel(), np.roll(rings, 1, axis=1).ravel()]), axis=0)


def _is_adjacency_matrix(borders: Any) -> bool:
    """Two rows of two are pairs of levels, unless they are sparse or have the columns' labels."""
    shape = borders.shape if hasattr(borders, "shape") else np.shape(np.array(borders, object))
    if len(shape) != 2 or shape[0] != shape[1]:
        return False
    labels = labelling.row_labels(borders)
    is_labelled = labels == labelling.column_labels(borders) and labels not in (None, ["0", "1"])
    return bool(shape[0] > 2 or sp.issparse(borders) or is_labelled)


def _borders_in(matrix: Any) -> list[tuple[Any, Any]]:
    """A frame's rows are the levels of its columns in their order, unless they have labels."""
    W = sp.coo_array(checks.matrix("borders", matrix))
    columns = list(matrix.columns) if labelling.is_frame(matrix) else list(range(W.shape[0]))
    labels, rows = labelling.row_labels(matrix), columns
    if labels and not labelling.are_default(labels):
        rows = list(matrix.index)
        if sorted(map(text_of, rows)) != sorted(map(text_of, columns)):
            raise ValueError("The rows and the columns of borders must name the same levels.")
    return [(rows[i], columns[j]) for i, j, w in zip(W.row, W.col, W.data, strict=True) if w]


def _on_a_map(pairs: Indices, shares: Array) -> tuple[Indices, Array]:
    """Weigh each border. A region's perimeter, like its noise, grows as the root of its area."""
    filled = np.maximum(shares, _EMPTY / np.count_nonzero(shares))
    degree = pairs.size / (np.unique(pairs).size or 1)
    return pairs, _BORDER * np.sqrt(filled[pairs].mean(axis=1)) / (degree or 1)


def _checked_bins(bins: Any) -> int | list[float]:
    if not np.iterable(bins) or isinstance(bins, str):
        return checks.count("bins", bins, least=2)
    given = np.asarray(bins)
    cuts = days(given.astype("M8[s]")) if given.dtype.kind in "MOU" else given
    cuts = checks.floats("bins", cuts[~np.isinf(cuts)])
    if not cuts.size or (np.diff(cuts) <= 0).any():
        raise ValueError(f"bins must be a count, or cuts in rising order; got {bins!r}.")
    return list(cuts.tolist())
