"""A way round the slow going where a weak penalty meets a loss that is flat on most rows.

On classes that can be separated, the problem is then all but a linear programme. The model sees
only the few rows on the margin, so each step runs into another, and is cut short. Beside a weaker
loss, many more rows are within the margin. Its optimum is quick to find, and leads to the next.
"""

import math
from collections.abc import Callable
from typing import Any

from sadmm._linalg.quadratic import Quadratic
from sadmm._solver.iteration import Iteration, Outcome, Parts
from sadmm._solver.oracle import Oracle
from sadmm._solver.parts.estimates import Estimate
from sadmm._splitting import Point, Splitting
from sadmm._sums.finite_sum import FiniteSum
from sadmm._typing import Array, Batch, Indices

_CUT_SHORT, _MOST_CUTS = 0.1, 3  # So many steps of at most this length are slow going,
_SEPARATED = 0.1  # if no more than this share of the first objective is left.
_LEAST_SHARE = 1e-13  # Below this, it is rounding that cuts the steps.
# The error at which the first stage is solved. It falls as the rows with curvature count for less.
_ROUGHLY, _FINEST = 1e-2, 1e-9
_LONGEST_STAGE = 30  # Iterations.
#: For each attempt, the factor that the loss gains from one stage to the next.
_STRIDES = (10.0, 10.0, 4.0, 2.0)


class Continuation(Iteration):
    """Where the going is slow, weakens the loss until the penalty is its match, and restores it."""

    _state = (*Iteration._state, "_share", "_easiest", "_began", "_cuts", "_attempts", "_left_at")

    def __init__(
        self,
        parts: Parts,
        oracle: Oracle,
        f: FiniteSum,
        split: Splitting,
        renew: Callable[[Parts, FiniteSum], Parts],
    ) -> None:
        """``renew`` replaces the parts that know ``f`` by fresh ones for another."""
        super().__init__(parts, oracle)
        self._f, self._split, self._renew = f, split, renew
        self._share, self._easiest, self._weakened = 1.0, 1.0, f
        self._began = self._cuts = self._attempts = 0
        self._left_at: Point | None = None

    def advance(self, w: Point) -> Outcome:
        weakened = self._share < 1
        with self._oracle._reading(self._weakened):
            outcome = super().advance(w)
        exact = outcome.estimate.rows is self._oracle.everything
        self._cuts += exact and self.parts.guard.length <= _CUT_SHORT
        if self._cuts >= _MOST_CUTS and self._attempts < len(_STRIDES):
            outcome.point = self._weaken(outcome)
        elif weakened:
            outcome.point = self._next_start(outcome)
        if weakened:  # What the model said is not about the real problem.
            outcome.step.forecast = outcome.certificate = None
        return outcome

    def conclude(self, w: Point) -> tuple[Point, Estimate]:
        if self._share < 1:
            w = self._better(w)
            self._enter(1.0)
        return super().conclude(w)

    def _weaken(self, outcome: Outcome) -> Point:
        w, self._cuts = outcome.start, 0
        share = self._easy_share(w)
        if not _LEAST_SHARE < share < self._share / _STRIDES[self._attempts]:
            return outcome.point
        self._left_at, self._attempts = self._better(w), self._attempts + 1
        self._easiest = share
        self._enter(share)
        return w

    def _easy_share(self, w: Point) -> float:
        """The share of the loss with which many rows would have curvature near ``w``."""
        f, rows = self._f, self._oracle.everything
        saturated, ridge = f._saturated(rows) or 0.0, _ridge_value(f, w.x)
        loss, penalty = self._oracle.value(w.x, rows) - saturated - ridge, self._split.penalty(w)
        if (corner := f._corner()) and loss > corner:
            return corner / loss
        first = self._oracle.value(f._start(), rows) - saturated
        separated = self._attempts or loss + penalty + ridge < _SEPARATED * first
        return (penalty + ridge) / first if separated and first > 0 else 1.0

    def _next_start(self, outcome: Outcome) -> Point:
        said = outcome.certificate
        roughly = max(_ROUGHLY * self._easiest / self._share, _FINEST)
        solved = said and (said.error < roughly or said.decrease <= 0)  # Or as good as can be.
        if not solved and self.count - self._began < _LONGEST_STAGE:
            return outcome.point
        self._enter(min(self._share * _STRIDES[self._attempts - 1], 1.0))
        w = outcome.start._replace(multiplier=outcome.point.multiplier)  # The step is untried.
        convex = self._f.convex and self._split.g._convex
        return w if convex or self._share < 1 else self._better(w)  # Valleys may differ.

    def _enter(self, share: float) -> None:
        self._share, self._began, self._cuts, self._error = share, self.count, 0, math.inf
        self._weakened = _Weakened(self._f, share) if share < 1 else self._f
        self.parts = self._renew(self.parts, self._weakened)

    def _better(self, w: Point) -> Point:
        return min(self._left_at, w, key=self._objective) if self._left_at else w

    def _objective(self, w: Point) -> float:
        return self._oracle.value(w.x, self._oracle.everything) + self._split.penalty(w)

    def _restore(self, saved: dict[str, Any]) -> None:
        if saved["own"].get("_attempts"):
            self._enter(saved["own"]["_share"])
        super()._restore(saved)


class _Weakened(FiniteSum):
    """``f`` with all but its ridge multiplied by ``share``. A rounded corner keeps its slopes."""

    def __init__(self, f: FiniteSum, share: float) -> None:
        super().__init__(f.n_samples, f.n_features)
        self._f, self._share, self._more = f._widened(1 / share), share, (1 - share) * f._ridge
        self.convex, self._negligible, self._ridge = f.convex, f._negligible, f._ridge
        row = f._row_curvature
        self._row_curvature = None if row is None else share * row

    def value(self, x: Array, rows: Batch) -> float:
        return self._value(x, self._f.value(x, rows))

    def gradient(self, x: Array, rows: Batch) -> Array:
        return self._share * self._f.gradient(x, rows) + self._more * x

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        value, gradient = self._f.value_and_gradient(x, rows)
        return self._value(x, value), self._share * gradient + self._more * x

    def _value(self, x: Array, value: float) -> float:
        return self._share * value + (1 - self._share) * _ridge_value(self._f, x)

    def _quadratic(self, x: Array, rows: Batch, count: Callable[[float], None]) -> Quadratic | None:
        H = self._f._quadratic(x, rows, count)
        return H and H.shifted(self._more + 0 * x, self._share)

    def _saturated(self, rows: Batch) -> float | None:
        least = self._f._saturated(rows)
        return least and self._share * least

    def _everything(self) -> Batch:
        return self._f._everything()

    def _draw(self, *arguments: Any) -> Batch | None:
        return self._f._draw(*arguments)

    @property
    def _pool(self) -> Indices | None:
        return self._f._pool

    def _start(self) -> Array:
        return self._f._start()


def _ridge_value(f: FiniteSum, x: Array) -> float:
    return float((f._ridge * x) @ x) / 2
