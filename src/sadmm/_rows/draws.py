"""Random batches of distributed rows, described by a seed instead of listed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sadmm._typing import Indices


class Share(NamedTuple):
    """One block's part of a draw: these places in a sequence that is seeded by the block."""

    seed: int
    block: int
    replace: bool
    start: int
    stop: int

    def rows(self, height: int) -> Indices:
        rng = np.random.default_rng([self.seed, 1 + self.block])
        return rng.choice(height, self.stop, self.replace)[self.start :]


@dataclass(frozen=True)
class Draw:
    """Places ``start:stop`` of a uniform draw from all rows. It can be sliced like an array."""

    seed: int
    replace: bool
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def __getitem__(self, at: slice) -> "Draw":
        places = range(self.start, self.stop)[at]
        return replace(self, start=places.start, stop=places.stop)

    def shares(self, heights: Indices) -> Iterator[tuple[int, Share]]:
        rng, ends = np.random.default_rng(self.seed), np.cumsum(heights)
        owners = np.searchsorted(ends, rng.choice(ends[-1], self.stop, self.replace), side="right")
        before, through = (
            np.bincount(owners[:end], minlength=len(ends)) for end in (self.start, self.stop)
        )
        for b in np.flatnonzero(through > before).tolist():
            yield b, Share(self.seed, b, self.replace, int(before[b]), int(through[b]))
