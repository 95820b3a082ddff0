"""The interface of a structure, and the helpers that structures share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import copy
from difflib import get_close_matches
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from sadmm._utils import checks, labelling
from sadmm._utils.labelling import Names
from sadmm._utils.parameters import Parameters
from sadmm._utils.typing import Array, Indices, Mask, Matrix

Weights: TypeAlias = ArrayLike | None
"""One multiplier for each row, edge or group. None means 1 for each."""

#: An entry of ``D w`` counts as 0 if it is at most this fraction of ``|D| |w|``.
_FUSED = 1e-9
_FROM_LABELS = "_column_labels", "_group_labels", "_labelled"
"""What structures keep of a labelled argument, whose stored form has no labels."""


class Structure(Parameters, ABC):
    """A recipe for the matrix ``D`` in a penalty ``g(D w)`` on the coefficients ``w``.

    A subclass needs only ``matrix``. If it stores each argument of its constructor under the same
    name, then ``get_params`` and ``set_params`` let scikit-learn search those arguments, under
    names such as ``structure__order``.

    References
    ----------
    Tibshirani and Taylor (2011), "The solution path of the generalized lasso", Annals of Statistics
    39(3).

    Examples
    --------
    Differences of neighbours on a ring:

    >>> import scipy.sparse as sp
    >>> from sadmm.structures import Structure
    >>> class Ring(Structure):
    ...     def matrix(self, n_features):
    ...         n = n_features
    ...         return sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n) - sp.eye_array(n)
    >>> Ring().matrix(3).toarray()
    array([[-1.,  1.,  0.],
           [ 0., -1.,  1.],
           [ 1.,  0., -1.]])
    """

    _column_labels: Names = None
    """If the structure was made from a labelled table, the labels of the columns that it
    numbers."""
    _items_argument = ""
    """The argument that lists its edges, groups or columns, to which labels and weights belong."""

    @abstractmethod
    def matrix(self, n_features: int) -> Matrix:
        """Build the matrix ``D``.

        Parameters
        ----------
        n_features : int
            The number of coefficients.

        Returns
        -------
        sparse matrix of shape (n_rows, n_features)
            Each row is a combination of the coefficients that is penalised.
        """

    def groups(self, n_features: int) -> Indices | None:
        """Say which rows of ``D`` are penalised together, by their Euclidean norm.

        Parameters
        ----------
        n_features : int
            The number of coefficients.

        Returns
        -------
        ndarray of int of shape (n_rows,) or None
            The group of each row, or None if each row is penalised on its own.
        """
        return None

    def learn(self, X: Matrix, sample_weight: Weights = None, names: Names = None) -> "Structure":
        """Adapt the structure to the training data. An estimator's ``fit`` calls this.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The training rows.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row. None means equal weights.
        names : sequence of str, default=None
            The names of the columns of ``X``, if it has any.

        Returns
        -------
        Structure
            A structure whose ``matrix`` needs neither data nor names. By default it is a copy of
            this one, so that a later ``set_params`` does not change a fitted model.
        """
        return copy(self)

    def regions(self, w: Array) -> Indices:
        """Find the sets of coefficients that the zeros of ``D w`` tie together.

        Parameters
        ----------
        w : ndarray of shape (n_features,)
            The coefficients.

        Returns
        -------
        ndarray of int of shape (n_features,)
            The region of each coefficient, numbered from 0.
        """
        D = sp.csr_array(self.matrix(w.size))
        return joined(D, np.abs(D @ w) <= _FUSED * (abs(D) @ np.abs(w)))

    def set_params(self, **params: Any) -> Self:
        old, name = self.get_params(deep=False), self._items_argument
        if name not in old:
            return super().set_params(**params)
        if params.get(name, old[name]) is not old[name]:
            # Weights and signs of 1 are the defaults, which suit any number of items.
            defaults = {key: None for key in ("weights", "signs") if np.all(old.get(key) == 1)}
            return super().set_params(**defaults | params)
        kept = {key: value for key, value in vars(self).items() if key in _FROM_LABELS}
        if "weights" in params and (groups := kept.get("_group_labels")):
            params["weights"] = labelling.aligned(
                "weights", params["weights"], groups, "the groups"
            )
        vars(super().set_params(**params)).update(kept)
        return self


class Given(Structure):
    """A matrix that the user supplied."""

    _items_argument = "D"

    def __init__(self, D: Matrix) -> None:
        if hasattr(D, "matvec"):
            raise ValueError(
                "A structure cannot be a linear operator. Give its matrix, or pass the operator to "
                "sadmm.Problem(f, g, A) and call sadmm.solve."
            )
        ready = sp.issparse(D) and D.format == "csr" and D.ndim == 2
        self.D = D if ready else sp.csr_array(checks.matrix("structure", D))
        checks.floats("The stored data of structure", self.D.data)
        self._column_labels = labelling.column_labels(D)

    def __repr__(self) -> str:
        return f"<matrix of shape {self.D.shape}>"

    def learn(self, X: Matrix, sample_weight: Weights = None, names: Names = None) -> "Given":
        at = labelling.places("the structure", self._column_labels, names)
        if at is None:
            return copy(self)
        return Given(self.D @ stencil_rows(at[:, None], 1, X.shape[1]))

    def matrix(self, n_features: int) -> Matrix:
        if self.D.shape[1] != n_features:
            raise ValueError(
                f"The structure has {self.D.shape[1]} columns, but X has {n_features} features. "
                "Give D one column for each feature."
            )
        return self.D


def joined(D: Matrix, zero: Mask) -> Indices:
    """Number the connected components of the columns, as linked by the rows marked ``zero``."""
    fused, size = abs(D[np.flatnonzero(zero)]), D.shape[1]
    fused.eliminate_zeros()
    # Link each column of such a row to the first column of that row.
    first = np.repeat(np.append(fused.indices, 0)[fused.indptr[:-1]], np.diff(fused.indptr))
    links = sp.coo_array((fused.data, (first, fused.indices)), (size, size))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.intp)


def column_numbers(columns: Iterable[Any], names: Names) -> Indices:
    """Turn column names into column numbers. Whole numbers are left as they are."""
    columns = columns if isinstance(columns, list) else list(columns)
    if set(map(type, columns)) <= {int, np.intp}:  # The usual case, which needs no loop in Python.
        return np.array(columns, dtype=np.intp)
    places, numbers = {name: j for j, name in enumerate(() if names is None else names)}, []
    for column in columns:
        if isinstance(column, Real) and not isinstance(column, bool) and float(column).is_integer():
            numbers.append(int(float(column)))
        elif not isinstance(column, str):
            raise ValueError(f"A column must be a whole number or a name; got {column!r}.")
        elif column in places:
            numbers.append(places[column])
        else:
            raise ValueError(f"X has no column named {str(column)!r}. {_remedy(column, names)}")
    return np.array(numbers, dtype=np.intp)


def _remedy(column: str, names: Names) -> str:
    if names is None or not len(names):
        return "Fit on a data frame, or use numbers."
    # A name may have gained a suffix, as "400" does in "400.0", or a date does with a time of day.
    longer = [name for name in names if name.startswith(column)]
    nearest = longer or get_close_matches(column, names, n=1)
    return "Check its spelling" + (f": the nearest is {nearest[0]!r}." if nearest else ".")


def require_in_range(what: str, columns: Indices, n_features: int) -> None:
    outside = (columns < 0) | (columns >= n_features)
    if outside.any():
        first = columns[np.nonzero(outside)[0][0]]
        raise ValueError(
            f"The {what} {tuple(first.tolist()) if first.ndim else first} is out of range: X has "
            f"{n_features} features, so number them from 0 to {n_features - 1}."
        )


def stencil_rows(columns: Indices, values: ArrayLike, width: int) -> Matrix:
    """The sparse matrix whose row ``i`` has the entries ``values[i]`` in the ``columns[i]``."""
    height, length = columns.shape
    index = np.int32 if max(width, columns.size) < 2**31 else np.int64
    data = np.broadcast_to(values, columns.shape).astype(np.float64, order="C").ravel()
    stored = data, columns.astype(index).ravel(), np.arange(height + 1, dtype=index) * length
    return sp.csr_array(stored, (height, width))
