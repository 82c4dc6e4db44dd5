"""Gather operations on tensors into layers, without rounding any weight.

A tensor that depends on the input is a `Signal`: a layer that is still open. Operations on single
entries join its activation. It is closed, and gets a number, once a matrix is applied to it.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reachavoid.proofs.arithmetic.graph import Node, constant, substitute, variable
from reachavoid.proofs.arithmetic.networks.network import IDENTITY, Layer, Network
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support import limits


@dataclass(frozen=True, eq=False)
class Signal:
    """The fields of a `Layer`, with a neuron for each entry of the tensor."""

    shape: tuple[int, ...]
    weights: dict[int, Array]
    bias: Array
    activation: Node = IDENTITY
    constants: tuple[Array, ...] = ()

    @property
    def places(self) -> np.ndarray:
        return np.arange(len(self.bias)).reshape(self.shape)

    @cached_property
    def sums(self) -> Hashable:
        """Signals with equal `sums` differ only in their activations."""
        return self.bias.tobytes(), *((k, m.tobytes()) for k, m in self.weights.items())

    def taken(self, places: np.ndarray) -> "Signal":
        """The tensor of these entries."""
        require_width(places.size)
        rows = places.ravel()
        weights = {source: matrix[rows] for source, matrix in self.weights.items()}
        constants = tuple(column[rows] for column in self.constants)
        return Signal(places.shape, weights, self.bias[rows], self.activation, constants)

    @property
    def selects(self) -> bool:
        """Whether it only picks neurons, each at most once, so that a product with it is exact."""
        plain = all(
            np.isin(m, (0, 1)).all() and m.sum(axis=0).max() <= 1 for m in self.weights.values()
        )
        return self.activation is IDENTITY and plain and not self.bias.any()


Tensor = Signal | np.ndarray


def require_width(neurons: int) -> None:
    limits.require_at_most(neurons, limits.MAX_NEURONS, "neurons in a layer")


def selection(source: int, shape: tuple[int, ...]) -> Signal:
    require_width(size := math.prod(shape))
    return Signal(shape, {source: np.eye(size)}, np.zeros((size, 1)))


def _is_exact_sum(a: Array, b: Array) -> bool:
    return bool(np.all(((a + b) - a == b) & ((a + b) - b == a)))


class Builder:
    def __init__(self, inputs: int) -> None:
        self._inputs, self._layers, self._size = inputs, list[Layer](), 0
        self._numbers: dict[Hashable, int] = {}

    def closed(self, x: Signal) -> Signal:
        """The same tensor, as the neurons of a layer."""
        key = x.sums, x.activation, *(column.tobytes() for column in x.constants)
        if key not in self._numbers:
            weights = {k: m for k, m in x.weights.items() if m.any()} or x.weights
            self._layers.append(Layer(weights, x.bias, x.activation, x.constants))
            self._numbers[key] = len(self._layers)
            self._size += sum(matrix.size for matrix in weights.values())
            limits.require_at_most(self._size, limits.MAX_WEIGHTS, "weights")
            limits.require_at_most(len(self._layers), limits.MAX_LAYERS, "layers")
        return selection(self._numbers[key], x.shape)

    def affine(self, x: Tensor) -> Signal:
        """The same tensor, with no activation."""
        if isinstance(x, np.ndarray):
            require_width(x.size)
            zeros = np.zeros((x.size, self._inputs))
            return Signal(x.shape, {0: zeros}, x.reshape(-1, 1).astype(float))
        return x if x.activation is IDENTITY else self.closed(x)

    def linear(self, function: Callable[[Array], Array], x: Signal) -> Signal:
        """For a linear function that gives its own coefficients at unit tensors."""
        x = x if x.selects else self.closed(x)
        columns = []
        for unit in np.eye(len(x.bias)):
            columns.append(np.asarray(function(unit.reshape(x.shape))))
            require_width(columns[-1].size)
        matrix = np.array([column.ravel() for column in columns]).T
        weights = {source: matrix @ own for source, own in x.weights.items()}
        return Signal(columns[0].shape, weights, np.zeros((len(matrix), 1)))

    def broadcast(self, tensors: Sequence[Tensor]) -> list[Tensor]:
        require_width(math.prod(shape := np.broadcast_shapes(*(x.shape for x in tensors))))
        return [
            x.taken(np.broadcast_to(x.places, shape))
            if isinstance(x, Signal)
            else np.broadcast_to(x, shape)
            for x in tensors
        ]

    def mapped(self, function: Callable[..., Node], *tensors: Tensor) -> Signal | None:
        """A function of single entries. None if the signals among them have different sums."""
        tensors = tuple(self.broadcast(tensors))
        first, *others = (x for x in tensors if isinstance(x, Signal))
        if any(x.sums != first.sums for x in others):
            return None
        columns: dict[bytes, tuple[Node, Array]] = {}

        def node_of(values: Array) -> Node:
            column = np.array(values, float).reshape(-1, 1)
            if np.all(column == column[0]):
                return constant(column[0, 0])
            return columns.setdefault(column.tobytes(), (variable(len(columns) + 1), column))[0]

        def graph_of(x: Signal) -> Node:
            own = {variable(i): node_of(column) for i, column in enumerate(x.constants, 1)}
            return substitute([x.activation], own)[0]

        graph = function(*(graph_of(x) if isinstance(x, Signal) else node_of(x) for x in tensors))
        if graph.op == "const":
            return self.affine(np.full(first.shape, float(graph.value)))
        graph = graph if 0 in graph.variables else graph + (IDENTITY - IDENTITY)
        return replace(first, activation=graph, constants=tuple(c for _, c in columns.values()))

    def sum(self, x: Tensor, y: Tensor) -> Signal:
        x, y = self.broadcast([x, y])
        if any(isinstance(z, Signal) and z.activation is not IDENTITY for z in (x, y)) and (
            found := self.mapped(Node.__add__, x, y)
        ):
            return found
        a, b = self.affine(x), self.affine(y)
        pairs = [
            (a.bias, b.bias),
            *((m, b.weights[k]) for k, m in a.weights.items() if k in b.weights),
        ]
        if not all(_is_exact_sum(*pair) for pair in pairs):
            return self.mapped(Node.__add__, x, y) or self.sum(self.closed(a), self.closed(b))
        sources = sorted({*a.weights, *b.weights})
        weights = {k: a.weights.get(k, 0.0) + b.weights.get(k, 0.0) for k in sources}
        used = {k: np.asarray(m) for k, m in weights.items() if np.any(m)}
        return Signal(a.shape, used or {0: np.zeros((len(a.bias), self._inputs))}, a.bias + b.bias)

    def negated(self, x: Tensor) -> Tensor:
        if isinstance(x, np.ndarray):
            return -x
        if x.activation is not IDENTITY:
            return replace(x, activation=-x.activation)
        return Signal(x.shape, {k: 0.0 - m for k, m in x.weights.items()}, 0.0 - x.bias)

    def joined(self, tensors: Sequence[Tensor], axis: int) -> Signal:
        parts = list(map(self.affine, tensors))
        require_width(sum(len(x.bias) for x in parts))
        widths = {k: m.shape[1] for x in parts for k, m in x.weights.items()}
        weights = {
            k: np.vstack([x.weights.get(k, np.zeros((len(x.bias), widths[k]))) for x in parts])
            for k in sorted(widths)
        }
        bias, starts = np.vstack([x.bias for x in parts]), np.cumsum([len(x.bias) for x in parts])
        places = [x.places + start for x, start in zip(parts, (0, *starts))]
        return Signal((len(bias),), weights, bias).taken(np.concatenate(places, axis))

    def network(self, name: str, tensors: Sequence[Tensor]) -> Network:
        """Its outputs are the entries of these tensors. It has only the layers that they need."""
        outputs = []
        for x in tensors:
            ((number, own),) = self.closed(
                x if isinstance(x, Signal) else self.affine(x)
            ).weights.items()
            outputs += [(number, neuron) for neuron in range(len(own))]
        needed = {0, *(number for number, _ in outputs)}
        for number in range(len(self._layers), 0, -1):
            needed |= {*self._layers[number - 1].weights} if number in needed else set()
        moved = {old: new for new, old in enumerate(sorted(needed))}
        kept = (self._layers[old - 1] for old in moved if old)
        layers = (replace(x, weights={moved[k]: m for k, m in x.weights.items()}) for x in kept)
        return Network(name, self._inputs, tuple(layers), tuple((moved[k], i) for k, i in outputs))
