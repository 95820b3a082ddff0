"""Losses for class labels."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from sadmm._typing import Array
from sadmm.losses._base import WITHOUT_UNITS, FromZero, entropy_tilt


def _odds(z: Array) -> Array:
    """The odds of the less likely class: an exponential that cannot overflow."""
    return np.exp(-np.abs(z))


def _log1p(odds: Array) -> Array:
    """As accurate as ``np.log1p`` between 0 and 1, and faster."""
    total = 1 + odds
    return np.log(total) + (odds - (total - 1))


class _MarginLoss(FromZero):
    """A loss of the margin ``y z``, for labels -1 and +1."""

    _negligible = WITHOUT_UNITS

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

    convex = True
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

    def _tilt(self, z: Array, y: Array, du: Array) -> tuple[Array, Array]:
        odds, side = _odds(z), np.copysign(1.0, z)
        likely = 1 / (1 + odds)
        unlikely = odds * likely
        moved = np.minimum(np.maximum(side * du, -likely), unlikely)  # To the likely class.
        return side * moved, moved**2 / likely + entropy_tilt(unlikely, -moved)


@dataclass(frozen=True)
class Sigmoid(_MarginLoss):
    """``1 / (1 + exp(y z))``, for labels -1 and +1. Bounded, and so not convex."""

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


@dataclass(frozen=True)
class SquaredHinge(_MarginLoss):
    """``max(0, 1 - y z)^2``, for labels -1 and +1."""

    convex = True
    _derivative_bounds = np.inf, 2.0

    def value(self, z: Array, y: Array) -> Array:
        return np.maximum(1 - y * z, 0) ** 2

    def derivative(self, z: Array, y: Array) -> Array:
        return -2 * y * np.maximum(1 - y * z, 0)

    def curvature(self, z: Array, y: Array) -> Array:
        return np.where(y * z < 1, 2.0, 0.0)

    def _baseline(self, mean: float) -> float:
        return mean

    def _tilt(self, z: Array, y: Array, du: Array) -> tuple[Array, Array]:
        shortfall = np.maximum(1 - y * z, 0)
        more = np.maximum(-y * du / 2, -shortfall)
        return -2 * y * more, more * (more + 2 * np.maximum(y * z - 1, 0))


@dataclass(frozen=True)
class Multinomial(FromZero):
    """``log(sum_k exp(z_k)) - z_y``, for labels 0, 1, 2, ...; ``z`` has a column a class.

    ``n_classes`` defaults to the largest label plus one.
    """

    n_classes: int | None = None

    _negligible = WITHOUT_UNITS

    convex = True
    _derivative_bounds = 2**0.5, 0.5  # On the Euclidean norms of p - e_y and diag(p) - p p'.

    def value(self, z: Array, y: Array) -> Array:
        return self.value_and_derivative(z, y)[0]

    def derivative(self, z: Array, y: Array) -> Array:
        return self.value_and_derivative(z, y)[1]

    def value_and_derivative(self, z: Array, y: Array) -> tuple[Array, Array]:
        true = np.arange(len(y)), y.astype(np.intp)
        shifted = z - z.max(axis=1, keepdims=True)
        odds = np.exp(shifted)
        own, odds[true] = odds[true], 0
        others = odds.sum(axis=1)  # Kept apart, so that a confident row's loss is not rounded to 0.
        odds[true] = -others
        return np.log1p(others + (own - 1)) - shifted[true], odds / (own + others)[:, None]

    def curvature(self, z: Array, y: Array) -> Array:
        """The probabilities ``p``, which stand for the Hessian ``diag(p) - p p'``."""
        return np.asarray(softmax(z, axis=1))

    def check_targets(self, y: Array) -> None:
        if (y % 1).any() or y.min() < 0 or y.max() >= self._outputs(y) or self._outputs(y) < 2:
            raise ValueError(
                "Multinomial needs the labels 0, 1, 2, ... of at least two classes. Convert with "
                "np.unique(y, return_inverse=True), or use GeneralizedLassoClassifier."
            )

    def _outputs(self, y: Array) -> int:
        return self.n_classes or int(y.max()) + 1

    def _bend(self, z: Array, y: Array, dz: Array) -> Array:
        return softmax_bend(self.curvature(z, y), dz)

    def _tilt(self, z: Array, y: Array, du: Array) -> tuple[Array, Array]:
        p = self.curvature(z, y)
        likeliest, du = (np.arange(len(p)), p.argmax(axis=1)), np.maximum(du, -p)
        du[likeliest] = 0
        du[likeliest] = -du.sum(axis=1)  # Probabilities add up to 1,
        du /= np.maximum(-du[likeliest] / p[likeliest], 1)[:, None]  # and none is negative.
        return du, entropy_tilt(p, du).sum(axis=1)


def softmax_bend(p: Array, dz: Array) -> Array:
    """``(diag(p) - p p') dz``, row by row."""
    dz = dz - np.take_along_axis(dz, p.argmax(axis=1)[:, None], 1)  # A sure row keeps its digits.
    return np.asarray(p * (dz - (p * dz).sum(axis=1, keepdims=True)))
