"""The step of the closed loop, and the fate of a state, written once for any arithmetic.

`Floats` is the arithmetic of single states. The statistical method has one for boxes of states.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from reachavoid.proofs.arithmetic.functions import FUNCTIONS
from reachavoid.proofs.arithmetic.graph import Node, constant, operands, ordered, variable
from reachavoid.proofs.arithmetic.intervals import LARGEST
from reachavoid.proofs.arithmetic.networks.network import Output
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.model.lookup import Lookup
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Continuous, Discrete
from reachavoid.proofs.model.policy import Tables
from reachavoid.proofs.model.specification import Outcomes
from reachavoid.simulation.draws import deviation, outcomes_of, standardised
from reachavoid.simulation.tracing import Trace, Traced, call, rank, take

LITERALS = (-1, 0, 1)
"""These constants are part of a step's form. All others are data."""
_MOST_STEPS = 256  # of a stretch whose constants change


class Face(NamedTuple):
    """side (quantity - end) >= 0, or > 0 if it is strict."""

    quantity: Node
    end: Node
    side: int
    strict: bool


class Arithmetic(Protocol):
    """A quantity of it has a value for each run."""

    trace: Trace

    def constant(self, values: Sequence[Fraction]) -> Any:
        """With these values at successive steps, or with one at all of them."""

    def pick(self, values: Sequence[Fraction] | Array, index: Any) -> Any:
        """`values[index]`, where the index is a traced whole number."""

    def noise(self, law: Continuous, value: Any) -> Any:
        """The quantity for a traced draw."""

    def interval(self, cuts: Sequence[Fraction], x: Any) -> Any:
        """How many of the cuts are at most x, as a traced whole number."""

    def apply(self, node: Node, args: Sequence[Any]) -> Any:
        """The node's operation."""

    def meets(self, x: Any, ends: Sequence[Fraction], side: int, strict: bool) -> tuple[Any, Any]:
        """Whether x may be within a face, and whether it surely is."""


@dataclass
class Floats:
    trace: Trace

    def constant(self, values: Sequence[Fraction]) -> Any:
        floats = np.array([max(-LARGEST, min(value, LARGEST)) for value in values], float)
        return floats[0] if values[0] in LITERALS else floats

    def pick(self, values: Sequence[Fraction] | Array, index: Any) -> Any:
        return call(take, self.trace.table(np.array(values, float)), index)

    def noise(self, law: Continuous, value: Any) -> Any:
        return value

    def interval(self, cuts: Sequence[Fraction], x: Any) -> Any:
        return call(rank, self.trace.table(np.array(cuts, float)), x)

    def apply(self, node: Node, args: Sequence[Any]) -> Any:
        if isinstance(node.op, Output):
            layer, neuron = node.op.network.outputs[node.op.number]
            return node.op.network.values(self.trace.stacked(args), self.apply)[layer][neuron]
        if node.op not in ("min", "max"):
            return FUNCTIONS[node.op].value(*args)
        # Compiled, these pass on a NaN only from their second operand.
        x, y = sorted(args, key=lambda arg: isinstance(arg, Traced))
        return np.where(np.isnan(x), x, FUNCTIONS[node.op].value(x, y))

    def meets(self, x: Any, ends: Sequence[Fraction], side: int, strict: bool) -> tuple[Any, Any]:
        """A closed face fails where x is undefined, and so its negation holds."""
        less, more = (self.constant(ends), x)[::side]
        holds = np.invert(more <= less) if strict else more >= less
        return holds, holds


class Stretch(NamedTuple):
    """Successive steps that differ only in their constants, and so share their code."""

    model: Model
    first: int
    stop: float
    constants: Mapping[Node, Sequence[Fraction]]
    """For each constant of the first step, its value at each step, or its one value."""

    @classmethod
    def starting(cls, model: Model, first: int) -> "Stretch":
        form, nodes = _form(model, first)
        last = np.inf if model.horizon is None else model.horizon
        if model.stationary or first == last:
            return cls(model, first, max(last, first + 1), {c: [c.value] for c in nodes})
        steps = [nodes]
        while (stop := first + len(steps)) < min(last, first + _MOST_STEPS):
            later, own = _form(model, stop)
            if later != form:
                break
            steps.append(own)
        return cls(model, first, stop, {c[0]: [n.value for n in c] for c in zip(*steps)})


