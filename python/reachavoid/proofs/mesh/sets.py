"""What may happen in each cell of a grid. Faces of boxes are compared exactly."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reachavoid.proofs.arithmetic.tape import Tape
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.mesh.grid import Grid
from reachavoid.proofs.mesh.lattice import off_the_edge
from reachavoid.proofs.mesh.pieces import FAILURE, SUCCESS, Field
from reachavoid.proofs.model.lowered import Model

_BATCH = 200_000


@dataclass(frozen=True)
class Outcomes:
    """Masks of the cells with a state at which the run may fail, may succeed, and may go on."""

    failing: np.ndarray
    succeeding: np.ndarray
    running: np.ndarray

    @classmethod
    def at(cls, model: Model, step: int, grid: Grid, lattice: Mapping[int, int]) -> "Outcomes":
        return cls(*model.spec.outcomes(step, lambda cells: locate(cells, grid, lattice)))

    def applied(self, running: Field) -> Field:
        """From bounds that hold at the running states, bounds that hold everywhere. In place."""
        pieces = running.pieces
        pieces[self._stopped] = 0.0
        for side, cells in self._ending.items():
            pieces[cells, side] = 0.0
            pieces[cells, side, 0] = 1.0
        return running

    def at_running(self, running: Field) -> Field:
        """A copy in which cells with no running state do not count."""
        return Field(running.grid, running.pieces * self.running.reshape(-1, 1, 1))

    @cached_property
    def _stopped(self) -> np.ndarray:
        return np.flatnonzero(~self.running)

    @cached_property
    def _ending(self) -> dict[int, np.ndarray]:
        return {FAILURE: np.flatnonzero(self.failing), SUCCESS: np.flatnonzero(self.succeeding)}


def locate(
    pieces: Iterable[Cell], grid: Grid, lattice: Mapping[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the cells that may meet the union of the pieces, and that surely lie in it.

    A closed inequality does not hold where it is undefined, and a strict one is its negation.
    """
    meets, inside = np.zeros((2, *grid.shape), bool)
    for piece in pieces:
        near, within = np.zeros((2, *grid.shape), bool)
        near[tuple(axis.meeting(i) for axis, i in zip(grid.axes, piece.intervals))] = True
        within[tuple(axis.within(i) for axis, i in zip(grid.axes, piece.intervals))] = True
        if piece.inequalities:
            strict = np.array([g.strict for g in piece.inequalities])
            closed = [(~g if g.strict else g).node for g in piece.inequalities]
            tape = Tape(off_the_edge(closed, lattice, conditions=True), len(grid.axes))
            within &= grid.bounded
            cells = np.flatnonzero(near & grid.bounded)
            for batch in np.split(cells, range(_BATCH, len(cells), _BATCH)):
                forms = tape.enclose(*grid.boxes(batch))
                may, must = forms.high >= 0, (forms.low >= 0) & ~forms.doubtful[:, None]
                near.flat[batch] = np.where(strict, ~must, may).all(axis=1)
                within.flat[batch] &= np.where(strict, ~may, must).all(axis=1)
        meets |= near
        inside |= within
    return meets, inside
