"""Coordinates in which states and inputs have size one, so that units do not matter."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, cached_property, partial

import numpy as np

from reachavoid.problems.domain import usual_noise
from reachavoid.problems.graph_map import GraphMap
from reachavoid.problems.sampling import disturbance_ranges
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Nodes, differentiate, substitute, variable
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.model.lowered import Model

SAMPLES = 256
POOL = 2**17  # draws that stand for a noise law
FREE_STEPS = 3  # a free state is as large as this many steps make it
MOST_STEPS = 640  # that a search follows


class Frame:
    """t' = step(t, v, w, d), where t and v are -1 and 1 at the ends of their boxes.

    `running` has the running cells of all steps. `states` is their hull, cut off along the `free`
    axes, where it has no end. An input's box is its range, or the part that moves the state across
    `states` if that is less.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.steps = min(model.horizon or MOST_STEPS, MOST_STEPS)
        stages = [model.stage(step) for step in range(self.steps if model.spec.timed else 1)]
        self.running = tuple(dict.fromkeys(cell for sets in stages for cell in sets.running))
        self.target = model.sets(model.horizon or 0).target or model.sets(0).target
        self._usual = np.array([*usual_noise(model), *np.mean(disturbance_ranges(model), 0)], float)
        ranges = [_hull(column) for column in zip(*(c.intervals for c in self.running))]
        ranges = ranges or [Interval()] * model.dimension
        self.free = {axis for axis, i in enumerate(ranges) if i.low is None or i.high is None}
        self.states = self._state_box(ranges)
        self.inputs = self._input_box()
        self._scaled = cache(self._scale)

    def step(self, step: int = 0) -> GraphMap:
        """With derivatives in (t, v)."""
        return self._scaled(self.model.open_loop(step))

    def _scale(self, dynamics: Nodes) -> GraphMap:
        n, m, total = self.model.dimension, len(self.model.inputs), len(self.model.variables)
        box = self.states.times(self.inputs)
        moved = [c + r * variable(i) for i, (c, r) in enumerate(zip(box.centre, box.radius))]
        given = [*moved[:n], *map(variable, range(n + m, total)), *moved[n:]]
        after = substitute(dynamics, {variable(i): node for i, node in enumerate(given)})
        return GraphMap([(f - c) / r for f, c, r in zip(after, box.centre, box.radius)], n + m)

    def noise(self, rng: np.random.Generator, count: int) -> Array:
        """Of shape (count, noises)."""
        return np.reshape([law.sample(rng, count) for law in self.model.laws], (-1, count)).T

    def stratified_noise(self, rng: np.random.Generator, groups: int, each: int) -> Array:
        """Like `noise`, where each group of consecutive rows is a Latin hypercube sample."""
        shares = (np.arange(each) + rng.random((len(self._sorted), groups, each))) / each
        ranks = rng.permuted((shares * POOL).astype(np.intp), axis=-1).reshape(-1, groups * each)
        return np.take_along_axis(self._sorted, np.minimum(ranks, POOL - 1), axis=1).T

    @cached_property
    def _sorted(self) -> Array:
        return np.sort(self.noise(np.random.default_rng(0), POOL).T)

    def at_mean_noise(self, states: Array, inputs: Array) -> Array:
        """The arguments of `step`."""
        return np.hstack([states, inputs, np.tile(self._usual, (len(states), 1))])

    def unscaled(self, states: Array) -> Array:
        centre, radius = floats(self.states)
        return centre + radius * states

    def _typical(self, states: Box, nodes: Callable[[Nodes], Nodes]) -> Array:
        """Values of expressions in the dynamics, at usual (x, w, d, u) and at a few steps."""
        model, rng = self.model, np.random.default_rng(0)
        ranges = Box.of(_finite_ends(i) for i in model.input_set.intervals)
        centre, radius = floats(states.times(ranges))
        spread = centre + radius * rng.uniform(-1, 1, (SAMPLES, len(centre)))
        x, u = np.hsplit(spread, [model.dimension])
        w = self.noise(rng, SAMPLES)
        d = rng.uniform(*disturbance_ranges(model), (SAMPLES, len(model.disturbances)))
        steps = dict.fromkeys(model.open_loop(self.steps * part // 4) for part in range(4))
        values = np.vstack([evaluate(nodes(f), np.hstack([x, w, d, u])) for f in steps])
        defined = np.isfinite(values).all(axis=1)
        return np.asarray(values[defined]) if defined.any() else np.zeros_like(values)

    def _state_box(self, ranges: list[Interval]) -> Box:
        model, ends = self.model, []
        for axis, interval in enumerate(ranges):
            cells = (*self.running, *model.initial, *self.target)
            marks = [c.intervals[axis] for c in cells] if axis in self.free else [interval]
            ends.append(_finite_ends(*marks))
        for _ in range(FREE_STEPS if self.free else 0):
            reached = np.quantile(self._typical(Box.of(ends), tuple), (0.1, 0.9), axis=0)
            for axis in self.free:
                image = (
                    Interval(Fraction(reached[0, axis]), Fraction(reached[1, axis])) & ranges[axis]
                )
                ends[axis] = _finite_ends(Interval(*ends[axis]), image)
        return Box.of((a, b) if a < b else _around(a, float(abs(a)) or 1) for a, b in ends)

    def _input_box(self) -> Box:
        model, ends = self.model, []
        radius, first = floats(self.states)[1], model.variables.inputs.start
        for index, interval in enumerate(model.input_set.intervals, first):
            slopes = np.abs(self._typical(self.states, partial(differentiate, index=index)))
            authority = float(np.max(np.mean(slopes, axis=0) / radius))
            reach = Fraction(f"{2 / authority:.3e}") if 1e-200 < authority < 1e200 else None
            low, high = interval.low, interval.high
            if low is not None and high is not None and (reach is None or high - low <= 2 * reach):
                ends.append((low, high))
                continue
            reach = reach or Fraction(1)
            centre = Fraction(0) if low is None else max(Fraction(0), low + reach)
            centre = centre if high is None else min(centre, high - reach)
            ends.append((centre - reach, centre + reach))
        return Box.of(ends)


def floats(box: Box) -> tuple[Array, Array]:
    """The centre and the radius."""
    return np.array(box.centre, float), np.array(box.radius, float)


def scaled(points: Array, box: Box) -> Array:
    """Like `Box.to_unit`, but an axis with no width is kept, and only shifted."""
    centre, radius = floats(box)
    return (points - centre) / np.where(radius > 0, radius, 1)


def _around(centre: Fraction, radius: float) -> tuple[Fraction, Fraction]:
    return centre - Fraction(radius), centre + Fraction(radius)


def _hull(intervals: Sequence[Interval]) -> Interval:
    low, high = _finite_ends(*intervals)
    return Interval(
        None if any(i.low is None for i in intervals) else low,
        None if any(i.high is None for i in intervals) else high,
    )


def _finite_ends(*intervals: Interval) -> tuple[Fraction, Fraction]:
    ends = [x for i in intervals for x in (i.low, i.high) if x is not None] or [Fraction(0)]
    return min(ends), max(ends)
