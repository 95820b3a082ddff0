"""Rows read and seconds to the statistical error, and to 1e-6, on 2,000,000 rows.

The model is a ridge logistic regression, since scikit-learn's fast solvers take no other penalty.
Each solver gets the least effort on its ladder that reaches the goal, and is timed with that.
"""

import gc
import os
import statistics
import tempfile
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import seconds
from results import record
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.linear_model._linear_loss import LinearModelLoss
from tall import dense

import sadmm
from sadmm import methods, parts
from sadmm._rows import disk

ROWS, RIDGE = 2_000_000, 1e-6
ITERATIONS = 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40, 50


def ours(**settings):
    return sadmm.GeneralizedLassoClassifier(alpha=0, l2=RIDGE, **settings)


def theirs(solver, iterations):
    return LogisticRegression(C=1 / (RIDGE * ROWS), solver=solver, max_iter=iterations, tol=0)


LADDERS = {
    "adaptive batches": [ours(max_passes=k) for k in (0.25, 0.5, 0.75, 1)] + [ours()],
    "full batches": [ours(method=methods.Auto(parts.FixedBatch()), max_iter=k) for k in ITERATIONS],
    "lbfgs": [theirs("lbfgs", k) for k in ITERATIONS],
    "newton-cholesky": [theirs("newton-cholesky", k) for k in ITERATIONS],
}


def objective(model, X, y):
    w = model.coef_.ravel()
    return np.logaddexp(0, -y * (X @ w + model.intercept_)).mean() + RIDGE / 2 * w @ w


def least_efforts(ladder, X, y, goals):
    """For each goal, the first model of the ladder that reaches it."""
    found = []
    for model in ladder:
        value = objective(model.fit(X, y), X, y)
        found += [model] * sum(value <= goal for goal in goals[len(found) :])
        if len(found) == len(goals):
            return found
    raise SystemExit(f"{ladder[-1]} did not reach {goals[-1]}.")


def rows_read(model, X, y):
    """In passes, with the check of the input. An evaluation by scikit-learn counts as one."""
    if isinstance(model, LogisticRegression):
        with ExitStack() as stack:
            spies = [
                stack.enter_context(spy(LinearModelLoss, name))
                for name in ("loss_gradient", "gradient_hessian")
            ]
            model.fit(X, y)
        return 1 + sum(own.call_count for own in spies)
    with spy(disk, "_slice") as reads:
        result = model.fit(X, y).result_
    if reads.called:
        return sum(stop - start for (_, start, stop), _ in reads.call_args_list) / len(X)
    checks_as_it_goes = "incremental Newton" in [step.name for step in result.plan]
    return result.passes + result.value_passes + (not checks_as_it_goes)


def spy(owner, name):
    return patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


def from_disk(model, path, y):
    """The seconds of a fit that starts with none of the file in the system's cache."""
    gc.collect()  # Pages that are still mapped would stay.
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return seconds(partial(clone(model).fit, np.load(path, mmap_mode="r"), y))


def main():
    warnings.simplefilter("ignore", ConvergenceWarning)
    X, y = dense(ROWS)
    best = objective(ours(tol=1e-10).fit(X, y), X, y)
    goals = best + (X.shape[1] + 1) / (2 * ROWS), best * (1 + 1e-6)
    models = {name: least_efforts(ladder, X, y, goals) for name, ladder in LADDERS.items()}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "X.npy", X)
        timers = {
            "in memory": lambda model: seconds(partial(model.fit, X, y)),
            "from disk": lambda model: from_disk(model, path, y),
        }
        for place, timer in timers.items():
            cells = {}
            for name, chosen in models.items():
                data = partial(np.load, path, mmap_mode="r") if place == "from disk" else lambda: X
                reads = [rows_read(clone(model), data(), y) for model in chosen]
                repeats = 3 if name.endswith("batches") else 1
                times = [statistics.median(timer(m) for _ in range(repeats)) for m in chosen]
                cells[name] = reads[0], times[0], reads[1], times[1]
            fastest = min(("lbfgs", "newton-cholesky"), key=lambda name: cells[name][-1])
            for name in ("adaptive batches", "full batches", fastest):
                label = f"scikit-learn, {name}" if name == fastest else name
                rows.append([place, label, *(f"{value:.2f}" for value in cells[name])])
    header = "data", "solver", "reads to `p / 2n`", "seconds", "reads to 1e-6", "seconds"
    record("one-pass", header, rows)


if __name__ == "__main__":
    main()
