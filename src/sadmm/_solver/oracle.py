"""Access to ``f`` that counts the rows it reads."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np

from sadmm._linalg.forms import as_quadratic
from sadmm._linalg.operator import operator_quadratic
from sadmm._linalg.quadratic import Quadratic
from sadmm._solver.memory import Stateful
from sadmm._splitting import ROUNDING
from sadmm._sums.finite_sum import Curvature, FiniteSum, Tilt
from sadmm._typing import Array, Batch

_MEASURED_WIDTH = 500


class Oracle(Stateful):
    """Draws batches and evaluates ``f`` on them. Every row it reads is counted."""

    _state = (
        "_drawn",
        "_exact",
        "_gradient_rows",
        "_value_rows",
        "_curvature_rows",
    )

    def __init__(self, f: FiniteSum, rng: np.random.Generator) -> None:
        self.n_samples, self.rng = f.n_samples, rng
        self._f, self._drawn = f, np.empty(0, np.intp)
        self._gradient_rows = self._value_rows = 0
        self._curvature_rows = 0.0
        self._exact: tuple[Array, float, Array] | None = None

    @cached_property
    def everything(self) -> Batch:
        """The batch of all rows."""
        return self._f._everything()

    @property
    def passes(self) -> float:
        """Gradients of single rows evaluated so far, divided by ``n_samples``."""
        return self._gradient_rows / self.n_samples

    def draw(self, size: int, *, replace: bool = True) -> Batch:
        """Draw ``size`` rows uniformly. At ``n_samples`` or more, the batch is ``everything``."""
        if size >= self.n_samples:
            return self.everything
        if (own := self._f._draw(self.rng, size, replace)) is not None:
            return own
        if not replace:
            return self.rng.choice(self.n_samples, size, replace=False)
        if size > len(self._drawn):  # A call to the generator costs as much as a small gradient.
            self._drawn = self.rng.integers(self.n_samples, size=max(size, 4096))
        rows, self._drawn = self._drawn[:size], self._drawn[size:]
        return rows

    def _sample(self, size: int) -> Batch:
        """As ``draw``, for the few and growing batches of the default method.

        Those may come from one uniform sample, if ``f`` has read one ahead.
        """
        if (pool := self._f._pool) is None or size >= self.n_samples:
            return self.draw(size)
        return self.rng.choice(pool, size, replace=False) if size <= len(pool) else self.everything

    def _capture(self) -> dict[str, Any]:
        return {"own": super()._capture(), "rng": self.rng.bit_generator.state}

    def _restore(self, saved: dict[str, Any]) -> None:
        super()._restore(saved["own"])
        self.rng.bit_generator.state = saved["rng"]

    def gradient(self, x: Array, rows: Batch) -> Array:
        """The mean gradient over ``rows``."""
        if rows is self.everything:
            return self.value_and_gradient(x, rows)[1]
        self._gradient_rows += len(rows)
        return _checked(self._f.gradient(x, rows), x)

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        """The mean gradient at ``x`` less that at ``other``. Each row counts twice."""
        self._gradient_rows += 2 * len(rows)
        return _checked(self._f.gradient_difference(x, other, rows), x)

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        """The mean value and gradient. The last pair on all rows is remembered."""
        if rows is self.everything and self._exact and self._exact[0] is x:
            return self._exact[1:]
        self._gradient_rows += len(rows)
        value, gradient = self._f.value_and_gradient(x, rows)
        value, gradient = float(value), _checked(gradient, x)
        if rows is self.everything:
            self._exact = x, value, gradient
        return value, gradient

    def value(self, x: Array, rows: Batch) -> float:
        """The mean value over ``rows``."""
        if rows is self.everything and self._exact and self._exact[0] is x:
            return self._exact[1]
        self._value_rows += len(rows)
        return float(self._f.value(x, rows))

    @contextmanager
    def _reading(self, other: FiniteSum) -> Iterator[None]:
        """Evaluate another sum over the same rows, inside the block."""
        if other is self._f:
            yield
            return
        own, self._f, self._exact = self._f, other, None
        try:
            yield
        finally:
            self._f, self._exact = own, None

    def _recall(self, earlier: "Oracle", x: Array) -> None:
        """Take over what another run on the same ``f`` knows of ``x``."""
        if earlier._exact and np.array_equal(earlier._exact[0], x):
            self._exact = x, *earlier._exact[1:]

    def _curvature(self, x: Array, rows: Batch) -> Quadratic:
        count = partial(self._count_reads, len(rows))
        return self._f._quadratic(x, rows, count) or self._measured_curvature(x, rows)

    def _exact_curvature(self, x: Array) -> Quadratic | None:
        return self._f._exact_quadratic(x, partial(self._count_reads, self.n_samples))

    def _count_reads(self, rows: int, reads: float) -> None:
        self._curvature_rows += reads * rows

    def _tilt(self, x: Array, gradient: Array, curvature: Curvature, dx: Array) -> Tilt:
        """A plane below a convex ``f``: its tangent at ``x + dx``, unless it has a cheaper one."""
        if self._f._tilts and (own := self._f._tilt(x, dx, curvature)):
            self._curvature_rows += len(curvature.rows)
            return own
        self._gradient_rows += self.n_samples
        change = _checked(self._f.gradient(x + dx, self.everything), x) - gradient
        roots = np.sqrt(
            abs(curvature.matrix.diagonal())
        )  # The gradient is no more exact than x itself.
        return Tilt(change, abs(float(change @ dx)), ROUNDING * roots * (roots @ np.abs(x)))

    def _curvature_again(self, x: Array, rows: Batch) -> Quadratic:
        """Rebuild a curvature after a checkpoint. It was counted the first time."""
        before = self._gradient_rows, self._curvature_rows, self._exact
        H = self._curvature(x, rows)
        self._gradient_rows, self._curvature_rows, self._exact = before
        return H

    def _measured_curvature(self, x: Array, rows: Batch) -> Quadratic:
        """Differences of gradients. In a narrow matrix, negative eigenvalues are made positive."""
        base, steps = self.gradient(x, rows), 1e-7 * (1 + np.abs(x))

        def product(u: Array) -> Array:
            h = float(np.linalg.norm(steps) / (np.linalg.norm(u) or 1))
            return (self.gradient(x + h * u, rows) - base) / h

        if x.size > _MEASURED_WIDTH:
            return operator_quadratic(product, x.size)
        columns = np.array([self.gradient(x + h, rows) - base for h in np.diag(steps)])
        columns /= steps[:, None]
        values, vectors = np.linalg.eigh((columns + columns.T) / 2)
        return as_quadratic((vectors * np.abs(values)) @ vectors.T)


def _checked(gradient: Array, x: Array) -> Array:
    gradient = np.asarray(gradient, dtype=np.float64)
    if gradient.shape != x.shape:
        raise ValueError(
            f"f.gradient returned shape {gradient.shape}, but x has shape {x.shape}. "
            "Return the mean over the rows, as one vector."
        )
    return gradient
