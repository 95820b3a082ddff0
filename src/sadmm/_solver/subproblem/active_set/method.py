"""The primal active-set method, for a quadratic plus piecewise linear terms on a graph.

It minimises ``q(x) + sum_t phi_t(a_t(x))``. The quadratic ``q`` has the Hessian ``H``. An argument
``a_t`` is ``x[i] -+ x[j]`` or ``x[i] - offset``, and ``phi_t`` has the slope ``left[t]`` below zero
and ``right[t]`` above it. An infinite slope is a constraint. This covers the lasso, the fused lasso
on any signed graph, bounds and monotonicity.

Each term has a *side*: the sign of its argument, or 0 if it is *active*, that is, held at its kink.
With the sides given, the objective is a quadratic on a subspace. An iteration is:

1. Take the Newton step on the subspace. If a term reaches its kink on the way, stop there, make it
   active, and take the step of the smaller subspace.
2. At the minimum of the subspace, look for dual variables of the active terms that cancel the
   gradient. If there are some, stop. Otherwise a minimum cut shows which sets of unknowns should
   move, and the terms that hold the steepest of those sets become inactive.

The result is exact however ill conditioned ``H`` is, as long as it is positive definite. A
sequence of problems shares one factor, so the method follows a path at the cost of its changes.

See Osborne, Presnell and Turlach (2000), "A new approach to variable selection in least squares
problems", and for the cuts Hoefling (2010), "A path algorithm for the fused lasso signal
approximator".
"""

import math

import numpy as np

from sadmm._linalg.ties import merge
from sadmm._solver.flows.dual_flow import DualGraph, add_divergence, dual_flow
from sadmm._solver.settings.paths import ACTIVE_SET
from sadmm._solver.subproblem.active_set import cholesky_updates
from sadmm._solver.subproblem.active_set.hessian import StoredHessian
from sadmm._solver.subproblem.active_set.regions import (
    FIXED,
    FULL,
    Regions,
    TermArguments,
    add_multiple,
    fuse,
    regroup,
)
from sadmm._utils.jit import kernel
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array, Indices

_RELEASED, _MOST_STALLS = ACTIVE_SET.released, ACTIVE_SET.most_stalls
_ITERATIONS_PER_UNKNOWN = ACTIVE_SET.iterations_per_unknown


@kernel
def minimise(
    H: StoredHessian, kinks: TermArguments, graph: DualGraph, regions: Regions, k: int,
    left: Array, right: Array, size: float, slack: float,
    x: Array, gradient: Array, sides: Array, duals: Array,
) -> tuple[int, float]:  # fmt: skip
    """Minimise from the feasible ``x``. Returns the regions' number or ``FULL``, and the decrease.

    The last four arrays are updated in place. ``gradient`` is that of ``q`` at ``x``, and ``duals``
    holds a guess. ``regions`` has ``k`` regions of any earlier problem with this Hessian. ``size``
    is the magnitude of the objective, and a dual variable may exceed its slope by the fraction
    ``slack``.
    """
    stalls, total = 0, 0.0
    for iteration in range(_ITERATIONS_PER_UNKNOWN * (x.size + 10)):
        k, noise = regroup(H, kinks, sides, x, regions, k), math.sqrt(2 * size)
        if k == FULL:
            break
        for i in range(x.size):
            noise += regions.roots[i] * abs(x[i])
        noise *= ROUNDING
        k, decrease = _descend(kinks, regions, k, left, right, x, gradient, sides)
        if _activate_at_kinks(kinks, regions.label, left, right, x, sides):
            k = regroup(H, kinks, sides, x, regions, k)
        stalls = stalls + 1 if iteration and not decrease > ROUNDING**2 * size else 0
        residual, direction = _check(
            kinks, graph, regions.roots, left, right, slack, gradient, sides, duals
        )
        limit, total = 1 if stalls else 1 + int(_RELEASED * k), total + decrease
        if stalls > _MOST_STALLS or not _release(
            kinks, regions.roots, left, right, noise, residual, direction, limit, sides
        ):
            break
    return k, total


@kernel
def argument(kinks: TermArguments, t: int, x: Array) -> float:
    """The linear part of a term's argument."""
    if t < kinks.heads.size:
        return float(x[kinks.tails[t]] - kinks.signs[t] * x[kinks.heads[t]])
    return float(x[kinks.tails[t]])


