"""About how far states are from a union of cells. It guides searches, and proves nothing."""

from collections.abc import Sequence

import numpy as np

from reachavoid.problems.graph_map import GraphMap
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell

FAR = 1e4  # the distance from an empty set


class Distance:
    """Counted in `units` along each axis. `samples` are states from all over the space."""

    def __init__(self, cells: Sequence[Cell], units: Array, samples: Array) -> None:
        self._units, self._cells = units, []
        for cell in cells:
            ends = [
                (
                    axis,
                    -np.inf if i.low is None else float(i.low),
                    np.inf if i.high is None else float(i.high),
                )
                for axis, i in enumerate(cell.intervals)
                if i.low is not None or i.high is not None
            ]
            curves = GraphMap([g.node for g in cell.inequalities], len(units))
            self._cells.append((ends, curves, self._steepness(curves, samples)))

    def _steepness(self, curves: GraphMap, samples: Array) -> Array:
        """An inequality's value becomes a distance by its slope near its zeros."""
        if not curves.nodes:
            return np.zeros(0)
        slopes = np.linalg.norm(curves.jacobian(samples) * self._units, axis=-1)
        nearest = np.argsort(np.abs(curves(samples)), axis=0)[:20]
        steepness = np.nan_to_num(np.take_along_axis(slopes, nearest, axis=0)).mean(axis=0)
        return np.where(steepness > 0, steepness, 1.0)

    def __call__(self, states: Array) -> Array:
        return self._measure(states, None)

    def with_gradient(self, states: Array) -> tuple[Array, Array]:
        direction = np.zeros(states.shape[::-1])
        distance = self._measure(states, direction)
        return distance, (direction / np.maximum(distance, 1e-300)).T

    @np.errstate(over="ignore", invalid="ignore")
    def _measure(self, states: Array, direction: Array | None) -> Array:
        """Fills `direction`, by axis and state, with the gradient of half the square."""
        least, columns = np.full(len(states), FAR**2), np.ascontiguousarray(states.T)
        for ends, curves, steepness in self._cells:
            square = np.zeros(len(states))
            slope = None if direction is None else np.zeros_like(direction)
            for axis, low, high in ends:
                beyond = (columns[axis] - np.clip(columns[axis], low, high)) / self._units[axis]
                square += beyond * beyond
                if slope is not None:
                    slope[axis] = beyond / self._units[axis]
            if steepness.size:
                short = np.nan_to_num(np.minimum(curves(columns.T), 0) / steepness)
                square += np.sum(short**2, axis=1)
                if slope is not None:
                    slope += np.nan_to_num(curves.pull(columns.T, short / steepness)).T
            if slope is not None and direction is not None:
                np.copyto(direction, slope, where=square < least)
            least = np.fmin(least, square)
        return np.sqrt(least)
