"""A feed-forward network, and each of its outputs as one operation of the graph.

Weights are floats, taken at their exact binary values. The function is that of real arithmetic.
Arrays of values have a row for each neuron, and a column for each point.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, arb_mat

from reachavoid.proofs.arithmetic.functions import FUNCTIONS, UNDEFINED, value
from reachavoid.proofs.arithmetic.functions.entry import Function
from reachavoid.proofs.arithmetic.graph import (
    Node,
    apply,
    differentiate,
    ordered,
    propagate,
    variable,
)
from reachavoid.proofs.arithmetic.polynomial import Array, rational
from reachavoid.support.errors import InputError

IDENTITY = variable(0)
_ENTRIES = 2**16  # in the values of a layer, which then stay in the cache

Operation = Callable[[Node, list[Any]], Any]


@dataclass(frozen=True, eq=False)
class Layer:
    """activation(bias + the sum of weights @ source), neuron by neuron."""

    weights: dict[int, Array]
    """By source: 0 is the network's input, and k is its k-th layer, which comes before this one."""
    bias: Array
    """A column."""
    activation: Node
    """In variable 0, and then in the neuron's own `constants`. Its numbers are rational."""
    constants: tuple[Array, ...] = ()
    """Columns."""

    def summed(self, values: Sequence[Any]) -> Any:
        return sum(matrix @ values[source] for source, matrix in self.weights.items()) + self.bias

    def activated(
        self, given: Sequence[Any], number: Callable[[Fraction], Any], operation: Operation
    ) -> Any:
        """The activation in any arithmetic, `given` its variables."""
        return _evaluated(self.activation, given, number, operation)

    @cached_property
    def operations(self) -> int:
        """Of its activation."""
        return sum(bool(node.args) for node in ordered([self.activation]))

    @cached_property
    def derivative(self) -> Node:
        return differentiate([self.activation], 0)[0]

    @cached_property
    def balls(self) -> dict[int, arb_mat]:
        return {source: arb_mat(matrix.tolist()) for source, matrix in self.weights.items()}


def _evaluated(
    root: Node, given: Sequence[Any], number: Callable[[Fraction], Any], operation: Operation
) -> Any:
    def rule(node: Node, args: list[Any]) -> Any:
        if node.op == "var":
            return given[node.value]
        return number(node.value) if node.op == "const" else operation(node, args)

    return propagate([root], rule)[0]


def _in_floats(node: Node, args: list[Any]) -> Any:
    return value(node.op, *args)


