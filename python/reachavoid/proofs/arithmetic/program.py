"""A graph as a list of instructions on registers, for `interpreter`.

A form is centre + sum of slope_j e_j, within a remainder, where each symbol e_j ranges over
[-1, 1]. A register holds one for each of LANES boxes. It is a run of rows in one array of floats:
the header below, and then one row of slopes for each symbol that it depends on, in order.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
from flint import arb
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.evaluation import balls
from reachavoid.proofs.arithmetic.functions.algebraic import MOST_EXPONENT
from reachavoid.proofs.arithmetic.graph import Node, ordered
from reachavoid.proofs.arithmetic.intervals import (
    DOUBTFUL,
    HUGE,
    LARGEST,
    TINY,
    Interval,
    above,
    around,
)
from reachavoid.proofs.arithmetic.polynomial import Array

LANES = 128
# SIZE is at least |centre| + |slopes| + remainder, and inf past HUGE. DOUBT is 0 or 1.
CENTRE, REMAINDER, LOW, HIGH, SIZE, DOUBT, SLOPES = range(7)
# Memory starts with a register that stays 0. Its first row stands in for slopes that are absent.
NOTHING = 0


class Op(IntEnum):
    CONST = auto()
    ADD = auto()
    MUL = auto()
    RECIPROCAL = auto()
    SQUARE = auto()
    POW = auto()
    POWER = auto()
    SQRT = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ATAN = auto()
    ATAN2 = auto()
    EXP = auto()
    LOG = auto()
    TANH = auto()
    ABS = auto()
    MIN = auto()
    MAX = auto()
    IF = auto()
    FLOOR = auto()


class Program(NamedTuple):
    """Every place in memory is given by its offset."""

    instructions: NDArray[np.uint64]
    """Rows of: op, result, x, y, x - y, condition, and the end of its rows in `slopes`."""
    constants: Array
    """An interval for each instruction: a value, a factor or an exponent."""
    slopes: NDArray[np.uint64]
    """Rows of: the slopes of a result, of x and of y, all for one symbol."""
    inputs: NDArray[np.uint64]
    """Where the rows of the variables' registers go, one variable after the other."""
    outputs: NDArray[np.uint64]
    """Where the rows of the nodes' registers are, likewise."""
    size: int


class _Step(NamedTuple):
    op: int
    args: tuple[int, ...] = ()
    constant: Interval = (0.0, 0.0)


def assemble(
    nodes: Sequence[Node], symbols: Sequence[Sequence[int]]
) -> tuple[Program, list[tuple[int, ...]]]:
    """A program for these nodes, given the symbols of each variable, and those of each node."""
    lowering = _Lowering(nodes, len(symbols))
    steps, results = lowering.steps, [lowering.slot(node) for node in nodes]
    last_use = dict.fromkeys([*range(len(symbols)), *results], len(steps))
    for slot in reversed(range(len(steps))):
        for arg in steps[slot].args if slot in last_use else ():
            last_use.setdefault(arg, slot)

    registers: dict[int, int] = {}
    rows: dict[int, dict[int, int]] = {}
    free: dict[int, list[int]] = defaultdict(list)
    size = SLOPES * LANES
    instructions, constants = [], []
    slopes: list[tuple[int, ...]] = []
    for slot in sorted(last_use):
        op, args, constant = steps[slot]
        x, y = [*(rows[arg] for arg in args[:2]), {}, {}][:2]
        own = sorted(symbols[slot] if slot < len(symbols) else x | y)
        if not free[len(own)]:
            free[len(own)].append(size)
            size += (SLOPES + len(own)) * LANES
        registers[slot] = free[len(own)].pop()
        rows[slot] = {j: registers[slot] + (SLOPES + k) * LANES for k, j in enumerate(own)}
        if slot >= len(symbols):
            slopes += [(rows[slot][j], x.get(j, NOTHING), y.get(j, NOTHING)) for j in own]
            sources = [registers[arg] for arg in args] + [NOTHING] * (4 - len(args))
            instructions.append((op, registers[slot], *sources, len(slopes)))
            constants.append(constant)
        for arg in sorted(set(args)):
            if last_use[arg] == slot:
                free[len(rows[arg])].append(registers[arg])

    def places(slots: Sequence[int]) -> NDArray[np.uint64]:
        offsets = [registers[s] + k * LANES for s in slots for k in range(SLOPES + len(rows[s]))]
        return np.array(offsets, np.uint64)

    program = Program(
        np.array(instructions, np.uint64).reshape(-1, 7),
        np.array(constants, float).reshape(-1, 2),
        np.array(slopes, np.uint64).reshape(-1, 3),
        places(range(len(symbols))),
        places(results),
        size,
    )
    return program, [tuple(rows[slot]) for slot in results]


