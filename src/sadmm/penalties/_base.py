"""The interface of a penalty, and the private copies of penalties that the solver works on."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any

from sadmm._utils.parameters import Parameters
from sadmm._utils.typing import Array


class Penalty(Parameters, ABC):
    """A function ``g`` with a proximal operator.

    Any object with the methods ``value`` and ``prox`` serves as a penalty, whether or not it is a
    subclass. A subclass also gets ``get_params`` and ``set_params``. ``value`` may be left out,
    as for a denoiser in plug-and-play reconstruction. A run then stops at a fixed point.

    Notes
    -----
    The solver knows the subdifferential of each built-in penalty. For any other penalty, and for a
    subclass that overrides ``value`` or ``prox``, it uses those two methods alone.

    References
    ----------
    Parikh and Boyd (2014), "Proximal algorithms", Foundations and Trends in Optimization 1(3).

    Examples
    --------
    The Euclidean norm of the whole vector:

    >>> import numpy as np
    >>> from sadmm.penalties import Penalty
    >>> class Norm(Penalty):
    ...     def value(self, y):
    ...         return float(np.linalg.norm(y))
    ...     def prox(self, v, step):
    ...         return v * (1 - step / max(self.value(v), step))
    >>> Norm().prox(np.array([3.0, 4.0]), 2.5)
    array([1.5, 2. ])
    """

    def value(self, y: Array) -> float:
        """Evaluate the penalty. Unless this is overridden, objectives are NaN.

        Parameters
        ----------
        y : ndarray of shape (m,)
            The point.

        Returns
        -------
        float
            ``g(y)``, which is infinite outside the domain of ``g``.
        """
        return math.nan

    @abstractmethod
    def prox(self, v: Array, step: float) -> Array:
        """Apply the proximal operator.

        Parameters
        ----------
        v : ndarray of shape (m,)
            The point.
        step : float
            The step size, greater than 0.

        Returns
        -------
        ndarray of shape (m,)
            A minimiser over ``y`` of ``g(y) + |y - v|^2 / (2 step)``.
        """


@lru_cache
def library_class(kind: type) -> Any:
    """The nearest class of this library that ``kind`` derives from, or else ``object``."""
    return next((base for base in kind.__mro__ if base.__module__.startswith("sadmm.")), object)


def solver_copy(g: Penalty) -> Any:
    """A copy of the built-in penalty ``g``, with its present parameters, that no user holds.

    The copy has the library's own class, so the attributes of a user's subclass cannot hide its
    private methods. Nothing changes the copy, so it may cache. The copy of a copy is itself.
    """
    kind = library_class(type(g))
    if type(g) is kind and getattr(g, "_is_copy", False):
        return g
    return kind._copy_of(g)  # noqa: SLF001
