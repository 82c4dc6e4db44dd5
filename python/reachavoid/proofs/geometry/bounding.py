"""Tight intervals around the pieces of a problem.

A slab is only ever removed once it is proved to hold no point, and all arithmetic is exact, so the
set is unchanged and the result is the same on every machine.
"""

from contextlib import suppress
from fractions import Fraction

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import degree
from reachavoid.proofs.geometry.cells import Cell, Interval
from reachavoid.proofs.geometry.convex import Ellipsoid
from reachavoid.proofs.geometry.effort import Effort, Undecided, axes_of
from reachavoid.proofs.geometry.emptiness import box_cost, find_point, search_box
from reachavoid.proofs.geometry.narrowing import narrowed

_SLABS = 64
_BOXES_PER_SLAB = 12
_MAX_ROUNDS = 12
_EMPTINESS_EFFORT = 100_000


def tightened(cell: Cell, effort: Effort) -> Cell | None:
    """The same set with narrower intervals, or None when it is proved empty."""
    if others := tuple(g for g in cell.inequalities if not g.is_polynomial):
        part = tightened(cell.polynomial_part, effort)
        return part and Cell(part.intervals, part.inequalities + others)
    cell = narrowed(cell, effort)
    if cell.plainly_empty:
        return None
    if not cell.inequalities:
        return cell
    with suppress(Undecided), effort.share(_EMPTINESS_EFFORT) as share:
        if find_point(cell, share) is None:
            return None
    with suppress(Undecided):
        for _ in range(0 if _is_simple(cell, effort) else _MAX_ROUNDS):
            before = cell
            for axis in range(len(cell.intervals)):
                for upper in (False, True):
                    cell = _shaved(cell, axis, upper, effort)
            if all(
                _width(a) >= _width(b) * 7 / 8 for a, b in zip(cell.intervals, before.intervals)
            ):
                break
    return cell


def _is_simple(cell: Cell, effort: Effort) -> bool:
    """A polytope or one ellipsoid, whose extent `narrowed` has found in closed form."""
    polynomials = [g.polynomial for g in cell.inequalities]
    if len(polynomials) == 1 and Ellipsoid.of(polynomials[0], effort):
        return True
    return all(degree(g) <= 1 for g in polynomials)


def _width(interval: Interval) -> Fraction:
    if interval.low is None or interval.high is None:
        return Fraction(0)
    return interval.high - interval.low


def _shaved(cell: Cell, axis: int, upper: bool, effort: Effort) -> Cell:
    """Remove from one end of an axis the thickest slab that bisection proves to be empty."""
    ends = [
        (Fraction(0), Fraction(0)) if i.low is None or i.high is None else (i.low, i.high)
        for i in cell.intervals
    ]
    free = [k for k, i in enumerate(cell.intervals) if i.low is None or i.high is None]
    usable = [g for g in cell.inequalities if axes_of(g.polynomial).isdisjoint(free)]
    low, high = ends[axis]
    if low == high or not any(axis in axes_of(g.polynomial) for g in usable):
        return cell
    larger = Cell((Interval(),) * len(ends), tuple(usable))
    allowance = _BOXES_PER_SLAB * box_cost(usable)
    effort.spend(allowance // _BOXES_PER_SLAB)

    def cut(slabs: int) -> Fraction:
        return (
            high - (high - low) * slabs / _SLABS if upper else low + (high - low) * slabs / _SLABS
        )

    def is_empty(slabs: int) -> bool:
        ends[axis] = (cut(slabs), high) if upper else (low, cut(slabs))
        with suppress(Undecided), effort.share(allowance) as share:
            return search_box(larger, usable, Box.of(ends), share) is None
        return False

    if not is_empty(1):
        return cell
    proved, failed = 1, _SLABS
    while failed - proved > 1:
        middle = (proved + failed) // 2
        proved, failed = (middle, failed) if is_empty(middle) else (proved, middle)
    return cell.restricted(axis, Interval(high=cut(proved)) if upper else Interval(cut(proved)))
