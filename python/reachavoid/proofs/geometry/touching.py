"""Whether a curved piece of the initial set enters a box or only touches it, decided exactly."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

from reachavoid.proofs.arithmetic.polynomial import degree, rational
from reachavoid.proofs.geometry.cells import Cell, Inequality
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.geometry.effort import Effort, Undecided
from reachavoid.proofs.geometry.emptiness import find_point


@lru_cache(maxsize=256)
def known_points(cell: Cell, work: int) -> tuple[Point, ...] | None:
    """Points of the cell, perhaps none, or None if it is proved empty."""
    effort = Effort(work)
    for cover in _covers(cell):
        with suppress(Undecided), effort.share(effort.left // 2) as share:
            return tuple(filter(None, (find_point(part, share) for part in cover))) or None
    return ()


def _covers(cell: Cell) -> Iterator[list[Cell]]:
    """Ways to write the cell as a union, some of which no longer touch an open face.

    Beyond a face, at distance d > 0, g = g(face) + d q. So g >= 0 needs g(face) > 0 or q >= 0.
    """
    yield [cell]
    for g in (g.polynomial for g in cell.polynomial_part.inequalities if degree(g.polynomial) > 1):
        for axis, (i, x) in enumerate(zip(cell.intervals, g.context().gens())):
            for end, is_open, sign in ((i.low, i.low_open, 1), (i.high, i.high_open, -1)):
                if is_open and end is not None:
                    face = g.subs({axis: rational(end)})
                    slope = (g - face) / (sign * (x - rational(end)))
                    cases = Inequality(face, strict=True), Inequality(slope)
                    yield [cell & Cell(cell.intervals, (case,)) for case in cases]
