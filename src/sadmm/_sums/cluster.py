"""The finite sum of a linear model whose rows lie on a Dask cluster.

Each block of rows is a ``LinearSum`` on its worker. A *round* sends one request to all the blocks,
and adds up their answers. Rounds dominate the cost, so calls share them where they can.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.operator import OperatorQuadratic
from sadmm._linalg.quadratic import Quadratic, fill_zeros
from sadmm._rows.blocks import checksum
from sadmm._rows.cluster.draws import Draw, Shares
from sadmm._rows.cluster.values import Spread, collect, each, total, totals
from sadmm._rows.portions import Portion
from sadmm._rows.sources import Rows, as_rows
from sadmm._sums import workers
from sadmm._sums.derived import with_ridge
from sadmm._sums.linear.hessians import hessian, shape_of_design
from sadmm._sums.linear.sum import (
    LinearSum,
    families_of,
    held_sum,
    loss_fingerprint,
    sample_for_curvature,
)
from sadmm._sums.linear.terms import LossTerms
from sadmm._sums.protocols import (
    Count,
    DesignShape,
    HessianRequest,
    Minorant,
    Restrictable,
    RowSample,
    SampledHessian,
    Storage,
    Sum,
    leading_rows,
)
from sadmm._utils import checks
from sadmm._utils.cached import cached_property
from sadmm._utils.typing import Array, Indices, Matrix
from sadmm.losses._base import Loss
from sadmm.losses._regression import Squared
from sadmm.losses._subclasses import trusted

_MOST_SENT = 3000**2  # The most entries of a Hessian, or of rows, that are sent to the client.
_LEAST_ROWS_PER_COLUMN = 10  # A Hessian from fewer rows is not worth the rounds that it saves.
_ROUND_ENTRIES = 2**22  # Reading so many entries takes about as long as an empty round.
_FIRST_PART = 64  # The first batch has at least n / 64 rows, so a larger n adds no rounds.


class _Mean(NamedTuple):
    """A request for the mean of ``function(f, *points, rows)`` over the blocks' sums ``f``."""

    function: Callable[..., Any]
    rows: Any
    points: tuple[Any, ...]

    @property
    def key(self) -> tuple[Any, ...]:
        return self.function, self.rows, *(np.asarray(point).tobytes() for point in self.points)


