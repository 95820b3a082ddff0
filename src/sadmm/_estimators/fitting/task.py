"""One estimator's settings on one data set, ready to be fitted at any strength."""

import copy
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import RegressorMixin

from sadmm._estimators.backends.interface import Backend, MeanLoss
from sadmm._estimators.backends.local import LocalBackend
from sadmm._estimators.diagnostics import warn
from sadmm._estimators.fitting.common_level import CommonLevel
from sadmm._estimators.fitting.constraints import acts_on_coefficients
from sadmm._estimators.fitting.record import combined, warm_start
from sadmm._estimators.fitting.regulariser import Regulariser
from sadmm._estimators.fitting.scaling import standard_deviations
from sadmm._estimators.fitting.target import End, RunOptions, Target
from sadmm._estimators.inference.meter import Meter
from sadmm._estimators.inputs.data import Data
from sadmm._estimators.measures import Measures
from sadmm._estimators.settings import ModelSettings, snapshot
from sadmm._rows.cluster.values import each
from sadmm._rows.frames import Frame
from sadmm._rows.sources import Rows
from sadmm._run.solve import as_method
from sadmm._solver.result import Result, changed
from sadmm._sums.protocols import Sum
from sadmm._utils import checks
from sadmm._utils.cached import cached_property
from sadmm._utils.typing import Array, Matrix
from sadmm.losses import Loss
from sadmm.methods import Auto
from sadmm.structures._composite import as_structure, learns_from_rows
from sadmm.structures._factors.coding import Coding

_LOCAL = LocalBackend()
_PREPARING_READS = 4  # To standardize X, or to learn a graph, checks it and reads it three times.


class Fit(NamedTuple):
    coef: Array
    """One row for each target or class, or a single row for two classes."""
    intercept: Array
    result: Result
    ends: Sequence[End]
    """One for each target."""
    standard: Array | None = None
    """The coefficients of the standardised columns, if those were fitted."""


