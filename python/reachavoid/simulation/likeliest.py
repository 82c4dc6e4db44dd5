"""The likeliest failure: the shortest vector z of standardised noise with a negative score."""

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.simulation.rare import Score

_ROUNDS, _NUDGE, _GAIN = 25, 0.01, 0.9999
_BLENDS = (1.0, 0.6, 0.3, 0.1, 0.0)  # of the steepest direction, with the best so far
_RADII = np.append(np.linspace(0, 0.9, 19), 1 - np.geomspace(0.08, 1e-5, 20))
_MOST_SLOPES = 4000


def likeliest(score: Score, failures: Array) -> Array:
    """A local search from the mean of these failing columns, or from the shortest of them.

    Each round turns towards the steepest descent of the score, as the method of Hasofer, Lind,
    Rackwitz and Fiessler does, and takes the shortest failing point on a few rays.
    """
    best = failures[:, np.linalg.norm(failures, axis=0).argmin()].astype(float)
    best = _shortest(score, best, [failures.mean(axis=1), best])
    for _ in range(_ROUNDS if len(best) <= _MOST_SLOPES else 0):
        if not (length := np.linalg.norm(best)):
            break
        values = score(best[:, None] + _NUDGE * np.eye(len(best), len(best) + 1))
        descent = values[-1] - values[:-1]
        descent *= length / (np.linalg.norm(descent) or 1)
        best = _shortest(score, best, [w * descent + (1 - w) * best for w in _BLENDS])
        if np.linalg.norm(best) > _GAIN * length:
            break
    return _pruned(score, best)


def _shortest(score: Score, best: Array, directions: list[Array]) -> Array:
    length = np.linalg.norm(best)
    rays = [np.outer(d * length / (np.linalg.norm(d) or 1), _RADII) for d in directions]
    return _first_failing(score, np.hstack(rays), best)


def _pruned(score: Score, best: Array) -> Array:
    """Without its earliest or latest noise, which no slope removes if the noise is discrete."""
    cuts, places = np.linspace(0, len(best), min(len(best), 200) + 1), np.arange(len(best))[:, None]
    for kept in (places >= cuts, places < cuts):
        best = _first_failing(score, best[:, None] * kept, best)
    return best


def _first_failing(score: Score, points: Array, best: Array) -> Array:
    failing = np.hstack([best[:, None], points[:, score(points) < 0]])
    return np.asarray(failing[:, np.linalg.norm(failing, axis=0).argmin()])
