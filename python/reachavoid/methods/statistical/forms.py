"""Quantities along many runs at once, and expressions in them."""

from bisect import bisect_left
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Node, ordered, substitute, variable
from reachavoid.proofs.arithmetic.interpreter import execute, load
from reachavoid.proofs.arithmetic.intervals import HUGE
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.arithmetic.program import (
    CENTRE,
    DOUBT,
    HIGH,
    LOW,
    REMAINDER,
    SLOPES,
    assemble,
)

# Nominal seconds for each run.
_PER_FLOAT, _PER_INSTRUCTION, _PER_SLOPE, _PER_ROW, _PER_CALL = 2e-9, 5e-9, 5e-10, 2e-9, 25e-9
_NEAR = 1e-14
_LIBRARY = {"sin", "cos", "tan", "atan", "atan2", "exp", "log", "tanh", "power"}


class Kind(IntEnum):
    """An expression is of the last kind that one of its operands has. But it is EXACT, and not
    FLOAT, where an EXACT operand may shut the noise out: in a choice, or as a factor of 0."""

    EXACT = 0
    """One number, which continuous noise has not spread out. It may lie right on a face, as a walk
    in steps of 0.1 does, so its rounding errors are enclosed."""
    FLOAT = 1
    """One number, computed in plain floats as in a simulation. An enclosure would only grow where
    the dynamics expand."""
    RANGE = 2
    """It depends on where in the box the run began, or on a disturbance: an affine form."""


class Shape(NamedTuple):
    kind: Kind
    symbols: tuple[int, ...] = ()


EXACT, FLOAT = Shape(Kind.EXACT), Shape(Kind.FLOAT)


class Quantity(NamedTuple):
    shape: Shape
    rows: Array
    """A column for each run: the one row of a FLOAT, or else the rows of a register."""

    @classmethod
    def between(cls, low: Array, high: Array, shape: Shape) -> "Quantity":
        rows = np.empty((SLOPES + len(shape.symbols), len(low)))
        load(low, high, bool(shape.symbols), rows)
        return cls(shape, rows)

    def take(self, columns: NDArray[np.intp]) -> "Quantity":
        return Quantity(self.shape, np.take(self.rows, columns, axis=1))

    @property
    def ends(self) -> tuple[Array, Array]:
        if self.shape == FLOAT:  # Rounding may have put it on a face that it only approaches.
            less, more = self.rows[0] * (1 - _NEAR), self.rows[0] * (1 + _NEAR)
            return np.minimum(less, more), np.maximum(less, more)
        return self.rows[LOW], self.rows[HIGH]

    @property
    def number(self) -> Array:
        """Unless it is a RANGE. NaN if more than rounding is in doubt."""
        if self.shape == FLOAT:
            return self.rows[0]
        centre = self.rows[CENTRE]
        return np.where(self.rows[REMAINDER] <= 1e-10 * (1 + abs(centre)), centre, np.nan)

    @property
    def doubtful(self) -> NDArray[np.bool_]:
        return ~np.isfinite(self.rows[0]) if self.shape == FLOAT else self.rows[DOUBT] > 0


def remembered(state: list[Quantity], first: int, steps: int) -> list[Quantity]:
    """Make each remainder the slope of a new symbol, which lasts for so many steps.

    A remainder grows by |A| at each step, even where the Jacobian A turns and contracts it. A
    symbol follows A itself. Those from `first` on are of this sort, the youngest first.
    """
    n, results = len(state), list(state)
    for i, (shape, rows) in enumerate(state):
        if steps and shape.kind == Kind.RANGE:
            own, kept = (bisect_left(shape.symbols, first + n * age) for age in (0, steps - 1))
            merged = rows[REMAINDER] + np.abs(rows[SLOPES + kept :]).sum(axis=0)
            slope = np.where(merged < HUGE, merged * (1 + 1e-12), 0)
            rows = np.vstack([rows[: SLOPES + own], slope, rows[SLOPES + own : SLOPES + kept]])
            rows[REMAINDER] = np.where(merged < HUGE, 0, np.inf)
            older = (symbol + n for symbol in shape.symbols[own:kept])
            results[i] = Quantity(
                Shape(Kind.RANGE, (*shape.symbols[:own], first + i, *older)), rows
            )
    return results


def kinds_of(nodes: Sequence[Node], shapes: Sequence[Shape]) -> dict[Node, Kind]:
    """Of all their parts, arguments first."""
    kinds: dict[Node, Kind] = {}
    for node in ordered(nodes):
        own = [kinds[arg] for arg in node.args]
        kind = shapes[node.value].kind if node.op == "var" else max(own, default=Kind.EXACT)
        kinds[node] = Kind.EXACT if kind == Kind.FLOAT and _may_shut_out(node, own) else kind
    return kinds


