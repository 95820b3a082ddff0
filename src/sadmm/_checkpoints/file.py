"""Checkpoints: the whole state of a run, with a fingerprint of what it was run on."""

import dataclasses
import glob
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm import _labels
from sadmm._container import archive
from sadmm._container.atomic import PathLike, require_writable
from sadmm._errors import InputError
from sadmm._rows.blocks import checksum
from sadmm._rows.draws import Draw
from sadmm._solver.parts.curvature import Recipe
from sadmm._solver.parts.safeguard import Line
from sadmm._solver.step import Forecast
from sadmm._splitting import Point

VERSION = 1

_RECORDS: dict[str, Any] = {kind.__name__: kind for kind in (Draw, Forecast, Line, Point, Recipe)}
_OVERHEAD = 0.05  # The share of a run's time that saving may take.


class Checkpoint:
    """One file. ``shared`` names objects of the run that are referred to, not stored."""

    def __init__(self, path: PathLike, fingerprint: dict[str, Any], shared: dict[str, Any]) -> None:
        require_writable(path)
        self._path, self._fingerprint, self._shared = path, fingerprint, shared
        self._due, self._warned = 0.0, False

    def load(self) -> Any:
        """The saved state, or None if there is no file yet."""
        target = Path(self._path).resolve()
        for draft in target.parent.glob(f".{glob.escape(target.name)}.????????.part"):
            draft.unlink(missing_ok=True)  # Left by a run that was killed while saving.
        if not os.path.exists(self._path):
            return None
        content = archive.read(self._path, "checkpoint", VERSION, _build, self._shared)
        saved = content["fingerprint"]
        if other := [
            name for name, value in self._fingerprint.items() if not _same(value, saved.get(name))
        ]:
            raise InputError(
                f"The checkpoint {self._path} is from a run with other {' and '.join(other)}. "
                "Use the same ones, or another file to start afresh."
            )
        return content["state"]

    def save_if_due(self, state: Callable[[], Any]) -> None:
        """The clock decides when to save, which has no effect on the iterates."""
        if (started := perf_counter()) >= self._due:
            self.save(state())
            self._due = started + (perf_counter() - started) / _OVERHEAD

    def save(self, state: Any) -> None:
        content = {"fingerprint": self._fingerprint, "state": state}
        try:
            archive.write(self._path, "checkpoint", VERSION, content, _describe, self._shared)
        except OSError as error:
            if not self._warned:
                warnings.warn(
                    f"Could not save {self._path} ({error.strerror}). The run goes on, and any "
                    "earlier checkpoint is whole.",
                    stacklevel=2,
                )
            self._warned = True


def digest(value: Any) -> Any:
    """Settings as plain data, with checksums in place of arrays."""
    if sp.issparse(value):
        csr = sp.csr_array(value)
        return [
            list(csr.shape),
            *(digest(a.astype(float)) for a in (csr.data, csr.indices, csr.indptr)),
        ]
    if _labels.is_table(value):
        return digest([np.asarray(value), _labels.row_labels(value), _labels.column_labels(value)])
    if isinstance(value, np.ndarray) and value.dtype != object:
        return checksum(value)
    if isinstance(value, list | tuple | range | np.ndarray):
        return [digest(item) for item in value]
    if isinstance(value, dict):
        return {str(name): digest(item) for name, item in value.items()}
    if value is None or isinstance(value, str | int | float | np.generic):
        return value
    public = {
        name: item
        for name, item in getattr(value, "__dict__", {}).items()
        if not name.startswith("_")
    }
    return [getattr(value, "__qualname__", type(value).__name__), digest(public)]


def _same(ours: Any, saved: Any) -> bool:
    if isinstance(ours, np.ndarray):  # Measured, so another machine may round it otherwise.
        return np.shape(saved) == ours.shape and np.allclose(ours, saved, 1e-11, 0, equal_nan=True)
    return bool(ours == saved)


def _describe(value: Any) -> tuple[str, dict[str, Any]]:
    if _RECORDS.get(name := type(value).__name__) is not type(value):
        raise TypeError(
            f"A checkpoint cannot hold {value!r}. Keep the state of your own parts in numbers, "
            "arrays, lists and dicts."
        )
    return name, dict(vars(value)) if dataclasses.is_dataclass(value) else value._asdict()


def _build(name: str, arguments: dict[str, Any]) -> Any:
    return _RECORDS[name](**arguments)
