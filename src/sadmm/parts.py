"""The parts from which ``methods.Custom`` is put together, and the bases for new ones."""

from sadmm._solver.batches import AdaptiveBatch, BatchRule, FixedBatch, Progress
from sadmm._solver.estimates import (
    SPIDER,
    SVRG,
    Estimate,
    FullGradient,
    GradientEstimate,
    MiniBatch,
)
from sadmm._solver.oracle import Oracle

__all__ = [
    "SPIDER",
    "SVRG",
    "AdaptiveBatch",
    "BatchRule",
    "Estimate",
    "FixedBatch",
    "FullGradient",
    "GradientEstimate",
    "MiniBatch",
    "Oracle",
    "Progress",
]
