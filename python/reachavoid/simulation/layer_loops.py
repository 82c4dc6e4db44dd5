"""The part of `native.py` for values that have an entry for each neuron of a layer.

Operations on single neurons wait until a product needs their result. Then all that have waited run
in one loop over the neurons, which stores only what is used later. So the code does not grow with
the width of a layer.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from reachavoid.simulation.tracing import Code, Entry, stack

_ACCUMULATED = 32  # floats that a product keeps in registers
_TRUTHS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal, np.invert)
_TRUTHS += (np.bitwise_and, np.bitwise_or)  # type: ignore[assignment]


class Text(NamedTuple):
    """What the writer of the step lends."""

    lanes: int
    add: Callable[[str], None]
    let: Callable[[str], str]
    operation: Callable[[Any, Sequence[Any]], str]
    spread: Callable[[str, str], str]
    scratch: str


class LayerLoops:
    def __init__(self, code: Code, names: list[Any], text: Text) -> None:
        """`names` grows with the names of the instructions. That of a layer is its address."""
        self._code, self._names, self._text = code, names, text
        self._floats = f"<{text.lanes} x double>"
        self._waiting, self._truths, self._blocks = list[int](), set[int](), set[int]()
        self.stored = 0
        """How many vectors of lanes the scratch space must hold."""

    def concerns(self, place: int) -> bool:
        operation = self._code.instructions[place].operation
        return callable(operation) and bool(self._code.neurons[place] or type(operation) is Entry)

    def write(self, place: int) -> str | None:
        (operation, args), names = self._code.instructions[place], self._names
        if operation is stack:
            start = self._allocate(len(args))
            for i, arg in enumerate(args):
                self._store(names[arg], start, i)
            return start
        if operation is np.matmul or type(operation) is Entry:
            if names[args[-1]] is None:
                self._run_waiting(place)
            if type(operation) is Entry:
                return self._load(names[args[0]], operation.neuron)
            return self._product(names[args[0]], names[args[1]], place, args[1])
        if operation in _TRUTHS or (operation is np.where and args[1] in self._truths):
            self._truths.add(place)  # Never stored, but computed again where it is used.
        else:
            self._waiting.append(place)
        return None

    def _run_waiting(self, now: int) -> None:
        code, text = self._code, self._text
        wanted = [place for place in self._waiting if code.last_users[place] >= now]
        for count in sorted({code.neurons[place] for place in wanted}):
            starts = {p: self._allocate(count) for p in wanted if code.neurons[p] == count}
            label = f"neurons{self.stored}"
            text.add(f"br label %{label}.start\n{label}.start:\nbr label %{label}\n{label}:")
            text.add(f"%{label}.i = phi i64 [0, %{label}.start], [%{label}.next, %{label}]")
            known: dict[int, str] = {}
            for place, start in starts.items():
                self._store(self._entry(place, f"%{label}.i", known), start, f"%{label}.i")
            text.add(f"%{label}.next = add i64 %{label}.i, 1")
            more = text.let(f"icmp slt i64 %{label}.next, {count}")
            text.add(f"br i1 {more}, label %{label}, label %{label}.end\n{label}.end:")
            for place, start in starts.items():
                self._names[place] = start
        self._waiting.clear()

    def _entry(self, root: int, i: str, known: dict[int, str]) -> str:
        """The value of an instruction at neuron i."""
        text, waiting = self._text, [root]
        while waiting:
            place = waiting[-1]
            (operation, args), name = self._code.instructions[place], self._names[place]
            if place in known:
                waiting.pop()
            elif operation == "matrix":
                address = text.let(f"getelementptr double, double* {name}, i64 {i}")
                known[place] = text.spread(text.let(f"load double, double* {address}"), "double")
            elif name is not None:
                known[place] = self._load(name, i) if self._code.neurons[place] else name
            elif missing := [arg for arg in args if arg not in known]:
                waiting += missing[::-1]
            else:
                known[place] = text.operation(operation, [known[arg] for arg in args])
        return known[root]

    def _product(self, matrix: str, x: str, place: int, source: int) -> str:
        text, rows, columns = self._text, self._code.neurons[place], self._code.neurons[source]
        start, most = self._allocate(rows), _ACCUMULATED // text.lanes
        for first in range(0, rows, most):
            self._blocks.add(block := min(most, rows - first))
            weights = text.let(f"getelementptr double, double* {matrix}, i64 {first * columns}")
            out, pointer = self._address(start, first), f"{self._floats}*"
            given = f"double* {weights}, {pointer} {x}, {pointer} {out}, i64 {columns}"
            text.add(f"call void @product{block}({given})")
        return start

    def functions(self) -> None:
        """Write the products that the step calls, each for so many rows of a matrix."""
        text, floats = self._text, self._floats
        for rows in sorted(self._blocks):
            text.add(
                f"define void @product{rows}(double* %w, {floats}* %x, {floats}* %out, i64 %n)"
            )
            text.add('nounwind "min-legal-vector-width"="512" {\nentry:\nbr label %column\ncolumn:')
            text.add("%j = phi i64 [0, %entry], [%next, %column]")
            for i in range(rows):
                text.add(f"%old{i} = phi {floats} [zeroinitializer, %entry], [%new{i}, %column]")
            x = self._load("%x", "%j")
            for i in range(rows):
                offset = text.let(f"add i64 {text.let(f'mul i64 %n, {i}')}, %j")
                address = text.let(f"getelementptr double, double* %w, i64 {offset}")
                weight = text.spread(text.let(f"load double, double* {address}"), "double")
                term = text.operation(np.multiply, [weight, x])
                text.add(f"%new{i} = fadd contract {floats} %old{i}, {term}")
            text.add("%next = add i64 %j, 1\n%more = icmp slt i64 %next, %n")
            text.add("br i1 %more, label %column, label %done\ndone:")
            for i in range(rows):
                self._store(f"%new{i}", "%out", i)
            text.add("ret void\n}")

    def _allocate(self, count: int) -> str:
        self.stored += count
        start = self._text.let(f"bitcast double* {self._text.scratch} to {self._floats}*")
        return self._address(start, self.stored - count)

    def _address(self, start: str, i: str | int) -> str:
        return self._text.let(f"getelementptr {self._floats}, {self._floats}* {start}, i64 {i}")

    def _load(self, start: str, i: str | int) -> str:
        address = self._address(start, i)
        return self._text.let(f"load {self._floats}, {self._floats}* {address}, align 8")

    def _store(self, value: str, start: str, i: str | int) -> None:
        address = self._address(start, i)
        self._text.add(f"store {self._floats} {value}, {self._floats}* {address}, align 8")
