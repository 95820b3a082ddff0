"""The part of a problem that reads no data: ``g(y)`` and the constraint ``Ax + By = c``.

The augmented Lagrangian has the paper's sign of the multiplier, and a penalty parameter ``beta_i``
for each row of the residual ``r = Ax + By - c``::

    L(x, y, lambda) = f(x) + g(y) - lambda'r + sum_i beta_i r_i^2 / 2

A *kink* is a point at which ``g`` is not differentiable, such as zero for the L1 norm or a bound.
The tolerances on a row are relative to the size of its terms, which is about ``|A||x| + |c|``.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sadmm._linalg.maps import LinearMap
from sadmm._utils import checks
from sadmm._utils.cached import cached_property
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array
from sadmm.penalties._known import KnownPenalty

FEASIBLE = 1e-10
"""A constraint counts as met if its relative residual is at most this tolerance."""
_GENERAL_FEASIBLE = 10 * FEASIBLE
"""The tolerance for a general ``B``. It leaves room for rounding in the lifted standard form."""
_AT_KINK = 1e-6
"""A row that ADMM holds at a kink has at most this relative residual."""
_EQUAL = 1e-12
"""The relative rounding error in a geometric mean of equal numbers."""


class Point(NamedTuple):
    """An iterate ``w = (x, y, lambda)``, with ``z = Ax - c`` kept beside it."""

    x: Array
    y: Array
    multiplier: Array
    z: Array


@dataclass(frozen=True, eq=False)
class Splitting:
    """The standard form, ``B = -I``: the penalty is ``g(Ax - c)``."""

    g: KnownPenalty
    A: LinearMap
    c: Array

    @cached_property
    def shrinkage(self) -> Array | None:
        """If ``g`` is an L1 norm within bounds, its weights and bounds for the compiled steps."""
        return self.g._shrinkage(self.c.size) if self.A.has_entries else None

    def point(self, x: Array) -> Point:
        """A first iterate at ``x``, with ``y`` in the domain of ``g`` and a zero multiplier."""
        z = self.A.dot(x) - self.c
        return Point(x, self.g._project(z), np.zeros_like(z), z)

    def given(self, x: Any, y: Any, multiplier: Any, prefix: str = "") -> Point:
        """A user's point, after checking it. ``prefix`` goes before its parts' names in errors."""
        w = self.point(checks.vector(f"{prefix}x", x, self.A.shape[1], "entry of x").copy())
        multiplier = checks.vector(f"{prefix}multiplier", multiplier, w.z.size, "row of A")
        y = checks.vector(f"{prefix}y", y, w.y.size, "entry of y")
        return w._replace(y=y, multiplier=multiplier)

    def residual(self, z: Array, y: Array) -> Array:
        """``Ax + By - c``"""
        return z - y

    def y_step(self, w: Point, beta: Array) -> Array:
        """``argmin_y L(x, y, lambda)``"""
        step = 1 / beta
        return self.g.prox(w.z - step * w.multiplier, step)

    def penalty(self, w: Point) -> float:
        """The value of ``g`` at ``w``, which is infinite if ``w`` is not feasible."""
        return self.g.value(w.z)

    def reported_penalty(self, w: Point) -> float:
        """The same as ``penalty`` if ``w`` is feasible, and otherwise the finite ``g(y)``."""
        penalty = self.penalty(w)
        return penalty if math.isfinite(penalty) else self.g.value(w.y)

    def within_tolerance(self, w: Point) -> Point:
        """Project ``z`` on the domain of ``g``, if every violation is within ``FEASIBLE``."""
        if (inside := self.g._project(w.z)) is w.z:
            return w
        slack = FEASIBLE * (self.A.slack(w.x) + np.abs(self.c))
        return w._replace(z=inside) if (np.abs(w.z - inside) <= slack).all() else w

    def consistent(self, w: Point) -> Point:
        """Set ``y`` to the projection of ``Ax - c``, but keep its exact ties and zeros.

        An entry is kept if it is at a kink and ``Ax - c`` is close, or if the kinks are unknown.
        """
        distance, slope = self.g._kinks(w.y)
        near = np.abs(w.z - w.y) <= _AT_KINK * self.A.slack(w.x)
        keep = ((distance == 0) & near) | np.isnan(slope)
        return w._replace(y=np.where(keep, w.y, self.g._project(w.z)))

    def between(self, start: Point, end: Point, length: float) -> Point:
        """The point ``start + length * (end - start)``, with the multiplier of ``end``.

        Interpolating ``z`` keeps exact zeros, but extrapolating it magnifies the rounding error of
        both points. So the interpolated value is used only where it agrees with ``Ax - c``.
        """
        x, y = start.x + length * (end.x - start.x), start.z + length * (end.z - start.z)
        z = self.A.dot(x) - self.c
        z = np.where(np.abs(z - y) <= self.rounding(x), y, z)
        return self.within_tolerance(Point(x, y, end.multiplier, z))

    def significant(self, w: Point) -> Array:
        """``y``, with zeros for entries within the rounding error of the largest entry of ``x``."""
        largest = np.full(w.x.size, np.abs(w.x).max())
        return np.where(np.abs(w.y) > ROUNDING * self.A.magnitudes.dot(largest), w.y, 0.0)

    def farthest(self, w: Point, step: Array) -> float:
        """A bound on ``max |y|`` after each entry of ``x`` has moved by at most ``|step|``."""
        return float((np.abs(w.y) + self.A.terms(step)).max(initial=0))

    def rounding(self, x: Array) -> Array:
        """The rounding error of each entry of ``Ax - c``, and so its least distance from a kink."""
        return ROUNDING / 2 * (self.A.terms(x) + np.abs(self.c))

    def stationarity(self, w: Point, gradient: Array) -> float:
        """The paper's Definition 1: the squared distance of 0 from the subdifferential of ``L``."""
        u = self.subgradient_of(w.multiplier)
        blocks = (
            gradient - self.A.tdot(w.multiplier),
            self.g._nearest_subgradient(w.y, u) - u,
            self.residual(self.A.dot(w.x) - self.c, w.y),
        )
        return float(sum(block @ block for block in blocks))

    def subgradient_of(self, multiplier: Array) -> Array:
        """``B' lambda``, which at a solution is a subgradient of ``g``."""
        return -multiplier


