"""Whether a controller stays in its input set, with a message that says where it does not."""

from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from reachavoid.problems.controller import Controller
from reachavoid.problems.sets import range_text
from reachavoid.problems.values import polynomial_text
from reachavoid.proofs.arithmetic.evaluation import bounds, evaluate
from reachavoid.proofs.arithmetic.notation import brief_text
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, degree
from reachavoid.proofs.geometry.cells import Cell, Interval, intersection
from reachavoid.proofs.geometry.convex import Point
from reachavoid.proofs.geometry.effort import axes_of
from reachavoid.proofs.input_constraint import Violation, inputs_proved
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.display import state_text
from reachavoid.support.errors import InputError
from reachavoid.support.exact_text import number_text

_ROUNDING = 1e-9
_LONGEST_QUOTE = 200


def prove_inputs(model: Model, controller: Controller | None = None) -> bool:
    """True if that is proved, and False if undecided. Raises InputError with a counterexample.

    The error quotes `controller`, the model's own as it was written, in the `clip` to write.
    """
    try:
        proved = inputs_proved(model)
    except Violation as found:
        state = _rounded(found.state, found.leaving)
        message = _message(model, found.step, found.constraint, state)
        if len(axes := axes_of(found.constraint)) == 1 and degree(found.constraint) == 1:
            message += _saturation(model, min(axes), controller)
            if len(model.observed) > model.dimension or model.variables.internal:
                message += f"; if it has no limit, write {model.inputs[min(axes)]} = [-inf, inf]"
        raise InputError(message) from None
    if (
        not proved
        and any(model.input_values)
        and model.policy.written
        and model.observed == model.states
    ):
        _try_states(model)
    return proved


def _try_states(model: Model) -> None:
    """The proof for inputs with finitely many values finds no counterexample, so try a few."""
    cells = (*intersection(model.initial, model.running), *model.running)
    centres = [cell.box.centre for cell in cells if cell.box and cell.holds(cell.box.centre)]
    states = np.array(centres, float).reshape(-1, model.dimension)
    require_admissible(model, 0, states, model.policy.inputs(0, states))


def saturated_text(text: str, ends: Interval) -> str:
    """An expression, kept within a range."""
    limits = [number_text(end) for end in (ends.low, ends.high) if end is not None]
    function = "min" if ends.low is None else "max" if ends.high is None else "clip"
    return f"{function}({text}, {', '.join(limits)})" if limits else text


def _saturation(model: Model, axis: int, controller: Controller | None = None) -> str:
    """How to keep one input in its range. Nothing is ever clipped unless the user writes it."""
    name, ends = model.inputs[axis], model.input_set.intervals[axis]
    if model.input_values[axis]:
        return ""
    written = None if controller is None else controller.expressions[name]
    text = " ".join(written.split()) if isinstance(written, str) else "..."
    call = saturated_text(text if len(text) <= _LONGEST_QUOTE else "...", ends)
    each = " for each step" if isinstance(written, tuple) else ""
    return f'; if the actuator saturates, write {name} = "{call}"{each}'


def require_admissible(model: Model, step: int, states: Array, inputs: Array) -> None:
    """Raise InputError if some inputs lie outside their set by more than rounding."""
    finite = np.isfinite(inputs).all(axis=1)
    slack = _ROUNDING * (1 + np.abs(inputs))
    for axis, (ends, values) in enumerate(zip(model.input_set.intervals, model.input_values)):
        u, name = inputs[:, axis], model.inputs[axis]
        low = -np.inf if ends.low is None else float(ends.low)
        distance = np.maximum(low - u, u - (np.inf if ends.high is None else float(ends.high)))
        wanted = f"{name} {range_text(ends)}{_saturation(model, axis)}"
        if values:
            distance = reduce(np.minimum, (np.abs(u - float(value)) for value in values))
            wanted = f"{name} in {{{', '.join(map(number_text, values[:20]))}}}"
        _refuse(model, step, states, inputs, finite & (distance > slack[:, axis]), wanted)
    for g in model.input_set.inequalities:
        value = evaluate([g.node], inputs)[:, 0]
        change = np.abs(evaluate([g.node], inputs + slack)[:, 0] - value)
        broken = finite & ~(value >= -_ROUNDING - np.nan_to_num(change))
        _refuse(model, step, states, inputs, broken, f"{brief_text(g.node, model.inputs)} >= 0")


def _refuse(model: Model, step: int, states: Array, inputs: Array, broken: Any, need: str) -> None:
    for row in np.flatnonzero(broken)[:1]:
        raise InputError(
            f"the controller leaves its input range{'' if model.stationary else f' at step {step}'}"
            f": at {state_text(model.states, states[row])} it gives "
            f"{state_text(model.inputs, inputs[row])}, but the inputs need {need}"
        )


def _rounded(state: Point, cell: Cell) -> Point:
    """A nearby point of the cell with few digits, if there is one."""
    shorter = (tuple(Fraction(round(x, digits)) for x in state) for digits in range(18))
    return next(filter(cell.holds, shorter), state)


def _short(value: Fraction) -> str:
    if abs(value) < 10**18 and 10**18 % value.denominator == 0:
        return number_text(value)
    return f"about {Decimal(value.numerator) / value.denominator:.12g}"


def _message(model: Model, step: int, constraint: Polynomial, state: Point) -> str:
    values = [(bounds(u, state) or (Fraction(0),))[0] for u in model.policy.formulas(step)]
    axes = sorted(axes_of(constraint))
    broken = f"{polynomial_text(constraint, model.inputs)} >= 0"
    if len(axes) == 1 and degree(constraint) == 1:
        broken = f"{model.inputs[axes[0]]} {range_text(model.input_set.intervals[axes[0]])}"
    where = ", ".join(f"{name} = {_short(x)}" for name, x in zip(model.observed, state))
    gives = ", ".join(f"{model.inputs[axis]} = {_short(values[axis])}" for axis in axes)
    when = "" if model.stationary else f" at step {step - model.prelude}"
    return (
        f"the controller leaves its input range{when}: at {where} it gives {gives}, "
        f"but the inputs need {broken}"
    )
