"""8 GB from disk, and two Dask workers beside memory, with a cost model fitted to the latter."""

import pickle
import tempfile
from functools import partial
from itertools import cycle
from pathlib import Path

import dask.array as da
import numpy as np
from common import median_seconds, peak_bytes, seconds, table
from distributed import Client, LocalCluster, wait
from tall import dense

import sadmm
from sadmm._rows import disk
from sadmm._sums.cluster import ClusterLoss

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "worker_dashboard_address": "127.0.0.1:0",
}
TRAFFIC = "MB of messages", "MB between workers"


def model():
    return sadmm.GeneralizedLassoClassifier(alpha=1e-4)


def from_disk(n=10_000_000, step=500_000):
    """The file is sorted by label."""
    with tempfile.TemporaryDirectory() as folder:
        path, w = (
            Path(folder) / "X.npy",
            np.repeat(np.random.default_rng(0).standard_normal(10), 10),
        )
        X, low, high = np.lib.format.open_memmap(path, "w+", float, (n, 100)), 0, n
        for seed in range(n // step):
            block = dense(step, seed=seed)[0]
            positive = block @ w / 12 + np.random.default_rng(seed).logistic(size=step) > 0
            X[low : low + (~positive).sum()], X[high - positive.sum() : high] = (
                block[~positive],
                block[positive],
            )
            low, high = low + (~positive).sum(), high - positive.sum()
        X.flush()
        read, real = [], disk._slice
        disk._slice = lambda array, start, stop: (
            read.append(stop - start) or real(array, start, stop)
        )
        fit = partial((fitted := model()).fit, np.load(path, mmap_mode="r"), np.arange(n) >= low)
        memory, reads, time = peak_bytes(fit), sum(read) / n, seconds(fit)
    assert fitted.result_.converged
    row = (
        f"{X.nbytes / 1e9:.0f}",
        f"{time:.1f}",
        f"{fitted.result_.passes:.2f}",
        f"{reads:.0f}",
        f"{memory / 1e6:.0f}",
    )
    table(["GB", "seconds", "passes", "reads of the file", "MB allocated"], [row])


def on_cluster():
    rounds, real, rows, samples = [], ClusterLoss._mean, [], []

    def counted(f, method, batch, *points):
        answer = real(f, method, batch, *points)
        rounds.append(len(pickle.dumps((points, answer))) * len(f._parts))
        return answer

    ClusterLoss._mean = counted
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        for n, blocks in (
            (200_000, 8),
            (200_000, 64),
            (1_000_000, 8),
            (2_000_000, 8),
            (2_000_000, 64),
        ):
            X, y = dense(n)
            here, there = model(), model()
            spread = [_scattered(client, a, blocks) for a in (X, y)]
            local = median_seconds(partial(here.fit, X, y), repeats=3)
            remote = median_seconds(partial(there.fit, *spread), repeats=3)
            rounds.clear()
            before = _between_workers(client)
            assert abs(there.fit(*spread).result_.objective / here.result_.objective - 1) < 1e-6
            count = len(rounds) + 2  # One finds the classes, and one checks the blocks.
            rows.append(
                [
                    f"{n:,}",
                    blocks,
                    f"{remote:.2f}",
                    f"{remote / local:.1f}",
                    count,
                    f"{sum(rounds) / 1e6:.1f}",
                    f"{(_between_workers(client) - before) / 1e6:.1f}",
                ]
            )
            samples.append([count * blocks, n / 2, remote])
    table(["rows", "blocks", "seconds", "of the time in memory", "rounds", *TRAFFIC], rows)
    samples = np.array(samples)
    task, row = np.linalg.lstsq(samples[:, :2] / samples[:, 2:], np.ones(len(samples)))[0]
    worst = np.abs(samples[:, :2] @ [task, row] / samples[:, 2] - 1).max()
    print(
        f"seconds = {task:.2g} * rounds * blocks + {row:.2g} * rows / workers, "
        f"to within {worst:.0%}\n"
    )


def _between_workers(client):
    return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())


def _scattered(client, array, blocks):
    parts = np.array_split(array, blocks)
    workers = cycle(sorted(client.nthreads()))
    wait(futures := [client.scatter(part, [next(workers)], hash=False) for part in parts])
    return da.concatenate(
        [da.from_delayed(f, p.shape, p.dtype) for f, p in zip(futures, parts, strict=True)]
    )


if __name__ == "__main__":
    from_disk()
    on_cluster()
