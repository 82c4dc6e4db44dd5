"""The worst state of the initial set, by branch and bound on a probability map."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.geometry.cells import Cell, intersection, undecided_on
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.geometry.touching import known_points
from reachavoid.proofs.geometry.witness import nearby_point, reportable
from reachavoid.proofs.probability_map import ProbabilityMap, Survey
from reachavoid.support.errors import ProblemError

SEARCH_EFFORT = 2_000_000  # for exact searches in curved pieces of the initial set


@dataclass(frozen=True)
class Bracket:
    """Bounds for the worst initial state. The upper one holds at `witness`."""

    lower: float
    upper: float
    witness: Point | None
    attainable: float  # about the most that more splitting could make of `lower`


def worst_case(values: ProbabilityMap) -> Iterator[Bracket]:
    """Ever tighter brackets, one for each split. Every one of them is true."""
    model = values.model
    parts: list[tuple[float, int, Box, Cell, float | None, int]] = []
    order = count()
    upper, attainable = math.inf, 1.0
    witness: Point | None = None

    def offer(point: Point, cell: Cell, constant: float | None) -> None:
        nonlocal upper, attainable, witness
        if cell.holds(point):
            low, high = (constant, constant) if constant is not None else values.at_point(point)
            attainable = min(attainable, low)
            if high < upper or (high == upper and witness and not reportable(witness)):
                upper, witness = high, point

    def visit(box: Box, cell: Cell, constant: float | None, known: float) -> None:
        if (crossing := undecided_on(box, cell.inequalities)) is None:
            return
        states = values.lattice(box)
        if constant is None:
            found = values.survey(box, tuple(crossing))
        else:
            found = Survey(constant, np.full((len(states), 2), constant), 0)
        axis = found.axis
        if crossing or constant is not None:  # then the set's boundary matters, on every axis
            shares = [part / (whole or 1) for part, whole in zip(box.radius, _box(cell).radius)]
            axis = shares.index(max(shares))
        heapq.heappush(parts, (max(known, found.lower), -next(order), box, cell, constant, axis))

        best = np.lexsort((found.samples[:, 1], ~cell.mask(states)))[0]
        if found.samples[best, 1] <= upper:
            offer(nearby_point(states[best], box, cell), cell, constant)

    regions = ((model.failed, 0.0), (model.running, values.constant), (model.reached, 1.0))
    pieces = [
        (cell, value) for cells, value in regions for cell in intersection(model.initial, cells)
    ]
    work = SEARCH_EFFORT // max(10, sum(bool(cell.inequalities) for cell, _ in pieces))
    for cell, constant in pieces:
        # Splitting alone never tells a set that touches a face from one that crosses it.
        if (points := known_points(cell, work) if cell.inequalities else ()) is not None:
            visit(_box(cell), cell, constant, 0.0)
            for point in points:
                offer(nearby_point(map(float, point), _box(cell), cell), cell, constant)
                offer(point, cell, constant)
    while parts:
        lower, _, box, cell, constant, axis = heapq.heappop(parts)
        yield Bracket(lower, min(upper, 1.0), witness, attainable)
        if not box.axes:
            return
        for half in box.halves(axis):
            visit(half, cell, constant, lower)
    raise ProblemError("the initial set is empty: no point meets all its inequalities")


def _box(cell: Cell) -> Box:
    assert cell.box is not None, "initial cells are bounded"
    return cell.box
