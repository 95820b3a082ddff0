"""The metric and the step rule of a named method, for each ``beta`` and ``eta``."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from sadmm._linalg.forms import as_quadratic, diagonal_quadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._solver.assembly import Run
from sadmm._solver.linear_solvers import dual_energy
from sadmm._solver.parts.batches import Progress
from sadmm._solver.parts.hessian import HessianMetric
from sadmm._solver.parts.metrics import ConstantMetric, Linearizing, Metric
from sadmm._solver.parts.steps import FixedADMMSteps, StepRule
from sadmm._solver.parts.update import ComposedSteps, StepFunction
from sadmm._utils import checks
from sadmm._utils.typing import Matrix
from sadmm.methods._probe import Probe
from sadmm.methods._settings import DEFAULTS

Setting: TypeAlias = float | Callable[[Progress], float] | None
"""A number, a schedule, or None for a default."""


class StepSettings(NamedTuple):
    beta: Setting
    eta: Setting
    metric: str | Matrix
    sweeps: int
    step: StepFunction | None
    """None is the paper's step."""


class Stepping:
    """A call gives the two parts for an iteration. They are built anew when a setting changes."""

    def __init__(self, settings: StepSettings, run: Run, probe: Probe) -> None:
        self._settings, self._split, self._probe = settings, run.split, probe
        self._kind = settings.metric if isinstance(settings.metric, str) else "matrix"
        self._hessian = HessianMetric(run.f) if self._kind == "curvature" else None
        self._G = _constant_matrix(settings.metric, run.f.n_features)
        self._built: tuple[object, tuple[Metric, StepRule]] | None = None
        self.beta = self.length = 0.0
        """Those of the last call. ``length`` is about the ratio of a step to the gradient."""

    def __call__(self, progress: Progress) -> tuple[Metric, StepRule]:
        s = self._settings
        values = _value("beta", s.beta, progress), _value("eta", s.eta, progress)
        if self._built is None or self._built[0] != values:
            metric, common = self._metric(*values), (self._split, self.beta, s.sweeps)
            step = ComposedSteps(*common, s.step) if s.step else FixedADMMSteps(*common)
            self._built = values, (metric, step)
        return self._built[1]

    def _metric(self, beta: float | None, eta: float | None) -> Metric:
        """Also sets ``beta`` and ``length``, with defaults for what is None."""
        A, probe = self._split.A, self._probe
        norm, width = A.squared_norm or 1, A.shape[1]
        if self._hessian:
            self._hessian.set_eta(eta or DEFAULTS.hessian_eta)
            self.beta = beta or DEFAULTS.hessian_beta * probe.smoothness / width / norm
            self.length = 1 / probe.smoothness
            return self._hessian
        size, is_linearized = float(self._G.diagonal().min()), self._kind == "linearized"
        eta = eta or size / probe.smoothness
        self.beta = beta = beta or DEFAULTS.beta_eta_norm * size / eta / norm
        self.length = eta / size / (beta * eta * A.squared_norm + 1 if is_linearized else 1)
        if is_linearized:
            return ConstantMetric(Linearizing(A, beta, eta))
        return ConstantMetric(self._G.shifted(np.zeros(width), 1 / eta))


def _value(name: str, setting: Setting, progress: Progress) -> float | None:
    if not callable(setting):
        return setting
    return checks.number(f"{name} at iteration {progress.iteration}", setting(progress), above=0)


def _constant_matrix(metric: str | Matrix, size: int) -> Quadratic:
    """The given metric after validation, or the identity if the metric is a name."""
    if isinstance(metric, str):
        return diagonal_quadratic(np.ones(size))
    G = checks.matrix("metric", metric)
    if G.shape != (size, size):
        raise ValueError(f"metric has shape {G.shape}, but must be {size} by {size}, like x.")
    if abs(G - G.T).max() > DEFAULTS.symmetry_tol * abs(G).max() or (G.diagonal() <= 0).any():
        raise ValueError("metric must be symmetric and positive definite.")
    quadratic = as_quadratic(G)
    dual_energy(quadratic, np.ones(size))  # Fails unless G can be factored.
    return quadratic