def _form(model: Model, step: int) -> tuple[Hashable, list[Node]]:
    """What the code of a step depends on, and the constants that it leaves open."""
    sets, policy = model.sets(step), model.policy
    unions = [[list(faces(cell)) for cell in u] for u in (sets.safe, sets.target, sets.avoid)]
    roots = [node for union in unions for cell in union for face in cell for node in face[:2]]
    table = policy.table(step) if isinstance(policy, Tables) else None
    if step != model.horizon:
        roots += [*(() if table else policy.formulas(step)), *model.open_loop(step)]
    places = {node: place for place, node in enumerate(ordered(roots))}
    graph = [
        (node.op, *map(places.get, node.args), None if _is_data(node) else node.value)
        for node in places
    ]
    shapes = [[[face[2:] for face in cell] for cell in union] for union in unions]
    form = repr((graph, [places[node] for node in roots], shapes)), table
    return form, [node for node in places if node.op == "const"]


def _is_data(node: Node) -> bool:
    return node.op == "const" and node.value not in LITERALS


def faces(cell: Cell) -> Iterator[Face]:
    for axis, i in enumerate(cell.intervals):
        for end, side, strict in ((i.low, 1, i.low_open), (i.high, -1, i.high_open)):
            if end is not None:
                yield Face(variable(axis), constant(end), side, strict)
    for g in cell.inequalities:  # A negation shares the quantity of what it negates.
        yield Face((~g).node if g.strict else g.node, constant(0), 1 - 2 * g.strict, g.strict)


class Log(NamedTuple):
    """Measured values of one noise. Step t picks among `each` of them, from `t * stride` on."""

    values: Array
    each: int
    stride: int
    chooser: int
    """The noise whose random number picks. Those that were measured together share it."""


