"""The stage of added noise: g(m) = E[f(m + scale Z)], one axis at a time.

On each cell a bound is multilinear, so it is known by its values at the corners, and each line of
corners along the axis is treated alone. On a line, f is a constant plus its changes D_p: the rise
across each cell and the jump at each cut. A change spread over [a, b] adds D_p S_p(m), where S_p is
the mean over y in [a, b] of P(m + scale Z > y). So g at the ends and the middle of each cell of
means is a matrix product. Between them, g differs from their parabola by at most sum |D_p| r_p,
where r_p bounds the same for the distribution function. The chord, raised by that and by the
parabola's bulge, is the new bound.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from reachavoid.proofs.arithmetic.compiled import kernel
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.corners import corners_of, fit_pieces
from reachavoid.proofs.mesh.grid import LOW, Axis, Grid
from reachavoid.proofs.mesh.pieces import STEEPEST, Field
from reachavoid.proofs.model.noise import Continuous
from reachavoid.support.blas import one_blas_thread
from reachavoid.support.limits import require_at_most
from reachavoid.support.threads import in_parallel

MAX_ENTRIES, MAX_KEPT = 2 * 10**9, 3 * 10**8  # of a matrix, and of what is stored of it
TAIL = 1e-12  # the probability that is left out on each side of an unbounded law
_UNIT = 2.0**-53
_BLOCK = 24  # cells of means that share a band of the matrix, at least
_WIDTH = 4.0  # deviations that they may span, where cells are narrow
_RANK = 16
_BAND = 2 * 10**6  # changes times cells of means in one band, at most
_CHUNK = 40_000  # values that one thread takes at once


@dataclass(frozen=True)
class _Band:
    """For some cells of means: `values` and `errors` have a row for each change from `start` on."""

    cells: slice
    start: int
    values: tuple[Array, ...]  # the factors of a matrix with a column for each end and middle
    errors: Array  # a column for each `group` of cells
    group: int
    tails: float


class Smoothing:
    """From lines on the cells of `source` to lines at the cuts of `means`."""

    def __init__(self, source: Axis, means: Axis, law: Continuous, scale: float) -> None:
        self.means = means
        cuts, self._nodes = source.table[1:, LOW], means.table[1:, LOW]
        self._knots = np.concatenate([cuts[:1], np.repeat(cuts, 2), cuts[-1:]])
        self._law, self._scale = law, scale
        # Rounded cuts, differences and scale move each argument of the law by less than this.
        self._blur = 64 * _UNIT * max(np.abs(cuts).max(), np.abs(self._nodes).max()) / abs(scale)
        reach = np.sort(scale * _reach(law))
        first, last = np.searchsorted(self._knots, self._nodes + reach[:, None])
        require_at_most(
            2 * int((last[1:] - first[:-1]).sum()), MAX_ENTRIES, "terms in a convolution"
        )
        self._bands, start, kept = [], 0, 0
        while start < len(self._nodes) - 1:
            stop = int(np.searchsorted(self._nodes, self._nodes[start] + _WIDTH * abs(scale)))
            stop = min(len(self._nodes) - 1, max(start + _BLOCK, min(stop - 1, start + 8 * _BLOCK)))
            stop = min(stop, start + max(1, _BAND // int(1 + last[stop] - first[start])))
            with one_blas_thread():
                self._bands.append(band := self._band(slice(start, stop), reach))
            kept += sum(part.size for part in (*band.values, band.errors))
            require_at_most(kept, MAX_KEPT, "stored terms in a convolution")
            start = stop

    @np.errstate(all="ignore")
    def _band(self, cells: slice, reach: Array) -> _Band:
        law, nodes = self._law, self._nodes[cells.start : cells.stop + 1]
        start = max(0, int(np.searchsorted(self._knots, nodes[0] + reach[0])) - 1)
        stop = int(np.searchsorted(self._knots, nodes[-1] + reach[1], "right")) + 1
        points = np.empty(2 * len(nodes) - 1)
        points[::2], points[1::2] = nodes, nodes[:-1] / 2 + nodes[1:] / 2
        z = (self._knots[start:stop, None] - points) / self._scale
        below, integral = law.distribution(z)
        wrong = (law.accuracy + 4 * _UNIT) * (1 + np.abs(z)) + law.peak * self._blur

        # Beyond its ends the band takes f to be constant, so at least -STEEPEST, where 1 would do.
        beyond = below if self._scale > 0 else 1 - below
        tails = (beyond[0, 0] + wrong[0, 0]) * (start > 0)
        tails += (1 - beyond[-1, -1] + wrong[-1, -1]) * (stop < len(self._knots))
        wrong = np.maximum(wrong[:-1], wrong[1:])

        # The mean of the distribution function over a change lies between its values at the ends.
        width = np.diff(z, axis=0)
        least, most = np.minimum(below[:-1], below[1:]), np.maximum(below[:-1], below[1:])
        mean = np.where(width != 0, np.diff(integral, axis=0) / width, least)
        doubt = np.minimum(4 * wrong / np.abs(width), most - least + 2 * wrong)
        mean, doubt = np.clip(mean, least, most), doubt + 2 * wrong
        doubt = np.maximum(np.maximum(doubt[:, :-2:2], doubt[:, 1::2]), doubt[:, 2::2])

        corners = z[:-1, :-2:2], z[1:, 2::2], z[1:, :-2:2], z[:-1, 2::2]
        low, high = np.minimum.reduce(corners), np.maximum.reduce(corners)
        mass = np.abs(below[1:, :-2:2] - below[:-1, 2::2]) + 2 * doubt
        step = np.diff(nodes) / abs(self._scale) + 2 * self._blur
        swings = law.oscillation(low - self._blur, high + self._blur)
        residual = 1.125 * mass
        for order, (factor, swing) in enumerate(zip((0.16, 0.0241, 0.00803), swings), 1):
            residual = np.fmin(residual, factor * step**order * swing)
        factors, misfit = _factored(1 - mean if self._scale > 0 else mean, points, step.min())
        # No error is above 2. So all stay finite, as they must: a kernel's `max` would drop a NaN.
        errors = 1.01 * (np.fmin(residual + 2 * doubt, 2) + 2 * misfit + 8 * len(z) * _UNIT)
        group = int(np.clip(0.1 / step.max(), 1, 8))  # the errors of narrow cells matter little
        errors = np.maximum.reduceat(errors, np.arange(0, len(step), group), axis=1)
        return _Band(cells, start, factors, errors, group, (2 + STEEPEST) * float(tails))

    def __call__(self, lines: Array) -> Array:
        """From shape (2 cells, count), both ends of each cell, to shape (count, cuts of means)."""
        out = np.full((lines.shape[1], len(self._nodes)), -np.inf)

        def work(start: int, stop: int) -> None:
            part = lines[:, start:stop]
            changes = np.diff(part, axis=0)
            sizes = np.abs(changes)
            for band in self._bands:
                rows = slice(band.start, band.start + len(band.errors))
                values = reduce(np.matmul, band.values, changes[rows].T)
                errors = sizes[rows].T @ band.errors
                base = part[band.start] + band.tails
                _raise_chords(base, values, errors, band.group, band.cells.start, out[start:stop])

        with one_blas_thread():
            in_parallel(work, lines.shape[1], max(128, _CHUNK // len(lines)))
        return out


@lru_cache(maxsize=64)
def _reach(law: Continuous) -> Array:
    return 1.001 * law.quantile(np.array([TAIL, 1 - TAIL]))


def _factored(matrix: Array, points: Array, step: float) -> tuple[tuple[Array, ...], Array]:
    """The matrix as a cheaper product, if its rows are nearly polynomials in the points, and how
    far each row then is from the truth, with rounding. Any two factors would be sound."""
    if len(matrix) and len(points) >= 3 * _RANK and points[-1] > points[0]:
        unit = (2 * points - points[0] - points[-1]) / (points[-1] - points[0])
        basis = np.linalg.qr(np.polynomial.chebyshev.chebvander(unit, _RANK - 1))[0]
        left, right = matrix @ basis, np.ascontiguousarray(basis.T)
        rounding = 4 * (len(matrix) + _RANK) * _UNIT * np.abs(left) @ np.abs(right)
        misfit = (np.abs(left @ right - matrix) + rounding).max(axis=1, keepdims=True)
        if misfit.max() < 1e-5 * step**2:
            return (left, right), misfit
    return (matrix,), np.zeros((1, 1))


@kernel
def _raise_chords(
    base: Array, values: Array, errors: Array, group: int, first: int, out: Array
) -> None:
    """A cut takes the higher value of its two cells, so the line is continuous."""
    for line in range(len(base)):
        for cell in range(values.shape[1] // 2):
            left, right = values[line, 2 * cell], values[line, 2 * cell + 2]
            bulge = max(0.0, values[line, 2 * cell + 1] - (left + right) / 2)
            lift = base[line] + (errors[line, cell // group] + bulge)
            out[line, first + cell] = max(out[line, first + cell], left + lift)
            out[line, first + cell + 1] = right + lift


def convolve(f: Field, smoothings: Mapping[int, Smoothing], poll: Callable[[], None]) -> Field:
    """Add independent noise along these axes. Means outside their cuts get the bound 1."""
    source, n = f.grid, len(f.grid.axes)
    means = Grid(
        tuple(smoothings[j].means if j in smoothings else a for j, a in enumerate(source.axes))
    )
    smoothed = np.array([j in smoothings for j in range(n)])
    others = [j for j in range(n) if j not in smoothings]
    g = Field.unknown(means)
    for side in range(2):
        values = corners_of(f, side, [*smoothings, *others], smoothed)
        for smoothing in smoothings.values():
            poll()
            values = smoothing(values.reshape(len(values), -1)).reshape(*values.shape[1:], -1)
        fit_pieces(g, side, values, [*others, *smoothings], smoothed)
    return g
