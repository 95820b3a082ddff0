"""The choice of how a single fit holds its Hessian."""

from sadmm._solver.analysis import Analysis
from sadmm._solver.analysis.rows import rows_of
from sadmm._solver.routes import Route, take
from sadmm._solver.settings.routing import HESSIAN, WORK
from sadmm._sums.protocols import DesignShape, Storage, Sum

_STORAGE_REASONS = {
    Storage.SPARSE: (Route.SPARSE_HESSIAN, "Few pairs of columns of X share a row."),
    Storage.COLUMNS: (Route.COLUMN_HESSIAN, "The working set has {0:,} sparse columns."),
    Storage.LOW_RANK: (Route.LOW_RANK_HESSIAN, "{1:,} rows give it for {0:,} unknowns."),
    Storage.DENSE: (Route.DENSE_HESSIAN, "It is cheap to form for {0:,} unknowns."),
    Storage.PRODUCTS: (Route.MATRIX_FREE_HESSIAN, "It is too large to form for {0:,} unknowns."),
}


def hessian_storage(X: DesignShape, batch: int, has_groups: bool) -> Storage:
    """How to hold the Hessian of a linear model, which is built from ``batch`` rows of ``X``."""
    storage = _storage(X, batch, has_groups)
    route, reason = _STORAGE_REASONS[storage]
    take(route, reason, X.width, batch)
    return storage


def _storage(X: DesignShape, batch: int, has_groups: bool) -> Storage:
    width, limits = X.width, HESSIAN
    if X.has_sparse_gram:
        return Storage.SPARSE
    if X.couples_outputs or X.is_remote:
        return Storage.DENSE if width <= limits.widest_dense else Storage.PRODUCTS
    is_wide, is_high_rank = width > limits.always_dense, batch > limits.most_rank
    is_costly = width**3 > limits.factor_work * X.stored
    if X.is_restricted and X.is_sparse and is_wide and is_high_rank and is_costly:
        return Storage.COLUMNS
    rows = limits.rows_per_column_with_groups if has_groups else limits.rows_per_column
    is_tall = width <= limits.widest_dense and X.rows > rows * width
    if not is_wide or is_tall or width**2 <= X.stored:
        return Storage.DENSE
    return Storage.PRODUCTS if is_high_rank else Storage.LOW_RANK


def tries_products(problem: Analysis) -> bool:
    """FISTA's steps are cheap and exact only if every row of ``A`` picks one coefficient."""
    is_known = problem.conic is not None and problem.split.g._convex
    return is_known and bool((rows_of(problem.split.A).lengths == 1).all())


def allowed_products(X: DesignShape, batch: int, has_groups: bool) -> int:
    """How many products cost as much as a dense Hessian, or 0 if they are too few to try."""
    if X.is_remote or X.is_on_disk or _storage(X, batch, has_groups) is not Storage.DENSE:
        return 0
    entries, is_dense = X.stored * batch / X.rows, X.couples_outputs or not X.is_sparse
    forming = WORK.gram * X.width * (batch * X.width if X.is_restricted and is_dense else entries)
    dense = forming * is_dense + WORK.factors_per_step * WORK.dense_factor * X.width**3
    count = dense / (WORK.fista_step + WORK.product * entries)
    if count < WORK.least_products:
        return 0
    take(Route.MATRIX_FREE_HESSIAN, "Forming it would cost as much as {:.0f} products.", count)
    return int(count)


def uses_quasi_newton(f: Sum) -> bool:
    """Finite differences on all rows cost a pass for each unknown."""
    is_cheap = f.n_features <= HESSIAN.cheap_passes and not quasi_newton_sample(f)
    if uses := not (f.has_hessian or is_cheap):
        take(Route.QUASI_NEWTON, "f gives no Hessian for its {:,} unknowns.", f.n_features)
    return uses


def quasi_newton_sample(f: Sum) -> int:
    """From how many rows a Hessian is measured before the BFGS updates. 0 calls for none."""
    rows = max(HESSIAN.rows_per_differenced_column * f.n_features, HESSIAN.least_differenced_rows)
    is_cheap = rows * max(f.n_features, HESSIAN.cheap_passes) < HESSIAN.cheap_passes * f.n_samples
    return rows if is_cheap and f.n_features <= HESSIAN.widest_differenced else 0


def is_bfgs_dense(width: int) -> bool:
    return width <= HESSIAN.always_dense


def quasi_newton_gives_way(f: Sum, steps: int, idle: int) -> bool:
    """``idle`` counts the steps that have not moved."""
    least, most = HESSIAN.quasi_newton_steps
    if idle > HESSIAN.most_idle_steps and not f.is_single_precision:
        take(Route.DIFFERENCES_AFTER_BFGS, "{} steps have not moved.", idle)
        return True
    if gives_way := steps > min(max(f.n_features, least), most):
        take(Route.DIFFERENCES_AFTER_BFGS, "{:,} steps have cost as much as a Hessian.", steps - 1)
    return gives_way


def differenced_hessian(width: int) -> Route:
    """For an ``f`` that gives no Hessian of its own."""
    is_small = width <= HESSIAN.widest_differenced
    route = Route.DIFFERENCED_HESSIAN if is_small else Route.DIFFERENCED_PRODUCTS
    return take(route, "f gives no Hessian for its {:,} unknowns.", width)
