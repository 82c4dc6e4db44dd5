"""What a grid would cost, known before anything of its size is built."""

import math
from dataclasses import dataclass

import numpy as np

from reachavoid.checker.piecewise.grid import Grid
from reachavoid.checker.piecewise.kernels import MAX_RANK, rank, tile_width
from reachavoid.checker.piecewise.minimum import DEGREE
from reachavoid.checker.piecewise.transition import FULL_REACH, dropped, useful_reach
from reachavoid.piecewise.proof import MAX_SPLITS

MAX_STATES = 4
MAX_SECONDS = 300.0
MAX_BYTES = 2e9
SEARCH_SECONDS = 20.0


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
        return cls(nodes, 8.0 * (numbers + 30 * nodes), setup, step, split)

    def seconds(self, steps: int) -> float:
        return self.setup + steps * self.step

    def fits(self, steps: int, allowance: float = 1.0) -> bool:
        return max(self.bytes / MAX_BYTES, self.seconds(steps) / MAX_SECONDS) <= allowance

    @property
    def splits(self) -> int:
        """How often the initial set may be split."""
        return min(MAX_SPLITS, int(SEARCH_SECONDS / self.split))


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
    apply = 3e-5 + points * (product(ranks) + 1e-7) + tiles * (2e-5 + 30 * product(bands))
    return build, apply, numbers
