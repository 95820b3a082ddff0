"""The mean loss of a module on a data set."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from sadmm import _checks
from sadmm._rows.blocks import checksum
from sadmm._sums.finite_sum import FiniteSum, PlainSum
from sadmm._sums.protocols import Sum
from sadmm._typing import Array, Batch


class ModuleLoss(FiniteSum):
    """``f(x) = mean_i loss(module(input_i), target_i) + l2 / 2 * |x|^2``

    ``x`` is the parameters that require gradients, flattened in the module's order. A run starts
    from their present values, and leaves them as they are until ``ModuleProblem.write``.

    Parameters
    ----------
    module : used in the mode that it is in. In training mode, each gradient call updates buffers
        such as batch-norm statistics once, from its first chunk.
    loss : ``loss(output, target)``, giving the mean over rows or one value for each.
    data : a pair of tensors ``(inputs, targets)``, or a ``Dataset`` of such pairs.
    l2 : the strength of weight decay.
    chunk_size : the most rows that go through the module at once.
    dtype : what to compute in. The default float64 lets a run reach a tight ``tol``.
    """

    def __init__(
        self,
        module: Any,
        loss: Callable[[Any, Any], Any],
        data: Any,
        l2: float = 0.0,
        *,
        chunk_size: int = 1024,
        dtype: Any = torch.float64,
    ) -> None:
        self.module, self.l2, self._dtype = module, _checks.number("l2", l2), dtype
        self._chunk_size = _checks.count("chunk_size", chunk_size)
        self._loss = copy.deepcopy(loss).to(dtype) if isinstance(loss, torch.nn.Module) else loss
        data = getattr(data, "tensors", data)
        self._data = (
            torch.utils.data.TensorDataset(*_pair(data)) if isinstance(data, tuple) else data
        )
        self._parameters = {name: p for name, p in module.named_parameters() if p.requires_grad}
        if not self._parameters:
            raise ValueError("The module has no parameter that requires a gradient.")
        ends = np.cumsum([p.numel() for p in self._parameters.values()])
        #: Where in ``x`` each parameter lies, in its own shape.
        self.places = {
            name: np.arange(end - p.numel(), end).reshape(p.shape)
            for (name, p), end in zip(self._parameters.items(), ends, strict=True)
        }
        self._first_buffers = {name: buffer.clone() for name, buffer in module.named_buffers()}
        self._device = next(iter(self._parameters.values())).device
        super().__init__(len(self._data), int(ends[-1]))

    def value(self, x: Array, rows: Batch) -> float:
        with torch.no_grad():
            return self._evaluate(x, rows, _seed(x, rows), update=False)[0]

    def gradient(self, x: Array, rows: Batch) -> Array:
        return self.value_and_gradient(x, rows)[1]

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        with torch.enable_grad():
            return self._evaluate(x, rows, _seed(x, rows), update=True)

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        """Both gradients see the same dropout masks, and only the first updates the buffers."""
        with torch.enable_grad():
            here, there = (
                self._evaluate(point, rows, _seed(x, rows), update=point is x)
                for point in (x, other.copy())
            )
        return here[1] - there[1]

    def _evaluate(self, x: Array, rows: Batch, seed: int, update: bool) -> tuple[float, Array]:
        flat = torch.tensor(
            x, dtype=self._dtype, device=self._device, requires_grad=torch.is_grad_enabled()
        )
        value, chunks = (
            0.0,
            np.array_split(np.asarray(rows), math.ceil(len(rows) / self._chunk_size)),
        )
        with self._seeded(seed), self._mode_for(len(rows)):
            for number, chunk in enumerate(chunks):
                share = self._chunk_loss(flat, chunk, update and number == 0 and len(rows) > 1) * (
                    len(chunk) / len(rows)
                )
                value += share.item()
                if flat.requires_grad:
                    share.backward()
        gradient = np.zeros_like(x) if flat.grad is None else flat.grad.cpu().double().numpy()
        return value + self.l2 / 2 * float(x @ x), gradient + self.l2 * x

    def _chunk_loss(self, flat: Any, chunk: Any, update: bool) -> Any:
        pieces = flat.split([p.numel() for p in self._parameters.values()])
        state = {
            name: self._cast(p.detach())
            for name, p in self.module.named_parameters()
            if not p.requires_grad
        }
        state |= {
            name: piece.view(p.shape)
            for (name, p), piece in zip(self._parameters.items(), pieces, strict=True)
        }
        buffers = self._first_buffers.items() if len(chunk) == 1 else self.module.named_buffers()
        state |= {name: self._cast(buffer).clone() for name, buffer in buffers}
        inputs, targets = map(self._cast, self._rows(chunk))
        loss = self._loss(torch.func.functional_call(self.module, state, (inputs,)), targets).mean()
        if update:
            for name, buffer in self.module.named_buffers():
                buffer.copy_(state[name].detach())
        return loss

    def _rows(self, chunk: Any) -> Any:
        if isinstance(self._data, torch.utils.data.TensorDataset):
            return self._data[torch.as_tensor(chunk)]
        return torch.utils.data.default_collate([self._data[i] for i in chunk.tolist()])

    def _cast(self, tensor: Any) -> Any:
        return tensor.to(self._device, self._dtype if tensor.is_floating_point() else None)

    @contextmanager
    def _seeded(self, seed: int) -> Iterator[None]:
        with torch.random.fork_rng(devices=[] if self._device.type == "cpu" else [self._device]):
            (torch.default_generator if self._device.type == "cpu" else torch).manual_seed(seed)
            yield

    @contextmanager
    def _mode_for(self, size: int) -> Iterator[None]:
        """One row has no batch statistics, so it gets the running ones of the start."""
        layers = [
            m
            for m in self.module.modules()
            if size == 1 and m.training and hasattr(m, "running_mean")
        ]
        for layer in layers:
            layer.train(False)
        try:
            yield
        finally:
            for layer in layers:
                layer.train(True)

    def _start(self) -> Array:
        flat = torch.cat([p.detach().reshape(-1) for p in self._parameters.values()])
        return np.asarray(flat.cpu().double().numpy())

    def __known__(self) -> Sum:
        return PlainSum(self, start=self._start())


def write_parameters(f: ModuleLoss, x: Array) -> None:
    with torch.no_grad():
        for name, parameter in f.module.named_parameters():
            if name in f.places:
                parameter.copy_(torch.as_tensor(x[f.places[name]]))


def _pair(data: tuple[Any, ...]) -> list[Any]:
    tensors = [torch.as_tensor(part) for part in data]
    if len(tensors) != 2 or len(tensors[0]) != len(tensors[1]):
        raise ValueError("data must be (inputs, targets), with as many rows in each, or a Dataset.")
    if not all(tensor.isfinite().all() for tensor in tensors):
        raise ValueError("data contains NaN or infinity. Remove or replace those values.")
    return tensors


def _seed(x: Array, rows: Batch) -> int:
    """Masks differ from call to call, yet depend on no hidden counter: one seed gives one path."""
    return checksum(x) ^ checksum(np.asarray(rows))