class _Lowering:
    """Steps that the enclosures can take, each once. The first slots are the variables."""

    def __init__(self, nodes: Sequence[Node], variables: int) -> None:
        self.steps = [_Step(0)] * variables
        self._known: dict[_Step, int] = {}
        self._slots: dict[Node, int] = {}
        order = ordered(nodes)
        fixed = [node for node in order if not node.variables]
        self._ranges = {node: _floats(node, ball) for node, ball in zip(fixed, balls(fixed))}
        for node in order:
            if node.op == "var" and node.value >= variables:
                raise ValueError(f"variable {node.value} is not among the first {variables}")
            if node.variables:
                self._slots[node] = node.value if node.op == "var" else self._lower(node)

    def slot(self, node: Node) -> int:
        if node.variables:
            return self._slots[node]
        return self._emit(Op.CONST, constant=self._ranges[node])

    def _emit(self, op: int, *args: int, constant: Interval = (0.0, 0.0)) -> int:
        step = _Step(op, args, constant)
        if op == Op.CONST or step not in self._known:  # A shared constant would hold a register.
            self._known[step] = len(self.steps)
            self.steps.append(step)
        return self._known[step]

    def _lower(self, node: Node) -> int:
        first, last = node.args[0], node.args[-1]
        if node.op == "add":
            first, last = (first, last) if self._scaled(last) else (last, first)
            factor, last = self._scaled(last) or ((1.0, 1.0), last)
            return self._emit(Op.ADD, self.slot(first), self.slot(last), constant=factor)
        if scaled := self._scaled(node):
            return self._emit(Op.ADD, self._emit(Op.CONST), self.slot(last), constant=scaled[0])
        args = [self.slot(arg) for arg in node.args]
        if node.op == "div":
            return self._emit(Op.MUL, args[0], self._emit(Op.RECIPROCAL, args[1]))
        if node.op == "pow":
            return self._whole_power(args[0], node.value)
        if node.op == "power":
            low, high = self._ranges.get(last, DOUBTFUL)
            if high - low < 1e-6 * min(1, abs(low)):
                return self._emit(Op.POWER, args[0], constant=(low, high))
            # exp(y log x) is positive. Unless x is, the power may be undefined or of either sign.
            value = self._emit(Op.EXP, self._emit(Op.MUL, args[1], self._emit(Op.LOG, args[0])))
            margin = self._subtract(args[0], self._emit(Op.CONST, constant=(TINY, TINY)))
            return self._select(Op.IF, value, self._emit(Op.CONST, constant=DOUBTFUL), margin)
        if node.op in ("min", "max", "if"):
            return self._select(Op[node.op.upper()], *args[-2:], *args[:-2])
        return self._emit(Op[node.op.upper()], *args)

    def _subtract(self, x: int, y: int) -> int:
        return self._emit(Op.ADD, x, y, constant=(-1.0, -1.0))

    def _select(self, op: int, x: int, y: int, *condition: int) -> int:
        return self._emit(op, x, y, self._subtract(x, y), *condition)

    def _scaled(self, node: Node) -> tuple[Interval, Node] | None:
        """The factor and the rest, if a sum can take this product in the same step."""
        if node.op != "mul" or not node.variables:
            return None
        low, high = self._ranges.get(node.args[0], DOUBTFUL)
        narrow = TINY < abs(low) < HUGE and high - low < 1e-14 * abs(low)
        return ((low, high), node.args[1]) if narrow else None

    def _whole_power(self, base: int, exponent: int) -> int:
        if exponent == 2:
            return self._emit(Op.SQUARE, base)
        if exponent <= MOST_EXPONENT:
            return self._emit(Op.POW, base, constant=(exponent, exponent))
        result = base
        for bit in f"{exponent:b}"[1:]:
            result = self._emit(Op.SQUARE, result)
            result = self._emit(Op.MUL, result, base) if bit == "1" else result
        return result


def _floats(node: Node, ball: arb) -> Interval:
    """Floats around the value of a node without variables; the nearest, if it is rational."""
    if node.op == "const":
        return around(node.value)
    if not ball.is_finite():
        return DOUBTFUL
    return -_float_above(-ball), _float_above(ball)


def _float_above(ball: arb) -> float:
    near = max(float(ball.upper()), -LARGEST)
    while near < math.inf and not ball <= near:
        near = above(near) if near else TINY
    return near
