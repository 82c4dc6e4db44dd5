"""The proof that a controller stays in its input set wherever the run goes on.

For each constraint g(u) >= 0 and each running cell, the states of the cell with g(pi(x)) < 0 must
form an empty set. That is decided exactly when everything is affine, and by branch and bound in
rational arithmetic otherwise.
"""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

from reachavoid.proofs.arithmetic.box import Box, enclose
from reachavoid.proofs.arithmetic.polynomial import Polynomial, ring
from reachavoid.proofs.geometry.cells import Cell, Inequality
from reachavoid.proofs.geometry.convex import Point, faces
from reachavoid.proofs.geometry.effort import Effort, Undecided
from reachavoid.proofs.geometry.emptiness import find_point
from reachavoid.proofs.model.lowered import Model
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
                    raise Violation(step, constraint, leaving, state)
    return bool(model.policies) and not undecided


def _distinct(model: Model) -> Iterator[tuple[int, tuple[Polynomial, ...]]]:
    for step, policy in enumerate(model.policies):
        if step == 0 or policy != model.policies[step - 1]:
            yield step, policy
