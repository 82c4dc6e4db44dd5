"""One step of the recursion, from bounds at the grid's nodes to bounds at any states.

V'(z) = P(drift(z) + w in target) + integral over the running set of density(y - drift(z)) V(y).
Values come in pairs, lower then upper. All weights are positive, so bounds map to bounds.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial
from reachavoid.proofs.piecewise.grid import Grid
from reachavoid.proofs.piecewise.kernels import AMPLIFICATION, tiles
from reachavoid.proofs.piecewise.system import ROUNDOFF, next_means

FULL_REACH = 9.0  # standard deviations; the density there is 1e-18
SIGNS = np.array([-1.0, 1.0])


def useful_reach(grid: Grid) -> float:
    """The distance at which dropping nodes costs less than the quadrature does."""
    return min(FULL_REACH, math.sqrt(2 * math.log(max(8 * grid.span / grid.error, 10.0))))


def dropped(grid: Grid, reach: float) -> float:
    """A bound on the weighted density of all nodes further than `reach` along some axis."""
    return 3 * grid.span * math.exp(-((reach - 0.01) ** 2) / 2)


def mass(boxes: Array, low: Array, high: Array) -> Array:
    """The standard normal mass of disjoint boxes: around each mean if `low` and `high` are both
    the means, and otherwise a bound on it for all means between them."""
    total = np.zeros(low.shape[:-1])
    for box in boxes:
        total += np.prod(ndtr(box[:, 1] - low) - ndtr(box[:, 0] - high), axis=-1)
    return total


class Transition:
    """The step at fixed points. `extent` is as in `next_means`."""

    def __init__(
        self, grid: Grid, drift: Sequence[Polynomial], points: Array, extent: Array, reach: float
    ) -> None:
        self.grid = grid
        means, shift = next_means(drift, points, extent)
        arrived = mass(grid.target, means, means)
        self.settled = np.stack([arrived, arrived + mass(grid.uncovered, means, means)], axis=-1)
        economy = max(dropped(grid, reach), 1e-13)  # spent twice: on far nodes, and in `tiles`
        self._tiles = list(tiles(grid, means, reach, economy))

        # The distance from `settled + spread` to the same sum over all nodes in exact arithmetic.
        boxes = len(grid.target) + len(grid.uncovered)
        shift += 16 * ROUNDOFF * (grid.extent + 1).sum()
        growth = AMPLIFICATION ** len(grid.shape)
        arithmetic = ROUNDOFF * sum(1024 * boxes + growth * (2048 + 4 * n) for n in grid.shape)
        rounding = (32 + 2 * boxes) * shift + arithmetic + 2 * economy
        self.rounding = np.where(shift < 1e-3, rounding, 1.0)

    def spread(self, masses: Array) -> Array:
        """The sum over nearby nodes of density * mass."""
        sums = np.zeros_like(self.settled)
        for tile in self._tiles:
            tile.add_up(masses, sums)
        return sums

    def bounds(self, masses: Array) -> Array:
        """Lower and upper bounds at the points, from `grid.weighted` bounds at the nodes."""
        error = self.rounding[:, None] + self.grid.error
        found = np.clip(self.settled + self.spread(masses) + SIGNS * error, 0.0, 1.0)
        return np.where(error < 1, found, (0.0, 1.0))
