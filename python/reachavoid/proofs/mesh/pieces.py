"""Bounds with one affine piece on each cell, and the kernels that carry them through a map.

`pieces[cell, side]` is (a, s_1, ..., s_n): the probability of failure (side 0) or of success
(side 1) is at most a + s . (x - centre) at every state x of the cell. Both sides are upper bounds
of a nonnegative function, so one argument serves both, and a risk of 0 stays exactly 0.

`store` keeps every piece within [-STEEPEST, 1 + STEEPEST], and positions enter only as differences
of floats, whose rounding is relative to the cell. So every sum has terms of size below 32, and
takes fewer than 64 roundings for up to 6 states: ROUNDING = 32 * 64 * 2^-53 covers it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from reachavoid.proofs.arithmetic.compiled import inlined, kernel
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.grid import CENTRE, FIRST, HIGH, LAST, LOW, Grid

FAILURE, SUCCESS = 0, 1
ROUNDING = 2.0**-42
STEEPEST = 4.0
MAX_OVERLAP = 2**15  # an image that meets more cells counts 1
_FAR = 1e100
_WALK = 16  # cells

# The columns of an image, which has a row for each output of a map F. At every x of a cell,
# |F(x) - VALUE - SLOPES . (x - centre)| <= SLACK and LEAST <= F(x) <= MOST.
VALUE, SLACK, LEAST, MOST, SLOPES = range(5)

# The columns of an overlap, which is the part of one cell in an image's box, along one axis: its
# middle from the cell's centre, its middle from VALUE, and half its width.
_IN_CELL, _IN_IMAGE, _HALF = range(3)

# The columns of a block of cells, for each axis: its first and last cell, and the one in hand.
_FROM, _TO, _AT = range(3)


@dataclass(frozen=True)
class Field:
    grid: Grid
    pieces: Array  # (cells, 2, 1 + n)
    reads: list[int] = field(default_factory=list)  # pieces that each `pull_back` met: its work

    @classmethod
    def unknown(cls, grid: Grid) -> "Field":
        """The bounds that always hold."""
        pieces = np.zeros((grid.size, 2, 1 + len(grid.axes)))
        pieces[:, :, 0] = 1.0
        return cls(grid, pieces)


def mixture(parts: Sequence[tuple[Fraction, Field]]) -> Field:
    """The weighted sum of at most 32 bounds on one grid. The weights add up to 1."""
    pieces = np.zeros_like(parts[0][1].pieces)
    for weight, part in parts:
        pieces += float(weight) * part.pieces
    pieces[:, :, 0] += ROUNDING
    return Field(parts[0][1].grid, pieces)


@inlined
def store(pieces: Array, cell: int, side: int, value: float, rise: float, top: float) -> None:
    """Keep the piece's slopes, with this value at the centre, unless the constant `top` or 1 is as
    low. `rise` is how far the slopes carry the piece within its cell."""
    if 0.0 < value < top and value < 1.0 and rise <= STEEPEST:
        pieces[cell, side, 0] = value
    else:
        pieces[cell, side, 0] = top if top < 1.0 else 1.0
        for j in range(1, pieces.shape[2]):
            pieces[cell, side, j] = 0.0


@kernel
def pull_back(
    pieces: Array,
    tables: Array,
    shape: tuple[int, ...],
    allowed: np.ndarray,
    images: Array,
    weights: Array,
    rest: float,
    radii: Array,
    out: Array,
) -> int:
    """out[i] bounds rest + the sum over b of weights[b] g(F_ib(x)), where `pieces` bound g.

    For any slope s, let e be the greatest value of g(m) - s . (m - VALUE) over the image's box.
    Then g(F(x)) <= e + s . SLOPES (x - centre) + |s| . SLACK. The s that is taken is that of g
    across the box, though any is sound. Along each axis, F is known to land in the
    cells from allowed[axis, 0] to allowed[axis, 1]. `radii` are those of the cells i, whose
    coordinates x may be followed by chosen variables. Returns how many pieces it met.
    """
    n, m = len(shape), radii.shape[1]
    overlaps, s = np.empty((n, tables.shape[1], 3)), np.empty((3, n))
    block, totals = np.empty((n, 3), np.int64), np.empty((2, 2))
    met = 0
    for j in range(n):
        block[j, _FROM] = block[j, _TO] = allowed[j, 0]
    for i in range(len(images)):
        for side in range(2):
            totals[side, 0] = totals[side, 1] = rest
            for k in range(m):
                out[i, side, 1 + k] = 0.0
        for b in range(len(weights)):
            count = 1
            for j in range(n):
                count *= _locate(
                    tables, allowed, images[i, b, j, LEAST], images[i, b, j, MOST], block, j
                )
            known = 0 < count <= MAX_OVERLAP
            if known:
                met += count
                for j in range(n):
                    box = (
                        images[i, b, j, VALUE],
                        images[i, b, j, SLACK],
                        images[i, b, j, LEAST],
                        images[i, b, j, MOST],
                    )
                    s[2, j] = _overlap(tables, box, block, j, overlaps)
                _fit(pieces, shape, overlaps, block, s)
            found = (
                _highest(pieces, shape, overlaps, block, count, s)
                if known
                else (1.0, 1.0, 1.0, 1.0)
            )
            for side in range(2):
                value, top = (found[2], found[3]) if side else (found[0], found[1])
                size = 0.0
                for j in range(n):
                    if known and s[side, j] != 0.0:
                        reach = images[i, b, j, SLACK] + (
                            images[i, b, j, MOST] - images[i, b, j, LEAST]
                        )
                        for k in range(m):
                            reach += abs(images[i, b, j, SLOPES + k]) * radii[i, k]
                        size += abs(s[side, j]) * reach
                        value += abs(s[side, j]) * images[i, b, j, SLACK]
                if value < top and size <= 2 * STEEPEST:
                    for j in range(n):
                        for k in range(m):
                            out[i, side, 1 + k] += (
                                weights[b] * s[side, j] * images[i, b, j, SLOPES + k]
                            )
                else:
                    value = top
                totals[side, 0] += weights[b] * value
                totals[side, 1] += weights[b] * top
        for side in range(2):
            rise = 0.0
            for k in range(m):
                rise += abs(out[i, side, 1 + k]) * radii[i, k]
            error = ROUNDING * (1 + len(weights) / 32) if totals[side, 1] > 0.0 else 0.0
            store(out, i, side, totals[side, 0] + error, rise, totals[side, 1] + error)
    return met


@inlined
def _locate(
    tables: Array, allowed: np.ndarray, least: float, most: float, block: np.ndarray, j: int
) -> int:
    """The cells that [least, most] meets on axis j, by a walk from those of the image before."""
    first, last = allowed[j, 0], allowed[j, 1]
    low, high = block[j, _FROM], block[j, _TO]
    behind, ahead = max(low - _WALK, first), min(low + _WALK, last)
    if not tables[j, behind, LAST] < least <= tables[j, ahead, LAST]:
        low, high = first, last  # Far away, as the images of two bins may be: bisect first.
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if tables[j, middle, LAST] < least else (low, middle)
    while low > first and tables[j, low - 1, LAST] >= least:
        low -= 1
    while low <= last and tables[j, low, LAST] < least:
        low += 1
    while high < last and tables[j, high + 1, FIRST] <= most:
        high += 1
    while high >= first and tables[j, high, FIRST] > most:
        high -= 1
    block[j, _FROM], block[j, _TO], block[j, _AT] = low, high, high
    return high + 1 - low if high >= low else 0


@inlined
def _overlap(
    tables: Array, box: tuple[float, float, float, float], block: np.ndarray, j: int, out: Array
) -> float:
    """Fill in the overlaps along axis j. Returns 1 over the box's width, or 0 for no slope."""
    value, slack, least, most = box
    sloped = slack + (most - least) < _FAR
    least, most = max(least, -_FAR), min(most, _FAR)
    for c in range(block[j, _FROM], block[j, _TO] + 1):
        low, high = max(tables[j, c, LOW], least), min(tables[j, c, HIGH], most)
        half = (high - low) / 2
        out[j, c, _IN_CELL] = (low - tables[j, c, CENTRE]) + half
        out[j, c, _IN_IMAGE] = (low - value) + half if sloped else 0.0
        out[j, c, _HALF] = half
    return 1.0 / (most - least) if sloped and most - least > 1 / _FAR else 0.0


