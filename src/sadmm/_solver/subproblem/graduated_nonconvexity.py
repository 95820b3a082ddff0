"""Graduated nonconvexity: the search for a better local minimum of a concave penalty.

Reweighted L1 only descends, and never moves an entry off zero where the penalty's slope is
infinite. So a second start is made, in which the slope of each term ``phi`` is replaced by its mean
over a width ``h``::

    weight_i = (phi(b) - phi(a)) / (b - a),    a = max(|y_i| - h, 0),    b = |y_i| + h

For a large ``h`` the weights are nearly equal, which is the convex L1 problem. One weighted problem
is solved at each ``h``, from the last solution, while ``h`` shrinks geometrically to zero. The
caller keeps the result only if it is lower than the first local minimum. A width is skipped if the
last solution solves its problem too: the weights are then about the same on the nonzero entries,
and no smaller on the others.

Reweighted L1 runs this schedule inside one subproblem. The working-set method runs it across its
iterations instead, since a restricted problem cannot see the entries outside its working set.

See Blake and Zisserman (1987), "Visual Reconstruction".
"""

from typing import ClassVar

import numpy as np

from sadmm._solver.routes import Route, take
from sadmm._solver.settings.subproblem import SmoothingSchedule
from sadmm._utils.typing import Array
from sadmm.penalties._known import Conic, KnownPenalty


class GraduatedNonconvexity:
    """The schedule of the width ``h``.

    ``width`` is 0 before the search has begun, and again when the search is over. ``steps`` counts
    how often the width has shrunk from ``widest``.
    """

    __memory__: ClassVar = {name: name for name in ("width", "widest", "steps")}

    def __init__(self, schedule: SmoothingSchedule) -> None:
        self._schedule = schedule
        self.width = self.widest = 0.0
        self.steps = 0

    def begin(self, farthest: float, y: Array | None = None) -> None:
        """Set the first width. ``farthest`` is the largest plausible size of an entry of ``y``.

        If a local minimum ``y`` is known, the width starts just wide enough for its entries.
        It then grows, up to ``farthest``, for as long as the solutions have larger entries.
        """
        take(Route.GRADUATED_NONCONVEXITY, "The penalty may have a lower local minimum.")
        schedule, self.width, self.steps = self._schedule, farthest, 0
        if y is not None:
            largest = float(np.abs(y).max(initial=0))
            self.width = schedule.nearly_l1 * largest or schedule.range * farthest
        self.widest = max(farthest, self.width)

    def advance(self, g: KnownPenalty, y: Array, solved: KnownPenalty) -> None:
        """Choose the next width, given the solution ``y`` for the majorant ``solved`` of ``g``."""
        self._next_width(y)
        self.skip_solved(g, y, solved)

    def skip_solved(self, g: KnownPenalty, y: Array, solved: KnownPenalty) -> None:
        """Pass over the widths at which ``y``, which is optimal for ``solved``, stays optimal."""
        if (before := solved._conic_form(y.size)) is None:
            return
        change, weight = self._schedule.least_change, _weights(before)
        least, most = (
            (1 - change) * weight,
            np.where(y, (1 + change) * weight, np.inf),
        )
        while self.width:
            form = g._majorant(y, self.width)._conic_form(y.size)
            if form is None or not ((least <= (new := _weights(form))) & (new <= most)).all():
                return
            self._next_width(y)

    def _next_width(self, y: Array) -> None:
        schedule, largest = self._schedule, np.abs(y).max(initial=0)
        is_wide = 0 < schedule.nearly_l1 * largest <= schedule.widen * self.width
        if not self.steps:
            if self.width < self.widest and not is_wide:
                self.width *= schedule.widen
                return
            self.widest = self.width
        self.steps += 1
        share = schedule.shrink**self.steps
        self.width = 0.0 if share < schedule.range else self.widest * share


def _weights(form: Conic) -> Array:
    """A majorant gives an infinite weight as two equal bounds."""
    return np.where(form.lower == form.upper, np.inf, form.weight)
