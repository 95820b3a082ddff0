"""The gradient of an ``f`` that gives only its values."""

from collections.abc import Callable

import numpy as np

from sadmm._utils.typing import Array

STEP = 1e-5
"""The step of a central difference, relative to ``1 + |x|``. About the cube root of the rounding
error keeps the most digits."""


def central_differences(value: Callable[[Array], float], x: Array) -> Array:
    """It takes two values for each entry of ``x``."""
    gradient = np.empty(x.size)
    for j, h in enumerate(STEP * (1 + np.abs(x))):
        ahead, behind = x.astype(float), x.astype(float)
        ahead[j], behind[j] = x[j] + h, x[j] - h
        gradient[j] = (value(ahead) - value(behind)) / (2 * h)
    return gradient


def has_own_gradient(f: object, base: type) -> bool:
    """Whether ``f`` has a gradient of its own. Raises TypeError if it has no value either."""
    gradient, value = (
        getattr(getattr(f, name), "__func__", None) is not getattr(base, name)
        for name in ("gradient", "value")
    )
    if not (gradient or value):
        raise TypeError(f"{type(f).__name__} needs a method gradient, or at least a method value.")
    return gradient
