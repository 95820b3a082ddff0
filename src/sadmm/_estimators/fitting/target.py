"""The runs of the solver for one target: single fits, paths, pilot fits and refits."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from sadmm._estimators.backends.interface import MeanLoss
from sadmm._estimators.fitting.record import announced, continued
from sadmm._estimators.fitting.refits import refits_of
from sadmm._estimators.fitting.regulariser import Regulariser
from sadmm._estimators.settings import ModelSettings
from sadmm._problem.problem import Problem
from sadmm._rows.lockstep import stop_if_abandoned
from sadmm._run.path import PathRun
from sadmm._run.solve import AllReads, Pilot, as_method, solve, within_constraints
from sadmm._solver.history import Callback
from sadmm._solver.path.penalties import Listed, Scaled
from sadmm._solver.result import Result, State, Status, changed
from sadmm._solver.routes import Route
from sadmm._solver.settings.paths import PATH
from sadmm._utils.cached import cached_property
from sadmm._utils.typing import Array
from sadmm.losses import Loss
from sadmm.losses._subclasses import trusted
from sadmm.methods import Auto
from sadmm.methods._auto import Continuing
from sadmm.penalties._known import KnownPenalty

_FLAT_LOSS = "The loss is flat far from the data, so a fit with a convex loss finds the start."
_CONCAVE = "The penalty is concave, so a fit with an upper bound on the Hessian finds the start."
_UNSOLVED = "The path method could not prove this strength's solution optimal."
_GIVEN_UP = "The path method was too slow on this problem, or could not start."
_PILOT_SHARE = 0.1  # Of max_passes. A start needs fewer rows than a fit does.
_watcher: ContextVar[Callback | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(callback: Callable[[State], object]) -> Iterator[None]:
    """Call ``callback`` after each iteration of a single fit, and for each fit of a path.

    It cannot stop them, except by raising an error.
    """

    def watch(state: State) -> None:
        callback(state)

    token = _watcher.set(watch)
    try:
        yield
    finally:
        _watcher.reset(token)


def _for_pilot(passes: float | None) -> AllReads | None:
    """A share, but the least that any route needs if the fit itself is left as much."""
    is_ample = passes is not None and passes >= 2 * AllReads.LEAST
    return (
        None if passes is None else AllReads(max(_PILOT_SHARE * passes, is_ample * AllReads.LEAST))
    )


class End(NamedTuple):
    """The last problem that was solved for a fit."""

    penalty: Callable[[], KnownPenalty]
    result: Result


class RunOptions(NamedTuple):
    verbose: int
    checkpoint: str | None
    keeps_interrupted: bool
    """Whether Ctrl-C gives the point that was reached, or else raises ``KeyboardInterrupt``."""
    passes: float | None = None
    """The most reads of the rows."""


class _Stage(NamedTuple):
    """The place of one run among the others."""

    on_path: bool = False
    suffix: str = ""
    """It is added to the name of a refit's checkpoint."""
    spent: int = 0
    """The iterations that earlier runs of the same fit have used up."""
    read: float = 0.0
    """The same for passes."""


