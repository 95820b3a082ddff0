"""``sadmm reproduce``: both experiments of the paper."""

from pathlib import Path

from tqdm import tqdm

from sadmm._experiments import datasets, figures, tables
from sadmm._experiments.runs import run
from sadmm._experiments.settings import EXPERIMENTS


def reproduce(data_dir: Path | None, out: Path, quick: bool, mirror: str | None) -> str:
    """Write the figures and tables into ``out``, and return a summary."""
    data = datasets.load_all(data_dir, mirror)
    out.mkdir(parents=True, exist_ok=True)
    (out / "summary.csv").touch()  # A folder that cannot be written fails now, not at the end.
    seeds, passes = (2, 5) if quick else (5, 30)
    outcomes = []
    for number, experiment in enumerate(tqdm(EXPERIMENTS, unit="experiment", disable=None), 1):
        tqdm.write(f"[{number}/{len(EXPERIMENTS)}] {experiment.title}")
        outcomes.append(run(experiment, *data[experiment.dataset], seeds, passes))
        figures.draw(outcomes[-1]).savefig(out / f"{experiment.name}.png", dpi=90)
    return f"\n{tables.write(outcomes, out)}\n\nFigures and CSV files are in {out}."
