"""A quasi-Newton metric, for an ``f`` that gives no Hessian.

Finite differences would cost a gradient for each unknown, at every step. Instead, each step adds a
*secant pair*: the step, and the change of the gradient along it. While the gradient is sampled,
both gradients of a pair come from one batch. The metric is one of two matrices:

- On tall data, a Hessian by finite differences on a few rows for each unknown, with BFGS updates.
  It is measured at the start, and again when the batch has grown to all the rows.
- Otherwise the limited-memory BFGS matrix.

Hessians of all rows take over if the steps stop moving, or have cost as much as one of those.

See Lee, Sun and Saunders (2014), "Proximal Newton-type methods for minimizing composite
functions", and Bollapragada, Mudigere, Nocedal, Shi and Tang (2018), "A progressive batching L-BFGS
method for machine learning".
"""

from typing import ClassVar

import numpy as np

from sadmm._linalg.quadratic import Quadratic, fill_zeros
from sadmm._linalg.secants import limited_memory_bfgs
from sadmm._solver import plan
from sadmm._solver.parts.estimates import Estimate
from sadmm._solver.parts.hessian import HessianMetric
from sadmm._solver.parts.metrics import Feedback, Metric
from sadmm._solver.parts.steps import Step
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.parts import DAMPING, QUASI_NEWTON
from sadmm._sums.protocols import SampledHessian, Sum
from sadmm._utils.numbers import SHIFT
from sadmm._utils.typing import Array, Batch


class QuasiNewtonMetric(Metric):
    __memory__: ClassVar = {
        name: f"_{name}"
        for name in ("newton", "steps", "idle", "last", "pairs", "diagonal", "measured_at")
    }

    def __init__(self, f: Sum) -> None:
        self._f, self._newton, self._steps, self._idle = f, HessianMetric(f), 0, 0
        self._last: tuple[Array, Array, bool] | None = None
        """The last point, its gradient, and whether that was exact."""
        self._pairs, self._diagonal = list[tuple[Array, Array]](), np.empty(0)
        self._measured_at: tuple[Array, Batch] | None = None
        self._measured: Quadratic | None = None
        """The sampled Hessian with the updates of all ``_pairs``."""
        self._has_given_way = False

    def __call__(
        self, oracle: SecondOrderOracle, x: Array, estimate: Estimate, last: Feedback
    ) -> Quadratic:
        self._steps += 1
        self._idle += self._last is not None and np.array_equal(x, self._last[0])
        self._has_given_way = plan.quasi_newton_gives_way(self._f, self._steps, self._idle)
        if self._has_given_way:
            G = self._newton(oracle, x, estimate, last)
            self.faithful, self.source = self._newton.faithful, self._newton.source
            return G
        assert estimate.rows is not None
        exact, size = estimate.rows is oracle.everything, plan.quasi_newton_sample(self._f)
        if size and (self._last is None or exact > self._last[2]):
            rows = oracle.sample(size if exact else size // QUASI_NEWTON.first_sample_ratio)
            self._measured_at, self._pairs = (x, rows), []
            self._measured = H = self._damped(oracle.hessian(x, rows), len(rows))
        elif size:
            H = self._updated(oracle, self._pair(oracle, x, estimate))
        else:
            H = self._limited(oracle, x, estimate)
        self._last, self.faithful = (x, estimate.gradient, exact), True
        self.source = SampledHessian(H, x, estimate.rows)
        return H.shifted(SHIFT * H.diagonal())

    def hidden(self, dx: Array, step: Step) -> float:
        """The metric may overstate the curvature. For a convex ``f``, the gap would show that."""
        if self._has_given_way:
            return self._newton.hidden(dx, step)
        return 0.0 if self._f.convex else QUASI_NEWTON.overstated * abs(step.tau)

    def _pair(self, oracle: SecondOrderOracle, x: Array, estimate: Estimate) -> tuple[Array, Array]:
        assert self._last is not None
        assert estimate.rows is not None
        before, gradient, was_exact = self._last
        if not (was_exact and estimate.rows is oracle.everything):
            gradient = oracle.gradient(before, estimate.rows)
        return x - before, estimate.gradient - gradient

    def _updated(self, oracle: SecondOrderOracle, pair: tuple[Array, Array]) -> Quadratic:
        H, new = self._measured, [pair]
        if H is None:  # The run has been resumed.
            assert self._measured_at is not None
            H = self._damped(oracle.rebuilt_hessian(*self._measured_at), len(self._measured_at[1]))
            new = [*self._pairs, pair]
        for step, change in new:
            H = H.with_secant(step, change) or H
        self._measured, self._pairs = H, [*self._pairs, pair]
        return H

    def _limited(self, oracle: SecondOrderOracle, x: Array, estimate: Estimate) -> Quadratic:
        assert estimate.rows is not None
        if self._last is None:
            probed = oracle.probed_hessian(oracle.hessian_products(x, estimate.rows), x.size)
            self._diagonal = fill_zeros(probed.diagonal())
        elif not np.array_equal(x, self._last[0]):
            self._pairs = [*self._pairs[1 - QUASI_NEWTON.memory :], self._pair(oracle, x, estimate)]
        return limited_memory_bfgs(self._diagonal, self._pairs, plan.is_bfgs_dense(x.size))

    def _damped(self, H: Quadratic, rows: int) -> Quadratic:
        """The damping of ``hessian.py`` covers the columns that the sample has missed."""
        share = DAMPING.sampled * DAMPING.peak_ratio / max(rows, DAMPING.least_rows)
        diagonal = self._f.column_scale(H.diagonal())
        return H.shifted(QUASI_NEWTON.damping * share * diagonal)
