"""What the rows of ``A`` and the terms of ``g`` are. Nothing else in the solver classifies them.

``rows`` sorts single rows and terms into types. ``lattice`` recognises a chain or a grid, and
``blocks`` recognises trends, graphs and lasso terms. ``Analysis`` holds the answers for one
problem, and works out each of them when it is first needed.
"""

import numpy as np

from sadmm._linalg.lattice import Lattice
from sadmm._linalg.quadratic import Separable
from sadmm._problem.splitting import GeneralSplitting, Splitting
from sadmm._solver.analysis.blocks import Blocks, find_blocks
from sadmm._solver.analysis.forms import PenaltyForm
from sadmm._solver.analysis.lattice import LatticeRows
from sadmm._solver.analysis.penalty_table import PenaltyTable
from sadmm._solver.analysis.rows import TermType, group_sizes, rows_of, separable_rows, term_types
from sadmm._sums.protocols import Restrictable, Sum
from sadmm._utils.cached import cached_property
from sadmm.penalties._known import Conic, KnownPenalty


class Analysis:
    """The structure of ``min f(x) + g(y)`` subject to ``Ax + By = c``.

    ``f`` is None for the problem of finding a feasible point. ``earlier`` holds the blocks of the
    same ``A`` under another strength of the penalty, which are reused if they still apply.
    """

    def __init__(self, split: Splitting, f: Sum | None, earlier: Blocks | None = None) -> None:
        self.split, self.f, self._earlier = split, f, earlier
        self.has_general_B = isinstance(split, GeneralSplitting)

    @cached_property
    def separable(self) -> Separable | None:
        """None unless the Hessian of ``f`` is diagonal, as it is in denoising."""
        return None if self.f is None or self.has_general_B else self.f.separable()

    @cached_property
    def lattice(self) -> LatticeRows | None:
        """None unless the Hessian is diagonal and ``A`` takes differences on a chain or a grid."""
        if self.separable is None or self.split.c.any():
            return None
        rows = LatticeRows(self.split.A, self.separable.size)
        return rows if rows.fits else None

    @cached_property
    def lattice_penalty(self) -> tuple[Lattice, float] | None:
        """``g``, or its linearisation, as a total variation and the weight of a lasso beside it."""
        return self.lattice.lattice(self._convex_penalty) if self.lattice else None

    @cached_property
    def has_dual_ascent(self) -> bool:
        """Whether ``g`` is built in and convex, and has bounds only on singleton rows."""
        if not self.split.g._convex or (form := self.conic) is None:
            return False
        is_bounded = np.isfinite(form.lower) | np.isfinite(form.upper)
        return not (is_bounded & ~separable_rows(self.split.A, form)).any()

    @cached_property
    def _convex_penalty(self) -> KnownPenalty:
        return self.split.g._majorant(np.ones_like(self.split.c), 0.0)

    @cached_property
    def conic(self) -> Conic | None:
        """The terms of ``g``, or of its linearisation if it is concave. None for a user's own."""
        return None if self.has_general_B else self._convex_penalty._conic_form(self.split.c.size)

    @cached_property
    def has_groups(self) -> bool:
        """Whether ``g`` is built in and has a norm of several rows, with no inequality on a row of
        several entries. Dual ascent would meet such an inequality only in the limit."""
        if (form := self.conic) is None or group_sizes(form).max(initial=0) < 2:
            return False
        is_inequality = (term_types(form) == TermType.BOUNDED) & (form.lower < form.upper)
        return not (is_inequality & (rows_of(self.split.A).lengths > 1)).any()

    @cached_property
    def form(self) -> PenaltyForm | None:
        """The form that ``g`` shares with its linearisations. None unless ``c = 0``."""
        if self.conic is None or self.split.c.any() or not self.split.c.size:
            return None
        g = self.split.g
        g = g._majorant(np.zeros_like(self.split.c), 1.0) if g._concave else g
        table = PenaltyTable.of([g], self.split.c.size)
        return table and PenaltyForm(self.split.A, table)

    @cached_property
    def blocks(self) -> Blocks | None:
        """None where no working set is known for the penalty.

        That includes norms of differences, as on an isotropic grid: few of them end at zero. Beside
        inequalities on differences, which dual ascent cannot take, those give the working set.
        """
        if self.conic is None or not isinstance(self.f, Restrictable):
            return None
        A, earlier, types = self.split.A, self._earlier, term_types(self.conic)
        if earlier and earlier.A is A and np.array_equal(earlier.types, types):
            return earlier
        if self.has_groups and (rows_of(A).lengths[types == TermType.GROUPED] > 1).any():
            return None
        return find_blocks(A, self.split.c, self.conic, types, self.f.families())
