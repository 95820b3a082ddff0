"""The method of multipliers, for equalities ``Cx = d`` beside the terms of the active-set method.

The Hessian gains ``C' diag(rho) C``. With a large ``rho``, each update of the multipliers gains
about three digits, and seldom changes the active set or its factor.

See Bertsekas (1982), "Constrained optimization and Lagrange multiplier methods".
"""

from collections.abc import Callable

import numpy as np

from sadmm._solver.settings.paths import EQUALITIES
from sadmm._solver.subproblem.batch import Points
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array, Indices, Mask


class Equalities:
    """The ``rows`` of ``A`` that are ``C``, for a Hessian with this ``diagonal``."""

    def __init__(self, rows: Indices, C: Array, d: Array, diagonal: Array) -> None:
        self._rows, self._C, self._d = rows, C, d
        means = C**2 @ diagonal / (C**2).sum(axis=1)
        self._rho = EQUALITIES.rho * means / (C**2).max(axis=1)
        self.root = C.T * np.sqrt(self._rho)
        """The Hessian gains ``root @ root.T``."""

    def solve(
        self, minimise: Callable[[Mask], None], points: Points, slopes: Array, scales: Array
    ) -> None:
        """``minimise(repeats)`` updates ``points`` and ``slopes`` for the augmented Lagrangian.

        ``scales`` are the magnitudes of the objectives.
        A point that still misses the equalities at the end gets NaN as its dual variables.
        """
        (x, z, u), C, rows, repeats = points, self._C, self._rows, points.repeats()
        multipliers, floors = u[:, rows], ROUNDING * np.sqrt(scales[:, None] / self._rho)
        for k in np.flatnonzero(repeats):
            multipliers[k] = multipliers[k - 1]
        slopes += (multipliers + self._rho * (x @ C.T - self._d)) @ C
        for _ in range(EQUALITIES.most_updates):
            minimise(repeats)
            repeats[:], residuals = False, x @ C.T - self._d
            multipliers += self._rho * residuals
            sizes = np.abs(x) @ np.abs(C.T) + np.abs(self._d)
            is_unmet = np.abs(residuals) > EQUALITIES.residual * sizes + floors
            if not is_unmet.any():
                break
            is_vanishing = np.abs(residuals) > EQUALITIES.vanishing * sizes
            further = EQUALITIES.overshoot * is_vanishing * self._rho * residuals
            multipliers += further
            slopes += (further + self._rho * residuals) @ C
        slopes -= multipliers @ C
        z[:, rows], u[:, rows] = self._d, np.where(is_unmet, np.nan, multipliers)
