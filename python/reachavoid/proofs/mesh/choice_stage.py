"""The first map of a step, when it depends on values that somebody chooses.

The controller chooses first, then the adversary, and then the noise is drawn. Both sides are upper
bounds, so each must cover all that its maximiser can do, and may fix what its minimiser does:

    failure  <=  max over boxes of d,  at one u for the cell
    success  <=  max over boxes of u,  at one d for the cell and box

With a table, u is the cell's entry on both sides. With no controller, the side of success holds
for every controller, and that of failure only guides the search for one.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.arithmetic.tape import Tape
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.mesh.choices import (
    Boxes,
    Scored,
    cover,
    descend,
    height,
    ladders_of,
    winners,
)
from reachavoid.proofs.mesh.file import Epoch
from reachavoid.proofs.mesh.grid import Grid
from reachavoid.proofs.mesh.map_stage import MapStage, expected
from reachavoid.proofs.mesh.pieces import FAILURE, ROUNDING, SLOPES, SUCCESS, Field
from reachavoid.proofs.model.lookup import Lookup
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.policy import Tables
from reachavoid.support.threads import in_parallel

_BATCH = 6_000  # cells times bins that are searched at once
_IMAGES = 200_000  # boxes times bins that are enclosed at once
KEPT_BYTES = 5e8
PATIENCE = 6  # boxes are chosen again once the steps taken have grown by one part in so many

# For each mode: the bound after the first map, and limits on that map's outputs.
Afters = Sequence[tuple[Field, Sequence[Interval]]]
Images = list[tuple[Array, Array]]
# Given the cells, the boxes that success favours and a score, proposes inputs for the cells.
Steer = Callable[["ChoiceStage", np.ndarray, Boxes, Callable[[Boxes], Scored]], Boxes | None]


@dataclass
class _Cover:
    sides: tuple[int, ...]
    boxes: Boxes
    images: list[Images] | None = None


class ChoiceStage:
    def __init__(
        self,
        model: Model,
        step: int,
        epoch: Epoch,
        grid: Grid,
        running: np.ndarray,
        modes: Sequence[tuple[Fraction, MapStage]],
        steer: Steer,
        keep: bool,
    ) -> None:
        self.grid, self.ladders = grid, ladders_of(model, epoch.halvings)
        self.disturbances = list(range(len(model.disturbances)))
        self.inputs = list(range(len(model.disturbances), len(self.ladders)))
        self._modes, self._steer, self._slack, self._keep = modes, steer, epoch.slack, keep
        self._open = not model.controlled
        conditions = [g.node for g in model.input_set.inequalities if self._open]
        self._allowed = Tape(conditions, len(self.inputs)) if conditions else None
        self._entries, running = None, running & grid.bounded
        if isinstance(model.policy, Tables):
            self._entries, within = entries_on(model.policy.table(step), grid)
            running = running & within
        cells = np.flatnonzero(running)
        size = max(16, _BATCH // max(1, *(len(stage.noise.weights) for _, stage in modes)))
        self._batches = [cells[start : start + size] for start in range(0, len(cells), size)]
        bins = max(1, sum(len(stage.noise.weights) for _, stage in modes))
        self._share = max(1, _IMAGES // bins)
        self._box_bytes = 8 * bins * len(grid.axes) * (SLOPES + len(grid.axes) + len(self.ladders))
        self._covers: dict[int, list[_Cover]] = {}
        self._due = 0

    def __call__(self, afters: Afters, poll: Callable[[], None], taken: int) -> Field:
        """Any cover is sound, so one serves for more steps as the steps `taken` grow."""
        field = Field.unknown(self.grid)
        if taken >= self._due and (self._open or self.disturbances):
            self._covers, self._due = {}, taken + 1 + taken // PATIENCE

        def work(start: int, stop: int) -> None:
            for number, cells in enumerate(self._batches[start:stop], start):
                poll()
                covers = self._covers.get(number) or self._search(afters, cells)
                room = KEPT_BYTES / len(self._batches) / len(covers)
                for own in covers:
                    if not own.images and self._keep and len(own.boxes) * self._box_bytes < room:
                        own.images = list(self._images(cells, own.boxes))
                    pieces = self._joined(afters, own.images or self._images(cells, own.boxes))[0]
                    for side in own.sides:
                        found = _majorant(own.boxes.owner, pieces[:, side], self._radii(cells))
                        field.pieces[cells, side] = found
                if self._keep:
                    self._covers[number] = covers

        in_parallel(work, len(self._batches), 1)
        return field

    def _search(self, afters: Afters, cells: np.ndarray) -> list[_Cover]:
        tops = np.tile([len(ladder.levels) - 1 for ladder in self.ladders], (len(cells), 1))
        whole = Boxes(np.arange(len(cells)), np.zeros_like(tops), tops)
        if self._entries is not None:
            whole = whole.at(self.inputs, self._entries[cells])
            if not self.disturbances:
                return [_Cover((FAILURE, SUCCESS), whole)]
        failure, success = (partial(self._scored, afters, cells, s) for s in (FAILURE, SUCCESS))
        ends = {column: int(tops[0, column]) for column in self.disturbances}

        def opposed(boxes: Boxes) -> Scored:
            if self._allowed:
                low, high = (own[:, self.inputs] for own in boxes.corners(self.ladders))
                boxes = boxes[self._allowed.enclose(low, high).high.min(axis=1) >= 0]
            if ends:
                middle = boxes.at(self.disturbances, [top // 2 for top in ends.values()])
                boxes = descend(lambda tried: success(tried).pieces[:, 0], middle, ends)
            return success(boxes)

        known = self.ladders, self._radii(cells), self._slack
        boxes, favourite = cover(opposed, whole, *known, constrained=bool(self._allowed))
        covers, steered = [_Cover((SUCCESS,), boxes)], None
        if self._open:
            favoured = whole.at(self.inputs, favourite[:, self.inputs])
            if (steered := self._steer(self, cells, favoured, failure)) is None:
                return covers
        boxes = whole if steered is None else steered
        if ends:
            boxes = cover(failure, boxes, *known, constrained=False)[0]
        return [*covers, _Cover((FAILURE,), boxes)]

    def _scored(self, afters: Afters, cells: np.ndarray, side: int, boxes: Boxes) -> Scored:
        pieces, slopes = self._joined(afters, self._images(cells, boxes))
        return Scored(boxes, pieces[:, side], slopes[:, side])

    def _images(self, cells: np.ndarray, boxes: Boxes) -> Iterator[Images]:
        """In parts, since a cell may have hundreds of boxes, and a box thousands of bins."""
        owners, (low, high) = cells[boxes.owner], boxes.corners(self.ladders)
        for start in range(0, max(1, len(boxes)), self._share):
            part = slice(start, start + self._share)
            yield [stage.images(owners[part], (low[part], high[part])) for _, stage in self._modes]

    def _joined(self, afters: Afters, parts: Iterable[Images]) -> tuple[Array, Array]:
        pieces, slopes = zip(*(self._pieces(afters, images) for images in parts))
        return np.concatenate(pieces), np.concatenate(slopes)

    def _pieces(self, afters: Afters, images: Images) -> tuple[Array, Array]:
        """Pieces in the state that hold throughout each box, and the slopes that they absorbed."""
        split, radii = 1 + len(self.grid.axes), images[0][1]
        total = np.zeros((len(radii), 2, 1 + radii.shape[1]))
        for (weight, stage), (g, limits), own in zip(self._modes, afters, images):
            total += float(weight) * expected(g, limits, *own, stage.noise)
        pieces, slopes = total[..., :split], total[..., split:]
        error = ROUNDING if len(images) > 1 else ROUNDING * (pieces[..., 0] > 0)
        pieces[..., 0] += np.einsum("isk,ik->is", np.abs(slopes), radii[:, split - 1 :]) + error
        return pieces, slopes

    def _radii(self, cells: np.ndarray) -> Array:
        low, high = self.grid.boxes(cells)
        centre = low / 2 + high / 2
        return np.maximum(high - centre, centre - low)


def _majorant(owner: np.ndarray, pieces: Array, radii: Array) -> Array:
    """For each cell, one piece above all of its own: with the highest one's slopes, or flat."""
    found, rows = np.zeros((len(radii), pieces.shape[1])), winners(owner, pieces[:, 0], len(radii))
    found[owner[rows], 1:] = pieces[rows, 1:]
    value, top, reach = np.zeros(len(radii)), np.zeros(len(radii)), radii[owner]
    np.maximum.at(value, owner, height(pieces, found[owner], reach))
    np.maximum.at(top, owner, height(pieces, np.zeros_like(pieces), reach))
    error = ROUNDING * (top > 0)
    found[:, 0] = value + error
    flat = ~((value > 0) & (value < top) & (found[:, 0] < 1))
    found[flat] = 0.0
    found[flat, 0] = np.minimum(top + error, 1.0)[flat]
    found[np.bincount(owner, minlength=len(radii)) == 0, 0] = 1.0
    return found


def entries_on(table: Lookup, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The table's entries for each cell, and a mask of the cells that lie within one of its own."""
    places = [np.zeros(axis.size, int) for axis in grid.axes]
    for own, axis, cuts in zip(places, grid.axes, table.exact_cuts):
        own[:] = -1
        for index, (low, high) in enumerate(pairwise([None, *cuts, None])):
            own[axis.within(Interval(low, high, high_open=True))] = index
    at = np.broadcast_arrays(*np.ix_(*places))
    entries = table.entries[tuple(at[: len(table.cuts)])]
    return entries.reshape(grid.size, -1), np.min(at, axis=0) >= 0
