"""Laws with exponential tails."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

from reachavoid.proofs.arithmetic.polynomial import Array, rational
from reachavoid.proofs.model.noise.law import Continuous, Size, Support, Turn, short
from reachavoid.support.errors import InputError

_ROOT = math.sqrt(2)


@dataclass(frozen=True, init=False, repr=False)
class Exponential(Continuous):
    """Exponential on [0, inf), with mean 1 / rate."""

    kind = "exponential"
    rate: Fraction

    def __init__(self, rate: Fraction) -> None:
        if rate <= 0:
            raise InputError("rate must be above 0")
        vars(self).update(rate=rate, mean=1 / rate, variance=1 / rate**2)

    @property
    def support(self) -> Support:
        return Fraction(0), None

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        return rng.exponential(float(self.mean), size)

    def cut(self, dropped: float) -> tuple[Fraction, Fraction]:
        return Fraction(0), short(-math.log(dropped)) / self.rate

    def moments(self, low: Fraction, high: Fraction, count: int) -> list[arb]:
        centre, radius = (low + high) / 2, (high - low) / 2
        return _decay(Fraction(-1), Fraction(1), self.rate * radius, -centre / radius, count)

    def distribution(self, z: Array) -> tuple[Array, Array]:
        w = np.maximum(z + 1, 0)
        return -np.expm1(-w), w + np.expm1(-w)

    def quantile(self, p: Array) -> Array:
        return -np.log1p(-p) - 1

    def density(self, z: Array) -> tuple[Array, Array, Array]:
        p = np.exp(-np.abs(z + 1)) * (z >= -1)
        return p, -p, p

    def turns(self) -> list[Turn]:
        return [Turn(-1, (0, 0, 0), (1, -1, 1))]


@dataclass(frozen=True, init=False, repr=False)
class Laplace(Continuous):
    """The density exp(-|w - mean| / scale) / (2 scale)."""

    kind = "laplace"
    scale: Fraction

    def __init__(self, scale: Fraction, mean: Fraction = Fraction(0)) -> None:
        if scale < 0:
            raise InputError("scale must not be negative")
        vars(self).update(scale=scale, mean=mean, variance=2 * scale**2)

    @property
    def support(self) -> Support:
        return None, None

    def arguments(self) -> dict[str, Any]:
        return {"scale": self.scale} | ({"mean": self.mean} if self.mean else {})

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        return rng.laplace(float(self.mean), float(self.scale), size)

    def cut(self, dropped: float) -> tuple[Fraction, Fraction]:
        radius = short(-math.log(dropped)) * self.scale
        return self.mean - radius, self.mean + radius

    def moments(self, low: Fraction, high: Fraction, count: int) -> list[arb]:
        radius, one = (high - low) / 2, Fraction(1)
        peak, rate = (self.mean - low) / radius - 1, radius / self.scale
        middle = max(-one, min(peak, one))
        sides = _decay(-one, middle, -rate, peak, count), _decay(middle, one, rate, peak, count)
        return [(right - left) / 2 for left, right in zip(*sides)]

    def distribution(self, z: Array) -> tuple[Array, Array]:
        tail = np.exp(-_ROOT * np.abs(z)) / 2
        return np.where(z < 0, tail, 1 - tail), np.maximum(z, 0) + tail / _ROOT

    def quantile(self, p: Array) -> Array:
        return np.copysign(np.log(2 * np.minimum(p, 1 - p)), p - 0.5) / _ROOT

    def density(self, z: Array) -> tuple[Array, Array, Array]:
        decay = np.exp(-_ROOT * np.abs(z))
        return decay / _ROOT, np.where(z < 0, decay, -decay), _ROOT * decay

    def turns(self) -> list[Turn]:
        return [Turn(0, (1 / _ROOT, 1, _ROOT), (1 / _ROOT, -1, _ROOT))]


def _decay(a: Fraction, b: Fraction, rate: Fraction, origin: Fraction, count: int) -> list[arb]:
    """The integrals of s^k rate exp(-rate (s - origin)) from a to b, by parts."""
    if a == b:
        return [arb(0)] * count
    left, right = (arb(rational(rate * (origin - end))).exp() for end in (a, b))
    moments = [left - right]
    for k in range(1, count):
        ends = rational(a**k) * left - rational(b**k) * right
        moments.append(ends + k * moments[-1] / arb(rational(rate)))
    return moments
