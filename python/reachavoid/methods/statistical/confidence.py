"""From counts of draws to bounds. docs/statistical.md has the argument."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.special import betaincinv, rel_entr

LOOKS = tuple(round(2 ** (7 + k / 8)) for k in range(256))
"""The only numbers of draws at which a bound is taken. They share the chance of an error."""
_PART = 0.1  # of the lower bound's chance of an error


@dataclass(frozen=True)
class Confidence:
    level: float
    groups: tuple[int, int] | None = None
    """For bounds from samples: how many independent runs the data are worth, for each bound."""

    @property
    def _tail(self) -> float:
        """For each bound, and for each of the draws and the data."""
        return float(1 - Fraction(repr(self.level))) / (4 if self.groups else 2)

    def direct(self, successes: Any, runs: int) -> Any:
        """From the draws alone."""
        return clopper_pearson(successes, runs, (1 - 3 * _PART) * self._tail / len(LOOKS))

    def part(self, successes: Any, runs: int) -> Any:
        """One of the three lower bounds that a comparison with a reference rests on."""
        return clopper_pearson(successes, runs, _PART * self._tail / len(LOOKS))

    def lower(self, successes: float, runs: int) -> float:
        return self._for_the_law(self.direct(successes, runs), 0)

    def of_all(self, boxes: Iterable[tuple[int, int, int]]) -> float:
        """The least lower bound of boxes that are each given as (number, runs, successes)."""
        fewest: dict[int, int] = {}
        for _, runs, successes in boxes:
            fewest[runs] = min(successes, fewest.get(runs, runs))
        return min((self.lower(own, runs) for runs, own in fewest.items()), default=1.0)

    def upper(self, possible: float, runs: int) -> float:
        """Given the draws that do not surely fail."""
        failing = clopper_pearson(runs - possible, runs, self._tail / len(LOOKS))
        return min(1.0, math.nextafter(1 - self._for_the_law(failing, 1), 2))

    def _for_the_law(self, bound: float, side: int) -> float:
        return (
            hoeffding(float(bound), self.groups[side], self._tail) if self.groups else float(bound)
        )


def clopper_pearson(successes: Any, runs: int, tail: float) -> Any:
    """Lower bounds that are each too high with probability at most `tail`."""
    return np.where(successes > 0, betaincinv(successes, runs - successes + 1, tail), 0.0)[()]


def hoeffding(mean: float, count: int, tail: float) -> float:
    """The least p with count KL(mean, p) <= log(1 / tail), from below."""
    low, high = 0.0, mean
    for _ in range(50):
        p = (low + high) / 2
        far = count * (rel_entr(mean, p) + rel_entr(1 - mean, 1 - p)) > -math.log(tail)
        low, high = (p, high) if far else (low, p)
    return low
