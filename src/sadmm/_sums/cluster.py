"""A linear loss over the blocks of a Dask array."""

import operator
import sys
from collections.abc import Callable, Iterator
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import dask
import numpy as np
import scipy.sparse as sp
from dask.sizeof import sizeof

from sadmm import _checks
from sadmm._linalg.quadratic import fill_zeros
from sadmm._rows.cluster import blocks, readable
from sadmm._rows.draws import Draw, Share
from sadmm._rows.threads import threads
from sadmm._sums.finite_sum import Curvature, FiniteSum, Tilt
from sadmm._sums.linear.loss import LinearLoss, sample_for_curvature
from sadmm._typing import Array, Matrix
from sadmm.losses._base import Loss, has_tilt

_FAN_IN = 8
_WIDEST_MATRIX = 3000


class _Part(NamedTuple):
    """What stays on a worker. ``f`` is None if the block counts for nothing."""

    f: LinearLoss | None
    mean_weight: float
    nbytes: int


# The scheduler leaves data where it is only if it knows that the data is large.
sizeof.register(_Part, operator.attrgetter("nbytes"))


class ClusterLoss(FiniteSum):
    """``LinearLoss`` on Dask arrays. Each call is one round.

    A round sends ``x`` and a few integers to each block, and adds the answers in a fixed tree. So
    the result does not depend on which worker ran what, or on one being lost and its work redone.
    """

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
        self.loss, self.convex, self.intercept = loss, loss.convex, bool(intercept)
        self._outputs, (n, width) = loss._outputs(np.zeros(1)), X.shape
        super().__init__(n, self._outputs * (width + self.intercept))
        self._negligible = loss._negligible
        self._ridge: Array = np.tile(
            _checks.number("l2", l2) * (np.arange(width + self.intercept) < width), self._outputs
        )
        self._heights = np.array(X.chunks[0])
        columns = (
            blocks(a) if a is not None else [None] * len(self._heights)
            for a in (X, y, sample_weight, offset)
        )
        build = dask.delayed(partial(_build, loss, self.intercept))
        self._parts = dask.persist(*map(build, *columns))
        surveys = [dask.delayed(_survey)(part, self.n_features) for part in self._parts]
        self._survey = _tree(surveys, _merge).compute()
        if not self._survey.weight:
            raise ValueError(
                "Every sample weight is zero. Give at least one row a positive weight."
            )

    def value(self, x: Array, rows: Any) -> float:
        return float(self._mean("value", rows, x)[0] + self._ridge @ x**2 / 2)

    def gradient(self, x: Array, rows: Any) -> Array:
        return self.value_and_gradient(x, rows)[1]

    def value_and_gradient(self, x: Array, rows: Any) -> tuple[float, Array]:
        value, gradient = self._mean("value_and_gradient", rows, x)
        return float(value + self._ridge @ x**2 / 2), gradient + self._ridge * x

    def gradient_difference(self, x: Array, other: Array, rows: Any) -> Array:
        return np.asarray(
            self._mean("gradient_difference", rows, x, other)[0] + self._ridge * (x - other)
        )

    def curvature(self, x: Array, rows: Any) -> Matrix | None:
        if x.size > _WIDEST_MATRIX:
            return None
        return self._mean("curvature", rows, x)[0] + np.diag(self._ridge)

    def _saturated(self, rows: Any) -> float | None:
        mean = float(self._survey.saturated / self._survey.weight)
        if not np.isfinite(mean):
            return None
        return (
            float(self._mean("_saturated", rows)[0])
            if mean and len(rows) < self.n_samples
            else mean
        )

    @property
    def _tilts(self) -> bool:
        return has_tilt(self.loss)

    def _tilt(self, x: Array, dx: Array, curvature: Curvature) -> Tilt:
        gain = self.n_samples / len(curvature.rows)
        change, height = self._mean("_mean_tilt", curvature.rows, x, curvature.at, dx, gain)
        return Tilt(change + self._ridge * dx, float(height + self._ridge @ dx**2 / 2))

    def _mean(self, method: str, rows: Any, *points: Array | float) -> list[Any]:
        evaluate = dask.delayed(partial(_evaluate, method, points))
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

    def _everything(self) -> range:
        return range(self.n_samples)

    def _draw(self, rng: np.random.Generator, size: int, replace: bool) -> Any:
        return Draw(int(rng.integers(2**62)), replace, 0, size)

    def _first_batch(self) -> int:
        return max(super()._first_batch(), self.n_samples // 8)  # Rounds cost more than rows.

    def _curvature_rows(self) -> int:
        return sample_for_curvature(
            self.n_samples, self.n_features, self._survey.filled / self.n_samples
        )

    @cached_property
    def _row_curvature(self) -> Array | None:
        return fill_zeros(self._survey.row_curvature)

    def _start(self) -> Array:
        x, survey = np.zeros(self.n_features), self._survey
        if self.intercept:
            x[-1] = self.loss._baseline(survey.y / survey.weight) - survey.offset / survey.weight
        return x

    def _fingerprint(self) -> dict[str, Any]:
        each = dask.compute(*map(dask.delayed(_part_fingerprint), self._parts))
        return {"data": list(each), "loss": repr(self.loss), "l2": self._ridge}


def _homes(parts: tuple[Any, ...]) -> list[dict[str, Any]]:
    """Annotations that send each task to its block. Any worker may stand in for a lost one."""
    try:
        held = sys.modules["distributed"].get_client().who_has(parts)
    except (KeyError, ValueError):  # No cluster: Dask's local scheduler is in use.
        held = {}
    holders = (held.get(part.key) for part in parts)
    return [{"workers": list(at), "allow_other_workers": True} if at else {} for at in holders]


class _Survey(NamedTuple):
    """Weighted sums over rows, and the largest curvature of one."""

    weight: float
    y: float
    offset: float
    saturated: float
    filled: float
    row_curvature: Array


def _build(loss: Loss, intercept: bool, X: Any, y: Any, weights: Any, offset: Any) -> _Part:
    if not X.shape[0] or (
        weights is not None and not _checks.weights("sample_weight", weights).any()
    ):
        return _Part(None, 0.0, 0)
    with threads(1):
        f = LinearLoss(
            readable(X), y, loss, intercept=intercept, sample_weight=weights, offset=offset
        )
    return _Part(f, 1.0 if weights is None else float(np.mean(weights)), sizeof(X))


def _survey(part: _Part, size: int) -> _Survey:
    if (f := part.f) is None:
        return _Survey(0, 0, 0, 0, 0, np.zeros(size))
    weight, offset = part.mean_weight * f.n_samples, f._terms.offset
    means = f._mean(f._terms.y), 0 if offset is None else f._mean(offset)
    return _Survey(
        weight,
        weight * means[0],
        weight * means[1],
        weight * (-np.inf if (least := f._saturated(f._everything())) is None else least),
        f._rows.stored / f._rows.shape[1],
        f._peak_curvature(),
    )


def _merge(a: _Survey, b: _Survey) -> _Survey:
    return _Survey(
        a.weight + b.weight,
        a.y + b.y,
        a.offset + b.offset,
        a.saturated + b.saturated,
        a.filled + b.filled,
        np.maximum(a.row_curvature, b.row_curvature),
    )


def _evaluate(method: str, points: tuple[Any, ...], part: _Part, *share: Any) -> list[Any]:
    """The weighted sum over the block's share of a batch."""
    if part.f is None:
        return [0.0] * (1 + (method in ("value_and_gradient", "_mean_tilt")))
    rows = Share(*share).rows(part.f.n_samples) if share else part.f._everything()
    with threads(1), np.errstate(all="ignore"):
        means = getattr(part.f, method)(*points, rows)
        means = (
            means
            if isinstance(means, tuple)
            else [means.toarray() if sp.issparse(means) else means]
        )
        return [part.mean_weight * len(rows) * mean for mean in means]


def _part_fingerprint(part: _Part) -> Any:
    return part.f and [part.f._fingerprint()["data"], part.mean_weight]


def _add(a: list[Any], b: list[Any]) -> list[Any]:
    return list(map(operator.add, a, b))


def _tree(terms: list[Any], combine: Callable[[Any, Any], Any]) -> Any:
    fold = dask.delayed(partial(_fold, combine))
    while len(terms) > 1:
        terms = [fold(*terms[i : i + _FAN_IN]) for i in range(0, len(terms), _FAN_IN)]
    return terms[0]


def _fold(combine: Callable[[Any, Any], Any], *terms: Any) -> Any:
    return reduce(combine, terms)