class Target:
    """Fits at one strength after another, each warm-started from the one before.

    A fit is up to four runs of the solver: a pilot fit that finds a starting point, the fit itself,
    and the refits for ``adaptive`` and ``relax``. ``mean_loss`` builds the smooth term for a loss.
    """

    def __init__(
        self, settings: ModelSettings, loss: Loss, f: MeanLoss,
        mean_loss: Callable[[Loss], MeanLoss], regulariser: Regulariser, options: RunOptions,
    ) -> None:  # fmt: skip
        self._settings, self._loss, self._f, self._mean_loss = settings, loss, f, mean_loss
        self._regulariser, self._options = regulariser, options
        self._given = as_method(settings.method)
        self._is_default = isinstance(self._given, Auto) and self._given == Auto()
        self.forget()

    def forget(self) -> None:
        """Make the next fit start afresh."""
        self._method = Continuing() if self._is_default else self._given
        self.latest: Result | None = None
        self._start: Pilot | None = None

    def start_from(self, x: Array) -> None:
        """Make the next single fit start from a point that is taken to be near its solution."""
        self._start = Pilot(x)
        self._method = Continuing(is_warm=True) if self._is_default else self._given

    @cached_property
    def paths(self) -> PathRun | None:
        """None if the path method does not apply, so that a path is a series of single fits."""
        s, structure = self._settings, self._is_default and self._regulariser.path_structure
        if not structure:
            return None
        settings = s.tol, s.max_iter, s.random_state, bool(self._options.verbose)
        run = PathRun(self._f, structure, *settings)
        return run if run.applies() else None

    def fit(self, alpha: float) -> End:
        first = self._single(self._regulariser.at(alpha), self.latest or self._start, _Stage())
        return self._refitted([alpha], [self._kept(first, alpha)], None)[0]

    def fits(self, alphas: Array) -> Iterator[End]:
        """The fits at decreasing strengths. Refits are made for several strengths together."""
        firsts, height = self.along(alphas), self._regulariser.A.shape[0] + self._f.n_features
        is_batched = self.paths and refits_of(self._settings)
        size = max(PATH.window_entries // height, 1) if is_batched else 1
        for start in range(0, len(alphas), size):
            own = alphas[start : start + size].tolist()
            yield from self._refitted(own, list(islice(firsts, len(own))), self.paths)

    def along(self, alphas: Array) -> Iterator[Result]:
        """The solutions at decreasing strengths, without refits."""
        if not self._loss.convex:
            yield from self._each_afresh(alphas)
            return
        attempts, stage = None, _Stage(on_path=True)
        if self.paths and (structure := self._regulariser.path_structure):
            starts = [self.latest] if self.latest else []
            attempts = self.paths.results(Scaled(structure.family, alphas), starts, _watcher.get())
        for alpha in alphas.tolist():
            stop_if_abandoned()
            penalty = partial(self._regulariser.at, alpha)
            yield self._kept(self._next(attempts, penalty, self.latest, stage), alpha)

    def _each_afresh(self, alphas: Array) -> Iterator[Result]:
        """A nonconvex loss may be flat around a fully fused fit, which no later fit would leave.

        Convex pilot fits do not depend on their starts, so they are solved together as a path.
        """
        pilots = self._pilots.along(alphas) if self._pilots and len(alphas) > 1 else None
        for alpha in alphas.tolist():
            stop_if_abandoned()
            self.forget()
            yield self._kept(self._solve_afresh(self._regulariser.at(alpha), pilots), alpha)

    @cached_property
    def _pilots(self) -> "Target | None":
        loss = trusted(self._loss)._convex_surrogate()
        if not (loss and self._is_default and self._regulariser.at(1.0)._convex):
            return None
        options = self._options._replace(checkpoint=None, keeps_interrupted=False)
        f = self._mean_loss(loss)
        return Target(self._settings, loss, f, self._mean_loss, self._regulariser, options)

    def stays_fused(self, start: Result | None, alpha: float) -> bool:
        """Whether the structure's rows, which are zero at ``start``, are zero at ``alpha`` too.

        On a convex problem one step from ``start`` shows that, or one check of a working set.
        """
        rows = self._regulariser.vanishing
        self.latest, structure = start, self._regulariser.path_structure
        if start and self.paths and structure and structure.family.unit._convex:
            penalties = Scaled(structure.family, np.array([alpha]))
            if result := next(self.paths.results(penalties, [start], None, limit=1), None):
                return result.converged and not result.y[rows].any()
        next(self.along(np.array([alpha])))
        return (result := self.latest or start) is not None and not result.y[rows].any()

    def _kept(self, result: Result, alpha: float) -> Result:
        if result.status is Status.INFEASIBLE and alpha < np.inf:
            raise ValueError(
                "No coefficients meet all the constraints. Remove or relax one of them."
            )
        self.latest = None if result.status in (Status.DIVERGED, Status.UNBOUNDED) else result
        return result

    def _next(
        self, path: Iterator[Result] | None, penalty: Callable[[], KnownPenalty],
        start: Result | None, stage: _Stage,
    ) -> Result:  # fmt: skip
        """The next result of the ``path``, or a single fit if there is none or it has stalled.

        A stalled attempt may have ended far away, so it only adds to the record.
        """
        if path is None:
            return self._single(penalty(), start, stage)
        if (attempt := next(path, None)) is None:
            plan = announced(Route.SINGLE_FIT, _GIVEN_UP, self._options.verbose)
            result = self._single(penalty(), start, stage)
            return changed(result, plan=plan + result.plan)
        if attempt.status is not Status.STALLED:
            return attempt
        plan = attempt.plan + announced(Route.SINGLE_FIT, _UNSOLVED, self._options.verbose)
        result = self._solve(penalty(), start, stage._replace(spent=attempt.iterations))
        return continued(attempt, result, plan)

    def _single(self, g: KnownPenalty, start: Result | Pilot | None, stage: _Stage) -> Result:
        return self._solve(g, start, stage) if start else self._solve_afresh(g)

    def _solve_afresh(self, g: KnownPenalty, pilots: Iterator[Result] | None = None) -> Result:
        """Solve without a warm start, after a pilot fit if one is needed.

        A loss that is flat far from the data needs a start near the data. With a concave penalty,
        so does a loss whose quadratic model is unreliable around distant local minima. The pilot
        fit has a better-behaved loss and the default method. It shares ``max_iter`` with the fit
        that follows it. It is the next of ``pilots``, if those are given.
        """
        s, verbose = self._settings, self._options.verbose
        loss = trusted(self._loss)._convex_surrogate()
        if g._concave and isinstance(self._given, Auto):
            loss = trusted(loss or self._loss)._with_majorising_curvature() or loss
        if loss is None:
            return self._solve(g, None, _Stage())
        plan = announced(Route.PILOT_FIT, _CONCAVE if self._loss.convex else _FLAT_LOSS, verbose)
        pilot = next(pilots) if pilots else solve(
            Problem(self._mean_loss(loss), g, self._regulariser.A), max_iter=s.max_iter,
            max_passes=_for_pilot(self._options.passes),
            callback=_watcher.get(), random_state=s.random_state, verbose=verbose,
        )  # fmt: skip
        if pilot.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        read = pilot.passes + pilot.curvature_passes + pilot.value_passes
        result = self._solve(g, Pilot(pilot.x), _Stage(spent=pilot.iterations, read=read))
        if s.max_iter is not None and pilot.status is Status.MAX_ITER and result.converged:
            result = replace(result, status=Status.MAX_ITER)  # The loss may merely be flat there.
        return continued(pilot, result, plan + pilot.plan)

    def _refitted(
        self, alphas: Sequence[float], results: list[Result], paths: PathRun | None
    ) -> list[End]:
        """Make the refits. A fit that has not converged is returned as it is, with its status."""
        regulariser, refits = self._regulariser, refits_of(self._settings)
        if not refits:
            pairs = zip(alphas, results, strict=True)
            return [End(partial(regulariser.at, alpha), result) for alpha, result in pairs]
        parts = [regulariser.parts(alpha) for alpha in alphas]
        for refit in refits:
            lines = [k for k, first in enumerate(results) if first.converged and parts[k]]
            if not lines:
                break
            plan = announced(Route.REFIT, " ".join(refits.values()), self._options.verbose)
            for k in lines:
                parts[k] = regulariser.revised(parts[k], refit, results[k].y)
            starts, attempts = [results[k] for k in lines], None
            if paths:
                penalties = [regulariser.joined(parts[k]) for k in lines]
                listed = Listed(penalties, regulariser.A.shape[0])
                attempts = paths.results(listed, starts, _watcher.get())
            for k, first in zip(lines, starts, strict=True):
                penalty = partial(regulariser.joined, parts[k])
                second = self._next(attempts, penalty, first, _Stage(suffix=f".{refit.__name__}"))
                results[k] = continued(first, second, first.plan + plan)
        return [
            End(partial(regulariser.joined, own), r) for own, r in zip(parts, results, strict=True)
        ]

    def _solve(self, g: KnownPenalty, start: Result | Pilot | None, stage: _Stage) -> Result:
        """Run the solver once."""
        on_path, suffix, spent, read = stage
        s, problem = self._settings, Problem(self._f, g, self._regulariser.A)
        verbose, checkpoint, keeps_interrupted, passes = self._options
        limit = s.max_iter - spent if spent and s.max_iter else s.max_iter
        path = checkpoint and f"{checkpoint}{suffix}"
        if path and isinstance(start, Pilot) and limit == 0 and not os.path.exists(path):
            path = None  # A run with a higher limit must first finish the pilot fit.
        # The Hessian that one run hands to the next cannot be stored in a checkpoint.
        method = s.method if path and suffix else self._method
        method = replace(method, on_path=on_path) if isinstance(method, Continuing) else method
        result = solve(
            problem, method, checkpoint=path, max_passes=passes and AllReads(passes - read),
            tol=s.tol, max_iter=limit, start=start, callback=_watcher.get(),
            random_state=s.random_state, verbose=verbose,
        )  # fmt: skip
        if result.status is Status.INTERRUPTED and not keeps_interrupted:
            raise KeyboardInterrupt
        if self._regulariser.constraints.terms and not result.converged:
            return within_constraints(problem, result)
        return result
