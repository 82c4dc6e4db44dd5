"""The probability of a rare failure by subset simulation (Au and Beck, 2001). It is an estimate.

Noise is a vector z of standard normal numbers, and a run fails where its score is negative. Each
level keeps the samples with the lowest scores, and regrows them by moves that leave the normal law
as it is (Papaioannou et al., 2015). The risk is the product of the shares that were kept.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array

Score: TypeAlias = Callable[[Array], Array]
"""From z, with a column for each run."""

SMALLEST = 1e-40
_ACCEPTED = 0.35  # the share of moves that the step size aims at
_MOST_TIES, _MOST_STALLS = 0.7, 3
KEPT_FAILURES = 2000


class Round(NamedTuple):
    risk: float
    variance: float
    failures: Array
    """A sample of the z that fail."""


def subset_round(
    score: Score,
    size: int,
    chains: int,
    length: int,
    rng: np.random.Generator,
    reached: Callable[[float], None] = lambda probability: None,
) -> Round:
    """With `chains * length` samples at each level. `reached` is told each level's probability."""

    def normal(count: int) -> Array:
        return rng.standard_normal((size, count), np.float32)  # type: ignore[return-value]

    z = np.hstack([normal(chains) for _ in range(length)])
    scores = np.concatenate([score(part) for part in np.hsplit(z, length)])
    roots, probability, step, stalls = np.arange(len(scores)), 1.0, 0.8, 0
    while np.sum(scores < 0) < chains and probability > SMALLEST and stalls < _MOST_STALLS:
        level = _level(scores, chains)
        kept = np.flatnonzero(scores < level)
        stalls = stalls + 1 if len(kept) == len(scores) else 0
        reached(probability := probability * len(kept) / len(scores))
        seeds = np.resize(rng.permutation(kept), chains)
        points, values, roots = z[:, seeds], scores[seeds], np.tile(roots[seeds], length)
        for link in range(length):
            if link:
                moved = np.float32(np.sqrt(1 - step**2)) * points + np.float32(step) * normal(
                    chains
                )
                accepted = (found := score(moved)) < level
                points, values = (
                    np.where(accepted, moved, points),
                    np.where(accepted, found, values),
                )
                step = min(1.0, step * np.exp(accepted.mean() - _ACCEPTED))
            own = slice(link * chains, (link + 1) * chains)
            z[:, own], scores[own] = points, values
    failing = np.flatnonzero(scores < 0)
    risk = probability * len(failing) / len(scores)
    # The first samples are independent, and the risk is a sum over them (Chan and Lai, 2013).
    shares = np.bincount(roots[failing]) / max(len(failing), 1)
    variance = risk**2 * max(0.0, float(np.sum(shares**2)) - 1 / len(scores))
    return Round(risk, variance, z[:, rng.permutation(failing)[:KEPT_FAILURES]])


def _level(scores: Array, count: int) -> float:
    """About `count` scores lie below it. Equal scores are kept or dropped together."""
    level = float(np.partition(scores, count)[count])
    ties_fit = np.mean(scores <= level) <= _MOST_TIES or level == scores.min()
    return float(np.nextafter(level, np.inf)) if ties_fit else level
