"""A PyTorch module as a function of one flat vector. Evaluating it changes no parameter."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from sadmm._utils.typing import Array

Tensors = dict[str, Any]
"""Parameters or buffers by name."""


class _Slot(NamedTuple):
    """A place where a layer keeps a parameter or a buffer."""

    store: Any
    key: str
    name: str
    """The tensor's first name in the module. Tied tensors have several slots."""


class Network:
    def __init__(self, module: Any, dtype: Any) -> None:
        _check(module, dtype)
        self.module, self.dtype = module, dtype
        self._trained = {name: p for name, p in module.named_parameters() if p.requires_grad}
        self._sizes = [p.numel() for p in self._trained.values()]
        ends = np.cumsum(self._sizes)
        self.size = int(ends[-1])
        self.places = {
            name: np.arange(end - p.numel(), end).reshape(p.shape)
            for (name, p), end in zip(self._trained.items(), ends, strict=True)
        }
        self.device = next(iter(self._trained.values())).device
        self.first_buffers = self.buffers()
        self._slots = _slots(module)
        self._scripted = [own for own in module.modules() if hasattr(own, "original_name")]
        self._tracked: list[Any] = []

    def vector(self) -> Array:
        return _flat([p.detach() for p in self._trained.values()])

    def write(self, x: Array) -> None:
        with torch.no_grad():
            for name, parameter in self._trained.items():
                parameter.copy_(torch.as_tensor(x[self.places[name]]))

    def parameters_at(self, x: Array) -> Tensors:
        """Return all parameters. The trainable ones are new autograd leaves, filled from ``x``."""
        pieces = torch.tensor(x, dtype=self.dtype, device=self.device).split(self._sizes)
        frozen = self.module.named_parameters()
        return {name: self.cast(p.detach()) for name, p in frozen if name not in self._trained} | {
            name: piece.view(p.shape).detach().requires_grad_()
            for (name, p), piece in zip(self._trained.items(), pieces, strict=True)
        }

    def gradient_of(self, parameters: Tensors) -> Array:
        leaves = [parameters[name] for name in self._trained]
        return _flat([torch.zeros_like(p) if p.grad is None else p.grad.to_dense() for p in leaves])

    def buffers(self) -> Tensors:
        """Return copies of the buffers, in the precision of the computation."""
        return {name: self.cast(b.detach()).clone() for name, b in self.module.named_buffers()}

    def set_buffers(self, values: Tensors) -> None:
        with torch.no_grad():
            for name, buffer in self.module.named_buffers():
                if name in values:
                    buffer.copy_(torch.as_tensor(values[name]))

    def track(self, buffers: Tensors) -> None:
        """Write the buffers that a training step has produced into the module."""
        if buffers:
            self.set_buffers(buffers)
            self._tracked = self.batch_norms()

    def tracking(self) -> list[Any]:
        """Return the batch-norm layers that update running statistics, or did in the last step."""
        layers = dict.fromkeys(self._tracked + self.batch_norms())
        return [layer for layer in layers if layer.track_running_stats]

    @contextmanager
    def holding(self, state: Tensors) -> Iterator[None]:
        """Put the tensors in ``state`` in place of the module's own for a ``with`` block.

        The block must include the backward pass, in which activation checkpointing runs layers
        again. That is why ``torch.func.functional_call`` does not serve.
        """
        slots = [slot for slot in self._slots if slot.name in state]
        own = [slot.store[slot.key] for slot in slots]
        try:
            for slot in slots:
                slot.store[slot.key] = state[slot.name]
            self._renew_lists()
            yield
        finally:
            for slot, tensor in zip(slots, own, strict=True):
                slot.store[slot.key] = tensor
            self._renew_lists()

    def _renew_lists(self) -> None:
        """A recurrent layer reads its weights from a list. A scripted one does not renew that."""
        for layer in self._scripted:
            if names := getattr(layer, "_flat_weights_names", None):
                layer._flat_weights = [getattr(layer, name) for name in names]  # noqa: SLF001

    def cast(self, value: Any) -> Any:
        """Move a tensor, or a nested structure of tensors, to the module's device and dtype."""
        if isinstance(value, torch.Tensor):
            return value.to(self.device, self.dtype if value.is_floating_point() else None)
        if isinstance(value, dict):
            return {name: self.cast(item) for name, item in value.items()}
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return type(value)(*map(self.cast, value))
        return list(map(self.cast, value)) if isinstance(value, list | tuple) else value

    def batch_norms(self) -> list[Any]:
        """Return the layers that, in their present mode, normalise by batch statistics."""
        base = nn.modules.batchnorm._BatchNorm  # noqa: SLF001 - PyTorch has no public name for it.
        layers = (layer for layer in self.module.modules() if isinstance(layer, base))
        return [layer for layer in layers if layer.training or layer.running_mean is None]

    @contextmanager
    def own_generator(self) -> Iterator[None]:
        """Restore PyTorch's random state after the block, so that the user's stream is kept."""
        devices = [] if self.device.type == "cpu" else [self.device]
        with torch.random.fork_rng(devices, device_type=self.device.type):
            yield

    def seed(self, seed: int) -> None:
        (torch.default_generator if self.device.type == "cpu" else torch).manual_seed(seed)


@contextmanager
def changed(layers: list[Any], **attributes: Any) -> Iterator[None]:
    """Set attributes of the layers for the duration of a ``with`` block."""
    before = [{name: getattr(layer, name) for name in attributes} for layer in layers]
    try:
        for layer in layers:
            vars(layer).update(attributes)
        yield
    finally:
        for layer, own in zip(layers, before, strict=True):
            vars(layer).update(own)


def _check(module: Any, dtype: Any) -> None:
    if not isinstance(module, nn.Module):
        raise TypeError(f"module must be a torch.nn.Module; got {module!r}.")
    if not getattr(dtype, "is_floating_point", False):
        raise TypeError(f"dtype must be like torch.float32 or torch.float64; got {dtype!r}.")
    trained = [p for p in module.parameters() if p.requires_grad]
    if not trained:
        raise ValueError("The module has no parameter that requires a gradient.")
    if any(map(nn.parameter.is_lazy, trained)):
        raise ValueError("The module has lazy parameters. Call it once on a batch, to make them.")
    if any(p.is_complex() for p in trained):
        raise ValueError("The module has complex parameters. Store them as pairs of real ones.")


def _slots(module: Any) -> list[_Slot]:
    first: dict[int, str] = {}
    return [
        _Slot(store, key, first.setdefault(id(tensor), f"{prefix}.{key}" if prefix else key))
        for prefix, layer in module.named_modules()
        for store in (layer._parameters, layer._buffers)  # noqa: SLF001 - setattr wants a Parameter.
        for key, tensor in store.items()
        if tensor is not None
    ]


def _flat(tensors: list[Any]) -> Array:
    return np.asarray(torch.cat([t.reshape(-1) for t in tensors]).cpu().double().numpy())
