"""Estimates ``v_k`` of the gradient of ``f(x) = mean_i f_i(x)`` at the iterate ``x_k``.

``grad_I`` stands for the mean gradient over a batch ``I`` of rows. Each class gives its recursion
and its source.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sadmm._solver.oracle import Oracle
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.parts import ORACLE
from sadmm._utils import checks
from sadmm._utils.typing import Array, Batch


@dataclass(slots=True)
class Estimate:
    """The result of a `GradientEstimate`: a vector, and what else is known about it.

    Only `gradient` is required.

    Attributes
    ----------
    gradient : ndarray of shape (n_features,)
        The estimate of the gradient of ``f``.
    rows : batch or None, default=None
        The batch from `Oracle.draw`, if `gradient` is simply the mean gradient of those rows. With
        ``metric="curvature"``, the Hessian is then taken from the same rows.
    value : float or None, default=None
        The mean of the terms of ``f`` over `rows`.
    noise : ndarray of shape (n_features,) or None, default=None
        A random vector with mean zero and the covariance of `gradient`, such as half the difference
        between the gradients of the batch's two halves. The default method measures the variance
        for its batch rule from this vector.
    """

    gradient: Array
    rows: Batch | None = None
    value: float | None = None
    noise: Array | None = None


class GradientEstimate(ABC):
    """The base class of gradient estimates, for use in `sadmm.methods.Custom`.

    A subclass defines ``__call__(oracle, x, size)``, which the solver calls once in each iteration
    and which returns an `Estimate`. The object may keep state between calls, because every run
    works on its own deep copy. A checkpoint can hold that state if it consists of numbers, arrays,
    lists and dicts.

    Attributes
    ----------
    period : int, default=1
        The number of iterations between two calls of the batch rule. The rule's ``tau`` is the
        mean squared step over those iterations.

    See Also
    --------
    FullGradient, MiniBatch, SVRG, SPIDER, SAGA : The built-in estimates.
    Oracle : Draws batches and evaluates gradients.

    Examples
    --------
    This estimate is an exponential moving average of mini-batch gradients.

    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import losses, methods, parts, penalties
    >>> X = np.random.default_rng(0).standard_normal((200, 3))
    >>> f = sadmm.LinearLoss(X, X @ [2.0, 0.0, -1.0], losses.Squared())
    >>> problem = sadmm.Problem(f, penalties.L1(0.001))
    >>> class Momentum(parts.GradientEstimate):
    ...     v = 0.0
    ...
    ...     def __call__(self, oracle, x, size):
    ...         self.v = 0.5 * self.v + 0.5 * oracle.gradient(x, oracle.draw(size))
    ...         return parts.Estimate(self.v)
    >>> method = methods.Custom(estimate=Momentum(), batch=parts.FixedBatch(50))
    >>> (sadmm.solve(problem, method).x.round(2) + 0).tolist()
    [2.0, 0.0, -1.0]
    """

    period: int = 1

    __memory__: ClassVar[dict[str, str]] = {}

    @abstractmethod
    def __call__(self, oracle: Oracle, x: Array, size: int) -> Estimate:
        """Estimate the gradient of ``f`` at ``x``.

        Parameters
        ----------
        oracle : Oracle
            The access to ``f``, which counts the rows that are read.
        x : ndarray of shape (n_features,)
            The current iterate. It must not be modified.
        size : int
            The batch size that the batch rule chose last, between 1 and ``oracle.n_samples``.

        Returns
        -------
        Estimate
            The estimate.
        """


class FullGradient(GradientEstimate):
    """The exact gradient, from all the rows.

    Each iteration costs one pass over the data, whatever the batch rule asks for. The method is
    then deterministic ADMM with a linearised ``f``.

    See Also
    --------
    MiniBatch : The gradient of a sample of the rows.

    Examples
    --------
    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import losses, methods, parts, penalties
    >>> X = np.random.default_rng(0).standard_normal((200, 3))
    >>> f = sadmm.LinearLoss(X, X @ [2.0, 0.0, -1.0], losses.Squared())
    >>> problem = sadmm.Problem(f, penalties.L1(0.001))
    >>> method = methods.Custom(estimate=parts.FullGradient())
    >>> (sadmm.solve(problem, method).x.round(2) + 0).tolist()
    [2.0, 0.0, -1.0]
    """

    def __call__(self, oracle: Oracle, x: Array, size: int) -> Estimate:
        value, gradient = oracle.value_and_gradient(x, oracle.everything)
        return Estimate(gradient, oracle.everything, value)


class MiniBatch(GradientEstimate):
    """The mean gradient of a batch of rows that are drawn uniformly with replacement.

    For a batch ``I`` of the size ``M`` that the batch rule chose::

        v = (1 / M) sum_(i in I) grad f_i(x)

    The estimate is unbiased, and its variance is that of one row's gradient divided by ``M``. A
    batch of ``n_samples`` rows is the whole data, and gives the exact gradient.

    See Also
    --------
    AdaptiveBatch : The batch rule with which this estimate is the paper's Algorithm 1.
    SVRG, SPIDER, SAGA : Estimates with a reduced variance.

    References
    ----------
    Jin, Deng, Wang and Wang. "Stochastic ADMM with batch size adaptation for nonconvex nonsmooth
    optimization". Algorithm 1.

    Examples
    --------
    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import losses, methods, parts, penalties
    >>> X = np.random.default_rng(0).standard_normal((200, 3))
    >>> f = sadmm.LinearLoss(X, X @ [2.0, 0.0, -1.0], losses.Squared())
    >>> problem = sadmm.Problem(f, penalties.L1(0.001))
    >>> method = methods.Custom(estimate=parts.MiniBatch(), batch=parts.AdaptiveBatch(1.0, 1.0))
    >>> (sadmm.solve(problem, method).x.round(2) + 0).tolist()
    [2.0, 0.0, -1.0]
    """

    def __call__(self, oracle: Oracle, x: Array, size: int) -> Estimate:
        rows = oracle.draw(size)
        return Estimate(oracle.gradient(x, rows), rows)


class SplitBatch(GradientEstimate):
    """The default method's estimate: a mini-batch gradient that is evaluated in two halves.

    If the halves give ``v1`` and ``v2``, then ``(v1 - v2) / 2`` has the same covariance as the
    estimate ``(v1 + v2) / 2``, so the variance is measured at no extra cost.
    """

    def __call__(self, oracle: Oracle, x: Array, size: int) -> Estimate:
        assert isinstance(oracle, SecondOrderOracle)
        rows = oracle.sample(size + size % 2)
        if rows is oracle.everything:
            return FullGradient()(oracle, x, size)
        half = len(rows) // 2
        (f1, v1), (f2, v2) = (oracle.value_and_gradient(x, r) for r in (rows[:half], rows[half:]))
        return Estimate((v1 + v2) / 2, rows, (f1 + f2) / 2, (v1 - v2) / 2)


class TwoDraws(GradientEstimate):
    """The same for an expectation, whose batches cannot be split, and need no value."""

    def __call__(self, oracle: Oracle, x: Array, size: int) -> Estimate:
        if size < 2:
            return MiniBatch()(oracle, x, size)
        v1, v2 = (oracle.gradient(x, oracle.draw(half)) for half in (size // 2, size - size // 2))
        return Estimate((v1 + v2) / 2, noise=(v1 - v2) / 2)


class WithValue(GradientEstimate):
    """A user's estimate for the default method, which also needs a batch and its value.

    Once the batch rule asks for all the rows, the gradient is exact, as the proof needs it.
    """

    __memory__: ClassVar = {"given": "_given"}

    def __init__(self, given: GradientEstimate) -> None:
        self._given, self.period = given, given.period

    def __call__(self, oracle: Oracle, x: Array, size: int) -> Estimate:
        assert isinstance(oracle, SecondOrderOracle)
        own = self._given(oracle, x, size) if size < oracle.n_samples else None
        rows = oracle.sample(size) if own is None or own.rows is None else own.rows
        if own is None or rows is oracle.everything:
            return FullGradient()(oracle, x, size)
        value = oracle.value(x, rows) if own.value is None else own.value
        return Estimate(own.gradient, rows, value, 0 * x if own.noise is None else own.noise)


class _VarianceReduced(GradientEstimate):
    """A gradient from a large batch at the start of each epoch, then corrected on small batches."""

    _recursive: bool
    """Whether the anchor ``_x`` of a correction is the previous iterate, or the epoch's first."""

    __memory__: ClassVar = {"calls": "_calls", "anchor": "_x", "anchor_gradient": "_v"}

    def __init__(self, epoch_length: int, batch_size: int) -> None:
        self.period = checks.count("epoch_length", epoch_length)
        self.batch_size = checks.count("batch_size", batch_size)
        self._calls = 0
        self._x = self._v = np.empty(0)

    @property
    def epoch_length(self) -> int:
        """The number of iterations in an epoch."""
        return self.period

    def __call__(self, oracle: Oracle, x: Array, size: int) -> Estimate:
        first = self._calls % self.period == 0
        self._calls += 1
        if first:
            v = oracle.gradient(x, oracle.draw(size, replace=False))
        else:
            v = oracle.gradient_difference(x, self._x, oracle.draw(self.batch_size)) + self._v
        if first or self._recursive:
            self._x, self._v = x, v
        return Estimate(v)


