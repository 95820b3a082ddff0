"""An inexact prox of ``g(Ax - c)``, by block coordinate ascent on its dual.

The problem is to minimise ``|u - a|^2 / (2 tau) + g(Au - c)`` over ``u``, where ``g`` is a sum of
terms ``g_G`` on disjoint groups ``G`` of rows of ``A``. Its dual has one variable ``p`` for each
row, which is minus the multiplier of ADMM, and the solution is ``u = a - tau A'p``. A *cycle* takes
one proximal gradient step on the dual variables of each group in turn, and keeps ``u`` current::

    p_G+ = prox of beta g_G* at p_G + beta (A_G u - c_G),     beta = 1 / (tau |A_G|^2)
    u+   = u - tau A_G'(p_G+ - p_G)

where ``g_G*`` is the convex conjugate. The step maximises the dual exactly over a group of one row.
No matrix is factored, and each call goes on from the dual variables of the last one.

Source: Shalev-Shwartz and Zhang (2012), "Proximal stochastic dual coordinate ascent", here with the
groups in a fixed order.
"""

from collections.abc import Iterator, Sized
from itertools import accumulate, pairwise

import numpy as np

from sadmm._problem.splitting import Splitting
from sadmm._solver.analysis.rows import rows_of, separable_rows
from sadmm._solver.settings.first_order import DUAL_ASCENT
from sadmm._utils.jit import kernel
from sadmm._utils.numbers import TINY
from sadmm._utils.typing import Array, Indices, Mask, Stored
from sadmm.penalties._known import Conic


class DualAscent:
    """Runs cycles on dual variables that the caller holds, in *block order*.

    A block stores groups of one shape side by side, so that a cycle reads memory in order. The
    singleton rows come last, so that the bounds on ``u`` hold exactly after each cycle.
    """

    def __init__(self, split: Splitting, form: Conic) -> None:
        is_singleton = separable_rows(split.A, form)
        is_bound = ~is_singleton & (np.isfinite(form.lower) | np.isfinite(form.upper))
        self._A, self._groups = split.A, list[GroupBlock | BoundBlock]()
        self._groups += _group_blocks(split, form, ~is_singleton & ~is_bound)
        self._groups += [BoundBlock(split, form, is_bound)] if is_bound.any() else []
        self._singletons = SingletonBlock(split, form, is_singleton)
        self._rows = [*(block.rows for block in self._groups), self._singletons.rows]
        ends = accumulate((rows.size for rows in self._rows), initial=0)
        self._spans = [slice(*span) for span in pairwise(ends)]

    def __call__(self, x: Array, u: Array, tau: float, duals: Array, tol: float) -> None:
        """Move ``u`` and ``duals`` in place towards the prox at ``a = x - tau v``.

        On entry ``u`` must equal ``a - tau A' duals``. The cycles end when the squared moves of
        ``u`` in one cycle add up to at most ``tol * |u - x|^2``.
        """
        for _ in range(DUAL_ASCENT.most_cycles):
            if not self.cycle(tau, duals, u) > tol * _squared_distance(u, x):
                return

    def clipped(self, x: Array) -> Array:
        """The projection of ``x`` on the bounds of the singleton rows: their prox at step 0."""
        self._singletons.cycle(0.0, np.zeros(self._singletons.rows.size), u := x.copy())
        return u

    def reduce_residual(self, residual: Array, x: Array, duals: Array) -> None:
        """Adjust ``duals`` in place to cancel what they can of the dual ``residual`` at ``x``.

        This is a prox with a long step. The longer the step, the more the residual shrinks, and
        the further the dual variables may move from being a subgradient of ``g`` at ``Ax - c``.
        """
        if tau := DUAL_ASCENT.refining_step * np.abs(x).max() / (np.abs(residual).max() or np.inf):
            u = x - tau * residual
            for _ in range(DUAL_ASCENT.refining_cycles):
                self.cycle(tau, duals, u)

    def in_block_order(self, duals: Array) -> Array:
        return np.concatenate([duals[rows] for rows in self._rows])

    def in_row_order(self, duals: Array) -> Array:
        whole = np.empty(duals.size)
        for rows, at in zip(self._rows, self._spans, strict=True):
            whole[rows] = duals[at]
        return whole

    def subgradient(self, duals: Array) -> Array:
        """``A'p``, which at the solution is a subgradient of ``g(Au - c)`` in ``u``."""
        return self._A.tdot(self.in_row_order(duals))

    def cycle(self, tau: float, duals: Array, u: Array) -> float:
        """Update every block once, and return the sum of the squared moves of ``u``."""
        blocks = zip(self._groups, self._spans, strict=False)
        moved = sum(block.cycle(tau, duals[at], u) for block, at in blocks)
        self._singletons.cycle(tau, duals[self._spans[-1]], u)
        return moved


