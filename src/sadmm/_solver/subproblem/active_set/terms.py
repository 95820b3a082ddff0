"""The terms of the active-set method for the rows of ``A``, and the loop over a batch of penalties.

A row with a weight is one term. Each finite bound of a row is another, which has an infinite slope
on one side and the slope zero on the other.
"""

from typing import NamedTuple

import numpy as np

from sadmm._solver.analysis.forms import PolyhedralRows
from sadmm._solver.analysis.penalty_table import PenaltyTable, slope_at
from sadmm._solver.flows.dual_flow import DualGraph
from sadmm._solver.settings.paths import ACTIVE_SET
from sadmm._solver.subproblem.active_set.hessian import StoredHessian
from sadmm._solver.subproblem.active_set.method import argument, minimise
from sadmm._solver.subproblem.active_set.regions import FULL, Regions, TermArguments
from sadmm._utils.jit import kernel
from sadmm._utils.typing import Array, Indices, Mask

_SLACK, _MOST_REWEIGHTINGS = ACTIVE_SET.slack, ACTIVE_SET.most_reweightings
_REWEIGHTED, _RESIDUAL = ACTIVE_SET.reweighted_decrease, ACTIVE_SET.residual


class RowTerms(NamedTuple):
    kinks: TermArguments
    graph: DualGraph
    rows: Indices
    scales: Array
    """The row is this multiple of the linear part of the term's argument."""
    levels: Array
    """The value of the row at the kink."""
    barred: Array
    """The sign of the argument that a bound forbids, or 0 for a term with a weight."""

    @classmethod
    def of(cls, form: PolyhedralRows, table: PenaltyTable, size: int) -> "RowTerms":
        lower, upper = table.lower[form.rows], table.upper[form.rows]
        has_lower, has_upper = lower > -np.inf, upper < np.inf
        at, kind = np.nonzero(np.column_stack([has_lower, ~(has_lower | has_upper), has_upper]))
        scales, edges = form.scales[at], at[at < form.heads.size]
        levels = np.where(kind == 0, lower[at], np.where(kind == 2, upper[at], 0.0))
        kinks = TermArguments(form.tails[at], form.heads[edges], form.signs[edges], levels / scales)
        graph = DualGraph.of(size * bool(edges.size), form.tails[edges], *kinks[1:3])
        return cls(kinks, graph, form.rows[at], scales, levels, (kind - 1.0) * np.sign(scales))


@kernel
def minimise_each(
    H: StoredHessian, shift: Array, terms: RowTerms, regions: Regions, k: int, first: int,
    table: PenaltyTable, repeats: Mask, scales: Array, accuracies: Array,
    x: Array, z: Array, u: Array, gradients: Array,
) -> tuple[int, int]:  # fmt: skip
    """Solve the subproblems from ``first`` on in place.

    Returns the number of regions or ``FULL``, and the first subproblem that is still unsolved.

    ``H`` includes the diagonal ``shift``, so a solve is one step of the proximal point method.
    A second step follows if the first leaves more than rounding error. A concave penalty is
    linearised again and again, until that no longer lowers the objective.
    """
    count, width, is_concave = terms.rows.size, x.shape[1], table.knee.shape[1] > 0
    left, right, sides, duals = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    centre = np.empty(width)
    for p in range(first, len(x)):
        source = p - repeats[p]
        for j in range(width):
            x[p, j], gradients[p, j] = x[source, j], gradients[source, j]
        for i in range(z.shape[1]):
            z[p, i], u[p, i] = z[source, i], u[source, i]
        for step in range(_MOST_REWEIGHTINGS if is_concave else 2):
            for j in range(width):
                centre[j] = x[p, j]
            _read_rows(terms, table, p, z[p], u[p], left, right, sides, duals)
            k, decrease = minimise(
                H, terms.kinks, terms.graph, regions, k, left, right,
                scales[p], _SLACK * accuracies[p], x[p], gradients[p], sides, duals,
            )  # fmt: skip
            _write_rows(terms, table, x[p], sides, duals, z[p], u[p])
            residual = 0.0
            for j in range(width):
                gradients[p, j] -= shift[j] * (x[p, j] - centre[j])
                residual += (shift[j] * (x[p, j] - centre[j]) / regions.roots[j]) ** 2
            if k == FULL:
                return k, p
            enough = accuracies[p] * scales[p] * (_REWEIGHTED if step else 1.0)
            if not (decrease > enough if is_concave else residual > _RESIDUAL**2 * scales[p]):
                break
    return k, len(x)


@kernel
def _read_rows(
    terms: RowTerms, table: PenaltyTable, p: int, z: Array, u: Array,
    left: Array, right: Array, sides: Array, duals: Array,
) -> None:  # fmt: skip
    """A term without a kink counts as inactive."""
    _, _, rows, scales, levels, barred = terms
    for t, i in enumerate(rows):
        slope = 0.0 if barred[t] else slope_at(table, p, i, abs(z[i])) * abs(scales[t])
        left[t], right[t] = -np.inf if barred[t] < 0 else -slope, np.inf if barred[t] > 0 else slope
        sides[t] = np.sign((z[i] - levels[t]) * scales[t]) if left[t] < right[t] else 1.0
        duals[t] = u[i] * scales[t]


@kernel
def _write_rows(
    terms: RowTerms, table: PenaltyTable, x: Array, sides: Array, duals: Array, z: Array, u: Array
) -> None:
    kinks, _, rows, scales, levels, _ = terms
    for t, i in enumerate(rows):
        z[i], u[i] = min(max(scales[t] * argument(kinks, t, x), table.lower[i]), table.upper[i]), 0
    for t, i in enumerate(rows):
        z[i] = z[i] if sides[t] else levels[t]
        u[i] += duals[t] / scales[t]
