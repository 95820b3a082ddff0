"""Losses of a linear model, as functions of the prediction ``z = x . w + b`` and the target ``y``.

Each method works on whole arrays, entry by entry.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sadmm._typing import Array

__all__ = ["Logistic", "Loss", "Poisson", "Sigmoid", "Squared"]


class Loss(ABC):
    """A smooth loss. Subclass it and give ``value`` and ``derivative``; the rest is optional."""

    #: Whether the loss is convex in ``z``.
    convex: bool = True
    #: Bounds on the size of the first and of the second derivative, where they are known.
    _derivative_bounds: tuple[float, float] | None = None

    @abstractmethod
    def value(self, z: Array, y: Array) -> Array:
        """The loss of each row."""

    @abstractmethod
    def derivative(self, z: Array, y: Array) -> Array:
        """The derivative in ``z``."""

    def curvature(self, z: Array, y: Array) -> Array:
        """The second derivative in ``z``, or a stand-in that is never negative."""
        h = 1e-5 * (1 + np.abs(z))
        return np.asarray(np.abs(self.derivative(z + h, y) - self.derivative(z - h, y)) / (2 * h))

    def value_and_derivative(self, z: Array, y: Array) -> tuple[Array, Array]:
        """Both at once. Override it where they share work."""
        return self.value(z, y), self.derivative(z, y)

    def check_targets(self, y: Array) -> None:  # noqa: B027
        """Raise ValueError if the loss is not defined for these targets."""

    def _response(self, z: Array) -> Array:
        """The prediction on the scale of the targets."""
        return z

    def _baseline(self, mean: float) -> float:
        """A good constant prediction for targets with this mean: where an intercept starts."""
        return 0.0


@dataclass(frozen=True)
class Squared(Loss):
    """``(z - y)^2 / 2``"""

    _derivative_bounds = np.inf, 1.0

    def value(self, z: Array, y: Array) -> Array:
        return (z - y) ** 2 / 2

    def derivative(self, z: Array, y: Array) -> Array:
        return z - y

    def curvature(self, z: Array, y: Array) -> Array:
        return np.ones_like(z)

    def _baseline(self, mean: float) -> float:
        return mean


@dataclass(frozen=True)
class Poisson(Loss):
    """``exp(z) - y z``, for counts ``y >= 0`` with mean ``exp(z)``."""

    _derivative_bounds = np.inf, np.inf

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


def _odds(z: Array) -> Array:
    """The odds of the less likely class: an exponential that cannot overflow."""
    return np.exp(-np.abs(z))


def _log1p(odds: Array) -> Array:
    """As accurate as ``np.log1p`` between 0 and 1, and faster."""
    total = 1 + odds
    return np.log(total) + (odds - (total - 1))


class _MarginLoss(Loss):
    """A loss of the margin ``y z``, for labels -1 and +1."""

    def check_targets(self, y: Array) -> None:
        others = y[np.abs(y) != 1]
        if others.size:
            raise ValueError(
                f"{type(self).__name__} needs the labels -1 and +1, but y contains {others[0]:g}. "
                "Convert with np.where(y == positive, 1, -1), or use GeneralizedLassoClassifier."
            )


@dataclass(frozen=True)
class Logistic(_MarginLoss):
    """``log(1 + exp(-y z))``, for labels -1 and +1."""

    _derivative_bounds = 1.0, 0.25

    def value(self, z: Array, y: Array) -> Array:
        return _log1p(_odds(z)) - np.minimum(y * z, 0)

    def derivative(self, z: Array, y: Array) -> Array:
        against = -y
        wrong: Array = expit(against * z)
        return against * wrong

    def curvature(self, z: Array, y: Array) -> Array:
        odds = _odds(z)
        return odds / (1 + odds) ** 2

    def value_and_derivative(self, z: Array, y: Array) -> tuple[Array, Array]:
        margin, odds = y * z, _odds(z)
        wrong = np.maximum(odds, margin < 0) / (1 + odds)
        return _log1p(odds) - np.minimum(margin, 0), -y * wrong

    def _baseline(self, mean: float) -> float:
        return float(2 * np.arctanh(mean)) if abs(mean) < 1 else 0.0


@dataclass(frozen=True)
class Sigmoid(_MarginLoss):
    """``1 / (1 + exp(y z))``, for labels -1 and +1. Bounded, and so not convex."""

    convex = False
    _derivative_bounds = 0.25, 3**0.5 / 18

    def value(self, z: Array, y: Array) -> Array:
        wrong: Array = expit(-y * z)
        return wrong

    def derivative(self, z: Array, y: Array) -> Array:
        odds = _odds(z)
        return -y * odds / (1 + odds) ** 2

    def curvature(self, z: Array, y: Array) -> Array:
        """The size of the second derivative, kept away from its zero at ``z = 0``."""
        odds = _odds(z)
        return odds / (1 + odds) ** 2 * np.maximum((1 - odds) / (1 + odds), 0.25)
