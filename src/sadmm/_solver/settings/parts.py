"""The settings of the parts of an iteration: batches, the Hessian, the step and the line search.

A relative error, or a fraction of the objective, is relative to ``Forecast.scale``.
"""

from typing import NamedTuple

_DECADES = [10.0**-k for k in range(2, 13)]


class BatchSettings(NamedTuple):
    c_tau: float = 8.0
    """The paper's constant. It keeps the noise in a step at about a third of the step's length."""
    least_growth: float = 2.0
    """If each batch is at least twice the last, all of them together cost less than a pass."""
    most_growth: float = 8.0
    """One noisy measurement of the variance must not skip the cheap steps on small batches."""
    largest_share: float = 0.4
    """A larger fraction of the rows is replaced by all of them, which costs little more."""
    least_draws: int = 2
    """A batch of an expectation needs two draws to show its variance."""


class OracleSettings(NamedTuple):
    drawn_ahead: int = 4096
    """So many rows are drawn at once, since a call to the generator costs as much as a gradient on
    a small batch."""
    difference_steps: tuple[float, float] = 1e-7, 1e-3
    """The relative step of a forward difference, in double and in single precision. About
    ``sqrt(eps)`` keeps the most digits."""
    most_stored: int = 10**9
    """The most numbers in SAGA's table of gradients, which then takes eight gigabytes."""


class DrawSettings(NamedTuple):
    """An expectation has no ``n``. A large batch stands in for it where a default needs one."""

    large: int = 10_000
    """That batch if the draws are not limited. Its noise is a hundredth of that of one draw."""
    least_batches: int = 40
    """If they are limited, they suffice for so many such batches."""
    last_batch: float = 1.5
    """A batch takes all the draws that are left, if those are at most so many times its size."""


class ExtrapolationSettings(NamedTuple):
    """The safeguards of Anderson acceleration."""

    most_growth: float = 1.0
    """A proposal is refused if the step from it is longer than so many times the one before."""
    most_steps: float = 100.0
    """A proposal lies at most so many steps ahead, which bounds how far noise can throw it."""


class DampingSettings(NamedTuple):
    """The Levenberg-Marquardt parameter ``mu`` counts imaginary rows that are added to a column."""

    sampled: float = 3.0
    """``mu`` while the gradient is sampled. It covers the rare columns that a sample misses."""
    least: float = 1e-3
    """A smaller ``mu`` changes no step, and is replaced by zero."""
    most: float = 1e12
    """The rounding error of the objective is estimated from the damped Hessian. A larger ``mu``
    would inflate that estimate until it hid the true error."""
    least_rows: int = 256
    """A batch counts as at least so many rows, or else the imaginary ones would outweigh it."""
    peak_ratio: float = 10
    """The assumed ratio of one row's largest curvature to the mean, if ``f`` cannot tell."""
    shortest_step: float = 0.03
    """After a step that was cut to length ``t``, ``mu`` is divided by ``max(t, this)^2``."""
    decay: float = 30.0
    """``mu`` is divided by this factor after each full step on all the data."""
    final_error: float = 1e-4
    """Below this relative error, a full step sets ``mu`` to zero."""


class ShiftSettings(NamedTuple):
    """The shift is the tiny multiple of the diagonal that makes a singular Hessian invertible."""

    least_column: float = 0.1
    """A column whose rows have lost their curvature is shifted as if it had kept this fraction."""
    reduced: float = 1e-15
    """This shift replaces the usual one, once the usual one has shortened a step."""
    step_share: float = 0.3
    """The shift has shortened a step ``d`` if it makes up this fraction of ``d'Gd``."""
    objective_share: float = 1e-10
    """Its part of ``d'Gd`` must also exceed this fraction of the objective."""
    error_factor: float = 100
    """Along a step, ``f`` may fall beyond the forecast by so many times the shift's part of
    ``d'Gd``."""


class HessianUpdateSettings(NamedTuple):
    slow_rate: float = 0.2
    """A step that leaves more than this fraction of the error calls for a better Hessian."""
    sample_growth: int = 4
    """The Hessian's sample then grows by this factor, which halves its sampling error."""
    near: float = 4e-3
    """Below this relative error the Hessian hardly changes, so it is updated and not rebuilt."""
    quadratic: float = 1e-18
    """``f`` counts as quadratic if the secant equation holds to this squared relative error."""


