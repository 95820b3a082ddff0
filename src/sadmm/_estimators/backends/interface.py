"""The operations that depend on where the data is.

``local.py`` implements them for data in memory or on disk, and ``cluster.py`` for Dask. All other
code reaches the rows through ``each``, ``total`` and ``collect``, which accept both kinds of data.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

from sadmm._estimators.inputs.arguments import Arguments, Inputs
from sadmm._estimators.inputs.data import Column, Data
from sadmm._estimators.settings import ModelSettings, SearchSettings
from sadmm._sums.cluster import ClusterLoss
from sadmm._sums.linear.sum import LinearSum
from sadmm._utils.typing import Array, Matrix
from sadmm.losses import Loss
from sadmm.structures import Structure

T = TypeVar("T")

Split = tuple[Column, Column]
"""The training rows and the held-out rows of a fold. Locally, each is an array of row numbers. On a
cluster no row moves, so each is a column that counts how often it contains every row."""
Evaluation = Callable[[Inputs], Callable[[ModelSettings], T]]
"""Computes something from a fitted model and held-out rows, given the rows first."""
MeanLoss = LinearSum | ClusterLoss


class Folds(NamedTuple):
    splits: list[Split]
    identity: object
    """A value that identifies these folds in a checkpoint."""


class Backend(Protocol):
    def read(self, model: ModelSettings, given: Arguments, loss: Loss) -> Data:
        """Check the arguments of ``fit``, and record the columns of ``X`` on ``model``."""

    def predict(
        self, model: ModelSettings, method: Callable[..., T], X: Any, *args: Any, **kw: Any
    ) -> Any:
        """Compute ``method(model, X, ...)``, block by block if ``X`` is not in memory."""

    def score(self, model: ModelSettings, given: Arguments) -> float:
        """Compute the accuracy of a classifier, or the R squared of a regressor."""

    def learn(self, structure: Structure, data: Data) -> Structure:
        """Call ``structure.learn`` with the data in a form that the structure can read."""

    def rows(self, X: Matrix) -> Matrix:
        """Wrap a numeric ``X`` for the kernels. Local rows are checked by their ``check``."""

    def scaled(self, rows: Matrix, factors: Array) -> Matrix:
        """Multiply each column of ``rows`` by a factor, for use in ``mean_loss``."""

    def mean_loss(self, rows: Matrix, y: Column, loss: Loss, *args: Any, **kw: Any) -> MeanLoss:
        """Build the smooth term for one target. The other arguments are those of ``LinearLoss``."""

    def check_search(self, search: SearchSettings, given: Arguments) -> None:
        """Refuse, before any row is read, a ``cv`` or a ``scoring`` that cannot work here."""

    def folds(self, search: SearchSettings, given: Arguments, data: Data) -> tuple[Folds, Inputs]:
        """Run the splitter. Also return the rows in the form that ``evaluator`` takes."""

    def divide(self, data: Data, split: Split) -> tuple[Data, Data]:
        """Return the training part and the held-out part."""

    def evaluator(
        self, evaluation: Evaluation[T], inputs: Inputs, rows: Column, held_out: Data
    ) -> Callable[[ModelSettings], T]:
        """Bind ``evaluation`` to ``rows`` of ``inputs``. ``held_out`` has their design matrix."""
