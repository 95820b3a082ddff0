"""FISTA with adaptive restart, stopped by the test of ``error.py``.

It minimises ``f(x) + h(x)`` for ``h(x) = g(Ax - c)``. With a bound ``L`` on the curvature of ``f``
and Nesterov's momentum ``theta``, a step from the extrapolated point ``e`` is::

    x+ = prox of h / L at e - grad f(e) / L
    e+ = x+ + theta (x+ - x)

The momentum restarts when ``(e - x+)'(x+ - x) > 0``. ``L`` starts from a few steps of power
iteration. If two successive gradients show more curvature, ``L`` is raised and the step is redone.

Part of the error needs ``f`` and ``g`` at ``x+``. That part is computed in an iteration of its own,
a *check*, once the rest is within the tolerance.

See Beck and Teboulle (2009), "A fast iterative shrinkage-thresholding algorithm for linear inverse
problems", O'Donoghue and Candès (2015), "Adaptive restart for accelerated gradient schemes", and
Venkatakrishnan, Bouman and Wohlberg (2013), "Plug-and-play priors for model based reconstruction".
"""

import math
from dataclasses import dataclass, field

import numpy as np

from sadmm._linalg.quadratic import fill_zeros
from sadmm._problem.splitting import Point, Splitting
from sadmm._solver import plan
from sadmm._solver.outer.base import HandOver, Outcome, OuterMethod
from sadmm._solver.outer.proximal_gradient.error import StepError, Tangent
from sadmm._solver.outer.proximal_gradient.prox import DualProx, ExactProx
from sadmm._solver.parts.estimates import Estimate, FullGradient
from sadmm._solver.parts.steps import Forecast, Step
from sadmm._solver.result import Status, Verdict
from sadmm._solver.routes import Route
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.first_order import PROXIMAL_GRADIENT
from sadmm._solver.subproblem.momentum import Momentum
from sadmm._sums.protocols import Restrictable, Sum
from sadmm._utils.cached import cached_property
from sadmm._utils.jit import kernel
from sadmm._utils.numbers import RESOLUTION
from sadmm._utils.typing import Array


@dataclass
class _State:
    L: float = 0.0
    momentum: Momentum = field(default_factory=Momentum)
    ahead: Array | None = None
    """The next ``e``, or None if that is the current point."""
    tangent: Tangent | None = None
    """That of the last step."""
    error: float = math.inf
    """The last step's error, without the part that a check adds."""
    check_from: float = 0.0
    """The first iteration after which another check may be made."""
    reference: float = math.inf
    """The error that must be halved by the iteration ``stall_at``."""
    stall_at: float = math.inf
    prox_tol: float = PROXIMAL_GRADIENT.prox_tol
    tighten_at: float = math.inf
    """If the error has not halved by then, the errors of an inexact prox may be the cause."""

    @property
    def __memory__(self) -> dict[str, str]:
        return {name: name for name in vars(self)}


