"""The container of models and checkpoints: a zip file of JSON and NumPy arrays. No pickle."""

import json
import math
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._errors import InputError
from sadmm._store.atomic import PathLike, replacing

_INDEX = "sadmm.json"

#: Turns an object into its name and arguments, and back.
Describe = Callable[[Any], tuple[str, dict[str, Any]]]
Build = Callable[[str, dict[str, Any]], Any]


def write(path: PathLike, kind: str, version: int, content: Any, describe: Describe) -> None:
    arrays: list[Any] = []
    index = {"kind": kind, "version": version, "content": _encode(content, arrays, describe)}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: PathLike, kind: str, version: int, build: Build) -> Any:
    with open(path, "rb") as file:
        is_ours = _INDEX.encode() in file.read(64)
        try:
            with zipfile.ZipFile(file) as archive:
                if any(member.compress_type for member in archive.infolist()):
                    raise ValueError("its members have been compressed")
                index = json.loads(archive.read(_INDEX))
                _require_known(path, index, kind, version)
                return _decode(index["content"], archive, build)
        except InputError:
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


def _encode(value: Any, arrays: list[Any], describe: Describe) -> Any:
    """JSON in which every object is ``{tag: payload}``."""

    def each(items: Any) -> list[Any]:
        return [_encode(item, arrays, describe) for item in items]

    value = value.item() if isinstance(value, np.generic) else value
    match value:
        case float() if not math.isfinite(value):
            return {"float": repr(value)}
        case None | bool() | int() | float() | str():
            return value
        case list():
            return each(value)
        case np.ndarray() if value.dtype == object:
            return {"objects": each([value.ravel().tolist(), list(value.shape)])}
        case np.ndarray():
            arrays.append(value)
            return {"array": len(arrays) - 1}
        case dict():
            return {"dict": [each(pair) for pair in value.items()]}
    if type(value) is tuple:
        return {"tuple": each(value)}
    if sp.issparse(value):
        csr = sp.csr_array(value)
        return {"csr": each([csr.data, csr.indices, csr.indptr, list(csr.shape)])}
    return {"object": each(describe(value))}


def _decode(node: Any, archive: zipfile.ZipFile, build: Build) -> Any:
    if isinstance(node, list):
        return [_decode(item, archive, build) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, payload),) = node.items()
    if tag == "array":
        with archive.open(f"{int(payload)}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)
    makers: dict[str, Callable[[Any], Any]] = {
        "float": float,
        "tuple": tuple,
        "dict": dict,
        "objects": lambda parts: np.array(parts[0], object).reshape(parts[1]),
        "csr": _csr,
        "object": lambda parts: build(*parts),
    }
    return makers[tag](_decode(payload, archive, build))


def _csr(parts: list[Any]) -> Any:
    matrix = sp.csr_array(tuple(parts[:3]), tuple(parts[3]))
    matrix.check_format()
    return matrix
