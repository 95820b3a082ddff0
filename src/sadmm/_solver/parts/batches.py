"""Batch rules: how many rows the next gradient estimate may read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(slots=True)
class Progress:
    """What a batch rule may look at."""

    iteration: int
    n_samples: int
    #: The last batch size. None at the start.
    batch_size: int | None
    #: The mean squared step since the rule was last asked. None at the start.
    tau: float | None
    #: The variance of one row's gradient, in the norm of ``tau``, where the estimate measures it.
    sigma2: float | None


#: Returns a batch size. The solver rounds it up, and keeps it between 1 and ``n_samples``.
BatchRule: TypeAlias = Callable[[Progress], float]


@dataclass(frozen=True)
class FixedBatch:
    """Always ``size`` rows; by default, all of them."""

    size: float = math.inf

    def __call__(self, progress: Progress) -> float:
        return self.size


@dataclass(frozen=True)
class AdaptiveBatch:
    """The paper's rule ``min(c_tau sigma^2 / tau, cap)``, where ``cap = c_eps sigma^2 / eps``.

    Before the first step ``tau`` is ``tau0``. Left at 0, that gives the cap.
    """

    c_tau: float
    sigma2: float
    cap: float = math.inf
    tau0: float = 0.0

    def __call__(self, progress: Progress) -> float:
        tau = self.tau0 if progress.tau is None else progress.tau
        return min(self.c_tau * self.sigma2 / tau, self.cap) if tau > 0 else self.cap


@dataclass(frozen=True)
class MeasuredBatch:
    """The paper's rule with ``sigma^2`` measured on each batch, which frees it of units.

    The size grows at every step, by a bounded factor. A batch that would be a good share of the
    data is all of it: that costs little more and has no noise.
    """

    first: int
    #: Keeps the noise of a step at a third of its length.
    c_tau: float = 8.0
    #: With at least doubling, all the samples together cost less than a pass.
    least_growth: float = 2.0
    #: One noisy measurement must not skip the cheap steps.
    most_growth: float = 8.0
    largest_share: float = 0.4

    def __call__(self, progress: Progress) -> float:
        size: float = self.first
        if last := progress.batch_size:
            wanted = AdaptiveBatch(self.c_tau, progress.sigma2 or 0.0)(progress)
            size = min(max(wanted, self.least_growth * last), self.most_growth * last)
        return size if size <= self.largest_share * progress.n_samples else math.inf
