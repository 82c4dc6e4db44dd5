"""A sweep's bounds at any state, and on any box by Chebyshev interpolation."""

import numpy as np

from reachavoid.proofs.arithmetic.box import Box, enclose, unit_range
from reachavoid.proofs.arithmetic.polynomial import Array, rational, ring
from reachavoid.proofs.geometry.cells import Inequality
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.piecewise.analytic import interpolation_errors
from reachavoid.proofs.piecewise.recursion import Enclosure
from reachavoid.proofs.piecewise.system import ROUNDOFF, to_float
from reachavoid.proofs.piecewise.transition import SIGNS, dropped, mass, useful_reach
from reachavoid.proofs.probability_map import ProbabilityMap, Survey

DEGREE = 8
LEBESGUE = 2.4  # at least 1 + (2 / pi) log(DEGREE + 1)
_ORDERS = np.arange(DEGREE + 1)
_ENDS = np.where(_ORDERS % DEGREE, 1.0, 0.5)
_COSINES = np.cos(np.pi * (np.outer(_ORDERS, _ORDERS) % (2 * DEGREE)) / DEGREE)
_TO_COEFFICIENTS = 2 / DEGREE * np.outer(_ENDS, _ENDS) * _COSINES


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
        coefficients = np.moveaxis(np.tensordot(_TO_COEFFICIENTS, coefficients, (1, axis)), 0, axis)

    n = len(box.axes)
    remainders = 2 * interpolation_errors(enclosure.drift, local, DEGREE)[list(box.axes)]
    error = enclosure.grid.error + LEBESGUE**n * (remainders.sum() + step.rounding.max())
    error += (2 * DEGREE + 2) ** n * (n + 1) * 64 * ROUNDOFF
    orders = np.indices(coefficients.shape).reshape(box.dimension, -1)
    flat, total = coefficients.ravel(), orders.sum(axis=0)
    slopes = orders[:, total == 1] @ flat[total == 1]
    curved = np.abs(flat) * (total > 1)
    linear = max([-np.abs(slopes).sum(), *(_restricted(slopes, box, g) for g in inequalities)])
    lower = flat[0] + linear - curved.sum() - error

    blame = (orders @ curved)[list(box.axes)] + LEBESGUE**n * remainders
    axis = box.axes[int(np.argmax(blame))] if n else 0
    proved = max(0.0, _plateau(enclosure, local), float(lower) if error < 1 else 0.0)
    return Survey(proved, samples, axis, resolved=remainders.sum() < 0.1)


def _plateau(enclosure: Enclosure, local: Box) -> float:
    """A lower bound for boxes too wide to interpolate on: the least value at the nodes that the
    next state can be near, times the probability of landing there or in the target."""
    grid, reach = enclosure.grid, useful_reach(enclosure.grid)
    means = np.array([list(map(to_float, enclose(f, local))) for f in enclosure.drift])
    low, high = (means + SIGNS * 64 * ROUNDOFF * (np.abs(means) + grid.extent[:, None] + 40)).T
    nearby = tuple(
        slice(*np.searchsorted(z, ends)) for z, *ends in zip(grid.nodes, low - reach, high + reach)
    )
    lost = mass(grid.beyond, low, high) + dropped(grid, reach) + 2 * grid.error
    lost += 1024 * ROUNDOFF * len(low) * (len(grid.beyond) + 1)
    return float(enclosure.floors[nearby].min(initial=1.0) - lost)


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
