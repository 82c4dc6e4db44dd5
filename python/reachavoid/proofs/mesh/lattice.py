"""What is known exactly about the next state: that it lies on a lattice, or within limits.

Rounding could never show that a state which lands on the face of a set is inside it. Both facts
are derived here in rational arithmetic, from the graph alone.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from reachavoid.proofs.arithmetic.graph import Node, apply, propagate
from reachavoid.proofs.arithmetic.ranges import ranges
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Discrete

MAX_DENOMINATOR = 10**9
_ROUNDS = 4  # in which a denominator may still grow. That of x' = x/2 would do so forever.


def denominators(model: Model, transitions: Iterable[Sequence[Node]]) -> dict[int, int]:
    """A d for some variables, such that they are multiples of 1/d at every step of every run."""
    known = {}
    for index, law in zip(model.variables.noise, model.laws):
        if isinstance(law, Discrete):
            known[index] = math.lcm(*(value.denominator for value in law.values))
    for i, (index, values) in enumerate(zip(model.variables.inputs, model.input_values)):
        if values and not model.policy.written:
            levels = model.policy.levels[i] if model.controlled else values
            known[index] = math.lcm(*(u.denominator for u in levels))
    for axis, starts in enumerate(zip(*(cell.intervals for cell in model.initial))):
        if all(i.low == i.high for i in starts):
            known[axis] = math.lcm(*(i.low.denominator for i in starts if i.low is not None))
    known = {index: d for index, d in known.items() if d <= MAX_DENOMINATOR}
    transitions, rounds = list(transitions), 0
    while states := [axis for axis in known if axis < model.dimension]:
        before, rounds = dict(known), rounds + 1
        for transition in transitions:
            nodes = [transition[axis] for axis in states]
            found = propagate(nodes, lambda node, args: _denominator(node, args, before))  # noqa: B023
            for axis, d in zip(states, found):
                if axis not in known or (d is not None and known[axis] % d == 0):
                    continue
                if d is None or rounds > _ROUNDS or math.lcm(d, known[axis]) > MAX_DENOMINATOR:
                    del known[axis]
                else:
                    known[axis] = math.lcm(d, known[axis])
        if known == before:
            break
    return known


def _denominator(node: Node, args: list[Any], known: Mapping[int, int]) -> int | None:
    if node.op == "var":
        return known.get(node.value)
    if node.op == "floor":
        return 1
    args = args[1:] if node.op == "if" else args
    if node.op == "const":
        d = node.value.denominator
    elif None in args:
        return None
    elif node.op in ("add", "min", "max", "abs", "if"):
        d = math.lcm(*args)
    elif node.op == "mul":
        d = math.prod(args)
    elif node.op == "pow" and (args[0] == 1 or args[1] < 64):
        d = args[0] ** args[1]
    else:
        return None
    return d if d <= MAX_DENOMINATOR else None


def off_the_edge(
    nodes: Sequence[Node], known: Mapping[int, int], conditions: bool = False
) -> tuple[Node, ...]:
    """The same functions on the lattice, with no comparison that rounding leaves undecided.

    A multiple g of 1/d has g >= 0 exactly if g + 1/(2d) >= 0, and the two have one floor.
    With `conditions`, the nodes themselves are such g.
    """

    def shifted(g: Node, d: int | None) -> Node:
        return g if d is None else g + Fraction(1, 2 * d)

    def rule(node: Node, args: list[Any]) -> tuple[Node, int | None]:
        pairs, exponent = args[: len(node.args)], args[len(node.args) :]
        parts = [part for part, _ in pairs]
        if node.op in ("if", "floor"):
            parts[0] = shifted(*pairs[0])
        same = all(new is old for new, old in zip(parts, node.args))
        d = _denominator(node, [d for _, d in pairs] + exponent, known)
        return node if same else apply(node.op, *parts, *exponent), d

    return tuple(shifted(*pair) if conditions else pair[0] for pair in propagate(nodes, rule))


def limits(nodes: Sequence[Node]) -> list[Interval]:
    """Intervals that hold the values at any arguments, such as those of a `clip`."""
    return [
        Interval(None if low == -math.inf else low, None if high == math.inf else high)
        for low, high in ranges(nodes)
    ]
