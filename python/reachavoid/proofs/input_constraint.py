"""The proof that a controller stays in its input set wherever the run goes on.

For each constraint g(u) >= 0 and each running cell, the states of the cell with g(pi(x)) < 0 must
form an empty set. That is decided exactly when everything is affine, and otherwise by branch and
bound, in rational arithmetic for polynomials and in ball arithmetic for the rest.
A controller's memory, and the noise of its sensors, range over their `invariants`.
"""

from collections.abc import Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.graph import Node, Nodes, propagate, substitute, variable
from reachavoid.proofs.arithmetic.polynomial import Polynomial, ring
from reachavoid.proofs.arithmetic.ranges import ranges
from reachavoid.proofs.geometry.cells import Cell, Inequality, intersection
from reachavoid.proofs.geometry.convex import Point, faces
from reachavoid.proofs.geometry.effort import Effort, Undecided
from reachavoid.proofs.geometry.emptiness import find_point
from reachavoid.proofs.model.invariants import as_range, invariants
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.policy import Tables
from reachavoid.proofs.model.sets import widened
from reachavoid.proofs.model.size_estimates import require_expandable
from reachavoid.proofs.model.variables import Values
from reachavoid.support.errors import InputError
from reachavoid.support.exact_text import brief_number

_EFFORT = 1_000_000
_MOST_UNDECIDED = 3
_KNOWN: WeakKeyDictionary[Model, bool] = WeakKeyDictionary()


class Violation(InputError):
    """At `step`, the policy breaks `constraint` >= 0 in the cell `leaving`, which holds `state`."""

    def __init__(self, step: int, constraint: Polynomial, leaving: Cell, state: Point) -> None:
        super().__init__("the controller leaves its input set")
        self.step, self.constraint, self.leaving, self.state = step, constraint, leaving, state


def inputs_proved(model: Model) -> bool:
    """True if every policy is proved to map `model.running` into the input set, False if undecided.

    Raises Violation where a policy leaves the set.
    """
    if model not in _KNOWN:
        _KNOWN[model] = _decide(model)
    return _KNOWN[model]


def _decide(model: Model) -> bool:
    if not model.inputs:
        return True
    if isinstance(model.policy, Tables):
        return _tables_proved(model, model.policy)
    if any(model.input_values) and not _keeps_to_values(model):
        return False
    if model.input_set.polynomial_part != model.input_set or not model.controlled:
        return False
    sides = (*model.input_set.inequalities, *faces(Cell(model.input_set.intervals)))
    # A `clip` keeps its limits at every state and time.
    constraints = [g for g in sides if not all(_plain(g, own) for own in model.policy.written)]
    if constraints and model.horizon is None and not model.stationary:
        return False
    undecided, known = 0, tuple(invariants(model)[: len(model.observed)] if constraints else ())
    for step, constraint, margin in _margins(model, constraints):
        running = widened(model.stage(step).running, known[model.dimension :])
        for cell in _in_doubt(margin, intersection(running, [Cell(known)])):
            leaving = Cell(cell.intervals, (*cell.inequalities, ~margin))
            try:
                state = find_point(leaving, Effort(_EFFORT))
            except Undecided:
                # Another constraint may still be broken, which is worth a few more searches.
                if (undecided := undecided + 1) == _MOST_UNDECIDED:
                    return False
                continue
            if state is not None:
                raise Violation(step, constraint.polynomial, leaving, state)
    return not undecided


def _tables_proved(model: Model, tables: Tables) -> bool:
    """Every entry must be in the set, whether or not a run can come to its cell."""
    rows = np.concatenate(
        [table.entries.reshape(-1, len(model.inputs)) for table in tables.entries]
    )
    rows = rows[np.lexsort(rows.T)]
    proved, exact_part = True, model.input_set.polynomial_part
    for row in rows[np.append(True, np.diff(rows, axis=0).any(axis=1))].tolist():
        point = tuple(levels[i] for levels, i in zip(tables.levels, row))
        among = all(u in values for u, values in zip(point, model.input_values) if values)
        if not (among and exact_part.holds(point)):
            gives = ", ".join(f"{name} = {brief_number(u)}" for name, u in zip(model.inputs, point))
            raise InputError(f"the controller leaves its input set: its table has {gives}")
        proved = proved and model.input_set.holds(point)
    return proved


def _composed(constraint: Inequality, policy: Nodes) -> Node:
    return substitute([constraint.node], {variable(i): u for i, u in enumerate(policy)})[0]


def _plain(constraint: Inequality, policy: Nodes) -> bool:
    return bool(ranges([_composed(constraint, policy)])[0][0] >= 0)


def _margins(
    model: Model, constraints: Sequence[Inequality]
) -> Iterator[tuple[int, Inequality, Inequality]]:
    """Each constraint on the state, at each step that differs from the one before."""
    try:
        policies = model.policies if constraints else ()
        require_expandable([g.polynomial for g in constraints], dict(enumerate(zip(*policies))))
    except InputError:  # they are not polynomials of a workable size
        policies = ()
    before = None
    for step in range(
        model.prelude, 1 if model.stationary or not constraints else model.horizon or 0
    ):
        if before == (before := (model.policy.formulas(step), model.stage(step))):
            continue
        for g in constraints:
            if policies:
                policy = policies[model.policy_index(step)]
                yield (
                    step,
                    g,
                    Inequality(g.polynomial.compose(*policy, ctx=ring(len(model.observed)))),
                )
            else:
                yield step, g, Inequality(_composed(g, model.policy.formulas(step)))


def _in_doubt(margin: Inequality, cells: Sequence[Cell]) -> Iterator[Cell]:
    """The cells on which the inequality is not evident."""
    boxes = [cell.box for cell in cells]
    if boxes and all(boxes) and margin.on(Box.hull(filter(None, boxes))):
        return
    for cell, box in zip(cells, boxes):
        given = list(map(as_range, cell.intervals))
        if not ((box and margin.on(box)) or ranges([margin.node], given)[0][0] >= 0):
            yield cell


def _keeps_to_values(model: Model) -> bool:
    """Whether each input with finitely many values is, in every branch of `if`, one of them."""
    steps = 1 if model.policy_index(1) == 0 else model.horizon
    for step in range(steps or 0) if model.controlled else ():
        for u, values in zip(model.policy.formulas(step), model.input_values):
            if values and not _among(u, values, _holding(model, u, values)):
                return False
    return steps is not None


def _holding(model: Model, root: Node, values: Values) -> set[Node]:
    """The states that start among the values, and then hold the last value of this input. If it is
    always a constant or such a state, it keeps to the values by induction."""
    own = model.variables
    inputs = {variable(i) for i, x in zip(own.inputs, model.input_values) if x == values}
    starts = model.initial[0].intervals
    held = (x for x in own.internal if x in root.variables and starts[x].low in values)
    return {variable(x) for x in held if _among(model.motion[x], values, inputs | {variable(x)})}


def _among(root: Node, values: Values, others: set[Node]) -> bool:
    def rule(node: Node, args: list[bool]) -> bool:
        if node.op == "if":
            return all(args[1:])
        return node in others or (node.op == "const" and node.value in values)

    return bool(propagate([root], rule)[0])
