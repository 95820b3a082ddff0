"""The smooth part of the problems of a path: a linear model's mean loss, and a ridge."""

from typing import NamedTuple

import numpy as np

from sadmm._linalg.dense import mirror
from sadmm._rows.bases import congruence
from sadmm._rows.design import Design
from sadmm._solver import plan
from sadmm._sums.linear import batched
from sadmm._sums.linear.hessians import weighted_design
from sadmm._sums.linear.moments import GramMoments, gram_rows
from sadmm._sums.linear.sum import LinearSum
from sadmm._sums.protocols import Restrictable, RowSample
from sadmm._utils.numbers import ROUNDING
from sadmm._utils.typing import Array, Indices, Mask, Matrix


class DualSteps(NamedTuple):
    """For each problem, the step that defines a minorant of the loss, as in ``dual_point.py``."""

    dx: Array
    built_at: Array
    """The point of the Hessian that proposed the step."""
    sampled: Mask
    """Whether that Hessian came from the sample."""

    def take(self, lines: Indices | Mask | slice) -> "DualSteps":
        return DualSteps(self.dx[lines], self.built_at[lines], self.sampled[lines])


class Minorants(NamedTuple):
    """For each problem, the affine minorant of the loss that belongs to the step ``dx``."""

    dx: Array
    gaps: Array
    slopes: Array
    gradients: Array | None = None


class PathLoss:
    """``f(x) + x' ridge x / 2``, where any ridge of ``f`` itself is ignored.

    ``least`` is the loss of the saturated model, and ``origin`` is the default start.
    """

    def __init__(
        self, f: Restrictable, ridge: Matrix | None, least: float, origin: Array,
        sample: RowSample | None = None,
    ) -> None:  # fmt: skip
        self.f, self.ridge, self.least, self.origin, self.sample = f, ridge, least, origin, sample
        self.share = sample.f.n_samples / f.n_samples if sample else 1.0
        """The fraction of the rows in the sample."""

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        """The values and the gradients at the lines of ``x``."""
        values, gradients = self._without_ridge(x)
        if self.ridge is None:
            return values, gradients
        shrinkage = x @ self.ridge
        return values + _dots(shrinkage, x) / 2, gradients + shrinkage

    def hessians(self, x: Array, sampled: bool) -> Array:
        """The upper triangles, without the ridge."""
        f = self.sample.f if self.sample and sampled else self.f
        return np.asarray(f.at_points(batched.hessians, x))

    def root(self, x: Array, sampled: bool) -> Design:
        """A ``J`` whose Gram matrix is the Hessian, from rows in memory."""
        f = self.sample.f if self.sample and sampled else self.f
        assert isinstance(f, LinearSum)
        return weighted_design(f.rows, f.terms, x, f.everything(), lambda _: None)

    def minorants(self, x: Array, steps: DualSteps) -> tuple[Array, Array]:
        """The Fenchel-Young gap of each minorant, and its slope less the gradient."""
        gaps, changes, (dx, built_at, sampled) = np.zeros(len(x)), np.zeros(x.shape), steps
        sources = (self.f, None), self.sample or (self.f, None)
        for (f, gains), own in zip(sources, (~sampled, sampled), strict=True):
            if (own := own & dx.any(axis=1)).any():
                arguments = x[own], built_at[own], dx[own], gains, ("change",)
                gaps[own], changes[own] = f.at_points(batched.dual_corrections, *arguments)
        return self._with_ridge(gaps, changes, dx)

    def slopes(self, x: Array, steps: DualSteps, with_gradients: bool) -> Minorants:
        """The minorants' own slopes, from one read. The gradients may cost as much again."""
        if steps.sampled.any():
            gradients, (gaps, changes) = self.evaluate(x)[1], self.minorants(x, steps)
            return Minorants(steps.dx, gaps, gradients + changes, gradients)
        wanted = ("slope", "gradient") if with_gradients else ("slope",)
        arguments = x, steps.built_at, steps.dx, None, wanted
        gaps, slopes, *rest = self.f.at_points(batched.dual_corrections, *arguments)
        if self.ridge is not None:
            gaps, slopes = self._with_ridge(gaps, slopes + x @ self.ridge, steps.dx)
            rest = [own + x @ self.ridge for own in rest]
        return Minorants(steps.dx, gaps, slopes, *rest)

    def rounding(self, x: Array, diagonals: Array) -> Array:
        """What rounding errors in `evaluate` may add to the duality gap."""
        return ROUNDING**2 * _dots(diagonals, x**2) / 2

    def on_sample(self) -> "PathLoss":
        assert self.sample is not None
        f = self.sample.f
        return PathLoss(f, self.ridge, f.saturated(f.everything()) or 0.0, self.origin)

    def restricted(self, basis: Matrix) -> "PathLoss":
        """The loss of ``v`` for ``x = basis @ v``. The intercepts come last in both."""
        origin = self.origin @ basis
        sample = self.sample if plan.keeps_sample(self.sample, basis.shape[1]) else None
        sample = sample and sample._replace(f=sample.f.without_ridge_on(basis))
        ridge = None if self.ridge is None else congruence(self.ridge, basis)
        return PathLoss(self.f.without_ridge_on(basis), ridge, self.least, origin, sample)

    def _without_ridge(self, x: Array) -> tuple[Array, Array]:
        values, gradients = self.f.at_points(batched.values_and_gradients, x)
        return values, gradients

    def _with_ridge(self, gaps: Array, changes: Array, dx: Array) -> tuple[Array, Array]:
        if self.ridge is None:
            return gaps, changes
        shrinkage = dx @ self.ridge
        return gaps + _dots(shrinkage, dx) / 2, changes + shrinkage


