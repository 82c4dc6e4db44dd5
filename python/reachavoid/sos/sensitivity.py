"""The gradient of an SOS optimum with respect to the controller, from the dual moments.

The controller enters only through E_W[R(f(x, pi(x), w))]. So by the envelope theorem, adding
t phi(x) to input j moves the optimum at the rate sum over conditions of
moments[phi d/du_j E_W[R]]. The tube is held fixed.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from reachavoid.conditions.program import Program
from reachavoid.engines.expectation import expected_basis
from reachavoid.engines.protocol import Proposal
from reachavoid.model.core import Model
from reachavoid.polynomials.chebyshev import fekete_points, spread, vandermonde
from reachavoid.polynomials.exact import Array, Polynomial, evaluate, rational

RELATIVE_STEP = Fraction(1, 10**6)


def policy_gradient(program: Program, proposal: Proposal, basis: Sequence[Polynomial]) -> Array:
    """Of shape (policies, inputs, basis)."""
    layout, model = program.layout, program.layout.model
    gradient = np.zeros((len(model.policies), len(model.inputs), len(basis)))
    nudges = [_nudged(model, j) for j in range(len(model.inputs))]
    for condition in program.conditions:
        for term in condition.terms:
            if term.step is None or condition.key not in proposal.moments:
                continue
            box, envelope = condition.patch.box, layout.stages[term.unknown].envelope
            total = program.identity_degree(condition)
            unit = fekete_points(len(box.axes), total)
            masses = np.linalg.solve(vandermonde(unit, total).T, proposal.moments[condition.key])
            points = spread(box, unit)
            features = np.array([evaluate(box.pull_back(phi), points) for phi in basis])
            for j, (width, *pair) in enumerate(nudges):
                above, below = (
                    expected_basis(m, layout.cut, term.step, box, points, envelope, program.degree)
                    for m in pair
                )
                slope = (above - below) @ proposal.polynomials[term.unknown] / width
                gradient[model.policy_index(term.step), j] += features @ (masses * slope)
    return gradient


def _nudged(model: Model, index: int) -> tuple[float, Model, Model]:
    """The width of a central difference in one input, and the models at its two ends."""
    interval = model.input_set.intervals[index]
    scale = 1 if interval.low is None or interval.high is None else interval.high - interval.low
    step = RELATIVE_STEP * (scale or 1)

    def shifted(change: Fraction) -> Model:
        policies = tuple(
            tuple(u + rational(change) if j == index else u for j, u in enumerate(policy))
            for policy in model.policies
        )
        return replace(model, policies=policies)

    return float(2 * step), shifted(step), shifted(-step)
