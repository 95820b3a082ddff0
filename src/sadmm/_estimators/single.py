"""What the two estimators at one strength share: budgets, warm starts and fits in batches."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import validate_data

from sadmm._estimators.backends import backend_of
from sadmm._estimators.base import LinearModel
from sadmm._estimators.fitting.task import Task
from sadmm._estimators.inputs import validation
from sadmm._estimators.inputs.arguments import Arguments
from sadmm._estimators.search.folds import TrainingSet
from sadmm._estimators.stream import FittedRows, fit_batch, settings_for_batch
from sadmm._rows.threads import threads
from sadmm._solver.result import Status
from sadmm._utils import checks, labelling
from sadmm.structures._factors.coding import Coding


@dataclass(repr=False, eq=False, kw_only=True)
class SingleFit(LinearModel):
    """The base of the two estimators that are given ``alpha``.

    Parameters
    ----------
    alpha : float, default=1e-3
        The strength of the penalty on ``D w``.
    max_passes : float, default=None
        The most rows that ``fit`` reads from ``X``, as a multiple of all of them, with the checks
        of the input included. It may be less than 1. A fit that it ends is an estimate, which
        ``result_.message`` says. It warns only if extreme rows had to be left out. Several targets
        share the limit. Below 3, the model may have at most 1,000 coefficients.
    warm_start : bool, default=False
        Whether ``fit`` starts from the last solution, if that has as many coefficients.
    """

    alpha: float = 1e-3
    max_passes: float | None = None
    warm_start: bool = False

    @abstractmethod
    def __batch__(self, given: Arguments, classes: Any) -> TrainingSet:
        """Like ``__training_set__``, for a batch that may lack some of the classes."""

    def _fit_all(self, given: Arguments) -> Self:
        is_warm = checks.flag("warm_start", self.warm_start) and hasattr(self, "result_")
        whole = self.__training_set__(given, backend_of(given.X))
        data, alpha = whole.for_training(), checks.number("alpha", self.alpha)
        with threads(self.n_jobs):
            task = Task(self, data, whole.backend, alone=alpha)
            task.warn_of_free_columns()
            if is_warm and self.result_.x.size == len(task.sums) * task.sums[0].n_features:
                task.start_from(np.split(self.result_.x, len(task.sums)))
            fit = task.fit(alpha)
            if is_warm and fit.result.status is Status.DIVERGED:  # The start suited other data.
                task = Task(self, data, whole.backend, alone=alpha)
                fit = task.fit(alpha)
            self.__dict__["_earlier"] = FittedRows(task, fit)
            self._adopt(fit, task)
        return self

    def _fit_batch(self, given: Arguments, classes: Any = None) -> Self:
        """A batch that is refused leaves the estimator as it was."""
        is_first, settings = not hasattr(self, "coef_"), settings_for_batch(self)
        if not is_first:
            self._require_same_columns(given.X)
        whole = settings.__batch__(given, classes)
        alpha, earlier = checks.number("alpha", self.alpha), vars(self).get("_earlier")
        if not is_first and (earlier is None or isinstance(earlier, FittedRows)):
            earlier = (earlier or FittedRows()).stream()
        with threads(self.n_jobs):
            task = Task(settings, whole.for_training(), whole.backend, alone=alpha, is_batch=True)
            if isinstance(task.structure, Coding) and not is_first:
                task.encoded(task.data).X.warn_of_unseen()
            fit, stream = fit_batch(task, alpha, None if is_first else earlier)
            if is_first:
                self.__dict__.update(
                    {k: v for k, v in vars(settings).items() if k not in vars(self)}
                )
            self.__dict__["_earlier"] = stream
            self._adopt(fit, task)
        measures = vars(self)["_measures"]
        self.__dict__["_measures"] = measures._replace(misfit=measures.misfit and math.nan)
        return self

    def _require_same_columns(self, X: Any) -> None:
        """A table for ``Factors`` is matched by name, and data elsewhere by its width alone."""
        if isinstance(self.structure_, Coding) or validation.is_on_disk(X) or labelling.is_dask(X):
            return
        validation.require_same_labels(self, labelling.column_labels(X))
        validate_data(self, X, reset=False, skip_check_array=True)
