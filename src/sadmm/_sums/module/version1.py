"""The evaluation of a module that the fingerprints in checkpoints of version 1 were made with."""

import math
from collections.abc import Sequence

import numpy as np

from sadmm._rows.blocks import checksum
from sadmm._sums.module.evaluation import Evaluation, Evaluator
from sadmm._utils.typing import Array, Batch, Indices


class FirstEvaluator(Evaluator):
    """Evaluates consecutive chunks independently, with PyTorch's own dropout and batch norm."""

    def seed(self, x: Array, rows: Batch) -> int:
        return checksum(x) ^ checksum(np.asarray(rows))

    def __call__(
        self, x: Array, rows: Indices, seed: int, densities: Sequence[float] = ()
    ) -> Evaluation:
        network, value = self.network, 0.0
        parameters, buffers = network.parameters_at(x), network.buffers()
        chunks = np.array_split(rows, math.ceil(len(rows) / self.chunk_size))
        with network.own_generator():
            network.seed(seed)
            for chunk in chunks:
                state = parameters | {name: buffer.clone() for name, buffer in buffers.items()}
                inputs, targets = network.cast(self.examples.read(chunk, None))
                with network.holding(state):
                    loss = self.criterion.loss(network.module(inputs), targets).mean()
                    after = network.buffers()
                    (share := loss * (len(chunk) / len(rows))).backward()
                value += share.item()
                if chunk is chunks[0]:
                    network.set_buffers(after)
                    buffers = network.buffers()
        return Evaluation(value, network.gradient_of(parameters), {})
