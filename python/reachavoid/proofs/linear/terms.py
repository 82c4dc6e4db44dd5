"""The kinds of term that are not affine, each with an affine stand-in that is true on a window.

A term's *arguments* are affine functions, which it knows by index. A window gives them ranges.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.polynomial import round_down, round_up
from reachavoid.proofs.linear.forms import CONSTANT, Form, combination
from reachavoid.support.errors import InputError

if TYPE_CHECKING:
    from reachavoid.proofs.arithmetic.tape import Tape

Range: TypeAlias = tuple[Fraction, Fraction]
Ranges: TypeAlias = Mapping[int, Range]  # by argument

BOXES = 512  # into which the ranges of a smooth term's arguments are cut
MARGIN = 1e-12  # of the sizes in a sum, for its rounding
ZERO, ONE = Fraction(0), Fraction(1)


class StandIn(NamedTuple):
    """While the `needed` arguments are in their ranges, the term is within `radius` of
    `base` + the sum of slope times argument."""

    base: Form
    slopes: dict[int, Fraction]
    radius: Fraction
    needed: tuple[int, ...]
    least_gain: Fraction = ONE  # see `Gain`


def _range(ranges: Ranges, argument: int) -> Range:
    if argument not in ranges:
        raise InputError("a window lacks a range on which the dynamics depend")
    return ranges[argument]


@dataclass(frozen=True)
class Clip:
    """base + clip(argument, low, high), where None is no limit. That covers min, max and abs."""

    base: Form
    argument: int
    low: Fraction | None
    high: Fraction | None

    @property
    def arguments(self) -> tuple[int, ...]:
        return (self.argument,)

    @property
    def kinks(self) -> list[Fraction]:
        return [limit for limit in (self.low, self.high) if limit is not None]

    def stand_in(self, ranges: Ranges) -> StandIn:
        """The branch itself if no kink is inside the range, and else the narrowest sector."""
        start, stop = _range(ranges, self.argument)
        corners = sorted({start, stop, *(kink for kink in self.kinks if start < kink < stop)})
        graph = [(x, self._at(x)) for x in corners]

        def sector(slope: Fraction) -> tuple[Fraction, Fraction, Fraction]:
            gaps = [y - slope * x for x, y in graph]
            return (max(gaps) - min(gaps)) / 2, (max(gaps) + min(gaps)) / 2, slope

        chords = (float((y - v) / (x - u)) for (u, v), (x, y) in itertools.combinations(graph, 2))
        radius, centre, slope = min(map(sector, {ZERO, *map(Fraction, chords)}))
        base = combination([(1, self.base), (centre, {CONSTANT: ONE})])
        return StandIn(base, {self.argument: slope}, radius, self.arguments)

    def _at(self, x: Fraction) -> Fraction:
        x = x if self.low is None else max(x, self.low)
        return x if self.high is None else min(x, self.high)


@dataclass(frozen=True)
class Jump:
    """`then` if the argument `condition` is at least 0, and else `otherwise`. The argument
    `difference` is the first less the second."""

    then: Form
    otherwise: Form
    difference: int
    condition: int

    @property
    def arguments(self) -> tuple[int, ...]:
        return self.difference, self.condition

    def stand_in(self, ranges: Ranges) -> StandIn:
        low, high = _range(ranges, self.condition)
        if low >= 0 or high < 0:
            return StandIn(self.then if low >= 0 else self.otherwise, {}, ZERO, (self.condition,))
        mean = combination([(ONE / 2, self.then), (ONE / 2, self.otherwise)])
        radius = max(map(abs, _range(ranges, self.difference))) / 2
        return StandIn(mean, {}, radius, self.arguments)


@dataclass(frozen=True)
class Smooth:
    """Whatever a Tape encloses. Variable i of the node is `arguments[i]`. Those that are `adverse`
    are disturbances, and get no slope."""

    node: Node
    arguments: tuple[int, ...]
    adverse: range

    def stand_in(self, ranges: Ranges) -> StandIn:
        own = [_range(ranges, argument) for argument in self.arguments]
        count, axes = int(BOXES ** (1 / len(own)) + 1e-9), range(len(own))
        ends = np.array([[round_down(low), round_up(high)] for low, high in own])
        cuts = np.sort(np.clip(np.linspace(ends[:, 0], ends[:, 1], count + 1), *ends.T), axis=0)
        cuts[0], cuts[-1] = ends.T
        cells = _cells(count, len(own))
        low, high = cuts[cells, axes], cuts[cells + 1, axes]
        forms = _tape(self.node, len(own)).enclose(low, high)

        # Any slopes would do. On each box, g - slopes . x is within `reach` of `value`.
        local, middle = forms.slopes[:, 0], low / 2 + high / 2
        with np.errstate(all="ignore"):
            slopes = local.mean(axis=0) * [i not in self.adverse for i in self.arguments]
            value = forms.centre[:, 0] - middle @ slopes
            radius = np.maximum(high - middle, middle - low)
            reach = forms.remainder[:, 0] + (np.abs(local - slopes) * radius).sum(axis=1)
            reach += MARGIN * (reach + np.abs(forms.centre[:, 0]) + np.abs(middle) @ np.abs(slopes))
            least, most = (value - reach).min() - 1e-300, (value + reach).max() + 1e-300
        if forms.doubtful.any() or not np.isfinite([least, most, *slopes]).all():
            raise InputError("the dynamics may be undefined or unbounded where runs go")
        least, most = Fraction(least), Fraction(most)
        base = combination([((least + most) / 2, {CONSTANT: ONE})])
        exact = dict(zip(self.arguments, map(Fraction, slopes.tolist())))
        return StandIn(base, exact, (most - least) / 2, self.arguments)


@dataclass(frozen=True)
class Gain:
    """The argument `gain` times (`mean` + `centred`), where `centred` is a multiple of a Gaussian
    less its mean, which acts nowhere else. Its own index is `noise`.

    If the window has a range for that noise, the `product` is enclosed. Otherwise the stand-in has
    the largest gain, and the noise in it is scaled by a factor from `least_gain` to 1 in size.
    """

    gain: int
    noise: int
    mean: Fraction
    centred: Form
    product: Smooth

    @property
    def arguments(self) -> tuple[int, ...]:
        return self.gain, self.noise

    def stand_in(self, ranges: Ranges) -> StandIn:
        if self.noise in ranges:
            return self.product.stand_in(ranges)
        low, high = _range(ranges, self.gain)
        least, most = sorted([abs(low), abs(high)])
        share = least / most if low * high > 0 else ZERO
        base = combination([(most, self.centred)])
        # With a share of 1 the system passes for Gaussian, and then the sign matters.
        return StandIn(
            base, {self.gain: self.mean}, ZERO, (self.gain,), min(share, 1 - ONE / 10**9)
        )


Term: TypeAlias = Clip | Jump | Smooth | Gain


@lru_cache(maxsize=64)
def _cells(count: int, axes: int) -> np.ndarray:
    return np.array(list(itertools.product(range(count), repeat=axes)))


@lru_cache(maxsize=1024)
def _tape(node: Node, variables: int) -> "Tape":
    from reachavoid.proofs.arithmetic.tape import Tape  # switches alone need no compiler

    return Tape([node], variables)