@dataclass(frozen=True, eq=False)
class GeneralSplitting(Splitting):
    """The form with any matrix ``B``, in which ``y`` is not determined by ``x``."""

    B: LinearMap

    shrinkage = None

    def point(self, x: Array) -> Point:
        z = self.A.dot(x) - self.c
        return Point(x, self.g._project(np.zeros(self.B.shape[1])), np.zeros_like(z), z)

    def residual(self, z: Array, y: Array) -> Array:
        return z + self.B.dot(y)

    def y_step(self, w: Point, beta: Array) -> Array:
        """The exact step if ``has_exact_y_step``, else a linearised one. ``beta`` is uniform."""
        step = 1 / (beta[0] * self._gram_bound)
        descent = self.B.tdot(w.multiplier - beta * self.residual(w.z, w.y))
        return self.g.prox(w.y + step * descent, step)

    @cached_property
    def has_exact_y_step(self) -> bool:
        """Whether ``B'B`` is diagonal, and constant on each group that the prox of ``g`` joins."""
        diagonal = self.B.squares.tdot(np.ones(self.B.shape[0]))
        if not (diagonal.all() and self.B.has_orthogonal_columns):
            return False
        return bool(np.allclose(self.g._equalised(diagonal), diagonal, rtol=_EQUAL, atol=0))

    @cached_property
    def _gram_bound(self) -> Array:
        """The entries of a diagonal matrix that majorises ``B'B``."""
        if self.has_exact_y_step:
            return self.B.squares.tdot(np.ones(self.B.shape[0]))
        return np.full(self.B.shape[1], self.B.squared_norm or 1)

    def penalty(self, w: Point) -> float:
        slack = self.A.slack(w.x) + self.B.slack(w.y) + np.abs(self.c)
        feasible = (np.abs(self.residual(w.z, w.y)) <= _GENERAL_FEASIBLE * slack).all()
        return self.g.value(w.y) if feasible else math.inf

    def within_tolerance(self, w: Point) -> Point:
        return w  # The method ``penalty`` applies the tolerance itself.

    def between(self, start: Point, end: Point, length: float) -> Point:
        return super().between(start, end, length)._replace(y=start.y + length * (end.y - start.y))

    def subgradient_of(self, multiplier: Array) -> Array:
        return self.B.tdot(multiplier)
