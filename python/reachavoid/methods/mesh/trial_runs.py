"""Simulated runs that show where cells are needed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reachavoid.methods.mesh.chosen_values import with_choices
from reachavoid.problems.domain import require_defined
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.choices import dynamics
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Discrete
from reachavoid.simulation.runs import SUCCEEDED, UNDECIDED, classify
from reachavoid.support.blas import one_blas_thread

MAX_STEPS = 4000
_ENDLESS_STEPS = 600  # by then the widened runs have shown where later ones go
_FEWEST_RUNS = 400
_FULL_STEPS = 48  # each time that the step doubles beyond this, half of the runs are dropped
_FAR = 1e30
_MARGIN = 0.15  # of a window, on each side
_SURFACE_POINTS = 200
_EXTREME = 4.0  # deviations, for an unbounded law
_CERTAIN_STEPS = 300

# Some runs get wider noise and little weight, so that the mesh reaches where rare runs go.
_WIDENINGS, _WEIGHTS, _SHARES = (1.0, 1.4, 2.0), (1.0, 0.02, 2e-4), (0.6, 0.2, 0.2)
_PUSHED_WEIGHTS = 1.0, 1.0, 0.5

# The kinds of point: on a run, on the surface of a window, and one at which any input may be taken.
RUN, SURFACE, FREE_INPUT = range(3)


@dataclass(frozen=True)
class Cloud:
    """Weighted points. A point's `widening` multiplies the noise that it gets, and its `age` is
    the number of steps that it has taken."""

    points: Array
    weights: Array
    widening: Array
    age: Array
    kind: np.ndarray

    @classmethod
    def of(cls, points: Array, weight: float, age: float, kind: int) -> "Cloud":
        return cls(points, *np.outer([weight, 1, age, kind], np.ones(len(points))))

    @property
    def nominal(self) -> np.ndarray:
        """Which points are on runs of the true model."""
        return np.asarray((self.kind == RUN) & (self.widening == 1))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: np.ndarray) -> "Cloud":
        return Cloud(*(column[rows] for column in vars(self).values()))

    def moved(self, points: Array) -> "Cloud":
        """Without the points that have run off."""
        return replace(self, points=points)[np.abs(points).max(axis=1) < _FAR]

    def window(self, least: Array | None) -> tuple[Array, Array]:
        """A box around the points, with a margin of at least `least`, or with none for None."""
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        if least is not None and len(runs := self.points[self.kind != SURFACE]):
            margin = np.maximum(_MARGIN * np.ptp(runs, axis=0), least)
            low = np.minimum(low - margin / 10, runs.min(axis=0) - margin)
            high = np.maximum(high + margin / 10, runs.max(axis=0) + margin)
        rounding = 1e-9 * np.maximum(np.abs(low), np.abs(high))
        return low - rounding, high + rounding

    def thinned(self, count: int, rng: np.random.Generator) -> "Cloud":
        """About so many points, the outermost among them."""
        if len(self) <= count:
            return self
        outermost = self.points.argmin(axis=0), self.points.argmax(axis=0)
        kept = self[np.concatenate([rng.choice(len(self), count, replace=False), *outermost])]
        return replace(kept, weights=kept.weights * (len(self) / count))

    @classmethod
    def joined(cls, clouds: Sequence["Cloud"]) -> "Cloud":
        return cls(*map(np.concatenate, zip(*(vars(cloud).values() for cloud in clouds))))


@dataclass(frozen=True)
class TrialRuns:
    """For each step, the runs that arrive at it, and those of them that go on."""

    arriving: list[Cloud]
    running: list[Cloud]

    @classmethod
    def of(
        cls,
        model: Model,
        starts: Array,
        weights: Array,
        first: int,
        rng: np.random.Generator,
        poll: Callable[[], None],
        push: float = 0.0,
        margin: Array | None = None,
    ) -> "TrialRuns":
        """At each step, `push` moves the widened runs by up to this share of all runs' extent.

        With a `margin`, each window holds the image of the one before, where that is not too far.
        """
        kind = rng.choice(len(_SHARES), len(starts), p=_SHARES)
        weights = weights * np.array(_PUSHED_WEIGHTS if push else _WEIGHTS)[kind]
        cloud = Cloud.of(starts, 0, 0, RUN)
        cloud = replace(cloud, weights=weights / weights.sum(), widening=np.array(_WIDENINGS)[kind])
        trials = cls([], [])
        endless = model.stationary and model.horizon is None
        for step in range(first, first + (_ENDLESS_STEPS if endless else MAX_STEPS)):
            poll()
            trials.arriving.append(cloud)
            if margin is not None:
                cloud = _with_surface(cloud, None if step == first else margin, rng)
            trials.running.append(cloud := cloud[classify(model, step, cloud.points) == UNDECIDED])
            if (cloud.kind == SURFACE).all():
                break
            room = max(_FEWEST_RUNS, len(starts) * _FULL_STEPS // (step - first + 1))
            if len(cloud) > 2 * room:
                cloud = cloud.thinned(room, rng)
            if not len(cloud) or not len(cloud := _advanced(model, step, cloud, push, rng)):
                break
            if margin is not None and len(runs := cloud[cloud.kind != SURFACE]):
                low, high = runs.window(margin)
                cloud = cloud.moved(
                    np.clip(cloud.points, 1.5 * low - high / 2, 1.5 * high - low / 2)
                )
        return trials

    @property
    def margin(self) -> Array:
        """For any window. Runs may bunch in a coordinate, and a window that thin would leak."""
        clouds = filter(len, [self.arriving[0], *self.running])
        ends = [end for cloud in clouds for end in cloud.window(None)]
        return 0.02 * np.ptp(ends, axis=0)

    @property
    def magnitudes(self) -> Array:
        """Of each coordinate, in its own units. One that is always 0 gets a small one."""
        found = np.max([np.median(np.abs(cloud.points), axis=0) for cloud in self.arriving], axis=0)
        return np.where(found > 0, found, 1e-3)


def is_certain(model: Model, starts: Array, first: int, rng: np.random.Generator) -> bool:
    """Whether all runs end alike, even those whose noise stays at its extremes for long."""
    ends = [
        [
            float(law.mean) + sign * _EXTREME * math.sqrt(law.variance)
            if end is None
            else float(end)
            for end, sign in zip(law.support, (-1, 1))
        ]
        for law in model.laws
    ]
    extremes: Array = np.reshape(ends, (-1, 2))
    low, high = extremes[:, 0], extremes[:, 1]
    x, seen = starts[: _FEWEST_RUNS * 4], set()
    usual = np.arange(len(x)) % 8 == 0
    w: Array = np.where(rng.random((len(x), len(low))) < 0.5, low, high)
    for step in range(first, first + _CERTAIN_STEPS):
        outcomes = classify(model, step, x)
        ended = outcomes != UNDECIDED
        seen.update((outcomes[ended] == SUCCEEDED).tolist())
        if ended.all() or len(seen) > 1:
            break
        w = np.where(rng.random(w.shape) < 0.08, low + high - w, w)[~ended]
        x, usual = x[~ended], usual[~ended]
        drawn = np.reshape([law.sample(rng, len(x)) for law in model.laws], (-1, len(x))).T
        points = np.hstack([x, np.where(usual[:, None], drawn, w)])
        x = images(dynamics(model, step), with_choices(model, step, points, rng))
    # Running on and on is the success of a safety problem, and the failure of any other.
    return len(seen | ({model.spec.final_value} if not ended.all() else set())) < 2


def _with_surface(cloud: Cloud, margin: Array | None, rng: np.random.Generator) -> Cloud:
    """New points of no weight on the surface of the window, so that the next holds its image."""
    low, high = cloud.window(margin)
    places = np.clip(rng.uniform(-1, 2, (_SURFACE_POINTS, len(low))), 0, 1)
    surface = Cloud.of(low + places * (high - low), 1e-12, cloud.age[0], SURFACE)
    return Cloud.joined([cloud[cloud.kind != SURFACE], surface])


@one_blas_thread()
def _advanced(
    model: Model, step: int, cloud: Cloud, push: float, rng: np.random.Generator
) -> Cloud:
    points = with_noise(model, step, cloud, rng)
    reached = evaluate(dynamics(model, step), points)
    if np.isnan(reached).any():
        require_defined(model, step, points[cloud.nominal])
    cloud = replace(cloud, age=cloud.age + 1).moved(reached)
    if push and cloud.nominal.any():
        # An adversary does best to push a run on in the direction in which it is already out.
        usual = cloud.points[cloud.nominal]
        extent, outward = np.ptp(usual, axis=0), cloud.points - np.median(usual, axis=0)
        signs = np.sign(outward + 0.3 * extent * rng.normal(size=outward.shape))
        return cloud.moved(cloud.points + (cloud.widening[:, None] - 1) * push * extent * signs)
    return cloud


def with_noise(model: Model, step: int, cloud: Cloud, rng: np.random.Generator) -> Array:
    """The points, each followed by a draw of every noise variable, and by the chosen values."""
    columns = [cloud.points]
    for law in model.laws:
        w, mean = law.sample(rng, len(cloud)), float(law.mean)
        columns.append(w if isinstance(law, Discrete) else mean + cloud.widening * (w - mean))
    return with_choices(model, step, np.column_stack(columns), rng, cloud.kind == FREE_INPUT)


@one_blas_thread()
def images(outputs: Sequence[Node], points: Array) -> Array:
    return np.nan_to_num(evaluate(outputs, points), nan=2 * _FAR)
