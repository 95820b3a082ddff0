"""The paper's seven methods. Each is a choice of a gradient estimate and a batch rule."""

import math
from dataclasses import dataclass

from sadmm._solver.parts.batches import AdaptiveBatch, BatchRule, FixedBatch
from sadmm._solver.parts.estimates import SPIDER, SVRG, FullGradient, GradientEstimate, MiniBatch
from sadmm.methods._printed import PaperMethod
from sadmm.methods._probe import Probe
from sadmm.methods._settings import DEFAULTS


@dataclass(frozen=True, kw_only=True)
class _Static(PaperMethod):
    """A stochastic method, by default with mini-batches of the static size.

    Parameters
    ----------
    c_eps : float, default=None
        The constant in the static batch size ``c_eps sigma2 / eps``. If only ``eps`` is given,
        ``c_eps`` is 1.
    eps : float, default=None
        The target accuracy in the static batch size. If only ``c_eps`` is given, ``eps`` is 1e-3,
        as in the paper's experiments. It does not decide when a run stops.
    sigma2 : float, default=None
        The variance of the gradient of one row. If None, it is estimated from 200 rows at the
        start. The paper's experiments correspond to 1.
    {inherited}
    """

    c_eps: float | None = None
    eps: float | None = None
    sigma2: float | None = None

    def _cap(self, probe: Probe) -> float:
        """The static batch size. Rounding keeps ``3 / 1e-3`` from becoming 3001 rows."""
        if self.c_eps is None and self.eps is None:
            return probe.n_samples
        size = (self.c_eps or 1) * (self.sigma2 or probe.sigma2) / (self.eps or DEFAULTS.eps)
        return round(size, 6)

    def _estimate(self, n: int) -> GradientEstimate:
        return MiniBatch()

    def _batch(self, probe: Probe, step: float) -> BatchRule:
        return FixedBatch(self._cap(probe))


@dataclass(frozen=True, kw_only=True)
class _Adaptive(_Static):
    """A method with batches of ``min(c_tau sigma2 / tau, c_eps sigma2 / eps)`` rows.

    Parameters
    ----------
    c_tau : float, default=None
        The constant in the adaptive batch size ``c_tau sigma2 / tau``. If None, it is four times
        the square of the effective step size, which keeps the noise of the estimate at about half
        the norm of the gradient.
    tau0 : float or "auto", default=None
        The value of ``tau`` for the first batch. If None, that batch has the static size, as the
        paper prints it. ``"auto"`` starts with a small batch. It estimates the squared length of
        the first step from 200 rows, and divides that by the length of an epoch.
    {inherited}
    """

    c_tau: float | None = None
    tau0: float | str | None = None

    def _batch(self, probe: Probe, step: float) -> BatchRule:
        return self._adaptive(probe, step)

    def _adaptive(self, probe: Probe, step: float) -> AdaptiveBatch:
        c_tau, tau0 = self.c_tau or 4 * step**2, self.tau0
        if isinstance(tau0, str):
            tau0 = step**2 * probe.squared_gradient / self._estimate(probe.n_samples).period
        return AdaptiveBatch(c_tau, self.sigma2 or probe.sigma2, self._cap(probe), tau0 or 0)


@dataclass(frozen=True, kw_only=True)
class ADMM(PaperMethod):
    """Linearised ADMM with the exact gradient.

    Each iteration reads all the rows, and takes the ADMM step given in the notes with::

        v_k = grad f(x_k)

    Parameters
    ----------
    {inherited}
    """

    def _estimate(self, n: int) -> GradientEstimate:
        return FullGradient()


@dataclass(frozen=True, kw_only=True)
class SADMM(_Static):
    """Stochastic ADMM with mini-batches of a fixed size.

    Each iteration draws a batch with replacement, and takes the ADMM step given in the notes with::

        v_k = grad_I(x_k),    |I| = batch_size

    The noise of this estimate does not shrink, so a run levels off above the optimum.

    Parameters
    ----------
    batch_size : int, default=None
        The number of rows in a batch, the paper's ``M``. If None, it is the static size if
        ``c_eps`` or ``eps`` is given, and ``n^(2/3)`` otherwise.
    {inherited}
    """

    batch_size: int | None = None

    def _smallest_batch(self, n: int) -> int:
        return self.batch_size or _root(n, 2 / 3)

    def _batch(self, probe: Probe, step: float) -> BatchRule:
        if self.batch_size is None and (self.c_eps or self.eps):
            return super()._batch(probe, step)
        return FixedBatch(self._smallest_batch(probe.n_samples))


@dataclass(frozen=True, kw_only=True)
class AbsSADMM(_Adaptive):
    """Stochastic ADMM whose batch grows as its steps shrink: Algorithm 1 of the paper.

    Each iteration draws a batch with replacement, and takes the ADMM step given in the notes with::

        tau = |x_k - x_{k-1}|^2
        v_k = grad_I(x_k),    |I| = min(c_tau sigma2 / tau, c_eps sigma2 / eps)

    If neither ``c_eps`` nor ``eps`` is given, the static size ``c_eps sigma2 / eps`` is ``n``.

    Parameters
    ----------
    {inherited}

    Examples
    --------
    A lasso, on which the batch grows from 10 rows to all 1,000:

    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import losses, methods, penalties
    >>> X = np.random.default_rng(0).standard_normal((1000, 4))
    >>> f = sadmm.LinearLoss(X, X @ [2.0, -1.0, 0.0, 0.0], losses.Squared())
    >>> method = methods.AbsSADMM(c_tau=1, sigma2=10, tau0=1)
    >>> result = sadmm.solve(sadmm.Problem(f, penalties.L1(0.1)), method)
    >>> result.converged, result.history.batch_size[[0, -1]].tolist()
    (True, [10, 1000])
    >>> result.y.round(1).tolist()
    [1.9, -0.9, 0.0, 0.0]
    """

    def _smallest_batch(self, n: int) -> int:
        return _root(n, 2 / 3)


