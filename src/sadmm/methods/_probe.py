"""Measurements from which unset parameters are derived. Each is made only if it is needed."""

from functools import cached_property

import numpy as np

from sadmm._solver.oracle import Oracle
from sadmm._typing import Array, Batch

_MOST_ROWS = 2000
_SINGLE_ROWS = 200


class Probe:
    def __init__(self, oracle: Oracle, x: Array, batch_size: int) -> None:
        self.n_samples = oracle.n_samples
        self._oracle, self._x, self._batch_size = oracle, x, min(batch_size, _MOST_ROWS)

    @cached_property
    def sigma2(self) -> float:
        """The variance of one row's gradient at the start."""
        rows = self._oracle.draw(_SINGLE_ROWS, replace=False)
        total, squares = np.zeros_like(self._x), 0.0
        for i in range(len(rows)):
            gradient = self._oracle.gradient(self._x, rows[i : i + 1])
            total, squares = total + gradient, squares + float(gradient @ gradient)
        return max(float(squares - total @ total / len(rows)) / len(rows), 1e-300)

    @cached_property
    def smoothness(self) -> float:
        """The largest curvature that a batch meets, at the start and a few steps downhill."""
        rows, x = self._oracle.draw(self._batch_size), self._x
        gradient = self._oracle.gradient(x, rows)
        largest = self.top_eigenvalue(x, rows) or 1.0
        for _ in range(30):  # Gradient descent, which raises its constant when it overshoots.
            trial = x - gradient / largest
            following = self._oracle.gradient(trial, rows)
            overshoot = float(
                np.linalg.norm(following - gradient) / (np.linalg.norm(gradient) or 1)
            )
            if overshoot <= 1.01:
                if np.linalg.norm(following) > 0.8 * np.linalg.norm(gradient):
                    break
                x, gradient = trial, following
            else:
                largest *= 1.05 * overshoot if overshoot < 4 else 4
        batches = [
            self._oracle.draw(self._batch_size) for _ in range(min(1 + 400 // len(rows), 10))
        ]
        return max(largest, *(self.top_eigenvalue(x, batch) for batch in batches))

    def top_eigenvalue(self, x: Array, rows: Batch, steps: int = 8) -> float:
        """Power iteration on differences of gradients."""
        gradient = self._oracle.gradient(x, rows)
        direction = gradient if gradient.any() else np.ones_like(x)
        h, norm = 1e-6 * (1 + np.linalg.norm(x)), 0.0
        for _ in range(steps):
            shifted = x + h * direction / np.linalg.norm(direction)
            direction = (self._oracle.gradient(shifted, rows) - gradient) / h
            before, norm = norm, float(np.linalg.norm(direction))
            if norm <= before * (1 + 1 / steps**2):
                break
        return norm
