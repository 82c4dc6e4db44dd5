"""Coordinates in which states, inputs and noise have size one, so that units do not matter."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, evaluate, terms
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.model.lowered import Model

SAMPLES = 256
FREE_STEPS = 3  # a free state is as large as this many steps make it


class PolynomialMap:
    """Several polynomials and their derivatives in floating point, for repeated evaluation."""

    def __init__(self, polynomials: Sequence[Polynomial], variables: int) -> None:
        self._values = _Table(polynomials)
        self._slopes = _Table(
            [p.derivative(axis) for p in polynomials for axis in range(variables)]
        )
        self._shape = (len(polynomials), variables)

    def __call__(self, points: Array) -> Array:
        """From (count, variables) to (count, polynomials)."""
        return self._values(points)

    def jacobian(self, points: Array) -> Array:
        """Of shape (count, polynomials, variables)."""
        return self._slopes(points).reshape(len(points), *self._shape)


class _Table:
    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        tables = [dict(terms(p)) for p in polynomials]
        exponents = sorted({exponent for table in tables for exponent in table})
        self._factors = [[a for a, power in enumerate(e) for _ in range(power)] for e in exponents]
        rows = [[float(table.get(e, 0)) for table in tables] for e in exponents]
        self._coefficients = np.reshape(rows, (len(exponents), len(tables)))

    def __call__(self, points: Array) -> Array:
        monomials = np.ones((len(self._factors), len(points)))
        for row, factors in zip(monomials, self._factors):
            for axis in factors:
                row *= points[:, axis]
        return monomials.T @ self._coefficients


class Frame:
    """t' = step(t, v, noise), where t, v and the noise are -1 and 1 at the ends of their boxes.

    `states` is the hull of the running set, cut off along the `free` axes, where it has no end.
    An input's box is its range, or the part that moves the state across `states` if that is less.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._noise = Box.of(_around(law.mean, math.sqrt(law.variance)) for law in model.laws)
        ranges = [_hull(column) for column in zip(*(c.intervals for c in model.running))]
        ranges = ranges or [Interval()] * model.dimension
        self.free = {axis for axis, i in enumerate(ranges) if i.low is None or i.high is None}
        self.states = self._state_box(ranges)
        self.inputs = self._input_box()
        domain = self.states.times(self.inputs).times(self._noise)
        dynamics = self.states.normalise(map(domain.pull_back, model.dynamics))
        self.step = PolynomialMap(dynamics, model.dimension + len(model.inputs))

    def noise(self, rng: np.random.Generator, count: int) -> Array:
        """Scaled samples, of shape (count, noises)."""
        return scaled(self._raw_noise(rng, count), self._noise)

    def at_mean_noise(self, states: Array, inputs: Array) -> Array:
        """The arguments of `step`."""
        return np.hstack([states, inputs, np.zeros((len(states), len(self.model.laws)))])

    def _raw_noise(self, rng: np.random.Generator, count: int) -> Array:
        return np.reshape([law.sample(rng, count) for law in self.model.laws], (-1, count)).T

    def _arguments(self, states: Box) -> Array:
        """Typical values of (x, u, w), in the model's units."""
        rng = np.random.default_rng(0)
        ranges = Box.of(_finite_ends(i) for i in self.model.input_set.intervals)
        centre, radius = floats(states.times(ranges))
        spread = centre + radius * rng.uniform(-1, 1, (SAMPLES, len(centre)))
        return np.hstack([spread, self._raw_noise(rng, SAMPLES)])

    def _state_box(self, ranges: list[Interval]) -> Box:
        model, ends = self.model, []
        for axis, interval in enumerate(ranges):
            cells = (*model.running, *model.initial, *model.target)
            marks = [c.intervals[axis] for c in cells] if axis in self.free else [interval]
            ends.append(_finite_ends(*marks))
        for _ in range(FREE_STEPS if self.free else 0):
            arguments = self._arguments(Box.of(ends))
            for axis in self.free:
                with np.errstate(over="ignore", invalid="ignore"):
                    reached = np.quantile(evaluate(model.dynamics[axis], arguments), (0.1, 0.9))
                if np.isfinite(reached).all():
                    image = Interval(Fraction(reached[0]), Fraction(reached[1])) & ranges[axis]
                    ends[axis] = _finite_ends(Interval(*ends[axis]), image)
        return Box.of((a, b) if a < b else _around(a, float(abs(a)) or 1) for a, b in ends)

    def _input_box(self) -> Box:
        model, ends = self.model, []
        arguments, radius = self._arguments(self.states), floats(self.states)[1]
        for index, interval in enumerate(model.input_set.intervals, model.dimension):
            slopes = [np.abs(evaluate(f.derivative(index), arguments)) for f in model.dynamics]
            authority = float(np.max(np.mean(slopes, axis=1) / radius))
            reach = Fraction(f"{2 / authority:.3e}") if 1e-200 < authority < 1e200 else None
            low, high = interval.low, interval.high
            if low is not None and high is not None and (reach is None or high - low <= 2 * reach):
                ends.append((low, high))
                continue
            reach = reach or Fraction(1)
            centre = Fraction(0) if low is None else max(Fraction(0), low + reach)
            centre = centre if high is None else min(centre, high - reach)
            ends.append((centre - reach, centre + reach))
        return Box.of(ends)


def floats(box: Box) -> tuple[Array, Array]:
    """The centre and the radius."""
    return np.array(box.centre, float), np.array(box.radius, float)


def scaled(points: Array, box: Box) -> Array:
    """Like `Box.to_unit`, but an axis with no width is kept, and only shifted."""
    centre, radius = floats(box)
    return (points - centre) / np.where(radius > 0, radius, 1)


def _around(centre: Fraction, radius: float) -> tuple[Fraction, Fraction]:
    return centre - Fraction(radius), centre + Fraction(radius)


def _hull(intervals: Sequence[Interval]) -> Interval:
    low, high = _finite_ends(*intervals)
    return Interval(
        None if any(i.low is None for i in intervals) else low,
        None if any(i.high is None for i in intervals) else high,
    )


def _finite_ends(*intervals: Interval) -> tuple[Fraction, Fraction]:
    ends = [x for i in intervals for x in (i.low, i.high) if x is not None] or [Fraction(0)]
    return min(ends), max(ends)
