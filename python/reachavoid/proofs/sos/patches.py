"""Compact closed sets that cover the part of some cells inside a box.

Stored certificates list their multipliers patch by patch, so the patches of a given input are part
of the certificate format: changing how they are cut or tightened needs a new format version.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

from reachavoid.proofs.arithmetic.box import Box, enclose
from reachavoid.proofs.arithmetic.polynomial import Polynomial, ring
from reachavoid.proofs.geometry.cells import Cell, Inequality, undecided_on

SPLITS_PER_FACE = 32


@dataclass(frozen=True, eq=False)
class Patch:
    """The points of `box` at which every constraint is >= 0."""

    box: Box
    constraints: tuple[Polynomial, ...] = ()

    @cached_property
    def weights(self) -> tuple[Polynomial, ...]:
        """Polynomials in the box's own coordinates t that are >= 0 on the patch.

        First 1, then 1 - t^2 for each axis with width, then each constraint, scaled so that its
        absolute coefficients add up to 1.
        """
        context = ring(self.box.dimension)
        t = context.gens()
        local = [self.box.pull_back(g) for g in self.constraints]
        return (
            context.constant(1),
            *(1 - t[axis] ** 2 for axis in self.box.axes),
            *(g / sum(map(abs, g.coeffs())) for g in local),
        )


def patches(cells: Iterable[Cell], box: Box) -> list[Patch]:
    """Cover the cells inside the box. A cell is left out only when it is proved to miss the box."""
    window = Cell.of(box)
    return [patch for cell in cells if (patch := cover(cell & window)) is not None]


@lru_cache(maxsize=4096)
def cover(cell: Cell) -> Patch | None:
    """A tight patch around a cell with finite intervals, or None when it is proved empty."""
    if cell.plainly_empty:
        return None
    box = cell.box
    assert box is not None
    open_questions = undecided_on(box, cell.inequalities)
    if open_questions is None:
        return None
    if not open_questions:
        return Patch(box)
    tight = _contract(open_questions, box)
    if tight is None:
        return None
    needed = (g.polynomial for g in open_questions if enclose(g.polynomial, tight)[0] < 0)
    return Patch(tight, tuple(needed))


def _contract(inequalities: list[Inequality], box: Box) -> Box | None:
    """Move each face inwards, by halving the part nearest to it and dropping empty halves."""
    axes = [a for a in box.axes if any(g.polynomial.degrees()[a] > 0 for g in inequalities)]
    parts = [(box, inequalities)]
    for axis in axes:
        for sign in (1, -1):
            for _ in range(SPLITS_PER_FACE):
                ranks = [
                    (part.low[axis] if sign > 0 else -part.high[axis], len(undecided))
                    for part, undecided in parts
                ]
                nearest = ranks.index(min(ranks))
                part, undecided = parts[nearest]
                if not undecided:
                    break
                widths = [part.radius[a] / box.radius[a] for a in axes]
                parts[nearest : nearest + 1] = [
                    (half, left)
                    for half in part.halves(axes[widths.index(max(widths))])
                    if (left := undecided_on(half, undecided)) is not None
                ]
                if not parts:
                    return None
    return Box.hull(part for part, _ in parts)
