"""The prox of total variation on a lattice: exact on a chain, and to a duality gap on a grid.

On a grid, a dual method improves the flows ``p``. At each check, the primal point
``u = y - W^-1 D'p`` is averaged over the regions in which the method finds no jump. That gives an
``x`` with exact ties, whose duality gap is::

    |x - u|_W^2 / 2 + [TV(x) - p'Dx]

The dual methods need a positive weight in every cell. So a missing cell, one of zero weight, gets a
proximal term around a centre that follows the iterates, as in the proximal point method. See
Rockafellar (1976), "Monotone operators and the proximal point algorithm".
"""

import math
from collections.abc import Callable

import numpy as np

from sadmm._linalg.lattice import Lattice
from sadmm._solver import plan
from sadmm._solver.routes import Route
from sadmm._solver.settings.total_variation import GRID
from sadmm._solver.subproblem.momentum import Momentum
from sadmm._solver.subproblem.total_variation import alternating_minimisation as alternating
from sadmm._solver.subproblem.total_variation.gradient_projection import FastGradientProjection
from sadmm._utils.deadline import check_deadline
from sadmm._utils.numbers import RESOLUTION, ROUNDING
from sadmm._utils.typing import Array, Mask


def lattice_prox(
    lattice: Lattice, y: Array, weights: Array, flows: Array, target: Callable[[float], float]
) -> tuple[Array, bool]:
    """Minimise ``sum weights (x - y)^2 / 2`` plus the total variation on ``lattice``.

    ``flows`` is a warm start for the dual, and is updated in place. ``target`` maps the objective
    to the duality gap at which to stop. In a missing cell, ``y`` must hold a first guess within
    the range of the data. Returns ``x``, and whether the target was reached before a stall.
    """
    route = plan.total_variation_solver(lattice)
    if route is Route.CHAIN_PROX:
        axis = alternating.Axis(int(lattice.strides[0]), lattice.edge_weights[0], weights)
        axis.flow(y, x := axis.prox(y, np.empty(y.size)), flows[0])
        return x, True
    problem, is_grouped = _ProximalProblem(lattice, y, weights), route is Route.GRADIENT_PROJECTION
    kind = FastGradientProjection if is_grouped else alternating.AlternatingMinimisation
    method = kind(lattice, problem.y, problem.weights, flows)
    done, steps, least, deadline = 0, 1, math.inf, GRID.warm_up
    while True:
        x, objective, gap = problem.check(method.advance(steps, flows), flows, method.momentum)
        done += steps
        if gap < least / 2:
            least, deadline = gap, max(GRID.patience * done, GRID.warm_up)
        reached = gap <= target(objective)
        if reached or done > deadline or gap <= ROUNDING * objective:
            return x, reached
        del x
        check_deadline()
        steps = max(
            GRID.check_interval, min(int(GRID.check_share * done), GRID.most_work // y.size)
        )


class _ProximalProblem:
    """The problem that the dual method sees, in which each missing cell has a proximal term.

    In those cells, ``y`` holds the term's centre and ``weights`` holds its weight.
    """

    def __init__(self, lattice: Lattice, y: Array, weights: Array) -> None:
        self._lattice, self._data_weights, self._range = lattice, weights, (y.min(), y.max())
        self.y, self.weights, self._missing = y, weights, np.flatnonzero(weights == 0)
        if (at := self._missing).size:
            self.y, self.weights, self._last, self._streak = y.copy(), weights.copy(), y[at], 0
            lam = lattice.edge_weights.sum() / max(np.count_nonzero(lattice.edge_weights), 1)
            proximal = GRID.proximal_weight * lam / (y.std() or 1.0)
            self.weights[at] = min(proximal, weights.mean()) or weights.mean()

    def check(self, tied: Mask, flows: Array, momentum: Momentum) -> tuple[Array, float, float]:
        """A point without jumps on the ``tied`` edges, and its objective and duality gap.

        Both refer to the problem without proximal terms, whose dual requires ``D'p = 0`` in the
        missing cells. The solution lies within the range of the data, which bounds the effect of
        any residual there, and that bound is added to the gap. When it dominates the gap, the
        centres move and the dual method's ``momentum``, which led to the old centres, restarts.
        """
        u, at = self._lattice.primal(self.y, self.weights, flows), self._missing
        x = self._lattice.averaged(u, self.weights, tied)
        penalty, fenchel_young = self._lattice.measure(x, flows)
        residual, (low, high) = self.weights[at] * (self.y[at] - u[at]), self._range
        infeasibility = float(np.maximum(residual * (x[at] - low), residual * (x[at] - high)).sum())
        objective, gap = self._loss(x, self.y) + penalty, self._loss(x, u) + fenchel_young
        if at.size and infeasibility > GRID.recentre * gap:
            self._recentre(u[at])
            momentum.restart()
        return x, objective, max(gap + infeasibility, RESOLUTION * objective)

    def _recentre(self, u: Array) -> None:
        """Move the centres to ``u``, with a momentum that restarts when it points uphill."""
        step = u - self._last
        self._streak = self._streak + 1 if step @ (u - self.y[self._missing]) > 0 else 0
        self.y[self._missing], self._last = u + self._streak / (self._streak + 3) * step, u

    def _loss(self, x: Array, y: Array) -> float:
        residual = x - y
        return float(np.square(residual, out=residual) @ self._data_weights) / 2
