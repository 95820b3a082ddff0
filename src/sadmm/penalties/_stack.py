"""Several penalties, each on its own slice of ``y``."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from sadmm._utils import checks
from sadmm._utils.cached import cached_property
from sadmm._utils.typing import Array
from sadmm.penalties._base import Penalty, solver_copy
from sadmm.penalties._known import Conic, Kinks, KnownPenalty
from sadmm.penalties._prox_only import as_penalty


class Stack(KnownPenalty):
    """The sum of several penalties, each on its own consecutive entries of ``y``.

    Parameters
    ----------
    penalties : sequence of Penalty
        The penalties. ``penalties[0]`` acts on the first ``sizes[0]`` entries, and so on.
    sizes : sequence of int
        The number of entries for each penalty. The sizes must add up to the length of ``y``.

    Examples
    --------
    A lasso on two entries, and a third entry that must not be negative:

    >>> import numpy as np
    >>> from sadmm.penalties import L1, Box, Stack
    >>> Stack([L1(1.0), Box(lower=0)], [2, 1]).prox(np.array([3.0, 0.5, -2.0]), 1.0)
    array([2., 0., 0.])
    """

    _slices: list[slice]

    def __init__(self, penalties: Sequence[Penalty], sizes: Sequence[int]) -> None:
        if len(penalties) != len(sizes) or not penalties:
            raise ValueError("Stack needs one size for each penalty, and at least one of each.")
        self.penalties = list(penalties)
        self.sizes = [checks.count("Each size", size, least=0) for size in sizes]
        solver_copy(self)  # Refuses any part that is not a penalty.

    def value(self, y: Array) -> float:
        return sum(g.value(y[at]) for g, at in _parts(self))

    def prox(self, v: Array, step: float | Array) -> Array:
        steps = step if isinstance(step, np.ndarray) else np.full(v.shape, step)
        return np.concatenate([g.prox(v[at], steps[at]) for g, at in _parts(self)])

    @classmethod
    def _of(cls, penalties: Sequence[KnownPenalty], sizes: Sequence[int]) -> Self:
        """The unchecked constructor."""
        stack = object.__new__(cls)
        stack.penalties, stack.sizes, stack._is_copy = list(penalties), list(sizes), True
        stack._slices = [slice(a, b) for a, b in pairwise(accumulate(sizes, initial=0))]
        return stack

    @classmethod
    def _copy_of(cls, g: Any) -> Self:
        return cls._of(list(map(as_penalty, g.penalties)), g.sizes)

    @cached_property
    def _convex(self) -> bool:  # type: ignore[override]
        return all(g._convex for g, _ in _parts(self))

    @cached_property
    def _concave(self) -> bool:  # type: ignore[override]
        return any(g._concave for g, _ in _parts(self))

    @cached_property
    def _never_negative(self) -> bool:  # type: ignore[override]
        return all(g._never_negative for g, _ in _parts(self))

    @cached_property
    def _has_value(self) -> bool:  # type: ignore[override]
        return all(g._has_value for g, _ in _parts(self))

    @cached_property
    def _has_costly_prox(self) -> bool:  # type: ignore[override]
        return any(g._has_costly_prox for g, _ in _parts(self))

    def _check_size(self, size: int) -> None:
        if sum(self.sizes) != size:
            raise ValueError(
                f"The sizes of Stack add up to {sum(self.sizes)}, but y has {size} entries."
            )
        for g, at in _parts(self):
            g._check_size(at.stop - at.start)

    def _scaled(self, factor: float | Array) -> "Stack":
        is_array = isinstance(factor, np.ndarray)
        each = [g._scaled(np.asarray(factor)[at] if is_array else factor) for g, at in _parts(self)]
        return Stack._of(each, self.sizes)

    def _kinks(self, y: Array) -> Kinks:
        fields = zip(*(g._kinks(y[at]) for g, at in _parts(self)), strict=True)
        return Kinks(*map(np.concatenate, fields))

    def _nearest_subgradient(self, y: Array, u: Array) -> Array:
        return np.concatenate([g._nearest_subgradient(y[at], u[at]) for g, at in _parts(self)])

    def _minorant(self, y: Array, u: Array) -> tuple[Array, float]:
        slopes, gaps = zip(*(g._minorant(y[at], u[at]) for g, at in _parts(self)), strict=True)
        return np.concatenate(slopes), sum(gaps)

    def _clean_subgradient(self, y: Array, u: Array) -> Array:
        return np.concatenate([g._clean_subgradient(y[at], u[at]) for g, at in _parts(self)])

    def _shrinkage(self, size: int) -> Array | None:
        each = [g._shrinkage(at.stop - at.start) for g, at in _parts(self)]
        known = [rows for rows in each if rows is not None]
        return np.hstack(known) if len(known) == len(each) else None

    def _taper(self, size: int) -> Array | None:
        each = [g._taper(at.stop - at.start) for g, at in _parts(self)]
        known = [rows for rows in each if rows is not None]
        return np.hstack(known) if len(known) == len(each) else None

    def _conic_form(self, size: int) -> Conic | None:
        each = [(g._conic_form(at.stop - at.start), at.start) for g, at in _parts(self)]
        known = [form._replace(group=form.group + start) for form, start in each if form]
        if len(known) < len(each):
            return None
        return Conic(*map(np.concatenate, zip(*known, strict=True)))

    def _curvature(self, y: Array) -> Array | None:
        each = [(g._curvature(y[at]), y[at]) for g, at in _parts(self)]
        if all(own is None for own, _ in each):
            return None
        return np.concatenate([np.zeros_like(part) if own is None else own for own, part in each])

    def _equalised(self, beta: Array) -> Array:
        return np.concatenate([g._equalised(beta[at]) for g, at in _parts(self)])

    def _project(self, y: Array) -> Array:
        pairs = [(part := y[at], g._project(part)) for g, at in _parts(self)]
        if all(old is new or np.array_equal(old, new) for old, new in pairs):
            return y
        return np.concatenate([new for _, new in pairs])

    def _majorant(self, y: Array, smoothing: float) -> "Stack":
        return Stack._of([g._majorant(y[at], smoothing) for g, at in _parts(self)], self.sizes)


def _parts(stack: Stack) -> Iterator[tuple[KnownPenalty, slice]]:
    """Each penalty of the stack, as the solver sees it, with its slice of ``y``."""
    own = solver_copy(stack)
    return zip(own.penalties, own._slices, strict=True)  # noqa: SLF001
