"""Moves a logarithmic grid of strengths until the best one lies inside it.

The grid is extended by a third to a half of its length at a time, and only the new strengths are
fitted. Of all that were tried, as many as the grid had are kept around the best. The grid goes up
only under a smooth penalty, since any other has fused everything at the first strength.

It also goes down from a plateau, on which most rows of ``D w`` stay zero and no further one leaves
zero. A column in far larger units than the others causes such a gap in the path.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sadmm._estimators.diagnostics import warn
from sadmm._estimators.fitting.task import Fit, Task
from sadmm._estimators.search import selection
from sadmm._utils.typing import Array

_LEVEL = 1e-3
"""A score has levelled off if a tenfold change of the strength improves it by this fraction."""
_MOST_DECADES = 9  # How far the grid may move. Weaker penalties are lost in rounding errors.
_LONGEST_PLATEAU = 4  # In decades. Columns that are all zero would make it endless.
_FLAT = 0.8  # The share of its objective that a path keeps across a plateau.
_EXACT = 1e-9  # A held-out loss below this share of the worst one is as good as zero.
_GENEROUS = 2  # A score curve is flatter at its peak than a parabola.
_MARGIN = 0.2  # The share of the grid that should lie beyond the best strength once it has moved.


class Curve(NamedTuple):
    """The scores at decreasing strengths, with a column for each fold."""

    alphas: Array
    scores: Array
    ceilings: Array
    """For each fold, the score of the saturated model, or 0."""
    is_open: bool = True
    """False if weaker strengths should not be tried, as when fits have failed."""
    ends_on_plateau: bool = False

    @property
    def comparable(self) -> Array:
        """The scores of the folds that count, less the ceilings."""
        return np.asarray(self.scores - self.ceilings)[:, selection.counted(self.scores)]

    def take(self, at: slice) -> "Curve":
        return self._replace(alphas=self.alphas[at], scores=self.scores[at])

    def followed_by(self, other: "Curve") -> "Curve":
        alphas, is_open = np.append(self.alphas, other.alphas), self.is_open and other.is_open
        scores = np.vstack([self.scores, other.scores])
        return Curve(alphas, scores, self.ceilings, is_open, other.ends_on_plateau)


class PathSummary:
    """The number of nonzero rows of ``D w``, and the objective, along the first target's path."""

    def __init__(self, task: Task) -> None:
        self._f, self._marks = task.sums[0], list[tuple[int, float]]()
        self._height = task.regulariser.structured or task.regulariser.A.shape[0]

    def add(self, fit: Fit) -> None:
        result = fit.ends[0].result
        self._marks.append((int(np.count_nonzero(result.y[: self._height])), result.objective))

    def ends_on_plateau(self) -> bool:
        """Whether the last third is one. A path that fits every row is not: its objective falls."""
        if not self._marks:
            return False
        (size, objective), earlier = self._marks[-1], self._marks[2 * (len(self._marks) - 1) // 3]
        if 2 * size >= self._height or size > earlier[0]:
            return False
        least = self._f.saturated(self._f.everything()) or 0.0
        return objective - least > _FLAT * (earlier[1] - least)


def moved(first: Curve, evaluate: Callable[[Array], Curve], may_rise: bool) -> Curve:
    """``evaluate`` scores further strengths."""
    if (count := first.alphas.size) < 3 or not first.comparable.size:
        return first
    curve, step, is_crossing = first, first.alphas[1] / first.alphas[0], False
    while True:
        decades = (curve.alphas.size - count) * -math.log10(step)
        # The columns that have just entered need one more move to show what they gain.
        had_crossed, is_crossing = is_crossing, curve.ends_on_plateau and decades < _LONGEST_PLATEAU
        may_cross = (had_crossed or is_crossing) and curve.is_open and curve.comparable.size > 0
        if not (direction := _direction(curve, step, may_rise) or -may_cross):
            break
        if decades >= _MOST_DECADES:
            end, word = (-1, "weakest") if direction < 0 else (0, "strongest")
            warn(
                f"The score was still improving at the {word} strength that was tried, "
                f"{curve.alphas[end]:.3g}. Rescale the columns of X, or pass alphas as a list."
            )
            break
        means = curve.comparable.mean(axis=1)[::direction]
        steps = min(max(_steps_to_peak(*means[:3]), count / 3), count // 2)
        factors = step ** np.arange(1, math.ceil(steps) + 1)
        if direction < 0:
            curve = curve.followed_by(evaluate(curve.alphas[-1] * factors))
        else:
            curve = evaluate(curve.alphas[0] / factors[::-1]).followed_by(curve)
    if curve is first or not curve.comparable.size:
        return first
    best, margin = selection.best(curve.comparable), max(int(_MARGIN * count), 1)
    start = best - margin if curve.alphas[0] > first.alphas[0] else best + margin + 1 - count
    start = min(max(start, 0), curve.alphas.size - count)
    return curve.take(slice(start, start + count))


def _steps_to_peak(last: float, second: float, third: float) -> float:
    """A generous number of steps beyond the peak of the parabola through the last three scores."""
    gain, slowing = last - second, 2 * second - last - third
    return math.ceil(_GENEROUS * (gain / slowing + 1)) if 0 < slowing < math.inf else math.inf


def _direction(curve: Curve, step: float, may_rise: bool) -> int:
    """-1 if the score still improves at the weakest strength, 1 if at the strongest, or else 0."""
    if not (curve.is_open and (scores := curve.comparable).size):
        return 0
    best, means = selection.best(scores), scores.mean(axis=1)
    if best not in (means.size - 1, 0 if may_rise else None):
        return 0
    gain, size = means[best] - means[best - 1 if best else 1], abs(means[best])
    is_level = gain <= _LEVEL * -math.log10(step) * size or size <= _EXACT * np.abs(means).max()
    return 0 if is_level else -1 if best else 1
