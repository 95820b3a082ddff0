"""Combines the blocks of ``A`` into the subspace and the dual variables of the whole problem.

The blocks have disjoint rows and columns, so the basis is block diagonal, and each block recovers
its dual variables alone. A column in no block is an unknown of every restricted problem. A row in
no block, such as an equality, is never fixed at zero. Every restricted problem keeps such a row,
and supplies its dual variable.
"""

from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._problem.splitting import Point
from sadmm._solver import plan
from sadmm._solver.analysis.blocks import Blocks
from sadmm._solver.analysis.rows import TermType
from sadmm._solver.routes import Route
from sadmm._solver.working_sets.base import DualRecovery, KKTSystem, PenaltyBlock, Subspace
from sadmm._solver.working_sets.cut_pursuit import CutPursuit
from sadmm._solver.working_sets.knots import Knots
from sadmm._solver.working_sets.shape_constraints import ConstrainedKnots
from sadmm._solver.working_sets.support import Support
from sadmm._solver.working_sets.synthesis import SynthesisSupport
from sadmm._utils.jit import kernel
from sadmm._utils.typing import Array, Indices, Mask, Matrix
from sadmm.penalties._known import Conic, KnownPenalty

_BLOCK_CLASSES: dict[Route, Callable[[Any], PenaltyBlock]] = {
    Route.CUT_PURSUIT: CutPursuit,
    Route.KNOTS: Knots,
    Route.CONSTRAINED_KNOTS: ConstrainedKnots,
    Route.SUPPORT: Support,
    Route.SYNTHESIS_SUPPORT: SynthesisSupport,
}


class Decomposition:
    """The whole of ``A``, with the methods of a block. ``routes`` names the class of each block.

    It does not depend on the penalty's weights, so all the fits of a path share one.
    """

    def __init__(self, blocks: Blocks, routes: list[Route], c: Array, samples: int) -> None:
        self.blocks, self._c, self.max_width = blocks, c, plan.largest_working_set(blocks, samples)
        self.A, self.types, found, self._other_rows, self._free_columns, _ = blocks
        parts = [_BLOCK_CLASSES[route](block) for route, block in zip(routes, found, strict=True)]
        self._parts = [(part, _as_slice(part.rows), _as_slice(part.columns)) for part in parts]
        self._in_block = np.ones(c.size, bool)
        self._in_block[self._other_rows] = False
        self._other_matrix = self.A.sparse[self._other_rows] if self._other_rows.size else None
        order = np.concatenate([*(part.columns for part in parts), self._free_columns])
        self._inverse_order = None if (np.diff(order) > 0).all() else np.argsort(order)
        self._last_form: tuple[KnownPenalty, Conic] | None = None
        self._grouped = np.flatnonzero(self.types == TermType.GROUPED)

    def has_inexact_zeros(self, w: Point) -> bool:
        """Whether a row of some block is zero in ``y``, but only nearly zero in ``Ax - c``."""
        return bool(w.z[(w.y == 0) & self._in_block].any())

    def conic_form(self, g: KnownPenalty) -> Conic:
        """The weights and bounds of a convex ``g`` on each row. The last result is cached."""
        if self._last_form is None or self._last_form[0] is not g:
            form = g._conic_form(self.types.size)
            assert form is not None
            self._last_form = g, form
        return self._last_form[1]

    def subdifferential(
        self, g: KnownPenalty, w: Point, slack: float
    ) -> tuple[Array, Array, Array, Mask]:
        """The ``lower``, ``upper``, ``guess`` and ``fixed`` of the ``KKTSystem`` at ``w``.

        The weights of rows at zero are multiplied by ``1 + slack``. In a group that is not zero,
        the subgradient is ``weight * y / |y|``. A row in no block keeps the dual variable that it
        has in ``w``, which is ``-w.multiplier``.
        """
        form, grouped, other = self.conic_form(g), self._grouped, self._other_rows
        duals, fixed = [np.empty(w.y.size) for _ in range(3)], w.y == 0
        cosines = np.ones(grouped.size)
        if grouped.size:
            norms = np.sqrt(np.bincount(form.group, w.y**2))[form.group[grouped]]
            fixed[grouped] = norms == 0
            cosines = np.where(norms > 0, np.abs(w.y[grouped]) / norms, 1)
        _intervals(w.y, w.multiplier, form.weight, form.lower, form.upper, 1 + slack, fixed, *duals)
        for values in duals:
            values[grouped] *= cosines
            values[other] = -w.multiplier[other]
        fixed[other] = False
        return duals[0], duals[1], duals[2], fixed

    def recover_dual(self, system: KKTSystem, limit: int) -> DualRecovery:
        """Each block may add ``limit`` unknowns."""
        u, residual = system.guess.copy(), system.gradient.copy()
        if self._other_matrix is not None:
            residual += self._other_matrix.T @ u[self._other_rows]
        system, violated = system._replace(gradient=residual), np.zeros_like(system.fixed)
        for part, rows, columns in self._parts:
            own = system.part(rows, columns)
            u[rows], residual[columns], violated[rows] = part.recover_dual(own, limit)
        return DualRecovery(u, residual, violated)

    def subspace(self, fixed: Mask, x: Array) -> Subspace:
        """If the blocks would have no unknowns, the rows on their first column are not fixed.

        A row in no block is dropped if it vanishes on the subspace, unless it is a constraint or
        belongs to a group.
        """
        spaces = [part.subspace(fixed[rows], x[columns]) for part, rows, columns in self._parts]
        if not any(space.start.size for space in spaces):
            first = np.eye(1, x.size, self._parts[0][0].columns[0])[0]
            return self.subspace(fixed & (self.A.magnitudes.dot(first) == 0), x)
        free, other = self._free_columns, self._other_rows
        basis = _block_diagonal([space.basis for space in spaces], free.size, identity=True)
        basis = basis if self._inverse_order is None else basis[self._inverse_order]
        rows = _block_diagonal([space.rows for space in spaces], free.size, identity=False)
        places, factors, count = np.full(fixed.size, -1), np.ones(fixed.size), 0
        for space, (_, own, _) in zip(spaces, self._parts, strict=True):
            places[own] = space.places + count * (space.places >= 0) if count else space.places
            factors[own], count = space.factors, count + space.rows.shape[0]
        if self._other_matrix is not None:
            restricted = (self._other_matrix @ basis).sorted_indices()
            kept = (np.diff(restricted.indptr) > 0) | (self._c[other] != 0)
            kept |= np.isin(self.types[other], (TermType.BOUNDED, TermType.GROUPED))
            places[other[kept]] = count + np.arange(np.count_nonzero(kept))
            rows = sp.vstack([rows, restricted[kept]], format="csr")
        start = np.concatenate([*(space.start for space in spaces), x[free]])
        implied = tuple(each for space in spaces for each in space.implied)
        return Subspace(basis, start, rows, places, factors, implied)


