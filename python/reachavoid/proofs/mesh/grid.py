"""Tensor grids whose cells partition the state space exactly.

A boundary (c, False) lies just before the number c, and (c, True) just after it. So the closed
interval [a, b] runs from (a, False) to (b, True), and two boundaries at one number enclose a point.
Floats stand for their binary values, and Python compares them exactly with fractions.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.support.limits import require_at_most

Number: TypeAlias = float | Fraction
Boundary: TypeAlias = tuple[Number, bool]

# The columns of `Axis.table`. A float interval meets a cell if it meets [FIRST, LAST] or lies
# across it. [LOW, HIGH] holds the cell, and a piece's slopes are taken about CENTRE.
FIRST, LAST, LOW, HIGH, CENTRE = range(5)

MAX_COEFFICIENTS = 6 * 10**7  # of one side's pieces on a grid


class Axis:
    """The line, cut into cells. The first and the last are unbounded.

    A cut belongs to the cell above it, and a repeated cut is a cell of its own. The ends of
    `faces` that lie among the cuts are boundaries too. With a `denominator` d, the state takes only
    multiples of 1/d, and a cell stands for the multiples in it. The `exact` numbers among the cuts
    are cuts too, each in place of its nearest float.
    """

    def __init__(
        self,
        cuts: Sequence[float],
        faces: Iterable[Interval] = (),
        denominator: int | None = None,
        exact: Iterable[Fraction] = (),
    ) -> None:
        self.cuts, self.denominator = cuts, denominator
        near = {float(c): c for c in exact if cuts[0] <= float(c) <= cuts[-1]}
        given: list[Boundary] = [(c, False) for c in near.values()]
        given += [(near.get(c, c), i > 0 and c == cuts[i - 1]) for i, c in enumerate(cuts)]
        given += [end for face in faces for end in _ends(face) if cuts[0] <= end[0] <= cuts[-1]]
        self.boundaries = sorted(set(map(self._on_lattice, given)))
        self.size = len(self.boundaries) + 1

    def _on_lattice(self, boundary: Boundary) -> Boundary:
        """The same division of the state's values, placed just before one of them."""
        if (d := self.denominator) is None or boundary[0] in (-math.inf, math.inf):
            return boundary
        scaled = Fraction(boundary[0]) * d
        return Fraction(math.floor(scaled) + 1 if boundary[1] else math.ceil(scaled), d), False

    def meeting(self, interval: Interval) -> slice:
        """The cells that meet the interval."""
        start, stop = map(self._on_lattice, _ends(interval))
        if start >= stop:
            return slice(0, 0)
        return slice(bisect_right(self.boundaries, start), bisect_left(self.boundaries, stop) + 1)

    def within(self, interval: Interval) -> slice:
        """The cells that lie in the interval."""
        start, stop = map(self._on_lattice, _ends(interval))
        return slice(
            0 if interval.low is None else bisect_left(self.boundaries, start) + 1,
            self.size if interval.high is None else bisect_right(self.boundaries, stop),
        )

    @cached_property
    def table(self) -> Array:
        """A row for each cell."""
        ends = self.boundaries
        if self.denominator is not None:
            ends = [(value - Fraction(1, self.denominator), True) for value, _ in ends]
        low, first = np.array([(-math.inf, -math.inf), *map(_after, self.boundaries)]).T
        high, last = -np.array([*(_after((-c, not side)) for c, side in ends), (-math.inf,) * 2]).T
        centre = np.concatenate([high[:1], low[1:-1] / 2 + high[1:-1] / 2, low[-1:]])
        return np.column_stack([first, last, low, high, centre])

    @cached_property
    def ends(self) -> Array:
        """LOW and HIGH from the centre, for each cell. A piece is flat along an unbounded one."""
        inner = self.table[1:-1]
        return np.pad(inner[:, [LOW, HIGH]] - inner[:, [CENTRE]], ((1, 1), (0, 0)))


def _ends(interval: Interval) -> tuple[Boundary, Boundary]:
    low, high = interval.low, interval.high
    return (
        (-math.inf, False) if low is None else (low, interval.low_open),
        (math.inf, True) if high is None else (high, not interval.high_open),
    )


def _after(boundary: Boundary) -> tuple[float, float]:
    """The greatest float that is at most the boundary's number, and the least one beyond it."""
    value, is_past = boundary
    below = float(value)
    if below > value:
        below = math.nextafter(below, -math.inf)
    return below, math.nextafter(below, math.inf) if is_past or below < value else below


@dataclass(frozen=True)
class Grid:
    """The product of axes. Cells are numbered with the last axis running fastest."""

    axes: tuple[Axis, ...]

    def __post_init__(self) -> None:
        require_at_most(self.size, MAX_COEFFICIENTS // (1 + len(self.axes)), "cells in a grid")

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def spans(self) -> list[tuple[float, float]]:
        """For each axis, an interval outside which there are only the two unbounded cells."""
        return [(float(axis.table[0, LAST]), float(axis.table[-1, FIRST])) for axis in self.axes]

    @cached_property
    def tables(self) -> Array:
        """The axes' tables, padded to one length: (axes, cells, columns)."""
        tables = np.zeros((len(self.axes), max(self.shape), 5))
        for table, axis in zip(tables, self.axes):
            table[: axis.size] = axis.table
        return tables

    @cached_property
    def bounded(self) -> np.ndarray:
        """A mask of the cells that are bounded."""
        mask = np.zeros(self.shape, bool)
        mask[(slice(1, -1),) * len(self.axes)] = True
        return mask

    def boxes(self, cells: np.ndarray) -> tuple[Array, Array]:
        """The low and high corners of boxes that hold the cells of these numbers."""
        rows = list(zip(self.axes, np.unravel_index(cells, self.shape)))
        low, high = (np.column_stack([a.table[i, end] for a, i in rows]) for end in (LOW, HIGH))
        return low, high
