"""Many runs of the closed loop from single states, in floating point."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from reachavoid.problems.admissibility import prove_inputs, require_admissible
from reachavoid.problems.domain import require_defined
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, union_mask
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Continuous, Law, Normal
from reachavoid.simulation.draws import Draws, Numbers, deviation, noise_at, quantile, standardised
from reachavoid.simulation.step import Floats, Step, Stretch, all_of, any_of
from reachavoid.simulation.stepper import (
    FAILED,
    GOING,
    LENGTH,
    OUTCOME,
    OWN_ROWS,
    SUCCEEDED,
    UNDECIDED,
    Patience,
    Stepper,
    effort_of,
    needs_supply,
)
from reachavoid.simulation.tracing import Program, Trace
from reachavoid.support.threads import in_parallel

__all__ = ["FAILED", "SUCCEEDED", "UNDECIDED", "Draws", "Patience", "Simulator"]

_UNDEFINED = 2  # the outcome of a run that has stopped where something is NaN
_BATCH, _EXAMINED = 8192, 20
_USUAL_STEPS = 200  # of an infinite horizon

Outcomes: TypeAlias = NDArray[np.int8]
Noise: TypeAlias = Draws | Array
"""Draws, or standard normal numbers by run, step and law, which each law's quantile maps to it."""
Adversary: TypeAlias = Callable[[int, Array, Array], Array]
"""From the step, the states and the disturbances that each run started with, to this step's."""


class Runs(NamedTuple):
    outcomes: Outcomes
    lengths: Numbers
    """The step at which each run ended."""
    states: Array
    """Where it ended."""


class Paths(NamedTuple):
    """By run, step and variable, with NaN once a run has ended."""

    outcomes: Outcomes
    states: Array
    inputs: Array
    noise: Array
    disturbances: Array


class Simulator:
    """Small jobs go through NumPy, and large ones through code that is compiled on the way.

    Models that differ only in their constants share that code. Runs start at rows (x, d), one for
    each run or one for all, and without an adversary d stays as it is.
    """

    def __init__(
        self, model: Model, poll: Callable[[], None] = lambda: None, test_inputs: bool = True
    ) -> None:
        """Unless `test_inputs` is false, an input outside its set is an error."""
        self.model, self._poll, self._effort = model, poll, 0.0
        self.work = 0.0
        """Nominal seconds so far."""
        self._admissible = not test_inputs or prove_inputs(model)
        self._stepper = cache(partial(stepper_of, model))

    def run(
        self,
        starts: Array,
        noise: Noise,
        patience: Patience | None = None,
        adversary: Adversary | None = None,
        watch: Callable[[int, Numbers, Array], None] | None = None,
    ) -> Runs:
        """`watch` is shown each step, the runs that have reached it, and their rows (x, d)."""
        model, n = self.model, self.model.dimension
        patience = patience or Patience(_USUAL_STEPS, model.horizon or _USUAL_STEPS)
        count = len(noise.numbers if isinstance(noise, Draws) else noise)
        starts = np.broadcast_to(starts, (count, n + len(model.disturbances)))
        stepper = self._stepper(not isinstance(noise, Draws))
        seeds = noise.seeds if isinstance(noise, Draws) else np.zeros(count, np.uint64)
        self._effort += effort_of(count, _BATCH)
        rows = np.empty((OWN_ROWS + starts.shape[1], count))
        rows[:OWN_ROWS], rows[OWN_ROWS:] = 0, starts.T
        rows[GOING] = 1

        def follow(first: int, stop: int) -> float:
            def supply(steps: range, columns: Numbers) -> Array:
                assert not isinstance(noise, Draws)
                normal = noise[first + columns, steps.start : steps.stop].T
                return np.stack(list(map(supplied_value, model.laws, normal)), axis=1)

            def hook(step: int, columns: Numbers, own: Array) -> None:
                runs, points = first + columns, own[OWN_ROWS:].T
                if adversary and step != model.horizon:
                    points[:, n:] = adversary(step, points[:, :n], starts[runs, n:])
                if watch:
                    watch(step, runs, points)
                if not self._admissible:  # What is not proved is tested wherever runs go.
                    going = classify(model, step, points[:, :n]) == UNDECIDED
                    if step != model.horizon and going.any():
                        whole = self._arguments(step, points[going], noise, runs[going])
                        inputs = model.policy.inputs(step, whole)
                        require_admissible(model, step, whole[:, :n], inputs)

            rows[:, first:stop], work = stepper.follow(
                rows[:, first:stop].copy(),
                seeds[first:stop],
                patience,
                self._effort,
                self._poll,
                None if isinstance(noise, Draws) else supply,
                hook if adversary or watch or not self._admissible else None,
            )
            return work

        def batches(first: int, stop: int) -> list[float]:
            return [follow(i, min(i + _BATCH, stop)) for i in range(first, stop, _BATCH)]

        with np.errstate(over="ignore", invalid="ignore"):
            works = (
                [batches(0, count)] if adversary or watch else in_parallel(batches, count, _BATCH)
            )
        self.work += sum(work for part in works for work in part)
        outcomes, lengths = rows[OUTCOME].astype(np.int8), rows[LENGTH].astype(np.int64)
        for run in np.flatnonzero(outcomes == _UNDEFINED)[:_EXAMINED, None]:
            step = int(lengths[run[0]])
            require_defined(model, step, self._arguments(step, rows[OWN_ROWS:, run].T, noise, run))
        outcomes[outcomes == _UNDEFINED] = UNDECIDED  # It has only overflowed.
        lengths = np.minimum(lengths, patience.most)
        return Runs(outcomes, lengths, rows[OWN_ROWS : OWN_ROWS + n].T)

    def paths(
        self,
        starts: Array,
        noise: Noise,
        patience: Patience | None = None,
        adversary: Adversary | None = None,
    ) -> Paths:
        """The same runs, with all their signals."""
        model, seen = self.model, list[tuple[int, Numbers, Array]]()
        runs = self.run(
            starts, noise, patience, adversary, lambda t, own, x: seen.append((t, own, x.copy()))
        )
        variables, steps = model.variables, max(step for step, _, _ in seen) + 1
        signals = np.full((len(runs.outcomes), steps, len(variables)), np.nan)
        for step, own, points in seen:
            signals[own, step, : model.dimension] = points[:, : model.dimension]
            if (moving := runs.lengths[own] > step).any():
                whole = self._arguments(step, points[moving], noise, own[moving])
                signals[own[moving], step] = np.hstack([whole, model.policy.inputs(step, whole)])
        kinds = variables.states, variables.inputs, variables.noise, variables.uncertain
        return Paths(runs.outcomes, *(signals[..., own.start : own.stop] for own in kinds))

    def _arguments(self, step: int, points: Array, noise: Noise, runs: Numbers) -> Array:
        """From the rows (x, d) of these runs to (x, w, d)."""
        laws, n = self.model.laws, self.model.dimension
        if isinstance(noise, Draws):
            values = noise_at(laws, Draws(noise.key, noise.numbers[runs]).seeds, step)
        else:
            normal = noise[runs, min(step, noise.shape[1] - 1)].T
            values = np.reshape(list(map(_value, laws, normal)), (len(laws), len(runs))).T
        return np.hstack([points[:, :n], values, points[:, n:]])


