"""One figure for each experiment. Lines are means over the seeds, and bands their range."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sadmm._experiments.runs import AUTO, FULL, Trace, Trial, resample
from sadmm._utils.typing import Array

_COLOURS = {"SADMM": "#0072B2", "SVRG": "#D55E00", "SPIDER": "#009E73"}
_OWN_COLOURS = "#CC79A7", "#E69F00", "#56B4E9"
_LABELS = {
    "passes": "passes over the data, those for Hessians included",
    "seconds": "seconds",
    "excess": "objective above the optimum, relative",
    "stationarity": "stationarity (Definition 1)",
    "test_loss": "test loss",
}
_PANELS = (
    ("passes", "excess"), ("seconds", "excess"), ("passes", "stationarity"), ("passes", "test_loss")
)  # fmt: skip
_BELOW = 100  # An axis ends so far below the best named method, since ``auto`` goes on to 1e-10.


def draw(trial: Trial) -> Figure:
    figure = Figure(figsize=(14, 8.5), layout="constrained")
    figure.suptitle(trial.experiment.title)
    panels, styles = figure.subplots(2, 3).ravel(), _styles(trial)
    for axes, (along, field) in zip(panels, _PANELS, strict=False):
        for name, style in styles.items():
            _curve(axes, trial.traces[name], along, field, label=name, **style)
        axes.set(xlabel=_LABELS[along], ylabel=_LABELS[field], xscale="log")
        if field == "test_loss":
            axes.axhline(trial.optimal_test_loss, color="grey", linestyle=":", label="optimum")
        else:
            least = min(getattr(trial.traces[n][0], field).min() for n in styles if n != AUTO)
            axes.set_yscale("log")
            axes.set_ylim(least / _BELOW, 2 * max(np.max(line.get_ydata()) for line in axes.lines))
    _batch_sizes(panels[4], trial)
    _variants(panels[5], trial)
    figure.legend(*panels[3].get_legend_handles_labels(), loc="outside lower center", ncols=8)
    return figure


def _styles(trial: Trial) -> dict[str, dict[str, Any]]:
    styles = {
        type(method).__name__: {"color": _COLOURS[pair.family], "linestyle": line}
        for pair in trial.experiment.pairs
        for method, line in ((pair.static, "--"), (pair.adaptive, "-"))
    }
    own = [name for name in trial.traces if name not in (*styles, AUTO, FULL)]
    styles |= {name: {"color": colour} for name, colour in zip(own, cycle(_OWN_COLOURS))}
    return styles | {AUTO: {"color": "black"}}


def _curve(axes: Axes, traces: list[Trace], along: str, field: str, **style: Any) -> None:
    end = max(getattr(trace, along)[-1] for trace in traces)
    start = min(max(getattr(traces[0], along)[1], end / 1000), end / 2)
    grid = np.geomspace(start, end, 200)
    _band(axes, grid, resample(traces, along, field, grid), **style)


def _band(axes: Axes, grid: Array, runs: Array, **style: Any) -> None:
    axes.plot(grid, runs.mean(axis=0), **style)
    axes.fill_between(
        grid, runs.min(axis=0), runs.max(axis=0), color=style["color"], alpha=0.2, lw=0
    )


def _batch_sizes(axes: Axes, trial: Trial) -> None:
    for name, style in _styles(trial).items():
        sizes = [trace.result.history.batch_size for trace in trial.traces[name]]
        length = min(map(len, sizes))
        _band(axes, np.arange(1.0, length + 1), np.array([s[:length] for s in sizes]), **style)
    axes.set(xlabel="iteration", ylabel="batch size", xscale="log", yscale="log")


def _variants(axes: Axes, trial: Trial) -> None:
    """Where each variant of the adaptive method ends. A line marks that method itself."""
    axes.set_visible(bool(trial.variants))
    for pair in trial.experiment.pairs * bool(trial.variants):
        variants, ends = zip(*trial.variants[pair.family], strict=True)
        colour, places = _COLOURS[pair.family], np.arange(len(ends))
        axes.plot(np.mean(ends, axis=1), places, "o", color=colour, alpha=0.8)
        axes.axvline(np.mean([own.excess[-1] for own in trial.of(pair.adaptive)]), color=colour)
        axes.set_yticks(places, [f"{own.study}: {own.setting}" for own in variants], fontsize=8)
    axes.set(xlabel="final excess (lines: the adaptive methods)", xscale="log")
    axes.invert_yaxis()
    axes.grid(axis="y", alpha=0.3)
