"""Whether a run begins with the incremental Newton method, and with which batches."""

import math
from typing import NamedTuple

import numpy as np

from sadmm._problem.splitting import GeneralSplitting, Splitting
from sadmm._solver.analysis.blocks import trend_condition
from sadmm._solver.plan.outer import has_newton_step
from sadmm._solver.routes import Route, take
from sadmm._solver.settings.newton import INCREMENTAL
from sadmm._solver.settings.routing import ONE_PASS, OUTER
from sadmm._sums.protocols import DesignShape, Restrictable, Sum


class OnePass(NamedTuple):
    ends: list[int]
    """The number of rows that have been read after each batch."""
    curvature_rows: int
    """So many of a batch's rows are enough for its Hessian."""
    proof_rows: int
    """The least number of rows for the Hessian of the Newton step that follows."""
    is_scattered: bool
    """Whether each batch must be a fair sample, since no proof may follow."""
    is_all: bool
    """Whether the limit on passes leaves nothing for another method."""
    may_stop: bool
    """Whether the method's own estimate of its error may end the run."""


def one_pass(f: Sum, split: Splitting, tol: float, passes: float) -> OnePass | None:
    """None if the method does not apply, or would not pay. No row is read."""
    is_general = isinstance(split, GeneralSplitting) or not has_newton_step(split)
    if not isinstance(f, Restrictable) or is_general or f.n_features > ONE_PASS.widest:
        return None
    X, n, width = f.outline(), f.n_samples, f.n_features
    rows = min(math.floor(passes * n), n) if passes < math.inf else n
    if X.couples_rows or rows < ONE_PASS.least_rows:
        return None
    is_convex = f.convex and split.g._convex
    may_stop, is_all = is_convex and tol >= ONE_PASS.loose_tol, passes < 2
    is_short = passes < (ONE_PASS.few_convex_passes if is_convex else ONE_PASS.few_passes)
    if is_short:
        take(Route.INCREMENTAL_NEWTON, "max_passes is only {:g}.", passes)
    elif is_convex and tol and _is_tall(X, may_stop) and not _is_ill_conditioned(split):
        take(Route.INCREMENTAL_NEWTON, "One pass over {:,} rows comes close to the optimum.", n)
    else:
        return None
    in_few_rounds = X.is_remote and not may_stop
    each = (
        INCREMENTAL.rough_rows_per_unknown if may_stop or is_all else INCREMENTAL.rows_per_unknown
    )
    proof = min(INCREMENTAL.proof_rows_per_unknown * width, int(INCREMENTAL.most_proof_share * n))
    curvature = n if in_few_rounds else int(min(each * width * X.design_effect, n))
    ends = _ends(rows, X, in_few_rounds)
    return OnePass(ends, curvature, proof, may_stop or is_short, is_all, may_stop)


def _is_tall(X: DesignShape, may_stop: bool) -> bool:
    is_cheap = not (may_stop or X.is_on_disk or X.is_remote)
    rows = ONE_PASS.rows_per_unknown_in_memory if is_cheap else ONE_PASS.rows_per_unknown
    is_large = X.stored >= (ONE_PASS.loose_entries if may_stop else ONE_PASS.entries)
    widest = min(OUTER.newton_width, X.rows / X.design_effect / rows)
    return is_large and not X.is_sparse and X.width <= widest


def _is_ill_conditioned(split: Splitting) -> bool:
    """Such a trend is solved exactly only through working sets."""
    return trend_condition(split.A) > math.log(OUTER.trend_condition)


def _ends(rows: int, X: DesignShape, in_few_rounds: bool) -> list[int]:
    """The first batch is held in memory, and so is bounded. The others grow evenly from it."""
    width, factor = X.width, X.design_effect * (INCREMENTAL.remote_first if in_few_rounds else 1)
    wanted = int(INCREMENTAL.first_rows * width * factor)
    fitting = max(INCREMENTAL.first_entries // width, INCREMENTAL.least_first_rows * width)
    first = min(max(wanted, INCREMENTAL.least_first), fitting, rows // INCREMENTAL.first_part)
    growth = INCREMENTAL.remote_growth if in_few_rounds else INCREMENTAL.growth
    count = math.ceil(math.log(rows / first) / math.log(growth))
    return [*np.geomspace(first, rows, count + 1)[:-1].astype(int).tolist(), rows]
