"""Two imaging problems that have no working set, each beside a specialist, on one thread.

Both sides minimise the same objective. A peer is stopped as soon as it reaches the objective that
it is compared at, so it pays for no stopping test.
"""

import time
from functools import partial

import numpy as np
import scipy.sparse as sp
from common import peer, seconds, unless_unavailable
from results import record
from scipy.ndimage import gaussian_filter
from threadpoolctl import threadpool_limits
from wide import volume

import sadmm
from sadmm.penalties import GroupL2
from sadmm.structures import Grid

PATIENCE = 90  # The seconds that nilearn may take.
TOLS = 10.0 ** -np.arange(1, 7)


def tv_l1(side=40, alpha=1e-2, l1=2e-3):
    """nilearn takes the voxels outside the mask to be zero, so the rows at its edge are kept."""
    solvers = peer("nilearn.decoding.space_net_solvers")
    example, X, y = volume(side)
    X, y, mask = X - X.mean(axis=0), y - y.mean(), example.structure.mask
    box = Grid(mask.shape, isotropic=True)
    D = sp.csr_array(box.matrix(mask.size)[:, mask.ravel()])
    is_used = np.diff(D.indptr) > 0
    D, groups = D[is_used], box.groups(mask.size)[is_used]

    def objective(w):
        variation = np.sqrt(np.bincount(groups, (D @ w) ** 2)).sum()
        return np.mean((X @ w - y) ** 2) / 2 + alpha * variation + l1 * np.abs(w).sum()

    def ours(tol):
        settings = {"alpha": alpha, "l1": l1, "tol": tol, "fit_intercept": False, "n_jobs": 1}
        model = sadmm.GeneralizedLasso(D, penalty=GroupL2(groups=groups), **settings)
        return seconds(partial(model.fit, X, y)), objective(model.coef_)

    trace, started = [], time.perf_counter()

    def watch(state):
        trace.append((state["old_energy"] / len(y), time.perf_counter() - started))
        return trace[-1][1] > PATIENCE

    strength, share = len(y) * (alpha + l1), l1 / (alpha + l1)
    solvers.tvl1_solver(X, y, strength, share, mask, "mse", 10**6, tol=0, callback=watch)
    ours(TOLS[0])  # This compiles the kernels.
    runs = [ours(tol) for tol in TOLS]
    name, best, rows = f"isotropic TV-L1, {X.shape[1]:,} voxels", runs[-1][1], []
    for excess, own in (1e-4, runs), (1e-6, runs[-1:]):
        reached = (took for value, took in trace if value <= best * (1 + excess))
        equal = next(took for took, value in own if value <= best * (1 + excess))
        rows.append(row(name, "nilearn", excess, equal, next(reached, None)))
    return rows


def deblurring(side=1024, weight=5e-3, tol=1e-4):
    pylops, pyproximal = peer("pylops"), peer("pyproximal")
    peer("pywt")
    rng, shape = np.random.default_rng(0), (side, side)
    fields = (gaussian_filter(rng.standard_normal(shape), width) for width in (60, 20, 6))
    sharp = sum((field > field.std()) / 3 for field in fields).ravel()

    def blurred(x):
        return gaussian_filter(x.reshape(shape), 1.5, mode="wrap").ravel()

    blur = pylops.FunctionOperator(blurred, blurred, side**2, side**2)
    wavelets = pylops.signalprocessing.DWT2D(shape, wavelet="db4", level=4)
    seen = blurred(sharp) + 0.02 * rng.standard_normal(side**2)
    problem = sadmm.Problem(sadmm.OperatorLoss([blur], [seen]), weight, wavelets)

    def fista(count, callback=None):
        terms = pyproximal.L2(blur, seen), pyproximal.Orthogonal(pyproximal.L1(weight), wavelets)
        method = pyproximal.optimization.primal.ProximalGradient
        method(
            *terms, np.zeros(side**2), tau=1, niter=count, acceleration="fista", callback=callback
        )

    solve, trace = partial(sadmm.solve, problem, tol=tol, n_jobs=1), []
    solve(max_iter=2)  # This compiles the kernels.
    result = solve()
    assert result.converged
    fista(3 * result.iterations, lambda x: trace.append(problem.objective(x)))
    name, rows, best = f"wavelet deblurring, {side**2:,} pixels", [], min(*trace, result.objective)
    for excess in result.objective / best - 1, tol:
        count = 1 + int(np.argmax(np.array(trace) <= best * (1 + excess)))
        rows.append(row(name, "PyProximal", excess, result.time, seconds(partial(fista, count))))
    return rows


def row(name, rival, excess, ours, theirs):
    """``theirs`` is None if the peer did not get there in time."""
    over, theirs = ("over ", PATIENCE) if theirs is None else ("", theirs)
    cells = f"{ours:.1f}", f"{over}{theirs:.1f}", f"{over}{theirs / ours:.2g}"
    return [name, rival, f"{excess:.0e}", *cells]


if __name__ == "__main__":
    rows, notes = [], []
    for what, compare in ("TV-L1", tv_l1), ("deblurring", deblurring):
        with unless_unavailable(what, notes), threadpool_limits(1):
            rows += compare()
    header = ["problem", "beside", "relative excess", "seconds", "its seconds", "lead"]
    record("first-order", header, rows, notes)
