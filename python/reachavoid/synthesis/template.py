"""A family of controllers, with parameters scaled and decorrelated over the running set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from reachavoid.problems.admissibility import saturated_text
from reachavoid.problems.controller import Controller, Policies
from reachavoid.problems.graph_map import GraphMap
from reachavoid.problems.values import polynomial_text
from reachavoid.proofs.arithmetic.chebyshev import exponents
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.polynomial import (
    Array,
    Polynomial,
    fraction,
    rational,
    ring,
)
from reachavoid.proofs.geometry.effort import axes_of
from reachavoid.proofs.model.lowered import Model
from reachavoid.synthesis.scaling import Frame, floats, scaled

MAX_PARAMETERS = 400
SAMPLES = 2000


@dataclass(frozen=True, eq=False)
class Template:
    """v = features(t) @ gains(theta)[block of the step], in the frame's coordinates.

    A `linear` template is u = -K x, with degree 1. With `steps`, the controller varies in time;
    where that would take over MAX_PARAMETERS, neighbouring steps form a block and share gains.
    A `clipped` one cuts v off at the ends of the input ranges.
    """

    frame: Frame
    degree: int
    linear: bool = False
    steps: int | None = None
    clipped: bool = False

    @cached_property
    def _exponents(self) -> list[tuple[int, ...]]:
        rows = exponents(self.frame.model.dimension, self.degree)[int(self.linear) :].tolist()
        # Those on free axes come last, so that decorrelation leaves the others clear of them.
        return sorted(map(tuple, rows), key=self._is_free)

    def _is_free(self, exponent: Sequence[int]) -> bool:
        return any(exponent[axis] for axis in self.frame.free)

    @cached_property
    def _units(self) -> list[tuple[Fraction, Fraction]]:
        """The origin and the length of each state, as the monomials measure it."""
        box = self.frame.states
        if self.linear:
            return [(Fraction(0), max(-low, high)) for low, high in box.intervals]
        return list(zip(box.centre, box.radius))

    @cached_property
    def monomials(self) -> list[Polynomial]:
        """Exact polynomials in the model's states, at most 1 in size on the frame."""
        context = ring(self.frame.model.dimension)
        axes = [(x - rational(c)) / rational(r) for x, (c, r) in zip(context.gens(), self._units)]
        one = context.constant(1)
        return [math.prod((t**p for t, p in zip(axes, e)), start=one) for e in self._exponents]

    @cached_property
    def _monomials(self) -> GraphMap:
        box = self.frame.states
        return GraphMap.of([box.pull_back(m) for m in self.monomials], box.dimension)

    @cached_property
    def samples(self) -> Array:
        """States spread over the frame."""
        return np.random.default_rng(0).uniform(-1, 1, (SAMPLES, self.frame.model.dimension))

    @cached_property
    def _mixing(self) -> Array:
        """Turns the monomials into features that are orthonormal over the frame."""
        triangle = np.linalg.qr(self._monomials(self.samples), mode="r")
        return np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]) * math.sqrt(SAMPLES)

    def features(self, states: Array) -> Array:
        return self._monomials(states) @ self._mixing

    @cached_property
    def used(self) -> NDArray[np.bool_]:
        """By feature and input. Only by a clip can a bounded input follow an unbounded state."""
        allowed = self.frame.model.input_set
        tied = {axis for g in allowed.inequalities for axis in axes_of(g.polynomial)}
        unbounded = [
            interval.low is None and interval.high is None and index not in tied
            for index, interval in enumerate(allowed.intervals)
        ]
        movable = floats(self.frame.inputs)[1] > 0
        confined = [not self._is_free(e) for e in self._exponents]
        return (np.logical_or.outer(confined, unbounded) | self.clipped) & movable

    @cached_property
    def blocks(self) -> int:
        return max(1, min(self.steps or 1, MAX_PARAMETERS // max(1, int(self.used.sum()))))

    def block(self, step: int) -> int:
        return step * self.blocks // self.steps if self.steps else 0

    @property
    def size(self) -> int:
        return self.blocks * int(self.used.sum())

    @cached_property
    def _offset(self) -> Array:
        """v at theta = 0: the middle of the inputs, or u = 0 for a linear template."""
        box = self.frame.inputs
        return scaled(np.zeros(box.dimension), box) * self.linear

    def gains(self, theta: Array) -> Array:
        """Of shape (blocks, features, inputs)."""
        gains = np.zeros((self.blocks, *self.used.shape))
        gains[:, self.used] = theta.reshape(self.blocks, -1)
        return gains

    def flat(self, gains: Array) -> Array:
        """The inverse of `gains`, which also takes a gradient back to theta."""
        return gains[:, self.used].ravel()

    def inputs(self, features: Array, gains: Array) -> Array:
        """Before any clip."""
        return features @ gains + self._offset

    def saturated(self, inputs: Array) -> tuple[Array, NDArray[np.bool_] | bool]:
        """After the clip, and where that changes nothing."""
        if not self.clipped:
            return inputs, True
        clipped = np.clip(inputs, *self._limits)
        return clipped, clipped == inputs

    @cached_property
    def _limits(self) -> Array:
        """The lower and the upper ends of the input ranges, as values of v."""
        ends = [
            (-np.inf if i.low is None else i.low, np.inf if i.high is None else i.high)
            for i in self.frame.model.input_set.intervals
        ]
        return scaled(np.array(ends, float).T, self.frame.inputs)

    def pull(self, states: Array, gains: Array, weights: Array) -> Array:
        """The gradient in the states of weights . v, for the gains of one block."""
        return self._monomials.pull(states, weights @ (self._mixing @ gains).T)

    def chain(self, gradient: Array) -> Array:
        """To theta, from a gradient by step, input and coefficient of `monomials`."""
        total = np.zeros((self.blocks, *self.used.shape))
        for step, slopes in enumerate(gradient):
            total[self.block(step)] += (slopes @ self._mixing).T * floats(self.frame.inputs)[1]
        return self.flat(total)

    def fitted(self, inputs: Sequence[Array]) -> Array:
        """The least-squares fit to values of v at `samples`, given once or for each block."""
        gains = self.features(self.samples).T @ (np.array(inputs) - self._offset) / SAMPLES
        return self.flat(np.broadcast_to(gains, (self.blocks, *self.used.shape)))

    def nearest(self, model: Model) -> Array:
        """The least-squares fit to the model's controller. A clip is fitted by what it clips."""
        firsts = {self.block(step): step for step in reversed(range(self.steps or 1))}
        states, values = self.frame.unscaled(self.samples), []
        for _, step in sorted(firsts.items()):
            if self.clipped and model.policy.written:
                inputs = evaluate([_unclipped(u) for u in model.policy.formulas(step)], states)
            else:
                inputs = model.policy.inputs(step, states)
            values.append(np.nan_to_num(scaled(inputs, self.frame.inputs), posinf=0, neginf=0))
        return self.fitted(values)

    def controller(self, policies: Policies) -> Controller:
        model = self.frame.model
        if not self.clipped:
            return Controller.from_policies(model.states, model.inputs, policies)
        columns = [
            [saturated_text(polynomial_text(u, model.states), ends) for u in column]
            for column, ends in zip(zip(*policies), model.input_set.intervals)
        ]
        texts = [column if len(column) > 1 else column[0] for column in columns]
        return Controller(dict(zip(model.inputs, texts)), model.states)

    def policies(self, theta: Array, precision: float) -> Policies:
        """The controller in short decimals. Each term moves v by at most precision / 2."""
        box = self.frame.inputs
        blocks = [
            tuple(
                self._rounded(column, Fraction(0) if self.linear else centre, radius, precision)
                for column, centre, radius in zip((self._mixing @ gains).T, box.centre, box.radius)
            )
            for gains in self.gains(theta)
        ]
        return tuple(blocks[self.block(step)] for step in range(self.steps or 1))

    def _rounded(
        self, coefficients: Array, centre: Fraction, radius: Fraction, precision: float
    ) -> Polynomial:
        u = ring(self.frame.model.dimension).constant(rational(centre))
        if not radius:
            return u
        for coefficient, monomial in zip(coefficients, self.monomials):
            u += rational(radius * Fraction(coefficient)) * monomial
        # Highest terms first: the lower ones then make up for their change at the origin.
        pairs = sorted(zip(self._exponents, self.monomials), key=lambda pair: -sum(pair[0]))
        for exponent, monomial in pairs:
            value, leading = fraction(u[exponent]), fraction(monomial[exponent])
            largest = radius * leading * Fraction(precision)
            digits = math.log10(largest.numerator) - math.log10(largest.denominator)
            quantum = Fraction(10) ** math.floor(digits + 1e-9)
            u += rational((round(value / quantum) * quantum - value) / leading) * monomial
        return u


def _unclipped(u: Node) -> Node:
    while u.op in ("min", "max") and len(inner := [a for a in u.args if a.variables]) == 1:
        (u,) = inner
    return u
