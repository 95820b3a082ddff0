"""Builds the outer methods and the stopping rule that the plan names."""

import math
from copy import deepcopy
from functools import partial
from typing import NamedTuple

from sadmm._problem.splitting import Splitting
from sadmm._solver import plan
from sadmm._solver.analysis import Analysis
from sadmm._solver.driver import Setup
from sadmm._solver.outer.adam.method import AdamADMM
from sadmm._solver.outer.adam.warm_start import AdamWarmStart
from sadmm._solver.outer.base import OuterMethod
from sadmm._solver.outer.classical_admm import ClassicalADMM
from sadmm._solver.outer.compiled_admm import CompiledADMM, constant_batch, kernel_inputs
from sadmm._solver.outer.incremental_newton import IncrementalNewton
from sadmm._solver.outer.modified_admm import Modifications, ModifiedADMM
from sadmm._solver.outer.proximal_gradient.method import ProximalGradient
from sadmm._solver.outer.proximal_newton import ProximalNewton
from sadmm._solver.outer.spdhg.adjoint_test import check_adjoints
from sadmm._solver.outer.spdhg.method import SPDHG
from sadmm._solver.outer.stochastic_admm import Parts, StochasticADMM
from sadmm._solver.outer.working_set import WorkingSetMethod
from sadmm._solver.parts.batches import BatchRule, FixedBatch, MeasuredBatch
from sadmm._solver.parts.estimates import GradientEstimate, WithValue
from sadmm._solver.parts.hessian import HessianMetric
from sadmm._solver.parts.quasi_newton import QuasiNewtonMetric
from sadmm._solver.plan import Budget
from sadmm._solver.routes import Route, take
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.routing import OUTER
from sadmm._solver.stopping.periodic import PeriodicGradientStep, PeriodicStopping
from sadmm._solver.stopping.rule import PromptStopping, Stopping
from sadmm._solver.subproblem.dual_ascent import DualAscent
from sadmm._solver.working_sets.decomposition import Decomposition
from sadmm._sums.layered import NetworkSum
from sadmm._sums.operator.blocks import OperatorSum
from sadmm._sums.protocols import Restrictable, Sum
from sadmm._utils.numbers import TINY


class Run(NamedTuple):
    """What a method is told of the run that it is to set up."""

    f: Sum
    split: Splitting
    oracle: SecondOrderOracle
    tol: float
    limits: Budget | None
    """Those that the user gave, if any."""
    is_saved: bool = False
    """Whether it has a checkpoint."""


def named_setup(run: Run, parts: Parts, changes: Modifications) -> Setup:
    """One of the paper's methods, whose point is checked from time to time by a Newton step."""
    f, split, oracle, tol, limits, _ = run
    size = math.inf if any(changes) else constant_batch(parts)
    inputs = partial(kernel_inputs, parts, f, split)
    route = plan.named_method(size, f.n_samples, lambda: inputs() is not None)
    method = StochasticADMM(parts, split, oracle)
    if any(changes):
        method = ModifiedADMM(parts, split, oracle, changes)
    if route is Route.COMPILED_ADMM and (compiled := inputs()):
        method = CompiledADMM(parts, split, oracle, *compiled, math.ceil(size))
    checker = partial(ProximalNewton, Analysis(split, f), oracle, tol, FixedBatch())
    rule = f, split, oracle, tol
    if not tol:
        stopping = Stopping(*rule)
    elif f.is_zero:
        stopping = PeriodicGradientStep(*rule, partial(ClassicalADMM, split, oracle, tol))
    elif plan.has_newton_step(split):
        stopping = PeriodicStopping(*rule, checker)
    else:
        stopping = PeriodicGradientStep(*rule, partial(ProximalGradient, *rule))
    return Setup({route: method}, stopping, limits or Budget(passes=OUTER.named_passes))


