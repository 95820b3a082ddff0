"""What the solver knows of a neural network's layers. This module does not import PyTorch."""

import numpy as np

from sadmm._sums.finite_sum import FiniteSum, PlainSum
from sadmm._utils.typing import Array, Indices

_LEAST = 0.5  # This over sqrt(fan-in) is a little below the size of PyTorch's initial weights.


class NetworkSum(PlainSum):
    def __init__(self, f: FiniteSum, start: Array, places: list[Indices]) -> None:
        """``places`` has the indices into ``x`` of each parameter, in that parameter's shape."""
        super().__init__(f, start)
        self.has_hessian = True  # The plan for networks counts on finite differences.
        self._places = [at for at in places if at.size]
        self.deep = sum(at.ndim > 1 for at in self._places) > 1
        """Whether there is more than one layer of weights."""

    def magnitudes(self, x: Array) -> Array:
        """Return for each entry of ``x`` the root mean square of its layer's nonzero weights.

        A floor lets a layer grow from a tiny start. The size of a bias or a gain says little about
        how far it should move, so those get the median over the layers.
        """
        sizes = np.array(
            [max(_size(x[at]), _LEAST / np.sqrt(at[0].size)) * (at.ndim > 1) for at in self._places]
        )
        usual = np.median(sizes[sizes > 0]) if sizes.any() else _size(x) or 1.0
        return np.repeat(np.where(sizes > 0, sizes, usual), [at.size for at in self._places])


def _size(weights: Array) -> float:
    return float(np.sqrt(np.square(weights).sum() / (np.count_nonzero(weights) or 1)))
