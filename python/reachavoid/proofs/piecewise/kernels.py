"""The normal density between the grid's nodes and a group of close means, one axis at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.piecewise.grid import Grid

MAX_RANK = 30
AMPLIFICATION = 3.2  # at least the Lebesgue constant, 1 + (2 / pi) log(MAX_RANK)
BLOCK = 2**18  # numbers in one intermediate product: few enough to stay in cache


@dataclass(frozen=True)
class Tile:
    """On each axis, the density from the `nearby` nodes to the means in `rows` is
    kernel @ gather, or the kernel alone where gather is None."""

    rows: NDArray[np.intp]
    nearby: tuple[slice, ...]
    kernels: tuple[Array, ...]
    gathers: tuple[Array | None, ...]

    def add_up(self, masses: Array, sums: Array) -> None:
        """Write the sum of density * mass over the nearby nodes into this tile's rows."""
        block, done = masses[self.nearby], 1
        for kernel, gather in zip(self.kernels, self.gathers):
            if gather is not None:
                block = gather @ block.reshape(done, gather.shape[1], -1)
            done *= kernel.shape[1]
        block = block.reshape(self.kernels[0].shape[1], -1)
        count = max(32, BLOCK // block.shape[1])
        for start in range(0, len(self.rows), count):
            part = slice(start, start + count)
            product = self.kernels[0][part] @ block
            for kernel in self.kernels[1:]:
                stacked = product.reshape(len(product), kernel.shape[1], -1)
                product = (kernel[part, None, :] @ stacked)[:, 0]
            sums[self.rows[part]] = product


def tile_width(dimension: int) -> float:
    """Means this close share a tile. It affects only the speed."""
    return {1: 64.0, 2: 8.0, 3: 3.0}.get(dimension, 2.0)


def tiles(grid: Grid, means: Array, reach: float, error: float) -> Iterator[Tile]:
    """Tiles that take in every node within `reach` of a mean. In exact arithmetic, their sums
    for values in [0, 1] are within `error` of those with the true density."""
    keys = np.floor((means - means[:1]) / tile_width(means.shape[1]) + 0.5)
    order = np.lexsort(keys.T)
    order = order[(np.abs(means) <= grid.extent + reach).all(axis=1)[order]]
    share = error / (4 * means.shape[1])
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1):
        nearby, factors = [], []
        for nodes, weights, centres in zip(grid.nodes, grid.weights, means[rows].T):
            ends = centres.min(initial=np.inf) - reach, centres.max(initial=-np.inf) + reach
            near = slice(*np.searchsorted(nodes, ends))
            if near.start >= near.stop:
                break
            nearby.append(near)
            factors.append(_factors(nodes[near], centres, share / (weights[near].sum() or 1)))
        else:
            yield Tile(rows, tuple(nearby), *zip(*factors))


def rank(radius: float, error: float) -> int:
    """How many Chebyshev points interpolate exp(-m^2 / 2) to within `error`, on any interval of
    this radius; above MAX_RANK if too many. By Cramer's inequality the derivative of order r is
    at most 1.09 sqrt(r!), so r points leave at most 2.2 (radius / 2)^r / sqrt(r!)."""
    points, remainder = 1, 1.1 * radius
    while remainder > error and points <= MAX_RANK:
        points += 1
        remainder *= radius / 2 / math.sqrt(points)
    return points


def _factors(nodes: Array, means: Array, error: float) -> tuple[Array, Array | None]:
    """The density itself, or its interpolant in the mean where that is less work."""
    low, high = float(means.min()), float(means.max())
    centre, radius = (low + high) / 2, (high - low) / 2 + 1e-3
    count = rank(radius, error)
    if count > min(MAX_RANK, 0.8 * len(nodes), len(means) / 2):
        return _density(nodes, means), None
    points, barycentric = _chebyshev(count)
    gaps = ((means - centre) / radius)[:, None] - points
    lagrange = np.tile(barycentric, (len(means), 1))
    lagrange[:, 1:] *= np.cumprod(gaps[:, :-1], axis=1)
    lagrange[:, :-1] *= np.cumprod(gaps[:, :0:-1], axis=1)[:, ::-1]
    return lagrange, _density(nodes - centre, radius * points)


def _density(nodes: Array, means: Array) -> Array:
    """Capped at 12 deviations: a smaller factor is as good as 0, and subnormals are slow."""
    return np.exp(-0.5 * np.minimum((nodes - means[:, None]) ** 2, 144.0))


@cache
def _chebyshev(count: int) -> tuple[Array, Array]:
    points = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return points, 1 / np.prod(points[:, None] - points + np.eye(count), axis=1)
