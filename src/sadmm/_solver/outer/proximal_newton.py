"""The subsampled, inexact proximal Newton method, which is the core of ``method="auto"``.

It minimises ``f(x) + g(Ax - c)``. With a gradient ``v`` and a Hessian ``G`` from a batch of rows::

    u       ~ argmin_u  v'(u - x_k) + |u - x_k|_G^2 / 2 + g(Au - c)
    x_{k+1} = x_k + t (u - x_k)

The subproblem for ``u`` is solved only as exactly as the step deserves, ``t`` comes from a line
search, and the batch grows by the paper's rule until it holds all the rows. This is the paper's
Algorithm 1 with the Hessian for its ``G`` and many ADMM steps for each gradient, so the iteration
is that of ``StochasticADMM`` with other parts.

See Lee, Sun and Saunders (2014), "Proximal Newton-type methods for minimizing composite
functions", and Bollapragada, Byrd and Nocedal (2019), "Exact and inexact subsampled Newton methods
for optimization".
"""

import math
from functools import partial

from sadmm._problem.splitting import Point
from sadmm._solver.analysis import Analysis
from sadmm._solver.memory import Memory, recall
from sadmm._solver.outer.base import Outcome
from sadmm._solver.outer.feasible_start import with_moderate_loss
from sadmm._solver.outer.homotopy import Homotopy
from sadmm._solver.outer.stochastic_admm import Parts, StochasticADMM
from sadmm._solver.parts.batches import BatchRule
from sadmm._solver.parts.estimates import Estimate, SplitBatch
from sadmm._solver.parts.hessian import HessianMetric
from sadmm._solver.parts.line_search import LineSearch
from sadmm._solver.parts.metrics import Metric
from sadmm._solver.parts.newton_step import NewtonStep
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.newton import NEWTON
from sadmm._solver.stopping.rule import aim, threshold
from sadmm._solver.subproblem.assembly import subproblem_solver
from sadmm._solver.subproblem.protocol import Solution
from sadmm._sums.protocols import Sum


class ProximalNewton(StochasticADMM):
    """With ``explore``, the first subproblems search for a better local minimum of a concave ``g``.

    ``previous`` may be the finished method for the same ``f`` and a nearby penalty. Its Hessian is
    kept, and its decrease tells how large the first ``beta`` should be. A ``metric`` replaces the
    Hessian.
    """

    descends, has_stable_state = True, False

    def __init__(
        self, problem: Analysis, oracle: SecondOrderOracle, tol: float, batch: BatchRule,
        explore: bool = False, previous: "ProximalNewton | None" = None,
        metric: Metric | None = None,
    ) -> None:  # fmt: skip
        assert problem.f is not None
        self._problem, self._tol, f, split = problem, tol, problem.f, problem.split
        metric = previous.parts.metric if previous else metric or HessianMetric(f)
        self._step = self._newton_step(f, explore, previous.expected_decrease if previous else None)
        parts = Parts(SplitBatch(), batch, metric, self._step, LineSearch(split, oracle))
        super().__init__(parts, split, oracle)
        self._homotopy = Homotopy(f, split, oracle)

    @property
    def expected_decrease(self) -> float | None:
        """A generous guess at how far the next problem of a path will fall."""
        return NEWTON.path_decrease * self._step.total_decrease or None

    def begin(self, start: Point) -> Solution:
        found, f = super().begin(start), self._homotopy.loss
        if found.infeasible or found.point.x is start.x or not f.convex:
            return found
        return found._replace(
            point=with_moderate_loss(f, self._split, self._oracle, start, found.point)
        )

    def advance(self, w: Point) -> Outcome:
        with self._oracle.reading(self._homotopy.loss):
            outcome = super().advance(w)
        if self._homotopy.review(outcome, self.count, self.parts.line_search.length):
            self.restart()
        return outcome

    def correct(self, error: float) -> None:
        """After a first-order solver, the subproblem's dual point is used without corrections. It
        then proves the solution optimal only if the subproblem has the true Hessian."""
        super().correct(error)
        if self._step.is_costly:
            self.parts.metric.use_exact_hessian()

    def restart(self) -> None:
        self._error = math.inf
        self._renew_parts()

    def conclude(self, w: Point) -> tuple[Point, Estimate]:
        if self._homotopy.is_running:
            w = self._homotopy.abandon(w, self.count)
            self.restart()
        return super().conclude(w)

    def remembering(self) -> dict[str, object]:
        return super().remembering() | {"stage": self._homotopy}

    def resume(self, memories: dict[str, Memory]) -> None:
        recall(self._homotopy, memories["stage"])
        if self._homotopy.attempts:
            self._renew_parts()
        super().resume(memories)

    def _renew_parts(self) -> None:
        f, search = self._homotopy.loss, LineSearch(self._split, self._oracle)
        self._step = self._newton_step(f, False, None)
        self.parts = Parts(*self.parts[:2], HessianMetric(f), self._step, search)

    def _newton_step(self, f: Sum, explore: bool, expected: float | None) -> NewtonStep:
        solver = partial(subproblem_solver, self._problem, explore, expected)
        errors = aim(f, self._tol), threshold(f, self._tol)
        return NewtonStep(f, self._problem.split, *errors, solver)
