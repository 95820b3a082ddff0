"""Digests: settings as plain data, so that a checkpoint can tell whether they have changed.

An array is represented by its checksum, an object by its class and attributes, and a user's
function by its code and the values that it reads. Checkpoint files store these digests, so the
digest of a given value must stay the same from release to release.
"""

import ast
import dis
import inspect
import sys
import textwrap
import zlib
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from types import CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._rows.blocks import checksum
from sadmm._utils import labelling

#: Objects that are nested more deeply count only by their type. This also ends any cycle.
_DEEPEST = 6
_SCORER = "_score_func", "_sign", "_kwargs", "_response_method"
"""The attributes that determine what a scikit-learn scorer computes."""
#: Methods that change a list, a set or a dict in place.
_CHANGERS = {"append", "add", "extend", "insert", "pop", "update", "setdefault", "clear"}
_DATA = (
    str, int, float, tuple, list, dict, set, frozenset,
    np.generic, np.ndarray, SimpleNamespace, Namespace,
)  # fmt: skip


def digest(value: Any, depth: int = 0) -> Any:
    """``value`` as nested lists, dicts and scalars. ``depth`` counts the enclosing objects."""
    return plain(value, partial(_of_object, depth + 1))


def plain(value: Any, of_object: Callable[[Any], Any]) -> Any:
    """Convert arrays, tables and containers, and pass any other object to ``of_object``."""
    inner = partial(plain, of_object=of_object)
    if sp.issparse(value):
        csr = sp.csr_array(value)
        arrays = csr.data, csr.indices, csr.indptr
        return [list(csr.shape), *(inner(a.astype(float)) for a in arrays)]
    if labelling.is_table(value):
        labels = labelling.row_labels(value), labelling.column_labels(value)
        return inner([np.asarray(value), *labels])
    if isinstance(value, np.ndarray) and value.dtype != object:
        return checksum(value)
    if isinstance(value, list | tuple | range | np.ndarray):
        return list(map(inner, value))
    if isinstance(value, dict):
        return {str(name): inner(item) for name, item in value.items()}
    if isinstance(value, float) and value != value:
        return "nan"
    if value is None or isinstance(value, str | int | float | np.generic):
        return value
    return of_object(value)


def attributes_of(value: Any) -> dict[str, Any]:
    """Without the settings that are newer than some checkpoints, while they have their defaults.

    A class lists those in ``__added__``.
    """
    added, own = getattr(type(value), "__added__", {}), getattr(value, "__dict__", {})
    return {name: item for name, item in own.items() if name not in added or item != added[name]}


def name_of(value: Any) -> str:
    return str(getattr(value, "__qualname__", type(value).__name__))


def _of_object(depth: int, value: Any) -> Any:
    if depth > _DEEPEST or isinstance(value, type):
        return name_of(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ufunc):
        return value.__name__
    if isinstance(value, partial):
        return digest([value.func, value.args, value.keywords], depth)
    if isinstance(value, MethodType):
        return digest([value.__func__, value.__self__], depth)
    if isinstance(value, FunctionType):
        return name_of(value) if _is_installed(value) else _of_function(value, depth)
    if hasattr(value, _SCORER[0]):
        return digest([getattr(value, name, None) for name in _SCORER], depth)
    # The labels of a structure's groups serve only set_params, and do not affect a fit.
    attributes = {k: v for k, v in attributes_of(value).items() if k != "_group_labels"}
    if _is_installed(type(value)):  # A library's private attributes may change with its version.
        attributes = {name: item for name, item in attributes.items() if name[0] != "_"}
        return [name_of(value), digest(attributes, depth)]
    return [name_of(value), digest([attributes, callable(value) and type(value).__call__], depth)]


def _is_installed(thing: Any) -> bool:
    """Whether a class or function belongs to a library, so that its name identifies it.

    A user's own may be edited between runs, and a lambda or a local function has no unique name.
    """
    package = (thing.__module__ or "").partition(".")[0]
    path = getattr(sys.modules.get(package), "__file__", None) or ""
    is_library = package in ("sadmm", *sys.stdlib_module_names) or "-packages" in path
    return is_library and "<" not in thing.__qualname__


def _of_function(function: FunctionType, depth: int) -> Any:
    """The digest of a function's code, its defaults and the outside values that it reads.

    Outside values that the function itself changes, such as a count of its calls, are left out.
    """
    codes = list(_codes(function.__code__))
    steps = [step for code in codes for step in dis.get_instructions(code)]
    changed = {step.argval for k, step in enumerate(steps) if _changes(*steps[k : k + 3])}
    loaded = (step.argval for step in steps if step.opname == "LOAD_GLOBAL")
    outside = {name: function.__globals__.get(name) for name in loaded}
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    outside |= dict(zip(function.__code__.co_freevars, cells, strict=True))
    read = [v for name, v in sorted(outside.items()) if name not in changed and _is_setting(v)]
    body = _source(function) or _compiled(codes)
    return digest([body, function.__defaults__, function.__kwdefaults__, read], depth)


def _changes(step: dis.Instruction, *following: dis.Instruction) -> bool:
    """Whether these instructions assign to an outside name or a part of it, or mutate it."""
    if step.opname not in ("LOAD_DEREF", "LOAD_GLOBAL") or len(following) < 2:
        return step.opname in ("STORE_DEREF", "STORE_GLOBAL")
    second, third = following
    adds = second.opname in ("LOAD_ATTR", "LOAD_METHOD") and second.argval in _CHANGERS
    stores = second.opname in ("STORE_ATTR", "COPY") or third.opname in ("STORE_SUBSCR", "COPY")
    return adds or stores


def _is_setting(value: Any) -> bool:
    """Whether a value is data, a callable or a user's object, unlike a module or a logger."""
    is_data = isinstance(value, _DATA) or labelling.is_table(value) or sp.issparse(value)
    return is_data or callable(value) or not _is_installed(type(value))


def _source(function: FunctionType) -> int | None:
    """A checksum of the function's source, or None if that is unavailable, as for a lambda.

    Unlike bytecode, the source is the same in every version of Python.
    """
    try:
        (tree,) = ast.parse(textwrap.dedent(inspect.getsource(function.__code__))).body
    except (OSError, SyntaxError, ValueError):
        return None
    if not isinstance(tree, ast.FunctionDef) or tree.name != function.__code__.co_name:
        return None
    tree.name, tree.body = "f", tree.body[ast.get_docstring(tree) is not None :]
    return zlib.crc32(ast.unparse(tree).encode())


def _compiled(codes: list[CodeType]) -> list[Any]:
    return [(zlib.crc32(code.co_code), code.co_names, code.co_consts) for code in codes]


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _codes(inner)
