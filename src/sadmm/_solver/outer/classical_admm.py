"""ADMM with an exact x-step, for a problem that has no smooth part.

It minimises ``g(y)`` subject to ``Ax + By = c``. The x-step is a least-squares problem in ``A``,
which is factored once, and it leaves ``A' lambda = 0``. Anderson's method accelerates the
iteration, and ``beta`` is adapted so that the relative primal and dual residuals stay alike.

The run stops when both residuals are below ``tol``. For a convex ``g``, it needs a bound instead.
If ``s`` is the slope, nearest to ``u = B' lambda``, of an affine minorant of ``g``, then::

    g(y) - min g  <=  (Fenchel-Young gap of s at y) + |s - u| |y - y*| + |lambda| |Ax + By - c|

and ``|y|`` is taken for ``|y - y*|``, which it exceeds by far near the solution.

See Boyd, Parikh, Chu, Peleato and Eckstein (2011), "Distributed optimization and statistical
learning via the alternating direction method of multipliers", sections 3.3 and 3.4.1.
"""

import math
from dataclasses import dataclass

import numpy as np

from sadmm._linalg.forms import diagonal_quadratic
from sadmm._linalg.quadratic import fill_zeros
from sadmm._problem.splitting import GeneralSplitting, Point, Splitting
from sadmm._solver.linear_solvers import factor
from sadmm._solver.outer.base import Outcome, OuterMethod
from sadmm._solver.parts.estimates import Estimate
from sadmm._solver.parts.extrapolation import AndersonAcceleration
from sadmm._solver.parts.steps import Forecast, Step
from sadmm._solver.result import Status, Verdict
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.first_order import CLASSICAL
from sadmm._solver.step import admm_step
from sadmm._utils.cached import cached_property
from sadmm._utils.numbers import RESOLUTION, TINY
from sadmm._utils.typing import Array, Solve


@dataclass
class _Balancing:
    beta: float = 0.0
    adapt_at: float = CLASSICAL.least_interval
    check_at: float = 0.0
    is_due: bool = False
    """Whether the last iteration's residuals call for a check."""
    residual: float = math.inf
    first_objective: float = 0.0

    @property
    def __memory__(self) -> dict[str, str]:
        return {name: name for name in vars(self)}


class ClassicalADMM(OuterMethod):
    descends = False

    def __init__(self, split: Splitting, oracle: SecondOrderOracle, tol: float) -> None:
        super().__init__(split, oracle)
        self._tol, self._state, A = tol, _Balancing(), split.A
        squares = A.squares.tdot(np.ones(A.shape[0])) if A.has_entries else [A.squared_norm]
        self._diagonal = fill_zeros(np.broadcast_to(squares, A.shape[1]).copy())
        start = split.point(np.zeros(A.shape[1]))
        self._anderson = AndersonAcceleration(split, start, CLASSICAL.memory, 1.0, 1.0)

    def advance(self, w: Point) -> Outcome:
        state, self.count, self.batch_size = self._state, self.count + 1, 1
        if state.is_due:
            return self._check(w)
        beta = state.beta = state.beta or self._first_beta(w)
        self._anderson.rescale(1 / beta / self._diagonal.mean(), beta)
        e, betas = self._anderson.ahead(w), np.full(w.z.size, beta)
        image = admm_step(self._split, e, 0 * w.x, betas, lambda r: self._solve(r) / beta)
        if not math.isfinite(tau := _norm(image.x - e.x) ** 2):
            raise FloatingPointError("the step overflowed")
        if (end := self._anderson.accept(w, e, image)) is image:
            self._review(e, image)
        before = Forecast(math.nan, 1.0, math.nan, state.residual)
        return Outcome(w, Estimate(0 * w.x), Step(end, tau, None, before), end, verdict=Verdict())

    def examine(self, w: Point) -> Outcome:
        return self._check(self.advance(w).point)

    def remembering(self) -> dict[str, object]:
        return {"classical ADMM": self._state, "extrapolation": self._anderson}

    @cached_property
    def _solve(self) -> Solve:
        """With ``A'A``, and a shift for the directions that ``A`` leaves free."""
        shift = diagonal_quadratic(CLASSICAL.shift * self._diagonal)
        return factor(shift, self._split.A, np.ones(self._split.c.size))

    def _first_beta(self, w: Point) -> float:
        """The size of a subgradient over that of ``y``, which does not depend on their units."""
        g, size = self._split.g, _norm(w.z) or _norm(w.y) or 1.0
        y = g._project(w.y if w.y.any() else np.sin(np.arange(1.0, w.y.size + 1)))
        self._state.first_objective = abs(g.value(y))
        return (_norm(g._nearest_subgradient(y, 0 * y)) or 1.0) / size

    def _review(self, e: Point, w: Point) -> None:
        """Measure the relative residuals, and balance them from time to time."""
        state, residual = self._state, self._split.residual(w.z, w.y)
        size = max(_norm(w.z), _norm(residual - w.z), CLASSICAL.floor * _norm(self._split.c), TINY)
        moved = _norm(w.z - e.z) + _norm(w.y - e.y) * isinstance(self._split, GeneralSplitting)
        least = CLASSICAL.floor * state.beta * size
        primal, dual = _norm(residual) / size, state.beta * moved / max(_norm(w.multiplier), least)
        state.residual = max(primal, dual)
        is_near = state.residual <= self._tol * (
            CLASSICAL.check_below if self._split.g._convex else 1
        )
        state.is_due = bool(self._tol) and is_near and self.count >= state.check_at
        if self.count >= state.adapt_at:
            state.adapt_at = CLASSICAL.adapt_growth * self.count + CLASSICAL.least_interval
            ratio = math.sqrt(max(primal, RESOLUTION) / max(dual, RESOLUTION))
            if abs(math.log(ratio)) > math.log(CLASSICAL.least_change):
                state.beta *= min(max(ratio, 1 / CLASSICAL.most_change), CLASSICAL.most_change)
                self._anderson.restart()

    def _check(self, w: Point) -> Outcome:
        state, objective = self._state, self._split.reported_penalty(w)
        scale = max(abs(objective), CLASSICAL.floor * state.first_objective, TINY)
        error = self._gap(w, objective) / scale if self._split.g._convex else state.residual
        error = max(error, RESOLUTION)
        state.is_due, state.check_at = False, CLASSICAL.check_growth * self.count + 2
        step = Step(w, 0.0, None, Forecast(objective, scale, error * scale, error))
        verdict = Verdict(Status.CONVERGED, error) if error <= self._tol else Verdict()
        exact = Estimate(0 * w.x, self._oracle.everything, 0.0)
        return Outcome(w, exact, step, w, verdict=verdict)

    def _gap(self, w: Point, objective: float) -> float:
        split = self._split
        is_general = isinstance(split, GeneralSplitting)
        is_feasible = not is_general and math.isfinite(split.penalty(w))
        y, u = w.z if is_feasible else w.y, split.subgradient_of(w.multiplier)
        slope, gap = split.g._minorant(y, u)
        if is_feasible:  # A penalty that is never negative has the lower bound 0.
            bound = objective if split.g._never_negative else math.inf
            return min(gap + _norm(slope - u) * _norm(y), bound)
        if self._state.residual > self._tol:
            return math.inf
        return (
            gap + _norm(slope - u) * _norm(y) + _norm(w.multiplier) * _norm(split.residual(w.z, y))
        )


def _norm(vector: Array) -> float:
    return float(np.linalg.norm(vector))
