"""What every noise law offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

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
_NUDGE = 2.0**-48  # 16 units in the last place
_FAR = 1e100  # where every density has vanished, and no square overflows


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
                return f"[{text(value[0])}, ... {len(value) - 2:,} more, {text(value[-1])}]"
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
        return 1e-13 + 1e-14 * self._peaks[0]

    @abstractmethod
    def distribution(self, z: Array) -> tuple[Array, Array]:
        """P(Z <= z) and its integral E[max(z - Z, 0)]."""

    @abstractmethod
    def density(self, z: Array) -> tuple[Array, Array]:
        """The density p and its derivative p'. At a jump, those of either side."""

    @abstractmethod
    def turns(self) -> list[tuple[float, float, float, float, float]]:
        """In order, the z between which p and p' are smooth and monotone.

        Each comes with p on its left and on its right, and then p' likewise. The two values of p
        are equal only if p is continuous there.
        """

    def quantile(self, p: Array) -> Array:
        """The z with P(Z <= z) = p, for planning only."""
        p = np.asarray(p, dtype=float)
        low, high = (np.full(p.shape, end) for end in self._ends)
        for _ in range(70):
            middle = (low + high) / 2
            below = self.distribution(middle)[0] < p
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high

    def oscillation(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Upper bounds on sup - inf of p and of p' on [low, high]. The second is inf at a jump."""
        low, high = np.broadcast_arrays(np.clip(low, -_FAR, _FAR), np.clip(high, -_FAR, _FAR))
        # The turns are rounded, so the interval grows by more than they can have moved.
        low, high = low - _NUDGE * (1 + np.abs(low)), high + _NUDGE * (1 + np.abs(high))
        turns = self._turns
        first = np.searchsorted(turns[:, 0], low, "left")
        last = np.searchsorted(turns[:, 0], high, "right")
        spreads = []
        for a, b, sides, peak in zip(
            self.density(low), self.density(high), (turns[:, 1:3], turns[:, 3:]), self._peaks
        ):
            top = np.maximum(np.maximum(a, b), _greatest(sides.max(axis=1), first, last))
            bottom = np.minimum(np.minimum(a, b), -_greatest(-sides.min(axis=1), first, last))
            spreads.append(top - bottom + 1e-13 * peak)
        jumps = np.concatenate([[0], np.cumsum(turns[:, 1] != turns[:, 2])])
        return spreads[0], np.where(jumps[last] > jumps[first], np.inf, spreads[1])

    def standard(self, w: Fraction) -> float:
        """The z of a value, to 2 ulps."""
        return math.sqrt((w - self.mean) ** 2 / self.variance) * (1 if w >= self.mean else -1)

    @cached_property
    def _turns(self) -> Array:
        return np.array(self.turns())

    @cached_property
    def _peaks(self) -> tuple[float, float]:
        """The largest sizes of p and of p'."""
        return float(self._turns[:, 1:3].max()), float(np.abs(self._turns[:, 3:]).max())

    @property
    def _ends(self) -> list[float]:
        return [far if w is None else self.standard(w) for w, far in zip(self.support, (-800, 800))]


def _greatest(values: Array, first: Any, last: Any) -> Array:
    """The maximum of each values[first:last], from those of the runs whose length is 2^k."""
    found, length = np.full(np.shape(first), -np.inf), 1
    while len(values):
        ends = values.take(first, mode="clip"), values.take(last - length, mode="clip")
        found = np.where(last - first >= length, np.maximum(*ends), found)
        values, length = np.maximum(values[:-length], values[length:]), 2 * length
    return found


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
