"""One ``beta`` for each constraint row, set from how far the sweeps still have to go."""

import numpy as np

from sadmm._problem import Point, Problem
from sadmm._typing import Array

_FIRST = 0.1
_LEAST, _MOST = 1e-14, 1e10  # Beyond these, rounding hides either the row or the curvature.
_FASTEST_CHANGE = 30.0


class RowBetas:
    """ADMM converges fastest when ``beta`` matches the curvature of ``g``.

    A kink has none, so take that of ``g`` smoothed by a logarithmic barrier of weight ``mu``::

        beta_i = mu / (distance_i + mu / slope_i)^2

    where ``mu`` is the mean error of a row, in the units of the objective. As it falls, ``beta``
    rises on fused rows and falls on free ones, and a sweep becomes a Newton step on the right face.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.values: Array = np.empty(0)

    def restart(self, w: Point, curvature: Array, error: float | None) -> None:
        """Prepare for a new model, whose minimum may lie about ``error`` below ``w``."""
        reach = self._problem._A.squares.dot(1 / curvature)
        self._unit = 1 / np.where(reach > 0, reach, 1.0)  # The curvature of f along each row.
        self.values = self._bounded(
            _FIRST * self._unit if error is None else self._barrier(w.y, error)
        )

    def adapt(self, swept: Point, tidy: Point, least_error: float) -> None:
        """Learn from ``swept`` and from ``tidy``, which is the same point after a y-step."""
        slope = self._problem.g._kinks(tidy.y).slope
        primal = slope @ np.abs(tidy.z - tidy.y)
        dual = np.abs(swept.multiplier - tidy.multiplier) @ np.abs(tidy.z)
        wanted = self._barrier(tidy.y, max(primal + dual, least_error))
        self.values = self._bounded(
            np.clip(wanted, self.values / _FASTEST_CHANGE, self.values * _FASTEST_CHANGE)
        )

    def _barrier(self, y: Array, error: float) -> Array:
        distance, slope = self._problem.g._kinks(y)
        mu = max(error / max(y.size, 1), 1e-300)
        return mu * (slope / (slope * distance + mu)) ** 2

    def _bounded(self, beta: Array) -> Array:
        return np.clip(beta, _LEAST * self._unit, _MOST * self._unit)
