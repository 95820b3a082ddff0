"""The choice of the linear solver, for the system ``G + A' diag(beta) A`` of ADMM."""

from collections.abc import Callable

from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.maps import LinearMap, fills_in
from sadmm._linalg.operator import LowRankQuadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._linalg.secants import SecantQuadratic
from sadmm._linalg.sparse import SparseQuadratic
from sadmm._solver.routes import Route, take
from sadmm._solver.settings.routing import SUBPROBLEM
from sadmm._utils.typing import Array, Matrix


def linear_solver(G: Quadratic, A: LinearMap, beta: Array) -> Route | None:
    """None leaves the choice to ``sparse_solver``, once dense rows and columns are set aside."""
    if not A.has_entries:
        return take(Route.MATRIX_FREE_CG, "A is known only by its products.")
    if isinstance(G, DenseQuadratic):
        return take(Route.DENSE_CHOLESKY, "The Hessian is a dense matrix.")
    if isinstance(G, LowRankQuadratic | SecantQuadratic):
        return take(Route.WOODBURY, "The Hessian has low rank.")
    if not isinstance(G, SparseQuadratic):
        return take(Route.MATRIX_FREE_CG, "The Hessian is known only by its products.")
    is_large = A.shape[1] >= SUBPROBLEM.least_jacobi_width and A.bandwidth > SUBPROBLEM.widest_band
    if not is_large or G.bandwidth:
        return None
    if not (A.squares.tdot(beta) < SUBPROBLEM.jacobi_ratio * G.diagonal()).all():
        return None
    return take(Route.JACOBI, "A large diagonal Hessian dominates the system.")


def sparse_solver(G: SparseQuadratic, A: LinearMap, system: Callable[[], Matrix]) -> Route:
    if (bandwidth := max(G.bandwidth, A.bandwidth)) <= SUBPROBLEM.widest_band:
        return take(Route.BANDED_CHOLESKY, "The system has a bandwidth of {}.", bandwidth)
    if A.fills_in or (G.bandwidth and fills_in(system())):
        return take(Route.MULTIGRID, "A direct factor of the system would fill in.")
    return take(Route.SPARSE_LU, "The system is sparse, and its factor stays sparse.")
