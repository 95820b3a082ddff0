"""``sadmm demo``: a grid-structured classifier on the digits that ship with scikit-learn."""

from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.csgraph import connected_components
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from sadmm._estimators.models import GeneralizedLassoClassifier
from sadmm._solver.result import History
from sadmm.structures import Grid

_GRID = Grid((8, 8))


def run(picture: Path) -> str:
    """Fit, draw, and return a summary."""
    pixels, digits = load_digits(return_X_y=True)
    parity = np.where(digits % 2, "odd", "even")
    X, X_test, y, y_test = train_test_split(pixels / 16, parity, test_size=0.2, random_state=0)
    model = GeneralizedLassoClassifier(_GRID, alpha=2e-3)
    first, second = (_seconds_to_fit(model, X, y) for _ in range(2))

    w, result = model.coef_[0], model.result_
    D = _GRID.matrix(w.size)
    ties = D[D @ w == 0]
    regions = connected_components(ties.T @ ties)[0]
    _draw(w.reshape(_GRID.shape), regions, result.history).savefig(picture, dpi=130)
    return (
        f"Even or odd? {len(y)} handwritten digits of 8 x 8 pixels, total-variation penalty.\n"
        f"  status             {result.status} (relative error {result.error:.0e})\n"
        f"  held-out accuracy  {model.score(X_test, y_test):.1%} of {len(y_test)} digits\n"
        f"  regions found      {regions} among {w.size} pixels\n"
        f"  passes             {result.passes:.1f}\n"
        f"  time               {second:.3f} s ({first:.1f} s the first time, with start-up)\n"
        f"  picture            {picture}"
    )


def _seconds_to_fit(model: GeneralizedLassoClassifier, X: Any, y: Any) -> float:
    started = perf_counter()
    model.fit(X, y)
    return perf_counter() - started


def _draw(image: Any, regions: int, history: History) -> Figure:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    limit = np.abs(image).max()
    shown = left.imshow(image, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(shown, label="← even          odd →")
    left.set(title=f"Coefficients: {regions} regions", xticks=[], yticks=[])
    # The last iteration only checks the point that the one before it reached.
    middle.semilogy(history.passes[:-1], history.error[:-1], "o-")
    middle.axhline(1e-6, color="grey", linestyle=":", label="tol")
    middle.legend()
    middle.set(title="Error", ylabel="estimated relative distance from optimum")
    right.plot(
        np.append(0, history.passes),
        history.batch_size[[0, *range(len(history))]],
        drawstyle="steps-pre",
    )
    right.set(title="Batch size", ylabel="rows", ylim=(0, None))
    for axes in (middle, right):
        axes.set(xlabel="passes over the data", xlim=(0, history.passes[-1]))
    return figure
