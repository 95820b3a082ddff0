"""From a table to ``X`` and ``y``, and what happens to its empty cells."""

from dataclasses import replace
from typing import Any

import numpy as np

from sadmm._rows.series import Series
from sadmm._utils.errors import InputError
from sadmm._utils.typing import Mask
from sadmm.files import _columns, _roles
from sadmm.files._columns import gaps_in, is_numeric
from sadmm.files._grids import Table
from sadmm.files._layout import ROLES, TEXT_ROLES, Column, Dataset, Layout, Options, key, listing
from sadmm.files._limits import MOST_LEVELS, require_cells
from sadmm.files._matrix import matrix
from sadmm.files._names import Names, by_place, name_key
from sadmm.files._values import ColumnReader

_FEW_LEVELS = 10  # So many different texts are categories, however few the rows.


class Interpreter:
    def __init__(
        self, table: Table, options: Options, like: Layout | None, notes: list[str]
    ) -> None:
        self._table, self._options, self._like, self._notes = table, options, like, notes
        self._names, self._values = Names(table.names), ColumnReader(table, options, like, notes)

    def learn(self) -> Dataset:
        """Read a training table."""
        table, options, require = self._table, self._options, self._names.require
        kept = {require(name, "--keep") for name in options.keep}
        coded = {require(name, "--categorical") for name in options.categorical}
        roles = self._names.of_roles(options.roles)
        taken = {require(name, "--ignore") for name in options.ignore} | set(roles.values())
        free = [j for j in range(len(table.names)) if j not in taken]
        targets = _roles.target_places(table.names, free, options, self._notes)
        if options.columns:
            kept |= (chosen := _roles.chosen_places(table.names, list(options.columns)))
            free = [j for j in free if j in kept | chosen | coded]
        free = [j for j in free if j not in targets]
        if index := [j for j in free if j in table.index and j not in kept | coded]:
            named = listing(table.names[j] for j in index)
            self._notes.append(
                f"Left out {named}: it is the frame's index. To use it, give --keep."
            )
            free = [j for j in free if j not in index]
        numeric = {j for j in targets if j not in coded and is_numeric(table.columns[j])}
        numeric |= {j for j in free if j not in coded and self._values.is_numeric_feature(j)}
        labelled = coded | {self._names.find(name) for name in options.labelled}
        self._values.find_marks([*numeric, *_with_numbers(roles)], {})
        values = {j: self._values.learned(j, j in numeric, j in labelled) for j in free}
        used = [
            j
            for j in free
            if j in kept | coded or _roles.is_feature(table.names[j], j, values[j], self._notes)
        ]
        if not used:
            raise InputError("no column is left to predict from. Check --delimiter and --ignore.")
        for j in used:
            self._names.find(table.names[j])  # Refuses a name that stands twice.
        columns = [self._describe(j, values[j], j in coded) for j in used]
        y = self._targets(targets, numeric)
        layout = self._layout(columns, targets, roles)
        return self._assemble(layout, [values[j] for j in used], y, roles, options.missing)

    def follow(self, like: Layout) -> Dataset:
        """Read a table as the training table was read."""
        assert like.columns is not None
        table = self._table
        if not (table.has_header and like.options.get("header", True)):
            table.names = by_place(like, len(table.names))
            self._names = Names(table.names)
        found = [(column, self._names.find(column.name)) for column in like.columns]
        if absent := [column.name for column, j in found if j is None]:
            raise InputError(
                f"it lacks the column(s) {listing(absent)} that the model needs. "
                f"It has {listing(table.names)}. If it has no header, give --no-header."
            )
        pairs = [(column, j) for column, j in found if j is not None]
        places = [self._names.find(name) for name in self._options.targets or like.targets]
        targets = [] if None in places else [j for j in places if j is not None]
        stored = {role: self._names.find(name) for role, name in like.roles.items()}
        roles = {role: j for role, j in stored.items() if j is not None}
        roles |= self._names.of_roles(self._options.roles)
        if "id" in like.roles and "id" not in roles:
            self._notes.append(f"There is no column {like.roles['id']!r}, so rows have no id.")
        known = set(map(name_key, like.header or ()))
        used = {*targets, *roles.values(), *(j for _, j in pairs)}
        unused = (name for j, name in enumerate(table.names) if name and j not in used)
        if extra := [name for name in unused if name_key(name) not in known]:
            self._notes.append(f"Ignored column(s) that the model never saw: {listing(extra)}.")
        numeric = {j: column for column, j in pairs if column.levels is None}
        for j in numeric:
            table.columns[j] = _columns.amounts(table.columns[j])
        others = [j for j in (*targets, *_with_numbers(roles)) if is_numeric(table.columns[j])]
        self._values.find_marks([*numeric, *others], numeric)
        values = [self._values.followed(j, column, like) for column, j in pairs]
        y = self._targets(targets, {j for j in targets if self._values.is_all_numbers(j)})
        missing = self._options.missing or like.options.get("missing")
        return self._assemble(like, values, y, roles, missing)

    def _targets(self, places: list[int], numeric: set[int]) -> dict[str, Any]:
        names, gaps = self._table.names, not self._table.is_typed
        if len(places) > 1 and (worded := [j for j in places if j not in numeric]):
            raise InputError(
                f"several targets must be numbers, but {names[worded[0]]!r} is not. Fit it alone."
            )
        return {
            names[j]: self._values.numbers(j)
            if j in numeric
            else self._values.levels(j, gaps).cells()
            for j in places
        }

    def _layout(self, columns: list[Column], targets: list[int], roles: dict[str, int]) -> Layout:
        table, options = self._table, self._options
        found: dict[str, Any] = {
            "header": table.has_header,
            "decimal": self._values.usual_mark,
            "missing": options.missing,
        }
        chosen = {
            "factors": options.factors,
            "match_case": options.match_case,
            "dates": self._values.date_formats,
            "columns": list(options.columns),
            "targets": [table.names[j] for j in targets] * (len(targets) > 1),
            "roles": {role: table.names[j] for role, j in roles.items()},
        }
        found |= table.options | {name: value for name, value in chosen.items() if value}
        width = sum(1 if options.factors else len(column.features) for column in columns)
        return Layout("table", width, table.names[targets[0]], columns, table.names, found)

    def _describe(self, j: int, values: Any, is_coded: bool) -> Column:
        name, gaps = self._table.names[j], gaps_in(values)
        present = values[~gaps] if gaps.any() else values
        if not isinstance(values, Series):
            return Column(name, None, _columns.median(present), self._values.marks.get(j))
        if values.is_numeric:
            return Column(name, [])
        counts = dict(zip(values.values, values.totals().tolist(), strict=False))
        levels = sorted(filter(counts.get, counts), key=lambda level: (key(level), level))
        most = min(
            np.inf if self._options.factors else MOST_LEVELS, max(len(present) / 2, _FEW_LEVELS)
        )
        if len(levels) > most and not is_coded:
            raise InputError(
                f"column {name!r} is text with {len(levels)} different values, such as "
                f"{listing(levels[:3])}. Give --ignore {name!r}, "
                f"or --categorical {name!r} to use them all."
            )
        # The commonest category is the baseline: a feature for it too would repeat the intercept.
        usual = max(levels, key=counts.__getitem__, default="")
        if not self._options.factors:
            self._notes.append(
                f"Column {name!r} is text. Each category but {usual!r} became a 0/1 feature."
            )
        return Column(name, [usual, *(level for level in levels if level != usual)], usual)

    def _assemble(
        self, layout: Layout, values: list[Any], targets: dict[str, Any], roles: dict[str, int],
        missing: str | None,
    ) -> Dataset:  # fmt: skip
        assert layout.columns is not None
        table = self._table
        require_cells(len(table.rows) * layout.width)
        extras = {role: self._values.of_role(role, j) for role, j in roles.items()}
        features = {} if layout.factors and not missing else {
            column.name: gaps for column, cells in zip(layout.columns, values, strict=True)
            if (gaps := gaps_in(cells)).any()
        }  # fmt: skip
        needed = {} if self._like else dict(targets)
        needed |= {table.names[roles[r]]: extras[r] for r in extras if self._needs(r)}
        keep = self._complete_rows(features, {n: gaps_in(v) for n, v in needed.items()}, missing)
        rows = slice(None) if keep.all() else np.flatnonzero(keep)
        fills = [column.fill if missing else None for column in layout.columns]
        filled = [_filled(v[rows], fill) for v, fill in zip(values, fills, strict=True)]
        X = _arrow(layout, filled) if layout.factors else matrix(layout, filled, self._notes)
        each = [y[rows] for y in targets.values()]
        y = np.column_stack(each) if len(each) > 1 else next(iter(each), None)
        places, count = table.places[rows], int(table.places[-1]) + 1
        data = Dataset(X, y, layout, self._notes, None if len(places) == count else (places, count))
        ids = np.full(count, "", object) if "id" in extras else None
        if ids is not None:
            ids[table.places] = extras.pop("id")
        own = {role: cells[rows] for role, cells in extras.items()}
        return replace(data, **own, ids=ids, lines=table.rows[rows])

    def _needs(self, role: str) -> bool:
        return role != "id" and (self._like is None or role in ROLES[:2])

    def _complete_rows(
        self, features: dict[str, Mask], target: dict[str, Mask], missing: str | None
    ) -> Mask:
        keep, rows = np.ones(len(self._table.rows), bool), self._table.rows
        gaps = {name: mask for name, mask in (features | target).items() if mask.any()}
        if gaps and not missing:
            name = min(gaps, key=lambda name: gaps[name].argmax())
            raise InputError(
                f"row {rows[gaps[name].argmax()]}, column {name!r} is empty "
                f"({sum(mask.sum() for mask in gaps.values())} empty cell(s) in all). "
                "Give --missing fill to fill them with the column's median, or --missing drop to "
                "drop those rows."
            )
        for name, mask in gaps.items():
            if missing == "drop" or name in target:
                keep &= ~mask
            else:
                self._notes.append(f"Filled {mask.sum()} empty cell(s) of column {name!r}.")
        if not keep.any():
            raise InputError(
                "every row has an empty cell. Give --missing fill, or --ignore a column."
            )
        if not keep.all():
            self._notes.append(
                f"Dropped {(~keep).sum()} row(s) with an empty cell: {listing(rows[~keep])}."
            )
        return keep


def _filled(values: Any, fill: Any) -> Any:
    if fill is None or not (gaps := gaps_in(values)).any():
        return values
    if isinstance(values, Series):  # The code of a gap is that of the appended level.
        return Series.of_texts([*values.values, fill], values.codes, values.kind)
    return np.where(gaps, fill, values)


def _arrow(layout: Layout, values: list[Any]) -> Any:
    import pyarrow as pa

    arrays = [cells.to_arrow() if isinstance(cells, Series) else cells for cells in values]
    return pa.table(arrays, layout.feature_names)


def _with_numbers(roles: dict[str, int]) -> list[int]:
    """The columns of those roles that hold numbers."""
    return [j for role, j in roles.items() if role not in TEXT_ROLES]
