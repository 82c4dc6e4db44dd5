"""Affine stand-ins for the parts of the dynamics that are not affine, each true on a window.

A part g becomes slopes . x + centre + radius e, where e is a new variable. Whatever the
disturbances are, some e in [-1, 1] gives g its true value at each state x of the window.
"""

import itertools
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from reachavoid.proofs.arithmetic.graph import Node, constant, substitute, variable
from reachavoid.proofs.arithmetic.polynomial import round_down, round_up
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.errors import InputError

if TYPE_CHECKING:
    from reachavoid.proofs.arithmetic.tape import Tape

Range: TypeAlias = tuple[Fraction, Fraction]
Window: TypeAlias = dict[int, Range]  # by state

BOXES = 512  # into which the ranges of one part's variables are cut
MARGIN = 1e-12  # of the sizes in a sum, for its rounding


def nonlinear_parts(model: Model, nodes: Sequence[Node]) -> list[Node]:
    """The nodes are affine in these parts, the states and the noise. No part holds noise."""
    noise = model.variables.noise
    parts, seen, waiting = [], set(), list(nodes)
    while waiting:
        if (node := waiting.pop()) in seen or not node.variables:
            continue
        seen.add(node)
        if node.op == "add" or (node.op == "mul" and not all(a.variables for a in node.args)):
            waiting += node.args
        elif node.op != "var" or node.value >= noise.stop:
            if not node.variables.isdisjoint(noise):
                raise InputError("the noise is not simply added")
            parts.append(node)
    return parts


def linearized(model: Model, nodes: Sequence[Node], window: Window) -> tuple[Sequence[Node], int]:
    """Affine nodes in (x, w, e), and the number of e."""
    first = model.variables.noise.stop
    ranges = window | dict(enumerate(model.disturbances, first))
    parts = nonlinear_parts(model, nodes)
    if any(not part.variables <= ranges.keys() for part in parts):
        raise InputError("a window lacks a state on which the dynamics depend")
    stand_ins = {
        part: _stand_in(part, ranges, model.dimension, variable(first + index))
        for index, part in enumerate(parts)
    }
    return substitute(nodes, stand_ins), len(parts)


def _stand_in(part: Node, ranges: dict[int, Range], states: int, slack: Node) -> Node:
    axes = sorted(part.variables)
    count = int(BOXES ** (1 / len(axes)) + 1e-9)
    ends = np.array([[round_down(ranges[a][0]), round_up(ranges[a][1])] for a in axes])
    cuts = np.sort(np.clip(np.linspace(ends[:, 0], ends[:, 1], count + 1), *ends.T), axis=0)
    cuts[0], cuts[-1] = ends.T
    cells, own = np.array(list(itertools.product(range(count), repeat=len(axes)))), range(len(axes))
    low, high = cuts[cells, own], cuts[cells + 1, own]
    forms = _tape(part).enclose(low, high)

    # Any slopes would do. On each box, g - slopes . x is within `reach` of `value`.
    local, middle = forms.slopes[:, 0], low / 2 + high / 2
    slopes = local.mean(axis=0) * [axis < states for axis in axes]
    with np.errstate(all="ignore"):
        value = forms.centre[:, 0] - middle @ slopes
        radius = np.maximum(high - middle, middle - low)
        reach = forms.remainder[:, 0] + (np.abs(local - slopes) * radius).sum(axis=1)
        reach += MARGIN * (reach + np.abs(forms.centre[:, 0]) + np.abs(middle) @ np.abs(slopes))
        least, most = (value - reach).min() - 1e-300, (value + reach).max() + 1e-300
    if forms.doubtful.any() or not np.isfinite([least, most, *slopes]).all():
        raise InputError("the dynamics may be undefined or unbounded where runs go")
    least, most = Fraction(least), Fraction(most)
    terms = (slope * variable(axis) for slope, axis in zip(slopes.tolist(), axes))
    return sum(terms, constant((least + most) / 2)) + (most - least) / 2 * slack


@lru_cache(maxsize=1024)
def _tape(part: Node) -> "Tape":
    """In the part's own variables."""
    from reachavoid.proofs.arithmetic.tape import Tape  # an affine system needs no compiler

    own = {variable(axis): variable(index) for index, axis in enumerate(sorted(part.variables))}
    return Tape(substitute([part], own), len(own))