class Task:
    """Turns the data into problems, one for each target, and their solutions into fits."""

    def __init__(
        self, settings: ModelSettings, data: Data, backend: Backend = _LOCAL,
        *, alone: float | None = None, searching: bool = False, is_batch: bool = False,
    ) -> None:  # fmt: skip
        """``alone`` is the strength if there is only one fit. A search shows its own progress.

        ``is_batch`` says that the rows are one of several batches, whose unknowns must agree.
        """
        for name in "fit_intercept", "positive", "standardize", "adaptive", "relax":
            checks.flag(name, getattr(settings, name))
        self._verbose = settings.verbose > 1 if searching else settings.verbose
        self._settings, self.data, self._backend = settings, data, backend
        self._alone, self._is_auto = alone is not None, isinstance(as_method(settings.method), Auto)
        structure, X = backend.learn(as_structure(settings.structure), data), data.X
        self._coding = structure if isinstance(structure, Coding) else None
        if self._coding:
            X = each(_known, self._coding, X, tail=(self._coding.width,))
        self.rows, self._width, self._deviations = backend.rows(X), X.shape[1], None
        self._passes, self._changes = _passes_left(settings), list[Any]()
        # A single fit checks the rows itself, perhaps in the one pass that is all that it reads.
        if isinstance(self.rows, Rows) and (is_batch or settings.standardize or not self._alone):
            self.rows.check()
        if settings.standardize:
            self._deviations = standard_deviations(self.rows, data.weights)
            self.rows = backend.scaled(self.rows, 1 / self._deviations)
        # A checkpoint and a named method both refer to the problem exactly as it was given.
        as_given = settings.checkpoint or not self._is_auto or is_batch or self._passes
        self._level = None if as_given else CommonLevel.of(self.rows, structure, settings)
        self.sums = [self._mean_loss(k, data.loss) for k in range(len(data.targets()))]
        self.structure = snapshot(structure)
        self.regulariser = self._regulariser(keep_structure=alone != 0)
        self.targets = self._targets()

    def with_settings(self, settings: ModelSettings) -> "Task":
        """The task for the same data, with another ``l1_ratio``."""
        return self._changed(settings, self.data)

    def reweighted(self, data: Data) -> "Task":
        """The task for the same rows, loss and targets, with the weights of ``data``."""
        return self._changed(self._settings, data)

    def forget(self) -> None:
        """Make the next fit start afresh."""
        for target in self.targets:
            target.forget()

    @property
    def is_as_given(self) -> bool:
        """Whether the unknowns are the coefficients of ``X`` itself."""
        return self._level is None and self._deviations is None

    def start_from(self, points: Sequence[Array]) -> None:
        """Make the next fit of each target start from one of these."""
        for target, x in zip(self.targets, points, strict=True):
            target.start_from(x)

    def change_losses(self, changes: Sequence[Callable[[Any], Sum]]) -> None:
        """Let each target minimise a function of its mean loss."""
        self._changes = list(changes)
        self.targets = self._targets()

    def ends(self) -> list[Array]:
        """Each target's last ``x``, ``y`` and multiplier in one array, if all have converged."""
        last = [own.latest for own in self.targets if own.latest and own.latest.converged]
        ends = [np.concatenate([result.x, result.y, result.multiplier]) for result in last]
        return ends if len(ends) == len(self.targets) else []

    def go_on_from(self, ends: Sequence[Array]) -> None:
        """Make the next fit start from the `ends` of an equal task."""
        width, height = self.sums[0].n_features, self.regulariser.A.shape[0]
        for target, end in zip(self.targets, ends, strict=False):
            target.latest = warm_start(*np.split(end, [width, width + height]))

    def warn_of_free_columns(self, rows: int | None = None) -> None:
        """``rows`` is the least number of rows that a fit will have, if that is not all of them."""
        s, rows = self._settings, rows or self.data.X.shape[0]
        if self.regulariser.vanishing and not s.l2:
            free = self.regulariser.count_free_columns()
            if free and free + bool(s.fit_intercept) >= rows:
                warn(
                    f"The structure leaves {free} columns unpenalised, enough to fit all {rows} "
                    "rows by themselves whatever alpha is. Drop those columns, give each a group "
                    "of its own, or add l1 or l2."
                )

    def encoded(self, other: Data) -> Data:
        """Other rows, with ``X`` replaced by its design matrix if it is a table of levels."""
        return replace(other, X=each(self._coding.design, other.X)) if self._coding else other

    def solve(self, alpha: float) -> list[Result]:
        """Solve the problem of each target as a path of one strength, without refits."""
        return [next(target.along(np.array([alpha]))) for target in self.targets]

    def fit(self, alpha: float) -> Fit:
        return self._fit(alpha, [target.fit(alpha) for target in self.targets])

    def fits(self, alphas: Array) -> Iterator[Fit]:
        """The fits at decreasing strengths."""
        for alpha, *ends in zip(
            alphas.tolist(), *(own.fits(alphas) for own in self.targets), strict=True
        ):
            yield self._fit(alpha, ends)

    def _fit(self, alpha: float, ends: Sequence[End]) -> Fit:
        results = [self._restored(result) for _, result in ends]
        result = results[0] if len(results) == 1 else combined(results)
        table, s = result.x.reshape(-1, self._width + self.sums[0].intercept), self._settings
        coef = self.regulariser.constraints.enforce(table[:, : self._width])
        intercept = table[:, -1].copy() if self.sums[0].intercept else np.zeros(len(table))
        if self._coding:
            is_free = not acts_on_coefficients(s)
            coef, moved = self._coding.tidied(coef, centre=is_free and s.fit_intercept)
            intercept = intercept + moved
        if self.sums[0].outputs > 1:
            coef, intercept = self._centred(coef, alpha), intercept - intercept.mean()
        if self._deviations is None:
            return Fit(coef, intercept, result, ends)
        return Fit(coef / self._deviations, intercept, result, ends, standard=coef)

    def shaped(self, fit: Fit) -> tuple[Array, Array | float]:
        """``coef_`` and ``intercept_``, in the shapes of scikit-learn's linear models."""
        if isinstance(self._settings, RegressorMixin) and self.data.y.ndim == 1:
            return fit.coef[0], float(fit.intercept[0])
        return fit.coef, fit.intercept

    def attributes(self, fit: Fit) -> dict[str, object]:
        """The attributes that a fit gives an estimator."""
        coef, intercept = self.shaped(fit)
        extra = {} if fit.standard is None else {"standard_coef_": fit.standard.reshape(coef.shape)}
        return extra | {
            "coef_": coef.copy(),
            "intercept_": intercept,
            "structure_": self.structure,
            "result_": fit.result,
            "n_iter_": fit.result.iterations,
            "_measures": self.measure(fit),
        }

    def measure(self, fit: Fit) -> Measures:
        return self._meter.measure(fit.ends, is_exact=self._is_auto)

    @cached_property
    def _meter(self) -> Meter:
        return Meter(self.data, self.sums, self.regulariser, self.structure)

    def _changed(self, settings: ModelSettings, data: Data) -> "Task":
        Task._rebuild(other := copy.copy(self), settings, data)
        return other

    def _rebuild(self, settings: ModelSettings, data: Data) -> None:
        """Build anew only what depends on the settings or the data that have changed."""
        vars(self).pop("_meter", None)
        if data is not self.data:
            self.data = data
            self.sums = [self._mean_loss(k, data.loss) for k in range(len(self.sums))]
        if settings is not self._settings:
            self._settings = settings
            self.regulariser = self._regulariser(keep_structure=True)
        self.targets = self._targets()

    def _regulariser(self, keep_structure: bool) -> Regulariser:
        s, names = self._settings, self._coding.names if self._coding else self.data.names
        return Regulariser(
            s, self.structure, self._width, names, outputs=self.sums[0].outputs,
            keep_structure=keep_structure, free=bool(self._level) + bool(s.fit_intercept),
        )  # fmt: skip

    def _targets(self) -> list[Target]:
        """Each target has a checkpoint file of its own."""
        s, targets = self._settings, []
        path = os.fspath(s.checkpoint) if s.checkpoint and self._alone else None
        for k, f in enumerate(self.sums):
            own = path and f"{path}{f'.{k}' if k else ''}"
            passes = self._passes and self._passes / len(self.sums)
            options = RunOptions(self._verbose, own, self._alone and len(self.sums) == 1, passes)
            change, build = self._changes[k] if self._changes else _same, self._loss_builder(k)
            mean_loss = partial(_composed, change, build)
            targets.append(
                Target(s, self.data.loss, change(f), mean_loss, self.regulariser, options)
            )
        return targets

    def _mean_loss(self, k: int, loss: Loss) -> MeanLoss:
        return self._loss_builder(k)(loss)

    def _loss_builder(self, k: int) -> "partial[MeanLoss]":
        """Takes a loss, and returns the smooth term of target ``k``."""
        s, (y, offset) = self._settings, self.data.targets()[k]
        return partial(
            self._backend.mean_loss, self._level.rows if self._level else self.rows, y,
            l2=s.l2, intercept=s.fit_intercept, sample_weight=self.data.weights, offset=offset,
        )  # fmt: skip

    def _restored(self, result: Result) -> Result:
        if not self._level:
            return result
        x = self._level.restored(result.x.reshape(self.sums[0].outputs, -1))
        return changed(result, x=x.ravel())

    def _centred(self, coef: Array, alpha: float) -> Array:
        """Make multinomial coefficients unique.

        Adding one vector to the coefficients of every class changes no probability. Remove as much
        of their mean as the penalties and constraints leave undetermined.
        """
        A, s = self.regulariser.A, self._settings
        if s.l2 or A.shape[0] > self.regulariser.structured:
            return coef
        if not alpha or not A.shape[0]:
            return np.asarray(coef - coef.mean(axis=0))
        return coef if A.dot(np.ones(A.shape[1])).any() else coef - coef.mean()


def _passes_left(settings: ModelSettings) -> float | None:
    """What ``max_passes`` leaves for the solver, after the reads that prepare the problem."""
    if (limit := getattr(settings, "max_passes", None)) is None:
        return None
    limit = checks.number("max_passes", limit, above=0)
    if settings.adaptive or settings.relax:
        raise ValueError("adaptive and relax start from a converged fit. Leave max_passes out.")
    learns = learns_from_rows(as_structure(settings.structure))
    if (spent := _PREPARING_READS * (settings.standardize + learns)) >= limit:
        raise ValueError(
            f"To standardize X or to learn a graph from it takes {spent} passes here, but "
            f"max_passes is {limit:g}. Raise it, or prepare X and the structure beforehand."
        )
    return float(limit - spent)


def _same(f: MeanLoss) -> MeanLoss:
    return f


def _composed(change: Callable[[Any], Any], build: Callable[[Loss], MeanLoss], loss: Loss) -> Any:
    return change(build(loss))


def _known(coding: Coding, frame: Frame) -> Matrix:
    return coding.design(frame).known
