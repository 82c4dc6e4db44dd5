"""Errors for expressions that are undefined at a state where a run goes on."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Node, ordered
from reachavoid.proofs.arithmetic.notation import brief_text
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell, union_mask
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Discrete
from reachavoid.proofs.model.sets import Sets
from reachavoid.support.display import state_text
from reachavoid.support.errors import ProblemError

_EXAMINED = 20
_FAULTS = {
    "div": "divides by zero",
    "sqrt": "takes the root of a negative number",
    "log": "takes the logarithm of a number that is not positive",
    "power": "raises a negative number to a fractional power, or zero to a negative one",
}


class DomainError(ProblemError):
    """The model is undefined at a state where a run goes on."""


def require_defined(model: Model, step: int, points: Array) -> None:
    """Raise DomainError if the sets, the controller or the dynamics are undefined at a point.

    `points` has a row (x), (x, w), (x, w, d) or (x, w, d, u) each. What is left out is a usual
    w, the middle of d and the controller's u. States at which the run ends are skipped.
    This is a search in floats: it proves nothing about other points.
    """
    n, names, when = model.dimension, model.variables.names, _when(model, step)
    points = points[running(model.stage(step), points[:, :n]) & np.isfinite(points).all(axis=1)]
    _require_defined_sets(model, step, points[:, :n])
    if step == model.horizon:
        return
    usual = usual_noise(model) + [(low + high) / 2 for low, high in model.disturbances]
    missing = np.array(usual[points.shape[1] - n :], float)
    points = np.hstack([points, np.tile(missing, (len(points), 1))])
    if points.shape[1] < len(model.variables):
        if model.policy.written:
            places = [f"controller.{name}" for name in model.inputs]
            require_values(model.policy.formulas(step), places, names, points, when, n)
        points = np.hstack([points, model.policy.inputs(step, points)])
    places = [f"dynamics.{name}" for name in model.states]
    require_values(model.open_loop(step), places, names, points, when, n)


def running(sets: Sets, states: Array) -> np.ndarray:
    """Which states are safe, and neither in the target nor to be avoided."""
    return union_mask(sets.safe, states) & ~union_mask(sets.target + sets.avoid, states)


def usual_noise(model: Model) -> list[Fraction]:
    """The mean of each law, or the nearest value that a discrete one takes."""
    return [
        min(law.values, key=lambda value: abs(value - law.mean))
        if isinstance(law, Discrete)
        else law.mean
        for law in model.laws
    ]


def _require_defined_sets(model: Model, step: int, states: Array) -> None:
    """The run must go on at these states. Elsewhere, what is undefined merely does not hold."""
    for key in ("safe", "target", "avoid"):
        for cell in getattr(model.stage(step), key):
            if cell.polynomial_part != cell:
                nodes = [g.node for g in cell.inequalities]
                # Where a range or another inequality of the piece fails, this one is not needed.
                needed = Cell(cell.intervals).mask(states) & ~(evaluate(nodes, states) < 0).any(1)
                places = [f"sets.{key}"] * len(nodes)
                require_values(nodes, places, model.states, states[needed], _when(model, step))


def _when(model: Model, step: int) -> str:
    return "" if model.stationary else f" at step {max(step - model.prelude, 0)}"


def require_values(
    nodes: Sequence[Node],
    places: Sequence[str],
    names: Sequence[str],
    points: Array,
    when: str = "",
    states: int | None = None,
) -> Array:
    """`evaluate`, with DomainError for what is undefined. What has only overflowed is passed on.

    The message gives the first `states` variables, and the others that the expression uses.
    """
    values = evaluate(nodes, points)
    undefined = np.isnan(values)
    for row, column in np.argwhere(undefined)[:_EXAMINED] if undefined.any() else ():
        if fault := _fault(nodes[column], points[row]):
            raise fault_at(places[column], fault, names, points[row], when, states)
    return values


def fault_at(
    place: str, fault: Node, names: Sequence[str], point: Array, when: str, states: int | None
) -> DomainError:
    shown = sorted({*range(states or len(point)), *fault.variables})
    where = state_text((names[i] for i in shown), point[shown])
    return DomainError(
        f"{place}: {brief_text(fault, names)} {_FAULTS[fault.op]}{when} "
        f"at {where}; guard it with if(...), or keep such states out of the safe set"
    )


def _fault(node: Node, point: Array) -> Node | None:
    """The first undefined operation on the branches that are taken."""
    order = ordered([node])
    values = dict(zip(order, evaluate(order, point)))
    while True:
        needed = node.args
        if node.op == "if" and not np.isnan(guard := values[node.args[0]]):
            needed = (node.args[1 if guard >= 0 else 2],)
        if undefined := [arg for arg in needed if np.isnan(values[arg])]:
            node = undefined[0]
        else:
            finite = all(np.isfinite(values[arg]) for arg in needed)
            return node if finite and node.op in _FAULTS else None