class GroupBlock:
    """Groups of one size, each with the term ``weight |y_G| + quadratic |y_G|^2 / 2``.

    ``rows[g, i]`` is the row of ``A`` that is member ``i`` of group ``g``. Each row is padded with
    zeros to ``width`` entries.
    """

    def __init__(self, split: Splitting, form: Conic, rows: Indices, width: int) -> None:
        A, shape = split.A.sparse, (*rows.shape, width)
        self.rows, self._shape = rows.ravel(), rows.shape
        self._columns, data = np.zeros(shape, np.uint32), np.zeros(shape)
        for k in range(width):
            has = (at := A.indptr[rows] + k) < A.indptr[rows + 1]
            self._columns[has, k], data[has, k] = A.indices[at[has]], A.data[at[has]]
        _bound_norms(self._columns, data, np.zeros(A.shape[1]), norms := np.zeros(len(rows)))
        steps, first = 1 / np.where(norms > 0, norms, 1), rows[:, 0]
        terms = data, split.c[rows], steps, form.weight[first], form.bend[first]
        self._data, self._c, self._steps, self._weights, self._quadratics = map(_compressed, terms)
        self._loops = [(0,) * n if n <= DUAL_ASCENT.unrolled else np.empty(n) for n in shape[1:]]
        """Objects whose lengths are those of the kernel's inner loops. Numba knows the length of a
        tuple when it compiles, and so unrolls a loop over it."""

    def cycle(self, tau: float, duals: Array, u: Array) -> float:
        """Update each group once, and return the sum of the squared moves of ``u``."""
        duals, work = duals.reshape(self._shape), np.empty(self._shape[1])
        members, entries = self._loops
        terms = self._data, self._c, self._steps, self._weights, self._quadratics
        return _update_groups(members, entries, self._columns, *terms, work, tau, duals, u)


def _group_blocks(split: Splitting, form: Conic, among: Mask) -> Iterator[GroupBlock]:
    """Sort the rows in ``among`` into one block for each size of group and padded length of row.

    Long rows are padded to a power of two. Within a block the even groups come before the odd ones.
    Neighbouring groups tend to share columns, so in their natural order the processor would have to
    finish each update before it could begin the next.
    """
    rows = np.flatnonzero(among).astype(split.A.sparse.indptr.dtype)
    rows = rows[np.argsort(form.group[rows], kind="stable")]
    firsts = np.flatnonzero(np.diff(form.group[rows], prepend=-1))
    sizes = np.diff(firsts, append=rows.size)
    widths = np.maximum.reduceat(rows_of(split.A).lengths[rows], firsts).clip(1)
    rounded_up = 2 ** np.ceil(np.log2(widths)).astype(int)
    widths = np.where(widths > DUAL_ASCENT.unrolled, rounded_up, widths)
    kinds = sizes * (widths.max(initial=0) + 1) + widths
    for one in np.unique(kinds, return_index=True)[1]:
        own = firsts[kinds == kinds[one]]
        own = np.append(own[::2], own[1::2])
        yield GroupBlock(split, form, rows[own[:, None] + np.arange(sizes[one])], int(widths[one]))


class BoundBlock:
    """Rows of any length, each with bounds or an equality, which hold only in the limit."""

    def __init__(self, split: Splitting, form: Conic, among: Mask) -> None:
        self.rows = rows = np.flatnonzero(among)
        self._matrix = split.A.rows.take(rows).arrays
        norms = split.A.squares.dot(np.ones(split.A.shape[1]))[rows]
        ends = (own[rows] + split.c[rows] for own in (form.lower, form.upper))
        self._terms = np.column_stack([1 / np.where(norms > 0, norms, 1), *ends])

    def cycle(self, tau: float, duals: Array, u: Array) -> float:
        return _update_bounds(*self._matrix, self._terms, tau, duals, u)


class SingletonBlock:
    """Rows with one nonzero entry, each with an absolute value and bounds as its own term."""

    def __init__(self, split: Splitting, form: Conic, among: Mask) -> None:
        rows, columns, scales = rows_of(split.A).singletons(among)
        self.rows, self._columns = rows, columns.astype(np.uint32)
        bounds = np.sort([form.lower[rows] / scales, form.upper[rows] / scales], axis=0)
        terms = scales, split.c[rows] / scales, form.weight[rows] * np.abs(scales), *bounds
        self._terms = _compressed(np.column_stack(terms))
        """For each row: its entry of ``A``; and, in the units of ``u``, the centre and the weight
        of its absolute value, and its lower and upper bound relative to that centre."""

    def cycle(self, tau: float, duals: Array, u: Array) -> None:
        _update_singletons(self._columns, self._terms, tau, duals, u)


