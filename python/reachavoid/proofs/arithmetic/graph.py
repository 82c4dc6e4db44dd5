"""Expressions as a graph with shared parts. Variables are known by position.

Nodes are interned: equal expressions are one object, so they compare and hash by identity.
Nothing here recurses, since a long sum is a deep graph.
"""

import math
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

from reachavoid.proofs.arithmetic.functions import FUNCTIONS
from reachavoid.proofs.arithmetic.polynomial import Polynomial, terms

Operand: TypeAlias = "Node | Fraction | int | float"
Nodes: TypeAlias = tuple["Node", ...]


@dataclass(frozen=True, eq=False, repr=False, slots=True, weakref_slot=True)
class Node:
    """An operation on other nodes. Make one with `constant`, `variable`, `apply` or operators."""

    op: str
    """One of "const", "var", "pi", or a key of `FUNCTIONS`."""
    args: tuple["Node", ...]
    value: Any
    """The Fraction of "const", the index of "var", the exponent (2 or more) of "pow", or None."""
    variables: frozenset[int]

    def __add__(self, other: Operand) -> "Node":
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> "Node":
        return apply("add", other, self)

    def __neg__(self) -> "Node":
        return apply("mul", -1, self)

    def __sub__(self, other: Operand) -> "Node":
        return self + -other

    def __rsub__(self, other: Operand) -> "Node":
        return other + -self

    def __mul__(self, other: Operand) -> "Node":
        return apply("mul", self, other)

    def __rmul__(self, other: Operand) -> "Node":
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> "Node":
        return apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> "Node":
        return apply("div", other, self)

    def __pow__(self, other: Operand) -> "Node":
        return apply("power", self, other)

    def __rpow__(self, other: Operand) -> "Node":
        return apply("power", other, self)

    def __repr__(self) -> str:
        parts = [arg.op for arg in self.args] + ([] if self.value is None else [str(self.value)])
        return f"<{self.op} {', '.join(parts)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        rows = {node: row for row, node in enumerate(ordered([self]))}
        return _unpickled, ([(n.op, [rows[arg] for arg in n.args], n.value) for n in rows],)


_NODES: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()
_LOCK = threading.RLock()


