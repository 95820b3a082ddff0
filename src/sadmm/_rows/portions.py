"""An order in which to read each row once, so that every leading part is spread over all the data.

Rows in memory are taken in strides of the golden ratio, which makes every portion a fair sample
even if they are sorted. Where speed matters more, they are cut into *strata* of consecutive rows,
and a portion takes a run from each. A file that is read in whole chunks has a few chunks from all
over it as its strata. The others follow one by one.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, count, pairwise
from typing import NamedTuple

import numpy as np

from sadmm._utils.typing import Indices

_MOST_STRATA = 48
_LEAST_RUN = 16  # The first portion takes so many rows of each stratum.
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples are spread evenly, however many are taken.


class Portion(NamedTuple):
    """A part of one pass. Each field is a share of all the rows."""

    start: float
    stop: float
    first: float
    """Where the first portion of the pass stops."""
    last: float
    """Where the last one does."""
    is_scattered: bool = False
    """Whether rows in memory are taken one by one, which costs a copy of each."""

    def rows(self, n: int) -> Indices:
        """For ``n`` rows in memory."""
        if not self.is_scattered:
            runs = (np.arange(run.start, run.stop) for run in self.runs(n))
            return np.concatenate([np.empty(0, np.intp), *runs])
        stride = next(k for k in count(round(_GOLDEN * n)) if math.gcd(k, n) == 1)
        return np.arange(round(self.start * n), round(self.stop * n)) * stride % n

    def runs(self, n: int) -> list[range]:
        """Unless it is scattered. The strata differ in length, lest they match a period."""
        strata = min(max(int(self.first * n) // _LEAST_RUN, 1), _MOST_STRATA)
        places = np.arange(1, strata)
        edges = (places + places * _GOLDEN % 1 / 2) * n // strata
        return self._of_strata([range(*ends) for ends in pairwise([0, *map(int, edges), n])], n)

    def runs_of_chunks(self, starts: Indices, most_held: int) -> tuple[list[range], set[int]]:
        """For chunks with these first rows. Also returns the numbers of those that are strata."""
        n, order = int(starts[-1]), np.argsort(np.arange(len(starts) - 1) * _GOLDEN % 1)
        order = np.argsort(order).tolist()
        chunks = [range(starts[k], starts[k + 1]) for k in order]
        ends = list(accumulate(map(len, chunks)))
        if ends[0] > self.last * n:
            raise ValueError(
                f"X is stored in pieces of {ends[0]:,} rows, which are read whole. Raise "
                f"max_passes to {math.ceil(1000 * ends[0] / n) / 1000:g}, or store smaller pieces."
            )
        held = max(sum(end <= min(most_held, self.last * n) for end in ends), 1)
        pairs = zip(chunks[held:], ends[held:], strict=True)
        others = [chunk for chunk, end in pairs if self.start * n < end <= self.stop * n]
        return self._of_strata(chunks[:held], n) + others, set(order[:held])

    def _of_strata(self, strata: Sequence[range], n: int) -> list[range]:
        low, high = (min(share * n / sum(map(len, strata)), 1) for share in self[:2])
        runs = (own[int(low * len(own)) : int(high * len(own))] for own in strata)
        return [run for run in runs if run]
