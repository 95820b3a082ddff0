"""One ``beta`` for each constraint row, set from how far the sweeps still have to go."""

import math
from typing import ClassVar

import numpy as np

from sadmm._linalg.maps import LinearMap
from sadmm._numbers import TINY
from sadmm._shapes.protocols import Kinks, Shape
from sadmm._splitting import Point
from sadmm._typing import Array, Mask

# Multiples of the curvature of f along a row. Beyond the bounds, rounding hides one or the other.
_FIRST, _LEAST, _MOST, _WALL = 0.1, 1e-14, 1e10, 1e6
_AMPLE = 1e4  # Enough for a fused row, unless its residual shows otherwise.
_COMMIT = 10.0  # A row that stays on its side for a round is pushed on by this factor.
# The factor by which a beta may change in a round; and the powers to which that factor is raised
# after a round that gains nothing, and after one that does.
_SLOWEST_CHANGE, _FASTEST_CHANGE = 1.5, 100.0
_SLOW, _QUICKEN = 0.85, 2.0
_BEND = 0.2  # A norm curves across its direction, but not along it.
_LEAST_BARRIER = 1e-8  # Of the target: keeps the barrier above zero on a face that is exact.
_HELD = 1e-4  # Of its share of the target: a row that costs less is held well enough.

# For a penalty of unknown shape.
_SIGNIFICANT = 1e-6  # Smaller relative changes between two rounds may be rounding.
_FLOOR_GROWTH, _FLOOR_MARGIN = 2, 4  # The floor's factor in a round, and over the concavity seen.
_MOST_REBALANCING = 5  # The factor in a round.
_NO_RESIDUAL = 1e-15


class RowBetas:
    """ADMM converges fastest when ``beta`` matches the curvature of ``g``.

    A kink has none, so take that of ``g`` smoothed by a logarithmic barrier of weight ``mu``::

        beta_i = mu / (distance_i + mu / slope_i)^2

    where ``mu`` is the mean error of a row, in the units of the objective. As it falls, ``beta``
    rises on fused rows and falls on free ones, and a sweep becomes a Newton step on the right face.
    A row that stays free is released further each round, or it would creep away from its kink;
    a constraint that stays active is held harder. Rows of unknown shape share one ``Balance``.
    """

    __memory__: ClassVar = {"values": "values", "balance": "_balance"}

    def __init__(self, A: LinearMap) -> None:
        self._A, self._lengths = A, A.squares.dot(np.ones(A.shape[1]))
        self._balance = Balance()
        self.values: Array = np.empty(0)

    def restart(
        self, g: Shape, curvature: Array, w: Point, error: float | None, resume: bool
    ) -> None:
        """Prepare for a new model, whose minimum may lie about ``error`` below ``w``."""
        squares, filled = self._A.squares, self._lengths > 0
        self._softest = np.where(filled, 1 / squares.dot(1 / curvature), 1.0)
        self._stiffest = np.where(filled, squares.dot(curvature) / self._lengths**2, 1.0)
        kinks = g.kinks(w.y)
        self._walls, self._opaque = np.isinf(kinks.slope), np.isnan(kinks.slope)
        self._side, self._pace = _side(w.y, kinks), _FASTEST_CHANGE
        if error is None and not resume:
            self._set(g, w.y, _FIRST * self._softest)
        elif not resume:
            wanted = np.minimum(self._barrier(w, kinks, error or 0), _AMPLE * self._stiffest)
            self._set(
                g,
                w.y,
                np.where(self._opaque, self.values, wanted) if self._opaque.any() else wanted,
            )

    def adapt(self, g: Shape, swept: Point, tidy: Point, target: float, gained: bool) -> None:
        """Learn from ``swept`` and from ``tidy``, which is the same point after a y-step.

        ``target`` is the gap that the sweeps are after. Where the round has not ``gained``, the
        betas change more slowly: left to swing freely they can cycle, and fixed ones cannot.
        """
        kinks, beta = g.kinks(tidy.y), self.values
        self._pace = (
            min(self._pace**_QUICKEN, _FASTEST_CHANGE)
            if gained
            else max(self._pace**_SLOW, _SLOWEST_CHANGE)
        )
        price = np.where(self._walls | self._opaque, np.abs(tidy.multiplier), kinks.slope)
        misses = price * np.abs(tidy.z - tidy.y)
        primal = misses.sum()
        dual = np.abs(swept.multiplier - tidy.multiplier) @ np.abs(tidy.z)
        wanted = self._barrier(tidy, kinks, max(primal + dual, _LEAST_BARRIER * target))
        # A row that is already held needs no more, which would drown weak curvature in rounding.
        held = misses * misses.size < _HELD * target
        wanted = np.where(
            held, np.minimum(wanted, np.maximum(beta / _COMMIT, _AMPLE * self._stiffest)), wanted
        )
        side = _side(tidy.y, kinks)
        stayed, self._side = side == self._side, side
        wanted = np.where(stayed & (side != 0), np.minimum(wanted, beta / _COMMIT), wanted)
        if self._walls.any():
            held = np.minimum(np.maximum(wanted, beta * _COMMIT), _WALL * self._stiffest)
            wanted = np.where(self._walls & stayed & (side == 0), held, wanted)
        if self._opaque.any():
            wanted[self._opaque] = self._balance(beta, swept, tidy, self._opaque)
        self._set(
            g,
            tidy.y,
            np.minimum(np.maximum(wanted, beta / self._pace), beta * self._pace),
        )

    def _barrier(self, w: Point, kinks: Kinks, error: float) -> Array:
        mu, slope = max(error / max(w.y.size, 1), TINY), kinks.slope
        if self._walls.any():  # A constraint pushes as hard as its multiplier, give or take.
            slope = np.where(self._walls, np.abs(w.multiplier) + np.sqrt(mu * self._softest), slope)
        return mu / (kinks.distance + mu / slope) ** 2

    def _set(self, g: Shape, y: Array, beta: Array) -> None:
        if (bend := g.bend(y)) is not None:
            beta = np.maximum(beta, _BEND * bend)
        most = np.where(self._walls, _WALL, _MOST) * self._stiffest
        self.values = g.pool(np.fmin(np.fmax(beta, _LEAST * self._softest), most))


