"""The problem to solve."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sadmm._linalg.maps import LinearMap
from sadmm._linalg.matrix_free import OperatorMap, as_map, is_complex, pairs
from sadmm._problem.splitting import GeneralSplitting, Splitting
from sadmm._problem.terms import box_terms, limits, on_groups
from sadmm._sums.expectation import Expectation
from sadmm._sums.finite_sum import FiniteSum, Zero, as_sum
from sadmm._sums.protocols import Sum
from sadmm._utils import checks
from sadmm._utils.typing import Matrix
from sadmm.penalties import L1, Penalty, Stack
from sadmm.penalties._known import KnownPenalty
from sadmm.penalties._prox_only import as_penalty
from sadmm.structures import Structure


class Problem:
    """Minimise ``f(x) + g(y)`` subject to ``Ax + By = c``.

    Parameters
    ----------
    f : FiniteSum, Expectation or None
        The smooth part, such as a ``LinearLoss``. None means 0, and ``A`` must then be given.
    g : Penalty or float
        One of ``sadmm.penalties``, or any object with ``prox(v, step)`` and, if it has one,
        ``value(y)``. A number is the weight of ``L1``.
    A : array-like, sparse matrix, LinearOperator or Structure, default=None
        The matrix that multiplies ``x``. None means the identity. If a structure has groups, as an
        isotropic grid does, a built-in ``g`` with a weight for each entry acts on their norms. A
        large operator is used only through its products. A complex ``A`` gives ``y`` a real and an
        imaginary part for each row, which form a group. ``x`` is always real.
    B : array-like, sparse matrix or LinearOperator, default=None
        The matrix that multiplies ``y``. None means minus the identity, so that the penalty is
        ``g(Ax - c)``.
    c : float or array-like of shape (n_rows,), default=None
        The right-hand side: one number, or one for each row of ``A``. None means 0.
    bounds : tuple or array-like of shape (2, n_features), default=None
        The bounds ``(lower, upper)`` on ``x``. Each is None, one number, or one for each entry.
        Every bounded entry adds a row to ``A``, and so an entry to ``y``, after the others. Bounds
        cannot be combined with ``B``.

    Attributes
    ----------
    f : FiniteSum
        The smooth part.
    g : Penalty
        The penalty. Each solve uses the parameters that it has when the solve begins.

    See Also
    --------
    sadmm.solve : Solves a problem.

    References
    ----------
    Boyd, Parikh, Chu, Peleato and Eckstein (2011), "Distributed optimization and statistical
    learning via the alternating direction method of multipliers", Foundations and Trends in Machine
    Learning 3(1).

    Examples
    --------
    A fused lasso, whose solution has two constant pieces:

    >>> import numpy as np
    >>> import sadmm
    >>> from sadmm import losses, penalties, structures
    >>> f = sadmm.LinearLoss(np.eye(4), np.array([0.0, 0.2, 2.0, 2.2]), losses.Squared())
    >>> problem = sadmm.Problem(f, penalties.L1(0.1), structures.Chain())
    >>> sadmm.solve(problem).x.round(2)
    array([0.3, 0.3, 1.9, 1.9])
    """

    def __init__(
        self,
        f: FiniteSum | Expectation | Sum | None,
        g: Penalty | float,
        A: Matrix | Structure | None = None,
        B: Matrix | None = None,
        c: ArrayLike | None = None,
        *,
        bounds: tuple[ArrayLike | None, ArrayLike | None] | ArrayLike | None = None,
    ) -> None:
        f = Zero(1, _width_without_f(A)) if f is None else f
        as_sum(f)  # Refuses an f of any other kind.
        self.f, self.g = f, L1(g) if isinstance(g, float | int | np.number) else g
        self._groups = None
        if isinstance(A, Structure):
            self._groups, A = A.groups(f.n_features), A.matrix(f.n_features)
        left = as_map("A", sp.eye_array(f.n_features) if A is None else A, B is None)
        rows, width = left.shape
        if is_complex(A):
            self._groups = np.arange(rows) // 2
            c = None if c is None else pairs(c if np.ndim(c) else np.full(rows // 2, c))
        if width != f.n_features:
            raise ValueError(
                f"A has {width} columns, but x has {f.n_features} entries. "
                "Give A one column for each (a column of zeros for an intercept)."
            )
        c = 0.0 if c is None else c
        c = checks.vector("c", c if np.ndim(c) else np.full(rows, c), rows, "row of A")
        right = _unless_standard(B, rows)
        self._size = right.shape[1] if right else rows
        self._boxes = box_terms(*limits(bounds, width))
        for box in self._boxes:
            if right:
                raise ValueError("bounds cannot be used with B. Add them as rows of A and of B.")
            if isinstance(left, OperatorMap):
                left = left.with_rows_on(box.rows.indices.astype(np.intp))
            else:
                left = LinearMap(sp.vstack([left.sparse, box.rows], format="csr"))
            c = np.append(c, np.zeros(box.rows.shape[0]))
        g = self._whole_penalty()
        if right and not g._has_value:
            raise ValueError("With a matrix B, g needs a value. Give it the method value(y).")
        self._split = GeneralSplitting(g, left, c, right) if right else Splitting(g, left, c)

    def objective(self, x: ArrayLike, y: ArrayLike | None = None) -> float:
        """Evaluate ``f(x) + g(y)`` on all the data, or on a fixed sample of an expectation.

        Parameters
        ----------
        x : array-like of shape (n_features,)
            The argument of the smooth part.
        y : array-like of shape (m,), default=None
            The argument of the penalty. None means ``Ax - c``, unless the problem has a ``B``, in
            which case ``y`` is required.

        Returns
        -------
        float
            The objective. The constraint ``Ax + By = c`` is not checked.
        """
        f, split = self.__known__()
        w = split.point(checks.vector("x", x, self.f.n_features, "entry of x"))
        if y is None and isinstance(split, GeneralSplitting):
            raise ValueError("With a matrix B, x does not determine y. Pass y as well.")
        y = w.z if y is None else checks.vector("y", y, w.y.size, "entry of y")
        return f.value(w.x, f.everything()) + (split.g.value(y) if split.g._has_value else np.nan)

    def stationarity(self, x: ArrayLike, y: ArrayLike, multiplier: ArrayLike) -> float:
        """Evaluate the paper's Definition 1 on all the data, as ``Result.stationarity`` does.

        Parameters
        ----------
        x : array-like of shape (n_features,)
            The argument of the smooth part.
        y : array-like of shape (m,)
            The argument of the penalty.
        multiplier : array-like of shape (n_rows,)
            The Lagrange multiplier, with the paper's sign.

        Returns
        -------
        float
            ``dist(0, dL(x, y, multiplier))^2`` for the Lagrangian ``L``. It is the sum of the
            squared residuals of the conditions for ``x``, for ``y`` and for the constraint.
        """
        f, split = self.__known__()
        w = split.given(x, y, multiplier)
        return split.stationarity(w, np.asarray(f.gradient(w.x, f.everything())))

    def __known__(self) -> tuple[Sum, Splitting]:
        """The smooth part, and the penalty with its constraint. ``g`` may have been changed."""
        g, split = self._whole_penalty(), self._split
        return as_sum(self.f), split if g is split.g else replace(split, g=g)

    def _whole_penalty(self) -> KnownPenalty:
        """``g`` with its present parameters, on the groups of the structure, and the bounds."""
        g = on_groups(as_penalty(self.g), self._groups)
        g._check_size(self._size)
        for box in self._boxes:
            g = Stack._of([g, box.g], [self._size, box.rows.shape[0]])
        return g


def _width_without_f(A: Any) -> int:
    if A is None or isinstance(A, Structure):
        raise ValueError("Without f, only A tells the length of x. Give A as a matrix.")
    return int((A.shape if hasattr(A, "shape") else checks.matrix("A", A).shape)[-1])


def _unless_standard(B: Matrix | None, rows: int) -> LinearMap | None:
    """``B`` as a linear map, or None if it is minus the identity."""
    if B is None:
        return None
    right = as_map("B", B)
    if right.shape[0] != rows or 0 in right.shape:
        raise ValueError(
            f"B has shape {right.shape}, but A has {rows} rows. "
            "Both need one row for each constraint, and B at least one column."
        )
    standard = right.shape[1] == rows and (right.sparse + sp.eye_array(rows)).count_nonzero() == 0
    return None if standard else right
