"""Fixed polynomials in a sound program: their coefficients there, and the best shift of each.

Nothing here is trusted. A margin is the least value of a condition, with the scalars left out.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reachavoid.methods.sos.engines.embedded.assembly import term_values
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.chebyshev import exponents
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, fraction
from reachavoid.proofs.model.moments import cut_moments
from reachavoid.proofs.sos.checker import UNUSED_ROLES
from reachavoid.proofs.sos.conditions import sound_program
from reachavoid.proofs.sos.layout import TIME_VARYING, Layout
from reachavoid.proofs.sos.positivity import in_chebyshev
from reachavoid.proofs.sos.program import Condition, Program
from reachavoid.support.errors import LimitError

LARGEST_COEFFICIENT = 10**60
Margins = Mapping[tuple[str, int], float]  # by role and stage


def checked_program(layout: Layout, degree: int) -> Program:
    """The conditions that the checker uses."""
    program = sound_program(layout, degree)
    used = tuple(c for c in program.conditions if c.role not in UNUSED_ROLES)
    return replace(program, conditions=used)


@dataclass(frozen=True)
class Fitted:
    """`coefficients` has each stage's polynomial in the Chebyshev basis of its envelope."""

    program: Program
    coefficients: Sequence[Array]

    @classmethod
    def of(cls, layout: Layout, polynomials: Sequence[Polynomial], degree: int) -> "Fitted":
        pairs = zip(polynomials, layout.stages)
        coefficients = [_on_envelope(p, stage.envelope, degree) for p, stage in pairs]
        return cls(checked_program(layout, degree), coefficients)

    @cached_property
    def mass(self) -> float:
        """The probability that the noise stays in its cut."""
        layout = self.program.layout
        laws = zip(layout.model.laws, layout.cut.intervals)
        return math.prod(float(cut_moments(law, *ends, 1, 64)[0][0]) for law, ends in laws)

    def values(self, condition: Condition, points: Array) -> Array:
        """The condition at points in the coordinates of its patch's box."""
        total = np.full(len(points), float(condition.constant))
        for term in condition.terms:
            basis = term_values(self.program, condition.patch.box, term, points)
            total += term.sign * (basis @ self.coefficients[term.unknown])
        return total

    def best_shifts(self, margins: Margins, drift: float = 0.0) -> tuple[list[float], float]:
        """The constants to add to the polynomials, and the bound that these margins then give.

        Adding c_i to R_i adds mass * c_i to E_W[R_i], which only helps the later steps. So each is
        as large as its own conditions allow. For all time, R + c must also keep a `drift`.
        """
        layout, mass = self.program.layout, self.mass

        def room(stage: int, *roles: str) -> float:
            return min(margins.get((role, stage), math.inf) for role in roles)

        shifts = [min(room(0, "target", "failure", "terminal"), LARGEST_COEFFICIENT)]
        if layout.steps is None and (spare := room(0, "step") - drift) < (1 - mass) * shifts[0]:
            if mass >= 1:
                return shifts, 0.0
            shifts = [spare / (1 - mass)]
        for i in range(1, layout.steps or 0):
            stage = i if layout.form == TIME_VARYING else 0
            carried = room(stage, "step") + mass * shifts[-1]
            shifts.append(min(room(stage, "target", "failure"), carried, LARGEST_COEFFICIENT))
        last = len(layout.stages) - 1
        bound = room(last, "start") + mass * shifts[-1] if room(last, "start-failure") > 0 else 0
        # The checker lowers a time-invariant polynomial step by step, and never raises it.
        return shifts if layout.form == TIME_VARYING else [max(shifts)], min(max(bound, 0.0), 1.0)


def _on_envelope(polynomial: Polynomial, envelope: Box, degree: int) -> Array:
    exact = in_chebyshev(envelope.pull_back(polynomial)).to_dict()
    if any(abs(c) > LARGEST_COEFFICIENT for c in exact.values()):
        raise LimitError(f"the candidate passes {LARGEST_COEFFICIENT:.0e} where runs can go")
    by_axes = {tuple(int(e[a]) for a in envelope.axes): fraction(c) for e, c in exact.items()}
    basis = exponents(len(envelope.axes), degree).tolist()
    return np.array([float(by_axes.get(tuple(exponent), 0)) for exponent in basis])