def _side(y: Array, kinks: Kinks) -> Array:
    """0 at a kink, and else the sign."""
    return np.where(kinks.distance > 0, np.copysign(1.0, y), 0.0)


class Balance:
    """One ``beta`` for a penalty of unknown shape, which evens out the two relative residuals.

    ADMM cycles on a nonconvex penalty unless ``beta`` is large. So whenever two subgradients
    betray concavity, a floor under ``beta`` is raised.
    """

    __memory__: ClassVar = {"floor": "_floor", "last": "_last"}

    def __init__(self) -> None:
        self._floor = 0.0
        self._last: Point | None = None

    def __call__(self, betas: Array, swept: Point, tidy: Point, rows: Mask) -> float:
        beta = float(betas[rows][0])
        y, u, z = tidy.y[rows], tidy.multiplier[rows], tidy.z[rows]
        if self._last:
            dy, du = y - self._last.y[rows], u - self._last.multiplier[rows]
            if dy @ du > _SIGNIFICANT * _norm(dy) * _norm(u) and _norm(dy) > _SIGNIFICANT * _norm(
                y
            ):
                self._floor = max(
                    self._floor, min(_FLOOR_GROWTH * beta, _FLOOR_MARGIN * _norm(du) / _norm(dy))
                )
        self._last = tidy
        primal = _norm(swept.z[rows] - swept.y[rows]) / max(_norm(z), _norm(y), TINY)
        dual = beta * _norm(y - swept.y[rows]) / max(_norm(u), TINY)
        ratio = math.sqrt((primal + _NO_RESIDUAL) / (dual + _NO_RESIDUAL))
        return max(beta * min(max(ratio, 1 / _MOST_REBALANCING), _MOST_REBALANCING), self._floor)


def _norm(v: Array) -> float:
    return math.sqrt(v @ v)
