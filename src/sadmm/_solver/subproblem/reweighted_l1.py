"""Iteratively reweighted L1, for a subproblem whose penalty is concave in each ``|y_i|``.

It minimises ``q(x) + sum_i phi(|y_i|)`` with ``y = Ax - c``, for a quadratic ``q``. Each step
replaces ``phi`` by its tangent at the current point, and solves the convex problem::

    x+ = argmin_u  q(u) + sum_i phi'(|y_i|) |(Au - c)_i|

The tangent lies above ``phi``, so this is majorisation-minimisation and the objective never rises.
It finds a local minimum. A second start, by graduated nonconvexity, may find a lower one.

See Candès, Wakin and Boyd (2008), "Enhancing sparsity by reweighted l1 minimization". In statistics
the method is the local linear approximation of Zou and Li (2008), "One-step sparse estimates in
nonconcave penalized likelihood models".
"""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from sadmm._problem.splitting import Point
from sadmm._solver.settings.subproblem import REWEIGHTING, SMOOTHING_IN_SUBPROBLEM
from sadmm._solver.subproblem.graduated_nonconvexity import GraduatedNonconvexity
from sadmm._solver.subproblem.protocol import Solution, Subproblem, SubproblemSolver
from sadmm._utils.deadline import check_deadline
from sadmm._utils.typing import Array
from sadmm.penalties._known import KnownPenalty


class ReweightedL1:
    """Solves each weighted problem with ``convex``. With ``explore``, it tries a second start too.

    The second start is dropped once it has lost twice in a row, or once the outer line search has
    rejected its result twice. The first subproblems approximate the loss poorly, so the second
    start is tried again whenever the outer method nears a local minimum lower than the last. The
    objective at that last one is ``_explored``.

    A result of the second start has an infinite gap, because its own gap says nothing about the
    subproblem's start, which is near another local minimum.
    """

    __memory__: ClassVar = {
        name: f"_{name}" for name in ("convex", "tries", "rejections", "explored", "proposed")
    }

    def __init__(self, convex: SubproblemSolver, explore: bool) -> None:
        self._convex, self._rejections = convex, 0
        self._tries, self._explored = (REWEIGHTING.tries, math.inf) if explore else (0, 0.0)
        self._proposed: Array | None = None

    def __call__(self, problem: Subproblem) -> Solution:
        best, scale = self._descend(problem, problem.start), problem.scale
        if self._proposed is not None and not np.array_equal(self._proposed, problem.start.x):
            self._rejections += 1
        self._proposed, near = None, REWEIGHTING.near
        if best.decrease < near * scale and scale < (1 - near) * self._explored:
            self._explored, self._tries, self._rejections = scale, max(self._tries, 1), 0
        if self._tries and self._rejections < REWEIGHTING.tries:
            rival = self._descend(problem, self._second_start(problem))
            if rival.decrease > best.decrease + REWEIGHTING.margin * problem.target(rival.decrease):
                self._tries, self._proposed = REWEIGHTING.tries, rival.point.x
                return rival._replace(gap=math.inf)
            self._tries -= 1
        return best

    def _descend(self, problem: Subproblem, w: Point) -> Solution:
        """Reweight from ``w`` until a step gains next to nothing."""
        reached = problem.decrease(w, problem.slope(w.x))
        for _ in range(REWEIGHTING.most_steps):
            solution = self._step(problem, w, problem.split.g._majorant(w.y, 0.0), reached)
            w, before = solution.point, reached
            reached = problem.decrease(w, problem.slope(w.x))
            if not reached - before > REWEIGHTING.settled * problem.target(reached):
                break
        return solution._replace(decrease=reached)

    def _second_start(self, problem: Subproblem) -> Point:
        """The end point of graduated nonconvexity.

        The first width bounds ``y`` after a Newton step in each coefficient on its own.
        """
        w, smoothing = problem.start, GraduatedNonconvexity(SMOOTHING_IN_SUBPROBLEM)
        smoothing.begin(problem.split.farthest(w, problem.v / problem.curvature))
        g = problem.split.g
        while smoothing.width:
            reached = problem.decrease(w, problem.slope(w.x))
            majorant = g._majorant(w.y, smoothing.width)
            w = self._step(problem, w, majorant, reached).point
            smoothing.advance(g, w.y, majorant)
        return w

    def _step(self, problem: Subproblem, w: Point, g: KnownPenalty, reached: float) -> Solution:
        """Solve the weighted L1 problem with the majorant ``g``, from ``w``.

        ``reached`` is the decrease at ``w``, which counts towards the target for the gap.
        """

        def target(decrease: float) -> float:
            return problem.target(max(reached, 0) + decrease)

        check_deadline(w)
        split = replace(problem.split, g=g)
        weighted = problem._replace(split=split, start=w, v=problem.slope(w.x), target=target)
        return self._convex(weighted)
