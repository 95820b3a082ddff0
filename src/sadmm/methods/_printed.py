"""What the printed methods share: ``beta``, ``eta``, the metric, and their defaults."""

import math
from abc import abstractmethod
from copy import deepcopy
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from sadmm import _checks
from sadmm._linalg.forms import as_quadratic, diagonal_quadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._problem import Problem
from sadmm._solver.driver import Budget
from sadmm._solver.iteration import Iteration, Parts
from sadmm._solver.oracle import Oracle
from sadmm._solver.parts.batches import BatchRule, FixedBatch
from sadmm._solver.parts.curvature import CurvatureMetric
from sadmm._solver.parts.estimates import GradientEstimate
from sadmm._solver.parts.metrics import ConstantMetric, Linearizing, Metric
from sadmm._solver.parts.sweeps import FixedSweeps
from sadmm._solver.stopping.rule import Audits, Stopping
from sadmm._splitting import Point
from sadmm._typing import Matrix
from sadmm.methods._auto import curvature_parts
from sadmm.methods._base import Method
from sadmm.methods._probe import Probe

_POSITIVE = ("beta", "eta", "c_tau", "c_eps", "eps", "sigma2", "tau0")
_COUNTS = ("sweeps", "batch_size", "epoch_length")
_METRICS = dict.fromkeys(("linearized", "identity", "curvature"))


@dataclass(frozen=True, kw_only=True)
class Printed(Method):
    """A method that runs the paper's iteration with a fixed ``beta`` and ``eta``."""

    beta: float | None = None
    eta: float | None = None
    metric: str | Matrix = "linearized"
    sweeps: int = 1

    _budget = Budget(passes=1000)

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is None:
                continue
            if field.name in _POSITIVE:
                _checks.number(field.name, value, above=0)
            elif field.name in _COUNTS:
                _checks.count(field.name, value)
        if isinstance(self.metric, str):
            _checks.choice("metric", self.metric, _METRICS)

    @abstractmethod
    def _estimate(self, n: int) -> GradientEstimate: ...

    @abstractmethod
    def _batch(self, probe: Probe, step: float) -> BatchRule:
        """``step`` is about the ratio of a step's length to the gradient's."""

    def _smallest_batch(self, n: int) -> int:
        """The batch whose curvature limits a stable step."""
        return n

    def _iteration(self, problem: Problem, oracle: Oracle, start: Point, tol: float) -> Iteration:
        n, A = oracle.n_samples, problem._split.A
        probe = Probe(oracle, start.x, self._smallest_batch(n))
        metric: Metric
        if isinstance(self.metric, str) and self.metric == "curvature":
            eta = self.eta or 0.5
            metric = CurvatureMetric(problem.f, eta)
            beta = self.beta or 0.1 * probe.smoothness / start.x.size / (A.squared_norm or 1)
            step = 1 / probe.smoothness
        else:
            G = self._constant_matrix(start.x.size)
            size = float(G.diagonal().min())
            eta = self.eta or size / probe.smoothness
            beta = self.beta or 0.25 * size / eta / (A.squared_norm or 1)
            linearized = isinstance(self.metric, str) and self.metric == "linearized"
            step = eta / size / (beta * eta * A.squared_norm + 1 if linearized else 1)
            scaled = Linearizing(A, beta, eta) if linearized else G.shifted(0 * start.x, 1 / eta)
            metric = ConstantMetric(scaled)
        sweeps = FixedSweeps(problem._split, beta, self.sweeps)
        return Iteration(Parts(self._estimate(n), self._batch(probe, step), metric, sweeps), oracle)

    def _constant_matrix(self, size: int) -> Quadratic:
        if isinstance(self.metric, str):
            return diagonal_quadratic(np.ones(size))
        G = _checks.matrix("metric", self.metric)
        if G.shape != (size, size):
            raise ValueError(f"metric has shape {G.shape}, but must be {size} by {size}, like x.")
        if abs(G - G.T).max() > 1e-10 * abs(G).max() or (G.diagonal() <= 0).any():
            raise ValueError("metric must be symmetric and positive definite.")
        quadratic = as_quadratic(G)
        quadratic.dual_energy(np.ones(size))  # Fails unless G can be factored.
        return quadratic

    def _stopping(self, problem: Problem, oracle: Oracle, tol: float) -> Stopping:
        if tol == 0:
            return Stopping(problem, tol, oracle)
        auditor = partial(curvature_parts, problem, oracle, tol, FixedBatch(), explore=False)
        return Audits(problem, tol, oracle, auditor)


@dataclass(frozen=True, kw_only=True)
class Custom(Printed):
    """The paper's iteration with your own gradient estimate or batch rule; see ``sadmm.parts``."""

    estimate: GradientEstimate
    batch: BatchRule = FixedBatch()  # noqa: RUF009

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.estimate, GradientEstimate):
            raise TypeError(f"estimate must be a parts.GradientEstimate; got {self.estimate!r}.")
        if not callable(self.batch):
            raise TypeError(f"batch must be a rule like parts.FixedBatch(100); got {self.batch!r}.")

    def _estimate(self, n: int) -> GradientEstimate:
        return deepcopy(self.estimate)

    def _batch(self, probe: Probe, step: float) -> BatchRule:
        return deepcopy(self.batch)

    def _smallest_batch(self, n: int) -> int:
        return math.isqrt(n)
