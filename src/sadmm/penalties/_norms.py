"""Convex penalties."""

import numpy as np
from numpy.typing import ArrayLike

from sadmm import _checks
from sadmm._typing import Array
from sadmm.penalties._base import Kinks, Penalty


class L1(Penalty):
    """``sum_i weight_i |y_i|``. The weight is one number, or one for each entry."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = _checks.weights("The weight of L1", weight)

    def __repr__(self) -> str:
        return f"L1({np.array2string(self.weight, threshold=6)})"

    def value(self, y: Array) -> float:
        return float((self.weight * np.abs(y)).sum())

    def prox(self, v: Array, step: float | Array) -> Array:
        threshold = self.weight * step
        return v - np.minimum(np.maximum(v, -threshold), threshold)

    def _check_size(self, size: int) -> None:
        if self.weight.ndim:
            _checks.vector("The weight of L1", self.weight, size, "entry of y (row of A)")

    def _kinks(self, y: Array) -> Kinks:
        return Kinks(np.abs(y), np.broadcast_to(self.weight, y.shape))

    def _subgradient_near(self, y: Array, u: Array) -> Array:
        return np.where(y == 0, np.clip(u, -self.weight, self.weight), self.weight * np.sign(y))