def _compressed(a: Array) -> Array:
    """``a[:1]`` if all the ``a[i]`` are equal, as on a regular grid. The kernels broadcast it."""
    return a[:1].copy() if (a == a[:1]).all() else a


@kernel
def _bound_norms(columns: Stored, data: Array, sums: Array, norms: Array) -> None:
    """Bound each ``|A_G|^2`` from above by Gershgorin's theorem. ``sums`` is zeroed workspace."""
    size, width = data.shape[1:]
    for g in range(norms.size):
        for i in range(size):
            for k in range(width):
                sums[columns[g, i, k]] += abs(data[g, i, k])
        for i in range(size):
            total = 0.0
            for k in range(width):
                total += abs(data[g, i, k]) * sums[columns[g, i, k]]
            norms[g] = max(norms[g], total)
        for i in range(size):
            for k in range(width):
                sums[columns[g, i, k]] = 0.0


@kernel
def _update_groups(
    members: Sized, entries: Sized, columns: Stored, data: Array, c: Array, steps: Array,
    weights: Array, quadratics: Array, work: Array, tau: float, duals: Array, u: Array,
) -> float:  # fmt: skip
    """One cycle over a ``GroupBlock``, where ``steps`` holds each ``1 / |A_G|^2``.

    The prox of the conjugate multiplies its argument by a factor ``kept``. For a norm alone, that
    projects on the ball of radius ``weight``. It is written with ``min``, as a branch is slower.
    """
    moved, rate = 0.0, 1 / tau
    for g in range(len(duals)):
        a, offset = g if len(data) > 1 else 0, g if len(c) > 1 else 0
        beta, squares = rate * steps[g if steps.size > 1 else 0], 0.0
        weight = weights[g if weights.size > 1 else 0]
        quadratic = quadratics[g if quadratics.size > 1 else 0]
        for i in range(len(members)):
            z = -c[offset, i]
            for k in range(len(entries)):
                z += data[a, i, k] * u[columns[g, i, k]]
            work[i] = trial = duals[g, i] + beta * z
            squares += trial * trial
        kept = min(weight / np.sqrt(max(squares, TINY)), 1.0)
        if quadratic > 0:
            kept = (beta * kept + quadratic) / (beta + quadratic)
        for i in range(len(members)):
            change, duals[g, i] = tau * (kept * work[i] - duals[g, i]), kept * work[i]
            for k in range(len(entries)):
                move = change * data[a, i, k]
                u[columns[g, i, k]] -= move
                moved += move * move
    return moved


@kernel
def _update_bounds(
    starts: Stored, stops: Stored, indices: Stored, data: Array, terms: Array,
    tau: float, duals: Array, u: Array,
) -> float:  # fmt: skip
    """One cycle over a ``BoundBlock``. A row's ``terms`` are ``1 / |a|^2`` and its bounds."""
    moved = 0.0
    for i in range(starts.size):
        z, beta = 0.0, terms[i, 0] / tau
        for p in range(starts[i], stops[i]):
            z += data[p] * u[indices[p]]
        z += duals[i] / beta
        dual = beta * (z - min(max(z, terms[i, 1]), terms[i, 2]))
        change, duals[i] = tau * (dual - duals[i]), dual
        for p in range(starts[i], stops[i]):
            u[indices[p]] -= change * data[p]
        moved += change * change / terms[i, 0]
    return moved


@kernel
def _update_singletons(columns: Stored, terms: Array, tau: float, duals: Array, u: Array) -> None:
    """One cycle over a ``SingletonBlock``: undo a row's last move, soft-threshold, and clip."""
    for k in range(np.uint64(columns.size)):
        own = k * np.uint64(len(terms) > 1)
        step, centre, threshold = tau * terms[own, 0], terms[own, 1], tau * terms[own, 2]
        v = u[columns[k]] - centre + step * duals[k]
        y = min(max(v - min(max(v, -threshold), threshold), terms[own, 3]), terms[own, 4])
        u[columns[k]], duals[k] = centre + y, (v - y) / step


@kernel
def _squared_distance(u: Array, x: Array) -> float:
    total = 0.0
    for j in range(x.size):
        total += (u[j] - x[j]) ** 2
    return total
