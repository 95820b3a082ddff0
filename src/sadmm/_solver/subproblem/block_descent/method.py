"""Cyclic block coordinate descent with Anderson's extrapolation, for a Hessian ``J'J``.

The quadratic is ``v'x + |r|^2 / 2 - |s|^2 / 2``, where ``r`` changes by ``J dx`` and ``s`` by
``P'dx``. The last term accounts for the unpenalised columns, which have been minimised out. A block
is a group or a single column, and a step minimises over one block with the others fixed.

A cycle is one sweep over all blocks, a few sweeps over the nonzero blocks, and an extrapolation
from those sweeps, which is kept if it lowers the objective. The method stops when the first sweep
of a cycle finds no block that violates its KKT condition by much.

See Friedman, Hastie and Tibshirani (2010), "Regularization paths for generalized linear models via
coordinate descent", and Bertrand and Massias (2021), "Anderson acceleration of coordinate descent".
"""

import math
from typing import NamedTuple

import numpy as np

from sadmm._solver.settings.paths import BLOCK_DESCENT
from sadmm._solver.subproblem.active_set import cholesky_updates
from sadmm._solver.subproblem.block_descent.block_steps import ColumnPenalty, group_step, shrunk
from sadmm._solver.subproblem.block_descent.columns import Columns, add_columns, products
from sadmm._utils.jit import kernel
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array, Indices

_MEMORY, _LEAST_CURVATURE = BLOCK_DESCENT.memory, BLOCK_DESCENT.least_curvature


class BlockHessian(NamedTuple):
    """``J'J - PP'`` by blocks. Block ``b`` has the columns ``order[starts[b]:starts[b + 1]]``.

    A block's Gram matrix, eigenvectors and eigenvalues lie in ``spectra`` from ``places[b]`` on.
    They are computed when the block first leaves zero, and are NaN until then.
    """

    J: Columns
    P: Array
    starts: Indices
    order: Indices
    places: Indices
    spectra: Array


