"""A backtracking Armijo line search for proximal Newton steps, which is deferred where it can be.

For a step ``d`` from ``x`` whose subproblem predicts the decrease ``D``, a length ``t`` must meet::

    F(x + t d) <= F(x) - armijo * t * D

Each trial length costs an evaluation of ``f``. But the next iteration evaluates ``f`` at ``x + d``
anyway, so most steps are taken in full by ``follow`` and tested afterwards by ``review``. If the
next batch has other rows, ``D`` does not apply to it, and the test is for simple decrease there.

A step on all the rows is searched at once if ``D`` is large, or if the last prediction was poor.
That search can also lengthen the step.

See Armijo (1966), "Minimization of functions having Lipschitz continuous first partial
derivatives", and for composite objectives Lee, Sun and Saunders (2014), "Proximal Newton-type
methods for minimizing composite functions".
"""

import math
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.parts.estimates import Estimate
from sadmm._solver.parts.steps import Forecast, Step
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.parts import LINE_SEARCH
from sadmm._utils.typing import Array, Batch


class FullStep:
    """No line search: every step is taken in full, as in the paper's algorithms."""

    __memory__: ClassVar[dict[str, str]] = {}

    length = 1.0
    """The length ``t`` of the last step."""

    def review(self, w: Point, estimate: Estimate) -> tuple[Point, Estimate]:
        """Accept the end ``w`` of the last step, or backtrack to another point and its estimate."""
        return w, estimate

    def follow(self, start: Point, estimate: Estimate, step: Step) -> Point:
        """Choose the length of a new step, and return the point that it reaches."""
        return step.point


class Line(NamedTuple):
    """A full step, with the batch and the gradient from which it was computed."""

    start: Point
    end: Point
    rows: Batch
    gradient: Array
    forecast: Forecast

    def accepts(self, length: float, objective: float, precision: float) -> bool:
        """Armijo's condition for the objective at this length, with an allowance for rounding."""
        first, scale, decrease, _ = self.forecast
        rounding = LINE_SEARCH.rounding * scale + LINE_SEARCH.noise * precision * abs(first)
        return objective <= first + rounding - LINE_SEARCH.armijo * length * max(decrease, 0)


