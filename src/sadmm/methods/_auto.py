"""The default method."""

from copy import deepcopy
from dataclasses import dataclass

from sadmm._problem import Problem
from sadmm._solver.batches import BatchRule, MeasuredBatch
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
        batch = deepcopy(self.batch) or MeasuredBatch(first=max(4 * start.x.size, 256))
        return curvature_parts(problem, oracle, tol, batch, explore=True)

    def _stopping(self, problem: Problem, oracle: Oracle, tol: float) -> Stopping:
        return Stopping(problem, tol)


def curvature_parts(
    problem: Problem, oracle: Oracle, tol: float, batch: BatchRule, explore: bool
) -> Parts:
    sweeps = ModelSweeps(problem, aim(problem, tol), explore)
    guard = Safeguard(problem._split, oracle)
    return Parts(SplitBatch(), batch, CurvatureMetric(problem.f), sweeps, guard)
