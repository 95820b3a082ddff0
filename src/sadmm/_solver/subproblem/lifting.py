"""Lifting: a problem with a general ``B`` is rewritten in the standard form ``g(Ax - c)``.

The problem ``min f(x) + g(y)`` subject to ``Ax + By = c`` becomes one in the unknown ``(x, y)``::

    min  f(x) + indicator(r = 0) + g(s),    where  [r] = [A  B] [x] - [c]
                                                   [s]   [0  I] [y]   [0]
"""

from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.matrix_free import as_map
from sadmm._linalg.quadratic import Quadratic
from sadmm._problem.splitting import GeneralSplitting, Point, Splitting
from sadmm._solver.subproblem.protocol import Solution, Subproblem, SubproblemSolver
from sadmm._utils.numbers import SHIFT
from sadmm._utils.typing import Array
from sadmm.penalties import Box, Stack


class LiftedForm:
    """Holds the lifted splitting in ``split``, and converts points and Hessians to it."""

    def __init__(self, general: GeneralSplitting) -> None:
        self._general, (rows, width) = general, general.B.shape
        A = sp.block_array([[general.A.sparse, general.B.sparse], [None, sp.eye_array(width)]])
        g = Stack._of([Box._of(0, 0), general.g], [rows, width])
        self.split = Splitting(g, as_map("[A B]", A), np.append(general.c, np.zeros(width)))

    def point(self, w: Point) -> Point:
        """The lifted point. A residual within the feasibility tolerance becomes zero."""
        general, (x, y, multiplier, z) = self._general, w
        feasible = np.isfinite(general.penalty(w))
        return Point(
            np.append(x, y),
            np.append(np.zeros_like(z), y),
            np.append(multiplier, -general.B.tdot(multiplier)),
            np.append(np.zeros_like(z) if feasible else general.residual(z, y), y),
        )

    def lowered(self, w: Point) -> Point:
        """The inverse of ``point``."""
        A, (rows, width) = self._general.A, self._general.A.shape
        x = w.x[:width]
        return Point(x, w.z[rows:], w.multiplier[:rows], A.dot(x) - self._general.c)

    def padded(self, v: Array | float) -> Array:
        """``v`` for the entries of ``x``, and zeros for those of ``y``."""
        padded = np.zeros(self.split.A.shape[1])
        padded[: self._general.A.shape[1]] = v
        return padded

    def curvature(self, G: Quadratic, diagonal: Array) -> tuple[Quadratic, Array]:
        """The lifted Hessian, and the scale of each unknown, given those of ``x``.

        ``f`` has no curvature in ``y``. So ``y`` takes its scale from the diagonal of ``B'RB``,
        where ``R`` holds the curvature ``1 / a'D^-1 a`` along each row ``a`` of ``A``, and ``D`` is
        ``diagonal``. A tiny multiple of that scale keeps the Hessian invertible.
        """
        inverse = self._general.A.squares.dot(1 / diagonal)
        scale = self._general.B.squares.tdot(np.where(inverse > 0, 1 / inverse, 0.0))
        scale[scale == 0] = np.median(diagonal)
        return G.extended(SHIFT * scale), np.append(diagonal, scale)


class LiftedSolver:
    """Solves a subproblem with a general ``B`` by handing its lifted form to ``solver``."""

    __memory__: ClassVar = {"solver": "_solver"}

    def __init__(self, form: LiftedForm, solver: SubproblemSolver) -> None:
        self._form, self._solver = form, solver

    def __call__(self, problem: Subproblem) -> Solution:
        form = self._form
        G, curvature = form.curvature(problem.G, problem.curvature)
        start, v = form.point(problem.start), form.padded(problem.v)
        lifted = problem._replace(split=form.split, start=start, v=v, G=G, curvature=curvature)
        solution = self._solver(lifted)
        return solution._replace(point=form.lowered(solution.point), slope=None)