def _may_shut_out(node: Node, own: Sequence[Kind]) -> bool:
    if node.op in ("if", "min", "max"):
        return Kind.EXACT in own[-2:]
    varying = (kind for arg, kind in zip(node.args, own) if arg.variables)
    return node.op != "add" and Kind.EXACT in varying


class Expressions:
    """Nodes, for variables of these shapes. The FLOAT parts become variables of the rest."""

    def __init__(self, nodes: Sequence[Node], shapes: Sequence[Shape]) -> None:
        kinds = kinds_of(nodes, shapes)
        enclosed = [node for node in nodes if kinds[node] != Kind.FLOAT]
        needed = set(enclosed)
        for node in reversed(kinds):
            if node in needed and kinds[node] != Kind.FLOAT:
                needed.update(node.args)
        parts = [node for node in kinds if node in needed and kinds[node] == Kind.FLOAT]
        floats = parts + [node for node in nodes if kinds[node] == Kind.FLOAT]
        # Floats could take the wrong side of a switch. So parts with no noise are enclosed first,
        # as are EXACT conditions and angles.
        noisy = {i for i, shape in enumerate(shapes) if shape == FLOAT}
        users = [node for node in ordered(floats) if not noisy.isdisjoint(node.variables)]
        given = [arg for node in users for arg in node.args if noisy.isdisjoint(arg.variables)]
        conditions = [node.args[0] for node in users if node.op == "if"]
        given += conditions + [node for node in users if node.op == "atan2"]
        exact = list(dict.fromkeys(g for g in given if g.variables and kinds[g] == Kind.EXACT))
        self._exact = Expressions(exact, shapes) if exact else None
        self._is_condition = [node in conditions for node in exact]
        self._floats = substitute(
            floats, {g: variable(i) for i, g in enumerate(exact, len(shapes))}
        )
        self._numbers = sorted({i for node in floats for i in node.variables if shapes[i] == FLOAT})
        self._forms = sorted({i for node in enclosed for i in node.variables if shapes[i] != FLOAT})
        self._parts = len(parts)

        leaves = [*map(variable, self._forms), *parts]
        renamed = substitute(enclosed, {leaf: variable(i) for i, leaf in enumerate(leaves)})
        own = [shapes[i].symbols for i in self._forms] + [()] * len(parts)
        self._program, symbols = assemble(renamed, own)
        found = dict(zip(enclosed, symbols))
        self._shapes = [Shape(kinds[node], found.get(node, ())) for node in nodes]

        program = self._program
        calls = sum(1 + (kinds[node] != Kind.FLOAT) for node in kinds if node.op in _LIBRARY)
        self.cost = (
            _PER_FLOAT * sum(kind == Kind.FLOAT for kind in kinds.values())
            + _PER_INSTRUCTION * len(program.instructions)
            + _PER_SLOPE * len(program.slopes)
            + _PER_ROW * (len(program.inputs) + len(program.outputs))
            + _PER_CALL * calls
        )

    def __call__(self, variables: Sequence[Quantity]) -> list[Quantity]:
        runs = variables[0].rows.shape[1]
        exact = self._exact(variables) if self._exact else []
        points = np.empty((len(variables) + len(exact), runs))
        for i in self._numbers:
            points[i] = variables[i].number
        for i, (part, is_condition) in enumerate(zip(exact, self._is_condition), len(variables)):
            low, high = part.ends
            unknown = part.doubtful | (is_condition & (low < 0) & (high >= 0))
            points[i] = np.where(unknown, np.nan, np.clip(part.number, low, high))
        floats = np.ascontiguousarray(evaluate(self._floats, points.T).T)

        outputs = np.empty((len(self._program.outputs), runs))
        if len(outputs):
            inputs, row = np.empty((len(self._program.inputs), runs)), 0
            for i in self._forms:
                inputs[row : (row := row + len(variables[i].rows))] = variables[i].rows
            for part in floats[: self._parts]:
                load(part, part, False, inputs[row : (row := row + SLOPES)])
            execute(self._program, inputs, outputs, runs)

        results, plain, row = [], iter(floats[self._parts :, None]), 0
        for shape in self._shapes:
            if shape == FLOAT:
                results.append(Quantity(shape, next(plain)))
            else:
                results.append(Quantity(shape, outputs[row : row + SLOPES + len(shape.symbols)]))
                row += SLOPES + len(shape.symbols)
        return results
