"""Conditions of `if`. Each is a function that picks between two graphs."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TypeAlias

from reachavoid.proofs.arithmetic.graph import Node, apply

Condition: TypeAlias = Callable[[Node, Node], Node]


def comparison(a: Node, relation: str, b: Node) -> Condition:
    guard = b - a if relation in ("<=", ">") else a - b
    guard = -apply("abs", guard) if relation in ("==", "!=") else guard

    def closed(then: Node, otherwise: Node) -> Node:
        return apply("if", guard, then, otherwise)

    return closed if relation in ("<=", ">=", "==") else negation(closed)


def negation(condition: Condition) -> Condition:
    return lambda then, otherwise: condition(otherwise, then)


def conjunction(parts: Sequence[Condition]) -> Condition:
    """A later part need be defined only where the earlier ones hold."""
    return lambda then, otherwise: reduce(lambda x, part: part(x, otherwise), parts[::-1], then)


def disjunction(parts: Sequence[Condition]) -> Condition:
    return negation(conjunction([negation(part) for part in parts]))
