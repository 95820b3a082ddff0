"""The oracle of an ``Expectation``, which has no passes and counts its draws instead."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sadmm._solver.memory import Memory
from sadmm._solver.result import Result, Status, changed
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.parts import DRAWS
from sadmm._sums.expectation import EVALUATION_DRAWS, ExpectationSum
from sadmm._utils.typing import Batch


class DrawingOracle(SecondOrderOracle):
    """Its ``passes`` are the draws so far, so that the driver limits and records those."""

    def __init__(self, f: ExpectationSum, rng: np.random.Generator, limit: float) -> None:
        super().__init__(f, rng)
        is_limited = limit < math.inf
        self.large_batch = math.ceil(limit / DRAWS.least_batches) if is_limited else DRAWS.large
        self.everything = f.everything(min(self.large_batch, EVALUATION_DRAWS))
        self._limit, self._draws = limit, len(self.everything)

    @property
    def passes(self) -> float:
        return self._draws

    def batch_of(self, size: float) -> int:
        """The last batch takes all the draws that are left, so that it is not a small one."""
        left = self._limit - self._draws
        size = self.large_batch if size == math.inf else size
        return max(math.ceil(left if DRAWS.last_batch * size > left else size), 1)

    def draw(self, size: int, *, replace: bool = True) -> Batch:
        size = max(int(min(size, self._limit - self._draws)), 1)
        self._draws += size
        return super().draw(size)

    def memory(self) -> Memory:
        return super().memory() | {"draws": self._draws}

    def resume(self, memory: Memory) -> None:
        super().resume(memory)
        self._draws = memory["draws"]


def in_draws(result: Result) -> Result:
    """The result of a run with this oracle, with its counts under their right names."""
    draws = result.history.passes
    history = replace(result.history, passes=np.full(draws.size, np.nan), draws=draws.astype(int))
    status = Status.MAX_DRAWS if result.status is Status.MAX_PASSES else result.status
    unknown: dict[str, Any] = dict.fromkeys(
        ("passes", "curvature_passes", "value_passes"), math.nan
    )
    return changed(result, status=status, history=history, draws=int(result.passes), **unknown)
