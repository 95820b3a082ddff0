"""Reads the user's ``A``, and keeps it as an operator if it is too large to hold as a matrix.

The unknowns are always real. A complex ``A`` has two real rows for each of its own: the real part,
followed by the imaginary part.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sadmm._linalg.maps import LinearMap, largest_eigenvalue
from sadmm._linalg.settings import LINALG
from sadmm._utils import checks
from sadmm._utils.cached import cached_property
from sadmm._utils.typing import Array, Indices, Matrix


class OperatorMap(LinearMap):
    """A map that is known by its products. Its entries are read only if something asks for them.

    Below the operator's own rows, it has a row of the identity for each of the ``bounded`` columns.
    """

    has_entries = False

    def __init__(self, name: str, operator: LinearOperator, bounded: Indices | None = None) -> None:
        self._name, self._operator, self._merged_from = name, operator, None
        self.bounded = np.empty(0, np.intp) if bounded is None else bounded
        self.shape = operator.shape[0] + self.bounded.size, operator.shape[1]

    def with_rows_on(self, columns: Indices) -> "OperatorMap":
        return OperatorMap(self._name, self._operator, columns)

    @cached_property
    def own_rows(self) -> "OperatorMap":
        return OperatorMap(self._name, self._operator) if self.bounded.size else self

    def dot(self, x: Array) -> Array:
        product = np.asarray(self._operator.matvec(x), np.float64).ravel()
        if self.bounded.size:
            return np.append(product, x[self.bounded])
        return product.copy() if np.may_share_memory(product, x) else product

    def tdot(self, u: Array) -> Array:
        own, rest = np.split(u, [self._operator.shape[0]])
        product = np.array(self._operator.rmatvec(own), np.float64).ravel()
        product[self.bounded] += rest
        return product

    def terms(self, x: Array, least: float = 0.0) -> Array:
        """The entries are unknown, so every row gets the size of the largest possible term."""
        return np.full(self.shape[0], math.sqrt(self.squared_norm) * np.abs(x).max())

    @cached_property
    def squared_norm(self) -> float:
        return self.tight_bound or largest_eigenvalue(self)

    @cached_property
    def sparse(self) -> Matrix:
        if (entries := _entries(self._operator, LINALG.most_entries)) is None:
            raise ValueError(
                f"{self._name} is an operator with more than {LINALG.most_entries:,} entries, too "
                "many to read. A matrix B, a network and sadmm.theory need those entries."
            )
        rows = sp.eye_array(self.shape[1], format="csr")[self.bounded]
        return checks.matrix(self._name, sp.vstack([entries, rows]))


def as_map(name: str, matrix: Matrix, may_be_operator: bool = False) -> LinearMap:
    """Validate and wrap an array, a sparse matrix or a linear operator. Errors mention ``name``.

    An operator is read into a matrix if that is quick, since more methods then apply.
    """
    if isinstance(matrix, LinearMap):
        return matrix
    if may_be_operator and is_complex(matrix):
        matrix = as_real(matrix)
    if not hasattr(matrix, "matvec"):
        return LinearMap(checks.matrix(name, matrix))
    operator, (rows, width) = aslinearoperator(matrix), matrix.shape
    most = max(LINALG.quick_entries, LINALG.sparse_entries * (rows + width))
    is_quick = width * (rows + width) <= LINALG.quick_reading
    if is_quick and (entries := _entries(operator, most)) is not None:
        return LinearMap(checks.matrix(name, entries))
    if not may_be_operator:
        return LinearMap(OperatorMap(name, operator).sparse)
    if not (fault := _fault_of_adjoint(name, operator)):
        return OperatorMap(name, operator)
    is_readable = width * (rows + width) <= LINALG.longest_reading
    if not is_readable or (entries := _entries(operator, LINALG.most_entries)) is None:
        raise ValueError(fault)
    return LinearMap(checks.matrix(name, entries))


def is_complex(matrix: Any) -> bool:
    return bool(np.dtype(getattr(matrix, "dtype", None) or float).kind == "c")


def pairs(values: Any) -> Array:
    """Each entry's real part, followed by its imaginary part."""
    return np.ascontiguousarray(values, np.complex128).ravel().view(np.float64)


def as_real(matrix: Matrix) -> Matrix:
    """The real map from ``x`` to ``pairs(matrix @ x)``. Its adjoint is the real part of ``A^H``."""
    rows, width = matrix.shape
    if not hasattr(matrix, "matvec"):
        stack, order = sp.vstack if sp.issparse(matrix) else np.vstack, np.arange(2 * rows)
        both = stack([matrix.real, matrix.imag])
        return (sp.csr_array(both) if sp.issparse(both) else both)[order // 2 + order % 2 * rows]

    def adjoint(u: Array) -> Array:
        return np.asarray(matrix.rmatvec(np.ascontiguousarray(u).ravel().view(complex)).real)

    return LinearOperator(
        (2 * rows, width), lambda x: pairs(matrix.matvec(x)), adjoint, dtype=float
    )


def _fault_of_adjoint(name: str, operator: LinearOperator) -> str | None:
    """The dot-product test, ``<Ax, u> = <x, A'u>`` for ``u = Ax``. None if the adjoint passes."""
    u = np.ravel(operator.matvec(x := np.random.default_rng(0).standard_normal(operator.shape[1])))
    imaginary, u = u.imag, u.real.astype(float)
    if np.linalg.norm(imaginary) > LINALG.adjoint_tol * np.linalg.norm(u):
        raise ValueError(f"{name} gives complex products. Declare its operator with dtype=complex.")
    try:
        forward, backward = float(u @ u), float(x @ np.ravel(operator.rmatvec(u)).real)
    except NotImplementedError:
        return f"{name} has no adjoint. Give its operator an rmatvec."
    if not math.isfinite(forward + backward):
        raise ValueError(f"A product of {name} has NaN or infinity in it. Check its operator.")
    if abs(forward - backward) <= LINALG.adjoint_tol * forward:
        return None
    return (
        f"The adjoint of {name} does not match: <x, A'u> is {backward / forward:.4g} times "
        "<Ax, u>. Check that rmatvec is the transpose of matvec, which need not be its inverse."
    )


def _entries(operator: LinearOperator, most: float) -> Matrix | None:
    """Read an operator column by column. None if it has, or is bound to have, too many entries."""
    width, rows, values, stored = operator.shape[1], [], [], [0]
    for j in range(width):
        column = np.ravel(operator.matvec(np.eye(1, width, j)[0]))
        rows.append(np.flatnonzero(column != 0))
        values.append(column[rows[-1]])
        stored.append(stored[-1] + len(rows[-1]))
        if stored[-1] > most * min((j + LINALG.trial_columns) / width, 1):
            return None
    return sp.csc_array((np.concatenate(values), np.concatenate(rows), stored), operator.shape)