def default_setup(
    run: Run, batch: BatchRule | None, previous: Setup | None = None, on_path: bool = False
) -> Setup:
    """``method="auto"``. ``previous`` may be the finished setup of the last fit of this ``f``.

    ``on_path`` says that its penalty was only a little stronger.
    """
    f, split, oracle, tol, limits, _ = run
    explore = plan.explores(split, on_path and previous is not None)
    earlier = list(previous.methods.values()) if previous else [None]
    known = earlier[0].decomposition if isinstance(earlier[0], WorkingSetMethod) else None
    problem = Analysis(split, f, known.blocks if known else None)
    routes, budget = plan.outer_methods(problem, batch is not None, limits)
    if isinstance(f, Restrictable) and plan.has_newton_step(split):
        oracle.storage.has_groups = problem.has_groups
        oracle.storage.tries_products = plan.tries_products(problem)
    if isinstance(f, OperatorSum) and Route.SPDHG not in routes:  # SPDHG tests them as it goes.
        check_adjoints(f, oracle)

    def build(route: Route) -> OuterMethod:
        if route is Route.WORKING_SET and isinstance(f, Restrictable) and problem.blocks:
            kinds = [plan.working_set_of(block) for block in problem.blocks.found]
            reused = known if known and known.blocks is problem.blocks else None
            blocks = reused or Decomposition(problem.blocks, kinds, split.c, f.n_samples)
            restricted_setup = partial(_restricted_setup, batch)
            return WorkingSetMethod(f, split, oracle, blocks, restricted_setup, tol, explore)
        if route is Route.SPDHG and isinstance(f, OperatorSum) and problem.conic:
            return SPDHG(f, split, oracle, DualAscent(split, problem.conic), tol)
        if route is Route.CLASSICAL_ADMM:
            return ClassicalADMM(split, oracle, tol)
        if route is Route.PROXIMAL_GRADIENT:
            may_estimate = bool(tol) and plan.estimates_error(f, split.g)
            return ProximalGradient(f, split, oracle, tol, len(routes) > 1, may_estimate)
        if route is Route.ADAM and isinstance(f, NetworkSum):
            return AdamADMM(f, split, oracle, budget.passes, deepcopy(batch))
        if route is Route.ADAM_WARM_START and isinstance(f, NetworkSum):
            return AdamWarmStart(f, split, oracle)
        rule = FixedBatch() if Route.ADAM_WARM_START in routes else deepcopy(batch)
        newton = earlier[-1] if isinstance(earlier[-1], ProximalNewton) else None
        rule = rule or MeasuredBatch(f.first_batch())
        metric = QuasiNewtonMetric(f) if plan.uses_quasi_newton(f) else None
        return ProximalNewton(problem, oracle, tol, rule, explore, newton, metric)

    return Setup({route: build(route) for route in routes}, Stopping(f, split, oracle, tol), budget)


def one_pass_setup(run: Run) -> Setup | None:
    """The incremental Newton method, and then proximal Newton. None if the plan is another.

    With this setup, a limit on passes counts every read, and is never exceeded.
    """
    f, split, oracle, tol, limits, is_saved = run
    limits = limits or Budget(OUTER.newton_iterations)
    if is_saved or not (schedule := plan.one_pass(f, split, tol, limits.passes)):
        return None
    assert isinstance(f, Restrictable)
    oracle.allowance = limits.passes * f.n_samples
    metric = HessianMetric(f, schedule.proof_rows)
    methods: dict[Route, OuterMethod] = {
        Route.INCREMENTAL_NEWTON: IncrementalNewton(f, split, oracle, tol, schedule),
        Route.PROXIMAL_NEWTON: ProximalNewton(
            Analysis(split, f), oracle, tol, FixedBatch(), metric=metric
        ),
    }
    return Setup(methods, PromptStopping(f, split, oracle, tol), limits)


def newton_setup(run: Run, batch: BatchRule | None, estimate: GradientEstimate) -> Setup:
    """``Auto`` with a user's gradient estimate, which is one for the whole problem."""
    f, split, oracle, tol, limits, _ = run
    route, budget = plan.with_given_estimate(split)
    rule = deepcopy(batch) or MeasuredBatch(f.first_batch())
    metric = QuasiNewtonMetric(f) if plan.uses_quasi_newton(f) else None
    newton = ProximalNewton(Analysis(split, f), oracle, tol, rule, True, None, metric)
    newton.parts = newton.parts._replace(estimate=WithValue(deepcopy(estimate)))
    return Setup({route: newton}, Stopping(f, split, oracle, tol), limits or budget)


def _restricted_setup(
    batch: BatchRule | None, f: Sum, split: Splitting, oracle: SecondOrderOracle,
    tol: float, error: float,
) -> Setup:  # fmt: skip
    """Proximal Newton on a working set, from a point with about this relative ``error``.

    A batch's noise costs the objective about the number of columns over the number of rows. So the
    first batch grows as the error falls.
    """
    take(Route.PROXIMAL_NEWTON, "It solves the problem on each working set.")
    first = math.ceil(min(f.first_batch() / min(max(error, TINY), 1), f.n_samples))
    rule = deepcopy(batch) or MeasuredBatch(first)
    newton = ProximalNewton(Analysis(split, f), oracle, tol, rule)
    stopping = Stopping(f, split, oracle, tol)
    return Setup({Route.PROXIMAL_NEWTON: newton}, stopping, Budget(OUTER.newton_iterations))
