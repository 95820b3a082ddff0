"""The solver's view of a ``ModuleLoss``, with the buffers that a checkpoint must hold."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from sadmm._sums.finite_sum import FiniteSum, PlainSum
from sadmm._sums.layered import NetworkSum
from sadmm._sums.module.evaluation import Evaluator
from sadmm._sums.module.network import changed
from sadmm._utils.typing import Array


class ModuleSum(NetworkSum):
    def __init__(self, f: FiniteSum, evaluate: Evaluator, first: Callable[[], FiniteSum]) -> None:
        """``first`` returns ``f`` with the evaluation that checkpoints of version 1 hold."""
        self._evaluate, self._network, self._first = evaluate, evaluate.network, first
        super().__init__(f, self._network.vector(), list(self._network.places.values()))

    def write(self, x: Array) -> None:
        """Write ``x`` into the module, and recompute batch-norm statistics from all rows.

        Dropout is off meanwhile, as it will be when the module predicts.
        """
        network = self._network
        network.write(x)
        if self.n_samples == 1 or not (layers := network.tracking()):
            return
        counts = [layer.num_batches_tracked.clone() for layer in layers]
        with (
            torch.no_grad(),
            changed(list(network.module.modules()), training=False),
            changed(layers, training=True, momentum=None),
        ):
            with self._buffers_kept():
                for layer in layers:
                    layer.reset_running_stats()
                measured = self._evaluate(x, np.arange(self.n_samples), 0).buffers
            network.set_buffers(measured)
            for layer, count in zip(layers, counts, strict=True):
                layer.num_batches_tracked.copy_(count)

    def memory(self) -> dict[str, Any]:
        buffers = self._network.buffers().items()
        return super().memory() | {"buffers": {name: _storable(own) for name, own in buffers}}

    def recall(self, memory: dict[str, Any]) -> None:
        super().recall(memory)
        self._network.set_buffers(memory.get("buffers", {}))

    def fingerprint(self) -> dict[str, Any]:
        """Use single precision, so that another chunk size or machine gives a match."""
        with self._buffers_kept():
            self._network.set_buffers(self._network.first_buffers)
            measured = super().fingerprint()["data"]
        return {"data": measured[1:].astype(np.float32), "rows": self.n_samples}

    def first_fingerprint(self) -> dict[str, Any]:
        with self._buffers_kept():
            return PlainSum(self._first(), self.start()).fingerprint()

    @contextmanager
    def _buffers_kept(self) -> Iterator[None]:
        kept = {name: buffer.clone() for name, buffer in self._network.module.named_buffers()}
        try:
            yield
        finally:
            self._network.set_buffers(kept)


def _storable(buffer: Any) -> Any:
    return (buffer.cpu().double() if buffer.is_floating_point() else buffer.cpu()).numpy()
