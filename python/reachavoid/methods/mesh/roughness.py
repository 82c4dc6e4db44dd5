"""Where a sweep loses: how badly neighbouring pieces fit, times how often runs come there."""

import math
from itertools import count

import numpy as np
from scipy.ndimage import convolve1d

from reachavoid.methods.mesh.trial_runs import Cloud
from reachavoid.proofs.arithmetic.compiled import inlined, kernel
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.grid import LOW, Axis
from reachavoid.proofs.mesh.pieces import Field

_BLOCKS = (160, 28, 12, 7, 5, 4)  # per axis, in which runs are counted, by dimension
_SAMPLED = 150_000
_BLUR = (0.1, 0.8, 0.1)


def losses(field: Field, running: np.ndarray, cloud: Cloud) -> list[Array]:
    """For each axis, the loss that is due to the width of each of its cells."""
    grid, n = field.grid, len(field.grid.axes)
    rows = np.zeros((n, max(grid.shape), 2))
    blocks = np.zeros((n, max(grid.shape)), np.int64)
    places = []
    for j, axis in enumerate(grid.axes):
        rows[j, : axis.size] = np.column_stack([axis.ends[:, 1], _volumes(axis)])
        blocks[j, : axis.size] = np.arange(axis.size) * min(axis.size, _BLOCKS[n - 1]) // axis.size
        places.append(blocks[j, cells_of(axis, cloud.points[:, j])])
    shape = tuple(int(own.max()) + 1 for own in blocks)
    counts = np.bincount(np.ravel_multi_index(places, shape), cloud.weights, int(np.prod(shape)))
    visits = counts.reshape(shape).astype(float)
    for j, axis in enumerate(grid.axes):
        if axis.denominator is None:
            visits = convolve1d(visits, _BLUR, axis=j, mode="nearest")
    found = np.zeros((n, max(grid.shape)))
    counted = (running & grid.bounded).ravel()
    # A large grid is sampled, at a stride that meets every line of cells.
    strides = count(1 + grid.size // _SAMPLED)
    stride = next(s for s in strides if math.gcd(s, grid.size) == 1)
    _add_losses(
        field.pieces, counted, grid.shape, rows, blocks, shape, visits.ravel(), stride, found
    )
    return [own[: axis.size] for own, axis in zip(found, grid.axes)]


def cells_of(axis: Axis, x: Array) -> np.ndarray:
    """The cell of each value, but for rounding."""
    nudge = 0.0 if axis.denominator is None else 0.25 / axis.denominator
    return np.searchsorted(axis.table[1:, LOW], x + nudge, "right")


def _volumes(axis: Axis) -> Array:
    widths = axis.ends[:, 1] - axis.ends[:, 0]
    if axis.denominator is not None:
        widths = widths + 1 / axis.denominator
    return widths / (widths.max() or 1.0) + 1e-9


@kernel
def _add_losses(
    pieces: Array,
    counted: np.ndarray,
    shape: tuple[int, ...],
    rows: Array,
    blocks: np.ndarray,
    coarse: tuple[int, ...],
    visits: Array,
    sampling: int,
    found: Array,
) -> None:
    """`rows` has the radius and the volume of each cell of each axis."""
    n = len(shape)
    at, room = np.zeros(n, np.int64), np.zeros(len(visits))
    for cell in range(0, len(pieces), sampling):
        if counted[cell]:
            block, volume = _block(cell, shape, rows, blocks, coarse, at)
            room[block] += volume
    for cell in range(0, len(pieces), sampling):
        if not counted[cell]:
            continue
        block, volume = _block(cell, shape, rows, blocks, coarse, at)
        share, stride = visits[block] * volume / room[block], 1
        gap = max(0.0, pieces[cell, 0, 0] + pieces[cell, 1, 0] - 1.0)
        for j in range(n - 1, -1, -1):
            loss, own = 0.0, rows[j, at[j], 0]
            for sign in (-1, 1):
                other = cell + sign * stride
                if own == 0.0 or not counted[other]:
                    continue
                far = rows[j, at[j] + sign, 0]
                for side in range(2):
                    jump = pieces[other, side, 0] - pieces[cell, side, 0]
                    jump -= sign * (
                        own * pieces[cell, side, 1 + j] + far * pieces[other, side, 1 + j]
                    )
                    bend = abs(jump)
                    for k in range(n):
                        change = pieces[other, side, 1 + k] - pieces[cell, side, 1 + k]
                        bend += abs(change) * rows[k, at[k], 0]
                    loss += bend * own / (own + far)
            found[j, at[j]] += share * min(loss, 2 * gap)
            stride *= shape[j]


@inlined
def _block(
    cell: int,
    shape: tuple[int, ...],
    rows: Array,
    blocks: np.ndarray,
    coarse: tuple[int, ...],
    at: np.ndarray,
) -> tuple[int, float]:
    block, volume, stride = 0, 1.0, 1
    for j in range(len(shape) - 1, -1, -1):
        at[j] = cell % shape[j]
        cell //= shape[j]
        block += stride * blocks[j, at[j]]
        stride *= coarse[j]
        volume *= rows[j, at[j], 1]
    return block, volume
