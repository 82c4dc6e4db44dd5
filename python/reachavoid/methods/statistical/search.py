"""The least number of draws on which any one start succeeds, from below, by branch and bound.

All boxes meet the same draws. A draw on which a whole box succeeds or fails is settled for its
halves too, so they run only the few that are left.
"""

from dataclasses import dataclass

import numpy as np

from reachavoid.methods.statistical.draws import Draws
from reachavoid.methods.statistical.initial import InitialSet
from reachavoid.methods.statistical.runs import Runner
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.geometry.convex import Point
from reachavoid.simulation.runs import FAILED, SUCCEEDED, UNDECIDED, Outcomes

_MOST_PARTS, _MOST_DRAWS = 20_000, 50_000_000  # that are kept
_PARTS_AT_ONCE = 512
_TRIALS = 2048  # the most draws that a choice of an axis or of a corner rests on
_SAMPLE, _MANY = 32, 200  # draws
_SCATTERED = 8
_FINEST = 1e-12
_EXTRA = 0.15  # of the work so far


@dataclass(frozen=True)
class Part:
    """A box of starts. All succeed on `successes` draws, and some may on those that are `open`."""

    cell: Cell
    corners: Array
    successes: int
    open: Draws

    def halves(self, axis: int) -> list[Array]:
        first, second = self.corners.copy(), self.corners.copy()
        first[1, axis] = second[0, axis] = self.corners[:, axis].mean()
        return [first, second]

    def within(self, corners: Array, outcomes: Outcomes) -> "Part":
        """Given the outcomes of all the open draws, or of none."""
        left = self.open[outcomes == UNDECIDED] if len(outcomes) else self.open
        return Part(self.cell, corners, self.successes + _count(outcomes == SUCCEEDED), left)


