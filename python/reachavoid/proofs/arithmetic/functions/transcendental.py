"""Trigonometric functions, exp, log and tanh."""

import math

import numpy as np
from flint import arb

from reachavoid.proofs.arithmetic.functions.entry import Function, only_at
from reachavoid.proofs.arithmetic.intervals import (
    DOUBTFUL,
    NO_PLANE,
    TINY,
    Enclosure,
    Interval,
    above,
    ball,
    below,
    bent_chord,
    chord,
    magnitudes,
)

TABLE: dict[str, Function] = {}


def _turns(x: Interval, shift: float) -> Interval:
    """Bounds on the whole k with (k + shift) pi in x. If there is none, they may be crossed."""
    margin = (max(-x[0], x[1]) + 2.0) * 2.0**-50
    return np.ceil(x[0] / math.pi - shift - margin), np.floor(x[1] / math.pi - shift + margin)


def _wave(x: Interval, first: float, last: float, shift: float) -> Enclosure:
    """cos(x - shift pi), given its end values. It is (-1)^k at (k + shift) pi, and f'' = -f."""
    start, stop = _turns(x, shift)
    low, high = -1.0, 1.0
    if start >= stop:
        even = start == 2.0 * np.floor(start / 2.0)
        if start > stop or even:
            low = max(below(min(first, last)), -1.0)
        if start > stop or not even:
            high = min(above(max(first, last)), 1.0)
    return (low, high), bent_chord(x, first, last, -high, -low)


def enclose_sin(x: Interval) -> Enclosure:
    return _wave(x, np.sin(x[0]), np.sin(x[1]), 0.5)


TABLE["sin"] = Function(1, np.sin, lambda f, x: (f("cos", x),), arb.sin, only_at(0, 0), enclose_sin)


def enclose_cos(x: Interval) -> Enclosure:
    return _wave(x, np.cos(x[0]), np.cos(x[1]), 0.0)


TABLE["cos"] = Function(
    1, np.cos, lambda f, x: (-f("sin", x),), arb.cos, only_at(0, 1), enclose_cos
)


def enclose_tan(x: Interval) -> Enclosure:
    """Between poles, f and f'' = 2 f (1 + f^2) rise."""
    start, stop = _turns(x, 0.5)
    first, last = np.tan(x[0]), np.tan(x[1])
    low, high = (below(first), above(last)) if start > stop else DOUBTFUL
    least, most = 2.0 * low * (1.0 + low * low), 2.0 * high * (1.0 + high * high)
    return (low, high), bent_chord(x, first, last, least, most)


TABLE["tan"] = Function(
    1, np.tan, lambda f, x: (1 + f("tan", x) ** 2,), arb.tan, only_at(0, 0), enclose_tan
)


def enclose_atan(x: Interval) -> Enclosure:
    """f'' = -2 x / (1 + x^2)^2, and |f''| < 0.65."""
    first, last = np.arctan(x[0]), np.arctan(x[1])
    near, _ = magnitudes(x)
    scale = -2.0 / ((1.0 + near * near) * (1.0 + near * near))
    plane = bent_chord(x, first, last, max(scale * x[1], -0.65), min(scale * x[0], 0.65))
    return (below(first), above(last)), plane


TABLE["atan"] = Function(
    1, np.arctan, lambda f, x: (1 / (1 + x**2),), arb.atan, only_at(0, 0), enclose_atan
)


def _angle(y: float, x: float) -> float:
    """In (-pi, pi], and 0 at the origin. Adding 0.0 turns -0.0 into 0.0."""
    return np.arctan2(y + 0.0, x + 0.0)


def enclose_atan2(y: Interval, x: Interval) -> Enclosure:
    """Off the cut the extremes are at corners, and the Hessian has norm 1 / (x^2 + y^2)."""
    if x[0] < 0.0 and y[0] < 0.0 <= y[1]:
        return (below(-math.pi), above(math.pi)), NO_PLANE
    a, b, c, d = _angle(y[0], x[0]), _angle(y[0], x[1]), _angle(y[1], x[0]), _angle(y[1], x[1])
    low, high = below(min(min(a, b), min(c, d))), above(max(max(a, b), max(c, d)))
    values = (min(low, -TINY) if y[0] < 0.0 else low, max(high, TINY) if y[1] > 0.0 else high)
    nearest = np.hypot(magnitudes(x)[0], magnitudes(y)[0])
    if nearest < TINY:
        return values, NO_PLANE
    (m, r), (n, s) = ball(y), ball(x)
    distance, ratio = np.hypot(m, n), np.hypot(r, s) / nearest
    # The angle is constant along rays, so its gradient adds nothing at the middle.
    return values, (n / distance / distance, -m / distance / distance, _angle(m, n), ratio**2 / 2.0)


TABLE["atan2"] = Function(
    2,
    value=_angle,
    derivative=lambda f, y, x: (f("div", x, x**2 + y**2), -f("div", y, x**2 + y**2)),
    ball=arb.atan2,
    exact=lambda y, x: 0 if y == 0 and x >= 0 else None,
    enclosure=enclose_atan2,
)


def enclose_exp(x: Interval) -> Enclosure:
    first, last = np.exp(x[0]), np.exp(x[1])
    low = max(below(first), 1.0 if x[0] >= 0.0 else 0.0)
    high = min(max(above(last), TINY), 1.0 if x[1] <= 0.0 else math.inf)
    return (low, high), bent_chord(x, first, last, low, high)


TABLE["exp"] = Function(1, np.exp, lambda f, x: (f("exp", x),), arb.exp, only_at(0, 1), enclose_exp)


def enclose_log(x: Interval) -> Enclosure:
    """f'' = -1 / x^2."""
    first, last = np.log(x[0]), np.log(x[1])
    ratio = (x[1] - x[0]) / x[0]
    values = (below(first), above(last)) if x[0] > 0.0 else DOUBTFUL
    return values, chord(x, first, last, 0.0, ratio * ratio / 8.0)


TABLE["log"] = Function(
    1,
    value=lambda x: np.log(np.where(x == 0, np.nan, x)),
    derivative=lambda f, x: (f("div", 1, x),),
    ball=arb.log,
    exact=only_at(1, 0),
    enclosure=enclose_log,
)


def enclose_tanh(x: Interval) -> Enclosure:
    """f'' = -2 f (1 - f^2), and |f''| < 0.77."""
    first, last = np.tanh(x[0]), np.tanh(x[1])
    low, high = max(below(first), -1.0), min(above(last), 1.0)
    near, _ = magnitudes((low, high))
    scale = -2.0 * (1.0 - near) * (1.0 + near)
    return (low, high), bent_chord(x, first, last, max(scale * high, -0.77), min(scale * low, 0.77))


TABLE["tanh"] = Function(
    1, np.tanh, lambda f, x: (1 - f("tanh", x) ** 2,), arb.tanh, only_at(0, 0), enclose_tanh
)
