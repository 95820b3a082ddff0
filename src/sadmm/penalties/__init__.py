"""Penalties ``g(y)``: the nonsmooth part of a problem.

Every penalty has ``value`` and ``prox``. It also has ``get_params`` and ``set_params``, so that
scikit-learn can search a parameter such as ``penalty__gamma``.
"""

from sadmm.penalties._base import Penalty
from sadmm.penalties._concave import L0, MCP, SCAD, CappedL1, LHalf, LogSum
from sadmm.penalties._convex import L1, Box, SquaredL2
from sadmm.penalties._groups import GroupL2
from sadmm.penalties._nuclear import Nuclear
from sadmm.penalties._sparsity import AtMost
from sadmm.penalties._stack import Stack

__all__ = [
    "L0",
    "L1",
    "MCP",
    "SCAD",
    "AtMost",
    "Box",
    "CappedL1",
    "GroupL2",
    "LHalf",
    "LogSum",
    "Nuclear",
    "Penalty",
    "SquaredL2",
    "Stack",
]