class SVRG(_VarianceReduced):
    """The stochastic variance-reduced gradient.

    Each epoch starts at a snapshot ``s`` of the iterate, with the mean gradient ``v_s`` of a large
    batch that is drawn without replacement. Each later iteration draws a small batch ``I``, and
    with its mean gradient ``grad_I`` takes::

        v = grad_I(x) - grad_I(s) + v_s

    In an epoch's first iteration the two terms in ``I`` cancel, so no small batch is drawn.

    Parameters
    ----------
    epoch_length : int
        The number of iterations in an epoch. The batch rule is called once in each epoch, and
        chooses the size of the large batch.
    batch_size : int
        The number of rows in each small batch. They are drawn with replacement, and each counts
        twice in ``Result.passes``, since its gradient is evaluated at two points.

    Attributes
    ----------
    period : int
        The same as `epoch_length`.

    See Also
    --------
    SPIDER : Corrects the previous estimate in place of the snapshot's.
    sadmm.methods.AbsSVRGADMM : Uses this estimate with the adaptive batch rule.

    References
    ----------
    Johnson and Zhang (2013). "Accelerating stochastic gradient descent using predictive variance
    reduction".

    Jin, Deng, Wang and Wang. "Stochastic ADMM with batch size adaptation for nonconvex nonsmooth
    optimization". Algorithm 2.

    Examples
    --------
    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import losses, methods, parts, penalties
    >>> X = np.random.default_rng(0).standard_normal((200, 3))
    >>> f = sadmm.LinearLoss(X, X @ [2.0, 0.0, -1.0], losses.Squared())
    >>> problem = sadmm.Problem(f, penalties.L1(0.001))
    >>> method = methods.Custom(estimate=parts.SVRG(epoch_length=10, batch_size=20))
    >>> (sadmm.solve(problem, method).x.round(2) + 0).tolist()
    [2.0, 0.0, -1.0]
    """

    _recursive = False


