"""The starts (x, d) that the claim covers, as boxes and as exact points."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import chain

import numpy as np

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.intervals import around
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, intersection, undecided_on
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.geometry.touching import known_points
from reachavoid.proofs.geometry.witness import nearby_point
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import LimitError, ProblemError

_EFFORT = 200_000


class InitialSet:
    def __init__(self, model: Model) -> None:
        self._model, n = model, model.dimension
        self._ranges = Box.of(model.disturbances)
        self.cells = [cell for cell in model.initial if _points(cell) is not None]
        if not self.cells:
            raise ProblemError("the initial set is empty: no point meets all its inequalities")
        whole = [_box(cell).times(self._ranges) for cell in self.cells]
        self.corners = [_corners(box.low, box.high) for box in whole]
        """(low, high) around each cell."""
        self.spans = np.max([2 * np.array(box.radius, float) for box in whole], axis=0)
        self.free = range(n, n + len(model.variables.disturbances))
        """The disturbances, which may move within their range at every step."""
        self.axes = [int(axis) for axis in np.flatnonzero(self.spans) if axis not in self.free]
        """The coordinates that boxes are split along."""

        try:
            lost = [_points(cell) for cell in intersection(self.cells, model.failed)]
        except LimitError:  # The runs then test their first states like any others.
            lost = [()]
        self.starts_well = all(points is None for points in lost)
        failed = [point + self._ranges.centre for points in lost for point in points or ()]
        inside = [x + self._ranges.centre for cell in self.cells for x in _points(cell) or ()]
        shorter = filter(None, (self.point(np.array(point, float)) for point in inside))
        self.first = next(chain(failed, shorter, inside), None)
        """A start to begin with: one that has failed already, if any is known."""

    @property
    def wide(self) -> bool:
        """Whether its cells are more than points."""
        return bool(self.axes or self.free)

    @property
    def varies(self) -> bool:
        """Whether there is more than one start."""
        return self.wide or len(self.cells) > 1

    def corners_of(self, point: Point, disturbed: bool = False) -> Array:
        """The floats around a start. If `disturbed`, the disturbances keep their whole range."""
        corners = _corners(point, point)
        if disturbed:
            corners[:, self.free] = self.corners[0][:, self.free]
        return corners

    def holds(self, point: Point) -> bool:
        n = self._model.dimension
        if len(point) != len(self.spans) or not Cell.of(self._ranges).holds(point[n:]):
            return False
        return any(cell.holds(point[:n]) for cell in self.cells)

    def may_meet(self, cell: int, corners: Array) -> bool:
        if not (inequalities := self.cells[cell].inequalities):
            return True
        box = Box(*(tuple(map(Fraction, end[: self._model.dimension])) for end in corners))
        return undecided_on(box, inequalities) is not None

    def point(self, near: Array) -> Point | None:
        """An exact start with few digits at about this place, unless that is outside the set."""
        n = self._model.dimension
        rest = nearby_point(near[n:], self._ranges, Cell.of(self._ranges))
        for cell in self.cells:
            low, high = _corners(_box(cell).low, _box(cell).high)
            if (low <= near[:n]).all() and (near[:n] <= high).all():
                state = nearby_point(near[:n], _box(cell), cell)
                if cell.holds(state):
                    return state + rest
        return None


def _points(cell: Cell) -> tuple[Point, ...] | None:
    """Some points of the cell, or None if it is proved empty."""
    return known_points(cell, _EFFORT) if cell.inequalities else (_box(cell).centre,)


def _box(cell: Cell) -> Box:
    assert cell.box is not None, "initial cells are bounded"
    return cell.box


def _corners(low: Sequence[Fraction | float], high: Sequence[Fraction | float]) -> Array:
    return np.array([[around(x)[0] for x in low], [around(x)[1] for x in high]])
