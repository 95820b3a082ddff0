"""The smooth part of a problem as a user writes it, and its adapter for the solver."""

import math
from abc import ABC
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.forms import as_quadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._sums.differences import central_differences, has_own_gradient
from sadmm._sums.expectation import Expectation
from sadmm._sums.protocols import HessianRequest, Sum
from sadmm._utils import checks
from sadmm._utils.typing import Array, Batch, Matrix

_TESTED_ENTRIES = 32
_UNUSED_BY_FLOAT32, _LAST_BITS = np.uint64(2**29), np.uint64(2**4)  # Of a float64's fraction.


class FiniteSum(ABC):  # noqa: B024
    """The base class of smooth functions ``f(x) = mean_i f_i(x)``.

    A subclass calls this constructor and defines `gradient`. The other methods are optional. If it
    defines `value` alone, gradients come from differences, or from ``parts.ZerothOrder``, and a
    run's ``passes`` count values.

    Parameters
    ----------
    n_samples : int
        The number of terms ``f_i``.
    n_features : int
        The length of ``x``.

    Attributes
    ----------
    convex : bool, default=False
        Set it to True if ``f`` is convex. Only then is convergence certified by a duality gap.
        Otherwise a run stops at a stationary point.

    See Also
    --------
    LinearLoss : The finite sum of a linear model.
    OperatorLoss : A sum over the blocks of a linear operator.

    References
    ----------
    Bottou, L., Curtis, F. E. and Nocedal, J. (2018). Optimization methods for large-scale machine
    learning. SIAM Review 60(2).

    Examples
    --------
    The mean of some points, shrunk towards zero by an L1 penalty:

    >>> import numpy as np
    >>> import sadmm
    >>> points = np.array([[1.0, 0.0], [3.0, 0.5]])
    >>> class Distances(sadmm.FiniteSum):
    ...     convex = True
    ...     def value(self, x, rows):
    ...         return np.sum((x - points[rows]) ** 2) / (2 * len(rows))
    ...     def gradient(self, x, rows):
    ...         return x - points[rows].mean(axis=0)
    >>> sadmm.solve(sadmm.Problem(Distances(2, 2), sadmm.penalties.L1(0.5))).x.round(3)
    array([1.5, 0. ])
    """

    convex: bool = False

    def __init__(self, n_samples: int, n_features: int) -> None:
        self.n_samples = checks.count("n_samples", n_samples)
        self.n_features = checks.count("n_features", n_features)

    def gradient(self, x: Array, rows: Batch) -> Array:
        """Return the mean gradient of some terms.

        Parameters
        ----------
        x : ndarray of shape (n_features,)
            The point.
        rows : ndarray of int
            The numbers of the terms to average. They may repeat.

        Returns
        -------
        ndarray of shape (n_features,)
            The mean gradient. Unless this is overridden, it comes from differences of `value`.
        """
        return central_differences(lambda point: self.value(point, rows), x)

    def value(self, x: Array, rows: Batch) -> float:
        """Return the mean of some terms. Unless this is overridden, objectives are NaN.

        Parameters
        ----------
        x : ndarray of shape (n_features,)
            The point.
        rows : ndarray of int
            The numbers of the terms to average. They may repeat.

        Returns
        -------
        float
            The mean value.
        """
        return math.nan

    def curvature(self, x: Array, rows: Batch) -> Matrix | None:
        """Return the mean Hessian of some terms, or a positive semidefinite approximation.

        Parameters
        ----------
        x : ndarray of shape (n_features,)
            The point.
        rows : ndarray of int
            The numbers of the terms to average. They may repeat.

        Returns
        -------
        ndarray, sparse matrix, LinearOperator or None
            The Hessian. With None, the default, the solver learns it from the gradients.
        """
        return None

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        """Return `value` and `gradient` together. Override it if the two share work.

        Parameters
        ----------
        x : ndarray of shape (n_features,)
            The point.
        rows : ndarray of int
            The numbers of the terms to average. They may repeat.

        Returns
        -------
        value : float
            The mean value.
        gradient : ndarray of shape (n_features,)
            The mean gradient.
        """
        return self.value(x, rows), self.gradient(x, rows)

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        """Return ``gradient(x, rows) - gradient(other, rows)``, as SVRG and SPIDER need it.

        Parameters
        ----------
        x, other : ndarray of shape (n_features,)
            The two points.
        rows : ndarray of int
            The numbers of the terms to average. They may repeat.

        Returns
        -------
        ndarray of shape (n_features,)
            The difference.
        """
        return self.gradient(x, rows) - self.gradient(other, rows)

    def __known__(self) -> Sum:
        return PlainSum(self)


