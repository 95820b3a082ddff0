"""Compiled loops over the rows of a CSR matrix ``X``.

Row ``i`` is stored at positions ``starts[i]:stops[i]``, so one kernel serves a block of rows and a
random batch alike. Sums are taken in float64, whatever the type of ``data``.
"""

from typing import Any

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
def peaks(starts: Stored, stops: Stored, indices: Stored, data: Stored, out: Array) -> None:
    """``out = max(out, abs(X).max(axis=0))``"""
    for i in range(starts.size):
        for p in range(starts[i], stops[i]):
            size = abs(data[p])
            if size > out[indices[p]]:
                out[indices[p]] = size


@kernel
def gram(
    starts: Stored, stops: Stored, indices: Stored, data: Stored, h: Array, out: Array
) -> None:
    """``out += triu(X.T @ diag(h) @ X)``, for rows with sorted, distinct indices."""
    for i in range(starts.size):
        stop = stops[i]
        for p in range(starts[i], stop):
            weight = h[i] * data[p]
            row = indices[p]
            for q in range(p, stop):
                out[row, indices[q]] += weight * data[q]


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