class Step:
    """The steps of a stretch, from a state x and disturbances d."""

    def __init__(
        self, stretch: Stretch, arithmetic: Arithmetic, x: Sequence[Any], d: Sequence[Any]
    ) -> None:
        self._stretch, self._arithmetic, self._model = stretch, arithmetic, stretch.model
        variables = self._model.variables
        places = map(variable, (*variables.states, *variables.uncertain))
        self._values: dict[Node, Any] = dict(zip(places, (*x, *d)))
        self._indices: dict[Node, Any] = {}  # of the value that each discrete noise has taken
        self._meets = cache(self._test)

    def classify(self) -> Outcomes:
        return self._model.spec.outcomes(self._stretch.first, self.locate)

    def locate(self, cells: Sequence[Cell]) -> tuple[Any, Any]:
        """Whether the state may be in the union, and whether it surely is in one of its cells."""
        tests = [list(map(self._meets, faces(cell))) for cell in cells]
        may, must = (any_of([all_of([t[i] for t in cell]) for cell in tests]) for i in (0, 1))
        return may, must

    def stays(self, cells: Sequence[Cell]) -> bool:
        """Whether the cells are the same at all the steps."""
        nodes = ordered(node for cell in cells for face in faces(cell) for node in face[:2])
        return all(self._fixed(node) is not None for node in nodes if node.op == "const")

    def _test(self, face: Face) -> tuple[Any, Any]:
        (x,) = self.evaluate([face.quantity])
        return self._arithmetic.meets(x, self._constant(face.end), face.side, face.strict)

    def draw(self, supplied: Sequence[int], logs: Mapping[int, Log] | None = None) -> None:
        """Draw the noise. For `supplied` laws the caller gives, in this order, the standardised
        value of a continuous one and the uniform number of a discrete one."""
        arithmetic, trace = self._arithmetic, self._arithmetic.trace
        for j, (place, law) in enumerate(zip(self._model.variables.noise, self._model.laws)):
            source = ("given", supplied.index(j)) if j in supplied else ("uniform", j)
            number, w = trace.source(*source), variable(place)
            if logs and (log := logs.get(j)):
                index = np.floor(trace.source("uniform", log.chooser) * log.each)
                value = arithmetic.pick(log.values, index + trace.source("step") * log.stride)
            elif isinstance(law, Discrete):
                self._indices[w] = call(rank, trace.table(outcomes_of(law)[0]), number)
                value = arithmetic.pick(law.values, self._indices[w])
            else:
                assert isinstance(law, Continuous)
                z = number if j in supplied else standardised(law, number)
                mean = np.array([float(law.mean)]) if law.mean else 0.0
                value = arithmetic.noise(law, mean + np.array([deviation(law)]) * z)
            self._values[w] = value

    def move(self) -> tuple[list[Any], list[Any]]:
        """The inputs and the next state, once the noise is drawn."""
        model, step = self._model, self._stretch.first
        if isinstance(model.policy, Tables):
            inputs = self._look_up(model.policy.table(step))
        else:
            inputs = self.evaluate(model.policy.formulas(step))
        self._values |= zip(map(variable, model.variables.inputs), inputs)
        return inputs, self.evaluate(model.open_loop(step))

    def evaluate(self, nodes: Sequence[Node]) -> list[Any]:
        values, waiting = self._values, list(nodes)[::-1]
        while waiting:
            if (node := waiting[-1]) in values:
                waiting.pop()
            elif node.op == "const":
                values[node] = self._arithmetic.constant(self._constant(node))
            elif (picked := self._tabulated(node)) is not None:
                values[node] = picked
            elif missing := [arg for arg in node.args if arg not in values]:
                waiting += missing[::-1]
            else:
                values[node] = self._arithmetic.apply(node, operands(node, values))
        return [values[node] for node in nodes]

    def _constant(self, node: Node) -> Sequence[Fraction]:
        return self._stretch.constants.get(node) or [node.value]

    def _look_up(self, table: Lookup) -> list[Any]:
        arithmetic, row = self._arithmetic, self._arithmetic.trace.source("literal", 0.0)
        for axis, cuts in enumerate(table.exact_cuts):
            if cuts:
                x = self._values[variable(axis)]
                row = row * (len(cuts) + 1) + arithmetic.interval(cuts, x)
        entries = arithmetic.trace.table(np.ascontiguousarray(table.entries, np.int32).ravel())
        return [
            arithmetic.pick(levels, call(take, entries, row * len(table.levels) + i))
            for i, levels in enumerate(table.levels)
        ]

    def _tabulated(self, node: Node) -> Any:
        """Joint samples are thousands of nested `if`s on one discrete noise: make them a table."""
        if node.op != "if" or len(node.variables) != 1:
            return None
        (place,) = node.variables
        if (w := variable(place)) not in self._indices:
            return None
        law, values = self._model.laws[place - self._model.variables.noise.start], []
        assert isinstance(law, Discrete)
        for value in law.values:
            part = node
            while part.op == "if" and part.args[0].op == "add" and part.args[0].args[0] is w:
                if (shift := self._fixed(part.args[0].args[1])) is None:
                    return None
                part = part.args[1 if value + shift >= 0 else 2]
            if (entry := self._fixed(part)) is None:
                return None
            values.append(entry)
        return self._arithmetic.pick(values, self._indices[w])

    def _fixed(self, node: Node) -> Fraction | None:
        """The value of a constant that is the same at all steps."""
        values = self._constant(node) if node.op == "const" else ()
        return values[0] if values and values.count(values[0]) == len(values) else None


def all_of(truths: Sequence[Any]) -> Any:
    return reduce(np.bitwise_and, truths, np.True_)


def any_of(truths: Sequence[Any]) -> Any:
    return reduce(np.bitwise_or, truths, np.False_)
