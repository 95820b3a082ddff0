"""The workers' side of ``ClusterLoss``: the state of one block, and the functions run on it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.quadratic import Quadratic
from sadmm._rows.blocks import Block, checksum
from sadmm._rows.cluster.draws import Shares
from sadmm._rows.cluster.hashes import row_keys
from sadmm._rows.cluster.shards import Place
from sadmm._rows.cluster.values import Largest
from sadmm._rows.portions import Portion
from sadmm._rows.sources import Rows, Selection, selection
from sadmm._sums.linear.hessians import by_products, dense_hessian
from sadmm._sums.linear.sum import LinearSum
from sadmm._sums.linear.terms import LossTerms
from sadmm._utils.typing import Array, Batch, Matrix
from sadmm.losses._base import Loss


class Part(NamedTuple):
    """The sum over one block. A block whose weights are all zero has None in place of a part."""

    f: LinearSum
    mean_weight: float
    place: Place

    def batch(self, shares: Shares | None) -> Batch:
        return self.f.everything() if shares is None else shares.rows(self.place)


class InPortion(NamedTuple):
    """A batch that is a portion of each block. It serves in place of ``Shares``."""

    portion: Portion

    def rows(self, place: Place) -> Batch:
        return self.portion.rows(place.height)


class BlockTotals(NamedTuple):
    """Totals over the rows, of which the first four are weighted, and two sets of maxima."""

    weight: float
    y: float
    offset: float
    saturated: float
    squared_weight: float
    stored: int
    row_curvature: Largest
    targets: Largest
    """``[-min(y), max(y)]``"""


def build(
    loss: Loss, intercept: bool, X: Rows, y: Any, weights: Any, offset: Any, place: Place
) -> Part | None:
    if weights is not None and not weights.any():
        loss.check_targets(y)
        return None
    f = LinearSum.of(X, y, loss, 0.0, intercept=intercept, sample_weight=weights, offset=offset)
    return Part(f, 1.0 if weights is None else float(np.mean(weights)), place)


def restricted(part: Part | None, basis: Matrix) -> Part | None:
    return part and part._replace(f=part.f.without_ridge_on(basis))


def with_loss(part: Part | None, loss: Loss) -> Part | None:
    return part and part._replace(f=type(part.f)(part.f.rows, replace(part.f.terms, loss=loss), 0))


def block_totals(n: int, part: Part | None) -> BlockTotals | None:
    if part is None:
        return None
    f, y, offset = part.f, part.f.terms.y, part.f.terms.offset
    weight, least = part.mean_weight * f.n_samples, f.saturated(f.everything())
    return BlockTotals(
        weight,
        weight * f.mean(y),
        0.0 if offset is None else weight * f.mean(offset),
        -np.inf if least is None else weight * least,
        weight * part.mean_weight * f.outline().design_effect,
        int(f.rows.stored),
        Largest(f.peak_curvature(f.n_samples / n)),
        Largest(np.array([-y.min(), y.max()])),
    )


def summed(
    mean: Callable[..., Any], points: tuple[Any, ...], shares: Shares | None, part: Part | None
) -> tuple[Any, ...] | None:
    """Return ``mean(f, *points, rows)`` times the total weight of the block's rows in a batch."""
    if part is None or not len(rows := part.batch(shares)):
        return None
    means = mean(part.f, *points, rows)
    weight = part.mean_weight * len(rows)
    return tuple(weight * each for each in (means if isinstance(means, tuple) else [means]))


def with_value_at(f: LinearSum, x: Array, other: Array, rows: Batch) -> tuple[Any, ...]:
    """Return the value and the gradient at ``x`` and the value at ``other``, from one read."""

    def term(block: Block, at: Selection) -> tuple[Any, ...]:
        return *f.terms.value_and_gradient(x, block, at), *f.terms.value(other, block, at)

    return tuple(own / len(rows) for own in f.rows.sum(term, rows))


def triangle(f: LinearSum, x: Array, rows: Batch) -> Array:
    """Return the upper triangle of the Hessian, row by row."""
    H = dense_hessian(f.rows, f.terms, x, rows, lambda _: None)
    return np.asarray(H.triangle()[~np.tri(x.size, k=-1, dtype=bool)])


def sample(shares: Shares | None, part: Part | None) -> tuple[Matrix, LossTerms] | None:
    """Return the block's rows in a batch, with their weights in the user's scale."""
    if part is None or not len(rows := part.batch(shares)):
        return None
    terms, at = part.f.terms, selection(rows)
    weights = terms.weigh(np.full(len(rows), part.mean_weight), at)
    offset = None if terms.offset is None else terms.offset[at]
    return part.f.rows.X[at], replace(terms, y=terms.y[at], weights=weights, offset=offset)


def joined(samples: list[tuple[Matrix, LossTerms]]) -> tuple[Matrix, LossTerms]:
    matrices, terms = zip(*samples, strict=True)
    is_sparse = any(map(sp.issparse, matrices))
    X = sp.vstack(list(map(sp.csr_array, matrices))) if is_sparse else np.vstack(matrices)
    names = [name for name in ("y", "weights", "offset") if getattr(terms[0], name) is not None]
    columns: dict[str, Any] = {n: np.concatenate([getattr(t, n) for t in terms]) for n in names}
    return X, replace(terms[0], **columns)


def operator(x: Array, shares: Shares | None, part: Part | None) -> Quadratic | None:
    """Return the Hessian of the block's rows in a batch, times their total weight."""
    if part is None or not len(rows := part.batch(shares)):
        return None
    H = by_products(part.f.rows, part.f.terms, x, rows, lambda _: None)
    return H.shifted(np.zeros(x.size), part.mean_weight * len(rows))


def product(H: Quadratic | None, u: Array | None) -> tuple[Array] | None:
    """Return ``H u``, or the diagonal of ``H`` if ``u`` is None."""
    return None if H is None else (H.diagonal() if u is None else H.dot(u),)


def fingerprint(part: Part | None) -> int | None:
    """Hash the block. The order of its rows matters only where it decides which rows are drawn."""
    if part is None:
        return None
    terms, order = part.f.terms, part.place.order
    weights = None if terms.weights is None else terms.weights.astype(np.float32)
    keys = row_keys(v for v in (part.f.rows.X, terms.y, weights, terms.offset) if v is not None)
    weight = row_keys([np.array([part.mean_weight], np.float32)])
    return checksum(np.append(keys if order is None else np.sort(keys), weight))


def first_fingerprint(part: Part | None) -> Any:
    return part and [part.f.fingerprint()["data"], part.mean_weight]
