"""The stopping rule, which tests a point on all the data and in the units of the objective.

A *check* is a proximal Newton iteration on all the rows. The optimal decrease of its subproblem
estimates ``F(x) - min F``, as half the squared Newton decrement does for a smooth ``F`` (Boyd and
Vandenberghe (2004), "Convex Optimization", section 9.5). Errors are relative to ``Forecast.scale``.
A check ends the run with the status:

* ``converged``, if the objective has reached a known lower bound;
* ``converged``, if the estimated error is well below ``tol`` and, for a convex ``f``, the duality
  gap confirms that the error is below ``tol``. For other ``f`` this shows only stationarity;
* ``unbounded``, if no lower bound is known and the objective falls without limit along the step;
* ``stalled``, if several checks in a row have lowered neither the objective nor the error.
"""

import math
from typing import ClassVar

import numpy as np

from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.duality.dual_point import DualPoint
from sadmm._solver.duality.gap import DualityGap
from sadmm._solver.duality.unboundedness import is_unbounded
from sadmm._solver.outer.base import Outcome
from sadmm._solver.parts.steps import Forecast
from sadmm._solver.result import Status, Verdict
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.stopping import STOPPING
from sadmm._sums.protocols import Sum
from sadmm._utils.numbers import RESOLUTION, ROUNDING
from sadmm._utils.typing import Array

_CONTINUE = Verdict()


def threshold(f: Sum, tol: float) -> float:
    """The estimated error below which a point is likely to be within ``tol``."""
    return tol / (STOPPING.margin if f.convex else STOPPING.nonconvex_margin)


def aim(f: Sum, tol: float) -> float:
    """The estimated error to aim for: the threshold, with extra digits on a small problem."""
    is_small = f.n_samples * f.n_features <= STOPPING.small_problem
    return threshold(f, tol) * (STOPPING.extra_accuracy if is_small else 1)