@inlined
def _next_cell(shape: tuple[int, ...], block: np.ndarray) -> int:
    """Move on through the block of cells, and from its last to its first."""
    cell, stride, carry = 0, 1, True
    for j in range(len(shape) - 1, -1, -1):
        at = block[j, _AT]
        if carry:
            carry = at == block[j, _TO]
            at = block[j, _AT] = block[j, _FROM] if carry else at + 1
        cell += stride * at
        stride *= shape[j]
    return cell


@inlined
def _fit(
    pieces: Array, shape: tuple[int, ...], overlaps: Array, block: np.ndarray, s: Array
) -> None:
    """The mean slopes between the box's corners, given 1 over its widths in s[2]. A jump thus
    becomes a ramp, and does not travel on. No bound depends on these being right."""
    n, points, share = len(shape), 0, 2.0
    for j in range(n):
        s[0, j] = s[1, j] = 0.0
        point = block[j, _FROM] == block[j, _TO] and overlaps[j, block[j, _TO], _HALF] == 0.0
        points, share = points | point << j, share if point else share / 2
    for corner in range(1 << n):
        if corner & points:  # Along such an axis the box has one end, and no slope.
            continue
        cell = 0
        for j in range(n):
            cell = cell * shape[j] + block[j, corner >> j & 1]
        a, b = pieces[cell, 0, 0], pieces[cell, 1, 0]
        for j in range(n):
            at, sign = block[j, corner >> j & 1], 2 * (corner >> j & 1) - 1
            offset = overlaps[j, at, _IN_CELL] + sign * overlaps[j, at, _HALF]
            a, b = a + pieces[cell, 0, 1 + j] * offset, b + pieces[cell, 1, 1 + j] * offset
        for j in range(n):
            sign = 2 * (corner >> j & 1) - 1
            s[0, j], s[1, j] = s[0, j] + sign * a, s[1, j] + sign * b
    for j in range(n):
        scale = 0.0 if points >> j & 1 else s[2, j]
        s[0, j], s[1, j] = s[0, j] * scale * share, s[1, j] * scale * share


