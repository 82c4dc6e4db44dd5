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
    """A Gaussian, given that it lies in [low, high].

    The arguments `mean`, `std` and `variance` are those of `parent`, the Gaussian before it is
    cut. The attributes `mean` and `variance` are the law's own, rounded to 40 digits.
    """

    kind = "truncated-normal"
    parent: Normal
    low: Fraction
    high: Fraction

    def __init__(
        self,
        *,
        low: Fraction,
        high: Fraction,
        std: Fraction | None = None,
        variance: Fraction | None = None,
        mean: Fraction = Fraction(0),
    ) -> None:
        parent = Normal(std=std, variance=variance, mean=mean)
        if not (low < high and parent.variance):
            raise InputError("a truncated normal law needs low < high, and a spread above 0")
        if max(low - mean, mean - high, Fraction(0)) ** 2 > 30**2 * parent.variance:
            raise LimitError("low and high lie more than 30 standard deviations from the mean")
        if not Fraction(1, 10**60) < (high - low) ** 2 / parent.variance < 10**60:
            raise LimitError("high - low must be within 1e30 times the standard deviation")
        vars(self).update(parent=parent, low=low, high=high)
        with working_precision(4096):
            _, first, second = self.moments(low, high, 3)
            radius = arb(rational((high - low) / 2))
            shift = nearest_decimal(rational((low + high) / 2 - mean) + radius * first)
            spread = nearest_decimal(radius**2 * (second - first**2))
        if shift is None or not spread:
            raise LimitError("the spread of the truncated normal law is too small to compute")
        vars(self).update(mean=mean + shift if low + high != 2 * mean else mean, variance=spread)

    @property
    def support(self) -> tuple[Fraction, Fraction]:
        return self.low, self.high

    def arguments(self) -> dict[str, Any]:
        return self.parent.arguments() | {"low": self.low, "high": self.high}

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        w = float(self.mean) + math.sqrt(self.variance) * self.quantile(rng.random(size))
        return np.asarray(np.clip(w, float(self.low), float(self.high)))

    def quantile(self, p: Array) -> Array:
        from scipy.special import ndtr, ndtri

        # The lower tail has the more digits, so an interval above the mean is mirrored.
        parent, (low, high) = self.parent, self._ends
        sign = -1 if self.low + self.high > 2 * parent.mean else 1
        a, b = (sign * parent.standard(end) for end in self.support)
        if abs(b - a) < 1e-8:  # The density is all but constant.
            return low + (high - low) * p
        z = sign * ndtri(ndtr(a) * (1 - p) + ndtr(b) * p) - parent.standard(self.mean)
        return np.asarray(np.clip(z * math.sqrt(parent.variance / self.variance), low, high))

    def moments(self, low: Fraction, high: Fraction, count: int) -> list[arb]:
        moments = self.parent.moments(low, high, count)
        return [moment / moments[0] for moment in moments]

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
        return [first._replace(left=(0, 0, 0)), *rest, last._replace(right=(0, 0, 0))]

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
            mass = parent.moments(self.low, self.high, 1)[0]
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
