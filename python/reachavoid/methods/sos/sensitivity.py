"""The gradient of an SOS optimum with respect to the controller, from the dual moments.

The controller enters through E_W[R(f(x, pi(x), w))]. So by the envelope theorem, adding t phi(x)
to input j moves the optimum at the rate sum over conditions of moments[phi d/du_j E_W[R]]. With
jumps it also moves the argument of each tail polynomial, and the ends of the interval on which
that must bound its tail. The layout is held fixed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval

from reachavoid.methods.sos.collocation import fekete_points, spread, vandermonde
from reachavoid.methods.sos.engines.expectation import expected_basis
from reachavoid.methods.sos.engines.protocol import Proposal
from reachavoid.proofs.arithmetic.box import Box, enclose
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, evaluate, rational, ring
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.sos.layout import Layout
from reachavoid.proofs.sos.program import Condition, Program, Term

RELATIVE_STEP = 1e-6


def policy_gradient(program: Program, proposal: Proposal, basis: Sequence[Polynomial]) -> Array:
    """Of shape (policies, inputs, basis)."""
    model, solution = program.layout.model, _Solution(program, proposal)
    gradient = np.zeros((len(model.policies), len(model.inputs), len(basis)))
    nudges = [_Nudge.of(program.layout, j) for j in range(len(model.inputs))]
    moved_ends: set[tuple[int, int]] = set()
    for condition in program.conditions:
        expectation = next((term for term in condition.terms if term.step is not None), None)
        if expectation is None or expectation.step is None or condition.key not in proposal.moments:
            continue
        box, step = condition.patch.box, expectation.step
        points, masses = solution.measure(condition)
        features = np.array([evaluate(box.pull_back(phi), points) for phi in basis])
        rows = gradient[model.policy_index(step)]
        for row, nudge in zip(rows, nudges):
            above, below = (solution.expected(m, expectation, box, points) for m in nudge.models)
            row += features @ (masses * (above - below) / nudge.width)
        for term in condition.terms:
            if term.argument is None:
                continue
            speeds = [nudge.speed(step, solution.faces[term.unknown]) for nudge in nudges]
            slope = solution.slope(term, evaluate(box.pull_back(term.argument), points))
            for row, speed in zip(rows, speeds):
                row += features @ (masses * slope * evaluate(box.pull_back(speed), points))
            levels = program.unknowns[term.unknown].envelope.intervals[0]
            for side, end in enumerate(enclose(term.argument, box)):
                if end == levels[side] and (term.unknown, side) not in moved_ends:
                    moved_ends.add((term.unknown, side))
                    changes = [[speed * phi for phi in basis] for speed in speeds]
                    rate = solution.end_rates[term.unknown][side]
                    rows += rate * _end_speeds(term.argument, changes, box, side)
    return gradient


@dataclass(frozen=True)
class _Solution:
    program: Program
    proposal: Proposal

    def measure(self, condition: Condition) -> tuple[Array, Array]:
        """Points in the patch's own coordinates, and signed masses that have the dual moments."""
        box, degree = condition.patch.box, self.program.identity_degree(condition)
        unit = fekete_points(len(box.axes), degree)
        moments = self.proposal.moments[condition.key]
        masses = np.linalg.solve(vandermonde(unit, degree).T, moments)
        return spread(box, unit), masses.astype(float)

    def expected(self, model: Model, term: Term, box: Box, points: Array) -> Array:
        program, envelope = self.program, self.program.unknowns[term.unknown].envelope
        values = expected_basis(
            model, program.layout.cut, term.step or 0, box, points, envelope, program.degree
        )
        return term.sign * values @ self.proposal.polynomials[term.unknown]

    def slope(self, term: Term, levels: Array) -> Array:
        """The derivative of a term in one variable: a tail polynomial, or a height times a tail."""
        envelope = self.program.unknowns[term.unknown].envelope
        coefficients = term.sign * self.proposal.polynomials[term.unknown]
        if term.factor is not None:
            return coefficients[0] * evaluate(term.factor.derivative(0), levels[:, None])
        if not envelope.axes:
            return np.zeros_like(levels)
        unit = envelope.to_unit(levels[:, None])[:, 0]
        return np.asarray(chebval(unit, chebder(coefficients)) / float(envelope.radius[0]))

    @cached_property
    def _tails(self) -> list[Condition]:
        return [condition for condition in self.program.conditions if condition.role == "tail"]

    @cached_property
    def faces(self) -> dict[int, Polynomial]:
        """For each tail polynomial, the face that it is about."""
        faces = {jump.height: jump.face for jump in self.program.jumps}
        return {
            condition.subject: faces[term.unknown]
            for condition in self._tails
            for term in condition.terms
            if term.factor is not None
        }

    @cached_property
    def end_rates(self) -> dict[int, Array]:
        """For each tail polynomial, the optimum's rate in the two ends of its interval."""
        rates = {condition.subject: np.zeros(2) for condition in self._tails}
        for condition in self._tails:
            box, whole = condition.patch.box, self.program.unknowns[condition.subject].envelope
            points, masses = self.measure(condition)
            levels = evaluate(box.chart[0], points)
            slope = masses * sum(self.slope(term, levels) for term in condition.terms)
            for side, share in enumerate([(1 - points[:, 0]) / 2, (1 + points[:, 0]) / 2]):
                if box.intervals[0][side] == whole.intervals[0][side]:
                    rates[condition.subject][side] += slope @ share
        return rates


@dataclass(frozen=True)
class _Nudge:
    """A central difference in one input: its width, and the models at its two ends."""

    width: float
    models: tuple[Model, Model]

    @classmethod
    def of(cls, layout: Layout, index: int) -> "_Nudge":
        """It moves the next state by a small share of the tube, whatever the units."""
        model, tube = layout.model, Box.hull([*layout.tube, *(patch.box for patch in layout.start)])
        slopes = tuple(f.derivative(model.dimension + index) for f in model.dynamics)
        rates = [
            max(map(abs, enclose(slope, tube.times(layout.cut)))) / radius
            for slope, radius in zip(model.under_policy(slopes, 0), tube.radius)
            if radius
        ]
        step = RELATIVE_STEP / float(max(rates, default=0) or 1)

        def shifted(change: float) -> Model:
            policies = tuple(
                tuple(u + rational(change) if j == index else u for j, u in enumerate(policy))
                for policy in model.policies
            )
            return model.with_policies(policies)

        return cls(2 * step, (shifted(step), shifted(-step)))

    def speed(self, step: int, face: Polynomial) -> Polynomial:
        """How fast the input takes the next state beyond the face, as a polynomial in x."""
        above, below = (face.compose(*model.closed_loop(step)) for model in self.models)
        states, noises = ring(self.models[0].dimension), len(self.models[0].laws)
        noiseless = (above - below).compose(*states.gens(), *[states.constant(0)] * noises)
        return noiseless / rational(self.width)


def _end_speeds(level: Polynomial, changes: list[list[Polynomial]], box: Box, side: int) -> Array:
    """The rate at which one end of the level's range on the box moves with each change."""
    step = Fraction(1, 10**30)  # the arithmetic is exact

    def speed(change: Polynomial) -> float:
        above, below = (enclose(level + rational(s) * change, box)[side] for s in (step, -step))
        return float((above - below) / (2 * step))

    return np.array([[speed(change) for change in row] for row in changes])
