"""Minimises a convex model in the standard form, by rounds of ADMM steps."""

import math

import numpy as np

from sadmm._linalg.cholesky import Cholesky
from sadmm._solver.compiled import compiled_steps
from sadmm._solver.betas import RowBetas
from sadmm._solver.model import Model, Solution
from sadmm._solver.polish import Polisher
from sadmm._solver.step import admm_step
from sadmm._splitting import Point, Splitting

_SWEEPS = 10  # For each factorisation, which costs about as much as they do.
_WORK = 300_000
_ROUNDS = 40
_FAR = 1e5  # A feasible point this many times farther off than x is long counts as none.


class Rounds:
    """Each round factors once, sweeps, polishes, measures the gap and adapts the betas."""

    def __init__(self, split: Splitting) -> None:
        self._betas, self._polish = RowBetas(split.A), Polisher(split.A)
        self._expected: float | None = None
        self._unfinished: Point | None = None

    def __call__(self, model: Model) -> Solution:
        w, split = self._unfinished or model.start, model.split
        self._betas.restart(model, w, self._expected, resume=self._unfinished is not None)
        best, gained = model.start, -math.inf  # The best point, and the best multiplier.
        multiplier, most = w.multiplier, math.inf
        for _ in range(_ROUNDS):
            self._unfinished = w = self._sweep(model, w)
            tidy = self._tidy(split, w)
            polished = self._polish(split, tidy, model.curvature)
            slope = model.slope(polished.x)
            if (decrease := model.decrease(polished, slope)) >= gained:
                best, gained = polished, decrease
            if math.isfinite(decrease) and (bound := decrease + model.gap(polished, slope)) < most:
                multiplier, most = tidy.multiplier, bound
            if math.isnan(decrease) or most - gained <= (target := model.target(gained)):
                self._unfinished = None
                break
            self._betas.adapt(split.g, w, tidy, 1e-8 * target)
        if gained == -math.inf:
            return Solution(tidy, gained, math.inf, self._refutes(split, w))
        gap = max(most - gained, 0)
        self._expected = math.sqrt(max(gained, 0) * model.target(gained) * 10) + gap
        return Solution(split.settled(best._replace(multiplier=multiplier)), gained, gap)

    def _sweep(self, model: Model, w: Point) -> Point:
        beta = self._betas.values
        split = model.split
        solve = model.G.factor(split.A, beta)
        if isinstance(solve, Cholesky) and split.shrinkage is not None:
            count = _compiled_sweeps(solve.storage.size + 15 * (split.A.sparse.nnz + w.x.size))
            for _ in range(2):  # The fresh slope in between corrects the rounding of the solves.
                w = compiled_steps(split.A, split.shrinkage, w, model.slope(w.x), beta, solve, count)
            return w
        for _ in range(_SWEEPS):
            w = admm_step(split, w, model.slope(w.x), beta, solve)
        return w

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


def _compiled_sweeps(work: int) -> int:
    """Half a round's sweeps. Small ones are so cheap that more of them save rounds."""
    return min(_SWEEPS // 2 + _WORK // work, 25)