class LineSearch(FullStep):
    """The line search of the default method."""

    __memory__: ClassVar = {"length": "length", "line": "_line", "search_next": "_search_next"}

    def __init__(self, split: Splitting, oracle: SecondOrderOracle) -> None:
        self._split, self._oracle = split, oracle
        self._line: Line | None = None
        self._search_next = False
        """Whether the last step was shortened, or achieved far more than was predicted."""

    def review(self, w: Point, estimate: Estimate) -> tuple[Point, Estimate]:
        line, rows = self._line, estimate.rows
        if line is None or rows is None or estimate.value is None:
            return w, estimate
        if math.isnan(estimate.value) and np.isfinite(estimate.gradient).all():
            return self._review_by_gradients(line, rows, w, estimate)
        self._search_next = self.length < 1
        if line.rows is not rows:
            if math.isfinite(estimate.value) and self._is_safe(line, w, estimate.gradient):
                return w, estimate
            first = self._objective(line := line._replace(rows=rows), 0)
            line = line._replace(forecast=line.forecast._replace(objective=first, decrease=0))
        before, scale, predicted, _ = line.forecast
        after = estimate.value + self._split.penalty(w)
        if line.accepts(self.length, after, self._oracle.precision) or not math.isfinite(before):
            noise = max(LINE_SEARCH.rounding, LINE_SEARCH.noise * self._oracle.precision) * scale
            if before - after > LINE_SEARCH.search_ratio * predicted > noise:
                self._search_next = True
            return w, estimate
        self._search_next, self.length = True, self._backtrack(line)
        w = self._at(line, self.length)
        value, gradient = self._oracle.value_and_gradient(w.x, rows)
        return w, Estimate(gradient, rows, value)

    def _is_safe(self, line: Line, w: Point, gradient: Array) -> bool:
        """Whether convexity alone shows that the step cannot have raised the objective by much.

        A convex ``f`` has ``f(w) - f(start) <= gradient'(w - start)``, which spares evaluating the
        new batch at the start. This bound overstates the change by about the predicted decrease,
        so a small rise is allowed.
        """
        bound = gradient @ (w.x - line.start.x) + self._split.penalty(w)
        rise = min(max(line.forecast.decrease, 0), LINE_SEARCH.large_decrease * line.forecast.scale)
        limit = self._split.penalty(line.start) + rise
        return self._oracle.convex and bool(-math.inf < bound < limit)

    def _review_by_gradients(
        self, line: Line, rows: Batch, w: Point, estimate: Estimate
    ) -> tuple[Point, Estimate]:
        """Backtrack for an ``f`` with no value, whose change is estimated by the trapezoid rule."""
        first = line.gradient if rows is line.rows else self._oracle.gradient(line.start.x, rows)
        limit = self._split.penalty(line.start) + LINE_SEARCH.rounding * line.forecast.scale
        for shorter in (*LINE_SEARCH.shorter, 0.0):
            change = (first + estimate.gradient) @ (w.x - line.start.x) / 2
            if change + self._split.penalty(w) <= limit:
                break
            self.length, w = shorter, self._at(line, shorter)
            estimate = Estimate(self._oracle.gradient(w.x, rows), rows, math.nan)
        return w, estimate

    def follow(self, start: Point, estimate: Estimate, step: Step) -> Point:
        assert step.forecast is not None
        assert estimate.rows is not None
        self._line = Line(start, step.point, estimate.rows, estimate.gradient, step.forecast)
        objective, scale, predicted, _ = step.forecast
        exact = estimate.rows is self._oracle.everything and math.isfinite(objective)
        search = exact and (self._search_next or predicted > LINE_SEARCH.large_decrease * scale)
        self.length = self._search(self._line) if search else 1.0
        return self._at(self._line, self.length)

    def _search(self, line: Line) -> float:
        """Backtrack if the full step fails, and extrapolate if it beats its prediction."""
        length, lowest = 1.0, self._objective(line, 1)
        if not line.accepts(1, lowest, self._oracle.precision):
            return self._backtrack(line)
        if line.forecast.objective - lowest > LINE_SEARCH.extend_ratio * line.forecast.decrease:
            for longer in LINE_SEARCH.longer:
                if not (objective := self._objective(line, longer)) < lowest:
                    break
                length, lowest = longer, objective
        return length

    def _backtrack(self, line: Line) -> float:
        """The first shorter length that meets Armijo's condition, or zero if none does."""
        for refused, length in pairwise((1.0, *LINE_SEARCH.shorter)):
            objective = self._objective(line, length)
            if line.accepts(length, objective, self._oracle.precision):
                refine = length <= LINE_SEARCH.bisect_below and line.rows is self._oracle.everything
                return self._bisect(line, length, objective, refused) if refine else length
        return 0.0

    def _bisect(self, line: Line, length: float, objective: float, refused: float) -> float:
        """Lengthen a very short step up to the point at which the objective begins to curve up.

        Such a step was blocked by rows that have no curvature at its start, as in the linear part
        of Huber's loss. Stopping where they gain curvature lets the next Hessian include them.
        """
        first = line.forecast.objective
        rate = LINE_SEARCH.steady_rate * (first - objective) / length
        for _ in range(LINE_SEARCH.bisections if rate > 0 else 0):
            middle = (length + refused) / 2
            is_steady = self._objective(line, middle) <= first - rate * middle
            length, refused = (middle, refused) if is_steady else (length, middle)
        return length

    def _at(self, line: Line, length: float) -> Point:
        if length in (0, 1):
            return line.end if length else line.start
        return self._split.between(line.start, line.end, length)

    def _objective(self, line: Line, length: float) -> float:
        """``F(x + length * d)`` on the line's batch."""
        w = self._at(line, length)
        return self._oracle.value(w.x, line.rows) + self._split.penalty(w)
