"""Rigorous affine enclosures of a graph over many boxes. `intervals` lists the assumptions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.compiled import in_parallel, kernel
from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.interpreter import SCRATCH, execute, size_of
from reachavoid.proofs.arithmetic.intervals import LARGEST, TINY, ball
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.arithmetic.program import (
    CENTRE,
    DOUBT,
    HIGH,
    LANES,
    LOW,
    REMAINDER,
    SIZE,
    SLOPES,
    Program,
    assemble,
)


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
        self._program = assemble(nodes, [[axis] for axis in range(variables)])

    def enclose(self, low: Array, high: Array) -> Forms:
        """Over boxes with these finite corners, of shape (boxes, variables), taken as exact."""
        program = self._program
        low, high = (np.require(corner, float, ["C", "W"]) for corner in (low, high))
        if not low.shape == high.shape == (len(low), len(program.inputs)):
            raise ValueError(f"corners must have the shape (boxes, {len(program.inputs)})")
        shape = len(low), len(program.outputs)
        centre, remainder, least, most = (np.empty(shape) for _ in range(4))
        slopes = np.empty((*shape, len(program.inputs)))
        forms = Forms(centre, slopes, remainder, least, most, np.zeros(len(low), bool))

        def enclose(start: int, stop: int) -> None:
            memory, scratch = np.zeros(program.size), np.empty(SCRATCH)
            if not _enclose(program, memory, scratch, low, high, forms, start, stop):
                raise ValueError("a box is empty or not finite")

        in_parallel(enclose, len(low), LANES * (1 + 1000 // (1 + len(program.instructions))))
        return forms


@kernel
def _enclose(
    program: Program,
    memory: Array,
    scratch: Array,
    low: Array,
    high: Array,
    forms: Forms,
    start: int,
    stop: int,
) -> bool:
    for first in range(start, stop, LANES):
        lanes = min(LANES, stop - first)
        for j in range(len(program.inputs)):
            x = memory[program.inputs[j, 0] :]
            for i in range(lanes):
                box = low[first + i, j], high[first + i, j]
                if not -LARGEST <= box[0] <= box[1] <= LARGEST:
                    return False
                middle, radius = ball(box)
                x[LOW + i], x[HIGH + i] = box
                x[CENTRE + i], x[SLOPES + i] = middle, min(radius, LARGEST)
                x[SIZE + i] = size_of(middle, radius)
        execute(program, memory, scratch, lanes)
        for m in range(len(program.outputs)):
            f = memory[program.outputs[m, 0] :]
            for i in range(lanes):
                scratch[i] = 0.0
            for j in range(len(program.inputs)):
                spans, radii = (
                    memory[program.outputs[m, 1 + j] :],
                    memory[program.inputs[j, 1 + j] :],
                )
                for i in range(lanes):
                    # x_j - c_j = radius e_j. A slope too steep for a float joins the remainder.
                    span, slope = abs(spans[i]), spans[i] / radii[i]
                    usable = abs(slope) < math.inf
                    forms.slopes[first + i, m, j] = slope if usable else 0.0
                    lost = span * 2.0**-52 + TINY if usable else 2.0 * span
                    scratch[i] += lost if span else 0.0
            for i in range(lanes):
                forms.centre[first + i, m] = f[CENTRE + i]
                forms.remainder[first + i, m] = (f[REMAINDER + i] + scratch[i]) * (1.0 + 2.0**-51)
                forms.low[first + i, m], forms.high[first + i, m] = f[LOW + i], f[HIGH + i]
                forms.doubtful[first + i] |= f[DOUBT + i] > 0.0
    return True
