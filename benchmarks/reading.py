"""Reading files, beside pandas and scikit-learn."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from common import in_turns
from results import record
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from sadmm import files

ROWS, COLUMNS = 50_000, 100
#: Prints by how many bytes reading raises the peak memory of a new process.
GROWTH = """
import re, sys, pyarrow.csv, sadmm.files
def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
before = peak()
sadmm.files.read(sys.argv[1])
print(peak() - before)
"""


def row(name, path, peer, size, repeats=5):
    ours, theirs = in_turns(lambda: files.read(path), peer, repeats=repeats)
    growth = int(subprocess.check_output([sys.executable, "-c", GROWTH, path]))
    return [name, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}", f"{growth / size:.1f}"]


def main(folder):
    rng, path, rows = np.random.default_rng(0), folder / "data", []
    frame = pd.DataFrame(rng.standard_normal((ROWS, COLUMNS)).round(6)).add_prefix("x")
    frame["y"] = rng.standard_normal(ROWS).round(6)
    for name, style in ("CSV", {}), ("decimal commas", {"sep": ";", "decimal": ","}):
        header, _, body = frame.to_csv(index=False, **style).partition("\n")
        for times in 1, 10:
            path.write_text(header + "\n" + body * times)
            size, label = 8 * frame.size * times, f"{name}, {ROWS * times:,} rows"
            peer = lambda style=style: pd.read_csv(path, **style)  # noqa: E731
            rows.append(row(label, path, peer, size, 15 if times == 1 else 3))
    frame.to_csv(path, index=False, encoding="utf-16")
    peer = lambda: pd.read_csv(path, encoding="utf-16")  # noqa: E731
    rows.append(row(f"UTF-16, {ROWS:,} rows", path, peer, 8 * frame.size, 1))
    X = sp.random_array((ROWS, 10_000), density=0.005, format="csr", rng=rng)
    X.data = X.data.round(6)
    dump_svmlight_file(sp.csr_matrix(X), rng.integers(2, size=ROWS), str(path))
    rows.append(row("LIBSVM", path, lambda: load_svmlight_file(path), 12 * X.nnz))
    record("reading", ["file", "sadmm", "peer", "ratio", "memory over the array's"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
