"""The choice of the outer method, and of its working sets."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sadmm._linalg.maps import LinearMap
from sadmm._problem.splitting import Splitting
from sadmm._solver.analysis import Analysis
from sadmm._solver.analysis.blocks import (
    Block,
    Blocks,
    GraphRows,
    IndependentRows,
    LassoRows,
    TrendRows,
    trend_condition,
)
from sadmm._solver.analysis.rows import rows_of
from sadmm._solver.plan import subproblem
from sadmm._solver.routes import Route, take
from sadmm._solver.settings.routing import OUTER
from sadmm._sums.layered import NetworkSum
from sadmm._sums.operator.blocks import OperatorSum
from sadmm._sums.protocols import DesignShape, Restrictable, Sum
from sadmm.penalties._known import KnownPenalty


class Budget(NamedTuple):
    """The limits of a run."""

    iterations: float = math.inf
    passes: float = math.inf
    seconds: float = math.inf


def outer_methods(
    problem: Analysis, has_batch_rule: bool, given: Budget | None
) -> tuple[list[Route], Budget]:
    """The default method's outer methods in the order in which they take over, and its limits."""
    f = problem.f
    assert f is not None
    limits = Budget(OUTER.newton_iterations if f.has_hessian else OUTER.quasi_newton_iterations)
    limits = given or limits
    if f.is_zero:
        reason = "There is no smooth part."
        return [take(Route.CLASSICAL_ADMM, reason)], given or Budget(OUTER.admm_iterations)
    if routes := _first_order(problem, has_batch_rule):
        return routes, given or Budget(OUTER.gradient_iterations)
    if isinstance(f, NetworkSum) and not (f.convex or problem.has_general_B):
        if budget := _adam_budget(f, given or Budget()):
            return [take(Route.ADAM, "The network's Hessians would cost too many passes.")], budget
        if f.deep and not has_batch_rule:
            reason = "From a deep network's first weights, Newton steps stop at poor points."
            return [take(Route.ADAM_WARM_START, reason), Route.PROXIMAL_NEWTON], limits
    if _is_nonsmooth(f) and not has_batch_rule and problem.has_dual_ascent:
        reason = "The loss has a proximal operator, and no Hessian."
        return [take(Route.SPDHG, reason)], given or Budget(OUTER.spdhg_epochs)
    is_large_operator = isinstance(f, OperatorSum) and f.n_features > OUTER.tiny_operator
    if is_large_operator and not has_batch_rule and problem.has_dual_ascent:
        take(Route.SPDHG, "An operator on {:,} unknowns has no cheap Hessian.", f.n_features)
        return [Route.SPDHG, Route.WHOLE_PROBLEM], given or Budget(OUTER.spdhg_epochs)
    if isinstance(f, Restrictable) and (cause := reason_for_working_set(problem, f)):
        return [take(Route.WORKING_SET, cause, f.n_features), Route.WHOLE_PROBLEM], limits
    reason = "No working set or cheaper step applies to this problem of {:,} unknowns."
    return [take(Route.PROXIMAL_NEWTON, reason, f.n_features)], limits


def with_given_estimate(split: Splitting) -> tuple[Route, Budget]:
    """Only proximal Newton on the whole problem can take a user's gradient estimate."""
    if not has_newton_step(split):
        raise ValueError(
            "Auto takes a gradient estimate for its Newton steps, which need A as a matrix and g "
            "with a value. Give the estimate to methods.Custom."
        )
    route = take(Route.PROXIMAL_NEWTON, "A gradient estimate was given.")
    return route, Budget(OUTER.quasi_newton_iterations)


