"""``OperatorLoss``, which checks the blocks of an operator and evaluates batches of them."""

import copy
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from sadmm._linalg.matrix_free import as_real, is_complex, pairs
from sadmm._rows.threads import ordered_sum
from sadmm._sums.finite_sum import FiniteSum, PlainSum
from sadmm._sums.operator.blocks import OperatorBlock, OperatorSum
from sadmm._sums.protocols import Sum
from sadmm._utils import checks
from sadmm._utils.overrides import is_own
from sadmm._utils.typing import Array, Batch, Matrix
from sadmm.losses import Huber, Loss, Poisson, Squared
from sadmm.losses._base import defines
from sadmm.losses._positive import EmissionPoisson
from sadmm.losses._subclasses import trusted

PerBlock = Sequence[ArrayLike] | Array
_NAMED: dict[str, Loss] = {"squared": Squared(), "huber": Huber(), "poisson": Poisson()}


class OperatorLoss(FiniteSum):
    """A loss over the blocks of a linear operator, such as the views of a CT scan.

    ``f(x) = mean_i sum(weights_i * loss(A_i @ x + background_i, b_i))``

    Each block is one term of the finite sum. Only products with the blocks and their adjoints are
    used, so no matrix need be stored.

    Parameters
    ----------
    blocks : sequence of operators or matrices, or a single one
        The ``A_i``, each a matrix or a ``LinearOperator`` of SciPy or PyLops. They are applied from
        several threads at once, unless ``n_jobs=1``. The rows of a single matrix or operator are
        split as ``data`` is. With a single operator, a batch costs as much as all the data. A
        complex block, as in MRI, has complex data, whose real and imaginary parts each get the
        loss. ``x`` is always real.
    data : array-like with one entry or row for each block
        The ``b_i``, such as a sinogram with one row for each angle.
    loss : {"squared", "huber", "poisson"} or Loss, default="squared"
        A loss whose proximal operator is known, such as ``losses.Huber(delta)``. The Poisson loss
        here is ``z - y + y log(y / z)``, for counts whose mean is ``A_i @ x + background_i``
        itself, as in emission tomography.
    weights : float or array-like, default=1.0
        Nonnegative weights that broadcast to ``data``. Where a weight is 0, the data may be NaN.
        The masked entries of a masked array get the weight 0.
    background : float or array-like, default=0.0
        A known part of each prediction, such as the expected counts from scatter. It must
        broadcast to ``data``.

    Notes
    -----
    On a large problem, ``method="auto"`` runs the stochastic primal-dual hybrid gradient method
    (SPDHG), which applies the proximal operator of the loss to one subset of blocks at a time.

    References
    ----------
    Chambolle, A., Ehrhardt, M. J., Richtárik, P. and Schönlieb, C.-B. (2018). Stochastic
    primal-dual hybrid gradient algorithm with arbitrary sampling and imaging applications. SIAM
    Journal on Optimization 28(4).

    Examples
    --------
    Recover a 2 by 2 image from its row sums and column sums, with a penalty on total variation.

    >>> import numpy as np
    >>> import sadmm
    >>> by_row, by_column = np.kron(np.eye(2), [1, 1]), np.kron([1, 1], np.eye(2))
    >>> f = sadmm.OperatorLoss([by_row, by_column], [[2.0, 6.0], [4.0, 4.0]])
    >>> problem = sadmm.Problem(f, 0.1, sadmm.structures.Grid((2, 2)))
    >>> sadmm.solve(problem).x.round(2)
    array([1.1, 1.1, 2.9, 2.9])
    """

    convex = True

    def __init__(
        self,
        blocks: Sequence[Matrix] | Matrix,
        data: PerBlock,
        loss: str | Loss = "squared",
        weights: PerBlock | float = 1.0,
        background: PerBlock | float = 0.0,
    ) -> None:
        blocks, data, weights, background = _in_pairs(blocks, data, weights, background)
        operators = _operators(blocks, sizes := [np.size(b) for b in data])
        super().__init__(len(sizes), int(operators[0].shape[1]))
        shares = _like("weights", weights, data, checks.weights)
        masks = (np.ma.getmask(b) for b in data)
        shares = [s * ~m.ravel() if m.any() else s for s, m in zip(shares, masks, strict=True)]
        columns = [
            [_measured(b, share) for b, share in zip(data, shares, strict=True)],
            shares,
            _like("background", background, data, checks.floats),
        ]
        if len(operators) < len(sizes):
            columns = [[_joined(column, sizes)] for column in columns]
        self._blocks, self._sizes = list(map(OperatorBlock, operators, *columns)), sizes
        self._size = _mean_size(self._blocks)
        self._loss = _chosen_loss(loss, self._size)
        for block in self._blocks:
            self._loss.check_targets(block.data)

    def value(self, x: Array, rows: Batch) -> float:
        def term(block: OperatorBlock) -> tuple[float]:
            return (block.total(self._loss.value(block.predicted(x), block.data)),)

        return float(self._mean(rows, term)[0])

    def gradient(self, x: Array, rows: Batch) -> Array:
        return self.value_and_gradient(x, rows)[1]

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        def term(block: OperatorBlock) -> tuple[float, Array]:
            values, u = self._loss.value_and_derivative(block.predicted(x), block.data)
            return block.total(values), block.adjoint(u)

        value, gradient = self._mean(rows, term)
        return float(value), gradient

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        if isinstance(self._loss, Squared):
            return self._normal(x, x - other, rows)
        return super().gradient_difference(x, other, rows)

    def curvature(self, x: Array, rows: Batch) -> Matrix:
        shape = x.size, x.size
        return LinearOperator(shape, lambda u: self._normal(x, u.ravel(), rows), dtype=float)

    def __known__(self) -> Sum:
        if is_own(self, "value", "gradient", "value_and_gradient"):
            return OperatorSum(self, self._blocks, self._loss, self._size)
        return PlainSum(self)

    def _normal(self, x: Array, u: Array, rows: Batch) -> Array:
        """Return the product of the Hessian at ``x`` with ``u``."""

        def term(block: OperatorBlock) -> tuple[Array]:
            if isinstance(self._loss, Squared):
                return (block.adjoint(block.dot(u)),)
            curvature = self._loss.curvature(block.predicted(x), block.data)
            return (block.adjoint(curvature * block.dot(u)),)

        return np.asarray(self._mean(rows, term)[0])

    def _mean(
        self, rows: Batch, term: Callable[[OperatorBlock], tuple[Any, ...]]
    ) -> tuple[Any, ...]:
        if len(self._blocks) < self.n_samples:  # One operator: weigh its rows by their draws.
            (whole,), shares = self._blocks, np.bincount(rows, minlength=self.n_samples) / len(rows)
            return term(whole._replace(weights=whole.weights * np.repeat(shares, self._sizes)))

        def weighted(pair: tuple[int, int]) -> tuple[Any, ...]:
            return tuple(pair[1] / len(rows) * part for part in term(self._blocks[pair[0]]))

        # A repeated block is evaluated once, so that no two threads use one operator at a time.
        return ordered_sum(weighted, list(zip(*np.unique(rows, return_counts=True), strict=True)))


