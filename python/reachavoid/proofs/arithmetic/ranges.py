"""Exact limits on the values of a graph. They are coarse, but no rounding moves them."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, TypeAlias

from reachavoid.proofs.arithmetic.graph import Node, propagate
from reachavoid.proofs.arithmetic.networks.network import Network, Output

Range: TypeAlias = tuple[Any, Any]  # fractions, or infinite floats

_ANYTHING = -math.inf, math.inf
_MOST_BITS = 4000
_ABOVE_PI = Fraction("3.141592653589793238462643383279503")


def ranges(nodes: Sequence[Node], given: Sequence[Range] = ()) -> list[Range]:
    """With the first variables in the `given` ranges. What is undefined may have any value."""

    def rule(node: Node, args: list[Any]) -> Range:
        match node.op:
            case "const":
                return node.value, node.value
            case "var" if 0 <= node.value < len(given):
                return given[node.value]
            case "add":
                return _short(_sum(args[0][0], args[1][0]), _sum(args[0][1], args[1][1]))
            case "mul":
                products = [_product(a, b) for a in args[0] for b in args[1]]
                return _short(min(products), max(products))
            case "abs":
                return max(0, args[0][0], -args[0][1]), max(-args[0][0], args[0][1])
            case "floor":
                low, high = (x if isinstance(x, float) else Fraction(x // 1) for x in args[0])
                return low, high
            case "sin" | "cos" | "tanh":
                return Fraction(-1), Fraction(1)
            case "atan" | "atan2":
                limit = _ABOVE_PI / 2 if node.op == "atan" else _ABOVE_PI
                return -limit, limit
            case "min" | "max":
                choose = min if node.op == "min" else max
                return choose(low for low, _ in args), choose(high for _, high in args)
            case "if":
                return min(low for low, _ in args[1:]), max(high for _, high in args[1:])
            case Output(network=network, number=number, along=None):
                return network_ranges(network)[number]
        return _ANYTHING

    return propagate(nodes, rule)


@lru_cache(maxsize=32)
def network_ranges(network: Network) -> list[Range]:
    """Of each output, at any input."""

    @cache
    def limit(number: int, neuron: int) -> Range:
        if not number:
            return _ANYTHING
        layer = network.layers[number - 1]
        own = [(Fraction(c[neuron, 0]),) * 2 for c in layer.constants]
        if float not in map(type, plain := ranges([layer.activation], [_ANYTHING, *own])[0]):
            return plain
        low = high = Fraction(layer.bias[neuron, 0])
        for source, matrix in layer.weights.items():
            for other in matrix[neuron].nonzero()[0].tolist():
                if float in map(type, ends := limit(source, other)):
                    return plain
                least, most = sorted(Fraction(matrix[neuron, other]) * end for end in ends)
                low, high = low + least, high + most
        return ranges([layer.activation], [(low, high), *own])[0]

    return [limit(*output) for output in network.outputs]


def _sum(a: Any, b: Any) -> Any:
    return next((x for x in (a, b) if isinstance(x, float)), None) or a + b


def _product(a: Any, b: Any) -> Any:
    if a and b and float in (type(a), type(b)):
        return math.inf if (a > 0) == (b > 0) else -math.inf
    return a * b if a and b else Fraction(0)


def _short(low: Any, high: Any) -> Range:
    """Give up on numbers that have grown long."""
    exact = [Fraction(x) for x in (low, high) if not isinstance(x, float)]
    long = any(max(abs(x.numerator), x.denominator).bit_length() > _MOST_BITS for x in exact)
    return _ANYTHING if long else (low, high)
