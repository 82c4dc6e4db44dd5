"""The geometry of a polynomial certificate: its envelopes, and the sets inside each."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.geometry.cells import Cell, intersection
from reachavoid.proofs.geometry.effort import Effort, Undecided
from reachavoid.proofs.geometry.emptiness import find_point
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.sos.patches import Patch, patches
from reachavoid.proofs.sos.tube import initial_patches

TIME_VARYING = "time-varying"
TIME_INVARIANT = "time-invariant"
SUPERMARTINGALE = "supermartingale"
EMPTINESS_EFFORT = 100_000


@dataclass(frozen=True)
class Stage:
    """The box on which one polynomial lives, with its parts of T, U and C."""

    envelope: Box
    target: tuple[Patch, ...]
    failure: tuple[Patch, ...]
    running: tuple[Patch, ...]


@dataclass(frozen=True, eq=False)
class Layout:
    """`steps` is the number of steps that the certificate spans, None for all time.

    `tube[k - 1]` is meant to hold the state at step k, and its last box at all later steps, while
    the noise stays in `cut`. The checker proves that it does. `drift` is the rise per step that a
    program for all time aims at. It must exceed the solver's errors, or nothing is proved.
    """

    model: Model
    form: str
    steps: int | None
    cut: Box
    tube: tuple[Box, ...]
    drift: float = field(default=1e-5, kw_only=True)

    @cached_property
    def start(self) -> tuple[Patch, ...]:
        """The initial states from which the run goes on."""
        return initial_patches(self.model, self.model.running)

    @cached_property
    def start_failure(self) -> tuple[Patch, ...]:
        """The initial states that may have failed already."""
        cells = intersection(self.model.initial, self.model.failed)
        return initial_patches(self.model, [cell for cell in cells if not _proved_empty(cell)])

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        """A stage per polynomial. When time-varying, stage i has i steps left."""
        if self.form != TIME_VARYING:
            return (self._stage(Box.hull(self.tube)),)
        assert self.steps is not None
        return tuple(self._stage(self.box_at(self.steps - i)) for i in range(self.steps))

    def box_at(self, step: int) -> Box:
        return self.tube[min(step, len(self.tube)) - 1]

    def _stage(self, envelope: Box) -> Stage:
        # Sets that miss the envelope would still cut it up, along the faces of their boxes.
        sets = self.model.sets(0)
        target, avoid = (
            tuple(cell for cell in cells if patches([cell], envelope))
            for cells in (sets.target, sets.avoid)
        )
        sets = replace(sets, target=target, avoid=avoid)
        cells = (sets.reached, sets.failed, sets.running)
        return Stage(envelope, *(tuple(patches(part, envelope)) for part in cells))


def _proved_empty(cell: Cell) -> bool:
    """This search sees strict inequalities, so it tells touching a face from crossing it."""
    try:
        return find_point(cell, Effort(EMPTINESS_EFFORT)) is None
    except Undecided:
        return False
