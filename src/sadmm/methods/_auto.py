"""The default method."""

from dataclasses import dataclass, field

import numpy as np

from sadmm._solver.assembly import Run, default_setup
from sadmm._solver.driver import Setup
from sadmm._solver.parts.batches import BatchRule, FixedBatch
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._utils.typing import Array
from sadmm.methods._base import Method


@dataclass(frozen=True)
class Auto(Method):
    """The default method, which is what ``method="auto"`` runs. It has nothing to tune.

    It is a subsampled, inexact proximal Newton method whose batch grows by the paper's rule. Wide
    problems are solved through working sets, operators by SPDHG, and networks by Adam.
    ``result.plan`` says what ran.

    Parameters
    ----------
    batch : callable, default=None
        A batch rule, such as ``parts.FixedBatch(256)``, to use in place of the adaptive one.
    """

    batch: BatchRule | None = None

    def __setup__(self, run: Run, start: Array) -> Setup:
        if self.batch and not callable(self.batch):
            raise TypeError(
                f"batch must be a batch rule, such as parts.FixedBatch(256); got {self.batch!r}."
            )
        return default_setup(run, self.batch)


@dataclass(frozen=True, eq=False, repr=False)
class Continuing(Method):
    """The default method for several problems with one ``f``, each started at the last solution.

    Such a start is too good for a sample to improve, so later fits use all the rows. They also
    reuse the last gradient, the Hessian and the analysis of ``A``.

    ``on_path`` says that the next penalty is only a little weaker than the last one.
    """

    earlier: list[tuple[SecondOrderOracle, Setup]] = field(default_factory=list)
    """The last run, if there has been one. Copies with another ``on_path`` share this list."""
    on_path: bool = False

    def __setup__(self, run: Run, start: Array) -> Setup:
        oracle, previous = self.earlier[0] if self.earlier else (None, None)
        if oracle and oracle.last and np.array_equal(oracle.last[0], start):
            run.oracle.last = start, *oracle.last[1:]
        setup = default_setup(run, FixedBatch() if previous else None, previous, self.on_path)
        self.earlier[:] = [(run.oracle, setup)]
        return setup
