"""The product of a large dense matrix with a few vectors, in one pass over memory.

BLAS first copies both factors into a layout of its own. With a few vectors, that takes longer than
the arithmetic.
"""

import numpy as np

from sadmm._utils import simd
from sadmm._utils.jit import scalar_kernel
from sadmm._utils.simd import LANES
from sadmm._utils.typing import Array, Indices, Stored

_MOST_VECTORS = 2 * LANES
_LEAST_ENTRIES = 2**16  # On a smaller matrix, the calls here cost more than BLAS's copy.
_CACHED_ENTRIES = 2**17  # Up to this size, BLAS is also faster if half of the lanes would be idle.
_TILE = 16  # The processor can follow about so many rows through memory at once.


def left_product(U: Array, M: Array) -> Array:
    """``U @ M``"""
    if U.ndim == 2 and 1 < len(U) <= _MOST_VECTORS and M.size >= _LEAST_ENTRIES:
        if 2 * len(U) <= LANES and M.size <= _CACHED_ENTRIES:
            return U @ M
        return _product(U, M, np.arange(len(M), dtype=np.uint64))
    return U @ M


def product_of_rows(U: Array, M: Array, rows: Indices) -> Array:
    """``U @ M[rows]``"""
    if U.ndim == 2 and len(U) <= _MOST_VECTORS and rows.size * M.shape[1] >= _LEAST_ENTRIES:
        return _product(U, M, rows.view(np.uint64))
    return U @ M[rows]


def _product(U: Array, M: Array, rows: Stored) -> Array:
    lanes, tile = simd.packed(U, rows.size), rows.size if M.strides[0] < M.strides[1] else _TILE
    _add_products(lanes, M, rows, tile, out := simd.panels(len(lanes), M.shape[1]))
    product = simd.unpacked(out, np.empty((len(U), M.shape[1])))
    if rest := M.shape[1] % 4:
        product[:, -rest:] = U @ M[rows, -rest:]
    return product


@scalar_kernel
def _add_products(U: Array, M: Array, rows: Stored, tile: int, out: Array) -> None:
    """Take four columns at a time, and ``tile`` rows of them. Up to three last columns are left.

    If those are whole columns, they lie far apart, so that each continues a long run of memory.
    """
    height, quarter = rows.size, M.shape[1] // 4
    stride, gap = (1, quarter) if tile == height else (4, 1)
    for top in range(0, height, tile):
        first, last = np.uint64(top), np.uint64(min(top + tile, height))
        for j in range(0, stride * quarter, stride):
            a, b = np.uint64(j), np.uint64(j + gap)
            c, d = np.uint64(j + 2 * gap), np.uint64(j + 3 * gap)
            for k in range(len(U)):
                u, own = U[k], out[k]
                p, q = simd.load(own, a), simd.load(own, b)
                r, s = simd.load(own, c), simd.load(own, d)
                for t in range(first, last):
                    i, v = rows[t], simd.load(u, t)
                    p, q = simd.add_multiple(p, M[i, a], v), simd.add_multiple(q, M[i, b], v)
                    r, s = simd.add_multiple(r, M[i, c], v), simd.add_multiple(s, M[i, d], v)
                simd.store(own, a, p)
                simd.store(own, b, q)
                simd.store(own, c, r)
                simd.store(own, d, s)
