"""A template as a controller with parameters, in the names of what the controller sees.

Its coefficients are by block of steps, state of the mission, input and term. The terms are
monomials of the readings, which are centred and scaled by simulated runs, as the inputs are by
their ranges.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from math import comb, prod
from typing import Any

import numpy as np

from reachavoid.problems.admissibility import saturated_text
from reachavoid.problems.mission import PROGRESS, STATE
from reachavoid.problems.problem import Problem
from reachavoid.problems.sampling import random_states
from reachavoid.problems.values import polynomial_text
from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.polynomial import Array, fraction, rational, ring
from reachavoid.simulation.runs import Draws, Patience, Simulator
from reachavoid.simulation.signals import Signals
from reachavoid.support import limits
from reachavoid.support.exact_text import number_text
from reachavoid.synthesis.behaviour import ENDLESS_STEPS, central_start, half_widths
from reachavoid.synthesis.tuning.family import Family

MOST_COEFFICIENTS, _SHARED_FROM, _MOST_BLOCKS = 150, 60, 8
_RUNS, _RANDOM_GUESSES = 48, 24
_ROOM = 1.0005  # The search sees inputs this much larger, so that rounding keeps them in range.


class Readings:
    """What the controller sees in simulated runs: its own, or else some under constant inputs."""

    def __init__(self, problem: Problem) -> None:
        model, view = problem.model, problem.lowered.loop.view
        self.names = [name for name in view.states if name != STATE]
        knows = isinstance(view.meanings.get(PROGRESS), Node)
        self.stages = max(1, len(problem.lowered.stages) * knows)
        ends = [
            [float(x) for x in (i.low, i.high) if x is not None] for i in model.input_set.intervals
        ]
        self.middles = np.array([np.mean(own) if own else 0.0 for own in ends])
        self.halves = half_widths(model)
        rows = self._simulated(problem) if problem.controller else self._constant(problem)
        self.values, self.inputs, stage = np.hsplit(rows, [len(self.names), -1])
        self.stage, self.own = stage[:, 0].round(), problem.controller is not None
        if self.own and len(rows):
            usual = 3 * np.sqrt(np.mean((self.inputs - self.middles) ** 2, axis=0))
            free = np.array([len(own) < 2 for own in ends]) & (usual > 0)
            self.halves = np.where(free, usual, self.halves)

    def _constant(self, problem: Problem) -> Array:
        inputs = (self.middles + share * self.halves for share in (-0.5, 0, 0.5))
        laws = (dict(zip(problem.inputs, u.tolist())) for u in inputs)
        return np.vstack([self._simulated(problem.with_controller(law)) for law in laws])

    def _simulated(self, problem: Problem) -> Array:
        """Rows of the readings, the inputs and the mission's state."""
        model, rng = problem.model, np.random.default_rng(0)
        starts = np.tile(central_start(model), (_RUNS, 1))
        starts[:, : model.dimension] = random_states(model, _RUNS, rng)
        simulator, steps = Simulator(model, test_inputs=False), Patience(*[ENDLESS_STEPS] * 2)
        runs = Signals(problem, simulator.paths(starts, Draws.fresh(rng, _RUNS), steps))
        names = [*self.names, *problem.inputs, *[PROGRESS] * (self.stages > 1)]
        columns = [runs.of(problem.lowered.signals[name]).ravel() for name in names]
        rows = np.column_stack(columns + [0 * columns[0]] * (self.stages == 1))
        return rows[(np.abs(rows) < 1e50).all(axis=1)]


