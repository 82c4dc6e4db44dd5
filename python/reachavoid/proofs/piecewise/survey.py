"""A sweep's bounds at any state, and on any box by Chebyshev interpolation."""

from math import comb

import numpy as np

from reachavoid.proofs.arithmetic.box import Box, enclose, unit_range
from reachavoid.proofs.arithmetic.polynomial import Array, rational, ring
from reachavoid.proofs.geometry.cells import Inequality
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.piecewise.analytic import interpolation_errors
from reachavoid.proofs.piecewise.recursion import LAST_SHARE, Enclosure
from reachavoid.proofs.piecewise.system import ROUNDOFF, to_float
from reachavoid.proofs.piecewise.transition import SIGNS, dropped, mass, reach_for
from reachavoid.proofs.probability_map import ProbabilityMap, Survey

DEGREE = 8
LEBESGUE = 2.4  # at least 1 + (2 / pi) log(DEGREE + 1)
LEVELS = (0.5, 2.5)  # a plateau tries the least value within each of these distances
_ORDERS = np.arange(DEGREE + 1)
_ENDS = np.where(_ORDERS % DEGREE, 1.0, 0.5)
_COSINES = np.cos(np.pi * (np.outer(_ORDERS, _ORDERS) % (2 * DEGREE)) / DEGREE)
_TO_COEFFICIENTS = 2 / DEGREE * np.outer(_ENDS, _ENDS) * _COSINES
# Column k is T_k in Bernstein's basis. In degree k, it has (-1)^(k-i) C(2k, 2i) / C(k, i).
_BERNSTEIN = np.array(
    [
        [
            sum(
                (-1) ** (k - i) * comb(2 * k, 2 * i) * comb(DEGREE - k, j - i)
                for i in range(j + 1)
                if i <= k
            )
            / comb(DEGREE, j)
            for k in range(DEGREE + 1)
        ]
        for j in range(DEGREE + 1)
    ]
)


class PiecewiseMap(ProbabilityMap):
    def __init__(self, enclosure: Enclosure) -> None:
        self._enclosure, self._system = enclosure, enclosure.grid.system
        self.model, self.scale = self._system.model, self._system.scale
        self.window, self.constant = enclosure.grid.window, enclosure.constant

    def at(self, states: Array) -> Array:
        origin, scale = np.array(self._system.origin, float), np.array(self.scale, float)
        extent = (np.abs(states) + np.abs(origin)) / scale
        return self._enclosure.at((states - origin) / scale, extent)

    def at_point(self, point: Point) -> tuple[float, float]:
        z = _lattice(self._system.standard_box(Box(point, point)))
        lower, upper = self._enclosure.at(z, np.abs(z))[0]
        return float(lower), float(upper)

    def survey(self, box: Box, inequalities: tuple[Inequality, ...] = ()) -> Survey:
        return survey(self._enclosure, box, inequalities)

    def lattice(self, box: Box) -> Array:
        return _lattice(box)


def survey(enclosure: Enclosure, box: Box, inequalities: tuple[Inequality, ...] = ()) -> Survey:
    """Bound the probability at the running states of the box that meet the inequalities.

    The exact lower sum is a Gaussian mixture of mass below 2, so it can be interpolated.
    """
    local = enclosure.grid.system.standard_box(box)
    points = _lattice(local)
    step = enclosure.step_from(points, np.abs(points).max(axis=0))
    samples = step.settled + step.spread(enclosure.masses)
    coefficients = samples[:, 0].reshape([DEGREE + 1 if radius else 1 for radius in box.radius])
    for axis in box.axes:
        coefficients = _along(_TO_COEFFICIENTS, coefficients, axis)

    n = len(box.axes)
    remainders = 2 * interpolation_errors(enclosure.drift, local, DEGREE)[list(box.axes)]
    error = enclosure.grid.error + LEBESGUE**n * (remainders.sum() + step.rounding.max())
    error += (2 * DEGREE + 2) ** n * (n + 1) * 64 * ROUNDOFF
    orders = np.indices(coefficients.shape).reshape(box.dimension, -1)
    flat, total = coefficients.ravel(), orders.sum(axis=0)
    slopes = orders[:, total == 1] @ flat[total == 1]
    curved = np.abs(flat) * (total > 1)
    linear = max([-np.abs(slopes).sum(), *(_restricted(slopes, box, g) for g in inequalities)])
    lower = max(flat[0] + linear - curved.sum(), _control_minimum(coefficients, box)) - error

    blame = (orders @ curved)[list(box.axes)] + LEBESGUE**n * remainders
    axis = box.axes[int(np.argmax(blame))] if n else 0
    proved = max(0.0, _plateau(enclosure, local), float(lower) if error < 1 else 0.0)
    return Survey(proved, samples, axis, resolved=remainders.sum() < 0.1)


