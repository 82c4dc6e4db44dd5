"""Dynamic programming: while the checker sweeps, pick each cell's input and keep it for a table.

The pick is the input with the least bound on failure. Each step adds the mesh's loss to that bound,
so of two equally safe ways the shorter one wins.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from reachavoid.methods.mesh.monitor import Monitor
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.mesh.choice_stage import ChoiceStage
from reachavoid.proofs.mesh.choices import Boxes, Ladder, Scored, descend
from reachavoid.proofs.mesh.grid import Grid
from reachavoid.proofs.mesh.pieces import Field
from reachavoid.proofs.mesh.sweep import Observer
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import InputError

_TRIED = 32  # inputs that every cell tries, at most
_SAMPLES = 20_000  # in which an allowed input is looked for


@dataclass(frozen=True)
class Picks:
    """For each cell of the grid, a level of each input's ladder, or -1."""

    grid: Grid
    ladders: Sequence[Ladder]
    levels: np.ndarray


class Steering(Observer):
    def __init__(self, model: Model, monitor: Monitor, per_step: bool) -> None:
        self._inputs, self._monitor, self._per_step = model.input_set, monitor, per_step
        self.picks: dict[int, Picks] = {}  # by epoch, as they are at its first step
        self.by_step: list[Picks | None] = []  # if `per_step`: for each step that was swept

    def poll(self) -> None:
        self._monitor.poll()

    def watch(
        self, epoch: int, place: int, field: Field, running: np.ndarray | None = None
    ) -> None:
        self._monitor.watch(epoch, place, field, running)
        if self._per_step and running is not None:
            picks = self.picks.get(epoch)
            self.by_step.insert(0, picks and replace(picks, levels=picks.levels.copy()))

    def settled(self, field: Field) -> bool:
        return self._monitor.settled(field)

    def steer(
        self,
        epoch: int,
        stage: ChoiceStage,
        cells: np.ndarray,
        favoured: Boxes,
        failure: Callable[[Boxes], Scored],
    ) -> Boxes:
        columns, ladders = stage.inputs, tuple(stage.ladders[i] for i in stage.inputs)
        if (picks := self.picks.get(epoch)) is None:
            unknown = np.full((stage.grid.size, len(columns)), -1, np.int32)
            picks = self.picks.setdefault(epoch, Picks(stage.grid, ladders, unknown))
        allowed = Allowed(self._inputs, ladders)
        attacks = _spread([stage.ladders[i] for i in stage.disturbances], 9)

        def risk(boxes: Boxes) -> Array:
            tried = [boxes.at(stage.disturbances, d) for d in attacks] or [boxes]
            worst = np.max([failure(own).pieces[:, 0] for own in tried], axis=0)
            return np.where(allowed(boxes.first[:, columns]), worst, np.inf)

        starts: list[ArrayLike] = [favoured.first[:, columns], *_spread(ladders, _TRIED)]
        if (earlier := picks.levels[cells]).min() >= 0:
            starts.insert(0, earlier)
        if self._inputs.inequalities:
            starts.append(allowed.some())
        tries = np.array([np.broadcast_to(start, earlier.shape) for start in starts])
        best = np.argmin([risk(favoured.at(columns, own)) for own in tries], axis=0)
        found = favoured.at(columns, tries[best, np.arange(len(cells))])
        tops = {i: len(ladder.levels) - 1 for i, ladder in zip(columns, ladders)}
        found = descend(risk, found, tops, share=4 if len(starts) > 3 else 2)
        picks.levels[cells] = found.first[:, columns]
        return found


def _spread(ladders: Sequence[Ladder], most: int) -> list[tuple[int, ...]]:
    """All levels if they are finite and few, and else the ends and the middle, if those are few."""
    whole = [range(len(ladder.levels)) for ladder in ladders]
    sparse = [sorted({0, len(own) // 2, len(own) - 1}) for own in whole]
    mixed = [a if ladder.finite else b for ladder, a, b in zip(ladders, whole, sparse)]
    for lines in (mixed, sparse) if ladders else ():
        if math.prod(map(len, lines)) <= most:
            return list(product(*lines))
    return []


class Allowed:
    """Which levels make an input of the set. What rounding leaves in doubt is decided exactly."""

    def __init__(self, inputs: Cell, ladders: Sequence[Ladder]) -> None:
        self._ladders, self._conditions = ladders, [g.node for g in inputs.inequalities]
        self._holds = cache(
            lambda row: inputs.holds([ladder.levels[i] for ladder, i in zip(ladders, row)])
        )

    def __call__(self, levels: np.ndarray) -> np.ndarray:
        if not self._conditions:
            return np.ones(len(levels), bool)
        u = np.column_stack([ladder.low[own] for ladder, own in zip(self._ladders, levels.T)])
        values = evaluate(self._conditions, u)
        doubt = np.abs(evaluate(self._conditions, u * (1 + 1e-9)) - values) + 1e-9
        found: np.ndarray = (values - doubt).min(axis=1) > 0
        for row in np.flatnonzero(~found & ~(values < -doubt).any(axis=1)):
            found[row] = self._holds(tuple(levels[row].tolist()))
        return found

    def some(self) -> np.ndarray:
        sizes = np.array([len(ladder.levels) for ladder in self._ladders])
        drawn = np.random.default_rng(0).integers(sizes, size=(_SAMPLES, len(sizes)))
        for tried in np.split(np.vstack([sizes // 2, drawn]), [1, 100]):
            if len(good := tried[self(tried)]):
                return np.asarray(good[0])
        raise InputError(
            "no input on the table's grid of inputs meets `where`; if that is an equation, "
            "solve it for one input and put that into the dynamics"
        )
