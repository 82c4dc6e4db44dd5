"""A problem under many values of some parameters, simulated side by side.

Where it can, each parameter becomes a memory that never changes, so that one compiled model serves
all values. One that must be a constant, as in a noise law, costs a new model for each value.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from reachavoid.problems.admissibility import prove_inputs
from reachavoid.problems.problem import Problem
from reachavoid.problems.sampling import disturbance_candidates, initial_candidates
from reachavoid.problems.values import as_text, is_list, mentioned
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.simulation.clearance import Clearance, reliability
from reachavoid.simulation.recorder import Recorder
from reachavoid.support.errors import InputError
from reachavoid.synthesis.behaviour import ENDLESS_STEPS, central_start, efforts
from reachavoid.synthesis.tuning.input_excess import InputExcess

CENTRE = 0
"""The case that starts at the centre of the initial set."""
_MOST_CASES, _BATCH = 48, 1_500_000
_PER_MODEL, _PER_RUN = 0.03, 1e-6  # nominal seconds


class Trials(NamedTuple):
    """By candidate. The first two are also by case."""

    reliability: Array
    shortfall: Array
    effort: Array
    """In the first case."""
    excess: Array
    """How far the inputs may leave their set."""


def exact_values(names: Sequence[str], values: Array) -> dict[str, Decimal]:
    return {name: Decimal(repr(x)) for name, x in zip(names, values.tolist())}


class Family:
    """A case is an initial state with constant disturbances. `problem` may have any horizon."""

    def __init__(self, problem: Problem, names: Sequence[str]) -> None:
        self._problem = (
            problem.with_horizon(ENDLESS_STEPS) if math.isinf(problem.horizon) else problem
        )
        self._names, self._shared, self.work = names, False, 0.0
        self._member = _Member(self._problem, ())
        # The checker may know more about the states than the probes do.
        self._probing = not (self._member.excess(np.zeros((1, 0)))[0] and _admissible(problem))
        with suppress(InputError):
            self._member, self._shared = _Member(_as_memory(self._problem, names), names), True
        self.cases = len(self._member.starts)
        self.steps = int(self._problem.horizon)

    def normal(self, rng: np.random.Generator, runs: int) -> Array:
        return self._member.recorder.normal(rng, runs)

    def trials(self, values: Array, cases: Sequence[int], normal: Array) -> Trials:
        """`values` has a row for each candidate. All meet the same noise."""
        if self._shared:
            found = self._tried(self._member, values, cases, normal)
        else:
            parts = [self._rebuilt(row, cases, normal) for row in values]
            found = Trials(*map(np.concatenate, zip(*parts)))
        return found if self._probing else found._replace(excess=0 * found.excess)

    def _rebuilt(self, row: Array, cases: Sequence[int], normal: Array) -> Trials:
        self.work += _PER_MODEL
        with suppress(InputError):
            member = _Member(self._problem.with_parameters(exact_values(self._names, row)), ())
            return self._tried(member, np.zeros((1, 0)), cases, normal)
        worst = np.full((1, len(cases)), 1e3)
        return Trials(-worst, worst, np.ones(1), np.ones(1))

    def _tried(
        self, member: "_Member", values: Array, cases: Sequence[int], normal: Array
    ) -> Trials:
        starts = np.tile(member.starts[np.array(cases) % len(member.starts)], (len(values), 1))
        starts[:, member.places] = np.repeat(values, len(cases), axis=0)
        clearance, model, runs = member.clearance, member.recorder.model, normal.shape[-1]
        size = (self.steps + 1) * (len(clearance.places) + len(model.inputs) + 1)
        together, before, parts = max(1, _BATCH // (runs * size)), member.recorder.work, []
        for first in range(0, len(starts), together):
            count = len(own := starts[first : first + together])
            recording = member.recorder.record(own, normal, clearance.places)
            found = reliability(clearance(recording, count))
            lacking = clearance.shortfall(recording, count) if found.min() < 0 else np.zeros(count)
            parts.append([found, lacking, efforts(model, recording, count)])
        self.work += member.recorder.work - before
        self.work += len(starts) * runs * (2 * clearance.work_per_run + _PER_RUN)
        index, shortfall, effort = np.hstack(parts).reshape(3, len(values), -1)
        return Trials(index, shortfall, effort[:, 0], member.excess(values))


class _Member:
    """One model, whose states of these names hold the parameters."""

    def __init__(self, problem: Problem, names: Sequence[str]) -> None:
        model, rng = problem.model, np.random.default_rng(0)
        self.places = [model.states.index(name) for name in names]
        self.recorder, self.clearance = Recorder(model), Clearance(problem)
        self.excess = InputExcess(problem, self.places)
        states, values = initial_candidates(model, rng), disturbance_candidates(model, rng)
        i, j = np.indices((len(states), len(values))).reshape(2, -1)
        likeliest = np.argsort((i + 1) * (j + 1), kind="stable")[:_MOST_CASES]
        pairs = np.hstack([states[i[likeliest]], values[j[likeliest]]])
        self.starts = np.vstack([central_start(model), pairs])


def _admissible(problem: Problem) -> bool:
    with suppress(InputError):
        return prove_inputs(problem.model)
    return False


def _as_memory(problem: Problem, names: Sequence[str]) -> Problem:
    """The parameters that follow from these become definitions."""
    document, moving = problem.to_dict(), {*names}
    parameters, definitions = document.get("parameters", {}), document.setdefault("definitions", {})
    parameters = {name: value for name, value in parameters.items() if name not in moving}
    formulas = {k: v for k, v in parameters.items() if not (is_list(v) or isinstance(v, dict))}
    while more := [k for k in formulas if k not in moving and mentioned(formulas[k]) & moving]:
        moving.update(more)
        definitions |= {name: as_text(parameters.pop(name)) for name in more}
    held = {name: {"start": 0, "next": name} for name in names}
    document |= {"parameters": parameters, "memory": document.get("memory", {}) | held}
    del document["version"]
    document.pop("order", None)
    return Problem.from_dict(document)
