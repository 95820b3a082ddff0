"""Penalties on the Euclidean norms of groups of entries."""

import numpy as np
from numpy.typing import ArrayLike

from sadmm._typing import Array, Indices
from sadmm.penalties._base import Conic, Kinks, Known
from sadmm.penalties._convex import L1


class OfNorms(Known):
    """``outer(norms of the groups)``, where entry ``i`` belongs to group ``groups[i]``."""

    def __init__(self, outer: Known, groups: Indices) -> None:
        self._outer, self._groups, self._sizes = outer, groups, np.bincount(groups)
        self._convex, self._concave = outer._convex, outer._concave

    def value(self, y: Array) -> float:
        return self._outer.value(self._norms(y))

    def prox(self, v: Array, step: float | Array) -> Array:
        steps = step if np.ndim(step) == 0 else self._sums(np.asarray(step)) / self._sizes
        norms = self._norms(v)
        return v * _ratio(self._outer.prox(norms, steps), norms)[self._groups] + 0.0

    def _check_size(self, size: int) -> None:
        if len(self._groups) != size:
            raise ValueError(
                f"groups has {len(self._groups)} labels; it needs {size}, one an entry."
            )
        self._outer._check_size(len(self._sizes))

    def _kinks(self, y: Array) -> Kinks:
        distance, slope = self._outer._kinks(self._norms(y))
        return Kinks(distance[self._groups], slope[self._groups])

    def _bend(self, y: Array) -> Array:
        norms = self._norms(y)
        slopes = self._outer._subgradient_near(norms, np.zeros_like(norms))
        return (_ratio(slopes, norms) * (self._sizes > 1))[self._groups]

    def _subgradient_near(self, y: Array, u: Array) -> Array:
        norms, pulls = self._norms(y), self._norms(u)
        slopes = self._outer._subgradient_near(norms, pulls)
        free = (norms > 0)[self._groups]
        return (
            np.where(free, y, u) * _ratio(slopes, np.where(norms > 0, norms, pulls))[self._groups]
        )

    def _support(self, y: Array, u: Array) -> tuple[Array, float]:
        norms, pulls = self._norms(y), self._norms(u)
        slopes, height = self._outer._support(norms, pulls)
        turn = u * _ratio(1.0, pulls)[self._groups] - y * _ratio(1.0, norms)[self._groups]
        askew = float((slopes * norms) @ self._sums(turn**2)) / 2  # |u| |y| - u'y
        return u * _ratio(slopes, pulls)[self._groups], height + askew

    def _conic(self, size: int) -> Conic | None:
        if (outer := self._outer._conic(len(self._sizes))) is None:
            return None
        first = np.unique(self._groups, return_index=True)[1]
        return Conic(first[self._groups], *(field[self._groups] for field in outer[1:]))

    def _pool(self, beta: Array) -> Array:
        return np.exp(self._sums(np.log(beta)) / self._sizes)[self._groups]

    def _majorant(self, y: Array, blur: float) -> Known:
        return OfNorms(self._outer._majorant(self._norms(y), blur), self._groups)

    def _scaled(self, factor: float | Array) -> Known:
        return OfNorms(self._outer._scaled(factor), self._groups)

    def _norms(self, y: Array) -> Array:
        return np.sqrt(self._sums(y**2))

    def _sums(self, values: Array) -> Array:
        return np.bincount(self._groups, values, len(self._sizes)).astype(np.float64, copy=False)


class GroupL2(OfNorms):
    """``sum_g weight_g |y_g|_2``, which sets whole groups to zero.

    ``groups`` has a label for each entry of ``y``. ``weight`` is one number, or one for each
    group in the sorted order of the labels.
    """

    def __init__(self, weight: ArrayLike = 1.0, *, groups: ArrayLike) -> None:
        self.weight, self.groups = L1(weight).weight, np.asarray(groups)
        super().__init__(L1(weight), np.unique(groups, return_inverse=True)[1].ravel())

    def __repr__(self) -> str:
        return f"GroupL2(<{len(self._sizes)} groups>)"


def _ratio(above: float | Array, below: Array) -> Array:
    return np.asarray(above / np.where(below > 0, below, np.inf))
