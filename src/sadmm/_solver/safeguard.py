"""Safeguards: judge each step by the objective, and change its length if need be."""

import math

from sadmm._problem import Point, Problem
from sadmm._solver.estimates import Estimate
from sadmm._solver.oracle import Oracle
from sadmm._solver.step import Forecast, Step
from sadmm._typing import Batch

_SHORTER = (0.5, 0.25, 0.1, 0.03, *(10.0**-k for k in range(2, 13)))
_LONGER = (1.5, 2.0, 3.0, 5.0, 8.0)
_FAR = 0.01  # A step that promises this share of the objective is worth trying longer.


class Unguarded:
    """Takes every step as it comes, like the printed algorithms."""

    #: The multiple of the last step that was kept.
    length = 1.0

    def review(self, w: Point, estimate: Estimate) -> tuple[Point, Estimate]:
        """Accept the point that the last step reached, or replace it and its estimate."""
        return w, estimate

    def follow(self, start: Point, estimate: Estimate, step: Step) -> Point:
        """Take note of a step, and return the point to go on from."""
        return step.point


class Safeguard(Unguarded):
    """Shortens a step that is worse on the next batch; lengthens one that keeps gaining."""

    def __init__(self, problem: Problem, oracle: Oracle) -> None:
        self._problem, self._oracle = problem, oracle
        self._last: tuple[Point, Forecast, bool] | None = None

    def review(self, w: Point, estimate: Estimate) -> tuple[Point, Estimate]:
        rows = estimate.rows
        if self._last is None or rows is None or estimate.value is None:
            return w, estimate
        start, forecast, exact = self._last
        before = forecast.objective if exact else self._objective(start, rows)
        if math.isnan(before):
            return w, estimate
        ceiling = before + 1e-11 * forecast.scale
        required = 0.01 * max(forecast.decrease, 0) if exact else 0.0
        if estimate.value + self._problem.g.value(w.z) <= ceiling - required:
            return w, estimate
        for self.length in (*_SHORTER, 0.0):
            trial = _between(start, w, self.length)
            if self._objective(trial, rows) <= ceiling - self.length * required:
                break
        value, gradient = self._oracle.value_and_gradient(trial.x, rows)
        return trial, Estimate(gradient, rows, value)

    def follow(self, start: Point, estimate: Estimate, step: Step) -> Point:
        forecast, w, rows = step.forecast, step.point, self._oracle.everything
        assert forecast is not None
        exact = estimate.rows is rows
        self._last, self.length = (start, forecast, exact), 1.0
        if not exact or forecast.decrease < _FAR * forecast.scale:
            return w
        lowest = self._objective(w, rows)
        if not forecast.objective - lowest > 1.1 * forecast.decrease:
            return w
        for length in _LONGER:
            trial = _between(start, step.point, length)
            if not (objective := self._objective(trial, rows)) < lowest:
                break
            w, lowest, self.length = trial, objective, length
        return w

    def _objective(self, w: Point, rows: Batch) -> float:
        return self._oracle.value(w.x, rows) + self._problem.g.value(w.z)


def _between(start: Point, end: Point, length: float) -> Point:
    if length == 0:
        return start
    z = start.z + length * (end.z - start.z)
    return Point(start.x + length * (end.x - start.x), z, end.multiplier, z)
