"""Several penalties, each on its own stretch of ``y``."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np

from sadmm._typing import Array
from sadmm.penalties._base import Kinks, Known


class Stack(Known):
    def __init__(self, penalties: Sequence[Known], sizes: Sequence[int]) -> None:
        self._penalties, self._sizes = penalties, sizes
        self._stretches = [slice(a, b) for a, b in pairwise(accumulate(sizes, initial=0))]
        self._concave = any(g._concave for g in penalties)
        self._convex = all(g._convex for g in penalties)

    def _each(self) -> Iterator[tuple[Known, slice]]:
        return zip(self._penalties, self._stretches, strict=True)

    def value(self, y: Array) -> float:
        return sum(g.value(y[at]) for g, at in self._each())

    def prox(self, v: Array, step: float | Array) -> Array:
        steps = np.full(v.shape, step) if isinstance(step, float) else step
        return np.concatenate([g.prox(v[at], steps[at]) for g, at in self._each()])

    def _kinks(self, y: Array) -> Kinks:
        fields = zip(*(g._kinks(y[at]) for g, at in self._each()), strict=True)
        return Kinks(*map(np.concatenate, fields))

    def _subgradient_near(self, y: Array, u: Array) -> Array:
        return np.concatenate([g._subgradient_near(y[at], u[at]) for g, at in self._each()])

    def _tidy_subgradient(self, y: Array, u: Array) -> Array:
        return np.concatenate([g._tidy_subgradient(y[at], u[at]) for g, at in self._each()])

    def _shrinkage(self, size: int) -> Array | None:
        each = [g._shrinkage(at.stop - at.start) for g, at in self._each()]
        known = [rows for rows in each if rows is not None]
        return np.hstack(known) if len(known) == len(each) else None

    def _bend(self, y: Array) -> Array | None:
        each = [(g._bend(y[at]), y[at]) for g, at in self._each()]
        if all(bend is None for bend, _ in each):
            return None
        return np.concatenate(
            [np.zeros_like(part) if bend is None else bend for bend, part in each]
        )

    def _pool(self, beta: Array) -> Array:
        return np.concatenate([g._pool(beta[at]) for g, at in self._each()])

    def _project(self, y: Array) -> Array:
        return np.concatenate([g._project(y[at]) for g, at in self._each()])

    def _majorant(self, y: Array, blur: float) -> "Stack":
        return Stack([g._majorant(y[at], blur) for g, at in self._each()], self._sizes)
