"""Whether a controller stays in its input set, with a message that says where it does not."""

from decimal import Decimal
from fractions import Fraction

from reachavoid.problems.sets import range_text
from reachavoid.problems.values import number_text, polynomial_text
from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree, value_at
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.geometry.effort import axes_of
from reachavoid.proofs.input_constraint import Violation, inputs_proved
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import InputError


def prove_inputs(model: Model) -> bool:
    """True if that is proved, and False if undecided. Raises InputError with a counterexample."""
    try:
        return inputs_proved(model)
    except Violation as found:
        state = _rounded(found.state, found.leaving)
        raise InputError(_message(model, found.step, found.constraint, state)) from None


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
