"""The record of a run: its clock, its history and its callback."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from sadmm._solver.iteration import Outcome
from sadmm._solver.memory import Stateful
from sadmm._solver.result import History, State

Callback = Callable[[State], object]


class Journal(Stateful):
    _state = (
        "_objectives",
        "_errors",
        "_first_error",
    )

    def __init__(self, callback: Callback | None, verbose: bool) -> None:
        self._callback, self._verbose = callback, verbose
        self._started = perf_counter()
        self._steps: list[tuple[float, float, int, float]] = []
        self._objectives: dict[int, float] = {}
        self._errors: dict[int, float] = {}
        self._first_error = math.nan

    @property
    def time(self) -> float:
        return perf_counter() - self._started

    def record(self, outcome: Outcome, passes: float, batch_size: int) -> bool:
        """Add an iteration. Returns whether the callback asks to stop."""
        time = self.time
        self._steps.append((passes, time, batch_size, outcome.step.tau))
        if self._callback is None:
            return False
        stop = self._callback(State(len(self._steps), *outcome.point[:3], passes, batch_size, time))
        self._started = perf_counter() - time
        return stop is True or stop is np.True_

    def annotate(self, objective: float = math.nan, error: float = math.nan) -> None:
        """Note what has been learned about the latest point."""
        if not self._steps:
            self._first_error = error
            return
        for column, value in ((self._objectives, objective), (self._errors, error)):
            if not math.isnan(value):
                column[len(self._steps) - 1] = value
        if self._verbose:
            passes, time, batch_size, _ = self._steps[-1]
            print(
                f"iteration {len(self._steps):<6} passes {passes:<8.2f} batch {batch_size:<9} "
                f"objective {objective:<15.9g} error {error:<8.1e} {time:.2f} s".replace(
                    "nan", "-  "
                )
            )

    def _capture(self) -> dict[str, Any]:
        return {"own": super()._capture(), "steps": np.array(self._steps), "time": self.time}

    def _restore(self, saved: dict[str, Any]) -> None:
        super()._restore(saved["own"])
        self._steps = [tuple(step) for step in saved["steps"].tolist()]
        self._started = perf_counter() - saved["time"]

    def history(self) -> History:
        count = len(self._steps)
        passes, time, batch_size, step = np.array(self._steps).reshape(count, 4).T
        objective, error = np.full((2, count), np.nan)
        for column, known in ((objective, self._objectives), (error, self._errors)):
            column[list(known)] = list(known.values())
        iteration = np.arange(1, count + 1)
        return History(
            iteration,
            passes,
            time,
            batch_size.astype(np.intp),
            step,
            objective,
            error,
            self._first_error,
        )
