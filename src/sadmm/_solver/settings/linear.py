"""The settings of the linear solvers."""

from typing import NamedTuple


class LinearSettings(NamedTuple):
    """A pair is the most steps of conjugate gradients and their relative tolerance.

    The tolerances are loose, because the next ADMM iteration corrects what a solve leaves.
    """

    sparse_cg: tuple[int, float] = 20, 0.03
    """For a sparse system, preconditioned by multigrid or by its diagonal."""
    matrix_free_cg: tuple[int, float] = 50, 1e-3
    """For a Hessian of which the preconditioner knows only the diagonal."""
    operator_cg: tuple[int, float] = 200, 1e-10
    """For an ``A`` without entries. Only the paper's methods need it, and their step is exact."""
    woodbury_cg: tuple[int, float] = 8, 1e-4
    """For the Woodbury identity over a direct sparse solver."""
    inexact_woodbury_cg: tuple[int, float] = 8, 0.1
    """For the Woodbury identity over multigrid, where each step is costly."""
    woodbury_shift: float = 1e-8
    """The share of the diagonal that is added to the sparse part. It leaves half of the digits."""
    woodbury_chunk: int = 16
    """So many rows of the low-rank factor go through the sparse solver together."""


LINEAR = LinearSettings()