@kernel
def descend(
    H: BlockHessian, penalty: ColumnPenalty, v: Array, units: Array, accuracy: float,
    most_sweeps: int, state: Array,
) -> bool:  # fmt: skip
    """Update ``state``, which holds ``r``, ``s`` and ``x``. False if the sweeps run out.

    A KKT residual is relative to the block's weight, or to ``units`` if it has none.
    """
    count, width = H.starts.size - 1, v.size
    every, nonzero = np.arange(count), np.empty(count, np.intp)
    iterates, work = np.empty((_MEMORY + 1, state.size)), np.zeros(3 * width + H.J.height)
    for _ in range(most_sweeps // _MEMORY):
        used, residual = _sweep(H, penalty, v, units, every, state, nonzero, work)
        if not residual > accuracy:
            return True
        for sweep in range(_MEMORY):
            for i in range(state.size):
                iterates[sweep, i] = state[i]
            if sweep < _MEMORY - 1:
                _sweep(H, penalty, v, units, nonzero[:used], state, every[:0], work)
        _extrapolate(iterates, width)
        now = _objective(H, penalty, v, state)
        if _objective(H, penalty, v, iterates[_MEMORY]) <= now + ROUNDING * abs(now):
            for i in range(state.size):
                state[i] = iterates[_MEMORY, i]
    return False


@kernel
def _sweep(
    H: BlockHessian, penalty: ColumnPenalty, v: Array, units: Array, visited: Indices, state: Array,
    nonzero: Indices, work: Array,
) -> tuple[int, float]:  # fmt: skip
    """Step in each block, and list the ``nonzero`` ones if there is room.

    Returns the number that were listed, and the largest relative KKT residual.
    """
    (J, P, starts, order, places, spectra), width, used, worst = H, v.size, 0, 0.0
    r, s, x = state[: J.height], state[J.height : -width], state[-width:]
    b, c, zeros = work[:width], work[width : 3 * width], work[3 * width :]
    for block in visited:
        columns, at = order[starts[block] : starts[block + 1]], places[block]
        products(J, columns, r, b)
        excess, is_zero, first = 0.0, True, columns[0]
        for a, j in enumerate(columns):
            b[a] = -v[j] - b[a]
            for i in range(s.size):
                b[a] += P[j, i] * s[i]
            excess, is_zero = excess + shrunk(penalty, j, b[a], 1.0) ** 2, is_zero & (x[j] == 0)
        if is_zero and excess <= penalty.radius[first] ** 2:
            continue
        if math.isnan(spectra[at]):
            _decompose(J, P, columns, zeros, spectra[at : places[block + 1]])
        if columns.size == 1:
            curvature = spectra[at] + penalty.shift[first]
            b[0] = shrunk(penalty, first, b[0] + spectra[at] * x[first], curvature)
        else:
            curvature = group_step(spectra[at : places[block + 1]], penalty, columns, x, b, c)
        moved, is_zero = _move(P, columns, b, x, s)
        add_columns(J, columns, b, r)
        weight = penalty.radius[first] or penalty.l1[first] or units[first]
        worst = max(worst, curvature * moved / weight)
        if nonzero.size and not is_zero:
            nonzero[used], used = block, used + 1
    return used, worst


@kernel
def _move(P: Array, columns: Indices, b: Array, x: Array, s: Array) -> tuple[float, bool]:
    """Set the block to ``b``, and ``b`` to the step. Returns its length, and if the block is 0."""
    squares, is_zero = 0.0, True
    for a, j in enumerate(columns):
        x[j], b[a] = b[a], b[a] - x[j]
        squares, is_zero = squares + b[a] ** 2, is_zero & (x[j] == 0)
        for i in range(s.size):
            s[i] += b[a] * P[j, i]
    return math.sqrt(squares), is_zero


@kernel
def _decompose(J: Columns, P: Array, columns: Indices, zeros: Array, out: Array) -> None:
    """Write a block's part of ``spectra``. ``zeros`` is as long as ``r``, and stays zero."""
    size, least, signs = columns.size, 0.0, np.ones(2)
    signs[1] = -1.0
    for a, j in enumerate(columns):
        add_columns(J, columns[a : a + 1], signs[:1], zeros)
        products(J, columns, zeros, out[a * size :])
        add_columns(J, columns[a : a + 1], signs[1:], zeros)
        least = max(least, _LEAST_CURVATURE * out[a * size + a])
        for other in range(size):
            for i in range(P.shape[1]):
                out[a * size + other] -= P[j, i] * P[columns[other], i]
    if size == 1:
        out[0] = max(out[0], least)
        return
    e, V = np.linalg.eigh(out[: size * size].reshape(size, size))
    for a in range(size):
        out[2 * size * size + a] = max(e[a], least)
        for j in range(size):
            out[(size + a) * size + j] = V[j, a]


@kernel
def _extrapolate(iterates: Array, width: int) -> None:
    """Write as the last line the affine combination of the others whose step in ``x`` is least."""
    count = len(iterates) - 2
    G, sizes, mix = np.zeros((count, count)), np.empty(count), np.ones(count)
    for a in range(count):
        for b in range(a + 1):
            total = 0.0
            for j in range(iterates.shape[1] - width, iterates.shape[1]):
                total += (iterates[a + 1, j] - iterates[a, j]) * (
                    iterates[b + 1, j] - iterates[b, j]
                )
            G[b, a] = total
        sizes[a] = math.sqrt(G[a, a])
    cholesky_updates.extend(G, 0, count, sizes, np.empty(count))
    cholesky_updates.solve(G, count, mix)
    for i in range(iterates.shape[1]):
        iterates[-1, i] = iterates[-2, i]
    for a in range(count - 1):
        share = mix[a] / mix.sum()
        for i in range(iterates.shape[1]):
            iterates[-1, i] += share * (iterates[a + 1, i] - iterates[-2, i])


@kernel
def _objective(H: BlockHessian, penalty: ColumnPenalty, v: Array, state: Array) -> float:
    total, first = 0.0, state.size - v.size
    for block in range(H.starts.size - 1):
        squares = 0.0
        for j in H.order[H.starts[block] : H.starts[block + 1]]:
            x = state[first + j]
            if not penalty.lower[j] <= x <= penalty.upper[j]:
                return np.inf
            if x:
                total += (v[j] + penalty.shift[j] * x / 2) * x + penalty.l1[j] * abs(x)
                squares += x**2
        total += penalty.radius[j] * math.sqrt(squares) if squares else 0.0
    for i in range(first):
        total += state[i] ** 2 / (2 if i < H.J.height else -2)
    return total
