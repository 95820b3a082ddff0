"""The rows of a file as an estimator takes them, with their weights, offsets and groups.

With ``--scheduler`` the rows go to a cluster. If they are on disk, only the workers read them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm import files
from sadmm._cli import choices
from sadmm._rows.cluster.distinct import distinct
from sadmm._rows.cluster.shards import Place
from sadmm._rows.cluster.tables import SpreadFrame
from sadmm._rows.cluster.values import Spread, collect, each, first_fault, is_spread
from sadmm._rows.frames import Frame, as_frame
from sadmm._utils.errors import InputError, extra
from sadmm._utils.typing import Mask
from sadmm.files._cells import categories, matched
from sadmm.files._large import loaded
from sadmm.files._layout import Dataset, listing

_CONNECT_SECONDS = 10  # A scheduler that is up answers sooner.
_FLAGS = {"0", "1"}, {"False", "True"}
_BESIDE = "y", "exposure", "offset", "weights", "groups"

#: How the training file is written need not hold for the test file; these are about content.
_SHARED_WITH_TEST = "missing", "encoding", "decimal", "date_format"
_MOST_ROWS, _MOST_ENTRIES = 100_000, 2**23  # That are fetched from a cluster for a report.


@contextmanager
def placed(data: Dataset, scheduler: str | None) -> Iterator[Dataset]:
    """The data where it is to be fitted: here, or on a cluster."""
    if scheduler is None:
        yield loaded(data)
        return
    with extra("distributed", "dask").Client(scheduler, timeout=_CONNECT_SECONDS):
        from sadmm._rows.cluster.loading import distribute

        X = as_frame(data.X) if data.layout.factors else data.X
        try:
            there: dict[str, Any] = distribute(X, {name: getattr(data, name) for name in _BESIDE})
        except FileNotFoundError as error:
            raise InputError(f"the workers need the same path to the data: {error}") from None
        if data.layout.factors:
            there["X"] = SpreadFrame(there["X"], X.names, X.names, X.named)
        if not isinstance(data.y, np.ndarray):  # Targets in memory were checked by the reader.
            there["y"] = _targets(there["y"], data.notes)
        yield replace(data, **there)


def _targets(y: Spread, notes: list[str]) -> Any:
    y = y[:, 0] if y.shape[1:] == (1,) else y
    if y.dtype.kind in "fiub":
        return each(np.asarray, y, float, tail=y.shape[1:])
    labels = distinct(y)
    return each(_spelled, y, labels, categories(labels.astype(str).tolist(), notes), dtype=object)


def _spelled(y: Any, labels: Any, spellings: Any) -> Any:
    return spellings.take(np.searchsorted(labels, y), mode="clip")


@dataclass(frozen=True)
class Sample:
    X: Any
    y: Any
    sample_weight: Any
    offset: Any
    """With the logarithm of any exposure."""
    groups: Any

    @classmethod
    def of(cls, data: Dataset, y: Any) -> "Sample":
        X = as_frame(data.X) if data.layout.factors and not is_spread(data.X) else data.X
        weights = data.weights
        if weights is not None:
            weights = each(np.nan_to_num, weights)  # A test row without one is not scored.
            require(data, lambda own: own >= 0, weights, "a weight must be 0 or more")
        return cls(X, y, weights, offset_of(data), data.groups)

    def at_hand(self, among: Any = None) -> "Sample":
        """The rows in local memory. From a cluster, fetch a bounded number, evenly spaced."""
        if not is_spread(self.X):
            return self
        stride = 1 + len(self.X) // min(_MOST_ROWS, 1 + _MOST_ENTRIES // self.X.shape[1])
        blocks = collect(_some, stride, self.X.places, among, *vars(self).values())
        return Sample(*map(_joined, zip(*blocks, strict=True)))

    def take(self, rows: Any) -> "Sample":
        return Sample(*(None if part is None else part[rows] for part in vars(self).values()))

    def given(self, *names: str) -> dict[str, Any]:
        """The named fields that are not None, as keyword arguments for ``fit``."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}


