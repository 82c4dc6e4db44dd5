"""The values that somebody chooses: disturbances, and inputs that no formula gives.

Each has a ladder of exact levels, and a box is a first and a last level for each. To bound a
maximum, `cover` splits a box only where it can still win. To bound a minimum any one point will do,
and `descend` looks for a good one. Neither search needs to succeed for a bound to be true.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from reachavoid.proofs.arithmetic.graph import Nodes
from reachavoid.proofs.arithmetic.polynomial import Array, round_down, round_up
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import CertificateError

_MOST_LIVE = 24  # boxes for each cell, on average, that are split at once


@dataclass(frozen=True, eq=False)
class Ladder:
    """A variable takes these values, or unless it is `finite`, any from the first to the last.

    Each level lies between the floats `low` and `high`.
    """

    levels: tuple[Fraction, ...]
    finite: bool
    low: Array
    high: Array

    @staticmethod
    @lru_cache(maxsize=64)
    def of(levels: tuple[Fraction, ...]) -> "Ladder":
        low, high = (np.array(list(map(way, levels))) for way in (round_down, round_up))
        return Ladder(levels, True, low, high)

    @staticmethod
    @lru_cache(maxsize=64)
    def between(low: Fraction, high: Fraction, halvings: int) -> "Ladder":
        parts = 2**halvings
        own = Ladder.of(tuple(low + (high - low) * Fraction(k, parts) for k in range(parts + 1)))
        return Ladder(own.levels, False, own.low, own.high)


def dynamics(model: Model, step: int) -> Nodes:
    """The next state in (x, w, d), and in u too if the controller is a table or is left open."""
    return model.transition(step) if model.policy.written else model.open_loop(step)


def chosen(model: Model) -> range:
    """The variables of `dynamics` that are neither states nor noise."""
    own = model.variables
    return own.uncertain if model.policy.written else range(own.uncertain.start, own.inputs.stop)


def ladders_of(model: Model, halvings: Sequence[int]) -> list[Ladder]:
    """One for each chosen variable. A range with no number of `halvings` stays whole."""
    depths = [*halvings, *[0] * len(chosen(model))]
    ladders = [Ladder.between(*ends, depth) for ends, depth in zip(model.disturbances, depths)]
    if model.controlled:
        return ladders + [Ladder.of(own) for own in model.policy.levels]
    inputs = zip(model.input_set.intervals, model.input_values, depths[len(ladders) :])
    for ends, values, depth in inputs:
        if ends.low is None or ends.high is None:
            raise CertificateError("a ceiling needs a bounded input set")
        allowed = tuple(sorted(u for u in values or () if ends.low <= u <= ends.high))
        ladders.append(
            Ladder.of(allowed) if allowed else Ladder.between(ends.low, ends.high, depth)
        )
    return ladders


@dataclass(frozen=True)
class Boxes:
    """Each row belongs to one cell, its `owner`. `first` and `last` have a column per ladder."""

    owner: np.ndarray
    first: np.ndarray
    last: np.ndarray

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, rows: np.ndarray) -> "Boxes":
        return Boxes(self.owner[rows], self.first[rows], self.last[rows])

    @classmethod
    def joined(cls, parts: Sequence["Boxes"]) -> "Boxes":
        return cls(*map(np.concatenate, zip(*((p.owner, p.first, p.last) for p in parts))))

    def at(self, columns: Sequence[int], levels: np.ndarray | Sequence[int]) -> "Boxes":
        """With these variables fixed at these levels."""
        first, last = self.first.copy(), self.last.copy()
        first[:, columns] = last[:, columns] = levels
        return Boxes(self.owner, first, last)

    def corners(self, ladders: Sequence[Ladder]) -> tuple[Array, Array]:
        low = [ladder.low[own] for ladder, own in zip(ladders, self.first.T)]
        high = [ladder.high[own] for ladder, own in zip(ladders, self.last.T)]
        return np.column_stack(low), np.column_stack(high)

    def room(self, ladders: Sequence[Ladder]) -> np.ndarray:
        """Positive for the variables along which a box can be halved."""
        return self.last - self.first - np.array([not ladder.finite for ladder in ladders])

    def halves(self, ladders: Sequence[Ladder]) -> "Boxes":
        """Two boxes for each, which together hold all its values."""
        rows, column = np.arange(len(self)), self.room(ladders).argmax(axis=1)
        middle = (self.first[rows, column] + self.last[rows, column]) // 2
        first, last = self.first.copy(), self.last.copy()
        last[rows, column] = middle
        first[rows, column] = middle + np.array([ladder.finite for ladder in ladders])[column]
        below, above = Boxes(self.owner, self.first, last), Boxes(self.owner, first, self.last)
        return Boxes.joined([below, above])


@dataclass(frozen=True)
class Scored:
    """On each box, one side is at most `pieces` at every state of its cell. `slopes` are those of
    the bound along the chosen variables."""

    boxes: Boxes
    pieces: Array
    slopes: Array


def winners(owner: np.ndarray, values: Array, cells: int) -> np.ndarray:
    """For each cell that has rows, the one with the greatest value."""
    top, found = np.full(cells, -np.inf), np.full(cells, -1)
    np.maximum.at(top, owner, values)
    rows = np.flatnonzero(values == top[owner])
    np.maximum.at(found, owner[rows], rows)
    return found[found >= 0]


def cover(
    score: Callable[[Boxes], Scored],
    whole: Boxes,
    ladders: Sequence[Ladder],
    radii: Array,
    slack: float,
    constrained: bool,
) -> tuple[Boxes, np.ndarray]:
    """Boxes that cover `whole`, which has one for each cell, and the best levels that were seen.

    `score` may drop boxes that hold no allowed value, and may move what is not being maximised.
    """
    cells, live, done = len(whole), whole, list[Boxes]()
    best, favourite = np.full((cells, 1 + radii.shape[1]), 0.0), whole.first.copy()
    best[:, 0] = -1.0
    while len(live):
        found = score(live)
        live, wide = found.boxes, (found.boxes.room(ladders) > 0).any(axis=1)
        if not wide.any() or len(live) > 2 * _MOST_LIVE * cells:
            return Boxes.joined([*done, live]), favourite
        rows = winners(live.owner, found.pieces[:, 0], cells)
        owner, levels = live.owner[rows], np.where(found.slopes > 0, live.last, live.first)[rows]
        if constrained:  # The best corner is then often not allowed.
            owner = np.concatenate([owner, live.owner])
            levels = np.concatenate([levels, (live.first + live.last) // 2])
        probes = score(Boxes(owner, levels, levels))
        rows = winners(probes.boxes.owner, probes.pieces[:, 0], cells)
        rows = rows[probes.pieces[rows, 0] > best[probes.boxes.owner[rows], 0]]
        owner = probes.boxes.owner[rows]
        best[owner], favourite[owner] = probes.pieces[rows], probes.boxes.first[rows]
        wide &= height(found.pieces, best[live.owner], radii[live.owner]) > (
            best[live.owner, 0] + slack
        )
        done.append(live[~wide])
        live = live[wide].halves(ladders)
    return Boxes.joined(done), favourite


def height(pieces: Array, others: Array, radii: Array) -> Array:
    """The value that each piece needs to stay above itself when it takes the other's slopes."""
    return pieces[:, 0] + np.einsum("ij,ij->i", np.abs(pieces[:, 1:] - others[:, 1:]), radii)


def descend(
    value: Callable[[Boxes], Array], start: Boxes, tops: dict[int, int], share: int = 2
) -> Boxes:
    """Move each variable in `tops` between its level 0 and that one, to where `value` is low.

    The strides start at one `share` of the range, and halve.
    """
    boxes, least = Boxes(start.owner, start.first.copy(), start.last.copy()), value(start)
    while True:
        for column, top in tops.items():
            origin = boxes.first[:, column].copy()  # A worst case may lie at either end.
            for stride in (-(-top // share), -top // share) if share < 2 * top else ():
                levels = np.clip(origin + stride, 0, top)
                rows = np.flatnonzero((levels != boxes.first[:, column]) & (least > 0))
                values = value(boxes[rows].at([column], levels[rows, None]))
                rows, values = rows[values < least[rows]], values[values < least[rows]]
                boxes.first[rows, column] = boxes.last[rows, column] = levels[rows]
                least[rows] = values
        if share >= max(tops.values()):
            return boxes
        share *= 2
