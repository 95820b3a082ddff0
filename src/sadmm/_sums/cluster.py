"""A linear loss over the blocks of a Dask array."""

import copy
import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial, reduce
from typing import Any

import dask
import numpy as np

from sadmm import _checks
from sadmm._linalg.forms import as_quadratic
from sadmm._linalg.quadratic import Quadratic, fill_zeros
from sadmm._rows.cluster import blocks
from sadmm._rows.draws import Draw, Share
from sadmm._sums.derived import with_ridge
from sadmm._sums.linear.sum import families_of, sample_for_curvature
from sadmm._sums.protocols import Count, Curvature, Narrowable, Sum, Tilt
from sadmm._sums.workers import (
    build_part,
    evaluate_part,
    merge,
    narrow_part,
    part_fingerprint,
    survey_part,
)
from sadmm._typing import Array, Indices, Matrix
from sadmm.losses._base import Loss
from sadmm.losses._links import count_outputs, link_of
from sadmm.losses._shapes import shape_of_loss

_FAN_IN = 8  # Answers that one task adds up: fewer make more tasks, and more hold more memory.
_WIDEST_MATRIX = 3000  # Beyond this many unknowns, the curvature is too large to send.
_FIRST_PART = 8  # The first batch is this part of the rows, since a round costs more than they do.


