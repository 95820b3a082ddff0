"""How one run stores its Hessians, which may change with the work that they have cost.

A wide dense Hessian and its factors cost as much as hundreds of products with it, and a
well-conditioned subproblem needs only some dozens. So the plan may allow a number of products
for each Hessian, and what one leaves passes to the next. Once they are used up, all later Hessians
are formed.
"""

import math
from typing import ClassVar

from sadmm._solver import plan
from sadmm._solver.routes import Route, take
from sadmm._sums.protocols import DesignShape, Storage


class HessianStorage:
    """A call chooses the storage for a new Hessian.

    Attributes
    ----------
    has_groups
        Whether the penalty has norms of groups, whose solver gains most from a low rank.
    tries_products
        Whether products may stand in for a dense matrix.
    reads
        How often the last Hessian has read its rows. Its owner counts them.
    """

    __memory__: ClassVar = {name: name for name in ("tries_products", "reads", "allowance")}

    def __init__(self) -> None:
        self.has_groups = self.tries_products = False
        self.reads, self.allowance = 0.0, math.inf

    def __call__(self, X: DesignShape, batch: int) -> Storage:
        if self.is_spent():
            take(Route.DENSE_AFTER_PRODUCTS, "{:.0f} products have cost as much.", self.reads)
            self.tries_products = False
        allowance = plan.allowed_products(X, batch, self.has_groups) if self.tries_products else 0
        saved = self.allowance - self.reads if self.allowance < math.inf else 0.0
        self.reads, self.allowance = 0.0, allowance + saved if allowance else math.inf
        return Storage.PRODUCTS if allowance else plan.hessian_storage(X, batch, self.has_groups)

    def is_spent(self) -> bool:
        return self.reads > self.allowance
