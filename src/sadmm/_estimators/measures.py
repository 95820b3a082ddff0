"""What a fitted estimator keeps for ``df_``, ``aic_`` and ``bic_``. Pickles name this module."""

import math
from typing import NamedTuple

from sadmm._solver.result import Deferred


class Measures(NamedTuple):
    df: Deferred
    """The degrees of freedom."""
    misfit: float | None
    """Minus twice the log-likelihood, if the loss is one."""
    rows: float
    """The number of rows, or the sum of their weights."""

    def criterion(self, name: str) -> float:
        if self.misfit is None:
            raise AttributeError(
                f"This loss is no likelihood, so there is no {name}_. Compare held-out scores."
            )
        if math.isnan(self.misfit):
            raise AttributeError(f"partial_fit keeps no rows, so there is no {name}_. Use fit.")
        return self.misfit + (2 if name == "aic" else math.log(self.rows)) * (self.df() or 0)
