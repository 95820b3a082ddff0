"""The nuclear norm, which favours matrices of low rank."""

from typing import Any, Self

import numpy as np

from sadmm._utils import checks
from sadmm._utils.typing import Array
from sadmm.penalties._known import Kinks, KnownPenalty

_RANK_TOL = 1e-9  # A singular value below this share of the largest is the rounding of a zero.


class Nuclear(KnownPenalty):
    """The nuclear norm, ``weight`` times the sum of the singular values of ``y`` as a matrix.

    Its proximal operator shrinks each singular value, and so lowers the rank.

    Parameters
    ----------
    weight : float
        The strength of the penalty, 0 or more.
    shape : tuple of two int
        The shape of the matrix, whose entries are those of ``y`` in C order.

    References
    ----------
    Cai, Candès and Shen (2010), "A singular value thresholding algorithm for matrix completion",
    SIAM Journal on Optimization 20(4).

    Examples
    --------
    >>> import numpy as np
    >>> from sadmm.penalties import Nuclear
    >>> Nuclear(1.0, shape=(2, 2)).prox(np.diag([3.0, 0.5]).ravel(), 1.0)
    array([2., 0., 0., 0.])
    """

    _convex = _has_costly_prox = True

    def __init__(self, weight: float, shape: tuple[int, ...]) -> None:
        self.weight = checks.number("The weight of Nuclear", weight)
        if np.shape(shape) != (2,):
            raise ValueError(f"The shape of Nuclear must be like (30, 20); got {shape!r}.")
        self.shape = tuple(checks.count("Each side of Nuclear", side) for side in shape)

    def __repr__(self) -> str:
        return f"Nuclear({self.weight}, shape={self.shape})"

    def value(self, y: Array) -> float:
        if not np.isfinite(y).all():
            return np.inf
        return self.weight * float(np.linalg.svd(y.reshape(self.shape), compute_uv=False).sum())

    def prox(self, v: Array, step: float | Array) -> Array:
        if not np.isfinite(v).all():
            return v
        U, values, Vt = np.linalg.svd(np.reshape(v, self.shape), full_matrices=False)
        values = values - self.weight * float(np.ravel(step)[0])
        kept = values > 0
        return np.ravel((U[:, kept] * values[kept]) @ Vt[kept])

    def _clipped(self, u: Array) -> Array:
        """The projection on the matrices whose spectral norm is at most ``weight``."""
        return np.ravel(u) - self.prox(np.ravel(u), 1.0)

    @classmethod
    def _copy_of(cls, g: Any) -> Self:
        copy = cls(g.weight, g.shape)
        copy._is_copy = True
        return copy

    def _check_size(self, size: int) -> None:
        if size != self.shape[0] * self.shape[1]:
            raise ValueError(f"{self!r} does not fit a y of {size} entries. Correct its shape.")

    def _scaled(self, factor: float | Array) -> "Nuclear":
        return Nuclear._copy_of(Nuclear(self.weight * float(np.mean(factor)), self.shape))

    def _equalised(self, beta: Array) -> Array:
        return np.full_like(beta, np.exp(np.log(beta).mean()))

    def _kinks(self, y: Array) -> Kinks:
        return Kinks(np.abs(y), np.full(y.shape, np.nan))

    def _nearest_subgradient(self, y: Array, u: Array) -> Array:
        """A subgradient is ``weight * UV'`` plus a bounded matrix that is orthogonal to both."""
        if not (np.isfinite(y).all() and np.isfinite(u).all()):
            return u
        U, values, Vt = np.linalg.svd(y.reshape(self.shape), full_matrices=False)
        rank = np.count_nonzero(values > _RANK_TOL * values[0])
        U, Vt, rest = U[:, :rank], Vt[:rank], u.reshape(self.shape)
        rest = rest - U @ (U.T @ rest)
        return np.ravel(self.weight * U @ Vt) + self._clipped(rest - (rest @ Vt.T) @ Vt)

    def _clean_subgradient(self, y: Array, u: Array) -> Array:
        return u

    def _minorant(self, y: Array, u: Array) -> tuple[Array, float]:
        slope = self._clipped(u)
        return slope, abs(self.value(y) - float(slope @ y))