@kernel
def _intervals(
    y: Array, multiplier: Array, weight: Array, y_min: Array, y_max: Array, widening: float,
    fixed: Mask, lower: Array, upper: Array, guess: Array,
) -> None:  # fmt: skip
    """Write the subdifferential of ``weight * |y|`` on ``[y_min, y_max]`` for each row.

    ``fixed`` comes in as the rows at zero. Those that have no kink there are removed from it.
    """
    for i in range(y.size):
        high = widening * weight[i] if fixed[i] else np.sign(y[i]) * weight[i]
        lower[i] = -np.inf if y[i] <= y_min[i] else -high if fixed[i] else high
        upper[i] = np.inf if y[i] >= y_max[i] else high
        guess[i] = min(max(-multiplier[i], lower[i]), upper[i])
        fixed[i] &= lower[i] < upper[i]


def _as_slice(at: Indices) -> Indices | slice:
    """Consecutive indices become a slice, which selects entries without copying them."""
    return slice(at[0], at[-1] + 1) if (np.diff(at) == 1).all() else at


def _block_diagonal(blocks: list[Matrix], extra: int, identity: bool) -> Matrix:
    """A block-diagonal matrix whose last block has ``extra`` columns: an identity, or no rows."""
    if len(blocks) == 1 and not extra and blocks[0].indices.dtype == np.int32:
        return blocks[0]
    widths, count = [0, *accumulate(block.shape[1] for block in blocks)], extra * identity
    data = np.concatenate([*(block.data for block in blocks), np.ones(count)])
    shifted = (block.indices + shift for block, shift in zip(blocks, widths, strict=False))
    indices = np.concatenate([*shifted, widths[-1] + np.arange(count)], dtype=np.int32)
    stored = [0, *accumulate(block.data.size for block in blocks)]
    ends = (block.indptr[1:] + before for block, before in zip(blocks, stored, strict=False))
    starts = np.concatenate([[0], *ends, stored[-1] + 1 + np.arange(count)], dtype=np.int32)
    return sp.csr_array((data, indices, starts), (starts.size - 1, widths[-1] + extra))
