"""Minimises a model with a general ``B``, by bringing it into the standard form."""

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.maps import as_map
from sadmm._solver.model import Model, ModelSolver, Solution
from sadmm._solver.state import Stateful
from sadmm._splitting import GeneralSplitting, Point, Splitting
from sadmm.penalties import Box
from sadmm.penalties._stack import Stack


def standard_form(split: GeneralSplitting) -> Splitting:
    """The unknown becomes ``(x, y)``, the constraint rows are fixed at zero, and ``g`` reads ``y``.

    ::

        [A  B] [x]   [c]
        [0  I] [y] - [0]
    """
    rows, width = split.B.shape
    A = sp.block_array([[split.A.sparse, split.B.sparse], [None, sp.eye_array(width)]])
    g = Stack([Box(0, 0), split.g], [rows, width])
    return Splitting(g, as_map("[A B]", A), np.append(split.c, np.zeros(width)))


class Lifting(Stateful):
    _state = ("_solver",)

    def __init__(self, split: GeneralSplitting, lifted: Splitting, solver: ModelSolver) -> None:
        self._split, self._lifted, self._solver = split, lifted, solver

    def __call__(self, model: Model) -> Solution:
        split, (x, y, multiplier, z) = self._split, model.start
        feasible = np.isfinite(split.penalty(model.start))
        start = Point(
            np.append(x, y),
            np.append(np.zeros_like(z), y),
            np.append(multiplier, -split.B.tdot(multiplier)),
            np.append(np.zeros_like(z) if feasible else split.residual(z, y), y),
        )
        # y has no curvature of its own: its scale is what the rows pass on to it from x.
        reach = split.A.squares.dot(1 / model.curvature)
        scale = split.B.squares.tdot(np.where(reach > 0, 1 / reach, 0.0))
        scale[scale == 0] = np.median(model.curvature)
        v, G = np.append(model.v, np.zeros_like(y)), model.G.extended(1e-13 * scale)
        curvature = np.append(model.curvature, scale)
        solution = self._solver(Model(self._lifted, start, v, G, curvature, model.target))
        w = solution.point
        x, y = w.x[: x.size], w.z[z.size :]
        return solution._replace(
            point=Point(x, y, w.multiplier[: z.size], split.A.dot(x) - split.c)
        )
