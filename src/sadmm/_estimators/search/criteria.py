"""Scores the strengths by AIC or BIC, on one path over all the rows."""

import math

import numpy as np
from tqdm import tqdm

from sadmm._estimators.diagnostics import warn, warn_unless_converged
from sadmm._estimators.fitting.task import Fit, Task
from sadmm._estimators.search import selection
from sadmm._estimators.search.moving_grid import Curve, PathSummary
from sadmm._utils.typing import Array
from sadmm.losses import NegativeBinomial, Poisson
from sadmm.losses._base import Loss
from sadmm.losses._likelihoods import has_likelihood

_MOST_FREEDOM = 0.5
"""The most degrees of freedom that AIC and BIC consider, as a share of the rows. With more, the
estimated dispersion tends to zero or the classes separate, and both criteria fall without bound."""


def require_likelihood(loss: Loss, criterion: str) -> None:
    if not has_likelihood(loss):
        raise ValueError(f'{loss} is no likelihood, so it has no {criterion}. Use criterion="cv".')


class CriterionScores:
    """A call scores some strengths. It keeps the fits that may turn out to be the best."""

    def __init__(self, task: Task, criterion: str, verbose: int) -> None:
        self._task, self._criterion, self._verbose = task, criterion, verbose
        self.leaders: dict[float, Fit] = {}
        """The best fit of each call, by its strength."""

    def __call__(self, alphas: Array) -> Curve:
        task, scores, failed, best = self._task, np.full((len(alphas), 1), np.nan), [], None
        are_counts = isinstance(task.data.loss, Poisson | NegativeBinomial)
        most = math.inf if are_counts else _MOST_FREEDOM * task.data.X.shape[0] * len(task.sums)
        fits = tqdm(task.fits(alphas), total=len(alphas), unit="fit", disable=not self._verbose)
        summary = PathSummary(task)
        for k, fit in enumerate(fits):
            measures = task.measure(fit)
            if (k or self.leaders) and (measures.df() or 0) > most:
                break
            scores[k] = -measures.criterion(self._criterion)
            summary.add(fit)
            failed += [] if fit.result.converged else [fit.result.status]
            best = (float(alphas[k]), fit) if best is None or selection.best(scores) == k else best
        self.leaders.update([best] if best else [])
        warn_unless_converged(failed, len(alphas))
        on_plateau = summary.ends_on_plateau() and not np.isnan(scores[-1, 0])
        return Curve(alphas, scores, np.zeros(1), not failed, on_plateau)


def warn_if_cut_short(curve: Curve, chosen: int, criterion: str) -> None:
    if np.isnan(curve.scores[chosen + 1 : chosen + 2]).any():
        warn(
            f"The {criterion.upper()} was still falling where the fits came to have more "
            'degrees of freedom than half the rows. With so few rows, use criterion="cv".'
        )
