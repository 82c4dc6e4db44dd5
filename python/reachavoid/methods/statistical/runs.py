"""Run whole boxes of starts through draws of the noise.

A start is (x, d): a state, and a value for each disturbance and interval parameter.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from itertools import chain, count
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reachavoid.methods.statistical.draws import Draws, continuous_values, discrete_values, uniforms
from reachavoid.methods.statistical.forms import FLOAT, Expressions, Kind, Quantity, Shape
from reachavoid.problems.domain import require_defined
from reachavoid.problems.runs import FAILED, SUCCEEDED, UNDECIDED, Outcomes
from reachavoid.proofs.arithmetic.compiled import in_parallel
from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.intervals import around
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.arithmetic.program import LANES, SLOPES
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Continuous, Discrete

Mask: TypeAlias = NDArray[np.bool_]
EXACT = Shape(Kind.EXACT)

_CELLS = 2**19  # floats of state in a batch of runs
_PER_NOISE, _PER_STEP, _PER_BATCH_STEP, _PER_BOX = 25.0, 30.0, 3e5, 5e4  # nominal nanoseconds
# With an infinite horizon: how long to wait for the first run to end, for the next, and in all.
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
        self.work = 0.0
        """Nominal seconds so far. Unlike the clock, this is the same whenever a seed is."""
        self.poll: Callable[[], None] = lambda: None
        self._expressions = cache(Expressions)
        self._ends = cache(_float_ends)

    def outcomes(
        self, starts: Starts, draws: Sequence[Draws], key: int, real: bool = False
    ) -> list[Outcomes]:
        """Run each box on its draws. From `real` starts, what is undefined is an error."""
        lengths = [len(own) for own in draws]
        boxes = np.repeat(np.arange(len(draws), dtype=np.int32), lengths)
        joined = np.concatenate(draws)
        outcomes = np.full(len(joined), UNDECIDED, np.int8)
        symbols = sum(len(shape.symbols) for shape in starts.shapes)
        batch = LANES * (min(_CELLS // (len(starts.shapes) * (SLOPES + symbols) * LANES), 128) | 1)

        def follow(first: int, last: int) -> list[float]:
            parts = (slice(start, start + batch) for start in range(first, last, batch))
            return [
                self._follow(starts, boxes[part], joined[part], key, real, outcomes[part])
                for part in parts
            ]

        costs = in_parallel(follow, len(joined), batch)
        self.work += 1e-9 * (_PER_BOX * len(draws) + math.fsum(chain.from_iterable(costs)))
        return np.split(outcomes, np.cumsum(lengths)[:-1])

    def _follow(
        self, starts: Starts, boxes: Draws, draws: Draws, key: int, real: bool, outcomes: Outcomes
    ) -> float:
        """Fill in the outcomes of one batch, and give its cost."""
        model, n = self.model, self.model.dimension
        point = [
            Quantity.between(low[boxes], high[boxes], shape)
            for low, high, shape in zip(starts.low.T, starts.high.T, starts.shapes)
        ]
        runs = np.arange(len(draws))
        # Whether the run goes on, and whether some start may have failed, or have succeeded.
        going, lost, won = np.ones(len(runs), bool), *np.zeros((2, len(runs)), bool)
        cost, patience = 0.0, _FIRST_WAIT
        for step in count():
            self.poll()
            sets = model.stage(step)
            cells = (*sets.target, *sets.safe, *sets.avoid)
            nodes = tuple(dict.fromkeys(g.node for cell in cells for g in cell.inequalities))
            tests = self._expressions(nodes, tuple(x.shape for x in point))
            values = dict(zip(nodes, tests(point))) if nodes else {}
            (arrived, may_arrive), (safe, may_be_safe), (hit, may_hit) = (
                self._inside(union, point, values) for union in (sets.target, sets.safe, sets.avoid)
            )
            if step == 0 and self._starts_well:
                safe, may_be_safe, hit, may_hit = going, going, ~going, ~going
            if real and any(x.doubtful.any() for x in values.values()):
                require_defined(model, step, np.array([x.number[going] for x in point[:n]]).T)
            lost |= ~arrived & (~safe | may_hit)
            won |= may_arrive
            succeeded, failed = arrived & ~lost, (hit | ~may_be_safe) & ~won
            if step == model.horizon:
                succeeded, failed = (~lost, failed) if model.safety else (succeeded, ~won)
            outcomes[runs[going & succeeded]], outcomes[runs[going & failed]] = SUCCEEDED, FAILED
            ended = going & (succeeded | failed | (lost & won))
            going &= ~ended
            patience = min(2 * step + _NEXT_WAIT, _LONGEST) if ended.any() else patience
            if not going.any() or step == (patience if model.horizon is None else model.horizon):
                break
            if np.count_nonzero(going) < 0.8 * len(going):
                point = [Quantity(x.shape, np.compress(going, x.rows, axis=1)) for x in point]
                runs, draws, lost, won = runs[going], draws[going], lost[going], won[going]
                going = going[going]

            variables = [*point[:n], *self._noise(key, draws, step), *point[n:]]
            move = self._expressions(model.transition(step), tuple(x.shape for x in variables))
            point[:n] = move(variables)
            doubtful = going & np.any([x.doubtful for x in point[:n]], axis=0)
            if real and doubtful.any():
                require_defined(model, step, np.array([x.number[doubtful] for x in variables]).T)
            going &= ~doubtful
            each = move.cost + tests.cost + _PER_NOISE * len(model.laws) + _PER_STEP
            cost += _PER_BATCH_STEP + each * len(runs)
        return cost + _PER_BATCH_STEP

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

    def _inside(
        self, union: Sequence[Cell], point: list[Quantity], values: dict[Node, Quantity]
    ) -> tuple[Mask, Mask]:
        """Whether all of each box is in the union, and whether some of it may be."""
        surely, maybe = np.zeros((2, point[0].rows.shape[1]), bool)
        for cell in union:
            inside, outside = np.ones_like(surely), np.zeros_like(surely)
            tests = [(point[axis], *ends) for axis, ends in self._ends(cell)]
            for g in cell.inequalities:
                tests.append((values[g.node], math.ulp(0) * g.strict, math.inf))
                inside &= ~values[g.node].doubtful
            for quantity, least, most in tests:
                low, high = quantity.ends
                inside &= (low >= least) & (high <= most)
                outside |= (high < least) | (low > most)
            surely |= inside
            maybe |= ~outside
        return surely, maybe


def _float_ends(cell: Cell) -> list[tuple[int, tuple[float, float]]]:
    """The first and last float of each interval. Both floats beside a face count as on it."""

    def last(end: Fraction | None, sign: int, is_open: bool) -> float:
        if end is None:
            return sign * math.inf
        inner, outer = around(end)[::sign]
        return math.nextafter(inner, -sign * math.inf) if is_open else outer

    return [
        (axis, (last(i.low, -1, i.low_open), last(i.high, 1, i.high_open)))
        for axis, i in enumerate(cell.intervals)
        if i.low is not None or i.high is not None
    ]
