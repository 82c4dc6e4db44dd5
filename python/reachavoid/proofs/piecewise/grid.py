"""A tensor grid of Gauss nodes over a window of the running set, with its quadrature error."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.gauss import gauss_rule
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, difference, intersection
from reachavoid.proofs.piecewise.analytic import quadrature_constants, quadrature_error
from reachavoid.proofs.piecewise.system import System, to_float
from reachavoid.support.errors import CertificateError


@dataclass(frozen=True)
class Axis:
    """Cuts along one state, in its own units. Between two cuts lie degree + 1 nodes."""

    cuts: tuple[Fraction, ...]
    degrees: tuple[int, ...]


def slab(window: Box, axis: int, low: Fraction, high: Fraction) -> Box:
    return Box.of((low, high) if j == axis else ends for j, ends in enumerate(window.intervals))


def paired(pairs: Array) -> NDArray[np.complex128]:
    """A view of an array of shape (..., 2) as lower + i upper. NumPy moves those much faster."""
    return np.ascontiguousarray(pairs).view(np.complex128)[..., 0]


class Grid:
    """For every m, and every V that is g(drift(z)) on the running set, the weighted sum of
    density(z - m) V(z) over the `running` nodes is within `error` of its integral over the
    running part of the window. Nothing of the size of the whole grid is built until it is used.
    """

    def __init__(
        self, system: System, axes: Sequence[Axis], poll: Callable[[], None] = lambda: None
    ) -> None:
        self.system, self.axes = system, tuple(axes)
        self.window = Box.of((axis.cuts[0], axis.cuts[-1]) for axis in axes)
        self.nodes: list[Array] = []
        self.weights: list[Array] = []
        errors = []
        for j, axis in enumerate(axes):
            nodes, weights, error = [], [], 0.0
            for (low, high), degree in zip(pairwise(axis.cuts), axis.degrees, strict=True):
                if not (low < high and degree >= 0):
                    raise CertificateError("the grid's cuts do not increase")
                poll()
                part = system.standard_box(slab(self.window, j, low, high))
                unit_nodes, unit_weights = gauss_rule(degree + 1)
                nodes.append(to_float(part.centre[j]) + to_float(part.radius[j]) * unit_nodes)
                weights.append(to_float(part.radius[j]) * unit_weights / math.sqrt(2 * math.pi))
                error += quadrature_error(quadrature_constants(system.drifts, part, j), degree + 1)
            self.nodes.append(np.maximum.accumulate(np.concatenate(nodes)))  # sorted, if rounded
            self.weights.append(np.concatenate(weights))
            errors.append(error)
        # A mean that is off by d moves a probability by at most 0.4 d. That happens in the
        # integral, in the sum, whose weights add up to at most 2, and at the state itself.
        error = math.expm1(sum(map(math.log1p, errors))) + 2 * system.remainder
        self.error = min(1.0, error + 1e-14)
        self.shape = tuple(map(len, self.nodes))
        self.extent = np.abs(system.corners([Cell.of(self.window)])[0]).max(axis=1)
        self.span = float(sum(weights.sum() for weights in self.weights))
        self.target = system.corners(system.model.reached)
        self.uncovered = system.corners(difference(system.model.running, [Cell.of(self.window)]))

    @cached_property
    def running(self) -> NDArray[np.bool_]:
        """Which nodes lie in the running set. No face of that set may pass between two cuts."""
        starts = [
            dict(zip(axis.cuts, np.cumsum([0, *(degree + 1 for degree in axis.degrees)])))
            for axis in self.axes
        ]
        mask = np.zeros(self.shape, dtype=bool)
        for cell in intersection(self.system.model.running, [Cell.of(self.window)]):
            ends = [(at.get(i.low), at.get(i.high)) for at, i in zip(starts, cell.intervals)]  # type: ignore[arg-type]
            if any(None in pair for pair in ends):
                raise CertificateError("the grid's cuts do not follow the faces of the sets")
            mask[tuple(slice(*pair) for pair in ends)] = True
        return mask

    @cached_property
    def beyond(self) -> Array:
        """The boxes that make up everything but the target and the running part of the window."""
        return np.concatenate([self.system.corners(self.system.model.failed), self.uncovered])

    @cached_property
    def points(self) -> Array:
        """The running nodes in z, of shape (count, n)."""
        return np.stack([z[i] for z, i in zip(self.nodes, np.nonzero(self.running))], axis=-1)

    @cached_property
    def count(self) -> int:
        """Of running nodes."""
        return int(self.running.sum())

    def weighted(self, values: Array) -> Array:
        """Values of shape (count, 2) times their weights, laid out on the whole grid."""
        masses = np.zeros((*self.shape, 2))
        paired(masses)[self.running] = paired(values * self._volumes)
        return masses

    @cached_property
    def _volumes(self) -> Array:
        return np.stack([reduce(np.multiply.outer, self.weights)[self.running]] * 2, axis=1)
