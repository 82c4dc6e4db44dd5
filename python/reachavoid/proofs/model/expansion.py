"""From a graph to an exact polynomial. The cost of every product is bounded before it is formed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from reachavoid.proofs.arithmetic.graph import Node, ordered, propagate
from reachavoid.proofs.arithmetic.notation import brief_text, is_clip
from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree, fraction, rational, ring
from reachavoid.proofs.model.size_estimates import require_degree, require_expandable
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError

_MAX_PRODUCT = 10_000_000  # machine words multiplied in one product
_MAX_WORK = 60_000_000  # and in all the expressions that share a budget


class NotPolynomial(InputError):
    """The message names a term that is not polynomial."""


@dataclass
class Budget:
    """What the expressions of one problem have used so far."""

    tokens: int = 0
    work: int = 0
    version: int = 1
    """The oldest problem format that has all their syntax."""
    rounded: bool = False
    """Whether a number was irrational."""

    def needs(self, version: int) -> None:
        self.version = max(self.version, version)

    def spend(self, work: int) -> None:
        self.work += work
        if work > _MAX_PRODUCT or self.work > _MAX_WORK:
            raise LimitError("the expressions are too large to expand")

    def walk(self, nodes: Sequence[Node], times: int = 1) -> None:
        """Pay for passes over a graph, which definitions can make far larger than its text."""
        self.work += 150 * times * sum(node.op != "const" for node in ordered(nodes))
        if self.work > _MAX_WORK:
            raise LimitError("the expressions are too large, with their definitions put in")


class _Value(NamedTuple):
    """denominator * polynomial has integer coefficients whose sizes add up to at most norm."""

    polynomial: Polynomial
    denominator: int = 1
    norm: int = 1


class Expansion:
    """Expands graphs in the variables of these names. `order` lists them as the ring has them."""

    def __init__(
        self, names: Sequence[str], budget: Budget | None = None, order: Sequence[int] | None = None
    ) -> None:
        order = range(len(names)) if order is None else order
        self._names, self._budget, self._ring = names, budget or Budget(), ring(len(order))
        self._positions = {index: position for position, index in enumerate(order)}

    def __call__(self, node: Node) -> Polynomial:
        """Raises NotPolynomial, or LimitError."""
        polynomial = propagate([node], partial(self._value, node))[0].polynomial
        limits.require_at_most(len(polynomial), limits.MAX_TERMS, "terms after expansion")
        self._spend(len(polynomial) * (40 if degree(polynomial) > 1 else 1), 1, 1)
        require_expandable([polynomial], {})
        if any(abs(c) > limits.MAX_MAGNITUDE for c in polynomial.coeffs()):
            raise LimitError(f"a number is larger than the limit of {limits.MAX_MAGNITUDE:.0e}")
        return polynomial

    def _value(self, root: Node, node: Node, args: list[Any]) -> _Value:
        match node.op:
            case "const":
                return self._number(node.value)
            case "var" if node.value in self._positions:
                return _Value(self._ring.gen(self._positions[node.value]))
            case "add":
                return self._add(*args)
            case "mul":
                return self._multiply(*args)
            case "pow":
                return self._power(*args)
            case "div" if divisor := _constant(args[1]):
                return self._multiply(args[0], self._number(1 / divisor))
            case "power" if (power := _constant(args[1])) in range(limits.MAX_EXPRESSION_DEGREE):
                return self._power(args[0], int(power or 0))
        term = next((n for n in ordered([root]) if is_clip(n) and n.args[0] is node), node)
        raise NotPolynomial(f"{brief_text(term, self._names)} is not polynomial")

    def _number(self, value: Fraction) -> _Value:
        return _Value(self._ring.constant(rational(value)), value.denominator, abs(value.numerator))

    def _power(self, base: _Value, power: int) -> _Value:
        require_degree(power)
        value = base if power else self._number(Fraction(1))
        for _ in range(power - 1):
            value = self._multiply(value, base)
        return value

    def _add(self, a: _Value, b: _Value) -> _Value:
        denominator = math.lcm(a.denominator, b.denominator)
        norm = a.norm * (denominator // a.denominator) + b.norm * (denominator // b.denominator)
        self._spend(len(a.polynomial) + len(b.polynomial), denominator, norm)
        return _Value(a.polynomial + b.polynomial, denominator, norm)

    def _multiply(self, a: _Value, b: _Value) -> _Value:
        require_degree(degree(a.polynomial) + degree(b.polynomial))
        denominator, norm = a.denominator * b.denominator, a.norm * b.norm
        self._spend(len(a.polynomial) * len(b.polynomial), denominator, norm)
        return _Value(a.polynomial * b.polynomial, denominator, norm)

    def _spend(self, terms: int, denominator: int, norm: int) -> None:
        require_short(max(denominator.bit_length(), norm.bit_length()))
        words = max(denominator, norm).bit_length() // 32 + len(self._positions) // 8
        self._budget.spend(terms * (4 + words) + 150)  # with the interpreter's share


def require_short(bits: int) -> None:
    if bits > limits.MAX_COEFFICIENT_BITS:
        raise LimitError(f"a coefficient grows past {limits.MAX_COEFFICIENT_BITS:,} bits")


def _constant(value: _Value) -> Fraction | None:
    if not value.polynomial.is_constant():
        return None
    return sum(map(fraction, value.polynomial.coeffs()), Fraction(0))
