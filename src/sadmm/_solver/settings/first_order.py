"""The settings of the first-order methods: SPDHG, proximal gradient, Adam and compiled ADMM."""

from typing import NamedTuple


class SPDHGSettings(NamedTuple):
    """The step sizes and the stopping test of the stochastic primal-dual hybrid gradient method."""

    adjoint_tol: float = 0.05
    """The relative mismatch that the adjoint test tolerates. A projector and a back-projector that
    interpolate differently agree better than this. A wrong scale, order or geometry does not."""
    most_subsets: int = 64
    """More subsets would save few epochs, and each subset costs one prox of the penalty."""
    reference_subsets: int = 60
    """With this many subsets, the relative dual step size starts at 1."""
    subset_power: float = 0.3
    """Fewer subsets make fewer steps in an epoch, and call for a smaller dual step size. Theory
    scales that size by the square root of their number, but this power did better in trials."""
    warm_start_epochs: int = 16
    """A run that starts from an earlier result takes the step sizes of this epoch."""
    warm_start_rate: float = 1e4
    """The relative dual step size that initialises the dual variables in such a run. It is large
    enough to erase their old values, and small enough to keep most digits of the new ones."""
    prox_tol: float = 0.03
    """The tolerance of the inexact prox, as ``DualAscent`` defines it."""
    loose_prox_tol: float = 0.3
    """Replaces ``prox_tol`` while the Fenchel-Young gap of the penalty is small. If it were used
    throughout, the dual variables of a heavy penalty would lag behind ``x``."""
    small_penalty_gap: float = 0.5
    """The Fenchel-Young gap of the penalty counts as small below this multiple of ``tol``."""
    refine_below: float = 15
    """Below this multiple of ``tol``, refining the dual point may close the duality gap."""
    check_below: float = 0.9
    """The exact duality gap is computed once its known terms are below this multiple of ``tol``.
    The rest of ``tol`` is left for the Fenchel-Young gap of the loss."""
    check_growth: float = 1.1
    """After a failed check, the next waits until the iteration count has grown by this factor."""
    stall_growth: int = 4
    """The method has stalled if the count grows by this factor and the gap does not halve."""
    earliest_stall: int = 100
    """No stall is declared before this iteration."""


class DualAscentSettings(NamedTuple):
    """The limits of dual block coordinate ascent. A cycle updates every block once."""

    most_cycles: int = 32
    """The most cycles for one prox. The next prox goes on from the dual variables of this one."""
    refining_cycles: int = 40
    """This many cycles leave about a fifth of a dual residual, and more gain little."""
    refining_step: float = 10.0
    """The step size in refining is such that the largest entry of the residual would move ``x`` by
    this multiple of the largest entry of ``x``."""
    unrolled: int = 4
    """A loop of at most this length is compiled for its length, which halves its time."""


class ProximalGradientSettings(NamedTuple):
    """The step size and the stopping test of the accelerated proximal gradient method."""

    most_powers: int = 10
    """The most steps of power iteration for the first ``L``. Each costs a gradient."""
    margin: float = 1.05
    """``L`` is this multiple of the largest curvature that has been seen."""
    most_growth: float = 4.0
    """After a step that was far too long, as in an exponential, ``L`` grows by this factor."""
    rounding: float = 100.0
    """A change of ``x`` or of ``f`` by so many times its precision shows no curvature."""
    prox_tol: float = 0.01
    """An inexact prox ends when its last dual step is this fraction of the primal step, squared."""
    tightening: float = 10.0
    """That fraction is divided by this factor if the error is slow to halve."""
    tighten_growth: float = 1.2
    tighten_wait: int = 10
    """It is slow if the count grows by ``tighten_growth``, and by so many iterations more."""
    most_dual_steps: int = 100
    """The most steps for one prox. The next prox goes on from the dual variables of this one."""
    mark_growth: float = 1.3
    """An iterate is kept for the error's estimate whenever the count has grown by this factor. Only
    then is ``g`` evaluated, which may cost as much as its prox."""
    recent_radius: float = 4.0
    """The estimate assumes that the optimum is at most so many times as far as that iterate. If the
    distance falls like ``1 / k``, as it does under FISTA's bound, the factor is two or three."""
    least_scale: float = 1e-9
    """The scale of the objective is at least this fraction of the first one."""
    check_below: float = 0.9
    """A check is made once the known terms of the gap are below this multiple of ``tol``."""
    check_growth: float = 1.1
    """After a failed check, the next waits until the iteration count has grown by this factor."""
    slow_halving: int = 60
    """Proximal Newton takes over, where it can, if the error takes longer than this to halve."""
    stall_growth: int = 4
    """Otherwise the method has stalled if the count grows so much and the error does not halve."""
    earliest_stall: int = 500
    """No stall is declared before this iteration."""


