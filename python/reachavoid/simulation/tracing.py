"""Record what NumPy code does to many runs at once, as a straight-line program.

Code that is given `Traced` values in place of arrays leaves a `Program`. NumPy can replay that at
once, and `native.py` can compile it. Equal parts are computed once, and unused ones not at all.

Three kinds of number meet in such code. A scalar is a literal, and part of the program. An array
has one value for each step, and is data: programs that differ only in it share their machine code.
A `Traced` value differs from run to run.

For networks, a matrix is data too, and the same at all steps. `stacked` makes a value that has a
row for each neuron, which a matrix may multiply, and which broadcasts with columns.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from reachavoid.proofs.arithmetic.polynomial import Array


class Instruction(NamedTuple):
    operation: Any
    """A function of arrays, or the name of a source:

    "literal" (value), "constant" (column), "table" (number, length, type), "row" (of the runs'
    state), "step", "uniform" (which of this step's random numbers), or "given" (which of this
    step's values that the caller supplies), or "matrix" (number among the tables, rows).
    """
    arguments: tuple[Any, ...]
    """For a function, the places of earlier instructions."""


class Traced(NDArrayOperatorsMixin):
    """A float or a truth value for each run."""

    __slots__ = ("place", "trace")

    def __init__(self, trace: "Trace", place: int) -> None:
        self.trace, self.place = trace, place

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **keywords: Any) -> Any:
        return self.trace.apply(ufunc, *args) if method == "__call__" else NotImplemented

    def __pow__(self, exponent: Any) -> Any:
        return self * self if exponent == 2 else NotImplemented

    def __getitem__(self, neuron: int) -> Any:
        return self.trace.apply(Entry(neuron), self)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        if function is np.zeros_like:
            return np.False_
        return self.trace.apply(function, *args) if function is np.where else NotImplemented

    def __array__(self, *args: Any, **keywords: Any) -> Any:
        raise TypeError("a traced value is not an array")

    def __bool__(self) -> bool:
        raise TypeError("a traced value cannot steer Python; use numpy.where")

    def _not_in_place(self, other: Any) -> Any:
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __iand__ = __ior__ = _not_in_place


def call(function: Callable[..., Any], *args: Any) -> Any:
    """A function of arrays that NumPy does not know, as one instruction."""
    traced = [arg for arg in args if isinstance(arg, Traced)]
    return traced[0].trace.apply(function, *args) if traced else function(*args)


def take(table: np.ndarray, index: Any) -> Any:
    """`table[index]` as floats, for whole floats. An index outside it gives some entry."""
    return table.take(np.nan_to_num(index).astype(np.intp), mode="clip").astype(float)


def rank(table: np.ndarray, x: Any) -> Any:
    """How many entries of a sorted table are at most x."""
    return table.searchsorted(x, "right").astype(float)


def stack(*rows: Any) -> Any:
    return np.array(np.broadcast_arrays(*map(np.atleast_1d, rows)))


@dataclass(frozen=True)
class Entry:
    """Takes one row of a stack."""

    neuron: int

    def __call__(self, rows: Any) -> Any:
        return rows[self.neuron]


def is_literal(x: Any, value: float) -> bool:
    return not isinstance(x, Traced) and np.ndim(x) == 0 and bool(x == value)


class Trace:
    def __init__(self) -> None:
        self._instructions: list[Instruction] = []
        self._places: dict[Hashable, int] = {}
        self._constants: dict[bytes, tuple[int, Array]] = {}
        self._tables: dict[Hashable, tuple[int, np.ndarray]] = {}

    def source(self, name: str, *arguments: Any) -> Any:
        # The text tells 0.0 from -0.0 and True from 1.0, and finds NaN again.
        return self._record(Instruction(name, arguments), (name, repr(arguments)))

    def table(self, values: np.ndarray) -> Traced:
        """A flat array of float64 or int32, for `take` and `rank`."""
        number, _ = self._tables.setdefault(id(values), (len(self._tables), values))
        return self.source("table", number, len(values), values.dtype.name)

    def stacked(self, rows: Sequence[Any]) -> Any:
        """Literals become data, so that the result is traced even if no row is."""
        return self.apply(stack, *(x if isinstance(x, Traced) else np.atleast_1d(x) for x in rows))

    def length(self, table: Traced) -> int:
        return int(self._instructions[table.place].arguments[1])

    def apply(self, function: Callable[..., Any], *args: Any) -> Any:
        if not all(isinstance(arg, Traced) for arg in args):
            shortcut = _simplified(function, args)
            if shortcut is not None:
                return shortcut
        places = tuple(self._traced(arg).place for arg in args)
        if function is np.where and places[1] == places[2]:
            return args[1]
        instruction = Instruction(function, places)
        return self._record(instruction, instruction)

    def _record(self, instruction: Instruction, key: Hashable) -> Traced:
        place = self._places.setdefault(key, len(self._instructions))
        if place == len(self._instructions):
            self._instructions.append(instruction)
        return Traced(self, place)

    def _traced(self, x: Any) -> Traced:
        if isinstance(x, Traced):
            return x
        x = np.asarray(x)
        if x.ndim == 0:
            return self.source("literal", bool(x) if x.dtype == bool else float(x))
        values = x.astype(float, order="C")
        if x.ndim == 2:
            key = x.shape, values.tobytes()
            number, _ = self._tables.setdefault(key, (len(self._tables), values))
            constant = self.source("matrix", number, len(values))
        else:
            column, _ = self._constants.setdefault(values.tobytes(), (len(self._constants), values))
            constant = self.source("constant", column)
        return self.apply(np.greater, constant, 0.0) if x.dtype == bool else constant

    def program(self, rows: Sequence[Any]) -> "Program":
        """What computes these new values of the rows."""
        outputs = [self._traced(row).place for row in rows]
        needed = set(outputs)
        for place in reversed(range(len(self._instructions))):
            if place in needed and callable(self._instructions[place].operation):
                needed.update(self._instructions[place].arguments)
        moved = {old: new for new, old in enumerate(sorted(needed))}
        kept = [
            Instruction(op, tuple(map(moved.__getitem__, args)) if callable(op) else args)
            for op, args in map(self._instructions.__getitem__, moved)
        ]
        columns = [values for _, values in self._constants.values()]
        return Program(
            Code(tuple(kept), tuple(map(moved.__getitem__, outputs))),
            np.ascontiguousarray(np.transpose(np.broadcast_arrays(np.zeros(1), *columns))[:, 1:]),
            tuple(values for _, values in self._tables.values()),
        )


def _simplified(function: Callable[..., Any], args: Sequence[Any]) -> Any:
    """The result, if a literal makes the operation needless. A literal 0 is a structural one."""
    if function is np.where:
        return None if isinstance(args[0], Traced) or np.ndim(args[0]) else args[2 - bool(args[0])]
    if function is np.subtract and is_literal(args[1], 0):
        return args[0]
    if function in (np.add, np.multiply, np.bitwise_and, np.bitwise_or):
        neutral = float(function in (np.multiply, np.bitwise_and))
        for literal, other in (args, args[::-1]):
            if is_literal(literal, neutral):
                return other
            if function is not np.add and is_literal(literal, 1 - neutral):
                return literal
            if function is np.multiply and is_literal(literal, -1):
                return -other
    return None


@dataclass(frozen=True)
class Code:
    """One step: from the rows of each run to their new values, which stand at `outputs`."""

    instructions: tuple[Instruction, ...]
    outputs: tuple[int, ...]

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((len(self.instructions), self.outputs))

    def replay(
        self, source: Callable[..., Any], replaced: dict[Any, Callable[..., Any]] | None = None
    ) -> list[Any]:
        """The outputs, from the value of each source. To trace them anew, say what is replaced."""
        values: list[Any] = []
        for (operation, args), dead in zip(self.instructions, self._last_uses):
            if callable(operation):
                operands = [values[place] for place in args]
                if replaced is None:
                    values.append(operation(*operands))
                elif operation in replaced:
                    values.append(replaced[operation](*operands))
                else:
                    values.append(call(operation, *operands))
            else:
                values.append(
                    np.asarray(args[0])[()] if operation == "literal" else source(operation, *args)
                )
            for place in dead:
                values[place] = None
        return [values[place] for place in self.outputs]

    @cached_property
    def neurons(self) -> list[int]:
        """The rows of each instruction's value, or 0 if it has none."""
        found: list[int] = []
        for operation, args in self.instructions:
            if not callable(operation) or type(operation) is Entry:
                found.append(args[1] if operation == "matrix" else 0)
            elif operation is stack or operation is np.matmul:
                found.append(len(args) if operation is stack else found[args[0]])
            else:
                found.append(max(found[place] for place in args))
        return found

    @cached_property
    def products(self) -> int:
        """How many its matrices take, for one run."""
        rows, own = self.neurons, self.instructions
        return sum(rows[args[0]] * rows[args[1]] for op, args in own if op is np.matmul)

    @cached_property
    def size(self) -> int:
        """Its other operations, for one run."""
        return sum(
            1 if op == "matrix" else max(1, rows)
            for (op, _), rows in zip(self.instructions, self.neurons)
        )

    @cached_property
    def last_users(self) -> dict[int, int]:
        return {
            argument: place
            for place, (operation, args) in enumerate(self.instructions)
            for argument in (args if callable(operation) else ())
        }

    @cached_property
    def _last_uses(self) -> list[list[int]]:
        users = self.last_users
        dead: list[list[int]] = [[] for _ in self.instructions]
        for argument in users.keys() - set(self.outputs):
            dead[users[argument]].append(argument)
        return dead


@dataclass(frozen=True, eq=False)
class Program:
    code: Code
    constants: Array
    """A row for each step, or one for all."""
    tables: tuple[np.ndarray, ...]
