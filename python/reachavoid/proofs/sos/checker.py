"""Prove a lower bound from a proposed polynomial certificate.

The checker finds by how much each condition of `conditions.py` holds or fails, and from those
margins a shift s_i >= 0 with R_i - s_i <= V_i wherever the tube allows the state to be. Because
V >= 0 and the cut has mass at most 1, E[V_i] >= E_W[R_i - s_i] >= E_W[R_i] - s_i. So

    s_0 = max(excess_0, -terminal margin),    s_i = max(excess_i, s_(i-1) - step margin_i),

where excess_i >= 0 is by how much R_i passes 1 on T or 0 on U. The bound is gamma - s_(H-1).
A poor proposal thus gives a weak bound, and never a wrong one.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import fmpq

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, fraction, rational, ring
from reachavoid.proofs.entry import Finding, certifies
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.moments import expectation
from reachavoid.proofs.sos.conditions import sound_program
from reachavoid.proofs.sos.jumps import with_jumps
from reachavoid.proofs.sos.layout import SUPERMARTINGALE, TIME_INVARIANT, TIME_VARYING, Layout
from reachavoid.proofs.sos.patches import Patch, patches
from reachavoid.proofs.sos.positivity import from_chebyshev, minimum
from reachavoid.proofs.sos.program import Condition, Program, Term
from reachavoid.proofs.sos.tube import image, initial_box
from reachavoid.support.errors import CertificateError

UNUSED_ROLES = ("floor", "limit")
GRID = 2**80  # margins are rounded down to multiples of 1 / GRID, which keeps their sums short


@dataclass(frozen=True)
class Proof:
    """What is proposed, in the bases of an engine's `Proposal`. None of it is trusted."""

    layout: Layout
    degree: int
    jumps: bool
    polynomials: Sequence[Array]
    factors: Mapping[str, Sequence[Array]]


def program_for(layout: Layout, degree: int, jumps: bool) -> Program:
    program = sound_program(layout, degree)
    return with_jumps(program) if jumps else program


class Proved:
    """The outcome of checking. `shifts[i]` is s_i; an infinite horizon has one shift, or none."""

    def __init__(self, proof: Proof) -> None:
        layout = proof.layout
        check_span(layout, proof.jumps)
        _check_tube(layout)
        self.program = program_for(layout, proof.degree, proof.jumps)
        self.polynomials = _exact_polynomials(self.program, proof)
        self._margins: dict[tuple[str, int], Fraction] = {}
        for condition in sorted(self.program.conditions, key=lambda c: c.role != "tail"):
            if condition.role not in UNUSED_ROLES:
                margin = self._margin(condition, proof.factors.get(condition.key, ()))
                place = (condition.role, condition.subject)
                self._margins[place] = min(margin, self._margins.get(place, margin))
        self.shifts = _shifts(layout, self._margins)
        self.lower_bound = min(max(self._bound(), Fraction(0)), Fraction(1))

    def minorant(self, terms: Iterable[Term], box: Box) -> Polynomial:
        """A polynomial, in the box's coordinates, that is at most what the terms stand for."""
        total = ring(box.dimension).constant(0)
        for term in terms:
            value, error = _term(self.program, self.polynomials[term.unknown], term, box)
            total += term.sign * value - error
            if term.argument is not None:  # -c F >= -h + the margin of h - c F >= 0
                total += rational(self._margins["tail", term.unknown])
        return total

    def _margin(self, condition: Condition, factors: Sequence[Array]) -> Fraction:
        """A lower bound on the condition's terms and constant, on its patch."""
        box = condition.patch.box
        total = self.minorant(condition.terms, box) + rational(condition.constant)
        margin = fraction(minimum(total, box, condition.weights, factors))
        return Fraction(math.floor(margin * GRID), GRID)

    def _bound(self) -> Fraction:
        layout = self.program.layout
        last = len(layout.stages) - 1
        if self._margins.get(("start-failure", last), 1) <= 0:  # 0 >= m > 0 shows it to be empty
            return Fraction(0)
        if not layout.start:
            return Fraction(1)
        return self._margins["start", last] - self.shifts[-1] if self.shifts else Fraction(0)


@certifies
def check(model: Model, proof: Proof) -> Iterator[Finding[Proved]]:
    if proof.layout.model is not model:
        raise CertificateError("the proof was laid out for another problem")
    proved = Proved(proof)
    yield Finding(proved.lower_bound, None, None, proved)


