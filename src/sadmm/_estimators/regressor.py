"""What the two regressors share: their losses, their targets and their predictions."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from sadmm import losses
from sadmm._estimators.backends import backend_of
from sadmm._estimators.backends.interface import Backend
from sadmm._estimators.base import LinearModel, chosen_loss, on_any_backend
from sadmm._estimators.inputs.arguments import Arguments
from sadmm._estimators.inputs.validation import checked_offset
from sadmm._estimators.search.folds import TrainingSet
from sadmm._utils import labelling
from sadmm._utils.typing import Array, Matrix
from sadmm.losses._positive import has_log_link
from sadmm.losses._subclasses import trusted

REGRESSION_LOSSES = {
    "squared": losses.Squared(),
    "poisson": losses.Poisson(),
    "gamma": losses.Gamma(),
    "huber": losses.Huber(),
    "tukey": losses.Tukey(),
}


@dataclass(repr=False, eq=False, kw_only=True)
class Regressor(RegressorMixin, LinearModel):  # type: ignore[misc]
    """The base of the two regressors.

    Parameters
    ----------
    loss : str or Loss, default="squared"
        ``"squared"``, ``"poisson"``, ``"gamma"``, ``"huber"``, ``"tukey"``, or a loss object such
        as those in ``sadmm.losses``.
    """

    loss: str | losses.Loss = "squared"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        loss = REGRESSION_LOSSES.get(self.loss) if isinstance(self.loss, str) else self.loss
        tags.target_tags.positive_only = has_log_link(loss)
        return tags

    @on_any_backend
    def predict(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Predict the targets.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path or Dask collection of shape (n, n_features)
            The rows, in any form that ``fit`` accepts. For Dask data the result is a lazy array.
        offset : array-like of shape (n,) or (n, n_targets), default=None
            Added to the linear predictor, as in ``fit``.

        Returns
        -------
        ndarray of shape (n,) or (n, n_targets)
            The predictions. For a loss with a log link, such as Poisson's, they are the means.
        """
        z = self._linear(X)
        if offset is not None:
            labelling.warn_of_reordered_rows("X", X, offset=offset)
            z = (z.T + checked_offset(offset, z).T).T
        return trusted(chosen_loss(self, REGRESSION_LOSSES))._inverse_link(z)

    def score(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute the coefficient of determination, R squared.

        The predictions have no offset. After a fit with an offset, such as an exposure, pass
        ``predict(X, offset)`` to one of scikit-learn's metrics instead.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path or Dask collection of shape (n, n_features)
            The rows, in any form that ``fit`` accepts.
        y : array-like or str
            The true targets, or the name of their column in a Parquet folder or a Dask frame.
        sample_weight : array-like of shape (n,), default=None
            A weight for each row.

        Returns
        -------
        float
            R squared, or its mean over several targets.
        """
        given = Arguments.for_score(X, y, sample_weight)
        return backend_of(given.X).score(self, given)

    def __training_set__(self, given: Arguments, backend: Backend) -> TrainingSet:
        data = backend.read(self, given, chosen_loss(self, REGRESSION_LOSSES))
        return TrainingSet(data, None, backend)
