"""Several penalties, each on its own stretch of ``y``."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np

from sadmm import _checks
from sadmm._typing import Array
from sadmm.penalties._base import Conic, Kinks, Known, Penalty, as_known


class Stack(Known):
    """``penalties[0]`` on the first ``sizes[0]`` entries of ``y``, and so on."""

    def __init__(self, penalties: Sequence[Penalty], sizes: Sequence[int]) -> None:
        if len(penalties) != len(sizes) or not penalties:
            raise ValueError("Stack needs one size for each penalty, and at least one of each.")
        self.penalties, self.sizes = (
            list(penalties),
            [_checks.count("Each size", size, least=0) for size in sizes],
        )
        self._penalties = [as_known(g) for g in penalties]
        self._stretches = [slice(a, b) for a, b in pairwise(accumulate(sizes, initial=0))]
        self._concave = any(g._concave for g in self._penalties)
        self._never_negative = all(g._never_negative for g in self._penalties)
        self._convex = all(g._convex for g in self._penalties)

    def _each(self) -> Iterator[tuple[Known, slice]]:
        return zip(self._penalties, self._stretches, strict=True)

    def value(self, y: Array) -> float:
        return sum(g.value(y[at]) for g, at in self._each())

    def prox(self, v: Array, step: float | Array) -> Array:
        steps = step if isinstance(step, np.ndarray) else np.full(v.shape, step)
        return np.concatenate([g.prox(v[at], steps[at]) for g, at in self._each()])

    def _check_size(self, size: int) -> None:
        if sum(self.sizes) != size:
            raise ValueError(
                f"The sizes of Stack add up to {sum(self.sizes)}, but y has {size} entries."
            )
        for g, own in zip(self._penalties, self.sizes, strict=True):
            g._check_size(own)

    def _scaled(self, factor: float | Array) -> "Stack":
        return Stack([g._scaled(factor) for g in self._penalties], self.sizes)

    def _kinks(self, y: Array) -> Kinks:
        fields = zip(*(g._kinks(y[at]) for g, at in self._each()), strict=True)
        return Kinks(*map(np.concatenate, fields))

    def _subgradient_near(self, y: Array, u: Array) -> Array:
        return np.concatenate([g._subgradient_near(y[at], u[at]) for g, at in self._each()])

    def _support(self, y: Array, u: Array) -> tuple[Array, float]:
        slopes, heights = zip(*(g._support(y[at], u[at]) for g, at in self._each()), strict=True)
        return np.concatenate(slopes), sum(heights)

    def _tidy_subgradient(self, y: Array, u: Array) -> Array:
        return np.concatenate([g._tidy_subgradient(y[at], u[at]) for g, at in self._each()])

    def _shrinkage(self, size: int) -> Array | None:
        each = [g._shrinkage(at.stop - at.start) for g, at in self._each()]
        known = [rows for rows in each if rows is not None]
        return np.hstack(known) if len(known) == len(each) else None

    def _conic(self, size: int) -> Conic | None:
        each = [(g._conic(at.stop - at.start), at.start) for g, at in self._each()]
        known = [form._replace(group=form.group + start) for form, start in each if form]
        if len(known) < len(each):
            return None
        return Conic(*map(np.concatenate, zip(*known, strict=True)))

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
        return Stack([g._majorant(y[at], blur) for g, at in self._each()], self.sizes)
