"""What the four estimators share: their settings, their input checks and their predictions."""

import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from sadmm import _checks, _labels, losses
from sadmm._container.atomic import PathLike
from sadmm._estimators import large
from sadmm._estimators.classes import Classes
from sadmm._estimators.task import Data, Fit
from sadmm._solver.result import Result
from sadmm._typing import Array, Indices, Matrix, Seed
from sadmm.losses._base import as_loss
from sadmm.methods import Method
from sadmm.structures import Structure


@dataclass(repr=False, eq=False)
class LinearModel(BaseEstimator):  # type: ignore[misc]
    """The dataclass writes the ``__init__`` that scikit-learn asks for: it only stores."""

    structure: Any = "chain"
    _: KW_ONLY
    l1: ArrayLike = 0.0
    l2: float = 0.0
    penalty: Any = "l1"
    fit_intercept: bool = True
    positive: bool = False
    bounds: tuple[Any, Any] | None = None
    monotone: str | None = None
    equality: str | tuple[Any, Any] | None = None
    method: str | Method = "auto"
    tol: float = 1e-6
    max_iter: int | None = None
    checkpoint: PathLike | None = None
    n_jobs: int | None = None
    random_state: Seed = 0
    verbose: int = False

    #: Whether ``verbose=True`` leaves the solver silent, for a progress bar.
    _quiet: ClassVar[bool] = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    @property
    def regions_(self) -> Indices:
        """Like ``coef_``, with one number for each set of fused coefficients."""
        check_is_fitted(self)
        rows = np.atleast_2d(self.coef_)
        return np.array([self.structure_.regions(w) for w in rows]).reshape(self.coef_.shape)

    def _validate(self, X: Matrix, y: Any, **options: bool) -> tuple[Matrix, NDArray[Any]]:
        labels = _labels.column_labels(X)
        if large.is_large(X):
            labels = labels and [label for label in labels if not isinstance(y, str) or label != y]
            X, y, names = large.open_training(X, y)
            self.n_features_in_ = X.shape[1]
            if hasattr(self, "feature_names_in_"):
                delattr(self, "feature_names_in_")
            if names:
                self.feature_names_in_ = np.array(names, object)
            self._keep_labels(labels)
            return X, y
        # On small problems scikit-learn's conversions would take a tenth of the fit.
        ready = (
            type(X) in (np.ndarray, sp.csr_array, sp.csr_matrix)
            and type(y) is np.ndarray
            and (X.ndim, X.dtype.kind, y.shape) == (2, "f", X.shape[:1])
            and 0 not in X.shape
            and y.dtype.kind in "fiub"
            and np.isfinite(y).all()
        )
        X, y = validate_data(
            self,
            X,
            y,
            accept_sparse="csr",
            ensure_all_finite=False,
            skip_check_array=ready,
            **options,
        )
        self._keep_labels(labels)
        return X, y

    def _keep_labels(self, labels: list[str] | None) -> None:
        """scikit-learn forgets labels that are not text, such as wavelengths or dates."""
        self.__dict__.pop("_column_labels", None)
        if labels and not hasattr(self, "feature_names_in_"):
            self._column_labels = labels

    def _names(self) -> list[str] | None:
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        return getattr(self, "_column_labels", None)

    def _adopt(self, fit: Fit, structure: Structure, data: Data) -> None:
        self._set_coefficients(fit.coef, fit.intercept, data)
        self.structure_, self.result_, self.n_iter_ = structure, fit.result, fit.result.iterations
        warn_unless_converged([fit.result])

    def _set_coefficients(self, coef: Array, intercept: Array, data: Data) -> None:
        self.coef_: Array = coef
        self.intercept_: Any = intercept

    def _linear(self, X: Matrix) -> Array:
        check_is_fitted(self)
        if labels := getattr(self, "_column_labels", None):
            _labels.require_same_order("X", _labels.column_labels(X), labels, "those seen in fit")
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)


def warn_unless_converged(results: list[Result], total: int | None = None) -> None:
    total = total or len(results)
    if short := [result for result in results if not result.converged]:
        which = "The fit" if total == 1 else f"{len(short)} of {total} fits"
        message = f"{which} did not converge ({short[0].status}). {short[0].message}"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)


def _loss(owner: Any, named: Mapping[str, losses.Loss]) -> losses.Loss:
    if isinstance(owner.loss, str):
        return _checks.choice(f"loss for {type(owner).__name__}:", owner.loss, named)
    return as_loss(owner.loss)


