"""Smoothers: functions that fit one signal at any weight of the penalty.

The objective is the sum of the losses, not their mean, plus the weight times the penalty.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sadmm._estimators.fitting.task import Task
from sadmm._estimators.inputs.data import Data
from sadmm._estimators.models import GeneralizedLasso
from sadmm._linalg.lattice import Lattice
from sadmm._signals.signal import Signal
from sadmm._solver import plan
from sadmm._solver.result import Result, Status
from sadmm._solver.subproblem.total_variation.alternating_minimisation import Axis
from sadmm._solver.subproblem.total_variation.functional_pruning import best_segments
from sadmm._solver.subproblem.total_variation.prox import lattice_prox
from sadmm._utils.typing import Array
from sadmm.losses import Loss, Poisson, Squared
from sadmm.losses._subclasses import trusted
from sadmm.penalties import L0, L1, MCP, SCAD
from sadmm.penalties._concave import ScaledConcave
from sadmm.penalties._known import KnownPenalty


class Smoothed(NamedTuple):
    """The fit of a signal at one weight."""

    means: Array
    """The fitted mean of each cell, on the scale of the observed values."""
    status: Status = Status.CONVERGED
    result: Result | None = None
    """The general solver's result, or None if one prox gave the fit."""


Smoother = Callable[[float], Smoothed]
"""Maps a weight to its fit. A smoother may start each fit from its previous one."""


def smoother_of(signal: Signal, loss: Loss, g: KnownPenalty, tol: float) -> Smoother:
    """A smoother that takes one prox if the plan allows it, and otherwise runs the solver."""
    counts, lattice = type(loss) is Poisson, signal.lattice()
    is_plain = counts or type(loss) is Squared
    if lattice and is_plain and isinstance(g, L1 | L0) and not g.weight.ndim:
        np.multiply(lattice.edge_weights, g.weight, out=lattice.edge_weights)
        if plan.denoising_method(lattice, g, counts):
            if lattice.is_chain:
                return _chain_smoother(signal, lattice.edge_weights[0], g, counts)
            return _GridSmoother(
                signal, lattice, tol, partial(SolverSmoother, signal, loss, g, tol)
            )
    return SolverSmoother(signal, loss, g, tol)


def _chain_smoother(signal: Signal, lam: Array, g: L1 | L0, counts: bool) -> Smoother:
    """The exact fit on chains whose edges have the weights ``lam``."""
    y, weights = signal.pooled()
    if isinstance(g, L0):
        return lambda weight: Smoothed(best_segments(y, weights, weight * lam, counts))
    return lambda weight: Smoothed(Axis(1, lam, weights).prox(y, np.empty(y.size), weight))


class _GridSmoother:
    """The prox on a grid, warm-started from the previous flows, rescaled to the new weight."""

    def __init__(
        self, signal: Signal, lattice: Lattice, tol: float, fallback: Callable[[], Smoother]
    ) -> None:
        self._signal, self._lattice, self._tol, self._fallback = signal, lattice, tol, fallback
        self._flows, self._weight = np.zeros_like(lattice.edge_weights), 1.0

    def __call__(self, weight: float) -> Smoothed:
        for scaled in (self._lattice.edge_weights, self._flows):
            scaled *= weight / self._weight
        self._weight, (y, weights) = weight, self._signal.pooled()
        x, reached = lattice_prox(
            self._lattice, y, weights, self._flows, lambda objective: self._tol * objective
        )
        if not reached and plan.stalled_prox_gives_way(self._lattice):
            return self._fallback()(weight)
        return Smoothed(x, Status.CONVERGED if reached else Status.STALLED)


class SolverSmoother:
    """Fits the signal as a generalized lasso whose design picks the cell of each value.

    The estimator's objective has the mean of the losses, so the penalty is divided by the sum of
    the sample weights. MCP and SCAD are not linear in their strength, and are scaled as a whole.
    """

    def __init__(self, signal: Signal, loss: Loss, g: KnownPenalty, tol: float) -> None:
        self._share, self._loss = 1 / signal.weights.sum(), trusted(loss)
        if isinstance(g, MCP | SCAD):
            g, self._share = ScaledConcave(g, self._share), 1.0
        settings = GeneralizedLasso(signal.whole, penalty=g, fit_intercept=False, tol=tol)
        data = Data(signal.design(), signal.values, signal.weights, None, loss, None)
        self._task = Task(settings, data)

    def __call__(self, weight: float) -> Smoothed:
        fit = self._task.fit(self._share * weight)
        return Smoothed(self._loss._inverse_link(fit.coef[0]), fit.result.status, fit.result)
