"""One step of the recursion, from bounds at the grid's nodes to bounds at any states.

V'(z) = P(drift(z) + w in target) + integral over the running set of density(y - drift(z)) V(y).
Values come in pairs, lower then upper. All weights are positive, so bounds map to bounds.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial
from reachavoid.proofs.piecewise.fourier import Fourier
from reachavoid.proofs.piecewise.grid import Grid
from reachavoid.proofs.piecewise.kernels import AMPLIFICATION, Tiles
from reachavoid.proofs.piecewise.system import ROUNDOFF, Coordinates, next_means

FULL_REACH = 9.0  # standard deviations; the density there is 1e-18
SIGNS = np.array([-1.0, 1.0])


class Pace(NamedTuple):
    """How to take steps. Every choice is sound, as its error enters the bounds."""

    reach: float = FULL_REACH  # nodes further than this from a mean may be left out
    fourier: bool = False  # whether sums at the nodes go by frequencies
    poll: Callable[[], None] = lambda: None  # called often, and may raise


THOROUGH = Pace()


def reach_for(grid: Grid, share: float) -> float:
    """The distance at which dropping nodes costs about this share of the quadrature error."""
    return min(FULL_REACH, math.sqrt(2 * math.log(max(3 * grid.span / (share * grid.error), 10.0))))


def dropped(grid: Grid, reach: float) -> float:
    """A bound on the weighted density of all nodes further than `reach` along some axis."""
    return 3 * grid.span * math.exp(-((reach - 0.01) ** 2) / 2)


def economy(grid: Grid, reach: float) -> float:
    """What each of a sum's two shortcuts may cost."""
    return max(dropped(grid, reach), 1e-13)


def mass(boxes: Array, low: Coordinates, high: Coordinates, poll: Callable[[], None]) -> Array:
    """The standard normal mass of disjoint boxes: around each mean if `low` and `high` are both
    the means, and otherwise a bound on it for all means between them."""

    @cache
    def below(axis: int, face: float, is_low: bool) -> Array | float:
        if math.isinf(face):
            return float(face > 0)
        poll()
        return ndtr(face - (low if is_low else high)[axis])

    total = np.zeros(np.broadcast_shapes(*map(np.shape, low)))
    for box in boxes:
        poll()
        total += math.prod(
            below(axis, end, True) - below(axis, start, low is high)
            for axis, (start, end) in enumerate(box)
        )
    return total


class Transition:
    """The step at `points` of shape (count, n), or at the running nodes if that is None.
    `extent` is as in `next_means`."""

    def __init__(
        self,
        grid: Grid,
        drift: Sequence[Polynomial],
        points: Array | None,
        extent: Array,
        pace: Pace,
    ) -> None:
        self.grid, self._poll = grid, pace.poll

        def listed(table: Array) -> Array:
            pace.poll()
            if points is None:
                return np.broadcast_to(table, grid.shape)[grid.running]
            return np.broadcast_to(table, len(points))

        # On the open grid, a mean that depends on few states is a small array.
        coordinates = np.ix_(*grid.nodes) if points is None else tuple(points.T)
        means, shift = next_means(drift, coordinates, extent)
        arrived = listed(mass(grid.target, means, means, pace.poll))
        unknown = listed(mass(grid.uncovered, means, means, pace.poll))
        self.settled = np.stack([arrived, arrived + unknown], axis=1)

        shortcuts = 2 * economy(grid, pace.reach)
        self._sum: Fourier | Tiles
        if pace.fourier and points is None:
            self._sum = Fourier(grid, drift, shortcuts)
            shortcuts = self._sum.error
        else:  # half is spent on far nodes
            lines = np.array(list(map(listed, means)))
            self._sum = Tiles(grid, lines, pace.reach, shortcuts / 2, pace.poll)

        # The distance from `settled + spread` to the same sum over all nodes in exact arithmetic.
        boxes = len(grid.target) + len(grid.uncovered)
        shift = shift + 16 * ROUNDOFF * (grid.extent + 1).sum()
        growth = AMPLIFICATION ** len(grid.shape)
        arithmetic = ROUNDOFF * sum(1024 * boxes + growth * (2048 + 4 * n) for n in grid.shape)
        rounding = (32 + 2 * boxes) * shift + arithmetic + shortcuts
        self.rounding = np.broadcast_to(np.where(shift < 1e-3, rounding, 1.0), len(arrived))
        error = self.rounding + grid.error
        self._lost = np.flatnonzero(~(error < 1))
        self._offsets = self.settled + np.stack([-error, error], axis=1)

    def spread(self, masses: Array) -> Array:
        """The sum over the nodes of density * mass."""
        return self._sum.sums(masses, self._poll)

    def bounds(self, masses: Array) -> Array:
        """Lower and upper bounds at the points, from `grid.weighted` bounds at the nodes."""
        found = self.spread(masses)
        found += self._offsets
        found[self._lost] = 0.0, 1.0
        return np.clip(found, 0.0, 1.0, out=found)
