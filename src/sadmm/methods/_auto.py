"""The default method."""

import math
from copy import deepcopy
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from sadmm._solver.assembly import Run, default_setup, newton_setup, one_pass_setup
from sadmm._solver.driver import Setup
from sadmm._solver.parts.batches import BatchRule, FixedBatch, RemeasuredBatch
from sadmm._solver.parts.estimates import GradientEstimate, TwoDraws
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._sums.expectation import ExpectationSum
from sadmm._utils.typing import Array
from sadmm.methods._base import Method
from sadmm.methods._named import AbsSADMM
from sadmm.methods._probe import Probe


@dataclass(frozen=True)
class Auto(Method):
    """The default method, which is what ``method="auto"`` runs. It has nothing to tune.

    It is a subsampled, inexact proximal Newton method whose batch grows by the paper's rule. Wide
    problems are solved through working sets, operators by SPDHG, and networks by Adam. Tall ones
    begin with one pass of the incremental Newton method. ``result.plan`` says what ran.

    Parameters
    ----------
    batch : callable, default=None
        A batch rule, such as ``parts.FixedBatch(256)``, to use in place of the adaptive one.
    estimate : parts.GradientEstimate, default=None
        A gradient estimate, such as ``parts.SVRG(5, 500)``, for the Newton steps whose batch is
        less than all the rows. The whole problem is then solved at once, without working sets.

    Notes
    -----
    On an `sadmm.Expectation`, this is ``AbsSADMM(tau0="auto", momentum=0.9)``, with a ``sigma2``
    that is measured on each batch.
    """

    batch: BatchRule | None = None
    estimate: GradientEstimate | None = None

    __added__: ClassVar = {"estimate": None}

    def __one_pass__(self, run: Run) -> Setup | None:
        return one_pass_setup(run) if self.batch is None and self.estimate is None else None

    def __setup__(self, run: Run, start: Array) -> Setup:
        if self.batch and not callable(self.batch):
            raise TypeError(
                f"batch must be a batch rule, such as parts.FixedBatch(256); got {self.batch!r}."
            )
        if not isinstance(self.estimate, GradientEstimate | None):
            raise TypeError(f"estimate must be a parts.GradientEstimate; got {self.estimate!r}.")
        if isinstance(run.f, ExpectationSum):
            return _Sampling(self.batch, self.estimate).__setup__(run, start)
        if self.estimate:
            return newton_setup(run, self.batch, self.estimate)
        return default_setup(run, self.batch)


@dataclass(frozen=True)
class _Sampling(AbsSADMM):
    """The default method on an expectation."""

    batch: BatchRule | None
    estimate: GradientEstimate | None
    tau0: float | str | None = field(default="auto", kw_only=True)
    momentum: float = field(default=0.9, kw_only=True)

    def _estimate(self, n: int) -> GradientEstimate:
        return deepcopy(self.estimate) or TwoDraws()

    def _batch(self, probe: Probe, step: float) -> BatchRule:
        return deepcopy(self.batch) or RemeasuredBatch(self._adaptive(probe, step))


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
    is_warm: bool = False
    """Whether even the first run starts from a solution."""

    def __one_pass__(self, run: Run) -> Setup | None:
        is_limited = run.limits is not None and run.limits.passes < math.inf
        if (self.earlier or self.is_warm) and not is_limited:
            return None
        if setup := one_pass_setup(run):
            self.earlier[:] = [(run.oracle, setup)]
        return setup

    def __setup__(self, run: Run, start: Array) -> Setup:
        oracle, previous = self.earlier[0] if self.earlier else (None, None)
        if oracle and oracle.last and np.array_equal(oracle.last[0], start):
            run.oracle.last = start, *oracle.last[1:]
        batch = FixedBatch() if previous or self.is_warm else None
        setup = default_setup(run, batch, previous, self.on_path)
        self.earlier[:] = [(run.oracle, setup)]
        return setup