def classify(model: Model, step: int, states: Array) -> Outcomes:
    """SUCCEEDED, FAILED, or UNDECIDED where the run goes on."""
    found = model.spec.outcomes(step, lambda cells: (inside := union_mask(cells, states), inside))
    return np.asarray(found.succeeding, np.int8) - found.failing


def supplied_value(law: Law, normal: Array) -> Array:
    """As `Step.draw` wants it."""
    if isinstance(law, Normal):
        return normal
    uniform = np.clip(ndtr(normal), 2.0**-1000, 1 - 2.0**-53)
    return np.asarray(standardised(law, uniform) if isinstance(law, Continuous) else uniform)


def _value(law: Law, normal: Array) -> Array:
    if isinstance(law, Continuous):
        return float(law.mean) + deviation(law) * supplied_value(law, normal)
    return quantile(law, supplied_value(law, normal))


def stepper_of(model: Model, given: bool) -> Stepper:
    """For runs from single states, whose noise is `given` or else drawn."""
    supplied = [j for j, law in enumerate(model.laws) if given or needs_supply(law)]
    return Stepper(model, partial(_traced, supplied=supplied), supplied)


def _traced(stretch: Stretch, supplied: list[int]) -> Program:
    model, trace = stretch.model, Trace()
    count = OWN_ROWS + model.dimension + len(model.disturbances)
    going, outcome, length, *point = (trace.source("row", row) for row in range(count))
    x, d = point[: model.dimension], point[model.dimension :]
    step = Step(stretch, Floats(trace), x, d)
    failing, succeeding, running = step.classify()
    # A run that has overflowed stays undecided, unless it is plainly outside the safe set.
    finite, sets = np.isfinite(_size(x)), model.sets(stretch.first)
    bounded = np.bool_(all(cell.box for cell in sets.safe))
    result = np.where(
        failing & (finite | bounded), FAILED, np.where(succeeding & finite, SUCCEEDED, 0)
    )
    running, undefined, moved = running & finite, np.False_, x
    if stretch.first != model.horizon:
        step.draw(supplied)
        inputs, moved = step.move()
        undefined = running & np.isnan(_size([*inputs, *moved]))
    cells = (*sets.safe, *model.stage(stretch.first).target, *sets.avoid)
    if curved := [_undefined(step, cell) for cell in cells if cell.polynomial_part != cell]:
        stage = model.stage(stretch.first)
        ended = step.locate(stage.target + stage.avoid)[0] | ~step.locate(stage.safe)[0]
        undefined = undefined | (~ended & finite & any_of(curved))
    outcome = np.where(going > 0, np.where(undefined, _UNDEFINED, result), outcome)
    moves = (going > 0) & running & ~undefined
    going, x = np.where(moves, 1.0, 0.0), [np.where(moves, *pair) for pair in zip(moved, x)]
    return trace.program([going, outcome, length + going, *x, *d])


def _size(values: list[Any]) -> Any:
    return sum(map(np.abs, values), 0.0)


def _undefined(step: Step, cell: Cell) -> Any:
    """Whether an inequality is NaN, and no other part of the cell rules the state out."""
    values = step.evaluate([(~g).node if g.strict else g.node for g in cell.inequalities])
    values = [-value if g.strict else value for value, g in zip(values, cell.inequalities)]
    needed = step.locate([Cell(cell.intervals)])[0] & all_of([np.invert(g < 0) for g in values])
    return needed & any_of([np.isnan(g) for g in values])
