"""Checks the arguments of ``fit`` for Dask data, and loads them onto the workers."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import is_classifier

from sadmm._estimators.fitting.mixing import ratios_of
from sadmm._estimators.fitting.regulariser import Regulariser, chosen_penalty
from sadmm._estimators.inputs import tables
from sadmm._estimators.inputs.arguments import Arguments
from sadmm._estimators.inputs.data import Data
from sadmm._estimators.inputs.validation import NO_TARGETS, column_names, keep_columns
from sadmm._estimators.settings import ModelSettings, SearchSettings
from sadmm._rows.cluster import cells
from sadmm._rows.cluster.tables import SpreadFrame
from sadmm._rows.cluster.values import Spread, each, total
from sadmm._run.solve import as_method
from sadmm._solver.parts.estimates import SAGA
from sadmm._utils import checks, labelling
from sadmm._utils.errors import RowError
from sadmm._utils.labelling import Names
from sadmm._utils.typing import Array, Mask
from sadmm.losses import Loss
from sadmm.structures._composite import as_structure, reads_rows


def training_data(model: ModelSettings, given: Arguments, loss: Loss) -> Data:
    """Load the data. Each block checks its own values when they are first used."""
    read = tables.columns_read(model) if tables.takes_tables(model.structure) else None
    if given.y is None:
        raise ValueError(NO_TARGETS)
    labels, is_text = None, False
    if labelling.is_dask(given.X):  # The command line passes rows that are already loaded.
        X, beside = taken_apart(given.X, given.beside())
        labels = labelling.column_labels(X)
        is_text = labelling.is_frame(X) and all(isinstance(name, str) for name in given.X.columns)
        _require_workable(model, X, beside, labels)
        given = Arguments(**_load(X, beside, labels, read))
    X, y, weights, offset, groups = given
    if is_classifier(model):
        y = y[:, 0] if y.shape[1:] == (1,) else y
        y = each(_known_labels, y, tail=y.shape[1:], dtype=y.dtype)
    else:
        y = _numbers("y", y)
    weights = weights and each(checks.weights, "sample_weight", _numbers("sample_weight", weights))
    offset = offset and _numbers("offset", offset)
    if read:
        X = tables.checked_table(model, X)
    keep_columns(model, X.shape[1], labels if is_text or read else None, labels)
    mass = weights and float(total(_sum, weights)[0])
    return Data(X, y, weights, offset, loss, column_names(model), mass, groups)


def taken_apart(X: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Replace each argument that names a column by that column, and drop it from ``X``."""
    named = {what: name for what, name in given.items() if isinstance(name, str)}
    for what, name in named.items():
        if not (labelling.is_frame(X) and name in X.columns):
            raise ValueError(
                f"X has no column {name!r}. Give {what} as a column's name, or as values."
            )
    rest = X.drop(columns=list(set(named.values()))) if named else X
    return rest, given | {what: X[name] for what, name in named.items()}


def _load(
    X: Any, given: dict[str, Any], labels: Names, read: Callable[[str], bool] | None
) -> dict[str, Any]:
    """Load the arguments. With ``Factors``, ``read`` tells whether a column of ``X`` is needed."""
    from sadmm._rows.cluster.collections import require_numbers, width_of
    from sadmm._rows.cluster.loading import load

    if read is None:
        require_numbers(X)
        return load(X, given)
    names = list(labels or labelling.as_text(range(width_of(X))))
    wanted = list(filter(read, names) if labels else names)
    loaded = load(X, given, partial(cells.table, wanted))
    return loaded | {"X": SpreadFrame(loaded["X"], names, wanted, bool(labels))}


def _require_workable(model: ModelSettings, X: Any, given: dict[str, Any], labels: Names) -> None:
    """Make every check that is possible without reading a row."""
    from sadmm._rows.cluster.collections import described, width_of

    width, structure = width_of(X), as_structure(model.structure)
    tails = {
        n: described(v)[0] if labelling.is_dask(v) else np.shape(v)[1:] for n, v in given.items()
    }
    allowed = {
        "y": [(), (1,) if is_classifier(model) else tails["y"][:1]],
        "offset": [(), tails["y"]],
    }
    for name, tail in tails.items():
        if tail not in allowed.get(name, [()]):
            raise ValueError(f"{name} must have one entry for each row; each has the shape {tail}.")
    if isinstance(getattr(as_method(model.method), "estimate", None), SAGA):
        raise ValueError("SAGA keeps a gradient for each row on the client. Use SVRG or SPIDER.")
    for name in "alpha", "l2", "tol":
        checks.number(name, getattr(model, name, 0))
    chosen_penalty(model.penalty)
    if not reads_rows(structure):
        known = structure.learn(np.empty((0, width)), None, labels)
        own = copy.copy(model)
        own.l1_ratio = ratios_of(model.l1_ratio, structure, isinstance(model, SearchSettings))[0]
        Regulariser(own, known, width, labels, outputs=1, keep_structure=True, free=0)


def _numbers(name: str, values: Spread) -> Any:
    return each(_finite, name, values, tail=values.shape[1:])


def _finite(name: str, values: NDArray[Any]) -> Array:
    if values.dtype.kind == "f":
        _refuse(~np.isfinite(values), f"{name} contains NaN or infinity")
    return checks.floats(name, values)


def _known_labels(y: NDArray[Any]) -> NDArray[Any]:
    if y.dtype == object and any(map(labelling.is_missing, set(y.tolist()))):
        _refuse(np.array(list(map(labelling.is_missing, y.tolist()))), "y has a missing label")
    elif y.dtype.kind == "f":
        _finite("y", y)
    return y


def _refuse(faults: Mask, what: str) -> None:
    if faults.any():
        row = int(np.argwhere(faults)[0, 0])
        raise RowError(f"{what}, first in row ", row, ". Remove those rows, or fill them.")


def _sum(values: Array) -> tuple[float]:
    return (float(values.sum()),)
