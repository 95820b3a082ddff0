"""A feature graph from sparse inverse covariance."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from sadmm import _checks, _labels
from sadmm._labels import Names
from sadmm._rows.disk import DiskMatrix
from sadmm._rows.sources import as_rows
from sadmm._rows.threads import threads
from sadmm._typing import Array, Matrix
from sadmm.structures._base import Structure
from sadmm.structures._graphs import Graph, labelled

_MOST_FEATURES = 10_000  # Each iteration decomposes a matrix of this size.
_MOST_ITERATIONS, _TOL = 3000, 1e-5  # Only the pattern of zeros is needed, not the digits.
_BLOCK_ENTRIES = 2**20  # Rows are centred block by block, so that X is never copied.
# The variance that rounding can fake: of centred values; and of a difference of two moments.
_CENTRED_ROUNDING, _MOMENT_ROUNDING = 1e-24, 1e-10
_RELAXATION = 1.6  # The usual choice for ADMM.
_IMBALANCE, _REBALANCE = 3, 1.5  # Residuals that differ by the first move rho by the second.


@dataclass(frozen=True)
class LearnedGraph(Structure):
    """The graphical lasso on the correlations of the training rows.

    Features that are dependent given all the others are joined by an edge, which has the sign of
    their partial correlation. A larger ``strength`` (between 0 and 1) gives fewer edges. Constant
    columns get none. The cost grows as the cube of the largest group of correlated features.
    """

    strength: float = 0.2

    def __post_init__(self) -> None:
        _checks.number("The strength of LearnedGraph", self.strength, above=0)

    def matrix(self, n_features: int) -> Matrix:
        raise ValueError("LearnedGraph needs data. Call learn(X), or pass it to an estimator.")

    def learn(
        self, X: Matrix, sample_weight: ArrayLike | None = None, names: Names = None
    ) -> Graph:
        if hasattr(X, "__dask_graph__"):
            raise ValueError(
                "LearnedGraph needs rows here. Pass LearnedGraph().learn(sample) instead."
            )
        if isinstance(X, DiskMatrix):  # Its pool is sample enough.
            rows = X.pool_rows
            X, sample_weight = (
                np.asarray(X[rows]),
                None if sample_weight is None else np.asarray(sample_weight)[rows],
            )
        with threads(None):
            S = _correlations(X, sample_weight)
            precision = np.zeros_like(S)
            # The solution is block diagonal, with the blocks of the thresholded correlations.
            _, block = connected_components(sp.csr_array(np.abs(S) > self.strength))
            for label in np.flatnonzero(np.bincount(block) > 1):
                at = np.ix_(block == label, block == label)
                precision[at] = _graphical_lasso(S[at], self.strength)
        edges = np.argwhere(np.triu(precision, 1))
        signs = -np.sign(precision[tuple(edges.T)])
        return labelled(Graph(edges, signs=signs), _labels.column_labels(X))


def _correlations(X: Matrix, sample_weight: ArrayLike | None) -> Array:
    n, width = as_rows(X).shape
    if width > _MOST_FEATURES:
        raise ValueError(
            f"LearnedGraph handles up to {_MOST_FEATURES} features; X has {width}. "
            "Select fewer, or give the edges with Graph."
        )
    weights = np.ones(n) if sample_weight is None else _checks.row_weights(sample_weight, n)
    moments = _sparse_covariance if sp.issparse(X) else _dense_covariance
    covariance, least = moments(X, weights / n)
    varies = covariance.diagonal() > least
    scale = varies / np.sqrt(np.where(varies, covariance.diagonal(), 1))
    return np.asarray(covariance * scale * scale[:, None])


def _dense_covariance(X: Matrix, shares: Array) -> tuple[Array, Array]:
    """The covariance in units of each column's peak, and the variance that rounding can fake."""
    X, rows = np.asarray(X), np.flatnonzero(shares)
    blocks = np.array_split(rows, 1 + rows.size * X.shape[1] // _BLOCK_ENTRIES)
    peak = np.max([np.abs(X[at]).max(axis=0, initial=0) for at in blocks], axis=0).astype(float)
    peak[peak == 0] = 1
    mean = sum(shares[at] @ (X[at] / peak) for at in blocks)
    scaled = (np.sqrt(shares[at])[:, None] * (X[at] / peak - mean) for at in blocks)
    return np.asarray(sum(block.T @ block for block in scaled)), np.full(
        peak.size, _CENTRED_ROUNDING
    )


def _sparse_covariance(X: Matrix, shares: Array) -> tuple[Array, Array]:
    X, shares = sp.csr_array(X, dtype=np.float64)[shares > 0], shares[shares > 0]
    peak = abs(X).max(axis=0).toarray().ravel()
    X = X @ sp.diags_array(1 / np.where(peak > 0, peak, 1))
    second, mean = (X.T @ (sp.diags_array(shares) @ X)).toarray(), shares @ X
    return second - np.outer(mean, mean), _MOMENT_ROUNDING * second.diagonal()


def _graphical_lasso(S: Array, strength: float) -> Array:
    """Minimise ``tr(S P) - log det P + strength * |off-diagonal of P|_1`` by ADMM.

    Each iterate comes from an eigendecomposition and is positive definite whatever ``S`` is, so
    singular correlations do no harm.
    """
    thresholds = strength * (1 - np.eye(len(S)))
    Z, U, rho = np.eye(len(S)), np.zeros_like(S), strength
    for _ in range(_MOST_ITERATIONS):
        values, vectors = np.linalg.eigh(rho * Z - U - S)
        P = (vectors * (values + np.sqrt(values**2 + 4 * rho)) / (2 * rho)) @ vectors.T
        target = rho * (Z + _RELAXATION * (P - Z)) + U
        U = np.clip(target, -thresholds, thresholds)
        before, Z = Z, (target - U) / rho
        primal, dual = np.abs(P - Z).max() / np.abs(Z).max(), rho * np.abs(Z - before).max()
        if max(primal, dual) < _TOL:
            return np.asarray(Z)
        if max(primal, dual) > _IMBALANCE * min(primal, dual):
            rho *= _REBALANCE if primal > dual else 1 / _REBALANCE
    warnings.warn("LearnedGraph did not converge. Raise its strength.", stacklevel=3)
    return np.asarray(Z)
