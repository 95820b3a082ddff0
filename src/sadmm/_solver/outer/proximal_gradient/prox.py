"""The prox of ``h(x) = g(Ax - c)`` from the prox of ``g`` and products with ``A``.

If ``AA' = kappa I``, as for the identity or an orthogonal transform, it takes one prox of ``g``::

    p = Aa - c,    y = prox of tau kappa g at p,    x = a + A'(y - p) / kappa

Otherwise FISTA runs on the dual variables ``u``, from their last values. Any bounds on ``x`` are
met by clipping. With ``sigma = 1 / (tau |A|^2)``, a step from the extrapolated ``e`` is::

    x = clip(a - tau A'e),    p = Ax - c + e / sigma,    u = sigma (p - (prox of g / sigma at p))

See Combettes and Pesquet (2011), "Proximal splitting methods in signal processing", and Beck and
Teboulle (2009), "Fast gradient-based algorithms for constrained total variation image denoising
and deblurring problems".
"""

import numpy as np

from sadmm._linalg.matrix_free import OperatorMap
from sadmm._problem.splitting import Point, Splitting
from sadmm._rows.sources import SparseRows
from sadmm._solver.settings.first_order import PROXIMAL_GRADIENT
from sadmm._solver.subproblem.momentum import Momentum
from sadmm._utils.deadline import check_deadline
from sadmm._utils.typing import Array
from sadmm.penalties import Stack


class ExactProx:
    """For ``AA' = kappa I``."""

    def __init__(self, split: Splitting, kappa: float) -> None:
        self._split, self._kappa, A = split, kappa, split.A
        self._c = split.c if split.c.any() else None
        self._is_identity = A.has_entries and self._c is None and SparseRows(A.sparse).is_identity

    def __call__(self, a: Array, tau: float, last: Point, origin: Array, tol: float) -> Point:
        A, step = self._split.A, tau * self._kappa
        p = a if self._is_identity else A.dot(a)
        p = p if self._c is None else p - self._c
        multiplier = (y := self._split.g.prox(p, step)) - p
        multiplier /= step
        if self._is_identity:
            return Point(y.copy(), y, multiplier, y)
        if A.has_entries:  # If A picks coefficients, this order makes them equal to y exactly.
            return Point(a - A.tdot(p) / self._kappa + A.tdot(y) / self._kappa, y, multiplier, y)
        x = A.tdot(multiplier)
        x *= tau
        return Point(np.add(x, a, out=x), y, multiplier, y)


class DualProx:
    """For any ``A``. The steps end when their error is small beside the move from ``origin``."""

    def __init__(self, split: Splitting) -> None:
        A, g, self._split = split.A, split.g, split
        self._lower, self._upper = np.full((2, A.shape[1]), [[-np.inf], [np.inf]])
        self._bounded = np.empty(0, np.intp)
        if isinstance(A, OperatorMap) and A.bounded.size:
            assert isinstance(g, Stack)
            (own, box), self._bounded = g.penalties, A.bounded
            form = box._conic_form(A.bounded.size)  # type: ignore[attr-defined]
            self._lower[A.bounded], self._upper[A.bounded] = form.lower, form.upper
            self._split = Splitting(own, A.own_rows, split.c[: -A.bounded.size])  # type: ignore[arg-type]

    def __call__(self, a: Array, tau: float, last: Point, origin: Array, tol: float) -> Point:
        g, A, c, momentum = self._split.g, self._split.A, self._split.c, Momentum()
        sigma, u = 1 / (tau * (A.squared_norm or 1)), -last.multiplier[: c.size]
        free = a - tau * A.tdot(u)
        ahead, free_ahead = u, free
        for _ in range(PROXIMAL_GRADIENT.most_dual_steps):
            check_deadline()
            p = A.dot(self._clipped(free_ahead)) - c + ahead / sigma
            before, u = (u, free), sigma * (p - (y := g.prox(p, 1 / sigma)))
            x = self._clipped(free := a - tau * A.tdot(u))
            error, move = _squared(u - ahead) / sigma, _squared(x - origin) / tau
            if not error > tol * move:
                break
            theta = next(momentum)
            ahead, free_ahead = u + theta * (u - before[0]), free + theta * (free - before[1])
        at, z = self._bounded, A.dot(x) - c
        multiplier = np.append(-u, (x - free)[at] / tau)
        return Point(x, np.append(y, x[at]), multiplier, np.append(z, x[at]))

    def _clipped(self, x: Array) -> Array:
        return np.clip(x, self._lower, self._upper) if self._bounded.size else x


def _squared(v: Array) -> float:
    return float(v @ v)
