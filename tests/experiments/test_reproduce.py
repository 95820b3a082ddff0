"""``sadmm reproduce``, its downloads (from a local server) and its numbers."""

import bz2
import csv
import hashlib
import io
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from commands import sadmm_
from numpy.testing import assert_array_equal
from oracles import data
from sklearn.datasets import dump_svmlight_file

from sadmm._cli import main
from sadmm._experiments import datasets, runs
from sadmm._experiments.settings import EXPERIMENTS, RunChoices
from sadmm._utils.errors import InputError


def libsvm_bytes(rng, n=400):
    X, y = data(rng, "logistic", n, 5)
    dump_svmlight_file(X + X[:, :1], y, text := io.BytesIO(), zero_based=False)
    return text.getvalue()


@pytest.fixture
def site(tmp_path, monkeypatch, rng):
    """A local server with small stand-ins for the four files, whose checksums are registered."""
    folder, requests = tmp_path / "site", []
    folder.mkdir()
    for key, file in datasets.FILES.items():
        content = bz2.compress(libsvm_bytes(rng)) if "bz2" in file.name else libsvm_bytes(rng)
        (folder / file.name).write_bytes(content)
        known = file._replace(sha256=hashlib.sha256(content).hexdigest(), shape=(400, 5))
        monkeypatch.setitem(datasets.FILES, key, known)
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requests.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        yield SimpleNamespace(url=url, folder=folder, requests=requests, server=server)
        server.shutdown()


@pytest.mark.slow
def test_quick_run_downloads_once_and_writes_everything(site, tmp_path):
    out = tmp_path / "out"
    flags = "--quick", "--no-variants", "--format", "png", "--out", out, "--mirror", site.url
    result = CliRunner().invoke(main, ["reproduce", *flags])
    assert result.exit_code == 0, result.output
    assert "[10/10]" in result.output
    assert len(list(out.glob("*.png"))) == 10
    assert len(list(csv.DictReader((out / "summary.csv").read_text().splitlines()))) == 18
    assert "AbsSPIDERADMM" in (out / "curves.csv").read_text()
    datasets.load_all(None, site.url)
    assert len(site.requests) == 4


OWN = """
from dataclasses import replace
from sadmm import methods
plain = methods.ADMM(beta=1, eta=1)
def faster(adaptive):
    return replace(adaptive, momentum=0.5)
"""


def test_methods_of_ones_own_and_other_settings(site, tmp_path):
    (own := tmp_path / "own.py").write_text(OWN)
    flags = "--method", f"{own}:plain", "--method", f"{own}:faster", "--only", "graph-a9a*"
    settings = "--seeds", 1, "--passes", 3, "--metric", "identity", "--sigma2", 0
    sadmm_("reproduce", *flags, *settings, "--data-dir", site.folder, "--out", tmp_path)
    curves = pd.read_csv(tmp_path / "curves.csv").set_index("method")
    assert {"plain", "faster (SVRG)", "AbsSVRGADMM"} < set(curves.index)
    assert (curves.stationarity > 0).all()
    auto = pd.read_csv(tmp_path / "auto.csv").iloc[0]
    assert curves.passes["auto"].max() > auto.passes + auto.curvature_passes / 2
    assert pd.read_csv(tmp_path / "variants.csv").study.nunique() == 5
    assert (tmp_path / "graph-a9a-svrg.pdf").read_bytes().startswith(b"%PDF")


def test_periodic_rows_fall_into_both_halves():
    X = np.tile(np.eye(10), (20, 1))
    (training, _), (test, _) = datasets.halves(X, np.arange(200), seed=3)
    assert training.any(axis=0).all()
    assert_array_equal(training.sum(axis=0) + test.sum(axis=0), 20)


def test_a_wrong_checksum_is_refused(site, rng, tmp_path):
    (site.folder / "w8a").write_bytes(libsvm_bytes(rng))
    with pytest.raises(InputError, match="w8a does not have the expected checksum"):
        datasets.load_all(None, site.url)
    assert not (tmp_path / "cache" / "w8a").exists()


def test_the_unconfirmed_checksum_falls_back_on_the_shape(site, rng):
    (site.folder / "phishing").write_bytes(b"<html>moved</html>")
    with pytest.raises(InputError, match="neither the expected checksum nor the shape"):
        datasets.load_all(None, site.url)
    (site.folder / "phishing").write_bytes(libsvm_bytes(rng))
    with pytest.warns(UserWarning, match="another checksum"):
        datasets.load_all(None, site.url)


def test_without_a_network_it_says_which_files_go_where(site, tmp_path):
    site.server.shutdown()
    site.server.server_close()
    result = CliRunner().invoke(main, ["reproduce", "--mirror", site.url])
    assert result.exit_code == 2
    assert "phishing, ijcnn1.bz2, w8a, a9a" in result.output
    assert str(tmp_path / "cache") in result.output


def test_a_missing_file_is_named(site):
    (site.folder / "a9a").unlink()
    with pytest.raises(InputError, match=r"neither a9a nor a9a\.bz2"):
        datasets.load_all(site.folder, None)


def test_checksums_are_those_of_the_real_files(shared):
    for file in datasets.FILES.values():
        content = (shared / "data" / "libsvm" / file.name).read_bytes()
        assert hashlib.sha256(content).hexdigest() == file.sha256


# Objectives after 30 passes from an independent NumPy transcription: static and adaptive in turn.
LITERAL = {
    "phishing": [0.6927, 0.6927, 0.6925, 0.6925, 0.6925, 0.6925],
    "ijcnn1": [0.5590, 0.5578, 0.5989, 0.5964, 0.4887, 0.4823],
    "w8a": [0.2029, 0.2028, 0.2752, 0.2512, 0.2647, 0.2419],
    "a9a": [0.4595, 0.4591, 0.4689, 0.4653, 0.4438, 0.4405],
}


@pytest.mark.parametrize("experiment", EXPERIMENTS[:4], ids=lambda e: e.name)
@pytest.mark.slow
def test_objectives_agree_with_a_literal_implementation(reference, experiment):
    X, y = reference.libsvm(experiment.dataset)
    y = reference.signs(y == y.max())  # That transcription trained on the even rows.
    outcome = runs.run(experiment, (X[::2], y[::2]), (X[1::2], y[1::2]), RunChoices(variants=False))
    ours = [
        np.mean([trace.result.objective for trace in outcome.of(method)])
        for pair in experiment.pairs
        for method in (pair.static, pair.adaptive)
    ]
    assert ours == pytest.approx(LITERAL[experiment.dataset], rel=0.01)
    assert outcome.optimum == pytest.approx(reference.optimum(experiment.name), rel=1e-8)
