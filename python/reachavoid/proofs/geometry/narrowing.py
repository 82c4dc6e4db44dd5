"""Intervals that a cell's own inequalities imply. The set itself never changes."""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

from reachavoid.proofs.arithmetic.polynomial import degree, fraction, ring
from reachavoid.proofs.geometry.cells import Cell, Interval
from reachavoid.proofs.geometry.convex import Ellipsoid, Polyhedron, affine_row
from reachavoid.proofs.geometry.dominant_terms import growth_bounds
from reachavoid.proofs.geometry.effort import Effort, Undecided, axes_of
from reachavoid.support.errors import LimitError
from reachavoid.support.limits import MAX_MAGNITUDE

_NOWHERE = Interval(Fraction(1), Fraction(0))
_DIGITS = 6


def narrowed(cell: Cell, effort: Effort) -> Cell:
    """The same set, within the intervals implied by its faces, ellipsoids and leading terms."""
    cell = absorbed(cell)
    with suppress(Undecided):
        while cell.inequalities and not cell.plainly_empty:
            before = _infinite_ends(cell)
            for implied in (_by_ellipsoids, _by_faces, _by_growth):
                for axis, interval in implied(cell, effort):
                    cell = cell.restricted(axis, _representable(interval))
                if cell.plainly_empty:
                    return cell
            if _infinite_ends(cell) in (0, before):
                break
    return cell


def absorbed(cell: Cell) -> Cell:
    """Turn constant inequalities, and affine ones in a single variable, into intervals."""
    kept = []
    for g in dict.fromkeys(cell.inequalities):
        affine = g.is_polynomial and degree(g.polynomial) <= 1
        if not affine or len(axes := sorted(axes_of(g.polynomial))) > 1 or not cell.intervals:
            kept.append(g)
            continue
        constant, *slope = map(fraction, affine_row(g.polynomial))
        if axes:
            end = -constant / slope[axes[0]]
            if abs(end) > MAX_MAGNITUDE:
                raise LimitError(f"a bound is larger than the limit of {MAX_MAGNITUDE:.0e}")
            above, below = Interval(end, low_open=g.strict), Interval(None, end, False, g.strict)
            cell = cell.restricted(axes[0], above if slope[axes[0]] > 0 else below)
        elif g.fails_at(constant):
            cell = cell.restricted(0, _NOWHERE)
    return Cell(cell.intervals, tuple(kept))


def _by_ellipsoids(cell: Cell, effort: Effort) -> Iterator[tuple[int, Interval]]:
    x = ring(len(cell.intervals)).gens()
    for g in cell.inequalities:
        if (ellipsoid := Ellipsoid.of(g.polynomial, effort)) is None:
            continue
        if g.fails_at(fraction(ellipsoid.peak)):
            yield 0, _NOWHERE
            return
        for axis in ellipsoid.axes:
            if reach := ellipsoid.reach(x[axis]):
                radius = _root_above(reach[1])
                yield axis, Interval(reach[0] - radius, reach[0] + radius)


def _by_faces(cell: Cell, effort: Effort) -> Iterator[tuple[int, Interval]]:
    if all(degree(g.polynomial) > 1 for g in cell.inequalities):
        return
    polyhedron = Polyhedron.of(cell, effort)
    if polyhedron.empty:
        yield 0, _NOWHERE
        return
    for axis in range(len(cell.intervals)):
        below, above = polyhedron.maximum(axis, -1), polyhedron.maximum(axis)
        yield axis, Interval(None if below is None else -below, above)


def _by_growth(cell: Cell, effort: Effort) -> Iterator[tuple[int, Interval]]:
    for g in cell.inequalities:
        if degree(g.polynomial) > 1:
            yield from growth_bounds(g.polynomial, cell.intervals, effort).items()


def _infinite_ends(cell: Cell) -> int:
    return sum((i.low is None) + (i.high is None) for i in cell.intervals)


def _root_above(square: Fraction) -> Fraction:
    """The square root if it is rational, and otherwise a short decimal just above it."""
    root = Fraction(math.isqrt(square.numerator), math.isqrt(square.denominator))
    if root**2 == square:
        return root
    bits = square.numerator.bit_length() - square.denominator.bit_length()
    unit = Fraction(10) ** (bits * 3 // 20 - _DIGITS)
    return (math.isqrt(math.floor(square / unit**2)) + 1) * unit


def _representable(interval: Interval) -> Interval:
    """Give up an end that is too large for the floating-point work that follows."""
    low, high = (
        None if end is None or abs(end) > MAX_MAGNITUDE else end
        for end in (interval.low, interval.high)
    )
    return Interval(low, high)
