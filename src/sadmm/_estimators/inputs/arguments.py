"""The arguments of ``fit``, and what passes to and from a user's splitter or scorer."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sadmm._estimators.inputs.data import Column, Data
from sadmm._rows.disk import DiskMatrix
from sadmm._utils import checks, labelling
from sadmm._utils.typing import Indices, Matrix

T = TypeVar("T")


class Arguments(NamedTuple):
    """The arguments of ``fit`` or ``score``, unchecked."""

    X: Any
    y: Any
    sample_weight: Any = None
    offset: Any = None
    groups: Any = None

    @classmethod
    def of(cls, X: Any, *others: Any, **more: Any) -> "Arguments":
        """Collect them, and warn if their indices suggest that their rows do not correspond."""
        given = cls(*map(labelling.unwrapped, cls(X, *others, **more)))
        labelling.warn_of_reordered_rows("X", X, **given.beside())
        checks.warn_of_a_mask("groups", given.groups)  # The others are checked as numbers.
        return given

    @classmethod
    def for_score(cls, X: Any, y: Any, sample_weight: Any) -> "Arguments":
        checks.warn_of_a_mask("y", y)
        checks.warn_of_a_mask("sample_weight", sample_weight)
        return cls(*map(labelling.unwrapped, (X, y, sample_weight)))

    def beside(self) -> dict[str, Any]:
        """All but ``X``, by name."""
        return dict(zip(self._fields[1:], self[1:], strict=True))


@dataclass(frozen=True, eq=False)
class Inputs:
    """Checked rows for a splitter or a scorer: labels are not encoded, nor weights normalised."""

    X: Matrix
    y: Column
    weights: Column
    tables: tuple[Any, Any] | None = None
    """``X`` and ``y`` in their original form, if either was a pandas or Polars object."""

    @classmethod
    def of(cls, data: Data, given: Arguments) -> "Inputs":
        """For local data, which the checks have made from ``given``."""
        X, y, weights, *_ = given
        weights = None if weights is None else np.full(len(data.y), np.asarray(weights), float)
        X, y = X if labelling.is_table(X) else data.X, y if labelling.is_table(y) else data.y
        return cls(data.X, data.y, weights, None if X is data.X and y is data.y else (X, y))

    def take(self, rows: Indices) -> "Inputs":
        def part(values: Any) -> Any:
            by_position = values.iloc if labelling.is_pandas(values) else values
            return None if values is None else by_position[rows]

        tables = self.tables and (part(self.tables[0]), part(self.tables[1]))
        return Inputs(part(self.X), part(self.y), part(self.weights), tables)

    def give_to(self, function: Callable[[Any, Any], T]) -> T:
        """Call ``function(X, y)`` with the tables, or with arrays if it cannot use tables."""
        if self.tables is None:
            return function(self.X, self.y)
        try:
            return function(*self.tables)
        except Exception:  # Each library raises its own error for array indexing like X[:, 0].
            with suppress(Exception):
                return function(self.X, self.y)
            raise


def required(splits: list[T]) -> list[T]:
    if not splits:
        raise ValueError("cv gave no folds. A generator serves one fit only: pass a list.")
    return splits


def numbered(split: Any, X: Matrix) -> tuple[Indices, Indices]:
    """Convert a split to row numbers. Data on disk is read in order, so its rows are sorted."""
    train, test = (_row_numbers(part, X.shape[0]) for part in split)
    return (np.sort(train), np.sort(test)) if isinstance(X, DiskMatrix) else (train, test)


def _row_numbers(part: Any, n: int) -> Indices:
    if isinstance(part, slice):
        return np.arange(n)[part]
    if not (rows := np.asarray(part)).size:
        return np.empty(0, np.intp)
    try:
        return np.ravel(np.arange(n)[rows])
    except IndexError as error:
        raise ValueError(
            f"Each part of a fold must be row numbers below {n}, or a mask of that length: {error}."
        ) from None
