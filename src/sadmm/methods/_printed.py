"""What the paper's methods share: ``beta``, ``eta``, the metric, and their defaults."""

import math
from abc import abstractmethod
from copy import deepcopy
from dataclasses import dataclass, fields
from inspect import cleandoc
from typing import ClassVar

from sadmm._problem.splitting import Splitting
from sadmm._solver.assembly import Run, named_setup
from sadmm._solver.driver import Setup
from sadmm._solver.outer.modified_admm import Modifications
from sadmm._solver.outer.stochastic_admm import Parts
from sadmm._solver.parts.batches import BatchRule, FixedBatch, Progress
from sadmm._solver.parts.estimates import SAGA, FullGradient, GradientEstimate
from sadmm._solver.parts.extrapolation import AndersonAcceleration, Extrapolation, NesterovMomentum
from sadmm._solver.parts.update import StepFunction, relaxed
from sadmm._sums.expectation import ExpectationSum
from sadmm._utils import checks
from sadmm._utils.typing import Array, Matrix
from sadmm.methods._base import Method
from sadmm.methods._probe import Probe
from sadmm.methods._stepping import Setting, Stepping, StepSettings

_POSITIVE = ("beta", "eta", "c_tau", "c_eps", "eps", "sigma2", "tau0")
_SCHEDULED = ("beta", "eta")
_COUNTS = ("sweeps", "batch_size", "epoch_length")
_METRICS = dict.fromkeys(("linearized", "identity", "curvature"))


@dataclass(frozen=True, kw_only=True)
class PaperMethod(Method):
    """A method that runs the paper's iteration with its three lines.

    Parameters
    ----------
    beta : float or callable, default=None
        The penalty parameter of the augmented Lagrangian. If None, it is ``m / (4 eta |A'A|)``,
        where ``m`` is 1, or the least diagonal entry of a metric that is given as a matrix. With
        ``metric="curvature"`` it is ``L / (10 d |A'A|)``, for ``d`` unknowns. A callable
        is a schedule, which is given a ``parts.Progress`` before each iteration.
    eta : float or callable, default=None
        The step size of the x-step. If None, it is ``m / L``, or 0.5 with ``metric="curvature"``.
        The Lipschitz constant ``L`` of the gradient is estimated on batches near the start. A
        callable is a schedule, as for ``beta``.
    metric : {"linearized", "identity", "curvature"} or matrix, default="linearized"
        The matrix ``G`` of the x-step. ``"linearized"`` is ``r I - beta eta A'A`` with
        ``r = beta eta |A'A| + 1``, which turns the x-step into a gradient step of length
        ``eta / r``. The others solve a linear system: ``"identity"`` is ``I``, and ``"curvature"``
        is a damped Hessian of ``f`` on a batch. A matrix, dense or sparse, must be symmetric and
        positive definite.
    sweeps : int, default=1
        The number of ADMM steps for each gradient estimate. The paper takes one. More steps come
        closer to the minimum of ``v'x + |x - x_k|_G^2 / (2 eta) + g(y)`` under the constraint, and
        read no data.
    relaxation : float, default=1.0
        Between 0 and 2. Above 1, the step is over-relaxed: the x-step and the multiplier see this
        multiple of the residual that the y-step has left.
    momentum : float, default=0.0
        From 0 up to, but not including, 1. Each iteration starts from
        ``x_k + momentum * (x_k - x_{k-1})``. The momentum restarts when a step opposes it.
    anderson : int, default=0
        The number of earlier steps from which Anderson acceleration extrapolates ``x`` and the
        multiplier. An extrapolation that lengthens the next step is taken back.

    Notes
    -----
    The problem is to minimise ``f(x) + g(y)`` subject to ``Ax + By = c``, where ``f`` is a mean
    over ``n`` rows, and ``grad_I`` is the mean gradient of the rows in a batch ``I``. Given the
    gradient estimate ``v``, the ADMM step is::

        y+      = argmin_y  g(y) - lambda'By + beta |Ax + By - c|^2 / 2
        x+      = argmin_u  v'u + |u - x|_G^2 / (2 eta) - lambda'Au + beta |Au + By+ - c|^2 / 2
        lambda+ = lambda - beta (Ax+ + By+ - c)

    A batch size is rounded up, and a batch of ``n`` rows or more gives the exact gradient. All the
    arguments are keyword-only.

    References
    ----------
    Jiachen Jin, Kangkang Deng, Boyu Wang and Hongxia Wang, "Stochastic ADMM with batch size
    adaptation for nonconvex nonsmooth optimization".
    """

    beta: Setting = None
    eta: Setting = None
    metric: str | Matrix = "linearized"
    sweeps: int = 1
    relaxation: float = 1.0
    momentum: float = 0.0
    anderson: int = 0

    __added__: ClassVar = {"relaxation": 1, "momentum": 0, "anderson": 0, "step": None}

    def __init_subclass__(cls) -> None:
        """Replace ``{inherited}`` in a docstring by the parent's, from its parameters onwards."""
        super().__init_subclass__()
        if cls.__doc__ and "{inherited}" in cls.__doc__:
            shared = cleandoc(cls.__mro__[1].__doc__ or "").partition("Parameters\n----------\n")[2]
            cls.__doc__ = cleandoc(cls.__doc__).replace("{inherited}", shared)

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None or (field.name in _SCHEDULED and callable(value)):
                continue
            if field.name == "tau0" and isinstance(value, str) and value == "auto":
                continue
            if field.name in _POSITIVE:
                checks.number(field.name, value, above=0)
            elif field.name in _COUNTS:
                checks.count(field.name, value)
        if isinstance(self.metric, str):
            checks.choice("metric", self.metric, _METRICS)
        if not checks.number("relaxation", self.relaxation, above=0) < 2:
            raise ValueError(f"relaxation must be between 0 and 2; got {self.relaxation!r}.")
        if not checks.number("momentum", self.momentum) < 1:
            raise ValueError(f"momentum must be at least 0 and below 1; got {self.momentum!r}.")
        if checks.count("anderson", self.anderson, least=0) and self.momentum:
            raise ValueError("momentum and anderson both choose where a step starts. Give one.")

    @abstractmethod
    def _estimate(self, n: int) -> GradientEstimate:
        """A new gradient estimate for a run on ``n`` rows."""

    def _batch(self, probe: Probe, step: float) -> BatchRule:
        """A new batch rule. ``step`` is about the ratio of a step's length to the gradient's."""
        return FixedBatch()

    def _smallest_batch(self, n: int) -> int:
        """The size of the smallest batches, whose curvature limits the length of a stable step."""
        return n

    def _step(self) -> StepFunction | None:
        """The step, unless it is the paper's."""
        return None if self.relaxation == 1 else relaxed(self.relaxation)

    def __setup__(self, run: Run, start: Array) -> Setup:
        """Derive the unset arguments, and build the parts of one run."""
        n, estimate = run.oracle.large_batch, self._estimate(run.oracle.large_batch)
        if isinstance(run.f, ExpectationSum):
            _require_sampled(estimate, self.metric)
        probe = Probe(run.oracle, start, self._smallest_batch(n))
        settings = StepSettings(self.beta, self.eta, self.metric, self.sweeps, self._step())
        stepping = Stepping(settings, run, probe)
        metric, step = stepping(Progress(0, run.oracle.n_samples, None, None, None))
        parts = Parts(estimate, self._batch(probe, stepping.length), metric, step)
        schedule = stepping if callable(self.beta) or callable(self.eta) else None
        extrapolation = self._extrapolation(run.split, start, stepping)
        return named_setup(run, parts, Modifications(schedule, extrapolation))

    def _extrapolation(self, split: Splitting, x: Array, first: Stepping) -> Extrapolation | None:
        if self.anderson:
            w = split.point(x)
            return AndersonAcceleration(split, w, self.anderson, first.length, first.beta)
        return NesterovMomentum(split, self.momentum) if self.momentum else None