class QuasiNewtonSettings(NamedTuple):
    memory: int = 30
    """The secant pairs of the limited-memory matrix."""
    first_sample_ratio: int = 4
    """The first Hessian serves only the sampled steps, and has so many times fewer rows."""
    damping: float = 0.1
    """A sampled Hessian keeps its damping for many steps, and so gets this share of the usual."""
    overstated: float = 300.0
    """Along directions that no step has explored, the metric may be so many times too stiff."""


class ForcingSettings(NamedTuple):
    factor: float = 0.1
    """The subproblem's gap must be below this fraction of the error that the step leaves anyway,
    or of the error that the run aims at. A more exact solution would not show in the result."""
    costly: float = 6.4
    """A solver that gains digits slowly may leave so many times the threshold for an estimated
    error. Its own error is a duality gap, and is still within ``tol``."""
    sampled: float = 1e-4
    """No subproblem from a sample is worth solving beyond this fraction of the objective."""
    least_remainder: float = 1e-6
    """A step that is predicted to remove the whole objective may leave this fraction of it."""
    newton_rate: float = 0.01
    """A Newton step leaves about the square of the relative error, and at most this fraction."""
    first_precision: float = 1e-14
    """The least relative gap that is asked for at first, which is about what ADMM can resolve."""
    tightening: float = 30.0
    """That gap is divided by this factor whenever the duality gap refutes a forecast."""
    costly_tightening: float = 3.0
    """The same factor for a first-order solver, for which each digit costs more than the last."""
    last_precision: float = 1e-20
    """The least relative gap that is ever asked for."""


class ScaleSettings(NamedTuple):
    """Lower limits on the scale of an objective whose optimum is zero, or that has no value."""

    predictions: float = 1e-20
    """A fraction of the squared predictions, at which ``tol`` asks for their last digits."""
    predictions_without_value: float = 1e-12
    """The same fraction if ``f`` has no value, so that only gradients can show progress."""
    remaining_decrease: float = 1e-4
    """If ``f`` has no value, this fraction of its decrease so far is assumed to be left."""
    least: float = 1e-290
    """This scale still leaves room to divide by it."""
    trial_rows: int = 256
    """So many rows are enough to estimate the size of the loss at the start."""


class LineSearchSettings(NamedTuple):
    shorter: tuple[float, ...] = (0.5, 0.25, 0.1, 0.03, *_DECADES)
    """The step lengths that backtracking tries in turn. Each costs one evaluation of ``f``."""
    longer: tuple[float, ...] = (1.6, 2.5, 4.0, 8.0)
    """The step lengths that extrapolation tries in turn."""
    armijo: float = 0.01
    """A step must achieve this fraction of its predicted decrease."""
    rounding: float = 1e-11
    """The relative rounding error that is allowed for in a sum over many rows."""
    noise: float = 8.0
    """Beyond that, the value of ``f`` may err by so many times its precision."""
    large_decrease: float = 0.01
    """A step that is predicted to remove this fraction of the objective is searched at once. No
    step that is accepted by the gradient inequality can raise the objective by more."""
    search_ratio: float = 1.4
    """If a step achieved so many times its predicted decrease, the next one is searched at once."""
    extend_ratio: float = 1.1
    """A search tries longer steps if the full step achieves so many times its prediction."""
    bisect_below: float = 0.1
    """A step that is cut to this length has met curvature that the Hessian lacked."""
    bisections: int = 6
    """So many bisections locate the point at which that curvature begins."""
    steady_rate: float = 0.9
    """At that point, the mean rate of decrease has dropped to this fraction of its first value."""


BATCH, ORACLE, LINE_SEARCH = BatchSettings(), OracleSettings(), LineSearchSettings()
DAMPING, SHIFTING, UPDATE = DampingSettings(), ShiftSettings(), HessianUpdateSettings()
QUASI_NEWTON, DRAWS, EXTRAPOLATION = QuasiNewtonSettings(), DrawSettings(), ExtrapolationSettings()
FORCING, SCALE = ForcingSettings(), ScaleSettings()
