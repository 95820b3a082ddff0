"""Minimises a convex model in the standard form, by rounds of ADMM steps."""

import math

import numpy as np

from sadmm._solver.betas import RowBetas
from sadmm._solver.inner import MomentumRounds, direct_round
from sadmm._solver.model import Model, Solution
from sadmm._solver.polish import Polisher
from sadmm._solver.state import Stateful
from sadmm._splitting import Point, Splitting

_ROUNDS = 40
_FLAG = 0.01
_FAR = 1e5  # A feasible point this many times farther off than x is long counts as none.


class Rounds(Stateful):
    """Each round factors once, sweeps, polishes, measures the gap and adapts the betas."""

    _state = (
        "expected",
        "_unfinished",
        "_betas",
    )

    def __init__(self, split: Splitting, expected: float | None = None) -> None:
        self._betas, self._polish = RowBetas(split.A), Polisher(split.A)
        #: About how far the next model will fall, if there has been one before.
        self.expected = expected
        self._unfinished: Point | None = None

    def __call__(self, model: Model) -> Solution:
        w, split = self._unfinished or model.start, model.split
        if solved := self._already_solved(model):
            return solved
        majorant = model.G.majorant()
        one_round = MomentumRounds(majorant) if majorant else direct_round
        curvature = majorant.diagonal() if majorant else model.curvature
        self._betas.restart(
            split.g, curvature, w, self.expected, resume=self._unfinished is not None
        )
        best, gained = model.start, -math.inf  # The best point, and the best multiplier.
        multiplier, most = w.multiplier, math.inf
        for _ in range(_ROUNDS):
            self._unfinished = w = one_round(model, w, self._betas.values)
            tidy = self._tidy(split, w)
            polished = self._polish(split, tidy, model.curvature)
            slope = model.slope(polished.x)
            before, open_before = gained, most - gained
            if (decrease := model.decrease(polished, slope)) >= gained:
                best, gained = polished, decrease
            if math.isfinite(decrease) and (bound := decrease + model.gap(polished, slope)) < most:
                multiplier, most = tidy.multiplier, bound
            target = model.target(gained)
            # Without a factor of G the gap is pessimistic. Far from the optimum, go by progress.
            flagging = (
                majorant
                and gained > 1e3 * model.target(0)
                and 0 <= decrease - before < _FLAG * gained
            )
            if math.isnan(decrease) or most - gained <= target or flagging:
                self._unfinished = None
                break
            self._betas.adapt(split.g, w, tidy, target, not most - gained > 0.9 * open_before)
        if gained == -math.inf:
            return Solution(tidy, gained, math.inf, self._refutes(split, w))
        gap = max(most - gained, 0)
        self.expected = math.sqrt(max(gained, 0) * model.target(gained) * 10) + (
            min(gap, gained) if flagging else gap
        )
        return Solution(split.settled(best._replace(multiplier=multiplier)), gained, gap)

    def _already_solved(self, model: Model) -> Solution | None:
        """The last model's solution may solve this one too, as it does when ``f`` is quadratic."""
        w, target = model.start, model.target(0)
        if self.expected is None or self.expected > 1e4 * target:
            return None
        w = w._replace(multiplier=-model.split.g._subgradient_near(w.y, -w.multiplier))
        gap = model.gap(w, model.v)
        return Solution(w, 0.0, gap) if gap <= 5 * target else None

    def _tidy(self, split: Splitting, w: Point) -> Point:
        """One more y-step, with the multiplier that makes it exactly optimal."""
        beta = self._betas.values
        y = split.y_step(w, beta)
        return Point(w.x, y, -split.g._tidy_subgradient(y, beta * (w.z - y) - w.multiplier), w.z)

    def _refutes(self, split: Splitting, w: Point) -> bool:
        """Farkas's lemma: whether the violation at ``w`` shows that no point is feasible.

        ``normal`` points out of the domain of ``g``, so every feasible ``x*`` has
        ``normal' violation <= |A' normal| |x - x*|``.
        """
        violation = w.z - split.g._project(w.z)
        normal = self._betas.values * violation
        size = np.linalg.norm(w.x) + np.linalg.norm(violation) / math.sqrt(
            split.A.squared_norm or 1
        )
        return bool(normal @ violation > _FAR * size * np.linalg.norm(split.A.tdot(normal)))
