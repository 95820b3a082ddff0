"""The installed package and its demo."""

import os
import re
import subprocess
import sys
from pathlib import Path

from click.testing import CliRunner
from matplotlib.image import imread

import sadmm
from sadmm._cli import main

ROOT = Path(__file__).resolve().parents[1]


def test_every_export_exists():
    assert all(hasattr(sadmm, name) for name in sadmm.__all__)


def test_a_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    site = tmp_path / "site"
    subprocess.run(
        [sys.executable, "-m", "zipfile", "-e", *tmp_path.glob("*.whl"), site], check=True
    )
    printed = subprocess.check_output(
        [sys.executable, "-m", "sadmm", "demo"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(site)},
        text=True,
    )
    assert (site / "sadmm" / "py.typed").exists()
    assert list(site.rglob("*.nbi")), "the wheel's own kernels were compiled and cached"
    assert "converged" in printed
    assert float(re.search(r"accuracy +([\d.]+)%", printed)[1]) > 85
    assert imread(tmp_path / "sadmm-demo.png").std() > 0.1


def test_the_demo_refuses_a_picture_it_cannot_write(tmp_path):
    result = CliRunner().invoke(main, ["demo", "--out", str(tmp_path / "missing" / "a.png")])
    assert result.exit_code == 2
    assert "cannot write" in result.output
