"""What a grid would cost, known before anything of its size is built."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree
from reachavoid.proofs.geometry.effort import height
from reachavoid.proofs.piecewise.file import MAX_SPLITS
from reachavoid.proofs.piecewise.fourier import Fourier
from reachavoid.proofs.piecewise.grid import Axis, Grid
from reachavoid.proofs.piecewise.kernels import MAX_RANK, MAX_STRIPS, rank, tile_width
from reachavoid.proofs.piecewise.recursion import LAST_SHARE
from reachavoid.proofs.piecewise.survey import DEGREE
from reachavoid.proofs.piecewise.system import System
from reachavoid.proofs.piecewise.transition import Pace, economy, reach_for
from reachavoid.support.errors import LimitError
from reachavoid.support.limits import require_at_most

MAX_STATES = 4
MAX_SECONDS = 300.0
MAX_BYTES = 2e9
SEARCH_SECONDS = 20.0
LAYING_SECONDS = 10.0  # for the quadrature errors of one grid
MAX_SLABS = 50_000  # intervals times policies
MAX_NODES = 20_000_000
SHORTCUT_SHARE = 0.375  # of the quadrature error, for each of a step's two shortcuts
QUICK_STEP = 2e-3  # seconds: tiles that are faster need no rival
PRODUCT = 5e-11  # seconds for one multiplication and addition in a matrix product


class Work(NamedTuple):
    """Of one transition: seconds to build it and to apply it, and the numbers that it holds."""

    setup: float
    step: float
    numbers: float


@dataclass(frozen=True)
class Cost:
    """Seconds are those of a nominal core, so that the same problem gets the same grid anywhere.
    They are for steps at every node, taken at `pace`."""

    nodes: int
    bytes: float
    setup: float
    step: float
    split: float
    pace: Pace
    tiled_step: float  # what a step takes by tiles, which can leave nodes out

    @classmethod
    def of(
        cls, grid: Grid, share: float = SHORTCUT_SHARE, poll: Callable[[], None] = lambda: None
    ) -> "Cost":
        n, nodes, reach = len(grid.shape), math.prod(grid.shape), reach_for(grid, share)
        tiles = math.prod(float(z[-1] - z[0]) / tile_width(n) + 1 for z in grid.nodes)
        by_tiles = _by_tiles(grid, nodes, min(tiles, nodes), reach)
        by_waves = _by_frequencies(grid, reach, poll) if by_tiles.step > QUICK_STEP else None

        def step(work: Work) -> float:
            return work.step + 3e-5 + 1.5e-8 * nodes + work.setup * (len(grid.system.drifts) > 1)

        best = by_waves if by_waves and step(by_waves) < step(by_tiles) else by_tiles
        split = 2 * sum(_by_tiles(grid, (DEGREE + 1) ** n, 2**n, reach_for(grid, LAST_SHARE))[:2])
        # Each half writes the first drift around its own centre, twice.
        cuts = (cut for axis in grid.axes for cut in axis.cuts)
        split += 4 * slab_seconds(grid.system, cuts) / len(grid.system.drifts)
        size, pace = 8.0 * (best.numbers + 24 * nodes), Pace(reach, best is by_waves)
        return cls(nodes, size, best.setup, step(best), split, pace, step(by_tiles))

    def seconds(self, steps: int) -> float:
        return self.setup + steps * self.step

    def fits(self, steps: int, allowance: float = 1.0) -> bool:
        return max(self.bytes / MAX_BYTES, self.seconds(steps) / MAX_SECONDS) <= allowance

    @property
    def splits(self) -> int:
        """How often the initial set may be split."""
        return min(MAX_SPLITS, int(SEARCH_SECONDS / self.split))


def require_small(system: System, axes: Sequence[Axis]) -> None:
    """Refuse a grid that is too large even to estimate the cost of."""
    intervals = sum(len(axis.degrees) for axis in axes)
    slabs = intervals * len(system.drifts)
    require_at_most(slabs, MAX_SLABS, "grid intervals times controller steps")
    nodes = math.prod(sum(axis.degrees) + len(axis.degrees) for axis in axes)
    require_at_most(nodes, MAX_NODES, "nodes in the grid")
    seconds = intervals * slab_seconds(system, (cut for axis in axes for cut in axis.cuts))
    if seconds > LAYING_SECONDS:
        raise LimitError(
            f"the grid is too large for these dynamics: its {intervals:,} intervals would take "
            f"about {seconds:,.0f} s to bound, and the limit is {LAYING_SECONDS:g} s"
        )


def slab_seconds(system: System, cuts: Iterable[Fraction]) -> float:
    """The time to bound the growth of every drift on one slab, with ends as long as these."""
    ends = (*cuts, *system.origin)
    bits = 64 + max(x.numerator.bit_length() + x.denominator.bit_length() for x in ends)
    return sum(_shift_seconds(f, bits) for drift in system.drifts for f in drift)


def drift_terms(system: System) -> int:
    return max(sum(map(len, drift)) for drift in system.drifts)


def _shift_seconds(polynomial: Polynomial, bits: int) -> float:
    """Writing a polynomial around another point fills in the terms below each of its own."""
    n, order = polynomial.context().nvars(), degree(polynomial)
    products = sum(math.prod(int(p) + 1 for p in exponent) for exponent in polynomial.monoms())
    filled = min(products, math.comb(order + n, n))
    words = (height(polynomial) + bits * order) / 64
    return (
        4e-5 + filled * (8e-6 + 4e-6 * n + 2e-7 * words + 3e-9 * words**2) + 1e-9 * products * words
    )


def _by_tiles(grid: Grid, points: int, tiles: float, reach: float) -> Work:
    width = tile_width(len(grid.shape))
    bands = [
        int(np.max(np.searchsorted(z, z + 2 * reach + width) - np.arange(len(z))))
        for z in grid.nodes
    ]
    needed = rank(width / 2, economy(grid, reach) / (2.5 * len(bands)))
    ranks = [band if needed > min(MAX_RANK, 0.8 * band) else needed for band in bands]
    strips = [min(MAX_STRIPS, (z[-1] - z[0] + 2 * reach) / width + 1) for z in grid.nodes]
    numbers = points * (sum(ranks) + 2 * len(ranks)) + MAX_RANK * float(np.dot(strips, bands))
    setup = _means_seconds(grid, points) + 3e-9 * numbers + 1e-4 * len(bands) + 5e-8 * points
    gathering = PRODUCT * 3 * math.prod(ranks) * bands[-1]
    contracting = PRODUCT * 2 * math.prod(ranks) + 1e-9 * math.prod(ranks[:-1][:2])
    return Work(setup, points * contracting + tiles * (2e-5 + gathering), numbers)


def _by_frequencies(grid: Grid, reach: float, poll: Callable[[], None]) -> Work | None:
    """None unless the dynamics are affine, and the sums fit and round finely enough."""
    drifts, aim = grid.system.drifts, 2 * economy(grid, reach)
    if (
        len(grid.shape) < 2
        or grid.error >= 1
        or any(degree(f) > 1 for drift in drifts for f in drift)
    ):
        return None
    longest = np.zeros(len(grid.shape))
    for drift in drifts:
        poll()
        if not (fourier := Fourier(grid, drift, aim)).rounding <= aim / 4:
            return None
        longest = np.maximum(longest, np.array(fourier.shape, float))
    nodes, waves = math.prod(grid.shape), float(longest.prod())
    # The tables grow from the nodes to the frequencies one axis at a time, and shrink again.
    ratio = (waves / nodes) ** (1 / len(longest))
    entries = 2 * sum(nodes * ratio ** (k + 1) for k in range(len(longest)))
    step = entries * (4 * PRODUCT * float(np.mean(grid.shape)) + 3e-9)
    matrices = float(longest @ longest)
    setup = _means_seconds(grid, nodes) + 1e-3 + 1e-8 * waves + 4e-8 * matrices
    numbers = 9 * max(waves, nodes) + 4 * matrices
    return Work(setup, step, numbers) if 8 * (numbers + 24 * nodes) <= MAX_BYTES else None


def _means_seconds(grid: Grid, points: int) -> float:
    """For the next means, and the probabilities of the target and of leaving the window."""
    n, boxes = len(grid.shape), len(grid.target) + len(grid.uncovered)
    drift = drift_terms(grid.system) * (2e-5 + 2e-9 * n * points)
    return 3e-4 + drift + points * (4e-8 + (1.5e-8 + 2e-9 * n) * boxes)
