"""Stochastic ADMM on small batches of sparse rows, with many iterations in one compiled call.

The recursion is that of ``stochastic_admm.py``, with a fixed metric and ``beta``, a penalty made of
absolute values and bounds, and a gradient estimate on a batch ``I`` of the form::

    v_k = grad_I(x_k) - grad_I(anchor) + base

For a plain mini-batch the last two terms are absent. For SVRG the anchor is the first point of the
epoch, and for SPIDER the previous iterate; ``base`` is the estimate at the anchor.

On small batches Python's overhead exceeds the arithmetic. But the oracle draws its rows in advance,
so a kernel can compute the next iterations at once. They are handed to the driver one at a time.

Source: Jin, Deng, Wang and Wang, "Stochastic ADMM with batch size adaptation for nonconvex
nonsmooth optimization", Algorithms 1 to 3.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sadmm._linalg.cholesky import Cholesky
from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.compiled_step import System, steps, system_of
from sadmm._solver.memory import memory_of, recall
from sadmm._solver.outer.base import Outcome
from sadmm._solver.outer.stochastic_admm import Parts, StochasticADMM
from sadmm._solver.parts.batches import FixedBatch
from sadmm._solver.parts.estimates import SPIDER, SVRG, Estimate, MiniBatch
from sadmm._solver.parts.metrics import ConstantMetric
from sadmm._solver.parts.steps import FixedADMMSteps, Step
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.first_order import COMPILED_LOOP
from sadmm._sums.linear.compiled import Compiled, add_gradient, compiled
from sadmm._sums.protocols import Sum
from sadmm._utils.jit import kernel
from sadmm._utils.typing import Array, Indices


def constant_batch(parts: Parts) -> float:
    """The size of the batches, or infinity if the size varies or a part is a user's own.

    For SVRG and SPIDER these are the batches inside an epoch.
    """
    estimate, rule = parts.estimate, parts.batch
    if isinstance(estimate, SVRG | SPIDER) and type(estimate) in (SVRG, SPIDER):
        return estimate.batch_size
    is_plain = type(estimate) is MiniBatch and estimate.period == 1
    return rule.size if is_plain and type(rule) is FixedBatch else math.inf


def kernel_inputs(parts: Parts, f: Sum, split: Splitting) -> tuple[Compiled, System, int] | None:
    """The data, the factored system and the ADMM steps per gradient; None if no kernel applies."""
    metric, step = parts.metric, parts.step
    if (
        isinstance(metric, ConstantMetric)
        and type(step) is FixedADMMSteps
        and split.shrinkage is not None
        and (rows := compiled(f))
        and isinstance(factor := step.factor(metric.matrix), Cholesky)
    ):
        return rows, system_of(split.A, split.shrinkage, step.beta, factor), step.count
    return None


class CompiledADMM(StochasticADMM):
    """Hands out precomputed iterations. No iterate depends on how many were computed at once.

    They are discarded if the driver changes the point, or if anything else draws rows. The first
    step of an epoch of SVRG or SPIDER reads a large batch, and is left to ``StochasticADMM``.
    """

    def __init__(
        self, parts: Parts, split: Splitting, oracle: SecondOrderOracle, f: Compiled,
        system: System, admm_steps: int, size: int,
    ) -> None:  # fmt: skip
        super().__init__(parts, split, oracle)
        self._f, self._system, self._admm_steps, self._size = f, system, admm_steps, size
        self._period, self._is_plain = parts.estimate.period, type(parts.estimate) is MiniBatch
        self._precomputed: Iterator[Outcome] = iter(())
        self._last: Outcome | None = None
        """The last iteration, if the kernel computed it."""
        self._undrawn: Indices | None = None
        """The oracle's queue of rows as that iteration left it."""

    def advance(self, w: Point) -> Outcome:
        if not self._is_plain and self.count % self._period == 0:
            self._update_estimate()
            self._last = None
            return super().advance(w)
        oracle, size, outcome = self._oracle, self._size, next(self._precomputed, None)
        if not (outcome and outcome.start is w and oracle.coming(size) is self._undrawn):
            self._precomputed = self._precompute(w, oracle.coming(size))
            outcome = next(self._precomputed)
        self._undrawn = oracle.skip(size, 1 if self._is_plain else 2)
        if not math.isfinite(tau := outcome.step.tau):
            raise FloatingPointError("the step overflowed")
        self.count, self._last = self.count + 1, outcome
        if self._is_plain:
            self.batch_size, self._tau = size, tau
        else:
            self._tau += tau / self._period
        return outcome

    def remembering(self) -> dict[str, object]:
        self._update_estimate()
        return super().remembering()

    def _update_estimate(self) -> None:
        """Bring the state of SVRG or SPIDER up to date with the steps that the kernel took."""
        estimate, last = self.parts.estimate, self._last
        if last and not self._is_plain:
            moved = {"anchor": last.start.x, "anchor_gradient": last.estimate.gradient}
            recall(estimate, {"calls": self.count} | (moved if type(estimate) is SPIDER else {}))

    def _precompute(self, w: Point, rows: Indices) -> Iterator[Outcome]:
        """Compute iterations from ``w``, until the ``rows``, the epoch or the buffer run out."""
        self._update_estimate()
        memory, width = memory_of(self.parts.estimate), w.x.size
        count = min(rows.size // self._size, 1 + COMPILED_LOOP.most_entries // (width + w.z.size))
        count = count if self._is_plain else min(count, -self.count % self._period)
        batches = rows[: count * self._size].reshape(count, -1)
        tables = tuple(np.empty((1 + count, own.size)) for own in w)
        for table, own in zip(tables, w, strict=True):
            table[0] = own
        anchor = np.array(memory.get("anchor", ()), float)
        base = np.array(memory.get("anchor_gradient", np.zeros(width)))
        v, taus = np.empty((count, width)), np.empty(count)
        _iterations(
            self._f, batches, anchor, base, type(self.parts.estimate) is SPIDER,
            self._system, self._admm_steps, tables, v, taus, np.empty((2, width)),
        )  # fmt: skip
        ends = list(map(Point, *(table[1:] for table in tables)))
        return map(Outcome, [w, *ends], map(Estimate, v), map(Step, ends, taus.tolist()), ends)


@kernel
def _iterations(
    f: Compiled, batches: Indices, anchor: Array, base: Array, is_recursive: bool,
    system: System, count: int, points: Any, v: Array, taus: Array, work: Array,
) -> None:  # fmt: skip
    """Fill row ``k + 1`` of each table in ``points`` from row ``k``, using ``batches[k]``.

    The estimates go to ``v`` and the squared steps to ``taus``. ``is_recursive`` selects SPIDER.
    """
    x, y, multiplier, z = points
    for k in range(taus.size):
        for j in range(base.size):
            v[k, j], x[k + 1, j] = base[j], x[k, j]
        add_gradient(f, batches[k], x[k], anchor, v[k])
        for j in range(base.size):
            work[0, j] = -v[k, j]
        for i in range(z.shape[1]):
            multiplier[k + 1, i], z[k + 1, i] = multiplier[k, i], z[k, i]
        steps(system, x[k + 1], y[k + 1], multiplier[k + 1], z[k + 1], work[0], work[1], count)
        tau = 0.0
        for j in range(base.size):
            tau += (x[k + 1, j] - x[k, j]) ** 2
        taus[k] = tau
        if is_recursive:
            anchor, base = x[k], v[k]
