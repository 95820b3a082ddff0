"""Block coordinate descent as a solver of subproblems whose Hessian is ``J'J + diag(ridge)``.

The unpenalised columns ``F``, such as the intercept, are minimised out. With the singular value
decomposition ``J_F = Q S V'``, that leaves the other columns projected on the complement of ``Q``.
The projection is never formed, so sparse columns stay sparse: ``P = J'Q`` carries it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from sadmm._linalg.quadratic import fill_zeros
from sadmm._solver import plan
from sadmm._solver.analysis.forms import PenaltyForm, SeparableRows
from sadmm._solver.analysis.penalty_table import PenaltyTable
from sadmm._solver.settings.paths import BLOCK_DESCENT
from sadmm._solver.subproblem.batch import GivingWay, Points, Subproblems
from sadmm._solver.subproblem.block_descent.block_steps import ColumnPenalty
from sadmm._solver.subproblem.block_descent.columns import (
    Columns,
    add_columns,
    products,
    squared_norms,
)
from sadmm._solver.subproblem.block_descent.duals import recover_duals
from sadmm._solver.subproblem.block_descent.method import BlockHessian, descend
from sadmm._utils import simd
from sadmm._utils.deadline import check_deadline
from sadmm._utils.jit import kernel
from sadmm._utils.typing import Array, Mask


class BlockDescentForm:
    """What the solvers for all Hessians share."""

    def __init__(self, form: PenaltyForm, ridge: Array) -> None:
        assert form.separable is not None
        self.rows, self.ridge, self.grouped = form.separable, ridge, form.group_sizes > 1
        is_free = (np.bincount(self.rows.on, minlength=ridge.size) == 0) & (ridge == 0)
        self.free, others = np.flatnonzero(is_free), np.flatnonzero(~is_free)
        order = others[np.argsort(self.rows.blocks[others], kind="stable")]
        starts = np.flatnonzero(np.diff(self.rows.blocks[order], prepend=-1, append=-1))
        sizes = np.diff(starts)
        places = np.append(0, np.where(sizes > 1, (2 * sizes + 1) * sizes, 1).cumsum())
        self.blocks = starts, order, places


class BlockDescent:
    """Implements ``BatchSolver``."""

    is_exact = False

    def __init__(self, form: BlockDescentForm, J: Columns) -> None:
        self._form, self._J, self._height = form, J, J.height
        squared_norms(self._J, squares := np.empty(form.ridge.size))
        self.diagonal, self._every = fill_zeros(squares + form.ridge), np.arange(squares.size)
        roots = np.sqrt(self.diagonal[form.free])[:, None]
        free = np.zeros((form.free.size, self._height))
        for k, column in enumerate(free):
            add_columns(self._J, form.free[k : k + 1], np.ones(1), column)
        V, singular, QT = np.linalg.svd(free / roots, full_matrices=False)
        kept = singular > BLOCK_DESCENT.least_singular_value
        self._inverse, self._QT = V[:, kept] / singular[kept] / roots, QT[kept]
        """``V S^-1`` and ``Q'``"""
        P = np.ascontiguousarray(self._products(self._QT).T)
        spectra = np.full(form.blocks[2][-1], np.nan)
        self._H = BlockHessian(self._J, P, *form.blocks, spectra)

    def energies(self, dx: Array) -> Array:
        images = np.zeros((len(dx), self._height))
        for step, image in zip(dx, images, strict=True):
            add_columns(self._J, moved := np.flatnonzero(step), step[moved], image)
        return np.asarray(((images**2).sum(axis=1) + dx**2 @ self._form.ridge) / 2)

    def __call__(self, problems: Subproblems) -> tuple[Points, Array]:
        """A concave penalty is replaced by its majorant at the start."""
        form, (start, z, _), repeats = self._form, problems.starts, problems.starts.repeats()
        table, width, rank = problems.penalties.linearised(z), start.shape[1], len(self._QT)
        size = self._height + rank + width
        states, state = np.zeros((len(start), size)), simd.zeros(size)
        r, s, x = np.split(states, [self._height, size - width], axis=1)
        x[:], s[:] = start, problems.v[:, form.free] @ self._inverse
        for k, v in enumerate(problems.v - form.ridge * start):
            state[:], penalty = states[k - repeats[k]], ColumnPenalty(*np.zeros((5, width)))
            _by_column(form.rows, form.grouped, table, k, form.ridge, penalty)
            units = BLOCK_DESCENT.unweighted_scale * np.sqrt(problems.scales[k] * self.diagonal)
            self._descend(
                partial(descend, self._H, penalty, v, units, problems.accuracies[k]), state
            )
            states[k] = state
        x = x.copy()
        x[:, form.free] -= s @ self._inverse.T
        slopes = problems.v + form.ridge * (x - start) + self._products(r - s @ self._QT)
        z = np.clip(x.take(form.rows.on, axis=1) * form.rows.scales + 0.0, table.lower, table.upper)
        return Points(x, z, self.duals(table, z, slopes, z)), slopes

    def _descend(self, sweep: Callable[[int, Array], bool], state: Array) -> None:
        """Compiled code cannot be interrupted, so each call gets only a second's work."""
        J = self._J
        limit = plan.block_descent_sweeps(J.height, self._every.size)
        some = max(BLOCK_DESCENT.work_per_call // max(J.data.size, 1), BLOCK_DESCENT.memory)
        for done in range(0, limit, some):
            check_deadline()
            if sweep(min(some, limit - done), state):
                return
        raise GivingWay

    def duals(self, table: PenaltyTable, z: Array, slopes: Array, u: Array) -> Array:
        recover_duals(
            self._form.rows, table, z, slopes, u := np.empty(z.shape), np.empty(slopes.shape)
        )
        return u

    def _products(self, lines: Array) -> Array:
        """``lines @ J``"""
        out = np.empty((len(lines), self._every.size))
        for line, own in zip(np.ascontiguousarray(lines), out, strict=True):
            products(self._J, self._every, line, own)
        return out


@kernel
def _by_column(
    rows: SeparableRows, grouped: Mask, table: PenaltyTable, k: int, ridge: Array,
    out: ColumnPenalty,
) -> None:  # fmt: skip
    for j in range(ridge.size):
        out.shift[j], out.lower[j], out.upper[j] = ridge[j], -np.inf, np.inf
    for i, j in enumerate(rows.on):
        scale = rows.scales[i]
        (out.radius if grouped[i] else out.l1)[j] += abs(scale) * table.weight[k, i]
        if table.bend.shape[1]:
            out.shift[j] += scale**2 * table.bend[k, i]
        ends = table.lower[i] / scale, table.upper[i] / scale
        out.lower[j], out.upper[j] = max(out.lower[j], min(ends)), min(out.upper[j], max(ends))
