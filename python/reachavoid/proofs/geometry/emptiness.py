"""An exact search for a point of a cell: it finds one, proves that there is none, or gives up."""

import heapq
import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import count

from reachavoid.proofs.arithmetic.box import Box, steepest_axis, unit_range
from reachavoid.proofs.arithmetic.graph import ordered
from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree, fraction
from reachavoid.proofs.geometry.cells import Cell, Inequality, Interval, undecided_on
from reachavoid.proofs.geometry.convex import Ellipsoid, Point, affine_row, faces, point_on_faces
from reachavoid.proofs.geometry.effort import Effort, Undecided, axes_of, shift_cost, weight
from reachavoid.proofs.geometry.narrowing import narrowed

_WINDOWS = (1, 10**2, 10**4, 10**8)


def find_point(cell: Cell, effort: Effort) -> Point | None:
    """A point of the cell, or None when it is proved empty. Raises Undecided otherwise.

    It is complete for affine inequalities. Otherwise it climbs the cell's last inequality.
    """
    if cell.plainly_empty:
        return None
    point = point_on_faces(cell, effort)
    if point is None or cell.holds(point):
        return point
    if (part := cell.polynomial_part) != cell:
        return None if find_point(part, effort) is None else _by_halving(cell, effort)
    outer = Cell(cell.intervals, tuple(_odd_part(g, effort) for g in cell.inequalities))
    outer = narrowed(outer, effort)
    if outer.plainly_empty or point_on_faces(outer, effort) is None or _separated(outer, effort):
        return None
    used = [axes_of(g.polynomial) for g in cell.inequalities]
    fixed = [
        interval if any(axis in axes for axes in used) else Interval(x, x)
        for axis, (interval, x) in enumerate(zip(outer.intervals, point))
    ]
    free = {axis for axis, i in enumerate(fixed) if i.low is None or i.high is None}
    bounded = [g for g in outer.inequalities if not axes_of(g.polynomial) & free]
    if not free:
        return search_box(cell, bounded, _window(fixed, 1), effort)
    # Without the inequalities on free axes the cell only grows, so emptiness carries over.
    most = effort.left // (len(_WINDOWS) + 1)
    with suppress(Undecided), effort.share(most) as share:
        larger = Cell((Interval(),) * len(fixed), tuple(bounded))
        if search_box(larger, bounded, _window(fixed, 1), share) is None:
            return None
    for size in _WINDOWS:
        with suppress(Undecided), effort.share(most) as share:
            if found := search_box(cell, outer.inequalities, _window(fixed, size), share):
                return found
    raise Undecided


def _by_halving(cell: Cell, effort: Effort) -> Point | None:
    """For inequalities of any kind, by their enclosures alone."""
    if cell.box is None:
        raise Undecided
    cost = 50 * len(ordered(g.node for g in cell.inequalities))
    axes = sorted({axis for g in cell.inequalities for axis in g.node.variables} & {*cell.box.axes})
    parts = deque([(cell.box, 0)])
    while parts:
        part, depth = parts.popleft()
        effort.spend(cost)
        if undecided_on(part, cell.inequalities) is not None:
            if cell.holds(part.centre):
                return part.centre
            if not axes:
                raise Undecided
            parts += [(half, depth + 1) for half in part.halves(axes[depth % len(axes)])]
    return None


def search_box(
    cell: Cell, inequalities: Sequence[Inequality], box: Box, effort: Effort
) -> Point | None:
    """Branch and bound. None proves that no point of the box meets all the inequalities."""
    cost = box_cost(inequalities)
    order = count()
    parts = [(Fraction(0), next(order), 0, box)]
    while parts:
        _, _, depth, part = heapq.heappop(parts)
        effort.spend(cost * weight(2 * depth))
        local = [Inequality(part.pull_back(g.polynomial), g.strict) for g in inequalities]
        ranges = [unit_range(g.polynomial) for g in local]
        if any(g.fails_at(high) for g, (_, high) in zip(local, ranges)):
            continue
        active = [g for g, (low, _) in zip(local, ranges) if g.fails_at(low)]
        if any(g.fails_at(_ceiling(g.polynomial)) for g in _implied(active)):
            continue
        for point in _probes(part, active):
            if cell.holds(point):
                return point
        if not part.axes:
            raise Undecided
        # The inequalities take turns to choose the axis.
        choices = [steepest_axis(g.polynomial) for g in active] or list(part.axes)
        axis = choices[depth % len(choices)]
        promise = ranges[-1][1] if ranges else Fraction(0)
        for half in _split(part, axis):
            heapq.heappush(parts, (-promise, next(order), depth + 1, half))
    return None