class Formulas:
    def __init__(
        self,
        problem: Problem,
        readings: Readings,
        degree: int,
        *,
        linear: bool,
        varying: bool,
        clipped: bool,
    ) -> None:
        self._problem, self._readings, self._clipped = problem, readings, clipped
        count, inputs = len(readings.names), len(problem.inputs)
        each = inputs * (comb(count + degree, degree) - linear)
        limits.require_at_most(each, MOST_COEFFICIENTS, "coefficients in a tuned controller")
        self._terms = [
            t
            for d in range(linear, degree + 1)
            for t in combinations_with_replacement(range(count), d)
        ]
        # Where there would be too many, neighbouring states of a mission, and steps, share theirs.
        stages = int(np.clip(_SHARED_FROM // each, 1, readings.stages))
        most = min(_MOST_BLOCKS, problem.horizon) if varying else 1
        self.blocks = int(np.clip(_SHARED_FROM // (each * stages), min(2, most), most))
        self._varying, self._shape = varying, (self.blocks, stages, inputs, len(self._terms))
        values = readings.values if len(readings.values) else np.zeros((1, count))
        self._centres = _short(values.mean(axis=0) * (not linear), 3)
        spreads = np.sqrt(np.mean((values - np.array(self._centres, float)) ** 2, axis=0))
        self._weights = _short(1 / np.where(spreads > 1e-12, 2 * spreads, 1), 2)
        self._middles, self._halves = (
            _short(readings.middles * (not linear), 12),
            _short(readings.halves, 3),
        )
        taken = repr(problem.to_dict())
        prefix = next("c" + "_" * k for k in range(1, 999) if "c" + "_" * k not in taken)
        names = [f"{prefix}{i}" for i in range(prod(self._shape))]
        system = problem.system.with_tables(
            parameters=problem.system.constants.written | dict.fromkeys(names, 0)
        )
        controller = self._controller(np.reshape(names, self._shape), self._with_names)
        document = (
            problem.with_controller(None).to_dict() | system.to_dict() | {"controller": controller}
        )
        self.family = Family(
            Problem.from_dict({k: v for k, v in document.items() if k not in ("version", "order")}),
            names,
        )

    def guesses(self, simpler: "tuple[Formulas, Array] | None") -> Array:
        """A simpler template's best, or else the nearest to the problem's own, and random ones."""
        first, size = np.zeros(self._shape), prod(self._shape)
        if simpler is not None:
            known = simpler[1].reshape(simpler[0]._shape)[0]
            stages = np.arange(self._shape[1]) * len(known) // self._shape[1]
            first[..., : known.shape[-1]] = known[stages]
            return first.reshape(1, size)
        if self._readings.own:
            first[:] = self._fitted()
        drawn = (
            np.random.default_rng(0).normal(size=(_RANDOM_GUESSES, size)) / len(self._terms) ** 0.5
        )
        return np.vstack([first.ravel(), np.zeros(size), drawn])

    def decode(self, places: Array) -> Array:
        return places if self._clipped else places * _ROOM

    def problem(self, place: Array) -> Problem:
        return self._problem.with_controller(
            self._controller(place.reshape(self._shape), self._with_numbers)
        )

    def _fitted(self) -> Array:
        """By least squares, on the steps at which the problem's controller does not saturate."""
        own, (_, stages, inputs, terms) = self._readings, self._shape
        scaled = (own.values - np.array(self._centres, float)) * np.array(self._weights, float)
        columns = np.column_stack([scaled[:, list(term)].prod(axis=1) for term in self._terms])
        wanted = (own.inputs - np.array(self._middles, float)) / np.array(self._halves, float)
        found = np.zeros((stages, inputs, terms))
        for stage, u in np.ndindex(stages, inputs):
            here = own.stage * stages // own.stages == stage
            free = (
                here
                & (wanted[:, u] > wanted[:, u].min(initial=0))
                & (wanted[:, u] < wanted[:, u].max(initial=0))
            )
            rows = free if free.sum() > 2 * terms else here
            found[stage, u] = np.linalg.lstsq(columns[rows], wanted[rows, u], rcond=1e-6)[0]
        return found

    def _controller(self, coefficients: Any, law: Callable[[int, Any], str]) -> dict[str, Any]:
        """`law` writes one input's formula from its coefficients."""
        problem, found = self._problem, dict[str, Any]()
        for u, (name, ends) in enumerate(zip(problem.inputs, problem.model.input_set.intervals)):
            texts = [self._by_stage([law(u, own) for own in block[:, u]]) for block in coefficients]
            texts = [saturated_text(text, ends) if self._clipped else text for text in texts]
            steps = int(problem.horizon) if self._varying else 0
            found[name] = [texts[k * len(texts) // steps] for k in range(steps)] or texts[0]
        return found

    def _by_stage(self, laws: Sequence[str]) -> str:
        text = laws[-1]
        for group in reversed(range(len(laws) - 1)):
            first_of_next = -(-(group + 1) * self._readings.stages // len(laws))
            text = f"if({PROGRESS} < {first_of_next - 0.5}, {laws[group]}, {text})"
        return text

    def _with_names(self, u: int, names: Sequence[str]) -> str:
        parts = zip(self._readings.names, self._centres, self._weights)
        scaled = [f"(({y} - ({number_text(c)}))*{number_text(w)})" for y, c, w in parts]
        terms = ("*".join([name, *(scaled[i] for i in t)]) for name, t in zip(names, self._terms))
        middle, half = number_text(self._middles[u]), number_text(self._halves[u])
        return f"{middle} + {half}*({' + '.join(terms)})"

    def _with_numbers(self, u: int, values: Array) -> str:
        space = ring(len(self._readings.names))
        parts = zip(space.gens(), self._centres, self._weights)
        scaled = [(y - rational(c)) * rational(w) for y, c, w in parts]
        law = space.constant(rational(self._middles[u]))
        for value, term in zip(values.tolist(), self._terms):
            size = space.constant(rational(Fraction(value) * self._halves[u]))
            law += prod((scaled[i] for i in term), start=size)
        # An offset that is large against the input's range has to cancel, and needs more digits.
        exact = law.to_dict()
        offset = abs(float(fraction(exact.get((0,) * len(scaled), rational(Fraction(0))))))
        digits = 5 + int(np.log10(1 + offset / float(self._halves[u])))
        short = _short(np.array([float(fraction(c)) for c in exact.values()]), digits)
        return polynomial_text(
            space.from_dict(dict(zip(exact, map(rational, short)))), self._readings.names
        )


def _short(values: Array, digits: int) -> list[Fraction]:
    return [Fraction(f"{x:.{digits}g}") for x in values.tolist()]
