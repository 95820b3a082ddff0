"""Metrics: the matrix ``G`` of the proximal term ``|x - x_k|_G^2 / (2 eta)`` in the x-step.

A metric returns ``G / eta``, so that no other part needs the step size ``eta``.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sadmm._linalg.cholesky import banded_cholesky
from sadmm._linalg.maps import LinearMap
from sadmm._linalg.quadratic import Proximal
from sadmm._solver.parts.estimates import Estimate
from sadmm._solver.parts.steps import Step
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._sums.protocols import SampledHessian
from sadmm._utils.typing import Array, Solve


@dataclass(slots=True)
class Feedback:
    """What a metric is told about the last step."""

    error: float
    """The estimated relative error at the start of that step, or infinity if there is none."""
    length: float
    """The step length that the line search chose."""


class Metric(ABC):
    """Chooses the matrix for each step."""

    __memory__: ClassVar[dict[str, str]] = {}

    faithful = False
    """Whether the last matrix was an undamped Hessian, whose subproblem estimates the error."""
    source: SampledHessian | None = None
    """The Hessian behind the last matrix, before any damping or update, for the duality gap."""

    @abstractmethod
    def __call__(
        self, oracle: SecondOrderOracle, x: Array, estimate: Estimate, last: Feedback
    ) -> Proximal:
        """The matrix for the step from ``x``."""

    def use_exact_hessian(self) -> None:  # noqa: B027
        """From now on, use the true Hessian on all the rows, if the matrices are Hessians."""

    def hidden(self, dx: Array, step: Step) -> float:
        """How much more ``f`` may fall along ``dx`` than the undamped subproblem predicted."""
        return 0.0


@dataclass
class ConstantMetric(Metric):
    """The same matrix at every step: the identity, a given one, or the linearising one."""

    matrix: Proximal

    def __call__(
        self, oracle: SecondOrderOracle, x: Array, estimate: Estimate, last: Feedback
    ) -> Proximal:
        return self.matrix


class Linearizing:
    """``G = r I - beta eta A'A`` with ``r = beta eta |A'A| + 1``.

    This is linearised ADMM: ``G`` cancels ``beta A'A`` from the system of the x-step, which becomes
    a gradient step of length ``eta / r``.
    """

    def __init__(self, A: LinearMap, beta: float, eta: float) -> None:
        self._A, self._beta = A, beta
        self._length = eta / (beta * eta * A.squared_norm + 1)

    def dot(self, x: Array) -> Array:
        return x / self._length - self._beta * self._A.tdot(self._A.dot(x))

    def factor(self, A: LinearMap, beta: Array) -> Solve:
        return banded_cholesky(np.full((A.shape[1], 1), 1 / self._length))
