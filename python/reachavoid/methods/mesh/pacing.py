"""How much work the next mesh gets. Work is in the estimated seconds of `Cost`, less overhead."""

import math
from dataclasses import dataclass, field

from reachavoid.methods.mesh.cost import Cost

FIRST_WORK = 0.1
_LEAST_GROWTH, _MOST_GROWTH = 3.0, 6.0  # on the way to the last mesh
_WORTHWHILE = 1.4  # the least growth of the last one
# So wide an interval says little of where cells are needed, and a look costs less than a leap.
_BLIND, _BLIND_GROWTH = 0.2, 2.0
_TRUSTED = 0.5  # a shorter sweep may have spent most of its time compiling


def growth(wanted: float, room: float) -> float:
    """Towards the last mesh that is wanted and has room, in steps that waste little on the way."""
    last = min(max(wanted, 2.0), room)
    if last <= 1.3 * _MOST_GROWTH:
        return last
    return min(_MOST_GROWTH, max(_LEAST_GROWTH, last / _MOST_GROWTH))


@dataclass
class Pacing:
    dimension: int
    work: float = FIRST_WORK
    _done: list[tuple[float, float]] = field(default_factory=list)  # work and width

    def is_finer(self, cost: Cost) -> bool:
        """False if memory, or a state with few values, keeps a recipe from using its work."""
        done = self._done[-1][0] if self._done else 0.0
        return cost.seconds - cost.overhead >= min(1.2 * done, 0.4 * self.work)

    def advance(self, cost: Cost, took: float, width: float, aim: float, left: float) -> bool:
        """After a sweep, with `left` seconds for the next. False if that is not worthwhile."""
        done, pace = cost.seconds - cost.overhead, took / cost.seconds
        if cost.seconds < _TRUSTED:
            pace = min(pace, 2.0)
        self._done.append((done, width))
        room = (left / (1.15 * pace) - cost.overhead) / done
        if room < _WORTHWHILE and done > 1:
            return False
        wanted = 1.3 * min(width / aim, 1e9) ** (1 / self._order())
        if width > _BLIND and done > 1 and room > 2 * _BLIND_GROWTH:
            wanted = _BLIND_GROWTH
        self.work = max(done * growth(wanted, max(room, _WORTHWHILE)), FIRST_WORK)
        return True

    def _order(self) -> float:
        """The width falls with this power of the work: at best, as a cell's size squared."""
        best = 2 / max(2, self.dimension)
        if len(self._done) < 2:
            return best
        (work, width), (more, narrower) = self._done[-2:]
        if more < 1.2 * work or not narrower:
            return best
        return min(best, max(best / 3, 0.85 * math.log(width / narrower) / math.log(more / work)))
