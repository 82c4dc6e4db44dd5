"""One step of the recursion, from bounds at the grid's nodes to bounds at any states.

V'(z) = P(drift(z) + w in target) + integral over the running set of density(y - drift(z)) V(y).
Values come in pairs, lower then upper. All weights are positive, so bounds map to bounds.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from reachavoid.checker.piecewise.grid import Grid
from reachavoid.checker.piecewise.system import ROUNDOFF, next_means
from reachavoid.polynomials.exact import Array, Polynomial

FULL_REACH = 9.0  # standard deviations; the density there is 1e-18
SIGNS = np.array([-1.0, 1.0])
BLOCK = 2**18  # numbers in one intermediate product: small enough to stay in cache

Tile = tuple[NDArray[np.intp], tuple[slice, ...], list[Array]]


def tile_width(dimension: int) -> float:
    """Means this close share their nodes. It affects only the speed."""
    return {1: 64.0, 2: 8.0, 3: 3.0}.get(dimension, 2.0)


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
        self._tiles = list(_tiles(grid, means, reach))

        # The distance from `settled + spread` to the same sum over all nodes in exact arithmetic.
        boxes = len(grid.target) + len(grid.uncovered)
        shift += 16 * ROUNDOFF * grid.extent.sum()
        arithmetic = ROUNDOFF * sum(1024 * (boxes + 1) + 4 * size for size in grid.shape)
        rounding = (32 + 2 * boxes) * shift + arithmetic + dropped(grid, reach)
        self.rounding = np.where(shift < 1e-3, rounding, 1.0)

    def spread(self, masses: Array) -> Array:
        """The sum over nearby nodes of density * mass, one axis at a time."""
        sums = np.zeros_like(self.settled)
        for rows, nearby, kernels in self._tiles:
            block = masses[nearby].reshape(kernels[0].shape[1], -1)
            count = max(32, BLOCK // block.shape[1])
            for start in range(0, len(rows), count):
                part = slice(start, start + count)
                product = kernels[0][part] @ block
                for kernel in kernels[1:]:
                    stacked = product.reshape(len(product), kernel.shape[1], -1)
                    product = (kernel[part, None, :] @ stacked)[:, 0]
                sums[rows[part]] = product
        return sums

    def bounds(self, masses: Array) -> Array:
        """Lower and upper bounds at the points, from `grid.weighted` bounds at the nodes."""
        error = self.rounding[:, None] + self.grid.error
        found = np.clip(self.settled + self.spread(masses) + SIGNS * error, 0.0, 1.0)
        return np.where(error < 1, found, (0.0, 1.0))


def _tiles(grid: Grid, means: Array, reach: float) -> Iterator[Tile]:
    """Groups of close means, each with a block that holds all nodes within reach of them."""
    keys = np.floor((means - means[:1]) / tile_width(means.shape[1]) + 0.5)
    order = np.lexsort(keys.T)
    close = (np.abs(means) <= grid.extent + reach).all(axis=1)
    order = order[close[order]]
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1):
        if not len(rows):
            continue
        nearby, kernels = [], []
        for nodes, centres in zip(grid.nodes, means[rows].T):
            near = slice(*np.searchsorted(nodes, (centres.min() - reach, centres.max() + reach)))
            nearby.append(near)
            # Capped at 12 deviations: a smaller factor is as good as 0, and subnormals are slow.
            kernels.append(np.exp(-0.5 * np.minimum((nodes[near] - centres[:, None]) ** 2, 144.0)))
        if all(kernel.size for kernel in kernels):
            yield rows, tuple(nearby), kernels
