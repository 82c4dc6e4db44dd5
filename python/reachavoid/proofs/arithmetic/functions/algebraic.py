"""Sums, products, quotients, powers and roots."""

import math
import operator
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

from reachavoid.proofs.arithmetic.functions.entry import UNDEFINED, Function
from reachavoid.proofs.arithmetic.intervals import (
    DOUBTFUL,
    TINY,
    Enclosure,
    Interval,
    above,
    add_down,
    add_up,
    ball,
    below,
    bent_chord,
    chord,
    magnitudes,
    mul_down,
    mul_up,
)

TABLE: dict[str, Function] = {}


def enclose_add(x: Interval, y: Interval, factor: Interval) -> Enclosure:
    """x + factor y, for a narrow finite factor that cannot be 0."""
    least, most = y if factor[0] > 0.0 else (y[1], y[0])
    low = add_down(x[0], mul_down(factor[0] if least > 0.0 else factor[1], least))
    high = add_up(x[1], mul_up(factor[1] if most > 0.0 else factor[0], most))
    return (low, high), (1.0, factor[0], 0.0, (factor[1] - factor[0]) * max(-y[0], y[1]))


TABLE["add"] = Function(2, np.add, lambda f, x, y: (1, 1), operator.add, operator.add, enclose_add)


def enclose_mul(x: Interval, y: Interval) -> Enclosure:
    """x y = n x + m y - m n + (x - m) (y - n), about the middles m and n."""
    # For each end of x, its sign tells which end of y gives the least and the greatest product.
    first, last = y if x[0] > 0.0 else (y[1], y[0]), y if x[1] > 0.0 else (y[1], y[0])
    low = min(mul_down(x[0], first[0]), mul_down(x[1], last[0]))
    high = max(mul_up(x[0], first[1]), mul_up(x[1], last[1]))
    (m, r), (n, s) = ball(x), ball(y)
    return (low, high), (n, m, -m * n, r * s)


TABLE["mul"] = Function(
    2, np.multiply, lambda f, x, y: (y, x), operator.mul, operator.mul, enclose_mul
)


def enclose_reciprocal(x: Interval) -> Enclosure:
    """A quotient is a product with this. The tangent is furthest at sqrt(low high)."""
    near, far = magnitudes(x)
    least, most = 1.0 / far, 1.0 / near
    low = least if mul_up(least, far) <= 1.0 else below(least)
    high = most if (mul_down(most, near) >= 1.0) else above(most)
    gap = np.sqrt(most) - np.sqrt(least)
    slope, _, offset, error = chord((near, far), most, least, gap * gap, 0.0)
    values = (low, high) if x[0] > 0.0 else (-high, -low) if x[1] < 0.0 else DOUBTFUL
    return values, (slope, 0.0, offset if x[0] > 0.0 else -offset, error)


TABLE["div"] = Function(
    2,
    value=lambda x, y: x / np.where(y == 0, np.nan, y),
    derivative=lambda f, x, y: (f("div", 1, y), -f("div", x, y * y)),
    ball=operator.truediv,
    exact=lambda x, y: x / y if y else None,
    enclosure=enclose_reciprocal,
)

MOST_EXPONENT = 32
"""Of `enclose_pow`, whose plane rounds once for each factor."""


def enclose_square(x: Interval) -> Enclosure:
    """x^2 = 2 m x - m^2 + (x - m)^2. Unlike `enclose_pow`, this vectorises."""
    near, far = magnitudes(x)
    m, r = ball(x)
    error = r * r / 2.0
    return (mul_down(near, near), mul_up(far, far)), (2.0 * m, 0.0, error - m * m, error)


def _pow_down(x: float, n: int, sign: float) -> float:
    """At most sign x^n, for x >= 0."""
    result = sign
    for _ in range(n):
        result = mul_down(result, x)
    return result


