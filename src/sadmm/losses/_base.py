"""What a loss must give, and what it may."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sadmm._typing import Array


class Loss(ABC):
    """A smooth loss. Give ``value`` and ``derivative``; the rest is optional.

    Any object with those two methods will do, whether or not it is a subclass.
    """

    #: Set this to True if the loss is convex in ``z``. The stopping rule is warier when it is not.
    convex: bool = False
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

    def _bend(self, z: Array, y: Array, dz: Array) -> Array:
        """The first-order change of the derivative when ``z`` moves by ``dz``."""
        return self.curvature(z, y) * dz

    def _conjugate(self, u: Array, y: Array) -> Array | None:
        """``sup_z u z - loss(z)``, where it is known. Outside its domain it is not finite."""
        return None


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