class ClusterLoss(Restrictable):
    """The counterpart of ``LinearSum`` for rows that stay on the workers.

    Each evaluation takes at most one round. With ``units``, the design is ``X @ diag(units)``. The
    scaling is applied to ``x`` and to the results, so that the rows are not copied.
    """

    ridge: Array
    _expected: Draw | None = None

    def __init__(
        self, X: Spread, y: Spread, loss: Loss, l2: float, *,
        intercept: bool, sample_weight: Any, offset: Any, units: Array | None = None,
    ) -> None:  # fmt: skip
        if (loss := trusted(loss))._couples_rows:
            raise ValueError(
                f"The loss {type(loss).__name__} couples all rows, and cannot be evaluated on the "
                "blocks of a Dask collection. Pass X in memory, or on disk as a memmap or Zarr."
            )
        self._loss, self.convex, self.intercept = loss, loss.convex, bool(intercept)
        self.outputs = loss._count_outputs(np.zeros(1))
        self._families = families_of(X.shape[1], self.intercept, self.outputs)
        self.ridge = np.where(self._families < 0, 0.0, checks.number("l2", l2))
        self.n_samples, self.n_features = X.shape[0], self.ridge.size
        self.negligible, self.has_minorant = loss._negligible, loss._has_conjugate()
        self.is_quadratic = type(loss) is Squared
        self._column_units, self._units, self._restricted = units, np.ones(self.n_features), False
        if units is not None:
            self._units[self._families >= 0] = np.tile(units, self.outputs)
        columns = X.rows, y, sample_weight, offset, X.places
        self._parts: Spread = each(workers.build, loss, self.intercept, *columns)
        self._known: dict[tuple[Any, ...], Any] = {}
        """The answers of the last round, by the keys of their requests."""
        self._last: tuple[Array, int] | None = None
        """The point and the batch size of the last gradient."""
        self._totals  # noqa: B018 - this round checks the data.

    @cached_property
    def _totals(self) -> workers.BlockTotals:
        if (found := total(workers.block_totals, self.n_samples, self._parts)) is None:
            raise ValueError(
                "Every sample weight is zero. Give at least one row a positive weight."
            )
        return workers.BlockTotals(*found)

    def _derived(
        self, function: Callable[..., Any], argument: Any, **changes: Any
    ) -> "ClusterLoss":
        """Return a copy in which ``function(part, argument)`` replaces each block's part."""
        other = copy.copy(self)
        for name in "_totals", "_typical", "_all_rows":
            vars(other).pop(name, None)
        parts = each(function, self._parts, argument)
        vars(other).update(changes, _parts=parts, _known={}, _last=None)
        return other

    def design(self) -> DesignShape:
        return DesignShape(self.n_samples, self.n_features, self._totals.stored, is_remote=True)

    def outline(self) -> DesignShape:
        X, totals = self.design(), self._totals
        is_sparse = X.stored < X.rows * (X.width // self.outputs - self.intercept)
        effect = totals.squared_weight * X.rows / totals.weight**2
        return X._replace(is_sparse=is_sparse, design_effect=effect)

    def families(self) -> Indices:
        return self._families

    def restricted(self, basis: Matrix) -> Sum:
        return with_ridge(self.without_ridge_on(basis), self.ridge, basis)

    def without_ridge_on(self, basis: Matrix) -> "ClusterLoss":
        size, scaled = basis.shape[1], sp.csr_array(sp.diags_array(self._units) @ basis)
        return self._derived(
            workers.restricted, basis if self._column_units is None else scaled,
            n_features=size, ridge=np.zeros(size), _units=np.ones(size), _column_units=None,
            _restricted=True,
        )  # fmt: skip

    def at_points(self, mean: Callable[..., Any], *arguments: Any) -> Any:
        """Each axis but the first, of an argument or of a result, runs over the unknowns."""

        def in_units(array: Any) -> Any:
            axes = array.ndim - 1 if isinstance(array, np.ndarray) else 0
            return array * reduce(np.multiply.outer, [self._units] * axes) if axes > 0 else array

        sums = total(workers.summed, mean, tuple(map(in_units, arguments)), None, self._parts)
        means = [in_units(own / self._totals.weight) for own in sums]
        return tuple(means) if len(means) > 1 else means[0]

    def sample(self, rng: np.random.Generator, size: int) -> RowSample | None:
        rows = self.draw(rng, min(size, self._rows_with(_MOST_SENT)), replace=False)
        if (own := self._fetch(rows)) is None:
            return None
        return RowSample(LinearSum(*own, 0.0), np.full(own[0].shape[0], self.n_samples / len(rows)))

    def held(self, portion: Portion) -> tuple[LinearSum, float]:
        own = self._collected(workers.InPortion(portion), 1 / self._totals.weight)
        if own is None:  # None of its rows has any weight.
            return self.held(portion._replace(stop=min(2 * portion.stop, 1)))[0], 0.0
        return held_sum(*own, float(self.ridge.max()))

    def huber_level(self) -> float | None:
        return self._loss._huber_level()

    def smoothed(self, factor: float) -> Sum:
        return self._with(self._loss._smoothed(factor)) or self

    def exact_hessian(self, x: Array, request: HessianRequest) -> Quadratic | None:
        exact = self._with(self._loss._with_exact_curvature())
        return exact.hessian(x, self.everything(), request) if exact else None

    def _with(self, loss: Loss | None) -> "ClusterLoss | None":
        return None if loss is None else self._derived(workers.with_loss, loss, _loss=loss)

    def value(self, x: Array, rows: Any) -> float:
        (value,) = self._mean(LinearSum.value, rows, self._units * x)
        return float(value + self.ridge @ x**2 / 2)

    def gradient(self, x: Array, rows: Any) -> Array:
        (gradient,) = self._mean(LinearSum.gradient, rows, self._units * x)
        return np.asarray(self._units * gradient + self.ridge * x)

    def value_and_gradient(self, x: Array, rows: Any) -> tuple[float, Array]:
        point, last = self._units * x, self._last
        self._last = point, len(rows)
        if last and last[1] < len(rows) == self.n_samples:
            self._read_with(point, last[0])
        ahead = self._likely_next(point, rows, last[0] if last else None)
        value, gradient = self._mean(LinearSum.value_and_gradient, rows, point, ahead=ahead)
        return float(value + self.ridge @ x**2 / 2), self._units * gradient + self.ridge * x

    def gradient_difference(self, x: Array, other: Array, rows: Any) -> Array:
        points = self._units * x, self._units * other
        (change,) = self._mean(LinearSum.gradient_difference, rows, *points)
        return np.asarray(self._units * change + self.ridge * (x - other))

    def minorant(self, x: Array, dx: Array, curvature: SampledHessian) -> Minorant:
        points = self._units * x, self._units * curvature.at, self._units * dx
        gain = self.n_samples / len(curvature.rows)
        change, gap = self._mean(LinearSum.dual_correction, curvature.rows, *points, gain)
        return Minorant(self._units * change + self.ridge * dx, float(gap + self.ridge @ dx**2 / 2))

    def saturated(self, rows: Any) -> float | None:
        mean = float(self._totals.saturated / self._totals.weight)
        if not np.isfinite(mean):
            return None
        is_part = mean and len(rows) < self.n_samples
        return float(self._mean(LinearSum.saturated, rows)[0]) if is_part else mean

    def typical_curvature(self) -> Array:
        return self._typical

    @cached_property
    def _typical(self) -> Array:
        (diagonal,) = self._mean(LinearSum.mean_curvature, self.everything())
        return fill_zeros(self._units**2 * diagonal + self.ridge)

    def hessian(self, x: Array, rows: Any, request: HessianRequest) -> Quadratic:
        """Fetch the rows or the matrix, whichever is smaller. If both are large, use products."""
        if self._entries(len(rows)) <= min(x.size**2, _MOST_SENT) and (own := self._fetched(rows)):
            X, terms = own
            n, shape = X.shape[0], shape_of_design(X, terms, x.size, self._restricted)
            H = hessian(X, terms, x, range(n), request.choose(shape, n), request.on_read)
            return H.shifted(self.ridge)
        request.on_read(1)
        if request.choose(self.design(), len(rows)) is Storage.PRODUCTS:
            return self._by_products(x, rows, request.on_read)
        matrix = np.zeros((x.size, x.size))
        (matrix[np.triu_indices(x.size)],) = self._mean(workers.triangle, rows, self._units * x)
        return DenseQuadratic(self._units[:, None] * matrix * self._units).shifted(self.ridge)

    def _fetched(self, rows: Any) -> tuple[Rows, LossTerms] | None:
        return self._all_rows if self._shares(rows) is None else self._fetch(rows)

    @cached_property
    def _all_rows(self) -> tuple[Rows, LossTerms] | None:
        return self._fetch(self.everything())

    def _fetch(self, rows: Any) -> tuple[Rows, LossTerms] | None:
        if (own := self._collected(self._shares(rows), self._scale(rows))) is None:
            return None
        X, terms = own
        return X, replace(terms, weights=terms.weigh(np.full(X.shape[0], X.shape[0]), slice(None)))

    def _collected(self, shares: Any, scale: float) -> tuple[Rows, LossTerms] | None:
        """Some rows of each block, with their weights times ``scale``."""
        samples = list(filter(None, collect(workers.sample, shares, self._parts)))
        if not samples:
            return None
        X, terms = workers.joined(samples)
        X = X if self._column_units is None else X @ sp.diags_array(self._column_units)
        assert terms.weights is not None
        return as_rows(X), replace(terms, weights=terms.weights * scale)

    def _by_products(self, x: Array, rows: Any, count: Count) -> Quadratic:
        """Leave the Hessian on the workers. Each product with it takes a round."""
        own = each(workers.operator, self._units * x, self._shares(rows), self._parts)

        def product(u: Array | None) -> Array:
            count(1)
            (found,) = total(workers.product, own, u) or (0.0,)
            return np.asarray(self._scale(rows) * self._units * found)

        diagonal = self._units * product(None)
        return OperatorQuadratic(lambda u: product(self._units * u), diagonal, self.ridge)

    def _likely_next(self, x: Array, rows: Any, before: Array | None) -> list[_Mean]:
        """Return the requests that the default method makes after the first half of a new batch.

        Sending them along saves four rounds. A wrong guess costs time, but changes no result.
        """
        if self._expected and x.size**2 < min(self._entries(len(self._expected)), _MOST_SENT):
            return [_Mean(workers.triangle, self._expected, (x,))]
        if not (isinstance(rows, Draw) and not rows.start and 2 * rows.stop == rows.size):
            return []
        whole: Any = replace(rows, stop=rows.size)
        ahead = [_Mean(LinearSum.value_and_gradient, whole[len(rows) :], (x,))]
        if before is not None:
            ahead.append(_Mean(LinearSum.value, whole, (before,)))
        if 0 < abs(self._totals.saturated) < np.inf:
            ahead.append(_Mean(LinearSum.saturated, whole, ()))
        some = leading_rows(whole, self.curvature_rows())
        if x.size**2 < min(self._entries(len(some)), _MOST_SENT):
            ahead.append(_Mean(workers.triangle, some, (x,)))
        return ahead

    def _read_with(self, x: Array, before: Array) -> None:
        """Evaluate ``x`` on all rows, and in the same round the last point, for the line search."""
        rows = self.everything()
        sums = total(workers.summed, workers.with_value_at, (x, before), None, self._parts)
        self._known = {
            _Mean(LinearSum.value_and_gradient, rows, (x,)).key: sums[:2],
            _Mean(LinearSum.value, rows, (before,)).key: sums[2:],
        }

    def _mean(
        self, mean: Callable[..., Any], rows: Any, *points: Any, ahead: Sequence[_Mean] = ()
    ) -> list[Any]:
        """Answer a request from the last round, or else from a new one that includes ``ahead``."""
        if (wanted := _Mean(mean, rows, points)).key not in self._known:
            asked = [wanted, *ahead]
            calls = [(m.function, m.points, self._shares(m.rows), self._parts) for m in asked]
            found = totals(workers.summed, calls)
            self._known = {m.key: sums for m, sums in zip(asked, found, strict=True)}
        zeros = [0.0] * (1 + (mean in (LinearSum.value_and_gradient, LinearSum.dual_correction)))
        return [self._scale(rows) * own for own in self._known[wanted.key] or zeros]

    def _scale(self, rows: Any) -> float:
        return float(self.n_samples / self._totals.weight / len(rows))

    def _shares(self, rows: Draw | range) -> Shares | None:
        """Split a batch among the blocks. None means all rows, and a shorter range is a sample."""
        if isinstance(rows, range) and len(rows) == self.n_samples:
            return None
        draw = rows if isinstance(rows, Draw) else Draw(0, True, 0, len(rows), len(rows))
        return draw.shares(self._parts.store.heights)

    def _entries(self, rows: int) -> float:
        return rows * self._totals.stored / self.n_samples

    def _rows_with(self, entries: int) -> int:
        return entries * self.n_samples // max(self._totals.stored, 1)

    def draw(self, rng: np.random.Generator, size: int, replace: bool) -> Any:
        expected, self._expected = self._expected, None
        if expected and (expected.size, expected.replace) == (size, replace):
            return expected
        return Draw(int(rng.integers(2**62)), replace, 0, size, size)

    def expect_hessian(self, rng: np.random.Generator, size: int) -> None:
        """Its rows are drawn now, so that it can be sent for in the round of the gradient."""
        self._expected = self.draw(rng, size, replace=True)

    def first_batch(self) -> int:
        worth_a_round = self._rows_with(_ROUND_ENTRIES)
        return max(super().first_batch(), worth_a_round, self.n_samples // _FIRST_PART)

    def curvature_rows(self) -> int:
        # A Hessian may be built from twice this number of rows, and those must fit in a message.
        size, fitting = self.n_features, self._rows_with(_MOST_SENT) // 2
        wanted = sample_for_curvature(self.n_samples, size, self._entries(1) * self.outputs / size)
        if size**2 > _MOST_SENT and fitting >= _LEAST_ROWS_PER_COLUMN * size:
            return min(wanted, fitting)
        return max(wanted, self._rows_with(_ROUND_ENTRIES))

    def row_curvature(self) -> Array | None:
        return fill_zeros(self._units**2 * self._totals.row_curvature.value)

    def start(self) -> Array:
        x, sums = np.zeros(self.n_features), self._totals
        if self.intercept:
            x[-1] = self._loss._link(sums.y / sums.weight) - sums.offset / sums.weight
        return x

    def fingerprint(self) -> dict[str, Any]:
        units = checksum(self._units.astype(np.float32))
        data = [*collect(workers.fingerprint, self._parts), units]
        extremes = self._totals.targets.value * [-1, 1]
        return {"data": data, "loss": loss_fingerprint(self._loss, extremes), "l2": self.ridge}

    def first_fingerprint(self) -> dict[str, Any]:
        filled = iter(collect(workers.first_fingerprint, self._parts))
        data = [next(filled) if height else None for height in self._parts.store.heights]
        return {"data": data, "loss": repr(self._loss)}
