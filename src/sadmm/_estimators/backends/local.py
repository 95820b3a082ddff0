"""The backend for data in memory, or on this machine's disk."""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import check_cv

from sadmm._estimators.backends import blockwise
from sadmm._estimators.backends.interface import Evaluation, Folds, Split, T
from sadmm._estimators.inputs import validation
from sadmm._estimators.inputs.arguments import Arguments, Inputs, numbered, required
from sadmm._estimators.inputs.data import Column, Data
from sadmm._estimators.settings import ModelSettings, SearchSettings
from sadmm._rows.disk import DiskMatrix
from sadmm._rows.frames import Frame
from sadmm._rows.sources import Rows, unchecked_rows
from sadmm._sums.linear.sum import LinearSum
from sadmm._utils.typing import Array
from sadmm.structures import Structure


class LocalBackend:
    """Implements ``Backend``, where the methods are documented."""

    read = staticmethod(validation.training_data)
    rows = staticmethod(unchecked_rows)
    mean_loss = staticmethod(LinearSum.of)

    def predict(
        self, model: ModelSettings, method: Callable[..., T], X: Any, *args: Any, **kw: Any
    ) -> Any:
        if validation.is_on_disk(X):
            return blockwise.from_disk(model, method.__name__, X, *args, **kw)
        return method(model, X, *args, **kw)

    def score(self, model: ModelSettings, given: Arguments) -> float:
        metric = accuracy_score if is_classifier(model) else r2_score
        y = validation.targets_in(given.X, given.y)
        return float(metric(y, model.predict(given.X), sample_weight=given.sample_weight))

    def learn(self, structure: Structure, data: Data) -> Structure:
        return structure.learn(data.X, data.weights, data.names)

    def scaled(self, rows: Rows, factors: Array) -> Rows:
        return rows.times(sp.diags_array(factors, format="csr"))

    def check_search(self, search: SearchSettings, given: Arguments) -> None:
        """Every splitter and scorer works here."""

    def folds(self, search: SearchSettings, given: Arguments, data: Data) -> tuple[Folds, Inputs]:
        splitter = check_cv(search.cv, data.y, classifier=is_classifier(search))

        def split(X: Any, y: Any) -> list[Split]:
            rows = np.empty((len(X), 0)) if isinstance(X, DiskMatrix | Frame) else X
            return list(splitter.split(rows, y, given.groups))

        inputs = Inputs.of(data, given)
        listed = required(inputs.give_to(split))
        return Folds([numbered(own, data.X) for own in listed], listed), inputs

    def divide(self, data: Data, split: Split) -> tuple[Data, Data]:
        return data.take(split[0]), data.take(split[1])

    def evaluator(
        self, evaluation: Evaluation[T], inputs: Inputs, rows: Column, held_out: Data
    ) -> Callable[[ModelSettings], T]:
        evaluate, offset = evaluation(inputs.take(rows)), held_out.offset
        offset = offset[rows] if offset is not None and isinstance(held_out.X, Rows) else offset
        return lambda model: evaluate(_with_offset(model, offset))


def _with_offset(model: ModelSettings, held_out: Array | None) -> ModelSettings:
    """Make ``model.predict`` default to the held-out offset, since a scorer passes only ``X``."""
    if held_out is not None:
        predict = model.predict
        # Scorers look a method up by its name, which the wrapper therefore keeps.
        model.predict = update_wrapper(lambda X, offset=held_out: predict(X, offset), predict)
    return model
