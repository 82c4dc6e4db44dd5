"""Intervals of floats, rounded outward, and planes that enclose a function over them.

These are plain functions, which `interpreter` compiles. An interval may be unbounded, but its low
end is never +inf and its high end never -inf. Below, u = 2^-53.

We assume IEEE 754 doubles, rounded to nearest and with gradual underflow, for + - * / sqrt and
the fused multiply-add. Of the C library's sin, cos, tan, atan, atan2, exp, log, tanh, pow and
hypot we assume an error of at most 4 units in the last place, for every argument; that the sign is
right; and that only exp, pow and atan2 give 0 where the true value is not 0.
"""

import math
import sys
from fractions import Fraction
from typing import TypeAlias

Interval: TypeAlias = tuple[float, float]

Plane: TypeAlias = tuple[float, float, float, float]
"""(a, b, offset, error), for |f(x, y) - a x - b y - offset| <= error over the intervals.

A plane is computed in plain floats. Its bound may fall short by 128 u M + TINY / 2, where
M = |a| max|x| + |b| max|y| + |offset| + error, and the interpreter adds that. Since |f| <= M, this
covers the library's error in f and some dozens of roundings of terms no larger than M. A plane is
dropped if it holds a NaN or an infinity, or if x or y can exceed HUGE. So an underflow in a slope
or a curvature costs at most 2^-1074 HUGE^2, far less than TINY.
"""

Enclosure: TypeAlias = tuple[Interval, Plane]
"""The range of f, with all rounding included, and a plane. A NaN in the range: maybe undefined."""

LARGEST = sys.float_info.max
HUGE = 2.0**200
TINY = 2.0**-600
NO_PLANE = (0.0, 0.0, 0.0, math.inf)
DOUBTFUL = (math.nan, math.nan)


def around(value: Fraction | float) -> Interval:
    """The nearest floats on each side, or twice the number if it is a float. Not compiled."""
    near = float(max(-LARGEST, min(value, LARGEST)))
    low = near if near <= value else math.nextafter(near, -math.inf)
    return low, near if near >= value else math.nextafter(near, math.inf)


def product_error(x: float, y: float, product: float) -> float:
    """x y - product, rounded once. Compiled, it is one fused multiply-add."""
    if not math.isfinite(product):
        return -product
    return float(Fraction(x) * Fraction(y) - Fraction(product))


def below(value: float) -> float:
    """A float under every number of this sign within 4 units in the last place. 0 stays 0."""
    value = min(value, LARGEST)
    flushed = 0.0 if value >= 0.0 else -TINY
    return flushed if abs(value) < TINY else value - abs(value) * 2.0**-49


def above(value: float) -> float:
    return -below(-value)


def add_down(x: float, y: float) -> float:
    """At most x + y, and equal to it if that is a float."""
    total = x + y
    # Subtracting the larger term is exact (Dekker), so both hold only if total <= x + y.
    return total if (total - x <= y) & (total - y <= x) else below(total)


def add_up(x: float, y: float) -> float:
    return -add_down(-x, -y)


def mul_down(x: float, y: float) -> float:
    """At most x y, and equal to it if that is a float and not tiny. 0 times inf is 0."""
    product = x * y
    rounded = product if product_error(x, y, product) >= 0.0 else below(product)
    negative = ((x < 0.0) & (y > 0.0)) | ((x > 0.0) & (y < 0.0))
    return rounded if abs(product) >= TINY else -TINY if negative else 0.0


def mul_up(x: float, y: float) -> float:
    return -mul_down(-x, y)


def ball(x: Interval) -> tuple[float, float]:
    """The middle, and a radius about it that is rounded up."""
    middle = x[0] / 2.0 + x[1] / 2.0
    return middle, max(x[1] - middle, middle - x[0]) * (1.0 + 2.0**-51)


def magnitudes(x: Interval) -> Interval:
    """The range of |x|."""
    return max(max(x[0], -x[1]), 0.0), max(-x[0], x[1])


def chord(x: Interval, first: float, last: float, under: float, over: float) -> Plane:
    """For a function with these end values that strays at most so far under and over its chord."""
    slope = (last - first) / (x[1] - x[0])
    return slope, 0.0, first - slope * x[0] + (over - under) / 2.0, (over + under) / 2.0


def bent_chord(x: Interval, first: float, last: float, least: float, most: float) -> Plane:
    """For least <= f'' <= most. Then f - chord = -f''(somewhere) (x - low) (high - x) / 2."""
    radius = (x[1] - x[0]) / 2.0
    under = (0.0 if most <= 0.0 else most) * radius * radius / 2.0
    over = (0.0 if least >= 0.0 else -least) * radius * radius / 2.0
    return chord(x, first, last, under, over)
