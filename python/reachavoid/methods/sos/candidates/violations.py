"""A search for the states at which a candidate breaks the sound conditions, in floating point.

The paper holds Q_i = R_i - alpha_i - beta_1 - ... - beta_i to lie below the probability with i
steps left. That follows if Q meets `proofs.sos.conditions`, with the claim as their gamma.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from reachavoid.methods.sos.candidates.candidate import Candidate
from reachavoid.methods.sos.candidates.fitting import Fitted
from reachavoid.methods.sos.collocation import spread
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import union_mask
from reachavoid.proofs.sos.program import Condition
from reachavoid.support.clock import Run

NEGLIGIBLE = 1e-6  # what solvers leave
SAMPLES_PER_AXIS = 400
FOLLOWED = 10
REFINEMENTS = (0.05, 0.005, 0.0005)  # how far each later round looks from the worst states so far
DIGITS = 5  # of a state, counted from the width of its patch
Lowest = dict[tuple[str, int], tuple[float, Array]]  # by role and stage: the value, and its state


@dataclass(frozen=True)
class Violation:
    """At `state`, with `steps` steps left, `requires` fails by `amount`."""

    condition: str
    steps: int | None
    state: dict[str, float]
    amount: float
    requires: str


def lowest_values(fitted: Fitted, run: Run) -> Lowest:
    found: Lowest = {}
    for condition in fitted.program.conditions:
        run.poll()
        place, lowest = (condition.role, condition.subject), _lowest(fitted, condition)
        if lowest is not None and (place not in found or lowest[0] < found[place][0]):
            found[place] = lowest
    return found


def violations(candidate: Candidate, fitted: Fitted, lowest: Lowest) -> list[Violation]:
    """The worst state for each condition and polynomial, the largest amount first."""
    layout = fitted.program.layout
    rounding = 1e-13 * max(float(np.abs(c).sum()) for c in fitted.coefficients)
    found = []
    for (role, stage), (value, state) in lowest.items():
        slack, steps, requires = min(_slacks(candidate, fitted, role, stage))
        amount = -(value + slack)
        strict = role == "step" and layout.steps is None and not layout.model.spec.final_value
        if amount > (-1e-12 if strict else NEGLIGIBLE + rounding):
            where = dict(zip(layout.model.states, state.tolist()))
            name = role.removesuffix("-failure")
            found.append(Violation(name, steps, where, max(0.0, amount), requires))
    return sorted(found, key=lambda violation: -violation.amount)


def _slacks(
    candidate: Candidate, fitted: Fitted, role: str, stage: int
) -> Iterator[tuple[float, int | None, str]]:
    """What the scalars add to a condition, with the steps left and the condition in words.

    A time-invariant candidate's slack is affine in the steps left, so their ends are enough.
    """
    layout = fitted.program.layout
    span, final = layout.steps, layout.model.spec.final_value

    def offset(i: int) -> float:
        return float(candidate.offset(0 if span is None else i))

    def r(i: int, x: str = "x") -> str:
        return f"R({x}, {i})" if candidate.steps else f"R({x})"

    def expected(i: int) -> str:
        return "E[" + r(i, "x'") + _less(offset(i)) + "]"

    last = (span or 1) - 1
    if role.startswith("start"):
        claim = float(candidate.claim(layout.model.horizon or math.inf))
        if role == "start":
            text = f"{claim:.6g} <= {expected(last)} on the initial set"
            yield -fitted.mass * offset(last) - claim, span, text
        else:
            yield -claim, span, "that no initial state has already failed"
        return
    ends = {0} if role == "terminal" else {int(role == "step"), last}
    for i in {stage} if candidate.steps else ends:
        steps = None if span is None else i
        if role == "step":
            sign = "<" if span is None and not final else "<="
            text = f"{r(i)}{_less(offset(i))} {sign} {expected(i - 1)} where the run goes on"
            yield offset(i) - fitted.mass * offset(i - 1), steps, text
        else:
            top = offset(i) + {"target": 1, "terminal": final}.get(role, 0)
            yield offset(i), steps, f"{r(i)} <= {top:.6g} {_PLACES[role]}"


_PLACES = {
    "target": "in the target",
    "failure": "wherever the run has failed",
    "terminal": "where the run goes on with no steps left",
}


def _less(value: float) -> str:
    return f" {'-' if value > 0 else '+'} {abs(value):.6g}" if value else ""


def _lowest(fitted: Fitted, condition: Condition) -> tuple[float, Array] | None:
    """The least value found among states that are really in the set: a patch only covers it."""
    model, box = fitted.program.layout.model, condition.patch.box
    sets = {"target": model.reached, "failure": model.failed, "start-failure": model.failed}
    own = [sets.get(condition.role, model.running)]
    own += [model.initial] if condition.role.startswith("start") else []
    centre, radius = np.array(box.centre, float), np.array(box.radius, float)
    generator = np.random.default_rng(0)
    shape = (SAMPLES_PER_AXIS * len(box.axes) + 1, len(box.axes))
    # Many samples lie on the faces and corners, and the others crowd towards them.
    samples = np.clip(1.05 * np.cos(generator.uniform(0, np.pi, shape)), -1, 1)
    best, lowest = np.zeros((0, box.dimension)), np.zeros(0)
    for reach in (*REFINEMENTS, 0):
        states = centre + radius * spread(box, samples)
        for axis in box.axes:
            digits = DIGITS - math.ceil(math.log10(max(radius[axis], 1e-290)))
            rounded = states[:, axis].round(digits) + 0.0
            states[:, axis] = rounded.clip(float(box.low[axis]), float(box.high[axis]))
        states = np.unique(states, axis=0)
        states = states[np.all([union_mask(cells, states) for cells in own], axis=0)]
        if len(states):
            values = np.r_[lowest, fitted.values(condition, spread(box, box.to_unit(states)))]
            order = values.argsort()[:FOLLOWED]
            best, lowest = np.r_[best, states][order], values[order]
        if not len(best) or not box.axes:
            break
        around = box.to_unit(best).repeat(shape[0] // (3 * FOLLOWED), axis=0)
        samples = np.clip(around + reach * generator.standard_normal(around.shape), -1, 1)
    return (float(lowest[0]), best[0]) if len(best) else None
