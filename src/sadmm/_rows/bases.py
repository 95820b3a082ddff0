"""Products of a block of rows with a sparse basis: most often, sums of neighbouring columns."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sadmm._rows.blocks import SparseBlock
from sadmm._utils.jit import kernel
from sadmm._utils.typing import Array, Indices, Mask, Matrix, Stored

_LONGEST_SPARSE_ROW = 12  # A spline basis has shorter rows. BLAS multiplies by longer ones faster.


class Runs(NamedTuple):
    """A basis as stretches of rows that have one weight in one column, in the order of the rows."""

    starts: Stored
    stops: Stored
    columns: Stored
    weights: Array

    @classmethod
    def of(cls, basis: Matrix) -> "Runs":
        starts, stops, columns = np.empty((3, basis.nnz), np.uint32)
        runs = cls(starts, stops, columns, np.empty(basis.nnz))
        count = _find_runs(*SparseBlock.of(basis).arrays, *runs)
        return cls(*(field[:count] for field in runs))

    def multiply(self, X: Array, out: Array) -> None:
        """``out += X @ basis``. It is fastest if both are stored alike, by row or by column."""
        if X.strides[0] < X.strides[1]:
            _add_rows(*self, X.T, out.T)
        else:
            _add_columns(*self, np.ascontiguousarray(X), out)


def merging(columns: Indices, weights: Array, width: int) -> Matrix:
    """The basis whose row ``i`` has ``weights[i]`` in ``columns[i]``, or nothing if that is -1."""
    kept, starts = columns >= 0, np.zeros(columns.size + 1, np.int32)
    np.cumsum(kept, out=starts[1:])
    stored = weights[kept], columns[kept].astype(np.int32), starts
    return sp.csr_array(stored, (columns.size, width))


def filled(array: Array) -> Matrix:
    """The basis that stores every entry of ``array``."""
    height, width = array.shape
    columns, starts = np.tile(np.arange(width, dtype=np.int32), height), np.arange(height + 1)
    return sp.csr_array((array.ravel(), columns, (width * starts).astype(np.int32)), array.shape)


def is_merging(basis: Matrix) -> bool:
    """Whether no row has more than one entry."""
    return bool(np.diff(basis.indptr).max() <= 1)


def is_dense(basis: Matrix) -> bool:
    return bool(basis.nnz > _LONGEST_SPARSE_ROW * basis.shape[0])


def congruence(R: Matrix, basis: Matrix) -> Matrix:
    """``basis' R basis`` for a sparse ``R``."""
    factor = basis.toarray() if is_dense(basis) else basis
    return sp.csr_array(factor.T @ (R @ factor))


def leading(basis: Matrix, height: int, width: int) -> Matrix:
    """The first rows, which must have no entry beyond the first columns. It shares their memory."""
    stored = basis.indptr[height]
    arrays = basis.data[:stored], basis.indices[:stored], basis.indptr[: height + 1]
    return sp.csr_array(arrays, (height, width))


def sparse_product(X: Matrix, basis: Matrix) -> Matrix:
    """``X @ basis`` as a canonical CSR matrix."""
    if not is_merging(basis):
        product = X @ basis
    else:  # Each column of X goes to one place. This takes one pass, where SciPy takes two.
        places, weights = np.full(X.shape[1], -1, np.int32), np.zeros(X.shape[1])
        kept = basis.indptr[1:] > basis.indptr[:-1]
        places[kept], weights[kept] = basis.indices, basis.data
        stored = np.empty(X.nnz), np.empty(X.nnz, X.indices.dtype), np.zeros_like(X.indptr)
        found = np.empty(X.shape[1], np.uint64)
        _move_columns(*SparseBlock.of(X).arrays, places, weights, kept, found, *stored)
        product = sp.csr_array(stored, (X.shape[0], basis.shape[1]))
    product.sum_duplicates()
    return product


@kernel
def _find_runs(
    starts: Stored, stops: Stored, indices: Stored, data: Array,
    first: Stored, last: Stored, columns: Stored, weights: Array,
) -> int:  # fmt: skip
    count = 0
    for row in range(starts.size):
        for p in range(starts[row], stops[row]):
            k = count - 1
            if count and last[k] == row and columns[k] == indices[p] and weights[k] == data[p]:
                last[k] += 1
            else:
                first[count], last[count] = row, row + 1
                columns[count], weights[count] = indices[p], data[p]
                count += 1
    return count


@kernel
def _add_rows(
    starts: Stored, stops: Stored, columns: Stored, weights: Array, M: Array, out: Array
) -> None:
    for run in range(starts.size):
        weight, column = weights[run], columns[run]
        for row in range(starts[run], stops[run]):
            for j in range(M.shape[1]):
                out[column, j] += weight * M[row, j]


@kernel
def _add_columns(
    starts: Stored, stops: Stored, columns: Stored, weights: Array, X: Array, out: Array
) -> None:
    for i in range(0, len(X) - 3, 4):  # Four rows at a time share the cost of each run.
        for run in range(starts.size):
            first = second = third = fourth = 0.0
            for j in range(starts[run], stops[run]):
                first += X[i, j]
                second += X[i + 1, j]
                third += X[i + 2, j]
                fourth += X[i + 3, j]
            weight, column = weights[run], columns[run]
            out[i, column] += weight * first
            out[i + 1, column] += weight * second
            out[i + 2, column] += weight * third
            out[i + 3, column] += weight * fourth
    for i in range(len(X) - len(X) % 4, len(X)):
        for run in range(starts.size):
            first = 0.0
            for j in range(starts[run], stops[run]):
                first += X[i, j]
            out[i, columns[run]] += weights[run] * first


@kernel
def _move_columns(
    starts: Stored, stops: Stored, indices: Stored, data: Stored,
    places: Stored, weights: Array, kept: Mask,
    found: Stored, values: Array, columns: Stored, ends: Stored,
) -> None:  # fmt: skip
    """Which entries are kept is as good as random, so they are first listed without a branch.

    Only neighbours in a row are added up. On a chain, that leaves none to sort.
    """
    count = np.uint64(0)
    for i in range(starts.size):
        size, last, total = np.uint64(0), -1, 0.0
        for p in range(starts[i], stops[i]):
            found[size] = p
            size += np.uint64(kept[indices[p]])
        for k in range(size):
            j = indices[found[k]]
            total = weights[j] * data[found[k]] + (total if places[j] == last else 0.0)
            count, last = count - np.uint64(places[j] == last), places[j]
            values[count], columns[count] = total, last
            count += np.uint64(1)
        ends[i + 1] = count
