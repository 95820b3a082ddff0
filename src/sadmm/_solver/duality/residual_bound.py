"""A bound on ``r'(x - x*)``, the term that a dual residual ``r`` adds to the duality gap.

The optimum ``x*`` is unknown, so each entry ``j`` takes the smaller of two bounds.

* If ``f`` has a ridge term ``mu_j x_j^2 / 2``, strong convexity limits the entry's effect to
  ``r_j^2 / (2 mu_j) + |r_j dx_j|`` wherever ``x*`` lies. The minorant of the ridge term is its
  tangent at ``x + dx``.
* Otherwise ``x* - x`` is assumed to be the sum of two steps. The first is at most ``R_j`` in each
  entry, where the radius ``R`` is a multiple of the distance of ``x`` from the default start. The
  second, ``d``, covers entries that have not moved. It has ``sum_j h_j d_j^2 / 2 <= S``, where
  ``h`` is the diagonal of the Hessian and ``S`` is the scale of the objective. Together they add::

      sum_j |r_j| R_j + sqrt(2 S sum_j r_j^2 / h_j)

Apart from convexity, the duality gap rests on no other assumption.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from sadmm._solver.settings.stopping import GAP
from sadmm._sums.protocols import Sum
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array


class ResidualTerm(NamedTuple):
    """What a dual residual adds to the gap, and how large the residual is, for each point."""

    amount: Any
    """The bound on ``r'(x - x*)``."""
    residual: Any
    """The norm of ``r_j / sqrt(2 S h_j)`` over the entries that rest on the assumed radius. The
    divisor is the typical size of one row's gradient."""


class ResidualBound(NamedTuple):
    """What the bound needs to know about the point ``x``, or about several, one in each line."""

    gradient: Array
    column_scale: Array
    """``h``, the diagonal of the Hessian, kept above zero."""
    ridge: Array | float
    """``mu``"""
    radius: Array
    """``R``"""
    size: Array | float
    """``S``"""

    @classmethod
    def at(cls, f: Sum, x: Array, gradient: Array, column_scale: Array, size: float) -> Self:
        return cls(gradient, column_scale, f.ridge, GAP.radius * np.abs(x - f.start()), size)

    def evaluate(
        self, residual: Array, dx: Array, dual_terms: Array, rounding: Array | float
    ) -> ResidualTerm:
        """Bound the effect of ``residual = s + A'u``, after subtracting its rounding error.

        ``dual_terms`` is ``|A|'|u|``, and ``rounding`` is any further known error in ``s``.
        """
        terms = np.abs(self.gradient) + np.sqrt(2 * self.size * self.column_scale) + dual_terms
        r = np.maximum(np.abs(residual) - ROUNDING * terms - rounding, 0)
        by_ridge, by_radius = r * (r / (2 * self.ridge) + np.abs(dx)), r * self.radius
        squares = 2 * self.size * r**2 / self.column_scale
        uses_ridge = by_ridge < by_radius + np.sqrt(squares)
        by_step = np.sqrt(np.where(uses_ridge, 0, squares).sum(axis=-1))
        amount = np.where(uses_ridge, by_ridge, by_radius).sum(axis=-1) + by_step
        term = amount, by_step / (2 * np.squeeze(self.size))
        return ResidualTerm(*(term if r.ndim > 1 else map(float, term)))


def gradient_rounding(diagonal: Array, x: Array, eps: float = ROUNDING) -> Array:
    """A bound on the error in the gradient that comes from rounding ``x``.

    That error is about ``eps |H||x|``, and a semidefinite Hessian with this ``diagonal`` has
    ``|H_ij| <= sqrt(H_ii H_jj)``.
    """
    roots = np.sqrt(np.abs(diagonal))
    return np.asarray(eps * roots * (roots * np.abs(x)).sum(axis=-1, keepdims=True))
