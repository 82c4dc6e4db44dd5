"""The range of one argument at one step: the risk of leaving it against that of its remainders."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from reachavoid.methods.linear.estimates import hazard
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.linear.forms import LARGEST
from reachavoid.proofs.linear.remainders import Split, Window
from reachavoid.proofs.linear.terms import Clip, Jump, Range, StandIn

REACHES = np.arange(1.0, 8.0, 0.2)  # the ends to choose from, in standard deviations
NO_END = Fraction(LARGEST)


class Spread(NamedTuple):
    """An argument is Gaussian but for `drift`, which is what the start and remainders can add."""

    mean: float
    drift: float
    deviation: float

    def distance(self, ends: Array, sign: int) -> Array:
        margin = sign * (ends - self.mean) - self.drift
        return np.clip(
            (margin + 1e-14 * abs(self.mean) + 1e-90) / (self.deviation + 1e-100), -38, 38
        )

    def distances(self, ends: Range) -> list[Array]:
        return [self.distance(np.array(float(end)), sign) for end, sign in zip(ends, (-1, 1))]


def strain(stand_in: StandIn, deviations: Array, noise: range) -> float:
    """Its radius, or one that would cost about as much as the variation of its gain."""
    if stand_in.least_gain == 1:
        return float(stand_in.radius)
    size = sum(abs(stand_in.base.get(place, 0)) * own for place, own in zip(noise, deviations))
    return float(size * (1 - stand_in.least_gain) / 2)


@dataclass(frozen=True)
class Cost:
    """What the remainders of one step cost. `before` has the last sweep's ranges and strains."""

    split: Split
    prices: Array
    before: tuple[Window, Array] | None

    def of(self, argument: int, low: Array, high: Array, chosen: Window) -> Array:
        """For each pair of ends, with the ranges that are already chosen."""
        width = high - low
        total = np.where(width < 0, np.inf, 0.0)
        for j, term in self.split.users[argument]:
            if isinstance(term, Clip):
                for kink in map(float, term.kinks):
                    above, below = np.maximum(high - kink, 0), np.maximum(kink - low, 0)
                    total += self.prices[j] * above * below / (2 * np.abs(width) + 1e-300)
            elif isinstance(term, Jump) and argument == term.condition:
                size = max(abs(float(end)) for end in chosen.get(term.difference, (1,))) / 2
                total += self.prices[j] * size * ((low < 0) & (high >= 0))
            elif isinstance(term, Jump):
                total += self.prices[j] * np.maximum(-low, high) / 2
            elif self.before and argument in self.before[0]:
                # A smooth term's remainder grows with the square of the widths.
                (start, stop), share = self.before[0][argument], 1 / len(term.arguments)
                growth = (width / (float(stop - start) + 1e-100)) ** 2
                total += self.prices[j] * (self.before[1][j] + 1e-20) * share * growth
            else:
                total += self.prices[j] * np.abs(width)
        return total

    def kinks(self, argument: int, sign: int, scale: float) -> list[Fraction]:
        """The ends on this side at which a switch just keeps to one branch."""
        found = []
        for _, term in self.split.users[argument]:
            if isinstance(term, Clip):
                found += term.kinks
            elif isinstance(term, Jump) and argument == term.condition:
                found.append(Fraction(0) if sign < 0 else -_quantum(scale) / 10**6)
        return found


def best_range(
    argument: int, spread: Spread, reach: float, cost: Cost, chosen: Window, safe: tuple[Cell, ...]
) -> Range:
    """With a finite `reach`, the ends are at least that far out, and remainders come first.
    `safe` is given if the argument is a state, which need not range beyond it."""
    reaches = REACHES if math.isinf(reach) else np.array([reach])
    radii = 1.001 * spread.drift + reaches * spread.deviation + 1e-6 * abs(spread.mean) + 1e-20
    radii, sides = np.minimum(radii, 1e15), []
    centre = float(np.clip(spread.mean, -1e15, 1e15))
    for sign in (-1, 1):
        exact = [sign * NO_END, *cost.kinks(argument, sign, radii[0])]
        limits = [getattr(cell.intervals[argument], "low" if sign < 0 else "high") for cell in safe]
        if limits and None not in limits:
            exact[0] = sign * max(sign * limit for limit in limits)
        ends = np.array([*map(float, exact), *(centre + sign * radii)])
        distances = spread.distance(ends, sign)
        risks = hazard(distances)
        if math.isfinite(reach):
            risks = np.where(distances < reach - 1e-6, 1e40, 1e-20 * risks)
        risks[0] = 0.0  # no end, or one beyond which the run has failed anyway
        sides.append((exact, ends, risks))
    (_, low, low_risks), (_, high, high_risks) = sides
    total = cost.of(argument, low[:, None], high, chosen) + low_risks[:, None] + high_risks
    picks, quantum = np.unravel_index(total.argmin(), total.shape), _quantum(radii[0])
    start, stop = (
        exact[pick] if pick < len(exact) else outwards(Fraction(ends[pick]) / quantum) * quantum
        for (exact, ends, _), pick, outwards in zip(sides, picks, (math.floor, math.ceil))
    )
    return min(start, stop), stop


def _quantum(size: float) -> Fraction:
    """So that ends are short decimals."""
    return Fraction(10) ** math.floor(math.log10(size) - 2)
