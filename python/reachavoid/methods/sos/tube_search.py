"""Boxes that hold the state at each step. The checker proves again that they do."""

import math
from collections.abc import Sequence
from fractions import Fraction

from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.sos.patches import Patch, patches
from reachavoid.proofs.sos.tube import image, initial_box, initial_patches
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.limits import MAX_MAGNITUDE

PLAIN_GROWTH_STEPS = 60
MAX_GROWTH_STEPS = 200
FINEST_DIGITS = 300


def reach_tube(model: Model, cut: Box, steps: int) -> tuple[Box, ...]:
    """The boxes of steps 1 to `steps`."""
    tube: list[Box] = []
    sources: Sequence[Patch] = initial_patches(model, model.running)
    box = initial_box(model)
    for step in range(steps):
        reached = image(model, step, sources, cut)
        box = box if reached is None else _rounded(reached, model)
        tube.append(box)
        sources = patches(model.running, box)
    return tuple(tube)


def growing_tube(model: Model, cut: Box, steps: int | None) -> tuple[Box, ...]:
    """Nested boxes around the initial set, or only the last when it maps into itself."""
    tube: list[Box] = []
    box = initial_box(model)
    for step in range(MAX_GROWTH_STEPS if steps is None else steps):
        sources = patches(model.running, box)
        images = (image(model, k, sources, cut) for k in range(len(model.policies)))
        grown = Box.hull([box, *(reached for reached in images if reached is not None)])
        if grown == box:
            return (box,)
        if steps is None and step > PLAIN_GROWTH_STEPS:
            grown = _extrapolated(box, grown, step - PLAIN_GROWTH_STEPS)
        box = _rounded(grown, model)
        tube.append(box)
    if steps is None:
        raise InputError(
            "no bounded box holds the state for all time; bound the safe set in every state,"
            " or use a finite horizon"
        )
    return tuple(tube)


def _extrapolated(before: Box, after: Box, factor: int) -> Box:
    return Box.of(
        (a + factor * (c - a), b + factor * (d - b))
        for (a, b), (c, d) in zip(before.intervals, after.intervals)
    )


def _rounded(box: Box, model: Model) -> Box:
    """Widen to short decimals, which keep exact arithmetic small, but never across a set's face."""
    intervals = []
    for axis, (low, high) in enumerate(box.intervals):
        if max(-low, high) > MAX_MAGNITUDE:
            name = model.states[axis]
            raise LimitError(f"the reachable values of {name} pass 1e100; bound it in the safe set")
        if width := high - low:
            digits = math.floor(math.log10(width.numerator) - math.log10(width.denominator))
            grid = Fraction(10) ** max(digits - 3, -FINEST_DIGITS)
        elif low.denominator > MAX_MAGNITUDE:
            grid = Fraction(1, 10**12)
        else:
            grid = Fraction(1, low.denominator)
        sides = (cell.intervals[axis] for cell in model.sets(0).pieces)
        stops = [end for side in sides for end in (side.low, side.high) if end is not None]
        intervals.append(
            (
                max([math.floor(low / grid) * grid, *(end for end in stops if end <= low)]),
                min([math.ceil(high / grid) * grid, *(end for end in stops if end >= high)]),
            )
        )
    return Box.of(intervals)
