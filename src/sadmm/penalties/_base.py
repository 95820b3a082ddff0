"""What users give of a penalty, and what the solver asks of one."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sadmm import _checks
from sadmm._typing import Array, Indices


class Penalty(ABC):
    """A function ``g`` with a proximal operator. Any object with these two methods will do."""

    @abstractmethod
    def value(self, y: Array) -> float:
        """``g(y)``; infinite outside the domain."""

    @abstractmethod
    def prox(self, v: Array, step: float) -> Array:
        """The minimiser over ``y`` of ``g(y) + |y - v|^2 / (2 step)``."""


class Kinks(NamedTuple):
    """The shape of a penalty around a point, entry by entry."""

    #: How far the entry is from the nearest point where the penalty is not smooth.
    distance: Array
    #: Half the jump of the derivative there: infinite at a constraint, NaN if unknown.
    slope: Array


class Conic(NamedTuple):
    """A convex penalty spelled out, entry by entry: norms of groups, bounds and squares."""

    #: The first entry of the group that each belongs to.
    group: Indices
    #: The weight of that group's Euclidean norm.
    weight: Array
    lower: Array
    upper: Array
    #: The weight of ``y^2 / 2``.
    bend: Array

    @classmethod
    def of(
        cls, size: int, weight: ArrayLike = 0.0, lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf, bend: ArrayLike = 0.0,
    ) -> "Conic":  # fmt: skip
        """With each entry in a group of its own."""
        return cls(np.arange(size), *(np.full(size, v) for v in (weight, lower, upper, bend)))


class Known(Penalty):
    """A penalty that describes its shape to the solver. Its prox takes a step for each entry."""

    #: Whether ``_majorant`` can differ from the penalty.
    _concave = False
    #: Whether the penalty is known to be convex.
    _convex = False
    #: Whether it is known to be at least 0 everywhere.
    _never_negative = True

    @abstractmethod
    def prox(self, v: Array, step: float | Array) -> Array: ...

    @abstractmethod
    def _kinks(self, y: Array) -> Kinks: ...

    @abstractmethod
    def _subgradient_near(self, y: Array, u: Array) -> Array:
        """The subgradient at ``y`` that is nearest to ``u``."""

    def _support(self, y: Array, u: Array) -> tuple[Array, float]:
        """A slope near ``u`` that a convex penalty has, and its height over that tangent.

        The height is ``g(y) + conjugate(slope) - slope' y``, in a form in which nothing cancels.
        """
        return self._subgradient_near(y, u), 0.0

    def _bend(self, y: Array) -> Array | None:
        """The curvature of the penalty where it is smooth, if it has any."""
        return None

    def _scaled(self, factor: float | Array) -> "Known":
        """The penalty with its weight multiplied."""
        return self

    def _tidy_subgradient(self, y: Array, u: Array) -> Array:
        """Clear ``u``, a subgradient that the prox gave, of rounding."""
        return self._subgradient_near(y, u)

    def _check_size(self, size: int) -> None:
        """Raise ValueError if the penalty cannot act on a vector of this size."""

    def _shrinkage(self, size: int) -> Array | None:
        """If the penalty is L1 within bounds: the weights, lower and upper bounds, as rows."""
        return None

    def _conic(self, size: int) -> Conic | None:
        """The penalty in the form that the central path takes, if it has one."""
        return None

    def _pool(self, beta: Array) -> Array:
        """Make ``beta`` equal over entries that the prox cannot treat separately."""
        return beta

    def _project(self, y: Array) -> Array:
        """The nearest point of the domain."""
        return y

    def _majorant(self, y: Array, blur: float) -> "Known":
        """A convex penalty that, up to a constant, touches this one at ``y`` and lies above it.

        With ``blur > 0`` it touches the penalty averaged over that distance instead.
        """
        return self


class Weighted(Known):
    """A penalty with a weight for each entry."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = _checks.weights(f"The weight of {type(self).__name__}", weight)

    def __repr__(self) -> str:
        settings = (value for name, value in vars(self).items() if not name.startswith("_"))
        shown = (np.array2string(np.asarray(value), threshold=6) for value in settings)
        return f"{type(self).__name__}({', '.join(shown)})"

    def _scaled(self, factor: float | Array) -> Known:
        settings = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return type(self)(**settings | {"weight": self.weight * factor})

    def _check_size(self, size: int) -> None:
        if self.weight.ndim:
            _checks.vector(f"The weight of {type(self).__name__}", self.weight, size, "entry of y")


class Opaque(Known):
    """A user's penalty, of which only the value and the prox are known."""

    _never_negative = False

    def __init__(self, penalty: Penalty, factor: float = 1.0) -> None:
        self._penalty, self._factor = penalty, factor

    def _scaled(self, factor: float | Array) -> Known:
        return Opaque(self._penalty, self._factor * float(factor))

    def value(self, y: Array) -> float:
        return self._factor * float(self._penalty.value(y)) if self._factor else 0.0

    def prox(self, v: Array, step: float | Array) -> Array:
        if v.size == 0 or not self._factor:
            return v
        y = np.asarray(
            self._penalty.prox(v.copy(), self._factor * float(np.ravel(step)[0])), dtype=np.float64
        )
        if y.shape != v.shape:
            raise ValueError(f"g.prox returned shape {y.shape}; it must keep the shape {v.shape}.")
        return y

    def _kinks(self, y: Array) -> Kinks:
        return Kinks(np.abs(y), np.full(y.shape, np.nan))

    def _subgradient_near(self, y: Array, u: Array) -> Array:
        return self._tangent_near(y, u)[1]

    def _support(self, y: Array, u: Array) -> tuple[Array, float]:
        at, u = self._tangent_near(y, u)
        return u, abs(self.value(y) - self.value(at) - float(u @ (y - at)))

    def _tangent_near(self, y: Array, u: Array) -> tuple[Array, Array]:
        """The point and the subgradient that the prox finds a very short way along ``u``."""
        reach, size = 1e-7 * float(np.linalg.norm(y) or 1), float(np.linalg.norm(u) or 1)
        for _ in range(6):  # Where u is next to nothing, the first steps are long ones.
            step = reach / size
            at = self.prox(y + step * u, step)
            found = u + (y - at) / step
            if not np.linalg.norm(found) > 10 * size:
                break
            size = float(np.linalg.norm(found))
        return at, found

    def _tidy_subgradient(self, y: Array, u: Array) -> Array:
        return u

    def _pool(self, beta: Array) -> Array:
        return np.full_like(beta, np.exp(np.log(beta).mean())) if beta.size else beta

    def _project(self, y: Array) -> Array:
        return y if math.isfinite(self.value(y)) else self.prox(y, 1e-30)


def as_known(g: Penalty) -> Known:
    if isinstance(g, type) or not all(callable(getattr(g, m, None)) for m in ("value", "prox")):
        raise TypeError(
            f"g must be a penalty such as penalties.L1(0.1), or have the methods value(y) and "
            f"prox(v, step); got {g!r}."
        )
    return g if isinstance(g, Known) else Opaque(g)
