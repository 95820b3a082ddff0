"""The Hessian ``X'HX`` of a linear model, in the storage that the solver's plan asks for.

``H`` is the Hessian of the loss with respect to the predictor, times the sample weights. Every
storage is available if ``H`` is diagonal, and otherwise only a dense matrix or products.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.operator import ColumnQuadratic, LowRankQuadratic, OperatorQuadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._linalg.sparse import SparseQuadratic
from sadmm._rows.blocks import Block
from sadmm._rows.design import WIDEST_BAND, Design, upper_gram
from sadmm._rows.sources import DiskRows, Rows, Selection
from sadmm._sums.linear.terms import LossTerms, RestrictedTerms
from sadmm._sums.protocols import Count, DesignShape, Storage
from sadmm._utils.numbers import SHIFT
from sadmm._utils.typing import Array, Batch
from sadmm.losses._hessians import PredictorHessian

_DENSE_ENTRIES = 2**20  # About so many entries of X are made dense at a time,
_FEWEST_COLUMNS = 8  # but at least so many columns, since each group of columns costs two reads.
# X'X counts as sparse from this width on, if forming it takes so few products for each column.
_NARROWEST_SPARSE, _PRODUCTS_PER_COLUMN = 200, 16
_LEAST_ROWS_PER_COLUMN = 0.25


def shape_of_design(X: Rows, terms: LossTerms, width: int, is_restricted: bool) -> DesignShape:
    is_coupled = not terms.has_diagonal_hessian
    is_sparse, has_sparse_gram = sp.issparse(X.X), not is_coupled and gram_is_sparse(X)
    return DesignShape(
        X.shape[0], width, X.stored, is_sparse, has_sparse_gram, is_coupled, is_restricted,
        is_on_disk=isinstance(X, DiskRows), couples_rows=terms.loss._couples_rows,
    )  # fmt: skip


def hessian(
    X: Rows, terms: LossTerms, x: Array, rows: Batch, storage: Storage, count: Count
) -> Quadratic:
    """Return the mean Hessian of ``rows``. ``count`` is called for each read of the rows."""
    if storage is Storage.DENSE:
        return dense_hessian(X, terms, x, rows, count)
    if storage is Storage.PRODUCTS:
        return by_products(X, terms, x, rows, count)
    design = weighted_design(X, terms, x, rows, count)
    if storage is Storage.SPARSE:
        return SparseQuadratic(design.sparse_gram())
    return (ColumnQuadratic if storage is Storage.COLUMNS else LowRankQuadratic).of(design)


def by_products(X: Rows, terms: LossTerms, x: Array, rows: Batch, count: Count) -> Quadratic:
    """Return the Hessian as an operator. Its diagonal is approximate if the loss couples rows."""
    if terms.has_diagonal_hessian:
        design = weighted_design(X, terms, x, rows, count)
        return OperatorQuadratic(design.normal, design.diagonal(), np.zeros(x.size))
    known: dict[Any, PredictorHessian] = {}

    def of_block(block: Block, at: Selection) -> PredictorHessian:
        if (key := (at.start, at.stop) if isinstance(at, slice) else at.tobytes()) not in known:
            known[key] = terms.hessian(x, block, at)
        return known[key]

    def product(u: Array, block: Block, at: Selection) -> tuple[Array]:
        return (terms.tdot(block, at, of_block(block, at).dot(terms.dot(block, u))),)

    def diagonal(block: Block, at: Selection) -> tuple[Array]:
        return (terms.tdot(block.squared(), at, of_block(block, at).diagonal()),)

    def mean(term: Callable[[Block, Selection], tuple[Array]]) -> Array:
        count(1)
        return np.asarray(terms.sum(X, term, rows)[0] / len(rows))

    return OperatorQuadratic(lambda u: mean(partial(product, u)), mean(diagonal), np.zeros(x.size))


def dense_hessian(X: Rows, terms: LossTerms, x: Array, rows: Batch, count: Count) -> DenseQuadratic:
    count(1)
    term = partial(_gram_by_columns, count=count) if terms.loss._couples_rows else gram_term(terms)
    return DenseQuadratic(terms.sum(X.for_gram(), partial(term, terms, x, 1 / len(rows)), rows)[0])


def gram_term(terms: LossTerms) -> Callable[..., tuple[Array]]:
    """The function for one block's part of the Hessian, if the loss does not couple rows."""
    if terms.outputs == 1:
        return _gram
    return _restricted_gram if isinstance(terms, RestrictedTerms) else _kronecker_gram


