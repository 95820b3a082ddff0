"""The generalised lasso for regression and for classification."""

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from sadmm import _checks, losses
from sadmm._estimators.objective import learn, penalty_matrix, regulariser
from sadmm._linear_loss import LinearLoss
from sadmm._problem import Problem
from sadmm._rows.threads import threads
from sadmm._solve import solve
from sadmm._typing import Array, Matrix, Seed
from sadmm.methods import Method
from sadmm.structures import Structure


class _Base(BaseEstimator):  # type: ignore[misc]
    _losses: ClassVar[Mapping[str, losses.Loss]]

    def __init__(
        self,
        structure: str | Structure | Matrix = "chain",
        *,
        alpha: float = 1e-3,
        l1: float = 0.0,
        l2: float = 0.0,
        loss: str | losses.Loss = "squared",
        penalty: str = "l1",
        fit_intercept: bool = True,
        method: str | Method = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.structure = structure
        self.alpha = alpha
        self.l1 = l1
        self.l2 = l2
        self.loss = loss
        self.penalty = penalty
        self.fit_intercept = fit_intercept
        self.method = method
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _loss(self) -> losses.Loss:
        if isinstance(self.loss, str):
            return _checks.choice(f"loss for {type(self).__name__}:", self.loss, self._losses)
        return self.loss

    def _validate(self, X: Matrix, y: Any) -> Any:
        # On small problems scikit-learn's conversions would take a tenth of the fit.
        plain = (
            type(X) in (np.ndarray, sp.csr_array, sp.csr_matrix)
            and X.ndim == 2
            and 0 not in X.shape
        )
        ready = plain and X.dtype.kind == "f" and type(y) is np.ndarray and y.shape == X.shape[:1]
        ready = ready and y.dtype.kind in "fiub" and np.isfinite(y).all()
        return validate_data(
            self, X, y, accept_sparse="csr", ensure_all_finite=False, skip_check_array=ready
        )

    def _fit(self, X: Matrix, y: Array, sample_weight: ArrayLike | None) -> tuple[Array, float]:
        alpha, l1 = _checks.number("alpha", self.alpha), _checks.number("l1", self.l1)
        intercept, width = bool(self.fit_intercept), X.shape[1]
        self.structure_ = learn(self.structure, X, sample_weight)
        D = penalty_matrix(self.structure_, width)
        g, A = regulariser(D, self.penalty, alpha, l1, intercept)
        with threads(self.n_jobs):
            f = LinearLoss(
                X, y, self._loss(), self.l2, intercept=intercept, sample_weight=sample_weight
            )
            self.result_ = result = solve(
                Problem(f, g, A),
                self.method,
                tol=self.tol,
                max_iter=self.max_iter,
                random_state=self.random_state,
                verbose=self.verbose,
            )
        self.n_iter_ = result.iterations
        if not result.converged:
            message = f"The fit did not converge ({result.status}). {result.message}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return result.x[:width].copy(), float(result.x[-1]) if intercept else 0.0

    def _linear(self, X: Matrix) -> Array:
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return np.asarray(X @ self.coef_.ravel() + self.intercept_)


class GeneralizedLasso(RegressorMixin, _Base):  # type: ignore[misc]
    """Regression with structured coefficients.

    Minimises ``mean loss + alpha * penalty(D w) + l1 * |w|_1 + l2 / 2 * |w|^2``.
    """

    _losses: ClassVar = {"squared": losses.Squared(), "poisson": losses.Poisson()}

    def fit(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        X, targets = self._validate(X, y)
        self.coef_, self.intercept_ = self._fit(X, targets, sample_weight)
        return self

    def predict(self, X: Matrix) -> Array:
        return self._loss()._response(self._linear(X))


class GeneralizedLassoClassifier(ClassifierMixin, _Base):  # type: ignore[misc]
    """Classification into two classes with structured coefficients."""

    _losses: ClassVar = {"logistic": losses.Logistic(), "sigmoid": losses.Sigmoid()}

    def __init__(
        self,
        structure: str | Structure | Matrix = "chain",
        *,
        alpha: float = 1e-3,
        l1: float = 0.0,
        l2: float = 0.0,
        loss: str | losses.Loss = "logistic",
        penalty: str = "l1",
        fit_intercept: bool = True,
        method: str | Method = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            structure,
            alpha=alpha,
            l1=l1,
            l2=l2,
            loss=loss,
            penalty=penalty,
            fit_intercept=fit_intercept,
            method=method,
            tol=tol,
            max_iter=max_iter,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
        )

    def fit(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        X, labels = self._validate(X, y)
        classes = np.unique(labels)
        check_classification_targets(labels if len(classes) > 2 else classes)
        counted = (
            labels
            if sample_weight is None
            else labels[_checks.row_weights(sample_weight, len(labels)) > 0]
        )
        if (counted == counted[0]).all():
            raise ValueError(f"y has only one class, {counted[0]}. Give rows of at least two.")
        if len(classes) != 2:
            raise ValueError(
                f"y has {len(classes)} class(es), but this classifier needs exactly two. "
                "Give it rows of one class and of another."
            )
        w, b = self._fit(X, np.where(labels == classes[1], 1.0, -1.0), sample_weight)
        self.classes_, self.coef_, self.intercept_ = classes, w[None], np.array([b])
        return self

    def decision_function(self, X: Matrix) -> Array:
        return self._linear(X)

    def predict(self, X: Matrix) -> NDArray[Any]:
        positive = self.decision_function(X) > 0
        return np.asarray(self.classes_[positive.astype(int)])

    @available_if(lambda self: self.loss in ("logistic", losses.Logistic()))  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Matrix) -> Array:
        z = self.decision_function(X)
        return np.column_stack([expit(-z), expit(z)])
