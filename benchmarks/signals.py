"""``denoise`` beside the specialists, on one thread; and the weights that it chooses."""

from functools import partial

import numpy as np
from common import median_seconds, peak_bytes, peer, seconds, unless_unavailable
from results import record
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import sadmm
from sadmm.structures import Grid, Trend

denoise = partial(sadmm.denoise, n_jobs=1)


def steps(rng, size, rate=1e-3):
    return np.cumsum(rng.standard_normal(size) * (rng.random(size) < rate))


def chains(rng):
    """copt has Condat's algorithm, compiled by Numba."""
    rows, notes, prox_tv1d = [], [], None
    with unless_unavailable("Condat's algorithm", notes):
        prox_tv1d = peer("copt.tv_prox").prox_tv1d
    for size in (10**6, 10**7):
        noisy, smooth = steps(rng, size) + rng.standard_normal(size), np.linspace(0, 1, size) ** 2
        for name, y, penalty in (
            ("steps", noisy, "l1"),
            ("smooth", smooth, "l1"),
            ("steps", noisy, "l0"),
        ):
            ours = partial(denoise, y, 20, penalty=penalty)
            time, memory, beside = median_seconds(ours, 3), peak_bytes(ours) / y.nbytes, ["", ""]
            if prox_tv1d and penalty == "l1" and (y is noisy or size == 10**6):
                theirs = median_seconds(partial(prox_tv1d, y, 20.0), 1)
                beside = [f"{theirs:.3f}", f"{theirs / time:.1f}"]
            rows.append([name, f"{size:,}", penalty, f"{time:.3f}", *beside, f"{memory:.0f}"])
    header = "signal", "points", "penalty", "seconds", "Condat", "lead", "memory, in signals"
    record("chains", header, rows, notes)


def photographs(rng):
    grey, colour = (
        a / 255 + 0.1 * rng.standard_normal(a.shape) for a in (data.camera(), data.astronaut())
    )
    isotropic = {"structure": Grid(grey.shape, isotropic=True)}
    cases = {
        "weight 0.08": partial(denoise, grey, 0.08),
        "weight 0.5": partial(denoise, grey, 0.5),
        "weight chosen": partial(denoise, grey),
        "a fifth missing": partial(
            denoise, np.where(rng.random(grey.shape) < 0.2, np.nan, grey), 0.08
        ),
        "isotropic, weight 0.08": partial(denoise, grey, 0.08, **isotropic),
        "isotropic, weight 0.5": partial(denoise, grey, 0.5, **isotropic),
        "in colour": partial(denoise, colour, 0.1, channel_axis=-1),
    }
    rows = []
    for name, run in cases.items():
        memory = peak_bytes(run) / run.args[0].nbytes
        rows.append(
            [name, *(f"{seconds(partial(run, n_jobs=k)):.2f}" for k in (1, 2)), f"{memory:.0f}"]
        )
    record(
        "photographs", ["512 x 512 image", "seconds", "on two threads", "memory, in images"], rows
    )
    return grey


def slower_cases(rng, grey, size=10**6):
    """Each beside a plain fit of that size."""
    noisy, small = steps(rng, size) + rng.standard_normal(size), grey[::2, ::2]
    waves = np.sin(np.linspace(0, 60, size)) + rng.standard_normal(size)
    holed, isotropic = small.copy(), {"structure": Grid(small.shape, isotropic=True)}
    holed[96:160, 96:160] = np.nan
    cases = {
        "a million points, Huber's loss": (noisy, 20, {"loss": "huber"}),
        "a million points, Tukey's loss": (noisy, 20, {"loss": "tukey"}),
        "a million points, MCP": (noisy, 20, {"penalty": "mcp"}),
        "a million points, `Trend(2)`": (waves, 1e6, {"structure": Trend(2)}),
        "256 x 256, isotropic, weight 0.5": (small, 0.5, isotropic),
        "256 x 256, isotropic, a hole of 64 x 64": (holed, 0.08, isotropic),
    }
    rows = []
    for name, (y, weight, settings) in cases.items():
        run = partial(denoise, y, weight, **settings)
        plain = partial(denoise, noisy, 20) if y.ndim == 1 else partial(denoise, small, 0.08)
        memory, time = peak_bytes(run) / y.nbytes, seconds(run)
        rows.append([name, f"{time:.1f}", f"{time / median_seconds(plain):.0f}", f"{memory:.0f}"])
    record("slower", ["case", "seconds", "in plain fits", "memory, in arrays"], rows)


def beside_scikit_image(y, weight=0.08):
    """Ours is given the loosest tol of a ladder that leaves it no higher than theirs."""

    def objective(u):
        down, along = np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])
        return ((u - y) ** 2).sum() / 2 + weight * np.hypot(down, along).sum()

    ours = partial(denoise, y, weight, structure=Grid(y.shape, isotropic=True))
    ladder = {tol: objective(ours(tol=tol)) for tol in np.geomspace(1e-1, 1e-8, 15)}
    rows = []
    for count in (30, 300, 3000):
        theirs = partial(denoise_tv_chambolle, y, weight, eps=0, max_num_iter=count)
        reached = objective(theirs())
        tol = next(tol for tol, value in ladder.items() if value <= reached)
        times = seconds(theirs), median_seconds(partial(ours, tol=tol), 3)
        excess = f"{reached / min(ladder.values()) - 1:.0e}"
        rows.append([count, excess, *(f"{t:.2f}" for t in times), f"{times[0] / times[1]:.1f}"])
    record(
        "isotropic", ["its iterations", "above the optimum", "scikit-image", "sadmm", "lead"], rows
    )


def choices(seeds=20):
    """The error with the chosen weight, over the least with 13 weights around it."""
    t, rows = np.linspace(0, 1, 3000), []
    waves, photograph = 4 * np.sqrt(t * (1 - t)) * np.sin(6.6 / (t + 0.05)), data.camera()[::4, ::4]
    cases = {
        "five steps": (np.repeat([0, 2, -1, 0.5, 1.5], 600), {}),
        "sixty steps": (many := steps(np.random.default_rng(1), t.size, 0.02), {}),
        "sixty steps, L0": (many, {"penalty": "l0"}),
        "waves, Trend(3)": (waves, {"structure": Trend(3)}),
        "one bend, Trend(2)": (3 * np.abs(t - 0.4), {"structure": Trend(2)}),
        "photograph": (photograph / 50, {}),
    }
    for name, (truth, settings) in cases.items():
        ratios, step = [], 2 ** (getattr(settings.get("structure"), "order", 1) / 2)
        for seed in range(seeds):
            y = truth + 0.3 * np.random.default_rng(seed).standard_normal(truth.shape)
            weight = denoise(y, return_weight=True, **settings)[1]
            fits = (denoise(y, weight * step**k, tol=1e-4, **settings) for k in range(-6, 7))
            errors = [np.mean((fit - truth) ** 2) for fit in fits]
            ratios.append(errors[6] / min(errors))
        rows.append([name, f"{np.median(ratios):.2f}", f"{max(ratios):.2f}"])
    record("choices", ["signal", "median", f"worst of {seeds}"], rows)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    chains(rng)
    beside_scikit_image(grey := photographs(rng))
    slower_cases(rng, grey)
    choices()
