"""The parts from which `sadmm.methods.Custom` is put together, and the bases for new ones.

Each iteration of stochastic ADMM asks a batch rule for a number of rows, and then asks a gradient
estimate for a vector that stands in for the gradient of ``f``. A step then gives the next point.

* A batch rule is a function from `Progress` to a number, and `BatchRule` is its type. The built-in
  rules are `FixedBatch` and `AdaptiveBatch`.
* A gradient estimate is a subclass of `GradientEstimate`. It reads the data through an `Oracle` and
  returns an `Estimate`. The built-in ones are `FullGradient`, `MiniBatch`, `SVRG`, `SPIDER`,
  `SAGA` and `ZerothOrder`.
* A step is a function of an `Update`, an `Iterate` and the gradient estimate. The `Update` has the
  three lines of the paper's iteration, which the step calls in any order.
"""

from sadmm._solver.oracle import Oracle
from sadmm._solver.parts.batches import AdaptiveBatch, BatchRule, FixedBatch, Progress
from sadmm._solver.parts.estimates import (
    SAGA,
    SPIDER,
    SVRG,
    Estimate,
    FullGradient,
    GradientEstimate,
    MiniBatch,
)
from sadmm._solver.parts.update import Iterate, Update
from sadmm._solver.parts.zeroth_order import ZerothOrder

__all__ = [
    "SAGA",
    "SPIDER",
    "SVRG",
    "AdaptiveBatch",
    "BatchRule",
    "Estimate",
    "FixedBatch",
    "FullGradient",
    "GradientEstimate",
    "Iterate",
    "MiniBatch",
    "Oracle",
    "Progress",
    "Update",
    "ZerothOrder",
]
