"""The ADMM step. Every method runs this one."""

from dataclasses import dataclass
from typing import NamedTuple

from sadmm._splitting import Point, Splitting
from sadmm._typing import Array, Solve

#: No relative error below this can be told from none.
RESOLUTION = 1e-16


def admm_step(split: Splitting, w: Point, v: Array, beta: Array, solve: Solve) -> Point:
    """One sweep over ``y``, ``x`` and ``lambda``, with one ``beta`` for each constraint row.

    ::

        y+      = argmin_y  L(x, y, lambda)
        x+      = argmin_u  v'u + |u - x|_G^2 / (2 eta) - lambda'Au + |Au + By+ - c|_beta^2 / 2
        lambda+ = lambda - beta (Ax+ + By+ - c)

    ``solve`` applies the inverse of ``G / eta + A' beta A``. The x-step is taken as a change
    ``dx``, so that rounding shrinks with the step, however large ``beta`` is.
    """
    y = split.y_step(w, beta)
    pull = w.multiplier - beta * split.residual(w.z, y)
    dx = solve(split.A.tdot(pull) - v)
    dz = split.A.dot(dx)
    return Point(w.x + dx, y, pull - beta * dz, w.z + dz)


class Forecast(NamedTuple):
    """What a solved quadratic model says of the point at which it was built."""

    #: The objective there, on the batch.
    objective: float
    #: The size against which changes of the objective are judged; as a rule, its magnitude.
    scale: float
    #: How much lower the model is at the new point.
    decrease: float
    #: A bound on how far the model can fall, relative to ``scale``.
    error: float


@dataclass(slots=True)
class Step:
    """The outcome of one iteration's sweeps."""

    point: Point
    #: The squared length of the step, for the batch rule.
    tau: float
    #: The variance of one row's gradient in the matching norm, where it was measured.
    sigma2: float | None = None
    forecast: Forecast | None = None
