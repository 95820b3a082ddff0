"""Hessians that neighbouring problems of a path share, each with its subproblem solver.

A problem keeps its Hessian while it stays within a radius of the point at which that was built. The
radius shrinks when a step gains little, and if that does not help, a sampled Hessian gives way to
one of all the rows. Least squares has a single Hessian.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sadmm._solver import plan
from sadmm._solver.analysis.forms import PenaltyForm
from sadmm._solver.path.loss import PathLoss
from sadmm._solver.routes import Route
from sadmm._solver.settings.paths import PATH_NEWTON
from sadmm._solver.subproblem.active_set.hessian import StoredHessian
from sadmm._solver.subproblem.active_set.solver import ActiveSet, ActiveSetForm
from sadmm._solver.subproblem.batch import BatchSolver
from sadmm._solver.subproblem.block_descent.columns import Columns
from sadmm._solver.subproblem.block_descent.solver import BlockDescent, BlockDescentForm
from sadmm._sums.protocols import Storage
from sadmm._utils.typing import Array, Indices


class Hessian(NamedTuple):
    solver: BatchSolver
    at: Array
    sampled: bool


class HessianBuilder:
    """Builds the solver that ``route`` names, for a Hessian at any point."""

    def __init__(self, route: Route, form: PenaltyForm, loss: PathLoss) -> None:
        self._form: ActiveSetForm | BlockDescentForm
        self._ridge = np.zeros(loss.origin.size) if loss.ridge is None else loss.ridge.diagonal()
        if route is Route.ACTIVE_SET:
            self._form = ActiveSetForm(form)
        else:
            self._form = BlockDescentForm(form, self._ridge)
        self._storage = plan.batch_storage(loss.f.design(), form, route)

    def __call__(self, loss: PathLoss, x: Array, sampled: bool) -> list[Hessian]:
        form, solvers = self._form, list[BatchSolver]()
        if self._storage is not Storage.DENSE:
            for J in (loss.root(point, sampled) for point in x):
                if isinstance(form, ActiveSetForm):
                    solvers.append(ActiveSet(form, StoredHessian.of_design(J, self._ridge)))
                else:
                    solvers.append(BlockDescent(form, Columns.of_design(J)))
        elif isinstance(form, ActiveSetForm):
            for H in loss.hessians(x, sampled):
                upper = H if loss.ridge is None else H + loss.ridge.toarray()
                solvers.append(ActiveSet(form, StoredHessian.dense(upper)))
        else:
            uppers = loss.hessians(x, sampled)
            solvers += [BlockDescent(form, Columns.of_hessian(H)) for H in uppers]
        return [Hessian(solver, point, sampled) for solver, point in zip(solvers, x, strict=True)]


class SharedHessians:
    """The Hessian of each problem in a window. The last one carries over to the next window."""

    def __init__(self, loss: PathLoss, build: HessianBuilder) -> None:
        self._loss, self.build = loss, build
        self.of: list[Hessian] = []
        radius = PATH_NEWTON.radius_per_entry * (X := loss.f.design()).stored / X.rows
        self._radius = min(max(radius, PATH_NEWTON.least_radius), PATH_NEWTON.radius)

    def begin(self, starts: Array, known: list[Hessian] | None) -> None:
        """``known`` may have a Hessian for each start."""
        count, sampled = len(starts), self._loss.sample is not None
        self.of = known or count * (
            self.of[-1:] or self.build(self._loss, starts[[count // 2]], sampled)
        )
        self._radii, self._distances = np.full(count, self._radius), np.zeros(count)
        self._sampled = np.full(count, self.of[0].sampled)

    def distrust(self, problems: Indices) -> None:
        """Give these problems a nearer Hessian, or if theirs is near already, an exact one."""
        distances = self._distances[problems]
        self._sampled[problems] &= distances > self._radius * PATH_NEWTON.slow**2
        self._radii[problems] = distances * PATH_NEWTON.slow

    def update(self, problems: Indices, x: Array, scales: Array) -> None:
        """Replace the Hessians that no longer serve the ``problems``, which are now at ``x``."""
        if self._loss.f.is_quadratic and not self._loss.sample:
            return
        limits, is_stale = self._radii[problems] * scales, np.empty(len(x), bool)
        for hessian, run in self.runs(problems):
            energies = hessian.solver.energies(x[run] - hessian.at) * (
                not self._loss.f.is_quadratic
            )
            self._distances[problems[run]] = energies / scales[run]
            is_stale[run] = (energies > limits[run]) | (
                hessian.sampled > self._sampled[problems[run]]
            )
        for sampled in True, False:
            stale = np.flatnonzero(is_stale & (self._sampled[problems] == sampled))
            if clusters := list(self._clusters(problems, stale, x, limits)):
                centres = np.array([x[own].mean(axis=0) for own in clusters])
                for own, new in zip(
                    clusters, self.build(self._loss, centres, sampled), strict=True
                ):
                    distances = new.solver.energies(x[own] - new.at) / scales[own]
                    self._distances[problems[own]] = distances
                    for k in problems[own]:
                        self.of[k] = new

    def runs(self, problems: Indices) -> Iterator[tuple[Hessian, slice]]:
        """Each Hessian with the consecutive ``problems`` that share it."""
        own, start = [self.of[k] for k in problems.tolist()], 0
        for stop in range(1, len(own) + 1):
            if stop == len(own) or own[stop].solver is not own[start].solver:
                yield own[start], slice(start, stop)
                start = stop

    def _clusters(
        self, problems: Indices, lines: Indices, x: Array, limits: Array
    ) -> Iterator[Indices]:
        """Runs of these lines that lie well within their radii of the run's mean."""
        while lines.size:
            energies = self.of[problems[lines[0]]].solver.energies(x[lines] - x[lines[0]])
            is_near = (energies <= 2 * limits[lines]) | self._loss.f.is_quadratic
            count = max(int(np.argmin(np.append(is_near, False))), 1)
            yield lines[:count]
            lines = lines[count:]
