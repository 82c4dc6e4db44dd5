"""The probability of a rare failure by importance sampling, around the likeliest ways to fail.

The standardised noise z is drawn from a mixture of normal laws with unit variance and other means.
Where a few such means cover the failures, this needs far fewer runs than subset simulation.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.simulation.rare import KEPT_FAILURES, Round, Score

_NUDGE, _TURNS = 0.02, 3
_RADII = np.linspace(0.3, 1.5, 25)
_EVEN = 0.15  # the share of the draws that all means get alike, so that none is ever dropped
_SEARCH_RUNS, _MEANS = 20_000, (4, 40)
_SHIFTS = 80


class Mixture:
    def __init__(self, score: Score, failures: Array, steps: int, rng: np.random.Generator) -> None:
        """Its means start from these failing columns. The same may also happen on the other side,
        or at another step, so mirrored and shifted copies get their chance."""
        count = int(np.clip(_SEARCH_RUNS // (_TURNS * len(failures)), *_MEANS))
        means = _without_idle_noise(score, failures[:, :count].astype(float))
        copies = min(steps, _SHIFTS)
        originals = means[:, rng.integers(means.shape[1], size=copies)].T
        ends = np.linspace(steps, 0, copies, endpoint=False).astype(int)
        shifted = [_ending_at(end, own.reshape(steps, -1)) for end, own in zip(ends, originals)]
        means = np.column_stack([means, *shifted])
        self._means = np.hstack([means, -means, failures.mean(axis=1, keepdims=True)])
        self._shares = np.full(self._means.shape[1], 1 / self._means.shape[1])
        self._score, self._rng = score, rng

    def round(self, runs: int) -> Round:
        """An estimate, after which the mixture moves towards the failures that it found."""
        means, rng = self._means, self._rng
        z = means[:, rng.choice(len(self._shares), runs, p=self._shares)]
        z += rng.standard_normal(z.shape)
        z = z[:, self._score(z) < 0]
        if not z.shape[1]:
            return Round(0.0, 0.0, z)
        logs = means.T @ z + (np.log(self._shares) - np.sum(means**2, axis=0) / 2)[:, None]
        weights = np.exp(-logsumexp(logs, axis=0))  # the true density over the mixture's
        risk = float(weights.sum() / runs)
        weights /= weights.sum()
        self._adapt(z, softmax(logs, axis=0) * weights)
        variance = risk**2 * max(0.0, float(weights @ weights) - 1 / runs)
        return Round(risk, variance, z[:, rng.choice(len(weights), KEPT_FAILURES, p=weights)])

    def _adapt(self, z: Array, parts: Array) -> None:
        """A step of weighted EM. A move is shrunk by the part of it that chance would explain."""
        masses = parts.sum(axis=1)
        parts = parts / (masses[:, None] + 1e-300)
        moves = np.where(masses > 1e-100, z @ parts.T - self._means, 0)
        chance = len(z) * np.sum(parts**2, axis=1)
        self._means += moves * (1 - 1.3 * chance / (np.sum(moves**2, axis=0) + 1e-300)).clip(0)
        self._shares = 0.3 * self._shares + 0.7 * ((1 - _EVEN) * masses + _EVEN / len(masses))


def _without_idle_noise(score: Score, points: Array) -> Array:
    """Each column turns towards the steepest descent of the score, and goes to where it fails."""
    size, count = points.shape
    for turn in range(_TURNS):
        nudged = (own[:, None] + _NUDGE * np.eye(size, size + 1) for own in points.T)
        values = np.array(list(map(score, nudged)) if size > 200 else score(np.hstack([*nudged])))
        values = values.reshape(count, size + 1).T
        ways = _unit(values[-1] - values[:-1])
        lengths = np.abs(np.sum(ways * points, axis=0))
        ways = _unit(ways + _unit(points)) if turn else ways
        rays = (ways * lengths)[..., None] * _RADII
        failing = score(rays.reshape(size, -1)).reshape(count, -1) < 0
        points = ways * lengths * np.where(failing.any(axis=1), _RADII[failing.argmax(axis=1)], 1)
    return points


def _ending_at(end: int, noise: Array) -> Array:
    """Noise by step and law, moved in time so that nearly all of it comes before this step."""
    energy = np.cumsum(np.sum(noise**2, axis=1))
    last = int(np.searchsorted(energy, 0.999 * energy[-1])) + 1
    moved, kept = np.zeros_like(noise), min(end, last)
    moved[end - kept : end] = noise[last - kept : last]
    return moved.ravel()


def _unit(columns: Array) -> Array:
    return np.asarray(columns / (np.linalg.norm(columns, axis=0) + 1e-300))
