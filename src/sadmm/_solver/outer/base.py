"""What the driver asks of an outer method, and what one iteration reports."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from sadmm._problem.splitting import Point, Splitting
from sadmm._solver.memory import Memory, recall
from sadmm._solver.parts.estimates import Estimate, FullGradient
from sadmm._solver.parts.steps import Forecast, Step
from sadmm._solver.result import Verdict
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.subproblem.feasibility import make_feasible
from sadmm._solver.subproblem.protocol import Solution
from sadmm._sums.protocols import SampledHessian


@dataclass(slots=True)
class Outcome:
    """What one iteration did."""

    start: Point
    """The point that it started from, after any backtracking on the step before."""
    estimate: Estimate
    step: Step
    point: Point
    """The point to go on from."""
    certificate: Forecast | None = None
    """The step's forecast, if that rests on all the data and on an undamped Hessian."""
    hessian: SampledHessian | None = None
    """The Hessian behind the certificate."""
    verdict: Verdict | None = None
    """The decision on ``start``, if the method has a stopping test of its own."""


class HandOver(Exception):
    """Raised by ``advance`` to let the next method of the plan go on from ``point``."""

    def __init__(self, point: Point, reason: str) -> None:
        self.point, self.reason = point, reason


class OuterMethod(ABC):
    """A method that reads the data. The driver calls ``begin``, ``advance`` and ``conclude``."""

    descends = True
    """Whether its iterates are feasible and are meant to lower the objective, unlike ADMM's."""
    has_stable_state = False
    """Whether its state is part of the checkpoint format. Otherwise that state is only a cache."""

    __memory__: ClassVar[dict[str, str]] = {"count": "count", "batch_size": "batch_size"}

    def __init__(self, split: Splitting, oracle: SecondOrderOracle) -> None:
        self._split, self._oracle = split, oracle
        self.count = self.batch_size = 0
        """The iterations so far, and the number of rows in the last one's batch."""

    def begin(self, start: Point) -> Solution:
        """The first point, unless the constraints can be shown to have no solution."""
        found = make_feasible(self._split, start, self._oracle.row_curvature)
        return found if self.descends or found.infeasible else found._replace(point=start)

    def prepare(self, w: Point) -> bool:
        """Do one piece of a long iteration, if any is left. A run may end or be saved after it."""
        return False

    @abstractmethod
    def advance(self, w: Point) -> Outcome:
        """Go from ``w_k`` to ``w_{k+1}``. Raises FloatingPointError if either is not finite."""

    def examine(self, w: Point) -> Outcome:
        """Test another method's point, by a step from it."""
        return self.advance(w)

    def estimated(self, w: Point) -> Estimate | None:
        """The value and the gradient at ``w``, if they can be estimated without reading a row."""
        return None

    def correct(self, error: float) -> None:  # noqa: B027
        """Hear that the duality gap shows this relative error, which is more than was forecast."""

    def restart(self) -> None:  # noqa: B027
        """Forget what was learned near the last point, because the next one is far from it."""

    def unevaluated(self, w: Point) -> Point | None:
        """The point to return at once when a run is cut short, if evaluating it would take long."""
        return None

    def conclude(self, w: Point) -> tuple[Point, Estimate]:
        """The point to return when a limit ends the run, with its value and gradient."""
        return w, FullGradient()(self._oracle, w.x, 0)

    def objective(self, w: Point) -> float:
        """On all the data. It is infinite if ``w`` is not feasible."""
        return self._oracle.value(w.x, self._oracle.everything) + self._split.penalty(w)

    @abstractmethod
    def remembering(self) -> dict[str, object]:
        """The parts whose state a checkpoint holds, by their names there."""

    def resume(self, memories: dict[str, Memory]) -> None:
        for name, part in self.remembering().items():
            recall(part, memories.get(name, {}))
