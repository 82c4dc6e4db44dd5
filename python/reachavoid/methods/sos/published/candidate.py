"""A solution of a printed program, as a candidate."""

import math
from fractions import Fraction

from reachavoid.methods.sos.candidates.candidate import Candidate
from reachavoid.methods.sos.engines.protocol import Proposal
from reachavoid.problems.problem import Problem
from reachavoid.problems.values import polynomial_text
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, rational, ring, terms
from reachavoid.proofs.sos.positivity import from_chebyshev
from reachavoid.proofs.sos.program import Program

PLACES = 15  # to which each term is right, on the envelope


def candidate_of(problem: Problem, program: Program, proposal: Proposal) -> Candidate:
    texts = [
        polynomial_text(_in_monomials(coefficients, stage.envelope), problem.states)
        for coefficients, stage in zip(proposal.polynomials, program.layout.stages)
    ]
    # The program keeps these >= 0, which a solver misses by its tolerance.
    scalars = {name: max(0.0, proposal.scalars[name]) for name in program.scalars}
    alpha, beta = (
        [value for name, value in scalars.items() if name.startswith(letter)]
        for letter in ("alpha", "beta")
    )
    return Candidate(
        texts, alpha, beta, scalars["gamma"], variables=problem.states, problem=problem
    )


def _in_monomials(coefficients: Array, envelope: Box) -> Polynomial:
    """Monomials cancel on a box far from 0, so a coefficient may need more digits than a float."""
    states = ring(envelope.dimension)
    local = from_chebyshev(coefficients, len(envelope.axes))
    sizes = [float(max(-low, high)) or 1.0 for low, high in envelope.intervals]
    rounded = {}
    for exponent, value in terms(local.compose(*envelope.normalise(states.gens()), ctx=states)):
        reach = sum(power * math.log10(size) for power, size in zip(exponent, sizes))
        rounded[exponent] = rational(Fraction(round(value, PLACES + math.ceil(reach))))
    return states.from_dict(rounded)
