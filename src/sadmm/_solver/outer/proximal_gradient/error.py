"""How far a proximal gradient step ends from the optimum, relative to the objective.

The tangent of ``f`` at ``e`` and the dual variables of the prox are a dual point, whose residual is
``r = L (e - x)``. ``duality/dual_point.py`` has its gap. Let ``B`` be the bound on ``r'(x - x*)``
of ``duality/residual_bound.py``, which assumes only that ``x*`` is at most ten times as far from
``x`` as the start is. ``B`` is linear in ``r``, whereas the true error is about quadratic. So ``B``
reaches ``tol`` only after several times the iterations that the objective needs.

A large problem therefore gets an estimate in place of ``B``. It assumes that ``x*`` is at most four
times as far from ``x`` as ``x`` has moved in about the last third of the iterations, plus ten
diagonal Newton steps. A nearly flat direction could deceive that, so the estimate is at least
``(B / 10)^2``. The true error is therefore at most ``10 sqrt(tol)`` in any case.

If ``g`` has no value, the error is the length of the diagonal Newton step for ``r``, relative to
the distance of ``x`` from the default start. Both are measured in the norm of the Hessian's
diagonal, so that neither a large ``L`` nor a large intercept can make the step look short.
"""

import math
from typing import ClassVar

import numpy as np

from sadmm._problem.splitting import Point
from sadmm._solver.settings.first_order import PROXIMAL_GRADIENT
from sadmm._solver.settings.parts import SCALE
from sadmm._solver.settings.stopping import GAP
from sadmm._sums.protocols import Sum
from sadmm._utils.jit import kernel
from sadmm._utils.numbers import TINY
from sadmm._utils.typing import Array
from sadmm.penalties._known import KnownPenalty

Tangent = tuple[Array, float, Array]
"""A point ``e``, with the value and the gradient of ``f`` there."""


class StepError:
    """``of_step`` reads no data and seldom evaluates ``g``. ``completed`` adds the other terms."""

    __memory__: ClassVar = {
        name: f"_{name}" for name in ("steps", "marks", "next_mark", "penalty", "fall", "first")
    } | {"diagonal": "diagonal"}

    def __init__(self, f: Sum, g: KnownPenalty, may_estimate: bool) -> None:
        self._g, self._may_estimate, self._origin = g, may_estimate, f.start()
        self._least, self.diagonal = f.saturated(f.everything()), np.empty(0)
        """An estimate of the Hessian's diagonal, which the caller sets."""
        self._steps, self._next_mark, self._marks = 0, 0.0, [self._origin] * 2
        """The iterates at the last two of a growing series of step counts."""
        self._penalty = self._fall = self._first = 0.0
        """The last value of ``g``, the guaranteed decrease so far, and the first scale."""

    def of_step(self, w: Point, tangent: Tangent, L: float) -> float:
        """The term of the residual, for the step that ends at ``w``."""
        (e, value, _), rule = tangent, PROXIMAL_GRADIENT
        sums = _residual_sums(e, w.x, self._origin, self._marks[0], self.diagonal)
        squares, scaled, from_origin, from_mark = sums
        if not self._g._has_value:
            return L * math.sqrt(scaled / (self.diagonal @ (w.x - self._origin) ** 2 + TINY))
        if self._steps >= self._next_mark:
            self._marks, self._next_mark = [self._marks[1], w.x], rule.mark_growth * self._steps
            self._penalty = self._g.value(w.y)
        self._steps, self._fall = self._steps + 1, self._fall + L * squares / 2
        scale = self._scale(value)
        bound = L * (GAP.radius * from_origin + math.sqrt(2 * scale * scaled)) / scale
        if not self._may_estimate:
            return bound
        estimate = L * (rule.recent_radius * from_mark + GAP.radius * L * scaled) / scale
        return min(bound, max(estimate, (bound / GAP.radius) ** 2))

    def completed(
        self, error: float, w: Point, tangent: Tangent, value: float, gradient: Array
    ) -> tuple[float, float, float]:
        """The whole error, the scale and the objective, given ``f`` and its gradient at ``w``."""
        if not self._g._has_value:
            mismatch = float(np.linalg.norm(w.z - w.y) / (np.linalg.norm(w.z) + TINY))
            return error + mismatch, 1.0, math.nan
        (e, _, slope), before, self._penalty = tangent, self._scale(value), self._g.value(w.y)
        gaps, penalty = abs(float((gradient - slope) @ (w.x - e))), self._penalty
        if w.z is not w.y:
            penalty = self._g.value(w.z)
            gaps += abs(penalty - self._penalty + float(w.multiplier @ (w.z - w.y)))
        error = (error * before + gaps) / (scale := self._scale(value))
        if self._least is not None and self._g._never_negative:
            error = min(error, (value + penalty - self._least) / scale)
        return error, scale, value + penalty

    def _scale(self, value: float) -> float:
        """As in ``NewtonStep``: the excess of the objective, or a guess if ``f`` has no value."""
        if math.isnan(value):
            return max(SCALE.remaining_decrease * self._fall, abs(self._penalty), SCALE.least)
        excess = abs(value - (self._least or 0.0) + self._penalty)
        self._first = self._first or excess
        return max(excess, PROXIMAL_GRADIENT.least_scale * self._first, SCALE.least)


@kernel
def _residual_sums(
    e: Array, x: Array, origin: Array, mark: Array, diagonal: Array
) -> tuple[float, float, float, float]:
    squares = scaled = from_origin = from_mark = 0.0
    for j in range(x.size):
        size = abs(e[j] - x[j])
        squares += size * size
        scaled += size * size / diagonal[j]
        from_origin += size * abs(x[j] - origin[j])
        from_mark += size * abs(x[j] - mark[j])
    return squares, scaled, from_origin, from_mark
