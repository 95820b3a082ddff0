"""Wide problems: a brain-sized volume, a long signal, and an image beside scikit-image."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from common import peak_bytes, seconds, table
from skimage import data
from skimage.restoration import denoise_tv_bregman

import sadmm
from sadmm.structures import Grid


def volume(rng):
    w = np.zeros((40, 40, 40))
    w[8:16, 8:16, 8:16], w[24:32, 16:24, 24:32] = 1, -1
    X = rng.standard_normal((500, w.size))
    y = X @ w.ravel() / np.linalg.norm(w) + 0.3 * rng.standard_normal(500)
    return sadmm.GeneralizedLasso(Grid(w.shape), alpha=3e-3, tol=1e-4), X, y


def signal(rng, n=10**6):
    y = np.repeat(rng.standard_normal(1000), n // 1000) + 0.5 * rng.standard_normal(n)
    return (
        sadmm.GeneralizedLasso(alpha=5 / n, fit_intercept=False),
        sp.eye_array(n, format="csr"),
        y,
    )


def large_fits(rng):
    rows = []
    for name, make in (("40 x 40 x 40 grid, 500 rows", volume), ("chain of 1,000,000", signal)):
        model, X, y = make(rng)
        memory, result = peak_bytes(partial(model.fit, X, y)), model.result_
        assert result.converged
        size = y.nbytes + (X.data.nbytes + 2 * X.indices.nbytes if sp.issparse(X) else X.nbytes)
        rows.append(
            [
                name,
                f"{model.tol:g}",
                f"{result.time:.1f}",
                f"{size / 1e6:.0f}",
                f"{memory / 1e6:.0f}",
            ]
        )
    table(["problem", "tol", "seconds", "input MB", "extra MB"], rows)


def image(rng, weight=0.08):
    noisy = data.camera() / 255 + 0.1 * rng.standard_normal((512, 512))
    n, identity = noisy.size, sp.eye_array(noisy.size, format="csr")

    def objective(u):
        return ((u - noisy) ** 2).sum() / 2 + weight * sum(
            abs(np.diff(u, axis=k)).sum() for k in (0, 1)
        )

    def ours(tol):
        model = sadmm.GeneralizedLasso(
            Grid(noisy.shape), alpha=weight / n, fit_intercept=False, tol=tol
        )
        return model.fit(identity, noisy.ravel()).coef_.reshape(noisy.shape)

    def bregman(iterations):
        return denoise_tv_bregman(noisy, 1 / weight, iterations, eps=0, isotropic=False)

    runs = {f"sadmm, tol {tol:g}": partial(ours, tol) for tol in (1e-2, 1e-4, 1e-6)}
    runs |= {f"split Bregman, {k} iterations": partial(bregman, k) for k in (10, 100, 1000)}
    found = []
    times = [seconds(lambda run=run: found.append(objective(run()))) for run in runs.values()]
    rows = [
        [name, f"{t:.2f}", f"{value / min(found) - 1:.0e}"]
        for name, t, value in zip(runs, times, found, strict=True)
    ]
    table(["512 x 512 image", "seconds", "objective above the best"], rows)


if __name__ == "__main__":
    large_fits(np.random.default_rng(0))
    image(np.random.default_rng(0))
