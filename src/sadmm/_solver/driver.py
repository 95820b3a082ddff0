"""The driver. It alone owns the limits, stopping, failure, fallbacks and the record of a run.

It advances the first outer method of the plan until the stopping rule gives a status or a limit is
reached. If that method raises ``HandOver``, the next one goes on from its point.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.history import Recorder
from sadmm._solver.memory import Memory, fits, memory_of, recall
from sadmm._solver.oracle import OutOfPasses
from sadmm._solver.outer.base import HandOver, Outcome, OuterMethod
from sadmm._solver.parts.estimates import Estimate, FullGradient
from sadmm._solver.plan import Budget
from sadmm._solver.result import Deferred, Result, Status
from sadmm._solver.routes import Route, take
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.stopping import DIVERGENCE, LIMITS
from sadmm._solver.stopping.rule import Stopping
from sadmm._utils.deadline import OutOfTime, deadline

T = TypeVar("T")
Escape = Callable[[Outcome], Point | None]
"""Given an iteration whose start has passed the stopping test, it may find a lower point."""


class Setup(NamedTuple):
    """The objects that carry out a plan."""

    methods: dict[Route, OuterMethod]
    """The outer methods, in the order in which they take over."""
    stopping: Stopping
    budget: Budget


class Saver(Protocol):
    def load(self) -> Memory | None: ...

    def save(self, record: Memory) -> None: ...

    def save_if_due(self, record: Callable[[], Memory]) -> None: ...


class Driver:
    def __init__(
        self, setup: Setup, split: Splitting, oracle: SecondOrderOracle, recorder: Recorder,
        escape: Escape | None = None,
    ) -> None:  # fmt: skip
        self._split, self._oracle, self._recorder, self._escape = split, oracle, recorder, escape
        self._routes, self._methods = list(setup.methods), list(setup.methods.values())
        self._stopping, self._budget = setup.stopping, setup.budget
        self.method = self._methods[0]
        """The outer method that is running."""
        self._due, self._ceiling = 1.0, math.inf
        """When the objective is next evaluated, in passes, and the value that counts as a
        blow-up."""
        self._evaluated: tuple[Point, Estimate] | None = None
        """The last point that an iteration has evaluated on all the data."""
        self._values_alone = 0.0
        """The value passes of iterations that read no gradient. They count towards the limit."""

    def run(self, start: Point, checkpoint: Saver | None = None) -> Result:
        self._point = self._previous = self._finite = start
        """The current point, the one before it, and the last one whose objective was finite."""
        if saved := checkpoint and checkpoint.load():
            self._resume(saved)
        try:
            return (None if saved else self._begin(start)) or self._loop(checkpoint)
        except OutOfPasses:
            if self._budget.passes == math.inf:  # The limit is that of an enclosing run.
                raise
            return self._result(Status.MAX_PASSES, *self._best_known())
        except FloatingPointError:
            return self._diverged()
        except KeyboardInterrupt:  # A second one, during the last pass, is not caught.
            return self._cut_short(Status.INTERRUPTED, None)
        except OutOfTime as late:
            if self._budget.seconds == math.inf:  # The limit is that of an enclosing run.
                raise OutOfTime from None
            return self._cut_short(Status.MAX_TIME, late.point)

    def _loop(self, checkpoint: Saver | None) -> Result:
        while not (status := self._limit_reached()):
            if not self.method.prepare(self._point) and (result := self._iterate()):
                return result
            if checkpoint:
                checkpoint.save_if_due(self._record)
        if checkpoint:
            checkpoint.save(self._record())
        return self._unevaluated(status) or self._conclude(status)

    def _in_time(self, work: Callable[..., T], *arguments: Any) -> T:
        """``OutOfTime`` ends work that goes on for long after ``max_time``."""
        if self._budget.seconds == math.inf:
            return work(*arguments)
        with deadline(max(self._budget.seconds - self._recorder.time, 0) + LIMITS.grace):
            return work(*arguments)

    def _cut_short(self, status: Status, untested: Point | None) -> Result:
        """End in the middle of an iteration. A checkpoint keeps the state from before it."""
        if result := self._unevaluated(status):
            return result
        if self._oracle.allowance < math.inf:
            return self._result(status, *self._best_known())
        w, exact = self._last_point()
        is_whole = untested and (untested.x.size, untested.y.size) == (w.x.size, w.y.size)
        if untested and is_whole and self.method.objective(untested) < self.method.objective(w):
            w, exact = untested, FullGradient()(self._oracle, untested.x, 0)
        return self._result(status, w, exact)

    def _best_known(self) -> tuple[Point, Estimate]:
        """The point to return when the oracle's allowance is spent.

        If the first method has no estimate, one pass has been kept back to evaluate the point.
        """
        w, oracle = self._point, self._oracle
        is_cached = oracle.last is not None and oracle.last[0] is w.x
        known = [self._evaluated] if self._evaluated and self.method.descends else []
        has_estimates = self._routes[0] is Route.INCREMENTAL_NEWTON
        if has_estimates and not (known or is_cached) and (own := self._methods[0].estimated(w)):
            return w, own
        if is_cached or not (has_estimates and known):
            oracle.allowance = math.inf
            known.append((w, FullGradient()(oracle, w.x, 0)))

        def objective(pair: tuple[Point, Estimate]) -> float:
            value = (pair[1].value or 0.0) + self._split.reported_penalty(pair[0])
            return math.inf if math.isnan(value) else value

        return min(known, key=objective)

    def _begin(self, start: Point) -> Result | None:
        first = self._in_time(self.method.begin, start)
        self._point = self._previous = self._finite = first.point
        return self._result(Status.INFEASIBLE, *self._last_point()) if first.infeasible else None

    def _iterate(self) -> Result | None:
        before = self._oracle.passes, self._oracle.value_passes
        outcome, passes = self._in_time(self._advance), self._oracle.passes
        if passes == before[0]:
            self._values_alone += self._oracle.value_passes - before[1]
        self._note(outcome)
        self._previous, self._point = outcome.start, outcome.point
        stop = self._recorder.record(outcome, passes, self.method.batch_size)
        evidence = self._in_time(self._stopping.evidence, outcome)
        if evidence is not outcome:
            self._note(evidence)
        status, error = outcome.verdict or self._in_time(self._stopping.verdict, evidence)
        if (
            status is Status.CONVERGED
            and self._escape
            and (lower := self._in_time(self._escape, evidence))
        ):
            self._point = lower
            self.method.restart()
            self._stopping.restart()
        elif status:
            return self._certified(status, evidence, error)
        elif error:
            self._recorder.annotate(error=error)
            self.method.correct(error)
        if passes >= self._due and outcome.step.forecast is None:
            self._check_for_blow_up()
        return self._conclude(Status.CALLBACK) if stop else None

    def _advance(self) -> Outcome:
        try:
            return self.method.advance(self._point)
        except HandOver as request:
            old, stage, self._point = self.method, len(self._started()), request.point
            take(self._routes[stage], request.reason)
        self.method = self._methods[stage]
        self.method.count, self.method.batch_size = old.count, old.batch_size
        try:
            return self._advance()
        except FloatingPointError:  # The loss overflows at the point that was handed over.
            self._point = self._finite
        return self._advance()

    def _started(self) -> list[OuterMethod]:
        return self._methods[: 1 + self._methods.index(self.method)]

    def _limit_reached(self) -> Status | None:
        iterations, passes, seconds = self._budget
        if self.method.count >= iterations:
            return Status.MAX_ITER
        if passes < math.inf and self._oracle.passes + self._values_alone >= passes:
            return Status.MAX_PASSES
        return Status.MAX_TIME if seconds < math.inf and self._recorder.time >= seconds else None

    def _note(self, outcome: Outcome) -> None:
        if forecast := outcome.step.forecast:
            exact = outcome.estimate.rows is self._oracle.everything
            self._recorder.annotate(forecast.objective if exact else math.nan, forecast.error)
            self._evaluated = (outcome.start, outcome.estimate) if exact else self._evaluated

    def _check_for_blow_up(self) -> None:
        """For a method that never evaluates the objective: do so once a pass, later less often."""
        self._due = math.floor(DIVERGENCE.check_growth * self._oracle.passes) + 1
        objective = self._objective(self._point)
        if math.isinf(objective) or abs(objective) > self._ceiling:
            raise FloatingPointError("the objective blew up")
        if self._ceiling == math.inf and objective:
            self._ceiling = DIVERGENCE.blow_up * max(abs(objective), 1)
        self._finite = self._point
        self._recorder.annotate(objective)

    def _objective(self, w: Point) -> float:
        value = self._oracle.value(w.x, self._oracle.everything)
        return value + self._split.reported_penalty(w) if self._split.g._has_value else math.nan

    def _record(self) -> Memory:
        """The run as docs/checkpoints.md describes it."""
        parts = {name: memory_of(part) for name, part in self._remembering().items()}
        lasting, cached = (parts, {}) if self.method.has_stable_state else ({}, parts)
        cache = {"last_evaluation": self._oracle.last, "method": len(self._started()) - 1}
        return {
            "points": {"current": self._point, "previous": self._previous, "finite": self._finite},
            "watch": {"due": self._due, "ceiling": self._ceiling, "values": self._values_alone},
            "iteration": memory_of(self.method),
            **self._oracle.memory(),
            "history": self._recorder.memory(),
            "parts": lasting,
            "cache": cache | {"parts": cached},
        }

    def _resume(self, record: Memory) -> None:
        points, watch, cache = record["points"], record["watch"], record["cache"] or {}
        self._point, self._previous = points["current"], points["previous"]
        self._finite, self._due, self._ceiling = points["finite"], watch["due"], watch["ceiling"]
        self._values_alone = watch.get("values", 0.0)
        for method in self._methods:
            recall(method, record["iteration"])
        self._oracle.resume(record)
        self._oracle.last = cache.get("last_evaluation")
        self._recorder.resume(record["history"])
        self.method = self._methods[min(cache.get("method", 0), len(self._methods) - 1)]
        parts, ours = record["parts"] or cache.get("parts", {}), self._remembering()
        if self.method.has_stable_state or all(fits(ours[name], parts.get(name)) for name in ours):
            for method in self._started():
                method.resume(parts)
            recall(self._stopping, parts["stopping"])
        elif self.method.descends:  # Another release wrote the cache, so the last step is untested.
            here, before = map(self.method.objective, (self._point, self._previous))
            self._point = self._point if here <= before else self._previous

    def _remembering(self) -> dict[str, object]:
        parts = (method.remembering().items() for method in self._started())
        return {name: part for own in parts for name, part in own} | {"stopping": self._stopping}

    def _unevaluated(self, status: Status) -> Result | None:
        """A result whose objective and stationarity are worked out when they are first read."""
        w = self.method.unevaluated(self._point)
        if w is None or status not in (Status.MAX_TIME, Status.INTERRUPTED):
            return None
        split, oracle = self._split, self._oracle

        def objective() -> float:
            return oracle.value(w.x, oracle.everything) + split.reported_penalty(w)

        def stationarity() -> float:
            return split.stationarity(w, oracle.gradient(w.x, oracle.everything))

        later = (Deferred(compute, cheap=True) for compute in (objective, stationarity))
        return self._assembled(status, w, None, *later)

    def _conclude(self, status: Status) -> Result:
        check = self._in_time(self._stopping.last_check, self._point)
        if check and (verdict := self._in_time(self._stopping.verdict, check)).status:
            return self._certified(verdict.status, check, verdict.error)
        result = self._result(status, *self._last_point())
        return result if _is_finite(result) else self._diverged()

    def _last_point(self) -> tuple[Point, Estimate]:
        """A method that has handed over may still know a better point than its successor."""
        w = self._point
        for method in reversed(self._started()):
            w, exact = method.conclude(w)
        return w, exact

    def _certified(self, status: Status, evidence: Outcome, error: float | None) -> Result:
        w = evidence.start._replace(multiplier=evidence.step.point.multiplier)
        return self._result(status, w, evidence.estimate, error)

    def _diverged(self) -> Result:
        self._oracle.allowance = math.inf
        for w in (self._point, self._previous, self._finite):
            rows = self._oracle.everything
            value, gradient = self._oracle.value_and_gradient(w.x, rows)
            result = self._result(Status.DIVERGED, w, Estimate(gradient, rows, value))
            if _is_finite(result):
                break
        return result

    def _result(
        self, status: Status, w: Point, exact: Estimate, error: float | None = None
    ) -> Result:
        assert exact.value is not None
        objective = exact.value + self._split.reported_penalty(w)
        objective = objective if self._split.g._has_value else math.nan
        self._recorder.annotate(objective, math.nan if error is None else error)
        stationarity = self._split.stationarity(w, exact.gradient)
        return self._assembled(status, w, error, objective, stationarity)

    def _assembled(
        self, status: Status, w: Point, error: float | None, objective: Any, stationarity: Any
    ) -> Result:
        """The last two arguments are numbers, or ``Deferred``."""
        self.end, oracle = w, self._oracle
        """The point of the result."""
        return Result(
            status, objective, error, stationarity, self.method.count,
            oracle.passes, oracle.curvature_passes, oracle.value_passes, self._recorder.time,
            w.x, w.y, w.multiplier, self._recorder.history(),
        )  # fmt: skip


def _is_finite(result: Result) -> bool:
    """A NaN objective alone is no failure, since ``f`` may have no value."""
    return math.isfinite(result.stationarity) and not math.isinf(result.objective)
