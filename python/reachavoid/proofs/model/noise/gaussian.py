"""The normal law, whole and truncated. SciPy is imported late, since `check` may not need it."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from flint import arb

from reachavoid.proofs.arithmetic.polynomial import Array, rational, rough_root
from reachavoid.proofs.arithmetic.precision import working_precision
from reachavoid.proofs.model.constants import nearest_decimal
from reachavoid.proofs.model.noise.law import Continuous, Size, Support, Turn, short
from reachavoid.support.errors import InputError, LimitError

_PEAK = 1 / math.sqrt(2 * math.pi)
_REACH = 48  # A log-concave law has less than e^(1 - 48) of its mass beyond so many deviations.
_TURNS = np.array([-math.sqrt(3), -1, 0, 1, math.sqrt(3)])
_PANEL = 0.25
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True, init=False, repr=False)
class Normal(Continuous):
    """A Gaussian. Give exactly one of `std` and `variance`, by name."""

    kind = "normal"
    _given_std: Fraction | None = field(compare=False)

    def __init__(
        self,
        *,
        std: Fraction | None = None,
        variance: Fraction | None = None,
        mean: Fraction = Fraction(0),
    ) -> None:
        if std is not None and variance is not None:
            raise InputError("both std and variance are given; keep exactly one")
        spread = variance if std is None else std
        if spread is None:
            raise InputError("a normal law needs std or variance")
        if spread < 0:
            raise InputError(f"{'variance' if std is None else 'std'} must not be negative")
        vars(self).update(mean=mean, variance=spread if std is None else std**2, _given_std=std)

    @property
    def std(self) -> float:
        return math.sqrt(self.variance) if self._given_std is None else float(self._given_std)

    @property
    def support(self) -> Support:
        return None, None

    def arguments(self) -> dict[str, Any]:
        std = self._given_std
        spread = {"variance": self.variance} if std is None else {"std": std}
        return spread | ({"mean": self.mean} if self.mean else {})

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        return rng.normal(float(self.mean), self.std, size)

    def cut(self, dropped: float) -> tuple[Fraction, Fraction]:
        radius = short(-NormalDist().inv_cdf(dropped / 2)) * rough_root(self.variance)
        return self.mean - radius, self.mean + radius

    def moments(self, low: Fraction, high: Fraction, count: int) -> list[arb]:
        """The recurrence is integration by parts, against the density of s."""
        centre, radius = (low + high) / 2, (high - low) / 2
        mean = arb(rational((self.mean - centre) / radius))
        variance = arb(rational(self.variance / radius**2))
        ends = [(end - mean) / (2 * variance).sqrt() for end in (-1, 1)]
        left, right = ((-end * end).exp() / (2 * arb.pi() * variance).sqrt() for end in ends)
        moments = [(ends[1].erf() - ends[0].erf()) / 2]
        for k in range(1, count):
            before = (k - 1) * moments[-2] if k > 1 else 0
            edges = (-1) ** (k - 1) * left - right
            moments.append(mean * moments[-1] + variance * (before + edges))
        return moments

    def distribution(self, z: Array) -> tuple[Array, Array]:
        from scipy.special import ndtr

        below = ndtr(z)
        p = _PEAK * np.exp(-np.square(np.clip(z, -40, 40)) / 2)
        return below, np.maximum(z * below + p, 0)

    def density(self, z: Array) -> tuple[Array, Array, Array]:
        z = np.clip(z, -40, 40)
        p = _PEAK * np.exp(-z * z / 2)
        return p, -z * p, (z * z - 1) * p

    def turns(self) -> list[Turn]:
        return [Turn(z, at, at) for z, *at in zip(_TURNS, *self.density(_TURNS))]

    def quantile(self, p: Array) -> Array:
        from scipy.special import ndtri

        return np.asarray(ndtri(p))


@dataclass(frozen=True, init=False, repr=False)
class TruncatedNormal(Continuous):
    """A Gaussian, given that it lies in [low, high]. One of the two may be infinite.

    The arguments `mean`, `std` and `variance` are those of `parent`, the Gaussian before it is
    cut. The attributes `mean` and `variance` are the law's own, rounded to 30 digits.
    """

    kind = "truncated-normal"
    parent: Normal
    low: Fraction | None
    high: Fraction | None

    def __init__(
        self,
        *,
        low: Fraction | None = None,
        high: Fraction | None = None,
        std: Fraction | None = None,
        variance: Fraction | None = None,
        mean: Fraction = Fraction(0),
    ) -> None:
        parent = Normal(std=std, variance=variance, mean=mean)
        width = None if low is None or high is None else high - low
        if (low is None and high is None) or (width is not None and width <= 0):
            raise InputError("a truncated normal law needs low or high, and low < high")
        if not parent.variance:
            raise InputError("a truncated normal law needs a spread above 0")
        vars(self).update(parent=parent, low=low, high=high)
        gaps = [sign * (end - mean) for sign, end in ((1, low), (-1, high)) if end is not None]
        if max(gaps) > 0 and max(gaps) ** 2 > 30**2 * parent.variance:
            raise LimitError("low and high lie more than 30 standard deviations from the mean")
        if any(x**2 > 10**60 * parent.variance for x in gaps) or (
            width and width**2 * 10**60 < parent.variance
        ):
            raise LimitError("low and high must be within a factor of 1e30 of the spread")
        with working_precision(4096):
            mass, first, second = self._parent_moments()
            shift = nearest_decimal(first / mass * arb(rational(parent.variance)).sqrt())
            # A product, since a power of a ball around 0 is not finite.
            ratio = nearest_decimal((second - first * first / mass) / mass)
        assert shift is not None
        assert ratio
        vars(self).update(mean=mean + shift, variance=ratio * parent.variance)

    @property
    def support(self) -> Support:
        return self.low, self.high

    def arguments(self) -> dict[str, Any]:
        ends = {"low": self.low, "high": self.high}
        return self.parent.arguments() | {key: x for key, x in ends.items() if x is not None}

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        return float(self.mean) + math.sqrt(self.variance) * self.quantile(rng.random(size))

    def quantile(self, p: Array) -> Array:
        from scipy.special import ndtr, ndtri

        parent, (low, high) = self.parent, self._ends
        a, b = (
            far if end is None else parent.standard(end)
            for end, far in zip(self.support, (-math.inf, math.inf))
        )
        if b - a < 1e-8:  # The density is all but constant.
            return low + (high - low) * p
        # The lower tail has the more digits, so an interval above the mean is mirrored.
        sign = -1 if a > -b else 1
        z = sign * ndtri(ndtr(sign * a) * (1 - p) + ndtr(sign * b) * p) - parent.standard(self.mean)
        return np.asarray(np.clip(z * math.sqrt(parent.variance / self.variance), low, high))

    def cut(self, dropped: float) -> tuple[Fraction, Fraction]:
        # Beyond an end in the tail, the parent's tail falls at least as fast as from its mean.
        radius, mean = self.parent.cut(dropped)[1] - self.parent.mean, self.parent.mean
        low = min(mean, self.high or Fraction(0)) - radius if self.low is None else self.low
        return low, max(mean, low) + radius if self.high is None else self.high

    def moments(self, low: Fraction, high: Fraction, count: int) -> list[arb]:
        mass = self._parent_moments()[0]
        return [moment / mass for moment in self.parent.moments(low, high, count)]

    def _parent_moments(self) -> list[arb]:
        """The integrals of 1, y and y^2 against the standard normal density, between the ends."""
        std, total = arb(rational(self.parent.variance)).sqrt(), [arb(0)] * 3
        for sign, end in zip((-1, 1), self.support):
            primitives = [arb(sign) / 2, 0, arb(sign) / 2]
            if end is not None:
                y = rational(end - self.parent.mean) / std
                half, p = (y / arb(2).sqrt()).erf() / 2, (-y * y / 2).exp() / (2 * arb.pi()).sqrt()
                primitives = [half, -p, half - y * p]
            total = [before + sign * value for before, value in zip(total, primitives)]
        return total

    def distribution(self, z: Array) -> tuple[Array, Array]:
        """By quadrature from the nearest knot: differences of the Gaussian's own would cancel."""
        knots, below, integral = self._table
        index = np.maximum(np.searchsorted(knots, z, "right") - 1, 0)
        width = np.clip(z, knots[0], knots[-1]) - knots[index]
        mass, moment = self._panels(knots[index], width)
        beyond = z >= knots[-1]
        return (
            np.where(beyond, 1.0, np.minimum(below[index] + mass, 1)),
            np.where(beyond, z, integral[index] + width * below[index] + moment),
        )

    def density(self, z: Array) -> tuple[Array, Array, Array]:
        low, high = self._ends
        return self._derivatives(np.clip(z, low, high), (low <= z) & (z <= high))

    def turns(self) -> list[Turn]:
        low, high = self._ends
        inner = self.standard(self.parent.mean) + _TURNS / math.sqrt(self._exponent[2])
        points = np.array([low, *inner[(low < inner) & (inner < high)], high])
        p, *others = self._derivatives(points, True)
        p = np.maximum(p, 1e-300)  # the ends are jumps, however small
        first, *rest, last = (Turn(z, at, at) for z, *at in zip(points, p, *others))
        first = first if self.low is None else first._replace(left=(0, 0, 0))
        return [first, *rest, last if self.high is None else last._replace(right=(0, 0, 0))]

    def _inside(self, z: Array) -> Array:
        level, tilt, curvature = self._exponent
        return np.exp(level - z * (tilt + curvature * z / 2))

    def _derivatives(self, z: Array, inside: Any) -> tuple[Array, Array, Array]:
        _, tilt, curvature = self._exponent
        p, rate = self._inside(z) * inside, -(tilt + curvature * z)
        return p, rate * p, (rate * rate - curvature) * p

    @cached_property
    def _exponent(self) -> tuple[float, float, float]:
        """log p(z) = level - tilt z - curvature z^2 / 2. All three are of modest size."""
        parent = self.parent
        shift, curvature = self.mean - parent.mean, self.variance / parent.variance
        with working_precision(4096):
            height = (arb(rational(curvature)) / (2 * arb.pi())).sqrt()
            mass = self._parent_moments()[0]
            level = nearest_decimal(
                (height / mass).log() - rational(shift**2 / parent.variance / 2)
            )
        assert level is not None
        return float(level), parent.standard(self.mean) * math.sqrt(curvature), float(curvature)

    def _panels(self, start: Array, width: Array) -> tuple[Array, Array]:
        """The integrals of p(z) and (end - z) p(z). The rule's own error is below 1e-20 here."""
        mass, moment = np.zeros(np.shape(width)), np.zeros(np.shape(width))
        for node, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2):
            part = weight * width * self._inside(start + node * width)
            mass, moment = mass + part, moment + (1 - node) * width * part
        return mass, moment

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        low, high = np.clip(self._ends, -_REACH, _REACH)
        knots = np.linspace(low, high, math.ceil((high - low) / _PANEL) + 1)
        mass, moment = self._panels(knots[:-1], np.diff(knots))
        below = _running_sums(mass)
        return knots, below, _running_sums(np.diff(knots) * below[:-1] + moment)


def _running_sums(values: Array) -> Array:
    return np.array([math.fsum(values[:count]) for count in range(len(values) + 1)])