def _node(op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
    key = (op, value, *map(id, args))
    with _LOCK:
        node = _NODES.get(key)
        if node is None:
            own = frozenset([value] if op == "var" else [])
            node = _NODES[key] = Node(op, args, value, own.union(*(a.variables for a in args)))
        return node


def _unpickled(rows: list[tuple[str, list[int], Any]]) -> Node:
    nodes: list[Node] = []
    for op, args, value in rows:
        nodes.append(_node(op, tuple(nodes[row] for row in args), value))
    return nodes[-1]


def constant(value: Fraction | int | float) -> Node:
    """A rational number. A float is taken at its exact binary value."""
    return _node("const", value=Fraction(value))


def variable(index: int) -> Node:
    return _node("var", value=int(index))


ZERO, ONE, PI = constant(0), constant(1), _node("pi")


def apply(op: str, *operands: Operand) -> Node:
    """`op` of these, with rational constants folded. "pow" and "power" take base and exponent.

    What is undefined, such as 1/0, stays a node: it may stand in a branch that is not taken.
    """
    if op == "pi":
        return PI
    args = tuple(x if isinstance(x, Node) else constant(x) for x in operands)
    if op in ("pow", "power"):
        op, (base, exponent) = "power", args
        if exponent.op == "const" and exponent.value.denominator == 1:
            return _whole_power(base, int(exponent.value))
        if exponent.value == Fraction(1, 2):
            return apply("sqrt", base)
    if len(args) != FUNCTIONS[op].arity:
        raise TypeError(f"{op} takes {FUNCTIONS[op].arity} arguments, not {len(args)}")
    if all(arg.op == "const" for arg in args):
        # Nested products double their digits at every level, so long ones are left to balls.
        digits = sum(
            x.value.numerator.bit_length() + x.value.denominator.bit_length() for x in args
        )
        value = None if digits > 100_000 else FUNCTIONS[op].exact(*(arg.value for arg in args))
        return _node(op, args) if value is None else constant(value)
    first, last = args[0], args[-1]
    if op == "if" and first.op == "const":
        return args[1] if first.value >= 0 else last
    if op == "add" and ZERO in args:
        return last if first is ZERO else first
    if op == "div" and last.op == "const" and last is not ZERO:
        return _product(constant(1 / last.value), first)
    if op == "mul":
        return _product(last, first) if last.op == "const" else _product(first, last)
    return _node(op, args)


def _product(first: Node, second: Node) -> Node:
    """A rational factor always stands first."""
    if first is ZERO or first is ONE:
        return ZERO if first is ZERO else second
    if first is second:
        return _whole_power(first, 2)
    if first.op == "const" and second.op == "mul" and second.args[0].op == "const":
        return _product(constant(first.value * second.args[0].value), second.args[1])
    return _node("mul", (first, second))


def _whole_power(base: Node, exponent: int) -> Node:
    if exponent < 0:
        return 1 / _whole_power(base, -exponent)
    if exponent < 2:
        return base if exponent else ONE
    value = FUNCTIONS["pow"].exact(base.value, exponent) if base.op == "const" else None
    return _node("pow", (base,), exponent) if value is None else constant(value)


def from_polynomial(polynomial: Polynomial) -> Node:
    total = ZERO
    for exponent, coefficient in terms(polynomial):
        powers = (variable(axis) ** power for axis, power in enumerate(exponent) if power)
        total += constant(coefficient) * math.prod(powers, start=ONE)
    return total


def ordered(nodes: Iterable[Node]) -> list[Node]:
    """These nodes and all that they depend on, each once, and after its arguments."""
    done: dict[Node, None] = {}
    stack = list(nodes)[::-1]
    while stack:
        waiting = [] if stack[-1] in done else [a for a in stack[-1].args if a not in done]
        if waiting:
            stack += waiting[::-1]
        else:
            done[stack.pop()] = None
    return list(done)


def operands(node: Node, results: Mapping[Node, Any]) -> list[Any]:
    """What the node's entry in `FUNCTIONS` is called with, given results for its arguments."""
    return [results[arg] for arg in node.args] + ([node.value] if node.op == "pow" else [])


def propagate(nodes: Sequence[Node], rule: Callable[[Node, list[Any]], Any]) -> list[Any]:
    """Apply `rule(node, operands)` upwards, and drop each result after its last use."""
    order = ordered(nodes)
    uses = Counter([*nodes, *(arg for node in order for arg in node.args)])
    results: dict[Node, Any] = {}
    for node in order:
        results[node] = rule(node, operands(node, results))
        for arg in node.args:
            uses[arg] -= 1
            if not uses[arg]:
                del results[arg]
    return [results[node] for node in nodes]


def substitute(nodes: Iterable[Node], replacements: Mapping[Node, Node]) -> tuple[Node, ...]:
    """Make all replacements at once, and fold again. Any node may be replaced."""

    def rule(node: Node, args: list[Any]) -> Node:
        if node in replacements:
            return replacements[node]
        return node if all(a is b for a, b in zip(args, node.args)) else apply(node.op, *args)

    return tuple(propagate(list(nodes), rule))


def differentiate(nodes: Sequence[Node], index: int) -> tuple[Node, ...]:
    """The derivatives by one variable. They are one-sided at a kink, and ignore a jump."""
    slopes: dict[Node, Node] = {}
    for node in ordered(nodes):
        if index not in node.variables or node.op == "var":
            slopes[node] = ONE if index in node.variables else ZERO
        elif node.op == "if":  # A product with 0 would not hide a branch that is undefined.
            slopes[node] = apply("if", node.args[0], *(slopes[arg] for arg in node.args[1:]))
        else:
            args = operands(node, {arg: arg for arg in node.args})
            partials = FUNCTIONS[node.op].derivative(apply, *args)
            slopes[node] = sum((p * slopes[arg] for p, arg in zip(partials, node.args)), ZERO)
    return tuple(slopes[node] for node in nodes)
