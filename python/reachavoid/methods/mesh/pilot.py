"""Simulated runs that show where cells are needed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reachavoid.problems.domain import require_defined
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import union_mask
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Discrete

MAX_STEPS = 4000
_FEWEST_RUNS = 400
_FULL_STEPS = 48  # each time that the step doubles beyond this, half of the runs are dropped
_FAR = 1e30

# Some runs get wider noise and little weight, so that the mesh reaches where rare runs go.
_WIDENINGS, _WEIGHTS, _SHARES = (1.0, 1.4, 2.0), (1.0, 0.02, 2e-4), (0.6, 0.2, 0.2)


@dataclass(frozen=True)
class Cloud:
    """Weighted points. A point's `widening` multiplies the noise that it gets."""

    points: Array
    weights: Array
    widening: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: np.ndarray) -> "Cloud":
        return Cloud(self.points[rows], self.weights[rows], self.widening[rows])

    def moved(self, points: Array) -> "Cloud":
        """Without the points that have run off."""
        return Cloud(points, self.weights, self.widening)[np.abs(points).max(axis=1) < _FAR]

    def thinned(self, count: int, rng: np.random.Generator) -> "Cloud":
        if len(self) <= count:
            return self
        kept = self[rng.choice(len(self), count, replace=False)]
        return Cloud(kept.points, kept.weights * (len(self) / count), kept.widening)

    @classmethod
    def joined(cls, clouds: Sequence["Cloud"]) -> "Cloud":
        parts = zip(*((cloud.points, cloud.weights, cloud.widening) for cloud in clouds))
        return cls(*map(np.concatenate, parts))


@dataclass(frozen=True)
class Pilot:
    """For each step, the runs that arrive at it, and those of them that go on."""

    arriving: list[Cloud]
    running: list[Cloud]

    @classmethod
    def of(
        cls, model: Model, starts: Array, weights: Array, first: int, rng: np.random.Generator
    ) -> "Pilot":
        kind = rng.choice(len(_SHARES), len(starts), p=_SHARES)
        weights = weights * np.array(_WEIGHTS)[kind]
        cloud = Cloud(starts, weights / weights.sum(), np.array(_WIDENINGS)[kind])
        pilot, room = cls([], []), len(starts)
        for step in range(first, first + MAX_STEPS):
            sets, x = model.stage(step), cloud.points
            goes_on = union_mask(sets.safe, x) & ~union_mask(sets.target + sets.avoid, x)
            pilot.arriving.append(cloud)
            cloud = cloud[goes_on & (step != model.horizon)]
            pilot.running.append(cloud)
            if not len(cloud):
                break
            room = max(_FEWEST_RUNS, min(room, len(starts) * _FULL_STEPS // (step - first + 1)))
            if len(cloud) > 2 * room:
                cloud = cloud.thinned(room, rng)
            points = with_noise(model, cloud, rng)
            reached = evaluate(model.transition(step), points)
            if np.isnan(reached).any():
                require_defined(model, step, points[cloud.widening == 1])
            cloud = cloud.moved(reached)
        return pilot


def with_noise(model: Model, cloud: Cloud, rng: np.random.Generator) -> Array:
    """The points, each followed by a draw of every noise variable."""
    columns = [cloud.points]
    for law in model.laws:
        w, mean = law.sample(rng, len(cloud)), float(law.mean)
        columns.append(w if isinstance(law, Discrete) else mean + cloud.widening * (w - mean))
    return np.column_stack(columns)


def spread_of(values: Array, weights: Array) -> float:
    mean = np.average(values, weights=weights)
    return float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))


def images(outputs: Sequence[Node], points: Array) -> Array:
    return np.nan_to_num(evaluate(outputs, points), nan=2 * _FAR)