@kernel
def _descend(
    kinks: TermArguments, regions: Regions, k: int, left: Array, right: Array,
    x: Array, gradient: Array, sides: Array,
) -> tuple[int, float]:  # fmt: skip
    """Step 1. Returns the number of regions that are left, and the decrease of the objective.

    ``descent`` is minus the objective's gradient on the subspace. ``moved`` is how far each region
    has gone since ``gradient`` was last updated.
    """
    label, sign, R, images, slots, _, _, _ = regions
    descent, moved, step = np.zeros(k + 1), np.zeros(k + 1), np.zeros(k + 1)
    inactive, count = _reduced_gradient(kinks, label, sign, left, right, gradient, sides, descent)
    dx, decrease = np.empty(x.size), 0.0
    while k:
        for a in range(k):
            step[a] = descent[a]
        cholesky_updates.solve(R, k, step)
        for i in range(x.size):
            dx[i] = sign[i] * step[label[i]]  # The last entry, for a fixed unknown, stays zero.
        length, blocking = _ratio_test(kinks, inactive[:count], sides, x, dx)
        add_multiple(x, length, dx)
        for a in range(k):
            decrease += length * (1 - length / 2) * step[a] * descent[a]
            moved[a], descent[a] = moved[a] + length * step[a], (1 - length) * descent[a]
        if blocking < 0:
            break
        gone, into, relation = _activate(kinks, blocking, label, sign, x, sides)
        add_multiple(gradient, moved[gone] - relation * moved[into], images[slots[gone]])
        descent[into] += relation * descent[gone]
        fuse(regions, k, gone, into, relation)
        k -= 1
        for a in range(gone, k):
            moved[a], descent[a] = moved[a + 1], descent[a + 1]
    for a in range(k):
        add_multiple(gradient, moved[a], images[slots[a]])
    return k, decrease


@kernel
def _ratio_test(
    kinks: TermArguments, terms: Indices, sides: Array, x: Array, dx: Array
) -> tuple[float, int]:
    """How much of the step ``dx`` keeps these terms on their sides, and which blocks it, or -1."""
    (tails, heads, signs, offsets), length, blocking = kinks, 1.0, -1
    for t in terms:
        value, rate = x[tails[t]] - offsets[t], dx[tails[t]]
        if t < heads.size:
            value, rate = value - signs[t] * x[heads[t]], rate - signs[t] * dx[heads[t]]
        room, speed = max(sides[t] * value, 0.0), -sides[t] * rate
        if room < length * speed:
            length, blocking = room / speed, t
    return length, blocking


@kernel
def _reduced_gradient(
    kinks: TermArguments, label: Indices, sign: Array, left: Array, right: Array,
    gradient: Array, sides: Array, descent: Array,
) -> tuple[Indices, int]:  # fmt: skip
    """Subtract the gradient on the subspace from ``descent``, and list the terms that can block."""
    tails, heads, signs, _ = kinks
    inactive, count = np.empty(tails.size, np.intp), 0
    for i in range(label.size):
        descent[label[i]] -= sign[i] * gradient[i]
    for t in range(tails.size):
        if sides[t]:
            slope = right[t] if sides[t] > 0 else left[t]
            descent[label[tails[t]]] -= sign[tails[t]] * slope
            if t < heads.size:
                descent[label[heads[t]]] += signs[t] * sign[heads[t]] * slope
            inactive[count], count = t, count + (left[t] < right[t])
    return inactive, count


@kernel
def _activate(
    kinks: TermArguments, t: int, label: Indices, sign: Array, x: Array, sides: Array
) -> tuple[int, int, float]:
    """Put ``x`` exactly on the kink of term ``t``, and return the last arguments of ``fuse``."""
    i, sides[t], into, relation = kinks.tails[t], 0.0, FIXED, 1.0
    target = kinks.offsets[t]
    if t < kinks.heads.size:
        j = kinks.heads[t]
        if label[i] == FIXED or FIXED < label[j] < label[i]:
            i, j = j, i
        if label[i] != label[j]:  # Otherwise the edge contradicts the signs within its region.
            into, relation = label[j], kinks.signs[t] * sign[i] * sign[j]
            target = kinks.signs[t] * x[j]
    gone, value = label[i], sign[i] * target
    for member in range(x.size):
        if label[member] == gone:
            x[member] = sign[member] * value + 0.0
    return gone, into, relation


@kernel
def _activate_at_kinks(
    kinks: TermArguments, label: Indices, left: Array, right: Array, x: Array, sides: Array
) -> bool:
    """Activate the terms that reached their kinks with another. True if that changes a region."""
    changes = False
    for t in range(sides.size):
        is_inactive = sides[t] != 0 and left[t] < right[t]
        if is_inactive and sides[t] * (argument(kinks, t, x) - kinks.offsets[t]) <= 0:
            other = label[kinks.heads[t]] if t < kinks.heads.size else FIXED
            sides[t], changes = 0.0, changes | (label[kinks.tails[t]] != other)
    return changes


