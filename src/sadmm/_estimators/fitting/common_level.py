"""A reparametrisation for data whose rows all have nearly the same sum, such as centred spectra.

If the row sums differ only by the rounding in a file, adding a constant to all coefficients barely
changes the predictions, and a penalty on differences does not change at all. The optimal constant
is then so large that the differences would lose their digits in floating point. So this common
level of the coefficients is fitted as the coefficient of an extra column.
"""

from typing import NamedTuple

import numpy as np

from sadmm._estimators.fitting.constraints import acts_on_coefficients
from sadmm._estimators.settings import ModelSettings
from sadmm._rows.sources import DenseRows
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array
from sadmm.structures import Structure

_MOST_LEFT = 1e-3
"""The reparametrisation is used if the row sums vary by less than this share of what independent
columns would give."""
#: Variation of the row sums, relative to the norm of ``X``. Below the first value it is only the
#: rounding of floats, and ``X`` is left alone. Below the second the extra column is set to zero,
#: since the level that it calls for would leave no digits for the differences.
_LEAST_LEFT, _LEAST_FITTED = 1e-13, 1e-9
_TRIAL_ROWS = 8  # So few rows nearly always suffice to show that the row sums vary.


class CommonLevel(NamedTuple):
    rows: DenseRows
    """The rows of ``X``, each shifted to sum to ``common``, with the excess as a last column."""
    common: float

    @classmethod
    def of(
        cls, rows: object, structure: Structure, settings: ModelSettings
    ) -> "CommonLevel | None":
        """The reparametrised rows, or None if they are not needed or would change the problem."""
        if not isinstance(rows, DenseRows):
            return None
        X, intercept = rows.X, bool(settings.fit_intercept)
        with np.errstate(invalid="ignore"):  # The rows may not have been checked yet.
            if not (_cancels(X[:_TRIAL_ROWS].copy(), intercept) and _cancels(X, intercept)):
                return None
        sums, width = X.sum(axis=1, dtype=np.float64), X.shape[1]
        size = np.sqrt(np.einsum("ij,ij->", X, X, dtype=np.float64))
        left = np.linalg.norm(sums - sums.mean() * intercept) / size
        if not (left > _LEAST_LEFT and _is_free(structure, settings, width)):
            return None
        common, even = float(sums.mean()) * intercept, np.empty((len(X), width + 1))
        np.subtract(X, (sums - common)[:, None] / width, out=even[:, :width])
        even[:, width] = (sums - common) * (left > _LEAST_FITTED)
        return cls(DenseRows(even), common)

    def restored(self, x: Array) -> Array:
        """Convert a solution for ``rows`` into one for ``X``. ``x`` has a row for each output."""
        width = self.rows.shape[1] - 1
        w, level, intercept = np.split(x, [width, width + 1], axis=1)
        shift = level - w.mean(axis=1, keepdims=True)
        return np.hstack([w + shift, intercept - self.common * shift])


def _cancels(X: Array, intercept: bool) -> bool:
    sums = X.sum(axis=1, dtype=np.float64)
    spread = np.linalg.norm(sums - sums.mean() * intercept) / (_MOST_LEFT * np.sqrt(X.size))
    if not spread < float(X.max()) - float(X.min()):  # A cheap upper bound on the median below.
        return False
    return bool(spread < np.median(X.std(axis=0, dtype=np.float64)))


def _is_free(structure: Structure, settings: ModelSettings, width: int) -> bool:
    """Whether nothing but the loss depends on the common level."""
    if acts_on_coefficients(settings) or settings.equality is not None:
        return False
    D, ones = structure.matrix(width), np.ones(width)
    return bool((np.abs(D @ ones) <= ROUNDING * (abs(D) @ ones)).all())
