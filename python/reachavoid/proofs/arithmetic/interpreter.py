"""Run a program in affine arithmetic, on many boxes side by side so that the loops vectorise.

Each instruction finds a range and a plane for its operation (see `intervals`). The result is that
plane of the arguments' forms, unless the range alone is narrower than its remainder would be.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from reachavoid.proofs.arithmetic import intervals
from reachavoid.proofs.arithmetic.compiled import inlined, kernel
from reachavoid.proofs.arithmetic.functions import algebraic, switches, transcendental
from reachavoid.proofs.arithmetic.intervals import (
    HUGE,
    LARGEST,
    TINY,
    Enclosure,
    Interval,
    above,
    ball,
    below,
)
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
    Op,
    Program,
)

# 256 u: half for what a plane may lack, and half for applying it to centres and slopes.
SLACK = 2.0**-45
# Where rows start: those of a register, and those of the scratch space.
_CENTRE, _REMAINDER, _LOW, _HIGH, _SIZE, _DOUBT = range(0, SLOPES * LANES, LANES)
_LEAST, _MOST, _A, _B, _OFFSET, _ERROR, _SPREAD, _SCRATCH = range(0, 8 * LANES, LANES)


@intrinsic
def _fused(context: Any, x: Any, y: Any, z: Any) -> Any:
    real = types.float64
    return real(real, real, real), lambda context, builder, signature, args: builder.fma(*args)


@overload(intervals.product_error)
def _product_error(x, y, product):  # type: ignore[no-untyped-def]
    return lambda x, y, product: _fused(x, y, -product)


for _module in (intervals, algebraic, transcendental, switches):
    for _member in vars(_module).values():
        _own = getattr(_member, "__module__", None) == _module.__name__
        if _own and _member is not intervals.product_error:
            inlined(_member)


@inlined
def _range(register: Array, i: int) -> Interval:
    return register[_LOW + i], register[_HIGH + i]


@inlined
def _put(scratch: Array, i: int, enclosure: Enclosure) -> None:
    (scratch[_LEAST + i], scratch[_MOST + i]), plane = enclosure
    scratch[_A + i], scratch[_B + i], scratch[_OFFSET + i], scratch[_ERROR + i] = plane


@inlined
def _flat(x: Interval) -> tuple[float, float]:
    """The centre and remainder of a form without slopes."""
    middle, radius = ball(x)
    return (middle, radius) if radius < math.inf else (0.0, math.inf)


@inlined
def _size(centre: float, reach: float) -> float:
    size = abs(centre) + reach + TINY
    return size if size < HUGE else math.inf


@kernel
def execute(program: Program, inputs: Array, outputs: Array, count: int) -> None:
    """Fill the rows of `outputs` from those of `inputs`, in the first `count` columns (boxes)."""
    memory, scratch = np.zeros(program.size), np.zeros(_SCRATCH)
    for first in range(0, count, LANES):
        # Most loops run over spare lanes too: with a fixed length they compile to less code.
        lanes, column = min(LANES, count - first), np.uint64(first)
        for j in range(len(program.inputs)):
            place = program.inputs[j]
            for lane in range(np.uint64(lanes)):
                memory[place + lane] = inputs[j, column + lane]
        start = np.uint64(0)
        for k in range(len(program.instructions)):
            row = program.instructions[k]
            op, stop = int(np.int64(row[0])), row[6]
            out, x, y = memory[row[1] :], memory[row[2] :], memory[row[3] :]
            difference, condition = memory[row[4] :], memory[row[5] :]
            constant = program.constants[k, 0], program.constants[k, 1]

            if op == Op.CONST:
                defined = constant[0] <= constant[1]
                low, high = constant if defined else (-math.inf, math.inf)
                centre, reach = _flat((low, high))
                for i in range(LANES):
                    out[_CENTRE + i], out[_REMAINDER + i], out[_LOW + i], out[_HIGH + i] = (
                        centre,
                        reach,
                        low,
                        high,
                    )
                    out[_SIZE + i], out[_DOUBT + i] = _size(centre, reach), 0.0 if defined else 1.0
                continue

            # A loop for each operation that can vectorise, and one for all the others.
            if op == Op.ADD:
                for i in range(LANES):
                    _put(scratch, i, algebraic.enclose_add(_range(x, i), _range(y, i), constant))
            elif op == Op.MUL:
                for i in range(LANES):
                    _put(scratch, i, algebraic.enclose_mul(_range(x, i), _range(y, i)))
            elif op == Op.SQUARE:
                for i in range(LANES):
                    _put(scratch, i, algebraic.enclose_square(_range(x, i)))
            elif op == Op.RECIPROCAL:
                for i in range(LANES):
                    _put(scratch, i, algebraic.enclose_reciprocal(_range(x, i)))
            elif op == Op.SQRT:
                for i in range(LANES):
                    _put(scratch, i, algebraic.enclose_sqrt(_range(x, i)))
            elif op == Op.ABS:
                for i in range(LANES):
                    _put(scratch, i, switches.enclose_abs(_range(x, i)))
            elif op == Op.MIN:
                for i in range(LANES):
                    gap = _range(difference, i)
                    _put(scratch, i, switches.enclose_min(_range(x, i), _range(y, i), gap))
            elif op == Op.MAX:
                for i in range(LANES):
                    gap = _range(difference, i)
                    _put(scratch, i, switches.enclose_max(_range(x, i), _range(y, i), gap))
            elif op == Op.IF:
                for i in range(LANES):
                    gap, test = _range(difference, i), _range(condition, i)
                    _put(scratch, i, switches.enclose_if(_range(x, i), _range(y, i), gap, test))
            else:
                for i in range(lanes):
                    _put(scratch, i, _by_library(op, _range(x, i), _range(y, i), constant))

            selects = (op == Op.MIN) | (op == Op.MAX) | (op == Op.IF)
            for i in range(LANES):
                _apply_plane(out, x, y, scratch, i, selects)
            if op == Op.IF:
                for i in range(LANES):
                    of_first = x[_DOUBT + i] if condition[_HIGH + i] >= 0.0 else 0.0
                    of_second = y[_DOUBT + i] if condition[_LOW + i] < 0.0 else 0.0
                    out[_DOUBT + i] = max(condition[_DOUBT + i], max(of_first, of_second))

            for symbol in range(start, stop):
                result, of_x, of_y = (
                    program.slopes[symbol, 0],
                    program.slopes[symbol, 1],
                    program.slopes[symbol, 2],
                )
                for i in range(LANES):
                    at = np.uint64(i)
                    slope = (
                        scratch[_A + i] * memory[of_x + at] + scratch[_B + i] * memory[of_y + at]
                    )
                    memory[result + at] = slope
                    scratch[_SPREAD + i] += abs(slope)

            growth = 1.0 + (stop - start + 4.0) * 2.0**-52  # For the rounding of the sum.
            for i in range(LANES):
                centre, reach = (
                    out[_CENTRE + i],
                    (scratch[_SPREAD + i] + out[_REMAINDER + i]) * growth,
                )
                out[_LOW + i] = max(out[_LOW + i], below(centre - reach))
                out[_HIGH + i] = min(out[_HIGH + i], above(centre + reach))
                out[_SIZE + i] = _size(centre, reach)
            start = stop

        for j in range(len(program.outputs)):
            place = program.outputs[j]
            for lane in range(np.uint64(lanes)):
                outputs[j, column + lane] = memory[place + lane]


@inlined
def _by_library(op: int, x: Interval, y: Interval, constant: Interval) -> Enclosure:
    if op == Op.SIN:
        return transcendental.enclose_sin(x)
    if op == Op.COS:
        return transcendental.enclose_cos(x)
    if op == Op.TAN:
        return transcendental.enclose_tan(x)
    if op == Op.ATAN:
        return transcendental.enclose_atan(x)
    if op == Op.ATAN2:
        return transcendental.enclose_atan2(x, y)
    if op == Op.EXP:
        return transcendental.enclose_exp(x)
    if op == Op.LOG:
        return transcendental.enclose_log(x)
    if op == Op.TANH:
        return transcendental.enclose_tanh(x)
    if op == Op.POW:
        return algebraic.enclose_pow(x, int(constant[0]))
    if op == Op.POWER:
        return algebraic.enclose_power(x, constant)
    if op == Op.FLOOR:
        return switches.enclose_floor(x)
    raise ValueError("the program has an unknown operation")


@inlined
def _apply_plane(out: Array, x: Array, y: Array, scratch: Array, i: int, selects: bool) -> None:
    """Write the header of the result, and leave in `scratch` the weights for its slopes."""
    defined = scratch[_LEAST + i] <= scratch[_MOST + i]
    low, high = (scratch[_LEAST + i], scratch[_MOST + i]) if defined else (-math.inf, math.inf)
    a, b, offset, error = (
        scratch[_A + i],
        scratch[_B + i],
        scratch[_OFFSET + i],
        scratch[_ERROR + i],
    )
    from_x = abs(a) * (x[_REMAINDER + i] + SLACK * x[_SIZE + i])
    from_y = abs(b) * (y[_REMAINDER + i] + SLACK * y[_SIZE + i])
    # Otherwise a size past HUGE spoils the plane even at slope 0, as 0 inf is NaN.
    from_x = 0.0 if selects & (a == 0.0) else from_x
    from_y = 0.0 if selects & (b == 0.0) else from_y
    remainder = from_x + from_y + error + SLACK * (abs(offset) + error) + TINY
    centre = a * x[_CENTRE + i] + b * y[_CENTRE + i] + offset
    middle, radius = _flat((low, high))
    sloped = defined & (remainder < min(radius, HUGE))
    doubt = max(x[_DOUBT + i], y[_DOUBT + i])
    out[_CENTRE + i], out[_REMAINDER + i] = (centre, remainder) if sloped else (middle, radius)
    out[_LOW + i], out[_HIGH + i], out[_DOUBT + i] = low, high, doubt if defined else 1.0
    scratch[_A + i], scratch[_B + i] = (a, b) if sloped else (0.0, 0.0)
    scratch[_SPREAD + i] = 0.0


@kernel
def load(low: Array, high: Array, sloped: bool, register: Array) -> None:
    """Write forms for these ranges: with a symbol of their own, or else without slopes.

    A range with a NaN is doubtful. With a symbol, the ranges must be finite.
    """
    for i in range(len(low)):
        defined = (low[i] <= high[i]) & (low[i] < math.inf) & (high[i] > -math.inf)
        least, most = (low[i], high[i]) if defined else (-math.inf, math.inf)
        centre, radius = ball((least, most)) if sloped else _flat((least, most))
        register[CENTRE, i], register[REMAINDER, i] = centre, 0.0 if sloped else radius
        register[LOW, i], register[HIGH, i] = least, most
        register[SIZE, i], register[DOUBT, i] = _size(centre, radius), 0.0 if defined else 1.0
        if sloped:
            register[SLOPES, i] = min(radius, LARGEST)