class GramLoss(PathLoss):
    """Least squares from its value, gradient and Hessian at zero, which takes no further read."""

    def __init__(self, loss: PathLoss, moments: GramMoments) -> None:
        super().__init__(loss.f, loss.ridge, loss.least, loss.origin)
        self._moments = moments

    def hessians(self, x: Array, sampled: bool) -> Array:
        return self._moments.hessian[None].repeat(len(x), axis=0)

    def minorants(self, x: Array, steps: DualSteps) -> tuple[Array, Array]:
        changes = steps.dx @ self._moments.hessian
        return self._with_ridge(_dots(changes, steps.dx) / 2, changes, steps.dx)

    def rounding(self, x: Array, diagonals: Array) -> Array:
        """The three terms of the value cancel if the fit is close, or the columns are collinear."""
        sizes = np.sqrt(2 * self._moments.value) + _dots(np.sqrt(diagonals), np.abs(x))
        return np.asarray(ROUNDING * sizes**2)

    def _without_ridge(self, x: Array) -> tuple[Array, Array]:
        value, gradient, hessian = self._moments
        gradients = gradient + x @ hessian
        return value + _dots(gradient + gradients, x) / 2, gradients


class GrownLoss(PathLoss):
    """Least squares on dense ``columns``, whose Gram matrix reuses that of an ``earlier`` set."""

    def __init__(self, loss: PathLoss, columns: Indices, earlier: "GrownLoss | None") -> None:
        super().__init__(loss.f, loss.ridge, loss.least, loss.origin)
        self._columns = columns
        self.known: tuple[Array, Indices] | None = earlier.known if earlier else None
        """The last Gram matrix that was needed, and its sorted columns."""

    def hessians(self, x: Array, sampled: bool) -> Array:
        if self.known is None:
            mirror(H := super().hessians(x[:1], False)[0])
        else:
            (before, columns), ours = self.known, self._columns
            at = np.minimum(np.searchsorted(columns, ours), columns.size - 1)
            H, new = before.take(at, axis=0).take(at, axis=1), np.flatnonzero(columns[at] != ours)
            if new.size:
                H[new] = self.f.at_points(gram_rows, new)
                H[:, new] = H[new].T
        self.known = H, self._columns
        return np.repeat(H[None], len(x), axis=0)


def _dots(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", a, b))
