"""Compiled loops for the squared, logistic, sigmoid and Poisson losses, whose classes define them.

The loops compute the exponential and the logarithm by series, so that they vectorise. Without
AVX-512, NumPy and Numba both call the C library once for each number. Such a call takes five times
as long as the series, and longer than the dot product with a short row of ``X``.
"""

import math

import numpy as np

from sadmm._utils.jit import kernel, scalar_kernel
from sadmm._utils.numbers import TINY
from sadmm._utils.typing import Array

SQUARED, LOGISTIC, SIGMOID, POISSON = range(4)

_LOG2_E = 1 / math.log(2)
# ``log(2)`` in two parts. The first is short enough for its multiples to be exact.
_LOG_2, _LOG_2_REST = float.fromhex("0x1.62e42feep-1"), float.fromhex("0x1.a39ef35793c76p-33")
_LOG_2_ABOVE = 0.7
_UNDERFLOW = 750.0  # From here on, exp(-z) rounds to 0.
_ROUNDER = 1.5 * 2.0**52  # Adding this to a number leaves the nearest integer in the last bits.
_FRACTION_BITS, _BIAS = 52, 1023  # The layout of an IEEE 754 double.
_LIFT = 64  # 2^k is built as 2^(k + _LIFT), which is never subnormal, and scaled back.

# Each Taylor series stops where its terms fall below rounding error. The compiler does not unroll
# long loops, so Horner's rule runs on the even and the odd coefficients apart, highest first.
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_ATANH = tuple(1 / (2 * k + 1) for k in range(16))
_EXP_EVEN, _EXP_ODD = _EXP[-2::-2], _EXP[::-2]
_ATANH_EVEN, _ATANH_ODD = _ATANH[-2::-2], _ATANH[::-2]


@kernel
def derivative(code: int, z: float, y: float) -> float:
    """Return the derivative of the loss with this code, for one row."""
    if code == SQUARED:
        return z - y
    if code == LOGISTIC:
        return -y / (1 + math.exp(y * z))
    lesser = math.exp(-abs(z))
    return -y * lesser / (1 + lesser) ** 2


@scalar_kernel
def logistic(z: Array, y: Array, values: Array, derivatives: Array) -> None:
    for i in range(z.size):  # Two short loops run faster than a long one.
        values[i] = _odds(z[i])
    for i in range(z.size):
        margin, lesser = y[i] * z[i], values[i]
        values[i] = _log1p(lesser) - (margin if margin < 0 else 0.0)
        derivatives[i] = -y[i] * (1.0 if margin < 0 else lesser) / (1 + lesser)


@scalar_kernel
def sigmoid(z: Array, y: Array, values: Array, derivatives: Array) -> None:
    for i in range(z.size):
        lesser = _odds(z[i])
        likely = 1 / (1 + lesser)
        values[i] = (1.0 if y[i] * z[i] < 0 else lesser) * likely
        derivatives[i] = -y[i] * lesser * likely * likely


@scalar_kernel
def poisson(z: Array, y: Array, values: Array, derivatives: Array) -> None:
    for i in range(z.size):
        lesser = _odds(z[i])
        mean = 1 / lesser if z[i] > 0 else lesser
        values[i], derivatives[i] = mean - y[i] * z[i], mean - y[i]


@scalar_kernel
def values_and_derivatives(
    code: int, z: Array, y: Array, values: Array, derivatives: Array
) -> None:
    """The loop of the logistic or the Poisson loss, for a kernel that serves both."""
    if code == LOGISTIC:
        logistic(z, y, values, derivatives)
    else:
        poisson(z, y, values, derivatives)


@scalar_kernel
def curvatures(z: Array, y: Array, floor: float, out: Array) -> None:
    """Write ``p (1 - p) max(2 p - 1, floor)``, for ``p = 1 / (1 + exp(-y z))``.

    This is the curvature of the sigmoid loss, and with a floor of 1 that of the logistic loss.
    """
    for i in range(z.size):
        lesser = _odds(z[i])
        likely = 1 / (1 + lesser)
        ratio = (1 - lesser) * likely if y[i] * z[i] > 0 else 0.0
        out[i] = lesser * likely * likely * (ratio if ratio > floor else floor)


@scalar_kernel
def logistic_dual_move(z: Array, du: Array, moves: Array, gaps: Array) -> None:
    """Write ``Logistic._fenchel_young``. ``moved`` is what goes to the likelier class."""
    for i in range(z.size):
        gaps[i] = _odds(z[i])
    for i in range(z.size):
        likely, side = 1 / (1 + gaps[i]), -1.0 if z[i] < 0 else 1.0
        unlikely = gaps[i] * likely
        moved = min(max(side * du[i], -likely), unlikely)
        moves[i], gaps[i] = side * moved, moved**2 / likely + _divergence(unlikely, -moved)


@scalar_kernel
def divergences(p: Array, dp: Array, out: Array) -> None:
    for i in range(p.size):
        out[i] = _divergence(p[i], dp[i])


@scalar_kernel
def _divergence(p: float, dp: float) -> float:
    """See ``divergence_bound``. The logarithm of a large ratio is bounded by its exponent."""
    ratio = dp / max(p, TINY)
    near = dp * ratio / (2 + min(ratio, 0.0))
    bits = (np.float64(1 + ratio).view(np.int64) >> _FRACTION_BITS) - _BIAS + 1
    far = (p + dp) * bits * _LOG_2_ABOVE - dp
    return far if ratio > 1 and far < near else near


@scalar_kernel
def _series(even: tuple[float, ...], odd: tuple[float, ...], t: float) -> float:
    square, low, high = t * t, even[0], odd[0]
    for k in range(1, len(even)):
        low, high = low * square + even[k], high * square + odd[k]
    return low + t * high


@scalar_kernel
def _odds(z: float) -> float:
    """``exp(-|z|)``, as ``2^k exp(r)`` with ``|r| <= log(2) / 2``."""
    x = -_UNDERFLOW if abs(z) > _UNDERFLOW else -abs(z)
    rounded = np.float64(x * _LOG2_E + _ROUNDER)
    k = rounded - _ROUNDER
    power = np.int64((rounded.view(np.int64) + _BIAS + _LIFT) << _FRACTION_BITS).view(np.float64)
    r = x - k * _LOG_2 - k * _LOG_2_REST
    return float(_series(_EXP_EVEN, _EXP_ODD, r) * power * 2.0**-_LIFT)


@scalar_kernel
def _log1p(t: float) -> float:
    """For ``t`` from 0 to 1, as ``2 atanh(t / (2 + t))``."""
    twice = t / (1 + t / 2)
    return twice * _series(_ATANH_EVEN, _ATANH_ODD, twice * twice / 4)
