"""The choice of how a single fit holds its Hessian."""

from sadmm._solver.routes import Route, take
from sadmm._solver.settings.routing import HESSIAN
from sadmm._sums.protocols import DesignShape, Storage


def hessian_storage(X: DesignShape, batch: int) -> Storage:
    """How to hold the Hessian of a linear model, which is built from ``batch`` rows of ``X``."""
    width, limits = X.width, HESSIAN
    if X.has_sparse_gram:
        take(Route.SPARSE_HESSIAN, "Few pairs of columns of X share a row.")
        return Storage.SPARSE
    if X.couples_outputs or X.is_remote:
        is_dense = width <= limits.widest_dense
    else:
        is_wide, is_high_rank = width > limits.always_dense, batch > limits.most_rank
        is_costly = width**3 > limits.factor_work * X.stored
        if X.is_restricted and X.is_sparse and is_wide and is_high_rank and is_costly:
            take(Route.COLUMN_HESSIAN, "The working set has {:,} sparse columns.", width)
            return Storage.COLUMNS
        is_tall = width <= limits.widest_dense and X.rows > limits.rows_per_column * width
        is_dense = not is_wide or is_tall or width**2 <= X.stored
        if not (is_dense or is_high_rank):
            take(Route.LOW_RANK_HESSIAN, "{:,} rows give it for {:,} unknowns.", batch, width)
            return Storage.LOW_RANK
    if is_dense:
        take(Route.DENSE_HESSIAN, "It is cheap to form for {:,} unknowns.", width)
        return Storage.DENSE
    take(Route.MATRIX_FREE_HESSIAN, "It is too large to form for {:,} unknowns.", width)
    return Storage.PRODUCTS


def differenced_hessian(width: int) -> Route:
    """For an ``f`` that gives no Hessian of its own."""
    is_small = width <= HESSIAN.widest_differenced
    route = Route.DIFFERENCED_HESSIAN if is_small else Route.DIFFERENCED_PRODUCTS
    return take(route, "f gives no Hessian for its {:,} unknowns.", width)
