"""Which nodes the runs visit, and when. None of it is trusted: the others count as unknown."""

import math
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.piecewise.grid import Grid
from reachavoid.proofs.piecewise.recursion import Focus, Rows
from reachavoid.proofs.piecewise.system import Coordinates, next_means

SPACING = 1.0  # of the bins for the means, in standard deviations
MARGIN = 7.0  # of the bins around the window
START_SPACING = 2.0
LONGEST = 300  # steps that are followed, unless the horizon needs them all
LOOSEST = 1.5  # steps share their nodes while that takes at most this many times the least


def focus_of(grid: Grid, timed: bool, most: float, poll: Callable[[], None]) -> Focus | None:
    """The nodes outside which runs lose about as much in a step as the quadrature does.

    Unless `timed`, one set serves all times. There is none if the runs last too long to follow,
    or if they visit more than the share `most` of the nodes in an average step.
    """
    horizon = grid.system.model.horizon
    steps = horizon - 1 if timed and horizon else LONGEST
    groups: list[Rows] = []
    schedule: list[int] = []
    sizes: list[int] = []
    least, budget = 0, most * steps * math.prod(grid.shape)
    for masses in _flow(grid, steps, poll):
        visited = _bulk(masses, grid.error / 2)
        least = min(least, count := int(visited.sum()))
        joint = groups[-1] | visited if groups else visited
        if groups and (not timed or np.count_nonzero(joint) <= LOOSEST * least):
            groups[-1], sizes[-1] = joint, int(joint.sum())
        else:
            groups.append(visited)
            sizes.append(count)
            least = count
        schedule.append(len(groups) - 1)
        if not count:
            break
        if (np.take(sizes, schedule).sum() if timed else steps * sizes[0]) > budget:
            return None
    if not groups or (not timed and len(schedule) == LONGEST):
        return None
    return lambda time: groups[schedule[min(time, len(schedule)) - 1]]


def _flow(grid: Grid, steps: int, poll: Callable[[], None]) -> Iterator[Array]:
    """The mass of the runs at each running node after 1, 2, ... steps, with rounded means."""
    bins = [np.arange(z[0] - MARGIN, z[-1] + MARGIN, SPACING) for z in grid.nodes]
    shape = tuple(map(len, bins))
    kernels = [
        np.exp(-np.minimum((z - centres[:, None]) ** 2, 150) / 2) * weights
        for z, weights, centres in zip(grid.nodes, grid.weights, bins)
    ]

    def keys_of(coordinates: Coordinates, time: int) -> NDArray[np.intp]:
        """Means beyond the bins go to one further bin, which is dropped."""
        drift = grid.system.drifts[grid.system.model.policy_index(time)]
        means = np.broadcast_arrays(*next_means(drift, coordinates, grid.extent)[0], *coordinates)
        places = [np.rint((mean - line[0]) / SPACING) for mean, line in zip(means, bins)]
        inside = np.all([(place >= 0) & (place < size) for place, size in zip(places, shape)], 0)
        keys = reduce(lambda key, next_: key * next_[1] + next_[0], zip(places, shape), 0)
        return np.where(inside, keys, math.prod(shape)).astype(np.intp)

    starts = _starts(grid)
    keys = keys_of(tuple(starts.T), 0)
    masses: Array = np.ones(len(starts))
    for time in range(1, steps + 1):
        poll()
        table = np.asarray(np.bincount(keys, masses, math.prod(shape) + 1)[:-1], float)
        for kernel in kernels:
            table = table.reshape(len(kernel), -1).T @ kernel
        masses = table.reshape(grid.shape)[grid.running]
        yield masses
        if time == 1 or len(grid.system.drifts) > 1:
            keys = keys_of(np.ix_(*grid.nodes), time)[grid.running]


def _starts(grid: Grid) -> Array:
    """A lattice of initial states. Each gets a whole run, since any may be the worst."""
    lattices = []
    for box in grid.system.corners(grid.system.starts):
        lines = [
            np.linspace(low, high, min(math.ceil((high - low) / START_SPACING) + 1, len(z)))
            for (low, high), z in zip(box, grid.nodes)
        ]
        lattices.append(np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines)))
    return np.concatenate(lattices)


def _bulk(masses: Array, loss: float) -> Rows:
    """All but the lightest nodes, which together hold at most `loss`."""
    exponents = np.frexp(np.maximum(masses, 1e-60))[1] + 200
    return exponents >= np.searchsorted(np.cumsum(np.bincount(exponents, masses)), loss)
