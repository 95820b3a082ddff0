"""The fitted form of ``Factors``, and the design matrix that it makes of a table."""

import warnings
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._rows.frames import Frame
from sadmm._rows.series import Series
from sadmm._utils.cached import cached_property
from sadmm._utils.dates import DateError
from sadmm._utils.typing import Array, Indices, Mask, Matrix
from sadmm.structures._base import Structure
from sadmm.structures._factors.effects import Effect
from sadmm.structures._factors.scales import UNSEEN, Bins

_MOST_NAMED = 8  # The most levels that a warning lists.


class UnseenLevelWarning(UserWarning):
    """Some rows have a level that the training rows lacked. They get the term's mean effect."""


@dataclass(frozen=True, eq=False, repr=False)
class Coding(Structure):
    """``Factors`` after ``learn``. The coefficients are those of each effect's levels in turn."""

    effects: list[Effect]
    zones: dict[str, str] | None = None
    """The time zone of each column that had one. None if that is unknown, as in older files."""
    date_formats: dict[str, str] | None = None
    """The format of each column whose dates or durations were text."""

    def __repr__(self) -> str:
        return f"Factors(<{len(self.effects)} terms, {self.width} levels>)"

    @cached_property
    def spans(self) -> list[slice]:
        """The slice of the coefficients that belongs to each effect."""
        ends = accumulate((effect.rows.size for effect in self.effects), initial=0)
        return [slice(*span) for span in pairwise(ends)]

    @property
    def width(self) -> int:
        return int(self.spans[-1].stop)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for effect in self.effects for name in effect.columns))

    @property
    def names(self) -> list[str]:
        return [f"{effect.name}={label}" for effect in self.effects for label in effect.labels]

    def matrix(self, n_features: int) -> Matrix:
        return sp.block_diag([effect.D for effect in self.effects], format="csr")

    def order(self) -> Matrix:
        """The matrix ``M`` of the monotonicity constraints ``M w >= 0``."""
        return sp.block_diag([effect.order() for effect in self.effects], format="csr")

    def regions(self, w: Array) -> Indices:
        """Number the regions. The levels of a term that have equal coefficients form one."""
        groups = [_groups(w[span]) for span in self.spans]
        firsts = accumulate((own.max() + 1 for own in groups), initial=0)
        return np.concatenate([own + first for own, first in zip(groups, firsts, strict=False)])

    def design(self, frame: Frame) -> "CodedRows":
        """Encode a table as a sparse design matrix with one column for each level."""
        if absent := [name for name in self.columns if name not in frame.columns]:
            raise ValueError(
                f"X has no column {absent[0]!r}, which the model was fitted on. Add or rename it."
            )
        frame = frame.with_columns({n: self._as_in_fit(n, frame.columns[n]) for n in self.columns})
        shape, has_slopes = (len(frame), len(self.effects)), not all(e.scales for e in self.effects)
        index = np.int32 if shape[0] * shape[1] < 2**31 else np.int64
        columns, unseen = np.empty(shape, index), {}
        data = np.ones(shape, np.float64 if has_slopes else np.float32)
        for k, (effect, span) in enumerate(zip(self.effects, self.spans, strict=True)):
            places, values = effect.entries(frame)
            columns[:, k] = np.maximum(places, 0) + span.start
            if values is not None:
                data[:, k] = values
            if (lacking := places == UNSEEN).any():
                data[lacking, k], unseen[k] = 0, lacking
        stored = data.ravel(), columns.ravel(), np.arange(len(frame) + 1, dtype=index) * shape[1]
        return CodedRows(self, frame, sp.csr_array(stored, (len(frame), self.width)), unseen)

    def _as_in_fit(self, name: str, series: Series) -> Series:
        """Read text as dates where ``fit`` had dates, and give them the zone that ``fit`` had."""
        form = (self.date_formats or {}).get(name)
        if not series.is_numeric and series.values.size and (form or name in self._dated):
            try:
                series = series.as_times(likely=form)
            except DateError as error:
                if error.is_ambiguous:
                    raise ValueError(
                        f"{series.values[error.place]!r} in column {name!r} could have its day or "
                        "its month first. Convert the column to dates."
                    ) from None
        if not series.zone or self.zones is None:
            return series
        if name not in self.zones:
            warnings.warn(
                f"Column {name!r} had no time zone in fit, so its local time in {series.zone} is "
                "used. Convert it to the zone of the training rows, and remove the zone.",
                stacklevel=6,
            )
        return replace(series, zone=self.zones.get(name, series.zone))

    @cached_property
    def _dated(self) -> set[str]:
        """The columns whose bins or slopes are in days since 1970."""
        return {effect.name for effect in self.effects if effect.dates} | {
            name
            for effect in self.effects
            for name, scale in zip(effect.columns, effect.scales, strict=False)
            if isinstance(scale, Bins) and scale.dates
        }

    def tidied(self, coef: Array, centre: bool) -> tuple[Array, Array]:
        """Make monotone terms exactly monotone and, if ``centre``, give each term a mean of 0.

        Returns the new coefficients, and for each output the sum of the means that were subtracted.
        """
        coef, moved = coef.copy(), np.zeros(len(coef))
        for effect, span in zip(self.effects, self.spans, strict=True):
            w = coef[:, span]
            if sign := effect.direction:
                ordered = w[:, : effect.shape[0]]
                ordered[:] = sign * np.maximum.accumulate(sign * ordered, axis=1)
            if centre and effect.scales:
                w -= (mean := effect.mean(w))[:, None]
                moved += mean
        return coef + 0.0, moved

    def table(self, w: Array) -> dict[str, Any]:
        """The columns of a table with one row for each level."""
        terms = [effect.name for effect in self.effects for _ in effect.rows]
        return {
            "term": np.array(terms),
            "level": np.array([label for effect in self.effects for label in effect.labels]),
            "group": np.concatenate([_groups(w[span]) for span in self.spans]),
            "coefficient": w.copy(),
            "rows": np.concatenate([effect.rows for effect in self.effects]),
        }


@dataclass(frozen=True, eq=False)
class CodedRows:
    """A design matrix with one entry per row and term. An unseen level gets the mean effect."""

    coding: Coding
    frame: Frame
    known: Matrix
    """The design matrix, with zeros for the unseen levels."""
    unseen: dict[int, Mask]
    """For the number of each term that has unseen levels, the rows that have them."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.frame), self.coding.width

    def __matmul__(self, w: Array) -> Array:
        z = self.known @ w
        for k, rows in self.unseen.items():
            own = np.atleast_2d(w.T)[:, self.coding.spans[k]]
            z[rows] += self.coding.effects[k].mean(own)
        return np.asarray(z)

    def warn_of_unseen(self) -> None:
        for k, rows in self.unseen.items():
            effect = self.coding.effects[k]
            levels = list(map(repr, effect.unseen(self.frame, rows)))
            more = f" and {len(levels) - _MOST_NAMED} more" * (len(levels) > _MOST_NAMED)
            warnings.warn(
                f"{effect.name!r} has levels that fit never saw: {', '.join(levels[:_MOST_NAMED])}"
                f"{more}. Their {rows.sum()} row(s) get the term's mean effect.",
                UnseenLevelWarning,
                stacklevel=5,
            )


def _groups(w: Array) -> Indices:
    """Number the distinct values in the order in which they first appear."""
    _, first, inverse = np.unique(w, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
