"""Anderson acceleration of a fixed-point iteration ``w+ = T(w)``.

From the last few images ``T(w_i)`` and residuals ``T(w_i) - w_i``, it finds the affine combination
of the residuals that has the least norm, and returns the same combination of the images.

See Walker and Ni (2011), "Anderson acceleration for fixed-point iterations".
"""

from typing import ClassVar

import numpy as np

from sadmm._linalg.settings import LINALG
from sadmm._utils.typing import Array


class Anderson:
    """Remembers the differences between ``memory + 1`` successive images and residuals."""

    __memory__: ClassVar = {
        name: f"_{name}" for name in ("images", "residuals", "gram", "count", "last")
    }

    def __init__(self, memory: int, size: int) -> None:
        self._images, self._residuals = np.zeros((2, memory, size))
        self._gram, self._count = np.zeros((memory, memory)), 0
        self._last: tuple[Array, Array] | None = None

    def forget(self) -> None:
        self._count, self._last = 0, None

    def __call__(self, image: Array, residual: Array) -> Array:
        """The next point, as a new array. The arguments are kept, and must not be modified."""
        last, self._last = self._last, (image, residual)
        if last is None:
            return image.copy()
        slot, self._count = self._count % len(self._gram), self._count + 1
        used = slice(min(self._count, len(self._gram)))
        np.subtract(image, last[0], out=self._images[slot])
        np.subtract(residual, last[1], out=self._residuals[slot])
        differences, gram = self._residuals[used], self._gram[used, used]
        gram[slot] = gram[:, slot] = differences @ differences[slot]
        if not 0 < (ridge := LINALG.anderson_ridge * gram.trace()) < np.inf:
            return image.copy()
        weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), differences @ residual)
        return np.asarray(image - weights @ self._images[used])
