"""ADMM with a Newton step after each round, for a penalty on the Euclidean norms of groups.

Away from zero, the term ``weight |y|`` of a group has, with ``u = y / |y|``::

    gradient = weight u,    Hessian = (weight / |y|) (I - uu')

So it curves tangentially but not radially. No scalar ``beta`` suits both directions, and ADMM finds
the zero groups quickly but then converges slowly. The Newton step is an x-step in which each
non-zero group has this gradient and Hessian in place of its multiplier and its ``beta``. If the
step takes a group through zero, it is repeated with that group held at zero, as in an active-set
method.

See Nocedal and Wright (2006), "Numerical Optimization", for Newton and active-set methods.
"""

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.matrix_free import as_map
from sadmm._problem.splitting import Point
from sadmm._solver.analysis.rows import group_sizes
from sadmm._solver.linear_solvers import factor
from sadmm._solver.settings.subproblem import GROUP_NEWTON
from sadmm._solver.subproblem.direct import direct_round
from sadmm._solver.subproblem.protocol import Subproblem
from sadmm._utils.typing import Array, Mask
from sadmm.penalties._known import Conic


class GroupNewton:
    """A call is one round of ADMM, and then a Newton step.

    A step that raises the objective is rejected, and the next rounds go without one. That pause
    doubles with each rejection in a row.
    """

    def __init__(self, form: Conic) -> None:
        self._group, self._weight = form.group, form.weight
        self._grouped = (group_sizes(form) > 1) & (form.weight > 0)
        self._wait = self._pause = 0

    def __call__(self, problem: Subproblem, w: Point, beta: Array) -> Point:
        w, self._wait = direct_round(problem, w, beta), self._wait - 1
        if self._wait >= 0:
            return w
        start = w._replace(y=problem.split.y_step(w, beta))
        norms = np.sqrt(self._sums(start.y**2))
        if not (free := self._grouped & (norms > 0)).any():
            return w
        curvature, slope = self._weight / norms, problem.slope(w.x)
        for _ in range(GROUP_NEWTON.attempts):
            end = self._step(problem, start, slope, np.where(free, curvature, beta), free)
            if not (crossed := free & (self._sums(start.y * end.z) < 0)).any():
                break
            free, beta = free & ~crossed, np.where(crossed, GROUP_NEWTON.hold * curvature, beta)
            start = start._replace(y=np.where(crossed, 0.0, start.y))
        if _decrease(problem, end) >= _decrease(problem, w) - problem.target(0):
            self._pause = 0
            return end
        self._wait = self._pause = 2 * self._pause or 1
        return w

    def _step(self, problem: Subproblem, w: Point, slope: Array, beta: Array, free: Mask) -> Point:
        """The Newton step. On the ``free`` rows, ``beta`` must be ``weight / |y|``.

        ``P`` is nearly the projection ``I - uu'`` on each free group, and the identity elsewhere.
        """
        A, at = problem.split.A, np.flatnonzero(free)
        unit = w.y[at] * beta[at] / self._weight[at]
        U = sp.csr_array((unit, (at, self._group[at])), (beta.size, beta.size))
        P = sp.eye_array(beta.size) - (1 - GROUP_NEWTON.radial) * (U @ U.T)
        dual = np.where(free, -beta * w.y, w.multiplier) - beta * (P @ (P @ (w.z - w.y)))
        dx = factor(problem.G, as_map("A", P @ A.sparse), beta)(A.tdot(dual) - slope)
        dz = A.dot(dx)
        return Point(w.x + dx, w.y, dual - beta * (P @ (P @ dz)), w.z + dz)

    def _sums(self, values: Array) -> Array:
        """For each entry, the sum over its group."""
        return np.asarray(np.bincount(self._group, values)[self._group], np.float64)


def _decrease(problem: Subproblem, w: Point) -> float:
    """The decrease at ``w`` with ``z`` clipped to its bounds, which hold only after polishing."""
    return problem.decrease(w._replace(z=problem.split.g._project(w.z)), problem.slope(w.x))
