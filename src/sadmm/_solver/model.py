"""The quadratic model of one iteration, and its duality gap."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from sadmm._linalg.quadratic import Quadratic
from sadmm._splitting import Point, Splitting
from sadmm._typing import Array


class Model(NamedTuple):
    """``m(x, y) = v'(x - x_k) + |x - x_k|_G^2 / 2 + g(y)``, subject to the constraint."""

    split: Splitting
    start: Point
    v: Array
    G: Quadratic
    #: The diagonal of ``G``, kept above zero: the scale of each column.
    curvature: Array
    #: The gap at which to stop, given the decrease reached so far.
    target: Callable[[float], float]

    def slope(self, x: Array) -> Array:
        """The gradient of the smooth part."""
        return self.v + self.G.dot(x - self.start.x)

    def decrease(self, w: Point, slope: Array) -> float:
        """``m(start) - m(w)``, given the slope at ``w``."""
        before = self.split.reported_penalty(self.start)
        return float(before - self.split.penalty(w) - (self.v + slope) @ (w.x - self.start.x) / 2)

    def gap(self, w: Point, slope: Array) -> float:
        """A bound on ``m(w) - min m``, for a convex ``g`` in the standard form.

        ``-w.multiplier`` must be a subgradient of ``g`` at ``w.y``. The conjugate of ``g`` is then
        known there, and the duality gap is a Bregman distance of ``g`` plus the energy of the dual
        residual. Both have the units of the objective.
        """
        g = self.split.g
        bregman = g.value(w.z) - g.value(w.y) + w.multiplier @ (w.z - w.y)
        energy = self.G.dual_energy(slope - self.split.A.tdot(w.multiplier), w.x)
        return float(np.abs(bregman) + energy) if math.isfinite(bregman) else math.inf


class Solution(NamedTuple):
    point: Point
    #: How much lower the model is there than at its start; ``-inf`` if the point is not feasible.
    decrease: float
    #: How much lower still it may be elsewhere.
    gap: float
    #: Whether the constraint was shown to have no solution.
    infeasible: bool = False


class ModelSolver(Protocol):
    """Minimises one model after another. It may learn from each for the next."""

    def __call__(self, model: Model) -> Solution: ...
