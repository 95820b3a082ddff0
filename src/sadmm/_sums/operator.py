"""Least squares over blocks of a linear operator, such as the views of a CT scan."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sadmm import _checks
from sadmm._overrides import is_own
from sadmm._rows.threads import ordered_sum
from sadmm._sums.finite_sum import FiniteSum, PlainSum
from sadmm._sums.protocols import Sum
from sadmm._typing import Array, Batch, Matrix


class OperatorLoss(FiniteSum):
    """``f(x) = mean_i |A_i x - b_i|^2 / 2``. A batch is a set of blocks, and no matrix is stored.

    Parameters
    ----------
    blocks : the ``A_i``, each a ``LinearOperator`` (SciPy's or PyLops's) or a matrix. They are
        applied from several threads at once, unless ``n_jobs=1``. Or else one matrix or operator,
        whose rows are split as ``data`` is; an operator then costs as much for a batch as for all.
    data : the ``b_i``, such as a sinogram with one row for each angle.
    """

    convex = True

    def __init__(
        self, blocks: Sequence[Matrix] | Matrix, data: Sequence[ArrayLike] | Array
    ) -> None:
        self._data = [_checks.floats("data", b).ravel() for b in data]
        sizes = [b.size for b in self._data]
        if not isinstance(blocks, Sequence) and blocks.shape[0] != sum(sizes):
            raise ValueError(
                f"The operator has {blocks.shape[0]} rows; data has {sum(sizes)} entries."
            )
        self._whole = _real(blocks) if hasattr(blocks, "matvec") else None
        if self._whole is not None:
            super().__init__(len(sizes), int(self._whole.shape[1]))
            return
        self._blocks = [
            _real(A) for A in (blocks if isinstance(blocks, Sequence) else _split(blocks, sizes))
        ]
        if not self._blocks or len(self._blocks) != len(self._data):
            raise ValueError(
                f"There are {len(self._blocks)} blocks, but data for {len(self._data)}."
            )
        super().__init__(len(self._blocks), int(self._blocks[0].shape[1]))
        for i, (A, b) in enumerate(zip(self._blocks, self._data, strict=True)):
            if A.shape != (b.size, self.n_features):
                raise ValueError(
                    f"Block {i} has shape {A.shape}, but its data and the first block call for "
                    f"{(b.size, self.n_features)}. Give data with one row for each block."
                )

    def value(self, x: Array, rows: Batch) -> float:
        return float(self._mean(rows, lambda A, b: (np.sum((A.matvec(x) - b) ** 2) / 2,))[0])

    def gradient(self, x: Array, rows: Batch) -> Array:
        return self.value_and_gradient(x, rows)[1]

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        def term(A: Any, b: Array) -> tuple[float, Array]:
            residual = A.matvec(x) - b
            return residual @ residual / 2, A.rmatvec(residual)

        value, gradient = self._mean(rows, term)
        return float(value), gradient

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        return self._normal(x - other, rows)

    def curvature(self, x: Array, rows: Batch) -> Matrix:
        return LinearOperator(
            (x.size, x.size), lambda u: self._normal(u.ravel(), rows), dtype=float
        )

    def __known__(self) -> Sum:
        return PlainSum(self, floor=0.0 if is_own(self, "value", "value_and_gradient") else None)

    def _normal(self, u: Array, rows: Batch) -> Array:
        return np.asarray(self._mean(rows, lambda A, _: (A.rmatvec(A.matvec(u)),))[0])

    def _mean(self, rows: Batch, term: Callable[[Any, Array], tuple[Any, ...]]) -> list[Any]:
        if self._whole is not None:  # One product, with each row weighted by its block's share.
            shares = np.bincount(rows, minlength=self.n_samples) / len(rows)
            roots = np.repeat(np.sqrt(shares), [b.size for b in self._data])
            scaled = aslinearoperator(sp.diags_array(roots)) @ aslinearoperator(self._whole)
            return list(term(scaled, roots * np.concatenate(self._data)))

        def weighted(pair: tuple[int, int]) -> tuple[Any, ...]:
            i, share = pair[0], np.float64(pair[1] / len(rows))
            return tuple(share * part for part in term(self._blocks[i], self._data[i]))

        # Each block once, so that no two threads ever share one.
        return list(
            ordered_sum(weighted, list(zip(*np.unique(rows, return_counts=True), strict=True)))
        )


def _real(block: Matrix) -> Any:
    operator = (
        block if hasattr(block, "matvec") else aslinearoperator(_checks.matrix("A block", block))
    )
    if np.dtype(operator.dtype).kind == "c":
        raise ValueError("A block is complex. Stack its real and imaginary parts instead.")
    return operator


def _split(whole: Matrix, sizes: list[int]) -> list[Matrix]:
    whole = sp.csr_array(whole) if sp.issparse(whole) else whole
    return [whole[a:b] for a, b in pairwise(accumulate(sizes, initial=0))]
