"""The path method: one smooth part and one ``A``, with many penalties.

On few unknowns, the problems are solved by ``newton.py`` in one of four ways:

- Least squares on tall data reads the rows once, for their Gram matrix. Only a problem whose
  objective cancels too far in that form goes back to the rows.
- On other tall data the batch grows for the whole path. The path is first solved roughly on a
  sample. All problems then start from there, and share each read of all the rows.
- If a read is costly and there is no sample, all problems start together from one point.
- Otherwise a few neighbouring problems at a time start from the last solution.

On many unknowns, they are solved by ``working_sets.py``.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.maps import LinearMap
from sadmm._problem.splitting import Splitting
from sadmm._solver import plan
from sadmm._solver.analysis import Analysis
from sadmm._solver.analysis.forms import PenaltyForm
from sadmm._solver.path.blocks import BlockSets
from sadmm._solver.path.columns import ColumnSets
from sadmm._solver.path.hessians import Hessian, HessianBuilder
from sadmm._solver.path.loss import GramLoss, PathLoss
from sadmm._solver.path.newton import BatchedNewton, Tolerance
from sadmm._solver.path.penalties import Family, Penalties
from sadmm._solver.path.solutions import Solutions
from sadmm._solver.path.working_sets import WorkingSets, on_working_sets
from sadmm._solver.routes import Route
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.paths import PATH, PATH_NEWTON
from sadmm._solver.stopping.rule import aim
from sadmm._solver.subproblem.batch import Points
from sadmm._solver.working_sets.decomposition import Decomposition
from sadmm._solver.working_sets.kkt import KKTCheck
from sadmm._sums.linear.moments import GramMoments, moments_of
from sadmm._sums.protocols import Restrictable
from sadmm._utils.cached import cached_property
from sadmm._utils.simd import LANES


class PathStructure:
    """What is known of ``A`` and a family of penalties. Folds with the same ``A`` share it."""

    def __init__(self, A: LinearMap, family: Family) -> None:
        self.A, self.family = A, family
        self.split = Splitting(family.unit, A, np.zeros(A.shape[0]))
        self.form = family.ends and PenaltyForm(A, family.ends)
        self.decomposition: Decomposition | None = None


class PathMethod:
    """Solves any number of paths for one ``f``. They share its sample or its Gram matrix."""

    def __init__(
        self, f: Restrictable, structure: PathStructure, tol: float, rng: np.random.Generator
    ) -> None:
        self._f, self._structure, self._rng = f, structure, rng
        self._goal = Tolerance(tol, aim(f, tol))
        known = structure.decomposition
        self._analysis = Analysis(structure.split, f, known.blocks if known else None)
        self._last: tuple[PenaltyForm, BatchedNewton] | None = None
        self.moments: GramMoments | None = None
        """Those of least squares. A caller that has them may set them before the first path."""

    def route(self) -> Route | None:
        """The outer method for the family of penalties, or None if this method does not apply."""
        return plan.path_method(self._analysis, self._structure.form, self._goal.tol)

    def solve(self, penalties: Penalties, starts: Points, limit: int | None) -> Iterator[Solutions]:
        """Yield the solutions of consecutive windows. It ends early if the method gives up.

        ``starts`` has a feasible point for each problem, or only one for the first.
        """
        structure, typical = self._structure, penalties.typical
        if typical is None or (route := self.route()) is None:
            return
        form = structure.form if typical is structure.family.ends else None
        form = form or PenaltyForm(structure.A, typical)
        plan.stopping_test(self._f, structure.family.unit)
        if route is Route.PATH_NEWTON:
            if newton := self._newton(form):
                most = PATH_NEWTON.most_iterations
                limit = most if limit is None else min(limit, most)
                yield from self._on_all_unknowns(newton, penalties, starts, limit)
        elif sets := self._working_sets(form, penalties):
            limit = PATH.most_rounds if limit is None else limit
            yield from on_working_sets(self._loss, sets, len(penalties), starts, self._goal, limit)

    def _newton(self, form: PenaltyForm) -> BatchedNewton | None:
        """The family's paths share one, which remembers its last Hessian and gradient."""
        if (solver := plan.batch_solver(self._f.design(), form)) is None:
            return None
        plan.batch_storage(self._f.design(), form, solver)
        if self._last is None or self._last[0] is not form:
            build = HessianBuilder(solver, form, self._loss)
            self._last = form, BatchedNewton(self._loss, self._structure.A, build, self._goal)
        return self._last[1]

    def _on_all_unknowns(
        self, newton: BatchedNewton, penalties: Penalties, starts: Points, limit: int
    ) -> Iterator[Solutions]:
        loss, A, count = self._loss, self._structure.A, len(penalties)
        build = newton.hessians.build
        route = plan.path_start(self._f.design(), self._f.is_quadratic, loss.sample)
        largest = plan.largest_window(self._f.design(), A.shape[0], self._f.is_quadratic)
        first, last, least = 0, starts, LANES if self._f.design().is_sparse else 1
        while first < count:
            is_near = route is Route.WARM_STARTS and len(starts.x) == 1
            reach = min(max(penalties.reach(first), first + least), count) if is_near else count
            window = slice(first, min(reach, first + largest))
            table = penalties.table(window)
            points = (
                starts.take(window) if len(starts.x) > 1 else _repeated(last, len(table.weight))
            )
            if route is Route.GRAM_MATRIX:
                found = BatchedNewton(self._gram, A, build, self._goal).solve(
                    table, points, min(limit, PATH.gram_iterations)
                )
                rest = np.flatnonzero(found.errors == np.inf)
                left = limit - PATH.gram_iterations - 1
                if rest.size and left >= 0:
                    found.put(rest, newton.solve(table.take(rest), found.points.take(rest), left))
            elif route is Route.SAMPLED_PATH and len(starts.x) == 1:
                points, hessians = self._rough_path(build, penalties, window, last)
                found = newton.solve(table, points, limit, hessians)
            else:
                found = newton.solve(table, points, limit)
            yield found
            first, last = window.stop, found.points

    def _rough_path(
        self, build: HessianBuilder, penalties: Penalties, window: slice, last: Points
    ) -> tuple[Points, list[Hessian]]:
        """The solutions on the sample, and the Hessians near them."""
        goal = Tolerance(PATH.rough_tol, PATH.rough_tol, certify=False)
        newton = BatchedNewton(self._loss.on_sample(), self._structure.A, build, goal)
        first, found, hessians = window.start, list[Points](), list[Hessian]()
        while first < window.stop:
            table = penalties.table(slice(first, min(penalties.reach(first), window.stop)))
            last = newton.solve(
                table, _repeated(last, len(table.weight)), PATH.rough_iterations
            ).points
            first, found = first + len(last.x), [*found, last]
            hessians += [own._replace(sampled=True) for own in newton.hessians.of]
        return Points(*map(np.concatenate, zip(*found, strict=True))), hessians

    def _working_sets(self, form: PenaltyForm, penalties: Penalties) -> WorkingSets | None:
        structure, tol = self._structure, self._goal.tol
        if structure.form and structure.form.separable:
            return form.separable and ColumnSets(self._loss, form.separable, penalties, tol)
        blocks = self._analysis.blocks
        assert blocks is not None
        kinds = [plan.working_set_of(block) for block in blocks.found]
        if not (structure.decomposition and structure.decomposition.blocks is blocks):
            c, samples = structure.split.c, self._f.n_samples
            structure.decomposition = Decomposition(blocks, kinds, c, samples)
        kkt = KKTCheck(self._f, SecondOrderOracle(self._f, self._rng), structure.decomposition, tol)
        return BlockSets(self._loss, structure.decomposition, kkt, penalties, tol)

    @cached_property
    def _loss(self) -> PathLoss:
        f = self._f
        ridge = sp.diags_array(f.ridge, format="csr") if np.any(f.ridge) else None
        size = plan.path_sample(f.design(), f.is_quadratic)
        sample = f.sample(self._rng, size) if size else None
        sample = (
            sample if plan.keeps_sample(sample, min(f.n_features, PATH.widest_sampled)) else None
        )
        return PathLoss(f, ridge, f.saturated(f.everything()) or 0.0, f.start(), sample)

    @cached_property
    def _gram(self) -> GramLoss:
        return GramLoss(self._loss, self.moments or moments_of(self._f))


def _repeated(points: Points, count: int) -> Points:
    """So many copies of the last line."""
    return points.take(np.full(count, -1))