@inlined
def _highest(
    pieces: Array, shape: tuple[int, ...], overlaps: Array, block: np.ndarray, count: int, s: Array
) -> tuple[float, float, float, float]:
    """For each side, the greatest g(m) - s . (m - VALUE) and the greatest g(m) over the box."""
    found = -np.inf, 0.0, -np.inf, 0.0
    for _ in range(count):
        cell = _next_cell(shape, block)
        a, b = _on_overlap(pieces, shape, overlaps, block, s, cell, 0)
        c, d = _on_overlap(pieces, shape, overlaps, block, s, cell, 1)
        found = max(found[0], a), max(found[1], b), max(found[2], c), max(found[3], d)
    return found


@inlined
def _on_overlap(
    pieces: Array,
    shape: tuple[int, ...],
    overlaps: Array,
    block: np.ndarray,
    s: Array,
    cell: int,
    side: int,
) -> tuple[float, float]:
    """The second value is 0 only if the piece is."""
    tilted = plain = pieces[cell, side, 0]
    least = ROUNDING if plain > 0.0 else 0.0
    for j in range(len(shape)):
        at = block[j, _AT]
        slope, half = pieces[cell, side, 1 + j], overlaps[j, at, _HALF]
        shift = slope * overlaps[j, at, _IN_CELL]
        plain += shift + abs(slope) * half
        tilted += shift - s[side, j] * overlaps[j, at, _IN_IMAGE] + abs(slope - s[side, j]) * half
    return tilted, max(plain, least)
