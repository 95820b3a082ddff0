"""The subproblem as a conic programme, solved by an interior-point method where ADMM fails.

ADMM can stall when constraints act on columns in very different units. Then Clarabel (Goulart and
Chen, 2024, "Clarabel: An interior-point solver for conic programs with quadratic objectives")
solves for the change ``dx`` from the best point so far, with ``z+ = z + A dx``::

    min  slope'dx + |dx|_G^2 / 2 + sum_i bend_i (z+_i)^2 / 2 + sum_groups weight * t
    subject to  |z+_group| <= t,    lower <= z+ <= upper

Its answer is only a candidate. It is polished onto its kinks, and accepted by the subproblem's own
duality gap. A claim of infeasibility is likewise checked by Farkas's lemma.
"""

from collections.abc import Iterator
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.sparse import SparseQuadratic
from sadmm._solver.duality.infeasibility import proves_infeasible
from sadmm._solver.settings.subproblem import CONIC
from sadmm._solver.subproblem.polish import Polisher
from sadmm._solver.subproblem.protocol import Incumbent, Subproblem
from sadmm._utils.deadline import OutOfTime, check_deadline
from sadmm._utils.typing import Array
from sadmm.penalties._known import Conic


def solve_conic(problem: Subproblem, form: Conic, polish: Polisher, best: Incumbent) -> bool:
    """Offer Clarabel's solutions to ``best`` until one will do. True means that none is feasible.

    No one scaling of the columns suits every problem. A free column moves in the units of its own
    curvature, but one that constraints tie to a stiffer column moves in the units of that one.
    """
    split, stiffest = problem.split, problem.curvature.max()
    for power in CONIC.scalings:
        curvature = stiffest * (problem.curvature / stiffest) ** power
        softness = split.A.squares.dot(1 / curvature)
        stiffness = split.g._equalised(1 / np.where(softness > 0, softness, 1))
        unit, x = min(best.gap, problem.scale) or problem.scale or 1.0, best.point.x
        dx, slopes, is_infeasible = _clarabel(problem, form, x, curvature, stiffness, unit)
        if not (np.isfinite(dx).all() and np.isfinite(slopes).all()):
            continue
        w = split.point(x + dx)._replace(multiplier=-slopes)
        if is_infeasible:
            bound = np.where(slopes > 0, form.upper, form.lower)
            y = np.where(np.isfinite(bound) & (slopes != 0), bound, w.y)
            if best.known == -np.inf and proves_infeasible(split, w._replace(y=y), 0.0):
                return True
            continue
        for multiple in CONIC.snaps:
            snapped = w._replace(y=split.y_step(w, multiple * stiffness))
            best.consider(polish.thoroughly(split, snapped, problem.curvature))
            if best.gap <= best.target:
                return False
    return False


def _solved(solver: Any) -> Any:
    """Clarabel calls back after each iteration, where Ctrl-C and the deadline can end the solve.

    It would swallow an exception from there, so the exception is raised afterwards.
    """
    errors = list[BaseException]()

    def watch() -> Iterator[bool]:
        try:
            while True:
                yield False
                check_deadline()
        except (KeyboardInterrupt, OutOfTime) as error:
            errors.append(error)
            yield from repeat(True)

    next(watcher := watch())
    # Python acts on a signal in the next frame that runs, which must be inside the ``try``.
    solver.set_termination_callback(partial(next, watcher))
    found = solver.solve()
    if errors:
        raise errors[0]
    return found


def _clarabel(
    problem: Subproblem, form: Conic, x: Array, curvature: Array, stiffness: Array, unit: float
) -> tuple[Array, Array, bool]:
    """Returns ``dx``, the subgradient of ``g``, and whether the constraints seem infeasible.

    The objective is measured in this ``unit``, and each column and row in the length that changes
    the objective by about that much. Clarabel's own scaling spans too few orders of magnitude.
    """
    import clarabel

    assert isinstance(problem.G, DenseQuadratic | SparseQuadratic)
    z = problem.split.point(x).z
    rows, columns = np.sqrt(unit / stiffness), np.sqrt(unit / curvature)
    A = sp.diags_array(1 / rows) @ problem.split.A.sparse @ (scaling := sp.diags_array(columns))
    P = scaling @ sp.csr_array(problem.G.symmetric()) @ scaling
    P = (P + A.T @ sp.diags_array(form.bend * rows**2) @ A) / unit
    q = columns * (problem.slope(x) + problem.split.A.tdot(form.bend * z)) / unit

    # Each cone holds b - M (dx, t): the equalities, the two kinds of bound, then (t, z+) by group.
    is_fixed, normed = form.lower == form.upper, np.flatnonzero(form.weight)
    fixed = np.flatnonzero(is_fixed)
    upper = np.flatnonzero(~is_fixed & (form.upper < np.inf))
    lower = np.flatnonzero(~is_fixed & (form.lower > -np.inf))
    leaders, group, sizes = np.unique(form.group[normed], return_inverse=True, return_counts=True)
    at, count = np.concatenate([fixed, upper, lower, normed]), leaders.size
    signs = np.repeat([1.0, -1.0], [fixed.size + upper.size, lower.size + normed.size])
    limits = np.concatenate([form.upper[fixed], form.upper[upper], form.lower[lower], 0.0 * normed])
    norms = np.sqrt(np.bincount(group, z[normed] ** 2, count))  # The origin of t.
    M = sp.block_diag([-sp.eye_array(count), sp.diags_array(signs) @ A[at]], format="csr")
    b = np.append(norms / rows[leaders], signs * (limits - z[at]) / rows[at])
    linear = at.size - normed.size
    cone_of_row = np.concatenate([np.arange(count), np.full(linear, -1), group])
    order = np.argsort(cone_of_row, kind="stable")
    cones = [clarabel.ZeroConeT(fixed.size), clarabel.NonnegativeConeT(linear - fixed.size)]
    cones += [clarabel.SecondOrderConeT(1 + size) for size in sizes]

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = CONIC.tol
    P = sp.triu(sp.block_diag([sp.csr_array((count, count)), P]), format="csc")
    q = np.append(form.weight[leaders] * rows[leaders] / unit, q)
    found = _solved(clarabel.DefaultSolver(P, q, M[order].tocsc(), b[order], cones, settings))
    duals = np.array(found.z)[np.argsort(order)][count:]
    slopes = np.bincount(at, signs * duals, z.size) * unit / rows
    dx, is_infeasible = columns * np.array(found.x)[count:], "PrimalInfeasible" in str(found.status)
    if is_infeasible:
        return np.zeros_like(x), slopes, True
    return dx, slopes + form.bend * (z + problem.split.A.dot(dx)), False
