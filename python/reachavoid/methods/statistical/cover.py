"""A tree of boxes that covers the initial set, and the draws on which each leaf surely succeeds.

All boxes meet the same draws. A draw on which a whole box succeeds or fails is settled for its
halves too, so they run only the few that are left open.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reachavoid.methods.statistical.runs import (
    MARK,
    WITH_FAILURE,
    WITH_SUCCESS,
    Plan,
    Runner,
    Sampler,
)
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.simulation.draws import Numbers
from reachavoid.simulation.runs import FAILED, SUCCEEDED, UNDECIDED

_MOST_OPEN = 4_000_000  # draws that are kept for splitting
_TASK_WORK, _TASKS_AT_ONCE = 0.05, 1024  # nominal seconds; tasks
_SAMPLE, _MANY = 32, 200  # draws
_NONE = np.zeros(0, np.int64)


class Tree(NamedTuple):
    corners: Array
    """By box, end and coordinate."""
    halves: Numbers
    """The first of a box's two halves, or 0 for a leaf."""
    occupied: np.ndarray
    """Whether it may hold a start, and is not retired."""
    tried: np.ndarray
    """Whether new draws are tried on it, or go straight to its halves."""
    roots: int
    reference: tuple[Array, Plan] | None


class Cover:
    """On the first `runs` draws of the runner. `least` is true whenever the work is cut short."""

    def __init__(
        self,
        runner: Runner,
        roots: Sequence[Array],
        may_meet: Callable[[int, Array], bool] = lambda root, corners: True,
        most_open: int = _MOST_OPEN,
    ) -> None:
        """`may_meet` tells whether a box within a root may hold a start."""
        self.runner, self.runs, self._may_meet, self._most_open = runner, 0, may_meet, most_open
        count = self._roots = len(roots)
        self.corners, self._root = np.array(roots), np.arange(count)
        self._halves, self._occupied = np.zeros(count, np.int64), np.ones(count, bool)
        self.wins, self.failures = np.zeros((3, count), np.int64), np.zeros(count, np.int64)
        """For each leaf, the draws on which all its starts succeed, by their mark, or fail."""
        self.reference: tuple[Array, Plan] | None = None
        """The corners of a single start, which then runs on every new draw and marks it."""
        self.compared = self.reference_successes = 0
        self._settling = np.zeros(count)  # the share of its draws that a box has settled
        self.open = dict.fromkeys(range(count), _NONE)
        """For each leaf, the other draws, unless they were too many to keep."""
        self.splits: list[tuple[int, int]] = []
        """The boxes that were halved, in order, each with its axis."""
        self.retired: list[tuple[int, int, int]] = []
        """The leaves that get no more draws, each with its draws and its successes."""
        self.work_per_draw, self.boxes_per_draw = 0.0, 1.0

    @property
    def leaves(self) -> Numbers:
        return np.flatnonzero((self._halves == 0) & self._occupied)

    @property
    def successes(self) -> Numbers:
        return np.asarray(self.wins.sum(axis=0))

    @property
    def least(self) -> int:
        """At most the successes of any one start, unless it is in a retired leaf."""
        return int(self.successes[self.leaves].min())

    def retire(self, leaves: Iterable[int]) -> None:
        for leaf in leaves:
            self.retired.append((leaf, self.runs, int(self.wins[:, leaf].sum())))
            self._occupied[leaf] = False
            del self.open[leaf]

    def extend(self, runs: int, skipping: bool = True) -> None:
        """Go on to so many draws. With `skipping`, boxes that settle too few are passed over."""
        tried = self._worth_trying() if skipping else self._occupied
        tree = Tree(self.corners, self._halves, self._occupied, tried, self._roots, self.reference)
        while self.runs < runs:
            size = self.runner.sampler.batch * int(np.clip(self._draws_per_task(), 1, 16))
            size = max(64, int(size / max(1, self.boxes_per_draw / 32)))
            stop = min(runs, self.runs + size * (_TASKS_AT_ONCE if self.runs else 1))
            tasks = [
                (tree, first, min(first + size, stop)) for first in range(self.runs, stop, size)
            ]
            began, new = self.runner.work, stop - self.runs
            counts, left = np.zeros((5, len(self.corners)), np.int64), [np.zeros((2, 0), np.int64)]
            for own, pairs, marked in self.runner.map(
                _descend, tasks, int(new * self.boxes_per_draw)
            ):
                counts += own
                self.reference_successes += marked
                left.append(pairs[:, : self._most_open])
            self._absorb(counts, np.hstack(left))
            self.runs, self.work_per_draw = stop, (self.runner.work - began) / new
            self.compared += new * bool(self.reference)
            self.boxes_per_draw = counts[0].sum() / new

    def _draws_per_task(self) -> float:
        """In batches."""
        return _TASK_WORK / (self.work_per_draw or 1) / self.runner.sampler.batch

    def _absorb(self, counts: Numbers, left: Numbers) -> None:
        tries, settled = counts[0], counts[1:].copy()
        seen = tries >= _SAMPLE
        self._settling[seen] = settled.sum(axis=0)[seen] / tries[seen]
        level = np.arange(self._roots)
        while len(level := level[self._halves[level] > 0]):
            halves = self._halves[level, None] + np.arange(2)
            settled[:, halves] += settled[:, level, None]
            level = halves.ravel()
        self.wins += settled[:3]
        self.failures += settled[3]
        boxes, draws = left[:, np.argsort(left[0], kind="stable")]
        leaves, firsts = np.unique(boxes, return_index=True)
        for leaf, own in zip(leaves.tolist(), np.split(draws, firsts[1:])):
            self.open[leaf] = np.append(self.open[leaf], own)[: self._most_open]
        self._forget()

    def _forget(self) -> None:
        """Memory stays bounded: the leaves with most successes lose their open draws for good."""
        if (excess := sum(map(len, self.open.values())) - self._most_open) > 0:
            for leaf in sorted(self.open, key=self.successes.__getitem__, reverse=True):
                excess, self.open[leaf] = excess - len(self.open[leaf]), _NONE
                if excess <= 0:
                    break

    def _worth_trying(self) -> np.ndarray:
        """A draw that a box settles is spared the first boxes below it that are tried."""
        tried, below = self._occupied.copy(), self._occupied.astype(int).tolist()
        for box, _ in reversed(self.splits):
            spared = below[self._halves[box]] + below[self._halves[box] + 1]
            tried[box] = self._settling[box] * spared > 1
            below[box] = 1 if tried[box] else spared
        return tried

    def split(self, leaves: Sequence[int], axes: Sequence[int]) -> None:
        """Halve each leaf along its axis, and run the halves on its open draws."""
        parents, corners = np.repeat(leaves, 2), halved(self.corners[leaves], axes)
        occupied = np.array(list(map(self._may_meet, self._root[parents], corners)))
        draws = [self.open[leaf] if own else _NONE for leaf, own in zip(parents.tolist(), occupied)]
        found = self._outcomes(corners, draws)
        won = (own[np.flatnonzero(o == SUCCEEDED)] for own, o in zip(draws, found))
        wins = np.transpose([np.bincount(own // MARK, minlength=3) for own in won])
        losses = [np.count_nonzero(outcomes == FAILED) for outcomes in found]
        first = len(self.corners)
        self._halves = np.append(self._halves, np.zeros_like(parents))
        self._halves[leaves] = first + 2 * np.arange(len(leaves))
        self.corners = np.concatenate([self.corners, corners])
        self._root = np.append(self._root, self._root[parents])
        self._occupied = np.append(self._occupied, occupied)
        self.wins = np.hstack([self.wins, self.wins[:, parents] + wins])
        self.failures = np.append(self.failures, self.failures[parents] + losses)
        shares = (wins.sum(axis=0) + losses) / np.maximum(1, list(map(len, draws)))
        self._settling = np.append(self._settling, shares)
        self.splits += zip(leaves, axes)
        for leaf in leaves:
            del self.open[leaf]
        for half, (own, outcomes) in enumerate(zip(draws, found), first):
            self.open[half] = own[outcomes == UNDECIDED] if len(outcomes) else own
        self._forget()

    def _outcomes(self, corners: Array, draws: list[Numbers]) -> list[np.ndarray]:
        """A box that settles none of a sample of many draws leaves them all to its halves."""
        if max(map(len, draws)) >= _MANY:
            samples = [own[: _SAMPLE * (len(own) >= _MANY)] for own in draws]
            tried = self.runner.outcomes(corners, samples)
            hopeless = [len(found) and (found == UNDECIDED).all() for found in tried]
            draws = [_NONE if skip else own for own, skip in zip(draws, hopeless)]
        return self.runner.outcomes(corners, draws)


def halved(corners: Array, axes: Sequence[int]) -> Array:
    """The two halves of each box, in turn."""
    halves, boxes = np.repeat(corners, 2, axis=0), np.arange(len(corners))
    middles = 0.5 * corners[boxes, 0, axes] + 0.5 * corners[boxes, 1, axes]
    halves[2 * boxes, 1, axes] = halves[2 * boxes + 1, 0, axes] = middles
    return halves


def _descend(
    sampler: Sampler, tree: Tree, first: int, stop: int
) -> tuple[tuple[Numbers, Numbers, int], float]:
    """Send these draws down the tree.

    Give each box's tries, wins and failures, the pairs (leaf, draw) that stay open, and the
    successes of the reference.
    """
    roots, draws = np.flatnonzero(tree.occupied[: tree.roots]), np.arange(first, stop)
    marked, work = 0, 0.0
    if tree.reference:
        corners, plan = tree.reference
        outcomes, work = replace(sampler, plan=plan).outcomes(corners[None], 0 * draws, draws)
        marked = int(np.sum(outcomes == SUCCEEDED))
        draws += MARK * np.where(outcomes == SUCCEEDED, WITH_SUCCESS, WITH_FAILURE)
    boxes, draws = np.repeat(roots, stop - first), np.tile(draws, len(roots))
    counts, left = np.zeros((5, len(tree.corners)), np.int64), []
    while len(boxes):
        tried, outcomes = tree.tried[boxes], np.full(len(boxes), UNDECIDED, np.int8)
        outcomes[tried], cost = sampler.outcomes(tree.corners, boxes[tried], draws[tried])
        work += cost
        won = [(outcomes == SUCCEEDED) & (draws // MARK == mark) for mark in range(3)]
        for row, which in zip(counts, (tried, *won, outcomes == FAILED)):
            row += np.bincount(boxes[which], minlength=len(row))
        boxes, draws = boxes[outcomes == UNDECIDED], draws[outcomes == UNDECIDED]
        leaf = tree.halves[boxes] == 0
        left.append([boxes[leaf], draws[leaf]])
        boxes = np.concatenate([tree.halves[boxes[~leaf]] + side for side in (0, 1)])
        boxes, draws = boxes[tree.occupied[boxes]], np.tile(draws[~leaf], 2)[tree.occupied[boxes]]
    return (counts, np.hstack(left), marked), work
