"""The value and the gradient of a module on a batch, in bounded memory.

A batch is split into *groups*, whose rows share batch-norm statistics, and each group into
*chunks*, which go through the module at once. The size of the chunks changes only the rounding.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate, pairwise, zip_longest
from typing import Any, NamedTuple

import numpy as np
import torch

from sadmm._rows.blocks import checksum
from sadmm._sums.module.criterion import Criterion, Share
from sadmm._sums.module.data import Examples
from sadmm._sums.module.layers import Moments, Reached, WithinGroup, channels, powers
from sadmm._sums.module.network import Network, Tensors, changed
from sadmm._utils.typing import Array, Batch, Indices

GROUP = 1024
"""The most rows in a group. Their statistics are within a few percent of those of all rows."""
_LEADING = 0.6  # Every step changes this leading fraction of the digits, and rounding hardly ever.


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    """Zero if autograd is switched off."""
    buffers: Tensors
    """The module's buffers as one forward pass of the batch would leave them."""


@dataclass(frozen=True)
class Evaluator:
    network: Network
    examples: Examples
    criterion: Criterion
    chunk_size: int

    def seed(self, x: Array, rows: Batch) -> int:
        """Derive the seed of the dropout masks from the point and the batch.

        The masks then change from step to step without a hidden counter, so a run can be repeated
        and resumed. Only leading digits of ``x`` enter, so that rounding does not change a mask.
        """
        unit = torch.finfo(self.network.dtype).eps ** _LEADING
        summary = np.round(np.arcsinh(x.sum() + x @ x) / unit)
        return checksum(np.r_[summary, np.asarray(rows)])

    def __call__(
        self, x: Array, rows: Indices, seed: int, densities: Sequence[float] = ()
    ) -> Evaluation:
        """If the chunks' ``densities`` turn out to differ, evaluate again with the batch's."""
        network, norms = self.network, self.network.batch_norms()
        alone = len(rows) == 1  # One row has no batch statistics. It uses the initial running ones.
        first = network.first_buffers if alone and norms else network.buffers()
        tally = _Tally(first, len(rows), densities)
        state = network.parameters_at(x) | tally.before
        with network.own_generator(), changed(norms if alone else [], training=False):
            for number, members in enumerate(_groups(rows) if norms else [rows]):
                group = _Group(self, state, list(tally.before), members, seed + number * GROUP)
                group.add_to(tally, normalising=bool(norms))
        if not densities and (pooled := tally.pooled_densities()):
            return self(x, rows, seed, pooled)
        count = tally.count or 1
        buffers = {} if alone and norms else tally.after
        return Evaluation(tally.total / count, network.gradient_of(state) / count, buffers)


class _Tally:
    """Accumulates the loss, its denominator and the mean change of the buffers over the chunks."""

    def __init__(self, buffers: Tensors, rows: int, densities: Sequence[float]) -> None:
        self.before, self.after, self._rows = buffers, dict(buffers), rows
        self.total = self.count = 0.0
        self.densities, self._found = densities, list[tuple[int, list[float], bool]]()

    def pooled_densities(self) -> list[float]:
        """The densities of the whole batch, or none if the chunks' own gave the right mean."""
        rows, found, are_plain = zip(*self._found, strict=True)
        if all(are_plain) or len(set(map(tuple, found))) == 1:
            return []
        return list(np.average(list(zip_longest(*found, fillvalue=0)), 1, rows).tolist())

    def add(self, share: Share, state: Tensors, rows: int) -> None:
        self.total, self.count = self.total + share.total.item(), self.count + share.denominator
        self._found.append((rows, share.densities, share.is_plain))
        for name, before in self.before.items():
            now = state[name].detach()
            if now.is_floating_point():  # An attention mask may hold infinities: inf - inf is NaN.
                change = torch.where(now == before, 0, now - before)
                now = self.after[name] + change * (rows / self._rows)
            self.after[name] = now


class _Group:
    """Rows that share batch-norm statistics.

    With several chunks, each batch-norm layer needs two more passes that stop at its input: one
    computes the moments of that input, and one backpropagates through those moments.
    """

    def __init__(
        self, source: Evaluator, state: Tensors, buffers: list[str], rows: Indices, seed: int
    ) -> None:
        self._source, self._state, self._buffers = source, state, buffers
        self._rows, self._seed = rows, seed
        sizes = map(len, np.array_split(rows, math.ceil(len(rows) / source.chunk_size)))
        self._spans = [range(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self._moments: list[Moments] = []

    def add_to(self, tally: _Tally, normalising: bool) -> None:
        while normalising and len(self._spans) > 1 and (moments := self._next_moments()):
            self._moments.append(moments)
        for span in self._spans:
            with self._forward(span) as (output, targets):
                share = self._source.criterion(output, targets, len(span), tally.densities)
                # A layer that is run again in the backward pass updates its buffers again.
                tally.add(share, self._source.network.buffers(), len(span))
                if share.total.requires_grad:
                    share.total.backward()
        for number, moments in reversed(list(enumerate(self._moments))):
            self._differentiate(number, moments)

    def _next_moments(self) -> Moments | None:
        origin: Any = None
        sums: Any = 0
        entries = 0
        with torch.no_grad():
            for span in self._spans:
                with self._forward(span, len(self._moments)) as (inputs, _):
                    if inputs is None:
                        return None
                    origin = channels(inputs).mean(1) if origin is None else origin
                    sums, entries = sums + powers(inputs, origin), entries + inputs[:, 0].numel()
        return Moments(origin, (sums / entries).requires_grad_(), entries)

    def _differentiate(self, number: int, moments: Moments) -> None:
        """Backpropagate from a layer's moments to the parameters and to earlier moments."""
        if moments.means.grad is None:
            return
        for span in self._spans:
            with self._forward(span, number) as (inputs, _):
                if not inputs.requires_grad:
                    return
                powers(inputs, moments.origin).backward(moments.means.grad / moments.entries)

    @contextmanager
    def _forward(self, span: range, stop: int | None = None) -> Iterator[tuple[Any, Any]]:
        """Give a chunk's output and targets, while the module holds the solver's parameters.

        With ``stop``, the output is the input of that batch-norm layer, or None if there is none.
        """
        network, seed = self._source.network, self._seed + span.start
        rows = self._rows[span.start : span.stop]
        inputs, targets = network.cast(self._source.examples.read(rows, seed))
        state = self._state | {name: self._state[name].clone() for name in self._buffers}
        network.seed(seed + 2**31)  # Other random layers get a stream apart from the transforms'.
        with network.holding(state):
            try:
                with WithinGroup(self._seed, span, self._moments, stop):
                    output = network.module(inputs)
                output = output if stop is None else None
            except Reached as reached:
                output = reached.args[0]
            yield output, targets


def _groups(rows: Indices) -> list[Indices]:
    """Split a batch at random, since rows are often sorted by label, but alike at every ``x``."""
    if len(rows) <= GROUP:
        return [rows]
    shuffled = np.random.default_rng(0).permutation(rows)
    return np.array_split(shuffled, math.ceil(len(rows) / GROUP))
