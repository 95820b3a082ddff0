"""The headline's problems beside an earlier commit, by default the first release.

Each version runs in a process of its own. They take turns fit by fit on one core, since the cores
of a virtual machine can differ in speed for seconds on end.
"""

import argparse
import io
import multiprocessing
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from common import Unavailable, seconds, unless_unavailable
from results import ROOT, record

FIRST_RELEASE, SEEDS, REPEATS = "02efb86", 10, 5


def unpack(commit, folder):
    command = "git", "-C", ROOT, "archive", commit, "src"
    try:
        archive = subprocess.check_output(command, stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError) as error:
        raise Unavailable(f"git does not find {commit} here") from error
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return Path(folder, "src")


def use(source):
    """In a worker, which has not imported sadmm yet."""
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    sys.path.insert(0, str(source))
    import sadmm

    assert Path(sadmm.__file__).is_relative_to(source)


def fit_seconds(X, y, loss, D, intercept, seed, **strengths):
    """The second of two fits, so that it finds its data in the cache."""
    import sadmm

    kind = sadmm.GeneralizedLasso if loss == "squared" else sadmm.GeneralizedLassoClassifier
    model = kind(D, loss=loss, fit_intercept=intercept, random_state=seed, n_jobs=1, **strengths)
    return seconds(partial(model.fit(X, y).fit, X, y))


def worker(source):
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), use, (source,))


def one_round(cases, source):
    """Seconds by case, seed and version. Each process has its own luck, so these are new."""
    with worker(ROOT / "src") as now, worker(source) as before:
        times = [
            side.submit(fit_seconds, seed=seed, **vars(case)).result()
            for case, seed, side in product(cases, range(SEEDS), (now, before))
        ]
    return np.reshape(times, (len(cases), SEEDS, 2))


def ratios(source, notes):
    """The median over pairs of fits. Unlike best times, pairs share the machine's slow spells."""
    from problems import CASES

    cases = {}
    for name in (name for name in CASES if not name.startswith("wide")):
        with unless_unavailable(name, notes):
            cases[name] = CASES[name]()
    times = np.array([one_round(cases.values(), source) for _ in range(REPEATS)])
    medians = np.median(times[..., 0] / times[..., 1], axis=(0, 2))
    for name, ratio in zip(cases, medians, strict=True):
        print(name, f"{ratio:.2f}")
        yield name, ratio


def summary(found, commit):
    least, most = min(found, key=found.get), max(found, key=found.get)
    return (
        f"On the {len(found)} narrow problems, a fit takes {found[least]:.2f} ({least}) to "
        f"{found[most]:.2f} ({most}) times as long as at commit {commit}. "
        f"The geometric mean is {statistics.geometric_mean(found.values()):.2f}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", help="default: the first release, and keep the result")
    given, notes = parser.parse_args().commit, []
    commit = given or FIRST_RELEASE
    with tempfile.TemporaryDirectory() as folder, unless_unavailable("this comparison", notes):
        notes.insert(0, summary(dict(ratios(unpack(commit, folder), notes)), commit))
    if given:
        print(*notes, sep="\n")
    else:
        record("earlier", notes=notes)


if __name__ == "__main__":
    main()
