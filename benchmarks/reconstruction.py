"""CT: passes and seconds beside a stochastic primal-dual method that is tuned to each scan."""

import time
from functools import partial
from itertools import islice, product

import numpy as np
from common import peak_bytes, seconds, unless_unavailable
from results import record
from scans import SIDE, phantom, spdhg, tooth

import sadmm
from sadmm.structures import Grid

BALANCES, SUBSETS, MOST_PASSES = (0.1, 0.3, 0.03), (30, 20, 10), 80


def solve(scan, **settings):
    f, grid = sadmm.OperatorLoss(scan.views, scan.sinogram), Grid((SIDE,) * 2, isotropic=True)
    return sadmm.solve(sadmm.Problem(f, scan.weight, grid, bounds=(0, None)), n_jobs=1, **settings)


def first(trace, goal):
    """The passes and the seconds at which a run came within the goal."""
    return next(((p, s) for p, s, objective in trace if objective <= goal), (np.inf, np.inf))


def traced(scan, images, most):
    next(images)
    spent, started = 0.0, time.perf_counter()
    for passes, x in enumerate(islice(images, most), 1):
        spent += time.perf_counter() - started
        yield passes, spent, scan.objective(x)
        started = time.perf_counter()


def row(scan):
    best, trace = solve(scan, tol=1e-5).objective, []
    result = solve(
        scan, tol=1e-4, callback=lambda s: trace.append((s.passes, s.time, scan.objective(s.x)))
    )
    goal = best * (1 + 1e-3)
    ours = first(trace, goal)
    theirs = MOST_PASSES, np.inf
    for each in product(BALANCES, [count for count in SUBSETS if count <= len(scan.views)]):
        theirs = min(theirs, first(traced(scan, spdhg(scan, *each), theirs[0]), goal))
    assert result.converged
    return [
        *(f"{passes:.0f} ({time:.1f} s)" for passes, time in (ours, theirs)),
        f"{result.passes:.0f} ({seconds(partial(solve, scan, tol=1e-4)):.1f} s)",
        f"{result.objective / best - 1:.0e}",
        f"{peak_bytes(partial(solve, scan, max_passes=4)) / (8 * SIDE**2):.0f}",
    ]


def warm_starts(scan):
    first = solve(scan, tol=1e-4)
    for factor in 1.05, 2:
        other = scan._replace(weight=factor * scan.weight)
        warm, cold = (solve(other, tol=1e-4, start=start).passes for start in (first, None))
        yield [factor, f"{warm:.0f}", f"{cold:.0f}"]


def main():
    cases = {
        "phantom, 60 views": phantom,
        "ten times the weight": partial(phantom, weight=1.0),
        "20 views": partial(phantom, count=20),
        "a real tooth, 91 views": tooth,
    }
    header = (
        "scan",
        "sadmm to 1e-3",
        "SPDHG to 1e-3",
        "converged at 1e-4",
        "true error",
        "images held",
    )
    rows, notes = [], []
    for name, make in cases.items():
        with unless_unavailable(name, notes):
            rows.append([name, *row(make())])
    record("scans", header, rows, notes)
    rows, notes = [], []
    with unless_unavailable("this table", notes):
        rows += warm_starts(phantom())
    record("restarts", ["weight, times the last", "with `start=`", "without"], rows, notes)


if __name__ == "__main__":
    main()
