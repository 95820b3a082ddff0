"""The default method."""

import math
from copy import deepcopy
from dataclasses import dataclass
from functools import partial

import numpy as np

from sadmm._numbers import TINY
from sadmm._solver.continuation import Continuation
from sadmm._solver.driver import Budget
from sadmm._solver.faces.layout import Layout
from sadmm._solver.faces.pursuit import Pursuit
from sadmm._solver.iteration import Iteration, Parts
from sadmm._solver.model.ascent import Ascent
from sadmm._solver.networks.priming import Primed
from sadmm._solver.networks.training import Training, is_trainable, training_budget
from sadmm._solver.operators.passes import Passes
from sadmm._solver.operators.survey import survey_all
from sadmm._solver.parts.batches import BatchRule, FixedBatch, MeasuredBatch
from sadmm._solver.parts.curvature import CurvatureMetric
from sadmm._solver.parts.estimates import SplitBatch
from sadmm._solver.parts.model_sweeps import ModelSweeps
from sadmm._solver.parts.safeguard import Safeguard
from sadmm._solver.reader import Reader
from sadmm._solver.stopping.rule import Stopping, aim
from sadmm._splitting import Splitting
from sadmm._sums.layered import Layered
from sadmm._sums.operator.blocks import OperatorSum
from sadmm._sums.protocols import Sum
from sadmm._typing import Array
from sadmm.methods._base import Method, Plan

_BUDGET = Budget(iterations=200)  # Most problems take under ten, and the hardest about a hundred.
_PASSES = Budget(iterations=5000)  # On an operator. Most scans take one or two hundred.
_TINY_IMAGE = 128  # Full batches solve so few unknowns at once, and with exact ties.
#: Times the last fall: betas that start too soft are mended faster than ones that start too stiff.
_SOFTER = 10


@dataclass(frozen=True)
class Auto(Method):
    """Algorithm 1 in the metric of the batch's curvature, with nothing to tune.

    This is what ``method="auto"`` runs. ``batch`` replaces its batch rule.
    """

    batch: BatchRule | None = None

    def __plan__(
        self, f: Sum, split: Splitting, oracle: Reader, start: Array, tol: float,
        budget: Budget | None,
    ) -> Plan:  # fmt: skip
        if self.batch and not callable(self.batch):
            raise TypeError(
                f"batch must be a batch rule, such as parts.FixedBatch(256); got {self.batch!r}."
            )
        if isinstance(f, Layered) and (limits := training_budget(f, split, budget)):
            training = Training(f, split, oracle, limits.passes, deepcopy(self.batch))
            return Plan(training, Stopping(f, split, oracle, tol), limits)
        return _plan(self.batch, Layout.of(f, split), f, split, oracle, tol, budget)


def _plan(
    batch: BatchRule | None, layout: Layout | None,
    f: Sum, split: Splitting, oracle: Reader, tol: float, budget: Budget | None,
) -> Plan:  # fmt: skip
    rule = deepcopy(batch) or MeasuredBatch(first=f.first_batch())
    parts = curvature_parts(f, split, oracle, tol, rule, explore=True)
    whole = parts, oracle, f, split, partial(_renewed, split, oracle, tol)
    stopping = Stopping(f, split, oracle, tol)
    if isinstance(f, OperatorSum):
        if batch is None and f.n_features > _TINY_IMAGE and (ascent := Ascent.of(split)):
            passes = Passes(parts, oracle, f, split, whole[-1], ascent, tol)
            return Plan(passes, stopping, budget or _PASSES)
        survey_all(f, oracle)
    if isinstance(f, Layered) and f.deep and batch is None and is_trainable(f, split):
        primed = Primed(parts._replace(batch=FixedBatch()), oracle, f, split, whole[-1])
        return Plan(primed, stopping, budget or _BUDGET)
    if layout is None:
        return Plan(Continuation(*whole), stopping, budget or _BUDGET)
    return Plan(
        Pursuit(*whole, layout, partial(_on_a_face, batch), tol), stopping, budget or _BUDGET
    )


def _on_a_face(
    batch: BatchRule | None, f: Sum, split: Splitting, oracle: Reader, tol: float, error: float
) -> Iteration:
    """The noise of a batch costs the objective about a row for each column, over its size."""
    first = min(f.first_batch() / min(max(error, TINY), 1), f.n_samples)
    parts = curvature_parts(
        f, split, oracle, tol, deepcopy(batch) or MeasuredBatch(math.ceil(first)), explore=False
    )
    return Continuation(parts, oracle, f, split, partial(_renewed, split, oracle, tol))


def _renewed(split: Splitting, oracle: Reader, tol: float, used: Parts, weakened: Sum) -> Parts:
    sweeps = ModelSweeps(weakened, split, aim(weakened, tol), explore=False)
    guard = Safeguard(split, oracle)
    return used._replace(metric=CurvatureMetric(weakened), sweeps=sweeps, guard=guard)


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
        self._layout: Layout | None = None

    def __plan__(
        self, f: Sum, split: Splitting, oracle: Reader, start: Array, tol: float,
        budget: Budget | None,
    ) -> Plan:  # fmt: skip
        self._layout = Layout.of(f, split, self._layout)
        plan = _plan(self._last and FixedBatch(), self._layout, f, split, oracle, tol, budget)
        if self._last:
            known, used = self._last[0].last, self._last[1].parts
            if known and np.array_equal(known[0], start):
                oracle.last = start, *known[1:]
            assert isinstance(used.sweeps, ModelSweeps)
            expected = _SOFTER * used.sweeps.fallen or None
            sweeps = ModelSweeps(f, split, aim(f, tol), True, expected)
            plan.iteration.parts = plan.iteration.parts._replace(metric=used.metric, sweeps=sweeps)
        self._last = oracle, plan.iteration
        return plan
