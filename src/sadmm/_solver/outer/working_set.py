"""The working-set method for the generalised lasso, which ``method="auto"`` uses on wide problems.

It minimises ``f(x) + g(Ax - c)`` when most rows of ``Ax - c`` are zero at the solution. The working
set ``W`` holds the rows that may be nonzero. Each iteration is::

    V       = the rows at zero that violate the KKT conditions at x_k
    W       = V and the rows that are nonzero at x_k
    x_{k+1} ~ argmin  f(x) + g(Ax - c)  subject to  (Ax)_i = 0 for each row i outside W

The constraints are eliminated by writing ``x = basis @ v``, and proximal Newton solves this
restricted problem for the few unknowns ``v``. The run ends when the duality gap of the whole
problem is below ``tol``. If the restricted problems grow too wide or stall, the plan's fallback
takes over.

For a concave ``g``, the KKT check uses its convex majorant at ``x_k``. Once a local minimum is
found, graduated nonconvexity looks for a lower one, and the lower of the two is returned.

See Bach, Jenatton, Mairal and Obozinski (2012), "Optimization with sparsity-inducing penalties",
for working sets in general. ``working_sets/`` has the bases and KKT checks for each structure.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from sadmm._problem.splitting import Point, Splitting
from sadmm._solver import plan
from sadmm._solver.outer.base import HandOver, Outcome, OuterMethod
from sadmm._solver.parts.estimates import Estimate, FullGradient
from sadmm._solver.parts.steps import Forecast, Step
from sadmm._solver.result import Status, Verdict
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.subproblem import SMOOTHING_OVER_WORKING_SETS
from sadmm._solver.settings.working_sets import WORKING_SET
from sadmm._solver.subproblem.feasibility import make_feasible
from sadmm._solver.subproblem.graduated_nonconvexity import GraduatedNonconvexity
from sadmm._solver.subproblem.protocol import Solution
from sadmm._solver.working_sets.decomposition import Decomposition
from sadmm._solver.working_sets.kkt import Candidate, KKTCheck, KKTReport
from sadmm._solver.working_sets.restricted_problem import RestrictedProblem
from sadmm._solver.working_sets.restricted_solve import Planner, RestrictedSolve, solve_restricted
from sadmm._sums.derived import anchored
from sadmm._sums.protocols import Restrictable, Sum
from sadmm._utils.cached import cached_property
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array, Mask


@dataclass
class _LastIteration:
    """What one iteration passes on to the next."""

    abandoned: bool = False
    """Whether a restricted problem has failed in a way that calls for the fallback."""
    working_set: Mask | None = None
    width: int = 0
    """How many unknowns of the restricted problem were nonzero and distinct at its solution."""
    solve: RestrictedSolve = field(default_factory=RestrictedSolve)
    lowest: float = math.inf
    """The lowest objective before that iteration."""
    stalls: int = 0
    """The number of consecutive iterations that neither lowered the objective nor added a row."""

    __memory__: ClassVar = {
        name: name for name in ("abandoned", "working_set", "width", "solve", "lowest", "stalls")
    }


@dataclass
class _FirstMinimum:
    """The first local minimum of a concave penalty, which is kept while a lower one is sought."""

    point: Point | None = None
    objective: float = math.inf
    error: float = math.inf

    __memory__: ClassVar = {name: name for name in ("point", "objective", "error")}


class WorkingSetMethod(OuterMethod):
    """``setup`` builds the method and the stopping rule for each restricted problem.

    With ``explore``, a lower local minimum of a concave penalty is sought after the first.
    """

    def __init__(
        self, f: Restrictable, split: Splitting, oracle: SecondOrderOracle,
        decomposition: Decomposition, setup: Planner, tol: float, explore: bool,
    ) -> None:  # fmt: skip
        super().__init__(split, oracle)
        self._f, self.decomposition, self._setup, self._tol = f, decomposition, setup, tol
        self._enough = max(WORKING_SET.least_decrease * tol, WORKING_SET.negligible_decrease)
        """The least relative decrease that counts as progress."""
        self._explore = explore and split.g._concave
        self._kkt = KKTCheck(f, oracle, decomposition, tol)
        self._last, self._first, self._bound = _LastIteration(), _FirstMinimum(), -math.inf
        self._smoothing = GraduatedNonconvexity(SMOOTHING_OVER_WORKING_SETS)

    @property
    def bound(self) -> float | None:
        """The best lower bound on a convex problem's optimum. None once the fallback is due."""
        return None if self._last.abandoned else self._bound

    def begin(self, start: Point) -> Solution:
        """The start need not be feasible, as the first restricted problem usually makes it so.

        If ``y`` was computed as ``Ax - c``, its rounding errors are set to zero.
        """
        is_computed = start.y.any() and np.array_equal(start.y, start.z)
        start = start._replace(y=self._split.significant(start)) if is_computed else start
        return Solution(start, 0.0, 0.0)

    def advance(self, w: Point) -> Outcome:
        """An infinite slope keeps every row out of the working set. So if the start is not
        feasible, the search with the smoothed penalty begins at once."""
        if self._last.abandoned:
            return self._hand_over(w, "A restricted problem had no feasible point, or diverged.")
        objective, first = self.objective(w), self._first
        may_search = self._explore and not first.point
        if may_search and objective == math.inf and plan.holds_zeros(self._split):
            return self._search(_FirstMinimum(w), w, None)
        report = self._check(w)
        if report.error < math.inf:
            self._bound = max(self._bound, objective - report.error * self._last.solve.scale)
        if not report.error <= self._tol:
            return self._step(report, objective)
        if may_search:
            minimum = _FirstMinimum(report.point, objective, report.error)
            return self._search(minimum, w, report.point.y)
        if first.point and first.objective < objective:
            return self._stop(first.point, Verdict(Status.CONVERGED, first.error))
        return self._stop(report.point, Verdict(Status.CONVERGED, report.error))

    def restart(self) -> None:
        self._last, self._first = _LastIteration(), _FirstMinimum()

    def conclude(self, w: Point) -> tuple[Point, Estimate]:
        (w, estimate), first = super().conclude(w), self._first.point
        if first and self._first.objective < self.objective(w):
            return first, self._estimate(first)
        return w, estimate

    def remembering(self) -> dict[str, object]:
        return {"working set": self._last, "minimum": self._first, "smoothing": self._smoothing}

    def _search(self, first: _FirstMinimum, w: Point, y: Array | None) -> Outcome:
        """Begin graduated nonconvexity, up to the size of ``y`` after a diagonal Newton step."""
        newton_step = self._estimate(w).gradient / self._f.typical_curvature()
        self._smoothing.begin(self._split.farthest(w, newton_step), y)
        if y is not None:
            self._smoothing.skip_solved(g := self._split.g, y, g._majorant(y, 0.0))
        self._first, self._last = first, _LastIteration(width=self._last.width)
        return self._step(self._check(w), first.objective)

    def _check(self, w: Point) -> KKTReport:
        """Check the KKT conditions. The error is bounded only if a restricted solve converged."""
        last, g = self._last, self._split.g._majorant(w.y, self._smoothing.width)
        candidate = Candidate(w, self._estimate(w).gradient, g, last.width)
        can_stop = last.solve.error is not None and self._tol
        if last.working_set is None or not can_stop or self._needs_polishing(w):
            return self._kkt.violations(candidate)
        return self._kkt.certify(candidate, last.working_set, last.solve)

    def _needs_polishing(self, w: Point) -> bool:
        """Whether to iterate again, so that rows which are nearly zero are fixed at exactly zero.

        If the last iteration did not lower the objective, another would only repeat it.
        """
        last = self._last
        if last.solve.error is None or not self.decomposition.has_inexact_zeros(w):
            return False
        return last.lowest - self.objective(w) > WORKING_SET.negligible_decrease * last.solve.scale

    def _step(self, report: KKTReport, objective: float) -> Outcome:
        """Update the working set, and solve its restricted problem.

        While the penalty is smoothed, it changes between iterations. Neither the objective nor the
        solution then carries over. The restricted predictions save half of the next pass.
        """
        w, last, smoothing = report.point, self._last, self._smoothing.width
        working_set = self._next_working_set(report, objective)
        if last.stalls > WORKING_SET.most_stalls:
            if plan.falls_back_after_stall(self._f):
                return self._hand_over(w, "The working sets stopped lowering the objective.")
            error = report.error if report.error < math.inf else None
            return self._stop(w, Verdict(Status.STALLED, error))
        space = self.decomposition.subspace(~working_set, w.x)
        if (width := space.basis.shape[1]) > self.decomposition.max_width:
            reason = f"The working set grew to {width:,} of {w.x.size:,} unknowns."
            return self._hand_over(w, reason)
        g = self._split.g._majorant(w.y, smoothing) if smoothing else self._split.g
        problem = RestrictedProblem(space, self._split, self.decomposition, g)
        tol = WORKING_SET.restricted_tol * self._tol * WORKING_SET.tightening**last.stalls
        status, solution, solve = solve_restricted(
            f := self._restricted_loss(problem, w), problem, w, self._oracle, self._setup,
            tol=max(tol, WORKING_SET.least_tol), error=last.solve.decrease,
            inexact=bool(smoothing or report.violated.any()),
        )  # fmt: skip
        end = problem.lift(solution, w)
        if status in (Status.INFEASIBLE, Status.DIVERGED) or self._split.penalty(end) == math.inf:
            return self._restore_feasibility(w)
        if status is Status.UNBOUNDED:
            return self._stop(end, Verdict(status))
        last.working_set, last.width, last.solve = working_set, problem.used_width(solution), solve
        if smoothing:
            if solve.decrease <= WORKING_SET.smoothing_decrease:
                self._smoothing.advance(self._split.g, end.y, g)
            last.working_set, last.lowest = None, math.inf
        outcome = self._outcome(w, end, Verdict(), solve.decrease)
        self.batch_size = solve.batch_size
        if (predictions := f.predictions(solution.x)) is not None:
            self._oracle.count(self._oracle.n_samples)
            self._oracle.last = end.x, *self._f.evaluated_from(predictions, end.x)
        return outcome

    def _restricted_loss(self, problem: RestrictedProblem, w: Point) -> Sum:
        """A redundant intercept gets a proximal term, or else it would drift and cost accuracy."""
        f = self._f.restricted(problem.basis)
        if self._has_redundant_intercept:
            return anchored(f, w.x[-1], self._f.typical_curvature()[-1])
        return f

    @cached_property
    def _has_redundant_intercept(self) -> bool:
        """Whether the coefficients can offset the intercept without changing ``f`` or ``Ax``."""
        if (direction := self._f.null_direction()) is None:
            return False
        A = self._split.A
        return bool((np.abs(A.dot(direction)) <= ROUNDING * A.terms(direction)).all())

    def _next_working_set(self, report: KKTReport, objective: float) -> Mask:
        """The nonzero and the violated rows. This also counts the stalls.

        While the objective does not fall, no row leaves the working set, which prevents cycling.
        """
        last, rows = self._last, ~report.fixed | report.violated
        has_fallen = last.lowest - objective > self._enough * last.solve.scale
        has_fallen = has_fallen or self._needs_polishing(report.point)
        has_grown = last.working_set is None or (rows & ~last.working_set).any()
        last.lowest = min(last.lowest, objective)
        if last.solve.failed and not has_grown:
            last.stalls += WORKING_SET.stalls_per_failure if self._tol else 0
            return rows
        last.stalls = 0 if has_fallen or has_grown or not self._tol else last.stalls + 1
        return rows if last.working_set is None or has_fallen else rows | last.working_set

    def _restore_feasibility(self, w: Point) -> Outcome:
        """After an infeasible or diverged restricted problem, find a feasible point of the whole.

        If ``w`` was feasible already, the next iteration hands over to the fallback.
        """
        if (feasible := make_feasible(self._split, w)).infeasible:
            return self._stop(w, Verdict(Status.INFEASIBLE))
        is_new = self._split.penalty(w) == math.inf > self._split.penalty(feasible.point)
        self._last = _LastIteration(abandoned=not is_new)
        return self._outcome(w, feasible.point, Verdict(), math.nan)

    def _hand_over(self, w: Point, reason: str) -> Outcome:
        """After an iteration, ``w`` is too accurate for sampling, so the fallback uses all data."""
        if (feasible := make_feasible(self._split, w)).infeasible:
            return self._stop(w, Verdict(Status.INFEASIBLE))
        self.batch_size = self._oracle.n_samples if self.count else 0
        raise HandOver(feasible.point, reason)

    def _stop(self, w: Point, verdict: Verdict) -> Outcome:
        return self._outcome(w, w, verdict, verdict.error or math.nan)

    def _outcome(self, w: Point, end: Point, verdict: Verdict, error: float) -> Outcome:
        """Count an iteration from ``w`` to ``end``. ``w`` has about this relative ``error``."""
        self.count, self.batch_size = self.count + 1, self._oracle.n_samples
        estimate, scale, dx = self._estimate(w), self._last.solve.scale, end.x - w.x
        forecast = Forecast(self.objective(w), scale, error * scale, error)
        step = Step(end, float(dx @ dx), None, forecast)
        return Outcome(w, estimate, step, end, verdict=verdict)

    def _estimate(self, w: Point) -> Estimate:
        """The value and gradient on all the data. The oracle caches them for the last point."""
        estimate = FullGradient()(self._oracle, w.x, 0)
        if not math.isfinite(estimate.gradient @ estimate.gradient):
            raise FloatingPointError("the gradient overflowed")
        return estimate