def box_cost(inequalities: Sequence[Inequality]) -> int:
    """The work of one box of `search_box`."""
    return 100 + 3 * sum(shift_cost(g.polynomial) for g in inequalities)


def _odd_part(g: Inequality, effort: Effort) -> Inequality:
    """c p^2 q > 0 implies c q > 0, which does not touch zero where p does."""
    if not g.strict or degree(g.polynomial) <= 1:
        return g
    effort.spend(5 * shift_cost(g.polynomial))
    constant, factors = g.polynomial.factor_squarefree()
    odd = (factor for factor, power in factors if power % 2)
    return Inequality(math.prod(odd, start=g.polynomial.context().constant(constant)), True)


def _separated(cell: Cell, effort: Effort) -> bool:
    """Whether one of the cell's ellipsoids lies wholly behind one of its faces."""
    for g in cell.inequalities:
        if ellipsoid := Ellipsoid.of(g.polynomial, effort):
            for face in faces(cell):
                effort.spend(20 + len(ellipsoid.axes) ** 2)
                reach = ellipsoid.reach(face.polynomial)
                # The face's maximum m + sqrt(s) has the sign of m |m| + s.
                if reach and face.fails_at(reach[0] * abs(reach[0]) + reach[1]):
                    return True
    return False


def _implied(active: list[Inequality]) -> Iterator[Inequality]:
    """The inequalities, and the last plus a multiple of another that cancels its slope or value."""
    yield from active
    for other in active[:-1]:
        last = active[-1]
        (value, *slope), (level, *normal) = (
            affine_row(last.polynomial),
            affine_row(other.polynomial),
        )
        along = sum(a * b for a, b in zip(slope, normal))
        for top, bottom in ((along, sum(b * b for b in normal)), (value, level)):
            if top * bottom < 0:
                combined = last.polynomial - top / bottom * other.polynomial
                yield Inequality(combined, last.strict or other.strict)


def _ceiling(local: Polynomial) -> Fraction:
    """An upper bound on [-1, 1]^n that is often exact when the maximum is at a corner."""
    for axis in sorted(axes_of(local)):
        low, high = unit_range(local.derivative(axis))
        if low >= 0 or high <= 0:
            local = local.subs({axis: 1 if low >= 0 else -1})
    # From the corner uphill, t = +-(1 - 2 s) with s in [0, 1]: only positive terms can add.
    slopes = zip(affine_row(local)[1:], local.context().gens())
    cornered = local.compose(*((1 - 2 * s) * (1 if slope >= 0 else -1) for slope, s in slopes))
    gain = [c for exponent, c in cornered.terms() if c > 0 or not any(exponent)]
    return min(unit_range(local)[1], sum(map(fraction, gain), Fraction(0)))


def _probes(box: Box, active: list[Inequality]) -> Iterator[Point]:
    """The centre, and points towards the corner at which the last inequality rises."""
    yield box.centre
    if active:
        signs = [1 if slope >= 0 else -1 for slope in affine_row(active[-1].polynomial)[1:]]
        for reach in (1, Fraction(1, 2)):
            yield tuple(c + reach * s * r for c, s, r in zip(box.centre, signs, box.radius))


def _split(box: Box, axis: int) -> tuple[Box, Box]:
    """Cut near the middle at a round number, as that is where users' polynomials touch limits."""
    centre, radius = box.centre[axis], box.radius[axis]
    cut = Fraction(0)
    if abs(centre) > radius / 2:
        bits = radius.numerator.bit_length() - radius.denominator.bit_length()
        unit = Fraction(10) ** (bits * 3 // 10 + 2)
        while abs((cut := round(centre / unit) * unit) - centre) > radius / 2:
            unit /= 10
    return box.split(axis, cut)


def _window(intervals: Sequence[Interval], size: int) -> Box:
    """The intervals, with each infinite end cut off `size` from the other end or from 0."""
    lows = [(i.high or Fraction(0)) - size if i.low is None else i.low for i in intervals]
    highs = [(i.low or Fraction(0)) + size if i.high is None else i.high for i in intervals]
    return Box(tuple(lows), tuple(highs))
