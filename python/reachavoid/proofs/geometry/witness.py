"""States that can be reported exactly. As in a problem, a float means its shortest decimal."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.geometry.cells import Cell, Interval
from reachavoid.proofs.geometry.convex import Point


def reportable(point: Point) -> bool:
    return all(Fraction(repr(float(x))) == x for x in point)


def nearby_point(state: Iterable[float], box: Box, cell: Cell) -> Point:
    """A point in the cell's intervals near a state of the box, reportable if there is one."""
    return tuple(
        _coordinate(float(x), low, high, interval)
        for x, (low, high), interval in zip(state, box.intervals, cell.intervals)
    )


def _coordinate(x: float, low: Fraction, high: Fraction, interval: Interval) -> Fraction:
    # The least value is often at an end, so only a point between the ends is moved to save digits.
    room = 1e-5 * max(0.0, min(x - float(low), float(high) - x))
    shorter = (float(f"{x:.{digits}g}") for digits in range(1, 18))
    short = 0.0 if abs(x) <= room else next(y for y in shorter if abs(y - x) <= room)
    line = Cell((interval,))
    for y in (short, math.nextafter(x, -math.inf), math.nextafter(x, math.inf)):
        # Floating-point membership must agree, since users evaluate and simulate from this state.
        if line.holds([decimal := Fraction(repr(y))]) and line.mask(np.array([y])):
            return decimal
    return (low + high) / 2
