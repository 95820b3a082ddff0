"""The container of models and checkpoints: a zip file of JSON and NumPy arrays. No pickle."""

import json
import math
import os
import zipfile
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._container.atomic import PathLike, replacing
from sadmm._utils.errors import InputError

_INDEX = "sadmm.json"

Describe = Callable[[Any], tuple[str, dict[str, Any]]]
"""Turns an object into its name and arguments, and back."""
Build = Callable[[str, dict[str, Any]], Any]


def write(
    path: PathLike,
    kind: str,
    version: int,
    content: Any,
    describe: Describe,
    shared: dict[str, Any] | None = None,
) -> None:
    """Objects in ``shared`` are stored as their names. A repeated array is stored once."""
    encoder = _Encoder(describe, shared or {})
    index = {"kind": kind, "version": version, "content": encoder(content)}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index, allow_nan=False))
        for number, array in enumerate(encoder.arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(
    path: PathLike, kind: str, version: int, build: Build, shared: dict[str, Any] | None = None
) -> tuple[int, Any]:
    """The file's version, which is at most ``version``, and its content."""
    with open(path, "rb") as file:
        is_ours = _INDEX.encode() in file.read(64)
        try:
            with zipfile.ZipFile(file) as archive:
                if any(member.compress_type for member in archive.infolist()):
                    raise ValueError("its members have been compressed")
                index = json.loads(archive.read(_INDEX))
                _require_known(path, index, kind, version)
                makers = _makers(archive, build, shared or {})
                return index["version"], _decode(index["content"], makers)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Damage can show in any way at all.
            if not is_ours:
                raise InputError(f"{path} is not a sadmm {kind} file. Check the path.") from None
            raise InputError(
                f"{path} is truncated or damaged ({error}). Restore it from a copy, or fit again."
            ) from None


def _require_known(path: PathLike, index: dict[str, Any], kind: str, version: int) -> None:
    if index["kind"] != kind:
        raise InputError(f"{path} is a sadmm {index['kind']}, not a {kind}. Check the path.")
    if index["version"] > version:
        raise InputError(
            f"{path} has format version {index['version']}, but this sadmm reads up to {version}. "
            "It was written by a newer release: upgrade sadmm."
        )


class _Encoder:
    """Makes JSON in which every object is ``{tag: payload}``."""

    def __init__(self, describe: Describe, shared: dict[str, Any]) -> None:
        self._describe = describe
        self._known: dict[int, Any] = {id(item): {"shared": name} for name, item in shared.items()}
        self.arrays: list[Any] = []

    def __call__(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        match value:
            case float() if not math.isfinite(value):
                return {"float": repr(value)}
            case None | bool() | int() | float() | str():
                return value
            case list():
                return [self(item) for item in value]
        return self._known.get(id(value)) or self._tagged(value)

    def _tagged(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if value.dtype == object:
                return {"objects": self([value.ravel().tolist(), list(value.shape)])}
            self.arrays.append(value)
            return self._known.setdefault(id(value), {"array": len(self.arrays) - 1})
        if isinstance(value, dict):
            return {"dict": self([list(pair) for pair in value.items()])}
        if type(value) is tuple:
            return {"tuple": self(list(value))}
        if sp.issparse(value):
            csr = sp.csr_array(value)
            return {"csr": self([csr.data, csr.indices, csr.indptr, list(csr.shape)])}
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        return {"object": self(list(self._describe(value)))}


def _makers(
    archive: zipfile.ZipFile, build: Build, shared: dict[str, Any]
) -> dict[str, Callable[[Any], Any]]:
    @cache
    def array(number: int) -> Any:
        with archive.open(f"{number:d}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    return {
        "array": array,
        "float": float,
        "tuple": tuple,
        "dict": dict,
        "objects": lambda parts: np.array(parts[0], object).reshape(parts[1]),
        "csr": _csr,
        "object": lambda parts: build(*parts),
        "shared": shared.get,
    }


def _decode(node: Any, makers: dict[str, Callable[[Any], Any]]) -> Any:
    if isinstance(node, list):
        return [_decode(item, makers) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, payload),) = node.items()
    return makers[tag](_decode(payload, makers))


def _csr(parts: list[Any]) -> Any:
    matrix = sp.csr_array(tuple(parts[:3]), tuple(parts[3]))
    matrix.check_format()
    return matrix
