"""The algorithms that a run can use, and the record of those that it did use.

``plan`` decides among the routes, and calls ``take`` with each decision. The record of a run
becomes ``Result.plan``.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum
from typing import NamedTuple

_logger = logging.getLogger("sadmm")

_STAGE, _OUTER, _WORKING_SET, _HESSIAN = "stage", "outer method", "working set", "Hessian"
_SUBPROBLEM, _LINEAR, _STOPPING, _FALLBACK = "subproblem", "linear solver", "stopping", "fallback"


class Route(Enum):
    """An algorithm, as a pair of its role in a run and its name. docs/method.md describes each."""

    PILOT_FIT = _STAGE, "pilot fit"
    REFIT = _STAGE, "refit"
    ADAM_WARM_START = _STAGE, "warm start by Adam"
    MODEL_START = _STAGE, "start from the quadratic model"
    GRAM_MATRIX = _STAGE, "Gram matrix"
    SAMPLED_PATH = _STAGE, "path on a sample"
    COMMON_START = _STAGE, "common start"
    WARM_STARTS = _STAGE, "warm starts"

    STOCHASTIC_ADMM = _OUTER, "stochastic ADMM"
    COMPILED_ADMM = _OUTER, "stochastic ADMM in a compiled loop"
    CLASSICAL_ADMM = _OUTER, "ADMM with an exact x-step"
    INCREMENTAL_NEWTON = _OUTER, "incremental Newton"
    PROXIMAL_NEWTON = _OUTER, "proximal Newton"
    WORKING_SET = _OUTER, "working-set method"
    PATH_NEWTON = _OUTER, "proximal Newton along a path"
    PATH_WORKING_SETS = _OUTER, "working sets along a path"
    SPDHG = _OUTER, "SPDHG"
    PROXIMAL_GRADIENT = _OUTER, "accelerated proximal gradient"
    ADAM = _OUTER, "Adam with ADMM steps"
    SINGLE_PROX = _OUTER, "one proximal step"

    CUT_PURSUIT = _WORKING_SET, "cut pursuit"
    KNOTS = _WORKING_SET, "knots of a spline"
    CONSTRAINED_KNOTS = _WORKING_SET, "knots of a shape-constrained spline"
    SUPPORT = _WORKING_SET, "support"
    SYNTHESIS_SUPPORT = _WORKING_SET, "support in the synthesis form"

    DENSE_HESSIAN = _HESSIAN, "dense matrix"
    SPARSE_HESSIAN = _HESSIAN, "sparse matrix"
    LOW_RANK_HESSIAN = _HESSIAN, "low-rank matrix"
    COLUMN_HESSIAN = _HESSIAN, "sparse columns"
    MATRIX_FREE_HESSIAN = _HESSIAN, "Hessian-vector products"
    QUASI_NEWTON = _HESSIAN, "BFGS updates"
    DIFFERENCED_HESSIAN = _HESSIAN, "finite differences"
    DIFFERENCED_PRODUCTS = _HESSIAN, "finite-difference products"

    LIFTING = _SUBPROBLEM, "lifting of B"
    REWEIGHTED_L1 = _SUBPROBLEM, "reweighted L1"
    GRADUATED_NONCONVEXITY = _SUBPROBLEM, "graduated nonconvexity"
    ACTIVE_SET = _SUBPROBLEM, "active-set method"
    BLOCK_DESCENT = _SUBPROBLEM, "block coordinate descent"
    ADMM = _SUBPROBLEM, "ADMM"
    DOUGLAS_RACHFORD = _SUBPROBLEM, "Douglas-Rachford splitting"
    FORWARD_BACKWARD = _SUBPROBLEM, "FISTA with dual ascent"
    GROUP_NEWTON = _SUBPROBLEM, "ADMM with Newton steps on groups"
    COORDINATE_DESCENT = _SUBPROBLEM, "coordinate descent"
    FISTA = _SUBPROBLEM, "FISTA"
    EXACT_PROX = _SUBPROBLEM, "one prox of g"
    DUAL_PROX = _SUBPROBLEM, "prox by dual steps"
    TOTAL_VARIATION = _SUBPROBLEM, "total-variation prox"
    CHAIN_PROX = _SUBPROBLEM, "exact total variation on a chain"
    ALTERNATING_MINIMISATION = _SUBPROBLEM, "accelerated alternating minimisation"
    GRADIENT_PROJECTION = _SUBPROBLEM, "fast gradient projection"
    FUNCTIONAL_PRUNING = _SUBPROBLEM, "optimal partitioning with functional pruning"

    DENSE_CHOLESKY = _LINEAR, "dense Cholesky"
    BANDED_CHOLESKY = _LINEAR, "banded Cholesky"
    SPARSE_LU = _LINEAR, "sparse LU"
    MULTIGRID = _LINEAR, "algebraic multigrid"
    JACOBI = _LINEAR, "conjugate gradients with Jacobi's preconditioner"
    WOODBURY = _LINEAR, "Woodbury identity"
    MATRIX_FREE_CG = _LINEAR, "matrix-free conjugate gradients"

    DUALITY_GAP = _STOPPING, "duality gap"
    STATIONARITY = _STOPPING, "stationarity"
    ERROR_ESTIMATE = _STOPPING, "estimate from the last iterates"
    SAMPLED_ESTIMATE = _STOPPING, "estimate from the rows that were read"
    FIXED_POINT = _STOPPING, "fixed point"
    NOISE_FLOOR = _STOPPING, "noise floor"

    WHOLE_PROBLEM = _FALLBACK, "proximal Newton on the whole problem"
    SINGLE_FIT = _FALLBACK, "single fit in place of the path"
    REFUSED_BATCH = _FALLBACK, "shorter step in place of a batch"
    HOMOTOPY = _FALLBACK, "homotopy in the weight of the loss"
    NEGATIVE_CURVATURE = _FALLBACK, "step along negative curvature"
    INTERIOR_POINT = _FALLBACK, "interior-point method (Clarabel)"
    ADMM_AFTER_COMPILED = _FALLBACK, "ADMM in place of the active set or block descent"
    ADMM_AFTER_SPLITTING = _FALLBACK, "ADMM in place of a first-order solver"
    ADMM_AFTER_PROX = _FALLBACK, "ADMM in place of the total-variation prox"
    FISTA_AFTER_COORDINATES = _FALLBACK, "FISTA in place of coordinate descent"
    DIFFERENCES_AFTER_BFGS = _FALLBACK, "finite differences in place of BFGS updates"
    DENSE_AFTER_PRODUCTS = _FALLBACK, "dense matrix in place of Hessian-vector products"
    LU_AFTER_MULTIGRID = _FALLBACK, "sparse LU in place of multigrid"

    __hash__ = object.__hash__  # Enum's own is written in Python, and ``take`` is called in loops.


class PlanStep(NamedTuple):
    """One algorithm that ran: its role in the run, its name, and why it was first chosen."""

    role: str
    name: str
    reason: str

    def __str__(self) -> str:
        return f"{self.role}: {self.name}. {self.reason}"


class Plan(tuple[PlanStep, ...]):
    """The algorithms that ran, each once, in the order of their first use."""

    def __new__(cls, steps: Iterable[Iterable[str]] = ()) -> "Plan":
        first: dict[str, PlanStep] = {}
        for role, name, reason in steps:
            first.setdefault(name, PlanStep(role, name, reason))
        return super().__new__(cls, first.values())

    def __add__(self, other: "Plan") -> "Plan":  # type: ignore[override]
        return Plan((*self, *other))

    def __str__(self) -> str:
        return "\n".join(map(str, self))

    def includes(self, route: Route) -> bool:
        return any(step.name == route.value[1] for step in self)


class PlanLog:
    """The steps of one run so far."""

    def __init__(self, verbose: bool = False) -> None:
        self.steps: list[PlanStep] = []
        self.taken: set[Route] = set()
        self.verbose = verbose


_log: ContextVar[PlanLog] = ContextVar("plan")


@contextmanager
def recording(verbose: bool = False, log: PlanLog | None = None) -> Iterator[PlanLog]:
    """Collect the routes that this thread takes inside the block, and print them if ``verbose``.

    A run that was paused passes its ``log``.
    """
    token = _log.set(log := log or PlanLog(verbose))
    try:
        yield log
    finally:
        _log.reset(token)


def take(route: Route, reason: str, *values: object) -> Route:
    """Record and log the first use of ``route`` in this run, and return the route.

    ``reason`` is a sentence, with a ``str.format`` field for each of the ``values``.
    """
    log = _log.get(None) or PlanLog()
    if route not in log.taken:
        step = PlanStep(*route.value, reason.format(*values))
        log.taken.add(route)
        log.steps.append(step)
        _logger.log(logging.INFO if step.role == _FALLBACK else logging.DEBUG, "%s", step)
        if log.verbose:
            print(step)
    return route
