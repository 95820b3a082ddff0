"""The working sets of the lasso and the group lasso, whose rows each pick one coefficient.

A coefficient is zero if any of its rows is fixed at zero. The others form the support, and are the
unknowns of the restricted problem.

The dual variables minimise ``|gradient + A'u|^2`` over intervals for single rows, and over
Euclidean balls for groups. Block coordinate descent solves this, first for the single rows and then
for each group. One sweep is exact unless groups overlap. The coefficients at zero that are left
with the largest residuals join the support.

See Roth and Fischer (2008), "The group-lasso for generalized linear models: uniqueness of solutions
and efficient algorithms".
"""

import numpy as np

from sadmm._rows.bases import merging
from sadmm._solver.analysis.blocks import LassoRows
from sadmm._solver.settings.working_sets import DUAL_RECOVERY
from sadmm._solver.working_sets.base import DualRecovery, KKTSystem, Subspace, top_scores
from sadmm._utils.jit import kernel
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array, Indices, Mask


class Support:
    """The block of rows ``scales * x[on]``. The single rows come first, and then group by group."""

    def __init__(self, lasso: LassoRows) -> None:
        rows, on, scales, groups = lasso
        order = np.argsort(groups, kind="stable")
        self.rows, self._scales, groups = rows[order], scales[order], groups[order]
        self.columns, self._on = np.unique(on[order], return_inverse=True)
        n_single = int(np.searchsorted(groups, 0))
        self._single, self._grouped = slice(n_single), slice(n_single, None)
        self._starts = np.flatnonzero(np.diff(groups[n_single:], prepend=-1, append=-1))
        """Where each group starts among the grouped rows, and where the last one ends."""
        self._overlap = lasso.overlaps

    def subspace(self, fixed: Mask, x: Array) -> Subspace:
        support = np.ones(x.size, bool)
        support[self._on[fixed]] = False
        numbers, kept = np.where(support, np.cumsum(support) - 1, -1), support[self._on]
        basis = merging(numbers, np.ones(x.size), width := int(support.sum()))
        rows = merging(numbers[self._on[kept]], self._scales[kept], width)
        places = np.where(kept, np.cumsum(kept) - 1, -1)
        return Subspace(basis, x[support], rows, places, np.ones(kept.size))

    def recover_dual(self, system: KKTSystem, limit: int) -> DualRecovery:
        on, scales, single, grouped = self._on, self._scales, self._single, self._grouped
        gradient, _, lower, upper, guess, fixed = system
        u = guess.copy() if self._overlap else np.where(fixed, 0.0, guess)
        residual = gradient + np.bincount(on, scales * u, gradient.size)
        is_zero, last = np.zeros(gradient.size, bool), np.inf
        is_zero[on[fixed]] = True
        singles = on[single], scales[single], lower[single], upper[single], u[single]
        groups = on[grouped], scales[grouped], fixed[grouped], upper[grouped], u[grouped]
        for _sweep in range(DUAL_RECOVERY.most_sweeps if self._overlap else 1):
            update_singletons(*singles, residual)
            if self._starts.size:
                _update_groups(self._starts, *groups, residual)
            size = float(residual[is_zero] @ residual[is_zero])
            if not size < DUAL_RECOVERY.sweep_progress * last:
                break
            last = size
        scores = np.where(is_zero & (abs(residual) > ROUNDING * abs(gradient)), residual**2, 0.0)
        return DualRecovery(u, residual, fixed & top_scores(self._by_group(scores), limit)[on])

    def _by_group(self, scores: Array) -> Array:
        """Raise each positive score to its group's total, so that a group enters all at once."""
        if not self._starts.size:
            return scores
        on, raised = self._on[self._grouped], scores.copy()
        totals = np.add.reduceat(scores[on], self._starts[:-1])
        np.maximum.at(raised, on, np.repeat(totals, np.diff(self._starts)))
        return np.where(scores > 0, raised, 0.0)


@kernel
def update_singletons(
    on: Indices, scales: Array, lower: Array, upper: Array, u: Array, residual: Array
) -> None:
    """One sweep of coordinate descent on ``|residual|^2``, for the rows ``scales * x[on]``.

    Each ``u[i]`` in turn cancels as much of its column's residual as its bounds allow, in place.
    """
    for i in range(on.size):
        wanted = u[i] - residual[on[i]] / scales[i]
        clipped = min(max(wanted, lower[i]), upper[i])
        residual[on[i]], u[i] = (clipped - wanted) * scales[i], clipped


@kernel
def _update_groups(
    starts: Indices, on: Indices, scales: Array, fixed: Mask, radii: Array, u: Array,
    residual: Array,
) -> None:  # fmt: skip
    """As ``update_singletons``, for each group at zero. Its ``u`` is projected onto a ball."""
    for group in range(starts.size - 1):
        start, stop, squares = starts[group], starts[group + 1], 0.0
        if not fixed[start]:
            continue
        for i in range(start, stop):
            u[i] -= residual[on[i]] / scales[i]
            squares += u[i] ** 2
        factor = min(radii[start] / np.sqrt(squares), 1.0) if squares else 1.0
        for i in range(start, stop):
            residual[on[i]] = (factor - 1) * u[i] * scales[i]
            u[i] *= factor
