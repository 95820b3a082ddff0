"""Chooses the storage for a symmetric matrix that a user supplies."""

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._linalg.sparse import SparseQuadratic
from sadmm._typing import Array, Matrix


def diagonal_quadratic(diagonal: Array) -> Quadratic:
    return as_quadratic(np.diag(diagonal) if diagonal.size <= 200 else sp.diags_array(diagonal))


def as_quadratic(matrix: Matrix) -> Quadratic:
    if isinstance(matrix, Quadratic):
        return matrix
    return SparseQuadratic(matrix) if sp.issparse(matrix) else DenseQuadratic(matrix)
