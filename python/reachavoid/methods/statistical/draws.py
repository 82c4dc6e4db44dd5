"""Sequences of noise that can be read in any order, so that none has to be stored.

Draw number i is the SplitMix64 stream (Steele, Lea and Flood, 2014) whose seed is the i-th output
of the stream of the key. Each uniform number goes through the law's quantile function.
"""

import math
from functools import lru_cache
from itertools import accumulate
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.compiled import inlined, kernel
from reachavoid.proofs.arithmetic.intervals import around
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.noise import Continuous, Discrete

Draws: TypeAlias = NDArray[np.int32]


@inlined
def _split_mix(seed: np.uint64, position: np.uint64) -> np.uint64:
    z = seed + (position + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _fill(key: np.uint64, draws: Draws, position: np.uint64, out: Array) -> None:
    for i in range(len(draws)):
        bits = _split_mix(_split_mix(key, np.uint64(draws[i])), position)
        out[i] = ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def uniforms(key: int, draws: Draws, position: int) -> Array:
    """The number in (0, 1) that stands at this position in each of the draws."""
    out = np.empty(len(draws))
    _fill(np.uint64(key), draws, np.uint64(position), out)
    return out


def continuous_values(law: Continuous, uniform: Array) -> Array:
    return float(law.mean) + math.sqrt(law.variance) * law.quantile(uniform)


def discrete_values(law: Discrete, uniform: Array) -> Array:
    """Two rows: the floats below and above each value."""
    edges, values = _table(law)
    return values[:, np.searchsorted(edges, uniform)]


@lru_cache(maxsize=256)
def _table(law: Discrete) -> tuple[Array, Array]:
    edges = np.array(list(accumulate(law.probabilities[:-1])), float)
    return edges, np.array([around(value) for value in law.values]).T
