"""The conditions of Theorems 1 to 3: ``rho``, ``Omega_t`` and ``chi``."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sadmm._utils import checks
from sadmm._utils.typing import Array, Matrix
from sadmm.methods import AbsSADMM, AbsSPIDERADMM, AbsSVRGADMM
from sadmm.theory._constants import Constants, NotAdmissible

Adaptive = AbsSADMM | AbsSVRGADMM | AbsSPIDERADMM

WORST_CONDITIONING = 1 + 20**-0.5
"""With the linearising ``G``, no setting meets any theorem unless ``cond(A'A)`` is below this."""


@dataclass(frozen=True)
class Condition:
    """Whether the settings of a method satisfy its theorem. Print it for a summary.

    Attributes
    ----------
    theorem : int
        The number of the theorem: 1, 2 or 3.
    name : {"rho", "Omega_t", "chi"}
        The paper's name for the coefficient of descent in that theorem.
    value : float
        The coefficient, which the theorem needs positive. For ``Omega_t``, the least over ``t``.
    reasons : tuple of str
        Why the settings are not admissible. Empty if they are.
    failed_assumptions : tuple of str
        The assumptions that the problem fails, whatever the settings.
    _estimated : tuple of str, default=()
        Private: the constants that the theorem uses and that are estimates, not bounds.

    See Also
    --------
    condition : Makes this record.
    """

    theorem: int
    name: str
    value: float
    reasons: tuple[str, ...]
    failed_assumptions: tuple[str, ...]
    _estimated: tuple[str, ...] = field(default=(), repr=False)

    @property
    def holds(self) -> bool:
        """Whether the settings are admissible. The theorem needs the assumptions as well."""
        return not self.reasons

    def __str__(self) -> str:
        outcome = "admissible" if self.holds else "not admissible"
        if self.holds and (self.failed_assumptions or self._estimated):
            outcome += ", but the theorem needs more"
        head = (
            f"Theorem {self.theorem}: {self.name} = {self.value:.4g}; the settings are {outcome}."
        )
        doubts = (
            f"{name} is an estimate. Pass a bound to constants(problem, {name}=...)."
            for name in self._estimated
        )
        return "\n  ".join((head, *self.reasons, *self.failed_assumptions, *doubts))


def metric_spectrum(
    c: Constants, metric: str | Matrix, beta: float, eta: float
) -> tuple[float, float]:
    """Return the extreme eigenvalues of the matrix ``G`` in the x-step's proximal term.

    Parameters
    ----------
    c : Constants
        The constants of the problem, from ``constants``.
    metric : {"identity", "linearized"} or matrix
        ``G`` itself, which must be symmetric, or its name. The linearising choice is
        ``G = r I - beta eta A'A`` with ``r = 1 + beta eta |A'A|``.
    beta : float
        The penalty parameter of the augmented Lagrangian.
    eta : float
        The step size.

    Returns
    -------
    zeta_min : float
        The least eigenvalue, which is 1 for both named choices.
    zeta_max : float
        The largest eigenvalue: ``1 + beta eta (A_max - A_min)`` for the linearising choice.

    Raises
    ------
    NotAdmissible
        If ``G`` is not positive definite, or is ``"curvature"``, which changes at every step.
    """
    if not isinstance(metric, str):
        G = checks.matrix("metric", metric)
        values = np.linalg.eigvalsh(G.toarray() if sp.issparse(G) else G)
        if values[0] <= 0:
            raise NotAdmissible("G must be positive definite.")
        return float(values[0]), float(values[-1])
    if metric == "curvature":
        raise NotAdmissible("The theorems need one fixed G; the curvature changes at every step.")
    spread = checks.choice("metric", metric, {"identity": 0.0, "linearized": c.A_max - c.A_min})
    return 1.0, 1 + beta * eta * spread


def _obstacle(c: Constants, metric: str | Matrix) -> str | None:
    """Why no ``beta`` and ``eta`` are admissible, or None if some are."""
    if c.A_min == 0:
        return "No setting is admissible: A lacks full column rank (Assumption 3)."
    if math.inf == c.L:
        return "No setting is admissible: the gradient is not Lipschitz (Assumption 2)."
    linearized = isinstance(metric, str) and metric == "linearized"
    if linearized and c.A_max / c.A_min >= WORST_CONDITIONING:
        return (
            f"No setting is admissible with the linearising G: that needs cond(A'A) below "
            f'{WORST_CONDITIONING:.3f}, and it is {c.A_max / c.A_min:.5g}. Use metric="identity".'
        )
    return None


def require_possible(c: Constants, metric: str | Matrix) -> None:
    if reason := _obstacle(c, metric):
        raise NotAdmissible(reason)


class Terms(NamedTuple):
    """The symbols that the formulas share, for one method on one problem."""

    theorem: int
    L: float
    beta: float
    c_tau: float
    bs: float
    """``beta * varsigma_A``"""
    soft: float
    """``zeta_min / eta`` and ``(zeta_max / eta)^2``"""
    stiff: float
    b: int
    """The inner batch size and the epoch length; 1 for Algorithm 1."""
    T: int

    def deltas(self) -> Array:
        """``delta_0 .. delta_T`` of Theorem 2, with its free ``rho`` set to ``1 / T``."""
        last = self.L**2 / self.b * (1 + 10 / self.bs)
        return last * self.T * ((1 + 1 / self.T) ** np.arange(self.T + 1, 0, -1) - 1)

    @property
    def margin_name(self) -> str:
        return ("rho", "Omega_t", "chi")[self.theorem - 1]

    def margin(self) -> float:
        """``rho``, the least ``Omega_t``, or ``chi``."""
        L, bs = self.L, self.bs
        if bs == 0 or math.isinf(L):
            return -math.inf
        rho = (
            self.soft
            + bs / 2
            - (L + 1) / 2
            - (10 * self.stiff + 5 * L**2) / bs
            - self.noise() / self.c_tau
        )
        if self.theorem == 2:
            return rho - (1 + self.T) * float(self.deltas()[1])
        if self.theorem == 3:
            return rho - L**2 / self.b * (5 / bs + self.T * self.noise())
        return rho

    def noise(self) -> float:
        """The coefficient with which the gradient estimate's variance raises the merit function."""
        return 1 / 2 + 10 / self.bs


def required(method: Adaptive, *names: str) -> list[float]:
    """The values of the named settings, none of which may be unset."""
    if unset := [name for name in names if getattr(method, name) is None]:
        raise ValueError(f"The theorems need explicit settings. Give {', '.join(unset)}.")
    if scheduled := [name for name in names if callable(getattr(method, name))]:
        raise ValueError(f"The theorems need constant settings. Give {scheduled[0]} as a number.")
    return [getattr(method, name) for name in names]


def terms(c: Constants, method: Adaptive) -> Terms:
    if not isinstance(method, Adaptive):
        raise TypeError(
            f"The theorems cover AbsSADMM, AbsSVRGADMM and AbsSPIDERADMM; got {method!r}."
        )
    if isinstance(method.tau0, str):
        raise ValueError("The theorems need explicit settings. Give tau0 as a number, or omit it.")
    theorem = 1 + isinstance(method, AbsSVRGADMM) + 2 * isinstance(method, AbsSPIDERADMM)
    beta, eta, c_tau = required(method, "beta", "eta", "c_tau")
    b, T = (1, 1) if theorem == 1 else map(int, required(method, "batch_size", "epoch_length"))
    least, most = metric_spectrum(c, method.metric, beta, eta)
    L = c.L if theorem == 1 else c.row_L
    return Terms(theorem, L, beta, c_tau, beta * c.A_min, least / eta, (most / eta) ** 2, b, T)


def condition(c: Constants, method: Adaptive) -> Condition:
    """Check the settings of an adaptive method against its theorem.

    Parameters
    ----------
    c : Constants
        The constants of the problem, from ``constants``.
    method : AbsSADMM, AbsSVRGADMM or AbsSPIDERADMM
        The method, with ``beta``, ``eta`` and ``c_tau`` set. The SVRG and SPIDER methods also need
        ``batch_size`` and ``epoch_length``.

    Returns
    -------
    Condition
        The theorem's coefficient of descent, and each reason why the theorem does not apply.

    Notes
    -----
    With ``s = beta A_min``, and the eigenvalues of ``G`` from ``metric_spectrum``, Theorem 1 needs
    ``rho > 0``, Theorem 2 needs ``Omega_t > 0`` for every ``t``, and Theorem 3 needs ``chi > 0``::

        v       = 1/2 + 10/s
        rho     = zeta_min/eta + s/2 - (L + 1)/2 - (10 (zeta_max/eta)^2 + 5 L^2)/s - v/c_tau
        Omega_t = rho - (1 + T) delta_(t+1)
        delta_t = (L^2/b) (1 + 10/s) T ((1 + 1/T)^(T+1-t) - 1)
        chi     = rho - (L^2/b) (5/s + T v)

    Here ``b`` is the inner batch size and ``T`` the epoch length. In Theorems 2 and 3, ``L`` stands
    for ``c.row_L``. Theorem 3 also needs ``b = T`` and ``eps <= tau0 <= T eps``.

    References
    ----------
    Jin, Deng, Wang and Wang. "Stochastic ADMM with batch size adaptation for nonconvex nonsmooth
    optimization". Theorems 1 to 3.

    Examples
    --------
    >>> import numpy as np
    >>> from sadmm import LinearLoss, Problem, losses, methods, penalties, theory
    >>> f = LinearLoss(2 * np.eye(4), [1, -1, 1, -1], losses.Logistic())
    >>> c = theory.constants(Problem(f, penalties.L1(0.01)))
    >>> verdict = theory.condition(c, methods.AbsSADMM(beta=1, eta=1, c_tau=1, sigma2=c.sigma2))
    >>> verdict.holds, verdict.reasons
    (False, ('rho must be positive. Raise beta.',))
    >>> theory.condition(c, theory.theorem1(c, eps=0.01)).holds
    True
    """
    t = terms(c, method)
    reasons = (*violations(c, method, t), *_departures(c, method, t))
    return Condition(
        t.theorem, t.margin_name, t.margin(), reasons, c.failures, estimates_used(c, t)
    )


def estimates_used(c: Constants, t: Terms) -> tuple[str, ...]:
    used = ("L" if t.theorem == 1 else "row_L", "sigma2")
    return tuple(name for name in used if name in c.estimated)


def violations(c: Constants, method: Adaptive, t: Terms) -> list[str]:
    """The theorem's demands that the settings break."""
    reasons = []
    if not t.margin() > 0:
        remedy = f"{t.margin_name} must be positive. Raise beta."
        reasons.append(_obstacle(c, method.metric) or remedy)
    if method.relaxation != 1 or method.momentum or method.anderson:
        reasons.append("The theorems cover no relaxation, momentum or Anderson acceleration.")
    if method.sweeps != 1:
        reasons.append("The theorems need one sweep for each gradient.")
    if method.sigma2 is not None and method.sigma2 < c.sigma2:
        reasons.append(f"sigma2 must be at least {c.sigma2:.4g}, the bound on the variance.")
    if t.theorem == 3:
        if t.b != t.T:
            reasons.append("Theorem 3 needs batch_size equal to epoch_length.")
        if method.tau0 and method.eps and not 1 <= round(float(method.tau0) / method.eps, 9) <= t.T:
            reasons.append("Theorem 3 needs tau0 between eps and epoch_length * eps.")
    return reasons


def _departures(c: Constants, method: Adaptive, t: Terms) -> list[str]:
    """The solver's own defaults and options that can make a batch smaller than the paper's."""
    reasons = []
    if method.sigma2 is None:
        reasons.append(
            "With sigma2 unset, batches are sized by the variance of a few rows at the start, "
            f"which is no bound. Give sigma2 of at least {c.sigma2:.4g}."
        )
    if t.theorem == 1 and method.tau0:
        sigma2 = method.sigma2 or c.sigma2
        cap = method.c_eps * sigma2 / method.eps if method.c_eps and method.eps else math.inf
        if t.c_tau * sigma2 / float(method.tau0) < min(cap, c.n):
            reasons.append("Theorem 1 needs the first batch at the cap. Leave tau0 unset.")
    if t.theorem == 3 and method.tau0 and method.eps is None:
        reasons.append("Theorem 3 measures tau0 against eps. Give eps, or leave tau0 unset.")
    return reasons
