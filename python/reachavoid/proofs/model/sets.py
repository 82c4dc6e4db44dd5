"""The sets of one step, and how they divide the state space."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.polynomial import ring
from reachavoid.proofs.geometry.cells import (
    Cell,
    Inequality,
    Interval,
    difference,
    disjoint,
    intersection,
)
from reachavoid.proofs.geometry.narrowing import absorbed
from reachavoid.proofs.model.constants import at_step, is_timed
from reachavoid.proofs.model.expansion import Expansion
from reachavoid.support.errors import InputError


@dataclass(frozen=True)
class Sets:
    """Unions of cells in a space of this dimension."""

    dimension: int
    safe: tuple[Cell, ...]
    target: tuple[Cell, ...]
    avoid: tuple[Cell, ...]

    @cached_property
    def reached(self) -> tuple[Cell, ...]:
        """T, as disjoint cells. With `running` and `failed` it partitions the state space."""
        return tuple(disjoint(self.target))

    @cached_property
    def running(self) -> tuple[Cell, ...]:
        """C = safe - target - avoid: the run goes on."""
        return tuple(difference(disjoint(self.safe), self.target + self.avoid))

    @cached_property
    def failed(self) -> tuple[Cell, ...]:
        """U: outside `safe` or inside `avoid`, and not in the target."""
        outside = difference([Cell((Interval(),) * self.dimension)], self.safe)
        obstacles = difference(disjoint(self.avoid), outside)
        return tuple(difference(outside + obstacles, self.target))

    @cached_property
    def on_the_way(self) -> "Sets":
        """For a terminal specification before its last step, when the target does not count."""
        return Sets(self.dimension, self.safe, (), self.avoid)

    @cached_property
    def at_the_end(self) -> "Sets":
        """For a terminal specification at its last step, when only safe states succeed."""
        target = difference(intersection(self.target, self.safe), self.avoid)
        return Sets(self.dimension, self.safe, tuple(target), self.avoid)

    @property
    def unions(self) -> tuple[tuple[Cell, ...], ...]:
        return self.safe, self.target, self.avoid

    @property
    def pieces(self) -> tuple[Cell, ...]:
        return self.safe + self.target + self.avoid

    def graphs(self) -> Iterator[Node]:
        """The inequalities that are not polynomials in the states."""
        for cell in self.pieces:
            yield from (g.node for g in cell.inequalities if not g.is_polynomial)

    def at(self, step: int, states: Sequence[str]) -> "Sets":
        return Sets(self.dimension, *(cells_at(cells, step, states) for cells in self.unions))


def widened(cells: Sequence[Cell], more: Sequence[Interval]) -> tuple[Cell, ...]:
    """The cells in a space with further states, which lie in these intervals."""

    def inequality(g: Inequality, dimension: int) -> Inequality:
        if not (g.is_polynomial and more):
            return g
        space = ring(dimension + len(more))
        return Inequality(g.polynomial.compose(*space.gens()[:dimension], ctx=space), g.strict)

    return tuple(
        Cell((*c.intervals, *more), tuple(inequality(g, len(c.intervals)) for g in c.inequalities))
        for c in cells
    )


def cells_at(cells: Sequence[Cell], step: int, states: Sequence[str]) -> tuple[Cell, ...]:
    """The cells with the time put in. One that is then plainly empty is left out."""
    expand = Expansion(states)

    def inequality(g: Inequality) -> Inequality:
        if g.is_polynomial or not is_timed(g.node):
            return g
        (node,) = at_step([g.node], step)
        with suppress(InputError):
            return Inequality(expand(node), g.strict)
        return Inequality(node, g.strict)

    found = (absorbed(Cell(c.intervals, tuple(map(inequality, c.inequalities)))) for c in cells)
    return tuple(cell for cell in found if not cell.plainly_empty)
