"""Losses for numeric targets."""

from dataclasses import dataclass

import numpy as np
from scipy.special import huber, xlogy

from sadmm import _checks
from sadmm._typing import Array
from sadmm.losses._base import WITHOUT_UNITS, FromZero, Loss, Negligible, entropy_tilt


class _ResidualLoss(FromZero):
    """A loss of the residual ``z - y``."""

    _negligible = Negligible(0)  # It has the units of y: only the rounding of z limits it.

    def _baseline(self, mean: float) -> float:
        return mean


@dataclass(frozen=True)
class Squared(_ResidualLoss):
    """``(z - y)^2 / 2``"""

    convex = True
    _derivative_bounds = np.inf, 1.0

    def value(self, z: Array, y: Array) -> Array:
        return (z - y) ** 2 / 2

    def derivative(self, z: Array, y: Array) -> Array:
        return z - y

    def curvature(self, z: Array, y: Array) -> Array:
        return np.ones_like(z)

    def _tilt(self, z: Array, y: Array, du: Array) -> tuple[Array, Array]:
        return du, du**2 / 2


@dataclass(frozen=True)
class Huber(_ResidualLoss):
    """``r^2 / 2`` up to ``|r| = delta``, and linear beyond. ``delta`` is in the units of ``y``."""

    delta: float = 1.0

    convex = True

    def __post_init__(self) -> None:
        bounds = _checks.number("delta", self.delta, above=0), 1.0
        object.__setattr__(self, "_derivative_bounds", bounds)

    def value(self, z: Array, y: Array) -> Array:
        return np.asarray(huber(self.delta, z - y))

    def derivative(self, z: Array, y: Array) -> Array:
        return np.clip(z - y, -self.delta, self.delta)

    def curvature(self, z: Array, y: Array) -> Array:
        """An outlier has none. A little of its secant's keeps a step finite when most rows are."""
        size = np.maximum(np.abs(z - y) / self.delta, 1)
        return np.where(size > 1, 0.02 / size, 1.0)

    def _corner(self) -> float:
        return self.delta**2

    def _widened(self, factor: float) -> Loss:
        return Huber(factor * self.delta)

    def _exactly_curved(self) -> Loss:
        return _ExactHuber(self.delta)

    def _bend(self, z: Array, y: Array, dz: Array) -> Array:
        return np.where(np.abs(z - y) < self.delta, dz, 0.0)

    def _tilt(self, z: Array, y: Array, du: Array) -> tuple[Array, Array]:
        slope = self.derivative(z, y)
        du = np.clip(du, -self.delta - slope, self.delta - slope)
        return du, du * (du / 2 - (z - y - slope))


class _ExactHuber(Huber):
    def curvature(self, z: Array, y: Array) -> Array:
        return self._bend(z, y, np.ones_like(z))


@dataclass(frozen=True)
class Tukey(_ResidualLoss):
    """The biweight: like ``r^2 / 2`` near 0, and constant beyond ``|r| = c``. Not convex.

    ``c`` is in the units of ``y``; 4.685 times the noise's standard deviation is customary.
    """

    c: float = 4.685

    def __post_init__(self) -> None:
        bounds = _checks.number("c", self.c, above=0) * 16 / 5**2.5, 1.0
        object.__setattr__(self, "_derivative_bounds", bounds)

    def value(self, z: Array, y: Array) -> Array:
        s = self._share(z, y)
        return self.c**2 / 6 * s * (3 - 3 * s + s**2)

    def derivative(self, z: Array, y: Array) -> Array:
        return (z - y) * (1 - self._share(z, y)) ** 2

    def curvature(self, z: Array, y: Array) -> Array:
        """The second derivative, kept above a tenth of the secant's."""
        s = self._share(z, y)
        return (1 - s) * np.maximum(1 - 5 * s, 0.1 * (1 - s))

    def _share(self, z: Array, y: Array) -> Array:
        return np.minimum(np.abs(z - y) / self.c, 1) ** 2

    def _pilot(self) -> Huber:
        return Huber(self.c / 3.5)


@dataclass(frozen=True)
class Poisson(Loss):
    """``exp(z) - y z``, for counts ``y >= 0`` with mean ``exp(z)``."""

    convex = True
    _derivative_bounds = np.inf, np.inf
    _negligible = WITHOUT_UNITS

    def value(self, z: Array, y: Array) -> Array:
        return np.exp(z) - y * z

    def derivative(self, z: Array, y: Array) -> Array:
        return np.exp(z) - y

    def curvature(self, z: Array, y: Array) -> Array:
        return np.exp(z)

    def check_targets(self, y: Array) -> None:
        if (y < 0).any():
            raise ValueError(
                f"The Poisson loss needs counts, but y has the negative value {y.min():g}. "
                "Use the squared loss for targets of either sign."
            )

    def _response(self, z: Array) -> Array:
        return np.exp(z)

    def _baseline(self, mean: float) -> float:
        return float(np.log(mean)) if mean > 0 else 0.0

    def _saturated(self, y: Array) -> Array:
        return np.asarray(y - xlogy(y, y))

    def _tilt(self, z: Array, y: Array, du: Array) -> tuple[Array, Array]:
        mean = np.exp(z)
        du = np.maximum(du, -mean)
        return du, entropy_tilt(mean, du)
