"""Cross-validation: fits a path on each fold, and scores it on the held-out rows."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from tqdm import tqdm

from sadmm._estimators.diagnostics import warn, warn_unless_converged
from sadmm._estimators.fitting.task import Fit, Task
from sadmm._estimators.inputs.arguments import Arguments, Inputs
from sadmm._estimators.search import selection
from sadmm._estimators.search.checkpoint import FoldOutcome, SearchProgress
from sadmm._estimators.search.fold_tasks import FoldTasks
from sadmm._estimators.search.folds import EmptyFoldError, Fold, TrainingSet
from sadmm._estimators.search.moving_grid import Curve, PathSummary
from sadmm._estimators.search.scoring import HeldOutScorer, default_scores, saturated_score
from sadmm._estimators.settings import SearchSettings
from sadmm._utils.typing import Array

_HELD_COEFFICIENTS = 2**21  # So many may wait for the read of the held-out rows that scores them.


class CrossValidation:
    """The folds of one search, which may score several grids: one after another *stage*."""

    def __init__(self, search: SearchSettings, whole: TrainingSet, given: Arguments) -> None:
        self._search, self._whole = search, whole
        self._folds, inputs = whole.backend.folds(search, given, whole.data)
        # A named scorer needs no tables, and arrays are faster.
        self._inputs = inputs if callable(search.scoring) else replace(inputs, tables=None)
        self.fewest_rows = min(len(train) for train, _ in self._folds.splits)
        self._progress: SearchProgress | None = None

    def of(self, settings: SearchSettings, task: Task) -> Callable[[Array], Curve]:
        """A function that scores strengths, for the ``task`` that these settings have made."""
        folds = FoldTasks(settings, self._whole, task, self._folds.splits)
        weakest, ends = 0.0, [list[Array]()] * len(folds)

        def evaluate(alphas: Array) -> Curve:
            """Weaker strengths than the last continue each fold's path."""
            nonlocal weakest, ends
            if self._progress is None:
                self._progress = SearchProgress(self._search, task, self._folds.identity, alphas)
                alphas = self._progress.alphas
            starts = ends if alphas[0] < weakest else [[]] * len(folds)
            outcomes = self._stage(folds, starts, alphas, self._progress)
            weakest, ends = alphas[-1], [list(outcome.ends) for outcome in outcomes]
            ceilings = [outcome.ceiling for outcome in outcomes]
            return Curve(
                alphas, np.column_stack([outcome.scores for outcome in outcomes]),
                np.zeros(len(outcomes)) if None in ceilings else np.array(ceilings),
                not any(outcome.short for outcome in outcomes),
                2 * sum(outcome.on_plateau for outcome in outcomes) > len(outcomes),
            )  # fmt: skip

        return evaluate

    def warn(self, curve: Curve) -> None:
        """Warn of failed fits and of folds that do not count. Raise an error if none counts."""
        assert self._progress is not None
        outcomes = [outcome for stage in self._progress.stages for outcome in stage]
        failed = [status for outcome in outcomes for status in outcome.short]
        warn_unless_converged(failed, sum(len(outcome.scores) for outcome in outcomes))
        if any(outcome.unweighted for outcome in outcomes):
            warn(
                "The scorer takes no sample_weight, so the fits are weighted but their scores are "
                "not. Give it that argument to weigh the held-out rows."
            )
        if not (counted := selection.counted(curve.scores)).all():
            first = int(np.argmin(counted))
            cause = f"In fold {first}, {outcomes[first].lack or 'the score is not finite'}."
            remedy = "Use larger, shuffled or stratified folds, or another scoring."
            if not counted.any():
                raise ValueError(f"No fold gave finite scores. {cause} {remedy}")
            warn(
                f"{(~counted).sum()} of {len(counted)} folds have no say in alpha. {cause} {remedy}"
            )

    def _stage(
        self, folds: FoldTasks, starts: list[list[Array]], alphas: Array, progress: SearchProgress
    ) -> list[FoldOutcome]:
        """Fit the folds that ``progress`` lacks."""
        outcomes, count = progress.next_stage(), len(alphas)
        ratio = "" if folds.model.l1_ratio is None else f"l1_ratio {folds.model.l1_ratio}, "
        with tqdm(
            total=len(folds) * count, initial=len(outcomes) * count, unit="fit",
            disable=not self._search.verbose, desc=f"{ratio}alpha from {alphas[0]:.2g}",
        ) as bar:  # fmt: skip
            tick = None if folds.processes > 1 else bar.update
            shared, left = (folds, self._inputs, alphas, tick), range(len(outcomes), len(folds))
            for outcome in folds.run([partial(_fold, *shared, starts[k], k) for k in left]):
                progress.add(outcome)
                bar.update(max(len(outcomes) * count - bar.n, 0))
        return outcomes


def _fold(
    folds: FoldTasks, inputs: Inputs, alphas: Array, tick: Callable[[], object] | None,
    starts: list[Array], k: int,
) -> FoldOutcome:  # fmt: skip
    """Score a path on fold ``k``. ``tick`` is None in a separate process."""
    try:
        fold, task = folds.task(k)
    except EmptyFoldError as lack:
        return FoldOutcome([math.nan] * len(alphas), lack=str(lack))
    model, held_out, failed, summary = (
        folds.model,
        task.encoded(fold.held_out),
        [],
        PathSummary(task),
    )

    def fits() -> Iterator[Fit]:
        task.go_on_from(starts)
        for fit in task.fits(alphas):
            failed.extend([] if fit.result.converged else [fit.result.status])
            summary.add(fit)
            if tick:
                tick()
            yield fit

    def outcome(scores: list[float], **rest: Any) -> FoldOutcome:
        on_plateau = summary.ends_on_plateau()
        return FoldOutcome(scores, failed, ends=task.ends(), on_plateau=on_plateau, **rest)

    if model.scoring is None:
        if not held_out.has_weight():  # The rows are all of classes that the training rows lack.
            return FoldOutcome([math.nan] * len(alphas))
        found, size = fits(), max(_HELD_COEFFICIENTS // task.sums[0].n_features, 1)
        chunks = iter(lambda: [(fit.coef, fit.intercept) for fit in islice(found, size)], [])
        scores = [score for chunk in chunks for score in default_scores(held_out, chunk)]
        return outcome(scores, ceiling=saturated_score(held_out))
    scorer, scores, unweighted = partial(HeldOutScorer, model.scoring, fold.classes), [], False
    evaluate = folds.evaluator(scorer, inputs, k, held_out)
    for alpha, fit in zip(alphas.tolist(), fits(), strict=True):
        score, unweighted = evaluate(_fitted(model, fold, task, alpha, fit))
        scores.append(score)
    return outcome(scores, unweighted=unweighted)


def _fitted(
    model: SearchSettings, fold: Fold, task: Task, alpha: float, fit: Fit
) -> SearchSettings:
    """A copy of the model, as if it had been fitted on this fold alone."""
    model = copy.copy(model)
    model.__dict__.update(task.attributes(fit), alpha=alpha, alpha_=alpha, l1_ratio_=model.l1_ratio)
    if fold.classes is not None:
        model.classes_ = fold.classes.labels
    return model
