"""Whether a column is read as numbers, levels or dates: in training, and in a later file."""

from collections import Counter
from typing import Any

import numpy as np

from sadmm._rows.arrow import as_printed
from sadmm._rows.series import Series
from sadmm._utils import dates
from sadmm._utils.errors import InputError
from sadmm._utils.typing import Array
from sadmm.files import _cells, _columns
from sadmm.files._columns import as_cells, is_numeric, written
from sadmm.files._grids import Table
from sadmm.files._layout import TEXT_ROLES, Column, Layout, Options


class ColumnReader:
    def __init__(
        self, table: Table, options: Options, like: Layout | None, notes: list[str]
    ) -> None:
        self._table, self._options, self._like, self._notes = table, options, like, notes
        self._factors = like.factors if like else options.factors
        self._match_case = options.match_case or bool(like and like.options.get("match_case"))
        self.marks: dict[int, str | None] = {}
        self.date_formats: dict[str, str] = {}

    def find_marks(self, places: list[int], learned: dict[int, Column]) -> None:
        if self._options.decimal:
            self.marks = dict.fromkeys(range(len(self._table.names)), self._options.decimal)
            return
        self.marks = _columns.decimal_marks(self._table, places, self._like, learned)

    @property
    def usual_mark(self) -> str | None:
        counts = Counter(filter(None, self.marks.values()))
        return max(counts, key=counts.__getitem__, default=None)

    def numbers(self, j: int) -> Array:
        name = self._table.names[j]
        other = f", or give --categorical {name!r} or --ignore {name!r}" * (self._like is None)
        values = _columns.numbers(self._table, j, self.marks.get(j), f"or give --decimal{other}")
        return as_printed(values) if self._factors else values.astype(np.float64, copy=False)

    def is_numeric_feature(self, j: int) -> bool:
        """For ``Factors``, a typed column is what its type says. Otherwise a flag is 0 or 1."""
        if not isinstance(column := self._table.columns[j], Series):
            return is_numeric(column) and not (self._factors and _columns.has_long_codes(column))
        if not self._factors:
            self._table.columns[j] = _columns.amounts(column)
        return not self._factors and is_numeric(self._table.columns[j])

    def learned(self, j: int, is_number: bool, is_labelled: bool) -> Any:
        """A feature of the training table. ``is_labelled`` if the user asked for named levels."""
        column, given = self._table.columns[j], self._options.date_format
        if self._factors and isinstance(column, Series) and column.kind != "text":
            return column
        is_dated = self._factors and given and dates.fits(_columns.first_text(column), given)
        if is_number and not is_dated:
            return self.numbers(j)
        series = written(column) if self._table.is_typed else self.levels(j, self._factors)
        if not (is_dated or (self._factors and dates.look_like_dates(series.values))):
            return series
        try:
            series = _columns.times(
                self._table, j, series, dates.ISO if is_labelled else None, given
            )
            self.date_formats[self._table.names[j]] = series.form
        except InputError as error:
            if getattr(error.__cause__, "is_ambiguous", False):
                raise
            self._notes += [f"A column was not read as dates. In {error}"] * (not is_labelled)
        return series

    def followed(self, j: int, column: Column, like: Layout) -> Any:
        """A feature of a later table."""
        table, cells = self._table, self._table.columns[j]
        if column.levels is None:
            return self.numbers(j)
        is_dated = like.factors and not column.levels
        if is_dated and isinstance(cells, Series) and cells.kind == "dates":
            return cells
        series = _columns.known_levels(
            written(cells), column.levels, self._mark(j),
            exact=self._match_case, gaps=like.factors and not table.is_typed,
        )  # fmt: skip
        likely = self._options.date_format or like.options.get("dates", {}).get(column.name)
        return _columns.times(table, j, series, None, likely) if is_dated else series

    def levels(self, j: int, gaps: bool) -> Series:
        series, name = written(self._table.columns[j]), self._table.names[j]
        return _columns.learned_levels(
            series, name, self._mark(j), self._notes, exact=self._match_case, gaps=gaps
        )

    def _mark(self, j: int) -> str:
        """The decimal mark by which the numbers among a column's levels are spelled."""
        is_text = _columns.is_text(self._table.columns[j]) and not self._table.is_typed
        return (is_text and (self.marks.get(j) or self.usual_mark)) or "."

    def is_all_numbers(self, j: int) -> bool:
        cells = as_cells(self._table.columns[j])
        values, is_text = _cells.numbers(cells, self.marks.get(j) or ".")
        return not (is_text | np.isinf(values)).any()

    def of_role(self, role: str, j: int) -> Any:
        if role not in TEXT_ROLES:
            return _columns.numbers(self._table, j, self.marks.get(j)).astype(np.float64)
        series = written(self._table.columns[j])
        if role == "groups":
            series = _columns.known_levels(series, [], ".", exact=True, gaps=False)
        return series.cells()
