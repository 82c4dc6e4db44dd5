"""Where the states that a box of runs has reached lie, among the sets of one step."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reachavoid.methods.statistical.forms import Quantity
from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.intervals import around
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.model.sets import Sets
from reachavoid.support.errors import LimitError

Mask: TypeAlias = NDArray[np.bool_]
# least <= q <= most, where q is a state's axis or the node of an inequality.
Test: TypeAlias = tuple[int | Node, float, float]
Union: TypeAlias = list[list[Test]]
Ends: TypeAlias = dict[int | Node, tuple[Array, Array]]


class Position(NamedTuple):
    """For each run. "All" is sure, and "some" may be a false alarm."""

    all_arrive: Mask
    some_arrive: Mask
    some_fail: Mask
    all_fail: Mask
    """Unless they arrive: the target comes first."""


class Membership:
    def __init__(self, sets: Sets) -> None:
        self._sets = sets
        self._unions = [_tests(union) for union in (sets.target, sets.safe, sets.avoid)]
        cells = (*sets.target, *sets.safe, *sets.avoid)
        self.nodes = tuple(dict.fromkeys(g.node for cell in cells for g in cell.inequalities))
        """What `position` needs besides the state."""
        self._negations = {(~g).node: g.node for cell in cells for g in cell.inequalities}

    def position(self, state: Sequence[Quantity], values: Sequence[Quantity]) -> Position:
        ends: Ends = {axis: x.ends for axis, x in enumerate(state)}
        for node, value in zip(self.nodes, values):
            low, high = np.where(value.doubtful, np.nan, value.ends)
            ends[node] = low, high
        runs = state[0].rows.shape[1]
        (arrive, may_arrive), (safe, may_be_safe), (hit, may_hit) = (
            _inside(union, ends, runs) for union in self._unions
        )
        may_fail = ~arrive & (~safe | may_hit)
        # A box may be partly in the target and partly safe, or lie across two safe cells.
        across = np.flatnonzero(may_fail & (may_arrive | (len(self._sets.safe) > 1)))
        if len(across) and self._failed is not None:
            ends = {key: (low[across], high[across]) for key, (low, high) in ends.items()}
            for negation, node in self._negations.items():
                ends.setdefault(negation, (-ends[node][1], -ends[node][0]))
            may_fail[across] = _inside(self._failed, ends, len(across))[1]
        return Position(arrive, may_arrive, may_fail, hit | ~may_be_safe)

    @cached_property
    def _failed(self) -> Union | None:
        try:
            return _tests(self._sets.failed)
        except LimitError:
            return None


def _inside(union: Union, ends: Ends, runs: int) -> tuple[Mask, Mask]:
    """Whether all of each range is in one cell of the union, and whether some may be in any."""
    surely, maybe = np.zeros((2, runs), bool)
    for cell in union:
        inside, outside = np.ones(runs, bool), np.zeros(runs, bool)
        for key, least, most in cell:
            low, high = ends[key]  # A NaN is neither inside nor outside.
            inside &= (low >= least) & (high <= most)
            outside |= (high < least) | (low > most)
        surely |= inside
        maybe |= ~outside
    return surely, maybe


def _tests(cells: Sequence[Cell]) -> Union:
    union: Union = []
    for cell in cells:
        union.append([(g.node, math.ulp(0) * g.strict, math.inf) for g in cell.inequalities])
        for axis, i in enumerate(cell.intervals):
            if i.low is not None or i.high is not None:
                union[-1].append(
                    (axis, _last(i.low, -1, i.low_open), _last(i.high, 1, i.high_open))
                )
    return union


def _last(end: Fraction | None, side: int, is_open: bool) -> float:
    """The last float of an interval on this side. Both floats beside a face count as on it, so a
    state that is clipped to 0.3 is within a bound of 0.3."""
    if end is None:
        return side * math.inf
    inner, outer = around(end)[::side]
    return math.nextafter(inner, -side * math.inf) if is_open else outer