class ClusterLoss(Narrowable):
    """``LinearLoss`` on Dask arrays. Each call is one round.

    A round sends ``x`` and a few integers to each block, and adds the answers in a fixed tree. So
    the result does not depend on which worker ran what, or on one being lost and its work redone.
    """

    ridge: Array

    def __init__(
        self,
        X: Any,
        y: Any,
        loss: Loss,
        l2: float,
        *,
        intercept: bool,
        sample_weight: Any,
        offset: Any,
    ) -> None:
        self._loss, self.convex, self.intercept = loss, loss.convex, bool(intercept)
        self.outputs, shape = count_outputs(loss, np.zeros(1)), shape_of_loss(loss)
        self._families = families_of(X.shape[1], self.intercept, self.outputs)
        self.ridge = np.where(self._families < 0, 0.0, _checks.number("l2", l2))
        self.n_samples, self.n_features = int(X.shape[0]), self.ridge.size
        self.negligible, self.tilts = shape.negligible, shape.tilts
        self._heights = np.array(X.chunks[0])
        columns = (
            blocks(a) if a is not None else [None] * len(self._heights)
            for a in (X, y, sample_weight, offset)
        )
        build = dask.delayed(partial(build_part, loss, self.intercept))
        self.settle(map(build, *columns))
        if not self._survey.weight:
            raise ValueError(
                "Every sample weight is zero. Give at least one row a positive weight."
            )

    def settle(self, parts: Iterable[Any]) -> None:
        """Leave the parts on the workers, and survey them."""
        self._parts = dask.persist(*parts)
        surveys = [dask.delayed(survey_part)(part, self.n_features) for part in self._parts]
        self._survey = _tree(surveys, merge).compute()

    def families(self) -> Indices:
        return self._families

    def restricted(self, basis: Matrix) -> Sum:
        narrow, sent = copy.copy(self), dask.delayed(basis, traverse=False)
        narrow.n_features, narrow.ridge = basis.shape[1], np.zeros(basis.shape[1])
        narrow.settle(dask.delayed(narrow_part)(part, sent) for part in self._parts)
        return with_ridge(narrow, self.ridge, basis)

    def typical_curvature(self) -> Array:
        return self._typical

    @cached_property
    def _typical(self) -> Array:
        return fill_zeros(self._mean("mean_curvature", self.everything())[0] + self.ridge)

    def value(self, x: Array, rows: Any) -> float:
        return float(self._mean("value", rows, x)[0] + self.ridge @ x**2 / 2)

    def gradient(self, x: Array, rows: Any) -> Array:
        return self.value_and_gradient(x, rows)[1]

    def value_and_gradient(self, x: Array, rows: Any) -> tuple[float, Array]:
        value, gradient = self._mean("value_and_gradient", rows, x)
        return float(value + self.ridge @ x**2 / 2), gradient + self.ridge * x

    def gradient_difference(self, x: Array, other: Array, rows: Any) -> Array:
        return np.asarray(
            self._mean("gradient_difference", rows, x, other)[0] + self.ridge * (x - other)
        )

    def quadratic(self, x: Array, rows: Any, count: Count) -> Quadratic | None:
        if x.size > _WIDEST_MATRIX:
            return None
        count(1)
        return as_quadratic(self._mean("matrix", rows, x)[0] + np.diag(self.ridge))

    def saturated(self, rows: Any) -> float | None:
        mean = float(self._survey.saturated / self._survey.weight)
        if not np.isfinite(mean):
            return None
        return (
            float(self._mean("saturated", rows)[0]) if mean and len(rows) < self.n_samples else mean
        )

    def tilt(self, x: Array, dx: Array, curvature: Curvature) -> Tilt:
        gain = self.n_samples / len(curvature.rows)
        change, height = self._mean("mean_tilt", curvature.rows, x, curvature.at, dx, gain)
        return Tilt(change + self.ridge * dx, float(height + self.ridge @ dx**2 / 2))

    def _mean(self, method: str, rows: Any, *points: Array | float) -> list[Any]:
        evaluate = dask.delayed(partial(evaluate_part, method, points))
        terms, homes = [], _homes(self._parts)
        for b, share in self._shares(rows):
            with dask.annotate(**homes[b]):
                terms.append(evaluate(self._parts[b], *share))
        scale = self.n_samples / self._survey.weight / len(rows)
        return [scale * total for total in _tree(terms, _add).compute(optimize_graph=False)]

    def _shares(self, rows: Draw | range) -> Iterator[tuple[int, Share | tuple[()]]]:
        if isinstance(rows, Draw):
            return rows.shares(self._heights)
        if len(rows) < self.n_samples:  # The first few rows are only ever asked for as a sample.
            return Draw(0, True, 0, len(rows)).shares(self._heights)
        return ((b, ()) for b in range(len(self._parts)))

    def draw(self, rng: np.random.Generator, size: int, replace: bool) -> Any:
        return Draw(int(rng.integers(2**62)), replace, 0, size)

    def first_batch(self) -> int:
        return max(super().first_batch(), self.n_samples // _FIRST_PART)

    def curvature_rows(self) -> int:
        return sample_for_curvature(
            self.n_samples, self.n_features, self._survey.filled / self.n_samples
        )

    def row_curvature(self) -> Array | None:
        return fill_zeros(self._survey.row_curvature)

    def start(self) -> Array:
        x, survey = np.zeros(self.n_features), self._survey
        if self.intercept:
            x[-1] = (
                link_of(self._loss).baseline(survey.y / survey.weight)
                - survey.offset / survey.weight
            )
        return x

    def fingerprint(self) -> dict[str, Any]:
        each = dask.compute(*map(dask.delayed(part_fingerprint), self._parts))
        return {"data": list(each), "loss": repr(self._loss), "l2": self.ridge}


def _homes(parts: tuple[Any, ...]) -> list[dict[str, Any]]:
    """Annotations that send each task to its block. Any worker may stand in for a lost one."""
    try:
        held = sys.modules["distributed"].get_client().who_has(parts)
    except (KeyError, ValueError):  # No cluster: Dask's local scheduler is in use.
        held = {}
    holders = (held.get(part.key) for part in parts)
    return [{"workers": list(at), "allow_other_workers": True} if at else {} for at in holders]


def _add(a: list[Any], b: list[Any]) -> list[Any]:
    return list(map(operator.add, a, b))


def _tree(terms: list[Any], combine: Callable[[Any, Any], Any]) -> Any:
    fold = dask.delayed(partial(_fold, combine))
    while len(terms) > 1:
        terms = [fold(*terms[i : i + _FAN_IN]) for i in range(0, len(terms), _FAN_IN)]
    return terms[0]


def _fold(combine: Callable[[Any, Any], Any], *terms: Any) -> Any:
    return reduce(combine, terms)
