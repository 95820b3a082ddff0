"""Factors on insurance tables: time and memory beside glum, and accuracy beside boosting."""

import resource
import subprocess
import sys
import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import peer, seconds, unless_unavailable
from data import local
from results import record
from sklearn.metrics import mean_poisson_deviance

import sadmm
from sadmm._rows.frames import as_frame
from sadmm.structures import Factors, Surface

FRENCH = "VehPower VehAge DrivAge BonusMalus VehBrand VehGas Area Density Region"
BELGIAN = "coverage ageph sex bm power agec fuel use fleet long lat"


def claims(name, columns, count, years):
    frame = pd.read_parquet(local(f"{name}.parquet"), columns=[*columns.split(), count, years])
    return frame[columns.split()], frame[count].to_numpy(float), frame[years].to_numpy()


def generated(n=100_000):
    """Claims that depend on the age in steps and on groups of brands and regions, not on power."""
    rng = np.random.default_rng(0)
    age, power, brand, region = rng.integers([18, 4, 0, 0], [90, 16, 12, 22], (n, 4)).T
    X = pd.DataFrame({"age": age, "power": power, "brand": brand, "region": region})
    years = rng.uniform(0.1, 1, n)
    rates = np.exp(0.6 * (age < 26) + 0.3 * (brand % 3 == 0) + 0.2 * (region % 4) - 2.5)
    return X.astype({"brand": "category", "region": "category"}), rng.poisson(rates * years), years


TABLES = {
    "generated": generated,
    "freMTPL2freq": partial(claims, "freMTPL2freq", FRENCH, "ClaimNb", "Exposure"),
}


def ours(X, y, years):
    sadmm.GeneralizedLassoCV(Factors(), loss="poisson").fit(X, y, offset=np.log(years))


def glum(X, y, years):
    """A plain lasso on a dummy for each of the same levels."""
    from glum import GeneralizedLinearRegressorCV

    coding = Factors().learn(X)
    codes = coding.design(as_frame(X)).known.indices.reshape(X.shape)
    levels = pd.DataFrame(codes, columns=X.columns).astype("category")
    settings = {"family": "poisson", "l1_ratio": 1, "n_alphas": 30, "min_alpha_ratio": 1e-3}
    with warnings.catch_warnings(action="ignore"):
        GeneralizedLinearRegressorCV(cv=5, **settings).fit(levels, y, offset=np.log(years))


def alone(name, source):
    """In a process of its own, after a small fit that loads the code."""
    fit, data = globals()[name], TABLES[source]()
    fit(*(part[::200] for part in data))
    print(seconds(lambda: fit(*data)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


def speed():
    def measured(name, source):
        printed = subprocess.check_output([sys.executable, __file__, name, source])
        time, memory = map(float, printed.split())
        return f"{time:.1f} s, {memory:.0f} MB"

    rows, notes = [], []
    for source, make in TABLES.items():
        with unless_unavailable(source, notes):
            rows.append([source, f"{len(make()[1]):,}", measured("ours", source), ""])
            with unless_unavailable(f"glum on {source}", notes):
                peer("glum")
                rows[-1][-1] = measured("glum", source)
    record("tariffs", ["table", "rows", "sadmm", "glum"], rows, notes)


def accuracy():
    from sklearn.ensemble import HistGradientBoostingRegressor

    X, y, years = claims("beMTPL97", BELGIAN, "nclaims", "expo")
    known = np.arange(len(y)) % 4 > 0

    def deviance(rates):
        return mean_poisson_deviance(y[~known], rates * years[~known])

    settings = {"learning_rate": 0.05, "max_depth": 3, "max_iter": 300, "early_stopping": False}
    trees = HistGradientBoostingRegressor(loss="poisson", **settings)
    trees.fit(X[known], y[known] / years[known], years[known])
    flat = deviance(y[known].sum() / years[known].sum())
    for choice in {}, {"criterion": "aic"}, {"criterion": "bic", "adaptive": True, "relax": True}:
        model = sadmm.GeneralizedLassoCV(Factors({("long", "lat"): Surface()}), loss="poisson")
        model.set_params(**choice).fit(X[known], y[known], offset=np.log(years[known]))
        gains = [flat - deviance(m.predict(X[~known])) for m in (model, trees)]
        settings = ", ".join(f"`{key}={value!r}`" for key, value in choice.items())
        yield [settings or "default", model.df_, f"{gains[0] / gains[1]:.2f}"]


def many_levels(levels=1000, n=100_000):
    """The pairs that ``Nominal`` samples, beside all of them. Levels have one of five effects."""
    rng = np.random.default_rng(0)
    effects, codes = rng.integers(5, size=levels) / 2, rng.integers(levels, size=n)
    X, y = pd.DataFrame({"level": pd.Categorical(codes)}), rng.normal(effects[codes])
    model = sadmm.GeneralizedLassoCV(Factors(), criterion="bic", adaptive=True, alphas=10)
    model.fit(X[codes < 50], y[codes < 50])  # Loads the code.
    for name, most in ("sampled", levels - 1), ("all", levels):
        with patch("sadmm.structures._factors.terms._ALL_PAIRS", most):
            time = seconds(partial(model.fit, X, y))
        yield [name, f"{time:.1f}", f"{np.std(model.predict(X) - effects[codes]):.3f}"]


if __name__ == "__main__":
    if sys.argv[1:]:
        alone(*sys.argv[1:])
    else:
        speed()
        record("pairs", ["pairs", "seconds", "error of the effects"], many_levels())
        rows, notes = [], []
        with unless_unavailable("this table", notes):
            rows += accuracy()
        record("boosting", ["beMTPL97", "df", "share of boosting's gain"], rows, notes)
