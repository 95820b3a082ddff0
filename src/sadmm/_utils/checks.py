"""Input checks. Each error names the argument, the cause and the remedy."""

import math
import warnings
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sadmm._utils.typing import Array, Matrix

T = TypeVar("T")


def number(name: str, value: Any, *, above: float | None = None) -> float:
    """Return ``value`` as a finite float that is at least 0, or greater than ``above``."""
    wanted = "0 or more" if above is None else f"greater than {above:g}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, {wanted}; got {value!r}.")
    result = float(value)
    if not math.isfinite(result) or (result < 0 if above is None else result <= above):
        raise ValueError(f"{name} must be finite and {wanted}; got {result!r}.")
    return result


def count(name: str, value: Any, *, least: int = 1) -> int:
    """Return ``value`` as an integer that is at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, {least} or more; got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be {least} or more; got {value}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """The truth of ``value``, unless it is a word for no, which Python takes for yes."""
    if isinstance(value, str) and value.strip().lower() in ("false", "no", "off", "none", "0"):
        raise TypeError(f"{name} is the text {value!r}. Pass False, without quotes.")
    return bool(value)


def reads_as_a_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def has_mask(values: Any) -> bool:
    """Whether an array, or a list of arrays, has masked entries."""
    is_nested = isinstance(values, list | tuple) and values and isinstance(values[0], np.ndarray)
    parts = values if is_nested else [values]
    return any(isinstance(own, np.ma.MaskedArray) and own.mask.any() for own in parts)


def warn_of_a_mask(name: str, values: Any) -> None:
    if has_mask(values):
        warnings.warn(
            f"{name} has masked entries, but the values below the mask are used. Fill them, or "
            "drop their rows.",
            stacklevel=4,
        )


def unmasked(name: str, values: Any) -> Any:
    """As an array, where a warning could not reach the user or a masked entry can have no value."""
    if has_mask(values):
        raise ValueError(f"{name} has masked entries. Fill them, or drop their rows.")
    return np.asarray(values)


def choice(name: str, value: str, options: Mapping[str, T], hint: str = "") -> T:
    """Look ``value`` up among named options."""
    if value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"Unknown {name} {value!r}. Choose from {listed}. {hint}".rstrip())
    return options[value]


def floats(name: str, values: ArrayLike) -> Array:
    """Return ``values`` as a finite float64 array."""
    if values is None:  # NumPy would read it as NaN.
        raise ValueError(f"{name} is None. Pass numbers.")
    warn_of_a_mask(name, values)
    if np.asarray(values).dtype.kind == "c":
        raise ValueError(f"{name} holds complex numbers. Pass real ones.")
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers only: {error}.") from None
    if not np.isfinite(array).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]))
        raise ValueError(
            f"{name} contains NaN or infinity, first at [{place}]. Remove or replace those values."
        )
    return array


def vector(name: str, values: ArrayLike, size: int, of: str) -> Array:
    """Return ``values`` as a finite vector with one entry for each of ``size`` things."""
    array = floats(name, values)
    if array.shape != (size,):
        raise ValueError(
            f"{name} has shape {array.shape}, but needs one entry for each {of}: shape ({size},)."
        )
    return np.ascontiguousarray(array)


def weights(name: str, values: ArrayLike) -> Array:
    """Return ``values`` as finite numbers, none of them negative."""
    array = floats(name, values)
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative; got {array.min():g}. Use 0 or more.")
    return array


def matrix(name: str, values: Matrix) -> Matrix:
    """Return a finite float64 matrix: a canonical CSR copy if sparse, else an array."""
    is_sparse = sp.issparse(values)
    result = canonical(name, sp.csr_array(values, copy=True)) if is_sparse else floats(name, values)
    if result.ndim != 2:
        raise ValueError(f"{name} must be a matrix (2-D); got shape {result.shape}.")
    return result


def canonical(name: str, own: Matrix) -> Matrix:
    """Make a CSR matrix float64, with no duplicates or zeros, in place. It must be finite."""
    own.data = floats(f"The stored data of {name}", own.data)
    own.sum_duplicates()
    if not own.data.all():
        own.eliminate_zeros()
    return own


def row_weights(sample_weight: ArrayLike, n: int) -> Array:
    """Check sample weights, and scale them to a mean of 1."""
    scaled = weights("sample_weight", sample_weight)
    scaled = vector("sample_weight", scaled if scaled.ndim else np.full(n, scaled), n, "row of X")
    if not scaled.any():
        raise ValueError("Every sample weight is zero. Give at least one row a positive weight.")
    scaled = scaled / scaled.max()
    return np.asarray(scaled / scaled.mean())
