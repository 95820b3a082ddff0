"""Builds the chain of subproblem solvers that the plan names."""

from sadmm._problem.splitting import GeneralSplitting
from sadmm._solver import plan
from sadmm._solver.analysis import Analysis
from sadmm._solver.routes import Route
from sadmm._solver.subproblem.admm import ADMMSolver
from sadmm._solver.subproblem.compiled import CompiledSolver
from sadmm._solver.subproblem.first_order.solver import FirstOrderSolver
from sadmm._solver.subproblem.lifting import LiftedForm, LiftedSolver
from sadmm._solver.subproblem.protocol import SubproblemSolver
from sadmm._solver.subproblem.reweighted_l1 import ReweightedL1
from sadmm._solver.subproblem.total_variation.solvers import PottsSolver, TotalVariationSolver
from sadmm.penalties import L0


def subproblem_solver(
    problem: Analysis, explore: bool = False, expected: float | None = None
) -> SubproblemSolver:
    """With ``explore``, other local minima of a concave penalty are searched for too.

    ``expected`` is about how far the first subproblem will fall, if that is known.
    """
    chain, split, lattice = plan.subproblem_solvers(problem), problem.split, problem.lattice
    if Route.LIFTING in chain:
        assert isinstance(split, GeneralSplitting)
        form = LiftedForm(split)
        return LiftedSolver(form, subproblem_solver(Analysis(form.split, None), explore))
    if Route.FUNCTIONAL_PRUNING in chain and lattice and isinstance(split.g, L0):
        return PottsSolver(lattice, split.g)
    solver: SubproblemSolver = ADMMSolver(split, expected)
    if Route.DOUGLAS_RACHFORD in chain:
        solver = FirstOrderSolver(split, solver)
    if Route.TOTAL_VARIATION in chain and lattice:
        solver = TotalVariationSolver(lattice, solver)
    if Route.ACTIVE_SET in chain and problem.form:
        solver = CompiledSolver(problem.form, split.g if split.g._convex else None, solver)
    return ReweightedL1(solver, explore) if Route.REWEIGHTED_L1 in chain else solver
