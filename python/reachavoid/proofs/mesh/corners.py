"""From a bound's affine pieces to its values at the corners of each cell, and back."""

from collections.abc import Callable

import numpy as np

from reachavoid.proofs.arithmetic.compiled import inlined, kernel
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.pieces import ROUNDING, Field, store
from reachavoid.support.threads import in_parallel


def corners_of(field: Field, side: int, order: list[int]) -> Array:
    """With the axes in this order, and both ends of each cell along each."""
    values = np.empty([2 * field.grid.shape[j] for j in order])
    _each_cell(_to_corners, field, side, values, order, np.zeros(len(order), bool))
    return values


def fit_pieces(
    field: Field, side: int, values: Array, order: list[int], smoothed: np.ndarray
) -> None:
    """Set one side's pieces above the multilinear function with these values at the corners."""
    _each_cell(_from_corners, field, side, values, order, smoothed)


def _each_cell(
    convert: Callable[..., None],
    field: Field,
    side: int,
    values: Array,
    order: list[int],
    smoothed: np.ndarray,
) -> None:
    """`values` has the axes in this order. On a smoothed one, neighbours share their corners."""
    grid = field.grid
    strides = np.array(values.strides)[np.argsort(order)] // values.itemsize
    ends = np.zeros((len(order), max(grid.shape), 2))
    for own, axis in zip(ends, grid.axes):
        own[: axis.size] = axis.ends
    known = field.pieces, side, grid.shape, ends, values.reshape(-1), strides, smoothed
    in_parallel(lambda start, stop: convert(*known, start, stop), grid.size, 20_000)


@inlined
def _place(
    cell: int,
    shape: tuple[int, ...],
    ends: Array,
    strides: np.ndarray,
    smoothed: np.ndarray,
    own: Array,
) -> int:
    """Where the cell's first corner is, or -1 if it has none. Its ends go to `own`."""
    place = 0
    for j in range(len(shape) - 1, -1, -1):
        cell, at = cell // shape[j], cell % shape[j]
        if smoothed[j] and not 0 < at < shape[j] - 1:
            return -1
        place += strides[j] * (at - 1 if smoothed[j] else 2 * at)
        own[j, 0], own[j, 1] = ends[j, at, 0], ends[j, at, 1]
    return place


@kernel
def _to_corners(
    pieces: Array,
    side: int,
    shape: tuple[int, ...],
    ends: Array,
    values: Array,
    strides: np.ndarray,
    smoothed: np.ndarray,
    start: int,
    stop: int,
) -> None:
    n = len(shape)
    own = np.empty((n, 2))
    for cell in range(start, stop):
        place = _place(cell, shape, ends, strides, smoothed, own)
        for corner in range(1 << n):
            value, offset = pieces[cell, side, 0], 0
            for j in range(n):
                value += pieces[cell, side, 1 + j] * own[j, corner >> j & 1]
                offset += strides[j] * (corner >> j & 1)
            values[place + offset] = value


@kernel
def _from_corners(
    pieces: Array,
    side: int,
    shape: tuple[int, ...],
    ends: Array,
    values: Array,
    strides: np.ndarray,
    smoothed: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """An affine piece that is above a multilinear one at the corners is above it everywhere."""
    n = len(shape)
    own, corners, slopes = np.empty((n, 2)), np.empty(1 << n), np.empty(n)
    for cell in range(start, stop):
        place = _place(cell, shape, ends, strides, smoothed, own)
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
            width = own[j, 1] - own[j, 0]
            slopes[j] = 2 * slopes[j] / ((1 << n) * width) if width > 0.0 else 0.0
            rise += abs(slopes[j]) * max(own[j, 1], -own[j, 0])
            pieces[cell, side, 1 + j] = slopes[j]
        for corner in range(1 << n):
            for j in range(n):
                corners[corner] -= slopes[j] * own[j, corner >> j & 1]
            value = max(value, corners[corner])
        store(pieces, cell, side, value + ROUNDING, rise, top + ROUNDING)