REGRESSION_LOSSES = {
    "squared": losses.Squared(),
    "poisson": losses.Poisson(),
    "huber": losses.Huber(),
    "tukey": losses.Tukey(),
}
CLASSIFICATION_LOSSES = {
    "logistic": losses.Logistic(),
    "multinomial": losses.Multinomial(),
    "sigmoid": losses.Sigmoid(),
    "squared_hinge": losses.SquaredHinge(),
}


@dataclass(repr=False, eq=False, kw_only=True)
class Regressor(RegressorMixin, LinearModel):  # type: ignore[misc]
    loss: Any = "squared"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.target_tags.positive_only = self.loss in ("poisson", losses.Poisson())
        return tags

    @large.blockwise
    def predict(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """The predicted targets; for the Poisson loss, the mean counts."""
        z = self._linear(X)
        if offset is not None:
            _labels.warn_of_reordered_rows("X", X, offset=offset)
            z = (z.T + _offsets(offset, z).T).T
        return _loss(self, REGRESSION_LOSSES)._response(z)

    def _prepare(
        self, X: Matrix, y: Any, sample_weight: ArrayLike | None, offset: ArrayLike | None = None
    ) -> Data:
        loss = _loss(self, REGRESSION_LOSSES)
        _labels.warn_of_reordered_rows("X", X, y=y, sample_weight=sample_weight, offset=offset)
        if _labels.is_frame(offset) and _labels.is_frame(y):
            _labels.require_same_order(
                "offset", _labels.column_labels(offset), _labels.column_labels(y), "those of y"
            )
        X, y = self._validate(X, y, multi_output=True, y_numeric=True)
        y = y if large.is_dask(y) else _checks.floats("y", y.toarray() if sp.issparse(y) else y)
        offsets = large.per_row(X, "offset", offset, lambda values: _offsets(values, y))
        return Data(X, y, large.row_weights(X, sample_weight), offsets, loss, self._names())

    def _set_coefficients(self, coef: Array, intercept: Array, data: Data) -> None:
        single = data.y.ndim == 1
        self.coef_, self.intercept_ = (
            (coef[0], float(intercept[0])) if single else (coef, intercept)
        )


def _offsets(offset: ArrayLike, y: Array) -> Array:
    offsets = _checks.floats("offset", offset)
    return (
        offsets
        if offsets.shape == y.shape
        else _checks.vector("offset", offsets, len(y), "row of X")
    )


def _has_probabilities(model: Any) -> bool:
    return model.loss in ("logistic", "multinomial") or isinstance(
        model.loss, losses.Logistic | losses.Multinomial
    )


@dataclass(repr=False, eq=False, kw_only=True)
class Classifier(ClassifierMixin, LinearModel):  # type: ignore[misc]
    loss: Any = "logistic"
    class_weight: str | Mapping[Any, float] | None = None

    @large.blockwise
    def decision_function(self, X: Matrix) -> Array:
        """One score for each class; for two classes, the second one's alone."""
        z = self._linear(X)
        if len(self.classes_) > 2:
            return z
        return z[:, 0] if z.shape[1] == 1 else z[:, 1] - z[:, 0]

    @large.blockwise
    def predict(self, X: Matrix) -> NDArray[Any]:
        z = self.decision_function(X)
        return np.asarray(self.classes_[z.argmax(axis=1) if z.ndim == 2 else (z > 0).astype(int)])

    @available_if(_has_probabilities)  # type: ignore[untyped-decorator]
    @large.blockwise
    def predict_proba(self, X: Matrix) -> Array:
        z = self.decision_function(X)
        return np.asarray(softmax(z, axis=1) if z.ndim == 2 else expit(np.c_[-z, z]))

    @available_if(_has_probabilities)  # type: ignore[untyped-decorator]
    @large.blockwise
    def predict_log_proba(self, X: Matrix) -> Array:
        z = self.decision_function(X)
        return np.asarray(log_softmax(z, axis=1) if z.ndim == 2 else log_expit(np.c_[-z, z]))

    def _prepare(
        self, X: Matrix, y: Any, sample_weight: ArrayLike | None, offset: None = None
    ) -> Data:
        data, classes = self._prepare_labelled(X, y, sample_weight)
        return classes.for_training(data)

    def _prepare_labelled(
        self, X: Matrix, y: Any, sample_weight: ArrayLike | None
    ) -> tuple[Data, Classes]:
        """The data with its labels as they came, and their classes."""
        loss = _loss(self, CLASSIFICATION_LOSSES)
        _labels.warn_of_reordered_rows("X", X, y=y, sample_weight=sample_weight)
        X, y = self._validate(X, y)
        data = Data(X, y, large.row_weights(X, sample_weight), None, loss, self._names())
        classes = Classes.of(data, self.class_weight)
        self.classes_ = classes.labels
        return data, classes
