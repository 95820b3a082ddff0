"""A linear model's loss at many points at once, from one read of ``X``.

The points are the rows of ``x``. Their predictors ``X W`` form a matrix product, which runs at the
speed of the processor, whereas a product with one vector waits for memory. Each function returns
means over ``rows``, and leaves out the ridge.
"""

from collections.abc import Callable, Iterator
from typing import Any, Literal, Protocol

import numpy as np

from sadmm._rows.blocks import Block
from sadmm._rows.sources import Rows, Selection, SparseRows
from sadmm._rows.threads import total
from sadmm._sums.linear.hessians import gram_term
from sadmm._sums.linear.pieces import Lines, Panels, Piece
from sadmm._sums.linear.terms import LossTerms
from sadmm._utils.simd import packed
from sadmm._utils.typing import Array, Batch

_PREDICTIONS = 2**15  # So many predictions at a time stay in the cache until they are used.
_LEAST_ROWS = 512  # Fewer rows at a time would make the matrix products slow,
_ROWS_PER_COLUMN = 4  # and with fewer than so many for each column, so would their sums.
_LEAST_IN_PANELS = 3  # With fewer points, most of the work on a panel would be wasted.


class LinearPart(Protocol):
    rows: Rows
    terms: LossTerms


def values_and_gradients(f: LinearPart, x: Array, rows: Batch) -> tuple[Array, Array]:
    W, code = _coefficients(f, x), f.terms.loss._fast_loop if _in_panels(f, len(x)) else None

    def term(piece: Piece, _: Selection) -> tuple[Array, Array]:
        if code is not None and isinstance(piece, Panels):
            return piece.values_and_products(W, code)
        values, u = f.terms.loss._fast_value_and_derivative(piece.predictors(W), piece.y)
        return piece.totals(values), piece.tdot(u)

    means, products = _mean(f, term, rows, len(x), f.terms.weights, whole=code is not None)
    return means, f.terms.by_point(products)


def hessians(f: LinearPart, x: Array, rows: Batch) -> Array:
    """Only the upper triangle of each Hessian is defined."""
    gram, scale = gram_term(f.terms), 1 / len(rows)

    def term(block: Block, at: Selection) -> tuple[Array, ...]:
        if f.terms.weights is not None and not f.terms.weights[at].any():
            return tuple(np.zeros((len(x), x.shape[1], x.shape[1])))
        return tuple(gram(f.terms, point, scale, block, at)[0] for point in x)

    found = f.rows.for_gram().sum(term, rows)
    return np.array(found) if len(found) > 1 else found[0][None]


def dual_corrections(
    f: LinearPart, x: Array, built_at: Array, dx: Array, gains: Array | None,
    wanted: tuple[Literal["change", "slope", "gradient"], ...], rows: Batch,
) -> tuple[Array, ...]:  # fmt: skip
    """`LossTerms.dual_correction` for each point: its gap, and then the ``wanted`` products.

    The minorant's slope is the gradient at ``x`` plus the change. If ``f`` is a sample, ``gains``
    has a factor for each row, which its weights include already.
    """
    loss, exact = f.terms.loss, f.terms.loss._with_exact_curvature() or f.terms.loss
    W, before, step = (_coefficients(f, points) for points in (x, built_at, dx))
    weights = f.terms.weights if gains is None else f.terms.weigh(1 / gains, slice(None))

    def term(piece: Piece, at: Selection) -> tuple[Array, Array]:
        z, H = piece.predictors(W), exact._hessian(piece.predictors(before), piece.y)
        dz = piece.changes(step, np.ones(len(f.terms.y[at])) if gains is None else gains[at])
        du, gaps = loss._fenchel_young(z, piece.y, H.dot(dz))
        duals = {"change": du}
        if wanted != ("change",):
            duals["gradient"] = loss._fast_derivative(z, piece.y)
            duals["slope"] = duals["gradient"] + du
        return piece.totals(gaps), piece.tdot(*(duals[name] for name in wanted))

    gaps, products = _mean(f, term, rows, len(x), weights)
    return gaps, *f.terms.by_point(products).reshape(-1, *x.shape)


def _in_panels(f: LinearPart, count: int) -> bool:
    return isinstance(f.rows, SparseRows) and f.terms.outputs == 1 and count >= _LEAST_IN_PANELS


def _coefficients(f: LinearPart, x: Array) -> Array:
    W = f.terms.by_output(x)
    return packed(W[0], f.rows.shape[1] + 1) if _in_panels(f, len(x)) else W


def _mean(
    f: LinearPart, term: Callable[[Piece, Selection], tuple[Array, ...]], rows: Batch, count: int,
    weights: Array | None, whole: bool = False,
) -> list[Array]:  # fmt: skip
    """Average ``term`` over the ``whole`` blocks, or pieces of them that have some weight."""
    least = len(rows) if whole else max(_LEAST_ROWS, _ROWS_PER_COLUMN * f.rows.shape[1])
    most = max(_PREDICTIONS // (count * f.terms.outputs), least)
    layout: Callable[..., Piece] = Panels if _in_panels(f, count) else Lines

    def terms_of(block: Block, at: Any) -> Iterator[tuple[Array, ...]]:
        numbers = range(f.rows.shape[0])[at] if isinstance(at, slice) else at
        height = -(-len(numbers) // -(-len(numbers) // most))
        for start in range(0, len(numbers), height):
            own = numbers[start : start + height]
            own = slice(own.start, own.stop) if isinstance(own, range) else own
            masses = None if weights is None else weights[own]
            if not start or masses is None or masses.any():
                some = block.take(slice(start, start + height))
                yield term(layout(f.terms, some, own, count, masses), own)

    sums = f.rows.sum(lambda block, at: total(terms_of(block, at)), rows)
    return [np.multiply(own, 1 / len(rows), out=own) for own in sums]