def _in_balls(node: Node, args: list[Any]) -> arb:
    needed = args[:1] if node.op in ("if", "pow") else args
    return FUNCTIONS[node.op].ball(*args) if all(x.is_finite() for x in needed) else UNDEFINED


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    name: str
    inputs: int
    layers: tuple[Layer, ...]
    outputs: tuple[tuple[int, int], ...]
    """For each, a layer, counted from 1, and a neuron of it."""

    def __call__(self, args: Sequence[Node], index: int) -> Node:
        return apply(Output(self, index), *args)

    @cached_property
    def digest(self) -> str:
        """Of all that decides its function."""
        found = hashlib.sha256(repr((self.inputs, self.outputs)).encode())
        for layer in self.layers:
            places = {node: place for place, node in enumerate(ordered([layer.activation]))}
            graph = [(node.op, node.value, *map(places.get, node.args)) for node in places]
            arrays = (*layer.weights.values(), layer.bias, *layer.constants)
            found.update(repr((graph, [*layer.weights], [a.shape for a in arrays])).encode())
            found.update(b"".join(array.astype("<f8").tobytes() for array in arrays))
        return found.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and (self.name, self.digest) == (other.name, other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        layers = [(x.weights, x.bias, x.activation, x.constants) for x in self.layers]
        return _unpickled, (self.name, self.inputs, layers, self.outputs)

    def __repr__(self) -> str:
        widths = "-".join(map(str, (self.inputs, *(len(layer.bias) for layer in self.layers))))
        return f"{widths}, {self.size:,} weights, SHA-256 {self.digest[:16]}"

    @property
    def size(self) -> int:
        return sum(a.size for layer in self.layers for a in (*layer.weights.values(), layer.bias))

    @property
    def neurons(self) -> int:
        return sum(len(layer.bias) for layer in self.layers)

    @property
    def jumps(self) -> bool:
        """Whether an activation may be discontinuous."""
        nodes = ordered(layer.activation for layer in self.layers)
        return any(node.op in ("if", "floor", "atan2") for node in nodes)

    @property
    def batch(self) -> int:
        """How many points to take at once."""
        return max(16, _ENTRIES // max(len(layer.bias) for layer in self.layers))

    def values(self, x: Any, operation: Operation = _in_floats) -> list[Any]:
        """The input, and each layer's values."""
        values = [x]
        for layer in self.layers:
            given = layer.summed(values), *layer.constants
            values.append(layer.activated(given, np.float64, operation))
        return values

    def slopes(self, values: Sequence[Any]) -> list[Any]:
        """Of each layer's activation, where the network has these `values`."""
        return [
            _evaluated(x.derivative, (x.summed(values), *x.constants), np.float64, _in_floats)
            for x in self.layers
        ]

    def gradients(self, slopes: Sequence[Any], index: int) -> dict[int, Any]:
        """Of an output by the input and by each layer that it depends on, if the activations
        have these slopes."""
        last, neuron = self.outputs[index]
        found: dict[int, Any] = {last: np.zeros_like(self.layers[last - 1].bias)}
        found[last][neuron] = 1.0
        for number in range(last, 0, -1):
            if number in found:
                by_sum = found[number] * slopes[number - 1]
                for source, matrix in self.layers[number - 1].weights.items():
                    found[source] = found.get(source, 0.0) + matrix.T @ by_sum
        return found

    def balls(self, x: Sequence[arb]) -> list[arb]:
        values = [arb_mat([[ball] for ball in x])]
        for layer in self.layers:
            sums = arb_mat(layer.bias.tolist())
            for source, matrix in layer.balls.items():
                sums += matrix * values[source]
            neurons = zip(sums.entries(), *(map(arb, c[:, 0].tolist()) for c in layer.constants))
            own = [layer.activated(z, lambda q: arb(rational(q)), _in_balls) for z in neurons]
            if not all(ball.is_finite() for ball in own):
                return [UNDEFINED] * len(self.outputs)
            values.append(arb_mat([[ball] for ball in own]))
        return [values[layer][neuron, 0] for layer, neuron in self.outputs]


def _unpickled(name: str, inputs: int, layers: list[Any], outputs: Any) -> Network:
    return Network(name, inputs, tuple(Layer(*layer) for layer in layers), outputs)


class Output(str):
    """The `op` of a node: one output of a network, or its derivative `along` one input.

    Its text tells it from any other operation, and `FUNCTIONS` finds its entry in `function`.
    """

    network: Network
    number: int
    along: int | None

    def __new__(cls, network: Network, number: int, along: int | None = None) -> "Output":
        own = super().__new__(cls, f"{network.name} {network.digest} {number} {along}")
        own.network, own.number, own.along = network, number, along
        return own

    def __reduce__(self) -> tuple[Any, ...]:
        return Output, (self.network, self.number, self.along)

    @property
    def function(self) -> Function:
        def ball(*args: arb) -> arb:
            return self.network.balls(args)[self.number] if self.along is None else UNDEFINED

        def enclosure(*args: Any) -> Any:
            raise TypeError("a network is enclosed as a whole, by `networks.enclosure`")

        arity = self.network.inputs
        return Function(arity, self._value, self._derivative, ball, lambda *_: None, enclosure)

    def _value(self, *args: Any) -> Array:
        network, points = self.network, np.array(np.broadcast_arrays(*args), float)
        x, found = points.reshape(len(args), -1), np.empty(points[0].size)
        layer, neuron = network.outputs[self.number]
        for first in range(0, len(found), network.batch):
            part = slice(first, first + network.batch)
            values = network.values(x[:, part])
            if self.along is None:
                found[part] = values[layer][neuron]
            else:
                found[part] = network.gradients(network.slopes(values), self.number)[0][self.along]
        return found.reshape(points.shape[1:])

    def _derivative(self, f: Callable[..., Any], *args: Any) -> tuple[Any, ...]:
        if self.along is not None:
            raise InputError(f"the network {self.network.name} has no second derivative here")
        return tuple(f(Output(self.network, self.number, i), *args) for i in range(len(args)))
