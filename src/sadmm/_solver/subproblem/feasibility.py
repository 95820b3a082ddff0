"""Phase one: a feasible point near a given ``x``, or a proof that there is none.

For a diagonal ``G`` and the multiplier ``lambda``, the subproblem solver roughly minimises::

    lambda'A (u - x) + |u - x|_G^2 / 2 + g(Au - c)
"""

import math
from collections.abc import Callable

import numpy as np

from sadmm._linalg.forms import diagonal_quadratic
from sadmm._linalg.matrix_free import OperatorMap
from sadmm._linalg.quadratic import fill_zeros
from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.analysis import Analysis
from sadmm._solver.settings.subproblem import FEASIBILITY
from sadmm._solver.subproblem.assembly import subproblem_solver
from sadmm._solver.subproblem.protocol import Solution, Subproblem
from sadmm._utils.typing import Array


def make_feasible(
    split: Splitting, w: Point, metric: Callable[[], Array | None] = lambda: None
) -> Solution:
    """Find a feasible point near ``w``, or show that there is none.

    For a convex ``g``, ``metric`` may return the diagonal of ``G``. The default is that of ``A'A``.
    """
    if math.isfinite(split.penalty(w)):
        return Solution(w, 0.0, 0.0)
    if math.isfinite(split.penalty(rounded := split.within_tolerance(w))):
        return Solution(rounded, 0.0, 0.0)
    if isinstance(split.A, OperatorMap):  # Only the bounds on x can be met at once.
        x, at = w.x.copy(), split.A.bounded
        x[at] = split.g._project(w.z)[w.z.size - at.size :]
        return Solution(split.point(x)._replace(multiplier=w.multiplier), 0.0, 0.0)
    if not split.g._has_value:
        return Solution(w, 0.0, 0.0)
    if not split.g._convex or (scale := metric()) is None:
        scale = fill_zeros(split.A.squares.tdot(np.ones_like(w.z)))
    G, v = diagonal_quadratic(scale), split.A.tdot(w.multiplier)
    solver = subproblem_solver(Analysis(split, None))
    for _ in range(FEASIBILITY.attempts):
        solution = solver(Subproblem(split, w, v, G, scale, _target))
        if solution.infeasible or solution.decrease > -math.inf:
            break
    return solution


def _target(decrease: float) -> float:
    """No gap is small enough until a feasible point is known."""
    return FEASIBILITY.tol * abs(decrease) if decrease > -math.inf else 0.0