def _control_minimum(coefficients: Array, box: Box) -> float:
    """A Chebyshev series is at least its least coefficient in Bernstein's basis. That is exact
    where the minimum is at a corner, as it mostly is."""
    controls, sizes = coefficients, np.abs(coefficients)
    for axis in box.axes:
        controls, sizes = _along(_BERNSTEIN, controls, axis), _along(abs(_BERNSTEIN), sizes, axis)
    return float(np.min(controls - 16 * (len(box.axes) + 1) * ROUNDOFF * sizes))


def _along(matrix: Array, table: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, table, (1, axis)), 0, axis)


def _plateau(enclosure: Enclosure, local: Box) -> float:
    """A lower bound for boxes too wide to interpolate on: any level, less the probability of
    landing beyond the grid and the target, less what the nodes lack of that level. Each node
    counts with the largest density that a state of the box gives it."""
    grid, reach = enclosure.grid, reach_for(enclosure.grid, LAST_SHARE)
    means = np.array([list(map(to_float, enclose(f, local))) for f in enclosure.drift])
    low, high = (means + SIGNS * 64 * ROUNDOFF * (np.abs(means) + grid.extent[:, None] + 40)).T
    lost = mass(grid.beyond, list(low), list(high), enclosure.poll)
    lost += dropped(grid, reach) + 2 * grid.error
    lost += 1024 * ROUNDOFF * len(low) * (len(grid.beyond) + 1)

    def within(distance: float) -> tuple[slice, ...]:
        ends = zip(low - distance, high + distance)
        return tuple(slice(*np.searchsorted(z, pair)) for z, pair in zip(grid.nodes, ends))

    nearby = within(reach)
    levels = [enclosure.floors[within(distance)].min(initial=1.0) for distance in LEVELS]
    bounds = [enclosure.floors[nearby].min(initial=1.0)]
    for level in levels:
        lack = np.maximum(level - enclosure.floors[nearby], 0)
        for j, near in reversed(list(enumerate(nearby))):
            z = grid.nodes[j][near]
            lack = lack @ (
                grid.weights[j][near] * np.exp(-((z - z.clip(low[j], high[j])) ** 2) / 2)
            )
        bounds.append(level - 1.01 * lack)
    return float(max(bounds) - lost)


def _restricted(slopes: Array, box: Box, inequality: Inequality) -> float:
    """A lower bound on slopes . t where the inequality holds: there normal . t + offset >= 0,
    and any multiple of that may be subtracted."""
    local = box.pull_back(inequality.polynomial)
    local /= rational(max(map(abs, unit_range(local))) or 1)
    normal = [local[t.monoms()[0]] for t in ring(box.dimension).gens()]
    rest = local - sum(a * t for a, t in zip(normal, ring(box.dimension).gens()))
    offset, tilt = float(unit_range(rest)[1]), np.array(list(map(float, normal)))
    multipliers = [abs(slope / a) for slope, a in zip(slopes, tilt) if abs(a) > 1e-9]
    return max(
        -np.abs(slopes - k * tilt).sum() - k * (offset + 64 * len(tilt) * ROUNDOFF)
        for k in (0.0, *multipliers)
    )


def _lattice(box: Box) -> Array:
    """The Chebyshev extreme points of the box, of shape (count, n), with exact corners."""
    share = (1 + _COSINES[1]) / 2
    lines = [
        to_float(low) * (1 - share) + to_float(high) * share if low < high else [to_float(low)]
        for low, high in box.intervals
    ]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, box.dimension)
