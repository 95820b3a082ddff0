"""The search for a point of the dual of a convex problem, and the gap that it leaves.

Take a plane below ``f`` with slope ``s``, and one below ``g`` with slope ``u``. Then for any
feasible ``x*``, with ``residual = s + A'u``::

    objective(x) - objective(x*) <= the heights of f and g above them at x + residual'(x - x*)

A matrix only suggests the planes. Heights and residual are measured on ``f`` and ``g`` themselves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sadmm._linalg.quadratic import Quadratic
from sadmm._numbers import ROUNDING
from sadmm._solver.model.lifting import Lifted
from sadmm._splitting import Point, Splitting
from sadmm._sums.protocols import Tilt
from sadmm._typing import Array, Solve

#: How much more readily than ``f`` a row at a kink takes up the residual: for it, that is free.
_GIVE = 1e5
_SHIFT = 1e-14  # Of the diagonal: what makes a singular matrix invertible.
_FAINTEST = 1e-6  # Of a column's scale: the least diagonal that the shift is taken from.
#: A residual that ``H`` cannot remove is the slope of a valley too flat for it to see, such as that
#: of a time stamp beside an intercept. No reach holds there, so it must be all but rounding.
_MOST_UNSEEN = 1e-13
_CLIPPED = 1e-11  # A slope that the penalty moves by more than this share has met its limit.
_MOST_READS = 8  # After these, another iteration gains more.
_MOST_CORRECTIONS = 6  # Before each read.
_PROGRESS = 0.8  # A correction or a read that leaves more than this share is the last.
_SMALL_PART = 0.25  # Of the gap that is enough: a charge that is not worth lowering.


class _Charge(NamedTuple):
    #: The most that ``residual'(x - x*)`` can be.
    amount: float
    #: The part of the residual that no ridge absorbs, in units of a typical row's gradient.
    residual: float


@dataclass(frozen=True, eq=False)
class DualSearch:
    """Newton's method on the residual. Both planes tilt; that of ``g`` only on rows at a kink."""

    split: Splitting
    w: Point
    gradient: Array
    H: Quadratic
    #: The diagonal of ``H``, kept above zero.
    column_scale: Array
    #: Reads the plane below ``f`` whose slope is about ``gradient + H dx``.
    tilt: Callable[[Array], Tilt]
    ridge: Array | float
    #: How far from ``w.x`` the optimum may lie, entry by entry.
    reach: Array
    #: The size of the objective.
    size: float
    #: Whether ``H`` foretells the tilt to rounding, and is solved with as exactly.
    exact: bool

    def lifted(self, form: Lifted, reach_of_y: Array) -> "DualSearch":
        pad = form.padded

        def tilt(dx: Array) -> Tilt:
            change, height, rounding = self.tilt(dx[: self.w.x.size])
            return Tilt(pad(change), height, pad(rounding))

        return DualSearch(
            form.split, form.point(self.w), pad(self.gradient),
            *form.curvature(self.H, self.column_scale),
            tilt, pad(self.ridge), np.append(self.reach, reach_of_y), self.size, self.exact,
        )  # fmt: skip

    def run(self, guess: Point, enough: float, most_residual: float) -> float:
        """The least gap found, starting from the minimum of a model at ``w``."""
        planes, least, last = _Planes(self, guess), math.inf, math.inf
        most_residual = min(most_residual, _MOST_UNSEEN) if planes.exact else most_residual

        def will_do(charge: _Charge) -> bool:
            return charge.amount <= _SMALL_PART * enough and charge.residual <= most_residual

        for _ in range(_MOST_READS):
            planes.correct(will_do)
            heights, charge = planes.read()
            if charge.residual <= most_residual:
                least = min(least, heights + charge.amount)
            if least <= enough or will_do(charge) or not charge.amount < _PROGRESS * last:
                break
            last = charge.amount
        return least


class _Planes:
    """That of ``f`` is given by a step ``dx``, and that of ``g`` by its slope ``u``."""

    def __init__(self, search: DualSearch, guess: Point) -> None:
        self._search, w, g = search, search.w, search.split.g
        self._A, self._g, u = search.split.A, g.majorant(w.y, 0.0), -guess.multiplier
        if g.concave:  # The model's multiplier belongs to the tangent at another point.
            u = self._g.subgradient_near(w.y, u)
        self._u, self._height = self._g.support(w.z, u)
        self._dx = guess.x - w.x
        self._change = search.H.dot(self._dx) if self._dx.any() else self._dx
        kinks, bend = self._g.kinks(w.y), self._g.bend(w.y)
        softness = self._A.squares.dot(1 / search.column_scale)
        self._give = np.where((kinks.distance == 0) & (softness > 0), _GIVE / softness, 0)
        if bend is not None:
            self._give = np.where(np.isinf(kinks.distance), bend, self._give)
        # The slope of a norm, or of an unknown penalty, is only as exact as the sweeps left it.
        rough = np.isnan(kinks.slope) | (False if bend is None else (bend > 0) & (self._give == 0))
        #: Whether the corrections remove all of the residual that ``H`` can see.
        self.exact = search.exact and not rough.any()
        self._solve: Solve | None = None

    def correct(self, will_do: Callable[[_Charge], bool]) -> None:
        """Lower the residual as ``H`` foretells it. This reads no data, unless ``H`` does."""
        A, H, last = self._A, self._search.H, math.inf
        for _ in range(_MOST_CORRECTIONS):
            residual = self._residual()
            charge = self._charge(residual)
            if will_do(charge) or (self._solve and not charge.amount < _PROGRESS * last):
                return
            if self._solve is None:
                diagonal = np.maximum(H.diagonal(), _FAINTEST * self._search.column_scale)
                self._solve = H.shifted(_SHIFT * diagonal).factor(A, self._give)
            step, last = -self._solve(residual), charge.amount
            wanted = self._u + self._give * A.dot(step)
            self._u, self._height = self._g.support(self._search.w.z, wanted)
            self._dx, self._change = self._dx + step, self._change + H.dot(step)
            # A row whose slope has reached its limit can take up no more.
            full = (self._give > 0) & (np.abs(self._u - wanted) > _CLIPPED * np.abs(wanted))
            if full.any():
                self._give, self._solve = np.where(full, 0.0, self._give), None

    def read(self) -> tuple[float, _Charge]:
        """The sum of the two heights, and the true charge."""
        tilt = self._search.tilt(self._dx) if self._dx.any() else Tilt(self._dx, 0.0)
        self._change = tilt.change
        return self._height + tilt.height, self._charge(self._residual(), tilt.rounding)

    def _residual(self) -> Array:
        return self._search.gradient + self._change + self._A.tdot(self._u)

    def _charge(self, residual: Array, rounding: Array | float = 0.0) -> _Charge:
        """A ridge absorbs its entries wherever ``x*`` is. The others need it to be within reach."""
        s = self._search
        terms = np.abs(s.gradient) + np.sqrt(2 * s.size * s.column_scale)
        terms += self._A.magnitudes.tdot(np.abs(self._u))
        left = np.maximum(np.abs(residual) - ROUNDING * terms - rounding, 0)
        by_ridge, by_reach = left * (left / (2 * s.ridge) + np.abs(self._dx)), left * s.reach
        # An entry that has not moved has no reach: allow it a step that costs the objective.
        nudges = 2 * s.size * left**2 / s.column_scale
        absorbed = by_ridge < by_reach + np.sqrt(nudges)
        nudge = math.sqrt(nudges[~absorbed].sum())
        amount = float(by_ridge[absorbed].sum() + by_reach[~absorbed].sum()) + nudge
        return _Charge(amount, nudge / (2 * s.size))
