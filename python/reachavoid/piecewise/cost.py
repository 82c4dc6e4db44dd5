"""What a grid would cost, known before anything of its size is built."""

import math
from dataclasses import dataclass

import numpy as np

from reachavoid.checker.piecewise.grid import Grid
from reachavoid.checker.piecewise.minimum import DEGREE
from reachavoid.checker.piecewise.transition import FULL_REACH, tile_width, useful_reach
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
        boxes = len(grid.target) + len(grid.uncovered)
        bands = _bands(grid, useful_reach(grid))
        setup, step = _seconds(nodes, bands, boxes)
        if len(grid.system.drifts) > 1:
            step += setup
        split = 2 * sum(_seconds((DEGREE + 1) ** len(bands), _bands(grid, FULL_REACH), boxes))
        return cls(nodes, 8.0 * nodes * (sum(bands) + 30), setup, step, split)

    def seconds(self, steps: int) -> float:
        return self.setup + steps * self.step

    def fits(self, steps: int, allowance: float = 1.0) -> bool:
        return max(self.bytes / MAX_BYTES, self.seconds(steps) / MAX_SECONDS) <= allowance

    @property
    def splits(self) -> int:
        """How often the initial set may be split."""
        return min(MAX_SPLITS, int(SEARCH_SECONDS / self.split))


def _bands(grid: Grid, reach: float) -> list[int]:
    """For each axis, the most nodes that one tile sees."""
    width = 2 * reach + tile_width(len(grid.shape))
    return [int(np.max(np.searchsorted(z, z + width) - np.arange(len(z)))) for z in grid.nodes]


def _seconds(points: int, bands: list[int], boxes: int) -> tuple[float, float]:
    """To build a transition at these many points, and to apply it."""
    block = math.prod(bands)
    build = 1e-3 + points * (4e-9 * sum(bands) + 4e-8 * len(bands) * (boxes + 2))
    return build, 5e-5 + points * (5e-11 * block + 5e-10 * block / bands[0] + 1e-7)
