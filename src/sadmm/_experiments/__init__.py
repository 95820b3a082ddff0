"""``sadmm reproduce``: both experiments of the paper, and what a referee would add to them."""

from pathlib import Path

from tqdm import tqdm

from sadmm._experiments import datasets, figures, tables
from sadmm._experiments.runs import Trial, run
from sadmm._experiments.settings import RunChoices


def reproduce(data_dir: Path | None, out: Path, options: RunChoices, mirror: str | None) -> str:
    """Write the figures and tables into ``out``, and return a summary."""
    return (
        f"\n{tables.write(trials(data_dir, out, options, mirror), out)}\n\nThe files are in {out}."
    )


def trials(
    data_dir: Path | None, out: Path, options: RunChoices, mirror: str | None
) -> list[Trial]:
    """Run the experiments, and draw each into ``out``."""
    experiments, data = options.experiments(), datasets.load_all(data_dir, mirror)
    out.mkdir(parents=True, exist_ok=True)
    (out / "summary.csv").touch()  # A folder that cannot be written fails now, not at the end.
    done = []
    for number, experiment in enumerate(tqdm(experiments, unit="experiment", disable=None), 1):
        tqdm.write(f"[{number}/{len(experiments)}] {experiment.title}")
        halves = datasets.halves(*data[experiment.dataset], options.split_seed)
        done.append(run(experiment, *halves, options))
        figure = figures.draw(done[-1])
        for suffix in options.formats:
            figure.savefig(out / f"{experiment.name}.{suffix}", dpi=90)
    return done
