"""The proof that a controller stays in its input set wherever the run goes on.

For each constraint g(u) >= 0 and each running cell, the states of the cell with g(pi(x)) < 0 must
form an empty set. That is decided exactly when everything is affine, and by branch and bound in
rational arithmetic otherwise.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from weakref import WeakKeyDictionary

from reachavoid.proofs.arithmetic.box import Box, enclose
from reachavoid.proofs.arithmetic.graph import Node, propagate
from reachavoid.proofs.arithmetic.polynomial import Polynomial, ring
from reachavoid.proofs.geometry.cells import Cell, Inequality
from reachavoid.proofs.geometry.convex import Point, faces
from reachavoid.proofs.geometry.effort import Effort, Undecided
from reachavoid.proofs.geometry.emptiness import find_point
from reachavoid.proofs.model.lowered import Model, Polynomials
from reachavoid.proofs.model.size_estimates import require_expandable
from reachavoid.support.errors import InputError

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
    if any(model.input_values) and not _keeps_to_values(model):
        return False
    if model.timed_sets or model.input_set.polynomial_part != model.input_set:
        return False
    ranges = faces(Cell(model.input_set.intervals))
    constraints = [g.polynomial for g in (*model.input_set.inequalities, *ranges)]
    try:
        policies = model.policies if constraints else ()
        require_expandable(constraints, dict(enumerate(zip(*policies))))
    except InputError:  # they are not polynomials of a workable size
        return False
    boxes = [cell.box for cell in model.running]
    hull = Box.hull(filter(None, boxes)) if boxes and all(boxes) else None
    undecided = 0
    for step, policy in _distinct(policies):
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
                    raise Violation(step, constraint, leaving, state)
    return model.controlled and not undecided


def _keeps_to_values(model: Model) -> bool:
    """Whether each input with finitely many values is, in every branch of `if`, one of them."""
    steps = 1 if model.policy_index(1) == 0 else model.horizon
    for step in range(steps or 0) if model.controlled else ():
        for u, values in zip(model.policy(step), model.input_values):
            if values and not _among(u, values):
                return False
    return steps is not None


def _among(root: Node, values: tuple[Fraction, ...]) -> bool:
    def rule(node: Node, args: list[bool]) -> bool:
        return all(args[1:]) if node.op == "if" else node.op == "const" and node.value in values

    return bool(propagate([root], rule)[0])


def _distinct(policies: Sequence[Polynomials]) -> Iterator[tuple[int, Polynomials]]:
    for step, policy in enumerate(policies):
        if step == 0 or policy != policies[step - 1]:
            yield step, policy
