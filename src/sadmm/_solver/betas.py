"""One ``beta`` for each constraint row, set from how far the sweeps still have to go."""

import numpy as np

from sadmm._problem import Point, Problem
from sadmm._typing import Array

# Multiples of the curvature of f along a row. Beyond the bounds, rounding hides one or the other.
_FIRST, _LEAST, _MOST = 0.1, 1e-14, 1e10
_FASTEST_CHANGE = 100.0
_RELEASE = 10.0


class RowBetas:
    """ADMM converges fastest when ``beta`` matches the curvature of ``g``.

    A kink has none, so take that of ``g`` smoothed by a logarithmic barrier of weight ``mu``::

        beta_i = mu / (distance_i + mu / slope_i)^2

    where ``mu`` is the mean error of a row, in the units of the objective. As it falls, ``beta``
    rises on fused rows and falls on free ones, and a sweep becomes a Newton step on the right face.
    A row that stays free is released further each round, or it would creep away from its kink.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._lengths = problem._A.squares.dot(np.ones(problem._A.shape[1]))
        self.values: Array = np.empty(0)

    def restart(self, w: Point, curvature: Array, error: float | None) -> None:
        """Prepare for a new model, whose minimum may lie about ``error`` below ``w``."""
        squares, filled = self._problem._A.squares, self._lengths > 0
        softest = np.where(filled, 1 / squares.dot(1 / curvature), 1.0)
        stiffest = np.where(filled, squares.dot(curvature) / self._lengths**2, 1.0)
        self._bounds = _LEAST * softest, _MOST * stiffest
        self._side = np.sign(w.y)
        wanted = _FIRST * softest if error is None else self._barrier(w.y, error)
        self.values = np.clip(wanted, *self._bounds)

    def adapt(self, swept: Point, tidy: Point, least_error: float) -> None:
        """Learn from ``swept`` and from ``tidy``, which is the same point after a y-step."""
        primal = self._problem.g._kinks(tidy.y).slope @ np.abs(tidy.z - tidy.y)
        dual = np.abs(swept.multiplier - tidy.multiplier) @ np.abs(tidy.z)
        wanted = self._barrier(tidy.y, max(primal + dual, least_error))
        side = np.sign(tidy.y)
        stayed_free, self._side = side * self._side > 0, side
        wanted = np.where(stayed_free, np.minimum(wanted, self.values / _RELEASE), wanted)
        wanted = np.clip(wanted, self.values / _FASTEST_CHANGE, self.values * _FASTEST_CHANGE)
        self.values = np.clip(wanted, *self._bounds)

    def _barrier(self, y: Array, error: float) -> Array:
        distance, slope = self._problem.g._kinks(y)
        mu = max(error / max(y.size, 1), 1e-300)
        return mu * (slope / (slope * distance + mu)) ** 2
