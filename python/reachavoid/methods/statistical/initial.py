"""The starts (x, d) that the claim covers, as boxes and as exact points."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import chain

import numpy as np

from reachavoid.methods.statistical.forms import EXACT, Kind, Shape
from reachavoid.methods.statistical.runs import Starts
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

    def boxes(self, corners: Sequence[Array]) -> Starts:
        shapes = [EXACT] * len(self.spans)
        for axis in (*self.axes, *self.free):
            shapes[axis] = Shape(Kind.RANGE, () if axis in self.free else (axis,))
        low, high = np.stack(corners, axis=1)
        return Starts(low, high, tuple(shapes))

    def points(
        self, points: Sequence[Sequence[Fraction | float]], disturbed: bool = False
    ) -> Starts:
        """Single starts. If `disturbed`, the disturbances keep their whole range."""
        low, high = np.stack([_corners(point, point) for point in points], axis=1)
        shapes = [EXACT] * len(self.spans)
        for axis in self.free if disturbed else ():
            shapes[axis] = Shape(Kind.RANGE)
            low[:, axis], high[:, axis] = self.corners[0][:, axis]
        return Starts(low, high, tuple(shapes))

    def may_meet(self, cell: Cell, corners: Array) -> bool:
        if not cell.inequalities:
            return True
        box = Box(*(tuple(map(Fraction, end[: self._model.dimension])) for end in corners))
        return undecided_on(box, cell.inequalities) is not None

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