@dataclass(frozen=True, kw_only=True)
class SVRGADMM(_Static):
    """ADMM with the stochastic variance-reduced gradient (SVRG).

    An epoch starts at an anchor ``a`` with a large batch ``J``, drawn without replacement. Each of
    its iterations takes the ADMM step given in the notes, with a small batch ``I`` that is drawn
    with replacement::

        v_k = grad_I(x_k) - grad_I(a) + grad_J(a),    |J| = c_eps sigma2 / eps

    If neither ``c_eps`` nor ``eps`` is given, ``J`` is all the rows.

    Parameters
    ----------
    epoch_length : int, default=None
        The number of iterations in an epoch, the paper's ``T``. If None, it is ``n^(1/3)``.
    batch_size : int, default=None
        The number of rows in ``I``, the paper's ``b``. If None, it is ``n^(2/3)``.
    {inherited}
    """

    epoch_length: int | None = None
    batch_size: int | None = None

    def _smallest_batch(self, n: int) -> int:
        return self.batch_size or _root(n, 2 / 3)

    def _estimate(self, n: int) -> GradientEstimate:
        return SVRG(self.epoch_length or _root(n, 1 / 3), self._smallest_batch(n))


@dataclass(frozen=True, kw_only=True)
class AbsSVRGADMM(_Adaptive, SVRGADMM):
    """SVRG-ADMM whose large batch grows as its steps shrink: Algorithm 2 of the paper.

    An epoch starts at an anchor ``a`` with a large batch ``J``, drawn without replacement. Each of
    its iterations takes the ADMM step given in the notes, with a small batch ``I`` that is drawn
    with replacement::

        tau = mean of |x_{j+1} - x_j|^2 over the previous epoch
        |J| = min(c_tau sigma2 / tau, c_eps sigma2 / eps)
        v_k = grad_I(x_k) - grad_I(a) + grad_J(a)

    If neither ``c_eps`` nor ``eps`` is given, the static size ``c_eps sigma2 / eps`` is ``n``. The
    paper calls the first ``tau`` of this algorithm ``tau_1``.

    Parameters
    ----------
    epoch_length : int, default=None
        The number of iterations in an epoch, the paper's ``T``. If None, it is ``n^(1/3)``.
    batch_size : int, default=None
        The number of rows in ``I``, the paper's ``b``. If None, it is ``n^(2/3)``.
    {inherited}

    Examples
    --------
    A fused lasso, with every argument derived from the data:

    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import losses, methods, penalties
    >>> X = np.random.default_rng(0).standard_normal((1000, 4))
    >>> f = sadmm.LinearLoss(X, X @ [1.0, 1.0, 3.0, 3.0], losses.Squared())
    >>> problem = sadmm.Problem(f, penalties.L1(0.01), A=np.diff(np.eye(4), axis=0))
    >>> result = sadmm.solve(problem, methods.AbsSVRGADMM())
    >>> result.converged, result.x.round(1).tolist()
    (True, [1.0, 1.0, 3.0, 3.0])
    """


@dataclass(frozen=True, kw_only=True)
class SPIDERADMM(_Static):
    """ADMM with the recursive gradient estimate of SPIDER.

    The first iteration of an epoch draws a large batch ``J`` without replacement, and each other
    one a small batch ``I`` with replacement. Each takes the ADMM step given in the notes with::

        v_k = grad_J(x_k),    |J| = c_eps sigma2 / eps      at the start of an epoch
        v_k = grad_I(x_k) - grad_I(x_{k-1}) + v_{k-1}       otherwise

    If neither ``c_eps`` nor ``eps`` is given, ``J`` is all the rows.

    Parameters
    ----------
    epoch_length : int, default=None
        The number of iterations in an epoch, the paper's ``q``. If None, it is ``n^(1/2)``.
    batch_size : int, default=None
        The number of rows in ``I``, the paper's ``b``. If None, it is ``n^(1/2)``.
    {inherited}
    """

    epoch_length: int | None = None
    batch_size: int | None = None

    def _smallest_batch(self, n: int) -> int:
        return self.batch_size or _root(n, 1 / 2)

    def _estimate(self, n: int) -> GradientEstimate:
        return SPIDER(self.epoch_length or _root(n, 1 / 2), self._smallest_batch(n))


@dataclass(frozen=True, kw_only=True)
class AbsSPIDERADMM(_Adaptive, SPIDERADMM):
    """SPIDER-ADMM whose large batch grows as its steps shrink: Algorithm 3 of the paper.

    The first iteration of an epoch draws a large batch ``J`` without replacement, and each other
    one a small batch ``I`` with replacement. Each takes the ADMM step given in the notes with::

        tau = mean of |x_{j+1} - x_j|^2 over the previous epoch
        |J| = min(c_tau sigma2 / tau, c_eps sigma2 / eps)
        v_k = grad_J(x_k)                                   at the start of an epoch
        v_k = grad_I(x_k) - grad_I(x_{k-1}) + v_{k-1}       otherwise

    If neither ``c_eps`` nor ``eps`` is given, the static size ``c_eps sigma2 / eps`` is ``n``.

    Parameters
    ----------
    epoch_length : int, default=None
        The number of iterations in an epoch, the paper's ``q``. If None, it is ``n^(1/2)``.
    batch_size : int, default=None
        The number of rows in ``I``, the paper's ``b``. If None, it is ``n^(1/2)``.
    {inherited}
    """


def _root(n: int, power: float) -> int:
    return max(round(math.pow(n, power)), 1)
