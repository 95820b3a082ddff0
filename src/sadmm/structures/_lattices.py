"""Structures for features that lie on a line or a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sadmm._linalg.splines import spans_of, stencils
from sadmm._utils import checks
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array, Indices, Mask, Matrix
from sadmm.structures._base import Structure, stencil_rows

_KNOT = 1e-13
"""An entry of ``D w`` is a knot if it exceeds this fraction of ``|D| |w|``. Less may be
rounding."""


@dataclass(frozen=True)
class Chain(Structure):
    """The differences ``w[j + 1] - w[j]`` of neighbouring coefficients: the fused lasso.

    See Also
    --------
    Trend : Differences of higher order.

    References
    ----------
    Tibshirani, Saunders, Rosset, Zhu and Knight (2005), "Sparsity and smoothness via the fused
    lasso", Journal of the Royal Statistical Society B 67(1).

    Examples
    --------
    >>> from sadmm.structures import Chain
    >>> Chain().matrix(3).toarray()
    array([[-1.,  1.,  0.],
           [ 0., -1.,  1.]])
    """

    def matrix(self, n_features: int) -> Matrix:
        return Trend(1).matrix(n_features)

    def regions(self, w: Array) -> Indices:
        return np.append(0, np.cumsum(w[1:] != w[:-1]))


@dataclass(frozen=True, repr=False)
class Trend(Structure):
    """Differences of a given order, which make the coefficients a piecewise polynomial.

    Parameters
    ----------
    order : int, default=2
        The order of the differences, which is one more than the degree of the pieces: 1 gives
        constant pieces, 2 linear ones and 3 quadratic ones. With 0, ``D`` is the identity.
    positions : array-like of shape (n_features,), default=None
        The position of each feature, in strictly rising or falling order. None means 0, 1, 2, ...
        The penalty is on the jumps of the derivative of order ``order - 1``, in these units.

    References
    ----------
    - Kim, Koh, Boyd and Gorinevsky (2009), "l1 trend filtering", SIAM Review 51(2).
    - Tibshirani (2014), "Adaptive piecewise polynomial estimation via trend filtering", Annals of
      Statistics 42(1).

    Examples
    --------
    >>> from sadmm.structures import Trend
    >>> Trend(2).matrix(4).toarray()
    array([[ 1., -2.,  1.,  0.],
           [ 0.,  1., -2.,  1.]])
    >>> Trend(2).set_params(order=3).matrix(4).toarray()
    array([[-1.,  3., -3.,  1.]])
    """

    order: int = 2
    positions: ArrayLike | None = None

    def __post_init__(self) -> None:
        checks.count("The order of Trend", self.order, least=0)
        if self.positions is not None:
            object.__setattr__(self, "positions", tuple(_in_order(self.positions).tolist()))

    def __repr__(self) -> str:
        shown = "" if self.positions is None else f", positions=<{np.size(self.positions)} numbers>"
        return f"Trend(order={self.order}{shown})"

    def matrix(self, n_features: int) -> Matrix:
        k, gaps = self.order, np.ones(max(n_features - 1, 0))
        if self.positions is not None:
            places = checks.vector("The positions of Trend", self.positions, n_features, "feature")
            gaps = np.abs(np.diff(places))
        columns = np.arange(max(n_features - k, 0))[:, None] + np.arange(k + 1)
        values = stencils(spans_of(gaps, k), len(columns)).T if k and columns.size else 1.0
        return stencil_rows(columns, values, n_features)

    def regions(self, w: Array) -> Indices:
        """Find the polynomial pieces of ``w``.

        A knot that is as small as the rounding error of ``w`` is missed. A fitted estimator does
        not have this limit, since the solver knows which differences are exactly zero.

        Parameters
        ----------
        w : ndarray of shape (n_features,)
            The coefficients.

        Returns
        -------
        ndarray of int of shape (n_features,)
            The piece of each coefficient, numbered from 0.
        """
        if self.order < 2:
            return super().regions(w)
        D = self.matrix(w.size)
        return pieces(self.order, w.size, np.abs(D @ w) > _KNOT * (abs(D) @ np.abs(w)))


def pieces(order: int, size: int, knots: Mask) -> Indices:
    """Number the pieces of a trend, given which rows of its ``D`` are knots."""
    starts = np.zeros(size, dtype=np.intp)
    starts[np.flatnonzero(knots) + order // 2 + 1] = 1
    return np.cumsum(starts)


def _in_order(positions: ArrayLike) -> Array:
    if np.asarray(positions).dtype.kind in "mM":
        raise ValueError("The positions of Trend must be numbers. Turn dates into days, say.")
    places = checks.floats("The positions of Trend", positions)
    if places.ndim != 1:
        raise ValueError(f"The positions of Trend must be one list; got shape {places.shape}.")
    gaps = np.diff(places) * np.sign(places[-1:] - places[:1])
    if (wrong := np.flatnonzero(gaps <= ROUNDING * np.abs(places[1:]))).size:
        j = int(wrong[0])
        raise ValueError(
            f"The positions of Trend must rise or fall throughout, but number {j} is {places[j]:g} "
            f"and the next {places[j + 1]:g}. Sort the columns, and merge any that differ only "
            "by rounding."
        )
    return places


def _inside(mask: Any) -> Any:
    """From an array, or from an image of nibabel."""
    values = np.ma.filled(np.asanyarray(getattr(mask, "dataobj", mask)), 0)
    return values.astype(bool) & (values == values)


class Grid(Structure):
    """The differences of neighbours along each axis of an image or volume: total variation.

    Parameters
    ----------
    shape : sequence of int
        The shape of the grid. The features are its cells in C order, as ``image.ravel()`` gives
        them.
    mask : array-like of bool, or NIfTI image, default=None
        An array of that shape, in which 0, NaN and masked entries are outside.
        Only neighbours that are both inside the mask are joined. ``X`` may have a column for every
        cell, or only for the cells inside, as ``image[mask]`` gives them.
    isotropic : bool, default=False
        Whether to penalise the Euclidean length of the gradient at each cell, in place of each
        difference. Edges in all directions then cost about the same, and regions are less blocky.

    References
    ----------
    Rudin, Osher and Fatemi (1992), "Nonlinear total variation based noise removal algorithms",
    Physica D 60.

    Examples
    --------
    >>> import numpy as np
    >>> from sadmm.structures import Grid
    >>> image = np.array([[0.0, 1.0], [0.0, 3.0]])
    >>> Grid(image.shape).matrix(image.size) @ image.ravel()
    array([0., 2., 1., 3.])
    """

    def __init__(
        self, shape: Sequence[int], mask: ArrayLike | None = None, isotropic: bool = False
    ) -> None:
        if np.ndim(shape) != 1 or len(shape) == 0:
            raise ValueError(f"The shape of Grid must be like (16, 16); got {shape!r}.")
        self.shape = tuple(checks.count("Each side of Grid", side) for side in shape)
        self.mask = None if mask is None else _inside(mask)
        self.isotropic = checks.flag("isotropic", isotropic)
        if self.mask is not None and self.mask.shape != self.shape:
            raise ValueError(
                f"The mask has shape {self.mask.shape}; it needs the grid's, {self.shape}."
            )

    def __repr__(self) -> str:
        mask = "" if self.mask is None else f", mask=<{self.mask.sum()} cells>"
        return f"Grid({self.shape}{mask}{', isotropic=True' * self.isotropic})"

    def matrix(self, n_features: int) -> Matrix:
        return stencil_rows(self._edges(n_features), [-1.0, 1.0], n_features)

    def groups(self, n_features: int) -> Indices | None:
        return self._edges(n_features)[:, 0] if self.isotropic else None

    def cells(self, n_features: int) -> Indices:
        """Say which feature lies in each cell.

        Parameters
        ----------
        n_features : int
            The number of features: that of all cells, or of the cells inside the mask.

        Returns
        -------
        ndarray of int
            The feature number of each cell, or -1 outside the mask, in the shape of the grid.
        """
        size = math.prod(self.shape)
        if n_features == size:
            cells = np.arange(size).reshape(self.shape)
        elif self.mask is not None and n_features == self.mask.sum():
            cells = np.cumsum(self.mask).reshape(self.shape) - 1
        else:
            inside = "" if self.mask is None else f" ({self.mask.sum()} inside its mask)"
            raise ValueError(
                f"Grid{self.shape} has {size} cells{inside}, but X has {n_features} features. "
                "Give a shape with one cell for each column of X."
            )
        return cells if self.mask is None else np.where(self.mask, cells, -1)

    def _edges(self, n_features: int) -> Indices:
        cells = self.cells(n_features)
        lines = (np.moveaxis(cells, axis, 0) for axis in range(cells.ndim))
        edges = np.concatenate([np.stack([c[:-1].ravel(), c[1:].ravel()], 1) for c in lines])
        return edges if self.mask is None else edges[(edges >= 0).all(axis=1)]
