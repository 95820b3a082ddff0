"""Losses for class labels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from sadmm._utils.typing import Array
from sadmm.losses import _compiled
from sadmm.losses._base import (
    DIMENSIONLESS,
    Loss,
    divergence_bound,
    overrides_a_half,
    require_targets,
)
from sadmm.losses._hessians import SoftmaxHessian

_SIGMOID_FLOOR = 0.1
"""The least curvature of the sigmoid loss over its slope. It keeps the step from z = 0 finite."""


class _MarginLoss(Loss):
    """A loss of the margin ``y z``, for labels -1 and +1."""

    _infimum_is_zero, _negligible = True, DIMENSIONLESS

    def check_targets(self, y: Array) -> None:
        remedy = "Convert with np.where(y == positive, 1, -1), or use GeneralizedLassoClassifier."
        needs = f"{type(self).__name__} needs the labels -1 and +1"
        require_targets(y, np.abs(y) == 1, needs, remedy)


class _CompiledLoss(_MarginLoss):
    """A margin loss that the solver evaluates in compiled loops, which agree up to rounding."""

    def _fast_value(self, z: Array, y: Array) -> Array:
        return self._fast_value_and_derivative(z, y)[0]

    def _fast_derivative(self, z: Array, y: Array) -> Array:
        return self._fast_value_and_derivative(z, y)[1]

    def _fast_value_and_derivative(self, z: Array, y: Array) -> tuple[Array, Array]:
        values, derivatives = np.empty(z.size), np.empty(z.size)
        loop = _compiled.logistic if self._kernel_code == _compiled.LOGISTIC else _compiled.sigmoid
        loop(z, np.ascontiguousarray(y), values, derivatives)
        return values, derivatives

    def _fast_curvature(self, z: Array, y: Array) -> Array:
        floor = 1.0 if self._kernel_code == _compiled.LOGISTIC else _SIGMOID_FLOOR
        _compiled.curvatures(z, np.ascontiguousarray(y), floor, out := np.empty(z.size))
        return out


@dataclass(frozen=True)
class Logistic(_CompiledLoss):
    """The logistic loss ``log(1 + exp(-y z))``, for labels -1 and +1.

    This is the negative log-likelihood when the label +1 has the probability ``1 / (1 + exp(-z))``.

    See Also
    --------
    Multinomial : The same model for more than two classes.

    References
    ----------
    McCullagh, P. and Nelder, J. A. (1989). Generalized Linear Models, 2nd edition.
    """

    convex = True
    _kernel_code = _fast_loop = _compiled.LOGISTIC

    def value(self, z: Array, y: Array) -> Array:
        return _log1p(_lesser_odds(z)) - np.minimum(y * z, 0)

    def derivative(self, z: Array, y: Array) -> Array:
        return np.asarray(-y * expit(-y * z))

    def curvature(self, z: Array, y: Array) -> Array:
        odds = _lesser_odds(z)
        return odds / (1 + odds) ** 2

    def _link(self, mean: Array | float) -> Array:
        return np.asarray(2 * np.arctanh(np.where(np.abs(mean) < 1, mean, 0)))

    def _derivative_bounds(self) -> tuple[float, float]:
        return 1.0, 0.25

    def _fenchel_young(self, z: Array, y: Array, du: Array) -> tuple[Array, Array]:
        """The gap is a Kullback-Leibler divergence."""
        moves, gaps = np.empty(z.size), np.empty(z.size)
        _compiled.logistic_dual_move(z, du, moves, gaps)
        return moves, gaps

    def _likelihood(self, y: Any, weights: Any) -> Callable[[float], float]:
        return float


@dataclass(frozen=True)
class Sigmoid(_CompiledLoss):
    """The sigmoid loss ``1 / (1 + exp(y z))``, for labels -1 and +1. It is not convex.

    It is a smooth version of the misclassification error. Being bounded, it limits the influence of
    a wrong label.

    Notes
    -----
    The second derivative is negative on misclassified rows. `curvature` returns the larger of the
    second derivative and a tenth of the absolute first derivative.

    References
    ----------
    Mason, L., Baxter, J., Bartlett, P. and Frean, M. (1999). Boosting algorithms as gradient
    descent. Advances in Neural Information Processing Systems 12.
    """

    _kernel_code = _compiled.SIGMOID

    def value(self, z: Array, y: Array) -> Array:
        odds = _lesser_odds(z)
        return np.asarray(np.maximum(odds, y * z < 0) / (1 + odds))

    def derivative(self, z: Array, y: Array) -> Array:
        odds = _lesser_odds(z)
        return -y * odds / (1 + odds) ** 2

    def curvature(self, z: Array, y: Array) -> Array:
        odds = _lesser_odds(z)
        return odds / (1 + odds) ** 2 * np.maximum(np.tanh(y * z / 2), _SIGMOID_FLOOR)

    def _derivative_bounds(self) -> tuple[float, float]:
        return 0.25, 3**0.5 / 18


@dataclass(frozen=True)
class SquaredHinge(_MarginLoss):
    """The squared hinge loss ``max(0, 1 - y z)^2``, for labels -1 and +1.

    This is the loss of the L2 support vector machine.

    References
    ----------
    Keerthi, S. S. and DeCoste, D. (2005). A modified finite Newton method for fast solution of
    large scale linear SVMs. Journal of Machine Learning Research 6.
    """

    convex = True

    def value(self, z: Array, y: Array) -> Array:
        return np.maximum(1 - y * z, 0) ** 2

    def derivative(self, z: Array, y: Array) -> Array:
        return -2 * y * np.maximum(1 - y * z, 0)

    def curvature(self, z: Array, y: Array) -> Array:
        return np.where(y * z < 1, 2.0, 0.0)

    def _link(self, mean: Array | float) -> Array | float:
        return mean

    def _derivative_bounds(self) -> tuple[float, float]:
        return math.inf, 2.0

    def _fenchel_young(self, z: Array, y: Array, du: Array) -> tuple[Array, Array]:
        shortfall = np.maximum(1 - y * z, 0)
        more = np.maximum(-y * du / 2, -shortfall)
        return -2 * y * more, more * (more + 2 * np.maximum(y * z - 1, 0))


@dataclass(frozen=True)
class Multinomial(Loss):
    """The softmax cross-entropy ``log(sum_k exp(z_k)) - z_y``, for labels 0, 1, 2, ...

    The predictor ``z`` has one column for each class.

    Parameters
    ----------
    n_classes : int or None, default=None
        The number of classes. None takes the largest label plus one.

    Notes
    -----
    `curvature` returns the probabilities ``p`` of the classes. They determine the Hessian of a
    row's loss, which is ``diag(p) - p p'``.

    References
    ----------
    Friedman, J., Hastie, T. and Tibshirani, R. (2010). Regularization paths for generalized linear
    models via coordinate descent. Journal of Statistical Software 33(1).
    """

    n_classes: int | None = None

    convex = _infimum_is_zero = True
    _negligible, _initial_curvature = DIMENSIONLESS, 0.25  # The maximum of p (1 - p).
    _offset_error = "An offset would cancel between the classes. Leave it out."

    def value(self, z: Array, y: Array) -> Array:
        return (_softmax_loss if overrides_a_half(self) else self.value_and_derivative)(z, y)[0]

    def derivative(self, z: Array, y: Array) -> Array:
        return (_softmax_loss if overrides_a_half(self) else self.value_and_derivative)(z, y)[1]

    def value_and_derivative(self, z: Array, y: Array) -> tuple[Array, Array]:
        return super().value_and_derivative(z, y) if overrides_a_half(self) else _softmax_loss(z, y)

    def curvature(self, z: Array, y: Array) -> Array:
        return np.asarray(softmax(z, axis=1))

    def check_targets(self, y: Array) -> None:
        if (y % 1).any() or y.min() < 0 or max(y.max(), 1) >= Multinomial._count_outputs(self, y):
            raise ValueError(
                "Multinomial needs the labels 0, 1, 2, ... of at least two classes. Convert with "
                "np.unique(y, return_inverse=True), or use GeneralizedLassoClassifier."
            )

    def _count_outputs(self, y: Array) -> int:
        return self.n_classes or int(y.max()) + 1

    def _hessian(self, z: Array, y: Array) -> SoftmaxHessian:
        return SoftmaxHessian(self.curvature(z, y))

    def _derivative_bounds(self) -> tuple[float, float]:
        """These bound the Euclidean norms of ``p - e_y`` and of ``diag(p) - p p'``."""
        return 2**0.5, 0.5

    def _fenchel_young(self, z: Array, y: Array, du: Array) -> tuple[Array, Array]:
        """The gap is the Kullback-Leibler divergence of ``p + du`` from ``p``.

        The likeliest class takes up what makes ``p + du`` sum to 1. If its probability would turn
        negative, the whole move is shortened.
        """
        p = self.curvature(z, y)
        likeliest, du = (np.arange(len(p)), p.argmax(axis=1)), np.maximum(du, -p)
        du[likeliest] = 0
        du[likeliest] = -du.sum(axis=1)
        du /= np.maximum(-du[likeliest] / p[likeliest], 1)[:, None]
        return du, divergence_bound(p, du).sum(axis=1)

    def _likelihood(self, y: Any, weights: Any) -> Callable[[float], float]:
        return float


def _softmax_loss(z: Array, y: Array) -> tuple[Array, Array]:
    true = np.arange(len(y)), y.astype(np.intp)
    shifted = z - z.max(axis=1, keepdims=True)
    odds = np.exp(shifted)
    own, odds[true] = odds[true], 0
    others = odds.sum(axis=1)  # Without the true class, so that a tiny loss keeps its digits.
    odds[true] = -others
    return np.log1p(others + (own - 1)) - shifted[true], odds / (own + others)[:, None]


def _lesser_odds(z: Array) -> Array:
    """Return ``exp(-|z|)``, the odds of the less likely class, which cannot overflow."""
    return np.exp(-np.abs(z))


def _log1p(odds: Array) -> Array:
    """Return ``log(1 + odds)``. On [0, 1] this is as accurate as ``np.log1p``, and faster."""
    total = 1 + odds
    return np.log(total) + (odds - (total - 1))
