"""Lets ``max_time`` end a run in the middle of an iteration.

The driver sets the deadline, and each loop that may run for long calls ``check_deadline``. The
clock only ever ends a run. It never changes the iterates.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter
from typing import Any

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(BaseException):
    """``point`` may be the best point of an unfinished subproblem, which no one has tested."""

    def __init__(self, point: Any = None) -> None:
        self.point = point


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Inside the block, time is up after so many seconds, or at the deadline of an outer block."""
    token = _deadline.set(min(perf_counter() + seconds, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    return _deadline.get() - perf_counter()


def check_deadline(point: Any = None) -> None:
    if seconds_left() < 0:
        raise OutOfTime(point)