def _exact_polynomials(program: Program, proof: Proof) -> list[Polynomial]:
    arrays = [*proof.polynomials, *(f for group in proof.factors.values() for f in group)]
    if [len(c) for c in proof.polynomials] != program.sizes:
        raise CertificateError("its polynomials do not match its degree and the problem's sets")
    if not all(np.isfinite(array).all() for array in arrays):
        raise CertificateError("it has numbers that are not finite")
    heights = {jump.height for jump in program.jumps}  # these must not be negative
    return [
        from_chebyshev(np.maximum(c, 0) if i in heights else c, len(unknown.envelope.axes))
        for i, (c, unknown) in enumerate(zip(proof.polynomials, program.unknowns))
    ]


def check_span(layout: Layout, jumps: bool) -> None:
    """Fewer steps prove reach-avoid for an infinite horizon, as V grows with them. Safety falls."""
    model, steps = layout.model, layout.steps
    model.require_polynomial()
    growing = model.horizon is None and model.spec.final_value == 0
    allowed = {
        TIME_VARYING: steps is not None and (steps == model.horizon or growing),
        TIME_INVARIANT: steps == model.horizon,
        SUPERMARTINGALE: steps is None and growing and not jumps,
    }
    if steps == 0 or not allowed.get(layout.form):
        raise CertificateError("its kind and number of steps do not fit the problem's horizon")
    if len(model.policies) != 1 and (steps is None or len(model.policies) < steps):
        raise CertificateError("its problem lacks a controller for some step")


def _check_tube(layout: Layout) -> None:
    model, tube = layout.model, layout.tube
    if not tube or layout.cut.dimension != len(model.laws):
        raise CertificateError("it needs a tube, and a cut for each noise")
    if layout.steps is None and not (len(tube) == 1 and tube[0].contains(initial_box(model))):
        raise CertificateError("an infinite horizon needs one box that holds the initial set")
    proved = set()
    for step in range(2 if layout.steps is None else layout.steps):
        claim = (min(step, len(tube)), model.policy_index(step))
        if claim in proved:
            continue
        sources: Sequence[Patch] = (
            patches(model.running, layout.box_at(step)) if step else layout.start
        )
        reached = image(model, step, sources, layout.cut)
        if reached is not None and not layout.box_at(step + 1).contains(reached):
            raise CertificateError(f"the state can leave its envelope at step {step + 1}")
        proved.add(claim)


def _term(
    program: Program, polynomial: Polynomial, term: Term, box: Box
) -> tuple[Polynomial, fmpq]:
    """The term without its sign, in the box's coordinates, and a bound on its error there."""
    layout, states = program.layout, ring(box.dimension)
    envelope = program.unknowns[term.unknown].envelope
    if term.step is None:
        arguments = box.chart if term.argument is None else [box.pull_back(term.argument)]
        value = polynomial.compose(*envelope.normalise(arguments), ctx=states)
        return value if term.factor is None else value * box.pull_back(term.factor), fmpq(0)
    model, domain = layout.model, box.times(layout.cut)
    moved = envelope.normalise(domain.pull_back(f) for f in model.closed_loop(term.step))
    return expectation(polynomial, moved, model.laws, layout.cut, box.dimension)


def _shifts(layout: Layout, margins: Mapping[tuple[str, int], Fraction]) -> tuple[Fraction, ...]:
    def excess(stage: int, *roles: str) -> Fraction:
        found = (margins.get((role, stage), Fraction(0)) for role in ("target", "failure", *roles))
        return max(Fraction(0), -min(found))

    shifts = [excess(0, "terminal")]
    if layout.steps is None:
        # Reach-avoid: a strict drift of a bounded R makes the run leave C, with probability 1.
        # Safety: R - s_0 <= V_k then holds for every k, and so in the limit.
        drift = margins.get(("step", 0), 1)
        enough = drift >= 0 if layout.model.spec.final_value else drift > 0
        return tuple(shifts) if enough else ()
    for i in range(1, layout.steps):
        stage = i if layout.form == TIME_VARYING else 0
        carried = shifts[-1] - margins.get(("step", stage), shifts[-1])
        shifts.append(max(excess(stage), carried))
    return tuple(shifts)
