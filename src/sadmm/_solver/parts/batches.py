"""Batch rules, which choose the number of rows for the next gradient estimate.

The mean gradient of ``M`` rows has the variance ``sigma^2 / M``. The adaptive rule keeps that
variance proportional to the squared length ``tau`` of the last step::

    M = min(c_tau sigma^2 / tau, cap)

So batches are small while the steps are long, and grow as the run converges. See Jin, Deng, Wang
and Wang, "Stochastic ADMM with batch size adaptation for nonconvex nonsmooth optimization".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

from sadmm._solver.settings.parts import BATCH


@dataclass(slots=True)
class Progress:
    """The state of a run, from which a batch rule chooses the next batch size.

    A batch rule is any function that takes a `Progress` and returns a number of rows. The solver
    rounds that number up, and keeps it between 1 and `n_samples`.

    Attributes
    ----------
    iteration : int
        The number of iterations so far.
    n_samples : int
        The number of rows, or terms of ``f``.
    batch_size : int or None
        The last batch size. It is None before the first iteration.
    tau : float or None
        The mean of the squared steps ``|x_(k+1) - x_k|^2`` since the rule was last called. It is
        None before the first iteration. The default method measures steps in the norm of its
        Hessian, and the paper's methods use the Euclidean norm.
    sigma2 : float or None
        The variance of one row's gradient, in the norm that is dual to that of `tau`. The default
        method measures it on each sampled batch. Otherwise it is None.

    See Also
    --------
    FixedBatch, AdaptiveBatch : The built-in batch rules.

    Examples
    --------
    This rule starts with 20 rows, and doubles the batch at each iteration.

    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import losses, methods, parts, penalties
    >>> X = np.random.default_rng(0).standard_normal((200, 3))
    >>> f = sadmm.LinearLoss(X, X @ [2.0, 0.0, -1.0], losses.Squared())
    >>> problem = sadmm.Problem(f, penalties.L1(0.001))
    >>> def doubling(progress):
    ...     return 2 * (progress.batch_size or 10)
    >>> result = sadmm.solve(problem, methods.Custom(estimate=parts.MiniBatch(), batch=doubling))
    >>> [int(size) for size in result.history.batch_size[:5]]
    [20, 40, 80, 160, 200]
    """

    iteration: int
    n_samples: int
    batch_size: int | None
    tau: float | None
    sigma2: float | None


BatchRule: TypeAlias = Callable[[Progress], float]
"""Returns a batch size. The solver rounds it up, and keeps it between 1 and ``n_samples``."""


@dataclass(frozen=True)
class FixedBatch:
    """The batch rule that always asks for the same number of rows.

    Parameters
    ----------
    size : float, default=inf
        The number of rows. At ``n_samples`` or more, each batch is all the rows.

    See Also
    --------
    AdaptiveBatch : A batch that grows as the steps get shorter.

    Notes
    -----
    With `MiniBatch` and a constant step size, a fixed batch reaches only a neighbourhood of the
    solution, because the variance of the gradient does not fall. `SVRG`, `SPIDER` and `SAGA` reduce
    that variance without a larger batch.

    Examples
    --------
    >>> from sadmm.parts import FixedBatch, Progress
    >>> FixedBatch(64)(Progress(iteration=3, n_samples=1000, batch_size=64, tau=0.1, sigma2=None))
    64
    """

    size: float = math.inf

    def __call__(self, progress: Progress) -> float:
        return self.size


@dataclass(frozen=True)
class AdaptiveBatch:
    """The paper's batch rule, which takes more rows as the steps get shorter.

    The batch size is ``min(c_tau * sigma2 / tau, cap)``, where ``tau`` is the mean squared step
    since the rule was last called. Below the cap, the variance of the batch's mean gradient is
    therefore at most ``tau / c_tau``.

    Parameters
    ----------
    c_tau : float
        The constant of the rule. A larger value gives larger batches and less noise.
    sigma2 : float
        A bound on the variance of one row's gradient, ``mean_i |grad f_i(x) - grad f(x)|^2``.
    cap : float, default=inf
        The largest batch size. The paper takes ``c_eps * sigma2 / eps`` for an accuracy ``eps``.
    tau0 : float, default=0.0
        The value of ``tau`` before the first step. At 0, the first batch has the size `cap`.

    See Also
    --------
    FixedBatch : A constant batch size.
    sadmm.methods.AbsSADMM : Uses this rule, and derives its constants from the data.

    References
    ----------
    Jin, Deng, Wang and Wang. "Stochastic ADMM with batch size adaptation for nonconvex nonsmooth
    optimization". Algorithms 1 to 3.

    Examples
    --------
    >>> from sadmm.parts import AdaptiveBatch, Progress
    >>> rule = AdaptiveBatch(c_tau=2.0, sigma2=5.0, cap=500.0)
    >>> [rule(Progress(1, 10_000, 20, tau, None)) for tau in (0.5, 0.125, 0.001)]
    [20.0, 80.0, 500.0]
    """

    c_tau: float
    sigma2: float
    cap: float = math.inf
    tau0: float = 0.0

    def __call__(self, progress: Progress) -> float:
        tau = self.tau0 if progress.tau is None else progress.tau
        return min(self.c_tau * self.sigma2 / tau, self.cap) if tau > 0 else self.cap


@dataclass(frozen=True)
class RemeasuredBatch:
    """An adaptive rule whose ``sigma2`` follows the run. That of the start may be far too large."""

    rule: AdaptiveBatch

    def __call__(self, progress: Progress) -> float:
        rule = replace(self.rule, sigma2=progress.sigma2) if progress.sigma2 else self.rule
        return max(rule(progress), BATCH.least_draws)


@dataclass(frozen=True)
class MeasuredBatch:
    """The default method's rule: the adaptive one, with ``sigma^2`` measured on each batch.

    Both ``sigma^2`` and ``tau`` are measured in the Hessian's metric, so the rule has no units. The
    batch starts at ``first`` rows, and grows at every step by a bounded factor. A batch that would
    be a large fraction of the rows is replaced by all of them.
    """

    first: int

    def __call__(self, progress: Progress) -> float:
        size: float = self.first
        if last := progress.batch_size:
            wanted = AdaptiveBatch(BATCH.c_tau, progress.sigma2 or 0.0)(progress)
            size = min(max(wanted, BATCH.least_growth * last), BATCH.most_growth * last)
        return size if size <= BATCH.largest_share * progress.n_samples else math.inf
