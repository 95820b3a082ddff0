"""Class labels: their distinct values, their weights, and their encoding for a loss."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from sadmm import losses
from sadmm._estimators.inputs.data import Column, Data
from sadmm._rows.cluster.distinct import distinct, totals_of
from sadmm._rows.cluster.values import each
from sadmm._utils import checks, labelling
from sadmm._utils.typing import Array


@dataclass(frozen=True, eq=False)
class Classes:
    """The classes of some training rows."""

    labels: NDArray[Any]
    """The distinct labels, sorted."""
    totals: Array
    """The sum of the sample weights in each class."""
    class_weight: str | Array | None
    """None, ``"balanced"``, or a factor for each class."""

    @classmethod
    def of(cls, data: Data, class_weight: Any) -> "Classes":
        """Check the labels and their weights."""
        if data.y.ndim != 1:
            raise ValueError(f"y must hold one label for each row; got shape {data.y.shape}.")
        labels, totals = label_totals(data)
        if len(labels) > 2 or labels.dtype.kind not in "biuf" or (labels % 1).any():
            # This check is slow. It looks only at the distinct labels, and at whether there are
            # fewer than two rows for each, so a short stand-in for y gives the same answer.
            check_classification_targets(np.resize(labels, min(len(data.y), 3 * len(labels))))
        classes = cls(labels, totals, _factors(class_weight, labels))
        if len(classes.learnable) < 2:
            only = labels[np.argmax(totals * classes._factors)]
            raise ValueError(f"y has only one class, {only}. Give rows of at least two.")
        return classes

    @classmethod
    def declared(cls, labels: NDArray[Any], data: Data, class_weight: Any) -> "Classes":
        """The classes of a stream of batches, of which ``data`` is one."""
        check_classification_targets(np.resize(labels, 3 * len(labels)))
        if len(labels) < 2 or data.y.ndim != 1:
            raise ValueError("partial_fit needs at least two classes, and one label for each row.")
        if unknown := set(distinct(data.y).tolist()) - set(labels.tolist()):
            raise ValueError(f"y has the label {unknown.pop()!r}, which classes lacks. Declare it.")
        if isinstance(factors := _factors(class_weight, labels), str):
            raise ValueError(
                "class_weight 'balanced' is not supported for partial_fit, since it needs all the "
                "rows. Pass a dict, such as from sklearn.utils.compute_class_weight."
            )
        return cls(labels, np.ones(len(labels)), factors)

    def within(self, labels: NDArray[Any], totals: Array) -> "Classes":
        """The classes of a part of the rows that has these labels, with these total weights."""
        given = self.class_weight
        if isinstance(given, np.ndarray):
            given = given[np.searchsorted(self.labels, labels)]
        return Classes(labels, totals, given)

    @property
    def learnable(self) -> NDArray[Any]:
        """The labels with a positive weight. The scores of the others tend to minus infinity."""
        return self.labels[self.totals * self._factors > 0]

    def for_training(self, data: Data) -> Data:
        """Encode the labels, and apply the class weights."""
        if self.class_weight is not None:
            data = data.weighted(_look_up(data.y, self.labels, self._factors))
        return self._encoded(data)

    def for_scoring(self, data: Data) -> Data:
        """Encode the labels, and give no weight to rows whose class cannot be learned."""
        return self._encoded(data.weighted(each(np.isin, data.y, self.learnable)))

    @property
    def _factors(self) -> Array:
        if isinstance(self.class_weight, np.ndarray):
            return self.class_weight
        if self.class_weight is None:
            return np.ones(len(self.labels))
        return np.asarray(self.totals.sum() / np.where(self.totals > 0, self.totals, np.inf))

    def _encoded(self, data: Data) -> Data:
        loss, K = data.loss, len(self.labels)
        codes: Array
        if isinstance(loss, losses.Multinomial) or (K > 2 and loss == losses.Logistic()):
            loss, codes = losses.Multinomial(K), np.arange(K, dtype=float)
        else:
            codes = np.array([-1.0, 1.0]) if K == 2 else 2 * np.eye(K) - 1
        return replace(data, y=_look_up(data.y, self.labels, codes), loss=loss)


def _factors(class_weight: Any, labels: NDArray[Any]) -> str | Array | None:
    given = class_weight.to_dict() if labelling.is_table(class_weight) else class_weight
    if given is None or (isinstance(given, str) and given == "balanced"):
        return given
    return checks.weights("class_weight", compute_class_weight(given, classes=labels, y=labels))


def label_totals(data: Data) -> tuple[NDArray[Any], Array]:
    """The distinct labels in sorted order, and the total weight of each."""
    labels = distinct(data.y)
    return labels, totals_of(labels, data.y, data.weights)


def _look_up(y: Column, labels: NDArray[Any], table: Array) -> Column:
    """The row of ``table`` for each label in ``y``. An unknown label gets an arbitrary row."""
    return each(_rows_of, y, labels, table, tail=table.shape[1:])


def _rows_of(y: NDArray[Any], labels: NDArray[Any], table: Array) -> Array:
    places = np.searchsorted(labels, y) if len(labels) != 2 else (y == labels[1]) + 0
    return table.take(places, axis=0, mode="clip")