class Stopping:
    """The rule for a method whose own full-batch iterations serve as checks, at no extra cost."""

    __memory__: ClassVar = {
        "checks": "_checks", "refuted": "_tracks_gap", "waited": "_waited", "idle": "_idle_checks",
        "creeping": "_slow_checks", "lowest": "_least_objective", "least_error": "_least_error",
        "error": "_error", "height": "_excess", "last_check": "_last_check",
    }  # fmt: skip

    _patience = STOPPING.patience

    def __init__(self, f: Sum, split: Splitting, oracle: SecondOrderOracle, tol: float) -> None:
        self._f, self._split, self._oracle = f, split, oracle
        self._tol, self._threshold, self._aim = tol, threshold(f, tol), aim(f, tol)
        self._bounds = DualityGap(f, split, oracle)
        self.dual: DualPoint | None = None
        """The last bound on the error that was computed."""
        self._tracks_gap = False
        """Whether the duality gap has refuted an estimate. Progress is then measured by the gap."""
        self._checks = self._waited = self._idle_checks = self._slow_checks = 0
        """The numbers of all checks, of those below the threshold, of those in a row without
        progress, and of those in a row that approached the lower bound slowly."""
        self._least_objective = self._least_error = self._error = self._excess = math.inf
        self._last_check: tuple[Array, Array, float] | None = None
        """If ``f`` has no value: the last point, its gradient, and the estimate of ``f`` there."""

    def restart(self) -> None:
        """Wait again for extra digits and exact ties, because the run has moved far."""
        self._waited = 0

    def evidence(self, outcome: Outcome) -> Outcome:
        """The iteration to pass to ``verdict``: this one, or a separate check of its end point."""
        return outcome

    def last_check(self, w: Point) -> Outcome | None:
        """A separate check of the point at which a limit ended the run, if the rule makes any."""
        return None

    def verdict(self, outcome: Outcome) -> Verdict:
        """Test ``outcome.start``. An error without a status is a gap that exceeds ``tol``."""
        forecast = outcome.step.forecast
        if not (forecast and outcome.estimate.rows is self._oracle.everything and self._tol):
            return _CONTINUE
        self._checks += 1
        if self._checks % STOPPING.ray_period == 0 and self._is_unbounded(outcome):
            return Verdict(Status.UNBOUNDED)
        if error := self._error_at_lower_bound(outcome.start, forecast):
            self.dual = DualPoint(error * forecast.scale)
            return Verdict(Status.CONVERGED, error)
        return self._by_estimate(outcome, outcome.certificate) if outcome.certificate else _CONTINUE

    def _error_at_lower_bound(self, w: Point, forecast: Forecast) -> float | None:
        """A positive bound on the error if the objective has reached its lower bound, or None.

        An excess that is only rounding error counts as zero, but not while it is falling quickly.
        """
        excess = self._bounds.excess(forecast.objective) / forecast.scale
        if self._bounds.lower_bound is not None and excess <= self._threshold:
            return max(excess, RESOLUTION)
        is_slow, self._excess = self._excess / 2 < excess < STOPPING.near_bound, excess
        self._slow_checks = self._slow_checks + 1 if is_slow else 0
        if self._slow_checks <= self._patience:
            return None
        return RESOLUTION if self._bounds.is_at_lower_bound(w, forecast.objective) else None

    def _by_estimate(self, outcome: Outcome, forecast: Forecast) -> Verdict:
        """Test a point by the subproblem's estimate of its error, and then by the duality gap.

        Below the threshold, a few more checks may be spent on exact ties, and on reaching the aim
        for as long as the error falls quickly.
        """
        if math.isnan(forecast.objective):
            forecast = forecast._replace(objective=self._integrated_objective(outcome))
        error = forecast.error
        is_fast, self._error = error < self._error / STOPPING.fast_rate, error
        if not error <= self._threshold * (STOPPING.margin if outcome.step.is_costly else 1):
            goes_on = self._makes_progress(forecast, error)
            return _CONTINUE if goes_on else self._after_stall(outcome, forecast)
        self._waited += 1
        is_settled = (error <= self._aim or not is_fast) and self._has_exact_ties(outcome)
        is_settled |= outcome.step.is_costly and outcome.step.point.x is outcome.start.x
        if not is_settled and self._waited <= self._patience:
            return _CONTINUE
        if self._f.convex:
            error = self._gap(outcome, forecast, math.inf)
        if error <= self._tol:
            return Verdict(Status.CONVERGED, error)
        if not self._tracks_gap:
            self._tracks_gap, self._least_error = True, math.inf
        return Verdict(None if self._makes_progress(forecast, error) else Status.STALLED, error)

    def _integrated_objective(self, outcome: Outcome) -> float:
        """The objective up to a constant, by the trapezoid rule along the points of the checks."""
        x, gradient = outcome.start.x, outcome.estimate.gradient
        before, slope, value = self._last_check or (x, gradient, 0.0)
        value += float((slope + gradient) @ (x - before)) / 2
        self._last_check = x, gradient, value
        return value + self._split.reported_penalty(outcome.start)

    def _after_stall(self, outcome: Outcome, forecast: Forecast) -> Verdict:
        """End a run that makes no progress. Its point may be optimal despite a large estimate."""
        convex = self._f.convex
        gap = self._gap(outcome, forecast, STOPPING.stalled_residual) if convex else math.inf
        if gap <= self._tol:
            return Verdict(Status.CONVERGED, gap)
        if self._is_unbounded(outcome):
            return Verdict(Status.UNBOUNDED)
        return Verdict(Status.STALLED, gap if gap < math.inf else forecast.error)

    def _gap(self, outcome: Outcome, forecast: Forecast, most_residual: float) -> float:
        """The relative duality gap. Where corrections are costly, they wait until checks idle."""
        may_correct = not outcome.step.is_costly or self._idle_checks >= STOPPING.patience
        enough = self._tol * forecast.scale
        self.dual = self._bounds.gap(outcome, enough, most_residual, may_correct)
        return max(self.dual.gap / forecast.scale, RESOLUTION)

    def _is_unbounded(self, outcome: Outcome) -> bool:
        may_be = self._bounds.lower_bound is None
        return may_be and is_unbounded(self._split, self._oracle, outcome, self._f.start())

    def _makes_progress(self, forecast: Forecast, error: float) -> bool:
        """Record a check. Returns whether a recent one has lowered the objective or the error."""
        share = max(STOPPING.least_gain * min(error, 1), STOPPING.least_change, self._f.precision)
        least_gain = share * forecast.scale + ROUNDING * abs(forecast.objective)
        self._idle_checks += 1
        if forecast.objective < self._least_objective - least_gain:
            self._least_objective, self._idle_checks = forecast.objective, 0
        if error < self._least_error / 2:
            self._least_error, self._idle_checks = error, 0
        is_noise = self._f.is_single_precision and forecast.error < self._f.precision
        return self._idle_checks < (STOPPING.noisy_checks if is_noise else STOPPING.stall_checks)

    def _has_exact_ties(self, outcome: Outcome) -> bool:
        """Whether the point already has the ties and zeros of its subproblem's solution.

        Among many thousands of rows a few are always borderline, and the run does not await those.
        """
        split, w, solution = self._split, outcome.start, outcome.step.point.y
        moved = (split.g._kinks(solution).distance == 0) & (w.y != solution)
        inexact = np.abs(split.residual(w.z, w.y)) > STOPPING.tie_residual * split.A.slack(w.x)
        return bool(moved.sum() + inexact.sum() <= w.y.size // STOPPING.rows_per_borderline)


class PromptStopping(Stopping):
    """On very tall data, no pass is spent on ties that are too close to call within ``tol``."""

    def _has_exact_ties(self, outcome: Outcome) -> bool:
        return True
