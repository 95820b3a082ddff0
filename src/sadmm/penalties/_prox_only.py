"""Penalties of which the solver knows only the value and the proximal operator.

Subgradients come from probing the prox. If ``p = prox(y + step u, step)``, then
``u + (y - p) / step`` is a subgradient at ``p``. As the step shrinks, ``p`` tends to ``y``, and
the subgradient to the one that is nearest to ``u``.
"""

import math
from typing import Any

import numpy as np

from sadmm._utils.overrides import is_own
from sadmm._utils.typing import Array
from sadmm.penalties._base import Penalty, library_class, solver_copy
from sadmm.penalties._known import Kinks, KnownPenalty

#: The length of a probe, relative to ``|y|``. It is too short to reach another local minimum, and
#: long enough to leave the subgradient nine digits.
_SHORT_PROBE = 1e-7
_PROBES = _SHORT_PROBE, 1e-4, 1e-2, 1.0
"""Longer probes leave more digits, and get past any tolerance with which a domain is tested."""
#: A probe is repeated with a shorter step, at most ``_MOST_ATTEMPTS`` times in all, while it finds
#: a subgradient over ``_MISJUDGED`` times as large as the one that its step was chosen for.
_MOST_ATTEMPTS, _MISJUDGED = 6, 10
_PROJECTION_STEP = 1e-30  # A prox with this step is the projection on the domain.


def as_penalty(g: Penalty) -> KnownPenalty:
    """The solver's copy of ``g`` if its formulas are built in, and otherwise a ``ProxOnly``."""
    if isinstance(g, type) or not callable(getattr(g, "prox", None)):
        raise TypeError(
            "The penalty g must be one such as penalties.L1(0.1), or have the method "
            f"prox(v, step), and if possible value(y); got {g!r}."
        )
    is_known = hasattr(library_class(type(g)), "_copy_of") and is_own(g, "value", "prox")
    return solver_copy(g) if is_known else ProxOnly(g)


class ProxOnly(KnownPenalty):
    """``factor * penalty``, for any object with a ``prox`` that takes one step."""

    _has_costly_prox = True

    def __init__(self, penalty: Any, factor: float = 1.0) -> None:
        self._penalty, self._factor = penalty, factor
        value = getattr(penalty, "value", None)
        self._has_value = callable(value) and getattr(value, "__func__", None) is not Penalty.value
        self._never_negative = self._has_value and is_own(penalty, "value")

    def _scaled(self, factor: float | Array) -> KnownPenalty:
        return ProxOnly(self._penalty, self._factor * float(np.mean(factor)))

    def value(self, y: Array) -> float:
        is_known = self._factor and self._has_value
        return self._factor * float(self._penalty.value(y)) if is_known else 0.0

    def prox(self, v: Array, step: float | Array) -> Array:
        if v.size == 0 or not self._factor:
            return v
        step = self._factor * float(np.ravel(step)[0])
        y = np.asarray(self._penalty.prox(v.copy(), step), dtype=np.float64)
        if y.shape != v.shape:
            raise ValueError(f"g.prox returned shape {y.shape}; it must keep the shape {v.shape}.")
        return y

    def _kinks(self, y: Array) -> Kinks:
        return Kinks(np.abs(y), np.full(y.shape, np.nan))

    def _nearest_subgradient(self, y: Array, u: Array) -> Array:
        return self._tangent_near(y, u, _SHORT_PROBE)[1]

    def _minorant(self, y: Array, u: Array) -> tuple[Array, float]:
        """Of the probes' tangents, the one with the least sum of its gap and ``|y| |s - u|``."""
        value, size, tangents = self.value(y), float(np.linalg.norm(y) or 1), []
        for length in _PROBES:
            at, slope = self._tangent_near(y, u, length)
            gap = abs(value - self.value(at) - float(slope @ (y - at)))
            tangents.append((gap + size * float(np.linalg.norm(slope - u)), slope, gap))
        return min(tangents, key=lambda tangent: tangent[0])[1:]

    def _tangent_near(self, y: Array, u: Array, length: float) -> tuple[Array, Array]:
        """A point near ``y`` and a subgradient there, from a probe of this relative length."""
        distance, size = length * float(np.linalg.norm(y) or 1), float(np.linalg.norm(u) or 1)
        for _ in range(_MOST_ATTEMPTS):  # If u is almost 0, the first steps are too long.
            step = distance / size
            at = self.prox(y + step * u, step)
            found = u + (y - at) / step
            if not np.linalg.norm(found) > _MISJUDGED * size:
                break
            size = float(np.linalg.norm(found))
        return at, found

    def _clean_subgradient(self, y: Array, u: Array) -> Array:
        return u

    def _equalised(self, beta: Array) -> Array:
        return np.full_like(beta, np.exp(np.log(beta).mean())) if beta.size else beta

    def _project(self, y: Array) -> Array:
        return y if math.isfinite(self.value(y)) else self.prox(y, _PROJECTION_STEP)
