"""Ranges that variables keep at every step of every run, found exactly from the graph alone.

A controller's memory has no safe set to keep it in bounds. But a mode is 0 or 1, and a clipped
integrator stays within its limits.
"""

import math
from fractions import Fraction
from itertools import count

from reachavoid.proofs.arithmetic.graph import substitute, variable
from reachavoid.proofs.arithmetic.ranges import Range, ranges
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.model.lowered import Model

_ROUNDS = 4  # beyond one for each state, in which a range may still grow


def invariants(model: Model) -> list[Interval]:
    """For (x, w, d), under a controller with formulas. Nothing is said of the plant's states."""
    own = model.variables
    known = [as_range(Interval())] * model.dimension
    known += [as_range(Interval(*law.support)) for law in model.laws] + [*model.disturbances]
    for axis in own.internal:
        known[axis] = as_range(model.initial[0].intervals[axis])
    moves = [
        substitute([model.motion[x] for x in own.internal], dict(zip(map(variable, own.inputs), u)))
        for u in dict.fromkeys(model.policy.written if own.internal else ())
    ]
    for done in count():
        before = list(known)
        for axis, (low, high) in (
            x for move in moves for x in zip(own.internal, ranges(move, before))
        ):
            least, most = known[axis]
            if done > _ROUNDS + len(own.internal):  # An end that still moves may do so forever.
                low, high = -math.inf if low < least else low, math.inf if high > most else high
            known[axis] = min(low, least), max(high, most)
        if known == before:
            break
    finite = ([None if isinstance(end, float) else Fraction(end) for end in own] for own in known)
    return [Interval(low, high) for low, high in finite]


def as_range(interval: Interval) -> Range:
    low, high = interval.low, interval.high
    return -math.inf if low is None else low, math.inf if high is None else high
