"""What a loss must give, and what it may."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from sadmm._subclasses import forget_if_changed
from sadmm._typing import Array
from sadmm.losses._minima import least_values


class Negligible(NamedTuple):
    """The excess over the saturated loss that is too small for ``tol`` to be relative to."""

    #: As a share of the first excess. If nothing is known of it, little more than its rounding.
    share: float = 1e-14
    most: float = math.inf


#: For classes and counts, whose loss may only approach its infimum: with the default ``tol``, a fit
#: ends when the excess is lost in the rounding of 1.
WITHOUT_UNITS = Negligible(1e-9, 1e-9)

_FORMULAS = {"value", "derivative", "value_and_derivative"}
_KNOWLEDGE = {"_corner", "_derivative_bounds", "_exactly_curved", "_saturated", "_tilt", "_widened"}


class Loss(ABC):
    """A smooth loss. Give ``value`` and ``derivative``; the rest is optional.

    Any object with those two methods will do, whether or not it is a subclass.
    """

    #: Set this to True if it is convex in ``z``. Only then does ``converged`` rest on a dual bound.
    convex: bool = False
    #: Bounds on the size of the first and of the second derivative, where they are known.
    _derivative_bounds: tuple[float, float] | None = None
    _negligible = Negligible()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        forget_if_changed(cls, Loss, _FORMULAS, _KNOWLEDGE)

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

    def _outputs(self, y: Array) -> int:
        """How many predictions each row has."""
        return 1

    def _response(self, z: Array) -> Array:
        """The prediction on the scale of the targets."""
        return z

    def _baseline(self, mean: float) -> float:
        """A good constant prediction for targets with this mean: where an intercept starts."""
        return 0.0

    def _pilot(self) -> "Loss | None":
        """A convex loss whose fit is a safe place to start from, if one is needed."""
        return None

    def _saturated(self, y: Array) -> Array | None:
        """The least loss that any prediction has for each target. None stands for zeros."""
        if self._outputs(y) > 1:
            return np.full(len(y), -np.inf)
        return least_values(self.value, self.derivative, y)

    def _exactly_curved(self) -> "Loss | None":
        """The same loss with its second derivative for ``curvature``, if that is a stand-in."""
        return None

    def _corner(self) -> float | None:
        """If the loss is a rounded corner: twice its value where the rounding ends."""
        return None

    def _widened(self, factor: float) -> "Loss":
        """The loss with its corner rounded over ``factor`` times the width, and as much steeper."""
        return self

    def _bend(self, z: Array, y: Array, dz: Array) -> Array:
        """The first-order change of the derivative when ``z`` moves by ``dz``."""
        return self.curvature(z, y) * dz

    def _tilt(self, z: Array, y: Array, du: Array) -> tuple[Array, Array] | None:
        """Change the slope at ``z`` by ``du``, or by as much of it as the loss ever attains.

        Returns the change, and a bound on how far the loss at ``z`` lies above its tangent with the
        new slope ``u``: ``loss(z) + conjugate(u) - u z``, in a form in which nothing cancels.
        """
        return None


class FromZero(Loss):
    """A loss whose infimum is 0 for every target."""

    def _saturated(self, y: Array) -> None:
        return None


def has_tilt(loss: Loss) -> bool:
    return type(loss)._tilt is not Loss._tilt


def entropy_tilt(p: Array, dp: Array) -> Array:
    """A bound on ``q log(q / p) - q + p`` for ``q = p + dp >= 0``, tight where ``dp`` is small."""
    t = dp / np.maximum(p, 1e-300)
    height = dp * t / (2 + np.minimum(t, 0))
    if (far := t > 1).any():
        height[far] = (p[far] + dp[far]) * np.log1p(t[far]) - dp[far]
    return np.asarray(height)


class Borrowed(Loss):
    """A user's object that has the methods of a loss without being one."""

    def __init__(self, loss: Any) -> None:
        self._loss, self.convex = loss, bool(getattr(loss, "convex", False))

    def value(self, z: Array, y: Array) -> Array:
        return np.asarray(self._loss.value(z, y), dtype=np.float64)

    def derivative(self, z: Array, y: Array) -> Array:
        return np.asarray(self._loss.derivative(z, y), dtype=np.float64)

    def curvature(self, z: Array, y: Array) -> Array:
        own = getattr(self._loss, "curvature", super().curvature)
        return np.broadcast_to(own(z, y), z.shape).astype(np.float64)


def as_loss(loss: Any) -> Loss:
    needed = ("value", "derivative")
    if isinstance(loss, type) or not all(callable(getattr(loss, name, None)) for name in needed):
        raise TypeError(
            "loss must be a Loss, such as losses.Logistic(), or have the methods value(z, y) and "
            f"derivative(z, y); got {loss!r}."
        )
    return loss if isinstance(loss, Loss) else Borrowed(loss)
