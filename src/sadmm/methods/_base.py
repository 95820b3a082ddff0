"""A method holds settings, from which it builds the parts of each run."""

from abc import ABC, abstractmethod

from sadmm._solver.assembly import Run
from sadmm._solver.driver import Setup
from sadmm._utils.typing import Array


class Method(ABC):
    """The base class of all methods. A method holds only settings, so it can be used many times."""

    def __one_pass__(self, run: Run) -> Setup | None:
        """The setup of a run that checks each row when it first reads it, if this is one."""
        return None

    @abstractmethod
    def __setup__(self, run: Run, start: Array) -> Setup:
        """Build fresh parts for one run."""
