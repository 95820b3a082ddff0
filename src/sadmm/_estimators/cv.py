"""The generalised lasso with its strength chosen by cross-validation."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed
from tqdm import tqdm

from sadmm import _checks
from sadmm._estimators.base import Classifier, LinearModel, Regressor, warn_unless_converged
from sadmm._estimators.large import is_dask
from sadmm._estimators.path import strengths, walk
from sadmm._estimators.task import Data, Fit, Task, finite_sums
from sadmm._rows.disk import DiskMatrix
from sadmm._rows.threads import threads
from sadmm._solver.result import Result
from sadmm._store.checkpoints import Checkpoint, digest
from sadmm._typing import Array, Matrix


@dataclass(repr=False, eq=False, kw_only=True)
class _Search(LinearModel):
    alphas: int | ArrayLike = 30
    eps: float = 1e-3
    cv: Any = 5
    scoring: Any = None
    rule: str = "best"

    _quiet: ClassVar[bool] = True

    def _search(self, data: Data, groups: ArrayLike | None) -> None:
        choose = _checks.choice("rule", self.rule, {"best": _best, "one_se": _one_standard_error})
        if self.scoring is not None:
            check_scoring(self, self.scoring)
        splits = self._splits(data, groups)
        with threads(self.n_jobs):
            task = Task(self, data)
            alphas = strengths(task, self.alphas, self.eps)
            saver = self._saver(task, splits, alphas) if self.checkpoint else None
        scores = self._cross_validate(data, splits, alphas, saver)
        chosen = choose(scores)
        with threads(self.n_jobs):  # A nonconvex fit depends on its start, so it follows the path.
            convex = data.loss.convex and task.regulariser.at(1.0)._convex
            if convex:
                task.forget()
            *_, fit = walk(task, alphas[chosen if convex else 0 : chosen + 1])
        self._adopt(fit, task.structure, data)
        self.alphas_, self.cv_scores_, self.alpha_ = alphas, scores, float(alphas[chosen])

    def _splits(self, data: Data, groups: ArrayLike | None) -> list[Any]:
        if not is_dask(data.X):
            labels = self._labels(data)
            splitter = check_cv(self.cv, labels, classifier=is_classifier(self))
            return list(
                splitter.split(
                    np.empty((len(labels), 0)) if isinstance(data.X, DiskMatrix) else data.X,
                    labels,
                    groups,
                )
            )
        if self.scoring is not None or not isinstance(self.cv, int):
            raise ValueError("On Dask data, cv must be a number of folds and scoring must be None.")
        return [(k, self.cv) for k in range(_checks.count("cv", self.cv, least=2))]

    def _saver(self, task: Task, splits: list[Any], alphas: Array) -> Checkpoint:
        """The checkpoint of a search holds the scores of its finished folds."""
        assert self.checkpoint is not None
        free = ("checkpoint", "n_jobs", "verbose", "rule", "cv")
        settings = {
            name: value for name, value in self.get_params(False).items() if name not in free
        }
        fingerprint = {
            "data": digest([f._fingerprint()["data"] for f in task.sums]),
            "settings": digest([settings, task.regulariser.A.sparse]),
            "folds": digest(splits),
            "alphas": alphas,
        }
        return Checkpoint(self.checkpoint, fingerprint, {})

    def _cross_validate(
        self, data: Data, splits: list[Any], alphas: Array, saver: Checkpoint | None
    ) -> Array:
        scores, short = (saver and saver.load()) or [], []
        jobs = 1 if is_dask(data.X) else min(effective_n_jobs(self.n_jobs), len(splits))
        total, done = len(splits) * len(alphas), len(scores) * len(alphas)
        with tqdm(total=total, initial=done, unit="fit", disable=not self.verbose) as bar:
            tick = bar.update if jobs == 1 else None
            work = (
                delayed(_fold)(self, data, split, alphas, tick) for split in splits[len(scores) :]
            )
            for fold, failures in Parallel(jobs, return_as="generator")(work):
                scores.append(fold)
                short += failures
                bar.update(0 if tick else len(alphas))
                if saver:
                    saver.save(scores)
        warn_unless_converged(short, total)
        return np.column_stack(scores)


def _fold(
    model: Any, data: Data, split: Any, alphas: Array, tick: Callable[[], object] | None
) -> tuple[list[float], list[Result]]:
    """Score a path on one fold. Also returns the fits that did not converge."""
    if is_dask(data.X):
        training, score = _distributed_fold(data, *split)
    else:
        training, score = data.take(split[0]), partial(_score, model, data=data.take(split[1]))
    scores, short = [], []
    with threads(model.n_jobs if tick else 1):
        for fit in walk(Task(model, training), alphas):
            scores.append(score(fit))
            short += [] if fit.result.converged else [fit.result]
            if tick:
                tick()
    return scores, short


def _distributed_fold(data: Data, k: int, folds: int) -> tuple[Data, Callable[[Fit], float]]:
    """No row moves: every ``folds``-th one is given the weight zero."""
    import dask.array as da

    held = da.arange(data.X.shape[0], chunks=data.X.chunks[:1]) % folds == k
    weights = 1.0 if data.weights is None else data.weights
    sums = finite_sums(data.X, replace(data, weights=weights * held), data.loss, 0.0, True)

    def score(fit: Fit) -> float:
        points = np.c_[fit.coef, fit.intercept].reshape(len(sums), -1)
        return -float(sum(f.value(x, f._everything()) for f, x in zip(sums, points, strict=True)))

    return replace(data, weights=weights * ~held), score


def _score(model: Any, fit: Fit, data: Data) -> float:
    if model.scoring is None:
        return -_mean_loss(fit, data)
    fitted = copy.copy(model)
    vars(fitted).pop("feature_names_in_", None)
    fitted._set_coefficients(fit.coef, fit.intercept, data)
    if data.offset is not None:
        fitted.predict = lambda X: type(model).predict(fitted, X, data.offset)
    weights = {} if data.weights is None else {"sample_weight": data.weights}
    return float(
        check_scoring(fitted, model.scoring)(fitted, data.X, model._labels(data), **weights)
    )


def _mean_loss(fit: Fit, data: Data) -> float:
    z = data.X @ fit.coef.T + fit.intercept
    if data.offset is not None:
        z = z + data.offset.reshape(len(z), -1)
    with np.errstate(over="ignore"):
        if data.y.ndim == 1:
            each = data.loss.value(z if z.shape[1] > 1 else z[:, 0], data.y)
        else:
            each = np.sum([data.loss.value(*pair) for pair in zip(z.T, data.y.T, strict=True)], 0)
    each = np.minimum(each, 1e100)  # A Poisson mean can overflow on a row unlike any seen.
    return (
        float(np.average(each, weights=data.weights))
        if data.weights is None or data.weights.any()
        else np.nan
    )


def _scored(scores: Array) -> Array:
    """The folds that could be scored at every strength."""
    usable = np.isfinite(scores).all(axis=0)
    if not usable.any():
        raise ValueError("No fold gave finite scores. Use larger folds, or another scoring.")
    return scores[:, usable]


def _best(scores: Array) -> int:
    """Of strengths that are as good as the best to within rounding, the strongest."""
    mean = _scored(scores).mean(axis=1)
    return int(np.argmax(mean >= mean.max() - 1e-9 * abs(mean.max())))


def _one_standard_error(scores: Array) -> int:
    best, scores = _best(scores), _scored(scores)
    error = scores[best].std(ddof=1) / np.sqrt(scores.shape[1]) if scores.shape[1] > 1 else 0
    return int(np.argmax(scores.mean(axis=1) >= scores[best].mean() - error))


@dataclass(repr=False, eq=False, kw_only=True)
class GeneralizedLassoCV(Regressor, _Search):
    """``GeneralizedLasso`` with ``alpha`` chosen by cross-validation.

    It has that estimator's parameters and attributes, and these in place of ``alpha``.

    Parameters
    ----------
    alphas : the strengths, or how many to take on a grid that starts where everything is fused.
    eps : the weakest strength of that grid over the strongest.
    cv : a number of folds, a scikit-learn splitter, or a list of splits.
    scoring : a scikit-learn scorer or its name. Default: minus the held-out mean loss.
    rule : ``"best"``, or ``"one_se"`` for the strongest model within one standard error of it.
    n_jobs : folds to fit at once, in separate processes.
    verbose : 1 shows a progress bar; 2 prints the solver's progress too.

    Attributes
    ----------
    alpha_ : the chosen strength.
    alphas_ : the strengths that were tried, strongest first.
    cv_scores_ : one row for each strength, one column for each fold. Higher is better.
    """

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose ``alpha`` and fit on all rows. ``groups`` goes to the splitter."""
        self._search(self._prepare(X, y, sample_weight, offset), groups)
        return self


@dataclass(repr=False, eq=False, kw_only=True)
class GeneralizedLassoClassifierCV(Classifier, _Search):
    """``GeneralizedLassoClassifier`` with ``alpha`` chosen as in ``GeneralizedLassoCV``."""

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose ``alpha`` and fit on all rows. ``groups`` goes to the splitter."""
        self._search(self._prepare(X, y, sample_weight), groups)
        return self
