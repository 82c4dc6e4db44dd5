"""Bounds on {g >= 0} from the terms of g that dominate far away.

Let d_i be the degree of g in an unbounded variable, and w_i = lcm(d) / d_i. Every point is
x_i = origin_i + scale_i r^w_i t_i for some r >= 0 and some t on the surface of the unit cube, and
there g = sum_k r^k g_k(t). If the top g_K <= -m < 0 on that surface and g_k <= M_k with M_k >= 0,
then g / r^K <= -m + sum_k M_k r^(k - K), which falls with r: once negative, it stays so.
"""

import math
from collections import defaultdict
from fractions import Fraction

from reachavoid.proofs.arithmetic.box import Box, enclose, lower_bound
from reachavoid.proofs.arithmetic.polynomial import Exponent, Polynomial, rational, terms
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.geometry.effort import Effort, shift_cost

_MAX_WEIGHTED_DEGREE = 200
_MAX_DOUBLINGS = 200


def growth_bounds(
    g: Polynomial, intervals: tuple[Interval, ...], effort: Effort
) -> dict[int, Interval]:
    """Intervals, by axis, that hold every point of `intervals` with g >= 0. Perhaps none."""
    degrees = {
        axis: int(power)
        for axis, (power, interval) in enumerate(zip(g.degrees(), intervals))
        if power > 0 and (interval.low is None or interval.high is None)
    }
    common = math.lcm(*degrees.values())
    if not degrees or common > _MAX_WEIGHTED_DEGREE:
        return {}
    effort.spend(4 * shift_cost(g))
    weights = {axis: common // power for axis, power in degrees.items()}
    x = g.context().gens()
    origin = {axis: _origin(g, axis, intervals[axis]) for axis in degrees}
    g = g.compose(*(v + rational(origin.get(axis, 0)) for axis, v in enumerate(x)))
    scale = {axis: _scale(g, axis, power) for axis, power in degrees.items()}
    g = g.compose(*(v * rational(scale.get(axis, 1)) for axis, v in enumerate(x)))

    groups: dict[int, dict[Exponent, object]] = defaultdict(dict)
    for exponent, coefficient in terms(g):
        weighted_degree = sum(w * exponent[axis] for axis, w in weights.items())
        groups[weighted_degree][exponent] = rational(coefficient)
    parts = {k: g.context().from_dict(group) for k, group in groups.items()}
    top = max(parts)
    cube = [_unit_range(interval, axis in degrees) for axis, interval in enumerate(intervals)]
    surface = [
        Box.of([*cube[:axis], (end, end), *cube[axis + 1 :]])
        for axis in degrees
        for end in cube[axis]
        if end
    ]
    margin = _positive_floor(-parts.pop(top), surface, effort)
    if margin is None:
        return {}
    effort.spend(sum(map(shift_cost, parts.values())))
    maxima = {k: max(Fraction(0), enclose(part, Box.of(cube))[1]) for k, part in parts.items()}
    for doublings in range(_MAX_DOUBLINGS):
        effort.spend(10 * len(maxima) * (1 + doublings * top // 500))
        r = 2**doublings
        if sum(maximum * r**k for k, maximum in maxima.items()) < margin * r**top:
            radii = {axis: scale[axis] * r**w for axis, w in weights.items()}
            return {a: Interval(origin[a] - size, origin[a] + size) for a, size in radii.items()}
    return {}


def _origin(g: Polynomial, axis: int, interval: Interval) -> Fraction:
    """The finite end if there is one, and otherwise the mean of the roots along the axis."""
    for end in (interval.low, interval.high):
        if end is not None:
            return end
    pure = {e[axis]: c for e, c in terms(g) if sum(e) == e[axis]}
    top = max(pure, default=0)
    mean = -pure.get(top - 1, Fraction(0)) / (top * pure[top]) if top else Fraction(0)
    return mean.limit_denominator(10**12)


def _scale(g: Polynomial, axis: int, power: int) -> Fraction:
    """A power of two at which the axis's leading term is about as large as the constant."""
    leading = max(abs(c) for e, c in terms(g) if e[axis] == power)
    ratio = next((abs(c) for e, c in terms(g) if not any(e)), Fraction(1)) / leading
    return Fraction(2) ** ((ratio.numerator.bit_length() - ratio.denominator.bit_length()) // power)


def _unit_range(interval: Interval, scaled: bool) -> tuple[Fraction, Fraction]:
    """The range of t on an unbounded axis of g, and of x itself on a bounded one."""
    if scaled:
        return Fraction(-(interval.low is None)), Fraction(interval.high is None)
    if interval.low is None or interval.high is None:
        return Fraction(0), Fraction(0)  # g does not depend on this axis
    return interval.low, interval.high


def _positive_floor(polynomial: Polynomial, boxes: list[Box], effort: Effort) -> Fraction | None:
    floors = []
    cost = shift_cost(polynomial)
    for box in boxes:
        if polynomial(*map(rational, box.centre)) <= 0:
            return None
        for splits in (0, 8, 64, 256):
            effort.spend((1 + 2 * splits) * cost)
            if (floor := lower_bound(polynomial, box, splits)) > 0:
                break
        else:
            return None
        floors.append(floor)
    return min(floors)
