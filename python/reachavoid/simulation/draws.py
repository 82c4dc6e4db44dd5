"""Sequences of noise that can be read in any order, so that none has to be stored.

Draw number i is the SplitMix64 stream (Steele, Lea and Flood, 2014) whose seed is the i-th output
of the stream of the key. Each uniform number goes through the law's quantile function. So a draw is
the same on any core or machine, and the same uniform numbers meet any model with as many laws.
"""

from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.noise import Continuous, Discrete, Law, Normal, Uniform

Seeds: TypeAlias = NDArray[np.uint64]
Numbers: TypeAlias = NDArray[np.int64]

STRIDE = 0x9E3779B97F4A7C15
MIXING = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))  # shifts and factors


class Draws(NamedTuple):
    """The draw of each run. Runs with the same number share their noise."""

    key: int
    numbers: Numbers

    @classmethod
    def fresh(cls, rng: np.random.Generator, runs: int, period: int | None = None) -> "Draws":
        """Runs that are `period` apart share their noise."""
        return cls(int(rng.integers(2**63)), np.arange(runs) % (period or max(runs, 1)))

    @property
    def seeds(self) -> Seeds:
        return _mixed(np.uint64(self.key) + (self.numbers.astype(np.uint64) + 1) * STRIDE)


def _mixed(z: Seeds) -> Seeds:
    for shift, factor in MIXING:
        z = (z ^ (z >> shift)) * factor
    return z


def skipped(seeds: Seeds, count: int) -> Seeds:
    """The streams without their first numbers."""
    return seeds + np.uint64(count * STRIDE % 2**64)


def uniforms(seeds: Seeds, position: int) -> Array:
    """The number in (0, 1) that stands at this position in each stream."""
    return ((_mixed(skipped(seeds, position + 1)) >> 12).astype(float) + 0.5) * 2.0**-52


def quantile(law: Law, uniform: Array) -> Array:
    """The value of the noise that belongs to each uniform number."""
    if isinstance(law, Discrete):
        edges, values = outcomes_of(law)
        return values[edges.searchsorted(uniform, "right")]
    assert isinstance(law, Continuous)
    return np.asarray(float(law.mean) + deviation(law) * standardised(law, uniform))


def standardised(law: Continuous, uniform: Any) -> Any:
    """(w - mean) / deviation. For the usual laws, `uniform` may be traced."""
    if isinstance(law, Uniform):
        return (uniform - 0.5) * 12**0.5
    return ndtri(uniform) if isinstance(law, Normal) else law.quantile(uniform)


def deviation(law: Law) -> float:
    """The variance itself may be too small or too large for a float."""
    return float((Decimal(law.variance.numerator) / law.variance.denominator).sqrt())


@lru_cache(maxsize=256)
def outcomes_of(law: Discrete) -> tuple[Array, Array]:
    """The cumulative probabilities between its values, and the values."""
    return np.array(list(accumulate(law.probabilities[:-1])), float), np.array(law.values, float)


def noise_at(laws: Sequence[Law], seeds: Seeds, step: int) -> Array:
    """A row of noise for each stream."""
    columns = [quantile(law, uniforms(seeds, step * len(laws) + j)) for j, law in enumerate(laws)]
    return np.reshape(columns, (len(laws), len(seeds))).T
