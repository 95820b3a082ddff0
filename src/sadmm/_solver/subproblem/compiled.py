"""Gives the subproblem of a single fit to one of the path method's solvers, as a batch of one.

The answer is checked by the subproblem's own duality gap, as ADMM's is.
"""

import math
from contextlib import suppress
from typing import ClassVar

import numpy as np

from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.operator import GramQuadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._problem.splitting import Point
from sadmm._solver import plan
from sadmm._solver.analysis.forms import PenaltyForm
from sadmm._solver.analysis.penalty_table import PenaltyTable
from sadmm._solver.routes import Route, take
from sadmm._solver.settings.paths import SINGLE
from sadmm._solver.subproblem.active_set.hessian import StoredHessian
from sadmm._solver.subproblem.active_set.solver import ActiveSet, ActiveSetForm
from sadmm._solver.subproblem.batch import BatchSolver, GivingWay, Points, Subproblems
from sadmm._solver.subproblem.block_descent.columns import Columns
from sadmm._solver.subproblem.block_descent.solver import BlockDescent, BlockDescentForm
from sadmm._solver.subproblem.protocol import Incumbent, Solution, Subproblem, SubproblemSolver
from sadmm._utils.cached import cached_property
from sadmm._utils.typing import Array


class CompiledSolver:
    """``fallback`` takes the subproblems whose Hessian suits neither solver, those that start
    outside the constraints, and all subproblems after one has been left unsolved."""

    __memory__: ClassVar = {"fallback": "_fallback", "failed": "_has_failed"}

    def __init__(self, form: PenaltyForm, convex: object, fallback: SubproblemSolver) -> None:
        """``convex`` is the penalty of the form's table, or None if that is a linearisation."""
        self._form, self._fallback, self._has_failed = form, fallback, False
        self._is_reweighted = convex is None
        self._last: tuple[Array, BatchSolver | None] | None = None
        self._table: tuple[object, PenaltyTable | None] = convex, form.table

    def __call__(self, problem: Subproblem) -> Solution:
        is_feasible = not self._has_failed and math.isfinite(problem.split.penalty(problem.start))
        if is_feasible and (solver := self._solver(problem)) and (table := self._table_of(problem)):
            with suppress(GivingWay):
                _solve(problem, solver, table, best := Incumbent(problem))
            if best.gap <= best.target:
                point = best.point._replace(multiplier=best.multiplier)
                return Solution(point, best.known, best.gap, slope=best.slope)
            self._has_failed = True
            take(Route.ADMM_AFTER_COMPILED, "A subproblem's duality gap did not close.")
        return self._fallback(problem)

    def _table_of(self, problem: Subproblem) -> PenaltyTable | None:
        if self._table[0] is not problem.split.g:
            self._table = problem.split.g, PenaltyTable.of([problem.split.g], problem.split.c.size)
        return self._table[1]

    def _solver(self, problem: Subproblem) -> BatchSolver | None:
        """The reweightings of one Newton step share a factor. Later steps do not, since a
        checkpoint could not restore its rounding errors."""
        if self._last is None or self._last[0] is not problem.curvature:
            self._last = problem.curvature, self._built(problem.G)
        return self._last[1]

    def _built(self, G: Quadratic) -> BatchSolver | None:
        if not (route := plan.compiled_solver(G, self._form, self._is_reweighted)):
            return None
        if isinstance(G, GramQuadratic):
            return BlockDescent(
                BlockDescentForm(self._form, G.shift), Columns.of_design(G.scaled_design())
            )
        assert isinstance(G, DenseQuadratic)
        if route is Route.ACTIVE_SET:
            return ActiveSet(self._active_set_form, StoredHessian.dense(G.triangle()))
        ridge = np.zeros(self._form.A.shape[1])
        return BlockDescent(BlockDescentForm(self._form, ridge), Columns.of_hessian(G.triangle()))

    @cached_property
    def _active_set_form(self) -> ActiveSetForm:
        return ActiveSetForm(self._form)


def _solve(problem: Subproblem, solver: BatchSolver, table: PenaltyTable, best: Incumbent) -> None:
    """Each call of the solver goes on from the last, with a tighter accuracy."""
    w, slope, scale = problem.start, problem.v, problem.scale or 1.0
    accuracy = SINGLE.exact_accuracy if solver.is_exact else SINGLE.first_accuracy
    for _ in range(SINGLE.exact_calls if solver.is_exact else SINGLE.iterative_calls):
        start = Points(w.x[None], w.z[None], -w.multiplier[None])
        batch = Subproblems(table, start, slope[None], np.array([scale]), np.array([accuracy]))
        ((x,), (z,), (u,)), _ = solver(batch)
        w, slope = Point(x, z, -u, z), problem.slope(x)
        u = solver.duals(table, z[None], slope[None], u[None])[0]
        best.consider(w._replace(multiplier=-u), slope)
        if not best.gap > best.target:
            break
        accuracy *= min(max(best.target / best.gap, SINGLE.least_factor), 1) * SINGLE.tightening
