"""The sweeps of the default method: as many as it takes to solve each model."""

import math

import numpy as np

from sadmm._linalg.quadratic import Proximal, Quadratic
from sadmm._problem import Point, Problem
from sadmm._solver.betas import RowBetas
from sadmm._solver.estimates import Estimate
from sadmm._solver.model import Model
from sadmm._solver.polish import Polisher
from sadmm._solver.step import Forecast, Step, admm_step, y_step
from sadmm._solver.stopping import aim
from sadmm._solver.sweeps import Sweeps

_SWEEPS = 10  # For each factorisation, which costs about as much as they do.
_ROUNDS = 40
_FORCING = 0.1


class ModelSweeps(Sweeps):
    """Sweeps until the model's duality gap is small beside the decrease that the step promises."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem, self._precision = problem, aim(problem, tol) / 10
        self._betas, self._polish = RowBetas(problem), Polisher(problem)
        f = problem.f
        self._baseline = abs(f.value(f._start(), f._everything()[:256]))
        self._expected: float | None = None

    def __call__(self, start: Point, estimate: Estimate, G: Proximal) -> Step:
        assert isinstance(G, Quadratic)
        assert estimate.value is not None
        objective = estimate.value + self._problem.g.value(start.z)
        model = Model(self._problem, start, estimate.gradient, G)
        # An optimum of 0 leaves nothing to be relative to, so rounding sets a least scale.
        floor = 1e-14 * self._baseline + 1e-20 * float(G.diagonal() @ start.x**2) + 1e-290
        scale = max(abs(objective), floor)
        w, decrease, gap = self._solve(model, scale, rough=estimate.noise is not None)

        dx = w.x - start.x
        self._expected = max(decrease, 0) * min(0.3, max(decrease, 0) / scale) ** 0.5 + gap
        sigma2 = None
        if estimate.noise is not None and estimate.rows is not None:
            sigma2 = 2 * len(estimate.rows) * G.dual_energy(estimate.noise)
        forecast = Forecast(objective, scale, decrease, max((decrease + gap) / scale, 1e-16))
        return Step(w, float(dx @ G.dot(dx)), sigma2, forecast)

    def _solve(self, model: Model, scale: float, rough: bool) -> tuple[Point, float, float]:
        w, curvature = model.start, self._problem.f._column_scale(model.G.diagonal())
        self._betas.restart(w, curvature, self._expected)
        best, gained, most = w, -math.inf, math.inf
        for _ in range(_ROUNDS):
            w = self._sweep(model, w)
            tidy = self._tidy(w)
            polished = self._polish(tidy, curvature)
            decrease, gap = model.appraise(polished)
            most = min(most, decrease + gap)
            if not decrease <= gained:
                best, gained = polished, decrease
            if not most - gained > self._target(gained, scale, rough):
                break
            self._betas.adapt(w, tidy, 1e-17 * scale)
        return best, gained, most - gained

    def _target(self, decrease: float, scale: float, rough: bool) -> float:
        """The gap to reach: about the error that the model itself will leave."""
        decrease = max(decrease, 0)
        if rough:
            return max(_FORCING * decrease, 1e-4 * scale)
        remaining = max(scale - decrease, 1e-6 * scale)
        least = max(self._precision, 1e-14) * remaining
        return max(_FORCING * min(decrease, remaining) * min(decrease / scale, 0.01), least)

    def _sweep(self, model: Model, w: Point) -> Point:
        beta = self._betas.values
        solve = model.G.factor(self._problem._A, beta)
        for _ in range(_SWEEPS):
            w = admm_step(self._problem, w, model.slope(w.x), beta, solve)
        return w

    def _tidy(self, w: Point) -> Point:
        """One more y-step, with the multiplier that makes it exactly optimal."""
        beta = self._betas.values
        y = y_step(self._problem, w, beta)
        subgradient = self._problem.g._subgradient_near(y, beta * (w.z - y) - w.multiplier)
        return Point(w.x, y, np.negative(subgradient), w.z)
