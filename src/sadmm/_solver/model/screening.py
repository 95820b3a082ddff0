"""Minimises a wide model over a working set of its columns."""

from typing import ClassVar

import numpy as np

from sadmm._linalg.maps import LinearMap
from sadmm._linalg.quadratic import Quadratic
from sadmm._shapes.convex import L1
from sadmm._solver.model.quadratic import Model, Solution
from sadmm._solver.model.rounds import Rounds
from sadmm._splitting import Point, Splitting
from sadmm._typing import Array, Indices

_FEWEST_NEW = 500  # Zeros that may join the set: so many cost less than a product with all of G.
_MOST_PASSES = 3  # After these, a fresh gradient is worth more than a better set.
_FAR = 1e3  # A model that has fallen by so many targets is too far out to be worth a better set.


class Screening:
    """Where an L1 term holds most coefficients at zero, leave those out.

    The working set is the non-zero coefficients, and the zeros that pull hardest against their L1
    term. The gap is measured on the whole model, so a zero that is wrongly left out shows in it.
    """

    __memory__: ClassVar = {"whole": "_whole", "expected": "_expected"}

    def __init__(self, split: Splitting) -> None:
        self._whole, A = Rounds(split), split.A.sparse
        pins = np.flatnonzero(np.diff(A.indptr) == 1)
        self._columns, first = np.unique(A.indices[A.indptr[pins]], return_index=True)
        self._pins, self._scales = pins[first], A.data[A.indptr[pins[first]]]
        self._expected: float | None = None

    def __call__(self, model: Model) -> Solution:
        g, w = model.split.g, model.start
        if not isinstance(g, L1) or 2 * len(self._pins) < w.x.size or model.split.c.any():
            return self._whole(model)
        weight = np.broadcast_to(g.weight, w.z.shape)
        slope, gained = model.v, 0.0
        for _ in range(_MOST_PASSES):
            columns = self._working_set(model, w, slope, weight)
            if 2 * len(columns) > w.x.size or not (G := model.G.restricted(columns)):
                return self._whole(model)
            w, inner_gap = self._solve(model, w, slope, weight, columns, G, gained)
            slope = model.slope(w.x)
            w.multiplier[self._pins] = np.clip(
                self._wanted(model, w, slope), -weight[self._pins], weight[self._pins]
            )
            w = w._replace(multiplier=-g.subgradient_near(w.y, -w.multiplier))
            gained, gap = model.decrease(w, slope), model.gap(w, slope)
            if gap <= max(model.target(gained), 2 * inner_gap) or gained > _FAR * model.target(0):
                break
        return Solution(w, gained, gap)

    def _wanted(self, model: Model, w: Point, slope: Array) -> Array:
        """The multiplier with which each L1 row would balance its column."""
        residual = slope - model.split.A.tdot(w.multiplier)
        return np.asarray(w.multiplier[self._pins] + residual[self._columns] / self._scales)

    def _working_set(self, model: Model, w: Point, slope: Array, weight: Array) -> Indices:
        pull = np.full(w.x.size, np.inf)
        others = np.abs(w.multiplier)
        others[self._pins] = 0  # A zero that leans on its neighbours belongs in the set too.
        load = (np.abs(slope) + model.split.A.magnitudes.tdot(others))[self._columns]
        excess = load - weight[self._pins] * np.abs(self._scales)
        pull[self._columns] = excess / np.sqrt(model.curvature[self._columns])
        pull[w.x != 0] = np.inf
        size = 2 * int(np.isinf(pull).sum()) + _FEWEST_NEW
        strongest = np.argsort(-pull, kind="stable")[:size]
        return np.sort(strongest[(pull[strongest] > 0) | (np.arange(len(strongest)) == 0)])

    def _solve(
        self,
        model: Model,
        w: Point,
        slope: Array,
        weight: Array,
        columns: Indices,
        G: Quadratic,
        gained: float,
    ) -> tuple[Point, float]:
        A = model.split.A.sparse[:, columns]
        rows = np.flatnonzero(np.diff(A.indptr))
        split = Splitting(L1(weight[rows]), LinearMap(A[rows]), np.zeros(len(rows)))
        start = Point(w.x[columns], w.y[rows], w.multiplier[rows], w.z[rows])
        solver = Rounds(split, self._expected)
        found, _, gap, _ = solver(
            Model(
                split,
                start,
                slope[columns],
                G,
                model.curvature[columns],
                lambda more: model.target(gained + more),
            )
        )
        self._expected = solver.expected
        whole = Point(*map(np.zeros_like, w))
        for part, values, at in zip(whole, found, (columns, rows, rows, rows), strict=True):
            part[at] = values
        return whole, gap
