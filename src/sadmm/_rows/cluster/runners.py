"""Where the tasks of a round run: on a cluster, or with no cluster, on this process's threads.

Both runners have the same methods. A *handle* stands for a value that the runner holds: on a
cluster it is a future, and in this process it is the value itself.
"""

import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

from sadmm._rows.threads import cores, ordered_sum, threads

_MEMORY_SHARE = 0.25  # Of a worker's memory, that its running tasks may hold. The rest can spill.


def current_runner() -> "OnCluster | Here":
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return OnCluster(client) if hasattr(client, "who_has") else Here()


class Here:
    def compute(self, delayed: Sequence[Any]) -> list[Any]:
        import dask

        return list(dask.compute(*delayed))

    def map(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Any]:
        with threads(None):
            calls = list(zip(*arguments, strict=True))
            return list(ordered_sum(lambda own: ([function(*own)],), calls)[0])

    def gather(self, handles: list[Any]) -> list[Any]:
        return handles

    def groups(self, handles: list[Any], sizes: Sequence[int]) -> list[list[int]]:
        return _dealt(list(range(len(handles))), cores())


class OnCluster:
    def __init__(self, client: Any) -> None:
        self._client, self._last = client, list[Any]()
        self._threads, self._room = 1, float("inf")

    def compute(self, delayed: Sequence[Any]) -> list[Any]:
        """Return a handle for each of Dask's delayed values."""
        from distributed import wait

        futures = self._client.compute(list(delayed))
        self._telling_of_losses(wait, futures)
        workers = self._client.scheduler_info()["workers"].values()
        self._threads = max((worker["nthreads"] for worker in workers), default=1)
        limits = filter(None, (worker["memory_limit"] for worker in workers))
        self._room = _MEMORY_SHARE * min(limits, default=float("inf")) / self._threads
        return list(futures)

    def map(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Any]:
        """Return a handle for each result. The arguments may be handles, or lists of handles."""
        # A group of its own. The scheduler deals out a large one without regard to its data.
        group = f"sadmm-{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        keys = [(group, k) for k in range(len(arguments[0]))]
        futures = self._telling_of_losses(self._client.map, function, *arguments, key=keys)
        self._last = []
        return list(futures)

    def gather(self, handles: list[Any]) -> list[Any]:
        # The client sends at most one message in 10 ms. One that frees these would delay the next.
        self._last = handles
        return list(self._telling_of_losses(self._client.gather, handles))

    def groups(self, handles: list[Any], sizes: Sequence[int]) -> list[list[int]]:
        """Split the handles into the groups that one task each takes: a group for each thread.

        A group's handles lie on one worker, and the scheduler sends a task to where its data is.
        """
        holders, held = self._client.who_has(handles), defaultdict[str, list[int]](list)
        for k, handle in enumerate(handles):
            at = sorted(holders.get(handle.key, ())) or [handle.key]  # It is being made again.
            held[min(at, key=lambda worker: len(held[worker]))].append(k)
        groups = []
        for own in held.values():
            fitting = 1 + int(sum(sizes[k] for k in own) / self._room)
            groups += _dealt(own, max(self._threads, fitting))
        return groups

    def _telling_of_losses(self, call: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        try:
            return call(*args, **kwargs)
        except CancelledError as error:
            raise RuntimeError(
                "The cluster has lost blocks that it cannot make again, such as scattered ones. "
                "Let the workers read the data from storage, and give a checkpoint."
            ) from error


def _dealt(numbers: list[int], count: int) -> list[list[int]]:
    return [numbers[k::count] for k in range(min(count, len(numbers)))]
