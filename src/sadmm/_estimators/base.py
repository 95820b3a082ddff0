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
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from sadmm import _checks, losses
from sadmm._estimators.task import Data, Fit
from sadmm._solver.result import Result, Status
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
        return X, y

    def _names(self) -> list[str] | None:
        return list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None

    def _adopt(self, fit: Fit, structure: Structure, data: Data) -> None:
        if fit.result.status is Status.INFEASIBLE:
            raise ValueError(
                "No coefficients meet all the constraints. Remove or relax one of them."
            )
        self._set_coefficients(fit.coef, fit.intercept, data)
        self.structure_, self.result_, self.n_iter_ = structure, fit.result, fit.result.iterations
        warn_unless_converged([fit.result])

    def _set_coefficients(self, coef: Array, intercept: Array, data: Data) -> None:
        self.coef_: Array = coef
        self.intercept_: Any = intercept

    def _linear(self, X: Matrix) -> Array:
        check_is_fitted(self)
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

    def predict(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """The predicted targets; for the Poisson loss, the mean counts."""
        z = self._linear(X)
        if offset is not None:
            z = (z.T + _offsets(offset, z).T).T
        return _loss(self, REGRESSION_LOSSES)._response(z)

    def _prepare(
        self, X: Matrix, y: Any, sample_weight: ArrayLike | None, offset: ArrayLike | None = None
    ) -> Data:
        loss = _loss(self, REGRESSION_LOSSES)
        X, y = self._validate(X, y, multi_output=True, y_numeric=True)
        y = _checks.floats("y", y.toarray() if sp.issparse(y) else y)
        weights = None if sample_weight is None else _checks.row_weights(sample_weight, len(y))
        return Data(
            X, y, weights, None if offset is None else _offsets(offset, y), loss, self._names()
        )

    def _set_coefficients(self, coef: Array, intercept: Array, data: Data) -> None:
        single = data.y.ndim == 1
        self.coef_, self.intercept_ = (
            (coef[0], float(intercept[0])) if single else (coef, intercept)
        )

    def _labels(self, data: Data) -> NDArray[Any]:
        return data.y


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

    def decision_function(self, X: Matrix) -> Array:
        """One score for each class; for two classes, the second one's alone."""
        z = self._linear(X)
        if len(self.classes_) > 2:
            return z
        return z[:, 0] if z.shape[1] == 1 else z[:, 1] - z[:, 0]

    def predict(self, X: Matrix) -> NDArray[Any]:
        z = self.decision_function(X)
        return np.asarray(self.classes_[z.argmax(axis=1) if z.ndim == 2 else (z > 0).astype(int)])

    @available_if(_has_probabilities)  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Matrix) -> Array:
        z = self.decision_function(X)
        return np.asarray(softmax(z, axis=1) if z.ndim == 2 else expit(np.c_[-z, z]))

    @available_if(_has_probabilities)  # type: ignore[untyped-decorator]
    def predict_log_proba(self, X: Matrix) -> Array:
        z = self.decision_function(X)
        return np.asarray(log_softmax(z, axis=1) if z.ndim == 2 else log_expit(np.c_[-z, z]))

    def _prepare(
        self, X: Matrix, y: Any, sample_weight: ArrayLike | None, offset: None = None
    ) -> Data:
        loss = _loss(self, CLASSIFICATION_LOSSES)
        X, labels = self._validate(X, y)
        classes = np.unique(labels)
        check_classification_targets(labels if len(classes) > 2 else classes)
        codes = (
            np.searchsorted(classes, labels) if len(classes) > 2 else (labels == classes[-1]) + 0
        )
        weights = self._weights(classes, labels, codes, sample_weight)
        counted = labels if weights is None else labels[weights > 0]
        if (counted == counted[0]).all():
            raise ValueError(f"y has only one class, {counted[0]}. Give rows of at least two.")
        self.classes_ = classes
        if isinstance(loss, losses.Multinomial) or (len(classes) > 2 and loss == losses.Logistic()):
            return Data(
                X,
                codes.astype(float),
                weights,
                None,
                losses.Multinomial(len(classes)),
                self._names(),
            )
        signs = 2.0 * codes - 1 if len(classes) == 2 else 2 * np.eye(len(classes))[codes] - 1
        return Data(X, signs, weights, None, loss, self._names())

    def _weights(
        self,
        classes: NDArray[Any],
        labels: NDArray[Any],
        codes: Indices,
        sample_weight: ArrayLike | None,
    ) -> Array | None:
        weights = None if sample_weight is None else _checks.row_weights(sample_weight, len(codes))
        if self.class_weight is None:
            return weights
        if self.class_weight == "balanced":
            totals = np.bincount(codes, weights)
            each = 1 / np.where(totals > 0, totals, np.inf)
        else:
            each = compute_class_weight(self.class_weight, classes=classes, y=labels)
        each = _checks.weights("class_weight", each)[codes]
        return _checks.row_weights(each if weights is None else each * weights, len(codes))

    def _labels(self, data: Data) -> NDArray[Any]:
        """Undo the encoding."""
        if isinstance(data.loss, losses.Multinomial):
            return np.asarray(self.classes_[data.y.astype(int)])
        return np.asarray(
            self.classes_[data.y.argmax(axis=1) if data.y.ndim == 2 else (data.y > 0) + 0]
        )
