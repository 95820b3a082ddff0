"""The finite sum of a linear model whose design matrix is in memory or on a local disk."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sadmm._linalg.quadratic import Quadratic, Separable, fill_zeros
from sadmm._rows.blocks import Block, checksum
from sadmm._rows.portions import Portion
from sadmm._rows.sources import DiskRows, Rows, Selection, as_rows, selection
from sadmm._sums.derived import with_ridge
from sadmm._sums.linear.hessians import hessian, shape_of_design
from sadmm._sums.linear.restriction import mean_squares, restricted_rows, restricted_terms
from sadmm._sums.linear.sampling import drawn_rows, importance
from sadmm._sums.linear.terms import AllRows, LossTerms
from sadmm._sums.protocols import (
    DesignShape,
    HessianRequest,
    Minorant,
    Restrictable,
    RowSample,
    SampledHessian,
    Sum,
)
from sadmm._utils import checks
from sadmm._utils.cached import cached_property
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array, Batch, Indices, Matrix
from sadmm.losses._base import Loss, as_loss
from sadmm.losses._regression import Squared
from sadmm.losses._subclasses import trusted

# A subsampled Hessian is within about 10% if the sample has the first number of rows for each
# unknown, and each column is nonzero in the second number, since most rows may have no curvature.
_ROWS_PER_COLUMN, _NONZEROS_PER_COLUMN = 300, 1000
_LEAST_SAMPLE = 1 / 32  # A smaller fraction of the rows saves nothing next to a full gradient.
_ROUGHER, _ROUGH_ROWS_PER_COLUMN = 8, 40  # With a noisy gradient, an error of 30% is enough.
_CHEAP_ENTRIES = 2**18  # Reading so many entries takes less time than the smallest subproblem.
_TRIAL_TARGETS = 256  # The initial curvature of the loss is averaged over about so many targets.
# A checkpoint identifies a loss by its values at these multiples of one predictor.
_PROBE, _PROBE_FACTORS = 0.3, (-100, -10, 1, 10)


def sample_for_curvature(n: int, size: int, filled: float) -> int:
    """Return the rows to sample for a Hessian, if the fraction ``filled`` of ``X`` is nonzero."""
    return int(max(_ROWS_PER_COLUMN * size / max(filled, ROUNDING), _LEAST_SAMPLE * n))


def families_of(width: int, intercept: bool, outputs: int) -> Indices:
    """Return the output that each entry of ``x`` belongs to, and -1 for the intercepts."""
    return np.where(np.arange(width + intercept) < width, np.arange(outputs)[:, None], -1).ravel()


def loss_fingerprint(loss: Loss, extremes: Array) -> Array:
    """Evaluate the loss at the least and the greatest target, for predictors of many sizes."""
    scores = _PROBE * np.array([*_PROBE_FACTORS, -1, 100, -1e4, 1e4])
    y, z = extremes.repeat(scores.size, axis=0), np.tile(scores, 2)
    if (outputs := loss._count_outputs(y)) > 1:
        z = np.outer(z, np.cos(np.arange(outputs)))
    with np.errstate(all="ignore"):
        return loss.value(z, y)


def _per_row(name: str, values: ArrayLike, n: int, may_be_matrix: bool) -> Array:
    """Check an argument with an entry, or a row, for each of ``n`` rows. One column is a vector."""
    if not (may_be_matrix and np.ndim(values) == 2):
        return checks.vector(name, values, n, "row of X")
    if len(matrix := checks.floats(name, values)) != n or not matrix.size:
        raise ValueError(f"{name} has shape {matrix.shape}, but needs {n} rows and some columns.")
    return matrix.ravel() if matrix.shape[1] == 1 else matrix


class LinearSum(Restrictable):
    """``f(x) = mean_i weight_i loss(X[i] w + b + offset_i, y_i) + l2 |w|^2 / 2``"""

    ridge: Array
    _row_scale: Array | None = None
    _typical: Array | None = None

    def __init__(self, rows: Rows, terms: LossTerms, l2: float) -> None:
        self.rows, self.terms, self.l2 = rows, terms, l2
        self.intercept, self.outputs = terms.intercept, terms.outputs
        self.ridge = terms.per_unknown(np.full(rows.shape[1], l2), 0.0)
        self.n_samples, self.n_features = rows.shape[0], self.ridge.size
        self.convex, self.has_minorant = terms.loss.convex, terms.loss._has_conjugate()
        self.negligible, self.is_quadratic = terms.loss._negligible, type(terms.loss) is Squared

    @classmethod
    def of(
        cls, X: Matrix, y: ArrayLike, loss: Loss, l2: float, *,
        intercept: bool, sample_weight: ArrayLike | None, offset: ArrayLike | None,
    ) -> "LinearSum":  # fmt: skip
        """Check the arguments of ``LinearLoss``. A later ``set_params`` leaves the sum alone."""
        loss, l2, rows = copy.copy(trusted(as_loss(loss))), checks.number("l2", l2), as_rows(X)
        n, offsets = rows.shape[0], None
        targets = _per_row("y", y, n, loss._has_target_columns)
        loss.check_targets(targets)
        outputs = loss._count_outputs(targets)
        weights = None if sample_weight is None else checks.row_weights(sample_weight, n)
        if offset is not None:
            if loss._offset_error:
                raise ValueError(loss._offset_error)
            if (offsets := _per_row("offset", offset, n, outputs > 1)).size != n * outputs:
                raise ValueError(f"offset has shape {offsets.shape}, but needs {(n, outputs)}.")
        intercept = checks.flag("intercept", intercept)
        return cls(rows, LossTerms(loss, targets, weights, offsets, intercept, outputs), l2)

    def value(self, x: Array, rows: Batch) -> float:
        (total,), n = self._sum(self.terms.value, rows, x)
        return float(total / n + self._ridge_value(x))

    def gradient(self, x: Array, rows: Batch) -> Array:
        (total,), n = self._sum(self.terms.gradient, rows, x)
        gradient: Array = total / n
        return gradient + self.ridge * x if self.l2 else gradient

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        (value, gradient), n = self._sum(self.terms.value_and_gradient, rows, x)
        return float(value / n + self._ridge_value(x)), gradient / n + self.ridge * x

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        (total,), n = self._sum(self.terms.gradient_difference, rows, x, other)
        change: Array = total / n
        return change + self.ridge * (x - other) if self.l2 else change

    def _sum(self, term: Callable[..., Any], rows: Batch, *points: Array) -> tuple[Any, int]:
        """Return the sum of ``term(*points, block, at)`` over ``rows``, and their number."""
        for x in points:
            if x.shape != self.ridge.shape:
                raise ValueError(f"x has shape {x.shape}, but f takes shape {self.ridge.shape}.")
        if self.terms.loss._couples_rows and isinstance(rows, range):
            rows = self.everything()  # A leading range is only asked for to estimate the mean.
        return self.terms.sum(self.rows, partial(term, *points), rows), len(rows)

    def _ridge_value(self, x: Array) -> float:
        return float(self.ridge @ x**2) / 2 if self.l2 else 0.0

    def at_points(self, mean: Callable[..., Any], *arguments: Any) -> Any:
        return mean(self, *arguments, self.everything())

    def sample(self, rng: np.random.Generator, size: int) -> RowSample:
        scores = importance(self.terms, self.start()[-1] * self.intercept)
        at, gains = drawn_rows(self.rows, scores, rng, size)
        terms, share = self.terms, at.size / self.n_samples
        offset = None if terms.offset is None else terms.offset[at]
        terms = replace(terms, y=terms.y[at], weights=terms.weigh(share * gains, at), offset=offset)
        return RowSample(LinearSum(self.rows.held(at), terms, 0.0), gains)

    def held(self, portion: Portion) -> tuple["LinearSum", float]:
        X, at = self.rows.copied(portion)
        terms, offset = self.terms, None if self.terms.offset is None else self.terms.offset[at]
        weights = terms.weigh(np.full(at.size, 1 / self.n_samples), at)
        return held_sum(X, replace(terms, y=terms.y[at], weights=weights, offset=offset), self.l2)

    def check_rows(self) -> None:
        self.rows.check()

    def outline(self) -> DesignShape:
        X, couples, weights = self.rows, self.terms.loss._couples_rows, self.terms.weights
        return DesignShape(
            self.n_samples,
            self.n_features,
            X.stored,
            sp.issparse(X.X),
            is_on_disk=isinstance(X, DiskRows),
            couples_rows=couples,
            design_effect=1.0 if weights is None else float(weights @ weights) / weights.size,
        )

    def centred_peaks(self) -> Array:
        """The most curvature that one row can give to each column, once that is centred.

        It is 0 for the intercepts, and for columns that are constant.
        """
        X, peaks = self.rows.X, self.rows.block(slice(None)).peaks()
        spread = np.ptp(X, axis=0) / 2 if self.intercept and not sp.issparse(X) else peaks
        return self._first_curvature(slice(None)) * self.terms.per_unknown(spread**2, 0.0)

    def hessian(self, x: Array, rows: Batch, request: HessianRequest) -> Quadratic:
        storage = request.choose(self.design(), len(rows))
        H = hessian(self.rows, self.terms, x, rows, storage, request.on_read)
        return H.shifted(self.ridge) if self.l2 else H

    def exact_hessian(self, x: Array, request: HessianRequest) -> Quadratic | None:
        if (loss := self.terms.loss._with_exact_curvature()) is None:
            return None
        exact = LinearSum(self.rows, replace(self.terms, loss=loss), self.l2)
        return exact.hessian(x, self.everything(), request)

    def huber_level(self) -> float | None:
        return self.terms.loss._huber_level()

    def smoothed(self, factor: float) -> Sum:
        loss = self.terms.loss._smoothed(factor)
        return type(self)(self.rows, replace(self.terms, loss=loss), self.l2) if loss else self

    def saturated(self, rows: Batch) -> float | None:
        if (least := self.terms.saturated) is None:
            return 0.0
        mean = float(least[selection(rows)].mean())
        return mean if math.isfinite(mean) else None

    def minorant(self, x: Array, dx: Array, curvature: SampledHessian) -> Minorant:
        gain = self.n_samples / len(curvature.rows)
        change, gap = self.dual_correction(x, curvature.at, dx, gain, curvature.rows)
        return Minorant(change + self.ridge * dx, gap + self._ridge_value(dx))

    def dual_correction(
        self, x: Array, built_at: Array, dx: Array, gain: float, rows: Batch
    ) -> tuple[Array, float]:
        """Average `LossTerms.dual_correction`. Each draw stands for ``gain`` rows."""
        is_range = isinstance(rows, range)
        once, times = (rows, None) if is_range else np.unique(rows, return_counts=True)

        def term(block: Block, at: Any) -> tuple[Array, float]:
            gains = gain if times is None else gain * times[np.searchsorted(once, at)]
            return self.terms.dual_correction(x, built_at, dx, gains, block, at)

        change, gap = self.terms.sum(self.rows, term, once)
        return change / (gain * len(rows)), float(gap) / (gain * len(rows))

    def separable(self) -> Separable | None:
        if not self.terms.has_diagonal_hessian or self.rows.stored > self.n_samples:
            return None
        if not sp.issparse(self.rows.X) or self.rows.bandwidth:
            return None
        if self.intercept and self.null_direction() is None:
            return None
        own, is_quadratic = self._squares + self.l2, self.is_quadratic
        is_even = is_quadratic and not self.intercept and own.min() == own.max()
        return Separable(own.size, bool(own.all()), is_quadratic, bool(is_even))

    def first_batch(self) -> int:
        return self.n_samples if self.terms.loss._couples_rows else super().first_batch()

    def curvature_rows(self) -> int:
        if self.terms.loss._couples_rows:
            return self.n_samples
        filled = self.rows.stored / (self.n_samples * self.rows.shape[1])
        wanted = sample_for_curvature(self.n_samples, self.n_features, 1.0)
        if filled < 1 and wanted < self.n_samples:  # Only a rarely nonzero column needs more.
            most = sample_for_curvature(self.n_samples, self.n_features, filled)
            for_rarest = _NONZEROS_PER_COLUMN / max(self.rows.rarest, ROUNDING)
            wanted = max(wanted, int(min(for_rarest, most)))
        return wanted if (pool := self.cached_rows()) is None else min(wanted, len(pool))

    def batch_curvature_rows(self) -> int:
        enough = self.curvature_rows()
        if self.cached_rows() is not None:  # On disk, a better step may save a read of the file.
            return enough
        least = max(_ROUGH_ROWS_PER_COLUMN * self.n_features, self.first_batch())
        return min(max(enough // _ROUGHER, least), enough)

    def cached_rows(self) -> Indices | None:
        return None if self.terms.loss._couples_rows else self.rows.pool_rows

    def row_curvature(self) -> Array:
        if self._row_scale is None:
            self._row_scale = fill_zeros(self.peak_curvature())
        return self._row_scale

    def peak_curvature(self, share: float = 1.0) -> Array:
        """Estimate `row_curvature` from evenly spaced rows of positive weight.

        If this sum holds only a ``share`` of all the rows, it reads so many fewer.
        """
        terms, counted = self.terms, self.rows.pool_rows
        if terms.weights is not None and not terms.weights.all():
            if counted is None or not terms.weights[counted].any():
                counted = np.arange(self.n_samples)
            counted = counted[terms.weights[counted] > 0]
        count = self.n_samples if counted is None else len(counted)
        every = slice(None, None, -(-count // math.ceil(2 * self.rows.block_rows * share)))
        at: Selection = every if counted is None else counted[every]
        return self._first_curvature(at) * terms.per_unknown(self.rows.block(at).peaks() ** 2, 1.0)

    def _first_curvature(self, at: Selection) -> float:
        """Return the mean curvature of the loss at the start, on a few of the rows ``at``."""
        terms, loss, y = self.terms, self.terms.weighted_loss, self.terms.y
        if loss._initial_curvature:
            return loss._initial_curvature
        y = y if loss._couples_rows else y[at][:: 1 + len(y[at]) // _TRIAL_TARGETS]
        shape = (len(y), self.outputs) if self.outputs > 1 else len(y)
        z = np.full(shape, loss._link(self.mean(terms.y)) * terms.intercept)
        return float(loss.curvature(z, y).mean())

    def design(self) -> DesignShape:
        is_restricted = isinstance(self, _RestrictedSum)
        return shape_of_design(self.rows, self.terms, self.n_features, is_restricted)

    def null_direction(self) -> Array | None:
        if not (self.intercept and self.outputs == 1 and not self.l2 and self.rows.is_identity):
            return None
        return np.append(np.ones(self.n_features - 1), -1)

    def families(self) -> Indices:
        return families_of(self.rows.shape[1], self.intercept, self.outputs)

    def restricted(self, basis: Matrix) -> Sum:
        return with_ridge(self.without_ridge_on(basis), self.ridge, basis)

    def without_ridge_on(self, basis: Matrix) -> "LinearSum":
        inner, terms = restricted_terms(basis, self.rows.shape[1], self.terms)
        rows, predicts = restricted_rows(self.rows, inner, self.terms, lambda: self._squares)
        return (_PredictingSum if predicts else _RestrictedSum)(rows, terms, 0.0)

    def evaluated_from(self, predictions: Array, x: Array) -> tuple[float, Array]:
        terms, n = self.terms, self.n_samples
        values, u = terms.weighted_loss._fast_value_and_derivative(predictions, terms.y)
        (total,) = self.rows.sum(lambda block, at: (terms.tdot(block, at, u[at]),), range(n))
        value = terms.weigh(values, slice(None)).sum() / n + self._ridge_value(x)
        return float(value), total / n + self.ridge * x

    def typical_curvature(self) -> Array:
        if self._typical is None:
            self._typical = fill_zeros(self.mean_curvature(self.everything()) + self.ridge)
        return self._typical

    def mean_curvature(self, rows: Batch) -> Array:
        """Return `typical_curvature` without the ridge. ``rows`` must be all the rows."""
        return self._first_curvature(slice(None)) * self.terms.per_unknown(self._squares, 1.0)

    @cached_property
    def _squares(self) -> Array:
        return mean_squares(self.rows, self.terms)

    def fingerprint(self) -> dict[str, Any]:
        terms = self.terms
        (blocks,) = self.rows.sum(lambda block, _: ([block.checksum()],), self.everything())
        columns = [checksum(v) for v in (terms.y, terms.weights, terms.offset) if v is not None]
        loss = loss_fingerprint(terms.loss, np.array([terms.y.min(axis=0), terms.y.max(axis=0)]))
        return {"data": [*self.rows.shape, *blocks, *columns], "loss": loss, "l2": self.ridge}

    def first_fingerprint(self) -> dict[str, Any]:
        terms = self.terms
        z = np.full((1, terms.outputs) if terms.outputs > 1 else 1, _PROBE)
        return {"loss": np.ravel([terms.loss.value(k * z, terms.y[:1]) for k in _PROBE_FACTORS])}

    def start(self) -> Array:
        x, terms = np.zeros(self.n_features), self.terms
        if terms.intercept:
            offset = 0.0 if terms.offset is None else self.mean(terms.offset)
            terms.intercepts(x)[:] = terms.loss._link(self.mean(terms.y)) - offset
        return x

    def mean(self, values: Array) -> Any:
        """Return the weighted mean over the rows."""
        weights = self.terms.weights
        return values.mean(axis=0) if weights is None else values.T @ weights / len(values)


def held_sum(X: Rows, terms: LossTerms, l2: float) -> tuple[LinearSum, float]:
    """The sum of some rows, and their total weight. The weights of ``terms`` may have any mean."""
    assert terms.weights is not None
    weight = float(terms.weights.sum())  # If that is 0, the rows serve only to find a start.
    weights = terms.weights * (X.shape[0] / weight) if weight else None
    return LinearSum(X, replace(terms, weights=weights), l2), weight


class _RestrictedSum(LinearSum):
    """The sum on a working set. Its rows are short, so small batches are not worth their steps."""

    def first_batch(self) -> int:
        return max(super().first_batch(), self._cheap_rows())

    def curvature_rows(self) -> int:
        least = self._cheap_rows() if self.cached_rows() is None else 0
        return max(super().curvature_rows(), least)

    def _cheap_rows(self) -> int:
        return _CHEAP_ENTRIES * self.n_samples // max(self.rows.stored, 1)


class _PredictingSum(_RestrictedSum):
    """A restricted sum that gives the predictions of the whole model, at less cost."""

    def predictions(self, x: Array) -> Array:
        return self.terms.predict(cast(Block, AllRows(self.rows)), slice(None), x)
