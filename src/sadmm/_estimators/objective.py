"""Turns an estimator's settings into the ``g`` and ``A`` of a problem."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sadmm import _checks, _labels, penalties
from sadmm._labels import Names
from sadmm._linalg.maps import as_map
from sadmm._typing import Array, Matrix
from sadmm.penalties._base import Known, Opaque, as_known
from sadmm.penalties._groups import OfNorms
from sadmm.penalties._stack import Stack
from sadmm.structures import Chain, Structure
from sadmm.structures._base import stencil_rows

PENALTIES: dict[str, Callable[[], Known]] = {
    "l1": penalties.L1,
    "group_l2": penalties.L1,  # Of the norms of the structure's groups, as any penalty is.
    "mcp": penalties.MCP,
    "scad": penalties.SCAD,
    "capped_l1": penalties.CappedL1,
    "log_sum": penalties.LogSum,
    "l_half": penalties.LHalf,
    "l0": penalties.L0,
}


class Term(NamedTuple):
    """``g(rows @ w)``"""

    g: Known
    rows: Matrix


class Constraints:
    """Bounds, monotonicity and linear equalities on the coefficients."""

    def __init__(self, settings: Any, width: int, names: Names) -> None:
        self._width, self._names = width, names
        lower, upper = _pair("bounds", settings.bounds or (None, None), "(lower, upper)")
        self._lower = _bound(_labels.aligned("the lower bound", lower, names), -np.inf, width)
        self._upper = _bound(_labels.aligned("the upper bound", upper, names), np.inf, width)
        if settings.positive:
            self._lower = np.maximum(self._lower, 0)
        self._direction = 0
        if settings.monotone is not None:
            options = {"increasing": 1, "decreasing": -1}
            self._direction = _checks.choice("monotone", settings.monotone, options)
        self.terms = [*self._box(), *self._order(), *self._equalities(settings.equality)]

    def enforce(self, w: Array) -> Array:
        """Remove the rounding by which ``w`` may miss an inequality."""
        if self._direction:
            w = self._direction * np.maximum.accumulate(self._direction * w) + 0.0
        return np.minimum(np.maximum(w, self._lower), self._upper)

    def _box(self) -> list[Term]:
        at = np.flatnonzero((self._lower != -np.inf) | (self._upper != np.inf))
        if not at.size:
            return []
        box = penalties.Box(self._lower[at], self._upper[at])
        return [Term(box, stencil_rows(at[:, None], 1, self._width))]

    def _order(self) -> list[Term]:
        return (
            [Term(penalties.Box(0), self._direction * Chain().matrix(self._width))]
            if self._direction
            else []
        )

    def _equalities(self, equality: Any) -> list[Term]:
        if equality is None:
            return []
        if isinstance(equality, str):
            equality = _checks.choice(
                "equality", equality, {"sum_to_zero": (np.ones(self._width), 0)}
            )
        C, d = _pair("equality", equality, '(C, d), for C @ w == d, or "sum_to_zero"')
        if _labels.is_frame(C) and (rows := _labels.row_labels(C)):
            d = _labels.aligned("d", d, rows, "the rows of C")
        C = _labels.aligned("C", C, self._names, fill=0)
        C = sp.csr_array(_checks.matrix("C", C if sp.issparse(C) else np.atleast_2d(C)))
        if C.shape[1] != self._width:
            raise ValueError(f"The equality's C has {C.shape[1]} columns; X has {self._width}.")
        d = _checks.vector("d", d if np.ndim(d) else np.full(C.shape[0], d), C.shape[0], "row of C")
        return [Term(penalties.Box(d, d), C)]


def _pair(name: str, value: Any, form: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"{name} must be {form}; got {value!r}.")
    return value[0], value[1]


def _bound(value: Any, default: float, width: int) -> Array:
    bound = np.asarray(default if value is None else value, dtype=np.float64)
    if bound.shape not in ((), (width,)):
        raise ValueError(f"Each bound must be None, one number, or {width}: one for each feature.")
    return np.full(width, bound)


class Regulariser:
    """All that is added to the loss but the ridge, for any ``alpha``, on one matrix ``A``.

    With several classes each term is repeated for each. Its rows come in the order of the terms.
    """

    def __init__(
        self,
        settings: Any,
        structure: Structure,
        width: int,
        names: Names,
        outputs: int,
        keep_structure: bool,
    ) -> None:
        self.constraints, self._outputs = Constraints(settings, width, names), outputs
        D, self.groups = structure.matrix(width), structure.groups(width)
        D = D if sp.issparse(D) and D.format == "csr" else sp.csr_array(D)
        g = self._penalty(settings.penalty)
        g._check_size(D.shape[0])
        terms = [Term(g, D)] if keep_structure and D.shape[0] else []
        #: How many of the first rows of ``A`` are the structure's.
        self.structured = outputs * D.shape[0] * len(terms)
        terms += _lasso(_labels.aligned("l1", settings.l1, names), width) + self.constraints.terms
        self._terms = terms
        self.A = as_map(
            "A",
            _stack([term.rows for term in terms], width + bool(settings.fit_intercept), outputs),
        )

    def at(self, alpha: float) -> Known:
        """``g``. An infinite ``alpha`` is the constraint ``D w = 0``."""
        each = [term.g for term in self._terms]
        if self.structured:
            each[0] = penalties.Box(0, 0) if alpha == np.inf else each[0]._scaled(alpha)
        sizes = [term.rows.shape[0] for term in self._terms for _ in range(self._outputs)]
        each = [g for g in each for _ in range(self._outputs)]
        if all(isinstance(g, penalties.L1) for g in each):
            weights = (g._shrinkage(size) for g, size in zip(each, sizes, strict=True))
            return penalties.L1(
                np.concatenate([[], *(rows[0] for rows in weights if rows is not None)])
            )
        return each[0] if len(each) == 1 else Stack(each, sizes)

    def strength_of(self, multiplier: Array) -> float:
        """The least ``alpha`` at which a convex penalty can pull this hard on the structure."""
        g, pulls = self._terms[0].g, multiplier[: self.structured].reshape(self._outputs, -1)
        slope = g._kinks(np.zeros(pulls.shape[1])).slope
        sizes = np.array([g._kinks(pull).distance for pull in pulls])
        return float((sizes / np.where(np.isfinite(slope) & (slope > 0), slope, 1)).max())

    def _penalty(self, penalty: Any) -> Known:
        g = (
            _checks.choice("penalty", penalty, PENALTIES)()
            if isinstance(penalty, str)
            else as_known(penalty)
        )
        if self.groups is None and isinstance(penalty, str) and penalty == "group_l2":
            raise ValueError(
                'penalty="group_l2" needs a structure with groups, such as structures.Groups or '
                "Grid(isotropic=True). For rows of your own D, pass penalties.GroupL2(groups=...)."
            )
        if self.groups is None or isinstance(g, Opaque | OfNorms | Stack | penalties.Box):
            return g
        return OfNorms(g, np.unique(self.groups, return_inverse=True)[1])


def _lasso(l1: Any, width: int) -> list[Term]:
    if np.ndim(l1) == 0:
        weights = np.full(width, _checks.number("l1", l1))
    else:
        weights = _checks.weights("l1", _checks.vector("l1", l1, width, "feature"))
    at = np.flatnonzero(weights)
    return [Term(penalties.L1(weights[at]), stencil_rows(at[:, None], 1, width))] if at.size else []


def _stack(blocks: list[Matrix], width: int, outputs: int) -> Matrix:
    """Stack CSR blocks, each once for every output, as rows on ``outputs * width`` columns."""
    copies = [(block, k * width) for block in blocks for k in range(outputs)]
    data = np.concatenate([[], *(block.data for block, _ in copies)])
    indices = np.concatenate(
        [np.empty(0, np.int32), *(block.indices + shift for block, shift in copies)]
    )
    indptr = np.concatenate([[0], *(np.diff(block.indptr) for block, _ in copies)]).cumsum()
    index = np.int32 if max(len(data), outputs * width) < 2**31 else np.int64
    return sp.csr_array(
        (data, indices.astype(index), indptr.astype(index)), (len(indptr) - 1, outputs * width)
    )
