"""The constants of a problem, and whether it meets the paper's assumptions."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from sadmm import _checks, losses
from sadmm._linalg.maps import LinearMap, as_map
from sadmm._linear.loss import LinearLoss
from sadmm._problem import Problem
from sadmm._solver.oracle import Oracle
from sadmm._splitting import GeneralSplitting
from sadmm._typing import Array
from sadmm.methods._probe import Probe
from sadmm.penalties._base import Opaque

_DENSE_WIDTH = 3000


class NotAdmissible(ValueError):
    """No setting meets the theorem. The message says which part fails, and why."""


class Assumption(NamedTuple):
    """One hypothesis of the theorems."""

    name: str
    #: None where it cannot be checked.
    holds: bool | None
    reason: str


@dataclass(frozen=True)
class Constants:
    """What the theorems need to know of a problem. A bound that does not exist is infinite."""

    n: int
    #: The Lipschitz constant of the gradient of ``f``.
    L: float
    #: That of one row's gradient, in the mean square. The lemmas on SVRG and SPIDER need this one.
    row_L: float
    #: A bound on the variance of one row's gradient; where there is none, its value at the start.
    sigma2: float
    #: A bound on the norm of the gradient.
    mu: float
    #: The extreme eigenvalues of ``A'A``. The smaller is the paper's varsigma.
    A_min: float
    A_max: float
    #: The largest eigenvalue of ``B'B``.
    B_max: float
    #: ``f + g`` at the start, less a lower bound on it; and the squared residual there.
    excess: float
    residual2: float
    assumptions: tuple[Assumption, ...]

    @property
    def failures(self) -> tuple[str, ...]:
        """The assumptions that fail, each with its reason."""
        return tuple(f"{a.name} fails: {a.reason}." for a in self.assumptions if a.holds is False)


class _Smoothness(NamedTuple):
    L: float
    row_L: float
    sigma2: float
    mu: float


def constants(
    problem: Problem, *, L: float | None = None, sigma2: float | None = None
) -> Constants:
    """Measure a problem.

    For a ``LinearLoss`` with a built-in loss the constants are proven bounds. For any other ``f``
    they are estimates near the start. ``L`` and ``sigma2`` replace them with values that you know.
    """
    f, split = problem.f, problem._split
    start, bounds = split.point(f._start()), _bounds(f) if isinstance(f, LinearLoss) else None
    oracle = Oracle(f, np.random.default_rng(0))
    probe = Probe(oracle, start.x, f.n_samples)
    if L is not None:
        L = row_L = _checks.number("L", L, above=0)
    elif bounds:
        L, row_L = bounds.L, bounds.row_L
    else:
        L = row_L = probe.top_eigenvalue(start.x, oracle.everything, steps=100)
    if sigma2 is None:
        sigma2 = bounds.sigma2 if bounds and bounds.sigma2 < math.inf else probe.sigma2
    A_min, A_max = _spectrum(split.A)
    infimum = math.nan if isinstance(split.g, Opaque) else _infimum(problem)
    value = f.value(start.x, f._everything()) + split.g.value(start.y)
    return Constants(
        n=f.n_samples,
        L=L,
        row_L=row_L,
        sigma2=_checks.number("sigma2", sigma2),
        mu=bounds.mu if bounds else math.nan,
        A_min=A_min,
        A_max=A_max,
        B_max=split.B.squared_norm if isinstance(split, GeneralSplitting) else 1.0,
        excess=value - infimum,
        residual2=float(np.sum(split.residual(start.z, start.y) ** 2)),
        assumptions=_assumptions(problem, bounds, A_min, infimum),
    )


def _assumptions(
    problem: Problem, bounds: _Smoothness | None, A_min: float, infimum: float
) -> tuple[Assumption, ...]:
    def bounded(name: str, field: str, why_not: str) -> Assumption:
        if bounds is None:
            return Assumption(name, None, "f is your own, so this cannot be checked")
        bound = getattr(bounds, field)
        return Assumption(
            name, bound < math.inf, f"the bound is {bound:.4g}" if bound < math.inf else why_not
        )

    rank = f"the least eigenvalue of A'A is {A_min:.4g}"
    if A_min == 0:
        rank += ", as with plain differences or an intercept; stack the identity under A"
    known, split = not math.isnan(infimum), problem._split
    exact = not isinstance(split, GeneralSplitting) or split.has_exact_y_step
    return (
        bounded("Assumption 1 (bounded variance)", "sigma2", "the loss has an unbounded slope"),
        bounded("Assumption 2 (Lipschitz gradient)", "L", "the loss has unbounded curvature"),
        Assumption("Assumption 3 (A has full column rank)", A_min > 0, rank),
        Assumption(
            "Assumption 4 (f and g are bounded below)",
            known or None,
            f"f + g is at least {infimum:.4g}" if known else "no lower bound is known",
        ),
        bounded("Assumption 5 (bounded gradient)", "mu", "the loss or l2 has an unbounded slope"),
        Assumption(
            "An exact y-step",
            exact,
            "it is a prox" if exact else "B'B is not diagonal, so it is linearised",
        ),
    )


def _bounds(f: LinearLoss) -> _Smoothness | None:
    if f.loss._derivative_bounds is None:
        return None
    slope, bend = f.loss._derivative_bounds
    X = sp.csr_array(f._rows.X, dtype=np.float64)
    X = sp.hstack([X, np.ones((f.n_samples, int(f.intercept)))], format="csr")
    shares = np.ones(f.n_samples) if f._terms.weights is None else f._terms.weights
    lengths = shares * np.sqrt(X.power(2).sum(axis=1))

    def top(weights: Array) -> float:
        scaled = as_map("X", sp.diags_array(np.sqrt(weights / f.n_samples)) @ X)
        return scaled.squared_norm

    return _Smoothness(
        L=bend * top(shares) + f.l2,
        row_L=bend * math.sqrt(top(lengths**2)) + f.l2,
        sigma2=slope**2 * float(np.mean(lengths**2)),
        mu=math.inf if f.l2 else slope * float(lengths.mean()),
    )


def _infimum(problem: Problem) -> float:
    """A lower bound on ``f``, or NaN. The built-in penalties are never negative."""
    f = problem.f
    if not isinstance(f, LinearLoss) or f.loss._derivative_bounds is None:
        return math.nan
    if isinstance(f.loss, losses.Poisson):
        return float(
            np.average(
                f._terms.y * (1 - np.log(f._terms.y + (f._terms.y == 0))), weights=f._terms.weights
            )
        )
    return 0.0


def _spectrum(A: LinearMap) -> tuple[float, float]:
    """The extreme eigenvalues of ``A'A``. One that is lost in rounding counts as zero."""
    (rows, width), largest = A.shape, A.squared_norm
    if rows < width or largest == 0:
        return 0.0, largest
    gram = A.sparse.T @ A.sparse
    if width <= _DENSE_WIDTH:
        least = np.linalg.eigvalsh(gram.toarray())[0]
    else:
        least = eigsh(gram.tocsc(), 1, sigma=-1e-10 * largest, return_eigenvectors=False)[0]
    return min(float(least), largest) if least > 1e-13 * largest else 0.0, largest
