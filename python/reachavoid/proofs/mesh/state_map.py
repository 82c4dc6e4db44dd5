"""A sweep's bounds at any running state."""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array, round_down, round_up
from reachavoid.proofs.geometry.cells import Inequality
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.mesh.choices import Ladder
from reachavoid.proofs.mesh.map_stage import highest
from reachavoid.proofs.mesh.pieces import FAILURE, SUCCESS, Field
from reachavoid.proofs.mesh.sweep import Sweep
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.probability_map import ProbabilityMap, Survey


class MeshMap(ProbabilityMap):
    """The best of several sweeps back to one step. Off their lattice, nothing is known."""

    def __init__(self, model: Model, step: int, sweeps: Sequence[Sweep]) -> None:
        self.model, self.step, self._sweeps = model, step, sweeps
        if step == model.horizon:  # The sweeps count no state as running then.
            self.constant = float(model.spec.final_value)
        ends = [(axis.cuts[0], axis.cuts[-1]) for axis in sweeps[-1].running.grid.axes]
        ends = ends[: model.dimension]
        self.window = Box.of((Fraction(low), Fraction(high)) for low, high in ends)
        self.scale = tuple(radius or Fraction(1) for radius in self.window.radius)

    def at(self, states: Array) -> Array:
        def on_lattice(axis: int, d: int) -> np.ndarray:
            values, places = np.unique(states[:, axis], return_inverse=True)
            return np.array([Fraction(repr(x)) * d % 1 == 0 for x in values.tolist()])[places]

        low, high = np.nextafter(states, -np.inf), np.nextafter(states, np.inf)
        return self._bounds(low, high, on_lattice)

    def at_point(self, point: Point) -> tuple[float, float]:
        lower, upper = self._on(Box(point, point))
        return lower, upper

    def survey(self, box: Box, inequalities: tuple[Inequality, ...] = ()) -> Survey:
        shares = [radius / unit for radius, unit in zip(box.radius, self.scale)]
        lower, upper = self._on(box)
        samples = self.at(self.lattice(box))
        return Survey(lower, samples, shares.index(max(shares)), upper - lower < 0.5)

    def _on(self, box: Box) -> list[float]:
        def on_lattice(axis: int, d: int) -> np.ndarray:
            return np.array([not box.radius[axis] and box.low[axis] * d % 1 == 0])

        low, high = [list(map(round_down, box.low))], [list(map(round_up, box.high))]
        return self._bounds(np.array(low), np.array(high), on_lattice)[0].tolist()

    def _bounds(
        self, low: Array, high: Array, on_lattice: Callable[[int, int], np.ndarray]
    ) -> Array:
        best = np.ones((len(low), 2))
        for swept in self._sweeps:
            found = self._highest(swept.running, low, high)
            for axis in range(self.model.dimension):
                if axis in swept.lattice:
                    found[~on_lattice(axis, swept.lattice[axis])] = 1.0
            best = np.minimum(best, found)
        lower = 1 - best[:, FAILURE]
        lower = np.where(1 - lower < best[:, FAILURE], np.nextafter(lower, 0), lower)
        return np.column_stack([lower, best[:, SUCCESS]])

    def _highest(self, field: Field, low: Array, high: Array) -> Array:
        """Over all values of the interval parameters for failure, and at a few for success."""
        if not (count := len(self.model.variables.parameters)):
            return highest(field, low, high)
        ladders = [Ladder.between(*ends, 3 // count) for ends in self.model.disturbances[-count:]]

        def within(ends: Iterable[tuple[float, float]]) -> Array:
            more = np.tile(np.array(list(ends)).T[:, None], (1, len(low), 1))
            return highest(field, np.hstack([low, more[0]]), np.hstack([high, more[1]]))

        found = within((ladder.low[0], ladder.high[-1]) for ladder in ladders)
        for point in product(*(zip(ladder.low, ladder.high) for ladder in ladders)):
            found[:, SUCCESS] = np.minimum(found[:, SUCCESS], within(point)[:, SUCCESS])
        return found
