"""The default method."""

from copy import deepcopy
from dataclasses import dataclass

from sadmm._problem import Problem
from sadmm._solver.batches import BatchRule, FixedBatch, MeasuredBatch
from sadmm._solver.curvature import CurvatureMetric
from sadmm._solver.driver import Budget
from sadmm._solver.estimates import SplitBatch
from sadmm._solver.iteration import Parts
from sadmm._solver.model_sweeps import ModelSweeps
from sadmm._solver.oracle import Oracle
from sadmm._solver.safeguard import Safeguard
from sadmm._solver.stopping import Stopping, aim
from sadmm._splitting import Point
from sadmm.methods._base import Method


@dataclass(frozen=True)
class Auto(Method):
    """Algorithm 1 in the metric of the batch's curvature, with nothing to tune.

    This is what ``method="auto"`` runs. ``batch`` replaces its batch rule.
    """

    batch: BatchRule | None = None

    _budget = Budget(iterations=200)

    def _parts(self, problem: Problem, oracle: Oracle, start: Point, tol: float) -> Parts:
        batch = deepcopy(self.batch) or MeasuredBatch(first=problem.f._first_batch())
        return curvature_parts(problem, oracle, tol, batch, explore=True)

    def _stopping(self, problem: Problem, oracle: Oracle, tol: float) -> Stopping:
        return Stopping(problem, tol)


def curvature_parts(
    problem: Problem, oracle: Oracle, tol: float, batch: BatchRule, explore: bool
) -> Parts:
    sweeps = ModelSweeps(problem, aim(problem, tol), explore)
    guard = Safeguard(problem._split, oracle)
    return Parts(SplitBatch(), batch, CurvatureMetric(problem.f), sweeps, guard)


class Continuing(Method):
    """The default method for several problems with one ``f``, each started at the last answer.

    That start is too good for a sample to improve, and its gradient and curvature are known.
    """

    _budget = Auto._budget

    def __init__(self) -> None:
        self._last: tuple[Oracle, Parts] | None = None

    def _parts(self, problem: Problem, oracle: Oracle, start: Point, tol: float) -> Parts:
        parts = Auto()._parts(problem, oracle, start, tol)
        if self._last:
            earlier, used = self._last
            oracle._recall(earlier, start.x)
            assert isinstance(used.sweeps, ModelSweeps)
            # Betas that start too soft are mended faster than ones that start too stiff.
            expected = 10 * used.sweeps.fallen or None
            sweeps = ModelSweeps(problem, aim(problem, tol), True, expected)
            parts = parts._replace(batch=FixedBatch(), metric=used.metric, sweeps=sweeps)
        self._last = oracle, parts
        return parts

    def _stopping(self, problem: Problem, oracle: Oracle, tol: float) -> Stopping:
        return Stopping(problem, tol)
