"""What the benchmarks share: the reference problems, and ways to measure."""

import os
import statistics
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

import sadmm

ROOT = Path(__file__).resolve().parents[1]


def reference():
    """The module of reference problems, from $SADMM_REFERENCE or ../shared/reference."""
    folder = Path(os.environ.get("SADMM_REFERENCE", ROOT.parent / "shared" / "reference"))
    if not (folder / "problems.py").exists():
        sys.exit(f"No problems.py in {folder}. Set SADMM_REFERENCE to the folder that holds it.")
    sys.path.insert(0, str(folder))
    writes, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    import problems

    sys.dont_write_bytecode = writes
    return problems


def estimator(case, **settings):
    classify = case.loss in ("logistic", "sigmoid")
    kind = sadmm.GeneralizedLassoClassifier if classify else sadmm.GeneralizedLasso
    strengths = {"alpha": case.alpha, "l1": case.l1, "l2": case.l2}
    return kind(case.D, loss=case.loss, fit_intercept=case.intercept, **strengths, **settings)


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def median_seconds(work, repeats=5):
    """The median of several runs, after one to warm up."""
    work()
    return statistics.median(seconds(work) for _ in range(repeats))


def peak_bytes(work):
    """The most memory that NumPy and Python held at once for ``work``."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def numpy_gradient(X, y, w, logistic=True):
    """One gradient as anyone would write it: the unit of time."""
    z = X @ w
    return X.T @ (-y / (1 + np.exp(y * z)) if logistic else z - y) / len(y)


def table(header, rows):
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
