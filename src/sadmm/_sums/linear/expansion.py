"""Second-order Taylor expansions of a linear model's loss, which stand in for rows that are gone.

The expansion of some rows at ``a`` is ``value + gradient'(x - a) + (x - a)' hessian (x - a) / 2``.
Expansions add up, and their sum takes the memory of one Hessian however many rows it covers.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._rows.blocks import Block
from sadmm._rows.portions import Portion
from sadmm._rows.sources import Selection
from sadmm._sums.derived import Derived, ridge_value
from sadmm._sums.linear.batched import LinearPart
from sadmm._sums.linear.hessians import gram_term
from sadmm._sums.protocols import HessianRequest, Minorant, Restrictable, SampledHessian, Storage
from sadmm._utils.typing import Array, Batch

EVERYTHING = Portion(0.0, 1.0, 1.0, 1.0)


class Expansion(NamedTuple):
    """Its numbers are means over its rows, and leave out the ridge."""

    weight: float
    """The total weight of those rows."""
    at: Array
    value: float
    gradient: Array
    hessian: Array
    saturated: float
    """The mean of the infima of their losses."""

    def moved(self, x: Array) -> "Expansion":
        """The same function, expanded at ``x``."""
        change = self.hessian @ (step := x - self.at)
        value = self.value + float((self.gradient + change / 2) @ step)
        return self._replace(at=x, value=value, gradient=self.gradient + change)

    def joined(self, earlier: "Expansion | None") -> "Expansion":
        """The expansion for the rows of both."""
        if earlier is None or not earlier.weight:
            return self
        weight = self.weight + earlier.weight
        pairs: Any = zip(self[2:], earlier.moved(self.at)[2:], strict=True)
        means: list[Any] = [(self.weight * a + earlier.weight * b) / weight for a, b in pairs]
        return Expansion(weight, self.at, *means)


class Reading(NamedTuple):
    """What one read of some rows has shown."""

    expansion: Expansion
    rise: float
    """How much higher their mean loss is at the expansion's point than at the one before."""
    reach: Array
    """For each unknown, about the most that a unit step changes a row's predictor. It is measured
    only if all the rows enter the Hessian, and is otherwise 0."""


def expand(
    f: Restrictable, x: Array, before: Array, portion: Portion, share: float = 1.0
) -> Reading:
    """Read a portion of the rows once. The expansion's weight is its share of all the weight.

    Only a ``share`` of its rows enters the Hessian.
    """
    sums = f.at_points(_sums, np.array([x, before]), portion, share)
    weight, value, gradient, saturated, sampled, hessian, rise, peaks, blocks = sums
    upper, divisor = np.triu(hessian[0]) / (sampled or 1), weight or 1
    means = value / divisor, gradient[0] / divisor, upper + np.triu(upper, 1).T, saturated / divisor
    reach = peaks[0] / np.where(blocks > 0, blocks, 1)
    return Reading(Expansion(float(weight), x, *means), float(rise / (sampled or 1)), reach)


def _sums(f: LinearPart, points: Array, portion: Portion, share: float, rows: Batch) -> Any:
    """The totals over the portion, divided by the number of all ``rows``."""
    terms, (x, before) = f.terms, points
    exact = terms.loss._with_exact_curvature() if terms.loss.convex else None
    curved = replace(terms, loss=exact) if exact else terms

    def term(block: Block, at: Selection) -> tuple[Any, ...]:
        count = int(np.ceil(share * (height := len(terms.y[at]))))
        first = slice(at.start, at.start + count) if isinstance(at, slice) else at[:count]
        some, weights = (block.take(slice(count)), first), terms.weigh(np.ones(height), at)
        value, gradient = terms.value_and_gradient(x, block, at)
        here = value if count == height else terms.value(x, *some)[0]
        least = 0.0 if terms.saturated is None else terms.saturated[at].sum()
        (upper,) = gram_term(terms)(curved, x, 1.0, *some)
        rise = here - terms.value(before, *some)[0]
        peaks = terms.per_unknown(block.peaks(), 1.0) if count == height else np.zeros(x.size)
        own = weights.sum(), value, gradient[None], least, weights[:count].sum(), upper[None], rise
        return *own, peaks[None], 1.0 * (peaks > 0)

    row = np.zeros((1, x.size))
    nothing = 0.0, 0.0, row, 0.0, 0.0, np.zeros((1, x.size, x.size)), 0.0, row, row[0]
    return tuple(own / len(rows) for own in f.rows.read(portion, term) or nothing)


class WithExpansion(Derived):
    """The mean loss of the rows of ``f``, which have the ``weight``, and of ``earlier`` ones."""

    def __init__(self, f: Restrictable, weight: float, earlier: Expansion) -> None:
        super().__init__(f, "row_curvature")
        self._earlier, self._share = earlier, weight / (weight + earlier.weight)
        self.negligible, self.has_minorant, self.ridge = f.negligible, f.has_minorant, f.ridge
        self.first_batch = lambda: f.n_samples  # type: ignore[method-assign]

    def value(self, x: Array, rows: Batch) -> float:
        old = self._earlier.moved(x).value + ridge_value(self, x)
        return float(self._mixed(self._original.value(x, rows), old))

    def gradient(self, x: Array, rows: Batch) -> Array:
        return self.value_and_gradient(x, rows)[1]

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        (value, gradient), old = self._original.value_and_gradient(x, rows), self._earlier.moved(x)
        value = self._mixed(value, old.value + ridge_value(self, x))
        return float(value), self._mixed(gradient, old.gradient + self.ridge * x)

    def hessian(self, x: Array, rows: Batch, request: HessianRequest) -> Quadratic:
        return self._with_earlier(self._original.hessian(x, rows, _dense(request)))

    def exact_hessian(self, x: Array, request: HessianRequest) -> Quadratic | None:
        H = self._original.exact_hessian(x, _dense(request))
        return H and self._with_earlier(H)

    def saturated(self, rows: Batch) -> float | None:
        own = self._original.saturated(rows)
        return None if own is None else float(self._mixed(own, self._earlier.saturated))

    def minorant(self, x: Array, dx: Array, curvature: SampledHessian) -> Minorant | None:
        if (own := self._original.minorant(x, dx, curvature)) is None:
            return None
        change = self._earlier.hessian @ dx + self.ridge * dx
        return Minorant(self._mixed(own.change, change), self._mixed(own.height, change @ dx / 2))

    def _with_earlier(self, H: Quadratic | None) -> Quadratic:
        assert isinstance(H, DenseQuadratic)
        old = self._earlier.hessian + np.diag(self.ridge)
        return DenseQuadratic(self._mixed(H.symmetric(), old))

    def _mixed(self, new: Any, old: Any) -> Any:
        return self._share * new + (1 - self._share) * old


def _dense(request: HessianRequest) -> HessianRequest:
    return request._replace(choose=lambda *_: Storage.DENSE)
