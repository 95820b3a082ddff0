"""The choices of the path method."""

from sadmm._solver.analysis import Analysis
from sadmm._solver.analysis.forms import PenaltyForm
from sadmm._solver.plan import outer, subproblem
from sadmm._solver.routes import Route, take
from sadmm._solver.settings.paths import PATH
from sadmm._solver.settings.routing import HESSIAN, PATHS
from sadmm._sums.protocols import DesignShape, Restrictable, RowSample, Storage


def path_method(problem: Analysis, form: PenaltyForm | None, tol: float) -> Route | None:
    """How to solve a family of penalties of this form together. None calls for single fits."""
    f = problem.f
    if not (form and tol and isinstance(f, Restrictable) and f.convex and problem.split.c.size):
        return None
    X = f.design()
    if (
        X.couples_rows
        or f.saturated(f.everything()) is None
        or subproblem.is_prox_on_lattice(problem)
    ):
        return None
    is_tall = X.rows >= PATHS.tall * X.width and not X.has_sparse_gram
    is_cheap = f.is_quadratic or X.is_sparse or X.rows * X.width**2 <= PATHS.cheap_hessian
    if f.is_quadratic and is_tall:
        is_narrow = X.width <= HESSIAN.widest_dense
    elif X.has_sparse_gram or (form.separable and not f.is_quadratic):
        is_narrow = X.width <= PATHS.narrow
    else:
        is_narrow = X.width <= (PATHS.cheap_width if is_cheap else PATHS.narrow)
    # A concave penalty on differences has no working sets on a path, and single fits cost more.
    has_one_hessian = f.is_quadratic and not X.has_sparse_gram and X.width <= PATHS.concave_width
    is_only_path = form.is_concave and not form.separable and has_one_hessian
    if is_only_path or (is_narrow and not outer.has_ill_conditioned_trend(problem)):
        if form.separable or form.polyhedral:
            return take(Route.PATH_NEWTON, "The strengths share each read of {:,} rows.", X.rows)
        return None
    has_blocks = not (form.separable or form.is_concave or form.has_groups)
    if form.separable or (has_blocks and outer.reason_for_working_set(problem, f)):
        reason = "Neighbouring strengths share a few of the {:,} unknowns, and each read."
        return take(Route.PATH_WORKING_SETS, reason, X.width)
    return None


def path_sample(X: DesignShape, is_quadratic: bool) -> int:
    """How many rows to draw for Hessians and starting points. 0 calls for no sample."""
    width = min(X.width, PATH.widest_sampled)
    least = PATH.cheap_entries * X.rows // max(X.stored, 1)
    share = 0 if X.is_remote else PATH.least_sample  # A client must not hold more for more rows.
    size = max(PATH.rows_per_unknown * width, least, int(share * X.rows))
    size = min(size, int(PATH.largest_sample * X.rows))
    is_enough = size >= max(PATH.least_rows_per_unknown * width, least)
    return size if is_enough and not (is_quadratic and X.width <= HESSIAN.widest_dense) else 0


def keeps_sample(sample: RowSample | None, width: int) -> bool:
    """Whether the sample is large enough for the Hessian of so many unknowns."""
    least = (1 - PATH.sample_shortfall) * PATH.least_rows_per_unknown * width
    return bool(sample and sample.f.n_samples >= least)


def path_start(X: DesignShape, is_quadratic: bool, sample: RowSample | None) -> Route:
    is_far = X.is_remote or X.is_on_disk
    if is_quadratic and (
        is_far or (X.rows >= PATHS.tall * X.width and X.stored > PATH.cheap_entries)
    ):
        return take(Route.GRAM_MATRIX, "Least squares needs the {:,} rows only once.", X.rows)
    if sample:
        return take(
            Route.SAMPLED_PATH, "{:,} rows give the starts and the Hessians.", sample.f.n_samples
        )
    if is_quadratic or is_far:
        return take(Route.COMMON_START, "All strengths start from one point, which saves reads.")
    return take(Route.WARM_STARTS, "A few strengths at a time start from the last solution.")


def largest_window(X: DesignShape, rows_of_A: int, is_quadratic: bool) -> int:
    """How many problems may be solved together, given the memory that each takes."""
    each = X.width + rows_of_A + (0 if is_quadratic else X.width**2)
    return max(
        max(PATH.window_entries, 0 if X.is_remote or X.is_on_disk else X.stored // 2) // each, 1
    )


def batch_solver(X: DesignShape, form: PenaltyForm) -> Route | None:
    """The subproblem solver of the path method, or None if neither suits."""
    is_dense = X.width <= HESSIAN.widest_dense
    is_costly = X.is_sparse and X.width > PATHS.narrow and X.width**3 > PATHS.factor_work * X.stored
    if form.separable and (is_dense or _has_columns(X)):
        widest = PATHS.refactored_width if form.has_squares else PATHS.widest_separable
        if form.has_groups:
            return take(Route.BLOCK_DESCENT, "The penalty has norms of groups that do not overlap.")
        if X.width > widest or is_costly:
            return take(Route.BLOCK_DESCENT, "Factors of {:,} unknowns would be costly.", X.width)
    if is_dense and not (is_costly and X.width > HESSIAN.always_dense) and form.polyhedral:
        return take(Route.ACTIVE_SET, "The penalty is piecewise linear, apart from squares.")
    return None


def batch_storage(X: DesignShape, form: PenaltyForm, solver: Route) -> Storage:
    is_short = X.rows <= PATHS.low_rank * X.width and X.width > PATHS.narrow
    if solver is Route.ACTIVE_SET and is_short and _has_columns(X) and not X.is_restricted:
        # A graph with cycles has many small regions, and each new one would cost a read of X.
        rows = form.polyhedral
        if rows and not (form.has_squares or rows.synthesis) and rows.heads.size < X.width:
            take(Route.LOW_RANK_HESSIAN, "{:,} rows give it for {:,} unknowns.", X.rows, X.width)
            return Storage.LOW_RANK
    if solver is Route.BLOCK_DESCENT and _has_columns(X) and 2 * X.width**2 > X.stored:
        take(Route.COLUMN_HESSIAN, "The {:,} columns of X take less room than it does.", X.width)
        return Storage.COLUMNS
    take(Route.DENSE_HESSIAN, "It is cheap to form for {:,} unknowns.", X.width)
    return Storage.DENSE


def _has_columns(X: DesignShape) -> bool:
    """Whether the Hessian is the Gram matrix of scaled columns that are in memory."""
    return not (X.couples_outputs or X.is_remote or X.is_on_disk)
