"""The methods of Jin, Deng, Wang and Wang, and the default one.

The named methods take keywords only, and derive from the data whatever is left unset.

beta, eta
    The penalty parameter and the step parameter.
metric
    The matrix ``G`` of the x-step: ``"linearized"``, ``"identity"``, ``"curvature"`` or a matrix.
sweeps
    ADMM steps for each gradient. The paper takes 1.
batch_size, epoch_length
    The paper's ``b`` (for ``SADMM``, its ``M``), and its ``T`` or ``q``.
c_tau, c_eps, eps, sigma2, tau0
    The batch rule ``min(c_tau sigma2 / tau, c_eps sigma2 / eps)``, and the first ``tau``.
"""

from sadmm.methods._auto import Auto
from sadmm.methods._base import Method
from sadmm.methods._named import (
    ADMM,
    SADMM,
    SPIDERADMM,
    SVRGADMM,
    AbsSADMM,
    AbsSPIDERADMM,
    AbsSVRGADMM,
)
from sadmm.methods._printed import Custom

__all__ = [
    "ADMM",
    "SADMM",
    "SPIDERADMM",
    "SVRGADMM",
    "AbsSADMM",
    "AbsSPIDERADMM",
    "AbsSVRGADMM",
    "Auto",
    "Custom",
    "Method",
]
