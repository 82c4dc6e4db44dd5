"""Prove a lower bound from a proposed polynomial certificate.

The checker finds by how much each condition of `conditions.sound` holds or fails, and from those
margins a shift s_i >= 0 with R_i - s_i <= V_i wherever the tube allows the state to be. Because
V >= 0 and the cut has mass at most 1, E[V_i] >= E_W[R_i - s_i] >= E_W[R_i] - s_i. So

    s_0 = max(excess_0, -terminal margin),    s_i = max(excess_i, s_(i-1) - step margin_i),

where excess_i >= 0 is by how much R_i passes 1 on T or 0 on U. The bound is gamma - s_(H-1).
A poor proposal thus gives a weak bound, and never a wrong one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import fmpq

from reachavoid.checker.moments import expectation
from reachavoid.checker.positivity import from_chebyshev, minimum
from reachavoid.conditions.layout import SUPERMARTINGALE, TIME_INVARIANT, TIME_VARYING, Layout
from reachavoid.conditions.program import Condition, Term
from reachavoid.conditions.sound import sound_program
from reachavoid.conditions.tube import image, initial_box
from reachavoid.errors import CertificateError
from reachavoid.model.patches import Patch, patches
from reachavoid.polynomials.box import Box
from reachavoid.polynomials.exact import Array, Polynomial, degree, fraction, rational, ring

UNUSED_ROLES = ("floor", "limit")
GRID = 2**80


@dataclass(frozen=True)
class Proved:
    """`shifts[i]` is s_i. An infinite horizon has one shift, or none when nothing follows."""

    lower_bound: Fraction
    gamma: Fraction
    shifts: tuple[Fraction, ...]


def prove(
    layout: Layout, polynomials: Sequence[Array], factors: Mapping[str, Sequence[Array]]
) -> Proved:
    _check_span(layout)
    _check_tube(layout)
    arrays = [*polynomials, *(factor for group in factors.values() for factor in group)]
    if len(polynomials) != len(layout.stages) or not all(np.isfinite(a).all() for a in arrays):
        raise CertificateError("it needs one polynomial per stage, with finite numbers")
    exact = [from_chebyshev(c, len(s.envelope.axes)) for c, s in zip(polynomials, layout.stages)]

    margins: dict[tuple[str, int], Fraction] = {}
    for condition in sound_program(layout, 0).conditions:
        if condition.role not in UNUSED_ROLES:
            margin = _margin(layout, exact, condition, factors.get(condition.key, ()))
            place = (condition.role, condition.stage)
            margins[place] = min(margin, margins.get(place, margin))

    last, safety = len(layout.stages) - 1, layout.model.safety
    shifts = _shifts(layout, margins)
    gamma = margins.get(("start", last), Fraction(0))
    if margins.get(("start-failure", last), 1) <= 0:  # 0 >= m > 0 would show that part is empty
        bound = Fraction(0)
    elif not layout.start:
        bound = Fraction(1)
    elif layout.steps == 0:
        bound = Fraction(int(safety))
    else:
        bound = gamma - shifts[-1] if shifts else Fraction(0)
    return Proved(min(max(bound, Fraction(0)), Fraction(1)), gamma, shifts)


def _check_span(layout: Layout) -> None:
    """Fewer steps prove reach-avoid for an infinite horizon, as V grows with them. Safety falls."""
    model, steps = layout.model, layout.steps
    allowed = {
        TIME_VARYING: steps is not None
        and (steps == model.horizon or (model.horizon is None and not model.safety)),
        TIME_INVARIANT: steps == model.horizon,
        SUPERMARTINGALE: steps is None and model.horizon is None and not model.safety,
    }
    if not allowed.get(layout.form):
        raise CertificateError("its kind and number of steps do not fit the problem's horizon")
    if len(model.policies) != 1 and (steps is None or len(model.policies) < max(steps, 1)):
        raise CertificateError("its problem lacks a controller for some step")


def _check_tube(layout: Layout) -> None:
    model, tube = layout.model, layout.tube
    if layout.steps == 0:
        return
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


def _margin(
    layout: Layout, exact: Sequence[Polynomial], condition: Condition, factors: Sequence[Array]
) -> Fraction:
    """A lower bound on the condition's terms and constant, on its patch."""
    box = condition.patch.box
    total, error = ring(box.dimension).constant(rational(condition.constant)), fmpq(0)
    for term in condition.terms:
        value, value_error = term_on(layout, exact[term.stage], term, box)
        total, error = total + term.sign * value, error + value_error
    margin = fraction(minimum(total, box, condition.weights, factors) - error)
    return Fraction(math.floor(margin * GRID), GRID)


def term_on(
    layout: Layout, polynomial: Polynomial, term: Term, box: Box
) -> tuple[Polynomial, fmpq]:
    """The term in the box's coordinates, and a bound on its error there."""
    envelope, states = layout.stages[term.stage].envelope, ring(box.dimension)
    if term.step is None:
        return polynomial.compose(*envelope.normalise(box.chart), ctx=states), fmpq(0)
    model, domain = layout.model, box.times(layout.cut)
    moved = envelope.normalise(domain.pull_back(f) for f in model.closed_loop(term.step))
    growth = max([fmpq(1), *map(_norm, moved)]) ** degree(polynomial)
    composed = polynomial.compose(*moved, ctx=ring(domain.dimension))
    mean, error = expectation(composed, model.laws, layout.cut, _norm(polynomial) * growth)
    return mean.project_to_context(states, {i: i for i in range(box.dimension)}), error


def _norm(polynomial: Polynomial) -> fmpq:
    """The sum of the absolute coefficients, which is submultiplicative."""
    return sum(map(abs, polynomial.coeffs()), fmpq(0))


def _shifts(layout: Layout, margins: Mapping[tuple[str, int], Fraction]) -> tuple[Fraction, ...]:
    def excess(stage: int, *roles: str) -> Fraction:
        found = (margins.get((role, stage), Fraction(0)) for role in ("target", "failure", *roles))
        return max(Fraction(0), -min(found))

    shifts = [excess(0, "terminal")]
    if layout.steps is None:
        # Reach-avoid: a strict drift of a bounded R makes the run leave C, with probability 1.
        # Safety: R - s_0 <= V_k then holds for every k, and so in the limit.
        drift = margins.get(("step", 0), 1)
        return tuple(shifts) if drift > 0 or (drift == 0 and layout.model.safety) else ()
    for i in range(1, layout.steps):
        stage = i if layout.form == TIME_VARYING else 0
        carried = shifts[-1] - margins.get(("step", stage), shifts[-1])
        shifts.append(max(excess(stage), carried))
    return tuple(shifts[: layout.steps])
