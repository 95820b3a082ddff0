"""``solve``: checks the settings, builds the parts and starts the driver."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sadmm import methods
from sadmm._checkpoints.fingerprints import run_fingerprint
from sadmm._checkpoints.runs import RunCheckpoint
from sadmm._container.atomic import PathLike
from sadmm._problem.problem import Problem
from sadmm._problem.splitting import Point, Splitting
from sadmm._rows.threads import threads
from sadmm._run.gap import deferred_gap
from sadmm._solver import plan
from sadmm._solver.assembly import Run
from sadmm._solver.drawing import DrawingOracle, in_draws
from sadmm._solver.driver import Driver
from sadmm._solver.history import Callback, Recorder
from sadmm._solver.outer.negative_curvature import leave_saddle
from sadmm._solver.parts.update import Iterate
from sadmm._solver.plan import Budget
from sadmm._solver.result import Deferred, Result, State, Status, changed
from sadmm._solver.routes import Plan, Route, recording, take
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.routing import ONE_PASS
from sadmm._solver.subproblem.feasibility import make_feasible
from sadmm._sums.expectation import ExpectationSum
from sadmm._sums.protocols import Sum
from sadmm._utils import checks
from sadmm._utils.typing import Array, Seed
from sadmm.methods import Method
from sadmm.methods._auto import Auto, Continuing

_METHODS = {"auto": Auto} | {
    name: getattr(methods, name) for name in methods.__all__ if name.endswith("ADMM")
}


class AllReads(float):
    """A ``max_passes`` that bounds every read of the rows on any route, as an estimator's does."""

    LEAST = 3


@dataclass(frozen=True)
class Pilot:
    """A start that the library chose. A checkpoint's fingerprint omits it, since it may change."""

    x: Array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.x, dtype, copy=copy)


