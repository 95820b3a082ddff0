"""The settings of the stopping rules, and of the certificates on which they rest."""

from typing import NamedTuple


class LimitSettings(NamedTuple):
    grace: float = 0.5
    """An iteration may go on for so many seconds after ``max_time``, so that a short one ends."""


class DivergenceSettings(NamedTuple):
    blow_up: float = 1e30
    """An objective that has grown by this factor is not coming back."""
    check_growth: float = 1.1
    """The objective is evaluated again when the number of passes has grown by this factor."""


class StoppingSettings(NamedTuple):
    """Errors and changes of the objective are relative to ``Forecast.scale``."""

    margin: float = 8.0
    """The estimated error must be below ``tol`` divided by this margin. The estimate is exact for
    least squares, but for other losses it can be a few times too small."""
    nonconvex_margin: float = 30.0
    """The margin for a nonconvex loss. Its Hessian approximation can overstate the curvature, which
    makes the estimated error smaller still."""
    small_problem: int = 50_000
    """If ``n_samples * n_features`` is at most this number, extra digits cost next to nothing."""
    extra_accuracy: float = 1e-4
    """On such a small problem, the solver aims at an error that is smaller by this factor."""
    fast_rate: float = 4
    """The extra digits are awaited only while the error falls by this factor at each check."""
    patience: int = 2
    """The most checks that are spent on extra digits and exact ties once the error is small enough,
    or on an objective that approaches its lower bound slowly."""
    tie_residual: float = 1e-7
    """A row of ``Ax + By = c`` whose relative residual is larger has not reached its kink yet."""
    rows_per_borderline: int = 5000
    """One row in so many may still be undecided between lying at a kink and lying beside it."""
    stall_checks: int = 8
    """A run has stalled after so many checks in a row that neither halve the error nor lower the
    objective."""
    noisy_checks: int = 3
    """So many are enough if the predicted decrease is below the precision of a float32 ``f``."""
    least_gain: float = 1e-8
    """The objective counts as lower if it has fallen by this fraction of the error."""
    least_change: float = 1e-13
    """A smaller change of the objective may be rounding error."""
    stalled_residual: float = 1e-11
    """The largest dual residual of a gap that certifies a stalled run. It is so small because the
    subproblem has not ruled out a distant optimum along a nearly flat direction."""
    near_bound: float = 0.5
    """An objective that is nearer than this to its lower bound is expected to halve that distance
    at each check. If it does not, it may have reached the bound to working precision."""
    ray_period: int = 8
    """The number of checks between two searches for an unbounded ray."""


class PeriodicCheckSettings(NamedTuple):
    least_interval: float = 5.0
    """A check costs a pass and a Hessian, so two checks are at least so many passes apart."""
    growth: float = 0.2
    """The interval is longer by this fraction of the passes so far."""
    patience: int = 6
    """Replaces ``StoppingSettings.patience``. The paper's methods gain far less between checks."""


class GapSettings(NamedTuple):
    radius: float = 10.0
    """In each entry, the optimum is assumed to be at most so many times as far from ``x`` as ``x``
    is from the default start. The duality gap bounds the dual residual's effect by this radius."""
    infimum_tol: float = 1e-11
    """The relative distance from the saturated loss that counts as none. A row whose loss does not
    attain its infimum gets no nearer, because its curvature then falls below the diagonal shift
    that makes the Hessian invertible."""


class DualSearchSettings(NamedTuple):
    kink_weight: float = 1e5
    """How strongly a correction prefers moving the dual variable of a row at a kink to changing the
    slope of ``f``. Inside the subdifferential, such a move adds nothing to the gap."""
    shift: float = 1e-14
    """This fraction of the diagonal is added to the Hessian, which may be singular."""
    least_diagonal: float = 1e-6
    """For that shift, a diagonal entry counts as at least this fraction of its column's scale."""
    exact_residual: float = 1e-13
    """The largest dual residual that is accepted where the corrections are exact. What they leave
    is the slope along a direction too flat for the Hessian to resolve, as with a time stamp beside
    an intercept. The assumed radius fails there, so the slope must be close to rounding error."""
    clipped: float = 1e-11
    """A dual variable is at its bound if the projection on its domain moves it by this fraction."""
    most_evaluations: int = 8
    """After so many evaluations on the data, another outer iteration gains more."""
    most_corrections: int = 6
    """The most Newton corrections before each evaluation."""
    progress: float = 0.8
    """A correction or an evaluation is the last if it leaves this fraction of the residual term."""
    negligible: float = 0.25
    """A residual term below this fraction of the required gap is not worth lowering."""


class DeferredGapSettings(NamedTuple):
    tol: float = 1e-11
    """The tolerance of the refining run, which is about the least that a duality gap can show."""
    costly_tol: float = 3e-7
    """Its tolerance after a first-order solver, for which each digit takes longer than the last."""
    iterations: int = 100
    """The limit of the refining run."""
    most_residual: float = 1e-9
    """A dual point with a larger relative residual gives no bound."""
    cheap_entries: int = 2_000_000
    """A result that is saved computes its gap first, if ``X`` stores at most so many entries."""
    cheap_width: int = 1000
    """The problem must also have at most so many unknowns."""
    data_rtol: float = 1e-7
    """The data counts as modified if the objective differs from the result's by this fraction."""
    data_atol: float = 1e-20
    """The absolute tolerance of the same test."""


class FarkasSettings(NamedTuple):
    radius: float = 1e5
    """A feasible point that is farther from ``x`` than so many times ``|x|`` counts as none."""
    rounding: float = 1e-10 / 10
    """A smaller relative contradiction may be rounding error in the user's own data. This is a
    tenth of the tolerance to which a constraint counts as met."""
    most_rounds: int = 10
    """The most times that rows with the wrong sign are dropped and the others projected again."""
    most_dense_entries: int = 1_000_000
    """A larger projection is computed by LSQR, and not by a dense factorisation."""
    rank_tol: float = 1e-13
    """The projection treats a smaller relative singular value, or factor of a row, as zero."""
    probe: float = 1e-12
    """A step of this length, relative to ``y``, leaves the domain only from its boundary."""


class RaySettings(NamedTuple):
    growth: float = 10.0
    """Each trial point is so many times as far along the ray as the one before."""
    least_ratio: float = 0.9
    """The objective must fall on each segment by this fraction of its fall on the one before."""
    least_segments: int = 3
    """So many segments after the first are enough to show a trend."""
    most_segments: int = 60
    """So many are enough to get far away, however short the step."""
    distance: float = 1e13
    """The ray must get so many times as far from the origin as the default start, or as 1. Much
    farther away, the rounding error in its direction would end the decrease."""


DIVERGENCE, STOPPING, PERIODIC = DivergenceSettings(), StoppingSettings(), PeriodicCheckSettings()
GAP, DUAL_SEARCH, DEFERRED_GAP = GapSettings(), DualSearchSettings(), DeferredGapSettings()
FARKAS, RAY, LIMITS = FarkasSettings(), RaySettings(), LimitSettings()
