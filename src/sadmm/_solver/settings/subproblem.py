"""The settings of the subproblem's solvers.

The *target* is the duality gap at which a subproblem counts as solved. A *round* is a run of ADMM
iterations with fixed penalty parameters ``beta``.
"""

from typing import NamedTuple


class ADMMSettings(NamedTuple):
    """When the rounds of ADMM begin and end."""

    rounds: int = 40
    """After so many rounds, a fallback or the next subproblem takes over."""
    usual_rounds: int = 10
    """Most subproblems take fewer rounds, so only later rounds try a second dual bound."""
    stuck: float = 0.1
    """The second bound is tried if a round leaves more than this share of the gap."""
    progress: float = 0.9
    """A round has made progress if it leaves at most this share of the gap."""
    large_decrease: float = 1e3
    """A decrease of so many targets shows that the outer method is still far from the optimum."""
    slow_gain: float = 0.01
    """After a large decrease, a matrix-free solve ends when a round adds less than this share."""
    share_of_enough: float = 0.1
    """Its gap is pessimistic, and need not fall below this share of what would end the run."""
    caution: float = 10
    """The next decrease is forecast as the geometric mean of the last one and so many targets."""
    worth_testing: float = 1e4
    """If at most so many targets are forecast, the start is tested for optimality first."""
    still_solved: float = 5
    """The start passes that test if its gap is at most so many targets."""
    near_enough: float = 10.0
    """Rounds that end with a gap of at most so many targets need no fallback."""


class RoundSettings(NamedTuple):
    """How many ADMM iterations share one factorisation."""

    iterations: int = 10
    """So many iterations cost about as much as the factorisation."""
    most_iterations: int = 50
    """Beyond so many, a new ``beta`` gains more than further iterations do."""
    round_work: int = 100_000
    """The fixed overhead of a round takes as long as so many multiplications."""
    entry_work: int = 15
    """Apart from its solve, an iteration costs so many multiplications for each entry of ``A``
    and of ``x``."""
    sparse_lu_cost: int = 3
    """A sparse LU factor costs so many times as much, and serves so many times the iterations."""


class PenaltyParameterSettings(NamedTuple):
    """The first five fields are multiples of the curvature of ``f`` along a row of ``A``."""

    first: float = 0.1
    """The first ``beta``, if there is no estimate of the error."""
    least: float = 1e-14
    """A smaller ``beta`` would be lost in the rounding of the Hessian."""
    most: float = 1e10
    """The Hessian would be lost in the rounding of a larger ``beta``."""
    most_for_bounds: float = 1e6
    """The largest ``beta`` of a row that has a bound."""
    ample: float = 1e4
    """This holds a row at its kink, unless the row's residual shows otherwise."""
    push: float = 10.0
    """The least factor by which ``beta`` falls on a row that stays on one side of its kink for a
    round, and rises on a bound that stays active."""
    change: tuple[float, float] = 1.5, 100.0
    """The range of the cap on the factor by which a ``beta`` changes in one round."""
    change_powers: tuple[float, float] = 0.85, 2.0
    """The cap is raised to the first power after a round without progress, else to the second."""
    curvature_share: float = 0.2
    """``beta`` is at least this share of the curvature of ``g``. The share is below 1 because a
    norm has no curvature in the radial direction."""
    least_error: float = 1e-8
    """This share of the target keeps the barrier's weight positive when all residuals are zero."""
    negligible_cost: float = 1e-4
    """A row whose residual costs less than this part of its share of the target is held firmly
    enough. A larger ``beta`` would only drown small curvatures in rounding."""


class BalancingSettings(NamedTuple):
    """Residual balancing, for a penalty whose kinks are unknown."""

    most_change: float = 5
    """The largest factor by which balancing changes ``beta`` in one round."""
    no_residual: float = 1e-15
    """This is added to both relative residuals, so that their ratio is always defined."""
    significant: float = 1e-6
    """A smaller relative change between two rounds may be rounding, and shows no concavity."""
    growth: float = 2
    """Concavity raises the lower bound on ``beta`` to at most this multiple of ``beta``."""
    margin: float = 4
    """That bound is also at most this multiple of the negative curvature that was observed."""


class PolishSettings(NamedTuple):
    """The least-squares correction for active rows that are neither singletons nor differences."""

    most_rows: int = 50
    """The correction is dense, so it is skipped for more rows, unless ``most_work`` allows them."""
    most_work: int = 20_000_000
    """More rows are allowed while their number times the squared length of ``x`` is below this."""
    dependent: float = 1e-14
    """Singular values below this share of the largest count as zero."""
    cancelled: float = 1e-13
    """A sum of a row's entries that is below this share of the row's L1 norm is rounding."""
    refinements: int = 3
    """Each step of iterative refinement gains as many digits as the rows' conditioning leaves."""
    vanished: float = 1e-22
    """A coefficient that refinement shrinks to this share of the largest one is set to zero."""


class FISTASettings(NamedTuple):
    steps: int = 10
    """The accelerated steps in one round."""
    inner_iterations: int = 4
    """The ADMM iterations in one step. They cost about as much as its product with ``G``."""


class CoordinateDescentSettings(NamedTuple):
    epochs: int = 4
    """The passes over all columns in one round. The rest of a round costs about two."""
    prefetch: int = 2
    """A column arrives from memory in the time that it takes to update so many."""
    free_share: float = 0.2
    """A row away from its kinks has no curvature, but a long step could cross a kink. So the row
    is given this share of its ``beta``."""


