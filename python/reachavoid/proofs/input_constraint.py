"""The proof that a controller stays in its input set wherever the run goes on.

For each constraint g(u) >= 0 and each running cell, the states of the cell with g(pi(x)) < 0 must
form an empty set. That is decided exactly when everything is affine, and by branch and bound in
rational arithmetic otherwise.
"""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

from reachavoid.problems.sets import range_text
from reachavoid.problems.values import number_text, polynomial_text
from reachavoid.proofs.arithmetic.box import Box, enclose
from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree, ring, value_at
from reachavoid.proofs.geometry.cells import Cell, Inequality
from reachavoid.proofs.geometry.convex import Point, faces
from reachavoid.proofs.geometry.effort import Effort, Undecided, axes_of
from reachavoid.proofs.geometry.emptiness import find_point
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import InputError

_EFFORT = 1_000_000
_MOST_UNDECIDED = 3


def prove_inputs(model: Model) -> bool:
    """True if every policy is proved to map `model.running` into the input set, False if undecided.

    Raises InputError, with a state, where a policy leaves the set.
    """
    if not model.inputs:
        return True
    ranges = faces(Cell(model.input_set.intervals))
    constraints = [g.polynomial for g in (*model.input_set.inequalities, *ranges)]
    boxes = [cell.box for cell in model.running]
    hull = Box.hull(filter(None, boxes)) if boxes and all(boxes) else None
    undecided = 0
    for step, policy in _distinct(model):
        for constraint in constraints:
            margin = constraint.compose(*policy, ctx=ring(model.dimension))
            if hull and enclose(margin, hull)[0] >= 0:
                continue
            for cell, box in zip(model.running, boxes):
                if box and enclose(margin, box)[0] >= 0:
                    continue
                leaving = Cell(cell.intervals, (*cell.inequalities, ~Inequality(margin)))
                try:
                    state = find_point(leaving, Effort(_EFFORT))
                except Undecided:
                    # Another constraint may still be broken, which is worth a few more searches.
                    if (undecided := undecided + 1) == _MOST_UNDECIDED:
                        return False
                    continue
                if state is not None:
                    raise InputError(_message(model, step, constraint, _rounded(state, leaving)))
    return bool(model.policies) and not undecided


def _distinct(model: Model) -> Iterator[tuple[int, tuple[Polynomial, ...]]]:
    for step, policy in enumerate(model.policies):
        if step == 0 or policy != model.policies[step - 1]:
            yield step, policy


def _rounded(state: Point, cell: Cell) -> Point:
    """A nearby point of the cell with few digits, if there is one."""
    shorter = (tuple(Fraction(round(x, digits)) for x in state) for digits in range(18))
    return next(filter(cell.holds, shorter), state)


def _short(value: Fraction) -> str:
    if abs(value) < 10**18 and 10**18 % value.denominator == 0:
        return number_text(value)
    return f"about {Decimal(value.numerator) / value.denominator:.12g}"


def _message(model: Model, step: int, constraint: Polynomial, state: Point) -> str:
    values = [value_at(u, state) for u in model.policies[step]]
    axes = sorted(axes_of(constraint))
    broken = f"{polynomial_text(constraint, model.inputs)} >= 0"
    if len(axes) == 1 and degree(constraint) == 1:
        broken = f"{model.inputs[axes[0]]} {range_text(model.input_set.intervals[axes[0]])}"
    where = ", ".join(f"{name} = {_short(x)}" for name, x in zip(model.states, state))
    gives = ", ".join(f"{model.inputs[axis]} = {_short(values[axis])}" for axis in axes)
    when = f" at step {step}" if len(model.policies) > 1 else ""
    return (
        f"the controller leaves its input range{when}: at {where} it gives {gives}, "
        f"but the inputs need {broken}"
    )