class Search:
    """On the first `runs` draws of one key. `least` is true whenever the search is cut short."""

    def __init__(
        self, runner: Runner, initial: InitialSet, key: int, runs: int, witness: Point | None
    ) -> None:
        self._runner, self._initial, self._key, self._runs = runner, initial, key, runs
        self._rng = np.random.default_rng(key)
        everything = np.arange(runs, dtype=np.int32)
        roots = [Part(*piece, 0, everything) for piece in zip(initial.cells, initial.corners)]
        self.witness = witness
        """The worst start so far."""
        self.most = self.ceiling = runs
        """The draws on which it may succeed, and the most that splitting can make of `least`."""
        if witness is not None:
            self._try(witness, roots[0])
        self._parts = [self._run([root], [root.corners])[0] for root in roots]
        self._settled = runs

    @property
    def least(self) -> int:
        return min([self._settled, *(part.successes for part in self._parts)])

    def narrow(self, gap: float, work: float) -> None:
        """Until `least` is within `gap` of the ceiling, or the runner's work has reached `work`.

        Few draws are open by then, so a little more work often closes most of that gap too.
        """
        began = self._runner.work
        self._probe()
        level, due = 0, 2
        while self._initial.axes and self._runner.work < work:
            if self.least >= self.ceiling - gap:
                work = min(work, self._runner.work + _EXTRA * (self._runner.work - began))
            goal = self.ceiling - gap / 4
            done = [part.successes for part in self._parts if part.successes >= goal]
            self._settled = min([self._settled, *done])
            parts = sorted(
                (p for p in self._parts if p.successes < goal), key=lambda p: p.successes
            )
            self._parts, sizes = parts, np.cumsum([len(part.open) for part in parts])
            if not parts or self._widths(parts[:1]).max() < _FINEST:
                return
            if len(parts) > _MOST_PARTS or sizes[-1] > _MOST_DRAWS:
                break
            # The lowest go first, and together they cost about as much as the whole set did.
            middle = (parts[0].successes + goal) / 2
            low = sum(part.successes <= middle for part in parts[:_PARTS_AT_ONCE])
            count = max(1, min(low, _count(sizes <= max(self._runs, 2**15))))
            self._parts = self._split(parts[:count]) + parts[count:]
            if (level := level + 1) >= due:
                due = level + 1 + level // 3
                self._probe()
        if level:
            self._probe()

    def _run(self, parts: list[Part], corners: list[Array]) -> list[Part]:
        """Each box, on the open draws of the part that it lies in.

        A box that settles none of a sample of many draws leaves the rest to its halves.
        """
        if not parts:
            return []
        starts, draws = self._initial.boxes(corners), [part.open for part in parts]
        if self._initial.axes and max(map(len, draws)) >= _MANY:
            samples = [own[: _SAMPLE * (len(own) >= _MANY)] for own in draws]
            tried = self._runner.outcomes(starts, samples, self._key)
            draws = [
                own[:0] if len(found) and (found == UNDECIDED).all() else own
                for own, found in zip(draws, tried)
            ]
        outcomes = self._runner.outcomes(starts, draws, self._key)
        return list(map(Part.within, parts, corners, outcomes))

    def _widths(self, parts: list[Part]) -> Array:
        """Along each axis, as a share of the whole."""
        widths = np.array([part.corners[1] - part.corners[0] for part in parts])
        return np.asarray(widths[:, self._initial.axes] / self._initial.spans[self._initial.axes])

    def _split(self, parts: list[Part]) -> list[Part]:
        axes, widths = self._initial.axes, self._widths(parts)
        # An axis that settles no draws gets its turn once the others are narrow.
        scores = widths * (self._gains(parts) / (widths.mean(axis=0) + 1e-300) + 1)
        pairs = [
            (part, half)
            for part, best in zip(parts, scores.argmax(axis=1))
            for half in part.halves(axes[best])
            if self._initial.may_meet(part.cell, half)
        ]
        return self._run([part for part, _ in pairs], [half for _, half in pairs])

    def _gains(self, parts: list[Part]) -> Array:
        """For each axis, how many of a sample of open draws are settled by halving it."""
        axes, parts = self._initial.axes, parts[:: 1 + len(parts) // 8]
        if len(axes) == 1:
            return np.zeros(1)
        each = 1 + self._trials(parts) // len(parts)
        halves = [half for axis in axes for part in parts for half in part.halves(axis)]
        draws = [part.open[:each] for part in parts for _ in range(2)] * len(axes)
        outcomes = self._runner.outcomes(self._initial.boxes(halves), draws, self._key)
        return np.count_nonzero(np.concatenate(outcomes).reshape(len(axes), -1), axis=1) * 1.0

    def _trials(self, parts: list[Part]) -> int:
        """Few enough that trying every axis costs less than the split itself."""
        share = sum(len(part.open) for part in parts) // (4 * len(self._initial.axes) + 1)
        return int(np.clip(share, 64, _TRIALS))

    def _probe(self) -> None:
        """Look for a worse start in the lowest part: towards its corners, and at random."""
        if not self._parts:
            return
        part = min(self._parts, key=lambda part: part.successes)
        low, high = part.corners
        axes = [*self._initial.axes, *self._initial.free]
        draws = part.open[: min(max(self._runs // 8, 128), _TRIALS)]

        def scores(places: list[Array]) -> Array:
            starts = self._initial.points([place.tolist() for place in places])
            found = self._runner.outcomes(starts, [draws] * len(places), self._key)
            return np.array([np.count_nonzero(outcomes != FAILED) for outcomes in found])

        places = [part.corners.mean(axis=0)]
        for _ in range(2 * bool(axes)):
            faces = np.tile(places[-1], (len(axes), 2, 1))
            faces[range(len(axes)), :, axes] = part.corners[:, axes].T
            counts = scores(list(faces.reshape(-1, len(low)))).reshape(-1, 2)
            corner = places[-1].copy()
            corner[axes] = part.corners[counts.argmin(axis=1), axes]
            places += [faces.reshape(-1, len(low))[counts.argmin()], corner]
        scattered = self._rng.uniform(low, high, (_SCATTERED * bool(axes), len(low)))
        places = [*places[::-1], *scattered]
        for index in np.argsort(scores(places), kind="stable"):
            if (point := self._initial.point(places[index])) is not None:
                self._try(point, part)
                break

    def _try(self, point: Point, part: Part) -> None:
        initial, draws = self._initial, [part.open]
        (outcomes,) = self._runner.outcomes(initial.points([point]), draws, self._key, real=True)
        most = part.successes + _count(outcomes != FAILED)
        if most < self.most or self.witness is None:
            self.witness, self.most = point, most
        if initial.free:
            (outcomes,) = self._runner.outcomes(initial.points([point], True), draws, self._key)
        self.ceiling = min(self.ceiling, part.successes + _count(outcomes == SUCCEEDED))


def _count(mask: np.ndarray) -> int:
    return int(np.count_nonzero(mask))
