"""Checks a user's array, lays it out as a ``Signal``, and puts the answer back in its shape."""

import math
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sadmm._signals.signal import Signal
from sadmm._utils import checks, labelling
from sadmm._utils.typing import Array
from sadmm.structures import Chain, Grid, LearnedGraph, Structure, Trend
from sadmm.structures._composite import as_structure

_LARGEST = 1e100  # Squares of larger values, or of those below its inverse, would leave the floats.


def real_array(name: str, values: Any) -> Array:
    """As float64, with NaN for whatever is missing or masked."""
    if labelling.is_pandas(values) and _is_real(np.ravel(values.dtypes)):
        values = values.to_numpy(np.float64, na_value=np.nan)
    if checks.has_mask(values) and _is_real([(values := np.ma.array(values)).dtype]):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    try:
        if (array := np.asarray(values)).dtype.kind not in "fiubO":
            raise TypeError(f"it has the type {array.dtype}")
        return np.asarray(array, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers, but {error}.") from None


def _is_real(dtypes: Any) -> bool:
    return all(dtype.kind in "fiub" for dtype in dtypes)


def without_gaps(y: Array, weights: Array | None) -> tuple[Array, Array]:
    """Flat values and weights as a ``Signal`` has them."""
    if not y.size:
        raise ValueError("y is empty. Give it at least one value.")
    largest = max(-y.min(), y.max())
    if weights is not None or math.isnan(largest):
        weights = np.where(np.isnan(y), 0.0, 1.0 if weights is None else weights)
        if not (seen := weights > 0).any():
            raise ValueError(
                "y is all gaps: each value is NaN or has no weight. Give it some data."
            )
        largest = np.abs(y[seen]).max()
    if largest == math.inf:
        raise ValueError("y contains infinity. Replace it with NaN, which marks a gap.")
    if largest and not 1 / _LARGEST < largest < _LARGEST:
        raise ValueError(
            f"The values of y reach {largest:g}. Change their unit to bring them nearer 1."
        )
    if weights is None:
        return y, np.ones(y.size)
    return y if seen.all() else np.where(seen, y, np.median(y[seen])), weights


def require_order(order: int, points: int) -> None:
    if order > 1 and order >= points:
        raise ValueError(
            f"A trend of order {order} needs more than {order} points with a value, but there are "
            f"{points}. Lower the order."
        )


class Arrangement:
    """The axes in the order of a ``Signal``: channels, separate signals, the structure's."""

    def __init__(self, y: Any, axis: Any, channel_axis: Any) -> None:
        self._given, self._values = y, real_array("y", y)
        ndim = self._values.ndim
        if ndim == 0:
            raise ValueError("y must be a signal, an image or a volume, not one number.")
        self._channel = _axes("channel_axis", channel_axis, ndim)
        if axis is None and labelling.is_frame(y) and channel_axis is None:
            axis = 0
        others = [k for k in range(ndim) if k not in self._channel]
        self._core = others if axis is None else _axes("axis", axis, ndim)
        if len(self._channel) > 1 or not self._core or not set(self._core) <= set(others):
            raise ValueError(
                "channel_axis must be one axis, and y needs another to be smoothed along."
            )
        self._order = self._channel + [k for k in others if k not in self._core] + self._core

    def signal(self, structure: Any, sample_weight: ArrayLike | None) -> Signal:
        shape = self._values.shape
        core, channels = (tuple(shape[k] for k in axes) for axes in (self._core, self._channel))
        weights = None if sample_weight is None else self._weights(sample_weight, core)
        y, weights = without_gaps(self._values.transpose(self._order).ravel(), weights)
        width, copies = math.prod(core), math.prod(channels)
        chosen = _structure(structure, core, self._given)
        signal = Signal(y, weights, chosen, width, y.size // (width * copies), copies)
        if type(chosen) is Trend:
            seen = np.count_nonzero(weights.reshape(-1, width), axis=1)
            require_order(chosen.order, int(seen[seen > 0].min()))
        return signal

    def restored(self, cells: Array) -> Any:
        shape, given = self._values.shape, self._given
        array = cells.reshape([shape[k] for k in self._order]).transpose(np.argsort(self._order))
        if not labelling.is_pandas(given):
            return np.ascontiguousarray(array)
        if array.ndim == 1:
            return type(given)(array, index=given.index, name=given.name)
        return type(given)(array, index=given.index, columns=given.columns)

    def _weights(self, sample_weight: ArrayLike, core: tuple[int, ...]) -> Array:
        labelling.warn_of_reordered_rows("y", self._given, sample_weight=sample_weight)
        weights, shape = checks.weights("sample_weight", sample_weight), self._values.shape
        plain = tuple(side for k, side in enumerate(shape) if k not in self._channel)
        if weights.shape == plain != shape:
            weights = np.expand_dims(weights, self._channel)
        elif weights.shape not in (shape, core, ()):
            raise ValueError(
                f"sample_weight has shape {weights.shape}, but y has {shape}. Give it the same, "
                "or leave out the axes of channels and of separate signals."
            )
        weights = weights.transpose(self._order) if weights.ndim == len(shape) else weights
        return np.broadcast_to(weights, [shape[k] for k in self._order]).ravel()


def _axes(name: str, given: Any, ndim: int) -> list[int]:
    axes = [] if given is None else list(given) if isinstance(given, tuple | list) else [given]
    is_valid = all(isinstance(k, Integral) and -ndim <= int(k) < ndim for k in axes)
    if not is_valid or len({k % ndim for k in axes}) < len(axes):
        raise ValueError(f"{name} must name axes of y, from 0 to {ndim - 1}; got {given!r}.")
    return sorted(int(k) % ndim for k in axes)


def _structure(given: Any, core: tuple[int, ...], y: Any) -> Structure:
    sides, width = [side for side in core if side > 1], math.prod(core)
    if given is None:
        return Grid(core) if len(sides) > 1 else Chain()
    structure = as_structure(given)
    if isinstance(structure, LearnedGraph):
        raise ValueError("A graph cannot be learned from one signal. Give its edges.")
    if type(structure) in (Chain, Trend) and len(sides) > 1:
        raise ValueError(f"{structure!r} runs along one axis, but y has {len(sides)}. Give axis.")
    if isinstance(structure, Grid):
        cells = math.prod(structure.shape)
        inside = cells if structure.mask is None else structure.mask.sum()
        is_flat = len(core) == 1 and width in (cells, inside)
        if not is_flat and sides != [side for side in structure.shape if side > 1]:
            raise ValueError(
                f"{structure!r} does not fit y, whose shape is {core} along the axes to smooth. "
                "Give it that shape, or give axis or channel_axis."
            )
    elif type(structure) is not Chain:
        names = labelling.row_labels(y) if len(core) == 1 and len(y) == width else None
        try:
            structure = structure.learn(np.empty((0, width)), None, names)
            structure.matrix(width)
        except ValueError as error:
            raise ValueError(
                f"The structure does not fit the {width} points of y. {error}"
            ) from None
    return structure
