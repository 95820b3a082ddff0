"""Sums over blocks on several threads, with a result that does not depend on how many.

While a fit runs, BLAS is held to one thread and the cores work on separate blocks instead. The
blocks, and the order in which they are added, are set by the data alone.
"""

import operator
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, reduce
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (Loads SciPy's BLAS, so that the controller finds it.)
from threadpoolctl import ThreadpoolController

from sadmm._utils.deadline import check_deadline

T = TypeVar("T")
Terms = tuple[Any, ...]

_MOST_TASKS = 64  # Enough to balance the load, few enough to hide the cost of handing them out.
_workers: ContextVar[int | None] = ContextVar("workers", default=None)


class _BlasLimit:
    """Holds BLAS to one thread for as long as any fit in this process is running."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0

    def __enter__(self) -> int:
        """Return the number of threads that BLAS was allowed."""
        with self._lock:
            if self._holders == 0:
                self._allowed = min((b.num_threads for b in _blas().lib_controllers), default=1)
                self._limit = _blas().limit(limits=1)
            self._holders += 1
            return int(self._allowed)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._limit.restore_original_limits()


_blas_limit = _BlasLimit()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(workers: int, pid: int) -> ThreadPoolExecutor:
    """One pool for each size. Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(workers, thread_name_prefix="sadmm")


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Use ``n_jobs`` threads inside the block: -1 is every core, -2 all but one.

    None keeps the count of an enclosing block, or else takes as many as BLAS was allowed, which
    respects ``OMP_NUM_THREADS`` and the limits that joblib sets in its workers.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer (-1: all); got {n_jobs!r}.")
    if n_jobs is not None and n_jobs < 0:
        n_jobs = max(cores() + 1 + n_jobs, 1)
    with _blas_limit as allowed:
        token = _workers.set(n_jobs or _workers.get() or allowed)
        try:
            yield
        finally:
            _workers.reset(token)


def cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    from joblib import cpu_count

    return int(cpu_count())


def thread_count() -> int:
    return _workers.get() or 1


def ordered_sum(term: Callable[[T], Terms], pieces: Sequence[T]) -> Terms:
    """Add the tuples ``term(piece)`` entry by entry, in an order fixed by ``pieces``.

    Arrays are added in place, so each term must return fresh ones.
    """
    size = -(-len(pieces) // _MOST_TASKS)
    tasks = [pieces[i : i + size] for i in range(0, len(pieces), size)]

    def work(task: Sequence[T]) -> Terms:
        check_deadline()
        token = _workers.set(1)  # A sum inside a term stays on its thread.
        try:
            return total(map(term, task))
        finally:
            _workers.reset(token)

    return total(_in_order(work, tasks))


def for_each(work: Callable[[T], None], pieces: Sequence[T]) -> None:
    """Do pieces of work that do not depend on each other."""

    def term(piece: T) -> Terms:
        work(piece)
        return ()

    ordered_sum(term, pieces)


def total(terms: Iterable[Terms]) -> Terms:
    return reduce(lambda so_far, term: tuple(map(operator.iadd, so_far, term)), terms)


def _in_order(work: Callable[[T], Terms], tasks: Sequence[T]) -> Iterator[Terms]:
    workers = thread_count()
    if workers == 1 or len(tasks) == 1:
        yield from map(work, tasks)
        return
    pool = _pool(workers - 1, os.getpid())
    pending: deque[tuple[T, Future[Terms]]] = deque()
    queue = iter(tasks)
    while True:
        for task in islice(queue, 2 * workers - len(pending)):  # Bounds what finished terms hold.
            pending.append((task, pool.submit(copy_context().run, work, task)))
        if not pending:
            return
        if pending[0][1].done() or not _lend_a_hand(work, pending):
            yield pending.popleft()[1].result()


def _lend_a_hand(work: Callable[[T], Terms], pending: deque[tuple[T, Future[Terms]]]) -> bool:
    """Do the first task that no thread has begun, if there is one, rather than wait."""
    for place, (task, future) in enumerate(pending):
        if future.cancel():
            pending[place] = task, Future()
            pending[place][1].set_result(work(task))
            return True
    return False
