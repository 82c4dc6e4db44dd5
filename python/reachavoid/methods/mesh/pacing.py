"""How large the next mesh is. A size is the estimated work of `Cost`, less its overhead."""

import math

from reachavoid.methods.mesh.cost import Cost

FIRST_SIZE = 0.1
_LEAST_GROWTH, _MOST_GROWTH = 1.4, 6.0
_MARGIN = 1.3  # on the size that should reach a width
# So wide an interval says little of where cells are needed, so the mesh grows only by this factor.
_UNINFORMATIVE, _CAUTIOUS_GROWTH = 0.2, 2.0


class Pacing:
    def __init__(self, dimension: int, first: float = FIRST_SIZE) -> None:
        self._dimension, self._size = dimension, first
        self._done: list[tuple[float, float]] = []  # the size and the width of each sweep
        self._overhead, self._pace = 0.0, 1.0

    def record(self, cost: Cost, planning: float, sweeping: float, width: float) -> None:
        """After a sweep, with the work that was counted for its plan and for itself."""
        self._done.append((cost.size, width))
        self._pace = sweeping / cost.seconds
        self._overhead = planning + self._pace * cost.overhead

    @property
    def least_work(self) -> float:
        """Of the next mesh that is worth a sweep."""
        return self._overhead + self._pace * _LEAST_GROWTH * self._done[-1][0]

    def next_size(self, aim: float, work: float) -> float:
        """In equal ratios towards the mesh that reaches the width `aim`, or that fills the work."""
        if self._done:
            size, width = self._done[-1]
            room = (work - self._overhead) / (self._pace * size)
            wanted = _MARGIN * min(width / aim, 1e9) ** (1 / self._order())
            if width > _UNINFORMATIVE and size > 1 and room > 2 * _CAUTIOUS_GROWTH:
                wanted = _CAUTIOUS_GROWTH
            last = max(_LEAST_GROWTH, min(max(wanted, 2.0), room))
            if (meshes := math.ceil(math.log(last, _MOST_GROWTH))) > 1:
                last = min(last, room - math.sqrt(room))  # Those on the way take work too.
            self._size = max(size * last ** (1 / meshes), FIRST_SIZE)
        return self._size

    def is_finer(self, cost: Cost) -> bool:
        """False if memory, or a state with few values, keeps a recipe from reaching its size."""
        return not self._done or cost.size >= min(1.2 * self._done[-1][0], 0.4 * self._size)

    def _order(self) -> float:
        """The width falls with this power of the size: at best, as a cell's width squared."""
        best = 2 / max(2, self._dimension)
        if len(self._done) < 2:
            return best
        (size, width), (larger, narrower) = self._done[-2:]
        if larger < 1.2 * size or not narrower:
            return best
        seen = math.log(width / narrower) / math.log(larger / size)
        return min(best, max(best / 3, 0.85 * seen))
