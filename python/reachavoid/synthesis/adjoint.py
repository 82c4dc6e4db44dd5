"""The piecewise recursion as a Markov chain on its grid, with the gradient from an adjoint pass.

    V_k(z) = P(target | m) + sum_q w_q density(z_q - m) V_(k+1)(z_q),   m = drift(z, u_k(z))
    dV_0 / du_k(z) = (mass of the runs at z after k steps) * dV_k / dm * dm / du

For speed, the standard normal is split into a cubic B-spline, which takes m to 4^n points of a
lattice, and a slightly narrower normal, which takes the lattice to the nodes one axis at a time.
The first three moments are kept. It proves nothing.
"""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import ndtr

from reachavoid.methods.piecewise.attempt import TYPICAL_STEPS
from reachavoid.methods.piecewise.planning import plan
from reachavoid.methods.piecewise.refinement import COARSEST
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.piecewise.grid import Axis, Grid
from reachavoid.proofs.piecewise.system import System
from reachavoid.synthesis.ascent import Point, soft_minimum
from reachavoid.synthesis.scaling import floats
from reachavoid.synthesis.template import Template

SPACING = 0.6  # of the lattice, in standard deviations
NARROWED = math.sqrt(1 - SPACING**2 / 3)
REACH = 7.0
# Row p holds the coefficients of s^p in the four pieces of the B-spline.
SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
THINNING = 0.7  # the share of the nodes that a proof needs
NEGLIGIBLE = 1e-11  # a mass at one node
FLOOR = 1e-6  # probabilities closer than this to 0 or 1 count alike
SOFTNESS = 0.01
MOST_STEPS = 1000
SHARED_ENTRIES = 1e6  # up to here a fixed controller's step is built once, for all nodes
MOST_ENTRIES = 4e7


def search_grid(model: Model) -> Grid | None:
    """A thinned piecewise grid for the model's controller, unless it is too large to search on."""
    system, steps = System(model), min(model.horizon or TYPICAL_STEPS, MOST_STEPS)
    planned = plan(system, COARSEST, steps, None, 1.0)
    if planned is None:
        return None
    axes = [
        Axis(axis.cuts, tuple(math.ceil(THINNING * d) for d in axis.degrees))
        for axis in planned.grid.axes
    ]
    grid = Grid(system, axes)
    lattice = math.prod(len(_lattice(nodes)) for nodes in grid.nodes)
    splines = math.prod(grid.shape) * 4**model.dimension / 4
    return grid if max(lattice * min(steps, TYPICAL_STEPS), splines) <= MOST_ENTRIES else None


@dataclass(frozen=True)
class _Step:
    """From some states to the lattice. `weights` and `slopes` are by axis, state and piece."""

    rows: NDArray[np.intp]
    features: Array
    authority: Array  # dm / dv
    weights: Array
    slopes: Array
    spline: csr_array
    arrived: Array
    arrived_slope: Array

    def slope(self, lattice: Array) -> Array:
        """The gradient in m of `arrived + spline @ lattice`."""
        count = len(self.rows)
        plain, derived = lattice[self.spline.indices], list[Array]()
        for weights, slopes in zip(self.weights, self.slopes):
            plain = plain.reshape(count, 4, -1)
            derived = [(weights[:, None] @ part.reshape(count, 4, -1)) for part in derived]
            derived.append(slopes[:, None] @ plain)
            plain = weights[:, None] @ plain
        return self.arrived_slope + np.hstack(derived)[..., 0]


