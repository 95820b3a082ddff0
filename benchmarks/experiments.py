"""The tables and the figures of docs/experiments.md."""

import csv
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
from common import unless_unavailable
from data import public
from results import ROOT, record
from tall import dense

import sadmm
from sadmm import losses, methods, penalties, structures
from sadmm._experiments import reproduce, variants
from sadmm._experiments.datasets import FILES
from sadmm._experiments.settings import RunChoices

SHOWN = "fused-w8a", "fused-phishing", "graph-a9a-svrg"


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def cells(row, digits, *names):
    return [f"{float(row[name]):.{digits}f}".replace("nan", "never") for name in names]


def summary(rows):
    header = "run", "family", "static objective", "adaptive objective", "optimum"
    header += "static passes", "adaptive passes"
    table = [
        [
            row["experiment"],
            row["family"],
            *cells(row, 4, "static_objective", "adaptive_objective", "optimum"),
            *cells(row, 1, "static_passes_to_match", "adaptive_passes_to_match"),
        ]
        for row in rows
    ]
    record("experiments", header, table)


def studies(rows):
    """Each variant's excess over that of the adaptive method. Of a baseline, the best counts."""
    ratios = {}
    for row in rows:
        is_baseline = row["study"] in {variants.STATIC, variants.GEOMETRIC}
        name = f"the best {row['study']}" if is_baseline else f"{row['study']}: {row['setting']}"
        runs, run = ratios.setdefault(name, {}), (row["experiment"], row["family"])
        ratio = float(row["excess"]) / float(row["adaptive_excess"])
        runs[run] = min(runs.get(run, np.inf), ratio)
    table = []
    for name, runs in ratios.items():
        values = np.array(list(runs.values()))
        spread = (f"{value:.2f}" for value in (values.min(), np.median(values), values.max()))
        table.append([name, *spread, f"{(values < 0.9).sum()}", f"{(values > 1.1).sum()}"])
    header = "variant", "least", "median", "greatest", "runs below 0.9", "runs above 1.1"
    record("experiment-variants", header, table)


def adaptation_in_auto(rows):
    table = [
        [adaptive["experiment"]]
        + [cell for row in (adaptive, full) for cell in cells(row, 1, "passes", "curvature_passes")]
        for adaptive, full in zip(rows[::2], rows[1::2], strict=True)
    ]
    header = "run", "adaptive batches", "and for Hessians", "full batches", "and for Hessians"
    record("experiment-auto", header, table)


def first_batches(seeds=5):
    """The methods with their defaults, after 10 passes."""
    X, y = dense(50_000, 50)
    f = sadmm.LinearLoss(X, y, losses.Logistic())
    problem = sadmm.Problem(f, penalties.L1(1e-3), structures.Chain().matrix(50))
    best = sadmm.solve(problem, tol=1e-10).objective

    def excess(method):
        ends = (
            sadmm.solve(problem, method, max_passes=10, tol=0, random_state=seed).objective
            for seed in range(seeds)
        )
        return f"{np.mean(list(ends)) / best - 1:.1e}"

    table = []
    for name in ("SADMM", "SVRGADMM", "SPIDERADMM"):
        static, adaptive = getattr(methods, name), getattr(methods, f"Abs{name}")
        table.append([name, excess(static()), excess(adaptive()), excess(adaptive(tau0="auto"))])
    record("first-batch", ["family", "static", "adaptive", 'adaptive, `tau0="auto"`'], table)


def main():
    first_batches()
    notes = []
    with unless_unavailable("the paper's experiments", notes), tempfile.TemporaryDirectory() as top:
        out = Path(top) / "out"
        for file in FILES.values():
            os.symlink(public(file.name), Path(top) / file.name)
        reproduce(Path(top), out, RunChoices(formats=["png"]), None)
        summary(read(out / "summary.csv"))
        studies(read(out / "variants.csv"))
        adaptation_in_auto(read(out / "auto.csv"))
        for name in SHOWN:
            shutil.copy(out / f"{name}.png", ROOT / "docs" / "figures")
    print(*notes, sep="\n")


if __name__ == "__main__":
    main()
