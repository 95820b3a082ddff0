"""The terms of a model with ``Factors``."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sadmm._utils.dates import day_text
from sadmm._utils.typing import Array
from sadmm.plots._display import Display, colours, output_names, plain
from sadmm.structures import Structure
from sadmm.structures._factors.coding import Coding
from sadmm.structures._factors.effects import MISSING, Effect
from sadmm.structures._factors.scales import Bins

PANEL = 3.7, 2.9  # Inches.
_MOST_NAMES, _MOST_CUTS = 25, 7  # That are legible along one axis.
_LETTERS = 26  # That fit side by side under it.
_ROWS_HEIGHT = 0.3  # Of the axes: the tallest bar of rows.


class TermDisplay(Display):
    """The terms of a model that was fitted with ``Factors``, each in a panel of its own.

    An ordinal term is drawn as steps, a linear term as a line, a surface as a map, and any other
    term as dots. Grey bars show the number of rows at each level. Each class or target has its own
    line in a panel, or its own panel for a surface.

    Parameters
    ----------
    coef : ndarray of shape (n_features,) or (n_outputs, n_features)
        The coefficients, with a row for each class or target.
    structure : Structure
        The ``structure_`` of an estimator that was fitted with ``Factors``.
    titles : sequence, default=None
        The name of the class or target in each row of ``coef``.

    Attributes
    ----------
    ax_ : Axes or ndarray of Axes
        The Matplotlib axes that were drawn on.
    figure_ : Figure
        The figure that holds them.
    """

    def __init__(
        self, coef: Array, structure: Structure, titles: Sequence[object] | None = None
    ) -> None:
        if not isinstance(structure, Coding):
            raise ValueError(
                "This model has no terms. Fit with Factors, or use CoefficientDisplay."
            )
        self.coef, self.structure, self.titles = np.atleast_2d(coef), structure, titles

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw the terms of a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            An estimator that was fitted with ``Factors``.
        ax : Axes or array of Axes, default=None
            One Matplotlib axes for each panel. By default a new figure is made.

        Returns
        -------
        TermDisplay
            The display, with its ``figure_`` and ``ax_``.
        """
        check_is_fitted(estimator)
        return cls(estimator.coef_, estimator.structure_, output_names(estimator)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the values that the display holds.

        Parameters
        ----------
        ax : Axes or array of Axes, default=None
            One Matplotlib axes for each panel. By default a new figure is made.

        Returns
        -------
        TermDisplay
            The display, with its ``figure_`` and ``ax_``.
        """
        each = panels(self.structure, self.coef)
        heights = [w if effect.scales else _line(effect, w)[1] for effect, w, _ in each]
        low, high = min(0, *map(np.min, heights)), max(0, *map(np.max, heights))
        margin = (high - low) / 12 or 1
        for axes, (effect, w, output) in zip(self._axes(ax, len(each), PANEL), each, strict=True):
            of = "" if output is None or self.titles is None else f": {self.titles[output]}"
            axes.set_title(plain(effect.name + of))
            if effect.kind == "surface":
                self._map(axes, effect, w[0])
                continue
            {"ordinal": _steps, "linear": _slope}.get(effect.kind, _dots)(axes, effect, w)
            if self.titles is not None and effect is next(e for e, _, k in each if k is None):
                axes.legend(axes.lines[: len(w)], map(plain, self.titles), fontsize=8)
            axes.axhline(0, color="grey", linewidth=0.6, zorder=1)
            axes.set(ylabel="coefficient", ylim=(low - margin, high + margin))
        return self

    def _map(self, axes: Any, effect: Effect, w: Array) -> None:
        across, up = (scale for scale in effect.scales if isinstance(scale, Bins))
        size = math.prod(effect.shape)
        cells = np.where(effect.rows > 0, w, np.nan)[:size].reshape(effect.shape)
        shades = colours(w[effect.rows > 0])
        mesh = axes.pcolormesh(_borders(across), _borders(up), cells.T, **shades)
        axes.set(xlabel=plain(effect.columns[0]), ylabel=plain(effect.columns[1]), facecolor="0.8")
        axes.figure.colorbar(mesh, ax=axes, label="coefficient")


def panels(coding: Coding, coef: Array) -> list[tuple[Effect, Array, int | None]]:
    """A term, its coefficients for some outputs, and for a map the number of its one output."""
    found: list[tuple[Effect, Array, int | None]] = []
    for effect, span in zip(coding.effects, coding.spans, strict=True):
        if effect.kind == "surface":
            found += [(effect, w[None, span], k) for k, w in enumerate(coef)]
        else:
            found.append((effect, coef[:, span], None))
    return found


def _steps(axes: Any, effect: Effect, w: Array) -> None:
    """Each level is equally wide. The missing one stands apart."""
    (count,), (scale,) = effect.shape, effect.scales
    places = np.append(np.arange(count), [count + count / 7] * effect.missing)
    ends = np.c_[w[:, :count], w[:, count - 1 : count]]
    lines = axes.plot(np.arange(ends.shape[1]) - 0.5, ends.T, drawstyle="steps-post")
    for line, own in zip(lines, w[:, count:], strict=True):
        axes.plot(places[count:], own, "o", color=line.get_color())
    _rows(axes, places, effect.rows)
    ticks, labels = np.arange(count, dtype=float), scale.labels
    if isinstance(scale, Bins) and not scale.single:
        ticks, labels = ticks[1:] - 0.5, scale.cuts
    stride = math.ceil(len(ticks) / (_MOST_CUTS if isinstance(scale, Bins) else _MOST_NAMES)) or 1
    _label(axes, [*ticks[::stride], *places[count:]], labels[::stride] + [MISSING] * effect.missing)


def _dots(axes: Any, effect: Effect, w: Array) -> None:
    """In the order of the first output's coefficients."""
    order, places = np.argsort(w[0], kind="stable"), np.arange(w.shape[1])
    axes.plot(places, w[:, order].T, "o", markersize=5 if order.size <= _MOST_NAMES else 2)
    _rows(axes, places, effect.rows[order])
    if order.size <= _MOST_NAMES:
        _label(axes, list(places), [effect.labels[j] for j in order])
    else:
        axes.set(xticks=[], xlabel=f"{order.size:,} levels")


def _slope(axes: Any, effect: Effect, w: Array) -> None:
    along, heights = _line(effect, w)
    axes.plot(along, heights.T)
    if effect.dates:
        _label(axes, list(along), list(map(day_text, along)))


def _line(effect: Effect, w: Array) -> tuple[Array, Array]:
    """The ends of a slope, beside its mean effect."""
    along = np.array(effect.extent)
    return along, w[:, :1] * along - effect.mean(w)[:, None]


def _rows(axes: Any, places: Any, rows: Any) -> None:
    heights = _ROWS_HEIGHT * rows / rows.max()
    axes.bar(places, heights, color="0.85", transform=axes.get_xaxis_transform(), zorder=0)


def _label(axes: Any, places: list[float], labels: list[str]) -> None:
    shown = [plain(label, 16) for label in labels]
    crowded = len(shown) * max(map(len, shown), default=0) > _LETTERS
    many = len(shown) > _MOST_NAMES / 2
    style = {"rotation": 90 if many else 40, "ha": "right", "va": "center" if many else "top"}
    slanted = style | {"rotation_mode": "anchor", "fontsize": 7 if many else 9}
    axes.set_xticks(places, shown, **(slanted if crowded else {}))


def _borders(scale: Bins) -> Any:
    edges = scale.edges.copy()
    if edges[-1] == edges[-2]:  # The last bin has one value, and is as wide as the others.
        edges[-1] += np.ptp(edges) / max(edges.size - 2, 1) or 1
    return (edges * 86_400).astype("M8[s]") if scale.dates else edges
