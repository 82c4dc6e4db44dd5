"""Kinks and jumps. None of them rounds its range.

`difference` is the range of x - y, which is narrow if the two move together. The planes of min,
max and `if` hold whatever the size of an argument whose slope is 0.
"""

import math

import numpy as np
from flint import arb

from reachavoid.proofs.arithmetic.functions.entry import Function
from reachavoid.proofs.arithmetic.intervals import Enclosure, Interval, Plane, chord, magnitudes

TABLE: dict[str, Function] = {}


def enclose_abs(x: Interval) -> Enclosure:
    """The chord is furthest from the graph at the kink."""
    slope, _, height, _ = chord(x, abs(x[0]), abs(x[1]), 0.0, 0.0)
    return magnitudes(x), (slope, 0.0, height / 2.0, abs(height) / 2.0)


TABLE["abs"] = Function(1, np.abs, lambda f, x: (f("if", x, 1, -1),), abs, abs, enclose_abs)


def _kink(difference: Interval) -> Plane:
    """max(x, y) - t x - (1 - t) y is (1 - t) d or -t d, whichever is positive, for d = x - y."""
    low, high = difference
    share = high / (high - low)
    half = max(-share * low, (1.0 - share) * high) / 2.0
    if low >= 0.0:
        share, half = 1.0, 0.0
    elif high <= 0.0:
        share, half = 0.0, 0.0
    return share, 1.0 - share, half, half


def enclose_max(x: Interval, y: Interval, difference: Interval) -> Enclosure:
    return (max(x[0], y[0]), max(x[1], y[1])), _kink(difference)


TABLE["max"] = Function(
    2,
    value=np.maximum,
    derivative=lambda f, x, y: (f("if", x - y, 1, 0), f("if", x - y, 0, 1)),
    ball=arb.max,
    exact=max,
    enclosure=enclose_max,
)


def enclose_min(x: Interval, y: Interval, difference: Interval) -> Enclosure:
    """min(x, y) = -max(-x, -y)."""
    a, b, offset, error = _kink((-difference[1], -difference[0]))
    return (min(x[0], y[0]), min(x[1], y[1])), (a, b, -offset, error)


TABLE["min"] = Function(
    2,
    value=np.minimum,
    derivative=lambda f, x, y: (f("if", y - x, 1, 0), f("if", y - x, 0, 1)),
    ball=arb.min,
    exact=min,
    enclosure=enclose_min,
)


def enclose_if(x: Interval, y: Interval, difference: Interval, condition: Interval) -> Enclosure:
    """While undecided, either branch is within |x - y| / 2 of their mean."""
    if condition[0] >= 0.0:
        return x, (1.0, 0.0, 0.0, 0.0)
    if condition[1] < 0.0:
        return y, (0.0, 1.0, 0.0, 0.0)
    return (min(x[0], y[0]), max(x[1], y[1])), (0.5, 0.5, 0.0, magnitudes(difference)[1] / 2.0)


# Only the branch that is taken need be defined, so its balls need not be finite.
TABLE["if"] = Function(
    3,
    value=lambda g, x, y: np.where(g >= 0, x, np.where(g < 0, y, np.nan)),
    derivative=lambda f, g, x, y: (0, f("if", g, 1, 0), f("if", g, 0, 1)),
    ball=lambda g, x, y: x if g >= 0 else y if g < 0 else x.union(y),
    exact=lambda g, x, y: x if g >= 0 else y,
    enclosure=enclose_if,
)


def enclose_floor(x: Interval) -> Enclosure:
    """Constant between two jumps, and across one within 1/2 of x - 1/2."""
    low, high = np.floor(x[0]), np.floor(x[1])
    return (low, high), (0.0, 0.0, low, 0.0) if low == high else (1.0, 0.0, -0.5, 0.5)


TABLE["floor"] = Function(1, np.floor, lambda f, x: (0,), arb.floor, math.floor, enclose_floor)
