"""The three lines of the paper's iteration as separate calls, and the steps that are made of them.

``step.py`` has the same lines in one function, which is what the printed methods run.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from sadmm._linalg.quadratic import Proximal
from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.parts.estimates import Estimate
from sadmm._solver.parts.steps import FixedADMMSteps, Step
from sadmm._utils.typing import Array, Solve


class Iterate(NamedTuple):
    """A point ``w = (x, y, lambda)`` of ADMM. Do not change its arrays: use ``_replace``.

    Attributes
    ----------
    x : ndarray
        The argument of ``f``.
    y : ndarray
        The argument of ``g``.
    multiplier : ndarray
        The Lagrange multiplier ``lambda`` of the constraint ``Ax + By = c``.
    """

    x: Array
    y: Array
    multiplier: Array


class Update:
    """The three lines of the paper's iteration, from which a step of your own is put together.

    A step is a function ``step(update, w, gradient)`` that returns the next `Iterate`. Give it to
    `sadmm.methods.Custom`, which passes it an ``Update`` with the present ``beta``, ``eta`` and
    metric. Each line takes an iterate, and returns it with one of its three parts renewed.

    Parameters
    ----------
    split, beta, solve, start : object
        The solver's own state. Only the solver makes an ``Update``.

    Examples
    --------
    Symmetric ADMM renews the multiplier twice, each time by less than a full step:

    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import losses, methods, parts
    >>> def symmetric(update, w, gradient):
    ...     w = update.multiplier(update.y(w), length=0.5)
    ...     return update.multiplier(update.x(w, gradient), length=0.9)
    >>> X = np.random.default_rng(0).standard_normal((200, 3))
    >>> problem = sadmm.Problem(sadmm.LinearLoss(X, X @ [2.0, 0.0, -1.0], losses.Squared()), 0.001)
    >>> method = methods.Custom(estimate=parts.FullGradient(), step=symmetric)
    >>> (sadmm.solve(problem, method).x.round(2) + 0).tolist()
    [2.0, 0.0, -1.0]
    """

    def __init__(self, split: Splitting, beta: Array, solve: Solve, start: Point) -> None:
        self._split, self._beta, self._solve = split, beta, solve
        self._known = start.x, start.z
        """The last ``x``, with its ``Ax - c``."""

    @property
    def beta(self) -> float:
        """The penalty parameter of this iteration."""
        return float(self._beta[0]) if self._beta.size else 1.0

    def y(self, w: Iterate) -> Iterate:
        """Minimise the augmented Lagrangian over ``y``, which takes the prox of ``g``.

        Parameters
        ----------
        w : Iterate
            The present point.

        Returns
        -------
        Iterate
            The point with ``y = argmin_y g(y) - lambda'By + beta |Ax + By - c|^2 / 2``.
        """
        return w._replace(y=self._split.y_step(self.__point__(w), self._beta))

    def x(self, w: Iterate, gradient: Array) -> Iterate:
        """Minimise the augmented Lagrangian over ``x``, with ``f`` linearised.

        Parameters
        ----------
        w : Iterate
            The present point, which is also the centre of the proximal term.
        gradient : ndarray of shape (n_features,)
            The estimate ``v`` of the gradient of ``f``.

        Returns
        -------
        Iterate
            The point whose ``x`` minimises
            ``v'u + |u - x|_G^2 / (2 eta) - lambda'Au + beta |Au + By - c|^2 / 2`` over ``u``.
        """
        dual, A = w.multiplier - self._beta * self.residual(w), self._split.A
        dx = self._solve(A.tdot(dual) - gradient)
        self._known = w.x + dx, self._known[1] + A.dot(dx)
        return w._replace(x=self._known[0])

    def multiplier(self, w: Iterate, length: float = 1.0) -> Iterate:
        """Take a step of dual ascent.

        Parameters
        ----------
        w : Iterate
            The present point.
        length : float, default=1.0
            The length of the step. The paper's is 1.

        Returns
        -------
        Iterate
            The point with ``lambda - length * beta * (Ax + By - c)`` as its multiplier.
        """
        return w._replace(multiplier=w.multiplier - length * self._beta * self.residual(w))

    def residual(self, w: Iterate) -> Array:
        """Evaluate the constraint.

        Parameters
        ----------
        w : Iterate
            Any point.

        Returns
        -------
        ndarray of shape (n_rows,)
            ``Ax + By - c``.
        """
        return self._split.residual(self.__point__(w).z, w.y)

    def __point__(self, w: Iterate) -> Point:
        if w.x is not self._known[0]:
            self._known = w.x, self._split.A.dot(w.x) - self._split.c
        return Point(*w, self._known[1])


StepFunction: TypeAlias = Callable[[Update, Iterate, Array], Iterate]
"""Returns the next iterate, given the three lines, the present iterate and a gradient estimate."""


def relaxed(relaxation: float) -> StepFunction:
    """Over-relaxed ADMM, in which the x-step and the multiplier see ``relaxation`` times the
    residual that the y-step has left. That equals one more step of the multiplier in between.

    See Eckstein and Bertsekas (1992), "On the Douglas-Rachford splitting method and the proximal
    point algorithm for maximal monotone operators".
    """

    def step(update: Update, w: Iterate, gradient: Array) -> Iterate:
        w = update.multiplier(update.y(w), length=relaxation - 1)
        return update.multiplier(update.x(w, gradient))

    return step


class ComposedSteps(FixedADMMSteps):
    """``count`` calls of a step function for each gradient estimate."""

    def __init__(self, split: Splitting, beta: float, count: int, step: StepFunction) -> None:
        super().__init__(split, beta, count)
        self._step = step

    def __call__(self, start: Point, estimate: Estimate, G: Proximal) -> Step:
        update, w = Update(self._split, self.beta, self.factor(G), start), Iterate(*start[:3])
        for sweep in range(self.count):
            v = estimate.gradient + G.dot(w.x - start.x) if sweep else estimate.gradient
            w = _checked(self._step(update, w, v), start)
        dx = w.x - start.x
        return Step(update.__point__(w), float(dx @ dx))


def _checked(w: object, start: Point) -> Iterate:
    if not isinstance(w, Iterate):
        raise TypeError(f"step must return an Iterate, such as update.multiplier(w); got {w!r}.")
    for name, new, old in zip(w._fields, w, start, strict=False):
        if np.shape(new) != old.shape:
            raise ValueError(f"step gave {name} the shape {np.shape(new)}. Keep it {old.shape}.")
    return w
