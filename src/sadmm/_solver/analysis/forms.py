"""Recognises the two forms of penalty whose subproblems are solved in compiled code.

A *polyhedral* penalty suits the active-set method. Its rows with a kink are edges of a graph and
singletons, or else are linearly independent, and so become singletons after a change of variables.
Beside a graph, it may also have any equalities.
A *separable* penalty suits block coordinate descent. All its rows are singletons, and its groups do
not overlap. Both forms may have squared rows as well.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from sadmm._linalg.maps import LinearMap
from sadmm._solver.analysis.penalty_table import PenaltyTable
from sadmm._solver.analysis.rows import DIFFERENCE, EMPTY, SINGLETON, rows_of
from sadmm._solver.settings.paths import ACTIVE_SET, EQUALITIES
from sadmm._utils.cached import cached_property
from sadmm._utils.typing import Array, Indices, Mask


class Synthesis(NamedTuple):
    """The coordinates ``c = x @ forward`` and back, ``x = c @ inverse``. The first coordinates are
    the rows with a kink. This is the synthesis form of Elad, Milanfar and Rubinstein (2007),
    "Analysis versus synthesis in signal priors"."""

    forward: Array
    inverse: Array


class PolyhedralRows(NamedTuple):
    """Row ``rows[i]`` is ``scales[i] * (x[tails[i]] - signs[i] * x[heads[i]])``. The edges come
    first, and only they have heads and signs. With a ``synthesis``, ``x`` means its coordinates."""

    rows: Indices
    scales: Array
    tails: Indices
    heads: Indices
    signs: Array
    synthesis: Synthesis | None = None
    equalities: Indices | None = None
    """Further rows, each of which is held at one value."""


class SeparableRows(NamedTuple):
    """Row ``i`` is ``scales[i] * x[on[i]]``."""

    on: Indices
    scales: Array
    norm_rows: Indices
    """For each column, its row in a group, or else one with a weight, or else -1."""
    blocks: Indices
    """For each column, the first column of its group, or else the column itself."""
    grouped_rows: Indices
    other_rows: Indices
    """Those that are not among ``norm_rows``."""


class PenaltyForm:
    """The form that all the penalties of ``table`` share."""

    def __init__(self, A: LinearMap, table: PenaltyTable) -> None:
        self.A, self._rows, self.table = A, rows_of(A).table, table
        self._weighted = table.weight.any(axis=0)
        self._bounded = (table.lower > -np.inf) | (table.upper < np.inf)
        self.group_sizes = np.bincount(table.group)[table.group] * self._weighted
        """For each row, the size of its group, or 0 if it has no weight."""
        self.has_groups = bool(self.group_sizes.max(initial=0) > 1)
        self.has_squares, self.is_concave = bool(table.bend.shape[1]), table.is_concave
        first = np.minimum(A.sparse.indptr[:-1], A.sparse.nnz - 1)
        self._scales = A.sparse.data[first] if A.sparse.nnz else np.zeros(first.size)

    @cached_property
    def graph(self) -> PolyhedralRows | None:
        """None unless the penalty is polyhedral without a change of variables."""
        return self._graph_of(self._kinked)

    @cached_property
    def polyhedral(self) -> PolyhedralRows | None:
        if self.graph or self.has_groups:
            return self.graph
        return self._in_coordinates() or self._beside_equalities()

    def _graph_of(self, rows: Indices) -> PolyhedralRows | None:
        types, ends, signs = self._rows
        edges, singletons = rows[types[rows] == DIFFERENCE], rows[types[rows] == SINGLETON]
        if self.has_groups or edges.size + singletons.size < rows.size:
            return None
        if self._has_offset(edges):
            return None
        rows = np.append(edges, singletons)
        if not self._scales[rows].all():
            return None
        return PolyhedralRows(rows, self._scales[rows], ends[0, rows], ends[1, edges], signs[edges])

    def _beside_equalities(self) -> PolyhedralRows | None:
        table, rows, types = self.table, self._kinked, self._rows.types[self._kinked]
        is_zero = np.isinf(table.weight[:, rows]).all(axis=0) & (types != DIFFERENCE)
        is_equality = (is_zero | (table.lower == table.upper)[rows]) & (types != SINGLETON)
        if is_equality.sum() > EQUALITIES.most_rows:
            return None
        graph = self._graph_of(rows[~is_equality])
        return graph and graph._replace(equalities=rows[is_equality])

    def _in_coordinates(self) -> PolyhedralRows | None:
        """The change of variables costs a dense QR factorisation of the rows with a kink."""
        rows, width = self._kinked, self.A.shape[1]
        if rows.size > width:
            return None
        M = self.A.sparse[rows].toarray()
        norms, used = np.linalg.norm(M, axis=1), M.any(axis=0)
        if rows.size > used.sum() or not norms.all():
            return None
        Q, R = qr((M[:, used] / norms[:, None]).T, check_finite=False)
        R, null, count = R[: rows.size], Q[:, rows.size :].T, rows.size
        if not np.abs(R.diagonal()).min() * ACTIVE_SET.condition > 1:
            return None
        columns = solve_triangular(R, Q[:, :count].T, check_finite=False)
        if not np.abs(columns).max() < ACTIVE_SET.condition:
            return None
        forward = np.zeros((width, width))
        forward[np.arange(used.sum(), width), ~used] = 1
        forward[count : used.sum(), used] = null
        inverse = forward.copy()
        forward[:count], inverse[:count, used] = M, columns / norms[:, None]
        tails, synthesis = np.arange(count), Synthesis(forward.T, inverse)
        return PolyhedralRows(rows, np.ones(count), tails, tails[:0], norms[:0], synthesis)

    @cached_property
    def separable(self) -> SeparableRows | None:
        """The rows of a group must have scales of one size. Beside groups, bounds must be 0."""
        (types, (on, _), _), scales, group = self._rows, self._scales, self.table.group
        if not ((types == SINGLETON).all() and scales.all()):
            return None
        width, grouped = self.A.shape[1], np.flatnonzero(self.group_sizes > 1)
        overlaps = np.bincount(on[grouped]).max(initial=0) > 1
        if overlaps or (np.abs(scales[grouped]) != np.abs(scales[group[grouped]])).any():
            return None
        if self.has_groups and self._has_offset(self._bounded):
            return None
        norm_rows, blocks = np.full(width, -1), np.arange(width)
        for rows in np.flatnonzero(self._weighted), grouped:
            norm_rows[on[rows]] = rows
        blocks[on[grouped]] = on[group[grouped]]
        others = np.flatnonzero(norm_rows[on] != np.arange(on.size))
        return SeparableRows(on, scales, norm_rows, blocks, grouped, others)

    def _has_offset(self, rows: Indices | Mask) -> bool:
        """Whether any of these rows has a finite bound other than zero."""
        bounds = np.abs(np.append(self.table.lower[rows], self.table.upper[rows]))
        return bool(((bounds > 0) & (bounds < np.inf)).any())

    @cached_property
    def _kinked(self) -> Indices:
        return np.flatnonzero((self._weighted | self._bounded) & (self._rows.types != EMPTY))
