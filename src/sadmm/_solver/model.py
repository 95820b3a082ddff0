"""The quadratic model of one iteration, and its duality gap."""

from typing import NamedTuple

import numpy as np

from sadmm._linalg.quadratic import Quadratic
from sadmm._problem import Point, Problem
from sadmm._typing import Array


class Model(NamedTuple):
    """``m(x) = v'(x - x_k) + |x - x_k|_G^2 / 2 + g(Ax)``"""

    problem: Problem
    start: Point
    v: Array
    G: Quadratic

    def slope(self, x: Array) -> Array:
        """The gradient of the smooth part."""
        return self.v + self.G.dot(x - self.start.x)

    def appraise(self, w: Point) -> tuple[float, float]:
        """Return ``m(x_k) - m(x)``, and a bound on ``m(x) - min m``.

        ``-w.multiplier`` must be a subgradient of ``g`` at ``w.y``. The conjugate of ``g`` is then
        known there, and the duality gap is a Bregman distance of ``g`` plus the energy of the dual
        residual. Both have the units of the objective.
        """
        g, slope = self.problem.g, self.slope(w.x)
        penalty = g.value(w.z)
        decrease = g.value(self.start.z) - penalty - (self.v + slope) @ (w.x - self.start.x) / 2
        bregman = penalty - g.value(w.y) + w.multiplier @ (w.z - w.y)
        energy = self.G.dual_energy(slope - self.problem._A.tdot(w.multiplier))
        return float(decrease), float(np.abs(bregman) + energy)
