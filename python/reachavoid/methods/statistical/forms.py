"""Affine forms: what a quantity can be, over all the states that a box of runs has reached.

A form says that the quantity is within `error` of centre + sum(slope * symbol). Symbol i >= 0 is
the deviation of variable i from its centre, and a negative symbol is some number in [-1, 1].

Rounding needs no bookkeeping. Each form that enters a step has an error of at least
`slack` (|centre| + sum |slope * symbol|) more than it needs. Sums and products pass that on, and
each operation uses up a few units of 2^-53 of it, so `slack` is made to outlast the step.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

TINY = 1e-290  # more than all that underflow can lose
_ULPS = 2.0**-51


class Bounds(NamedTuple):
    """An interval that is rounded outward only where it has to be, so whole numbers stay exact."""

    low: Any
    high: Any

    def plus(self, other: "Bounds") -> "Bounds":
        ends = []
        for x, y, side in zip(self, other, (-1, 1)):
            total = x + y
            ends.append(np.where((total - x == y) & (total - y == x), total, _beyond(total, side)))
        return Bounds(*ends)

    def times(self, other: "Bounds") -> "Bounds":
        products = [(x * y, _exact_product(x, y)) for x in self for y in other]
        low, high = ([np.where(exact, p, _beyond(p, s)) for p, exact in products] for s in (-1, 1))
        return Bounds(reduce(np.minimum, low), reduce(np.maximum, high))


def _beyond(x: Any, side: int) -> Any:
    return x + side * (np.abs(x) * _ULPS + TINY)


def _exact_product(x: Any, y: Any) -> Any:
    """True only if x y is a float: a factor is 0 or +-1, or both have at most 26 binary digits."""

    def short(z: Any) -> Any:  # by Veltkamp's splitting
        shifted = z * 2.0**27 + z
        return shifted - (shifted - z) == z

    trivial = (x == 0) | (y == 0) | (np.abs(x) == 1) | (np.abs(y) == 1)
    return trivial | (short(x) & short(y) & (np.abs(x * y) > TINY))


@dataclass(eq=False)
class Form:
    """The centre is NaN where the quantity may be undefined."""

    centre: Any
    error: Any
    slopes: Mapping[int, Any] = field(default_factory=dict)
    measure: Callable[[], Any] = lambda: 0.0
    """Gives the most that the slopes can add."""
    bounds: Bounds | None = None
    """What else is known of its range."""

    @cached_property
    def spread(self) -> Any:
        return self.measure()

    @cached_property
    def radius(self) -> Any:
        return self.spread + self.error + TINY

    @cached_property
    def ends(self) -> Bounds:
        low, high = self.centre - self.radius, self.centre + self.radius
        if self.bounds is None:
            return Bounds(low, high)
        return Bounds(np.maximum(self.bounds.low, low), np.minimum(self.bounds.high, high))
