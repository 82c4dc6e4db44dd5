"""Branch and bound for the start that succeeds on the fewest draws."""

import numpy as np

from reachavoid.methods.statistical.cover import Cover, halved
from reachavoid.methods.statistical.runs import Runner
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.convex import Point
from reachavoid.simulation.runs import FAILED, SUCCEEDED

MOST_SPLITS, _AT_ONCE = 50_000, 1024
_FEWEST_TRIALS, _TRIALS = 64, 1024  # the draws that a choice of an axis or of a corner rests on
_SCATTERED = 8
_FINEST = 1e-12
_PER_SPLIT, _PER_LEAF = 1.5e-4, 1e-6  # nominal seconds of bookkeeping
_PROBING = 0.1  # of the work


class Search:
    """`points` runs single starts on the same draws as the cover."""

    def __init__(self, cover: Cover, points: Runner) -> None:
        self.cover, self._points, self._initial = cover, points, points.sampler.subject.initial
        self._rng, self._levels = np.random.default_rng(points.sampler.key), 0
        self.witness = self._initial.first
        """The worst start so far."""
        self.most = self.reachable = 0
        """The draws on which it may succeed, and the most that splitting can make of `least`."""
        self.stalled = False
        """Whether the lowest leaves cannot be split any further."""

    @property
    def work(self) -> float:
        return self.cover.runner.work + self._points.work

    def extend(self, runs: int) -> None:
        self.cover.extend(runs)
        self.most = self.reachable = runs - int(self.cover.failures[self.cover.leaves].max())
        if not self._initial.varies:
            self.reachable = self.cover.least
        elif self.witness is not None:
            self.most, reachable = self.count(self.witness)
            self.reachable = min(self.reachable, reachable)

    def narrow(self, gap: float, work: float) -> bool:
        """Until `least` is within `gap` of what is reachable, or for about so much more work.

        Tell whether that is over, so that only more draws can help.
        """
        cover, limit, probed = self.cover, self.work + work, False
        while self._initial.varies:
            leaves = cover.leaves[np.argsort(cover.successes[cover.leaves], kind="stable")]
            self.reachable = min(self.reachable, cover.runs - int(cover.failures[leaves].max()))
            least, goal = cover.successes[leaves[0]], self.reachable - gap
            self.stalled = least < goal and not self._can_split(int(leaves[0]))
            over = least >= goal or self.stalled
            due = over or self._levels < 3 or self._points.work < _PROBING * self.work
            if due and not probed and (least < self.most - gap or not self._points.work):
                self._probe(int(leaves[0]))
                probed = True
                continue
            if over:
                break
            if self.work >= limit:
                return False
            # The lowest go first, as many as the work allows.
            low = leaves[cover.successes[leaves] <= least + 0.6 * (goal - least)][:_AT_ONCE]
            chosen = list(filter(self._can_split, low.tolist()))
            each = 2 * cover.work_per_draw / cover.boxes_per_draw
            costs = each * np.cumsum([len(cover.open[leaf]) for leaf in chosen])
            chosen = chosen[: max(1, int(np.sum(costs <= work)))]
            cover.split(chosen, self._axes(chosen))
            cover.runner.work += _PER_SPLIT * len(chosen) + _PER_LEAF * len(leaves)
            self._levels, probed = self._levels + 1, False
        return True

    def _can_split(self, leaf: int) -> bool:
        if len(self.cover.splits) >= MOST_SPLITS or not len(self.cover.open[leaf]):
            return False
        return bool(self._widths([leaf]).max(initial=0) >= _FINEST)

    def _widths(self, leaves: list[int]) -> Array:
        """Along each axis, as a share of the whole."""
        corners, axes = self.cover.corners[leaves], self._initial.axes
        return np.asarray((corners[:, 1] - corners[:, 0])[:, axes] / self._initial.spans[axes])

    def _axes(self, leaves: list[int]) -> list[int]:
        """An axis that settles no draws gets its turn once the others are narrow."""
        widths = self._widths(leaves)
        scores = widths * (self._gains(leaves) / (widths.mean(axis=0) + 1e-300) + 1)
        return [self._initial.axes[best] for best in scores.argmax(axis=1)]

    def _gains(self, leaves: list[int]) -> Array:
        """For each axis, how many of a sample of open draws are settled by halving it."""
        cover, axes = self.cover, self._initial.axes
        if len(axes) == 1:
            return np.zeros(1)
        # Few enough that trying every axis costs less than the split itself.
        trials = sum(len(cover.open[leaf]) for leaf in leaves) // (4 * len(axes) + 1)
        leaves = leaves[:: 1 + len(leaves) // 16]
        each = 1 + int(np.clip(trials, _FEWEST_TRIALS, _TRIALS)) // len(leaves)
        halves = [halved(cover.corners[leaves], [axis] * len(leaves)) for axis in axes]
        draws = [cover.open[leaf][:each] for leaf in leaves for _ in range(2)] * len(axes)
        outcomes = np.concatenate(cover.runner.outcomes(np.concatenate(halves), draws))
        return np.count_nonzero(outcomes.reshape(len(axes), -1), axis=1) * 1.0

    def _probe(self, leaf: int) -> None:
        """Look for a worse start in a leaf: towards its corners, and at random."""
        corners, axes = self.cover.corners[leaf], [*self._initial.axes, *self._initial.free]
        trials = int(np.clip(self.cover.runs // (4 * len(axes) + 4), _FEWEST_TRIALS, _TRIALS))
        draws, size = self.cover.open[leaf][:trials], corners.shape[1]

        def scores(places: Array) -> Array:
            found = self._points.outcomes(np.stack([places] * 2, axis=1), [draws] * len(places))
            return np.array([np.count_nonzero(outcomes != FAILED) for outcomes in found])

        places = [corners.mean(axis=0)]
        for _ in range(2 * bool(axes)):
            faces = np.tile(places[-1], (len(axes), 2, 1))
            faces[range(len(axes)), :, axes] = corners[:, axes].T
            counts = scores(faces.reshape(-1, size)).reshape(-1, 2)
            corner = places[-1].copy()
            corner[axes] = corners[counts.argmin(axis=1), axes]
            places += [faces.reshape(-1, size)[counts.argmin()], corner]
        scattered = self._rng.uniform(corners[0], corners[1], (_SCATTERED * bool(axes), size))
        places = [*places[::-1], *scattered]
        if self._initial.free and (middle := self._initial.point(corners.mean(axis=0))):
            self.reachable = min(self.reachable, self.count(middle)[1])
        for index in np.argsort(scores(np.array(places)), kind="stable"):
            if (point := self._initial.point(places[index])) is not None:
                most, reachable = self.count(point)
                self.reachable = min(self.reachable, reachable)
                if most < self.most or self.witness is None:
                    self.witness, self.most = point, most
                break

    def count(self, point: Point) -> tuple[int, int]:
        """The draws on which a start may succeed, and those on which it surely does. They only
        steer the search, and cost no more than the open draws of the leaf that it lies in."""
        cover, initial = self.cover, self._initial
        place, leaves = np.array(point, float), cover.leaves
        low, high = np.moveaxis(cover.corners[leaves], 1, 0)
        leaf = int(leaves[np.maximum(low - place, place - high).clip(0).max(axis=1).argmin()])
        draws = cover.open[leaf]
        forgotten = cover.runs - int(cover.successes[leaf] + cover.failures[leaf]) - len(draws)
        (found,) = self._points.outcomes(initial.corners_of(point)[None], [draws])
        most = cover.runs - int(cover.failures[leaf]) - np.count_nonzero(found == FAILED)
        if initial.free:
            (found,) = cover.runner.outcomes(initial.corners_of(point, True)[None], [draws])
        surely = cover.successes[leaf] + forgotten + np.count_nonzero(found == SUCCEEDED)
        return int(most), int(surely)
