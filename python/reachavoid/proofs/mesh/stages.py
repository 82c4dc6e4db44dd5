"""One step as a chain of stages, each a map followed by noise that is added along axes.

All of this is exact algebra on the graph. A noise variable that is added to one output alone is
peeled off. If none is, a shear or the removal of an outer function, such as `clip`, may expose
one, and that change becomes the map of a stage. What remains is the first map, which gets every
noise variable that was not peeled.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from reachavoid.proofs.arithmetic.evaluation import bounds
from reachavoid.proofs.arithmetic.graph import (
    ONE,
    ZERO,
    Node,
    apply,
    propagate,
    substitute,
    variable,
)
from reachavoid.proofs.model.noise import Continuous, Discrete, Law, Normal

MAX_MODES = 32
_REWRITES = 3  # in a row, before a noise variable must come off

Nodes = tuple[Node, ...]


@dataclass(frozen=True)
class Addition:
    """`scale` times the standardised law is added along an axis. The scale may depend on modes."""

    axis: int
    law: Continuous
    scale: Node


@dataclass(frozen=True)
class Stage:
    outputs: Nodes
    additions: tuple[Addition, ...]


@lru_cache(maxsize=256)
def stages_of(
    transition: Nodes, laws: tuple[Law, ...], wanted: frozenset[int], fixed: frozenset[int]
) -> tuple[Stage, ...]:
    """The stages, first to last. The first map is in the transition's variables, and each later one
    in the result of the stage before it.

    Only the `wanted` noise variables are peeled, and the `fixed` outputs are left as they are.
    """
    n = len(transition)
    noises = {
        index: law
        for index, law in enumerate(laws, n)
        if index in wanted and isinstance(law, Continuous)
    }
    modes, identity = _modes(laws, n), tuple(map(variable, range(n)))
    outputs, additions = _peeled(transition, noises, modes)
    stages: list[Stage] = []
    while True:
        outer, inner = identity, outputs
        for _ in range(_REWRITES + 1):
            rest, more = _peeled(inner, noises, modes)
            if more or not (change := _rewritten(inner, noises, fixed)):
                break
            outer, inner = substitute(outer, dict(zip(identity, change[0]))), change[1]
        if not more:
            return (Stage(outputs, additions), *reversed(stages))
        stages.append(Stage(outer, additions))
        outputs, additions = rest, more


def clips_only_beyond(outputs: Nodes, spans: Sequence[tuple[float, float]]) -> bool:
    """Whether the map only clips coordinates, at limits outside these spans.

    A bound is flat along an axis beyond its grid's span, so such a map leaves it as it is.
    """
    for axis, (node, (low, high)) in enumerate(zip(outputs, spans)):
        while node.op in ("min", "max") and node.args[1].op == "const":
            limit = node.args[1].value
            if not (limit > high if node.op == "min" else limit < low):
                return False
            node = node.args[0]
        if node is not variable(axis):
            return False
    return True


def _modes(laws: Sequence[Law], first: int) -> frozenset[int]:
    """Discrete variables with few values in all, on which the scale of other noise may depend."""
    modes, count = set(), 1
    for index, law in enumerate(laws, first):
        if isinstance(law, Discrete) and count * len(law.values) <= MAX_MODES:
            modes.add(index)
            count *= len(law.values)
    return frozenset(modes)


def _peeled(
    outputs: Nodes, noises: dict[int, Continuous], modes: frozenset[int]
) -> tuple[Nodes, tuple[Addition, ...]]:
    """At most one addition for each axis, though normal ones merge. Means stay in the outputs."""
    rests, additions = list(outputs), dict[int, Addition]()
    for index, law in noises.items():
        users = [axis for axis, node in enumerate(rests) if index in node.variables]
        parts = split(rests[users[0]], variable(index)) if len(users) == 1 else None
        if parts is None or not parts[1].variables <= modes:
            continue
        (axis,), (rest, factor) = users, parts
        scale = factor * apply("sqrt", law.variance)
        if (earlier := additions.get(axis)) is not None:
            if not (isinstance(law, Normal) and isinstance(earlier.law, Normal)):
                continue
            scale = apply("sqrt", scale**2 + earlier.scale**2)
        rests[axis], additions[axis] = rest + factor * law.mean, Addition(axis, law, scale)
    return tuple(rests), tuple(additions[axis] for axis in sorted(additions))


def split(node: Node, part: Node) -> tuple[Node, Node] | None:
    """(a, b), in which `part` does not occur, such that node = a + b part."""

    def rule(inner: Node, args: list[Any]) -> tuple[Node, Node] | None:
        args = args[: len(inner.args)]
        if inner is part:
            return ZERO, ONE
        if None in args:
            return None
        free = [pair[0] is arg and pair[1] is ZERO for pair, arg in zip(args, inner.args)]
        if all(free):
            return inner, ZERO
        (a, b), (c, d) = args[0], args[-1]
        if inner.op == "add":
            return a + c, b + d
        if inner.op == "mul" and any(free):
            return a * c, a * d + b * c
        if inner.op == "div" and free[1]:
            return a / c, b / c
        if inner.op == "if" and free[0]:
            rest, factor = args[1]
            return apply("if", a, rest, c), d if factor is d else apply("if", a, factor, d)
        return None

    return propagate([node], rule)[0]


def _rewritten(
    outputs: Nodes, noises: Collection[int], fixed: frozenset[int]
) -> tuple[Nodes, Nodes] | None:
    """(outer, inner) with outputs = outer(inner), where the noise is nearer the top of `inner`."""
    for index in noises:
        users = [axis for axis, node in enumerate(outputs) if index in node.variables]
        if len(users) > 1 and fixed.isdisjoint(users):
            for part in (variable(index), *(outputs[axis] for axis in users)):
                if change := _sheared(outputs, users, part, index):
                    return change
    pairs = [
        (variable(axis), node) if axis in fixed else _unwrapped(node, axis)
        for axis, node in enumerate(outputs)
    ]
    outer, inner = zip(*pairs)
    changed = any(a is not b and not b.variables.isdisjoint(noises) for a, b in zip(inner, outputs))
    return (outer, inner) if changed else None


def _sheared(
    outputs: Nodes, users: list[int], part: Node, index: int
) -> tuple[Nodes, Nodes] | None:
    """Take `part`, and with it one noise variable, out of all outputs but the one with the most."""
    found, sizes = {}, {}
    for axis in users:
        pair = split(outputs[axis], part)
        if pair is None or index in pair[0].variables or pair[1].variables:
            return None
        low, high = bounds(pair[1]) or (0, 0)
        found[axis], sizes[axis] = pair, max(low, -high)
    pivot = max(users, key=sizes.__getitem__)
    if sizes[pivot] <= 0:
        return None
    outer, inner = list(map(variable, range(len(outputs)))), list(outputs)
    for axis, (rest, factor) in found.items():
        if axis != pivot:
            ratio = factor / found[pivot][1]
            inner[axis] = rest - ratio * found[pivot][0]
            outer[axis] += ratio * variable(pivot)
    return tuple(outer), tuple(inner)


def _unwrapped(node: Node, axis: int) -> tuple[Node, Node]:
    """(f, g) with node = f(g), for the innermost g under `min`, `max` and the like."""
    inner = node
    while inner.op not in ("add", "mul", "var"):
        varying = [arg for arg in inner.args if arg.variables]
        if len(varying) != 1:
            break
        inner = varying[0]
    return substitute([node], {inner: variable(axis)})[0], inner
