"""Stochastic ADMM with adaptive batch sizes: Algorithms 1 to 3 of Jin, Deng, Wang and Wang.

It minimises ``f(x) + g(y)`` subject to ``Ax + By = c``. Each iteration calls its parts in order::

    M_k     = batch rule (tau_{k-1})           the number of rows to read
    v_k     = gradient estimate (x_k, M_k)     a mini-batch, SVRG or SPIDER
    G_k     = metric (x_k)                     the matrix of the proximal term
    w_{k+1} = step (w_k, v_k, G_k)             ADMM steps on w = (x, y, lambda); see step.py
    tau_k   = |x_{k+1} - x_k|^2

The printed algorithms take every step in full. Proximal Newton and Adam run the same iteration with
other parts, and the former adds a line search.
"""

import math
from typing import ClassVar, NamedTuple

from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.outer.base import Outcome, OuterMethod
from sadmm._solver.parts.batches import BatchRule, Progress
from sadmm._solver.parts.estimates import Estimate, GradientEstimate
from sadmm._solver.parts.line_search import FullStep
from sadmm._solver.parts.metrics import Feedback, Metric
from sadmm._solver.parts.steps import StepRule
from sadmm._solver.second_order import SecondOrderOracle


class Parts(NamedTuple):
    estimate: GradientEstimate
    batch: BatchRule
    metric: Metric
    step: StepRule
    line_search: FullStep = FullStep()


class StochasticADMM(OuterMethod):
    descends, has_stable_state = False, True

    __memory__: ClassVar = {
        "count": "count",
        "batch_size": "batch_size",
        "tau": "_tau",
        "error": "_error",
        "sigma2": "_sigma2",
    }

    def __init__(self, parts: Parts, split: Splitting, oracle: SecondOrderOracle) -> None:
        super().__init__(split, oracle)
        self.parts = parts
        self._tau, self._error = 0.0, math.inf
        self._sigma2: float | None = None

    def advance(self, w: Point) -> Outcome:
        estimator, _, metric, take_step, line_search = self.parts
        if self.count % estimator.period == 0:
            self._choose_batch_size()
        w, estimate = line_search.review(w, estimator(self._oracle, w.x, self.batch_size))
        if not math.isfinite(estimate.gradient.dot(estimate.gradient)):
            raise FloatingPointError("the gradient overflowed")
        G = metric(self._oracle, w.x, estimate, Feedback(self._error, line_search.length))
        step = take_step(w, estimate, G)
        if not math.isfinite(step.tau):
            raise FloatingPointError("the step overflowed")

        self.count += 1
        self._tau += step.tau / estimator.period
        self._sigma2 = step.sigma2 if step.sigma2 is not None else self._variance(estimate)
        self._error = step.forecast.error if step.forecast else math.inf
        exact = estimate.rows is self._oracle.everything
        self.batch_size = self._oracle.n_samples if exact else self.batch_size
        certificate = step.forecast if exact and metric.faithful else None
        if certificate:
            hidden = metric.hidden(step.point.x - w.x, step) / certificate.scale
            certificate = certificate._replace(error=certificate.error + hidden)
        following = line_search.follow(w, estimate, step)
        return Outcome(w, estimate, step, following, certificate, certificate and metric.source)

    def correct(self, error: float) -> None:
        self.parts.step.tighten(self._error)
        self._error = error

    def conclude(self, w: Point) -> tuple[Point, Estimate]:
        """Evaluate the last point on all the data, and backtrack if the last step was a bad one."""
        return self.parts.line_search.review(w, super().conclude(w)[1])

    def remembering(self) -> dict[str, object]:
        names = "estimate", "batch_rule", "metric", "sweeps", "safeguard"
        return dict(zip(names, self.parts, strict=True))

    def _variance(self, estimate: Estimate) -> float | None:
        """That of one row's gradient. One measurement is noisy, so earlier ones have a share."""
        if estimate.noise is None:
            return None
        new = self.batch_size * float(estimate.noise @ estimate.noise)
        return (new + (self._sigma2 or new)) / 2

    def _choose_batch_size(self) -> None:
        n, tau = self._oracle.n_samples, self._tau if self.count else None
        size = self.parts.batch(Progress(self.count, n, self.batch_size or None, tau, self._sigma2))
        if not size >= 0:
            raise ValueError(f"The batch rule returned {size!r}. It must return a number of rows.")
        self.batch_size, self._tau = self._oracle.batch_of(size), 0.0
