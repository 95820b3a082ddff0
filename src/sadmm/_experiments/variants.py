"""Other settings beside each adaptive method: baselines, ``c_tau``, acceleration, and readings."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from sadmm import methods, parts
from sadmm._experiments.settings import Pair
from sadmm.methods import Method

STATIC, GEOMETRIC, C_TAU = "static batch", "geometric batch", "c_tau times"
ACCELERATION, READING = "acceleration", "reading"

_SIZES = 16, 64, 256, 1024
_FIRST_SIZE, _GROWTHS = 16, (1.001, 1.01, 1.1)
_FACTORS = 1e-4, 1e-2, 1e2
_ACCELERATIONS: list[dict[str, Any]] = [{"relaxation": 1.7}, {"momentum": 0.9}, {"anderson": 8}]


class Variant(NamedTuple):
    study: str
    setting: str
    method: Method


@dataclass(frozen=True)
class _Geometric:
    growth: float
    cap: float
    period: int

    def __call__(self, progress: parts.Progress) -> float:
        try:
            return min(_FIRST_SIZE * self.growth ** (progress.iteration // self.period), self.cap)
        except OverflowError:
            return self.cap


def variants(pair: Pair, n: int) -> Iterator[Variant]:
    """For SVRG and SPIDER, the batch that varies is the large one at the start of an epoch."""
    adaptive: Any = pair.adaptive
    shared = {own.name: getattr(adaptive, own.name) for own in fields(methods.ADMM)}
    estimate: parts.GradientEstimate = parts.MiniBatch()
    if pair.family != "SADMM":
        estimate = getattr(parts, pair.family)(adaptive.epoch_length, adaptive.batch_size)
    cap = adaptive.c_eps * (adaptive.sigma2 or 1) / adaptive.eps if adaptive.c_eps else n
    for size in _SIZES:
        method = methods.Custom(estimate=estimate, batch=parts.FixedBatch(size), **shared)
        yield Variant(STATIC, str(size), method)
    for growth in _GROWTHS:
        rule = _Geometric(growth, cap, estimate.period)
        yield Variant(
            GEOMETRIC, f"{growth:g}", methods.Custom(estimate=estimate, batch=rule, **shared)
        )
    for factor in _FACTORS:
        yield Variant(C_TAU, f"{factor:g}", replace(adaptive, c_tau=factor * adaptive.c_tau))
    for change in _ACCELERATIONS:
        (name, value), *_ = change.items()
        yield Variant(ACCELERATION, f"{name}={value}", replace(adaptive, **change))
    yield Variant(READING, "G = I", replace(adaptive, metric="identity"))
    yield Variant(READING, "sigma2 estimated", replace(adaptive, sigma2=None))
    yield Variant(READING, "beta / n", replace(adaptive, beta=adaptive.beta / n))
