"""What the four estimators share: their fit, their fitted attributes and their linear predictor."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from sadmm import losses
from sadmm._estimators.backends import backend_of
from sadmm._estimators.backends.interface import Backend
from sadmm._estimators.diagnostics import (
    warn,
    warn_if_most_rows_are_ignored,
    warn_of_runaways,
    warn_unless_converged,
)
from sadmm._estimators.fitting.task import Fit, Task
from sadmm._estimators.inference.regions import regions
from sadmm._estimators.inputs import tables
from sadmm._estimators.inputs.arguments import Arguments
from sadmm._estimators.inputs.validation import require_same_labels
from sadmm._estimators.measures import Measures
from sadmm._estimators.search.folds import TrainingSet
from sadmm._estimators.settings import ModelSettings, snapshot
from sadmm._solver.result import Status, is_doubtful
from sadmm._utils import checks, labelling
from sadmm._utils.typing import Array, Indices, Matrix
from sadmm.losses._base import as_loss
from sadmm.structures._factors.coding import Coding

F = TypeVar("F", bound=Callable[..., Any])

_OTHER_LOSSES = {
    "logistic": "For classes, use GeneralizedLassoClassifier.",
    "multinomial": "For classes, use GeneralizedLassoClassifier.",
    "squared": "For numbers, use GeneralizedLasso.",
    "tweedie": "This one needs a power: pass losses.Tweedie(1.5) to GeneralizedLasso.",
}


class LinearModel(ModelSettings, ABC):
    """The base of the four estimators.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_outputs, n_features)
        The coefficients ``w``. With a two-dimensional ``y`` there is a row for each target. A
        classifier has a row for each class, or by default a single row for two classes. With
        ``Factors`` there is a column for each level.
    intercept_ : float or ndarray of shape (n_outputs,)
        The intercept of each row of ``coef_``.
    standard_coef_ : ndarray shaped like ``coef_``
        The coefficients of the standardised columns. Only with ``standardize=True``.
    regions_ : ndarray of int, shaped like ``coef_``
        The number of the set of fused coefficients to which each coefficient belongs.
    table_ : dict of ndarray
        A table with a row for each level. Only with ``Factors``.
    df_ : int
        The degrees of freedom, including intercepts.
    aic_, bic_ : float
        The two information criteria. Only if the loss is a negative log-likelihood.
    structure_ : Structure
        The structure that was used, with column names resolved and any graph learned.
    result_ : Result
        The solver's result. Its iterations, passes, time, history and plan cover the whole fit:
        any pilot fit, the refits for ``adaptive`` and ``relax``, and every target. After a search,
        they cover the fit at ``alpha_``, and not the search.
    n_iter_ : int
        The same as ``result_.iterations``.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        The names of those columns. Only if ``X`` had names, and all were text.

    References
    ----------
    - R. J. Tibshirani and J. Taylor (2011), "The solution path of the generalized lasso", Annals
      of Statistics 39(3).
    - H. Zou (2006), "The adaptive lasso and its oracle properties", Journal of the American
      Statistical Association 101(476).
    - J. Jin, K. Deng, B. Wang and H. Wang (2025), "Stochastic ADMM with batch size adaptation for
      nonconvex nonsmooth optimization", arXiv:2505.06921.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        takes, is_table = tags.input_tags, tables.takes_tables(self.structure)
        takes.sparse = not is_table
        takes.allow_nan = takes.string = takes.categorical = is_table
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In an older pickle, ``structure_`` may be the very object that ``set_params`` changes."""
        if "structure_" in state and state["structure_"] is state["structure"]:
            state = state | {"structure_": snapshot(state["structure"])}
        super().__setstate__(state)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    @property
    def regions_(self) -> Indices:
        """Label each coefficient with the number of its set of fused coefficients.

        Returns
        -------
        ndarray of int, shaped like ``coef_``
            The labels, which count from 0 in each row.
        """
        check_is_fitted(self)
        fused = np.atleast_2d(vars(self).get("standard_coef_", self.coef_))
        return regions(self.structure_, fused, self.result_.y).reshape(self.coef_.shape)

    @property
    def table_(self) -> dict[str, Any]:
        """Tabulate a model whose structure is ``Factors``, with a row for each level.

        Returns
        -------
        dict of ndarray
            Columns for the term, the level, its group of fused levels, its coefficient and its
            number of rows. With several outputs, a first column has the class or the target.
        """
        check_is_fitted(self)
        return tables.table_of(self)

    @property
    def df_(self) -> int:
        """Count the degrees of freedom.

        Returns
        -------
        int
            The number of parameters that the fit has left free, including intercepts.
        """
        return int(self._measured().df() or 0)

    @property
    def aic_(self) -> float:
        """Compute Akaike's information criterion, if the loss is a negative log-likelihood.

        Returns
        -------
        float
            ``-2 * log-likelihood + 2 * df_``.
        """
        return self._measured().criterion("aic")

    @property
    def bic_(self) -> float:
        """Compute the Bayesian information criterion, if the loss is a negative log-likelihood.

        Returns
        -------
        float
            ``-2 * log-likelihood + log(n) * df_``, where sample weights count as repeated rows.
        """
        return self._measured().criterion("bic")

    def _measured(self) -> Measures:
        check_is_fitted(self)
        if not isinstance(measures := vars(self).get("_measures"), Measures):
            raise AttributeError("This model was stored without df_, aic_ and bic_. Fit it again.")
        return measures

    @abstractmethod
    def __training_set__(self, given: Arguments, backend: Backend) -> TrainingSet:
        """Check the data, and record its columns and classes. Regressors and classifiers differ."""

    def _adopt(self, fit: Fit, task: Task) -> None:
        """Set the fitted attributes, and warn if the fit cannot be trusted."""
        self.__dict__.pop("standard_coef_", None)
        self.__dict__.update(task.attributes(fit))
        if fit.result.status is not Status.MAX_PASSES or not getattr(self, "max_passes", None):
            warn_unless_converged([fit.result.status])
        elif is_doubtful(fit.result):
            warn(fit.result.message, ConvergenceWarning)
        warn_if_most_rows_are_ignored(task.data.loss, fit.result.objective / len(task.sums))
        if self.relax and isinstance(task.structure, Coding):
            warn_of_runaways(task.structure, fit.coef, task.data.loss)

    def _linear(self, X: Matrix) -> Array:
        check_is_fitted(self)
        if isinstance(self.structure_, Coding):
            X = tables.design_of(self.structure_, X, self.n_features_in_)
        else:
            checks.warn_of_a_mask("X", X)
            require_same_labels(self, labelling.column_labels(X))
            X = validate_data(self, X, accept_sparse="csr", reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)


def on_any_backend(method: F) -> F:
    """Let a prediction method that is written for rows in memory take all other kinds of data."""

    @wraps(method)
    def wrapper(self: LinearModel, X: Any, *args: Any, **kwargs: Any) -> Any:
        X = labelling.unwrapped(X)
        return backend_of(X).predict(self, method, X, *args, **kwargs)

    return cast(F, wrapper)


def chosen_loss(owner: LinearModel, named: Mapping[str, losses.Loss]) -> losses.Loss:
    """The loss that the setting ``loss`` holds, or its entry in ``named``."""
    if isinstance(owner.loss, str):
        what, hint = f"loss for {type(owner).__name__}:", _OTHER_LOSSES.get(owner.loss, "")
        return checks.choice(what, owner.loss, named, hint)
    return as_loss(snapshot(owner.loss))
