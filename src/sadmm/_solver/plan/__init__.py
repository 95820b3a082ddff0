"""The one place where algorithms are chosen.

Each function takes facts, from ``analysis`` or from the state of the run, and returns a route. It
records the route and its reason with ``take``. The thresholds are in ``settings/routing.py``, and
the two ``assembly`` modules build the objects that the routes name. The choices nest:

1. The outer method reads the data. The next one in its list is its fallback.
2. Proximal Newton stores a Hessian, and hands a subproblem to a subproblem solver.
3. ADMM, the general subproblem solver, needs a linear solver.

A fallback begins in the module that sees its algorithm fail, and is recorded with ``take`` there.
No choice depends on the clock or on the number of threads.
"""

from sadmm._solver.plan.hessian import (
    allowed_products,
    differenced_hessian,
    hessian_storage,
    is_bfgs_dense,
    quasi_newton_gives_way,
    quasi_newton_sample,
    tries_products,
    uses_quasi_newton,
)
from sadmm._solver.plan.incremental import OnePass, one_pass
from sadmm._solver.plan.linear import linear_solver, sparse_solver
from sadmm._solver.plan.outer import (
    Budget,
    composite_prox,
    estimates_error,
    explores,
    falls_back_after_stall,
    has_newton_step,
    holds_zeros,
    largest_working_set,
    named_method,
    outer_methods,
    stopping_test,
    widest_for_newton,
    with_given_estimate,
    working_set_of,
)
from sadmm._solver.plan.paths import (
    batch_solver,
    batch_storage,
    keeps_sample,
    largest_window,
    path_method,
    path_sample,
    path_start,
)
from sadmm._solver.plan.subproblem import (
    admm_variant,
    block_descent_sweeps,
    compiled_solver,
    coordinate_descent_gives_way,
    denoising_method,
    first_order_gives_way,
    first_order_solver,
    has_direct_factor,
    potts_solver,
    stalled_prox_gives_way,
    subproblem_solvers,
    total_variation_solver,
)

__all__ = [
    "Budget",
    "OnePass",
    "admm_variant",
    "allowed_products",
    "batch_solver",
    "batch_storage",
    "block_descent_sweeps",
    "compiled_solver",
    "composite_prox",
    "coordinate_descent_gives_way",
    "denoising_method",
    "differenced_hessian",
    "estimates_error",
    "explores",
    "falls_back_after_stall",
    "first_order_gives_way",
    "first_order_solver",
    "has_direct_factor",
    "has_newton_step",
    "hessian_storage",
    "holds_zeros",
    "is_bfgs_dense",
    "keeps_sample",
    "largest_window",
    "largest_working_set",
    "linear_solver",
    "named_method",
    "one_pass",
    "outer_methods",
    "path_method",
    "path_sample",
    "path_start",
    "potts_solver",
    "quasi_newton_gives_way",
    "quasi_newton_sample",
    "sparse_solver",
    "stalled_prox_gives_way",
    "stopping_test",
    "subproblem_solvers",
    "total_variation_solver",
    "tries_products",
    "uses_quasi_newton",
    "widest_for_newton",
    "with_given_estimate",
    "working_set_of",
]
