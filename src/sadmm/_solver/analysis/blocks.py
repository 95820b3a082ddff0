"""Recognises the blocks of ``A`` that have a working-set method: trends, graphs and lasso terms.

Each block has some rows of ``A`` and some entries of ``x`` to itself. Trends claim their columns
first, then graphs, and then the singleton rows and groups on the columns that are left. If they
leave most of the rows, and the rows are linearly independent, those of each output are one block.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sadmm._linalg.maps import LinearMap
from sadmm._linalg.pseudoinverse import Pseudoinverse
from sadmm._linalg.splines import spans_of, stencils
from sadmm._solver.analysis.rows import TermType, rows_of
from sadmm._solver.settings.routing import OUTER
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array, Indices, Mask
from sadmm.penalties._known import Conic


class ShapeConstraint(NamedTuple):
    """Equal inequalities on each value of a trend (``depth`` 0) or on each increment (1)."""

    rows: Indices
    depth: int
    scale: float
    """Each row is this multiple of its value or increment."""


class TrendRows(NamedTuple):
    """Divided differences of one order over the ``spans`` of ``splines.py``, times ``scales``."""

    rows: Indices
    columns: Indices
    spans: list[Array]
    scales: Array
    constraint: ShapeConstraint | None = None


class Edges(NamedTuple):
    """The rows ``scales * (x[tails] - signs * x[heads])``."""

    tails: Indices
    heads: Indices
    signs: Array
    scales: Array


class Singletons(NamedTuple):
    """The rows ``scales * x[on]``."""

    on: Indices
    scales: Array


class GraphRows(NamedTuple):
    """``rows`` lists the edges and then the singletons, which number the nodes as ``columns``."""

    rows: Indices
    columns: Indices
    edges: Edges
    singletons: Singletons
    types: Indices


class LassoRows(NamedTuple):
    """Row ``rows[i]`` is ``scales[i] * x[columns[i]]``. Its group is -1 if it stands alone."""

    rows: Indices
    columns: Indices
    scales: Array
    groups: Indices

    @property
    def overlaps(self) -> bool:
        """Whether some coefficient is in two groups."""
        return bool(np.bincount(self.columns[self.groups >= 0]).max(initial=0) > 1)


class IndependentRows(NamedTuple):
    """Rows of any pattern, with the pseudoinverse of their part of ``A``."""

    rows: Indices
    columns: Indices
    inverse: Pseudoinverse


Block = TrendRows | GraphRows | LassoRows | IndependentRows


class Blocks(NamedTuple):
    """A partition of the rows and columns of ``A``."""

    A: LinearMap
    types: Indices
    """The ``TermType`` of each row."""
    found: list[Block]
    other_rows: Indices
    """The rows in no block, such as equalities. Each restricted problem keeps all of them."""
    free_columns: Indices
    """The columns in no block, with the intercepts last."""
    outputs: int
    """The number of outputs, such as classes, each of which has its own copy of the columns."""


def find_blocks(A: LinearMap, c: Array, form: Conic, types: Indices, families: Indices) -> Blocks:
    """``families`` numbers the output that each column belongs to. No row of a block joins two."""
    finder = _Finder(A, families)
    alone = (types <= TermType.BOUNDED) & (c == 0)
    kink_at_zero = alone & np.isin(form.lower, (-np.inf, 0)) & np.isin(form.upper, (0, np.inf))
    inequalities = alone & (types == TermType.BOUNDED) & (form.lower < form.upper)
    found: list[Block] = []
    is_other, is_free = np.ones(types.size, bool), np.ones(families.size, bool)
    for trend in finder.trends(kink_at_zero):
        monotone = finder.constraint(trend, 1, inequalities & kink_at_zero, form)
        if constraint := monotone or finder.constraint(trend, 0, inequalities, form):
            is_other[constraint.rows] = False
        found.append(trend._replace(constraint=constraint))
    found += finder.graph(kink_at_zero, alone, types)
    found += finder.lasso(alone, (types == TermType.GROUPED) & (c == 0), form.group)
    weighted = alone & (types == TermType.ABSOLUTE) & (rows_of(A).lengths > 0)
    is_mostly_left = 2 * sum(block.rows.size for block in found) < np.count_nonzero(weighted)
    if is_mostly_left and np.count_nonzero(~weighted) <= OUTER.rows_beside_trend:
        found = _independent_rows(A, weighted, families) or found
    for block in found:
        is_other[block.rows] = is_free[block.columns] = False
    free = np.flatnonzero(is_free)
    free = free[np.argsort(families[free] < 0, kind="stable")]
    return Blocks(A, types, found, np.flatnonzero(is_other), free, int(families.max()) + 1)


def _independent_rows(A: LinearMap, eligible: Mask, families: Indices) -> list[Block]:
    """A block for each output, if they hold all the ``eligible`` rows. Otherwise there is none."""
    blocks, sizes = list[Block](), A.magnitudes.dot(np.ones(families.size))
    for family in range(families.max() + 1):
        is_own = families == family
        rows = np.flatnonzero(eligible & (sizes > 0) & (A.magnitudes.dot(1.0 * ~is_own) == 0))
        columns = np.unique((D := A.sparse[rows]).indices[D.data != 0]).astype(np.intp)
        if not 0 < rows.size <= columns.size <= OUTER.widest_synthesis:
            return []
        if not (inverse := Pseudoinverse.if_practical(D[:, columns])):
            return []
        blocks.append(IndependentRows(rows, columns, inverse))
    return blocks if sum(block.rows.size for block in blocks) == eligible.sum() else []


def trend_condition(A: LinearMap) -> float:
    """The logarithm of the condition number that ``A`` has if its first row begins a trend."""
    M = A.sparse
    if not M.nnz or not 1 < (order := int(M.indptr[1]) - 1) <= OUTER.highest_trend_order:
        return 0.0
    sizes = np.abs(M.data[M.data != 0])
    return float(order * np.log(A.shape[1]) + np.ptp(np.log(sizes))) if sizes.size else 0.0


def runs_of(mask: Mask) -> Indices:
    """The start and the stop of each run of true entries, as the rows of an array."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _sliding_runs(columns: Indices) -> Iterator[Indices]:
    """Runs of rows in which each row's columns are the last row's, moved on by one.

    Each run is given in the direction of its columns. A short run would save less than it costs.
    """
    for step in 1, -1:
        ordered, rows = columns[::step], np.arange(len(columns))[::step]
        runs = runs_of((ordered[1:, :-1] == ordered[:-1, 1:]).all(axis=1))
        yield from (rows[a : b + 1] for a, b in runs if b - a >= OUTER.highest_trend_order)


