"""Support for the structure ``Factors``, with which ``X`` stays a table of levels."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sadmm._estimators.settings import ModelSettings
from sadmm._rows.frames import as_frame
from sadmm._utils import checks, labelling
from sadmm.structures import Factors
from sadmm.structures._composite import as_structure
from sadmm.structures._factors.coding import CodedRows, Coding
from sadmm.structures._factors.factors import left_out, refuse_ids, with_dates


def takes_tables(structure: object) -> bool:
    is_named = isinstance(structure, str) and structure == "factors"
    return is_named or isinstance(structure, Factors | Coding)


@contextmanager
def naming_other_columns(X: Any) -> Iterator[None]:
    """If the enclosed check refuses a table, name the column that does not hold numbers."""
    remedy = 'For a table with levels, use structure="factors".'
    if type(X) is dict:  # Not isinstance: SciPy's DOK format is a subclass of dict.
        raise ValueError(f"X is a dict. Make an array or a frame of it. {remedy}")
    try:
        yield
    except (TypeError, ValueError) as error:
        for name in X.columns if labelling.is_frame(X) else ():
            if not _holds_numbers(np.asarray(X[name])):
                cause = f"The column {name!r} of X does not hold numbers. Drop it, or encode it."
                kind = ValueError if isinstance(error, ValueError) else TypeError
                raise kind(f"{cause} {remedy}") from error
        raise


def _holds_numbers(column: NDArray[Any]) -> bool:
    known = (value for value in column.flat if not labelling.is_missing(value))
    kind = column.dtype.kind
    return kind in "fiub" or (kind not in "mM" and all(map(checks.reads_as_a_number, known)))


def columns_read(settings: ModelSettings) -> Callable[[str], bool]:
    """A test of whether a column is needed. Settings that conflict with ``Factors`` are refused."""
    if settings.monotone is not None or settings.equality is not None:
        raise ValueError(
            "monotone and equality speak of the columns of X, but with Factors the coefficients "
            "are levels. Leave them out, and give a column the term Ordinal(monotone=...)."
        )
    if settings.standardize:
        raise ValueError("Levels have no units, and Factors balances them. Leave standardize out.")
    factors = as_structure(settings.structure)
    unread = left_out(factors) if isinstance(factors, Factors) else set()
    return lambda name: name not in unread


def checked_table(settings: ModelSettings, frame: Any) -> Any:
    """The whole table, here or on a cluster, with its dates read. A column of ids is refused."""
    if isinstance(factors := as_structure(settings.structure), Factors):
        refuse_ids(factors, frame := with_dates(factors, frame))
    return frame


def design_of(coding: Coding, X: Any, width: int) -> CodedRows:
    """Encode new rows. Columns are matched by name, or by position if ``X`` has no names."""
    frame = as_frame(X, coding.columns.__contains__)
    if not frame.named and frame.shape[1] != width:
        raise ValueError(f"X has {frame.shape[1]} columns, but the model was fitted on {width}.")
    (design := coding.design(frame)).warn_of_unseen()
    return design


def table_of(model: ModelSettings) -> dict[str, NDArray[Any]]:
    if not isinstance(coding := model.structure_, Coding):
        raise AttributeError("Only a model with the structure Factors has a table_. See coef_.")
    tables = [coding.table(w) for w in np.atleast_2d(model.coef_)]
    if len(tables) == 1:
        return tables[0]
    outputs = getattr(model, "classes_", np.arange(len(tables))).repeat(coding.width)
    joined = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return {"class" if hasattr(model, "classes_") else "target": outputs} | joined
