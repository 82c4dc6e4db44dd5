"""The values of a graph at points: in plain floats, or rigorously at an exact point."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

from reachavoid.proofs.arithmetic.functions import FUNCTIONS, UNDEFINED
from reachavoid.proofs.arithmetic.graph import PI, Node, constant, propagate, substitute, variable
from reachavoid.proofs.arithmetic.polynomial import Array, fraction, rational
from reachavoid.proofs.arithmetic.precision import working_precision


def evaluate(nodes: Sequence[Node], points: Array) -> Array:
    """Floats of shape (..., nodes) at points (..., variables), NaN where undefined. No proof."""
    points = np.asarray(points, dtype=float)

    def rule(node: Node, args: list[Any]) -> Any:
        if node.op == "var":
            return points[..., node.value]
        if node.op == "const":
            return np.float64(_nearest(node.value))
        return np.float64(math.pi) if node is PI else FUNCTIONS[node.op].value(*args)

    values = np.empty((*points.shape[:-1], len(nodes)))
    with np.errstate(all="ignore"):
        for column, result in enumerate(propagate(nodes, rule)):
            values[..., column] = result
    return values


def _nearest(value: Fraction) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def balls(
    nodes: Sequence[Node],
    point: Sequence[Fraction] = (),
    bits: int = 128,
    settle: Callable[[arb], arb] = lambda ball: ball,
) -> list[arb]:
    """Balls that hold the values at an exact point; not finite where a value may be undefined.

    `settle` may replace the result of each operation.
    """

    def rule(node: Node, args: list[Any]) -> arb:
        if not node.args:
            return arb.pi() if node is PI else arb(rational(node.value))
        needed = args[:1] if node.op in ("if", "pow") else args
        defined = all(x.is_finite() for x in needed)
        return settle(FUNCTIONS[node.op].ball(*args)) if defined else UNDEFINED

    with working_precision(bits):
        return propagate(_at(nodes, point), rule)


def bounds(
    node: Node, point: Sequence[Fraction] = (), bits: int = 128
) -> tuple[Fraction, Fraction] | None:
    """Rational bounds on the value at an exact point, equal if it folds to a rational.

    None if the value may be undefined, or is far beyond the range of floats.
    """
    (node,) = _at([node], point)
    if node.op == "const":
        return node.value, node.value
    (ball,) = balls([node], bits=bits)
    huge = 2**4096
    if not abs(ball) < huge:
        return None
    if abs(ball) * huge < 1:
        return Fraction(0 if ball >= 0 else -1, huge), Fraction(0 if ball <= 0 else 1, huge)
    middle, radius = fraction(ball.mid().fmpq()), fraction(ball.rad().fmpq())
    return middle - radius, middle + radius


def _at(nodes: Sequence[Node], point: Sequence[Fraction]) -> tuple[Node, ...]:
    """Folding first keeps rational parts exact, so that a point on a switch is decided."""
    return substitute(nodes, {variable(i): constant(x) for i, x in enumerate(point)})
