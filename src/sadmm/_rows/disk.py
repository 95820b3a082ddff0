"""Rows that stay on disk: a memmap, a Zarr array or a folder of Parquet files."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sadmm._utils.cached import cached_property
from sadmm._utils.checks import unmasked
from sadmm._utils.typing import Array, Indices, Matrix

_CHUNK_BYTES = 2**24  # Large enough to hide the cost of a read, with one in memory for each thread.
_MOST_CHUNKS = 8  # A chunk of a Zarr array is read whole, up to the size of so many of ours.
_FINE_CHUNKS = 512  # A part of the rows is a fair sample if it comes from many places.
_POOL_BYTES = 2**27  # Holds enough rows to estimate the Hessian of some 200 columns.


class Chunk(NamedTuple):
    """Consecutive rows that are best read together. ``read`` yields them in pieces."""

    height: int
    read: Callable[[], Iterator[Any]]


class DiskMatrix:
    """A dense matrix that is read chunk by chunk. Indexing gives another, and reads nothing."""

    ndim, dtype = 2, np.dtype(np.float64)

    def __init__(self, chunks: Sequence[Chunk], width: int, names: list[str] | None = None) -> None:
        self.array: Any = None
        """The memmap or Zarr array, if this is the whole of one."""
        self.chunks, self.names = [chunk for chunk in chunks if chunk.height], names
        self.starts = np.cumsum([0, *(chunk.height for chunk in self.chunks)])
        self.shape = int(self.starts[-1]), width

    @classmethod
    def of(cls, array: Any) -> "DiskMatrix":
        """Wrap a memmap or a Zarr array. The latter is read in whole chunks of its own."""
        if array.ndim != 2 or array.dtype.kind not in "fiub":
            raise ValueError(f"X must be a 2-D array of numbers; got {array.dtype}, {array.shape}.")
        width, unit = array.shape[1], getattr(array, "chunks", (1,))[0]
        fitting = max(_CHUNK_BYTES // (8 * max(width, 1)), 1)
        height = min(unit * max(fitting // unit, 1), _MOST_CHUNKS * fitting)
        (matrix := cls(_chunks_of(array, height), width)).array = array
        return matrix

    def finer(self) -> "DiskMatrix":
        """The same rows in as small chunks as are worth reading, if they can be cut anew."""
        if self.array is None:
            return self
        unit = getattr(self.array, "chunks", (1,))[0]
        height = min(unit * max(len(self) // _FINE_CHUNKS // unit, 1), self.chunks[0].height)
        return DiskMatrix(_chunks_of(self.array, height), self.shape[1])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, at: Any) -> "DiskMatrix":
        """Some rows, which are taken in the file's order, and perhaps some columns."""
        rows, columns = at if isinstance(at, tuple) else (at, slice(None))
        kept = np.arange(self.shape[1])[columns]
        if isinstance(rows, slice) and (own := _whole_chunks(self.starts, rows)):
            chunks = self.chunks[own]
        else:
            numbers = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows
            numbers = np.flatnonzero(numbers) if numbers.dtype == bool else np.sort(numbers)
            by_chunk = np.split(numbers, np.searchsorted(numbers, self.starts[1:]))
            each = zip(self.chunks, self.starts, by_chunk, strict=False)
            chunks = [
                Chunk(len(own), partial(_some_rows, c.read, own - start)) for c, start, own in each
            ]
        if not np.array_equal(kept, np.arange(self.shape[1])):
            chunks = [Chunk(c.height, partial(_some_columns, c.read, kept)) for c in chunks]
        return DiskMatrix(chunks, len(kept), self.names and [self.names[j] for j in kept])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.concatenate([np.empty((0, self.shape[1])), *self.pieces()])

    def __matmul__(self, other: Array) -> Array:
        return np.concatenate([piece @ other for piece in self.pieces()])

    def ends(self, height: int) -> list[int]:
        """Where to cut it between chunks, into parts of about this height. 0 comes first."""
        _, firsts = np.unique(self.starts[:-1] // height, return_index=True)
        return [*self.starts[firsts].tolist(), len(self)]

    @property
    def most_held(self) -> int:
        """The number of rows that may be kept in memory."""
        return max(_POOL_BYTES // (8 * self.shape[1]), 1)

    def may_hold(self, width: int) -> bool:
        """Whether so many columns of this height may be kept in memory."""
        return len(self) * width * self.dtype.itemsize <= _POOL_BYTES

    def times(self, basis: Matrix) -> "DiskMatrix":
        """``self @ basis``, worked out as it is read. Its pool has the same rows."""
        chunks = [Chunk(c.height, partial(_products, c.read, basis)) for c in self.chunks]
        product = DiskMatrix(chunks, basis.shape[1])
        product.pool_rows = self.pool_rows
        return product

    def pieces(self) -> Iterator[Any]:
        return (piece for chunk in self.chunks for piece in chunk.read())

    @cached_property
    def pool_rows(self) -> Indices:
        """A uniform sample of all rows, as large as may be held in memory.

        Scattered rows cost a whole read of the file, and neighbouring ones are no fair sample if it
        is sorted. So the default method reads this sample once, and draws its batches from it.
        """
        size = min(self.most_held, len(self))
        if size == len(self):
            return np.arange(size)
        return np.unique(np.random.default_rng(0).integers(len(self), size=size))


class DiskColumn:
    """One entry for each row, such as the targets. Slicing gives another, and reads nothing."""

    def __init__(self, chunks: Sequence[Chunk], dtype: Any, tail: tuple[int, ...] = ()) -> None:
        self._chunks, self.dtype = [chunk for chunk in chunks if chunk.height], np.dtype(dtype)
        self._starts = np.cumsum([0, *(chunk.height for chunk in self._chunks)])
        self.shape, self.ndim = (int(self._starts[-1]), *tail), 1 + len(tail)

    @classmethod
    def of(cls, array: Any) -> "DiskColumn":
        """Wrap a memmap or a Zarr array."""
        return cls(_chunks_of(array, _CHUNK_BYTES // 8), array.dtype, array.shape[1:])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> "DiskColumn":
        start, stop, _ = rows.indices(len(self))
        ends = np.clip([start, stop] - self._starts[:-1, None], 0, np.diff(self._starts)[:, None])
        chunks = [
            Chunk(int(high - low), partial(_stretch, chunk.read, low, high))
            for chunk, (low, high) in zip(self._chunks, ends, strict=True)
            if high > low
        ]
        return DiskColumn(chunks, self.dtype, self.shape[1:])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        pieces = (piece for chunk in self._chunks for piece in chunk.read())
        return np.concatenate([np.empty((0, *self.shape[1:]), self.dtype), *pieces], dtype=dtype)


def _chunks_of(array: Any, height: int) -> list[Chunk]:
    limits = pairwise([*range(0, array.shape[0], height), array.shape[0]])
    return [Chunk(stop - start, partial(_slice, array, start, stop)) for start, stop in limits]


def _whole_chunks(starts: Indices, rows: slice) -> slice | None:
    start, stop, step = rows.indices(int(starts[-1]))
    first, last = np.searchsorted(starts, [start, stop]).tolist()
    return slice(first, last) if (starts[first], starts[last], step) == (start, stop, 1) else None


def _stretch(read: Callable[[], Iterator[Any]], start: int, stop: int) -> Iterator[Any]:
    yield np.concatenate(list(read()))[start:stop].copy()


def _slice(array: Any, start: int, stop: int) -> Iterator[Any]:
    yield unmasked("The array on disk", array[start:stop])


def _some_rows(read: Callable[[], Iterator[Any]], rows: Indices) -> Iterator[Any]:
    start = 0
    for piece in read():
        low, high = np.searchsorted(rows, [start, start + len(piece)])
        if high > low:
            yield piece[rows[low:high] - start]
        start += len(piece)


def _some_columns(read: Callable[[], Iterator[Any]], columns: Indices) -> Iterator[Any]:
    return (piece[:, columns] for piece in read())


def _products(read: Callable[[], Iterator[Any]], basis: Matrix) -> Iterator[Any]:
    return (piece @ basis for piece in read())


def on_disk(X: Any) -> DiskMatrix | None:
    """``X`` as a ``DiskMatrix``, if it is stored on disk. A small memmap is an array like any."""
    if isinstance(X, DiskMatrix):
        return X
    is_zarr = type(X).__module__.startswith("zarr.")
    is_large_memmap = isinstance(X, np.memmap) and X.nbytes > _CHUNK_BYTES
    return DiskMatrix.of(X) if is_zarr or is_large_memmap else None