def _first_order(problem: Analysis, has_batch_rule: bool) -> list[Route] | None:
    """Proximal gradient takes what Newton's subproblem solvers cannot, and a user's costly prox.

    On tall data the passes cost more than any prox, and Newton's method takes far fewer of them.
    """
    f, g, A = problem.f, problem.split.g, problem.split.A
    assert f is not None
    if not has_newton_step(problem.split):
        cause = "g has no value" if A.has_entries else "A is known only by its products"
        return [take(Route.PROXIMAL_GRADIENT, "{}, which rules out Newton steps.", cause)]
    is_tall = f.n_samples >= OUTER.tall_for_newton * f.n_features
    if (
        not g._has_costly_prox
        or problem.has_general_B
        or has_batch_rule
        or isinstance(f, NetworkSum)
    ):
        return None
    if is_tall or f.n_features <= OUTER.tiny_operator or not A.tight_bound:
        return None
    route = take(Route.PROXIMAL_GRADIENT, "It calls the costly prox only once in each iteration.")
    has_factors = isinstance(f, Restrictable) or falls_back_after_stall(f)
    return [route, Route.WHOLE_PROBLEM] if has_factors else [route]


def has_newton_step(split: Splitting) -> bool:
    """Whether the solvers of Newton's subproblem apply. They need entries of A and values of g."""
    return split.A.has_entries and split.g._has_value


def estimates_error(f: Sum, g: KnownPenalty) -> bool:
    """Whether the proximal gradient method stops on an estimate, and not on the duality gap."""
    if is_large := g._has_value and f.n_features > OUTER.fallback_width:
        take(Route.ERROR_ESTIMATE, "A proof would take several times as many iterations.")
    return is_large


def composite_prox(A: LinearMap) -> Route:
    """How the proximal gradient method takes the prox of ``g(Ax - c)``."""
    if A.tight_bound:
        return take(Route.EXACT_PROX, "The rows of A are orthogonal and of one length.")
    return take(Route.DUAL_PROX, "The rows of A are not orthogonal.")


def _adam_budget(f: NetworkSum, given: Budget) -> Budget | None:
    """None if Newton steps can reach ``tol``, or if Adam's schedule has no passes to go by."""
    is_small = f.n_features <= OUTER.newton_width
    if is_small and not f.deep:
        return None
    if given.passes < OUTER.hessians_per_solve * min(f.n_features, OUTER.newton_width):
        return given
    if is_small or not f.deep:
        return None
    if given.passes < math.inf:
        return given
    return given._replace(passes=OUTER.adam_passes) if given.iterations == math.inf else None


def reason_for_working_set(problem: Analysis, f: Restrictable) -> str | None:
    split = problem.split
    is_wide = f.n_features > widest_for_newton(f.design(), split.g._convex)
    if not (is_wide or trend_condition(split.A) > math.log(OUTER.trend_condition)):
        return None
    if subproblem.is_prox_on_lattice(problem) or not ((blocks := problem.blocks) and blocks.found):
        return None
    if isinstance(blocks.found[0], IndependentRows) and not _suits_synthesis(blocks, f.design()):
        return None
    has_trend = any(isinstance(block, TrendRows) for block in blocks.found)
    largest = largest_working_set(blocks, f.n_samples)
    if not (has_trend or is_wide) or blocks.free_columns.size >= largest:
        return None
    # In a spline basis, other differences become nearly dependent rows, on which ADMM is slow.
    lengths = rows_of(split.A).lengths[blocks.other_rows]
    if has_trend and np.count_nonzero(lengths > 1 + is_wide) > OUTER.rows_beside_trend:
        return None
    if is_wide:
        return "The problem has {:,} unknowns, and its penalty makes most of them tie or vanish."
    return "The differences of a trend on {:,} unknowns are ill conditioned."


def _suits_synthesis(blocks: Blocks, X: DesignShape) -> bool:
    """The basis is dense, which spoils a sparse Hessian, and it always holds the null space."""
    null = blocks.A.shape[1] - sum(block.rows.size for block in blocks.found)
    room = OUTER.largest_working_set * largest_working_set(blocks, X.rows)
    return blocks.A.shape[1] > OUTER.synthesis_width and null <= room and not X.has_sparse_gram


def has_ill_conditioned_trend(problem: Analysis) -> bool:
    if trend_condition(problem.split.A) <= math.log(OUTER.trend_condition):
        return False
    return not problem.blocks or any(isinstance(own, TrendRows) for own in problem.blocks.found)


