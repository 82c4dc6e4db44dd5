"""Which states lie in a set, where each float means its shortest decimal."""

from collections.abc import Iterable
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.intervals import LARGEST
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, Inequality, Interval

Mask: TypeAlias = NDArray[np.bool_]


def membership(cells: Iterable[Cell], states: Array) -> tuple[Mask, Mask]:
    """Of finite states (count, n), those that may lie in the union, and those that surely do.

    The two differ only on a face that is not polynomial, and where an inequality may be undefined.
    """
    may, must = np.zeros((2, len(states)), bool)
    for cell in cells:
        within = [_within(interval, x) for interval, x in zip(cell.intervals, states.T)]
        rows = np.flatnonzero(np.all(within, axis=0))
        sure = np.ones(len(rows), bool)
        for inequality in cell.inequalities:
            possible, proved = _meets(inequality, states[rows])
            rows, sure = rows[possible], (sure & proved)[possible]
        may[rows], must[rows[sure]] = True, True
    return may, must


def _within(interval: Interval, x: Array) -> Mask:
    """Rounding keeps the order, so only the float that is nearest to an end needs a closer look."""
    inside = np.ones(len(x), bool)
    for sign, end in ((1, interval.low), (-1, interval.high)):
        if end is not None:
            nearest = float(end) if abs(end) < LARGEST else LARGEST if end > 0 else -LARGEST
            decimal = Fraction(repr(nearest))
            holds = not (interval & Interval(decimal, decimal)).empty
            inside &= np.where(x == nearest, holds, sign * x > sign * nearest)
    return inside


def _meets(inequality: Inequality, states: Array) -> tuple[Mask, Mask]:
    from reachavoid.proofs.arithmetic.tape import Tape  # Numba loads only for such sets

    around = np.nextafter(states, -LARGEST), np.nextafter(states, LARGEST)
    forms = Tape([inequality.node], states.shape[1]).enclose(*around)
    may, must = (forms.high[:, 0] >= 0) | forms.doubtful, (forms.low[:, 0] > 0) & ~forms.doubtful
    for row in np.flatnonzero(may & ~must & ~forms.doubtful):
        point = [Fraction(repr(x)) for x in states[row].tolist()]
        may[row], must[row] = not (~inequality).holds(point), inequality.holds(point)
    return may, must
