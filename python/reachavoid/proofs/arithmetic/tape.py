"""Rigorous affine enclosures of a graph over many boxes. `intervals` lists the assumptions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.compiled import kernel
from reachavoid.proofs.arithmetic.graph import Node, ordered, substitute, variable
from reachavoid.proofs.arithmetic.interpreter import execute, load
from reachavoid.proofs.arithmetic.intervals import TINY
from reachavoid.proofs.arithmetic.networks.network import Output
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.arithmetic.program import (
    CENTRE,
    DOUBT,
    HIGH,
    LANES,
    LOW,
    REMAINDER,
    SLOPES,
    Program,
    assemble,
)
from reachavoid.support.threads import in_parallel


class Forms(NamedTuple):
    """With c = low/2 + high/2 as computed in floats, for every real x in the box and each node f,

        |f(x) - centre - slopes . (x - c)| <= remainder    and    low <= f(x) <= high.

    Nothing is NaN, and centres and slopes are finite. A variable of width zero gets slope 0.
    """

    centre: Array
    slopes: Array
    """(boxes, nodes, variables). The four others are (boxes, nodes)."""
    remainder: Array
    low: Array
    high: Array
    doubtful: NDArray[np.bool_]
    """(boxes,): an operation may be undefined, and not only in a branch that is surely not taken.
    The bounds hold whichever real number stands in for its value."""


class Tape:
    """Nodes, made ready to be enclosed."""

    def __init__(self, nodes: Sequence[Node], variables: int) -> None:
        # Here, so that a change to it does not make every kernel compile again.
        from reachavoid.proofs.arithmetic.networks.registers import Call

        # The outputs of a network become further variables, for the programs that follow it.
        given, outputs = [[axis] for axis in range(variables)], dict[Node, Node]()
        self._calls: list[tuple[Program, Call]] = []
        for node in ordered(nodes):
            if node.op == "var" and node.value >= variables:
                raise ValueError(f"variable {node.value} is not among the first {variables}")
            if isinstance(node.op, Output) and node.variables and node not in outputs:
                if node.op.along is not None:
                    raise ValueError("the derivative of a network has no enclosure")
                network = node.op.network
                program, symbols = assemble(substitute(node.args, outputs), given)
                self._calls.append((program, call := Call(network, symbols, Tape)))
                for index in range(len(network.outputs)):
                    outputs[network(node.args, index)] = variable(len(given))
                    given.append(call.symbols)
        self._program, symbols = assemble(substitute(nodes, outputs) if outputs else nodes, given)
        self._depends = np.zeros((len(nodes), variables), bool)
        for row, own in zip(self._depends, symbols):
            row[list(own)] = True

    def enclose(self, low: Array, high: Array) -> Forms:
        """Over boxes with these finite corners, of shape (boxes, variables), taken as exact."""
        program, (nodes, variables) = self._program, self._depends.shape
        low, high = np.asarray(low, float), np.asarray(high, float)
        if not low.shape == high.shape == (len(low), variables):
            raise ValueError(f"corners must have the shape (boxes, {variables})")
        centre, remainder, least, most = (np.empty((len(low), nodes)) for _ in range(4))
        slopes = np.zeros((len(low), nodes, variables))
        forms = Forms(centre, slopes, remainder, least, most, np.zeros(len(low), bool))
        # Enough boxes to hide the cost of a call, and few enough to stay in the cache. An odd
        # number of blocks keeps the rows from sharing cache sets.
        rows = 1 + len(program.inputs) + len(program.outputs)
        batch = LANES * (2**17 // (rows * LANES) | 1)

        def enclose(start: int, stop: int) -> None:
            width = min(batch, stop - start)
            inputs = np.empty((variables, SLOPES + 1, width))
            outputs = np.empty((len(program.outputs), width))
            for first in range(start, stop, batch):
                part = slice(first, min(first + batch, stop))
                corners = np.array([low[part].T, high[part].T], order="C")
                if not (np.isfinite(corners).all() and (corners[0] <= corners[1]).all()):
                    raise ValueError("a box is empty or not finite")
                for axis in range(variables):
                    load(corners[0, axis], corners[1, axis], True, inputs[axis])
                registers = self._with_networks(inputs.reshape(-1, width), part.stop - first)
                execute(program, registers, outputs, part.stop - first)
                _store(inputs, outputs, self._depends, forms, first, part.stop - first)

        in_parallel(enclose, len(low), batch)
        return forms

    def _with_networks(self, registers: Array, count: int) -> Array:
        """The rows of the variables, and then those of the outputs of each network."""
        for program, call in self._calls:
            arguments = np.empty((len(program.outputs), count))
            execute(program, registers, arguments, count)
            registers = np.vstack([registers[:, :count], call(arguments)])
        return np.ascontiguousarray(registers)


@kernel
def _store(
    inputs: Array, outputs: Array, depends: NDArray[np.bool_], forms: Forms, first: int, count: int
) -> None:
    """Turn slopes by the symbols into slopes by the variables, as x_j - c_j = radius_j e_j."""
    centre, slopes, remainder, low, high, doubtful = forms
    for i in range(count):
        box, row = first + i, 0
        for m in range(depends.shape[0]):
            header, lost = row, 0.0
            row += SLOPES
            for j in range(depends.shape[1]):
                if depends[m, j]:
                    span = outputs[row, i]
                    slope = span / inputs[j, SLOPES, i]
                    row += 1
                    if span != 0.0 and abs(slope) < math.inf:
                        slopes[box, m, j] = slope
                        lost += abs(span) * 2.0**-52 + TINY
                    else:  # A slope that is too steep for a float joins the remainder.
                        lost += 2.0 * abs(span)
            centre[box, m] = outputs[header + CENTRE, i]
            remainder[box, m] = (outputs[header + REMAINDER, i] + lost) * (1.0 + 2.0**-51)
            low[box, m], high[box, m] = outputs[header + LOW, i], outputs[header + HIGH, i]
            if outputs[header + DOUBT, i] > 0.0:
                doubtful[box] = True
