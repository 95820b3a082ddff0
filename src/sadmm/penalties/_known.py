"""What the solver may ask of a penalty, beyond its value and its proximal operator."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sadmm._utils import checks
from sadmm._utils.typing import Array, Indices
from sadmm.penalties._base import Penalty


class Kinks(NamedTuple):
    """For each entry of a point, the nearest kink: a point where the penalty is not smooth."""

    distance: Array
    """The distance from the entry to the kink. For an entry in a group, that of the whole group."""
    slope: Array
    """Half the jump of the derivative at the kink: infinite at a bound, and NaN if unknown."""


class Conic(NamedTuple):
    """A convex penalty as a sum of weighted group norms, bounds and squares.

    The penalty is ``sum_G weight_G |y_G|_2 + sum_i bend_i y_i^2 / 2`` on ``lower <= y <= upper``.
    Each field has one entry for each entry of ``y``.
    """

    group: Indices
    """The group of the entry, identified by the index of its first entry."""
    weight: Array
    """The weight of that group's Euclidean norm."""
    lower: Array
    upper: Array
    bend: Array
    """The second derivative, which is the weight of ``y^2 / 2``."""

    @classmethod
    def of(
        cls, size: int, weight: ArrayLike = 0.0, lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf, bend: ArrayLike = 0.0,
    ) -> "Conic":  # fmt: skip
        """The form of a separable penalty, in which each entry is a group of its own."""
        return cls(
            np.arange(size),
            *(np.broadcast_to(np.asarray(v, float), size) for v in (weight, lower, upper, bend)),
        )


class KnownPenalty(Penalty):
    """A penalty as the solver sees it. ``as_penalty`` turns any penalty into one.

    The underscore methods are private to the package, not to the class. Each default is correct
    for a penalty that lacks the feature in question.
    """

    _convex = False
    """Whether the penalty is known to be convex."""
    _concave = False
    """Whether it has a term that is concave in ``|y|``, so that ``_majorant`` differs from it."""
    _never_negative = True
    """Whether it is known to be at least 0 everywhere."""
    _has_value = True
    """False if only the prox is defined. ``value`` is then 0."""
    _has_costly_prox = False
    """Whether the prox may be costly, as a user's own or a singular value decomposition is."""
    _is_copy = False
    """Whether this is a solver's copy, made by an unchecked constructor ``_of``."""

    @classmethod
    def _copy_of(cls, g: Any) -> "KnownPenalty":
        """Implements ``solver_copy``. A class that users never hold needs no copy."""
        return g  # type: ignore[no-any-return]

    def _check_size(self, size: int) -> None:
        """Raise ValueError if the penalty cannot act on a vector of this size."""

    def _scaled(self, factor: float | Array) -> "KnownPenalty":
        """The penalty with its weight multiplied by one number, or by one for each entry."""
        return self

    # For the y-step of ADMM.

    @abstractmethod
    def prox(self, v: Array, step: float | Array) -> Array:
        """Apply the proximal operator.

        Parameters
        ----------
        v : ndarray of shape (m,)
            The point.
        step : float or ndarray of shape (m,)
            The step size, greater than 0, or one for each entry.

        Returns
        -------
        ndarray of shape (m,)
            A minimiser over ``y`` of ``g(y) + sum_i (y_i - v_i)^2 / (2 step_i)``.
        """

    def _equalised(self, beta: Array) -> Array:
        """Make ADMM's penalty parameters equal over entries that the prox treats jointly."""
        return beta

    def _project(self, y: Array) -> Array:
        """The projection of ``y`` on the domain of the penalty."""
        return y

    def _shrinkage(self, size: int) -> Array | None:
        """If the penalty is L1 within bounds, the three rows of weights, lower and upper bounds."""
        return None

    # For working sets, the choice of penalty parameters and the KKT conditions.

    @abstractmethod
    def _kinks(self, y: Array) -> Kinks:
        """The nearest kink to each entry of ``y``."""

    @abstractmethod
    def _nearest_subgradient(self, y: Array, u: Array) -> Array:
        """The projection of ``u`` on the subdifferential at ``y``."""

    def _clean_subgradient(self, y: Array, u: Array) -> Array:
        """Remove the rounding error from ``u``, a subgradient at ``y`` that the prox gave."""
        return self._nearest_subgradient(y, u)

    def _curvature(self, y: Array) -> Array | None:
        """A diagonal bound on the Hessian where the penalty is smooth, or None for zero."""
        return None

    # For duality gaps, conic solvers and majorisation-minimisation.

    def _minorant(self, y: Array, u: Array) -> tuple[Array, float]:
        """The slope ``s``, near ``u``, of an affine minorant, and its Fenchel-Young gap at ``y``.

        The gap is ``g(y) + g*(s) - s'y``, where ``g*`` is the conjugate of a convex ``g``. It is
        computed in a form that is free of cancellation.
        """
        return self._nearest_subgradient(y, u), 0.0

    def _conic_form(self, size: int) -> Conic | None:
        """The penalty as norms, bounds and squares, or None if it has no such form."""
        return None

    def _taper(self, size: int) -> Array | None:
        """Two rows: where each entry's slope begins to fall, and where it has fallen to zero.

        In between it falls linearly. None if the penalty is concave in another way.
        """
        return np.full((2, size), np.inf) if self._convex else None

    def _majorant(self, y: Array, smoothing: float) -> "KnownPenalty":
        """A convex penalty that, up to a constant, lies above this one and touches it at ``y``.

        With ``smoothing > 0``, the slope is that of the penalty averaged over that distance on
        either side of ``y``, as graduated nonconvexity needs.
        """
        return self


class Weighted(KnownPenalty):
    """A separable penalty. Its ``weight`` is an array with no axis, or with one like ``y``."""

    _other_parameters: ClassVar[tuple[str, ...]] = ()
    """The names of the parameters that follow ``weight``."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = checks.weights(f"The weight of {type(self).__name__}", weight)

    def __repr__(self) -> str:
        settings = (value for name, value in vars(self).items() if not name.startswith("_"))
        shown = (np.array2string(np.asarray(value), threshold=6) for value in settings)
        return f"{type(self).__name__}({', '.join(shown)})"

    @classmethod
    def _of(cls, weight: Array, like: object = None) -> Self:
        """The unchecked constructor. The other parameters, if any, are those of ``like``."""
        g = object.__new__(cls)
        g.weight, g._is_copy = weight, True
        for name in cls._other_parameters:
            setattr(g, name, getattr(like, name))
        return g

    @classmethod
    def _copy_of(cls, g: Any) -> Self:
        return cls._of(np.array(g.weight, np.float64), g)

    def _scaled(self, factor: float | Array) -> Self:
        return self._of(np.asarray(self.weight * factor), self)

    def _check_size(self, size: int) -> None:
        if self.weight.ndim:
            checks.vector(f"The weight of {type(self).__name__}", self.weight, size, "entry of y")
