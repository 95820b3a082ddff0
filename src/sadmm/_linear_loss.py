"""The finite sum of a linear model."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sadmm import _checks
from sadmm._finite_sum import FiniteSum
from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.operator import gram_quadratic, is_narrow
from sadmm._linalg.quadratic import Quadratic, fill_zeros
from sadmm._linalg.sparse import SparseQuadratic
from sadmm._rows.blocks import Block
from sadmm._rows.design import Design, upper_gram
from sadmm._rows.sources import Selection, SparseRows, as_rows
from sadmm._typing import Array, Batch, Matrix
from sadmm.losses import Loss

_ROWS_PER_COLUMN = 300  # A sample that meets each column this often gives curvature to about 10%.


class LinearLoss(FiniteSum):
    """``f(x) = mean_i loss(X[i] . w + b, y[i]) + l2 / 2 * |w|^2``

    Parameters
    ----------
    X : array or sparse matrix of shape (n, d). It is never modified, and never made dense.
    y : targets, of shape (n,).
    loss : one of ``sadmm.losses``.
    l2 : strength of the ridge term.
    intercept : if true, ``x`` is ``w`` followed by ``b``. Otherwise ``x = w`` and ``b = 0``.
    sample_weight : makes the mean a weighted one.

    Its methods take all rows when ``rows`` is left out.
    """

    def __init__(
        self,
        X: Matrix,
        y: ArrayLike,
        loss: Loss,
        l2: float = 0.0,
        *,
        intercept: bool = False,
        sample_weight: ArrayLike | None = None,
    ) -> None:
        if not isinstance(loss, Loss):
            raise TypeError(f"loss must be a Loss, such as losses.Logistic(); got {loss!r}.")
        self.loss, self.l2, self.intercept = loss, _checks.number("l2", l2), bool(intercept)
        self.convex = loss.convex
        self._rows = as_rows(X)
        n, self._width = self._rows.shape
        super().__init__(n, self._width + self.intercept)
        self._y = _checks.vector("y", y, n, "row of X")
        loss.check_targets(self._y)
        self._weights = None if sample_weight is None else _checks.row_weights(sample_weight, n)

    def value(self, x: Array, rows: Batch | None = None) -> float:
        def term(block: Block, at: Selection) -> tuple[float]:
            values = self.loss.value(self._predict(block, at, x), self._y[at])
            return (self._weigh(values, at).sum(),)

        (total,), n = self._sum(term, x, rows)
        return float(total / n + self._ridge(x))

    def gradient(self, x: Array, rows: Batch | None = None) -> Array:
        def term(block: Block, at: Selection) -> tuple[Array]:
            slopes = self.loss.derivative(self._predict(block, at, x), self._y[at])
            return (self._pull_back(block, at, slopes),)

        (total,), n = self._sum(term, x, rows)
        return self._add_ridge(total / n, x)

    def gradient_difference(self, x: Array, other: Array, rows: Batch | None = None) -> Array:
        def term(block: Block, at: Selection) -> tuple[Array]:
            y = self._y[at]
            here = self.loss.derivative(self._predict(block, at, x), y)
            there = self.loss.derivative(self._predict(block, at, other), y)
            return (self._pull_back(block, at, here - there),)

        (total,), n = self._sum(term, x, rows)
        return self._add_ridge(total / n, x - other) if self.l2 else total / n

    def value_and_gradient(self, x: Array, rows: Batch | None = None) -> tuple[float, Array]:
        def term(block: Block, at: Selection) -> tuple[float, Array]:
            values, slopes = self.loss.value_and_derivative(
                self._predict(block, at, x), self._y[at]
            )
            return self._weigh(values, at).sum(), self._pull_back(block, at, slopes)

        (value, gradient), n = self._sum(term, x, rows)
        return float(value / n + self._ridge(x)), self._add_ridge(gradient / n, x)

    def curvature(self, x: Array, rows: Batch | None = None) -> Matrix:
        rows = self._everything() if rows is None else rows
        if self._gram_is_sparse:
            gram = self._design(x, rows, lambda _: None).sparse_gram()
            return gram + sp.diags_array(self._ridge_diagonal)
        upper = np.triu(self._upper_gram(x, rows))
        return upper + np.triu(upper, 1).T

    def _quadratic(self, x: Array, rows: Batch, count: Callable[[float], None]) -> Quadratic:
        H: Quadratic
        if self._gram_is_sparse:
            H = SparseQuadratic(self._design(x, rows, count).sparse_gram())
        elif is_narrow(self.n_samples, self.n_features) or self.n_features**2 <= self._rows.stored:
            count(1)
            return DenseQuadratic(self._upper_gram(x, rows))
        else:
            H = gram_quadratic(self._design(x, rows, count))
        return H.shifted(self._ridge_diagonal) if self.l2 else H

    @cached_property
    def _ridge_diagonal(self) -> Array:
        return self._add_ridge(np.zeros(self.n_features), np.ones(self.n_features))

    @cached_property
    def _gram_is_sparse(self) -> bool:
        if not isinstance(self._rows, SparseRows) or self._width < 200:
            return False
        lengths = np.diff(self._rows.X.indptr).astype(float)
        return bool(lengths @ lengths <= 16 * self._width)

    def _upper_gram(self, x: Array, rows: Batch) -> Array:
        def term(block: Block, at: Selection) -> tuple[Array]:
            h = self._weigh(self.loss.curvature(self._predict(block, at, x), self._y[at]), at)
            return (upper_gram(block, h / len(rows), self.n_features, self.intercept),)

        upper: Array = self._sum(term, x, rows)[0][0]
        upper.flat[:: self.n_features + 1] += self._ridge_diagonal
        return upper

    def _design(self, x: Array, rows: Batch, count: Callable[[float], None]) -> Design:
        whole = isinstance(rows, range)
        at: Any = slice(None) if whole else rows
        X = self._rows if whole else type(self._rows)(self._rows.X[at])
        z = Design(X, np.ones(len(rows)), self.intercept, count).dot(x)
        if self._weights is not None:
            z[self._weights[at] == 0] = 0
        h = self._weigh(self.loss.curvature(z, self._y[at]), at) / len(rows)
        return Design(X, h, self.intercept, count)

    def _sum(
        self, term: Callable[[Block, Selection], tuple[Any, ...]], x: Array, rows: Batch | None
    ) -> tuple[Any, int]:
        """Add up ``term(block, its row numbers)`` over ``rows``, and count them."""
        if x.shape != (self.n_features,):
            raise ValueError(f"x has shape {x.shape}, but f takes shape ({self.n_features},).")
        rows = self._everything() if rows is None else rows
        return self._rows.sum(term, rows), len(rows)

    def _predict(self, block: Block, at: Selection, x: Array) -> Array:
        z = block.dot(x[:-1]) + x[-1] if self.intercept else block.dot(x)
        if self._weights is not None:
            z[self._weights[at] == 0] = 0  # A row that does not count must not overflow.
        return z

    def _weigh(self, values: Array, at: Selection) -> Array:
        return values if self._weights is None else values * self._weights[at]

    def _pull_back(self, block: Block, at: Selection, slopes: Array) -> Array:
        """Turn derivatives in the predictions into a derivative in ``x``."""
        slopes = self._weigh(slopes, at)
        pulled = block.tdot(slopes)
        return np.append(pulled, slopes.sum()) if self.intercept else pulled

    def _ridge(self, x: Array) -> float:
        w = x[: self._width]
        return self.l2 / 2 * float(w @ w) if self.l2 else 0.0

    def _add_ridge(self, gradient: Array, x: Array) -> Array:
        if self.l2:
            gradient[: self._width] += self.l2 * x[: self._width]
        return gradient

    def _everything(self) -> Batch:
        return range(self.n_samples)

    def _curvature_rows(self) -> int:
        density = max(self._rows.stored, 1) / (self.n_samples * self._width)
        return int(max(_ROWS_PER_COLUMN * self.n_features / density, self.n_samples / 32))

    @cached_property
    def _row_curvature(self) -> Array | None:
        n, most = self.n_samples, 2 * self._rows.block_rows
        at: Selection = slice(None, None, -(-n // most))
        if self._weights is not None and not self._weights.all():
            at = np.flatnonzero(self._weights)[at]
        block, y = self._rows.block(at), self._y[at][:: -(-min(n, most) // 256)]
        h = self.loss.curvature(np.full(y.shape, self._start()[-1]), y).mean()
        return fill_zeros(h * np.append(block.peaks(), [1.0] * self.intercept) ** 2)

    def _start(self) -> Array:
        x = np.zeros(self.n_features)
        if self.intercept:
            x[-1] = self.loss._baseline(float(np.average(self._y, weights=self._weights)))
        return x
