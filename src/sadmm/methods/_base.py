"""A method is a recipe for the parts that the driver runs."""

from abc import ABC, abstractmethod
from typing import ClassVar

from sadmm._problem import Problem
from sadmm._solver.driver import Budget
from sadmm._solver.iteration import Iteration
from sadmm._solver.oracle import Oracle
from sadmm._solver.stopping.rule import Stopping
from sadmm._splitting import Point


class Method(ABC):
    """The base of all methods. A method holds settings only, so it can be used again and again."""

    #: The limit that applies when ``solve`` is given none.
    _budget: ClassVar[Budget]

    @abstractmethod
    def _iteration(self, problem: Problem, oracle: Oracle, start: Point, tol: float) -> Iteration:
        """Build fresh parts for one run."""

    @abstractmethod
    def _stopping(self, problem: Problem, oracle: Oracle, tol: float) -> Stopping:
        """Build the stopping rule for one run."""
