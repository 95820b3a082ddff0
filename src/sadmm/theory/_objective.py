"""What can be proven of ``f`` and ``g``, and what can only be estimated."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import LinearOperator, eigsh

from sadmm._rows.blocks import Block
from sadmm._rows.design import Design
from sadmm._rows.sources import Selection
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._sums.linear.sum import LinearSum
from sadmm._sums.protocols import Sum
from sadmm._utils.typing import Array
from sadmm.methods._probe import Probe

_DENSE_WIDTH = 1500  # Beyond this, all eigenvalues take longer than Lanczos's largest.
_SAMPLED_ROWS = 200  # Each costs gradients of its own.
_POWER_STEPS = 100  # For L itself, whose error enters every bound.
_LANCZOS_TOL = 1e-3
_LANCZOS_ROOM = 1.01  # Lanczos's estimate is too low, so ten times its tolerance is added.


class Proven(NamedTuple):
    """Bounds on ``f`` that hold at every ``x``. Infinite if none exists; NaN if none is known."""

    L: float = math.nan
    row_L: float = math.nan
    sigma2: float = math.nan
    mu: float = math.nan
    infimum: float = math.nan


def proven(f: Sum) -> Proven:
    """Bound a linear model whose loss has its first two derivatives within ``slope``, ``second``.

    Row ``a`` of weight ``w`` has a gradient no longer than ``slope w |a|``. When ``x`` moves by
    ``dx``, it changes by at most ``second w |a| |a . dx|``. With several classes ``a . dx`` is a
    vector, and the same holds in the Euclidean norm.
    """
    if not (isinstance(f, LinearSum) and (bounds := f.terms.loss._derivative_bounds())):
        return Proven()
    slope, second = bounds
    weights = np.ones(f.n_samples) if f.terms.weights is None else f.terms.weights
    lengths = weights * _row_norms(f)
    if not lengths.any():  # Only the ridge term varies.
        slope = second = 0.0
    return Proven(
        L=second * _top_eigenvalue(f, weights) + f.l2,
        row_L=second * math.sqrt(_top_eigenvalue(f, lengths**2)) + f.l2,
        sigma2=slope**2 * float(np.mean(lengths**2)),
        mu=math.inf if f.l2 else slope * float(lengths.mean()),
        infimum=f.saturated(f.everything()) or 0.0,
    )


class Estimates:
    """The constants as they are at ``x``. Elsewhere they may be larger."""

    def __init__(self, f: Sum, x: Array) -> None:
        self._oracle, self._x = SecondOrderOracle(f, np.random.default_rng(0)), x
        self._probe = Probe(self._oracle, x, f.n_samples)

    def L(self) -> float:
        return self._probe.top_eigenvalue(self._x, self._oracle.everything, steps=_POWER_STEPS)

    def row_L(self) -> float:
        rows = self._oracle.draw(_SAMPLED_ROWS, replace=False)
        each = [self._probe.top_eigenvalue(self._x, rows[i : i + 1]) for i in range(len(rows))]
        return math.sqrt(np.mean(np.square(each)))

    def sigma2(self) -> float:
        return self._probe.sigma2


def _row_norms(f: LinearSum) -> Array:
    """The length of each row of ``X``, with the intercept's 1."""

    def squares(block: Block, _: Selection) -> tuple[list[Array]]:
        return ([block.squared().dot(np.ones(block.width))],)

    (blocks,) = f.rows.sum(squares, f.everything())
    return np.asarray(np.sqrt(np.concatenate(blocks) + f.intercept))


def _top_eigenvalue(f: LinearSum, weights: Array) -> float:
    """The largest eigenvalue of ``mean_i weights[i] a_i a_i'``, with ``X`` read in blocks."""
    J = Design(f.rows, weights / f.n_samples, f.intercept, lambda _: None)
    if (width := J.shape[1]) <= _DENSE_WIDTH:
        return float(eigvalsh(np.triu(J.upper_gram()), lower=False)[-1])
    start = np.random.default_rng(0).standard_normal(width)
    if not J.normal(start).any():
        return 0.0
    normal = LinearOperator((width, width), J.normal, dtype=float)
    (top,) = eigsh(normal, 1, v0=start, tol=_LANCZOS_TOL, return_eigenvectors=False)
    return _LANCZOS_ROOM * float(top)
