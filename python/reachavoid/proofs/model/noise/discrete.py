"""Noise with finitely many values."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from flint import fmpq

from reachavoid.proofs.arithmetic.polynomial import Array, rational
from reachavoid.proofs.model.noise.law import Law, Size, normalised
from reachavoid.support.errors import InputError


@dataclass(frozen=True, init=False, repr=False)
class Discrete(Law):
    """Finitely many values. Those of probability 0 are dropped."""

    kind = "discrete"
    values: tuple[Fraction, ...]
    probabilities: tuple[Fraction, ...]

    def __init__(self, values: Sequence[Fraction], probabilities: Sequence[Fraction]) -> None:
        if len(values) != len(probabilities):
            raise InputError(
                f"there are {len(values)} values and {len(probabilities)} probabilities; "
                "give one probability per value, and write decimals with a point"
            )
        pairs = [pair for pair in zip(values, normalised(probabilities, values)) if pair[1]]
        mean = sum(point * weight for point, weight in pairs)
        variance = sum(point * point * weight for point, weight in pairs) - mean**2
        points, weights = zip(*pairs)
        vars(self).update(values=points, probabilities=weights, mean=mean, variance=variance)

    @property
    def support(self) -> tuple[Fraction, Fraction]:
        return min(self.values), max(self.values)

    def sample(self, rng: np.random.Generator, size: Size) -> Array:
        return rng.choice(self._floats[0], size, p=self._floats[1])

    def moments(self, low: Fraction, high: Fraction, count: int) -> list[fmpq]:
        centre, radius = (low + high) / 2, (high - low) / 2
        atoms = [rational((value - centre) / (radius or 1)) for value in self.values]
        masses = [rational(probability) for probability in self.probabilities]
        return [sum((p * s**k for s, p in zip(atoms, masses)), fmpq(0)) for k in range(count)]

    @cached_property
    def _floats(self) -> Array:
        return np.array([self.values, self.probabilities], float)