def _chosen_loss(loss: Any, size: float) -> Loss:
    """Check the argument ``loss``. ``size`` is the mean absolute value of the data."""
    loss = checks.choice("loss", loss, _NAMED) if isinstance(loss, str) else loss
    if type(loss) is Poisson:
        return EmissionPoisson(size)
    if isinstance(loss, Loss) and defines(trusted(loss)._prox):
        return copy.copy(trusted(loss))
    raise TypeError(
        'The loss of an operator needs a known prox, as "squared", "huber", "poisson" and '
        f"losses.Huber(delta) have; got {loss!r}. For any other, subclass FiniteSum."
    )


def _in_pairs(blocks: Any, data: PerBlock, weights: Any, background: Any) -> tuple[Any, ...]:
    """If any block is complex, give each row and each datum a real and an imaginary part."""
    is_single = not isinstance(blocks, Sequence) and len(getattr(blocks, "shape", ())) == 2
    each = [blocks] if is_single else list(blocks)
    if not any(map(is_complex, each)):
        return blocks if is_single else each, data, weights, background
    sizes, each = [np.size(b) for b in data], list(map(as_real, each))
    shares = _like("weights", weights, data, checks.weights)
    is_given = [~np.ma.getmaskarray(np.asanyarray(b)).ravel() for b in data]
    shares = [(s * given).repeat(2) for s, given in zip(shares, is_given, strict=True)]
    known = _like("background", background, data, lambda _, values: np.asarray(values))
    known = [pairs(np.broadcast_to(own, n)) for own, n in zip(known, sizes, strict=True)]
    return each[0] if is_single else each, [pairs(b) for b in data], shares, known


