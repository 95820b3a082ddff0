"""Structures that are known before the data is seen."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sadmm import _checks
from sadmm._typing import Array, Indices, Matrix


class Structure(ABC):
    """A recipe for the penalty matrix ``D``."""

    @abstractmethod
    def matrix(self, n_features: int) -> Matrix:
        """``D`` as a sparse matrix with ``n_features`` columns."""

    def learn(self, X: Matrix, sample_weight: ArrayLike | None = None) -> "Structure":
        """The structure to use with these training rows. An estimator calls this in ``fit``."""
        return self


@dataclass(frozen=True)
class Chain(Structure):
    """Differences ``w[j + 1] - w[j]`` of neighbours: the fused lasso."""

    def matrix(self, n_features: int) -> Matrix:
        return Trend(1).matrix(n_features)


@dataclass(frozen=True)
class Trend(Structure):
    """Differences of the given order: 1 gives constant pieces, 2 linear ones, 3 quadratic ones."""

    order: int = 2

    def __post_init__(self) -> None:
        _checks.count("The order of Trend", self.order, least=0)

    def matrix(self, n_features: int) -> Matrix:
        k = self.order
        stencil = np.array([(-1.0) ** (k - j) * math.comb(k, j) for j in range(k + 1)])
        columns = np.arange(max(n_features - k, 0))[:, None] + np.arange(k + 1)
        return _stencil_rows(columns, np.broadcast_to(stencil, columns.shape), n_features)


@dataclass(frozen=True)
class Grid(Structure):
    """Differences of neighbours along each axis of an image or volume: total variation.

    The features are the cells in C order, as ``image.ravel()`` gives them.
    """

    shape: Sequence[int]

    def __post_init__(self) -> None:
        if np.ndim(self.shape) != 1 or len(self.shape) == 0:
            raise ValueError(f"The shape of Grid must be like (16, 16); got {self.shape!r}.")
        for side in self.shape:
            _checks.count("Each side of Grid", side)

    def matrix(self, n_features: int) -> Matrix:
        if math.prod(self.shape) != n_features:
            raise ValueError(
                f"Grid{tuple(self.shape)} has {math.prod(self.shape)} cells, but X has "
                f"{n_features} features. Give a shape with one cell for each column of X."
            )
        cells = np.arange(n_features).reshape(self.shape)
        lines = (np.moveaxis(cells, axis, 0) for axis in range(cells.ndim))
        edges = np.concatenate([np.stack([c[:-1].ravel(), c[1:].ravel()], 1) for c in lines])
        return _stencil_rows(edges, np.broadcast_to([-1.0, 1.0], edges.shape), n_features)


class Graph(Structure):
    """One difference ``weight * (w[i] - sign * w[j])`` for each edge ``(i, j)``.

    Parameters
    ----------
    edges : pairs of feature numbers, counted from 0.
    weights : one strength for each edge. Default 1.
    signs : +1 pulls two coefficients together, -1 toward opposite values. Default +1.
    """

    def __init__(
        self, edges: ArrayLike, weights: ArrayLike | None = None, signs: ArrayLike | None = None
    ) -> None:
        self.edges = _edge_array(edges)
        ones = np.ones(len(self.edges))
        self.weights, self.signs = (
            ones if values is None else _checks.vector(name, values, len(ones), "edge")
            for name, values in (("weights", weights), ("signs", signs))
        )
        _checks.weights("The weights of Graph", self.weights)
        if (np.abs(self.signs) != 1).any():
            raise ValueError("Each sign of Graph must be +1 or -1. Put strengths in weights.")

    def __repr__(self) -> str:
        return f"Graph(<{len(self.edges)} edges>)"

    def matrix(self, n_features: int) -> Matrix:
        outside = ((self.edges < 0) | (self.edges >= n_features)).any(axis=1)
        if outside.any():
            raise ValueError(
                f"The edge {tuple(self.edges[outside][0].tolist())} is out of range: X has "
                f"{n_features} features, so number them from 0 to {n_features - 1}."
            )
        values = np.stack([self.weights, -self.weights * self.signs], axis=1)
        return _stencil_rows(self.edges, values, n_features)


def _edge_array(edges: ArrayLike) -> Indices:
    array = _checks.floats("edges", edges)
    if array.size and (array.ndim != 2 or array.shape[1] != 2 or (array % 1).any()):
        raise ValueError("edges must be pairs of feature numbers, like [(0, 1), (1, 2)].")
    return array.astype(np.intp).reshape(-1, 2)


def _stencil_rows(columns: Indices, values: Array, width: int) -> Matrix:
    """The matrix whose row ``i`` has ``values[i]`` at ``columns[i]``."""
    height, length = columns.shape
    index = np.int32 if max(width, columns.size) < 2**31 else np.int64
    indptr = np.arange(height + 1, dtype=index) * length
    return sp.csr_array((values.flatten(), columns.astype(index).ravel(), indptr), (height, width))