class AdamSettings(NamedTuple):
    """The decay rates, the schedules and the batch sizes of Adam."""

    mean_rate: float = 0.1
    """The weight of the newest gradient in the first moment, which is Adam's ``1 - beta_1``."""
    square_rate: float = 0.005
    """The weight of the newest gradient in the second moment, which is Adam's ``1 - beta_2``."""
    epsilon: float = 1e-3
    """This share of the mean is added to each root of the second moment, so that a weight whose
    gradient is zero still has a positive metric."""
    learning_rate: float = 0.1
    """A step moves a weight by at most about this share of the size of its layer's weights."""
    warm_up: int = 20
    """The step size rises linearly over this many steps, while the moments rest on few batches."""
    least_decay: float = 1e-3
    """The floor of the cosine schedule, which keeps the last steps from dividing by zero."""
    beta_range: tuple[float, float] = 3e-3, 3.0
    """The first and the last ``beta``, relative to the metric. At the first, the set of zeros and
    ties in ``y`` hardly acts on the weights and can still change. The last enforces that set."""
    beta_rise: float = 0.7
    """``beta`` rises over this share of the budget. The rest trains the weights that remain."""
    least_steps: int = 2000
    """The largest batch is chosen so that the budget allows this many steps."""
    largest_batch: tuple[int, int] = 32, 1024
    """The range to which that choice is clipped."""
    batch_ratio: int = 8
    """The ratio of the largest batch to the smallest."""
    least_batch: int = 16
    """Batch normalisation needs about this many rows."""
    c_tau: float = 0.1
    """The constant of the batch rule. The first moment has 1/19 of the variance of one batch, so
    the batch grows once the variance of the first moment exceeds half of the squared step."""
    variance_rate: float = 0.1
    """The weight of the newest batch in the moving average of the gradient's variance."""
    warm_start_passes: int = 30
    """The budget of Adam before proximal Newton. One Hessian costs at least about as much."""


class CompiledLoopSettings(NamedTuple):
    most_entries: int = 2**15
    """One call of the kernel computes about this many entries of ``x`` and ``y`` at most, so that
    its iterates stay in the processor's cache."""


PRIMAL_DUAL, DUAL_ASCENT = SPDHGSettings(), DualAscentSettings()
PROXIMAL_GRADIENT = ProximalGradientSettings()
ADAM, COMPILED_LOOP = AdamSettings(), CompiledLoopSettings()


class ClassicalSettings(NamedTuple):
    """ADMM on a problem with no smooth part."""

    memory: int = 10
    """The steps that Anderson acceleration remembers."""
    shift: float = 1e-12
    """This share of its diagonal makes ``A'A`` invertible."""
    floor: float = 1e-6
    """A quantity that vanishes at the solution is measured against this share of its first size."""
    least_interval: int = 10
    adapt_growth: float = 1.1
    """``beta`` is reviewed at intervals that grow by this factor, so that it settles in the end."""
    least_change: float = 2.0
    """A smaller change of ``beta`` is not worth restarting the acceleration."""
    most_change: float = 10.0
    check_below: float = 10.0
    """The gap is evaluated once the residuals are below so many times ``tol``."""
    check_growth: float = 1.05
    """A gap costs about two iterations, so the next one waits until their number has grown so."""


CLASSICAL = ClassicalSettings()
