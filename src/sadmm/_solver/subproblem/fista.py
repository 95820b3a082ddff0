"""FISTA with adaptive restart, for a Hessian ``G`` that is known only by its products.

It minimises ``q(x) + g(Ax - c)`` for a quadratic ``q``. With a diagonal matrix ``M >= G`` and
Nesterov's momentum ``theta``, a step from the extrapolated point ``e`` is::

    x+ ~ argmin_u  grad q(e)'u + |u - e|_M^2 / 2 + g(Au - c)
    e+ = x+ + theta (x+ - x)

The first line takes one product with ``G``, and is solved roughly by a few warm-started ADMM
iterations that take none. The momentum restarts when ``(e - x+)' M (x+ - x) > 0``.

See Beck and Teboulle (2009), "A fast iterative shrinkage-thresholding algorithm for linear inverse
problems", and O'Donoghue and Candès (2015), "Adaptive restart for accelerated gradient schemes".
"""

from sadmm._linalg.quadratic import Quadratic
from sadmm._problem.splitting import Point
from sadmm._solver.linear_solvers import factor
from sadmm._solver.settings.subproblem import FISTA_ROUND
from sadmm._solver.step import admm_steps
from sadmm._solver.subproblem.momentum import Momentum
from sadmm._solver.subproblem.protocol import Subproblem
from sadmm._utils.deadline import check_deadline
from sadmm._utils.typing import Array


class FISTA:
    """A call is one round of a few steps. The momentum lasts from round to round."""

    def __init__(self, G: Quadratic) -> None:
        self._M, self._momentum = G.majorant(), Momentum()
        self._ahead: Array | None = None

    def __call__(self, problem: Subproblem, w: Point, beta: Array) -> Point:
        M, solve = self._M, factor(self._M, problem.split.A, beta)
        for _ in range(FISTA_ROUND.steps):
            check_deadline()
            x, ahead = w.x, w.x if self._ahead is None else self._ahead
            v = problem.slope(ahead) + M.dot(x - ahead)
            w = admm_steps(problem.split, w, v, M, beta, solve, FISTA_ROUND.inner_iterations)
            if M.dot(ahead - w.x) @ (w.x - x) > 0:
                self._momentum.restart()
            self._ahead = w.x + next(self._momentum) * (w.x - x)
        return w
