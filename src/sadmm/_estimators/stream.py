"""``partial_fit``: each batch is fitted together with an expansion of all the earlier ones.

With the weight ``W`` of the earlier rows and their expansion ``Q``, a call minimises::

    (W Q(x) + sum of the new rows' losses) / (W + weight of the new rows) + penalties

It then adds the expansion of the new rows at that solution to ``Q``, and keeps no row. For least
squares, ``Q`` is exact. This is the implicit form of ``_solver/outer/incremental_newton.py``.
"""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sadmm._estimators.backends.interface import MeanLoss
from sadmm._estimators.diagnostics import warn
from sadmm._estimators.fitting.task import Fit, Task
from sadmm._estimators.inputs.data import Data
from sadmm._rows.cluster.values import weighted_mean
from sadmm._rows.sources import DiskRows
from sadmm._solver.result import Deferred, changed
from sadmm._sums.linear.expansion import EVERYTHING, Expansion, WithExpansion, expand
from sadmm._sums.linear.sum import LinearSum
from sadmm._utils.typing import Array
from sadmm.structures import Factors, Structure
from sadmm.structures._composite import as_structure, learns_elsewhere, learns_from_rows

WIDEST = 2000
"""The most unknowns. Their Hessian takes 32 MB, and each call factors it several times."""
_ANCHOR = 1e-3
"""The share of one row's curvature that holds a step back. It keeps the coefficients finite while
the rows so far can be separated, or have only one class."""
_SAMPLED = 8  # So many rows or entries show whether an array has been filled anew since a fit.


class Stream(NamedTuple):
    """All that is kept of the earlier rows."""

    model: str
    """The settings that the expansions depend on."""
    expansions: list[Expansion]
    """One for each target."""


class FittedRows:
    """The rows of ``fit``, to be expanded if ``partial_fit`` follows. Pickles omit them."""

    def __init__(self, task: Task | None = None, fit: Fit | None = None) -> None:
        self._expand: Callable[[], Stream | None] = _nothing
        if task and fit and task.is_as_given and isinstance(f := task.sums[0], LinearSum):
            settings, points = _described(task), [result.x for _, result in fit.ends]
            own = task.sums, points, _weight_of(task.data), _checksum(f)
            self._expand = partial(_of_fit, settings, *own) if f.n_features <= WIDEST else _nothing

    def stream(self) -> Stream | None:
        if (found := self._expand()) is None:
            warn(
                "partial_fit cannot recall the rows of the earlier fit, so it starts afresh from "
                "this batch. To keep them, give them to partial_fit too, in place of fit."
            )
        return found

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return FittedRows, ()


def settings_for_batch(model: Any) -> Any:
    """A learned structure stays what the first rows made of it, and no limit counts passes."""
    if model.standardize:
        raise ValueError(
            "standardize needs all the rows at once. For partial_fit, scale the columns "
            "beforehand, such as with the partial_fit of StandardScaler."
        )
    settings = copy.copy(model)
    structure = model.structure
    if isinstance(structure, Factors) or _learns(as_structure(structure)):
        structure = getattr(model, "structure_", structure)
    vars(settings).update(structure=structure, checkpoint=None, max_passes=None)
    return settings


def _learns(structure: Structure) -> bool:
    return learns_from_rows(structure) or learns_elsewhere(structure)


def fit_batch(task: Task, alpha: float, earlier: Stream | None) -> tuple[Fit, Stream]:
    f, weight = task.sums[0], _weight_of(task.data)
    if f.n_features > WIDEST:
        raise ValueError(
            f"partial_fit keeps a matrix with a row for each coefficient, and serves up to "
            f"{WIDEST:,} of them, but this model has {f.n_features:,}. Use fit, which reads a "
            "memmap, a Zarr array or a folder of Parquet files from disk."
        )
    if f.outline().couples_rows:
        raise ValueError("This loss couples all the rows, so batches do not add up. Use fit.")
    if earlier and earlier.model != _described(task):
        raise ValueError(
            f"The earlier rows were kept for {earlier.model}, but this call has "
            f"{_described(task)}. Undo the change, or start again with a new estimator."
        )
    olds: list[Any] = earlier.expansions if earlier else [None] * len(task.sums)
    anchors = [_anchored(own, weight, old) for own, old in zip(task.sums, olds, strict=True)]
    task.change_losses([partial(WithExpansion, weight=weight, earlier=own) for own in anchors])
    task.start_from([own.at for own in anchors])
    fit = task.fit(alpha)
    news = _expansions(task.sums, [result.x for _, result in fit.ends], weight)
    if not all(np.isfinite(new.hessian.sum() + new.value) for new in news):
        raise ValueError("The loss overflows on this batch. Check its targets, or scale X.")
    stream = Stream(_described(task), list(map(Expansion.joined, news, olds)))
    return fit._replace(result=changed(fit.result, _gap=Deferred())), stream


def _anchored(f: MeanLoss, weight: float, earlier: Expansion | None) -> Expansion:
    """The earlier rows, with a slight pull towards the last point that is not kept."""
    size, curvature = f.n_features, f.row_curvature()
    assert curvature is not None
    if earlier is None:
        x = np.nan_to_num(f.start(), posinf=0, neginf=0)
        earlier = Expansion(math.ulp(weight), x, 0.0, np.zeros(size), np.zeros((size, size)), 0.0)
    pull = _ANCHOR * weight / f.n_samples / earlier.weight * curvature * (not f.is_quadratic)
    return earlier._replace(hessian=earlier.hessian + np.diag(pull))


def _expansions(sums: list[MeanLoss], points: list[Array], weight: float) -> list[Expansion]:
    pairs = zip(sums, points, strict=True)
    return [expand(f, x, x, EVERYTHING).expansion._replace(weight=weight) for f, x in pairs]


def _of_fit(
    model: str, sums: list[Any], points: list[Array], weight: float, checksum: int
) -> Stream | None:
    is_same = _checksum(sums[0]) == checksum
    return Stream(model, _expansions(sums, points, weight)) if is_same else None


def _nothing() -> None:
    return None


def _described(task: Task) -> str:
    intercept = "an intercept" if task.sums[0].intercept else "no intercept"
    loss = task.data.loss
    name = repr(loss) if type(loss).__module__.startswith("sadmm.") else type(loss).__name__
    return f"{len(task.sums)} x {task.sums[0].n_features} unknowns, the loss {name} and {intercept}"


def _weight_of(data: Data) -> float:
    """The sum of the sample weights as they were given, times any class weights."""
    mean = 1.0 if data.weights is None else weighted_mean(np.asarray, data.weights, None)
    return float((data.X.shape[0] if data.mass is None else data.mass) * mean)


def _checksum(f: LinearSum) -> int:
    X, terms = f.rows.X, f.terms
    held = [] if isinstance(f.rows, DiskRows) else [X.data if sp.issparse(X) else X]
    held += [own for own in (terms.y, terms.offset) if own is not None]
    return hash(tuple(own[:: len(own) // _SAMPLED + 1].tobytes() for own in held))
