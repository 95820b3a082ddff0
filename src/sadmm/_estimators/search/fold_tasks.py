"""Sets up the folds of a cross-validation, and runs them so that they share what they can.

Where the design does not depend on the fold, a fold is the whole task with other row weights.
Nothing is then copied or analysed again. If ``X`` is large, such folds run in lockstep and share
each read, as all folds do on Dask. For least squares, the held-out parts of a partition are read
once, and each fold adds up the Gram matrices of the other parts.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn import get_config
from sklearn.utils.parallel import Parallel, delayed

from sadmm._estimators.backends.cluster import with_config
from sadmm._estimators.backends.interface import Evaluation, Split
from sadmm._estimators.fitting.task import Task
from sadmm._estimators.inputs.arguments import Inputs
from sadmm._estimators.inputs.data import Data
from sadmm._estimators.search.folds import Fold, TrainingSet, make_fold
from sadmm._estimators.settings import ModelSettings, SearchSettings
from sadmm._rows import lockstep
from sadmm._rows.cluster.values import is_spread
from sadmm._rows.sources import DiskRows, Rows, read_together
from sadmm._rows.threads import thread_count, threads
from sadmm._sums.linear.moments import GramMoments, moments_by_part
from sadmm._utils.typing import Array, Indices
from sadmm.structures._composite import as_structure, reads_rows

T = TypeVar("T")

_MOST_TOGETHER = 10  # Each fold that is under way holds a weight for every row, and its sample.
_LEAST_SHARE = 0.5  # A fold with fewer of the rows in memory is faster on a copy of them.
_SHARED_ENTRIES = 2**23  # A larger X comes from memory and not from the cache at each read.
_THREADED_ENTRIES = 2**16  # On a smaller X, threads would mostly wait for Python's lock.


class FoldTasks:
    """The folds of ``task``, which has all the rows of ``whole``."""

    def __init__(
        self, search: SearchSettings, whole: TrainingSet, task: Task, splits: list[Split]
    ) -> None:
        self.model, self._whole, self._splits = copy.copy(search), whole, splits
        self.model.cv = None  # A generator cannot be sent to another process.
        self._is_local, has_paths = not is_spread(whole.data.X), bool(task.targets[0].paths)
        processes = effective_n_jobs(search.n_jobs) if self._is_local and not has_paths else 1
        self.processes = min(processes, len(splits))
        """Single fits spend their time in Python, so ``n_jobs`` gives them processes."""
        is_threaded = has_paths and task.sums[0].design().stored > _THREADED_ENTRIES
        self._width = thread_count() if is_threaded else 1
        self._parent = task if self._may_share(task, has_paths) else None
        self._parts: list[tuple[Array, ...]] = []
        self._scoring: Any = Lock() if self._is_local and self.processes == 1 else nullcontext()
        if self._parent and (paths := task.targets[0].paths) and paths.uses_moments():
            self._read_moments(task)

    def __len__(self) -> int:
        return len(self._splits)

    def task(self, k: int) -> tuple[Fold, Task]:
        """Raises ``EmptyFoldError`` if the fold cannot be fitted or scored."""
        (data, _, backend), parent, split = self._whole, self._parent, self._splits[k]
        if parent:
            training, held_out = (replace(data, X=parent.rows).counted(rows) for rows in split)
        else:
            training, held_out = backend.divide(data, split)
        fold = make_fold(self._whole, training, held_out, self.model.fit_intercept)
        own = fold.training
        if not (parent and own.loss == parent.data.loss and own.y.shape == parent.data.y.shape):
            return fold, Task(self.model, own, backend, searching=True)
        task = parent.reweighted(own)
        for target, by_part in zip(task.targets, self._parts, strict=False):
            assert target.paths is not None
            others = np.arange(len(self)) != k
            share = self._shares[others].sum()
            target.paths.method.moments = GramMoments(
                *(m[others].sum(axis=0) / share for m in by_part)
            )
        return fold, task

    def evaluator(
        self, evaluation: Evaluation[T], inputs: Inputs, k: int, held_out: Data
    ) -> Callable[[ModelSettings], T]:
        """As ``Backend.evaluator``. A user's scorer is never called by two threads at once."""
        with self._scoring:
            evaluate = self._whole.backend.evaluator(
                evaluation, inputs, self._splits[k][1], held_out
            )

        def locked(model: ModelSettings) -> T:
            with self._scoring:
                return evaluate(model)

        return locked

    def run(self, jobs: Sequence[Callable[[], T]]) -> Iterator[T]:
        """Call the function of each fold, and yield the results in order."""
        if self.processes > 1:
            yield from Parallel(self.processes, return_as="generator")(
                delayed(_alone)(job) for job in jobs
            )
            return
        rows = self._parent and self._parent.rows
        is_shared = isinstance(rows, DiskRows) or (
            isinstance(rows, Rows) and rows.stored > _SHARED_ENTRIES
        )
        if self._is_local and not is_shared and self._width == 1:
            yield from (job() for job in jobs)
            return
        if self._is_local and self._width > 1:
            # The last jobs may be too few for the threads, and then spread their reads over them.
            whole = len(jobs) - (0 if is_shared else len(jobs) % self._width)
            jobs = [*(partial(_alone, job) for job in jobs[:whole]), *jobs[whole:]]
        jobs = [partial(with_config, get_config(), job) for job in jobs]
        if rows and is_shared:
            rows.is_shared = True
        for first in range(0, len(jobs), _MOST_TOGETHER):
            some = jobs[first : first + _MOST_TOGETHER]
            if self._is_local:
                yield from lockstep.together(some, read_together, self._width)
            else:
                yield from self._whole.data.X.store.together(some)

    def _may_share(self, task: Task, has_paths: bool) -> bool:
        """Whether the folds can be row weights on the design of ``task``, and gain by it."""
        model, n = self.model, self._whole.data.X.shape[0]
        if not self._is_local or self.processes > 1 or task.sums[0].design().couples_rows:
            return False
        if model.standardize or reads_rows(as_structure(model.structure)):
            return False
        is_large = all(len(train) >= _LEAST_SHARE * n for train, _ in self._splits)
        return isinstance(task.rows, DiskRows) or (has_paths and is_large)

    def _read_moments(self, task: Task) -> None:
        """If the held-out rows form a partition, and each fold trains on all the others."""
        f, weights = task.sums[0], task.data.weights
        if (
            len(self) * f.n_features > f.n_samples
            or (parts := _partition(self._splits, f.n_samples)) is None
        ):
            return
        self._shares = (masses := np.bincount(parts, weights)) / masses.sum()
        for target, own in zip(task.targets, task.sums, strict=True):
            assert target.paths is not None
            self._parts.append(own.at_points(moments_by_part, parts))
            target.paths.method.moments = GramMoments(*(m.sum(axis=0) for m in self._parts[-1]))


def _partition(splits: list[Split], n: int) -> Indices | None:
    """The fold that holds out each row."""
    parts = np.full(n, -1)
    for k, (train, test) in enumerate(splits):
        if not len(test) or (np.bincount(np.append(train, test), minlength=n) != 1).any():
            return None
        parts[test] = k
    is_partition = parts.min() >= 0 and sum(len(test) for _, test in splits) == n
    return parts if is_partition else None


def _alone(job: Callable[[], T]) -> T:
    """Run a job on one thread, since other jobs are running beside it."""
    with threads(1):
        return job()
