"""A gradient estimate from values of ``f`` alone."""

import numpy as np

from sadmm._solver.oracle import Oracle
from sadmm._solver.parts.estimates import Estimate, GradientEstimate
from sadmm._sums.differences import STEP
from sadmm._utils import checks
from sadmm._utils.typing import Array


class ZerothOrder(GradientEstimate):
    """Central differences of a batch's mean value, along random directions.

    For ``q`` orthonormal directions ``u_j`` in ``d`` dimensions, and one batch ``I``::

        v = (d / q) sum_j u_j (f_I(x + h u_j) - f_I(x - h u_j)) / (2 h)

    The estimate is unbiased as ``h`` tends to 0, and costs ``2 q`` values of each row.

    Parameters
    ----------
    directions : int, default=None
        The number ``q``. None takes the ``d`` coordinates, which adds no noise to that of the
        batch. Fewer add noise that shrinks only with the gradient itself, and so not to zero where
        a penalty is active. They need a smaller ``eta``, or one that falls by a schedule.
    smoothing : float, default=None
        The step ``h``. None takes ``1e-5 * (1 + max |x|)``, which suits a smooth ``f`` in float64.

    References
    ----------
    Nesterov and Spokoiny (2017), "Random gradient-free minimization of convex functions",
    Foundations of Computational Mathematics 17(2).

    Examples
    --------
    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import methods, parts
    >>> points = np.array([[1.0, 0.0], [3.0, 0.5]])
    >>> class Distances(sadmm.FiniteSum):
    ...     def value(self, x, rows):
    ...         return np.sum((x - points[rows]) ** 2) / (2 * len(rows))
    >>> method = methods.Custom(estimate=parts.ZerothOrder())
    >>> sadmm.solve(sadmm.Problem(Distances(2, 2), 0.5), method).y.round(2).tolist()
    [1.5, 0.0]
    """

    def __init__(self, directions: int | None = None, smoothing: float | None = None) -> None:
        self.directions = None if directions is None else checks.count("directions", directions)
        is_given = smoothing is not None
        self.smoothing = checks.number("smoothing", smoothing, above=0) if is_given else None

    def __call__(self, oracle: Oracle, x: Array, size: int) -> Estimate:
        rows, count = oracle.draw(size), min(self.directions or x.size, x.size)
        h, v = self.smoothing or STEP * (1 + np.abs(x).max()), np.zeros(x.size)
        if count < x.size:
            directions = iter(np.linalg.qr(oracle.rng.standard_normal((x.size, count)))[0].T)
        else:
            directions = (np.eye(1, x.size, j)[0] for j in range(x.size))
        for u in directions:
            v += u * (oracle.value(x + h * u, rows) - oracle.value(x - h * u, rows)) / (2 * h)
        if np.isnan(v).all() and np.isnan(oracle.value(0 * x, rows)):
            raise ValueError("ZerothOrder needs the values of f. Give f a method value.")
        return Estimate(v * (x.size / count))
