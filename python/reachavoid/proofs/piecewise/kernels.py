"""The sum of density(y - m) mass(y) over the nodes y near m, for any means m.

Each axis is cut into strips, and the means in one strip of every axis make a tile. Tiles share the
work on the axes along which they are in the same strip.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.piecewise.grid import Grid

MAX_RANK = 30
AMPLIFICATION = 3.2  # at least the Lebesgue constant, 1 + (2 / pi) log(MAX_RANK)
MERGED_RANK = 20  # up to here that constant leaves room for the rounding of a sum over two axes
MAX_STRIPS = 2**15
BLOCK = 2**16  # numbers in one intermediate product: few enough to stay in cache


def tile_width(dimension: int) -> float:
    """Means this close share a tile. It affects only the speed."""
    return {1: 64.0, 2: 8.0, 3: 3.0}.get(dimension, 2.0)


class Tiles:
    """They take in every node within `reach` of a mean. In exact arithmetic, their sums for values
    in [0, 1] are within `error` of those with the true density, unless the grid's own error is 1.
    `means` has shape (n, count)."""

    def __init__(
        self, grid: Grid, means: Array, reach: float, error: float, poll: Callable[[], None]
    ) -> None:
        self._count = means.shape[1]
        limits = np.array([(z[0] - reach, z[-1] + reach) for z in grid.nodes])
        rows = np.flatnonzero(((limits[:, :1] <= means) & (means <= limits[:, 1:])).all(axis=0))
        self._tiles: list[tuple[list[int], int, int]] = []
        if not len(rows) or grid.error >= 1:
            return
        # The true sum along axis j is at most 1 + e_j, and the product of those is 1 + grid.error.
        share = math.log1p(error / (1 + grid.error)) / (1.01 * len(means))
        self._axes = [
            _Strips(nodes, weights, line[rows], tile_width(len(means)), reach, share)
            for nodes, weights, line in zip(grid.nodes, grid.weights, means)
        ]
        shape = [len(axis.starts) for axis in self._axes]
        keys = np.ravel_multi_index([axis.keys for axis in self._axes], shape)
        order = np.argsort(keys)
        self._rows, keys = rows[order], keys[order]
        self._kernels = [
            axis.kernel(line[self._rows], axis.keys[order], poll)
            for axis, line in zip(self._axes, means)
        ]
        ends = [0, *(np.flatnonzero(np.diff(keys)) + 1).tolist(), len(keys)]
        strips = np.transpose(np.unravel_index(keys[ends[:-1]], shape)).tolist()
        self._tiles = [(key, *span) for key, span in zip(strips, pairwise(ends))]

    def sums(self, masses: Array, poll: Callable[[], None]) -> Array:
        sums = np.zeros((self._count, 2))
        if not self._tiles:
            return sums
        # blocks[j] has the axes from j on, then the two sides, then the axes that are done.
        blocks = [np.ascontiguousarray(masses[tuple(axis.hull for axis in self._axes)])]
        found, before = np.empty((2, len(self._rows))), [-1] * len(self._axes)
        for key, start, stop in self._tiles:
            poll()
            shared = next(j for j, (a, b) in enumerate(zip(key, before)) if a != b)
            del blocks[shared + 1 :]
            for axis, strip in zip(self._axes[shared:], key[shared:]):
                blocks.append(axis.gather(blocks[-1], strip))
            self._contract(blocks[-1], start, stop, found)
            before = key
        sums[self._rows] = found.T
        return sums

    def _contract(self, block: Array, start: int, stop: int, found: Array) -> None:
        """Sum the block against each mean's kernels, the last axis first."""
        sizes = [len(kernel) for kernel in self._kernels]
        merged = len(sizes) > 3 and max(sizes[-2:]) <= MERGED_RANK
        block = block.reshape(-1, math.prod(sizes[-1 - merged :]))
        count = max(64, BLOCK // max(block.shape))
        for first in range(start, stop, count):
            part = slice(first, min(first + count, stop))
            *others, last = (kernel[:, part] for kernel in self._kernels)
            if merged:
                last = (others.pop()[:, None] * last).reshape(block.shape[1], -1)
            product = block @ last
            for kernel in reversed(others):
                product = np.einsum("akp,kp->ap", product.reshape(-1, *kernel.shape), kernel)
            found[:, part] = product


class _Strips:
    """One axis. A mean in strip k takes in `band` nodes, from starts[k] on. The density there is
    interpolated in the mean, if that is less work, to within `error` for the weighted sum."""

    def __init__(
        self, nodes: Array, weights: Array, means: Array, width: float, reach: float, error: float
    ) -> None:
        low, length = means.min(), np.ptp(means) + 1e-3
        count = min(math.ceil(length / width), MAX_STRIPS)
        self.keys = np.minimum((means - low) * (count / length), count - 1).astype(np.intp)
        self._centres = low + (np.arange(count) + 0.5) * (length / count)
        self._radius = float(np.abs(means - self._centres[self.keys]).max()) + 1e-3
        starts = np.searchsorted(nodes, self._centres - self._radius - reach)
        stops = np.searchsorted(nodes, self._centres + self._radius + reach)
        self._nodes, self._band = nodes, max(1, int((stops - starts).max()))
        self.starts = np.minimum(starts, len(nodes) - self._band)
        self.hull = slice(int(self.starts.min()), int(self.starts.max()) + self._band)

        near = self.starts[:, None] + np.arange(self._band)
        offsets = nodes[near] - self._centres[:, None]
        decay = np.exp(-(np.clip(np.abs(offsets) - self._radius, 0, 12) ** 2) / 4)
        points = rank(self._radius, error / ((weights[near] * decay).sum(axis=1).max() or 1))
        self._gathers = None
        if points <= min(MAX_RANK, 0.8 * self._band, len(means) / (2 * count)):
            self._gathers = _density(offsets[..., None] - self._radius * _chebyshev(points)[0])

    def gather(self, block: Array, strip: int) -> Array:
        """Replace the block's first axis, the hull, by a last one that matches `kernel`."""
        start = self.starts[strip] - self.hull.start
        near = block.reshape(self.hull.stop - self.hull.start, -1)[start : start + self._band].T
        return near.copy() if self._gathers is None else near @ self._gathers[strip]

    def kernel(self, means: Array, keys: NDArray[np.intp], poll: Callable[[], None]) -> Array:
        """For each mean a column: the density at its nodes, or else the Lagrange basis."""
        size = self._band if self._gathers is None else self._gathers.shape[-1]
        kernel, count = np.empty((size, len(means))), max(1, BLOCK // size)
        for start in range(0, len(means), count):
            poll()
            part = slice(start, start + count)
            if self._gathers is None:
                near = self.starts[keys[part]] + np.arange(size)[:, None]
                kernel[:, part] = _density(self._nodes[near] - means[part])
            else:
                unit = (means[part] - self._centres[keys[part]]) / self._radius
                kernel[:, part] = _lagrange(unit, size)
        return kernel


def rank(radius: float, error: float) -> int:
    """How many Chebyshev points interpolate exp(-m^2 / 2) to within error * exp(-d^2 / 4), on an
    interval of this radius that is d away from 0; above MAX_RANK if too many.

    By Cramer's inequality the derivative of order r is at most 1.09 sqrt(r!) exp(-m^2 / 4), so r
    points leave at most 2.2 (radius / 2)^r / sqrt(r!) times that exponential."""
    points, remainder = 1, 1.1 * radius
    while remainder > error and points <= MAX_RANK:
        points += 1
        remainder *= radius / 2 / math.sqrt(points)
    return points


def _lagrange(unit: Array, count: int) -> Array:
    points, barycentric = _chebyshev(count)
    gaps, basis = unit - points[:, None], np.empty((count, len(unit)))
    before, after = np.ones(len(unit)), np.ones(len(unit))
    for k in range(count):
        basis[k] = barycentric[k] * before
        before *= gaps[k]
    for k in reversed(range(count)):
        basis[k] *= after
        after *= gaps[k]
    return basis


def _density(distances: Array) -> Array:
    """Capped at 12 deviations: a smaller factor is as good as 0, and subnormals are slow."""
    return np.exp(-0.5 * np.minimum(distances**2, 144.0))


@cache
def _chebyshev(count: int) -> tuple[Array, Array]:
    points = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return points, 1 / np.prod(points[:, None] - points + np.eye(count), axis=1)
