"""What every noise law offers."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from flint import arb, fmpq

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.exact_text import brief_number

Size: TypeAlias = int | tuple[int, ...]
Support: TypeAlias = tuple[Fraction | None, Fraction | None]

ROUNDING = Fraction(1, 10**12)
"""A relative mismatch this small in a sum of probabilities or a covariance is float rounding."""

_SHOWN = 12
_BLOCK = 2048  # entries that stay in the processor's cache
_NUDGE = 2.0**-48  # 16 units in the last place
_FAR = 1e100  # where every density has vanished, and no square overflows


class Turn(NamedTuple):
    """A point z, with (p, p', p'') on either side. Values are equal only if there is no jump."""

    z: float
    left: Sequence[float]
    right: Sequence[float]


@dataclass(frozen=True, init=False, repr=False)
class Law(ABC):
    """The law of one real random variable w."""

    kind: ClassVar[str]
    """Its name in a file."""

    mean: Fraction = field(init=False)
    variance: Fraction = field(init=False)

    @property
    @abstractmethod
    def support(self) -> Support:
        """The ends of its range. None is an infinite one."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        """Independent draws."""

    @abstractmethod
    def moments(self, low: Fraction, high: Fraction, count: int) -> list[fmpq] | list[arb]:
        """E[s^k; low <= w <= high] for k < count, where s maps [low, high] to [-1, 1].

        They are exact, or balls at the working precision. The interval lies in the support, and
        is all of it if that is bounded.
        """

    def cut(self, dropped: float) -> tuple[Fraction, Fraction]:
        """An interval that leaves out about this much probability, and none of a bounded law."""
        low, high = self.support
        assert low is not None
        assert high is not None
        return low, high

    def arguments(self) -> dict[str, Any]:
        """The keywords that build this law, which are also its keys in a file."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.init}

    def __repr__(self) -> str:
        def text(value: Any) -> str:
            if type(value) is not tuple:
                return brief_number(value)
            if len(value) > _SHOWN:
                digest = hashlib.sha256(" ".join(map(str, value)).encode()).hexdigest()[:16]
                hidden = f"{len(value) - 2:,} more with digest {digest}"
                return f"[{text(value[0])}, ... {hidden} ..., {text(value[-1])}]"
            return f"[{', '.join(map(text, value))}]"

        listed = ", ".join(f"{key}={text(value)}" for key, value in self.arguments().items())
        return f"{type(self).__name__}({listed})"


@dataclass(frozen=True, init=False, repr=False)
class Continuous(Law):
    """A law with a density, unless its variance is 0.

    The functions on arrays speak of Z = (w - mean) / sqrt(variance), and take floats as exact.
    """

    @property
    def accuracy(self) -> float:
        """`distribution` errs by at most this times 1 + |z|, also if z is first moved by 8 ulps."""
        return 1e-13 + 1e-14 * self.peak

    @cached_property
    def peak(self) -> float:
        """At least the largest density."""
        return float(self._sides[..., 0].max()) * (1 + 1e-12)

    @abstractmethod
    def distribution(self, z: Array) -> tuple[Array, Array]:
        """P(Z <= z) and its integral E[max(z - Z, 0)]."""

    @abstractmethod
    def density(self, z: Array) -> tuple[Array, Array, Array]:
        """The density p and its derivatives p' and p''. At a jump, those of either side."""

    @abstractmethod
    def turns(self) -> list[Turn]:
        """In order, the points between which p, p' and p'' are smooth and monotone."""

    @abstractmethod
    def quantile(self, p: Array) -> Array:
        """The z with P(Z <= z) = p, in plain floats: for planning and sampling, not for proofs."""

    def oscillation(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Upper bounds on [low, high]: sup - inf of p, the same of p', and sup |p''|.

        The second is inf where p may jump, and the third where p or p' may.
        """
        low, high = np.broadcast_arrays(low, high)
        bounds, ends = np.empty((3, low.size)), (low.ravel(), high.ravel())
        for start in range(0, low.size, _BLOCK):
            block = slice(start, start + _BLOCK)
            bounds[:, block] = self._oscillation(ends[0][block], ends[1][block])
        return tuple(bounds.reshape(3, *low.shape))

    def _oscillation(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        low, high = np.clip(low, -_FAR, _FAR), np.clip(high, -_FAR, _FAR)
        # The turns are rounded, so the interval grows by more than they can have moved.
        low, high = low - _NUDGE * (1 + np.abs(low)), high + _NUDGE * (1 + np.abs(high))
        first, last = self.knots.searchsorted(low), self.knots.searchsorted(high, "right")
        level = np.frexp(np.maximum(last - first, 0))[1]
        row = level * (len(self.knots) + 1)
        runs = row + first, row + last - (1 << level >> 1)
        inner = np.maximum(*(self._extremes.take(run, axis=1) for run in runs))
        (p, slope, bend), (q, other_slope, other_bend) = self.density(low), self.density(high)
        errors = self._errors

        def spread(a: Array, b: Array, top: Array, depth: Array) -> Array:
            return np.maximum(np.maximum(a, b), top) + np.maximum(-np.minimum(a, b), depth)

        return (
            spread(p, q, inner[0], inner[1]) + errors[0],
            spread(slope, other_slope, inner[2], inner[3]) + errors[1],
            np.maximum(np.maximum(np.abs(bend), np.abs(other_bend)), inner[4]) + errors[2],
        )

    def standard(self, w: Fraction) -> float:
        """The z of a value, to 2 ulps."""
        return math.sqrt((w - self.mean) ** 2 / self.variance) * (1 if w >= self.mean else -1)

    @cached_property
    def knots(self) -> Array:
        """The z of the turns."""
        return np.array([turn.z for turn in self.turns()], float)

    @cached_property
    def _sides(self) -> Array:
        return np.array([turn[1:] for turn in self.turns()], float)

    @cached_property
    def _errors(self) -> Array:
        """Of the computed p, p' and p'', with a wide margin."""
        return np.asarray(1e-13 * np.abs(self._sides).max(axis=(0, 1)))

    @cached_property
    def _extremes(self) -> Array:
        """The greatest p, -p, p', -p' and |p''| over each run of 0, 1, 2, 4, ... turns."""
        top, bottom = self._sides.max(axis=1).T, self._sides.min(axis=1).T
        jump, kink, _ = top != bottom
        slope = np.where(jump, np.inf, top[1])
        bend = np.where(jump | kink, np.inf, np.maximum(top[2], -bottom[2]))
        none = np.full((5, len(slope) + 1), -np.inf)
        runs = [none, np.hstack([[top[0], -bottom[0], slope, -bottom[1], bend], none[:, :1]])]
        while (length := 2 ** (len(runs) - 2)) < len(slope):
            runs.append(np.maximum(runs[-1], np.hstack([runs[-1][:, length:], none[:, :length]])))
        return np.hstack(runs)

    @cached_property
    def _ends(self) -> list[float]:
        return [far if w is None else self.standard(w) for w, far in zip(self.support, (-800, 800))]


def normalised(weights: Sequence[Fraction], points: Iterable[Fraction]) -> tuple[Fraction, ...]:
    """Probabilities that add up to exactly 1. They and the points must not be too long to sum."""
    common = 1
    for number in (*points, *weights):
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
    return tuple(weight / total for weight in weights)


def short(value: float) -> Fraction:
    return Fraction(f"{value:.2f}")
