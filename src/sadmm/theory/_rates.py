"""The theorems' bounds on iterations and on gradient evaluations."""

import math
from typing import NamedTuple

from sadmm.theory._conditions import Adaptive, Terms, condition, required, terms
from sadmm.theory._constants import Constants, NotAdmissible


class Bounds(NamedTuple):
    """After ``K`` iterations, the least expected stationarity is at most ``rate / K + floor``."""

    rate: float
    floor: float
    #: The iterations that guarantee an ``eps``-stationary point; infinite if ``floor >= eps``.
    iterations: float
    #: The gradients of single rows that they take at worst, counted as ``Result.passes`` counts.
    gradient_calls: float


def bounds(c: Constants, method: Adaptive, merit_drop: float | None = None) -> Bounds:
    """What an admissible method is guaranteed to achieve.

    ``merit_drop`` is ``phi_0 - phi*``. By default it is bounded as in the proof of Theorem 1.
    """
    if not (verdict := condition(c, method)).holds:
        raise NotAdmissible(str(verdict))
    t, (c_eps, eps) = terms(c, method), required(method, "c_eps", "eps")
    if merit_drop is None:
        merit_drop = c.excess + t.beta * c.residual2 / 2 + 3 * (c.sigma2 + c.mu**2) / (2 * t.bs)
    if not math.isfinite(merit_drop):
        raise NotAdmissible(
            "The merit function has no known lower bound (Assumptions 4 and 5). Give merit_drop."
        )
    factor, noise = factors(c, t)
    first = (method.tau0 or 0) / eps
    share = (0, 1, first)[t.theorem - 1] / t.c_tau + 1 / c_eps
    rate, floor = factor * merit_drop, noise * share * eps
    K = math.ceil(rate / (eps - floor)) if floor < eps else math.inf
    if t.theorem == 2:  # It also needs tau_1 <= eps S.
        K = max(K, t.T * math.ceil(first))
    cap = math.ceil(min(c_eps * (method.sigma2 or c.sigma2) / eps, c.n))
    epochs = math.ceil(K / t.T) if math.inf > K else K
    return Bounds(rate, floor, K, epochs * (cap + 2 * t.b * (t.T - 1)))


def factors(c: Constants, t: Terms) -> tuple[float, float]:
    """The multiplier of ``(phi_0 - phi*) / K``, and ``kappa`` or ``omega_2``."""
    dual, margin = t.beta * t.bs, t.margin()
    shared = t.L**2 + t.stiff + (t.theorem == 1) / t.c_tau
    psi = max(t.beta**2 * coupling(c), 3 * shared, 5 / dual * (shared + (t.theorem == 3) * t.L**2))
    direct = max(3, 10 / dual)
    if t.theorem == 1:
        return 3 * psi / margin, direct + max(3 * psi, 2) * t.noise() / margin
    omega_1 = psi + direct / t.c_tau
    if t.theorem == 2:
        gamma = min(margin, t.L**2 / 2)
        return 2 * omega_1 / gamma, direct + max(omega_1 / gamma, 1) * 2 * t.noise()
    return 3 * omega_1 / margin, direct + 3 * omega_1 * t.noise() / margin


def coupling(c: Constants) -> float:
    """The paper prints ``|B| |A|`` where its derivation needs the square. Take the larger."""
    return max(c.A_max * c.B_max, math.sqrt(c.A_max * c.B_max))
