"""Penalties ``g(y)``: the nonsmooth part of a problem."""

from sadmm.penalties._base import Penalty
from sadmm.penalties._norms import L1

__all__ = ["L1", "Penalty"]
