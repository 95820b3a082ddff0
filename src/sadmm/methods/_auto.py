"""The default method."""

from copy import deepcopy
from dataclasses import dataclass

from sadmm._problem import Problem
from sadmm._solver.continuation import Continuation
from sadmm._solver.driver import Budget
from sadmm._solver.iteration import Iteration, Parts
from sadmm._solver.oracle import Oracle
from sadmm._solver.parts.batches import BatchRule, FixedBatch, MeasuredBatch
from sadmm._solver.parts.curvature import CurvatureMetric
from sadmm._solver.parts.estimates import SplitBatch
from sadmm._solver.parts.model_sweeps import ModelSweeps
from sadmm._solver.parts.safeguard import Safeguard
from sadmm._solver.stopping.rule import Stopping, aim
from sadmm._splitting import Point
from sadmm._sums.finite_sum import FiniteSum
from sadmm.methods._base import Method


@dataclass(frozen=True)
class Auto(Method):
    """Algorithm 1 in the metric of the batch's curvature, with nothing to tune.

    This is what ``method="auto"`` runs. ``batch`` replaces its batch rule.
    """

    batch: BatchRule | None = None

    _budget = Budget(iterations=200)

    def _iteration(self, problem: Problem, oracle: Oracle, start: Point, tol: float) -> Iteration:
        batch = deepcopy(self.batch) or MeasuredBatch(first=problem.f._first_batch())
        return _iteration(problem, oracle, tol, curvature_parts(problem, oracle, tol, batch, True))

    def _stopping(self, problem: Problem, oracle: Oracle, tol: float) -> Stopping:
        return Stopping(problem, tol, oracle)


def curvature_parts(
    problem: Problem, oracle: Oracle, tol: float, batch: BatchRule, explore: bool
) -> Parts:
    f, split = problem.f, problem._split
    sweeps = ModelSweeps(f, split, aim(problem, tol), explore)
    return Parts(SplitBatch(), batch, CurvatureMetric(f), sweeps, Safeguard(split, oracle))


def _iteration(problem: Problem, oracle: Oracle, tol: float, parts: Parts) -> Iteration:
    split = problem._split

    def renew(used: Parts, f: FiniteSum) -> Parts:
        sweeps = ModelSweeps(f, split, aim(problem, tol), explore=False)
        guard = Safeguard(split, oracle)
        return used._replace(metric=CurvatureMetric(f), sweeps=sweeps, guard=guard)

    return Continuation(parts, oracle, problem.f, split, renew)


class Continuing(Method):
    """The default method for several problems with one ``f``, each started at the last answer.

    That start is too good for a sample to improve, and its gradient and curvature are known.
    """

    _budget = Auto._budget

    def __init__(self) -> None:
        self._last: tuple[Oracle, Iteration] | None = None

    def _iteration(self, problem: Problem, oracle: Oracle, start: Point, tol: float) -> Iteration:
        iteration = Auto()._iteration(problem, oracle, start, tol)
        if self._last:
            earlier, used = self._last[0], self._last[1].parts
            oracle._recall(earlier, start.x)
            assert isinstance(used.sweeps, ModelSweeps)
            # Betas that start too soft are mended faster than ones that start too stiff.
            expected = 10 * used.sweeps.fallen or None
            sweeps = ModelSweeps(problem.f, problem._split, aim(problem, tol), True, expected)
            iteration.parts = iteration.parts._replace(
                batch=FixedBatch(), metric=used.metric, sweeps=sweeps
            )
        self._last = oracle, iteration
        return iteration

    def _stopping(self, problem: Problem, oracle: Oracle, tol: float) -> Stopping:
        return Stopping(problem, tol, oracle)
