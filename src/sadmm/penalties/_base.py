"""What the solver asks of a penalty."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from sadmm._typing import Array


class Kinks(NamedTuple):
    """The shape of a penalty around a point, entry by entry."""

    #: How far the entry is from the nearest point where the penalty is not smooth.
    distance: Array
    #: Half the jump of the derivative there.
    slope: Array


class Penalty(ABC):
    """A function ``g`` with a proximal operator."""

    @abstractmethod
    def value(self, y: Array) -> float:
        """``g(y)``"""

    @abstractmethod
    def prox(self, v: Array, step: float | Array) -> Array:
        """The minimiser over ``y`` of ``g(y) + |y - v|^2 / (2 step)``."""

    def _check_size(self, size: int) -> None:  # noqa: B027
        """Raise ValueError if the penalty cannot act on a vector of this size."""

    @abstractmethod
    def _kinks(self, y: Array) -> Kinks:
        """Describe the penalty around ``y``."""

    @abstractmethod
    def _subgradient_near(self, y: Array, u: Array) -> Array:
        """The subgradient at ``y`` that is nearest to ``u``."""
