"""The default method."""

from dataclasses import dataclass

from sadmm._problem import Point, Problem
from sadmm._solver.batches import BatchRule, MeasuredBatch
from sadmm._solver.curvature import CurvatureMetric
from sadmm._solver.driver import Budget
from sadmm._solver.estimates import SplitBatch
from sadmm._solver.iteration import Parts
from sadmm._solver.model_sweeps import ModelSweeps
from sadmm._solver.oracle import Oracle
from sadmm._solver.safeguard import Safeguard
from sadmm._solver.stopping import Stopping
from sadmm.methods._base import Method


@dataclass(frozen=True)
class Auto(Method):
    """Algorithm 1 in the metric of the batch's curvature, with nothing to tune.

    This is what ``method="auto"`` runs. ``batch`` replaces its batch rule.
    """

    batch: BatchRule | None = None

    _budget = Budget(iterations=200)

    def _parts(self, problem: Problem, oracle: Oracle, start: Point, tol: float) -> Parts:
        return Parts(
            SplitBatch(),
            self.batch or MeasuredBatch(first=max(4 * start.x.size, 256)),
            CurvatureMetric(problem.f),
            ModelSweeps(problem, tol),
            Safeguard(problem, oracle),
        )

    def _stopping(self, problem: Problem, oracle: Oracle, tol: float) -> Stopping:
        return Stopping(problem, tol)
