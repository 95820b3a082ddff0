"""The working sets of a general matrix ``D`` whose rows are linearly independent.

With the pseudoinverse ``D+`` and a basis ``N`` of the null space, every ``x`` is ``D+ y + N v`` for
``y = D x``. In these unknowns the problem is a lasso. Its working set is the support of ``y``, and
the basis is dense: ``N``, and the columns of ``D+`` on that support.

The KKT condition ``gradient + D'u = 0`` determines ``u`` by least squares. The rows whose ``u``
lies farthest outside its interval join the working set.

See Tibshirani and Taylor (2011), "The solution path of the generalized lasso", section 3.
"""

import numpy as np
import scipy.sparse as sp

from sadmm._rows.bases import filled
from sadmm._solver.analysis.blocks import IndependentRows
from sadmm._solver.working_sets.base import DualRecovery, KKTSystem, Subspace, top_scores
from sadmm._utils.typing import Array, Mask


class SynthesisSupport:
    """The block of such a matrix."""

    def __init__(self, block: IndependentRows) -> None:
        self.rows, self.columns, self._inverse = block

    def subspace(self, fixed: Mask, x: Array) -> Subspace:
        support, null = np.flatnonzero(~fixed), self._inverse.null_space
        basis = filled(np.array([*self._inverse.columns(support), *null.T]).reshape(-1, x.size).T)
        places = np.where(fixed, -1, np.cumsum(~fixed) - 1)
        start = np.append((self._inverse.matrix @ x)[support], x @ null)
        rows = sp.eye_array(support.size, start.size, format="csr")
        return Subspace(basis, start, rows, places, np.ones(fixed.size))

    def recover_dual(self, system: KKTSystem, limit: int) -> DualRecovery:
        gradient, _, lower, upper, guess, fixed = system
        u = np.where(fixed, -self._inverse.tdot(gradient), guess)
        excess = np.maximum(u - upper, lower - u)
        return DualRecovery(u, gradient + u @ self._inverse.matrix, top_scores(excess, limit))
