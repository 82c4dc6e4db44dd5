"""Compact boxes with rational corners, and exact enclosures of a polynomial's range on them."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import count

import numpy as np
from flint import fmpq

from reachavoid.proofs.arithmetic.polynomial import (
    Array,
    Polynomial,
    degree,
    fraction,
    rational,
    ring,
)


@dataclass(frozen=True)
class Box:
    """The product of the closed intervals [low_i, high_i]. An interval may be a point."""

    low: tuple[Fraction, ...]
    high: tuple[Fraction, ...]

    @classmethod
    def of(cls, intervals: Iterable[tuple[Fraction, Fraction]]) -> "Box":
        pairs = list(intervals)
        return cls(tuple(low for low, _ in pairs), tuple(high for _, high in pairs))

    @classmethod
    def hull(cls, boxes: Iterable["Box"]) -> "Box":
        lows, highs = zip(*((box.low, box.high) for box in boxes))
        return cls(tuple(map(min, zip(*lows))), tuple(map(max, zip(*highs))))

    @property
    def dimension(self) -> int:
        return len(self.low)

    @property
    def intervals(self) -> list[tuple[Fraction, Fraction]]:
        return list(zip(self.low, self.high))

    @cached_property
    def centre(self) -> tuple[Fraction, ...]:
        return tuple((low + high) / 2 for low, high in self.intervals)

    @cached_property
    def radius(self) -> tuple[Fraction, ...]:
        return tuple((high - low) / 2 for low, high in self.intervals)

    @cached_property
    def axes(self) -> tuple[int, ...]:
        """The axes along which the box has width."""
        return tuple(axis for axis, radius in enumerate(self.radius) if radius)

    def contains(self, other: "Box") -> bool:
        return all(a <= c and d <= b for (a, b), (c, d) in zip(self.intervals, other.intervals))

    def times(self, other: "Box") -> "Box":
        return Box(self.low + other.low, self.high + other.high)

    def halves(self, axis: int) -> tuple["Box", "Box"]:
        return self.split(axis, self.centre[axis])

    def split(self, axis: int, cut: Fraction) -> tuple["Box", "Box"]:
        return (
            Box(self.low, (*self.high[:axis], cut, *self.high[axis + 1 :])),
            Box((*self.low[:axis], cut, *self.low[axis + 1 :]), self.high),
        )

    @cached_property
    def chart(self) -> tuple[Polynomial, ...]:
        """The map t -> centre + radius * t from [-1, 1]^n onto the box."""
        return tuple(
            rational(centre) + rational(radius) * t
            for centre, radius, t in zip(self.centre, self.radius, ring(self.dimension).gens())
        )

    def pull_back(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial in the box's own coordinates t."""
        return polynomial.compose(*self.chart)

    def normalise(self, coordinates: Iterable[Polynomial]) -> list[Polynomial]:
        """The inverse of `chart` applied to a polynomial map, on the axes with width only."""
        return [
            (coordinate - rational(centre)) / rational(radius)
            for coordinate, centre, radius in zip(coordinates, self.centre, self.radius)
            if radius
        ]

    def to_unit(self, points: Array) -> Array:
        """`normalise` in floating point, for points of shape (..., dimension)."""
        axes = list(self.axes)
        centre, radius = np.array(self.centre, float), np.array(self.radius, float)
        return (points[..., axes] - centre[axes]) / radius[axes]


def enclose(polynomial: Polynomial, box: Box) -> tuple[Fraction, Fraction]:
    """An interval that holds every value on the box. It is exact for an affine polynomial."""
    return unit_range(box.pull_back(polynomial))


def unit_range(polynomial: Polynomial) -> tuple[Fraction, Fraction]:
    """Enclose the range on [-1, 1]^n: a monomial lies in [-1, 1], and an even one in [0, 1]."""
    low = high = fmpq(0)
    for exponent, coefficient in polynomial.terms():
        if not any(exponent):
            low, high = low + coefficient, high + coefficient
        elif any(power % 2 for power in exponent):
            low, high = low - abs(coefficient), high + abs(coefficient)
        elif coefficient > 0:
            high += coefficient
        else:
            low += coefficient
    return fraction(low), fraction(high)


def steepest_axis(local: Polynomial) -> int:
    """The axis whose halving narrows `unit_range(local)` most, as far as coefficients tell."""
    weights = [fmpq(0)] * local.context().nvars()
    for exponent, coefficient in local.terms():
        for axis, power in enumerate(exponent):
            weights[axis] += abs(coefficient) * power
    return max(range(len(weights)), key=weights.__getitem__)


def lower_bound(polynomial: Polynomial, box: Box, splits: int) -> Fraction:
    """A lower bound on the box, refined by halving the worst part up to `splits` times."""
    order = count()

    def entry(part: Box) -> tuple[Fraction, int, Box, Polynomial]:
        local = part.pull_back(polynomial)
        return unit_range(local)[0], next(order), part, local

    parts = [entry(box)]
    for _ in range(splits):
        if degree(parts[0][3]) <= 1:
            break
        _, _, worst, local = heapq.heappop(parts)
        for half in worst.halves(steepest_axis(local)):
            heapq.heappush(parts, entry(half))
    return parts[0][0]
