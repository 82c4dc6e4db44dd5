"""What a grid would cost, known before anything of its size is built."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree
from reachavoid.proofs.geometry.effort import height
from reachavoid.proofs.piecewise.file import MAX_SPLITS
from reachavoid.proofs.piecewise.grid import Axis, Grid
from reachavoid.proofs.piecewise.kernels import MAX_RANK, rank, tile_width
from reachavoid.proofs.piecewise.survey import DEGREE
from reachavoid.proofs.piecewise.system import System
from reachavoid.proofs.piecewise.transition import FULL_REACH, dropped, useful_reach
from reachavoid.support.errors import LimitError
from reachavoid.support.limits import require_at_most

MAX_STATES = 4
MAX_SECONDS = 300.0
MAX_BYTES = 2e9
SEARCH_SECONDS = 20.0
LAYING_SECONDS = 10.0  # for the quadrature errors of one grid
MAX_SLABS = 50_000  # intervals times policies
MAX_NODES = 20_000_000


@dataclass(frozen=True)
class Cost:
    """Seconds are those of a nominal core, so that the same problem gets the same grid anywhere."""

    nodes: int
    bytes: float
    setup: float
    step: float
    split: float

    @classmethod
    def of(cls, grid: Grid) -> "Cost":
        nodes = math.prod(grid.shape)
        width = tile_width(len(grid.shape))
        tiles = math.prod(float(z[-1] - z[0]) / width + 1 for z in grid.nodes)
        setup, step, numbers = _transition(grid, nodes, min(tiles, nodes), useful_reach(grid))
        if len(grid.system.drifts) > 1:
            step += setup
        lattice = (DEGREE + 1) ** len(grid.shape)
        split = 2 * sum(_transition(grid, lattice, 2 ** len(grid.shape), FULL_REACH)[:2])
        # Each half writes the first drift around its own centre, twice.
        cuts = (cut for axis in grid.axes for cut in axis.cuts)
        split += 4 * slab_seconds(grid.system, cuts) / len(grid.system.drifts)
        return cls(nodes, 8.0 * (numbers + 30 * nodes), setup, step, split)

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


def _transition(grid: Grid, points: int, tiles: float, reach: float) -> tuple[float, float, float]:
    """Seconds to build a transition and to apply it, and how many numbers it holds."""
    width = tile_width(len(grid.shape))
    bands = [
        int(np.max(np.searchsorted(z, z + 2 * reach + width) - np.arange(len(z))))
        for z in grid.nodes
    ]
    needed = rank(width / 2, max(dropped(grid, reach), 1e-13) / 100)
    ranks = [min(band, needed) if needed <= MAX_RANK else band for band in bands]
    boxes = len(grid.target) + len(grid.uncovered)

    def product(sizes: list[int]) -> float:
        return math.prod(sizes) * (5e-11 + 5e-10 / sizes[0])

    numbers = points * sum(ranks) + tiles * MAX_RANK * sum(bands)
    build = 5e-4 + 8e-9 * numbers + len(bands) * (4e-8 * points * (boxes + 2) + 5e-5 * tiles)
    build += drift_terms(grid.system) * len(bands) * (1e-5 + 1e-8 * points)
    apply = 3e-5 + points * (product(ranks) + 1e-7) + tiles * (2e-5 + 30 * product(bands))
    return build, apply, numbers
