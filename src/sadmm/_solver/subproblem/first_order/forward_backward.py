"""FISTA for ``q(x) + h(x)``, with ``h(x) = g(Ax - c)`` and a Hessian known only by its products.

With a diagonal matrix ``M`` above the Hessian and Nesterov's momentum ``theta``, a step from the
extrapolated point ``x`` is::

    z+ ~ argmin_u  grad q(x)'u + |u - x|_M^2 / 2 + h(u)
    x+ = z+ + theta (z+ - z)

The first line takes cycles of dual ascent, in the variables ``sqrt(M) u``. The momentum restarts
when ``(x - z+)'M(z+ - z) > 0``.

See Schmidt, Le Roux and Bach (2011), "Convergence rates of inexact proximal-gradient methods for
convex optimization".
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.maps import LinearMap
from sadmm._problem.splitting import Point
from sadmm._solver.settings.subproblem import FIRST_ORDER
from sadmm._solver.subproblem.dual_ascent import DualAscent
from sadmm._solver.subproblem.momentum import Momentum
from sadmm._solver.subproblem.protocol import Subproblem
from sadmm._utils.deadline import check_deadline
from sadmm._utils.typing import Array
from sadmm.penalties._known import Conic


class ForwardBackward:
    """Implements ``Iteration``, from the point ``z`` and the dual variables ``u``."""

    def __init__(self, problem: Subproblem, form: Conic, z: Array, u: Array) -> None:
        split, self._problem = problem.split, problem
        self._roots = np.sqrt(problem.G.majorant().diagonal())
        A = LinearMap(sp.csr_array(split.A.sparse @ sp.diags_array(1 / self._roots)))
        self._ascent, self._momentum = DualAscent(replace(split, A=A), form), Momentum()
        self._duals, self._ahead, self.points = self._ascent.in_block_order(u), z, (z, z)
        self.beta = float(np.median(self._roots)) ** 2

    @property
    def u(self) -> Array:
        return self._ascent.in_row_order(self._duals)

    def advance(self, count: int, slope: Array, is_finishing: bool) -> None:
        roots, z = self._roots, self.points[1]
        for _ in range(count):
            check_deadline()
            scaled = roots * (x := self._ahead)
            new = scaled - self._problem.slope(x) / roots - self._ascent.subgradient(self._duals)
            self._ascent(scaled, new, 1.0, self._duals, FIRST_ORDER.prox_tol)
            before, z = z, new / roots
            if (scaled - new) @ (roots * (z - before)) > 0:
                self._momentum.restart()
            self._ahead, self.points = z + next(self._momentum) * (z - before), (x, z)

    def adapt(self, w: Point, primal: float, dual: float) -> None:
        """There is no parameter to adapt."""
