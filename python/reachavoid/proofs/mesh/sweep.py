"""The recursion, from the last step of a proof back to the first."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.mesh.choice_stage import ChoiceStage
from reachavoid.proofs.mesh.choices import Boxes, Scored, chosen, dynamics
from reachavoid.proofs.mesh.file import Epoch, Proof
from reachavoid.proofs.mesh.grid import Axis, Grid
from reachavoid.proofs.mesh.lattice import denominators, limits, off_the_edge
from reachavoid.proofs.mesh.pieces import FAILURE, SUCCESS, Field
from reachavoid.proofs.mesh.sets import Outcomes
from reachavoid.proofs.mesh.transition import Transition, first_map
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import CertificateError
from reachavoid.support.limits import MAX_MESH_STATES


class Observer:
    """The search's view of a sweep. Nothing that it returns can make a bound false."""

    def poll(self) -> None:
        """May raise, to abandon the sweep."""

    def watch(
        self, epoch: int, place: int, field: Field, running: np.ndarray | None = None
    ) -> None:
        """Is shown every bound, which it must not change. Place 0 is the state's grid."""

    def settled(self, field: Field) -> bool:
        """Whether more steps of an open-ended last epoch would gain too little."""
        return False

    def steer(
        self,
        epoch: int,
        stage: ChoiceStage,
        cells: np.ndarray,
        favoured: Boxes,
        failure: Callable[[Boxes], Scored],
    ) -> Boxes | None:
        """With no controller: inputs for these cells, at which to follow the side of failure."""
        return None


@dataclass(frozen=True)
class Sweep:
    """Bounds at the first step, for all states on `lattice`, and for the running ones."""

    field: Field
    running: Field
    lattice: Mapping[int, int]
    last_steps: int  # that were taken in the last epoch
    witness: Point | None = None

    def recipe(self, proposed: Proof) -> Proof:
        """The one that repeats this sweep with no observer."""
        last = replace(proposed.epochs[-1], steps=self.last_steps)
        return Proof((*proposed.epochs[:-1], last), proposed.traps, self.witness)


def lattice_of(model: Model, steps: int) -> dict[int, int]:
    """The denominators that hold from step 0 through this many steps."""
    return denominators(
        model, {dynamics(model, k): None for k in range(1 if model.stationary else steps)}
    )


def grid_of(
    model: Model, step: int, epoch: Epoch, lattice: Mapping[int, int], more: Sequence[Cell] = ()
) -> Grid:
    """The state's grid, which has a table's cuts, and the faces of the sets and of `more`."""
    sets, n = model.sets(step), model.dimension
    if not n <= min(len(epoch.axes), MAX_MESH_STATES):
        raise CertificateError("the proof's grid does not fit the problem")
    pieces = (*sets.pieces, *more)
    faces = [[piece.intervals[j] for piece in pieces] for j in range(n)]
    exact = [*(model.policy.cuts(step) if step != model.horizon else ()), *[()] * n]
    return Grid(tuple(Axis(epoch.axes[j], faces[j], lattice.get(j), exact[j]) for j in range(n)))


def sweep(model: Model, proof: Proof, observer: Observer, first: int = 0) -> Sweep:
    """The proof's steps are counted from `first`. At its last step nothing is known of a running
    state, unless that is the horizon, where none runs. So a proof may stop short of the horizon."""
    last = first + sum(epoch.steps for epoch in proof.epochs) - 1
    if model.horizon is not None and last > model.horizon:
        raise CertificateError("the proof has more steps than the horizon")
    # Then all steps are alike, so any that are left out may be taken to be the last ones.
    open_ended = model.stationary and last != model.horizon
    lattice, end, last_steps = lattice_of(model, last), last + 1, 0
    after: Field | None = None
    taken = 0
    for number, epoch in reversed(list(enumerate(proof.epochs))):
        start, latest = end - epoch.steps, number == len(proof.epochs) - 1
        grid = grid_of(model, start, epoch, lattice, () if number else model.initial)
        keep = model.stationary and epoch.steps > 1 + latest
        transition, steer = None, partial(observer.steer, number)
        for step in range(end - 1, start - 1, -1):
            if transition is None or not model.stationary:
                outcomes = Outcomes.at(model, step, grid, lattice)
            if after is None:
                field = Field.unknown(grid)
                if open_ended and model.horizon is None and proof.traps:
                    _mark_traps(field, model, epoch, lattice, outcomes, proof.traps, observer)
            else:
                if transition is None or not keep:
                    transition = Transition(
                        model, step, lattice, epoch, grid, outcomes.running, keep, steer
                    )
                field = transition(after, observer.poll, partial(observer.watch, number), taken)
                taken += 1
            last_steps += latest
            running = outcomes.at_running(field) if step == first else None
            after = outcomes.applied(field)
            observer.watch(number, 0, after, outcomes.running)
            if running:
                return Sweep(after, running, lattice, last_steps)
            if latest and number and open_ended and observer.settled(after):
                break
        end = start
    raise CertificateError("the proof has no steps")


def _mark_traps(
    field: Field,
    model: Model,
    epoch: Epoch,
    lattice: Mapping[int, int],
    outcomes: Outcomes,
    rounds: int,
    observer: Observer,
) -> None:
    """A run that goes on forever neither fails a safety problem nor reaches a target. Find cells
    that lead only to one another and to the opposite outcome, and give that side 0 there."""
    side = FAILURE if model.spec.final_value else SUCCESS
    outputs = off_the_edge(dynamics(model, 0), lattice)
    trapped, known = outcomes.running.ravel(), limits(outputs)
    modes, steer = [(Fraction(1), outputs)], partial(observer.steer, -1)
    keep = not chosen(model)  # A stale choice would lose cells for good.
    stage = first_map(model, 0, epoch, field.grid, outcomes.running, modes, keep, steer)
    for done in range(rounds):
        supposed = Field.unknown(field.grid)
        supposed.pieces[trapped, side, 0] = 0.0
        before = stage([(outcomes.applied(supposed), known)], observer.poll, done)
        still = before.pieces[:, side, 0] == 0.0
        if still[trapped].all():
            field.pieces[trapped, side, 0] = 0.0
            return
        trapped = trapped & still
