"""Runs one experiment, and traces every method in it."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sadmm import losses, methods, parts, penalties, structures
from sadmm._experiments.datasets import Sample
from sadmm._experiments.settings import Experiment, RunChoices
from sadmm._experiments.variants import Variant, variants
from sadmm._problem.problem import Problem
from sadmm._run.solve import solve
from sadmm._solver.result import Result, State, Status
from sadmm._sums.linear.loss import LinearLoss
from sadmm._utils.errors import InputError
from sadmm._utils.typing import Array, Matrix

AUTO, FULL = "auto", "auto with full batches"
_WARM_UP = 20  # Iterations: enough for ``auto`` to finish, and for the others to use every part.
_LEAST_EXCESS = 1e-10  # The optimum itself is known to about this.


class Trace(NamedTuple):
    """One run, from its start: ever more sparsely sampled, and evaluated off the clock."""

    iteration: Array
    passes: Array
    """With the rows that were read for Hessians."""
    seconds: Array
    objective: Array
    excess: Array
    """The objective less the optimum, divided by the optimum."""
    stationarity: Array
    test_loss: Array
    result: Result


class Trial(NamedTuple):
    experiment: Experiment
    traces: dict[str, list[Trace]]
    """For each method's name, one trace for each seed."""
    variants: dict[str, list[tuple[Variant, Array]]]
    """For each family, its variants, each with the final excess of each seed."""
    optimum: float
    """For the sigmoid loss, which is not convex, that is the local one that ``auto`` finds."""
    optimal_test_loss: float

    def of(self, method: methods.Method) -> list[Trace]:
        return self.traces[type(method).__name__]


def run(experiment: Experiment, training: Sample, held_out: Sample, options: RunChoices) -> Trial:
    loss = losses.Logistic() if experiment.kind == "fused" else losses.Sigmoid()
    f, test = LinearLoss(*training, loss, experiment.l2), LinearLoss(*held_out, loss)
    problem = Problem(f, penalties.L1(experiment.l1), _matrix(experiment, training[0]))
    best, seeds = solve(problem, tol=1e-10), range(options.seeds)
    limits: dict[str, Any] = {"tol": 0, "max_passes": options.passes}
    named = {type(own).__name__: own for pair in experiment.pairs for own in pair[1:]}
    runs: dict[str, dict[str, Any]] = {
        name: {"method": method, **limits}
        for name, method in (named | options.own_methods(experiment)).items()
    }
    runs |= {AUTO: {}, FULL: {"method": methods.Auto(parts.FixedBatch())}}
    for settings in runs.values():  # Kernels are compiled or loaded off the clock.
        solve(problem, **settings, max_iter=_WARM_UP)
    traces = {
        name: [_trace(problem, test, best, settings | {"random_state": seed}) for seed in seeds]
        for name, settings in runs.items()
    }

    def excesses(variant: Variant) -> Array:
        results = (solve(problem, variant.method, **limits, random_state=seed) for seed in seeds)
        ends = [np.inf if own.status is Status.DIVERGED else own.objective for own in results]
        return _excess(np.array(ends), best)

    others = {
        pair.family: [(own, excesses(own)) for own in variants(pair, f.n_samples)]
        for pair in experiment.pairs * options.variants
    }
    return Trial(experiment, traces, others, best.objective, test.value(best.x))


def _matrix(experiment: Experiment, X: Matrix) -> Matrix:
    identity = sp.eye_array(X.shape[1])
    if experiment.kind == "fused":
        return identity - sp.eye_array(X.shape[1], k=1)
    return sp.vstack([structures.LearnedGraph().learn(X).matrix(X.shape[1]), identity])


def _excess(objective: Array, best: Result) -> Array:
    return np.maximum(objective / best.objective - 1, _LEAST_EXCESS)


def _trace(problem: Problem, test: LinearLoss, best: Result, settings: dict[str, Any]) -> Trace:
    states: list[State] = [State(0, 0 * best.x, 0 * best.y, 0 * best.multiplier, 0.0, 0, 0.0)]
    result = solve(problem, **settings, callback=states.append)
    if not result.iterations:
        raise InputError("A method spent all its passes before its first step. Raise --passes.")
    rows, due = [], 0.0
    for state in states:
        if state.passes >= due or state is states[-1] or len(states) < 200:
            reads = state.passes + _curvature_passes(problem, settings, result, state.iteration)
            values = problem.objective(state.x), problem.stationarity(*state[1:4])
            rows.append((state.iteration, reads, state.time, *values, test.value(state.x)))
            due = state.passes + min(0.05 * state.passes, 0.1)
    iteration, passes, seconds, objective, stationarity, test_loss = np.array(rows).T
    excess = _excess(objective, best)
    return Trace(iteration, passes, seconds, objective, excess, stationarity, test_loss, result)


def _curvature_passes(
    problem: Problem, settings: dict[str, Any], whole: Result, count: int
) -> float:
    """Those of the first ``count`` iterations. A named method reads them at an even rate."""
    if "max_passes" in settings or not count:
        return whole.curvature_passes * count / max(whole.iterations, 1)
    return solve(problem, **settings, max_iter=count).curvature_passes


def resample(traces: list[Trace], along: str, field: str, grid: Array) -> Array:
    """One row for each seed, interpolated on ``grid``."""
    return np.array([np.interp(grid, getattr(t, along), getattr(t, field)) for t in traces])
