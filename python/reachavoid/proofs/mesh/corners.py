"""From a bound's affine pieces to its values at the corners of each cell, and back."""

from collections.abc import Callable

import numpy as np

from reachavoid.proofs.arithmetic.compiled import inlined, kernel
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.pieces import ROUNDING, Field, store
from reachavoid.support.threads import in_parallel


def corners_of(field: Field, side: int, order: list[int], smoothed: np.ndarray) -> Array:
    """With the axes in this order, and both ends of each cell along each `_wide` one."""
    wide = _wide(field, smoothed)
    values = np.empty([field.grid.shape[j] * (1 + wide[j]) for j in order])
    _each_cell(_to_corners, field, side, values, order, wide, np.zeros_like(smoothed))
    return values


def fit_pieces(
    field: Field, side: int, values: Array, order: list[int], smoothed: np.ndarray
) -> None:
    """Set one side's pieces above the multilinear function with these values at the corners.
    Their slopes must be 0 beforehand."""
    _each_cell(_from_corners, field, side, values, order, _wide(field, smoothed), smoothed)


def _wide(field: Field, smoothed: np.ndarray) -> np.ndarray:
    """All axes but those whose cells are points, such as that of a mode."""
    return smoothed | [axis.ends.any() for axis in field.grid.axes]


def _each_cell(
    convert: Callable[..., None],
    field: Field,
    side: int,
    values: Array,
    order: list[int],
    wide: np.ndarray,
    smoothed: np.ndarray,
) -> None:
    """`values` has the axes in this order. On a smoothed one, neighbours share their corners.

    The kernels get the `leaps` from cell to cell along every axis, and the `strides` from corner
    to corner along the `wide` ones.
    """
    grid = field.grid
    strides = np.array(values.strides)[np.argsort(order)] // values.itemsize
    ends = np.zeros((len(order), max(grid.shape), 2))
    for own, axis in zip(ends, grid.axes):
        own[: axis.size] = axis.ends
    leaps = strides * (1 + (wide & ~smoothed))
    known = field.pieces, side, grid.shape, ends, values.reshape(-1), leaps, smoothed
    corners = np.flatnonzero(wide), strides[wide]
    in_parallel(lambda start, stop: convert(*known, *corners, start, stop), grid.size, 20_000)


@inlined
def _place(
    cell: int,
    shape: tuple[int, ...],
    ends: Array,
    leaps: np.ndarray,
    smoothed: np.ndarray,
    own: Array,
) -> int:
    """Where the cell's first corner is, or -1 if it has none. Its ends go to `own`."""
    place = 0
    for j in range(len(shape) - 1, -1, -1):
        cell, at = cell // shape[j], cell % shape[j]
        if smoothed[j] and not 0 < at < shape[j] - 1:
            return -1
        place += leaps[j] * (at - 1 if smoothed[j] else at)
        own[j, 0], own[j, 1] = ends[j, at, 0], ends[j, at, 1]
    return place


@kernel
def _to_corners(
    pieces: Array,
    side: int,
    shape: tuple[int, ...],
    ends: Array,
    values: Array,
    leaps: np.ndarray,
    smoothed: np.ndarray,
    wide: np.ndarray,
    strides: np.ndarray,
    start: int,
    stop: int,
) -> None:
    n, own = len(wide), np.empty((len(shape), 2))
    for cell in range(start, stop):
        place = _place(cell, shape, ends, leaps, smoothed, own)
        for corner in range(1 << n):
            value, offset = pieces[cell, side, 0], 0
            for j in range(n):
                value += pieces[cell, side, 1 + wide[j]] * own[wide[j], corner >> j & 1]
                offset += strides[j] * (corner >> j & 1)
            values[place + offset] = value


@kernel
def _from_corners(
    pieces: Array,
    side: int,
    shape: tuple[int, ...],
    ends: Array,
    values: Array,
    leaps: np.ndarray,
    smoothed: np.ndarray,
    wide: np.ndarray,
    strides: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """An affine piece that is above a multilinear one at the corners is above it everywhere."""
    n = len(wide)
    own, corners, slopes = np.empty((len(shape), 2)), np.empty(1 << n), np.empty(n)
    for cell in range(start, stop):
        place = _place(cell, shape, ends, leaps, smoothed, own)
        if place < 0:
            continue
        for j in range(n):
            slopes[j] = 0.0
        top, value, rise = 0.0, -np.inf, 0.0
        for corner in range(1 << n):
            offset = 0
            for j in range(n):
                offset += strides[j] * (corner >> j & 1)
            corners[corner] = values[place + offset]
            top = max(top, corners[corner])
            for j in range(n):
                slopes[j] += corners[corner] if corner >> j & 1 else -corners[corner]
        for j in range(n):
            low, high = own[wide[j], 0], own[wide[j], 1]
            width = high - low
            slopes[j] = 2 * slopes[j] / ((1 << n) * width) if width > 0.0 else 0.0
            rise += abs(slopes[j]) * max(high, -low)
            pieces[cell, side, 1 + wide[j]] = slopes[j]
        for corner in range(1 << n):
            for j in range(n):
                corners[corner] -= slopes[j] * own[wide[j], corner >> j & 1]
            value = max(value, corners[corner])
        store(pieces, cell, side, value + ROUNDING, rise, top + ROUNDING)
