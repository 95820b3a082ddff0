"""Step rules, which turn a gradient estimate ``v`` and a metric ``G`` into the next iterate.

A step rule reads no data. It works on the subproblem at the current point ``x_k``::

    minimise  v'(x - x_k) + |x - x_k|_G^2 / 2 + g(y)  subject to  Ax + By = c

The paper's methods take one ADMM step on it. ``newton_step.py`` solves it to a tolerance.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sadmm._linalg.quadratic import Proximal
from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.linear_solvers import factor
from sadmm._solver.parts.estimates import Estimate
from sadmm._solver.step import admm_steps
from sadmm._utils.typing import Array, Solve


class Forecast(NamedTuple):
    """What a solved subproblem predicts about the objective near ``x_k``."""

    objective: float
    """The objective at ``x_k``, on the batch."""
    scale: float
    """The size to which ``tol`` is relative: as a rule, the objective minus the saturated loss."""
    decrease: float
    """The decrease that the subproblem predicts for the full step."""
    error: float
    """A bound on the subproblem's optimal decrease, divided by ``scale``. It estimates the relative
    error of ``x_k``."""


@dataclass(slots=True)
class Step:
    """The result of a step rule, before any line search."""

    point: Point
    tau: float
    """The squared length of the step, for the batch rule."""
    sigma2: float | None = None
    """The variance of one row's gradient in the dual norm, if it was measured."""
    forecast: Forecast | None = None
    stationary_x: Array | None = None
    """The ``x`` that minimises the subproblem's Lagrangian for the multiplier of ``point``, if it
    is known and differs from ``point.x``. The search for a dual point starts there."""
    is_costly: bool = False
    """Whether further digits would cost far more. The forecast's error is then a duality gap."""


class StepRule(ABC):
    """Computes the step from ``start``, exactly or approximately."""

    __memory__: ClassVar[dict[str, str]] = {}

    @abstractmethod
    def __call__(self, start: Point, estimate: Estimate, G: Proximal) -> Step: ...

    def tighten(self, error: float) -> None:  # noqa: B027
        """Solve later subproblems more exactly, since the duality gap refuted this estimate."""


class FixedADMMSteps(StepRule):
    """The rule of the paper's methods: ``count`` ADMM steps with one fixed ``beta``."""

    def __init__(self, split: Splitting, beta: float, count: int) -> None:
        self._split, self.count = split, count
        self.beta = np.full(split.A.shape[0], float(beta))
        self._factored: tuple[Proximal, Solve] | None = None

    def factor(self, G: Proximal) -> Solve:
        """A solver for ``G + beta A'A``, which is reused for as long as ``G`` is the same."""
        if self._factored is None or self._factored[0] is not G:
            self._factored = G, factor(G, self._split.A, self.beta)
        return self._factored[1]

    def __call__(self, start: Point, estimate: Estimate, G: Proximal) -> Step:
        solve = self.factor(G)
        w = admm_steps(self._split, start, estimate.gradient, G, self.beta, solve, self.count)
        dx = w.x - start.x
        return Step(w, float(dx.dot(dx)))