class SPIDER(_VarianceReduced):
    """The recursive gradient estimate of SPIDER and SARAH.

    Each epoch starts with the mean gradient of a large batch that is drawn without replacement.
    Each later iteration draws a small batch ``I``, and with its mean gradient ``grad_I`` takes::

        v_k = grad_I(x_k) - grad_I(x_(k-1)) + v_(k-1)

    Unlike that of `SVRG`, this estimate is biased given the past. Its error grows with the sum of
    the squared steps in the epoch, and not with the squared distance from a snapshot.

    Parameters
    ----------
    epoch_length : int
        The number of iterations in an epoch. The batch rule is called once in each epoch, and
        chooses the size of the large batch.
    batch_size : int
        The number of rows in each small batch. They are drawn with replacement, and each counts
        twice in ``Result.passes``, since its gradient is evaluated at two points.

    Attributes
    ----------
    period : int
        The same as `epoch_length`.

    See Also
    --------
    SVRG : Corrects the gradient at a fixed snapshot.
    sadmm.methods.AbsSPIDERADMM : Uses this estimate with the adaptive batch rule.

    References
    ----------
    Fang, Li, Lin and Zhang (2018). "SPIDER: Near-optimal non-convex optimization via stochastic
    path-integrated differential estimator".

    Nguyen, Liu, Scheinberg and Takac (2017). "SARAH: A novel method for machine learning problems
    using stochastic recursive gradient".

    Jin, Deng, Wang and Wang. "Stochastic ADMM with batch size adaptation for nonconvex nonsmooth
    optimization". Algorithm 3.

    Examples
    --------
    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import losses, methods, parts, penalties
    >>> X = np.random.default_rng(0).standard_normal((200, 3))
    >>> f = sadmm.LinearLoss(X, X @ [2.0, 0.0, -1.0], losses.Squared())
    >>> problem = sadmm.Problem(f, penalties.L1(0.001))
    >>> method = methods.Custom(estimate=parts.SPIDER(epoch_length=10, batch_size=20))
    >>> (sadmm.solve(problem, method).x.round(2) + 0).tolist()
    [2.0, 0.0, -1.0]
    """

    _recursive = True


