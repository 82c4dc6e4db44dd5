"""Basic semi-algebraic sets, and their exact intersection and difference.

Open and closed ends are tracked, so that a set which only touches a boundary is not mistaken
for one that crosses it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.inequality import Inequality
from reachavoid.support.errors import LimitError

MAX_CELLS = 2000


@dataclass(frozen=True)
class Interval:
    """An interval of the real line. None is an infinite end."""

    low: Fraction | None = None
    high: Fraction | None = None
    low_open: bool = False
    high_open: bool = False

    @property
    def empty(self) -> bool:
        if self.low is None or self.high is None:
            return False
        return self.low > self.high or (self.low == self.high and (self.low_open or self.high_open))

    def __and__(self, other: "Interval") -> "Interval":
        lows = [(i.low, i.low_open) for i in (self, other) if i.low is not None]
        highs = [(i.high, not i.high_open) for i in (self, other) if i.high is not None]
        low, low_open = max(lows) if lows else (None, False)
        high, high_closed = min(highs) if highs else (None, True)
        return Interval(low, high, low_open, not high_closed)

    def complement(self) -> list["Interval"]:
        rays = []
        if self.low is not None:
            rays.append(Interval(high=self.low, high_open=not self.low_open))
        if self.high is not None:
            rays.append(Interval(low=self.high, low_open=not self.high_open))
        return rays


@dataclass(frozen=True)
class Cell:
    """The points of a product of intervals that meet every inequality."""

    intervals: tuple[Interval, ...]
    inequalities: tuple[Inequality, ...] = ()

    @classmethod
    def of(cls, box: Box) -> "Cell":
        return cls(tuple(Interval(low, high) for low, high in box.intervals))

    @property
    def box(self) -> Box | None:
        """The closure of the intervals, or None when one is infinite."""
        ends = [(i.low, i.high) for i in self.intervals]
        finite = [(low, high) for low, high in ends if low is not None and high is not None]
        return Box.of(finite) if len(finite) == len(ends) else None

    @property
    def polynomial_part(self) -> "Cell":
        """The larger cell that is left without the inequalities that are not polynomial."""
        return Cell(self.intervals, tuple(g for g in self.inequalities if g.is_polynomial))

    @property
    def plainly_empty(self) -> bool:
        """Empty by its intervals, or by an inequality beside its own negation."""
        if any(interval.empty for interval in self.intervals):
            return True
        return not set(self.inequalities).isdisjoint(~g for g in self.inequalities)

    def __and__(self, other: "Cell") -> "Cell":
        return Cell(
            tuple(a & b for a, b in zip(self.intervals, other.intervals)),
            tuple(dict.fromkeys(self.inequalities + other.inequalities)),
        )

    def without(self, other: "Cell") -> list["Cell"]:
        """Disjoint cells whose union is the difference: one for each face of `other`."""
        if (self & other).plainly_empty:
            return [self]
        parts, inside = [], self
        for axis, interval in enumerate(other.intervals):
            parts += [inside.restricted(axis, ray) for ray in interval.complement()]
            inside = inside.restricted(axis, interval)
        for inequality in other.inequalities:
            parts.append(inside & Cell(inside.intervals, (~inequality,)))
            inside &= Cell(inside.intervals, (inequality,))
        return [part for part in parts if not part.plainly_empty]

    def restricted(self, axis: int, interval: Interval) -> "Cell":
        """The part whose coordinate on this axis lies in the interval."""
        intervals = list(self.intervals)
        intervals[axis] &= interval
        return Cell(tuple(intervals), self.inequalities)

    def holds(self, point: Sequence[Fraction]) -> bool:
        """Exact membership. On a boundary that is not polynomial, it may go unproved: False."""
        if any((i & Interval(x, x)).empty for i, x in zip(self.intervals, point)):
            return False
        return all(g.holds(point) for g in self.inequalities)

    def mask(self, points: Array) -> NDArray[np.bool_]:
        """Floating-point membership of points of shape (..., dimension)."""
        inside = np.ones(points.shape[:-1], dtype=bool)
        for axis, interval in enumerate(self.intervals):
            x = points[..., axis]
            if interval.low is not None:
                inside &= x > float(interval.low) if interval.low_open else x >= float(interval.low)
            if interval.high is not None:
                high = float(interval.high)
                inside &= x < high if interval.high_open else x <= high
        for inequality in self.inequalities:
            inside &= inequality.mask(points)
        return inside


def undecided_on(box: Box, inequalities: Iterable[Inequality]) -> list[Inequality] | None:
    """Those not shown to hold on the whole box, or None when one fails on the whole box."""
    undecided = []
    for inequality in inequalities:
        if (verdict := inequality.on(box)) is False:
            return None
        if verdict is None:
            undecided.append(inequality)
    return undecided


def intersection(first: Iterable[Cell], second: Sequence[Cell]) -> list[Cell]:
    return _counted(cell for a in first for b in second if not (cell := a & b).plainly_empty)


def difference(cells: Iterable[Cell], removed: Iterable[Cell]) -> list[Cell]:
    rest = list(cells)
    for hole in removed:
        rest = _counted(part for cell in rest for part in cell.without(hole))
    return rest


def disjoint(cells: Sequence[Cell]) -> list[Cell]:
    """The same union, as cells that do not overlap."""
    return _counted(part for i, cell in enumerate(cells) for part in difference([cell], cells[:i]))


def union_mask(cells: Iterable[Cell], points: Array) -> NDArray[np.bool_]:
    inside = np.zeros(points.shape[:-1], dtype=bool)
    for cell in cells:
        inside |= cell.mask(points)
    return inside


def _counted(cells: Iterable[Cell]) -> list[Cell]:
    kept: list[Cell] = []
    for cell in cells:
        if len(kept) == MAX_CELLS:
            raise LimitError(
                f"the sets cut space into more than {MAX_CELLS} cells; use fewer pieces"
            )
        kept.append(cell)
    return kept
