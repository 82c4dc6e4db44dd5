"""Elementary functions in plain arithmetic, so that they run in vector lanes with no library.

Each errs by a few units in the last place of its value, or by as much as a change of a few units
in the last place of its argument would make. A function that is missing here is left to NumPy.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import ndtri

from reachavoid.simulation.tracing import Traced, call, rank, take

# Each in two parts, of which the first is short enough for its whole multiples to be exact.
_PI = 3.1415926218032837, 3.178650954705639e-08
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10
_SMALLEST_NORMAL = 2.0**-1022
_QUANTILE_SHIFT, _QUANTILE_DEGREE = 6.0, 29
_FEW_ENTRIES = 8


def power_of_two(k: Any) -> Any:
    """For whole k from -1022 to 1023."""
    return np.exp2(k)


def exponent(x: Any) -> Any:
    """The whole k with x / 2^k from 1 / sqrt(2) to sqrt(2), for normal x > 0."""
    return np.rint(np.log2(x))


def mantissa(x: Any) -> Any:
    return x / np.exp2(exponent(x))


def _polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    """Lowest power first. The even and odd halves of a long one do not wait for each other."""
    if len(coefficients) > 12:
        square = x * x
        return _polynomial(square, coefficients[::2]) + x * _polynomial(square, coefficients[1::2])
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _clip(x: Any, low: float, high: float) -> Any:
    return np.minimum(high, np.maximum(low, x))


def _half_turns(x: Any) -> tuple[Any, Any]:
    """(-1)^k and r, with x = k pi + r.

    Where floats are further apart than a radian, any angle is as right as another. But unstable
    runs get there, and should meet all angles alike.
    """
    x = np.where(np.abs(x) > 2.0**52, call(mantissa, np.abs(x)) * 2.0**30 + (x - x), x)
    k = np.rint(x * (1 / math.pi))
    r = x - k * _PI[0] - k * _PI[1]
    return 1 - 2 * k + 4 * np.floor(0.5 * k), r


def _sin(x: Any) -> Any:
    sign, r = _half_turns(x)
    series = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
    return _clip(sign * r * _polynomial(r * r, series), -1, 1)


def _cos(x: Any) -> Any:
    sign, r = _half_turns(x)
    return sign * _polynomial(r * r, [(-1) ** k / math.factorial(2 * k) for k in range(11)])


def _doublings(x: Any) -> tuple[Any, Any]:
    """k and q, with exp(x) = 2^k (1 + q)."""
    k = np.rint(x * (1 / math.log(2)))
    r = x - k * _LOG_2[0] - k * _LOG_2[1]
    return k, r * _polynomial(r, [1 / math.factorial(n + 1) for n in range(13)])


def _exp(x: Any) -> Any:
    k, q = _doublings(_clip(x, -750, 750))
    half = np.floor(0.5 * k)  # Two factors reach from underflow to overflow.
    return (1 + q) * call(power_of_two, half) * call(power_of_two, k - half)


def _tanh(x: Any) -> Any:
    k, q = _doublings(2 * _clip(x, -20, 20))
    scale = call(power_of_two, k)
    growth = scale * q + (scale - 1)
    return growth / (growth + 2)


def _log_of_normal(x: Any) -> Any:
    m = call(mantissa, x)
    s = (m - 1) / (m + 1)
    series = [2 / (2 * k + 1) for k in range(10)]
    return call(exponent, x) * math.log(2) + s * _polynomial(s * s, series)


def _log(x: Any) -> Any:
    tiny = x < _SMALLEST_NORMAL
    value = _log_of_normal(np.where(tiny, x * 2.0**54, x)) - np.where(tiny, 54 * math.log(2), 0)
    return np.where(x > 0, np.where(x < np.inf, value, x), np.where(x == 0, -np.inf, np.nan))


def _log1p(x: Any) -> Any:
    return np.where(np.abs(x) < 1e-4, x * _polynomial(x, [1, -1 / 2, 1 / 3, -1 / 4]), _log(1 + x))


def _copysign(x: Any, sign: Any) -> Any:
    return np.where(sign < 0, -np.abs(x), np.abs(x))


def _arctan2(y: Any, x: Any) -> Any:
    steep = np.abs(y) > np.abs(x)
    t = np.abs(np.where(steep, x, y) / np.where(steep, y, x))
    t = np.where((x == 0) & (y == 0), 0, t)
    for _ in range(2):  # Halve the angle.
        t = t / (1 + np.sqrt(1 + t * t))
    angle = 4 * t * _polynomial(t * t, [(-1) ** k / (2 * k + 1) for k in range(12)])
    angle = np.where(steep, math.pi / 2 - angle, angle)
    return _copysign(np.where(x < 0, math.pi - angle, angle), y)


def _power(x: Any, y: Any) -> Any:
    size = np.where(y == 0, 1, _exp(y * _log(np.abs(x))))
    sign = np.where(y == np.floor(y), 1 - 2 * y + 4 * np.floor(0.5 * y), np.nan)
    return np.where(x < 0, sign * size, size)


@cache
def _quantile_fit() -> tuple[float, float, list[float]]:
    """The normal quantile over 2 p - 1 is smooth in v = (6 - log(4 p (1 - p)))^(-1/2).

    Give the scale and the offset that map v to [-1, 1], and a polynomial that errs by 1e-12.
    """

    def ratio(v: Any) -> Any:
        w = v**-2 - _QUANTILE_SHIFT
        x = np.sqrt(-np.expm1(-w))
        return -ndtri(np.exp(-w) / (2 + 2 * x)) / x

    ends = [(_QUANTILE_SHIFT + w) ** -0.5 for w in (52 * math.log(2), 0)]
    fit = Chebyshev.interpolate(ratio, _QUANTILE_DEGREE, ends).convert(ends, Polynomial)
    offset, scale = fit.mapparms()
    return scale, offset, list(map(float, fit.coef.real))


def _normal_quantile(p: Any) -> Any:
    """For p from 2^-53 to 1 - 2^-53."""
    scale, offset, coefficients = _quantile_fit()
    v = scale / np.sqrt(_QUANTILE_SHIFT - _log_of_normal(4 * p * (1 - p))) + offset
    return (2 * p - 1) * _polynomial(v, coefficients)


def _rank(table: Traced, x: Any) -> Any:
    length = table.trace.length(table)
    if length <= _FEW_ENTRIES:
        return sum(np.where(call(take, table, float(i)) <= x, 1.0, 0.0) for i in range(length))
    below: Any = 0.0
    for bit in reversed(range(length.bit_length())):
        more = np.minimum(below + 2.0**bit, float(length))
        below = np.where(call(take, table, more - 1) <= x, more, below)
    return below


VECTOR_FORMS: dict[Any, Callable[..., Any]] = {
    np.sin: _sin,
    np.cos: _cos,
    np.tan: lambda x: _sin(x) / _cos(x),
    np.arctan: lambda x: _arctan2(x, 1.0),
    np.arctan2: _arctan2,
    np.exp: _exp,
    np.tanh: _tanh,
    np.log: _log,
    np.log1p: _log1p,
    np.copysign: _copysign,
    np.float_power: _power,
    np.isnan: lambda x: x != x,
    np.isfinite: lambda x: np.abs(x) < np.inf,
    ndtri: _normal_quantile,
    rank: _rank,
}
