"""A block as Dask has it, made into what the solver reads."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._rows.frames import as_frame
from sadmm._utils.checks import unmasked
from sadmm._utils.labelling import is_pandas


def matrix(block: Any) -> Any:
    """A frame becomes an array, and a block of the ``sparse`` package one of SciPy's."""
    if hasattr(block, "tocsr"):
        return aligned(sp.csr_array(block.tocsr()))
    if not is_pandas(block):
        block = unmasked("X", block)
        return block.astype(float) if block.dtype == object else block
    try:
        return block.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        for name, column in block.items():
            _require_numbers(name, column)
        raise


def aligned(cells: Any) -> Any:
    """Align the arrays in memory. Those that came over a network may start at any byte."""
    if sp.issparse(cells):
        arrays = cells.data, cells.indices, cells.indptr
        return type(cells)(tuple(map(aligned, arrays)), cells.shape)
    return np.require(cells, requirements="A") if isinstance(cells, np.ndarray) else cells


def _require_numbers(name: Any, column: Any) -> None:
    try:
        column.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Column {name!r} must hold numbers ({error}). Encode or drop it, or use the "
            'structure "factors".'
        ) from None


def table(read: list[str], block: Any) -> Any:
    return as_frame(block, set(read).__contains__) if block.shape[0] else np.empty(0)


def column(block: Any) -> Any:
    """Nullable and categorical columns become plain ones, with NaN for gaps among numbers."""
    if not is_pandas(block):
        block = block.toarray() if hasattr(block, "toarray") else block
        return aligned(unmasked("y, or another column beside X,", block))
    if block.ndim == 2:
        return np.column_stack([column(own) for _, own in block.items()])
    dtype = plain_type(block.dtype)
    if dtype.kind in "fiub" and block.hasnans:
        return block.astype(object).to_numpy(np.float64, na_value=np.nan)
    return block.to_numpy(dtype)


def plain_type(dtype: Any) -> np.dtype[Any]:
    if isinstance(dtype, np.dtype):
        return dtype
    plain = getattr(dtype, "numpy_dtype", None)
    if dtype.name == "category":
        plain = plain_type(dtype.categories.dtype)
    return np.dtype(object) if plain is None or plain.kind not in "fiub" else np.dtype(plain)
