"""Dropout and batch norm on a chunk of rows, as they would act on the whole group."""

import inspect
import math
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn import functional

_SATURATION = -1.7580993408473766  # SELU's limit, which alpha dropout puts for a dropped entry.

_MASKED_AXES: dict[Any, Callable[[int], int]] = {
    functional.dropout: lambda axes: axes,
    functional.dropout1d: lambda axes: axes - 1,
    functional.dropout2d: lambda axes: 2,
    functional.dropout3d: lambda axes: axes - 3,
    functional.alpha_dropout: lambda axes: axes,
    functional.feature_alpha_dropout: lambda axes: 2,
}
"""For each kind of dropout, the number of leading axes of the input that its mask spans."""
_ALPHA = functional.alpha_dropout, functional.feature_alpha_dropout


class Moments(NamedTuple):
    """The moments of a batch-norm layer's input over a whole group, for each channel."""

    origin: Any
    """A point near the mean, so that the variance is computed without cancellation."""
    means: Any
    """The first two moments about ``origin``, as an autograd leaf that accumulates a gradient."""
    entries: int


class Reached(Exception):
    """Carries the input of the batch norm at which a pass was to stop."""


class WithinGroup(torch.overrides.TorchFunctionMode):  # type: ignore[misc]
    """One forward pass of the rows ``span`` of a group.

    Batch-norm layers are numbered in the order of their calls, and layer ``k`` uses ``moments[k]``.
    A layer without moments uses those of the chunk. The layer ``stop`` raises ``Reached``.
    """

    def __init__(self, seed: int, span: range, moments: list[Moments], stop: int | None) -> None:
        super().__init__()
        self._seed, self._span, self._moments, self._stop = seed, span, moments, stop
        self._masks = self._norms = 0

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}  # Both kinds of layer pass on their settings by name.
        is_layer = func is functional.batch_norm or func in _MASKED_AXES
        if not (is_layer and kwargs["training"]) or _is_checkpointed():
            return func(*args, **kwargs)
        if func is functional.batch_norm:
            number, self._norms = self._norms, self._norms + 1
            if number == self._stop:
                raise Reached(args[0])
            if number < len(self._moments):
                return _normalised(self._moments[number], *args, **kwargs)
        elif 0 < kwargs["p"] < 1:
            dropped = self._dropped(func, args[0], kwargs["p"])
            return args[0].copy_(dropped) if kwargs["inplace"] else dropped
        return func(*args, **kwargs)

    def _dropped(self, kind: Any, inputs: Any, p: float) -> Any:
        """Apply dropout with this chunk's section of the group's stream of random numbers."""
        axes = _MASKED_AXES[kind](inputs.ndim)
        shape = *inputs.shape[:axes], *[1] * (inputs.ndim - axes)
        bits, self._masks = np.random.PCG64([self._seed, self._masks]), self._masks + 1
        bits.advance(self._span.start * math.ceil(math.prod(shape) / len(self._span)))
        kept = torch.as_tensor(np.random.Generator(bits).random(shape) >= p, device=inputs.device)
        if kind not in _ALPHA:
            return inputs * kept / (1 - p)
        spread = math.sqrt((1 + p * _SATURATION**2) * (1 - p))
        return (torch.where(kept, inputs, _SATURATION) - p * _SATURATION) / spread


def _is_checkpointed() -> bool:
    """Whether activation checkpointing will run the caller again.

    It does so in the backward pass, where no mode is active. So both runs use PyTorch's own layers.
    """
    frames = traceback.walk_stack(inspect.currentframe())
    return any(frame.f_globals.get("__name__") == "torch.utils.checkpoint" for frame, _ in frames)


def channels(inputs: Any) -> Any:
    """Reshape the input of a batch-norm layer to one row for each channel."""
    return inputs.transpose(0, 1).flatten(1)


def powers(inputs: Any, origin: Any) -> Any:
    """Return the sums of ``inputs - origin`` and of its square, for each channel."""
    distances = channels(inputs) - origin[:, None]
    return torch.stack([distances.sum(1), distances.square().sum(1)])


def _normalised(
    moments: Moments, inputs: Any, running_mean: Any, running_var: Any,
    *, weight: Any, bias: Any, training: bool, momentum: float, eps: float,
) -> Any:  # fmt: skip
    (first, second), entries = moments.means, moments.entries
    mean, variance = moments.origin + first, (second - first**2).clamp(min=0)
    if running_mean is not None:
        running_mean.lerp_(mean.detach(), momentum)
        running_var.lerp_(variance.detach() * entries / (entries - 1), momentum)
    shape = -1, *[1] * (inputs.ndim - 2)
    scale = (variance + eps).rsqrt() * (1 if weight is None else weight)
    scaled = (inputs - mean.view(shape)) * scale.view(shape)
    return scaled if bias is None else scaled + bias.view(shape)
