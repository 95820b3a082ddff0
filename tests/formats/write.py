"""The runs behind the files in this folder: ``python tests/formats/write.py VERSION``.

Run it with the release that is to write them on the path. A file is never written again.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from sklearn.model_selection import KFold

import sadmm
from sadmm import losses, methods, parts, penalties, structures

HERE = Path(__file__).parent
X = np.arange(2400).reshape(600, 4) ** 2 % 17 / 8 - 1
Y = np.where(X[:, 0] + np.arange(600) % 3 > 1, 1, -1)


class Averaged(parts.GradientEstimate):
    """A user's estimate with a memory of its own, and a built-in one inside."""

    def __init__(self):
        self.inner, self.last = parts.SVRG(5, 40), None

    def __call__(self, oracle, x, size):
        fresh = self.inner(oracle, x, size).gradient
        self.last = fresh if self.last is None else (fresh + self.last) / 2
        return parts.Estimate(self.last)


#: Each method, and the iterations after which it is saved.
RUNS = {
    "auto": ("auto", 3),
    "AbsSADMM": ("AbsSADMM", 23),
    "AbsSVRGADMM": ("AbsSVRGADMM", 23),
    "AbsSPIDERADMM": ("AbsSPIDERADMM", 23),
    "curvature": (methods.ADMM(metric="curvature"), 7),
    "custom": (methods.Custom(estimate=Averaged()), 23),
}


def problem():
    f = sadmm.LinearLoss(X, Y, losses.Logistic())
    return sadmm.Problem(f, penalties.L1(0.01), np.diff(np.eye(4), axis=0))


def estimator(**settings):
    return sadmm.GeneralizedLassoClassifier(alpha=0.01, **settings)


def robust(**settings):
    """It starts from another fit, which differs between releases."""
    return sadmm.GeneralizedLasso(alpha=0.01, loss="tukey", penalty="mcp", **settings)


def search(**settings):
    return sadmm.GeneralizedLassoCV(alphas=[0.1, 0.001], cv=KFold(3), **settings)


def doubling(progress):
    return 50 * 2**progress.iteration


def on_dask(checkpoint, searching):
    """Version 1 knew blocks by other checksums, and a function by its name."""
    import dask.array as da

    settings = {"checkpoint": checkpoint, "method": methods.Auto(doubling)}
    if searching:
        model = sadmm.GeneralizedLassoCV(alphas=[0.1, 0.001], cv=3, **settings)
    else:
        model = estimator(max_iter=2, **settings)
    return model, (da.from_array(X, ((250, 0, 350), 4)), Y, 1 + np.arange(600) % 4)


def trend():
    days = np.datetime64("2024-01-01") + np.array([0, 1, 3, 4, 8, 9])
    return sadmm.TrendFilter(weight=0.01).fit(days, [3, 2, 0, 1, 5, 6])


TABLE = {
    "age": X[:, 0],
    "kind": np.array(list("abc"))[np.arange(600) % 3],
    "u": X[:, 1],
    "v": X[:, 2],
}


def factors():
    terms = {"age": structures.Ordinal(4, "increasing"), ("u", "v"): structures.Surface(2)}
    settings = {"loss": losses.Tweedie(1.5), "criterion": "bic", "adaptive": True, "relax": True}
    return sadmm.GeneralizedLassoCV(structures.Factors(terms), **settings).fit(TABLE, Y + 2.0)


def network():
    """Its chunks, dropout and batch norm all entered the fingerprint of version 1."""
    import torch
    from torch import nn

    from sadmm.torch import ModuleLoss, ModuleProblem

    layers = nn.Linear(4, 3, bias=False), nn.BatchNorm1d(3), nn.Dropout(0.2), nn.Linear(3, 1)
    module = nn.Sequential(*layers)
    nn.utils.vector_to_parameters(torch.arange(22) % 7 / 4 - 0.625, module.parameters())
    f = ModuleLoss(module, nn.MSELoss(), (X, Y[:, None] * 1.0), chunk_size=256)
    return ModuleProblem(f, {"0.weight": penalties.AtMost(6)})


NETWORK_METHOD = methods.SADMM(beta=0.1, eta=0.1, batch_size=32)


def write(version):
    def path(name):
        return HERE / f"checkpoint-{version}-{name}.sadmm"

    warnings.simplefilter("ignore")
    for name, (method, iterations) in RUNS.items():
        if not path(name).exists():
            sadmm.solve(problem(), method, max_iter=iterations, checkpoint=path(name))
    if not path("estimator").exists():
        estimator(max_iter=2, checkpoint=path("estimator")).fit(X, Y)
    if not path("robust").exists():
        robust(max_iter=1, checkpoint=path("robust")).fit(X, Y)
    if not path("network").exists():
        sadmm.solve(network(), NETWORK_METHOD, tol=0, max_iter=23, checkpoint=path("network"))
    for name in "dask", "dask-search":
        if not path(name).exists():
            model, data = on_dask(path(name), searching=name != "dask")
            model.fit(*data)
    if not path("search").exists():
        search(checkpoint=path("search")).fit(X, Y)


def typed_table():
    """Columns of Parquet that versions 1 and 2 read as text or as float64."""
    import pandas as pd

    k = np.arange(60)
    frame = pd.DataFrame({"flag": k % 3 > 0, "dose": np.float32([0.1, 0.3, 0.7, 0.9])[k % 4]})
    frame["wait"] = pd.to_timedelta(k % 5 * 12, "h")
    frame["day"] = pd.Timestamp("2024-01-01", tz="Asia/Tokyo") + pd.to_timedelta(k % 7, "D")
    return frame.assign(y=2.0 * frame.flag + 3 * frame.dose + k % 5 + np.sqrt(k % 7))


def write_models_of_parquet():
    """With ``sadmm fit``, and beside each what ``sadmm predict`` then printed."""
    command = [sys.executable, "-m", "sadmm"]
    with tempfile.TemporaryDirectory() as folder:
        typed_table().to_parquet(table := Path(folder, "table.parquet"))
        for structure in "factors", "learn":
            if not (path := HERE / f"model-2-parquet-{structure}.sadmm").exists():
                settings = "--structure", structure, "--alpha", "0.001", "--out", path
                subprocess.run([*command, "fit", table, *settings], check=True)
                out = path.with_suffix(".csv")
                subprocess.run([*command, "predict", path, table, "--out", out], check=True)


def write_models(version):
    if version == 2:
        write_models_of_parquet()
    first = {"estimator": lambda: estimator().fit(X, Y), "trend": trend}
    second = {"factors": factors}
    for name, fitted in {1: first, 2: second, 3: first | second}[version].items():
        if not (path := HERE / f"model-{version}-{name}.sadmm").exists():
            sadmm.save(fitted(), path)


if __name__ == "__main__":
    version = int(sys.argv[1])
    if version <= 2:  # Only models have a version 3.
        write(version)
    write_models(version)