class GroupNewtonSettings(NamedTuple):
    radial: float = 1e-3
    """A norm has no radial curvature, and is given the square of this share of its tangential."""
    hold: float = 1e3
    """A ``beta`` of this multiple of a group's curvature takes the group to zero."""
    attempts: int = 3
    """Each attempt holds at zero the groups that the previous attempt took through zero."""


class FirstOrderSettings(NamedTuple):
    """The checks of the first-order solvers for norms of groups."""

    long_step: float = 100
    """The prox that finds the zero groups has this multiple of the iteration's step size."""
    forcing: float = 0.5
    """A gap below this fraction of the subproblem's decrease is small enough."""
    check_interval: tuple[int, int] = 15, 50
    """The range of the iterations between two checks, each of which costs about five."""
    check_share: float = 0.2
    """Within that range, the interval is this share of the iterations so far."""
    patience: int = 1500
    """The gap or its primal part must halve within so many iterations."""
    patience_growth: int = 3
    """It may take longer until the count has grown by this factor."""
    adaptation_growth: float = 1.3
    """``beta`` may change again when the number of iterations has grown by this factor."""
    prox_tol: float = 0.003
    """The tolerance of FISTA's inexact prox, as ``DualAscent`` defines it."""


class DouglasRachfordSettings(NamedTuple):
    """The gap of this solver has a primal part and a dual part."""

    relaxation: float = 1.7
    """Over-relaxation saves about a quarter of the iterations. Nearer to 2, they oscillate."""
    cycles: int = 5
    """The cycles of dual ascent in one prox. They cost about as much as the other step."""
    period: int = 3
    """The iterations between two extrapolations."""
    memory: int = 5
    """Anderson's method combines so many steps. More did no better in trials."""
    settling: int = 20
    """Once only the dual part is left, so many iterations before a check are not extrapolated."""
    free: float = 1e-3
    """A column without a penalty has this share of its curvature in place of ``beta``."""
    kernel_columns: int = 2048
    """So many columns at a time are widened to double precision, for Woodbury's kernel."""
    kernel_rtol: float = 1e-7
    """The weights in that kernel count as equal to this accuracy, which is that of its columns."""
    first_multiple: float = 10.0
    """``beta`` begins as this multiple of ``|A'u| / |x|``."""
    nearly_solved: float = 30.0
    """A start whose gap is at most so many final targets keeps the last subproblem's multiple."""
    multiples: tuple[float, float] = 0.1, 100.0
    """The range of that multiple."""
    adaptation: float = 4.0
    """The factor by which the multiple changes."""
    dual_over_primal: tuple[float, float] = 1.0, 1000.0
    """It stays while the ratio of the parts is in this range. The dual part is the looser bound."""
    primal_share: float = 0.5
    """A primal part below this share of the final target needs no more work."""
    change: tuple[float, float] = 2.0, 10.0
    """The least and the largest factor by which ``beta`` changes at once."""


class FeasibilitySettings(NamedTuple):
    tol: float = 1e-3
    """Any feasible point will do, so the nearest one is sought only to this relative gap."""
    attempts: int = 5
    """The calls of the subproblem solver. Each resumes from the last iterate of the one before."""


class ReweightingSettings(NamedTuple):
    most_steps: int = 50
    """After so many weighted problems, the next subproblem continues the descent."""
    settled: float = 0.01
    """Reweighting converges slowly, so it ends only when a step gains this share of the target."""
    tries: int = 2
    """The second start is dropped after so many failures. One failure may be bad luck, but each
    try costs some twenty convex subproblems."""
    near: float = 1e-3
    """The outer method is near a local minimum if a subproblem gains less than this share of the
    objective. A minimum is a new one if it is lower than the last by this share."""
    margin: float = 10
    """The second start must be lower by so many targets. Less may be the error of the solves."""


class SmoothingSchedule(NamedTuple):
    """How graduated nonconvexity changes the width over which a concave penalty is averaged."""

    shrink: float
    """The factor from one width to the next. Larger steps would jump between local minima."""
    range: float
    """The narrowest width over the widest."""
    least_change: float = 0.02
    """Weights that differ by less than this fraction count as the same."""
    nearly_l1: float = 3.0
    """At this multiple of the largest entry of ``y``, the penalty is nearly L1 on all entries."""
    widen: float = 4.0
    """The factor by which the width grows until it is that wide."""


ADMM, ROUND, POLISH = ADMMSettings(), RoundSettings(), PolishSettings()
BETA, BALANCING = PenaltyParameterSettings(), BalancingSettings()
FISTA_ROUND, COORDINATES = FISTASettings(), CoordinateDescentSettings()
GROUP_NEWTON, FEASIBILITY = GroupNewtonSettings(), FeasibilitySettings()
FIRST_ORDER, DOUGLAS_RACHFORD = FirstOrderSettings(), DouglasRachfordSettings()
REWEIGHTING = ReweightingSettings()
SMOOTHING_IN_SUBPROBLEM = SmoothingSchedule(shrink=0.6, range=2e-5)
"""Inside one subproblem, a width costs no pass over the data, so this schedule is the finer one."""
SMOOTHING_OVER_WORKING_SETS = SmoothingSchedule(shrink=0.5, range=1e-5)


class ConicSettings(NamedTuple):
    """The interior-point fallback."""

    scalings: tuple[float, ...] = (1.0, 0.0, 0.5, 1.0, 0.0, 0.5)
    """One solve is made for each, from the best point so far. At 1 each column is scaled by its own
    curvature, and at 0 all are scaled by the largest."""
    tol: float = 1e-10
    """The gap and the residuals that Clarabel is asked for."""
    snaps: tuple[float, ...] = (1.0, 1e-4, 1e4)
    """The multiples of a row's curvature that are tried as ``beta``, to find the rows at kinks."""


CONIC = ConicSettings()