def enclose_pow(x: Interval, n: int) -> Enclosure:
    """x^n rises with x for odd n, and with |x| for even n. So does its second derivative."""
    least, most = x if n % 2 else magnitudes(x)
    low = _pow_down(abs(least), n, math.copysign(1.0, least))
    high = -_pow_down(abs(most), n, -math.copysign(1.0, most))
    bend = n * (n - 1.0)
    plane = bent_chord(x, x[0] ** n, x[1] ** n, bend * least ** (n - 2), bend * most ** (n - 2))
    return (low, high), plane


def _whole_power(x: Any, n: int) -> Any:
    """By squaring, which is many times faster on arrays than `pow`."""
    result = x
    for bit in f"{n:b}"[1:]:
        result = result * result * x if bit == "1" else result * result
    return result


def _exact_power(x: Fraction, n: int) -> Fraction | None:
    bits = max(abs(x.numerator), x.denominator).bit_length() - 1
    return x**n if bits * n <= 100_000 else None


# The exponent of "pow" is a whole number, at least 2. It follows the argument in every call.
TABLE["pow"] = Function(
    1,
    value=_whole_power,
    derivative=lambda f, x, n: (n * f("pow", x, n - 1),),
    ball=_whole_power,
    exact=_exact_power,
    enclosure=enclose_pow,
)


def enclose_power(x: Interval, exponent: Interval) -> Enclosure:
    """x^p, for a constant p that is known to within 1e-6 min(1, |p|)."""
    p = exponent[0]
    if x[0] < 0.0 or (x[0] == 0.0 and p < 0.0):
        return DOUBTFUL, (0.0, 0.0, 0.0, 0.0)
    first, last = abs(x[0]) ** p, abs(x[1]) ** p
    # The derivative by p is x^p log x. For a float |log x| < 745, and t^p |log t| < 1/p for t < 1.
    drift = 2.0 * (exponent[1] - p) * (745.0 + 1.0 / abs(p))
    low = mul_down(below(min(first, last)), add_down(1.0, -drift))
    high = mul_up(max(above(max(first, last)), TINY), add_up(1.0, drift))
    # |f''| = |p (p - 1)| f / x^2 is monotone.
    end, height = (x[1], last) if p >= 2.0 else (x[0], first)
    ratio = (x[1] - x[0]) / end
    gap = p * (p - 1.0) * (height + 2.0**-1000) * ratio * ratio / 8.0
    under, over = (0.0, -gap) if 0.0 < p < 1.0 else (gap, 0.0)
    return (low, high), chord(x, first, last, under + drift * high, over + drift * high)


def _power_ball(x: arb, y: arb) -> arb:
    if x > 0 or (y.is_exact() and y.is_integer()):
        return x**y
    return arb(0) if x == 0 and y > 0 else UNDEFINED


# A negative base needs a whole exponent, and the base 0 one that is not negative.
TABLE["power"] = Function(
    2,
    value=lambda x, y: np.where(
        ((x == 0) & (y < 0)) | np.isnan(x) | np.isnan(y), np.nan, np.float_power(x, y)
    ),
    derivative=lambda f, x, y: (y * f("power", x, y - 1), f("power", x, y) * f("log", x)),
    ball=_power_ball,
    exact=lambda x, y: x if x == 1 or (x == 0 and y > 0) else None,
    enclosure=enclose_power,
)


def enclose_sqrt(x: Interval) -> Enclosure:
    """The tangent is furthest from the chord where the root is halfway between its end values."""
    first, last = np.sqrt(x[0]), np.sqrt(x[1])
    low = first if mul_up(first, first) <= x[0] else below(first)
    high = last if mul_down(last, last) >= x[1] else above(last)
    gap = (last - first) / (last + first) * (last - first) / 4.0
    return (low, high) if x[0] >= 0.0 else DOUBTFUL, chord(x, first, last, 0.0, gap)


def _exact_root(x: Fraction) -> Fraction | None:
    root = Fraction(math.isqrt(abs(x.numerator)), math.isqrt(x.denominator))
    return root if root * root == x else None


TABLE["sqrt"] = Function(
    1, np.sqrt, lambda f, x: (f("div", 1, 2 * f("sqrt", x)),), arb.sqrt, _exact_root, enclose_sqrt
)
