"""What the four estimators share: their settings, their input checks and their fit."""

import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, is_regressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from sadmm import _checks, _labels, losses
from sadmm._container.atomic import PathLike
from sadmm._estimators import large
from sadmm._estimators.data import Data
from sadmm._estimators.regions import regions
from sadmm._estimators.task import Fit, Task
from sadmm._rows.threads import threads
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
        found = regions(self.structure_, np.atleast_2d(self.coef_), self.result_.y)
        return found.reshape(self.coef_.shape)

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

    def _fit_at(self, alpha: Any, data: Data) -> None:
        alpha = _checks.number("alpha", alpha)
        with threads(self.n_jobs):
            task = Task(self, data, alone=alpha)
            self._adopt(task.fit(alpha), task.structure, data)

    def _adopt(self, fit: Fit, structure: Structure, data: Data) -> None:
        self.coef_, self.intercept_ = coefficients(self, fit, data)
        self.structure_, self.result_, self.n_iter_ = structure, fit.result, fit.result.iterations
        warn_unless_converged([fit.result])

    def _linear(self, X: Matrix) -> Array:
        check_is_fitted(self)
        if labels := getattr(self, "_column_labels", None):
            _labels.require_same_order("X", _labels.column_labels(X), labels, "those seen in fit")
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)


def coefficients(model: LinearModel, fit: Fit, data: Data) -> tuple[Array, Any]:
    """``coef_`` and ``intercept_``, shaped as scikit-learn's linear models have them."""
    if is_regressor(model) and data.y.ndim == 1:
        return fit.coef[0], float(fit.intercept[0])
    return fit.coef, fit.intercept


def warn_unless_converged(results: list[Result], total: int | None = None) -> None:
    total = total or len(results)
    if short := [result for result in results if not result.converged]:
        which = "The fit" if total == 1 else f"{len(short)} of {total} fits"
        message = f"{which} did not converge ({short[0].status}). {short[0].message}"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)


def chosen_loss(owner: Any, named: Mapping[str, losses.Loss]) -> losses.Loss:
    if isinstance(owner.loss, str):
        return _checks.choice(f"loss for {type(owner).__name__}:", owner.loss, named)
    return as_loss(owner.loss)
