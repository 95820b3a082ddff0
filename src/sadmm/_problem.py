"""The problem to solve, and a point of it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sadmm._finite_sum import FiniteSum
from sadmm._linalg.maps import LinearMap
from sadmm._typing import Array, Matrix
from sadmm.penalties import Penalty


class Point(NamedTuple):
    """An iterate ``w = (x, y, lambda)``, with ``z = Ax`` kept beside it."""

    x: Array
    y: Array
    multiplier: Array
    z: Array


class Problem:
    """Minimise ``f(x) + g(y)`` subject to ``Ax - y = 0``.

    Parameters
    ----------
    f : the smooth part, a ``LinearLoss`` or another ``FiniteSum``.
    g : the penalty, one of ``sadmm.penalties``.
    A : dense or sparse matrix with one column for each entry of ``x``. Default: the identity.
    """

    def __init__(self, f: FiniteSum, g: Penalty, A: Matrix | None = None) -> None:
        if not isinstance(f, FiniteSum):
            raise TypeError(f"f must be a LinearLoss or another FiniteSum; got {f!r}.")
        if not isinstance(g, Penalty):
            raise TypeError(f"g must be a Penalty, such as penalties.L1(0.1); got {g!r}.")
        self.f, self.g = f, g
        self._A = LinearMap("A", sp.eye_array(f.n_features) if A is None else A)
        if self._A.shape[1] != f.n_features:
            raise ValueError(
                f"A has {self._A.shape[1]} columns, but x has {f.n_features} entries. "
                "Give A one column for each (a column of zeros for an intercept)."
            )
        g._check_size(self._A.shape[0])

    def objective(self, x: Array) -> float:
        """``f(x) + g(Ax)``, on all the data."""
        x = np.ascontiguousarray(x, dtype=np.float64)
        return self.f.value(x, self.f._everything()) + self.g.value(self._A.dot(x))

    def _point(self, x: Array) -> Point:
        z = self._A.dot(x)
        return Point(x, z, np.zeros_like(z), z)

    def _stationarity(self, point: Point, gradient: Array) -> float:
        """``dist(0, dL(w))^2``: Definition 1 of the paper."""
        x, y, multiplier, _ = point
        blocks = (
            gradient - self._A.tdot(multiplier),
            self.g._subgradient_near(y, -multiplier) + multiplier,
            self._A.dot(x) - y,
        )
        return float(sum(block @ block for block in blocks))