def _operators(blocks: Sequence[Matrix] | Matrix, sizes: list[int]) -> list[Any]:
    if not isinstance(blocks, Sequence):
        if blocks.shape[0] != sum(sizes):
            raise ValueError(
                f"The operator has {blocks.shape[0]} rows; data has {sum(sizes)} entries."
            )
        if hasattr(blocks, "matvec"):
            return [_real(blocks)]
        whole = sp.csr_array(blocks) if sp.issparse(blocks) else blocks
        blocks = [whole[a:b] for a, b in pairwise(accumulate(sizes, initial=0))]
    operators = [_real(A) for A in blocks]
    if not operators or len(operators) != len(sizes):
        raise ValueError(f"There are {len(operators)} blocks, but data for {len(sizes)}.")
    for i, (A, size) in enumerate(zip(operators, sizes, strict=True)):
        if A.shape != (size, operators[0].shape[1]):
            raise ValueError(
                f"Block {i} has shape {A.shape}, but its data and the first block call for "
                f"{(size, operators[0].shape[1])}. Give data with one row for each block."
            )
    return operators


def _real(block: Matrix) -> Any:
    if not hasattr(block, "matvec"):
        if sp.issparse(block) and block.format in ("csr", "csc") and block.dtype == float:
            checks.floats("A block", (matrix := block).data)  # Products need no sorted copy.
        else:
            matrix = checks.matrix("A block", block)
        # SciPy's aslinearoperator would copy the transpose.
        return LinearOperator(matrix.shape, matrix.dot, matrix.T.dot, dtype=float)
    return block


def _like(
    name: str, values: PerBlock | float, data: PerBlock, check: Callable[[str, ArrayLike], Array]
) -> list[Array]:
    """Broadcast ``values`` to the data. Each block gets one number, or one for each entry."""
    shapes = [np.shape(b) for b in data]
    parts: list[Array] | Array
    if isinstance(values, Sequence) and any(map(np.ndim, values)):
        parts = [check(name, part) for part in values]
    elif not (parts := check(name, np.asarray(values))).ndim:
        return [parts] * len(shapes)
    try:
        if isinstance(parts, np.ndarray):
            parts = np.broadcast_to(parts, (len(shapes), *shapes[0]))
        return [np.broadcast_to(p, shape).ravel() for p, shape in zip(parts, shapes, strict=True)]
    except ValueError:
        raise ValueError(
            f"{name} does not fit data, which has {len(shapes)} blocks, the first of shape "
            f"{shapes[0]}. Give one number, an array that broadcasts, or a list with one a block."
        ) from None


def _measured(data: ArrayLike, weights: Array) -> Array:
    flat = np.asarray(data).ravel()
    return checks.floats("data", flat if weights.all() else np.where(weights > 0, flat, 0))


def _joined(parts: list[Array], sizes: list[int]) -> Array:
    if not any(part.ndim for part in parts):
        return parts[0]
    return np.concatenate([np.broadcast_to(p, n) for p, n in zip(parts, sizes, strict=True)])


def _mean_size(blocks: list[OperatorBlock]) -> float:
    if not (count := sum(block.total(np.ones(block.data.size)) for block in blocks)):
        raise ValueError("No entry of data has a weight above 0. Give at least one some weight.")
    return sum(block.total(np.abs(block.data)) for block in blocks) / count or 1.0
