"""The functions that users call. Each is one entry, written in the operations of the graph.

So every method, the simulator and the exporter take a new one with no change.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

from reachavoid.proofs.arithmetic.graph import PI, ZERO, Node, apply
from reachavoid.proofs.model.constants import rounded
from reachavoid.support.errors import InputError

_HALF = Fraction(1, 2)


class Call(NamedTuple):
    arguments: str  # "x" for each number, and "l" for each list of them
    graph: Callable[..., Node]
    version: int = 3  # of the first problem format that has it


def total(terms: Sequence[Node], add: Callable[[Node, Node], Node] = Node.__add__) -> Node:
    """Adding in pairs keeps the expansion of a long sum from costing the square of its length."""
    while len(terms) > 1:
        odd = terms[-1:] if len(terms) % 2 else []
        terms = [*map(add, terms[::2], terms[1::2]), *odd]
    return terms[0]


def clip(x: Node, low: Node, high: Node, call: str = "clip(x, low, high)") -> Node:
    if low.op == high.op == "const" and low.value > high.value:
        raise InputError(f"{call} needs low <= high")
    return apply("min", apply("max", x, low), high)


def _floor(x: Node) -> Node:
    return apply("floor", x)


def _mod(a: Node, b: Node) -> Node:
    """The clip changes no value. It tells methods the range, where they cannot tell the floor."""
    return clip(a - b * _floor(a / b), apply("min", b, ZERO), apply("max", b, ZERO))


def _wrap(angle: Node) -> Node:
    (pi,) = rounded([PI])
    return clip(angle - 2 * pi * _floor(angle / (2 * pi) + _HALF), -pi, pi)


def _deadzone(x: Node, low: Node, high: Node) -> Node:
    return x - clip(x, low, high, "deadzone(x, low, high)")


def _interp(x: Node, xs: list[Node], ys: list[Node]) -> Node:
    if len(xs) != len(ys):
        raise InputError(f"interp has {len(xs)} xs and {len(ys)} ys; give as many of each")
    xs = list(rounded(xs))
    if any(a.op != "const" for a in xs) or any(a.value >= b.value for a, b in pairwise(xs)):
        raise InputError("interp(x, [xs], [ys]) needs constant xs, each greater than the last")
    segments = zip(pairwise(xs), pairwise(ys))
    return total([ys[0], *((d - c) / (b - a) * (clip(x, a, b) - a) for (a, b), (c, d) in segments)])


def _extreme(op: str, *args: Node) -> Node:
    return reduce(partial(apply, op), args)


_PLAIN = ("sqrt", "sin", "cos", "tan", "atan", "exp", "log", "tanh", "abs")

CALLS = {
    **{op: Call("x", partial(apply, op), 2) for op in _PLAIN},
    **{op: Call("xx", partial(_extreme, op), 2) for op in ("min", "max")},
    "atan2": Call("xx", partial(apply, "atan2"), 2),
    "clip": Call("xxx", clip, 2),
    "asin": Call("x", lambda x: apply("atan2", x, apply("sqrt", 1 - x**2))),
    "acos": Call("x", lambda x: apply("atan2", apply("sqrt", 1 - x**2), x)),
    "sinh": Call("x", lambda x: (apply("exp", x) - apply("exp", -x)) / 2),
    "cosh": Call("x", lambda x: (apply("exp", x) + apply("exp", -x)) / 2),
    "hypot": Call("xx", lambda x, y: apply("sqrt", x**2 + y**2)),
    "sign": Call("x", lambda x: apply("if", x, apply("if", -x, 0, 1), -1)),
    "floor": Call("x", _floor),
    "ceil": Call("x", lambda x: -_floor(-x)),
    "round": Call("x", lambda x: apply("if", x, _floor(x + _HALF), -_floor(_HALF - x))),
    "mod": Call("xx", _mod),
    "wrap": Call("x", _wrap),
    "deadzone": Call("xxx", _deadzone),
    "interp": Call("xll", _interp),
}
ALIASES = {
    **{f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2")},
    "ln": "log",
    "√": "sqrt",
    "sgn": "sign",
    "ceiling": "ceil",
}