class PlainSum(Sum):
    """The adapter for a `FiniteSum`, with an optional start and a lower bound on every term."""

    def __init__(
        self, f: FiniteSum, start: Array | None = None, floor: float | None = None
    ) -> None:
        self.n_samples, self.n_features, self.convex = f.n_samples, f.n_features, f.convex
        self._f, self._start, self._floor = f, start, floor
        self.has_gradient, self.is_zero = has_own_gradient(f, FiniteSum), isinstance(f, Zero)
        self.has_hessian = getattr(f.curvature, "__func__", None) is not FiniteSum.curvature

    def value(self, x: Array, rows: Batch) -> float:
        return self._f.value(x, rows)

    def gradient(self, x: Array, rows: Batch) -> Array:
        return self._f.gradient(x, rows)

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        value, gradient = self._f.value_and_gradient(x, rows)
        self.is_single_precision |= _has_single_precision(value, gradient)
        return value, gradient

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        return self._f.gradient_difference(x, other, rows)

    def start(self) -> Array:
        return super().start() if self._start is None else self._start

    def everything(self) -> Batch:
        return np.arange(self.n_samples)  # Users are promised an array.

    def hessian(self, x: Array, rows: Batch, request: HessianRequest) -> Quadratic | None:
        if (matrix := self._f.curvature(x, rows)) is None:
            return None
        request.on_read(1)
        return as_quadratic(matrix)

    def saturated(self, rows: Batch) -> float | None:
        return self._floor

    def memory(self) -> dict[str, Any]:
        return {"single": self.is_single_precision}

    def recall(self, memory: dict[str, Any]) -> None:
        self.is_single_precision = bool(memory.get("single"))


class Zero(FiniteSum):
    """The smooth part of a problem that has none."""

    convex = True

    def value(self, x: Array, rows: Batch) -> float:
        return 0.0

    def gradient(self, x: Array, rows: Batch) -> Array:
        return np.zeros(x.size)

    def curvature(self, x: Array, rows: Batch) -> Matrix:
        return sp.csr_array((x.size, x.size))

    def __known__(self) -> Sum:
        return PlainSum(self, floor=0.0)


def _has_single_precision(value: float, gradient: Array) -> bool:
    """Whether the gradient is float32, or was cast from float32, which leaves its last bits zero.

    Round numbers fit in float32 too, so most of the entries must need nearly all of its bits.
    """
    if (gradient := np.asarray(gradient)).dtype == np.float32:
        return True
    some = np.append(gradient.ravel()[:_TESTED_ENTRIES], value).astype(np.float64)
    bits = some[np.isfinite(some) & (some != 0)].view(np.uint64)
    is_single = (bits % _UNUSED_BY_FLOAT32 == 0) & (bits % (_UNUSED_BY_FLOAT32 * _LAST_BITS) != 0)
    return bool(2 * is_single.sum() > max(bits.size, 2))


def as_sum(f: FiniteSum | Expectation | Sum) -> Sum:
    if isinstance(f, Sum):
        return f
    if not isinstance(f, FiniteSum | Expectation):
        raise TypeError(f"f must be a LinearLoss, another FiniteSum or an Expectation; got {f!r}.")
    return f.__known__()
