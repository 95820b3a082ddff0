"""Convex penalties and constraints."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sadmm._shapes import convex
from sadmm._shapes.protocols import Shape
from sadmm.penalties._base import BuiltIn, Weighted


class L1(Weighted):
    """``sum_i weight_i |y_i|``"""

    def __known__(self) -> Shape:
        return convex.L1(self.weight)


class SquaredL2(Weighted):
    """``sum_i weight_i y_i^2 / 2``. On differences it asks for smoothness, not for ties."""

    def __known__(self) -> Shape:
        return convex.SquaredL2(self.weight)


class Box(BuiltIn):
    """The constraint ``lower <= y <= upper``: zero inside, infinite outside.

    Each bound is one number or one for each entry, and may be infinite. Equal bounds fix an entry.
    """

    def __init__(self, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> None:
        self.lower, self.upper = np.asarray(lower, np.float64), np.asarray(upper, np.float64)
        if self.lower.ndim and self.upper.ndim and self.lower.shape != self.upper.shape:
            raise ValueError("The lower and upper bounds differ in length. Give both the same.")
        if not ((self.lower <= self.upper) & (self.lower < np.inf) & (self.upper > -np.inf)).all():
            raise ValueError(
                "Each lower bound must be at most its upper bound, and neither may be NaN. "
                "Use -inf below or inf above for no bound."
            )

    def __repr__(self) -> str:
        return f"Box({self.lower}, {self.upper})"

    def __known__(self) -> Shape:
        return convex.Box(self.lower, self.upper)
