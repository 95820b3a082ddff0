"""CT: seconds to come within 1e-3 of the optimum, beside PyProximal's tuned primal-dual solver."""

import sys
import time
from contextlib import suppress

import numpy as np
import pylops
import pyproximal
from common import ROOT, table

import sadmm

sys.path.insert(0, str(ROOT / "examples"))
from tomography import ANGLES, projector, reconstruction_problem, scan

SIZE = 256


def primal_dual(problem, sinogram, goal, ratio, balance, cap):
    """``ratio`` trades the primal step for the dual one; ``balance`` weighs the gradient."""
    P = pylops.aslinearoperator(projector(SIZE, ANGLES))
    x = np.ones(SIZE * SIZE)
    for _ in range(8):
        x = P.rmatvec(P.matvec(x / np.linalg.norm(x)))
    norm = np.sqrt(np.linalg.norm(x))
    scale = balance * norm / np.sqrt(8)
    K = pylops.VStack([P, scale * pylops.Gradient((SIZE, SIZE), kind="forward")], dtype=float)
    terms = [
        pyproximal.L2(b=sinogram.ravel(), sigma=1 / len(ANGLES)),
        pyproximal.L21(2, SIZE / 2560 / scale),
    ]
    g = pyproximal.VStack(terms, nn=[sinogram.size, 2 * SIZE * SIZE])
    step, spent, count = 0.99 / (norm * np.hypot(1, balance)), 0.0, 0

    def watch(x):
        nonlocal spent, count, started
        spent, count = spent + time.perf_counter() - started, count + 1
        if spent > cap or (count % 5 == 0 and problem.objective(x) <= goal):
            raise StopIteration
        started = time.perf_counter()

    started = time.perf_counter()
    with suppress(StopIteration):
        pyproximal.optimization.primaldual.PrimalDual(
            pyproximal.Box(0, np.inf),
            g,
            K,
            0 * x,
            step * ratio,
            step / ratio,
            niter=10**5,
            callback=watch,
        )
    return spent


def main():
    sinogram = scan(SIZE)[1]
    problem, trace = reconstruction_problem(SIZE, sinogram), []
    result = sadmm.solve(
        problem,
        tol=1e-3,
        max_time=120,
        callback=lambda s: trace.append((s.time, problem.objective(s.x))),
    )
    goal, theirs = result.objective * (1 + 1e-3), 40.0
    ours = next(seconds for seconds, value in trace if value <= goal)
    for ratio, balance in ((5, 0.5), (5, 1), (10, 0.5), (2.5, 0.5), (10, 0.25)):
        theirs = min(theirs, primal_dual(problem, sinogram, goal, ratio, balance, theirs))
    header = (
        "sadmm",
        "PyProximal, best of 5 settings",
        "lead",
        f"sadmm, until it ends ({result.status})",
    )
    table(header, [[f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.2f}", f"{result.time:.1f}"]])


if __name__ == "__main__":
    main()