def _require_sampled(estimate: GradientEstimate, metric: str | Matrix) -> None:
    if isinstance(estimate, FullGradient | SAGA):
        raise ValueError(
            "An Expectation has no rows, so it has no exact gradient and no table of gradients. "
            "Use AbsSADMM, AbsSVRGADMM, AbsSPIDERADMM or their static forms."
        )
    if isinstance(metric, str) and metric == "curvature":
        raise ValueError('An Expectation gives no Hessian. Use metric="identity", or a matrix.')


@dataclass(frozen=True, kw_only=True)
class Custom(PaperMethod):
    """The paper's iteration with a gradient estimate, a batch rule and a step of your choice.

    Each iteration calls the three parts. The default step is the one given in the notes::

        M_k = batch(progress)                   once in every ``estimate.period`` iterations
        v_k = estimate(oracle, x_k, M_k)
        w_{k+1} = step(update, w_k, v_k)

    Each run works on its own copies of the parts. :mod:`sadmm.parts` has ready ones. Where ``L`` is
    needed for a default, it is estimated on batches of ``sqrt(n)`` rows.

    Parameters
    ----------
    estimate : parts.GradientEstimate
        The gradient estimate, such as ``parts.SAGA()`` or an instance of your own subclass.
    batch : callable, default=parts.FixedBatch()
        The batch rule, which maps a ``parts.Progress`` to a number of rows. The default takes all.
    step : callable, default=None
        ``step(update, w, gradient)`` returns the next ``parts.Iterate``; see ``parts.Update``. The
        paper's step is ``update.multiplier(update.x(update.y(w), gradient))``.
    {inherited}

    Examples
    --------
    A batch that grows by half at each step:

    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import losses, methods, parts
    >>> X = np.random.default_rng(0).standard_normal((500, 4))
    >>> f = sadmm.LinearLoss(X, X @ [1.0, 1.0, 0.0, 0.0], losses.Squared())
    >>> def geometric(progress):
    ...     return 1.5 * (progress.batch_size or 16)
    >>> method = methods.Custom(estimate=parts.MiniBatch(), batch=geometric)
    >>> result = sadmm.solve(sadmm.Problem(f, 0.01), method)
    >>> result.converged, result.history.batch_size[:4].tolist()
    (True, [24, 36, 54, 81])
    """

    estimate: GradientEstimate
    batch: BatchRule = FixedBatch()  # noqa: RUF009
    step: StepFunction | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.estimate, GradientEstimate):
            raise TypeError(f"estimate must be a parts.GradientEstimate; got {self.estimate!r}.")
        if not callable(self.batch):
            raise TypeError(f"batch must be a rule like parts.FixedBatch(100); got {self.batch!r}.")
        if not (self.step is None or callable(self.step)):
            raise TypeError(f"step must be a function of (update, w, gradient); got {self.step!r}.")
        if self.step and self.relaxation != 1:
            raise ValueError(
                "relaxation changes the paper's step, which yours replaces. To relax yours, call "
                "update.multiplier(w, length=relaxation - 1) between its y-step and its x-step."
            )

    def _step(self) -> StepFunction | None:
        return deepcopy(self.step) or super()._step()

    def _estimate(self, n: int) -> GradientEstimate:
        return deepcopy(self.estimate)

    def _batch(self, probe: Probe, step: float) -> BatchRule:
        return deepcopy(self.batch)

    def _smallest_batch(self, n: int) -> int:
        return math.isqrt(n)
