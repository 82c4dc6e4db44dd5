"""An estimate of the risk however small: subset simulation, then importance sampling if it pays."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.simulation.importance import Mixture
from reachavoid.simulation.rare import Round, Score, subset_round

_PILOT, _SECOND, _LATER = (200, 6), (800, 5), (3000, 5)  # chains, and their length
_WEIGHTED_RUNS, _ADAPTING, _TRIAL = 12_000, 3, 4  # the runs of a round, and numbers of rounds
_SEEDS = 1000  # failures from which importance sampling starts
_AT_ONCE = 8_000_000  # noise values
_LEAST_EFFECTIVE = 16  # samples; with fewer, the spread of the weights is not known
_AGREEMENT = 2.5  # standard errors


@dataclass
class Estimate:
    """From independent rounds, each with its weight."""

    rounds: list[Round] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)

    def add(self, found: Round, weight: float) -> None:
        self.rounds.append(found)
        self.weights.append(weight)

    @property
    def risk(self) -> float:
        return float(np.average([own.risk for own in self.rounds], weights=self.weights))

    @property
    def error(self) -> float:
        """The relative standard error: by the rounds' own variances, or by their scatter."""
        risks, variances = np.array([own[:2] for own in self.rounds]).T
        shares, risk = np.array(self.weights) / sum(self.weights), self.risk
        scatter = float(shares @ (risks - risk) ** 2) / max(len(shares) - 1, 1)
        return float(np.sqrt(max(shares**2 @ variances, scatter)) / risk) if risk else 0.0

    def failures(self, most: int) -> tuple[Array, Array]:
        """Failing columns of noise, and their weights."""
        parts = [own.failures[:, : 1 + most // len(self.rounds)] for own in self.rounds]
        counts = np.array([part.shape[1] for part in parts])
        masses = np.array([own.risk for own in self.rounds]) * self.weights
        return np.hstack(parts), np.repeat(masses / counts.clip(1), counts)


def estimates(
    score: Score, shape: tuple[int, int], rng: np.random.Generator, reached: Callable[[float], None]
) -> Iterator[Estimate]:
    """Ever better ones, without end. z has the `shape` steps by laws, in one column."""
    subsets, runs, size = Estimate(), 0, shape[0] * shape[1]

    def counted(z: Array) -> Array:
        nonlocal runs
        runs += z.shape[1]
        return score(z)

    def subset(chains: int, length: int) -> Estimate:
        chains = min(chains, max(_PILOT[0], _AT_ONCE // (length * max(size, 1))))
        subsets.add(subset_round(counted, size, chains, length, rng, reached), chains * length)
        return subsets

    yield subset(*_PILOT)
    yield subset(*_SECOND)
    if subsets.risk and size:
        cost, each = subsets.error**2 * runs, min(_WEIGHTED_RUNS, _AT_ONCE // size)
        failures = rng.permutation(subsets.failures(_SEEDS)[0], axis=1)
        mixture, weighted = Mixture(score, failures, shape[0], rng), Estimate()
        for _ in range(_ADAPTING):
            mixture.round(each)
        while len(weighted.rounds) < _TRIAL or _is_better(weighted, each, subsets, cost):
            if len(weighted.rounds) >= _TRIAL:
                yield weighted
            weighted.add(mixture.round(each), each)
    while True:
        yield subset(*_LATER)


def _is_better(weighted: Estimate, each: int, subsets: Estimate, cost: float) -> bool:
    """Importance sampling that misses a way to fail comes out too low, and does not show it."""
    low = subsets.risk * np.exp(-_AGREEMENT * np.hypot(subsets.error, weighted.error))
    trusted = weighted.risk >= low and weighted.error**2 * _LEAST_EFFECTIVE <= 1
    return bool(trusted and weighted.error**2 * each * len(weighted.rounds) < cost)
