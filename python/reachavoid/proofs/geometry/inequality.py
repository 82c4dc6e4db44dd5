"""One inequality on the states: of a polynomial, or of any other expression."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic import evaluation
from reachavoid.proofs.arithmetic.box import Box, enclose
from reachavoid.proofs.arithmetic.functions import FUNCTIONS, UNDEFINED
from reachavoid.proofs.arithmetic.graph import Node, from_polynomial, propagate
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, evaluate, rational, value_at
from reachavoid.proofs.arithmetic.precision import working_precision
from reachavoid.support.errors import InputError


@dataclass(frozen=True)
class Inequality:
    """expression >= 0, or expression > 0 when strict."""

    expression: Polynomial | Node
    strict: bool = False

    @property
    def is_polynomial(self) -> bool:
        return not isinstance(self.expression, Node)

    @property
    def polynomial(self) -> Polynomial:
        if isinstance(self.expression, Node):
            raise InputError("this needs polynomial sets, and an inequality is not polynomial")
        return self.expression

    @cached_property
    def node(self) -> Node:
        given = self.expression
        return given if isinstance(given, Node) else from_polynomial(given)

    def fails_at(self, value: Fraction) -> bool:
        """Whether the inequality is broken where its expression has this value."""
        return value <= 0 if self.strict else value < 0

    def holds(self, point: Sequence[Fraction]) -> bool:
        """Whether it is proved at the point. That is exact for a polynomial."""
        if self.is_polynomial:
            return not self.fails_at(value_at(self.polynomial, point))
        bounds = evaluation.bounds(self.node, point, 512)
        return bounds is not None and not self.fails_at(bounds[0])

    def on(self, box: Box) -> bool | None:
        """True if it is shown to hold on the whole box, False to fail on all of it, else None."""
        low, high = enclose(self.polynomial, box) if self.is_polynomial else _signs(self.node, box)
        return False if self.fails_at(high) else None if self.fails_at(low) else True

    def mask(self, points: Array) -> NDArray[np.bool_]:
        """In floats. A closed inequality fails where it is undefined, and its negation holds."""
        if self.is_polynomial:
            values = evaluate(self.polynomial, points)
            return values > 0 if self.strict else values >= 0
        values = evaluation.evaluate([self.node], points)[..., 0]
        return ~(values <= 0) if self.strict else values >= 0

    def __invert__(self) -> "Inequality":
        return self._negation

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _negation(self) -> "Inequality":
        return Inequality(-self.expression, not self.strict)

    @cached_property
    def _hash(self) -> int:
        return hash((str(self.polynomial) if self.is_polynomial else self.node, self.strict))


def _signs(root: Node, box: Box) -> tuple[Fraction, Fraction]:
    """The least and the greatest sign that the expression may have on the box."""

    def rule(node: Node, args: list[Any]) -> arb:
        if node.op == "var":
            return arb(rational(box.low[node.value])).union(arb(rational(box.high[node.value])))
        if not node.args:
            return arb.pi() if node.op == "pi" else arb(rational(node.value))
        needed = args[:1] if node.op in ("if", "pow") else args
        return FUNCTIONS[node.op].ball(*args) if all(x.is_finite() for x in needed) else UNDEFINED

    with working_precision(64):
        (ball,) = propagate([root], rule)
    return Fraction((ball > 0) + (ball >= 0) - 1), Fraction(1 - (ball < 0) - (ball <= 0))
