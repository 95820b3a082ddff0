"""What the two classifiers share: their losses, their labels and their predictions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if

from sadmm import losses
from sadmm._estimators.backends import backend_of
from sadmm._estimators.backends.interface import Backend
from sadmm._estimators.base import LinearModel, chosen_loss, on_any_backend
from sadmm._estimators.inputs.arguments import Arguments
from sadmm._estimators.inputs.classes import Classes
from sadmm._estimators.search.folds import TrainingSet
from sadmm._utils.typing import Array, Matrix

CLASSIFICATION_LOSSES = {
    "logistic": losses.Logistic(),
    "multinomial": losses.Multinomial(),
    "sigmoid": losses.Sigmoid(),
    "squared_hinge": losses.SquaredHinge(),
}


def _has_probabilities(model: LinearModel) -> bool:
    loss = CLASSIFICATION_LOSSES.get(model.loss) if isinstance(model.loss, str) else model.loss
    return isinstance(loss, losses.Logistic | losses.Multinomial)


@dataclass(repr=False, eq=False, kw_only=True)
class Classifier(ClassifierMixin, LinearModel):  # type: ignore[misc]
    """The base of the two classifiers.

    Parameters
    ----------
    loss : str or Loss, default="logistic"
        ``"logistic"`` (which is multinomial for more than two classes), ``"multinomial"``,
        ``"squared_hinge"``, ``"sigmoid"``, or a loss object for the labels -1 and +1. All but the
        first two fit each class against the rest, and give no probabilities.
    class_weight : "balanced" or dict, default=None
        A weight for each label, which multiplies the sample weights. ``"balanced"`` gives every
        class the same total weight.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    """

    loss: str | losses.Loss = "logistic"
    class_weight: str | Mapping[Any, float] | None = None

    @on_any_backend
    def decision_function(self, X: Matrix) -> Array:
        """Compute the score of each class.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path or Dask collection of shape (n, n_features)
            The rows, in any form that ``fit`` accepts. For Dask data the result is a lazy array.

        Returns
        -------
        ndarray of shape (n,) or (n, n_classes)
            For two classes there is one score, which is positive in favour of ``classes_[1]``.
        """
        z = self._linear(X)
        if len(self.classes_) > 2:
            return z
        return z[:, 0] if z.shape[1] == 1 else z[:, 1] - z[:, 0]

    @on_any_backend
    def predict(self, X: Matrix) -> NDArray[Any]:
        """Predict the class with the highest score.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path or Dask collection of shape (n, n_features)
            The rows, in any form that ``fit`` accepts. For Dask data the result is a lazy array.

        Returns
        -------
        ndarray of shape (n,)
            A label from ``classes_`` for each row.
        """
        z = self.decision_function(X)
        return np.asarray(self.classes_[z.argmax(axis=1) if z.ndim == 2 else (z > 0).astype(int)])

    @available_if(_has_probabilities)  # type: ignore[untyped-decorator]
    @on_any_backend
    def predict_proba(self, X: Matrix) -> Array:
        """Predict the probability of each class. Only the logistic losses have this method.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path or Dask collection of shape (n, n_features)
            The rows, in any form that ``fit`` accepts. For Dask data the result is a lazy array.

        Returns
        -------
        ndarray of shape (n, n_classes)
            The probabilities, in the order of ``classes_``.
        """
        z = self.decision_function(X)
        return np.asarray(softmax(z, axis=1) if z.ndim == 2 else expit(np.c_[-z, z]))

    @available_if(_has_probabilities)  # type: ignore[untyped-decorator]
    @on_any_backend
    def predict_log_proba(self, X: Matrix) -> Array:
        """Predict the logarithms of the probabilities, without the underflow of ``predict_proba``.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path or Dask collection of shape (n, n_features)
            The rows, in any form that ``fit`` accepts. For Dask data the result is a lazy array.

        Returns
        -------
        ndarray of shape (n, n_classes)
            The logarithms, in the order of ``classes_``.
        """
        z = self.decision_function(X)
        return np.asarray(log_softmax(z, axis=1) if z.ndim == 2 else log_expit(np.c_[-z, z]))

    def score(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute the accuracy.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path or Dask collection of shape (n, n_features)
            The rows, in any form that ``fit`` accepts.
        y : array-like or str
            The true labels, or the name of their column in a Parquet folder or a Dask frame.
        sample_weight : array-like of shape (n,), default=None
            A weight for each row.

        Returns
        -------
        float
            The weighted share of the rows whose class is predicted correctly.
        """
        given = Arguments.for_score(X, y, sample_weight)
        return backend_of(given.X).score(self, given)

    def __training_set__(self, given: Arguments, backend: Backend) -> TrainingSet:
        given = given._replace(offset=None)  # Only regularization_path can pass one.
        data = backend.read(self, given, chosen_loss(self, CLASSIFICATION_LOSSES))
        classes = Classes.of(data, self.class_weight)
        self.classes_ = classes.labels
        return TrainingSet(data, classes, backend)
