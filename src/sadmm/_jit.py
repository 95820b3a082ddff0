"""The one way in which this package compiles a loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets them vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def kernel(function: F) -> F:
    """Compile ``function`` at its first call, and cache the code on disk if anywhere is writable.

    Kernels take arrays and numbers only, and leave allocation to the caller: that keeps them
    cacheable and quick to compile.
    """
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # A read-only install, and no home directory either.
        return cast(F, numba.njit(**_OPTIONS)(function))