@kernel
def _check(
    kinks: TermArguments, graph: DualGraph, roots: Array, left: Array, right: Array, slack: float,
    gradient: Array, sides: Array, duals: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """Step 2. Fit ``duals``, and return what they leave of the gradient and which way to move."""
    tails, heads, signs, _ = kinks
    edges, widening, size = heads.size, 1 + slack, gradient.size
    residual, lowest, highest = np.empty(size), np.empty(size), np.empty(size)
    capacity = np.zeros(2 * edges)
    for t in range(sides.size):
        if sides[t]:
            duals[t] = right[t] if sides[t] > 0 else left[t]
        elif t < edges:
            low, high = widening * left[t], widening * right[t]
            duals[t] = min(max(duals[t], low), high)
            capacity[2 * t], capacity[2 * t + 1] = duals[t] - low, high - duals[t]
    for i in range(size):
        residual[i] = gradient[i]
    add_divergence(tails[:edges], heads, signs, duals, residual)
    for i in range(size):
        lowest[i] = highest[i] = residual[i]
    for t in range(edges, sides.size):
        lowest[tails[t]] += duals[t] if sides[t] else widening * left[t]
        highest[tails[t]] += duals[t] if sides[t] else widening * right[t]
        residual[tails[t]] += duals[t] if sides[t] else 0.0
    if edges:
        change, side = dual_flow(graph, lowest, highest, roots, duals[:edges], capacity)
        add_divergence(tails[:edges], heads, signs, change, residual)
        add_multiple(duals[:edges], 1.0, change)
    else:
        side = np.empty(size)
        for i in range(size):
            side[i] = 1.0 if lowest[i] > 0 else -1.0 if highest[i] < 0 else 0.0
    for t in range(edges, sides.size):
        wanted = min(max(-residual[tails[t]], widening * left[t]), widening * right[t])
        duals[t] = duals[t] if sides[t] else wanted
        residual[tails[t]] += 0.0 if sides[t] else wanted
    return residual, side


@kernel
def _release(
    kinks: TermArguments, roots: Array, left: Array, right: Array, noise: float,
    residual: Array, side: Array, limit: int, sides: Array,
) -> bool:  # fmt: skip
    """Deactivate the terms that hold the ``limit`` steepest sets. False if no set should move.

    A set is a connected component of the unknowns on one ``side`` of the cut, and moves against it.
    """
    tails, heads, signs, _ = kinks
    size, edges = side.size, heads.size
    root, joined = np.empty(size, np.intp), np.empty(edges, np.bool_)
    slopes, sizes = np.zeros(size), np.zeros(size)
    may_move, relative = np.zeros(size), np.ones(size)
    for i in range(size):
        root[i] = i
    for e in range(edges):
        joined[e] = (sides[e] == 0) & (side[tails[e]] == signs[e] * side[heads[e]] != 0)
    merge(tails[:edges], heads, signs, joined, root, relative, np.empty(size, np.bool_))
    for i in range(size):
        slopes[root[i]] += side[i] * residual[i] - noise * roots[i]
        sizes[root[i]] += roots[i] ** 2
    for t in range(sides.size):
        if sides[t] == 0 and argument(kinks, t, side):
            may_move[root[tails[t]]] = may_move[root[heads[t] if t < edges else tails[t]]] = 1
    count = _keep_steepest(slopes, sizes, limit, may_move)
    for i in range(size):
        side[i] *= may_move[root[i]]
    has_released = False
    for t in range(sides.size if count else 0):
        rate = 0.0 if sides[t] else -argument(kinks, t, side)
        if rate and math.isfinite(right[t] if rate > 0 else left[t]):
            sides[t], has_released = np.sign(rate), True
    return has_released


@kernel
def _keep_steepest(slopes: Array, sizes: Array, limit: int, may_move: Array) -> int:
    """Clear ``may_move`` but for the ``limit`` sets whose moves gain most. Returns their number."""
    candidates, scores, count = np.empty(slopes.size, np.intp), np.empty(slopes.size), 0
    for i in range(slopes.size):
        if slopes[i] > 0 and may_move[i]:
            candidates[count], scores[count] = i, slopes[i] ** 2 / sizes[i]
            count += 1
        may_move[i] = 0
    for _ in range(min(limit, count)):
        best = 0
        for c in range(count):
            best = c if scores[c] > scores[best] else best
        may_move[candidates[best]], scores[best] = 1, -1.0
    return min(limit, count)
