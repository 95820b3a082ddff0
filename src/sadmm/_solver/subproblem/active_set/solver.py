"""The active-set method as a solver of subproblems whose Hessian is dense or has low rank.

Squared rows are quadratic, and are added to the Hessian. If the rows with a kink are not edges and
singletons, the method runs in the coordinates of their synthesis form. Both need a dense Hessian.
"""

from functools import partial

import numpy as np

from sadmm._linalg.dense import mirror
from sadmm._linalg.quadratic import fill_zeros
from sadmm._solver.analysis.forms import PenaltyForm
from sadmm._solver.analysis.penalty_table import PenaltyTable
from sadmm._solver.settings.paths import ACTIVE_SET
from sadmm._solver.subproblem.active_set.equalities import Equalities
from sadmm._solver.subproblem.active_set.hessian import StoredHessian
from sadmm._solver.subproblem.active_set.regions import FULL, Regions
from sadmm._solver.subproblem.active_set.terms import RowTerms, minimise_each
from sadmm._solver.subproblem.batch import Points, Subproblems
from sadmm._utils.typing import Array, Mask


class ActiveSetForm:
    """What the solvers for all Hessians share."""

    def __init__(self, form: PenaltyForm) -> None:
        assert form.polyhedral is not None
        self.A, self.rows, self.synthesis = form.A, form.polyhedral.rows, form.polyhedral.synthesis
        self.terms = RowTerms.of(form.polyhedral, form.table, form.A.shape[1])
        is_smooth, self.equalities = np.ones(form.A.shape[0], bool), None
        is_smooth[self.rows] = False
        if (rows := form.polyhedral.equalities) is not None:
            is_smooth[rows], values = False, np.nan_to_num(form.table.lower[rows], neginf=0)
            self.equalities = partial(Equalities, rows, form.A.sparse[rows].toarray(), values)
        self.smooth_rows = np.flatnonzero(is_smooth)


class ActiveSet:
    """Implements ``BatchSolver``. It keeps its factor between calls."""

    is_exact = True

    def __init__(self, form: ActiveSetForm, H: StoredHessian) -> None:
        self._form, self._H, self.diagonal = form, H, fill_zeros(H.diagonal())
        self._factor: _Factor | None = None

    def energies(self, dx: Array) -> Array:
        return self._H.energies(dx)

    def duals(self, table: PenaltyTable, z: Array, slopes: Array, u: Array) -> Array:
        return u

    def __call__(self, problems: Subproblems) -> tuple[Points, Array]:
        points, slopes = problems.starts.copy(), problems.v.copy()
        if not problems.penalties.bend.shape[1]:
            self._factor = self._factor or _Factor(self._form, self._H)
            self._factor.solve(problems, points, slopes)
            return points, slopes
        A, repeats = self._form.A, points.repeats()
        for k, bend in enumerate(problems.penalties.bend):
            line, H = slice(k, k + 1), self._H.matrix.copy()
            if repeats[k]:
                points.put(line, points.take(slice(k - 1, k)))
                slopes[k] = slopes[k - 1]
            A.add_gram(bend, H)
            mirror(H)
            slopes[k] += A.tdot(bend * points.z[k])
            factor = _Factor(self._form, self._H._replace(matrix=H))
            factor.solve(problems.take(line), points.take(line), slopes[line])
            points.u[k] += bend * points.z[k]
            slopes[k] -= A.tdot(bend * points.z[k])
        return points, slopes


class _Factor:
    """One Hessian in the method's coordinates, with its factor on the current regions.

    The Hessian may be singular, so it gets a tiny multiple of its diagonal.
    """

    def __init__(self, form: ActiveSetForm, H: StoredHessian) -> None:
        if form.synthesis:
            H = H._replace(matrix=form.synthesis.inverse @ H.matrix @ form.synthesis.inverse.T)
        self._equalities = form.equalities and form.equalities(fill_zeros(H.diagonal()))
        if self._equalities:
            H = H.plus_gram(self._equalities.root)
        diagonal = fill_zeros(H.diagonal())
        self._shift = max(ACTIVE_SET.shift * diagonal.size, ACTIVE_SET.least_shift) * diagonal
        self._form, self._H = form, H._replace(ridge=H.ridge + self._shift)
        room = ACTIVE_SET.first_room if H.is_root else diagonal.size
        self._regions, self._count = Regions.none(diagonal**0.5, room), 0

    def solve(self, problems: Subproblems, points: Points, slopes: Array) -> None:
        """Update ``points`` and ``slopes`` in place."""
        form, (x, z, u), c, gradients = self._form, points, points.x, slopes
        if form.synthesis:
            c, gradients = x @ form.synthesis.forward, slopes @ form.synthesis.inverse.T
            c[:, : form.rows.size] = z[:, form.rows]
        minimise = partial(self._minimise, problems, Points(c, z, u), gradients)
        if self._equalities:
            self._equalities.solve(minimise, points, slopes, problems.scales)
        else:
            minimise(points.repeats())
        if form.synthesis:
            forward, inverse = form.synthesis
            x[:], slopes[:] = c @ inverse, gradients @ forward.T
            x += (c - x @ forward) @ inverse  # This refinement makes Ax agree with z.
        if (smooth := form.smooth_rows).size:
            z[:, smooth], u[:, smooth] = form.A.dot(x.T).T[:, smooth], 0

    def _minimise(
        self, problems: Subproblems, points: Points, gradients: Array, repeats: Mask
    ) -> None:
        """If the regions outgrow their room, it is doubled and the method goes on."""
        first = 0
        while True:
            self._count, first = minimise_each(
                self._H, self._shift, self._form.terms, self._regions, self._count, first,
                problems.penalties, repeats, problems.scales, problems.accuracies,
                *points, gradients,
            )  # fmt: skip
            if self._count != FULL:
                return
            self._regions = Regions.none(self._regions.roots, 2 * len(self._regions.R))
            self._count, repeats[first] = 0, False
