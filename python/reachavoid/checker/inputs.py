"""The proof that a controller stays in its input set wherever the run goes on.

For each constraint g(u) >= 0 and each running cell, the states of the cell with g(pi(x)) < 0 must
form an empty set. That is decided exactly when everything is affine, and by branch and bound in
rational arithmetic otherwise.
"""

from collections.abc import Iterator
from fractions import Fraction

from reachavoid.errors import InputError
from reachavoid.model.cells import Cell, Inequality
from reachavoid.model.convex import Point, faces
from reachavoid.model.core import Model
from reachavoid.model.effort import Effort, Undecided
from reachavoid.model.search import find_point
from reachavoid.model.values import number_text, polynomial_text
from reachavoid.polynomials.box import Box, enclose
from reachavoid.polynomials.exact import Polynomial, degree, ring, value_at

_EFFORT_PER_SEARCH = 2_000_000
_EFFORT_IN_ALL = 20_000_000


def prove_inputs(model: Model) -> bool:
    """True if every policy is proved to map `model.running` into the input set, False if undecided.

    Raises InputError, with a state, where a policy leaves the set.
    """
    if not model.inputs:
        return True
    constraints = [g.polynomial for g in faces(Cell(model.input_set.intervals))]
    constraints += [g.polynomial for g in model.input_set.inequalities]
    boxes = [cell.box for cell in model.running]
    hull = Box.hull(filter(None, boxes)) if boxes and all(boxes) else None
    effort, proved = Effort(_EFFORT_IN_ALL), bool(model.policies)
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
                    with effort.share(_EFFORT_PER_SEARCH) as share:
                        state = find_point(leaving, share)
                except Undecided:
                    proved = False
                    continue
                if state is not None:
                    raise InputError(_message(model, step, constraint, _rounded(state, leaving)))
    return proved


def _distinct(model: Model) -> Iterator[tuple[int, tuple[Polynomial, ...]]]:
    for step, policy in enumerate(model.policies):
        if step == 0 or policy != model.policies[step - 1]:
            yield step, policy


def _rounded(state: Point, cell: Cell) -> Point:
    """A nearby point of the cell with few digits, if there is one."""
    shorter = (tuple(Fraction(round(x, digits)) for x in state) for digits in range(18))
    return next(filter(cell.holds, shorter), state)


def _message(model: Model, step: int, constraint: Polynomial, state: Point) -> str:
    values = [value_at(u, state) for u in model.policies[step]]
    axes = [axis for axis, power in enumerate(constraint.degrees()) if power > 0]
    broken = f"{polynomial_text(constraint, model.inputs)} >= 0"
    if len(axes) == 1 and degree(constraint) == 1:
        interval = model.input_set.intervals[axes[0]]
        low = "-inf" if interval.low is None else number_text(interval.low)
        high = "inf" if interval.high is None else number_text(interval.high)
        broken = f"{model.inputs[axes[0]]} in [{low}, {high}]"
    where = ", ".join(f"{name} = {number_text(x)}" for name, x in zip(model.states, state))
    gives = ", ".join(f"{model.inputs[axis]} = {number_text(values[axis])}" for axis in axes)
    when = f" at step {step}" if len(model.policies) > 1 else ""
    return (
        f"the controller leaves its input range{when}: at {where} it gives {gives}, "
        f"but the inputs need {broken}"
    )