class SAGA(GradientEstimate):
    """The SAGA estimate, which stores the last gradient of every row.

    With the stored gradients ``u_i``, and a batch ``I`` that is drawn without replacement::

        v = mean_(i in I) (grad f_i(x) - u_i) + mean_i u_i

    The new gradients then replace the stored ones of the batch. The first call reads all the rows
    to fill the table.

    Raises
    ------
    ValueError
        At the first call, if the table of ``n_samples * n_features`` numbers would have more than
        a billion.

    See Also
    --------
    SVRG, SPIDER : Reduce the variance with one stored gradient.

    Notes
    -----
    The gradients are evaluated one row at a time, so a pass is slower than with other estimates.

    References
    ----------
    Defazio, Bach and Lacoste-Julien (2014). "SAGA: A fast incremental gradient method with support
    for non-strongly convex composite objectives".

    Examples
    --------
    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import losses, methods, parts, penalties
    >>> X = np.random.default_rng(0).standard_normal((200, 3))
    >>> f = sadmm.LinearLoss(X, X @ [2.0, 0.0, -1.0], losses.Squared())
    >>> problem = sadmm.Problem(f, penalties.L1(0.001))
    >>> method = methods.Custom(estimate=parts.SAGA(), batch=parts.FixedBatch(10))
    >>> (sadmm.solve(problem, method).x.round(2) + 0).tolist()
    [2.0, 0.0, -1.0]
    """

    __memory__: ClassVar = {"table": "_table", "mean": "_mean"}

    def __init__(self) -> None:
        self._table, self._mean = np.empty((0, 0)), np.empty(0)

    def __call__(self, oracle: Oracle, x: Array, size: int) -> Estimate:
        if not self._table.size:
            if (size := oracle.n_samples) * x.size > ORACLE.most_stored:
                raise ValueError(
                    f"SAGA would store {size:,} gradients of {x.size:,} entries, which is more "
                    f"than {ORACLE.most_stored:,} numbers. Use SVRG or SPIDER, which store one."
                )
            self._table, self._mean = np.zeros((size, x.size)), np.zeros(x.size)
        rows, change = np.asarray(oracle.draw(size, replace=False)), np.zeros(x.size)
        for k, i in enumerate(rows):
            gradient = oracle.gradient(x, rows[k : k + 1])
            change += gradient - self._table[i]
            self._table[i] = gradient
        v = change / len(rows) + self._mean
        self._mean = self._mean + change / oracle.n_samples
        return Estimate(v)
