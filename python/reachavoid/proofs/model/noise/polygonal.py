"""Bounded laws whose density is linear between knots."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly

from reachavoid.proofs.arithmetic.polynomial import Array, rational
from reachavoid.proofs.model.noise.law import Continuous, Size, Turn, normalised
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.exact_text import number_text

_ZERO = Fraction(0)


class Segment(NamedTuple):
    """From `low` to `high`, the density goes linearly from `start` to `end`."""

    low: Fraction
    high: Fraction
    start: Fraction
    end: Fraction

    @property
    def slope(self) -> Fraction:
        return (self.end - self.start) / (self.high - self.low)


@dataclass(frozen=True, init=False, repr=False)
class Polygonal(Continuous):
    @abstractmethod
    def segments(self) -> list[Segment]:
        """In order and with no gap. Each has a positive width."""

    def moments(self, low: Fraction, high: Fraction, count: int) -> list[fmpq]:
        centre, radius = (low + high) / 2, (high - low) / 2
        moments = [fmpq(0)] * count
        for segment in self.segments():
            a, b = (rational((end - centre) / radius) for end in segment[:2])
            slope = rational(segment.slope * radius**2)
            density = fmpq_poly([rational(segment.start * radius) - slope * a, slope])
            for k in range(count):
                total = density.left_shift(k).integral()
                moments[k] += total(b) - total(a)
        return moments

    def distribution(self, z: Array) -> tuple[Array, Array]:
        (_, width, start, end, below, integral), part = self._locate(z)
        rise = (end - start) * part
        probability = below + part * (start + rise / 2)
        integral = integral + width * part * (below + part * (start / 2 + rise / 6))
        beyond = z >= self.knots[-1]
        return np.where(beyond, 1.0, np.minimum(probability, 1)), np.where(beyond, z, integral)

    def quantile(self, p: Array) -> Array:
        """Solve rest = part (start + (end - start) part / 2), in the form that does not cancel."""
        table = self._table
        index = np.maximum(np.searchsorted(table[4], p) - 1, 0)
        first, width, start, end, below = table[:5].take(index, axis=1)
        rest = p - below
        root = np.sqrt(np.maximum(start * start + 2 * (end - start) * rest, 0))
        return np.asarray(first + width * np.minimum(2 * rest / (start + root + 1e-300), 1))

    def density(self, z: Array) -> tuple[Array, Array, Array]:
        (_, width, start, end, *_), part = self._locate(z)
        scale = ((self.knots[0] <= z) & (z <= self.knots[-1])) / width
        return scale * (start + (end - start) * part), scale * (end - start) / width, 0 * scale

    def turns(self) -> list[Turn]:
        segments, std = self._resolvable(), math.sqrt(self.variance)
        first, last = segments[0].low, segments[-1].high
        outside = Segment(first - 1, first, _ZERO, _ZERO), Segment(last, last + 1, _ZERO, _ZERO)
        turns = []
        for a, b in pairwise([outside[0], *segments, outside[1]]):
            values = _apart(a.end, b.start, std), _apart(a.slope, b.slope, self.variance), (0, 0)
            turns.append(Turn(self.standard(a.high), *zip(*values)))
        return turns

    def _locate(self, z: Array) -> tuple[Array, Array]:
        """The column of `_table` that holds each z, and the part of its width that lies below."""
        table = self._table
        columns = table.take(np.searchsorted(table[0], z, "right") - 1, axis=1, mode="clip")
        return columns, np.clip(z - columns[0], 0, columns[1]) / columns[1]

    @cached_property
    def _table(self) -> Array:
        """By segment: its first z, its width, p times that at each end, and `distribution` there.

        The sums are exact, and are rounded once.
        """
        rows, below, integral, std = [], _ZERO, _ZERO, math.sqrt(self.variance)
        for low, high, start, end in self._resolvable():
            width = high - low
            exact = start * width, end * width, below
            rows.append([self.standard(low), width / std, *exact, integral / std])
            integral += width * (below + width * (start / 3 + end / 6))
            below += width * (start + end) / 2
        return np.array(rows, float).T

    def _resolvable(self) -> list[Segment]:
        """Floats must hold the squares of the widths, in either unit."""
        segments = self.segments()
        if any((s.high - s.low) ** 2 * 10**200 < 1 + self.variance for s in segments):
            raise LimitError("a part of a noise law is narrower than 1e-100; give it no width")
        return segments


@dataclass(frozen=True, init=False, repr=False)
class Uniform(Polygonal):
    """Uniform on [low, high]."""

    kind = "uniform"
    low: Fraction
    high: Fraction

    def __init__(self, low: Fraction, high: Fraction) -> None:
        if low > high:
            raise InputError(f"low ({number_text(low)}) is above high ({number_text(high)})")
        vars(self).update(low=low, high=high, mean=(low + high) / 2)
        vars(self).update(variance=(high - low) ** 2 / 12)

    @property
    def support(self) -> tuple[Fraction, Fraction]:
        return self.low, self.high

    def segments(self) -> list[Segment]:
        height = 1 / (self.high - self.low)
        return [Segment(self.low, self.high, height, height)]

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        return rng.uniform(float(self.low), float(self.high), size)


@dataclass(frozen=True, init=False, repr=False)
class Triangular(Polygonal):
    """A density that rises linearly from low to mode, and falls to high."""

    kind = "triangular"
    low: Fraction
    mode: Fraction
    high: Fraction

    def __init__(self, low: Fraction, mode: Fraction, high: Fraction) -> None:
        a, c, b = low, mode, high
        if not a <= c <= b:
            raise InputError("a triangular law needs low <= mode <= high")
        variance = (a * a + b * b + c * c - a * b - a * c - b * c) / 18
        vars(self).update(low=a, mode=c, high=b, mean=(a + b + c) / 3, variance=variance)

    @property
    def support(self) -> tuple[Fraction, Fraction]:
        return self.low, self.high

    def segments(self) -> list[Segment]:
        peak = 2 / (self.high - self.low)
        both = Segment(self.low, self.mode, _ZERO, peak), Segment(self.mode, self.high, peak, _ZERO)
        return [segment for segment in both if segment.low < segment.high]

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        width = self.high - self.low
        peak = float((self.mode - self.low) / width) if width else 0.0
        return float(self.low) + float(width) * rng.triangular(0, peak, 1, size)


@dataclass(frozen=True, init=False, repr=False)
class Histogram(Polygonal):
    """Uniform between each two neighbouring edges, with one probability per bin."""

    kind = "histogram"
    edges: tuple[Fraction, ...]
    probabilities: tuple[Fraction, ...]

    def __init__(self, edges: Sequence[Fraction], probabilities: Sequence[Fraction]) -> None:
        if len(edges) != len(probabilities) + 1:
            raise InputError(
                f"there are {len(edges)} edges and {len(probabilities)} probabilities; "
                "give one edge more than probabilities, and write decimals with a point"
            )
        limits.require_at_most(len(probabilities), limits.MAX_BINS, "bins")
        if any(a >= b for a, b in pairwise(edges)):
            raise InputError("the edges must increase")
        weights = normalised(probabilities, edges)
        bins = list(zip(weights, pairwise(edges)))
        mean = sum(p * (a + b) / 2 for p, (a, b) in bins)
        variance = sum(p * (a * a + a * b + b * b) / 3 for p, (a, b) in bins) - mean**2
        vars(self).update(edges=tuple(edges), probabilities=weights, mean=mean, variance=variance)

    @property
    def support(self) -> tuple[Fraction, Fraction]:
        segments = self.segments()
        return segments[0].low, segments[-1].high

    def segments(self) -> list[Segment]:
        used = [index for index, probability in enumerate(self.probabilities) if probability]
        bins = list(zip(self.probabilities, pairwise(self.edges)))[used[0] : used[-1] + 1]
        return [Segment(a, b, p / (b - a), p / (b - a)) for p, (a, b) in bins]

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        return np.asarray(np.interp(rng.random(size), *self._inverse))

    @cached_property
    def _inverse(self) -> Array:
        return np.array([np.cumsum(np.array([0, *self.probabilities])), self.edges], float)


def _apart(a: Fraction, b: Fraction, unit: Fraction | float) -> tuple[float, float]:
    """Both in the unit, as floats that differ if they do."""
    left, right = float(a * unit), float(b * unit)
    return left, math.nextafter(right, math.inf) if left == right and a != b else right
