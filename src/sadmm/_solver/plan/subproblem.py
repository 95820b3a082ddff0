"""The choice of the solver for the subproblem of a Newton step."""

import math

from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.lattice import Lattice
from sadmm._linalg.maps import LinearMap
from sadmm._linalg.operator import GramQuadratic, OperatorQuadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._linalg.sparse import SparseQuadratic
from sadmm._solver.analysis import Analysis
from sadmm._solver.analysis.forms import PenaltyForm
from sadmm._solver.analysis.rows import group_sizes
from sadmm._solver.routes import Route, take
from sadmm._solver.settings.routing import SUBPROBLEM, WORK
from sadmm._sums.derived import WithRidge
from sadmm._sums.protocols import Restrictable
from sadmm._utils.typing import Array
from sadmm.penalties import L0
from sadmm.penalties._known import KnownPenalty


def subproblem_solvers(problem: Analysis) -> list[Route]:
    """A chain of solvers, each of which reduces the subproblem for the next or falls back on it.

    ADMM ends the chain, unless the subproblem can be solved exactly.
    """
    g, chain = problem.split.g, []
    if problem.has_general_B:
        return [take(Route.LIFTING, "B is not minus the identity.")]
    if on_lattice := is_prox_on_lattice(problem):
        assert problem.lattice and problem.separable  # noqa: PT018
        if isinstance(g, L0) and problem.separable.is_quadratic and problem.lattice.is_plain_chain:
            return [potts_solver()]
    if g._concave:
        chain.append(take(Route.REWEIGHTED_L1, "The penalty is concave."))
    if on_lattice:
        chain.append(take(Route.TOTAL_VARIATION, "The Hessian is diagonal, as in denoising."))
    elif isinstance(problem.f, Restrictable | WithRidge) and problem.f.convex and problem.form:
        chain.append(Route.ACTIVE_SET)
    if problem.f and problem.has_groups:
        chain.append(Route.DOUGLAS_RACHFORD)
    return [*chain, Route.ADMM]


def first_order_solver(G: Quadratic, A: LinearMap) -> tuple[Route, int] | None:
    """For norms of groups: an iteration, and how many of its steps cost as much as ADMM would.

    None if they are too few to be worth trying.
    """
    if (budget := _splitting_iterations(G, A)) < WORK.least_iterations:
        return None
    route = Route.FORWARD_BACKWARD if G.by_products else Route.DOUGLAS_RACHFORD
    take(route, "The penalty has norms of groups on {:,} unknowns.", A.shape[1])
    return route, int(min(budget, WORK.most_iterations))


def _splitting_iterations(G: Quadratic, A: LinearMap) -> float:
    width, iteration = A.shape[1], WORK.iteration + WORK.dual_entry * A.sparse.nnz
    if isinstance(G, DenseQuadratic):
        return float(WORK.admm_rounds * WORK.dense_factor * width**3 / (iteration + width**2))
    return math.inf if isinstance(G, OperatorQuadratic) else 0.0


def first_order_gives_way(G: Quadratic) -> bool:
    """Whether ADMM takes over after that iteration has been slow."""
    return not G.is_spent() and G.diagonal().size <= SUBPROBLEM.widest_direct


def compiled_solver(G: Quadratic, form: PenaltyForm, is_reweighted: bool) -> Route | None:
    """The solver of a single fit's subproblem, or None if that is left to ADMM."""
    width = form.A.shape[1]
    if isinstance(G, GramQuadratic) and G.has_root and form.separable:
        return take(Route.BLOCK_DESCENT, "The Hessian is held as columns, and g is separable.")
    if not isinstance(G, DenseQuadratic):
        return None
    if form.has_groups and _splitting_iterations(G, form.A) >= WORK.iterations_over_sweeps:
        return None
    if form.has_groups and form.separable:
        return take(Route.BLOCK_DESCENT, "The penalty has norms of groups that do not overlap.")
    # From a cold start, ADMM is faster on a graph with cycles, unless it is reweighted many times.
    is_forest = form.graph and form.graph.heads.size < width
    widest = SUBPROBLEM.widest_reweighted if is_reweighted else SUBPROBLEM.widest_active_set
    if width <= widest and (is_forest or is_reweighted) and form.polyhedral:
        return take(Route.ACTIVE_SET, "The penalty is piecewise linear, apart from squares.")
    return None