class _Finder:
    def __init__(self, A: LinearMap, families: Indices) -> None:
        self._analysis, self._positions = rows_of(A), A.positions
        self._families = families.copy()  # A column becomes -1 when a block claims it.

    def trends(self, eligible: Mask) -> Iterator[TrendRows]:
        lengths = np.flatnonzero(np.bincount(self._analysis.lengths[eligible]))
        for length in lengths[(lengths > 2) & (lengths <= OUTER.highest_trend_order + 1)]:
            rows, columns, values = self._rows(eligible, length)
            for run in _sliding_runs(columns):
                own = np.append(columns[run, 0], columns[run[-1], 1:])
                if self._families[own].min() >= 0 and (trend := self._trend(own, values[run])):
                    self._families[own] = -1
                    yield TrendRows(rows[run], own, *trend)

    def _trend(self, columns: Indices, values: Array) -> tuple[list[Array], Array] | None:
        """The spans and scales with which these rows are divided differences, if there are any."""
        order, guesses = values.shape[1] - 1, [np.ones(columns.size - 1)]
        if self._positions is not None:
            guesses.insert(0, np.abs(np.diff(self._positions[columns])))
        if order == 2:  # The outer entries of a second difference give the ratio of its two gaps.
            guesses.append(np.cumprod(np.append(1, values[:, 0] / values[:, 2])))
        for gaps in guesses:
            if np.isfinite(gaps).all() and (gaps > 0).all():
                spans = spans_of(gaps, order)
                expected = stencils(spans, len(values))
                scales = values[:, 0] / expected[0]
                if (np.abs(scales * expected / values.T - 1) <= order * ROUNDING).all():
                    return spans, scales
        return None

    def constraint(
        self, trend: TrendRows, depth: int, eligible: Mask, form: Conic
    ) -> ShapeConstraint | None:
        """It counts only if the constrained quantity is constant or linear between the knots."""
        if len(trend.spans) > 1 + depth:
            return None
        rows, columns, values = self._analysis.of_length(1 + depth, eligible)
        own = np.flatnonzero(np.isin(columns, trend.columns).all(axis=0))
        own = own[np.argsort(columns[0, own], kind="stable")]
        if not np.array_equal(columns.T[own], sliding_window_view(trend.columns, 1 + depth)):
            return None
        rows, scales = rows[own], values.T[own] * [-1, 1][-1 - depth :]
        are_equal = all(v.min() == v.max() for v in (scales, form.lower[rows], form.upper[rows]))
        return ShapeConstraint(rows, depth, float(scales[0, 0])) if are_equal else None

    def graph(self, kink_at_zero: Mask, alone: Mask, types: Indices) -> Iterator[GraphRows]:
        rows, ends, values = self._rows(kink_at_zero, 2)
        if not (is_edge := np.abs(values[:, 0]) == np.abs(values[:, 1])).any():
            return
        rows, ends, values = rows[is_edge], ends[is_edge], values[is_edge]
        is_node = np.zeros(self._families.size, bool)
        is_node[ends] = True
        single_rows, on, scales = self._singletons(alone)
        own, number = is_node[on], np.cumsum(is_node) - 1
        tails, heads = number[ends[:, 0]], number[ends[:, 1]]
        edges = Edges(tails, heads, -values[:, 1] / values[:, 0], values[:, 0].copy())
        rows, self._families[is_node] = np.append(rows, single_rows[own]), -1
        singletons = Singletons(number[on[own]], scales[own])
        yield GraphRows(rows, np.flatnonzero(is_node), edges, singletons, types[rows])

    def lasso(self, alone: Mask, grouped: Mask, groups: Indices) -> Iterator[LassoRows]:
        """A group counts if its rows are singletons on distinct columns, with one scale."""
        rows, on, scales = self._singletons(alone | grouped)
        size = np.zeros(alone.size)
        size[rows] = np.abs(scales)
        fits = (size > 0) & (size == size[groups])
        members = rows[grouped[rows]]
        pairs = groups[members] * self._families.size + on[grouped[rows]]
        _, first, counts = np.unique(pairs, return_index=True, return_counts=True)
        fits[members[first[counts > 1]]] = False
        own = alone[rows] | (np.bincount(groups, ~fits, alone.size) == 0)[groups[rows]]
        if own.any():
            yield LassoRows(rows[own], on[own], scales[own], np.where(alone, -1, groups)[rows[own]])

    def _singletons(self, eligible: Mask) -> tuple[Indices, Indices, Array]:
        rows, columns, values = self._rows(eligible, 1)
        return rows, columns.ravel(), values.ravel()

    def _rows(self, eligible: Mask, length: int) -> tuple[Indices, Indices, Array]:
        """The rows of this length on unclaimed columns of one family, a row to a line."""
        rows, columns, values = self._analysis.of_length(length, eligible)
        families = self._families[columns]
        own = ((families >= 0) & (families == families[0]) & (values != 0)).all(axis=0)
        if own.all():
            return rows, columns.T, values.T
        return rows[own], columns.T[own], values.T[own]
