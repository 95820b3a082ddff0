"""What the proofs give: the merit functions of the lemmas, and the bounds of the theorems."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sadmm._problem.problem import Problem
from sadmm._solver.result import State
from sadmm._utils import checks
from sadmm._utils.typing import Array
from sadmm.theory._conditions import (
    Adaptive,
    Terms,
    condition,
    estimates_used,
    require_possible,
    required,
    terms,
    violations,
)
from sadmm.theory._constants import Constants, NotAdmissible, lemmas_fail


def merit(problem: Problem, c: Constants, method: Adaptive, states: Sequence[State]) -> Array:
    """Evaluate the merit function of a method's convergence proof along one run.

    Parameters
    ----------
    problem : Problem
        The problem that was solved, from the default start.
    c : Constants
        The constants of the problem, from ``constants``.
    method : AbsSADMM, AbsSVRGADMM or AbsSPIDERADMM
        The method, with ``beta``, ``eta`` and ``c_tau`` set. The SVRG and SPIDER methods also need
        ``batch_size`` and ``epoch_length``.
    states : sequence of State
        The ``K`` iterates, from ``solve(problem, method, tol=0, callback=states.append)``.

    Returns
    -------
    ndarray of shape (K + 1,)
        ``phi_0`` to ``phi_K`` for this run. The paper's values are their expectations.

    Raises
    ------
    NotAdmissible
        If ``A`` lacks full column rank, or the gradient is not Lipschitz.

    Notes
    -----
    With the augmented Lagrangian ``L_beta``, ``s = beta A_min`` and ``d_k = |x_k - x_(k-1)|^2``::

        phi_k = L_beta(x_k, y_k, lambda_k) + (5/s) ((zeta_max/eta)^2 + L^2) d_k + e_k

        Theorem 1:  e_k = ((1/2 + 10/s) d_k + (5/s) d_(k-1)) / c_tau
        Theorem 2:  e_k = 5 L^2 / (b s) |x_(k-1) - x_a|^2 + delta_(k-a) |x_k - x_a|^2
        Theorem 3:  e_k = 5 L^2 / (b s) (d_(a+1) + ... + d_k)

    Here ``a`` is the iteration at which the epoch began; ``condition`` defines the other symbols.

    The descent lemmas apply from ``phi_1`` on. They need admissible settings, Assumptions 1 to 3,
    and a multiplier that stays in the range of ``A``. Otherwise ``phi_k`` may rise at every step.

    References
    ----------
    Jin, Deng, Wang and Wang. "Stochastic ADMM with batch size adaptation for nonconvex nonsmooth
    optimization". The lemmas behind Theorems 1 to 3.
    """
    require_possible(c, "identity")
    t, (f, split) = terms(c, method), problem.__known__()
    path = [split.point(f.start())[:3], *((s.x, s.y, s.multiplier) for s in states)]
    lagrangian = np.empty(len(path))
    for i, (x, y, multiplier) in enumerate(path):
        residual = split.residual(split.A.dot(x) - split.c, y)
        lagrangian[i] = problem.objective(x, y) + (t.beta / 2 * residual - multiplier) @ residual

    xs, k = np.array([x for x, _, _ in path]), np.arange(len(path))
    before, anchor = np.maximum(k - 1, 0), np.maximum(k - 1, 0) // t.T * t.T
    step = _squares(xs - xs[before])
    phi = lagrangian + 5 / t.bs * (t.stiff + t.L**2) * step
    if t.theorem == 1:
        extra = (t.noise() * step + 5 / t.bs * step[before]) / t.c_tau
    elif t.theorem == 2:
        extra = 5 * t.L**2 / (t.b * t.bs) * _squares(xs[before] - xs[anchor])
        extra += t.deltas()[k - anchor] * _squares(xs - xs[anchor])
    else:
        extra = 5 * t.L**2 / (t.b * t.bs) * (step.cumsum() - step.cumsum()[anchor])
    return np.asarray(phi + extra)


def _squares(rows: Array) -> Array:
    return np.asarray((rows**2).sum(axis=1))


class Bounds(NamedTuple):
    """The guarantee of a theorem: stationarity of at most ``rate / K + floor`` in ``K`` iterations.

    The bound is on the mean over the iterations of the expected stationarity, and so also on the
    least. Where nothing is guaranteed, every field is infinite.

    Attributes
    ----------
    rate : float
        The coefficient of ``1 / K``.
    floor : float
        The part of the bound that does not fall with ``K``. It comes from the noise of the batches.
    iterations : float
        The iterations that guarantee an ``eps``-stationary point. Infinite if ``floor >= eps``.
    gradient_calls : float
        The most gradients of single rows that so many iterations take. It bounds
        ``n * Result.passes`` in a run with ``tol=0``.

    See Also
    --------
    bounds : Makes this record.
    """

    rate: float
    floor: float
    iterations: float
    gradient_calls: float


def bounds(c: Constants, method: Adaptive, merit_drop: float | None = None) -> Bounds:
    """Bound the iterations and gradients that an admissible method needs from the default start.

    Parameters
    ----------
    c : Constants
        The constants of the problem, from ``constants``.
    method : AbsSADMM, AbsSVRGADMM or AbsSPIDERADMM
        The method, with the settings that ``condition`` needs, and with ``c_eps`` and ``eps``.
    merit_drop : float, default=None
        A bound on ``phi_0 - phi*``, the total decrease of the merit function. By default it follows
        from Assumptions 4 and 5, as in the proof of Theorem 1.

    Returns
    -------
    Bounds
        The bounds. They are infinite if any other assumption fails, or if a constant or a batch
        size rests on an estimate. ``print(condition(c, method))`` then says why.

    Raises
    ------
    NotAdmissible
        If the settings break an inequality of the theorem, or no ``merit_drop`` is known.

    Notes
    -----
    Definition 1 measures the stationarity of ``(x, y, lambda)`` by the squared KKT residual::

        |grad f(x) - A' lambda|^2 + dist(B' lambda, subdifferential of g at y)^2 + |Ax + By - c|^2

    Each theorem bounds its expectation by ``O((phi_0 - phi*) / K) + O(eps)``, so that ``O(1/eps)``
    iterations suffice. The bounds are loose by orders of magnitude. docs/paper.md lists where their
    factors exceed the paper's.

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
    >>> guarantee = theory.bounds(c, theory.theorem1(c, eps=0.01))
    >>> round(guarantee.floor, 6)  # Half of eps, since c_eps = 2 kappa.
    0.005
    >>> guarantee.rate / guarantee.iterations + guarantee.floor <= 0.01
    True
    """
    t, verdict = terms(c, method), condition(c, method)
    if violations(c, method, t):
        raise NotAdmissible(str(verdict))
    c_eps, eps = required(method, "c_eps", "eps")
    drop = _merit_drop(c, t, merit_drop)
    if not verdict.holds or estimates_used(c, t) or lemmas_fail(c):
        return Bounds(math.inf, math.inf, math.inf, math.inf)

    (factor, noise), tau0 = factors(c, t), float(method.tau0 or 0)
    # The first lemma takes A' lambda for the last gradient. The first multiplier, 0, is not that.
    first_step = 5 * c.gradient2 / t.bs
    rate = factor * (drop + first_step) + first_step / t.beta
    if t.theorem == 2:  # It asks for tau_1 <= eps K / T. This pays for any K that is smaller.
        rate += noise * t.T * max(tau0 - eps, 0) / t.c_tau
    floor = noise * ((0, eps, tau0)[t.theorem - 1] / t.c_tau + eps / c_eps)
    if floor >= eps:
        return Bounds(rate, floor, math.inf, math.inf)
    K = max(math.ceil(rate / (eps - floor)), 1)
    cap = math.ceil(min(c_eps * (method.sigma2 or c.sigma2) / eps, c.n))
    epoch = cap + 2 * t.b * (t.T - 1)
    return Bounds(rate, floor, K, math.ceil(K / t.T) * epoch + c.n)  # The result takes a pass.


def _merit_drop(c: Constants, t: Terms, given: float | None) -> float:
    proven = c.excess + t.beta * c.residual2 / 2 + 3 * (c.sigma2 + c.mu**2) / (2 * t.bs)
    if not math.isfinite(drop := proven if given is None else given):
        raise NotAdmissible(
            "The merit function has no known lower bound (Assumptions 4 and 5). Give merit_drop."
        )
    return checks.number("merit_drop", drop)


def factors(c: Constants, t: Terms) -> tuple[float, float]:
    """The multiplier of ``(phi_0 - phi*) / K``, and ``kappa`` or ``omega_2``.

    The paper bounds the three blocks of the stationarity, and takes the largest bound where
    Definition 1 needs their sum. Each factor is the larger of the paper's and the sum's.
    """
    dual, margin = t.beta * t.bs, t.margin()
    shared = t.L**2 + t.stiff + (t.theorem == 1) / t.c_tau
    psi_1 = t.beta**2 * coupling(c)
    psi = max(psi_1, 3 * shared, 5 / dual * (shared + (t.theorem == 3) * t.L**2))
    # In the sum: the weight of the estimate's variance, and that of the squared steps.
    direct = 3 + 10 / dual
    steps = psi_1 + 3 * (t.L**2 + t.stiff) + 5 / dual * (t.L**2 + 2 * t.stiff) + direct / t.c_tau
    omega_1 = psi + direct / t.c_tau
    if t.theorem == 1:
        factor = max(3 * psi, steps) / margin
        return factor, direct + max(factor, 2 / margin) * t.noise()
    if t.theorem == 2:
        factor = max(2 * omega_1 / min(margin, t.L**2 / 2), steps / margin, 2 * direct)
    else:
        factor = max(3 * omega_1, steps + direct * t.L**2) / margin
    return factor, direct + factor * t.noise()


def coupling(c: Constants) -> float:
    """The paper prints ``|B| |A|`` where its derivation needs the square. Take the larger."""
    return max(c.A_max * c.B_max, math.sqrt(c.A_max * c.B_max))