class ProximalGradient(OuterMethod):
    """If it ``has_fallback``, it hands over as soon as it is slow, and otherwise it stalls late."""

    def __init__(
        self, f: Sum, split: Splitting, oracle: SecondOrderOracle, tol: float,
        has_fallback: bool = False, may_estimate: bool = False,
    ) -> None:  # fmt: skip
        super().__init__(split, oracle)
        self._f, self._tol, self._has_fallback, self._state = f, tol, has_fallback, _State()
        self._error = StepError(f, split.g, may_estimate)

    def advance(self, w: Point) -> Outcome:
        state = self._state
        if self.count >= state.stall_at and self._has_fallback:
            raise HandOver(w, "The proximal gradient method converged slowly.")
        self.count, self.batch_size = self.count + 1, self._oracle.n_samples
        is_near = state.error <= PROXIMAL_GRADIENT.check_below * self._tol
        is_due = (is_near and self.count >= state.check_from) or self.count > state.stall_at
        return self._check(w) if is_due and self._tol else self._step(w)

    def examine(self, w: Point) -> Outcome:
        """Take one step from another method's point, and check where that ends."""
        return self._check(self._step(w).point)

    def restart(self) -> None:
        self._state = _State(self._state.L)

    def remembering(self) -> dict[str, object]:
        return {"proximal gradient": self._state, "step error": self._error}

    @cached_property
    def _prox(self) -> ExactProx | DualProx:
        A = self._split.A
        is_exact = plan.composite_prox(A) is Route.EXACT_PROX
        return ExactProx(self._split, A.tight_bound) if is_exact else DualProx(self._split)

    def _step(self, w: Point) -> Outcome:
        state, rule = self._state, PROXIMAL_GRADIENT
        before = Forecast(math.nan, 1.0, math.nan, state.error)
        e, _, gradient = state.tangent = self._tangent(w)
        a = gradient * (-1 / state.L)
        end = self._prox(np.add(a, e, out=a), 1 / state.L, w, e, state.prox_tol)
        state.ahead, theta = np.empty(e.size), next(state.momentum)
        uphill, tau = _extrapolate(e, w.x, end.x, theta, state.ahead)
        if not math.isfinite(tau):
            raise FloatingPointError("the step overflowed")
        if uphill > 0:
            state.ahead, state.momentum = None, Momentum()
        state.error = self._error.of_step(end, state.tangent, state.L)
        due = rule.tighten_growth * self.count + rule.tighten_wait
        if state.error < state.reference / 2 and self._tol:
            late = max(rule.stall_growth * self.count, rule.earliest_stall)
            state.stall_at = self.count + rule.slow_halving if self._has_fallback else late
            state.reference, state.tighten_at = state.error, due
        elif self.count >= state.tighten_at:
            state.prox_tol /= rule.tightening
            state.tighten_at = due
        return Outcome(w, Estimate(gradient), Step(end, tau, None, before), end, verdict=Verdict())

    def _tangent(self, w: Point) -> Tangent:
        """The tangent at the extrapolated point, if ``L`` holds on the way there.

        Otherwise ``L`` is raised, and the method goes back to the last tangent.
        """
        state, rule = self._state, PROXIMAL_GRADIENT
        e = w.x if state.ahead is None else state.ahead
        value, gradient = self._oracle.value_and_gradient(e, self._oracle.everything)
        if state.tangent is None:
            if not math.isfinite(gradient @ gradient):
                raise FloatingPointError("the gradient overflowed")
            state.L = state.L or self._measured(e, gradient)
            return e, value, gradient
        d, (_, last_value, slope) = e - state.tangent[0], state.tangent
        size, linear, rounding = float(d @ d), float(slope @ d), rule.rounding * self._f.precision
        secant = float(gradient @ d) - linear
        rise = 2 * (value - last_value - linear - rounding * abs(last_value))
        curvature = max(secant, rise) if math.isfinite(secant) else math.inf
        if curvature <= state.L * size or size <= rounding**2 * float(e @ e):
            return e, value, gradient
        state.L = min(rule.margin * curvature / size, rule.most_growth * state.L)
        state.momentum = Momentum()
        return state.tangent

    def _measured(self, x: Array, gradient: Array) -> float:
        """Estimate the Hessian's diagonal, and return ``L`` from power iteration."""
        f, rule, L = self._f, PROXIMAL_GRADIENT, 0.0
        product = self._oracle.hessian_products(x, self._oracle.everything)
        if isinstance(f, Restrictable):
            self._error.diagonal = f.typical_curvature()
        else:
            probed = self._oracle.probed_hessian(product, x.size)
            self._error.diagonal = fill_zeros(probed.diagonal())
        v = gradient if gradient.any() else np.sin(np.arange(1.0, x.size + 1))
        for _ in range(rule.most_powers):
            v = product(v / (np.linalg.norm(v) or 1))
            before, L = L, rule.margin * float(np.linalg.norm(v))
            if not rule.margin * before < L:
                break
        return L if 0 < L < math.inf else float(self._error.diagonal.max())

    def _check(self, w: Point) -> Outcome:
        """Complete the error, and decide whether the run has converged or stalled."""
        state, exact = self._state, FullGradient()(self._oracle, w.x, 0)
        assert exact.value is not None
        assert state.tangent is not None
        w, at_w = self._split.within_tolerance(w), (exact.value, exact.gradient)
        error, scale, objective = self._error.completed(state.error, w, state.tangent, *at_w)
        error, verdict = max(error, RESOLUTION), Verdict()
        if error <= self._tol or self.count > state.stall_at:
            verdict = Verdict(Status.CONVERGED if error <= self._tol else Status.STALLED, error)
        state.check_from = PROXIMAL_GRADIENT.check_growth * self.count + 2
        forecast = Forecast(objective, scale, error * scale, error)
        return Outcome(w, exact, Step(w, 0.0, None, forecast), w, verdict=verdict)


@kernel
def _extrapolate(e: Array, last: Array, x: Array, theta: float, out: Array) -> tuple[float, float]:
    """Write the next ``e``. Returns ``(e - x)'(x - last)`` and ``|x - last|^2``."""
    uphill = squares = 0.0
    for j in range(x.size):
        dx = x[j] - last[j]
        uphill, squares, out[j] = uphill + (e[j] - x[j]) * dx, squares + dx * dx, x[j] + theta * dx
    return uphill, squares
