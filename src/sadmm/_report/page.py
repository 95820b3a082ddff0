"""One self-contained HTML page about a fit."""

import base64
import io
import math
import warnings
from collections.abc import Callable
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from sadmm._report import summary
from sadmm.plots import CoefficientDisplay, ConvergenceDisplay, CrossValidationDisplay
from sadmm.plots._coefficients import panel_size

_MOST_REGIONS, _MOST_PANELS = 200, 24  # More would not be read.


def render(model: Any, source: str, rows: int, held_out: dict[str, float], notes: list[str]) -> str:
    facts = summary.facts(model)
    regions = sorted(summary.regions(model), key=lambda region: -np.abs(region.coefficients).max())
    curve = None
    if hasattr(model, "cv_scores_"):
        curve = _picture(
            (7, 3.8),
            lambda figure: CrossValidationDisplay.from_estimator(model, ax=figure.subplots()),
        )
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(template).render(
        source=source,
        rows=rows,
        facts=facts,
        message=model.result_.message,
        settings=[summary.words(*fact) for fact in facts.items()],
        scores=[summary.words(*score) for score in held_out.items()],
        notes=notes,
        regions=regions[:_MOST_REGIONS],
        coefficients=_coefficients(model),
        panels_left_out=max(len(summary.outputs(model)) - _MOST_PANELS, 0),
        curve=curve,
        run=_picture(
            (9.5, 3.4),
            lambda figure: ConvergenceDisplay.from_estimator(model, ax=figure.subplots(1, 2)),
        ),
    )


def _coefficients(model: Any) -> str:
    coef, titles = np.atleast_2d(model.coef_)[:_MOST_PANELS], summary.outputs(model)[:_MOST_PANELS]
    display = CoefficientDisplay(
        coef, model.structure_, summary.feature_names(model), titles if titles[0] else None
    )
    width, height = panel_size(model.structure_, coef)
    columns = min(len(coef), max(int(12 // width), 1))
    rows = math.ceil(len(coef) / columns)
    return _picture(
        (columns * width, rows * height),
        lambda figure: display.plot(
            [figure.add_subplot(rows, columns, k + 1) for k in range(len(coef))]
        ),
    )


def _picture(size: tuple[float, float], draw: Callable[[Figure], object]) -> str:
    figure, png = Figure(figsize=size, layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # The table has the names.
        draw(figure)
        figure.savefig(png, format="png", dpi=120)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
