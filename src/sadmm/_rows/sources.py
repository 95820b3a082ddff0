"""Where the rows live. A source hands out blocks, and never changes the matrix it was given."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._rows import kernels, lockstep
from sadmm._rows.bases import Runs, is_dense, sparse_product
from sadmm._rows.blocks import Block, DenseBlock, SparseBlock, UnevenBlock
from sadmm._rows.disk import DiskMatrix, on_disk
from sadmm._rows.portions import Portion
from sadmm._rows.scratch import is_large, scratch
from sadmm._rows.threads import ordered_sum, total
from sadmm._utils import checks
from sadmm._utils.cached import cached_property
from sadmm._utils.errors import RowError
from sadmm._utils.typing import Array, Batch, Indices, Matrix

Selection = Indices | slice

_BLOCK_ENTRIES = 1 << 18  # 2 MB of float64: a block is still in cache for its second product.
_BLOCK_ROWS = 1 << 15  # Likewise for the vectors that hold one number a row.
_LEAST_ROWS = 16  # However wide they are: fewer would leave BLAS nothing to reuse.
_LEAST_COLUMN_ROWS = 512  # Where X is stored by column: a page of memory from each.
_FILLED = 0.25  # With more of its entries stored, a product is faster dense.
#: A sparse block returns a vector as wide as X, so it must hold this many times as many entries.
_ENTRIES_PER_COLUMN = 8
_SPARSE_BLOCK_ROWS = 4 * _BLOCK_ROWS  # Its rows may be nearly empty, and each call has a cost.
#: Sorting sparse rows by length pays if they are this short on average, and all stay in cache;
_SHORT_ROW, _CACHED_ENTRIES = 10, 1 << 20
_UNEVEN, _LEAST_UNEVEN = 0.4, 1000  # and if this share, and so many, differ from the row before.
_SHORT_RUNS = 8  # A run with less than this part of a block's rows is not worth a call.
_SHRINK = 2.0**-64  # Finite numbers, each times this, cannot add up to infinity.


class Rows(ABC):
    """The rows of a data matrix."""

    X: Matrix
    """The matrix as it was given."""
    shape: tuple[int, int]
    stored: int
    """How many entries are stored."""
    block_rows: int
    """The most rows that a block holds."""
    pool_rows: Indices | None = None
    """A uniform sample of rows that is held in memory, if the others are not."""
    is_shared: bool = False
    """Whether jobs that run in lockstep wait for each other to read all the rows."""

    is_checked: bool = True
    """False while the entries' check is put off. Only `read` and `copied` may then be used."""

    @abstractmethod
    def __init__(self, X: Matrix) -> None: ...

    @abstractmethod
    def block(self, rows: Selection) -> Block:
        """Read some rows."""

    @abstractmethod
    def times(self, basis: Matrix) -> "Rows":
        """The rows of ``X @ basis``, for a sparse matrix of few columns."""

    def held(self, rows: Indices) -> "Rows":
        """A copy of these rows in memory."""
        block = self.block(rows)
        return DenseRows(block.X) if isinstance(block, DenseBlock) else SparseRows(self.X[rows])

    def check(self) -> None:
        """Check all the rows, unless that has been done."""
        if not self.is_checked:
            self._check()
            self.is_checked = True

    def read(self, portion: Portion, term: Callable[[Block, Selection], tuple[Any, ...]]) -> Any:
        """Add up ``term`` over a portion of the rows, or return None if it has none.

        Rows that have not been checked are checked in the same read.
        """

        def checking(block: Block, at: Selection) -> tuple[Any, ...]:
            if not self._is_sound(block, at):
                raise _Suspect
            return term(block, at)

        try:
            sums = self._over(portion, term if self.is_checked else checking)
        except _Suspect:
            self.check()  # It names the first faulty row, or mends a sparse matrix.
            return self._over(portion, term)
        if portion.start and portion.stop == 1:
            self._end_check()
        return sums

    def copied(self, portion: Portion) -> tuple["Rows", Indices]:
        """A portion of the rows in memory, and their numbers."""

        def term(block: Any, at: Selection) -> tuple[list[Any], list[Indices]]:
            numbers = np.arange(at.start, at.stop) if isinstance(at, slice) else at
            return [block.X.copy() if isinstance(block, DenseBlock) else self.X[numbers]], [numbers]

        parts, numbers = self.read(portion, term)
        X = sp.vstack(parts, format="csr") if sp.issparse(self.X) else np.concatenate(parts)
        return (SparseRows if sp.issparse(X) else DenseRows)(X), np.concatenate(numbers)

    def _over(self, portion: Portion, term: Callable[[Block, Selection], Any]) -> Any:
        """Short runs are gathered into blocks, and long ones are read where they are."""
        runs, height = portion.runs(self.shape[0]), max(self.block_rows, self.shape[1])
        if portion.is_scattered or sum(map(len, runs)) * _SHORT_RUNS < len(runs) * self.block_rows:
            return self.for_gram().sum(term, portion.rows(self.shape[0]))
        pieces = [selection(piece) for run in runs for piece in _cut(run, height)]
        return ordered_sum(partial(self._term_of, term), pieces) if pieces else None

    def _check(self) -> None:
        _require_finite(self, _faults)

    def _is_sound(self, block: Block, at: Selection) -> bool:
        return bool(np.isfinite(block.dot(np.full(block.width, _SHRINK))).all())

    def _end_check(self) -> None:
        """A pass in portions has seen all the rows."""
        self.is_checked = True

    def for_gram(self) -> "Rows":
        """The same rows, in blocks that are at least as tall as they are wide.

        Each block returns a whole Gram matrix, and a short one would spend its time writing that.
        """
        if self.block_rows >= self.shape[1]:
            return self
        tall = copy.copy(self)
        tall.block_rows, tall.is_shared = self.shape[1], False
        return tall

    @property
    def is_identity(self) -> bool:
        return False

    @property
    def bandwidth(self) -> int:
        """How far from its diagonal ``X.T @ X`` reaches."""
        return self.shape[1] - 1

    @property
    def rarest(self) -> float:
        """About the least share of the rows that carries a column. Dense rows count as even."""
        return 1.0

    def __matmul__(self, other: Array) -> Array:
        (pieces,) = self.sum(lambda block, _: ([block.dot(other)],), range(self.shape[0]))
        return np.concatenate(pieces)

    def sum(self, term: Callable[[Block, Selection], tuple[Any, ...]], batch: Batch) -> Any:
        """Add up ``term(block, its row numbers)`` over the blocks of ``batch``, entry by entry."""
        is_whole = isinstance(batch, range) and len(batch) == self.shape[0]
        if is_whole and self.is_shared and (replies := lockstep.wait_for([(self, term)])):
            return replies[0]
        return self._sum(term, batch)

    def _sum(self, term: Callable[[Block, Selection], tuple[Any, ...]], batch: Batch) -> Any:
        if len(batch) <= self.block_rows:
            return self._term_of(term, selection(batch))
        if not isinstance(batch, range):
            batch = np.sort(batch)  # Memory is read in order.
        count = 2 * -(-len(batch) // (2 * self.block_rows))  # Equal blocks, and an even number.
        size = -(-len(batch) // count)
        pieces = [selection(batch[i : i + size]) for i in range(0, len(batch), size)]
        return ordered_sum(partial(self._term_of, term), pieces)

    def _term_of(self, term: Callable[[Block, Selection], Any], rows: Selection) -> Any:
        return term(self.block(rows), rows)


class _Suspect(Exception):
    """A block has an entry that the kernels must not see."""


def _cut(run: range, height: int) -> list[range]:
    """Into equal pieces of at most this height."""
    size = -(-len(run) // -(-len(run) // height))
    return [run[i : i + size] for i in range(0, len(run), size)]


def selection(batch: Batch) -> Selection:
    return slice(batch.start, batch.stop) if isinstance(batch, range) else batch


class DenseRows(Rows):
    """A NumPy array of any real type and memory order. Blocks are widened to float64 one by one."""

    def __init__(self, X: Matrix) -> None:
        self.X, self.shape, self.stored = X, X.shape, X.size
        self.block_rows = min(max(_BLOCK_ENTRIES // max(X.shape[1], 1), _LEAST_ROWS), _BLOCK_ROWS)
        if X.strides[0] < X.strides[1] and X.dtype == np.float64:  # Its blocks are not copies.
            self.block_rows = max(self.block_rows, _LEAST_COLUMN_ROWS)

    def times(self, basis: Matrix) -> "DenseRows":
        return DenseRows(_dense_product(self, basis))

    def block(self, rows: Selection) -> DenseBlock:
        X = self.X
        by_column = X.flags.f_contiguous and X.flags.aligned and not isinstance(rows, slice)
        return DenseBlock((X.T.take(rows, 1).T if by_column else X[rows]).astype(float, copy=False))

    def _term_of(self, term: Callable[[Block, Selection], Any], rows: Selection) -> Any:
        """A block that must be a copy is made in memory that is used again.

        An array that came over a network may start at any byte, and BLAS cannot read it there.
        """
        X, is_double = self.X, self.X.dtype == np.float64
        if isinstance(rows, slice):
            if is_double and X.flags.aligned:
                return term(DenseBlock(X[rows]), rows)
            with scratch(X[rows].shape, X.strides[0] < X.strides[1]) as out:
                out[:] = X[rows]
                return term(DenseBlock(out), rows)
        if not (is_double and X.flags.c_contiguous and is_large(len(rows) * X.shape[1])):
            return term(self.block(rows), rows)
        X[[np.min(rows), np.max(rows)]]  # Raises if there is no such row.
        with scratch((len(rows), X.shape[1])) as out:
            X.view(np.uint8).take(rows, 0, out.view(np.uint8), "wrap")
            return term(DenseBlock(out), rows)


class SparseRows(Rows):
    """A canonical CSR matrix of float32 or float64."""

    def __init__(self, X: Matrix) -> None:
        self.X, self.shape, self.stored = X, X.shape, X.nnz
        entries = max(_BLOCK_ENTRIES, _ENTRIES_PER_COLUMN * X.shape[1])
        fitting = entries * X.shape[0] // (X.nnz + X.shape[0])
        self.block_rows = max(min(fitting, _SPARSE_BLOCK_ROWS), _LEAST_ROWS)
        self._whole = SparseBlock.of(X)

    def block(self, rows: Selection) -> SparseBlock:
        if isinstance(rows, slice) and (rows.step or 1) > 1:  # The kernels take contiguous arrays.
            rows = np.arange(*rows.indices(self.shape[0]))
        return self._whole.take(rows)

    def _check(self) -> None:
        vars(self).update(vars(_sparse_rows(self.X)))

    def _is_sound(self, block: Block, at: Selection) -> bool:
        return not _flaws(block, at)[0]

    def _sum(self, term: Callable[[Block, Selection], tuple[Any, ...]], batch: Batch) -> Any:
        if isinstance(batch, range) and len(batch) == self.shape[0] and self._sorted:
            return ordered_sum(lambda piece: term(*piece), self._sorted)
        return super()._sum(term, batch)

    @cached_property
    def _sorted(self) -> Sequence[tuple[UnevenBlock, Selection]]:
        """The blocks of a pass with their row numbers, or none if sorting does not pay."""

        def sort(block: Any, at: Selection) -> tuple[list[tuple[UnevenBlock, Selection]]]:
            return ([(UnevenBlock.sorting(block), at)],)

        n = self.shape[0]
        if n < _LEAST_UNEVEN or self.stored > min(_SHORT_ROW * n, _CACHED_ENTRIES):
            return ()
        if np.count_nonzero(np.diff(self.X.indptr, 2)) < max(_UNEVEN * n, _LEAST_UNEVEN):
            return ()
        return tuple(super()._sum(sort, range(n))[0])

    def times(self, basis: Matrix) -> Rows:
        if is_dense(basis):
            return DenseRows(self.X @ basis.toarray())
        product = basis if self.is_identity else sparse_product(self.X, basis)
        is_filled = product.nnz > _FILLED * product.shape[0] * product.shape[1]
        return DenseRows(product.toarray()) if is_filled else SparseRows(product)

    def by_column(self, scales: Array, intercept: bool) -> SparseBlock:
        """The transpose of ``diag(scales) @ [X, 1]``, without the ones unless ``intercept``."""
        (n, width), whole = self.shape, self._whole
        ends = np.zeros(width + intercept + 1, np.uint64)
        kernels.count_entries(whole.starts, whole.stops, whole.indices, ends[1:])
        ends[width + 1 :] = n
        ends = ends.cumsum()
        rows, values = np.empty(ends[-1], whole.indices.dtype), np.empty(ends[-1])
        kernels.transpose(*whole.arrays, scales, ends.copy(), rows, values)
        if intercept:
            rows[-n:], values[-n:] = np.arange(n), scales
        return SparseBlock(ends[:-1], ends[1:], rows, values, n)

    @cached_property
    def is_identity(self) -> bool:
        X, steps = self.X, np.arange(self.shape[0] + 1)
        is_diagonal = np.array_equal(X.indptr, steps) and np.array_equal(X.indices, steps[:-1])
        return bool(X.shape[0] == X.shape[1] and is_diagonal and (X.data == 1).all())

    @cached_property
    def bandwidth(self) -> int:
        return self._whole.bandwidth()

    @cached_property
    def rarest(self) -> float:
        some = self.block(slice(None, None, -(-self.shape[0] // self.block_rows)))
        return float(some.counts().min() / some.starts.size)


class DiskRows(Rows):
    """A ``DiskMatrix``. One scan checks it and reads its pool; chunks are the unit of work."""

    def __init__(self, X: DiskMatrix, pool: DenseRows | None = None) -> None:
        self.X, self.shape, self.stored = X, X.shape, X.shape[0] * X.shape[1]
        self.block_rows = DenseRows(np.empty((0, X.shape[1]))).block_rows
        self._pool, self.pool_rows = pool, X.pool_rows if pool else None

        self._strata: dict[int, Array] = {}
        """The chunks of which a pass in portions takes a little at a time."""
        self._filling = np.empty(0)

    def _check(self) -> None:
        self._begin_pool()
        _require_finite(self, lambda block, at: _faults(self._pooled(block, at), at))
        self._end_check()

    def _is_sound(self, block: Block, at: Selection) -> bool:
        return super()._is_sound(self._pooled(block, at), at)

    def _begin_pool(self) -> None:
        self._filling = np.empty((len(self.X.pool_rows), self.shape[1]))

    def _pooled(self, block: Any, at: Any) -> Any:
        """Copy the block's rows of the pool into it."""
        if self._filling.size:
            low, high = np.searchsorted(rows := self.X.pool_rows, [at.start, at.stop])
            self._filling[low:high] = block.X[rows[low:high] - at.start]
        return block

    def _end_check(self) -> None:
        if self._filling.size:
            self.pool_rows, self._pool = self.X.pool_rows, DenseRows(self._filling)
            self.is_checked, self._filling = True, np.empty(0)

    def _over(self, portion: Portion, term: Callable[[Block, Selection], Any]) -> Any:
        X, height = self.X.finer(), max(self.block_rows, self.shape[1])
        runs, strata = portion.runs_of_chunks(X.starts, X.most_held)
        if not (self.is_checked or portion.start) and portion.last == 1:
            self._begin_pool()

        def terms(run: range) -> Iterator[tuple[Any, ...]]:
            start = X.starts[k := int(np.searchsorted(X.starts, run.start, "right")) - 1]
            if k in strata and k not in self._strata:
                self._strata[k] = np.concatenate(list(X.chunks[k].read()))
            for piece in [self._strata[k]] if k in strata else X.chunks[k].read():
                inside = range(max(run.start, start), min(run.stop, start + len(piece)))
                for own in _cut(inside, height):
                    block = piece[own.start - start : own.stop - start].astype(float, copy=False)
                    yield term(DenseBlock(block), selection(own))
                start += len(piece)

        sums = ordered_sum(lambda run: total(terms(run)), runs) if runs else None
        if portion.stop == portion.last:
            self._strata = {}
        return sums

    def block(self, rows: Selection) -> DenseBlock:
        numbers = np.arange(*rows.indices(self.shape[0])) if isinstance(rows, slice) else rows
        if self._pool and self._in_pool(numbers):
            return self._pool.block(np.searchsorted(self.X.pool_rows, numbers))
        return DenseBlock(np.asarray(self.X[numbers])[np.argsort(np.argsort(numbers))])

    def _sum(self, term: Callable[[Block, Selection], tuple[Any, ...]], batch: Batch) -> Any:
        whole = isinstance(batch, range) and len(batch) == self.shape[0]
        if not whole and (len(batch) <= self.block_rows or self._in_pool(np.asarray(batch))):
            return super()._sum(term, batch)
        numbers = None if whole else np.sort(batch)
        X = self.X if numbers is None else self.X[numbers]

        def terms(k: int) -> Iterator[tuple[Any, ...]]:
            start = int(X.starts[k])
            for piece in X.chunks[k].read():
                for i in range(0, len(piece), self.block_rows):
                    block = piece[i : i + self.block_rows].astype(float, copy=False)
                    at, start = slice(start, start + len(block)), start + len(block)
                    yield term(DenseBlock(block), at if numbers is None else numbers[at])

        return ordered_sum(lambda k: total(terms(k)), range(len(X.chunks)))

    def times(self, basis: Matrix) -> Rows:
        if self.X.may_hold(basis.shape[1]):
            return DenseRows(_dense_product(self, basis))
        pool = self._pool and self._pool.times(basis)
        return DiskRows(self.X.times(basis), pool)

    def _in_pool(self, numbers: Indices) -> bool:
        pool = self.X.pool_rows
        return self._pool is not None and bool(
            (pool[np.searchsorted(pool, numbers) % len(pool)] == numbers).all()
        )


class _Sums(tuple[Any, ...]):
    """The sums of one request, as one entry among those of a shared read."""

    def __add__(self, other: Any) -> "_Sums":
        return _Sums(total([self, other]))


def read_together(requests: list[tuple[Rows, Callable[[Block, Selection], Any]]]) -> list[Any]:
    """Add up each request's term over the same rows, which are read only once."""

    def terms(block: Block, at: Selection) -> tuple[_Sums, ...]:
        return tuple(_Sums(term(block, at)) for _, term in requests)

    with np.errstate(all="ignore"):  # The solver tests for overflow itself.
        return list(requests[0][0].sum(terms, range(requests[0][0].shape[0])))


def _dense_product(rows: Rows, basis: Matrix) -> Array:
    factor = basis.toarray() if is_dense(basis) else Runs.of(basis)

    def term(block: Any, at: Selection) -> tuple[()]:
        if isinstance(factor, Runs):
            factor.multiply(block.X, out[at])
        else:
            out[at] = block.X @ factor
        return ()

    by_column = isinstance(rows.X, np.ndarray) and rows.X.strides[0] < rows.X.strides[1]
    out = np.zeros((rows.shape[0], basis.shape[1]), order="F" if by_column else "C")
    rows.sum(term, range(rows.shape[0]))
    return out


def as_rows(X: Matrix) -> Rows:
    """Check a data matrix and wrap it. It is copied only if the kernels cannot read its format."""
    if isinstance(X, Rows):
        return X
    (rows := unchecked_rows(X)).check()
    return rows


def unchecked_rows(X: Matrix) -> Rows:
    """Like ``as_rows``, but the entries are checked by the first read of all the rows."""
    if isinstance(X, Rows):
        return X
    rows = _wrapped(X)
    rows.is_checked = False
    return rows


def _wrapped(X: Matrix) -> Rows:
    if (matrix := on_disk(X)) is not None and 0 not in matrix.shape:
        return DiskRows(matrix)
    checks.warn_of_a_mask("X", X)
    X = X if sp.issparse(X) else np.asarray(X)
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(
            f"X must be 2-D, with at least one row and one column; got shape {X.shape}. "
            "Put samples in rows and features in columns."
        )
    if X.dtype.kind not in "fiub":
        raise ValueError(f"X must hold real numbers; got {X.dtype}. Encode it as numbers first.")
    if not sp.issparse(X):
        return DenseRows(X)
    X = sp.csr_array(X)  # It shares the arrays of a CSR input.
    if (X.indptr[:-1] > X.indptr[1:]).any():
        raise ValueError("X has an indptr that falls, so it is no CSR matrix. Rebuild it.")
    return SparseRows(X) if X.dtype in (np.float32, np.float64) else _sparse_rows(X)


def _sparse_rows(X: Matrix) -> SparseRows:
    """One read on all threads shows that most matrices need neither a copy nor a complaint."""
    is_float = X.dtype in (np.float32, np.float64)
    if is_float and not (rows := SparseRows(X)).sum(_flaws, range(X.shape[0]))[0]:
        return rows
    if X.nnz and X.indices.view(f"u{X.indices.itemsize}").max() >= X.shape[1]:
        raise ValueError(f"X stores a column index outside its shape {X.shape}. Rebuild it.")
    X = X.copy() if is_float else X.astype(np.float64)
    X.sum_duplicates()
    _require_finite(rows := SparseRows(X), _faults)
    return rows


def _flaws(block: Any, _: Selection) -> tuple[int]:
    return (kernels.flaws(block.starts, block.stops, block.indices, block.data, block.width),)


def _faults(block: Block, at: Any) -> tuple[list[int]]:
    found = np.flatnonzero(~np.isfinite(block.dot(np.full(block.width, _SHRINK))))
    return ([int(i) + at.start for i in found[:1]],)


def _require_finite(rows: Rows, faults: Callable[[Block, Selection], tuple[list[int]]]) -> None:
    with np.errstate(invalid="ignore"):
        (bad,) = rows.sum(faults, range(rows.shape[0]))
    if bad:
        remedy = "Drop those rows, or fill them (for example with sklearn.impute.SimpleImputer)."
        raise RowError("X contains NaN or infinity, first in row ", bad[0], f". {remedy}")
