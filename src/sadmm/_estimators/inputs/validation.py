"""Checks training data that is in memory or on disk, and records its columns on the model."""

import os
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from sadmm._estimators.diagnostics import warn
from sadmm._estimators.inputs import tables
from sadmm._estimators.inputs.arguments import Arguments
from sadmm._estimators.inputs.data import Data
from sadmm._estimators.settings import ModelSettings
from sadmm._rows.cluster import cells
from sadmm._rows.disk import DiskMatrix, on_disk
from sadmm._rows.frames import Frame, as_frame
from sadmm._rows.parquet import ParquetFolder
from sadmm._utils import checks, labelling
from sadmm._utils.labelling import Names
from sadmm._utils.typing import Array, Matrix
from sadmm.losses import Loss

NO_TARGETS = "fit needs targets: give y, or the name of their column."


def training_data(model: ModelSettings, given: Arguments, loss: Loss) -> Data:
    """Check the arguments of ``fit``. Class labels are returned as they were given."""
    X, y, weights, offset, _ = given
    if labelling.is_frame(offset) and labelling.is_frame(y):
        labelling.require_same_order(
            "offset", labelling.column_labels(offset), labelling.column_labels(y), "those of y"
        )
    X, y = _checked(model, X, y, numeric := not isinstance(model, ClassifierMixin))
    if numeric:
        y = checks.floats("y", y.toarray() if sp.issparse(y) else y)
    offset, mass = None if offset is None else checked_offset(offset, y), None
    if weights is not None:
        weights = checks.row_weights(weights, X.shape[0])
        mass = float(np.broadcast_to(np.asarray(given.sample_weight, float), weights.shape).sum())
    return Data(X, y, weights, offset, loss, column_names(model), mass)


def checked_offset(offset: ArrayLike, y: Array) -> Array:
    """An offset has one entry for each row, or one for each entry of ``y``."""
    values = checks.floats("offset", offset)
    is_like_y = values.shape == y.shape
    return values if is_like_y else checks.vector("offset", values, len(y), "row of X")


def keep_columns(model: ModelSettings, count: int, names: Names, labels: Names = None) -> None:
    """Set ``n_features_in_`` and ``feature_names_in_``, as scikit-learn's own check does.

    ``labels`` that are not text, such as wavelengths or dates, would be lost to scikit-learn.
    They are kept in a private attribute.
    """
    state = model.__dict__
    for name in "feature_names_in_", "_column_labels":
        state.pop(name, None)
    state["n_features_in_"] = count
    if names:
        state["feature_names_in_"] = np.array(names, object)
    elif labels:
        state["_column_labels"] = labels


def column_names(model: ModelSettings) -> list[str] | None:
    return list(getattr(model, "feature_names_in_", ())) or vars(model).get("_column_labels")


def require_same_labels(model: ModelSettings, labels: Names) -> None:
    known = vars(model).get("_column_labels")
    labelling.require_same_order("X", labels, known, "those seen in fit")


def is_on_disk(X: object) -> bool:
    return _is_path(X) or on_disk(X) is not None


def targets_in(X: Any, y: Any) -> Any:
    """Read ``y`` if it is the name of a column in the Parquet folder ``X``."""
    return np.asarray(ParquetFolder(X).column(y)) if _is_path(X) and isinstance(y, str) else y


def _is_path(X: object) -> bool:
    return isinstance(X, str | os.PathLike)


def _checked(model: ModelSettings, X: Any, y: Any, numeric: bool) -> tuple[Matrix, Any]:
    """``numeric`` is true for regression, which may have several targets."""
    checks.warn_of_a_mask("y", y)
    if not tables.takes_tables(model.structure):  # In a table, a masked cell is a gap.
        checks.warn_of_a_mask("X", X)
    labels, names = labelling.column_labels(X), None
    if tables.takes_tables(model.structure):
        X, y = _table(model, X, y, numeric)
        labels, names = None, X.names if X.named else None
    elif is_on_disk(X):
        X, y = _opened(X, y)
        names = X.names
    elif not _is_ready(X, y):  # On a small problem, validate_data takes a tenth of the fit's time.
        options = {"multi_output": numeric, "y_numeric": numeric, "ensure_all_finite": False}
        with tables.naming_other_columns(X):
            X, y = validate_data(model, X, y, accept_sparse="csr", **options)
            X = X.astype(float) if X.dtype == object else X
        names = list(getattr(model, "feature_names_in_", ()))
    keep_columns(model, X.shape[1], names, labels)
    return X, y


def _is_ready(X: Any, y: Any) -> bool:
    """Whether scikit-learn would neither convert nor refuse ``X`` and ``y``."""
    return bool(
        type(X) in (np.ndarray, sp.csr_array, sp.csr_matrix)
        and type(y) is np.ndarray
        and (X.ndim, X.dtype.kind, y.shape) == (2, "f", X.shape[:1])
        and 0 not in X.shape
        and y.dtype.kind in "fiub"
        and np.isfinite(y).all()
    )


def _opened(X: Any, y: Any) -> tuple[DiskMatrix, Any]:
    """Open ``X`` without reading it, and read the targets."""
    if y is None:
        raise ValueError(NO_TARGETS)
    if (matrix := on_disk(X)) is None:
        folder, named = ParquetFolder(X), isinstance(y, str)
        if folder.keys and not named:
            warn(
                f"The folder is partitioned by {folder.keys[0]!r}, so its rows are not in the "
                "order in which they were written. Give y as the name of a column."
            )
        names, y = _without_target(folder, y)
        matrix = folder.matrix(folder.features(names))
    if (y := cells.column(y)).shape[:1] != matrix.shape[:1]:
        raise ValueError(f"y has shape {y.shape}, but X has {len(matrix)} rows.")
    return matrix, y


def _table(model: ModelSettings, X: Any, y: Any, numeric: bool) -> tuple[Frame, Any]:
    """Read ``X`` for ``Factors``. A table on disk is loaded, since its design is larger anyway."""
    is_read = tables.columns_read(model)
    if y is None:
        raise ValueError(NO_TARGETS)
    if _is_path(X):
        names, y = _without_target(folder := ParquetFolder(X), y)
        X = folder.table(names)
    frame = tables.checked_table(model, as_frame(X, is_read))
    y = check_array(y, ensure_2d=False, dtype=None, input_name="y")
    if len(y) != len(frame):
        raise ValueError(f"y has {len(y)} rows, but X has {len(frame)}. Give one for each.")
    return frame, y if numeric else column_or_1d(y, warn=True)


def _without_target(folder: ParquetFolder, y: Any) -> tuple[list[str], Any]:
    """The names of the other columns and the targets, where ``y`` may name a column."""
    if not isinstance(y, str):
        return folder.names, y
    return [name for name in folder.names if name != y], np.asarray(folder.column(y))
