"""Reading shares its work among a few threads, as pandas and Arrow do."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from sadmm._rows.threads import cores

S = TypeVar("S")
T = TypeVar("T")

_MOST_THREADS = 4  # More would wait for the one that stores the numbers.


def in_order(work: Callable[[S], T], pieces: Iterable[S]) -> Iterator[T]:
    """Like ``map``. Only a few pieces are taken ahead, so only those are in memory."""
    count, running = min(cores(), _MOST_THREADS), deque[Future[T]]()
    with ThreadPoolExecutor(count) as threads:
        for piece in pieces:
            running.append(threads.submit(work, piece))
            if len(running) > 2 * count:
                yield running.popleft().result()
        yield from (each.result() for each in running)
