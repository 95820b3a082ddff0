"""A table on a cluster, with the interface of a ``Frame`` that ``Factors`` learns from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sadmm._rows.arrow import merged_order
from sadmm._rows.cluster.distinct import Distinct, places_among
from sadmm._rows.cluster.values import Spread, total
from sadmm._rows.frames import Frame
from sadmm._rows.series import Kind, Series, natural
from sadmm._utils.cached import cached_property


class SpreadFrame(Spread):
    """Each block is a ``Frame``, with values and codes of its own."""

    def __init__(self, X: Spread, names: list[str], read: list[str], named: bool) -> None:
        super().__init__(X.store, X.recipe, (len(names),))
        self.names, self._read, self.named = names, read, named

    def like(self, X: Spread) -> "SpreadFrame":
        """The table with the same names whose blocks are those of ``X``."""
        return SpreadFrame(X, self.names, self._read, self.named)

    @cached_property
    def columns(self) -> dict[str, Series]:
        pairs = zip(self._read, total(_seen, self, self._read), strict=True)
        return {name: seen.series(name, Spread(self.store, self.recipe)) for name, seen in pairs}


@dataclass(frozen=True, eq=False)
class _SpreadSeries(Series):
    """A column on a cluster. Its codes stay on the workers."""

    name: str
    frame: Spread

    def totals(self, weights: Any = None) -> NDArray[Any]:
        return np.asarray(total(_totals, self.frame, self.name, self.values, weights)[0])


def _totals(frame: Frame, name: str, values: Any, weights: Any) -> tuple[Any]:
    series, order = frame.columns[name], np.argsort(values)
    places = np.append(order, len(values))[places_among(values[order], series.values)]
    own = series.totals(weights)
    return (np.append(np.bincount(places, own[:-1], len(values) + 1)[:-1], own[-1]),)


@dataclass(frozen=True, eq=False)
class _Seen:
    """The distinct values of one column, for each kind that some block read the column as."""

    values: dict[Kind, Distinct]
    orders: frozenset[tuple[str, ...]]
    times: frozenset[tuple[str, str]]
    """The zone and the format of each block that has values."""

    def __add__(self, other: "_Seen") -> "_Seen":
        shared = self.values.keys() & other.values.keys()
        both = {kind: self.values[kind] + other.values[kind] for kind in shared}
        values = self.values | other.values | both
        return _Seen(values, self.orders | other.orders, self.times | other.times)

    def series(self, name: str, frame: Spread) -> Series:
        if len(self.values) > 1:
            raise ValueError(
                f"Column {name!r} holds {' in one partition and '.join(sorted(self.values))} in "
                "another. Convert it to one type."
            )
        kind, found = next(iter(self.values.items()), ("numbers", Distinct(np.empty(0))))
        values = found.values
        if kind == "text":
            values = np.array(sorted(values, key=natural), object)
        elif kind == "ordered":
            try:
                values = np.array(merged_order(sorted(self.orders)), object)
            except TypeError:
                raise ValueError(
                    f"The ordered categories of {name!r} differ between partitions. Give it one "
                    "CategoricalDtype."
                ) from None
        if len(self.times) > 1:
            raise ValueError(f"The time zone of {name!r} differs between partitions. Give it one.")
        zone, form = next(iter(self.times), ("", ""))
        return _SpreadSeries(kind, values, np.empty(0, np.int32), name, frame, zone=zone, form=form)


def _seen(frame: Frame, names: list[str]) -> tuple[_Seen, ...]:
    return tuple(
        _Seen(
            {series.kind: Distinct.of(series.values)} if series.values.size else {},
            frozenset([tuple(series.values)] if series.kind == "ordered" else []),
            frozenset([(series.zone, series.form)] if series.values.size else []),
        )
        for series in map(frame.columns.__getitem__, names)
    )
