"""Estimates of the variance and the smoothness of ``f``, from which unset arguments are derived."""

import math

import numpy as np

from sadmm._solver.second_order import SecondOrderOracle
from sadmm._utils.cached import cached_property
from sadmm._utils.numbers import TINY
from sadmm._utils.typing import Array, Batch
from sadmm.methods._settings import DEFAULTS


class Probe:
    """Measures ``f`` around the start ``x``. Each estimate reads data when it is first used."""

    def __init__(self, oracle: SecondOrderOracle, x: Array, batch_size: int) -> None:
        self.n_samples = oracle.large_batch
        self._oracle, self._x, self._batch_size = oracle, x, min(batch_size, DEFAULTS.most_rows)

    @property
    def sigma2(self) -> float:
        """The variance of one row's gradient at the start."""
        total, squares, count = self._moments
        return max(float(squares - total @ total / count) / count, TINY)

    @property
    def squared_gradient(self) -> float:
        """``|grad f|^2`` at the start, without the noise of the rows, but no less than that."""
        total, _, count = self._moments
        return max(float(total @ total) / count - self.sigma2, self.sigma2) / count

    @cached_property
    def _moments(self) -> tuple[Array, float, int]:
        """The sum of some rows' gradients, that of their squared norms, and their number."""
        oracle, count = self._oracle, min(DEFAULTS.variance_rows, self.n_samples)
        if oracle.n_samples == math.inf:  # A batch of an expectation cannot be taken apart.
            singles = [oracle.draw(1) for _ in range(count)]
        else:
            rows = oracle.draw(DEFAULTS.variance_rows, replace=False)
            singles = [rows[i : i + 1] for i in range(len(rows))]
        total, squares = np.zeros_like(self._x), 0.0
        for row in singles:
            gradient = oracle.gradient(self._x, row)
            total, squares = total + gradient, squares + float(gradient @ gradient)
        return total, squares, len(singles)

    @cached_property
    def smoothness(self) -> float:
        """The Lipschitz constant ``L`` of a batch's gradient, at the start and near it.

        The curvature may grow away from the start. So a few steps of gradient descent of length
        ``1 / L`` are taken, and ``L`` is raised whenever one overshoots. At the last point, the
        largest eigenvalue of the Hessian is estimated on several batches.
        """
        rows, x = self._oracle.draw(self._batch_size), self._x
        gradient = self._oracle.gradient(x, rows)
        L = self.top_eigenvalue(x, rows) or 1.0
        for _ in range(DEFAULTS.most_descent_steps):
            trial, norm = x - gradient / L, np.linalg.norm(gradient)
            following = self._oracle.gradient(trial, rows)
            change = float(np.linalg.norm(following - gradient) / (norm or 1))
            if not change <= DEFAULTS.overshoot:
                is_mild = change < DEFAULTS.most_rise
                L *= DEFAULTS.rise_margin * change if is_mild else DEFAULTS.most_rise
            elif np.linalg.norm(following) > DEFAULTS.least_contraction * norm:
                break
            else:
                x, gradient = trial, following
        trials = min(1 + DEFAULTS.trial_rows // len(rows), DEFAULTS.most_trials)
        batches = [self._oracle.draw(self._batch_size) for _ in range(trials)]
        return max(L, *(self.top_eigenvalue(x, batch) for batch in batches))

    def top_eigenvalue(self, x: Array, rows: Batch, steps: int = 8) -> float:
        """The spectral norm of the Hessian, by power iteration on differences of gradients."""
        gradient = self._oracle.gradient(x, rows)
        direction = gradient if gradient.any() else np.ones_like(x)
        h, norm = DEFAULTS.difference_step * (1 + np.linalg.norm(x)), 0.0
        for _ in range(steps):
            shifted = x + h * direction / np.linalg.norm(direction)
            direction = (self._oracle.gradient(shifted, rows) - gradient) / h
            before, norm = norm, float(np.linalg.norm(direction))
            if norm <= before * (1 + 1 / steps**2):
                break
        return norm
