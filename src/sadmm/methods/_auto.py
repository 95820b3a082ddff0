"""The default method."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from sadmm._solver.continuation import Continuation
from sadmm._solver.driver import Budget
from sadmm._solver.iteration import Iteration, Parts
from sadmm._solver.parts.batches import BatchRule, FixedBatch, MeasuredBatch
from sadmm._solver.parts.curvature import CurvatureMetric
from sadmm._solver.parts.estimates import SplitBatch
from sadmm._solver.parts.model_sweeps import ModelSweeps
from sadmm._solver.parts.safeguard import Safeguard
from sadmm._solver.reader import Reader
from sadmm._solver.stopping.rule import Stopping, aim
from sadmm._splitting import Splitting
from sadmm._sums.protocols import Sum
from sadmm._typing import Array
from sadmm.methods._base import Method, Plan

_BUDGET = Budget(iterations=200)  # Most problems take under ten, and the hardest about a hundred.
#: Times the last fall: betas that start too soft are mended faster than ones that start too stiff.
_SOFTER = 10


@dataclass(frozen=True)
class Auto(Method):
    """Algorithm 1 in the metric of the batch's curvature, with nothing to tune.

    This is what ``method="auto"`` runs. ``batch`` replaces its batch rule.
    """

    batch: BatchRule | None = None

    def __plan__(self, f: Sum, split: Splitting, oracle: Reader, start: Array, tol: float) -> Plan:
        def renew(used: Parts, weakened: Sum) -> Parts:
            sweeps = ModelSweeps(weakened, split, aim(f, tol), explore=False)
            guard = Safeguard(split, oracle)
            return used._replace(metric=CurvatureMetric(weakened), sweeps=sweeps, guard=guard)

        batch = deepcopy(self.batch) or MeasuredBatch(first=f.first_batch())
        parts = curvature_parts(f, split, oracle, tol, batch, explore=True)
        iteration = Continuation(parts, oracle, f, split, renew)
        return Plan(iteration, Stopping(f, split, oracle, tol), _BUDGET)


def curvature_parts(
    f: Sum, split: Splitting, oracle: Reader, tol: float, batch: BatchRule, explore: bool
) -> Parts:
    sweeps = ModelSweeps(f, split, aim(f, tol), explore)
    return Parts(SplitBatch(), batch, CurvatureMetric(f), sweeps, Safeguard(split, oracle))


class Continuing(Method):
    """The default method for several problems with one ``f``, each started at the last answer.

    That start is too good for a sample to improve, and its gradient and curvature are known.
    """

    def __init__(self) -> None:
        self._last: tuple[Reader, Iteration] | None = None

    def __plan__(self, f: Sum, split: Splitting, oracle: Reader, start: Array, tol: float) -> Plan:
        plan = Auto().__plan__(f, split, oracle, start, tol)
        if self._last:
            known, used = self._last[0].last, self._last[1].parts
            if known and np.array_equal(known[0], start):
                oracle.last = start, *known[1:]
            assert isinstance(used.sweeps, ModelSweeps)
            expected = _SOFTER * used.sweeps.fallen or None
            sweeps = ModelSweeps(f, split, aim(f, tol), True, expected)
            plan.iteration.parts = plan.iteration.parts._replace(
                batch=FixedBatch(), metric=used.metric, sweeps=sweeps
            )
        self._last = oracle, plan.iteration
        return plan
