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
