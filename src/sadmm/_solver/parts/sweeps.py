"""The sweeps of the printed methods: a fixed number for each gradient, with one fixed ``beta``."""

from abc import ABC, abstractmethod

import numpy as np

from sadmm._linalg.quadratic import Proximal
from sadmm._solver.memory import Stateful
from sadmm._solver.model.inner import sweep
from sadmm._solver.parts.estimates import Estimate
from sadmm._solver.step import Step
from sadmm._splitting import Point, Splitting
from sadmm._typing import Solve


class Sweeps(Stateful, ABC):
    """Runs ADMM steps on the model ``v'(x - x_k) + |x - x_k|_G^2 / 2 + g(y)``, reading no data."""

    _state: tuple[str, ...] = ()

    @abstractmethod
    def __call__(self, start: Point, estimate: Estimate, G: Proximal) -> Step: ...

    def tighten(self, error: float) -> None:
        """Hear that a model showed this relative error, and that the truth did not bear it out."""


class FixedSweeps(Sweeps):
    def __init__(self, split: Splitting, beta: float, count: int) -> None:
        self._split, self._count = split, count
        self._beta = np.full(split.A.shape[0], beta)
        self._factored: tuple[Proximal, Solve] | None = None

    def __call__(self, start: Point, estimate: Estimate, G: Proximal) -> Step:
        if self._factored is None or self._factored[0] is not G:
            self._factored = G, G.factor(self._split.A, self._beta)
        solve = self._factored[1]
        w = sweep(self._split, start, estimate.gradient, G, self._beta, solve, self._count)
        dx = w.x - start.x
        return Step(w, float(dx.dot(dx)))
