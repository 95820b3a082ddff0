"""The limited-memory BFGS matrix, in its unrolled form ``D + B'B - A'A``.

Each pair of a step and its change in the gradient adds one row to ``A`` and one to ``B``. Powell's
damping keeps the matrix positive definite where ``f`` is not convex.

See Nocedal and Wright (2006), "Numerical Optimization", sections 7.2 and 18.3.
"""

from dataclasses import dataclass

import numpy as np

from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._linalg.settings import LINALG
from sadmm._linalg.sparse import SparseQuadratic
from sadmm._utils.typing import Array, Matrix


@dataclass(eq=False)
class SecantQuadratic(Quadratic):
    """``base + rows' diag(weights) rows``, for a few dense rows whose weights have either sign."""

    base: SparseQuadratic
    rows: Array
    weights: Array

    def diagonal(self) -> Array:
        base = self.base.diagonal()
        return np.maximum(base + self.weights @ self.rows**2, LINALG.least_kept_diagonal * base)

    def dot(self, x: Array) -> Array:
        return self.base.dot(x) + (self.rows @ x * self.weights) @ self.rows

    def shifted(self, shift: Array, scale: float = 1.0) -> Quadratic:
        return SecantQuadratic(self.base.shifted(shift, scale), self.rows, scale * self.weights)

    def plus(self, matrix: Matrix) -> Quadratic:
        return SecantQuadratic(self.base.plus(matrix), self.rows, self.weights)

    def extended(self, diagonal: Array) -> Quadratic:
        rows = np.pad(self.rows, [(0, 0), (0, diagonal.size)])
        return SecantQuadratic(self.base.extended(diagonal), rows, self.weights)


def limited_memory_bfgs(
    diagonal: Array, pairs: list[tuple[Array, Array]], dense: bool
) -> Quadratic:
    """``D`` is ``diagonal``, scaled to fit the latest pair that has positive curvature."""
    for step, change in reversed(pairs):
        if (measured := float(step @ change)) > 0:
            diagonal = diagonal * (change**2 @ (1 / diagonal) / measured)
            break
    (A, B), count = np.empty((2, len(pairs), diagonal.size)), 0

    def product(x: Array) -> Array:
        return np.asarray(diagonal * x + B[:count] @ x @ B[:count] - A[:count] @ x @ A[:count])

    for step, change in pairs:
        modelled, measured = float(step @ (image := product(step))), float(step @ change)
        if not modelled > LINALG.flat_step * (step**2 @ diagonal):
            continue
        most = (1 - LINALG.powell_damping) * modelled
        share = most / max(modelled - measured, most)
        damped = share * change + (1 - share) * image
        A[count], B[count] = image / np.sqrt(modelled), damped / np.sqrt(step @ damped)
        count += 1
    A, B = A[:count], B[:count]
    if dense:
        return DenseQuadratic(B.T @ B - A.T @ A, diagonal)
    base, signs = SparseQuadratic.of_diagonal(diagonal), np.repeat([1.0, -1.0], count)
    return SecantQuadratic(base, np.vstack([B, A]), signs) if count else base
