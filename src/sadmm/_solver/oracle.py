"""The stochastic first-order oracle: access to ``f`` that counts the rows it reads."""

import numpy as np

from sadmm._solver.settings.parts import ORACLE
from sadmm._sums.finite_sum import FiniteSum, as_sum
from sadmm._sums.protocols import Sum
from sadmm._utils.cached import cached_property
from sadmm._utils.typing import Array, Batch, Indices

Evaluation = tuple[Array, float, Array]
"""A point, with the value and the gradient there on all rows."""


class OutOfPasses(Exception):
    """The next read would exceed the oracle's allowance."""


class Oracle:
    """Draws batches of rows, evaluates ``f`` on them, and counts the rows that it reads.

    The solver passes its oracle to a `GradientEstimate`. The count becomes ``Result.passes``, and
    is what ``max_passes`` limits. Build an oracle yourself to test an estimate outside a run.

    Parameters
    ----------
    f : FiniteSum
        The smooth part ``f(x) = mean_i f_i(x)`` of the objective. Each term belongs to one row.
    rng : numpy.random.Generator
        The source of the random batches.

    Attributes
    ----------
    n_samples : int
        The number of rows, which is infinite for an `sadmm.Expectation`.
    rng : numpy.random.Generator
        The run's generator. An estimate that needs other random numbers should take them from it,
        so that the run can be repeated and resumed.
    everything : batch
        The batch of all rows.
    passes : float
        The number of gradients of single rows evaluated so far, divided by `n_samples`.

    Notes
    -----
    A batch is usually an array or a range of row numbers. For data on a cluster it is an object
    that stands for such an array. Every batch has a ``len``.

    Examples
    --------
    >>> import numpy as np
    >>> import sadmm
    >>> f = sadmm.LinearLoss(np.eye(4), np.array([4.0, 8.0, 12.0, 16.0]), sadmm.losses.Squared())
    >>> oracle = sadmm.parts.Oracle(f, np.random.default_rng(0))
    >>> oracle.gradient(np.zeros(4), oracle.everything).tolist()
    [-1.0, -2.0, -3.0, -4.0]
    >>> v = oracle.gradient(np.zeros(4), oracle.draw(2))
    >>> oracle.passes
    1.5
    """

    def __init__(self, f: FiniteSum | Sum, rng: np.random.Generator) -> None:
        self._f = as_sum(f)
        self.n_samples, self.rng = self._f.n_samples, rng
        self._drawn: Indices = np.empty(0, np.intp)
        self._gradient_rows = self._value_rows = 0
        self._exact: Evaluation | None = None

    @cached_property
    def everything(self) -> Batch:
        """The batch of all rows."""
        return self._f.everything()

    @property
    def passes(self) -> float:
        """The number of gradients of single rows evaluated so far, divided by ``n_samples``."""
        return self._gradient_rows / self.n_samples

    def draw(self, size: int, *, replace: bool = True) -> Batch:
        """Draw a batch of rows uniformly at random.

        Parameters
        ----------
        size : int
            The number of rows.
        replace : bool, default=True
            Whether a row may be drawn more than once.

        Returns
        -------
        batch
            The rows. If `size` is at least `n_samples`, the batch is `everything`.
        """
        if size >= self.n_samples:
            return self.everything
        if (own := self._f.draw(self.rng, size, replace)) is not None:
            return own
        if not replace:
            return self.rng.choice(self.n_samples, size, replace=False)
        drawn = self._drawn_ahead(size)
        self._drawn = drawn[size:]
        return drawn[:size]

    def _drawn_ahead(self, size: int) -> Indices:
        """The rows that are drawn but not yet used, renewed if fewer than ``size`` are left."""
        if size > len(self._drawn):
            self._drawn = self.rng.integers(self.n_samples, size=max(size, ORACLE.drawn_ahead))
        return self._drawn

    def gradient(self, x: Array, rows: Batch) -> Array:
        """Evaluate the mean gradient of a batch.

        Parameters
        ----------
        x : ndarray of shape (n_features,)
            The point.
        rows : batch
            A batch from `draw`, or `everything`.

        Returns
        -------
        ndarray of shape (n_features,)
            The mean of ``grad f_i(x)`` over the rows.

        Raises
        ------
        ValueError
            If ``f`` returns a gradient whose shape differs from that of `x`.
        """
        if rows is self.everything:
            return self.value_and_gradient(x, rows)[1]
        self._count_gradients(len(rows))
        return checked(self._f.gradient(x, rows), x)

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        """Evaluate the change in a batch's mean gradient between two points.

        Each row counts twice in `passes`.

        Parameters
        ----------
        x : ndarray of shape (n_features,)
            The point.
        other : ndarray of shape (n_features,)
            The point whose gradient is subtracted.
        rows : batch
            A batch from `draw`, or `everything`.

        Returns
        -------
        ndarray of shape (n_features,)
            The mean of ``grad f_i(x) - grad f_i(other)`` over the rows.
        """
        self._count_gradients(2 * len(rows))
        return checked(self._f.gradient_difference(x, other, rows), x)

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        """Evaluate the mean value and the mean gradient of a batch together.

        The last result on `everything` is cached, and is returned without reading any row if `x` is
        the same array object. So do not modify `x` or the gradient in place.

        Parameters
        ----------
        x : ndarray of shape (n_features,)
            The point.
        rows : batch
            A batch from `draw`, or `everything`.

        Returns
        -------
        value : float
            The mean of ``f_i(x)`` over the rows. It is NaN if ``f`` defines no value.
        gradient : ndarray of shape (n_features,)
            The mean of ``grad f_i(x)`` over the rows.
        """
        if rows is self.everything and self._exact and self._exact[0] is x:
            return self._exact[1:]
        self._count_gradients(len(rows))
        value, gradient = self._f.value_and_gradient(x, rows)
        value, gradient = float(value), checked(gradient, x)
        if rows is self.everything:
            self._exact = x, value, gradient
        return value, gradient

    def value(self, x: Array, rows: Batch) -> float:
        """Evaluate the mean value of a batch.

        The rows count in ``Result.value_passes``, or in `passes` if ``f`` has only values.

        Parameters
        ----------
        x : ndarray of shape (n_features,)
            The point.
        rows : batch
            A batch from `draw`, or `everything`.

        Returns
        -------
        float
            The mean of ``f_i(x)`` over the rows. It is NaN if ``f`` defines no value.
        """
        if rows is self.everything and self._exact and self._exact[0] is x:
            return self._exact[1]
        self._count_values(len(rows))
        return float(self._f.value(x, rows))

    def _count_gradients(self, rows: int) -> None:
        """For an ``f`` with values alone, a gradient is two values for each entry of ``x``."""
        self._require(rows)
        self._gradient_rows += rows if self._f.has_gradient else 2 * self._f.n_features * rows

    def _require(self, rows: float) -> None:
        """Raise ``OutOfPasses`` if so many more rows may not be read."""

    def _count_values(self, rows: int) -> None:
        self._require(rows)
        if self._f.has_gradient:
            self._value_rows += rows
        else:
            self._gradient_rows += rows


def checked(gradient: Array, x: Array) -> Array:
    """A gradient from a user's ``f`` as an array of floats, which must have the shape of ``x``."""
    gradient = np.asarray(gradient, dtype=np.float64)
    if gradient.shape != x.shape:
        raise ValueError(
            f"f.gradient returned shape {gradient.shape}, but x has shape {x.shape}. "
            "Return the mean over the rows, as one vector."
        )
    return gradient
