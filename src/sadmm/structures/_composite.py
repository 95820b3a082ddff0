"""Structures that are built from other structures, and queries that look inside them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._utils import checks, labelling
from sadmm._utils.labelling import Names
from sadmm._utils.overrides import is_own
from sadmm._utils.typing import Array, Indices, Mask, Matrix
from sadmm.structures._base import (
    Given,
    Structure,
    Weights,
    column_numbers,
    joined,
    require_in_range,
    stencil_rows,
)
from sadmm.structures._coefficients import ElasticNet, Lasso
from sadmm.structures._factors.factors import Factors
from sadmm.structures._graphs import Graph, _weights
from sadmm.structures._lattices import Chain, Trend, pieces
from sadmm.structures._learned import LearnedGraph

_NAMED: dict[str, type[Structure]] = {
    "chain": Chain,
    "lasso": Lasso,
    "elastic_net": ElasticNet,
    "learn": LearnedGraph,
    "factors": Factors,
}


def as_structure(given: Any) -> Structure:
    """Convert a structure, its name, a list of structures, a networkx graph or a matrix."""
    if isinstance(given, Structure):
        return given
    if given is None:
        raise ValueError('structure is None. Pass one, like "chain" or "lasso".')
    if isinstance(given, type):
        raise ValueError(
            f"structure is the class {given.__name__}. Call it: {given.__name__}(...)."
        )
    if isinstance(given, str):
        return checks.choice("structure", given, _NAMED)()
    if isinstance(given, list | tuple) and any(isinstance(s, Structure | str) for s in given):
        return Combined(given)
    return Graph.from_networkx(given) if hasattr(given, "adjacency") else Given(given)


def _as_part(given: Any) -> Structure:
    if isinstance(structure := as_structure(given), Factors):
        raise TypeError(
            "Factors cannot be part of another structure. Give it a term for each column."
        )
    return structure


class Subset(Structure):
    """A structure on some of the columns. The other coefficients are not penalised by it.

    Parameters
    ----------
    structure : Structure, str, list, networkx graph or matrix
        The inner structure, in any form that an estimator takes, except ``Factors``. It sees only
        the chosen columns.
    columns : iterable of int, iterable of str, iterable of bool or slice
        The columns, by number, by name or as a mask. The inner structure sees them in the order
        given or, for a mask, in the order of ``X``. A mask in a pandas series is matched to the
        columns by its index.

    See Also
    --------
    Combined : The sum of several structures, such as one for each subset.

    Examples
    --------
    >>> from sadmm.structures import Chain, Subset
    >>> Subset(Chain(), [3, 0]).matrix(4).toarray()
    array([[ 1.,  0.,  0., -1.]])
    """

    _items_argument = "columns"

    def __init__(self, structure: Any, columns: Iterable[Any] | slice) -> None:
        self.structure = _as_part(structure)
        self.columns = columns if isinstance(columns, slice) else list(columns)
        self._column_labels = labelling.column_labels(columns) if _is_mask(self.columns) else None

    def __repr__(self) -> str:
        columns = self.columns
        shown = columns if isinstance(columns, slice) else f"<{len(columns)} columns>"
        return f"Subset({self.structure!r}, {shown})"

    def learn(self, X: Matrix, sample_weight: Weights = None, names: Names = None) -> "Subset":
        at = labelling.places("the mask of Subset", self._column_labels, names)
        if at is None:
            columns = subset_columns(self.columns, X.shape[1], names)
        else:
            columns = np.sort(at[subset_columns(self.columns, len(at), None)])
        # Selecting columns copies the rows, so pass none to a structure that does not read them.
        rows = X if reads_rows(self.structure) else X[:0]
        inner = None if names is None else [names[j] for j in columns]
        return Subset(self.structure.learn(rows[:, columns], sample_weight, inner), columns)

    def matrix(self, n_features: int) -> Matrix:
        columns = subset_columns(self.columns, n_features, None)
        return self.structure.matrix(len(columns)) @ stencil_rows(columns[:, None], 1, n_features)

    def groups(self, n_features: int) -> Indices | None:
        return self.structure.groups(len(subset_columns(self.columns, n_features, None)))

    def regions(self, w: Array) -> Indices:
        columns = subset_columns(self.columns, w.size, None)
        return subset_regions(w.size, columns, self.structure.regions(w[columns]))


class Combined(Structure):
    """The weighted sum of the penalties of several structures.

    ``D`` stacks the matrices of the structures, each multiplied by its weight.

    Parameters
    ----------
    structures : iterable
        The structures, each in any form that an estimator takes, except ``Factors``.
    weights : array-like of shape (n_structures,), default=None
        The weight of each structure, 0 or more. None means 1 for each.

    Examples
    --------
    Jumps, and changes of slope at half the price:

    >>> from sadmm.structures import Chain, Combined, Trend
    >>> Combined([Chain(), Trend(2)], weights=[1, 0.5]).matrix(3).toarray()
    array([[-1. ,  1. ,  0. ],
           [ 0. , -1. ,  1. ],
           [ 0.5, -1. ,  0.5]])
    """

    _items_argument = "structures"

    def __init__(self, structures: Iterable[Any], weights: Weights = None) -> None:
        self.structures = [_as_part(structure) for structure in structures]
        self.weights = _weights("Combined", weights, len(self.structures), "structure")
        if not self.structures:
            raise ValueError("Combined needs at least one structure.")
        if any(isinstance(innermost(part), ElasticNet) for part in self.structures):
            raise TypeError(
                "The elastic net cannot be combined with other structures. Use Lasso in its place, "
                "and the estimator's l2 for a ridge."
            )

    def __repr__(self) -> str:
        return f"Combined({self.structures!r})"

    def learn(self, X: Matrix, sample_weight: Weights = None, names: Names = None) -> "Combined":
        return Combined([s.learn(X, sample_weight, names) for s in self.structures], self.weights)

    def matrix(self, n_features: int) -> Matrix:
        pairs = zip(self.weights, self.structures, strict=True)
        return sp.vstack([w * sp.csr_array(s.matrix(n_features)) for w, s in pairs], "csr")

    def groups(self, n_features: int) -> Indices | None:
        each = [s.groups(n_features) for s in self.structures]
        if all(groups is None for groups in each):
            return None
        labels, taken = [], 0
        for s, groups in zip(self.structures, each, strict=True):
            own = np.arange(s.matrix(n_features).shape[0]) if groups is None else groups
            labels.append(taken + own)
            taken = labels[-1].max(initial=taken - 1) + 1
        return np.concatenate(labels)


class Copies(Structure):
    """One copy of a structure for each signal and channel. Coefficients go channel by channel.

    The channels of a signal share their edges: the same row in every channel forms one group.
    """

    def __init__(self, structure: Structure, signals: int, channels: int) -> None:
        self.structure, self.count, self._signals = structure, signals * channels, signals

    def matrix(self, n_features: int) -> Matrix:
        D = self.structure.matrix(n_features // self.count)
        return D if self.count == 1 else sp.kron(sp.eye_array(self.count), D, format="csr")

    def groups(self, n_features: int) -> Indices | None:
        width, channels = n_features // self.count, self.count // self._signals
        if (own := self.structure.groups(width)) is None:
            if channels == 1:
                return None
            own = np.arange(self.structure.matrix(width).shape[0])
        shifts = np.arange(self._signals)[:, None] * (own.max(initial=0) + 1)
        return np.tile((own + shifts).ravel(), channels)


def subset_columns(given: list[Any] | slice, n_features: int, names: Names) -> Indices:
    """The numbers of the columns that a ``Subset`` was given."""
    if isinstance(given, slice):
        return np.arange(n_features)[given]
    if _is_mask(given):
        return np.flatnonzero(checks.vector("The mask of Subset", given, n_features, "feature"))
    require_in_range("column", columns := column_numbers(given, names), n_features)
    return columns


def subset_regions(size: int, columns: Indices, inner: Indices) -> Indices:
    """Extend the regions of a subset to all columns. Each other column is a region of its own."""
    labels = np.arange(size)
    labels[columns] = columns[np.unique(inner, return_index=True)[1]][inner]
    return np.unique(labels, return_inverse=True)[1]


def _is_mask(columns: list[Any] | slice) -> bool:
    if isinstance(columns, slice) or not columns:
        return False
    return all(isinstance(flag, bool | np.bool_) for flag in columns)


def innermost(structure: Structure) -> Structure:
    """The structure itself, or the one that it confines to some of the columns."""
    return innermost(structure.structure) if isinstance(structure, Subset) else structure


def reads_rows(structure: Structure) -> bool:
    """Whether the structure's ``learn`` may read the rows of ``X``, and not only its width."""
    if isinstance(structure, Subset):
        return reads_rows(structure.structure)
    if isinstance(structure, Combined):
        return any(map(reads_rows, structure.structures))
    return type(structure).learn.__module__ not in (
        kind.__module__ for kind in (Structure, Graph, Lasso)
    )


