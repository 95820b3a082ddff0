"""The oracle of the solver's own parts, which adds Hessians and affine minorants to ``Oracle``."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from operator import add

import numpy as np

from sadmm._linalg.forms import as_quadratic
from sadmm._linalg.operator import OperatorQuadratic, operator_quadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._solver import plan
from sadmm._solver.duality.residual_bound import gradient_rounding
from sadmm._solver.hessian_storage import HessianStorage
from sadmm._solver.memory import Memory, memory_of, recall
from sadmm._solver.oracle import Evaluation, Oracle, OutOfPasses, checked
from sadmm._solver.routes import Route
from sadmm._solver.settings.parts import ORACLE
from sadmm._sums.protocols import HessianRequest, Minorant, SampledHessian, Sum
from sadmm._utils.cached import cached_property
from sadmm._utils.deadline import check_deadline
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array, Batch, Indices, Solve

_COUNTERS = "gradient", "value", "curvature"


class SecondOrderOracle(Oracle):
    """It counts the rows that are read for Hessians and minorants apart from those of gradients."""

    _curvature_rows = 0.0
    allowance = math.inf
    """The most rows to read, for gradients, values and Hessians together."""

    @property
    def left(self) -> float:
        return self.allowance - self._gradient_rows - self._value_rows - self._curvature_rows

    def _require(self, rows: float) -> None:
        if self.allowance < math.inf and rows > self.left:
            raise OutOfPasses

    @cached_property
    def storage(self) -> HessianStorage:
        return HessianStorage()

    @property
    def convex(self) -> bool:
        return self._f.convex

    @property
    def precision(self) -> float:
        return self._f.precision

    @property
    def curvature_passes(self) -> float:
        return self._curvature_rows / self.n_samples

    @property
    def value_passes(self) -> float:
        return self._value_rows / self.n_samples

    @property
    def last(self) -> Evaluation | None:
        """The cached evaluation on all rows, which is reused for the same array object ``x``."""
        return self._exact

    @last.setter
    def last(self, evaluation: Evaluation | None) -> None:
        self._exact = evaluation

    @cached_property
    def large_batch(self) -> int:
        """The number of rows on which the default sizes of batches are based."""
        return self.n_samples

    def batch_of(self, size: float) -> int:
        """The number of rows to read, when a batch rule asks for so many."""
        return max(math.ceil(min(size, self.n_samples)), 1)

    def coming(self, size: int) -> Indices:
        """The rows from which the next batches of this size will be taken, for a compiled loop.

        The result is the same array object until a batch is taken from it.
        """
        return self._drawn_ahead(size)

    def skip(self, size: int, reads: int) -> Indices:
        """Take one batch from ``coming``, count it as read ``reads`` times, and return the rest."""
        self._count_gradients(reads * size)
        self._drawn = self._drawn[size:]
        return self._drawn

    def count(self, rows: int) -> None:
        """Count rows whose gradient the caller has computed from ``f`` directly."""
        self._require(rows)
        self._gradient_rows += rows

    def count_with(self, other: "SecondOrderOracle") -> None:
        """Add the counts of the oracle of a restricted problem, which has the same rows."""
        ours, theirs = self.memory()["rows"].values(), other.memory()["rows"].values()
        self._gradient_rows, self._value_rows, self._curvature_rows = map(add, ours, theirs)

    def sample(self, size: int) -> Batch:
        """Like ``draw``, but for the few and growing batches of the default method.

        If the data is on disk, they come from the uniform sample that ``f`` holds in memory. A
        batch that is larger than that sample is all the rows.
        """
        if (pool := self._f.cached_rows()) is None or size >= self.n_samples:
            return self.draw(size)
        return self.rng.choice(pool, size, replace=False) if size <= len(pool) else self.everything

    @contextmanager
    def reading(self, other: Sum) -> Iterator[None]:
        """Inside the block, evaluate ``other`` in place of ``f``. Both must have the same rows."""
        if other is self._f:
            yield
            return
        own, self._f, self._exact = self._f, other, None
        try:
            yield
        finally:
            self._f, self._exact = own, None

    def hessian(self, x: Array, rows: Batch, exact: bool = False) -> Quadratic:
        """The Hessian approximation that ``f`` gives, or else one from finite differences.

        With ``exact``, the ``exact_hessian`` takes its place if there is one.
        """
        own = self.exact_hessian(x) if exact else None
        own = own or self._f.hessian(x, rows, self._request(len(rows)))
        if isinstance(own, OperatorQuadratic):
            return replace(own, has_used_allowance=self.storage.is_spent)
        return own or self._differenced_hessian(x, rows)

    def row_curvature(self) -> Array | None:
        """For each unknown, the largest curvature that any one row gives it, if that is known."""
        return self._f.row_curvature()

    def exact_hessian(self, x: Array) -> Quadratic | None:
        """The true Hessian on all rows, if it is known and ``hessian`` only approximates it."""
        return self._f.exact_hessian(x, self._request(self.n_samples))

    def _request(self, rows: int) -> HessianRequest:
        def count(reads: float) -> None:
            self._require(reads * rows)
            self._curvature_rows += reads * rows
            self.storage.reads += reads

        return HessianRequest(count, self.storage)

    def minorant(self, x: Array, gradient: Array, curvature: SampledHessian, dx: Array) -> Minorant:
        """An affine minorant of a convex ``f``, whose slope is close to ``gradient + H dx``.

        Unless ``f`` has a cheaper one, this is the tangent at ``x + dx``. By convexity, its
        Fenchel-Young gap at ``x`` is at most ``(grad f(x + dx) - grad f(x))'dx``.
        """
        self._require(len(curvature.rows))
        if self._f.has_minorant and (own := self._f.minorant(x, dx, curvature)):
            self._curvature_rows += len(curvature.rows)
            return own
        self._count_gradients(self.n_samples)
        change = checked(self._f.gradient(x + dx, self.everything), x) - gradient
        rounding = gradient_rounding(curvature.matrix.diagonal(), x, max(self.precision, ROUNDING))
        return Minorant(change, abs(float(change @ dx)), rounding)

    def rebuilt_hessian(self, x: Array, rows: Batch, exact: bool = False) -> Quadratic:
        """Rebuild a Hessian when a run is resumed, without counting its rows a second time."""
        before = self._gradient_rows, self._curvature_rows, self._exact
        storage, self.storage.reads = memory_of(self.storage), 0.0
        H = self.hessian(x, rows, exact)
        recall(self.storage, storage)
        self._gradient_rows, self._curvature_rows, self._exact = before
        return H

    def hessian_products(self, x: Array, rows: Batch) -> Solve:
        """Products with the Hessian at ``x``, by forward differences of gradients."""
        base, length = self.gradient(x, rows), float(np.linalg.norm(self._difference_steps(x)))

        def product(u: Array) -> Array:
            h = length / float(np.linalg.norm(u) or 1)
            return (self.gradient(x + h * u, rows) - base) / h

        return product

    def probed_hessian(self, product: Solve, size: int) -> Quadratic:
        return operator_quadratic(product, size, definite=self._f.convex)

    def _difference_steps(self, x: Array) -> Array:
        step = ORACLE.difference_steps[self._f.is_single_precision]
        return np.asarray(step * (1 + np.abs(x)))

    def _differenced_hessian(self, x: Array, rows: Batch) -> Quadratic:
        """Forward differences of gradients, as Hessian-vector products or as a dense matrix.

        In the dense matrix, each eigenvalue is replaced by its absolute value.
        """
        if plan.differenced_hessian(x.size) is Route.DIFFERENCED_PRODUCTS:
            return self.probed_hessian(self.hessian_products(x, rows), x.size)
        base, steps = self.gradient(x, rows), self._difference_steps(x)
        columns = np.empty((x.size, x.size))
        for column, h in zip(columns, np.diag(steps), strict=True):
            check_deadline()
            column[:] = self.gradient(x + h, rows) - base
        columns /= steps[:, None]
        values, vectors = np.linalg.eigh((columns + columns.T) / 2)
        return as_quadratic((vectors * np.abs(values)) @ vectors.T)

    def memory(self) -> Memory:
        """The counts, the random state and the state of ``f``, for a checkpoint."""
        rows = self._gradient_rows, self._value_rows, self._curvature_rows
        return {
            "rows": dict(zip(_COUNTERS, rows, strict=True)),
            "random": {"generator": self.rng.bit_generator.state, "drawn": self._drawn},
            "sum": self._f.memory(),
            "storage": memory_of(self.storage),
        }

    def resume(self, memory: Memory) -> None:
        rows = (memory["rows"][name] for name in _COUNTERS)
        self._gradient_rows, self._value_rows, self._curvature_rows = rows
        self.rng.bit_generator.state = memory["random"]["generator"]
        self._drawn = memory["random"]["drawn"]
        recall(self.storage, memory.get("storage", {}))
        self._f.recall(memory.get("sum", {}))