def block_descent_sweeps(height: int, width: int) -> int:
    """So many sweeps cost about as much as ADMM would, for which block descent then gives way."""
    least, most = SUBPROBLEM.block_sweeps
    return min(max(SUBPROBLEM.sweeps_per_dimension * min(height, width), least), most)


def is_prox_on_lattice(problem: Analysis) -> bool:
    """Whether each subproblem is a total-variation prox, which is faster than any working set."""
    rows, f = problem.lattice, problem.separable
    if rows is None or f is None or (rows.singletons.size and not f.is_even):
        return False
    found = problem.lattice_penalty
    return bool(found and has_fast_prox(found[0]) and (found[0].is_chain or f.is_full))


def has_fast_prox(lattice: Lattice) -> bool:
    """With group norms, the steps grow with a region's length, and ADMM's work with its breadth."""
    cells = lattice.edge_weights.shape[1] // lattice.channels
    breadth, length = sorted([stride := int(lattice.strides.max()), cells // stride])
    is_strip = length > SUBPROBLEM.strip_ratio * breadth**2
    return not (lattice.is_grouped and (is_strip or lattice.strides.size == 1))


def stalled_prox_gives_way(lattice: Lattice) -> bool:
    """Whether ``denoise`` can afford the general solver."""
    return bool(lattice.edge_weights.shape[1] <= SUBPROBLEM.factored_cells)


def total_variation_solver(lattice: Lattice) -> Route:
    if lattice.is_chain:
        return take(Route.CHAIN_PROX, "A is a chain.")
    if lattice.is_grouped:
        return take(Route.GRADIENT_PROJECTION, "A is a grid whose edges are grouped.")
    return take(Route.ALTERNATING_MINIMISATION, "A is a grid.")


def potts_solver() -> Route:
    return take(Route.FUNCTIONAL_PRUNING, "The penalty counts the jumps along a chain.")


def denoising_method(lattice: Lattice, g: KnownPenalty, counts: bool) -> Route | None:
    """For least squares or counts on a lattice, with one weight. None calls for a full run.

    Least squares is its own quadratic model, so one prox is the whole fit. The same prox fits
    Poisson counts unless edges are grouped, because the logarithm keeps the order of the rates.
    """
    is_potts = isinstance(g, L0)
    if not lattice.is_chain and (is_potts or (counts and lattice.is_grouped)):
        return None
    if not has_fast_prox(lattice):
        return None
    take(Route.SINGLE_PROX, "The fit is the prox of the penalty at the data.")
    return potts_solver() if is_potts else total_variation_solver(lattice)


def admm_variant(G: Quadratic, g: KnownPenalty, y: Array, is_l1: bool) -> Route:
    """How ADMM takes its x-steps. ``is_l1`` says whether ``g`` is an L1 norm within bounds."""
    if G.by_products:
        if is_l1 and G.has_columns:
            return take(Route.COORDINATE_DESCENT, "The Hessian is held as sparse columns.")
        return take(Route.FISTA, "The Hessian is known only by its products.")
    if g._curvature(y) is not None and (form := g._conic_form(y.size)):
        sizes = group_sizes(form)
        if 0 < sizes[sizes > 1].sum() <= SUBPROBLEM.group_entries:
            return take(Route.GROUP_NEWTON, "The penalty has norms of groups.")
    return take(Route.ADMM, "The Hessian can be factored.")


def coordinate_descent_gives_way(rounds: int) -> bool:
    if rounds > SUBPROBLEM.coordinate_rounds:
        take(Route.FISTA_AFTER_COORDINATES, "{} rounds left a subproblem unsolved.", rounds - 1)
    return rounds > SUBPROBLEM.coordinate_rounds


def has_direct_factor(G: Quadratic) -> bool:
    """Whether ``G + A' diag(beta) A`` is factored quickly for any ``A``.

    If so, and if ``g`` has a conic form, an interior-point method is ADMM's fallback.
    """
    if isinstance(G, SparseQuadratic):
        return bool(G.matrix.shape[0] <= SUBPROBLEM.widest_direct)
    return isinstance(G, DenseQuadratic)
