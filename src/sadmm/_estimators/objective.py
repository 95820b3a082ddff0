"""Turns an estimator's settings into the ``g`` and ``A`` of a problem."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sadmm import _checks, penalties, structures
from sadmm._typing import Matrix

_STRUCTURES = {"chain": structures.Chain(), "learn": structures.LearnedGraph()}
_PENALTIES = {"l1": penalties.L1}


def learn(
    structure: str | structures.Structure | Matrix, X: Matrix, weights: ArrayLike | None
) -> structures.Structure | Matrix:
    """Resolve a structure's name, and let it see the training rows."""
    if isinstance(structure, str):
        structure = _checks.choice("structure", structure, _STRUCTURES)
    return structure.learn(X, weights) if isinstance(structure, structures.Structure) else structure


def penalty_matrix(structure: structures.Structure | Matrix, n_features: int) -> Matrix:
    """``D`` as a CSR matrix."""
    if isinstance(structure, structures.Structure):
        structure = structure.matrix(n_features)
    D = structure if sp.issparse(structure) else _checks.matrix("structure", structure)
    D = D if sp.issparse(D) and D.format == "csr" else sp.csr_array(D)
    _checks.floats("The stored data of structure", D.data)
    if D.shape[1] != n_features:
        raise ValueError(
            f"The structure has {D.shape[1]} columns, but X has {n_features} features. "
            "Give D one column for each feature."
        )
    return D


def regulariser(
    D: Matrix, penalty: str, alpha: float, l1: float, intercept: bool
) -> tuple[penalties.Penalty, Matrix]:
    """``g`` and ``A`` such that ``g(Ax) = alpha * penalty(Dw) + l1 * |w|_1``."""
    kind, width = _checks.choice("penalty", penalty, _PENALTIES), D.shape[1]
    D, extra = D if alpha else D[:0], np.arange(width if l1 else 0, dtype=D.indices.dtype)
    stored = (
        np.append(D.data, np.ones(extra.size)),
        np.append(D.indices, extra),
        np.append(D.indptr, D.indptr[-1] + 1 + extra),
    )
    A = sp.csr_array(stored, (D.shape[0] + extra.size, width + intercept))
    return kind(np.repeat([alpha, l1], [D.shape[0], extra.size])), A