def learns_elsewhere(structure: Structure) -> bool:
    """Whether the structure, or any part of it, has a ``learn`` that the user wrote."""
    return any(not type(own).learn.__module__.startswith("sadmm.") for own in _parts(structure))


def learns_from_rows(structure: Structure) -> bool:
    """Whether the structure, or any part of it, is a graph that is estimated from ``X``."""
    return any(isinstance(own, LearnedGraph) for own in _parts(structure))


def _parts(structure: Structure) -> list[Structure]:
    if not isinstance(structure, Subset | Combined):
        return [structure]
    inner = [structure.structure] if isinstance(structure, Subset) else structure.structures
    return [part for own in inner for part in _parts(own)]


def positions_of(structure: Structure, width: int) -> Array | None:
    """The position of each column, or NaN where it has none. None if no trend has positions."""
    if isinstance(structure, Trend):
        return None if structure.positions is None else np.array(structure.positions)
    if isinstance(structure, Copies):
        own = positions_of(structure.structure, width // structure.count)
        return None if own is None else np.tile(own, structure.count)
    positions = np.full(width, np.nan)
    if isinstance(structure, Subset):
        columns = subset_columns(structure.columns, width, None)
        positions[columns] = positions_of(structure.structure, columns.size)  # None becomes NaN.
    for part in structure.structures if isinstance(structure, Combined) else ():
        own = np.array(positions_of(part, width), float)
        positions = np.where(np.isnan(positions), own, positions)
    return None if np.isnan(positions).all() else positions


def regions_of(structure: Structure, w: Array, zero: Mask) -> Indices:
    """Like ``structure.regions(w)``, given which entries of ``D w`` the solver holds at zero.

    If a trend is long or far from the origin, ``w`` alone cannot tell a knot from rounding error.
    """
    if not is_own(structure, "regions"):
        return structure.regions(w)
    if isinstance(structure, Trend) and structure.order > 1:
        return pieces(structure.order, w.size, ~zero)
    if isinstance(structure, Subset):
        columns = subset_columns(structure.columns, w.size, None)
        return subset_regions(w.size, columns, regions_of(structure.structure, w[columns], zero))
    if isinstance(structure, Given | Combined):
        return joined(sp.csr_array(structure.matrix(w.size)), zero)
    return structure.regions(w)