def _gram(terms: LossTerms, x: Array, scale: float, block: Block, at: Selection) -> tuple[Array]:
    h = scale * terms.weigh(terms.hessian(x, block, at).diagonal(), at)
    return (upper_gram(block, h, x.size, terms.intercept),)


def _kronecker_gram(
    terms: LossTerms, x: Array, scale: float, block: Block, at: Selection
) -> tuple[Array]:
    """With several outputs, the Hessian has a weighted Gram matrix for each pair of outputs."""

    def gram(h: Array) -> Array:
        return np.triu(upper_gram(block, scale * terms.weigh(h, at), width, terms.intercept))

    width = x.size // terms.outputs
    upper = np.zeros((terms.outputs, width) * 2)
    terms.hessian(x, block, at).add_kronecker_gram(gram, upper)
    return (upper.reshape(x.size, x.size),)


def _restricted_gram(
    terms: RestrictedTerms, x: Array, scale: float, block: Block, at: Selection
) -> tuple[Array]:
    H, n, ones = terms.hessian(x, block, at), len(terms.y[at]), terms.outputs * terms.intercept
    roots = np.sqrt(scale * terms.weigh(np.ones(n), at))[:, None]
    outputs = np.append(terms.column_outputs, np.arange(ones))
    gram, height = np.zeros((x.size, x.size)), max(_DENSE_ENTRIES // x.size, x.size)
    for rows in (slice(i, i + height) for i in range(0, n, height)):
        Z = np.pad(block.dense(rows), [(0, 0), (0, ones)], constant_values=1)
        gram += H.gram(np.multiply(Z, roots[rows], out=Z), outputs, rows)
    return (gram,)


def _gram_by_columns(
    terms: LossTerms, x: Array, scale: float, block: Block, at: Selection, count: Count
) -> tuple[Array]:
    """If the loss couples rows, multiply a few columns of ``X`` at a time by ``H`` and ``X'``.

    Such a loss may ignore a constant column, whose diagonal entry is then a rounding error of
    either sign. A bound on that error is added to the diagonal.
    """
    H, gram = terms.hessian(x, block, at), np.empty((x.size, x.size))
    width = max(_DENSE_ENTRIES // len(terms.y), _FEWEST_COLUMNS)
    for j in range(0, x.size, width):
        count(1)
        Z = terms.dot(block, np.eye(x.size, min(width, x.size - j), -j))
        gram[:, j : j + width] = terms.tdot(block, at, np.column_stack([H.dot(z) for z in Z.T]))
    rounding = SHIFT * terms.tdot(block.squared(), at, H.diagonal())
    return (scale * (gram + np.diag(rounding)),)


def gram_is_sparse(X: Rows) -> bool:
    if not sp.issparse(X.X) or X.shape[1] < _NARROWEST_SPARSE:
        return False
    if X.stored > (WIDEST_BAND + 1) * X.shape[0] and X.stored > _PRODUCTS_PER_COLUMN * X.shape[1]:
        return False  # The two tests below would agree, but would read every row.
    if X.bandwidth <= WIDEST_BAND:
        return True
    if X.shape[0] < _LEAST_ROWS_PER_COLUMN * X.shape[1]:
        return False  # Its factors would fill in, and its low rank is of more use.
    lengths = np.diff(X.X.indptr).astype(float)
    return bool(lengths @ lengths <= _PRODUCTS_PER_COLUMN * X.shape[1])


def weighted_design(X: Rows, terms: LossTerms, x: Array, rows: Batch, count: Count) -> Design:
    def curvatures(block: Block, at: Selection) -> tuple[list[Array]]:
        return ([terms.weigh(terms.hessian(x, block, at).diagonal(), at)],)

    count(1)
    rows = rows if isinstance(rows, range) else np.sort(rows)
    h = np.concatenate(X.sum(curvatures, rows)[0]) / len(rows)
    return Design(X if isinstance(rows, range) else type(X)(X.X[rows]), h, terms.intercept, count)
