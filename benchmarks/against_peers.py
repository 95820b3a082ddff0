"""Seconds to come within 1e-6 of the optimum on the reference problems, beside the peers."""

import argparse
import math
import multiprocessing
import statistics
import time
import warnings

import numpy as np
from common import ROOT, estimator, median_seconds, numpy_gradient, reference, table
from matplotlib.figure import Figure
from peers import PEERS


class Watch:
    """A clock that stands still while the objective is checked."""

    def __init__(self, case, goal, cap):
        self.case, self.goal, self.cap = case, goal, cap
        self.started, self.due = time.perf_counter(), 0.0

    def reached(self, x):
        p = self.case.X.shape[1]
        return self.case.objective(x[:p], x[p:].sum()) <= self.goal

    def __call__(self, x):
        elapsed = time.perf_counter() - self.started
        if elapsed < self.due:  # Checks are 1% of the time apart.
            return False
        done, self.due = elapsed > self.cap or self.reached(x), 1.01 * elapsed
        self.started = time.perf_counter() - elapsed
        return done

    def time(self, run):
        x = run(self)
        elapsed = time.perf_counter() - self.started
        return elapsed if elapsed <= self.cap and self.reached(x) else math.inf


def race(peer, case, goal, cap, pipe):
    """Find the peer's best settings, then repeat them. Reports after every run."""
    warnings.simplefilter("ignore")
    best, fastest = None, math.inf
    for run in peer(case):
        pipe.send(fastest)
        watch = Watch(case, goal, min(cap, 2 * fastest))
        try:
            elapsed = watch.time(run)
        except Exception:
            elapsed = math.inf
        best, fastest = (run, elapsed) if elapsed < fastest else (best, fastest)
        pipe.send(fastest)
        if time.perf_counter() - watch.started > 4 * fastest:
            break  # Later settings are tighter, and slower still.
    times = [fastest]
    while best and len(times) < 5 and sum(times) < cap:
        times.append(Watch(case, goal, cap).time(best))
        pipe.send(statistics.median(times))


def time_peer(peer, case, goal, cap):
    """Seconds; infinite for a failure or the cap; None where the peer does not apply."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(
        target=race, args=(peer, case, goal, cap, theirs)
    )
    child.start()
    theirs.close()
    result = None
    try:
        while ours.poll(1.3 * cap + 2):
            result = ours.recv()
    except EOFError:
        pass
    child.kill()
    return result


def time_ours(case, optimum):
    models = [estimator(case, random_state=seed) for seed in range(5)]
    times = [median_seconds(lambda m=m: m.fit(case.X, case.y), repeats=1) for m in models]
    errors = [case.objective(m.coef_.ravel(), np.sum(m.intercept_)) / optimum - 1 for m in models]
    assert all(m.result_.converged for m in models)
    assert max(errors) <= 1e-6
    return (
        statistics.median(times),
        statistics.median(m.result_.passes for m in models),
        max(errors),
    )


def draw(rows):
    figure = Figure(figsize=(9, 6), layout="constrained")
    axes = figure.subplots()
    for (peer, marker), colour in zip(zip(PEERS, "s^vDPX", strict=True), range(6), strict=True):
        times = [row["peers"].get(peer) or math.inf for row in rows]
        if min(times) < math.inf:
            axes.plot(times, range(len(rows)), marker, color=f"C{colour}", label=peer, alpha=0.8)
    axes.plot([row["ours"] for row in rows], range(len(rows)), "ko", markersize=8, label="sadmm")
    axes.set(xscale="log", xlabel="seconds to come within 1e-6 of the optimum (less is better)")
    axes.set_yticks(range(len(rows)), [row["name"] for row in rows])
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=7, frameon=False)
    figure.savefig(ROOT / "docs" / "figures" / "speed.png", dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help="default: all, and redraw the chart")
    parser.add_argument("--cap", type=float, default=5, help="seconds for a peer (x4 if wide)")
    parser.add_argument("--peers", nargs="*", default=PEERS, choices=PEERS)
    options, problems, rows = parser.parse_args(), reference(), []
    for name in options.problems or problems.CASES:
        case, optimum = problems.CASES[name](), problems.optimum(name)
        cap, goal = options.cap * (4 if name.startswith("wide") else 1), optimum * (1 + 1e-6)
        peers = {peer: time_peer(PEERS[peer], case, goal, cap) for peer in options.peers}
        ours, passes, error = time_ours(case, optimum)
        w = np.zeros(case.X.shape[1])
        unit = median_seconds(lambda c=case, w=w: numpy_gradient(c.X, c.y, w, c.loss != "squared"))
        ratio = min(cap, *(t for t in peers.values() if t)) / ours
        rows.append({"name": name, "ours": ours, "peers": peers, "ratio": ratio})
        cells = ["" if t is None else "-" if t == math.inf else f"{t:.3g}" for t in peers.values()]
        rows[-1]["cells"] = [
            name,
            f"{ours:.3g}",
            *cells,
            f"{ratio:.1f}",
            f"{ours / unit:.0f}",
            f"{passes:.1f}",
            f"{error:.0e}",
        ]
        print(*rows[-1]["cells"], flush=True)
    header = ["problem", "sadmm", *options.peers, "lead", "in gradients", "passes", "worst error"]
    table(header, [row["cells"] for row in rows])
    print(f"Geometric mean of the lead: {statistics.geometric_mean(r['ratio'] for r in rows):.1f}")
    if not options.problems:
        draw(rows)


if __name__ == "__main__":
    main()
