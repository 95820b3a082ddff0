"""The finite sum of a linear model."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sadmm import _checks
from sadmm._linalg.quadratic import Quadratic, fill_zeros
from sadmm._linalg.sparse import SparseQuadratic
from sadmm._rows.blocks import Block, checksum
from sadmm._rows.sources import Selection, as_rows, selection
from sadmm._subclasses import forget_if_changed
from sadmm._sums.finite_sum import Curvature, FiniteSum, Tilt
from sadmm._sums.linear.hessians import Count, dense_hessian, hessian
from sadmm._sums.linear.terms import Terms
from sadmm._typing import Array, Batch, Indices, Matrix
from sadmm.losses._base import Loss, as_loss, has_tilt

_ROWS_PER_COLUMN = 300  # A sample that meets each column this often gives curvature to about 10%.


def sample_for_curvature(n: int, size: int, filled: float) -> int:
    """How many of ``n`` rows to take, if this share of their entries is stored."""
    return int(max(_ROWS_PER_COLUMN * size / max(filled, 1e-12), n / 32))


class LinearLoss(FiniteSum):
    """``f(x) = mean_i loss(X[i] . w + b + offset[i], y[i]) + l2 / 2 * |w|^2``

    Parameters
    ----------
    X : array or sparse matrix of shape (n, d). It is never modified, and never made dense.
        A memmap or a Zarr array is read in blocks.
    y : targets, of shape (n,).
    loss : one of ``sadmm.losses``, or any object with ``value(z, y)`` and ``derivative(z, y)``.
    l2 : strength of the ridge term.
    intercept : if true, ``x`` is ``w`` followed by ``b``. Otherwise ``x = w`` and ``b = 0``.
    sample_weight : makes the mean a weighted one.
    offset : a known part of each prediction, such as the logarithm of a Poisson exposure.

    With ``losses.Multinomial``, ``x`` holds the ``w`` and ``b`` of each class in turn.
    The methods take all rows when ``rows`` is left out.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        formulas = {"value", "gradient", "value_and_gradient"}
        forget_if_changed(cls, FiniteSum, formulas, {"_saturated", "_tilts"})

    def __init__(
        self,
        X: Matrix,
        y: ArrayLike,
        loss: Loss,
        l2: float = 0.0,
        *,
        intercept: bool = False,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> None:
        self.loss, self.l2, self.intercept = (
            as_loss(loss),
            _checks.number("l2", l2),
            bool(intercept),
        )
        self.convex, self._rows = self.loss.convex, as_rows(X)
        self._negligible = self.loss._negligible
        n, width = self._rows.shape
        targets = _checks.vector("y", y, n, "row of X")
        self.loss.check_targets(targets)
        self._outputs = outputs = self.loss._outputs(targets)
        if offset is not None and outputs > 1:
            raise ValueError("An offset would cancel between the classes. Leave it out.")
        self._terms = Terms(
            self.loss,
            targets,
            None if sample_weight is None else _checks.row_weights(sample_weight, n),
            None if offset is None else _checks.vector("offset", offset, n, "row of X"),
            self.intercept,
            outputs,
        )
        super().__init__(n, outputs * (width + self.intercept))
        self._ridge: Array = np.tile(self.l2 * (np.arange(width + self.intercept) < width), outputs)

    def value(self, x: Array, rows: Batch | None = None) -> float:
        (total,), n = self._sum(self._terms.value, rows, x)
        return float(total / n + self._ridge_value(x))

    def gradient(self, x: Array, rows: Batch | None = None) -> Array:
        (total,), n = self._sum(self._terms.gradient, rows, x)
        gradient: Array = total / n
        return gradient + self._ridge * x if self.l2 else gradient

    def value_and_gradient(self, x: Array, rows: Batch | None = None) -> tuple[float, Array]:
        (value, gradient), n = self._sum(self._terms.value_and_gradient, rows, x)
        return float(value / n + self._ridge_value(x)), gradient / n + self._ridge * x

    def gradient_difference(self, x: Array, other: Array, rows: Batch | None = None) -> Array:
        (total,), n = self._sum(self._terms.gradient_difference, rows, x, other)
        change: Array = total / n
        return change + self._ridge * (x - other) if self.l2 else change

    def curvature(self, x: Array, rows: Batch | None = None) -> Matrix:
        rows = self._everything() if rows is None else rows
        if isinstance(H := self._quadratic(x, rows, lambda _: None), SparseQuadratic):
            return H.matrix
        H = dense_hessian(self._rows, self._terms, x, rows, lambda _: None)
        return H.shifted(self._ridge).symmetric()

    def _sum(self, term: Callable[..., Any], rows: Batch | None, *points: Array) -> tuple[Any, int]:
        """Add up ``term(*points, block, its row numbers)`` over ``rows``, and count them."""
        for x in points:
            if x.shape != self._ridge.shape:
                raise ValueError(f"x has shape {x.shape}, but f takes shape {self._ridge.shape}.")
        rows = self._everything() if rows is None else rows
        return self._rows.sum(partial(term, *points), rows), len(rows)

    def _ridge_value(self, x: Array) -> float:
        return float(self._ridge @ x**2) / 2 if self.l2 else 0.0

    def _quadratic(self, x: Array, rows: Batch, count: Count) -> Quadratic:
        H = hessian(self._rows, self._terms, x, rows, count)
        return H.shifted(self._ridge) if self.l2 else H

    def _exact_quadratic(self, x: Array, count: Count) -> Quadratic | None:
        if (loss := self.loss._exactly_curved()) is None:
            return None
        terms = replace(self._terms, loss=loss)
        return hessian(self._rows, terms, x, self._everything(), count).shifted(self._ridge)

    def _corner(self) -> float | None:
        return self.loss._corner()

    def _widened(self, factor: float) -> FiniteSum:
        if (loss := self.loss._widened(factor)) is self.loss:
            return self
        widened = copy(self)
        widened.loss, widened._terms = loss, replace(self._terms, loss=loss)
        return widened

    def _saturated(self, rows: Batch) -> float | None:
        if (least := self._terms.saturated) is None:
            return 0.0
        mean = float(least[selection(rows)].mean())
        return mean if math.isfinite(mean) else None

    @property
    def _tilts(self) -> bool:
        return has_tilt(self.loss)

    def _tilt(self, x: Array, dx: Array, curvature: Curvature) -> Tilt:
        gain = self.n_samples / len(curvature.rows)
        change, height = self._mean_tilt(x, curvature.at, dx, gain, curvature.rows)
        return Tilt(change + self._ridge * dx, height + self._ridge_value(dx))

    def _mean_tilt(
        self, x: Array, built_at: Array, dx: Array, gain: float, rows: Batch
    ) -> tuple[Array, float]:
        """Each of ``rows`` changes its slope for ``gain`` rows, once for each time it was drawn."""
        once, times = (
            (rows, None) if isinstance(rows, range) else np.unique(rows, return_counts=True)
        )

        def term(block: Block, at: Any) -> tuple[Array, float]:
            gains = gain if times is None else gain * times[np.searchsorted(once, at)]
            return self._terms.tilt(x, built_at, dx, gains, block, at)

        change, height = self._rows.sum(term, once)
        return change / (gain * len(rows)), float(height) / (gain * len(rows))

    def _everything(self) -> Batch:
        return range(self.n_samples)

    def _curvature_rows(self) -> int:
        filled = self._rows.stored / (self.n_samples * self._rows.shape[1])
        wanted = sample_for_curvature(self.n_samples, self.n_features, filled)
        return wanted if self._pool is None else min(wanted, len(self._pool))

    @property
    def _pool(self) -> Indices | None:
        return self._rows.pool_rows

    @cached_property
    def _row_curvature(self) -> Array | None:
        return fill_zeros(self._peak_curvature())

    def _peak_curvature(self) -> Array:
        """From the largest entries of some evenly spaced rows that count."""
        terms, counted = self._terms, self._pool
        if terms.weights is not None and not terms.weights.all():
            counted = (
                np.flatnonzero(terms.weights)
                if counted is None or not terms.weights[counted].any()
                else counted[terms.weights[counted] > 0]
            )
        count = self.n_samples if counted is None else len(counted)
        every = slice(None, None, -(-count // (2 * self._rows.block_rows)))
        at: Selection = every if counted is None else counted[every]
        peaks = np.append(self._rows.block(at).peaks(), [1.0] * self.intercept)
        y = terms.y[at][:: 1 + len(terms.y[at]) // 256]
        z = np.full(y.shape, self.loss._baseline(self._mean(terms.y)) * self.intercept)
        h = 0.25 if terms.outputs > 1 else self.loss.curvature(z, y).mean()
        return np.tile(h * peaks**2, terms.outputs)

    def _fingerprint(self) -> dict[str, Any]:
        terms = self._terms
        (blocks,) = self._rows.sum(lambda block, _: ([block.checksum()],), self._everything())
        columns = [checksum(v) for v in (terms.y, terms.weights, terms.offset) if v is not None]
        z, y = np.full((1, terms.outputs) if terms.outputs > 1 else 1, 0.3), terms.y[:1]
        loss = np.ravel([self.loss.value(k * z, y) for k in (-100, -10, 1, 10)])
        return {"data": [*self._rows.shape, *blocks, *columns], "loss": loss, "l2": self._ridge}

    def _start(self) -> Array:
        x, terms = np.zeros(self.n_features), self._terms
        if self.intercept:
            offset = 0.0 if terms.offset is None else self._mean(terms.offset)
            x[-1] = self.loss._baseline(self._mean(terms.y)) - offset
        return x

    def _mean(self, values: Array) -> float:
        weights = self._terms.weights
        return float(values.mean() if weights is None else values @ weights / len(values))