def _some(stride: int, place: Place, among: Any, *columns: Any) -> list[Any]:
    rows = np.arange(place.height) if among is None else np.flatnonzero(among)
    rows = rows[-place.start % stride :: stride]
    return [None if own is None else own[rows] for own in columns]


def _joined(parts: tuple[Any, ...]) -> Any:
    if isinstance(first := parts[0], Frame):  # They were cut from one, and have the same values.
        columns = {
            name: replace(series, codes=np.concatenate([p.columns[name].codes for p in parts]))
            for name, series in first.columns.items()
        }
        return replace(first, columns=columns, height=sum(map(len, parts)))
    return None if first is None else (sp.vstack if sp.issparse(first) else np.concatenate)(parts)


def offset_of(data: Dataset) -> Any:
    roles = data.layout.roles
    if "offset" in roles and data.offset is None:
        raise InputError(f"the model needs the offset {roles['offset']!r}. Add that column.")
    if data.exposure is None:
        if "exposure" in roles:
            data.notes.append(f"There is no {roles['exposure']!r}, so each row counts as 1 of it.")
        return data.offset
    require(data, lambda own: own > 0, data.exposure, "an exposure must be above 0")
    return each(_with_exposure, data.offset, data.exposure)


def _with_exposure(offset: Any, exposure: Any) -> Any:
    return np.log(exposure) + (0 if offset is None else offset)


def require(data: Dataset, holds: Callable[[Any], Mask], values: Any, rule: str) -> None:
    if fault := first_fault(lambda own: ~holds(own), values):
        row, value = fault
        raise InputError(f"{row_name(data, row)} has {value:g}, but {rule}. Remove that row.")


def row_name(data: Dataset, row: int) -> str:
    return f"row {row + 1 if data.lines is None else data.lines[row]}"


def read_test(options: dict[str, Any], data: Dataset, classes: Any, notes: list[str]) -> Sample:
    path, shared = options["test"], {name: options[name] for name in _SHARED_WITH_TEST}
    test = files.read(path, like=data, sheet=options["test_sheet"] or options["sheet"], **shared)
    if test.y is None:
        raise InputError(f"{path} has no target to score against. Add it, or leave --test out.")
    is_text, sample = test.y.dtype == object, Sample.of(test, test.y)
    known = test.y != "" if is_text else np.isfinite(test.y).reshape(len(test.y), -1).all(axis=1)
    if test.weights is not None:
        known &= ~np.isnan(test.weights)
    elif name := data.layout.roles.get("weights"):
        test.notes.append(f"There is no {name!r}, so each row has the same weight.")
    if not known.all():
        lacking = "no target" + " or no weight" * (test.weights is not None)
        test.notes.append(f"{(~known).sum()} row(s) have {lacking}, and are not scored.")
        sample = sample.take(known)
    if not known.any() or (classes is None and is_text):
        raise InputError(f"{path}: the target is empty, or is not numeric as in the training data.")
    if classes is not None:
        sample = replace(sample, y=_as_classes(sample.y, classes, options, test.notes))
    notes += [f"{path.name}: {note}" for note in test.notes]
    return sample


def _as_classes(y: Any, classes: Any, options: dict[str, Any], notes: list[str]) -> Any:
    known, texts = {str(c): c for c in classes.tolist()}, list(map(str, choices.labels(y).tolist()))
    if known.keys() in _FLAGS:  # A flag is words in a file, but numbers in a folder on disk.
        known = dict(zip(("0", "1", "False", "True"), 2 * classes.tolist(), strict=True))
    spelled = matched(set(texts), list(known), options["match_case"])
    if unseen := sorted(set(spelled.values()) - known.keys()):
        notes.append(f"Labels that the model never saw count as errors: {listing(unseen)}.")
    return np.array([known.get(spelled[text], text) for text in texts], object)
