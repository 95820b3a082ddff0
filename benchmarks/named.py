"""Iterations a second of the named methods, beside a plain SciPy transcription: a9a, b = 100."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from common import in_turns, unless_unavailable
from problems import CASES
from results import record
from scipy.special import expit

import sadmm
from sadmm import losses, methods, penalties

BETA, ETA, BATCH, EPOCH, ITERATIONS = 10, 0.1, 100, 160, 3200


def plain(case, family):
    X, y, A, rng = case.X, case.y, case.D, np.random.default_rng(0)
    At, r = sp.csr_matrix(A.T), BETA * ETA * 4 + 1

    def gradient(rows, labels, x):
        return rows.T @ (-labels * expit(-labels * (rows @ x))) / len(labels)

    x, multiplier = np.zeros((2, X.shape[1]))
    for k in range(ITERATIONS):
        if family != "SADMM" and k % EPOCH == 0:
            anchor, v = x, (base := gradient(X, y, x))
        else:
            batch = rng.integers(len(y), size=BATCH)
            rows, labels = X[batch], y[batch]
            v = gradient(rows, labels, x)
            if family != "SADMM":
                v += base - gradient(rows, labels, anchor)
            if family == "SPIDER":
                anchor, base = x, v
        target = (Ax := A @ x) - multiplier / BETA
        z = np.sign(target) * np.maximum(np.abs(target) - case.alpha / BETA, 0)
        x = x - ETA / r * (v - At @ (multiplier - BETA * (Ax - z)))
        multiplier = multiplier - BETA * (A @ x - z)
    return x


def compare(case):
    """An offset of zeros changes nothing, but that the iterations are not compiled."""
    f = partial(sadmm.LinearLoss, case.X, case.y, losses.Logistic())
    problems = [
        sadmm.Problem(f(offset=offset), penalties.L1(case.alpha), case.D)
        for offset in (None, np.zeros(len(case.y)))
    ]
    shared = {"beta": BETA, "eta": ETA, "batch_size": BATCH}
    for family, method in (
        ("SADMM", methods.SADMM(**shared)),
        ("SVRG", methods.SVRGADMM(**shared, epoch_length=EPOCH)),
        ("SPIDER", methods.SPIDERADMM(**shared, epoch_length=EPOCH)),
    ):
        runs = [partial(sadmm.solve, each, method, tol=0, max_iter=ITERATIONS) for each in problems]
        assert abs(runs[0]().objective / case.objective(plain(case, family)) - 1) < 0.01
        ours, uncompiled, theirs = in_turns(*runs, partial(plain, case, family))
        rates = (f"{ITERATIONS / time:,.0f}" for time in (ours, uncompiled, theirs))
        yield [family, *rates, f"{theirs / ours:.1f}"]


if __name__ == "__main__":
    rows, notes = [], []
    with unless_unavailable("this table", notes):
        rows += compare(CASES["fused-a9a"]())
    record("named", ["method", "sadmm", "uncompiled", "SciPy", "lead"], rows, notes)
