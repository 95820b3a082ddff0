"""The sufficient statistics of least squares, for all the rows or for each of several parts."""

from typing import Any, NamedTuple

import numpy as np

from sadmm._rows.blocks import Block
from sadmm._rows.design import upper_gram
from sadmm._sums.linear.batched import LinearPart
from sadmm._sums.protocols import Restrictable
from sadmm._utils.typing import Array, Batch, Indices


class GramMoments(NamedTuple):
    """The value, the gradient and the Hessian of the mean loss at zero."""

    value: float
    gradient: Array
    hessian: Array


def moments_of(f: Restrictable) -> GramMoments:
    return GramMoments(*(own[0] for own in f.at_points(moments_by_part, None)))


def gram_rows(f: LinearPart, columns: Indices, rows: Batch) -> Array:
    """Some rows of the Hessian, for a dense ``X``. They must not include the intercept's."""

    def term(block: Block, at: Any) -> tuple[Array]:
        U = f.terms.weigh(block.dense(slice(None))[:, columns], at) / len(rows)
        return (np.column_stack([block.tdot(U).T, *[U.sum(axis=0)] * f.terms.intercept]),)

    return np.asarray(f.rows.sum(term, rows)[0])


def moments_by_part(f: LinearPart, parts: Indices | None, rows: Batch) -> tuple[Array, ...]:
    """What each part adds to the `GramMoments`, from one read. Row ``i`` is in ``parts[i]``."""
    terms, count = f.terms, 1 if parts is None else int(parts.max()) + 1
    size = f.rows.shape[1] + terms.intercept

    def of_rows(block: Block, at: Any) -> tuple[Any, ...]:
        weights = terms.weigh(np.full(len(terms.y[at]), 1 / len(rows)), at)
        residuals = (0 if terms.offset is None else terms.offset[at]) - terms.y[at]
        upper = upper_gram(block, weights, size, terms.intercept)
        return weights @ residuals**2 / 2, terms.tdot(block, at, residuals) / len(rows), upper

    def term(block: Block, at: Any) -> tuple[Any, ...]:
        own, found = np.zeros(1, int) if parts is None else parts[at], [0.0] * 3 * count
        for part in (present := np.flatnonzero(np.bincount(own))):
            kept = np.flatnonzero(own == part)
            some = (block, at) if present.size == 1 else (block.take(kept), at.start + kept)
            found[part::count] = of_rows(*some)
        return tuple(found)

    sums = f.rows.for_gram().sum(term, rows)
    values, gradients, uppers = (np.array(sums[k * count : (k + 1) * count]) for k in range(3))
    return values, gradients, np.triu(uppers) + np.triu(uppers, 1).transpose(0, 2, 1)
