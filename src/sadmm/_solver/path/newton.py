"""Proximal Newton for several problems at once, which differ only in their penalties.

An iteration reads the data once for the values and gradients of all problems that are unsolved.
Each then takes the step of ``outer/proximal_newton.py``, with a Hessian that it may share with its
neighbours. A step is taken in full, and is shortened if the next read shows that it failed Armijo's
condition.

A problem is solved when its duality gap is below ``tol``. The gap is that of ``dual_point.py``,
with the subproblem's solution as the dual point. If ``u`` exceeds the penalty's weights by a
fraction ``t``, it is feasible for ``(1 + t) g``, and the gap has the further term ``t g(x*)``. That
is at most ``t`` times the objective's excess over the saturated loss.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from sadmm._linalg.maps import LinearMap
from sadmm._solver.analysis.penalty_table import PenaltyTable
from sadmm._solver.duality.residual_bound import ResidualBound, gradient_rounding
from sadmm._solver.path.backtracking import Backtracking
from sadmm._solver.path.hessians import Hessian, HessianBuilder, SharedHessians
from sadmm._solver.path.loss import DualSteps, PathLoss
from sadmm._solver.path.solutions import Solutions, Visit
from sadmm._solver.settings.parts import SCALE
from sadmm._solver.settings.paths import PATH_NEWTON
from sadmm._solver.settings.stopping import GAP, STOPPING
from sadmm._solver.subproblem.batch import Points, Subproblems
from sadmm._utils.numbers import RESOLUTION, ROUNDING
from sadmm._utils.typing import Array, Indices, Mask


class Tolerance(NamedTuple):
    tol: float
    aim: float
    """The predicted error at which to stop, which is smaller than ``tol``."""
    certify: bool = True
    """False accepts the predicted error in place of a duality gap."""


class _Iterates(NamedTuple):
    """The unsolved problems, evaluated at their current points."""

    problems: Indices
    table: PenaltyTable
    points: Points
    v: Array
    penalties: Array
    objectives: Array
    scales: Array

    def take(self, lines: Mask) -> "_Iterates":
        if lines.all():
            return self
        rest = (own[lines] for own in self[3:])
        return _Iterates(
            self.problems[lines], self.table.take(lines), self.points.take(lines), *rest
        )


class BatchedNewton:
    def __init__(
        self, loss: PathLoss, A: LinearMap, build: HessianBuilder, goal: Tolerance
    ) -> None:
        self._loss, self._A, self._goal = loss, A, goal
        self._is_model_exact = loss.f.is_quadratic and not loss.sample
        self.hessians = SharedHessians(loss, build)
        self._known = deque[tuple[Array, Array, Array]](maxlen=2)
        """The last problem's latest points, where others may start, with values and gradients."""

    def solve(
        self, table: PenaltyTable, starts: Points, limit: int, hessians: list[Hessian] | None = None
    ) -> Solutions:
        """Take at most ``limit`` steps for each problem. ``hessians`` may have one for each."""
        self._found = found = Solutions.at(starts)
        search, unsolved = Backtracking(found.points), np.arange(len(starts.x))
        self._last_errors, self._waits = (
            np.full(unsolved.size, np.inf),
            np.zeros(unsolved.size, int),
        )
        self._tightening = np.ones(unsolved.size)
        self.hessians.begin(starts.x, hessians)
        for iteration in range(limit + 1):
            now = self._evaluate(
                unsolved, table if unsolved.size == len(starts.x) else table.take(unsolved)
            )
            has_fallen = now.objectives <= search.ceilings[unsolved]
            unsolved = search.shorten(unsolved[~has_fallen])
            self.hessians.distrust(unsolved)
            if (now := now.take(has_fallen)).problems.size:
                found.objectives[now.problems], found.scales[now.problems] = now[-2:]
                found.gradients[now.problems] = now.v
                if now.problems[-1] == len(starts.x) - 1:
                    values = now.objectives - now.penalties
                    self._known.append((now.points.x[-1], values[-1:], now.v[-1:]))
                if iteration and self._loss.f.is_quadratic and not table.is_concave:
                    now = now.take(~self._is_solved_already(now, search))
            if now.problems.size:
                unsolved = np.union1d(unsolved, self._step(now, search))
            if not unsolved.size:
                break
        search.undo(np.flatnonzero(found.errors == np.inf))
        return found

    def _evaluate(self, problems: Indices, table: PenaltyTable) -> _Iterates:
        points = self._found.points.take(problems)
        is_new = ~points.repeats()
        known = [own[1:] for own in self._known if np.array_equal(own[0], points.x[0])]
        if known and not is_new[1:].any():
            values, v = known[0]
        else:
            values, v = self._loss.evaluate(points.x[is_new])
        if not is_new.all():
            values, v = values[source := is_new.cumsum() - 1], v[source]
        objectives, least = values + (penalties := table.values(points.z)), self._loss.least
        scales = np.maximum(np.abs(objectives - least), ROUNDING * abs(least) + SCALE.least)
        return _Iterates(problems, table, points, v, penalties, objectives, scales)

    def _is_solved_already(self, now: _Iterates, search: Backtracking) -> Mask:
        """For least squares, the last subproblem's dual variables may close the duality gap."""
        dx, is_whole = np.zeros(now.v.shape), search.lengths[now.problems] == 1
        errors = self._gaps(now, now.points.u, now.v, dx)
        is_solved: Mask = (errors <= self._goal.tol) & is_whole & (self._loss.sample is None)
        self._found.errors[now.problems[is_solved]] = errors[is_solved]
        self._record(now.take(is_solved), errors[is_solved], search)
        return is_solved

    def _step(self, now: _Iterates, search: Backtracking) -> Indices:
        """Solve the subproblems, and move the problems that are not solved. Returns those."""
        problems, (x, z, _), (tol, aim, certify) = now.problems, now.points, self._goal
        self.hessians.update(problems, x, now.scales)
        ends, slopes = self._solve_subproblems(now)
        dx, last = ends.x - x, self._last_errors[problems]
        change = np.einsum("ij,ij->i", now.v + slopes, dx) / 2 + now.table.values(ends.z)
        errors = np.maximum((decreases := now.penalties - change) / now.scales, RESOLUTION)
        is_slow = (last < PATH_NEWTON.near) & (errors > PATH_NEWTON.slow * last) & (errors > aim)
        self.hessians.distrust(problems[is_slow & (not now.table.is_concave)])
        self._last_errors[problems], is_solved = errors, errors <= max(aim, tol / STOPPING.margin)
        if self._is_model_exact and np.isinf(last).all() and not is_solved.all():
            is_solved[:] = False  # They will be certified with the others, after their steps.
        if certify and is_solved.any():
            self._waits[problems] += is_solved
            has_ties = ~((ends.z == 0) & (z != 0)).any(axis=1) & (search.lengths[problems] == 1)
            is_settled = has_ties & ((errors <= aim) | (errors > last / STOPPING.fast_rate))
            is_solved &= is_settled | (self._waits[problems] > STOPPING.patience)
        if certify and (ready := is_solved.copy()).any():
            gaps = self._gaps(now.take(ready), ends.u[ready], slopes[ready], dx[ready])
            is_solved[ready], errors[ready] = gaps <= tol, gaps
            self._tightening[problems[ready]] *= PATH_NEWTON.slow
        self._record(now, errors, search)
        self._found.errors[problems[is_solved]] = errors[is_solved]
        self._found.points.u[problems[is_solved]] = ends.u[is_solved]
        moves = ~is_solved & np.isfinite(decreases)
        now, ends = now.take(moves), ends if moves.all() else ends.take(moves)
        search.advance(now.problems, ends, now.objectives, now.scales, decreases[moves])
        return now.problems

    def _solve_subproblems(self, now: _Iterates) -> tuple[Points, Array]:
        """An iterative solver is stopped early while the quadratic model is itself inexact."""
        problems, final = now.problems, self._goal.tol / 2 * self._tightening[now.problems]
        early = PATH_NEWTON.forcing * np.minimum(
            self._last_errors[problems], PATH_NEWTON.first_error
        )
        accuracies = final if self._is_model_exact else np.maximum(early, final)
        batch = Subproblems(now.table, now.points, now.v, now.scales, accuracies)
        runs = list(self.hessians.runs(problems))
        if len(runs) == 1:
            return runs[0][0].solver(batch)
        ends, slopes = zip(*(hessian.solver(batch.take(run)) for hessian, run in runs), strict=True)
        return Points(*map(np.concatenate, zip(*ends, strict=True))), np.concatenate(slopes)

    def _gaps(self, now: _Iterates, u: Array, slopes: Array, dx: Array) -> Array:
        """The relative duality gaps, if the subproblems end at ``x + dx`` with these slopes."""
        (x, z, _), A, loss, problems = now.points, self._A, self._loss, now.problems
        own = [self.hessians.of[k] for k in problems.tolist()]
        diagonals = np.array([hessian.solver.diagonal for hessian in own])
        steps = DualSteps(dx, np.array([h.at for h in own]), np.array([h.sampled for h in own]))
        for kept, new in zip(self._found.steps, steps, strict=True):
            kept[problems] = new
        radii, rounding = GAP.radius * np.abs(x - loss.origin), gradient_rounding(diagonals, x)
        bound = ResidualBound(now.v, diagonals, 0.0, radii, now.scales[:, None])
        gaps, table, solver = loss.rounding(x, diagonals), now.table.linearised(z), own[0].solver
        loss_gaps, changes = loss.minorants(x, steps) if dx.any() else (0.0, 0.0)
        u = solver.duals(table, z, now.v + changes, u)
        products, sizes = A.tdot(u.T).T, A.magnitudes.tdot(np.abs(u.T)).T
        amounts, residuals = bound.evaluate(now.v + changes + products, dx, sizes, rounding)
        if solver.is_exact and dx.any():
            residuals = bound.evaluate(slopes + products, dx, sizes, rounding).residual
        penalty_gaps, excesses = table.fenchel_young(z, u)
        errors = (gaps + loss_gaps + penalty_gaps + amounts) / now.scales + excesses
        is_unresolved = solver.is_exact & ~(residuals <= PATH_NEWTON.exact_residual)
        return np.where(is_unresolved | np.isnan(errors), np.inf, np.maximum(errors, RESOLUTION))

    def _record(self, now: _Iterates, errors: Array, search: Backtracking) -> None:
        """A visit counts the reads of shortened steps too, and one read for the Hessian."""
        problems, share = now.problems, self._loss.share
        columns = now.objectives, errors, search.steps[problems], search.reads[problems]
        for k, *visit in zip(problems.tolist(), *(own.tolist() for own in columns), strict=True):
            visit.append(share if self.hessians.of[k].sampled else 1.0)
            self._found.visits[k].append(Visit(*visit))