def solve(
    problem: Problem,
    method: str | Method = "auto",
    *,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_passes: float | None = None,
    max_time: float | None = None,
    max_draws: float | None = None,
    start: ArrayLike | Result | State | None = None,
    callback: Callback | None = None,
    checkpoint: PathLike | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    verbose: int = False,
) -> Result:
    """Minimise ``f(x) + g(y)`` subject to ``Ax + By = c``.

    Ctrl-C ends the run with the status ``"interrupted"`` and the point that it had reached.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    method : str or Method, default="auto"
        ``"auto"``, one of `sadmm.methods`, or the name of one.
    tol : float, default=1e-6
        The distance from the optimal objective at which to stop, as a share of the objective less
        the saturated model's loss. With 0, nothing is tested and the run goes on to a limit. From
        1e-4 on, a tall linear model may stop on an estimate, before it has read all its rows.
    max_iter : int, default=None
        The most iterations. If no limit is given, ``"auto"`` gets 200 Newton steps, 2000 without a
        Hessian, 5000 first-order iterations, or 100 passes on a network. The other methods get 1000
        passes.
    max_passes : float, default=None
        The most passes over the data. Evaluating the returned point takes one more. An iteration
        that reads no gradient counts its values. A network's schedule is laid out over this number.
        Below 10 (3 if the problem is not convex), the default method fits a linear model of up to
        1,000 unknowns incrementally. The limit then covers every read and may be less than 1, and
        the result may be an estimate.
    max_time : float, default=None
        The most seconds. A long iteration is cut short about a second after that.
    max_draws : float, default=None
        For an `Expectation`, which has no passes, the most draws. They include those that find the
        defaults of a method, and those that estimate the objective.
    start : array-like, Result or State, default=None
        A first ``x``, or a whole point to go on from: an earlier result, a state that a callback
        was given, or a ``parts.Iterate``.
    callback : callable, default=None
        Called with a `State` after each iteration. If it returns True, the run stops.
    checkpoint : str or path, default=None
        A file in which the run is saved as it goes. If the file exists, the run goes on from it,
        and ends exactly where an unbroken one would. Only the limits may differ. A network whose
        ``max_passes`` differs goes on with the new schedule.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the batches. One seed gives one sequence of iterates.
    n_jobs : int, default=None
        The number of threads. None takes as many as BLAS may use. The result does not depend on it.
    verbose : bool, default=False
        Whether to print each iteration, and each step of the plan as it is taken.

    Returns
    -------
    Result
        The last point, with its status, its error, its history and its plan.

    See Also
    --------
    GeneralizedLasso : The same solver as a scikit-learn estimator.

    Notes
    -----
    The steps of the plan also go to ``logging.getLogger("sadmm")``: fallbacks at the level INFO,
    and the others at DEBUG.

    References
    ----------
    Jin, Deng, Wang and Wang, "Stochastic ADMM with batch size adaptation for nonconvex nonsmooth
    optimization".

    Examples
    --------
    A fused lasso, whose coefficients have two levels:

    >>> import numpy as np
    >>> import sadmm
    >>> X = np.random.default_rng(0).standard_normal((500, 6))
    >>> f = sadmm.LinearLoss(X, X @ [1, 1, 1, 3, 3, 3], sadmm.losses.Squared())
    >>> result = sadmm.solve(sadmm.Problem(f, sadmm.penalties.L1(0.05), sadmm.structures.Chain()))
    >>> result.converged, result.x.round(1)
    (True, array([1., 1., 1., 3., 3., 3.]))
    >>> result.plan[0].name
    'proximal Newton'
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a sadmm.Problem(f, g, A); got {problem!r}.")
    method, tol = as_method(method), checks.number("tol", tol)
    limits, (f, split) = _budget(max_iter, max_passes, max_time), problem.__known__()
    recorder = Recorder(callback, bool(verbose))
    oracle, limits, tol = _counting(f, generator(random_state), limits, max_draws, tol)
    w = _first_point(f, split, start)
    # The driver tests for overflow itself.
    with threads(n_jobs), np.errstate(all="ignore"), recording(bool(verbose)) as log:
        run, saver = Run(f, split, oracle, tol, limits, bool(checkpoint)), None
        if (setup := method.__one_pass__(run)) is None:
            _check_rows(f, oracle, max_passes)
            setup = method.__setup__(run, w.x)
            if tol and not (Route.ERROR_ESTIMATE in log.taken and f.convex and split.g._convex):
                plan.stopping_test(f, split.g)
        if checkpoint:
            named = Auto() if isinstance(method, Continuing) else method
            fingerprint = run_fingerprint(f, split, named, tol, w.x, random_state)
            if isinstance(start, Pilot):
                del fingerprint["start"]
            saver = RunCheckpoint(checkpoint, fingerprint, f, split, named, oracle, setup, log)
        escape = None if f.convex else partial(leave_saddle, split, oracle, w.x)
        result = Driver(setup, split, oracle, recorder, escape).run(w, saver)
        if result.status is Status.STALLED and f.is_single_precision:
            take(Route.NOISE_FLOOR, "f is computed in single precision.")
    result = in_draws(result) if isinstance(oracle, DrawingOracle) else result
    return _with_gap(problem, result, plan=Plan(log.steps))


def _check_rows(f: Sum, oracle: SecondOrderOracle, max_passes: float | None) -> None:
    """Check any rows that have not been. With ``AllReads``, count that, and set the allowance."""
    if isinstance(max_passes, AllReads):
        if max_passes < AllReads.LEAST:
            raise ValueError(
                f"max_passes leaves {max_passes:g} passes, and this fit needs {AllReads.LEAST} to "
                "check the rows, take a step and evaluate it. Fewer serve only the default method, "
                f"without a checkpoint, on at most {ONE_PASS.widest:,} coefficients and at least "
                f"{ONE_PASS.least_rows} rows. Raise max_passes."
            )
        oracle.count(f.n_samples)
        oracle.allowance = (max_passes - 1) * f.n_samples
    f.check_rows()


def _counting(
    f: Sum, rng: np.random.Generator, limits: Budget | None, max_draws: float | None, tol: float
) -> tuple[SecondOrderOracle, Budget | None, float]:
    """The oracle, the limits and ``tol``. An expectation counts draws, and nothing is tested."""
    if not isinstance(f, ExpectationSum):
        if max_draws is not None:
            raise ValueError("max_draws is for an Expectation. For a finite sum, give max_passes.")
        return SecondOrderOracle(f, rng), limits, tol
    if (limits is None and max_draws is None) or (limits and limits.passes < math.inf):
        raise ValueError(
            "An Expectation has no passes, and no point at which a run must end. Give max_draws, "
            "max_iter or max_time, and no max_passes."
        )
    draws = math.inf if max_draws is None else checks.number("max_draws", max_draws, above=0) // 1
    return DrawingOracle(f, rng, draws), (limits or Budget())._replace(passes=draws), 0.0


def within_constraints(problem: Problem, result: Result) -> Result:
    """The named methods meet the constraints only in the limit. Move an early result onto them."""
    f, split = problem.__known__()
    with np.errstate(all="ignore"):
        w = make_feasible(split, split.point(result.x)).point
    if w.x is result.x:
        return result
    objective = f.value(w.x, f.everything()) + split.reported_penalty(w)
    return _with_gap(problem, replace(result, x=w.x, y=w.y, objective=objective))


def _with_gap(problem: Problem, result: Result, **changes: Any) -> Result:
    end = Point(result.x, result.y, result.multiplier, result.y)
    steps = changes.get("plan", result.plan)
    is_costly = steps.includes(Route.DOUGLAS_RACHFORD) or steps.includes(Route.FORWARD_BACKWARD)
    if steps.includes(Route.SAMPLED_ESTIMATE):  # The objective itself is only an estimate.
        return changed(result, **changes)
    f, split = problem.__known__()
    gap = deferred_gap(f, split, end, vars(result)["objective"], result.status, is_costly)
    return changed(result, _gap=gap or Deferred(), **changes)


def as_method(method: str | Method) -> Method:
    if isinstance(method, str):
        method = checks.choice("method", method, _METHODS)()
    if not isinstance(method, Method):
        raise TypeError(f'method must be "auto" or like methods.AbsSADMM(); got {method!r}.')
    return method


def _budget(iterations: int | None, passes: float | None, seconds: float | None) -> Budget | None:
    if iterations is None and passes is None and seconds is None:
        return None
    return Budget(
        math.inf if iterations is None else checks.count("max_iter", iterations, least=0),
        math.inf if passes is None else checks.number("max_passes", passes),
        math.inf if seconds is None else checks.number("max_time", seconds),
    )


def generator(seed: Seed) -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):
        seed = int(seed.randint(2**31))
    return np.random.default_rng(seed)


def _first_point(f: Sum, split: Splitting, start: Any) -> Point:
    if start is None:
        return split.point(f.start())
    if isinstance(start, Result | State | Iterate):
        return split.given(start.x, start.y, start.multiplier, "start.")
    return split.point(checks.vector("start", start, f.n_features, "entry of x").copy())
