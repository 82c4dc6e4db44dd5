"""From counts of draws to bounds. docs/statistical.md has the argument."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from scipy.special import betaincinv, rel_entr

LOOKS = tuple(round(2 ** (7 + k / 8)) for k in range(256))
"""The only numbers of draws at which a bound is taken. They share the chance of an error."""


@dataclass(frozen=True)
class Confidence:
    level: float
    groups: tuple[int, int] | None = None
    """For bounds from samples: how many independent runs the data are worth, for each bound."""

    @property
    def _tail(self) -> float:
        """For each bound, and for each of the draws and the data."""
        return float(1 - Fraction(repr(self.level))) / (4 if self.groups else 2)

    def lower(self, successes: float, runs: int) -> float:
        return self._at_least(successes, runs, 0)

    def of_all(self, boxes: Iterable[tuple[int, int, int]]) -> float:
        """The least lower bound of boxes that are each given as (number, runs, successes)."""
        fewest: dict[int, int] = {}
        for _, runs, successes in boxes:
            fewest[runs] = min(successes, fewest.get(runs, runs))
        return min((self.lower(own, runs) for runs, own in fewest.items()), default=1.0)

    def upper(self, possible: float, runs: int) -> float:
        """Given the draws that do not surely fail."""
        least = self._at_least(runs - possible, runs, 1)
        return min(1.0, math.nextafter(1 - least, 2))

    def _at_least(self, count: float, runs: int, side: int) -> float:
        bound = clopper_pearson(count, runs, self._tail / len(LOOKS))
        return hoeffding(bound, self.groups[side], self._tail) if self.groups else bound


def clopper_pearson(successes: float, runs: int, tail: float) -> float:
    """A lower bound that is too high with probability at most `tail`."""
    return float(betaincinv(successes, runs - successes + 1, tail)) if successes > 0 else 0.0


def hoeffding(mean: float, count: int, tail: float) -> float:
    """The least p with count KL(mean, p) <= log(1 / tail), from below."""
    low, high = 0.0, mean
    for _ in range(50):
        p = (low + high) / 2
        far = count * (rel_entr(mean, p) + rel_entr(1 - mean, 1 - p)) > -math.log(tail)
        low, high = (p, high) if far else (low, p)
    return low