class Chain:
    """The objective: the log-odds of success from the worst of the `starts`."""

    def __init__(self, template: Template, grid: Grid, starts: Array) -> None:
        self.template, self.grid, self._starts = template, grid, starts
        centre, radius = floats(template.frame.states)
        self._zoom = radius / np.array(grid.system.scale, float)  # z = zoom * (t - origin)
        self._origin = (np.array(grid.system.origin, float) - centre) / radius
        self._nodes = grid.points / self._zoom + self._origin
        self._lattices = [_lattice(nodes) for nodes in grid.nodes]
        self._shape = tuple(map(len, self._lattices))
        self._kernels = [self._kernel(axis) for axis in range(len(grid.nodes))]

    def __call__(self, theta: Array) -> Point:
        template, gains = self.template, self.template.gains(theta)
        steps = self._steps(gains)
        values = np.full(len(self._nodes), float(template.frame.model.spec.final_value))
        lattices = []
        for step in reversed(steps):
            lattices.append(self._to_lattice(values))
            reached = step.arrived + step.spline @ lattices[-1]
            if step is not steps[0]:
                values = np.zeros(len(self._nodes))
                values[step.rows] = reached
        won, lost = reached + FLOOR, np.maximum(1 - reached, 0) + FLOOR
        value, masses = soft_minimum(np.log(won / lost), SOFTNESS)

        masses, slope = masses * (1 / won + 1 / lost), np.zeros_like(gains)
        for index, (step, lattice) in enumerate(zip(steps, reversed(lattices))):
            here = masses[step.rows]
            by_input = np.einsum("cn,cnu->cu", step.slope(lattice) * here[:, None], step.authority)
            slope[template.block(index)] += step.features.T @ by_input
            masses = self._to_nodes(here @ step.spline)
        return Point(theta, value, template.flat(slope))

    def _steps(self, gains: Array) -> list[_Step]:
        """The steps until the runs have ended, each from the nodes that they visit then."""
        template, nodes = self.template, self._nodes
        shared = None
        if len(gains) == 1 and len(nodes) * 4 ** nodes.shape[1] <= SHARED_ENTRIES:
            shared = self._step(nodes, np.arange(len(nodes)), gains[0])
        steps = [self._step(self._starts, np.arange(len(self._starts)), gains[0])]
        masses, entries = np.full(len(self._starts), 1 / len(self._starts)), 0
        for index in range(1, min(template.frame.model.horizon or MOST_STEPS, MOST_STEPS)):
            masses = self._to_nodes(masses[steps[-1].rows] @ steps[-1].spline)
            rows = np.flatnonzero(masses > NEGLIGIBLE)
            entries += math.prod(self._shape) + (0 if shared else len(rows) * 4 ** nodes.shape[1])
            if not len(rows) or masses.sum() < FLOOR / 100 or entries > 2 * MOST_ENTRIES:
                break
            steps.append(shared or self._step(nodes, rows, gains[template.block(index)]))
        return steps

    def _step(self, states: Array, rows: NDArray[np.intp], gains: Array) -> _Step:
        frame, size = self.template.frame, states.shape[1]
        features = self.template.features(states[rows])
        arguments = frame.at_mean_noise(states[rows], self.template.inputs(features, gains))
        authority = frame.step().jacobian(arguments)[..., size:] * self._zoom[:, None]
        means = (frame.step()(arguments) - self._origin) * self._zoom
        whole, part = np.divmod(np.clip(means.T / SPACING, -1e9, 1e9), 1)
        powers = np.stack([np.ones_like(part), part, part**2, part * part * part], axis=-1)
        weights, slopes = powers @ SPLINE, powers[..., :3] * [1, 2, 3] @ SPLINE[1:] / SPACING
        first = whole.astype(np.intp) - 1

        # Beyond the lattice its ends stand in, from which no node is reached either.
        corner = [np.clip(f - ends[0], 0, len(ends) - 4) for f, ends in zip(first, self._lattices)]
        offsets = np.ravel_multi_index(tuple(np.indices((4,) * size)), self._shape).ravel()
        columns = np.ravel_multi_index(corner, self._shape)[:, None] + offsets
        data = reduce(lambda a, b: np.einsum("ci,cj->cij", a, b).reshape(len(rows), -1), weights)
        spline = csr_array(
            (data.ravel(), columns.ravel(), np.arange(len(rows) + 1) * len(offsets)),
            shape=(len(rows), math.prod(self._shape)),
        )
        arrived, arrived_slope = self._arrival(first, weights, slopes)
        return _Step(rows, features, authority, weights, slopes, spline, arrived, arrived_slope)

    def _arrival(
        self, first: NDArray[np.intp], weights: Array, slopes: Array
    ) -> tuple[Array, Array]:
        """The probability of the target under the same split noise, and its gradient in m."""
        arrived, slope = np.zeros(first.shape[1]), np.zeros(first.shape)
        points = (first[..., None] + np.arange(4)) * SPACING
        for box in self.grid.target:
            masses = _between(box[:, 0, None, None], box[:, 1, None, None], points)
            factors, derived = np.sum(masses * weights, axis=-1), np.sum(masses * slopes, axis=-1)
            arrived += factors.prod(axis=0)
            for axis in range(len(first)):
                slope[axis] += derived[axis] * np.delete(factors, axis, axis=0).prod(axis=0)
        return arrived, slope.T

    def _kernel(self, axis: int) -> Array:
        """From the lattice to the nodes. Each interval gets its exact mass, so none is made up."""
        grid, points = self.grid, SPACING * self._lattices[axis][:, None].astype(float)
        distances = np.minimum(np.abs(grid.nodes[axis] - points) / NARROWED, 12)
        kernel = np.exp(-(distances**2) / 2) * grid.weights[axis]
        cuts = [float(grid.system.standard(axis, cut)) for cut in grid.axes[axis].cuts]
        ends = np.cumsum([0, *(degree + 1 for degree in grid.axes[axis].degrees)])
        for (low, high), (start, stop) in zip(pairwise(cuts), pairwise(ends)):
            part = kernel[:, start:stop]
            part *= _between(low, high, points) / part.sum(axis=1, keepdims=True)
        return np.where(kernel > 1e-30, kernel, 0.0)

    def _to_lattice(self, values: Array) -> Array:
        table = np.zeros(self.grid.shape)
        table[self.grid.running] = values
        for kernel in self._kernels:
            table = np.tensordot(table, kernel, (0, 1))
        return table.ravel()

    def _to_nodes(self, masses: Array) -> Array:
        table = masses.reshape(self._shape)
        for kernel in self._kernels:
            table = np.tensordot(table, kernel, (0, 0))
        return table[self.grid.running]


def _lattice(nodes: Array) -> NDArray[np.intp]:
    """The multiples of SPACING within reach of the nodes."""
    return np.arange(
        math.floor((nodes[0] - REACH) / SPACING) - 2, math.ceil((nodes[-1] + REACH) / SPACING) + 3
    )


def _between(low: Array | float, high: Array | float, means: Array) -> Array:
    return np.asarray(ndtr((high - means) / NARROWED) - ndtr((low - means) / NARROWED))
