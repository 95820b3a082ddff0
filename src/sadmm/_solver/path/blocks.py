"""The working sets of graphs and trends on a path, which are those of ``working_sets/``.

The working set of a window has the rows that any of its problems needs. Each problem has its own
KKT check, so a window saves restricted problems and reads, but no minimum cuts. A row stays for one
round after it was last needed, since the borders of regions move back and forth.
"""

import numpy as np

from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.analysis.penalty_table import PenaltyTable
from sadmm._solver.duality.dual_point import DualPoint
from sadmm._solver.path.loss import Minorants, PathLoss
from sadmm._solver.path.penalties import Penalties
from sadmm._solver.path.solutions import Solutions
from sadmm._solver.path.working_sets import Restriction
from sadmm._solver.settings.paths import PATH
from sadmm._solver.settings.working_sets import WORKING_SET
from sadmm._solver.subproblem.batch import Points
from sadmm._solver.working_sets.decomposition import Decomposition
from sadmm._solver.working_sets.kkt import Candidate, KKTCheck
from sadmm._solver.working_sets.restricted_problem import RestrictedProblem
from sadmm._sums.protocols import Minorant
from sadmm._utils.typing import Array


class BlockSets:
    """Implements ``WorkingSets``, for convex penalties."""

    def __init__(
        self, loss: PathLoss, decomposition: Decomposition, kkt: KKTCheck, penalties: Penalties,
        tol: float,
    ) -> None:  # fmt: skip
        self._decomposition, self._kkt = decomposition, kkt
        self._penalties, self._tol = penalties, tol
        self._loss, rows = loss, decomposition.A.shape[0]
        self._wanted, self._zeros = np.zeros(rows, bool), np.zeros(rows)
        self._known: dict[int, tuple[Splitting, Array]] = {}
        """For each problem of the window, its penalty and its last dual variables."""
        self._earlier, self._lowest, self.size = self._wanted, np.inf, PATH.block_window

    def restrict(self, window: slice, points: Points) -> Restriction | None:
        """All problems start from the first point, since the active-set method moves on cheaply."""
        decomposition, (x, z, u) = self._decomposition, (own[0] for own in points)
        self._known = {
            k: self._known.get(k)
            or (Splitting(self._penalties[k], decomposition.A, self._zeros), u)
            for k in range(window.start, window.stop)
        }
        splits = [split for split, _ in self._known.values()]
        is_fixed = decomposition.subdifferential(splits[0].g, w := Point(x, z, -u, z), 0.0)[3]
        self._rows, self._earlier = self._wanted | self._earlier | ~is_fixed, self._wanted
        space = decomposition.subspace(~self._rows, x)
        if space.basis.shape[1] > decomposition.max_width:
            return None
        self._problem = problem = RestrictedProblem(space, splits[0], decomposition, splits[0].g)
        merged = [
            problem.split.g,
            *(problem.merge(decomposition.conic_form(s.g)) for s in splits[1:]),
        ]
        if (table := PenaltyTable.of(merged, problem.split.c.size)) is None:
            return None
        start = problem.restrict(w)
        starts = Points(
            *(np.tile(own, (len(splits), 1)) for own in (start.x, start.y, -start.multiplier))
        )

        def lift(inner: Points) -> Points:
            self._inner = inner
            each = zip(*inner, self._known.values(), strict=True)
            lifted = [
                (problem.basis @ x, problem.lift_rows(z), problem.lift_dual(u, last))
                for x, z, u, (_, last) in each
            ]
            return Points(*map(np.array, zip(*lifted, strict=True)))

        loss = self._loss.restricted(problem.basis)
        return Restriction(problem.basis, loss, problem.split.A, table, starts, lift)

    def check(self, window: slice, found: Solutions, minorants: Minorants) -> int:
        """To prevent cycling, no row leaves the working set while the objective does not fall."""
        problem, self._wanted, is_leading = self._problem, np.zeros_like(self._rows), True
        for line, (k, (split, _)) in enumerate(self._known.items()):
            x, z, u = (own[line] for own in found.points)
            v, inner_z, inner_u = (own[line] for own in self._inner)
            width = problem.used_width(Point(v, inner_z, inner_u, inner_z))
            candidate = Candidate(Point(x, z, -u, z), minorants.slopes[line], split.g, width)
            dual = DualPoint(0.0, minorants.dx[line], problem.lift_dual(inner_u))
            minorant = Minorant(0 * x, minorants.gaps[line])  # The candidate has its whole slope.
            report = self._kkt.extend(candidate, dual, minorant, found.scales[line], self._rows)
            u[:], self._known[k] = -report.point.multiplier, (split, u)
            found.errors[line] = report.error if found.errors[line] < np.inf else np.inf
            if not (is_leading := is_leading and report.error <= self._tol):
                self._wanted |= report.violated | ~report.fixed
        least_fall = WORKING_SET.least_decrease * self._tol * found.scales[0]
        if found.errors[0] > self._tol and found.objectives[0] > self._lowest - least_fall:
            self._wanted |= self._rows
        self._lowest = np.inf if found.errors[0] <= self._tol else found.objectives[0]
        return int(not is_leading)
