"""What a reader returns, what it remembers for the next file, and what it can be told."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from sadmm._utils.errors import InputError
from sadmm._utils.typing import Indices, Matrix

#: What a column can be besides a feature or a target. Predictions need the first two.
ROLES = "exposure", "offset", "weights", "groups", "id"
TEXT_ROLES = ROLES[3:]
_FOR_TABLES = "ignore", "keep", "categorical", "missing", "skip_rows", "skip_last", "sheet"
_MOST_QUOTED = 60  # Characters of a name or a cell that a message repeats: most of a line.


@dataclass(frozen=True)
class Column:
    """A column of a table, and how it is turned into features.

    Attributes
    ----------
    name : str
        The name in the header.
    levels : list of str or None, default=None
        The categories of a column of text, or None for numbers. The first is the baseline, and each
        of the others becomes a 0/1 feature. For a column of dates, or of durations written as
        text, that is read with ``factors=True``, the list is empty.
    fill : float, str or None, default=None
        The value that fills an empty cell: the median, or the commonest category.
    decimal : str or None, default=None
        The decimal mark of the column's numbers, if they had any separator.
    """

    name: str
    levels: list[str] | None = None
    fill: float | str | None = None
    decimal: str | None = None

    @property
    def features(self) -> list[str]:
        """The names of the features: the column's own, or ``name=level`` for each 0/1 feature."""
        if self.levels is None:
            return [self.name]
        return [f"{self.name}={level}" for level in self.levels[1:]]


@dataclass(frozen=True)
class Layout:
    """How a training file was read, so that later files can be read in the same way.

    Attributes
    ----------
    kind : {"table", "libsvm", "arrays"}
        The family of the file's format.
    width : int
        The number of features.
    target : str or None, default=None
        The name of the target's column or array. Of several targets, the first.
    columns : list of Column or None, default=None
        The columns that give the features, or None if the features have no names.
    header : list of str or None, default=None
        The name of every column of a table, used or not, in order.
    options : dict, default={}
        The reader's options, as they were given or detected.
    """

    kind: str
    width: int
    target: str | None = None
    columns: list[Column] | None = None
    header: list[str] | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def targets(self) -> list[str]:
        """The names of all targets."""
        return self.options.get("targets") or ([] if self.target is None else [self.target])

    @property
    def roles(self) -> dict[str, str]:
        """The name of the column for each of exposure, offset, weights, groups and id, if any."""
        return dict(self.options.get("roles", {}))

    @property
    def factors(self) -> bool:
        """Whether the columns are kept as they are, and not turned into numeric features."""
        return bool(self.options.get("factors"))

    @property
    def feature_names(self) -> list[str]:
        """A name for each feature. Features without names get their numbers."""
        if self.columns is not None and self.factors:
            return [column.name for column in self.columns]
        if self.columns is not None:
            return [name for column in self.columns for name in column.features]
        first = self.options.get("index_base", 0)
        return [str(j) for j in range(first, first + self.width)]


@dataclass(frozen=True, eq=False)
class Dataset:
    """The data that ``read`` found in a file.

    Attributes
    ----------
    X : ndarray, sparse matrix or pyarrow.Table
        The features, with a row for each sample. With ``factors=True``, an Arrow table. For data
        that stays on disk, a matrix that the estimators read in chunks.
    y : ndarray or None
        The targets, as numbers or text, or None if the file has none.
    layout : Layout
        How ``X`` and ``y`` were made from the file's columns.
    notes : list of str
        A sentence for each thing that was skipped, filled, dropped or guessed.
    kept : tuple of (ndarray, int) or None, default=None
        If rows were dropped: the positions of the rows of ``X`` among the file's rows of data, and
        the number of rows of data in the file.
    exposure, offset, weights, groups : ndarray or None, default=None
        The column that was given each role, with an entry for each row of ``X``.
    ids : ndarray or None, default=None
        The column of ids, with an entry for each row of data in the file, dropped or not.
    lines : ndarray or None, default=None
        For a table, the number that each row of ``X`` has in the file.
    """

    X: Matrix
    y: Any
    layout: Layout
    notes: list[str]
    kept: tuple[Indices, int] | None = None
    exposure: Any = None
    offset: Any = None
    weights: Any = None
    groups: Any = None
    ids: Any = None
    lines: Indices | None = None

    @property
    def feature_names(self) -> list[str]:
        """A name for each column of ``X``."""
        return self.layout.feature_names


@dataclass(frozen=True)
class Options:
    """The keywords of ``read``, and what the command line adds to them."""

    target: str | Sequence[str] | None = None
    features: str | None = None
    ignore: Sequence[str] = ()
    keep: Sequence[str] = ()
    categorical: Sequence[str] = ()
    missing: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    index_base: int | None = None
    factors: bool = False
    columns: Sequence[str] = ()
    skip_last: int | None = None
    match_case: bool = False
    exposure: str | None = None
    offset: str | None = None
    weights: str | None = None
    groups: str | None = None
    id: str | None = None
    date_format: str | None = None
    labelled: Sequence[str] = ()
    """The columns whose terms are for named levels. Of their dates, only ISO 8601 is read."""

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """Pick the reader's options out of the arguments of a function or a command."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    @property
    def targets(self) -> list[str]:
        return [self.target] if isinstance(self.target, str) else list(self.target or ())

    @property
    def names(self) -> list[str]:
        """All the columns that the user named."""
        listed = self.ignore, self.keep, self.categorical, self.columns, self.roles.values()
        return [*self.targets, *(name for names in listed for name in names)]

    @property
    def only_target(self) -> str | None:
        if len(self.targets) > 1:
            raise InputError("several --target flags are for a table in one file. Give one.")
        return next(iter(self.targets), None)

    @property
    def roles(self) -> dict[str, str]:
        return {role: name for role in ROLES if (name := getattr(self, role)) is not None}

    def note_unused(self, what: str, notes: list[str]) -> None:
        """Note each given option that applies only to tables. ``what`` names the kind of file."""
        for name in _FOR_TABLES:
            if getattr(self, name):
                flag = name.replace("_", "-")
                notes.append(f"--{flag} is for tables, and has no effect on {what}.")

    def refuse_names(self, what: str) -> None:
        if flags := [*self.roles, *["columns"] * bool(self.columns)]:
            raise InputError(f"{what} has no named columns. Leave out --{flags[0]}.")


def key(name: object) -> str:
    """The form in which names and labels are compared: without case or stray spaces."""
    return tidy(str(name)).casefold()


def tidy(text: str) -> str:
    """Normalise the Unicode form and the spacing, and remove invisible characters."""
    visible = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(visible.split())


def quoted(text: object) -> str:
    return repr(str(text)[:_MOST_QUOTED])


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, quoted, with the middle of a long list left out."""
    shown = list(map(quoted, names))
    return ", ".join(shown if len(shown) <= most else [*shown[: most - 4], "...", *shown[-3:]])
