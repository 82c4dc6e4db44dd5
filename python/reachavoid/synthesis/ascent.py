"""Trust-region ascent with a BFGS model, through admissible parameters only.

What is raised is the log-odds of success, which has a slope near both 0 and 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import logsumexp, softmax

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.clock import Run
from reachavoid.synthesis.admissible import Admissible

SMALLEST_RADIUS = 1e-4
LARGEST_RADIUS = 2.0


@dataclass(frozen=True)
class Point:
    theta: Array
    value: float
    slope: Array


Objective: TypeAlias = Callable[[Array], Point]


def ascend(
    objective: Objective,
    point: Point,
    admissible: Admissible,
    run: Run,
    evaluations: int,
    tolerance: float,
    radius: float = 0.1,
) -> Point:
    """The best point, once the model promises less than `tolerance` or the budget is spent."""
    steepness = float(np.linalg.norm(point.slope))
    if not 1e-12 < steepness < np.inf:
        return point
    curvature = np.eye(len(point.theta)) * steepness / radius / 2
    stalled = 0
    for _ in range(evaluations):
        if run.expired or radius < SMALLEST_RADIUS:
            break
        theta = admissible.step(point.theta, point.slope, curvature, radius)
        if theta is None:
            radius /= 4
            continue
        move = theta - point.theta
        promised = move @ (point.slope - curvature @ move / 2)
        if promised < tolerance / 100:
            break
        trial, length = objective(theta), float(np.abs(move).max())
        gained = trial.value - point.value
        if np.isfinite(trial.value) and np.isfinite(trial.slope).all():
            if gained > -10 * promised:  # a fall off a cliff says nothing of the curvature here
                curvature = _updated(curvature, move, point.slope - trial.slope)
        else:
            gained = -np.inf
        if gained < promised / 10:
            radius = length / 2 if gained > -promised else length / 4
        elif gained > promised / 2:
            radius = min(LARGEST_RADIUS, max(radius, 2.5 * length))
        if gained > 0:
            point = trial
        slight = tolerance * max(1.0, point.value / 2) ** 2  # near certainty, odds count for less
        stalled = stalled + 1 if gained < slight and promised < slight else 0
        if stalled == 3:
            break
    return point


def soft_minimum(values: Array, softness: float) -> tuple[float, Array]:
    """A smooth stand-in for the least of the values, and its gradient."""
    return -softness * float(logsumexp(-values / softness)), softmax(-values / softness)


def _updated(curvature: Array, move: Array, change: Array) -> Array:
    """The BFGS update with Powell's damping, which keeps the model concave."""
    image = curvature @ move
    expected, seen = move @ image, move @ change
    if seen < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        change = share * change + (1 - share) * image
    updated = (
        curvature - np.outer(image, image) / expected + np.outer(change, change) / (move @ change)
    )
    return np.asarray(updated + 1e-10 * np.trace(updated) * np.eye(len(move)))