def widest_for_newton(X: DesignShape, convex: bool) -> int:
    """The width up to which working sets save nothing. A concave penalty needs more of them."""
    if X.has_sparse_gram:
        return OUTER.sparse_newton_width
    is_short = X.rows <= OUTER.short_rows_per_column * X.width and not (X.is_sparse or X.is_remote)
    return OUTER.short_newton_width if is_short and convex else OUTER.newton_width


def largest_working_set(blocks: Blocks, samples: int) -> float:
    """The most columns of a restricted problem. Splines pay however many knots they have."""
    if any(isinstance(block, IndependentRows) for block in blocks.found):
        width = blocks.A.shape[1]
        share = 1 if samples <= width else OUTER.largest_working_set
        return min(OUTER.largest_synthesis_set, share * width)
    trends = sum(block.columns.size for block in blocks.found if isinstance(block, TrendRows))
    overlaps = any(isinstance(block, LassoRows) and block.overlaps for block in blocks.found)
    share = OUTER.largest_overlapping_set if overlaps else OUTER.largest_working_set
    if blocks.outputs > 1 and all(isinstance(block, LassoRows) for block in blocks.found):
        share = min(share, 1 / blocks.outputs)  # More columns would cost more than all of X.
    return trends + share * (blocks.A.shape[1] - trends)


def working_set_of(block: Block) -> Route:
    if isinstance(block, IndependentRows):
        return take(Route.SYNTHESIS_SUPPORT, "{:,} rows of A are independent.", block.rows.size)
    if isinstance(block, GraphRows):
        return take(Route.CUT_PURSUIT, "{:,} rows of A are edges.", block.edges.tails.size)
    if isinstance(block, LassoRows):
        return take(Route.SUPPORT, "{:,} rows of A each pick one coefficient.", block.rows.size)
    route = Route.CONSTRAINED_KNOTS if block.constraint else Route.KNOTS
    reason = "{:,} rows of A are differences of order {}."
    return take(route, reason, block.rows.size, len(block.spans) + 1)


def falls_back_after_stall(f: Sum) -> bool:
    """Whether a method that has stalled hands over to proximal Newton, or else ends the run."""
    return f.n_features <= OUTER.fallback_width and not _is_nonsmooth(f)


def _is_nonsmooth(f: Sum) -> bool:
    return isinstance(f, OperatorSum) and not f.is_smooth


def named_method(batch: float, n_samples: int, has_kernels: Callable[[], bool]) -> Route:
    """``batch`` is the constant number of rows in a step, or infinity if that number varies."""
    if 1 <= batch <= min(OUTER.compiled_batch, n_samples - 1) and has_kernels():
        return take(Route.COMPILED_ADMM, "Each step reads only {:g} sparse rows.", batch)
    return take(Route.STOCHASTIC_ADMM, "A method of the paper was asked for by name.")


def explores(split: Splitting, continues_path: bool) -> bool:
    """Whether to search for a lower local minimum of a concave penalty.

    A path is itself such a search, unless the slope at zero is infinite and holds every zero there.
    """
    return not (continues_path and split.g._concave) or holds_zeros(split)


def holds_zeros(split: Splitting) -> bool:
    """Whether a concave penalty may have an infinite slope at zero."""
    zero = np.zeros(split.c.size)
    form, smoothed = (split.g._majorant(zero, h)._conic_form(zero.size) for h in (0.0, 1.0))
    if form is None or smoothed is None:
        return True
    return bool((np.isinf(form.weight) | (form.upper < smoothed.upper)).any())


def stopping_test(f: Sum, g: KnownPenalty) -> Route:
    """What ``converged`` will mean."""
    if not g._has_value:
        return take(Route.FIXED_POINT, "g has a prox, and no value.")
    if f.convex and g._convex:
        return take(Route.DUALITY_GAP, "The loss and the penalty are convex.")
    part = "penalty" if f.convex else "loss"
    return take(Route.STATIONARITY, "The {} is not known to be convex.", part)
