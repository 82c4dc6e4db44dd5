"""A system with additive Gaussian noise, in coordinates z where that noise is standard."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import (
    Array,
    Polynomial,
    degree,
    rational,
    ring,
    terms,
)
from reachavoid.proofs.geometry.cells import Cell, intersection
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Normal
from reachavoid.proofs.piecewise.smooth import closed_loops
from reachavoid.support.errors import InputError, LimitError

ROUNDOFF = 2.0**-53
HUGE = 10**100
MAX_REMAINDER = 1e-6
Coordinates: TypeAlias = Sequence[Array]  # one array for each axis; they broadcast together


def to_float(value: Fraction) -> float:
    if abs(value.numerator) > HUGE * value.denominator:
        raise LimitError("a set or a coefficient is more than 1e100 times the size of the noise")
    return float(value)


class System:
    """z' = drifts[policy](z) + standard normal noise, where x = origin + scale * z.

    On the running set, the true mean is within `remainder` of the drift, summed over the axes.
    Raises InputError, naming the condition, for a model that is not of this form.
    """

    def __init__(self, model: Model) -> None:
        loops = closed_loops(model)
        for name, cells in zip(("safe set", "target", "avoid set"), model.sets(0).unions):
            if any(cell.inequalities for cell in cells):
                raise InputError(f"the {name} is not a union of boxes")
        means, variances = zip(*(_split_noise(model, [f for f, _ in loop]) for loop in loops))
        if len(set(variances)) > 1:
            raise InputError("the variance of the noise changes from step to step")
        self.model = model
        # Rounding grows with the distance from the origin, so it lies where runs start.
        self.starts = intersection(model.initial, model.running) or list(model.initial)
        self.origin = Box.hull(cell.box for cell in self.starts if cell.box).centre
        self.scale = tuple(Fraction(math.sqrt(variance)) for variance in variances[0])
        frame = Box.of((c - s, c + s) for c, s in zip(self.origin, self.scale))
        self.drifts = [frame.normalise(map(frame.pull_back, mean)) for mean in means]
        remainder = max(sum(e / s for (_, e), s in zip(loop, self.scale)) for loop in loops)
        if remainder > MAX_REMAINDER:
            raise InputError("no polynomial is close enough to the dynamics, for so little noise")
        self.remainder = float(remainder)

    def standard(self, axis: int, x: Fraction) -> Fraction:
        return (x - self.origin[axis]) / self.scale[axis]

    def standard_box(self, box: Box) -> Box:
        return Box.of(
            (self.standard(axis, low), self.standard(axis, high))
            for axis, (low, high) in enumerate(box.intervals)
        )

    def corners(self, cells: Iterable[Cell]) -> Array:
        """The cells' ends in z, of shape (cells, n, 2). Free ends are infinite."""

        def end(axis: int, x: Fraction | None, free: float) -> float:
            if x is None:
                return free
            z = self.standard(axis, x)
            return float(z) if abs(z) < HUGE**2 else math.inf if z > 0 else -math.inf

        ends = [
            (end(axis, interval.low, -math.inf), end(axis, interval.high, math.inf))
            for cell in cells
            for axis, interval in enumerate(cell.intervals)
        ]
        return np.reshape(ends, (-1, self.model.dimension, 2))


def next_means(
    drift: Sequence[Polynomial], coordinates: Coordinates, extent: Array
) -> tuple[list[Array], Array]:
    """The drift at some points, and a bound on its rounding error, summed over the axes.

    The true points are within 16 roundoffs of `extent` of these, and `extent` bounds their size.
    It has shape (n,), or (count, n) for a list of points.
    """
    extent = np.maximum(extent, 1.0)
    means, error = [], np.zeros(extent.shape[:-1])
    with np.errstate(over="ignore", invalid="ignore"):
        for polynomial in drift:
            operations, mean = 26 * degree(polynomial) + len(polynomial) + 2, np.zeros(())
            for exponent, coefficient in terms(polynomial):
                size = max(to_float(abs(coefficient)), 1 / HUGE)  # the floor covers underflow
                error += operations * ROUNDOFF * size * np.prod(extent**exponent, axis=-1)
                factors = (z for z, power in zip(coordinates, exponent) for _ in range(power))
                mean = mean + math.prod(factors, start=float(coefficient))
            means.append(mean)
    kept = error < 1  # then no term has overflowed
    return [np.where(kept, mean, 0.0) for mean in means], np.where(kept, error, 1.0)


def _split_noise(
    model: Model, loop: list[Polynomial]
) -> tuple[list[Polynomial], tuple[Fraction, ...]]:
    """The mean of the next state as polynomials in x, and its variances."""
    states = ring(model.dimension)
    centred = (*states.gens(), *(states.constant(rational(law.mean)) for law in model.laws))
    owners: dict[int, str] = {}
    variances = []
    for name, polynomial in zip(model.states, loop):
        variance = Fraction(0)
        for exponent, coefficient in terms(polynomial):
            for index, law in enumerate(model.laws):
                if not (exponent[model.dimension + index] and law.variance):
                    continue
                if not isinstance(law, Normal):
                    raise InputError(f"the noise on {name} is not Gaussian")
                if sum(exponent) > 1:
                    raise InputError(f"the noise on {name} is not additive")
                if owners.setdefault(index, name) != name:
                    raise InputError(f"the noise on {owners[index]} and {name} is correlated")
                variance += coefficient**2 * law.variance
        if not variance:
            raise InputError(f"{name} has no noise")
        if not Fraction(1, HUGE) < variance < HUGE:
            raise LimitError(f"the variance of the noise on {name} is outside 1e-100 to 1e100")
        variances.append(variance)
    return [f.compose(*centred) for f in loop], tuple(variances)
