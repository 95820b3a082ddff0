"""Acceleration of the ADMM step ``w+ = T(w)``, by taking it from an extrapolated point ``e``.

The gradient is estimated at ``e``, and the batch rule sees the step from ``e``, which is what the
noise of the estimate must be small against. Both methods fall back on the plain step as soon as an
extrapolation does harm, so that under heavy noise they do little more than the plain method.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from sadmm._linalg.anderson import Anderson
from sadmm._problem.splitting import GeneralSplitting, Point, Splitting
from sadmm._solver.settings.parts import EXTRAPOLATION
from sadmm._utils.typing import Array


class Extrapolation(ABC):
    __memory__: ClassVar[dict[str, str]] = {}

    @abstractmethod
    def ahead(self, w: Point) -> Point:
        """The point ``e`` from which to step, where ``w`` is the last iterate."""

    @abstractmethod
    def accept(self, w: Point, e: Point, image: Point) -> Point:
        """The next iterate, given ``T(e)``: that image, or ``w`` if the step is refused."""

    @abstractmethod
    def restart(self) -> None: ...


class NesterovMomentum(Extrapolation):
    """``e = x_k + momentum * (x_k - x_{k-1})``, with ``y`` and the multiplier left as they are.

    It restarts when the step from ``e`` opposes the way that ``x`` had moved, after O'Donoghue and
    Candès (2015), "Adaptive restart for accelerated gradient schemes". They include the new step in
    that way. Without it, a step that is mere noise restarts the momentum half of the time.
    """

    __memory__: ClassVar = {"velocity": "_velocity"}

    def __init__(self, split: Splitting, momentum: float) -> None:
        self._split, self._momentum = split, momentum
        self._velocity: Array | None = None

    def ahead(self, w: Point) -> Point:
        if self._velocity is None:
            return w
        dx = self._momentum * self._velocity
        return w._replace(x=w.x + dx, z=w.z + self._split.A.dot(dx))

    def accept(self, w: Point, e: Point, image: Point) -> Point:
        is_onwards = self._velocity is None or (image.x - e.x) @ self._velocity >= 0
        self._velocity = image.x - w.x if is_onwards else None
        return image

    def restart(self) -> None:
        self._velocity = None


class AndersonAcceleration(Extrapolation):
    """Anderson's method on ``(x, lambda)``, in the norm ``|x|^2 / step + |lambda|^2 / beta``.

    There are three safeguards. A proposal must lead onwards along the last step, since otherwise
    it may head for a saddle point or a maximum. It may go only a bounded number of steps ahead.
    And if the step from it is longer than the one before, the method returns to the last iterate
    and forgets its history. See Zhang, O'Donoghue and Boyd (2020), "Globally convergent type-I
    Anderson acceleration for nonsmooth fixed-point iterations", for safeguards of this kind.
    """

    __memory__: ClassVar = {"history": "_history", "next": "_next", "residual": "_residual"}

    def __init__(
        self, split: Splitting, start: Point, depth: int, step: float, beta: float
    ) -> None:
        self._split, self._has_y = split, isinstance(split, GeneralSplitting)
        """With a general ``B``, the y-step is linearised at the last ``y``, which is then state."""
        self.rescale(step, beta)
        self._history = Anderson(depth, self._vector(start).size)
        self._next: Array | None = None
        self._residual = math.inf

    def rescale(self, step: float, beta: float) -> None:
        """Set the norm. After a change, the method must restart."""
        self._weights = 1 / math.sqrt(step), 1 / math.sqrt(beta), math.sqrt(beta)

    def ahead(self, w: Point) -> Point:
        if self._next is None:
            return w
        x, multiplier, y = np.split(self._next, [w.x.size, w.x.size + w.z.size])
        x, y = x / self._weights[0], y / self._weights[2] if self._has_y else w.y
        return Point(x, y, multiplier / self._weights[1], self._split.A.dot(x) - self._split.c)

    def accept(self, w: Point, e: Point, image: Point) -> Point:
        end = self._vector(image)
        residual = end - self._vector(e)
        length = float(np.linalg.norm(residual))
        if e is not w and not length <= EXTRAPOLATION.most_growth * self._residual:
            self.restart()
            return w
        jump, self._residual = self._history(end, residual) - end, length
        reach, limit = float(np.linalg.norm(jump)), EXTRAPOLATION.most_steps * length
        self._next = end + jump * min(1, limit / reach) if jump @ residual > 0 else None
        return image

    def restart(self) -> None:
        self._history.forget()
        self._next = None

    def _vector(self, w: Point) -> Array:
        blocks = (w.x, w.multiplier, w.y)[: 2 + self._has_y]
        return np.concatenate([s * own for s, own in zip(self._weights, blocks, strict=False)])
