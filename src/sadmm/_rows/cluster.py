"""Dask collections, brought to arrays whose blocks are whole rows."""

import warnings
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp

from sadmm._rows.disk import DiskMatrix

_BLOCKS, _LEAST_ROWS = 16, 1000  # Enough blocks for a few workers, each worth a task.


def as_matrix(X: Any) -> tuple[Any, list[str] | None]:
    """``X`` in blocks of whole rows and of known height, and its column names if it has any."""
    names = list(X.columns) if hasattr(X, "columns") else None
    X = _sized(X if names is None else X.astype(np.float64))
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(
            f"X must be 2-D, with at least one row and one column; got shape {X.shape}."
        )
    X = X.rechunk({1: -1}) if X.numblocks[1] > 1 else X
    return X, names if names and all(isinstance(name, str) for name in names) else None


def beside(X: Any, name: str, values: Any) -> Any:
    """One value for each row of ``X``, in the same blocks."""
    values = _sized(values) if dask.is_dask_collection(values) else np.asarray(values)
    if values.shape[:1] != X.shape[:1]:
        raise ValueError(f"{name} has shape {values.shape}, but X has {X.shape[0]} rows.")
    chunks = X.chunks[0], *values.shape[1:]
    return (
        values.rechunk(chunks) if dask.is_dask_collection(values) else da.from_array(values, chunks)
    )


def _sized(collection: Any) -> Any:
    if hasattr(collection, "to_dask_array"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*extension dtypes")  # Text labels become objects.
            return collection.to_dask_array(lengths=True)
    return collection.compute_chunk_sizes() if np.isnan(collection.shape).any() else collection


def blocks(array: Any) -> list[Any]:
    return list(array.to_delayed(optimize_graph=False).ravel())


def readable(block: Any) -> Any:
    """A block of the ``sparse`` package becomes one of SciPy's."""
    return block.tocsr() if hasattr(block, "tocsr") else block


def by_rows(function: Callable[..., Any], X: Any, *others: Any) -> Any:
    """Apply ``function`` to each block, lazily."""
    example = function(np.zeros((1, X.shape[1])), *(np.zeros(1) for _ in others))

    def apply(block: Any, *rest: Any) -> Any:
        return function(readable(block), *rest) if block.shape[0] else example[:0]

    shape = example.shape[1:]
    parts = zip(X.chunks[0], *map(blocks, (X, *others)), strict=True)
    return da.concatenate(
        [
            da.from_delayed(dask.delayed(apply)(*arguments), (n, *shape), meta=example[:0])
            for n, *arguments in parts
        ]
    )


def class_totals(labels: Any, weights: Any) -> dict[Any, float]:
    """The weight of each label, in sorted order."""
    each = blocks(weights) if weights is not None else [None] * labels.numblocks[0]
    totals: dict[Any, float] = {}
    for found in dask.compute(*map(dask.delayed(_totals), blocks(labels), each)):
        for label, total in found:
            totals[label] = totals.get(label, 0) + total
    return dict(sorted(totals.items()))


def _totals(labels: Any, weights: Any) -> list[tuple[Any, float]]:
    classes, codes = np.unique(np.asarray(labels), return_inverse=True)
    return list(zip(classes.tolist(), np.bincount(codes, weights).tolist(), strict=True))


def distribute(X: Any) -> Any:
    """Hand a local matrix to Dask. Chunks on disk are read by the workers themselves."""
    if not isinstance(X, DiskMatrix):
        return da.from_array(
            sp.csr_matrix(X) if sp.issparse(X) else X,
            (max(X.shape[0] // _BLOCKS, _LEAST_ROWS), -1),
            asarray=False,
        )
    read = dask.delayed(lambda chunk: np.concatenate(list(chunk.read())))
    return da.concatenate(
        [
            da.from_delayed(
                read(dask.delayed(chunk, traverse=False)), (chunk.height, X.shape[1]), float
            )
            for chunk in X.chunks
        ]
    )
