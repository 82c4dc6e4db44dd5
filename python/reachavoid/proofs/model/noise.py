"""The noise laws, with exact parameters."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from reachavoid.problems.values import Number, exact, freeze, number_text, vector
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError

Size: TypeAlias = int | tuple[int, ...]

ROUNDING = Fraction(1, 10**12)
"""A relative mismatch this small in a sum of probabilities or a covariance is float rounding."""


@dataclass(frozen=True, init=False, repr=False)
class Law(ABC):
    """The law of one real random variable."""

    mean: Fraction = field(init=False)
    variance: Fraction = field(init=False)

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        """Independent draws."""

    def arguments(self) -> dict[str, Any]:
        """The keywords that build this law, which are also its keys in a file."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.init}

    def __repr__(self) -> str:
        def text(value: Any) -> str:
            return (
                f"[{', '.join(map(text, value))}]" if type(value) is tuple else number_text(value)
            )

        listed = ", ".join(f"{key}={text(value)}" for key, value in self.arguments().items())
        return f"{type(self).__name__}({listed})"


@dataclass(frozen=True, init=False, repr=False)
class Normal(Law):
    """A Gaussian. Give exactly one of `std` and `variance`, by name."""

    _given_std: Fraction | None = field(compare=False)

    def __init__(
        self, *, std: Number | None = None, variance: Number | None = None, mean: Number = 0
    ) -> None:
        if std is not None and variance is not None:
            raise InputError("both std and variance are given; keep exactly one")
        if std is None and variance is None:
            raise InputError("a normal law needs std or variance")
        spread = exact(variance if std is None else std)
        if spread < 0:
            raise InputError(f"{'variance' if std is None else 'std'} must not be negative")
        freeze(self, mean=exact(mean), variance=spread if std is None else spread**2)
        freeze(self, _given_std=None if std is None else spread)

    @property
    def std(self) -> float:
        return math.sqrt(self.variance) if self._given_std is None else float(self._given_std)

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        return rng.normal(float(self.mean), self.std, size)

    def arguments(self) -> dict[str, Any]:
        std = self._given_std
        spread = {"variance": self.variance} if std is None else {"std": std}
        return spread | ({"mean": self.mean} if self.mean else {})


@dataclass(frozen=True, init=False, repr=False)
class Uniform(Law):
    """Uniform on [low, high]."""

    low: Fraction
    high: Fraction

    def __init__(self, low: Number, high: Number) -> None:
        a, b = exact(low), exact(high)
        if a > b:
            raise InputError(f"low ({number_text(a)}) is above high ({number_text(b)})")
        freeze(self, low=a, high=b, mean=(a + b) / 2, variance=(b - a) ** 2 / 12)

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        return rng.uniform(float(self.low), float(self.high), size)


@dataclass(frozen=True, init=False, repr=False)
class Exponential(Law):
    """Exponential on [0, inf), with mean 1 / rate."""

    rate: Fraction

    def __init__(self, rate: Number) -> None:
        value = exact(rate)
        if value <= 0:
            raise InputError("rate must be above 0")
        freeze(self, rate=value, mean=exact(1 / value), variance=1 / value**2)

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        return rng.exponential(float(self.mean), size)


@dataclass(frozen=True, init=False, repr=False)
class Triangular(Law):
    """A density that rises linearly from low to mode, and falls to high."""

    low: Fraction
    mode: Fraction
    high: Fraction

    def __init__(self, low: Number, mode: Number, high: Number) -> None:
        a, c, b = exact(low), exact(mode), exact(high)
        if not a <= c <= b:
            raise InputError("a triangular law needs low <= mode <= high")
        variance = (a * a + b * b + c * c - a * b - a * c - b * c) / 18
        freeze(self, low=a, mode=c, high=b, mean=(a + b + c) / 3, variance=variance)

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        width = self.high - self.low
        peak = float((self.mode - self.low) / width) if width else 0.0
        return float(self.low) + float(width) * rng.triangular(0, peak, 1, size)


@dataclass(frozen=True, init=False, repr=False)
class Discrete(Law):
    """Finitely many values. Those of probability 0 are dropped."""

    values: tuple[Fraction, ...]
    probabilities: tuple[Fraction, ...]

    def __init__(self, values: Any, probabilities: Any) -> None:
        points, weights = vector(values), vector(probabilities)
        if len(points) != len(weights):
            raise InputError(
                f"there are {len(points)} values and {len(weights)} probabilities; "
                "give one probability per value, and write decimals with a point"
            )
        common = 1
        for number in points + weights:
            common = math.lcm(common, number.denominator)
            if common > limits.MAX_DENOMINATOR // 2:
                raise LimitError("the values and probabilities have too many digits")
        if any(weight < 0 for weight in weights):
            raise InputError("a probability is negative")
        total = sum(weights, Fraction(0))
        if abs(total - 1) > ROUNDING:
            raise InputError(
                f"the probabilities add up to {float(total):.12g}, not 1; "
                'fractions such as "1/3" are exact'
            )
        pairs = [(point, weight / total) for point, weight in zip(points, weights) if weight]
        mean = sum(point * weight for point, weight in pairs)
        variance = sum(point * point * weight for point, weight in pairs) - mean**2
        points, weights = zip(*pairs)
        freeze(self, values=points, probabilities=weights, mean=mean, variance=variance)

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        return rng.choice(np.array(self.values, float), size, p=np.array(self.probabilities, float))


LAWS: dict[str, type[Law]] = {
    law.__name__.lower(): law for law in (Normal, Uniform, Exponential, Triangular, Discrete)
}
