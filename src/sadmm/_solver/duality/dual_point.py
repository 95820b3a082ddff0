"""Newton's method for a nearly feasible dual point of a convex problem, and that point's gap.

The problem is to minimise ``F(x) = f(x) + g(Ax - c)``. A dual point is a pair of slopes: ``s`` of
an affine minorant of ``f``, and ``u`` of one of ``g``. Let ``e_f`` and ``e_g`` be their
Fenchel-Young gaps at ``x``, that is, how far each function lies above its minorant there. With the
dual residual ``r = s + A'u``, every feasible ``x*`` has::

    F(x) - F(x*) <= e_f + e_g + r'(x - x*)

``residual_bound.py`` bounds the last term, and this module makes ``r`` small. It takes ``s`` close
to ``grad f(x) + H dx`` for a Hessian approximation ``H``, starts from the ``dx`` and ``u`` that
solve the Newton subproblem at ``x``, and repeats the correction::

    d  = -(H + A' diag(W) A)^-1 r
    dx = dx + d
    u  = the projection of u + W A d on the slopes that g allows

The weight ``W_i`` is large if row ``i`` is at a kink of ``g``, where ``u_i`` can move without
raising ``e_g``. It is the second derivative of ``g`` on a row that has no kink, and otherwise zero.

``H`` only proposes the slopes. The gaps and the residual are then evaluated on ``f`` and ``g``
themselves, so a poor ``H`` makes the bound loose but not wrong.

See Rockafellar (1970), "Convex Analysis", section 31, for Fenchel duality.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sadmm._linalg.quadratic import Quadratic
from sadmm._problem.splitting import GeneralSplitting, Point, Splitting
from sadmm._solver.duality.residual_bound import ResidualBound, ResidualTerm
from sadmm._solver.linear_solvers import factor
from sadmm._solver.settings.stopping import DUAL_SEARCH, GAP
from sadmm._solver.subproblem.lifting import LiftedForm
from sadmm._sums.protocols import Minorant
from sadmm._utils.typing import Array, Batch, Solve


class DualPoint(NamedTuple):
    """A bound on ``F(x) - F(x*)``, and the dual point that proves it.

    If ``dx`` and ``u`` are None, the bound is the distance to a known lower bound on ``F``.
    """

    gap: float
    dx: Array | None = None
    """The step that defines the slope ``s`` of the minorant of ``f``."""
    u: Array | None = None
    """The slope of the minorant of ``g``."""
    at: Array | None = None
    """The point at which ``H`` was computed."""
    rows: Batch | None = None
    """The rows from which ``H`` was computed."""


class DualSearch(NamedTuple):
    """The search for a dual point that certifies the primal point ``w``."""

    split: Splitting
    w: Point
    H: Quadratic
    minorant: Callable[[Array], Minorant]
    """Given ``dx``, it reads the data for a minorant of ``f`` with a slope near ``s``."""
    bound: ResidualBound
    is_exact: bool
    """Whether ``H dx`` predicts that slope to rounding error, and ``H`` has a direct solver."""
    may_correct: bool = True
    """False if systems in ``H`` and ``A`` are too costly, so that the guess is only evaluated."""

    def run(self, guess: Point, enough: float, most_residual: float) -> DualPoint:
        """The least gap found from ``guess``, which solves the subproblem at ``w``.

        The search ends once the gap is at most ``enough``. A dual point counts only if its relative
        residual is at most ``most_residual``. If there is no such point, the gap is infinite.
        """
        if isinstance(self.split, GeneralSplitting):
            form = LiftedForm(self.split)
            return self._lifted(form).run(form.point(guess), enough, most_residual)
        dual, best, last = _DualIterate(self, guess), DualPoint(math.inf), math.inf
        limit = min(most_residual, DUAL_SEARCH.exact_residual) if dual.is_exact else most_residual

        def is_small(term: ResidualTerm) -> bool:
            return bool(term.amount <= DUAL_SEARCH.negligible * enough and term.residual <= limit)

        for _ in range(DUAL_SEARCH.most_evaluations):
            if self.may_correct:
                dual.correct(is_small)
            gaps, term = dual.evaluate()
            if term.residual <= limit and gaps + term.amount < best.gap:
                best = DualPoint(gaps + term.amount, dual.dx, dual.u)
            if best.gap <= enough or is_small(term) or not _has_fallen(term, last):
                break
            last = term.amount if self.may_correct else 0.0
        return best

    def _lifted(self, form: LiftedForm) -> "DualSearch":
        """The same search for a general ``B``, in the standard form whose unknown is ``(x, y)``."""
        pad, old = form.padded, self.bound

        def minorant(dx: Array) -> Minorant:
            change, gap, rounding = self.minorant(dx[: self.w.x.size])
            return Minorant(pad(change), gap, pad(rounding))

        H, scale = form.curvature(self.H, old.column_scale)
        radius = np.append(old.radius, GAP.radius * np.abs(self.w.y))
        bound = ResidualBound(pad(old.gradient), scale, pad(old.ridge), radius, old.size)
        return DualSearch(form.split, form.point(self.w), H, minorant, bound, *self[-2:])


class _DualIterate:
    """The pair ``(dx, u)``, with the weights ``W`` and the factorisation that correct it."""

    def __init__(self, search: DualSearch, guess: Point) -> None:
        self._search, w, g = search, search.w, search.split.g
        self._A, self._g, u = search.split.A, g._majorant(w.y, 0.0), -guess.multiplier
        if g._concave:  # The subproblem's multiplier belongs to the majorant at another point.
            u = self._g._nearest_subgradient(w.y, u)
        self.u, self._gap_of_g = self._g._minorant(w.z, u)
        self.dx = guess.x - w.x
        self._change = search.H.dot(self.dx) if self.dx.any() else self.dx
        """``s - grad f(x)``: as last evaluated, plus what ``H`` predicts for the later steps."""
        kinks, second = self._g._kinks(w.y), self._g._curvature(w.y)
        norms = self._A.squares.dot(1 / search.bound.column_scale)  # Of the rows, squared.
        self._W = np.where((kinks.distance == 0) & (norms > 0), DUAL_SEARCH.kink_weight / norms, 0)
        inexact = np.isnan(kinks.slope)
        if second is not None:
            self._W = np.where(np.isinf(kinks.distance), second, self._W)
            inexact |= (second > 0) & (self._W == 0)
        self.is_exact = search.is_exact and not inexact.any()
        """Whether the corrections remove all of the residual that ``H`` can resolve. They do not
        move the slope of a group norm or of an unknown penalty, which keeps the error of ADMM."""
        self._solve: Solve | None = None

    def correct(self, is_small: Callable[[ResidualTerm], bool]) -> None:
        """Lower the residual that ``H`` predicts. No data is read, unless products with ``H`` do.

        A dual variable that reaches its bound stays there: its weight becomes zero.
        """
        A, H, scale, last = self._A, self._search.H, self._search.bound.column_scale, math.inf
        for _ in range(DUAL_SEARCH.most_corrections):
            residual, term = self._residual()
            if is_small(term) or (self._solve and not _has_fallen(term, last)):
                return
            if self._solve is None:
                diagonal = np.maximum(H.diagonal(), DUAL_SEARCH.least_diagonal * scale)
                self._solve = factor(H.shifted(DUAL_SEARCH.shift * diagonal), A, self._W)
            step, last = -self._solve(residual), term.amount
            wanted = self.u + self._W * A.dot(step)
            self.u, self._gap_of_g = self._g._minorant(self._search.w.z, wanted)
            self.dx, self._change = self.dx + step, self._change + H.dot(step)
            clipped = np.abs(self.u - wanted) > DUAL_SEARCH.clipped * np.abs(wanted)
            if self._W[clipped].any():
                self._W, self._solve = np.where(clipped, 0.0, self._W), None

    def evaluate(self) -> tuple[float, ResidualTerm]:
        """Read the data for the true slope ``s``. Returns ``e_f + e_g`` and the residual term."""
        minorant = self._search.minorant(self.dx) if self.dx.any() else Minorant(self.dx, 0.0)
        self._change, gap_of_f, rounding = minorant
        return self._gap_of_g + gap_of_f, self._residual(rounding)[1]

    def _residual(self, rounding: Array | float = 0.0) -> tuple[Array, ResidualTerm]:
        """``r``, and the bound on ``r'(x - x*)``."""
        A, bound = self._A, self._search.bound
        r = bound.gradient + self._change + A.tdot(self.u)
        return r, bound.evaluate(r, self.dx, A.magnitudes.tdot(np.abs(self.u)), rounding)


def _has_fallen(term: ResidualTerm, last: float) -> bool:
    return bool(term.amount < DUAL_SEARCH.progress * last)
