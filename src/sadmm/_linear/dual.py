"""A lower bound on the optimum of a convex linear model, from a feasible point of its dual."""

from functools import partial

import numpy as np

from sadmm._linear.loss import LinearLoss
from sadmm._linear.terms import Terms
from sadmm._rows.blocks import Block
from sadmm._rows.sources import Selection
from sadmm._splitting import Point, Splitting
from sadmm._typing import Array

# After each correction, a dual residual this small beside its terms is charged for, not removed.
_ALLOWED = (1e-10,) * 20 + (1e-7,)


def has_dual(f: LinearLoss, split: Splitting) -> bool:
    terms = f._terms
    slope = np.zeros((1, terms.outputs) if terms.outputs > 1 else 1)
    return split.g._convex and terms.loss._conjugate(slope, terms.y[:1]) is not None


def lower_bound(f: LinearLoss, split: Splitting, w: Point) -> float | None:
    """The dual objective at a point built from ``w``, or None if none is feasible.

    The dual has a slope ``u_i`` for each row and a multiplier, tied by ``X'u / n = A' lambda``.
    Take the slopes at ``w``, and move them as a Newton step would until that holds to rounding.
    Where there is a ridge, it absorbs the residual instead.
    """
    multiplier, penalty_part = split.dual_of_penalty(w)
    wanted, ridged = split.A.tdot(multiplier), f._ridge > 0
    H = f._quadratic(w.x, f._everything(), lambda _: None)
    solve = H.shifted(1e-13 * f._column_scale(H.diagonal()))._inverse
    pull, dx = split.A.magnitudes.tdot(np.abs(multiplier)), np.zeros_like(w.x)
    reach = np.abs(w.x) + 1e-3 * np.abs(w.x).max()
    for allowed in _ALLOWED:
        sums, n = f._sum(partial(_dual_terms, f._terms), None, w.x, dx)
        conjugate, pulled, squares = (total / n for total in sums)
        residual = pulled - wanted
        loose = np.abs(residual[~ridged])
        if (loose <= allowed * (np.sqrt(squares) + pull)[~ridged]).all():
            ridge_part = residual[ridged] ** 2 @ (0.5 / f._ridge[ridged])
            bound = penalty_part - conjugate - ridge_part - 10 * loose @ reach[~ridged]
            rounding = 1e-13 * (abs(conjugate) + np.sqrt(squares) @ np.abs(w.x))
            return float(bound - rounding) if np.isfinite(bound) else None
        dx = dx - solve(residual + f._ridge * (w.x + dx))
    return None


def _dual_terms(
    terms: Terms, x: Array, dx: Array, block: Block, at: Selection
) -> tuple[float, Array, Array]:
    z, y = terms.predict(block, at, x), terms.y[at]
    u = terms.loss.derivative(z, y) + terms.loss._bend(z, y, terms.push(block, dx))
    conjugates = terms.loss._conjugate(u, y)
    assert conjugates is not None
    conjugate = terms.weigh(conjugates - (0 if terms.offset is None else u * terms.offset[at]), at)
    return conjugate.sum(), terms.pull(block, at, u), terms.pull(block.squared(), at, u**2)
