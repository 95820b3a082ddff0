"""The paper's seven methods, as presets."""

import math
from dataclasses import dataclass

from sadmm._solver.parts.batches import AdaptiveBatch, BatchRule, FixedBatch
from sadmm._solver.parts.estimates import SPIDER, SVRG, FullGradient, GradientEstimate, MiniBatch
from sadmm.methods._printed import Printed
from sadmm.methods._probe import Probe

_EPS = 1e-3  # The accuracy in the paper's experiments.


@dataclass(frozen=True, kw_only=True)
class _Static(Printed):
    """Batches of ``c_eps sigma^2 / eps`` rows."""

    c_eps: float | None = None
    eps: float | None = None
    sigma2: float | None = None

    def _cap(self, probe: Probe) -> float:
        if self.c_eps is None and self.eps is None:
            return math.inf
        size = (self.c_eps or 1) * (self.sigma2 or probe.sigma2) / (self.eps or _EPS)
        return round(size, 6)  # 3 / 1e-3 is 3000 rows, whichever way the division rounds.

    def _batch(self, probe: Probe, step: float) -> BatchRule:
        return FixedBatch(self._cap(probe))


@dataclass(frozen=True, kw_only=True)
class _Adaptive(_Static):
    """Batches of ``min(c_tau sigma^2 / tau, c_eps sigma^2 / eps)`` rows."""

    c_tau: float | None = None
    tau0: float | None = None

    def _batch(self, probe: Probe, step: float) -> BatchRule:
        # The default keeps the noise of the estimate at half the size of the gradient.
        c_tau = self.c_tau or 4 * step**2
        return AdaptiveBatch(c_tau, self.sigma2 or probe.sigma2, self._cap(probe), self.tau0 or 0)


@dataclass(frozen=True, kw_only=True)
class ADMM(Printed):
    """Linearised ADMM with the exact gradient."""

    def _estimate(self, n: int) -> GradientEstimate:
        return FullGradient()

    def _batch(self, probe: Probe, step: float) -> BatchRule:
        return FixedBatch()


@dataclass(frozen=True, kw_only=True)
class SADMM(_Static):
    """Stochastic ADMM with batches of ``batch_size`` rows.

    Unset, the size is ``c_eps sigma^2 / eps`` if either is given, and else ``n^(2/3)``.
    """

    batch_size: int | None = None

    def _smallest_batch(self, n: int) -> int:
        return self.batch_size or _root(n, 2 / 3)

    def _estimate(self, n: int) -> GradientEstimate:
        return MiniBatch()

    def _batch(self, probe: Probe, step: float) -> BatchRule:
        if self.batch_size is None and (self.c_eps or self.eps):
            return super()._batch(probe, step)
        return FixedBatch(self._smallest_batch(probe.n_samples))


@dataclass(frozen=True, kw_only=True)
class AbsSADMM(_Adaptive):
    """Algorithm 1: stochastic ADMM whose batch grows as its steps shrink."""

    def _smallest_batch(self, n: int) -> int:
        return _root(n, 2 / 3)

    def _estimate(self, n: int) -> GradientEstimate:
        return MiniBatch()


@dataclass(frozen=True, kw_only=True)
class SVRGADMM(_Static):
    """SVRG-ADMM. Unset, ``epoch_length`` is ``n^(1/3)`` and ``batch_size`` is ``n^(2/3)``."""

    epoch_length: int | None = None
    batch_size: int | None = None

    def _smallest_batch(self, n: int) -> int:
        return self.batch_size or _root(n, 2 / 3)

    def _estimate(self, n: int) -> GradientEstimate:
        return SVRG(self.epoch_length or _root(n, 1 / 3), self._smallest_batch(n))


@dataclass(frozen=True, kw_only=True)
class AbsSVRGADMM(_Adaptive, SVRGADMM):
    """Algorithm 2: SVRG-ADMM with an adaptive outer batch. ``tau0`` is the paper's ``tau_1``."""


@dataclass(frozen=True, kw_only=True)
class SPIDERADMM(_Static):
    """SPIDER-ADMM. Unset, ``epoch_length`` and ``batch_size`` are both ``n^(1/2)``."""

    epoch_length: int | None = None
    batch_size: int | None = None

    def _smallest_batch(self, n: int) -> int:
        return self.batch_size or _root(n, 1 / 2)

    def _estimate(self, n: int) -> GradientEstimate:
        return SPIDER(self.epoch_length or _root(n, 1 / 2), self._smallest_batch(n))


@dataclass(frozen=True, kw_only=True)
class AbsSPIDERADMM(_Adaptive, SPIDERADMM):
    """Algorithm 3: SPIDER-ADMM with an adaptive outer batch."""


def _root(n: int, power: float) -> int:
    return max(round(math.pow(n, power)), 1)
