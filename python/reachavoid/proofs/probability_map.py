"""Bounds on the probability at every state, and what follows from them for any method."""

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array, round_down, round_up
from reachavoid.proofs.geometry.cells import Cell, Inequality, undecided_on
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.geometry.membership import membership
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.sets import Sets

BATCH = 20_000  # states evaluated at once


@dataclass(frozen=True)
class Survey:
    """A lower bound on the probability in a box. The other fields only guide a search."""

    lower: float
    samples: Array  # estimates of the lower and upper bound at the map's `lattice(box)`
    axis: int  # the best one to halve
    resolved: bool = True  # whether the samples are close enough to show the box's values


class ProbabilityMap(ABC):
    """A checker's bounds at the running states of `model`, for one number of steps left."""

    model: Model
    step: int = 0  # whose sets apply
    window: Box  # outside it, the bounds are not worth subdividing
    scale: tuple[Fraction, ...]  # a unit of length for each state, to compare a box's sides
    constant: float | None = None  # the probability, if it is the same at every running state

    @property
    def sets(self) -> Sets:
        return self.model.stage(self.step)

    @abstractmethod
    def at(self, states: Array) -> Array:
        """Bounds at running states of shape (count, n), as (count, 2). They hold for each float's
        shortest decimal."""

    @abstractmethod
    def at_point(self, point: Point) -> tuple[float, float]:
        """Bounds at one running state, which is given exactly."""

    @abstractmethod
    def survey(self, box: Box, inequalities: tuple[Inequality, ...] = ()) -> Survey:
        """Bound the probability at the running states of the box that meet the inequalities."""

    def lattice(self, box: Box) -> Array:
        """States of the box at which to look for low values, of shape (count, n)."""
        lines = [np.unique(np.array(ends, float)) for ends in zip(box.low, box.centre, box.high)]
        return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, box.dimension)


def bounds(known: ProbabilityMap, states: Array) -> Array:
    """Bounds at any states of shape (count, n): exactly 1 in the target, and 0 after failure.

    A state that cannot be told to be in a set or out of it gets the worse case on each side.
    """
    may_reach, reached = membership(known.sets.target, states)
    may_be_safe, safe = membership(known.sets.safe, states)
    may_hit, hit = membership(known.sets.avoid, states)
    found = np.tile([1.0, 0.0], (len(states), 1))
    running = np.flatnonzero(may_be_safe & ~hit & ~reached)
    for start in range(0, len(running), BATCH):
        rows = running[start : start + BATCH]
        found[rows] = known.at(states[rows]) if known.constant is None else known.constant
    found[(may_hit | ~safe) & ~reached, 0] = 0.0
    found[may_reach, 1] = 1.0
    return found


def region(known: ProbabilityMap, threshold: float, effort: int) -> Array:
    """Boxes from whose interior the probability is at least `threshold`, of shape (boxes, n, 2).

    Up to `effort` boxes are examined, the largest first. Curved sets are filled from the inside.
    """
    regions = [(cell, 1.0) for cell in known.sets.reached]
    proved: list[Cell] = []
    waiting: deque[tuple[Box, Cell, float | None]] = deque()
    for cell, value in (*regions, *((cell, known.constant) for cell in known.sets.running)):
        if value is not None and value < threshold:
            continue
        if value is not None and not cell.inequalities:
            proved.append(cell)
            continue
        part = cell if value is not None and cell.box else cell & Cell.of(known.window)
        if not part.plainly_empty and part.box is not None:
            waiting.append((part.box, cell, value))
    for _ in range(effort):
        if not waiting:
            break
        box, cell, value = waiting.popleft()
        if (crossing := undecided_on(box, cell.inequalities)) is None:
            continue
        good = promising = True
        if value is None:
            found = known.survey(box)
            good = round_down(Fraction(found.lower)) >= threshold
            promising = found.samples[:, 0].max() >= threshold or not found.resolved
        if good and not crossing:
            proved.append(Cell.of(box))
        elif box.axes and promising:
            widths = [radius / unit for radius, unit in zip(box.radius, known.scale)]
            waiting.extend((half, cell, value) for half in box.halves(widths.index(max(widths))))
    ends = [
        (
            -math.inf if i.low is None else round_up(i.low),
            math.inf if i.high is None else round_down(i.high),
        )
        for cell in proved
        for i in cell.intervals
    ]
    return np.reshape(ends, (-1, known.model.dimension, 2))
