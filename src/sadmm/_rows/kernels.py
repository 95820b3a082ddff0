"""Compiled loops over the rows of a CSR matrix ``X``.

Row ``i`` is stored at positions ``starts[i]:stops[i]``, so one kernel serves a block of rows and a
random batch alike. Sums are taken in float64, whatever the type of ``data``.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sadmm._jit import kernel
from sadmm._typing import Array

Stored = NDArray[Any]


@kernel
def gather(
    starts: Stored, stops: Stored, indices: Stored, data: Stored, x: Array, out: Array
) -> None:
    """``out = X @ x``"""
    for i in range(starts.size):
        total = 0.0
        for p in range(starts[i], stops[i]):
            total += data[p] * x[indices[p]]
        out[i] = total


@kernel
def scatter(
    starts: Stored, stops: Stored, indices: Stored, data: Stored, u: Array, out: Array
) -> None:
    """``out += X.T @ u``"""
    for i in range(starts.size):
        weight = u[i]
        for p in range(starts[i], stops[i]):
            out[indices[p]] += weight * data[p]


@kernel
def scatter_squares(
    starts: Stored, stops: Stored, indices: Stored, data: Stored, u: Array, out: Array
) -> None:
    """``out += (X * X).T @ u``"""
    for i in range(starts.size):
        weight = u[i]
        for p in range(starts[i], stops[i]):
            out[indices[p]] += weight * data[p] * data[p]


@kernel
def fill(starts: Stored, stops: Stored, indices: Stored, data: Stored, out: Array) -> None:
    """``out += X``"""
    for i in range(starts.size):
        for p in range(starts[i], stops[i]):
            out[i, indices[p]] += data[p]


@kernel
def peaks(starts: Stored, stops: Stored, indices: Stored, data: Stored, out: Array) -> None:
    """``out = max(out, abs(X).max(axis=0))``"""
    for i in range(starts.size):
        for p in range(starts[i], stops[i]):
            size = abs(data[p])
            if size > out[indices[p]]:
                out[indices[p]] = size


@kernel
def bandwidth(starts: Stored, stops: Stored, indices: Stored) -> int:
    """The greatest distance from the first entry of a row to its last."""
    widest = np.int64(0)
    for i in range(starts.size):
        if stops[i] > starts[i]:
            reach = np.int64(indices[np.int64(stops[i]) - 1] - indices[starts[i]])
            widest = reach if reach > widest else widest
    return int(widest)


@kernel
def gram(
    starts: Stored, stops: Stored, indices: Stored, data: Stored, h: Array, out: Array
) -> None:
    """``out += triu(X.T @ diag(h) @ X)``, for rows with sorted, distinct indices."""
    one, two = np.uint64(1), np.uint64(2)
    for i in range(starts.size):
        p, stop = np.uint64(starts[i]), np.uint64(stops[i])
        while p + one < stop:  # Two rows of out at a time share their loads.
            first, second = indices[p], indices[p + one]
            a, b = h[i] * data[p], h[i] * data[p + one]
            out[first, first] += a * data[p]
            for q in range(p + one, stop):
                column, value = indices[q], data[q]
                out[first, column] += a * value
                out[second, column] += b * value
            p += two
        if p < stop:
            out[indices[p], indices[p]] += h[i] * data[p] * data[p]


@kernel
def banded_gram(
    starts: Stored, stops: Stored, indices: Stored, data: Stored, h: Array, out: Array
) -> None:
    """As ``gram``, with entry ``(j, j + k)`` stored at ``out[j, k]``."""
    for i in range(starts.size):
        stop = stops[i]
        for p in range(starts[i], stop):
            weight = h[i] * data[p]
            row = indices[p]
            for q in range(p, stop):
                out[row, indices[q] - row] += weight * data[q]
