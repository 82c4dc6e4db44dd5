"""Runs that go on after their outcome is decided, to show how near they came to the other one."""

from collections.abc import Callable, Collection
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from reachavoid.proofs.arithmetic.graph import substitute, variable
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.lowered import Model
from reachavoid.simulation.draws import Numbers
from reachavoid.simulation.runs import Adversary, Outcomes, supplied_value
from reachavoid.simulation.step import Floats, Step, Stretch
from reachavoid.simulation.stepper import (
    FAILED,
    GOING,
    LENGTH,
    OUTCOME,
    OWN_ROWS,
    SUCCEEDED,
    Patience,
    Stepper,
    effort_of,
)
from reachavoid.simulation.tracing import Program, Trace

_PER_VALUE = 2e-9  # nominal seconds to keep one


class Recording(NamedTuple):
    """In the user's steps."""

    outcomes: Outcomes
    lengths: Numbers
    """The step that decided each run."""
    states: dict[int, Array]
    """By place, and then by step and run."""
    inputs: Array
    """By step, input and run."""


class Recorder:
    """For a finite horizon. What is undefined gives NaN, and no input is tested."""

    def __init__(
        self, model: Model, poll: Callable[[], None] = lambda: None, late: bool = False
    ) -> None:
        """If `late`, the plant gets each input one step later. Each start then ends with the inputs
        that the plant gets first."""
        assert model.horizon is not None
        self.model, self._steps = _with_late_inputs(model) if late else model, model.horizon
        self._poll, self._effort = poll, 0.0
        self.work = 0.0
        """Nominal seconds so far."""
        traced = partial(_traced, late=late * len(model.inputs))
        self._stepper = Stepper(self.model, traced, range(len(model.laws)))

    def normal(self, rng: np.random.Generator, runs: int) -> Array:
        """Standard normal numbers by step, law and run."""
        return rng.standard_normal((self._steps, len(self.model.laws), runs), np.float32)  # type: ignore[return-value]

    def record(
        self,
        starts: Array,
        normal: Array,
        places: Collection[int],
        adversary: Adversary | None = None,
    ) -> Recording:
        """Every row (x, d) of `starts` meets all the noise, and its runs stand together."""
        model, each, n = self.model, normal.shape[-1], self.model.dimension
        count, size, skipped = len(starts) * each, starts.shape[1], model.prelude
        held = np.repeat(starts, each, axis=0)
        rows = np.zeros((OWN_ROWS + size + len(model.inputs), count))
        rows[GOING], rows[OWN_ROWS : OWN_ROWS + size] = 1, held.T
        states = {place: np.empty((self._steps + 1, count)) for place in places}
        inputs = np.empty((self._steps + 1, len(model.inputs), count))

        def supply(steps: range, _: Numbers) -> Array:
            values = map(supplied_value, model.laws, normal[steps.start].astype(float))
            return np.tile(list(values), len(starts))[None]

        def hook(step: int, _: Numbers, own: Array) -> None:
            if adversary and step != self._steps:
                points = own[OWN_ROWS : OWN_ROWS + size].T
                points[:, n:] = adversary(step, points[:, :n], held[:, n:])
            inputs[step] = own[OWN_ROWS + size :]  # those of the step before
            for place, values in states.items():
                values[step] = own[OWN_ROWS + place]

        self._effort += effort_of(count, count)
        patience, seeds = Patience(self._steps, self._steps), np.zeros(count, np.uint64)
        with np.errstate(all="ignore"):
            rows, work = self._stepper.follow(
                rows, seeds, patience, self._effort, self._poll, supply, hook
            )
        self.work += work + _PER_VALUE * count * self._steps * (len(rows) + len(states))
        return Recording(
            np.where(rows[OUTCOME] == SUCCEEDED, SUCCEEDED, FAILED).astype(np.int8),
            rows[LENGTH].astype(np.int64) - skipped,
            {place: values[skipped:] for place, values in states.items()},
            inputs[1 + skipped :],
        )


def _traced(stretch: Stretch, late: int) -> Program:
    model, trace = stretch.model, Trace()
    n, size = model.dimension, model.dimension + len(model.disturbances)
    count = OWN_ROWS + size + len(model.inputs)
    going, outcome, length, *point = (trace.source("row", row) for row in range(count))
    x, d, inputs = point[:n], point[n:size], point[size:]
    step = Step(stretch, Floats(trace), x, d)
    failing, succeeding, _ = step.classify()
    result = np.where(failing, FAILED, np.where(succeeding, SUCCEEDED, 0))
    outcome = np.where(np.abs(outcome) > 0, outcome, result)
    length = length + np.where(np.abs(outcome) > 0, 0.0, 1.0)
    if stretch.first != model.horizon:
        step.draw(range(len(model.laws)))
        inputs, x = step.move()
        if late and stretch.first >= model.prelude:
            d = [*d[:-late], *inputs]
    return trace.program([going, outcome, length, *x, *d, *inputs])


def _with_late_inputs(model: Model) -> Model:
    """Further parameters take the inputs' places, which the plant reads. The controller's memory
    follows the inputs to their new places."""
    own, count = model.variables, len(model.inputs)
    moved = {variable(place): variable(place + count) for place in own.inputs}
    plant = own.internal.start if own.internal else model.dimension
    motion = list(substitute(model.motion, moved))
    motion[:plant] = model.motion[:plant]
    read = set().union(*(node.variables for node in motion[:plant]))
    for place in reversed(own.internal):  # A delay that the plant has already grows by one step.
        if place in read and model.motion[place].op == "var":
            motion[place] = model.motion[place]
            read |= motion[place].variables
    variables = replace(
        own,
        names=(*own.names[: own.inputs.start], *(f"{u}~" for u in model.inputs), *model.inputs),
        parameters=range(own.parameters.start, own.inputs.stop),
        inputs=range(own.inputs.stop, own.inputs.stop + count),
    )
    ranges = (*model.disturbances, *[(Fraction(0), Fraction(0))] * count)
    return replace(model, variables=variables, motion=tuple(motion), disturbances=ranges)
