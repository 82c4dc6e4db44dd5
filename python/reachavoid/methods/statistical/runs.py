"""Run whole boxes of starts through draws of the noise.

A start is (x, d): a state, and a value for each disturbance and interval parameter.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from reachavoid.methods.statistical.draws import Draws, continuous_values, discrete_values, uniforms
from reachavoid.methods.statistical.forks import Step
from reachavoid.methods.statistical.forms import (
    EXACT,
    FLOAT,
    Expressions,
    Quantity,
    Shape,
    remembered,
)
from reachavoid.methods.statistical.membership import Mask, Membership
from reachavoid.problems.domain import require_defined
from reachavoid.proofs.arithmetic.compiled import in_parallel
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.arithmetic.program import LANES, SLOPES
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Continuous, Discrete
from reachavoid.simulation.runs import FAILED, SUCCEEDED, UNDECIDED, Outcomes

_CELLS, _MOST_BLOCKS = 2**19, 127  # in a batch of runs: floats of state, and blocks of lanes
# Nominal seconds: for a step of a run, for a step of a batch and each variable in it, for a box.
_PER_NOISE, _PER_STEP, _PER_CALL, _PER_VARIABLE, _PER_BOX = 25e-9, 30e-9, 1.5e-4, 4e-5, 5e-5
_EXAMINED = 20
# With an infinite horizon: the steps to wait for the first run to end, for the next, and in all.
_FIRST_WAIT, _NEXT_WAIT, _LONGEST = 2000, 100, 20_000


class Starts(NamedTuple):
    """Boxes, with a row of corners each, and the shape that each coordinate starts in."""

    low: Array
    high: Array
    shapes: tuple[Shape, ...]


class Runner:
    """SUCCEEDED and FAILED hold for every start in the box, and for every disturbance in it."""

    def __init__(self, model: Model, starts_well: bool) -> None:
        """`starts_well`: no initial state has failed already, whatever its box overlaps."""
        self.model, self._starts_well = model, starts_well
        self.memory = 0
        """For how many steps a remainder keeps a symbol of its own."""
        self.forking = False
        """Whether a box that lies across a switch takes both branches apart."""
        self.work = self.overhead = 0.0
        """Nominal seconds so far, and the part of them that more runs would not add to. Unlike
        the clock, they depend on the seed alone."""
        self.poll: Callable[[], None] = lambda: None
        self._expressions, self._membership = cache(Expressions), cache(Membership)
        self._step = cache(Step)

    def outcomes(
        self, starts: Starts, draws: Sequence[Draws], key: int, real: bool = False
    ) -> list[Outcomes]:
        """Run each box on its draws. From `real` starts, what is undefined is an error."""
        lengths = [len(own) for own in draws]
        boxes = np.repeat(np.arange(len(draws), dtype=np.int32), lengths)
        joined = np.concatenate(draws)
        outcomes = np.full(len(joined), UNDECIDED, np.int8)
        symbols = sum(len(shape.symbols) for shape in starts.shapes)
        rows = SLOPES + symbols + bool(symbols) * self.memory * self.model.dimension
        batch = LANES * min(_CELLS // (len(starts.shapes) * rows * LANES) | 1, _MOST_BLOCKS)

        def follow(first: int, last: int) -> list[tuple[int, float]]:
            parts = (slice(start, start + batch) for start in range(first, last, batch))
            return [
                self._follow(starts, boxes[part], joined[part], key, real, outcomes[part])
                for part in parts
            ]

        costs = [cost for part in in_parallel(follow, len(joined), batch) for cost in part]
        calls = [
            (_PER_CALL + _PER_VARIABLE * len(self.model.variables)) * steps for steps, _ in costs
        ]
        self.work += _PER_BOX * len(draws) + math.fsum([*calls, *(cost for _, cost in costs)])
        self.overhead += max(calls, default=0) * (1 - min(1, len(joined) / batch))
        return np.split(outcomes, np.cumsum(lengths)[:-1])

    def _follow(
        self, starts: Starts, boxes: Draws, draws: Draws, key: int, real: bool, outcomes: Outcomes
    ) -> tuple[int, float]:
        """Fill in the outcomes of one batch. Give its steps, and the cost of its arithmetic."""
        model, n = self.model, self.model.dimension
        point = [
            Quantity.between(low[boxes], high[boxes], shape)
            for low, high, shape in zip(starts.low.T, starts.high.T, starts.shapes)
        ]
        runs = np.arange(len(draws))
        # For each path: whether it goes on, and whether some start may have failed, or succeeded.
        going, lost, won = np.ones(len(runs), bool), *np.zeros((2, len(runs)), bool)
        # For each run: whether all its paths that have stopped did succeed, or did fail.
        all_succeed, all_fail = np.ones((2, len(runs)), bool)
        cost, patience = 0.0, _FIRST_WAIT
        for step in count():
            self.poll()
            sets = self._membership(model.stage(step))
            tests = self._expressions(sets.nodes, tuple(x.shape for x in point[:n]))
            values = tests(point[:n]) if sets.nodes else []
            if real:
                self._require_defined(step, point[:n], going & _doubtful(values))
            position = sets.position(point[:n], values)
            may_fail = step > 0 or not self._starts_well
            lost |= position.some_fail & may_fail
            won |= position.some_arrive
            succeeded, failed = position.all_arrive & ~lost, position.all_fail & ~won & may_fail
            if step == model.horizon:
                succeeded, failed = (~lost, failed) if model.spec.final_value else (succeeded, ~won)
            ended = going & (succeeded | failed | (lost & won))
            all_succeed[runs[ended & ~succeeded]] = all_fail[runs[ended & ~failed]] = False
            going &= ~ended & (all_succeed | all_fail)[runs]
            patience = min(2 * step + _NEXT_WAIT, _LONGEST) if ended.any() else patience
            if not going.any() or step == (patience if model.horizon is None else model.horizon):
                break
            if np.count_nonzero(going) < 0.8 * len(going) or self.forking:
                kept = np.flatnonzero(going)
                point = [x.take(kept) for x in point] if len(kept) < len(going) else point
                runs, going, lost, won = (each[kept] for each in (runs, going, lost, won))

            variables = [*point[:n], *self._noise(key, draws[runs], step), *point[n:]]
            shapes = tuple(x.shape for x in variables)
            move = self._step(model.transition(step), shapes, self.forking)
            state, parents = move(variables, runs)
            if len(parents) > len(runs):
                point[n:] = [x.take(parents) for x in point[n:]]
                runs, going, lost, won = (each[parents] for each in (runs, going, lost, won))
            point[:n] = remembered(state, len(point), self.memory)
            doubtful = going & _doubtful(point[:n])
            if real:
                self._require_defined(step, variables, doubtful)
            all_succeed[runs[doubtful]] = all_fail[runs[doubtful]] = False
            going &= ~doubtful
            cost += len(runs) * (move.cost + tests.cost + _PER_NOISE * len(model.laws) + _PER_STEP)
        all_succeed[runs[going]] = all_fail[runs[going]] = False
        outcomes[all_succeed], outcomes[all_fail] = SUCCEEDED, FAILED
        return step + 1, cost

    def _noise(self, key: int, draws: Draws, step: int) -> list[Quantity]:
        noise = []
        for index, law in enumerate(self.model.laws):
            uniform = uniforms(key, draws, step * len(self.model.laws) + index)
            if isinstance(law, Continuous):
                noise.append(Quantity(FLOAT, continuous_values(law, uniform)[None]))
            else:
                assert isinstance(law, Discrete)
                low, high = np.ascontiguousarray(discrete_values(law, uniform))
                noise.append(Quantity.between(low, high, EXACT))
        return noise

    def _require_defined(self, step: int, variables: list[Quantity], suspect: Mask) -> None:
        if suspect.any():
            points = np.array([x.number[suspect][:_EXAMINED] for x in variables]).T
            # The middle of the floats around a decimal may be on the wrong side of a root's zero.
            require_defined(self.model, step, np.strings.mod("%.15g", points).astype(float))


def _doubtful(quantities: list[Quantity]) -> Mask:
    return np.asarray(np.any([x.doubtful for x in quantities], axis=0))
