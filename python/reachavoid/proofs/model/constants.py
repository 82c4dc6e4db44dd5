"""The meaning of an irrational constant: the nearest decimal with 30 significant digits.

The rule applies to each largest part of an expression that has no variable, once the time is put
in. Every method therefore works on one and the same model, and its numbers are rational.
"""

import decimal
from collections.abc import Sequence
from fractions import Fraction
from typing import Any
from weakref import WeakKeyDictionary

from flint import arb

from reachavoid.proofs.arithmetic.evaluation import balls
from reachavoid.proofs.arithmetic.graph import (
    Node,
    apply,
    constant,
    ordered,
    propagate,
    substitute,
    variable,
)
from reachavoid.proofs.arithmetic.polynomial import fraction
from reachavoid.support import limits
from reachavoid.support.errors import LimitError

TIME = variable(-1)
"""The step counter. It is replaced by a number before a method sees a graph."""

DIGITS = 30
"""Here pi and pi/2 round up and their inverses down, so atan2(y, x)/pi stays in [-1, 1]."""
_RANGE = 10**300  # a smaller constant than its inverse is 0, and a larger one is refused
_PRECISIONS = (256, 2048, 8192)
_LARGEST_EXPONENT = 10**6
_KNOWN: WeakKeyDictionary[Node, Fraction | None] = WeakKeyDictionary()


def at_step(nodes: Sequence[Node], step: int) -> tuple[Node, ...]:
    """The expressions with the time put in, and their constants rounded."""

    def rule(node: Node, args: list[Any]) -> Node:
        if node is TIME or not node.variables & TIME.variables:
            return constant(step) if node is TIME else node
        result = apply(node.op, *args)
        # Powers such as 0.9^t would grow without end.
        long = result.op == "const" and bits(result.value) > limits.MAX_COEFFICIENT_BITS
        return constant(_decimal(result.value)) if long else result

    return rounded(propagate(nodes, rule) if any(map(is_timed, nodes)) else nodes)


def is_timed(node: Node) -> bool:
    return TIME.value in node.variables


def rounded(nodes: Sequence[Node]) -> tuple[Node, ...]:
    """A constant that is undefined stays as it is: it may stand in a branch that is not taken."""
    values = {part: constant(value) for part, value in values_of(constant_parts(nodes)).items()}
    nodes = substitute(nodes, values) if values else nodes
    for node in ordered(nodes):
        if node.op == "const" and abs(node.value) > _RANGE:
            raise LimitError("a constant is larger than the limit of 1e300")
        if node.op == "pow" and node.value > _LARGEST_EXPONENT:
            raise LimitError(f"an exponent is past the limit of {_LARGEST_EXPONENT:,}")
    return tuple(nodes)


def constant_parts(nodes: Sequence[Node]) -> list[Node]:
    """The largest parts that have no variable and are not rational numbers already."""
    parts = [*nodes, *(arg for node in ordered(nodes) if node.variables for arg in node.args)]
    return [part for part in dict.fromkeys(parts) if not part.variables and part.op != "const"]


def values_of(parts: Sequence[Node]) -> dict[Node, Fraction]:
    """The rounded value of each part that has one."""
    waiting = parts
    for precision in _PRECISIONS:
        if waiting := [part for part in waiting if part not in _KNOWN]:
            last_try = precision == _PRECISIONS[-1]
            found = balls(waiting, (), precision, _zero_if_hidden if last_try else lambda x: x)
            for part, ball in zip(waiting, found):
                if (value := nearest_decimal(ball, last_try)) is not None or last_try:
                    _KNOWN[part] = value
    return {part: value for part in parts if (value := _KNOWN[part]) is not None}


def _zero_if_hidden(ball: arb) -> arb:
    """No precision shows that sin(pi) is 0, and an `if` or a root of it must know."""
    return arb(0) if ball.contains(0) and abs(ball) * _RANGE < 1 else ball


def nearest_decimal(ball: arb, last_try: bool = True) -> Fraction | None:
    """None if the ball is too wide to tell. On the last try, a tie is taken to be exact."""
    if not ball.is_finite():
        return None
    if ball > _RANGE or ball < -_RANGE:
        raise LimitError("a constant is larger than the limit of 1e300")
    if abs(ball) * _RANGE < 1:
        return Fraction(0)
    if not ball.rad() * 10 ** (DIGITS + 10) < abs(ball.mid()):
        return None
    middle = fraction(ball.mid().fmpq())
    radius = fraction(ball.rad().fmpq())
    low, high = _decimal(middle - radius), _decimal(middle + radius)
    return low if low == high else _decimal((low + high) / 2) if last_try else None


def bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _decimal(value: Fraction) -> Fraction:
    if abs(value) > _RANGE:
        raise LimitError("a constant is larger than the limit of 1e300")
    if abs(value) * _RANGE < 1:
        return Fraction(0)
    context = decimal.Context(prec=DIGITS, rounding=decimal.ROUND_HALF_EVEN)
    return Fraction(context.divide(value.numerator, value.denominator))
