"""Expressions and their derivatives in floating point, for searches that evaluate them often."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.functions import FUNCTIONS
from reachavoid.proofs.arithmetic.graph import (
    ZERO,
    Node,
    differentiate,
    from_polynomial,
    ordered,
    variable,
)
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial


class GraphMap:
    """From points of shape (count, variables) to values of shape (count, nodes).

    What is undefined gives NaN. Derivatives are one-sided at a kink, and ignore a jump.
    """

    def __init__(self, nodes: Sequence[Node], variables: int) -> None:
        self.nodes, self._variables = tuple(nodes), variables
        order = ordered(nodes)
        place = {node: index for index, node in enumerate(order)}
        fixed = [node for node in order if not node.variables]
        known = dict(zip(fixed, evaluate(fixed, np.zeros(0))))
        self._known: list[Any] = [known.get(node) for node in order]
        self._read = [(place[node], node.value) for node in order if node.op == "var"]
        self._program = []
        for node in order:
            if node.args and node.variables:
                args = [place[arg] for arg in node.args]
                if node.op == "pow":
                    args.append(len(self._known))
                    self._known.append(node.value)
                self._program.append((place[node], FUNCTIONS[node.op].value, args))
        self._written = [(row, place[node]) for row, node in enumerate(nodes) if node is not ZERO]

    @classmethod
    def of(cls, polynomials: Sequence[Polynomial], variables: int) -> "GraphMap":
        return cls([from_polynomial(p) for p in polynomials], variables)

    @np.errstate(all="ignore")
    def __call__(self, points: Array) -> Array:
        slots, values = self._known.copy(), np.zeros((len(self.nodes), len(points)))
        for slot, axis in self._read:
            slots[slot] = points[:, axis]
        for slot, function, args in self._program:
            slots[slot] = function(*[slots[arg] for arg in args])
        for row, slot in self._written:
            values[row] = slots[slot]
        return values.T

    def jacobian(self, points: Array) -> Array:
        """In the first `variables` columns, of shape (count, nodes, variables)."""
        shape = (len(points), len(self.nodes), self._variables)
        return self._slopes(points).reshape(shape)

    def pull(self, points: Array, weights: Array) -> Array:
        """The gradient of weights . values, of shape (count, variables)."""
        return self._gradient(np.vstack([points.T, weights.T]).T)

    @cached_property
    def _columns(self) -> list[tuple[Node, ...]]:
        return [differentiate(self.nodes, axis) for axis in range(self._variables)]

    @cached_property
    def _slopes(self) -> "GraphMap":
        return GraphMap([slope for row in zip(*self._columns) for slope in row], 0)

    @cached_property
    def _gradient(self) -> "GraphMap":
        """The weights are the last columns."""
        weights = [variable(index) for index in range(-len(self.nodes), 0)]
        sums = [sum((w * s for w, s in zip(weights, column)), ZERO) for column in self._columns]
        return GraphMap(sums, 0)
