"""The generalised lasso at one strength."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sadmm._estimators.backends import backend_of
from sadmm._estimators.base import chosen_loss
from sadmm._estimators.classifier import CLASSIFICATION_LOSSES, Classifier
from sadmm._estimators.inputs.arguments import Arguments
from sadmm._estimators.inputs.classes import Classes
from sadmm._estimators.regressor import Regressor
from sadmm._estimators.search.folds import TrainingSet
from sadmm._estimators.settings import with_shared_entries
from sadmm._estimators.single import SingleFit
from sadmm._utils.typing import Matrix


@with_shared_entries
@dataclass(repr=False, eq=False, kw_only=True)
class GeneralizedLasso(SingleFit, Regressor):
    """Regression with structured coefficients.

    Minimises, over the coefficients ``w`` and the intercept ``b``::

        mean loss(X w + b, y) + alpha * penalty(D w) + l1 * |w|_1 + l2 / 2 * |w|^2

    The structure defines ``D``. By default ``D w`` holds the differences of neighbouring
    coefficients, which gives the fused lasso. Several targets are fitted separately.

    Parameters
    ----------
    ...

    Attributes
    ----------
    ...

    See Also
    --------
    GeneralizedLassoCV : Chooses ``alpha`` from the data.
    regularization_path : Fits many values of ``alpha``.

    References
    ----------
    ...

    Examples
    --------
    >>> import numpy as np
    >>> from sadmm import GeneralizedLasso
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 6))
    >>> y = X @ [0, 0, 0, 2, 2, 2] + 0.1 * rng.standard_normal(200)
    >>> model = GeneralizedLasso(alpha=0.05).fit(X, y)
    >>> model.regions_.tolist()
    [0, 0, 0, 1, 1, 1]
    >>> model.coef_.round().astype(int).tolist()
    [0, 0, 0, 2, 2, 2]
    """

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path or Dask collection of shape (n, n_features)
            The training rows. Data larger than memory can be a memmap, a Zarr array, the path of a
            folder of Parquet files, or a Dask array or frame.
        y : array-like of shape (n,) or (n, n_targets), or str
            The targets, or the name of their column in a Parquet folder or a Dask frame.
        sample_weight : array-like of shape (n,), default=None
            A nonnegative weight for each row.
        offset : array-like of shape (n,) or (n, n_targets), default=None
            Added to the linear predictor. For counts, it is the logarithm of the exposure.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_all(Arguments.of(X, y, sample_weight, offset))

    def partial_fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Update the model with one more batch of rows.

        The model is then close to a fit of all the batches so far, and has exact ties. It keeps a
        quadratic expansion of their loss, which ``save`` stores, and no row. So it serves up to
        2,000 coefficients. For least squares the expansion is exact. For other losses the batches
        should be alike, as shuffled rows are. The first one fixes any levels, bins or learned
        graph.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n, n_features)
            The rows of the batch.
        y : array-like of shape (n,) or (n, n_targets)
            Their targets.
        sample_weight : array-like of shape (n,), default=None
            A nonnegative weight for each row, on the same scale in every batch.
        offset : array-like of shape (n,) or (n, n_targets), default=None
            Added to the linear predictor.

        Returns
        -------
        self
            The updated estimator.
        """
        return self._fit_batch(Arguments.of(X, y, sample_weight, offset))

    def __batch__(self, given: Arguments, classes: Any) -> TrainingSet:
        return self.__training_set__(given, backend_of(given.X))


@with_shared_entries
@dataclass(repr=False, eq=False, kw_only=True)
class GeneralizedLassoClassifier(SingleFit, Classifier):
    """Classification with structured coefficients.

    Minimises, over the coefficients ``w`` and the intercept ``b``::

        mean loss(X w + b, y) + alpha * penalty(D w) + l1 * |w|_1 + l2 / 2 * |w|^2

    The structure defines ``D``. With more than two classes, each class has its own ``w`` and ``b``,
    and the penalties and constraints apply to each.

    Parameters
    ----------
    ...

    Attributes
    ----------
    ...

    See Also
    --------
    GeneralizedLassoClassifierCV : Chooses ``alpha`` from the data.
    GeneralizedLasso : The same model for regression.

    References
    ----------
    ...

    Examples
    --------
    >>> import numpy as np
    >>> from sadmm import GeneralizedLassoClassifier
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 6))
    >>> y = np.where(X @ [-1, -1, -1, 1, 1, 1] + rng.logistic(size=200) > 0, "yes", "no")
    >>> model = GeneralizedLassoClassifier(alpha=0.05).fit(X, y)
    >>> model.regions_.tolist()
    [[0, 0, 0, 1, 1, 1]]
    >>> model.predict([[0, 0, 0, 1, 1, 1]]).tolist()
    ['yes']
    """

    def fit(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path or Dask collection of shape (n, n_features)
            The training rows. Data larger than memory can be a memmap, a Zarr array, the path of a
            folder of Parquet files, or a Dask array or frame.
        y : array-like of shape (n,), or str
            The labels, as numbers or text, or the name of their column in a Parquet folder or a
            Dask frame.
        sample_weight : array-like of shape (n,), default=None
            A nonnegative weight for each row.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_all(Arguments.of(X, y, sample_weight))

    def partial_fit(
        self,
        X: Matrix,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Update the model with one more batch of rows.

        The model is then close to a fit of all the batches so far, and has exact ties. It keeps a
        quadratic expansion of their loss, which ``save`` stores, and no row. So it serves up to
        2,000 coefficients. For least squares the expansion is exact. For other losses the batches
        should be alike, as shuffled rows are. The first one fixes any levels, bins or learned
        graph.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n, n_features)
            The rows of the batch.
        y : array-like of shape (n,)
            Their labels.
        classes : array-like, default=None
            All the labels that will occur. It is needed in the first call.
        sample_weight : array-like of shape (n,), default=None
            A nonnegative weight for each row, on the same scale in every batch.

        Returns
        -------
        self
            The updated estimator.
        """
        return self._fit_batch(Arguments.of(X, y, sample_weight), classes)

    def __batch__(self, given: Arguments, classes: Any) -> TrainingSet:
        known = self.classes_ if hasattr(self, "coef_") else None
        if classes is None and known is None:
            raise ValueError("classes must be passed on the first call to partial_fit.")
        labels: Any = known if classes is None else np.unique(classes)
        if known is not None and not np.array_equal(labels, known):
            raise ValueError(
                f"classes is {labels}, but was {known} before. Pass the same, or None."
            )
        backend, self.classes_ = backend_of(given.X), labels
        data = backend.read(self, given, chosen_loss(self, CLASSIFICATION_LOSSES))
        return TrainingSet(data, Classes.declared(labels, data, self.class_weight), backend)
