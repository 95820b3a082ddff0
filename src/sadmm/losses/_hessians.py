"""The Hessian ``H`` of a loss with respect to its predictor ``z``.

The Hessian of a linear model is ``X'HX``. A loss need only multiply by ``H`` and give its diagonal.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sadmm._utils.jit import scalar_kernel
from sadmm._utils.typing import Array, Indices


class PredictorHessian(ABC):
    """A symmetric positive semidefinite operator on arrays of the shape of ``z``.

    The two Gram methods are for ``z`` of shape (n, K) and a loss that does not couple rows. Then
    ``H`` consists of a K by K matrix ``H_i`` for each row.
    """

    @abstractmethod
    def dot(self, dz: Array) -> Array:
        """Return ``H dz``."""

    @abstractmethod
    def diagonal(self) -> Array:
        """Return the diagonal of ``H``, in the shape of ``z``."""

    def add_kronecker_gram(self, gram: Callable[[Array], Array], out: Array) -> None:
        """Add ``sum_i kron(H_i, x_i x_i')`` to the upper triangle of the (K, d, K, d) ``out``.

        ``gram(h)`` is the upper triangle of ``X' diag(h) X``, and needs ``h >= 0``.
        """
        for j, sign in itertools.product(range(len(out)), (1, -1)):
            column = sign * self._column(j)
            for k in np.flatnonzero((column[:, : j + 1] > 0).any(axis=0)):
                upper = gram(np.maximum(column[:, k], 0))
                out[k, :, j] += sign * (upper + np.triu(upper, 1).T)

    def gram(self, Z: Array, outputs: Indices, rows: slice) -> Array:
        """Return the matrix with the entries ``sum_i Z[i, a] H_i[outputs[a], outputs[b]] Z[i, b]``.

        ``Z`` holds the given ``rows`` of a design whose column ``a`` predicts ``outputs[a]`` only.
        """
        gram = np.empty((outputs.size, outputs.size))
        for k in np.unique(outputs):
            gram[:, outputs == k] = (Z * self._column(k)[rows, outputs]).T @ Z[:, outputs == k]
        return gram

    def _column(self, k: int) -> Array:
        """Return column ``k`` of each ``H_i``."""
        unit = np.zeros_like(self.diagonal())
        unit[:, k] = 1
        return self.dot(unit)


@dataclass
class DiagonalHessian(PredictorHessian):
    """The Hessian of a loss that is a sum over the entries of ``z``."""

    entries: Array

    def dot(self, dz: Array) -> Array:
        return self.entries * dz

    def diagonal(self) -> Array:
        return self.entries


@dataclass
class SoftmaxHessian(PredictorHessian):
    """``H_i = diag(p_i) - p_i p_i'``, for the probabilities ``p_i`` of the classes in row ``i``.

    The products and Gram matrices avoid ``1 - p``, which cancels where one class is nearly sure.
    """

    p: Array

    def dot(self, dz: Array) -> Array:
        p, out = np.ascontiguousarray(self.p), np.empty(dz.shape)
        _softmax_product(p, np.ascontiguousarray(dz), out)
        return out

    def diagonal(self) -> Array:
        return self.p * (1 - self.p)

    def add_kronecker_gram(self, gram: Callable[[Array], Array], out: Array) -> None:
        """``H_i`` is the sum over pairs of classes of ``p_k p_j (e_k - e_j)(e_k - e_j)'``."""
        for k, j in itertools.combinations(range(len(out)), 2):
            upper = gram(self.p[:, k] * self.p[:, j])
            out[k, :, k] += upper
            out[j, :, j] += upper
            out[k, :, j] -= upper + np.triu(upper, 1).T

    def gram(self, Z: Array, outputs: Indices, rows: slice) -> Array:
        """``H_i`` has ``-p_k p_j`` off its diagonal, and ``p_k`` times the other ``p_j`` on it."""
        p, K = self.p[rows], self.p.shape[1]
        roots, W = np.sqrt(p * (p @ (1 - np.eye(K)))), Z * self.p[rows, outputs]
        gram = -(W.T @ W)
        for k in range(K):
            own = np.flatnonzero(outputs == k)
            W = Z[:, own] * roots[:, k, None]
            gram[np.ix_(own, own)] = W.T @ W
        return np.asarray(gram)


@scalar_kernel
def _softmax_product(p: Array, dz: Array, out: Array) -> None:
    """``p * (dz - p'dz)`` in each row, with ``dz`` measured from that of the likeliest class."""
    for i in range(len(p)):
        likeliest, mean = 0, 0.0
        for k in range(p.shape[1]):
            likeliest = k if p[i, k] > p[i, likeliest] else likeliest
        for k in range(p.shape[1]):
            out[i, k] = dz[i, k] - dz[i, likeliest]
        for k in range(p.shape[1]):
            mean += p[i, k] * out[i, k]
        for k in range(p.shape[1]):
            out[i, k] = p[i, k] * (out[i, k] - mean)
