"""Steers the solver's plan, so that a small problem takes the route of a large one."""

from contextlib import ExitStack
from unittest.mock import patch

from sadmm._solver import plan

MODULES = plan.outer, plan.incremental, plan.paths, plan.hessian, plan.subproblem, plan.linear


def thresholds(**changes):
    """A context in which the plan has other values for these fields of its settings."""
    stack, left = ExitStack(), set(changes)
    for module in MODULES:
        for name, record in vars(module).items():
            if name.isupper() and isinstance(record, tuple):
                own = {field: value for field, value in changes.items() if field in record._fields}
                stack.enter_context(patch.object(module, name, record._replace(**own)))
                left -= own.keys()
    assert not left, f"The plan has no such thresholds: {left}"
    return stack


def without_working_sets():
    return patch.object(plan.outer, "reason_for_working_set", return_value=None)


def without_paths():
    return patch.object(plan, "path_method", return_value=None)


def took(result, route):
    return result.plan.includes(route)
