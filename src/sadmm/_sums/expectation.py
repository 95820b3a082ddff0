"""A smooth part that can only be sampled, and its adapter for the solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sadmm._sums.differences import central_differences, has_own_gradient
from sadmm._sums.protocols import HessianRequest, Sum
from sadmm._utils import checks
from sadmm._utils.deadline import check_deadline
from sadmm._utils.typing import Array

EVALUATION_DRAWS = 10_000
"""So many draws give the objective to about a hundredth of the deviation of one term."""
_HELD_DRAWS = 2**14  # A larger batch is drawn and evaluated in pieces of this size.


class Expectation(ABC):
    """The base class of smooth functions ``f(x) = E f(x, xi)``, for a random ``xi``.

    This is the setting of the paper's Assumption 1. There are no rows and no passes: each batch is
    drawn afresh, and may be of any size. A subclass calls this constructor, and defines `draw` and
    `gradient`. If it defines `value` alone, gradients come from differences, or from
    ``parts.ZerothOrder``.

    A run needs ``max_draws``, ``max_iter`` or ``max_time``, since no point can be proved optimal.
    Its objective and stationarity are estimates from a separate sample.

    Parameters
    ----------
    n_features : int
        The length of ``x``.

    Attributes
    ----------
    convex : bool, default=False
        Whether ``f`` is convex.

    See Also
    --------
    FiniteSum : A mean over a fixed number of rows.

    References
    ----------
    Jin, Deng, Wang and Wang, "Stochastic ADMM with batch size adaptation for nonconvex nonsmooth
    optimization", Assumption 1 and Algorithm 1.

    Examples
    --------
    The mean of a random vector, shrunk towards zero by an L1 penalty:

    >>> import numpy as np
    >>> import sadmm
    >>> class Distance(sadmm.Expectation):
    ...     def draw(self, size, rng):
    ...         return rng.normal([2.0, 0.2], size=(size, 2))
    ...     def gradient(self, x, batch):
    ...         return x - batch.mean(axis=0)
    >>> result = sadmm.solve(sadmm.Problem(Distance(2), 0.5), max_draws=1_000_000)
    >>> result.y.round(1).tolist(), result.draws
    ([1.5, 0.0], 1000000)
    """

    convex: bool = False

    def __init__(self, n_features: int) -> None:
        self.n_features = checks.count("n_features", n_features)

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Any:
        """Draw a batch.

        Parameters
        ----------
        size : int
            The number of independent draws.
        rng : numpy.random.Generator
            The source of all randomness. A large batch is drawn in pieces, and is drawn again from
            the same seed if it is needed twice.

        Returns
        -------
        object
            Anything that `gradient` and `value` accept, such as an array or a pair of arrays.
        """

    def gradient(self, x: Array, batch: Any) -> Array:
        """Return the mean gradient of a batch.

        Parameters
        ----------
        x : ndarray of shape (n_features,)
            The point.
        batch : object
            A result of `draw`.

        Returns
        -------
        ndarray of shape (n_features,)
            The mean gradient. Unless this is overridden, it comes from differences of `value`.
        """
        return central_differences(lambda point: self.value(point, batch), x)

    def value(self, x: Array, batch: Any) -> float:
        """Return the mean value of a batch. Unless this is overridden, objectives are NaN.

        Parameters
        ----------
        x : ndarray of shape (n_features,)
            The point.
        batch : object
            A result of `draw`.

        Returns
        -------
        float
            The mean value.
        """
        return math.nan

    def __known__(self) -> Sum:
        return ExpectationSum(self)


class Draws:
    """A batch of an expectation. It is drawn at its first use, and kept if it is small."""

    def __init__(self, f: Expectation, seed: int, size: int) -> None:
        self._f, self._seed, self._size, self._kept = f, seed, size, list[tuple[float, Any]]()

    def __len__(self) -> int:
        return self._size

    def mean(self, function: Callable[[Any], Any]) -> Any:
        """The mean of a function of a piece of the batch, weighted by the pieces' sizes."""
        if self._size <= _HELD_DRAWS and not self._kept:
            self._kept = list(self._pieces())
        return sum(share * np.asarray(function(own)) for share, own in self._kept or self._pieces())

    def _pieces(self) -> Iterator[tuple[float, Any]]:
        rng = np.random.default_rng(self._seed)
        for start in range(0, self._size, _HELD_DRAWS):
            check_deadline()
            size = min(_HELD_DRAWS, self._size - start)
            yield size / self._size, self._f.draw(size, rng)


class ExpectationSum(Sum):
    """A sum with infinitely many terms. One fixed sample stands in for all of them in reports."""

    has_hessian = False

    def __init__(self, f: Expectation) -> None:
        self._f, self.n_features, self.convex = f, f.n_features, f.convex
        self.n_samples: Any = math.inf
        self.has_gradient = has_own_gradient(f, Expectation)

    def value(self, x: Array, rows: Any) -> float:
        if type(self._f).value is Expectation.value:
            return math.nan
        return float(rows.mean(lambda batch: self._f.value(x, batch)))

    def gradient(self, x: Array, rows: Any) -> Array:
        return np.asarray(rows.mean(lambda batch: self._f.gradient(x, batch)))

    def value_and_gradient(self, x: Array, rows: Any) -> tuple[float, Array]:
        return self.value(x, rows), self.gradient(x, rows)

    def hessian(self, x: Array, rows: Any, request: HessianRequest) -> None:
        return None

    def everything(self, size: int = EVALUATION_DRAWS) -> Any:
        return Draws(self._f, 0, size)

    def draw(self, rng: np.random.Generator, size: int, replace: bool) -> Any:
        return Draws(self._f, int(rng.integers(1, 2**62)), size)
