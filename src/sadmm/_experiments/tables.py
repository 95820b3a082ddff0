"""The numbers behind the figures, as CSV."""

import csv
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sadmm._experiments.runs import AUTO, FULL, Trace, Trial, resample

Row = dict[str, Any]


def write(outcomes: Sequence[Trial], folder: Path) -> str:
    """Write the tables, and return the comparison of static and adaptive batches as text."""
    tables = {"curves": _curves, "batches": _batches, "summary": _summary, "auto": _auto}
    tables |= {"variants": _variants} if outcomes[0].variants else {}
    for name, rows_of in tables.items():
        rows = [{"experiment": o.experiment.name, **row} for o in outcomes for row in rows_of(o)]
        with (folder / f"{name}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
    lines = [
        f"{'':30}{'static':>8} {'adaptive':>8} {'optimum':>8}   passes to the static objective"
    ]
    for outcome in outcomes:
        for row in _summary(outcome):
            needed = row["adaptive_passes_to_match"]
            lines.append(
                f"{outcome.experiment.name:23}{row['family']:7}{row['static_objective']:8.4f} "
                f"{row['adaptive_objective']:8.4f} {outcome.optimum:8.4f}   "
                f"static {row['static_passes_to_match']:.1f}, "
                + ("adaptive never" if math.isnan(needed) else f"adaptive {needed:.1f}")
            )
    return "\n".join(lines)


def _runs(outcome: Trial) -> Iterator[tuple[Row, Trace]]:
    for name, traces in outcome.traces.items():
        yield from (({"method": name, "seed": seed}, trace) for seed, trace in enumerate(traces))


def _curves(outcome: Trial) -> Iterator[Row]:
    for key, trace in _runs(outcome):
        for values in zip(*trace[:-1], strict=True):
            yield key | {name: f"{v:.10g}" for name, v in zip(Trace._fields, values, strict=False)}


def _batches(outcome: Trial) -> Iterator[Row]:
    for key, trace in _runs(outcome):
        for iteration, size in enumerate(trace.result.history.batch_size, 1):
            yield key | {"iteration": iteration, "batch_size": size}


def _summary(outcome: Trial) -> Iterator[Row]:
    """Means over the seeds. "To match" is to reach the static method's mean final objective."""
    for pair in outcome.experiment.pairs:
        row: Row = {"family": pair.family, "optimum": outcome.optimum}
        row |= {"optimal_test_loss": outcome.optimal_test_loss}
        goal = float(np.mean([trace.objective[-1] for trace in outcome.of(pair.static)]))
        for side, method in (("static", pair.static), ("adaptive", pair.adaptive)):
            traces = outcome.of(method)
            grid = np.linspace(0, max(trace.passes[-1] for trace in traces), 3001)
            mean = resample(traces, "passes", "objective", grid).mean(axis=0)
            reached = grid[mean <= goal + 1e-15]
            row |= {
                f"{side}_objective": np.mean([trace.objective[-1] for trace in traces]),
                f"{side}_objective_sd": np.std(
                    [trace.objective[-1] for trace in traces], ddof=len(traces) > 1
                ),
                f"{side}_test_loss": np.mean([trace.test_loss[-1] for trace in traces]),
                f"{side}_stationarity": np.mean([trace.stationarity[-1] for trace in traces]),
                f"{side}_seconds": np.mean([trace.seconds[-1] for trace in traces]),
                f"{side}_passes_to_match": reached[0] if reached.size else math.nan,
            }
        yield row


def _variants(outcome: Trial) -> Iterator[Row]:
    """The final excess of each variant of each adaptive method, and of that method itself."""
    for pair in outcome.experiment.pairs:
        own = np.mean([trace.excess[-1] for trace in outcome.of(pair.adaptive)])
        for (study, setting, _), ends in outcome.variants[pair.family]:
            row = {"family": pair.family, "study": study, "setting": setting}
            yield row | {"excess": ends.mean(), "worst_excess": ends.max(), "adaptive_excess": own}


def _auto(outcome: Trial) -> Iterator[Row]:
    """Medians over the seeds of what it takes to converge."""
    for name in (AUTO, FULL):
        results = [trace.result for trace in outcome.traces[name]]
        yield {"method": name, "converged": sum(result.converged for result in results)} | {
            field: np.median([getattr(result, field) for result in results])
            for field in ("objective", "passes", "curvature_passes", "time")
        }
