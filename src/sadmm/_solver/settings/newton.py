"""The settings of the proximal Newton method and of its fallbacks."""

from typing import NamedTuple


class NewtonSettings(NamedTuple):
    path_decrease: float = 10
    """The next fit of a path is expected to fall so many times as far as the last one did. ADMM
    recovers faster from a ``beta`` that starts too small than from one that starts too large."""


class StartSettings(NamedTuple):
    """The first point, where the constraints exclude the given one."""

    huge: float = 1e4
    """From a loss that is so many times the start's, Newton's method would come down slowly."""
    shift: float = 1e-10
    """This fraction of its diagonal is added to the Hessian, which may be singular."""
    tol: float = 1e-2
    """The quadratic model is minimised to this fraction of the start's loss."""
    growth: float = 4.0
    """Each trial of the intercept is so many times as far away as the one before."""
    trials: int = 12
    """The trials on each side."""
    overflow: float = 1e3
    """Stands for the logarithm of a loss that has overflowed."""


class HomotopySettings(NamedTuple):
    short_step: float = 0.1
    """A Newton step counts as cut short if the line search keeps at most this share of it."""
    most_short_steps: int = 3
    """After so many short steps, the homotopy is tried."""
    separable: float = 0.1
    """Classes count as separable if at most this share of the first objective is left."""
    separable_beyond: float = 0.5
    """The loss twice as far from the start must also be below this share. In a regression it is
    back at its first value there."""
    least_weight: float = 1e-13
    """If the loss would need a smaller weight, it is rounding that cuts the steps."""
    first_tol: float = 1e-2
    """The relative error to which the first stage is solved. It falls as the weight rises."""
    least_tol: float = 1e-9
    """The least error that is asked of a stage."""
    longest_stage: int = 30
    """A stage that takes more iterations is no easier than the real problem."""
    growth: tuple[float, ...] = (10.0, 10.0, 4.0, 2.0)
    """For each attempt, the factor by which the weight grows from one stage to the next."""


class SaddleSettings(NamedTuple):
    negligible: float = 1e-10
    """A smaller relative move, gradient or decrease counts as none."""
    difference: float = 1e-5
    """The relative step of a difference of gradients."""
    lanczos_steps: int = 20
    """Each costs a pass. So many find the sign of an extreme eigenvalue in all but rare cases."""
    exhausted: float = 1e-4
    """The Krylov space is complete when a product leaves it by less than this share."""
    first_step: float = 1e-4
    """The first step of the search, relative to the size of ``x``."""
    doublings: int = 40
    """The search ends after so many, at 10^8 times the size of ``x``."""


NEWTON, START = NewtonSettings(), StartSettings()
HOMOTOPY, SADDLE = HomotopySettings(), SaddleSettings()


class IncrementalSettings(NamedTuple):
    """The incremental Newton method. Its damping counts imaginary rows, as in ``hessian.py``."""

    first_rows: int = 50
    """The first batch has so many rows for each unknown, which nearly always bounds its optimum."""
    least_first: int = 2000
    """A smaller first batch would be no quicker."""
    first_entries: int = 2**23
    least_first_rows: int = 5
    """It is held in memory, so it has at most ``first_entries``, or so many rows per unknown."""
    first_part: int = 8
    """It is evaluated several times, so it has at most this part of the rows that may be read."""
    remote_first: int = 4
    """On a cluster it is so many times larger, which saves a round."""
    first_tol: float = 1e-3
    first_iterations: int = 12
    """It is solved to about the noise of its own sample, in at most so many steps."""
    growth: float = 1.8
    """Each batch multiplies the rows so far by at most this. Faster growth takes each expansion
    farther from the optimum, and slower growth takes more subproblems."""
    remote_growth: float = 12.0
    """The same on a cluster, where each batch costs a round. Its Hessian then has all its rows."""
    rows_per_unknown: int = 400
    """A batch's Hessian has so many rows for each unknown. Its error then adds a thousandth to
    that of the sample, which is little enough for the proof."""
    rough_rows_per_unknown: int = 60
    """So many are enough for an estimate, and add a hundredth."""
    rare_rows: int = 100
    """It also has so many times the rows in which a column's curvature equals that of its peak."""
    first_damping: float = 3.0
    decay: float = 2.0
    least_damping: float = 0.1
    """The damping falls by ``decay`` after each step, to this. It keeps a rare column finite."""
    most_change: float = 2.0
    """An expansion is trusted for a step that changes no row's predictor by more than this."""
    most_rise: float = 0.5
    """A step is taken back if it raised the next batch's loss by this share of the objective."""
    most_surprise: float = 30.0
    """So it is if that loss is so many times the objective. Its expansion would be too stiff."""
    late: float = 0.2
    """A batch that is left out after this share of the rows makes the estimate doubtful."""
    shorter: float = 0.1
    more_damping: float = 10.0
    """The step then gets the length ``shorter``, and the damping is multiplied by this."""
    extra_accuracy: float = 10.0
    """Subproblems are solved so many times more exactly than the proof will ask."""
    proof_rows_per_unknown: int = 2500
    most_proof_share: float = 1 / 8
    """The dual point of the proof changes only the rows of its Hessian, which divides the gap by
    their share. So that Hessian gets so many rows, up to this share of all."""
    least_steps: int = 3
    pooled_steps: int = 5
    """The error is estimated from the last few steps, since one alone is too noisy."""
    own_error: float = 0.05
    """A whole pass is taken to leave this share of what the sampling of the rows costs anyway."""


INCREMENTAL = IncrementalSettings()
