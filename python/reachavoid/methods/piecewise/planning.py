"""Choosing a grid: its window, cuts and degrees, for an error per step. None of it is trusted."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise, product

import numpy as np

from reachavoid.methods.piecewise.cost import (
    LAYING_SECONDS,
    MAX_SLABS,
    Cost,
    require_small,
    slab_seconds,
)
from reachavoid.methods.piecewise.window import smallest_window, visited_window, whole_window
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.gauss import ELLIPSES
from reachavoid.proofs.arithmetic.polynomial import value_at
from reachavoid.proofs.piecewise.analytic import quadrature_constants
from reachavoid.proofs.piecewise.file import MAX_INTERVALS
from reachavoid.proofs.piecewise.grid import Axis, Grid, slab
from reachavoid.proofs.piecewise.system import System
from reachavoid.support.errors import LimitError

PREFERRED_NODES = 128  # on one interval; longer Gauss rules crowd their nodes at the ends
AFFORDABLE_SECONDS = 20.0  # for all nodes by tiles: up to here a grid covers the whole running set
PATIENT_SECONDS = 5.0  # in an attempt: up to here it does so unless that takes three times as long
SMALLEST_ERROR = 1e-13
FOCUS_SECONDS = 0.04
FOCUS_NODES = 2000  # on one axis
TYPICAL_FOCUS = 0.15  # the share of a sweep by tiles that is left if it follows the runs


@dataclass(frozen=True)
class Plan:
    grid: Grid
    cost: Cost

    def may_focus(self, steps: int) -> bool:
        """Whether to look for the nodes that runs visit, which takes dense matrices."""
        return self.cost.seconds(steps) > FOCUS_SECONDS and max(self.grid.shape) <= FOCUS_NODES

    def seconds(self, steps: int) -> float:
        """About how long an attempt on this grid takes."""
        sweep = self.cost.seconds(steps)
        if self.may_focus(steps):
            # Runs that have no target to end in spread further with every step.
            share = TYPICAL_FOCUS * (
                math.sqrt(steps / 8) if not self.grid.system.model.spec.has_target else 1
            )
            sweep = min(sweep, steps * (share * self.cost.tiled_step + 3e-8 * self.cost.nodes))
        return sweep + self.cost.split


def smallest_plan(system: System) -> Plan:
    """A grid that covers next to nothing: enough for one step, or for a constant probability."""
    ends = _faces(system, smallest_window(system))
    grid = Grid(system, [Axis(tuple(cuts), (2,) * (len(cuts) - 1)) for cuts in ends])
    return Plan(grid, Cost.of(grid))


def plan(
    system: System,
    width: float,
    steps: int,
    degree: int | None,
    affordable: float,
    poll: Callable[[], None] = lambda: None,
) -> Plan | None:
    """A grid on which `steps` steps should leave an interval of this width, if one can be laid.

    It covers the whole running set unless that takes more than `affordable` seconds and the part
    that runs visit is cheaper. `poll` is called often, and may raise to stop the planning.
    """
    error = max(width / (4 * steps), SMALLEST_ERROR)
    window = whole_window(system)
    whole = None if window is None else _covering(system, window, error, degree, poll)
    if whole and whole.cost.fits(steps) and steps * whole.cost.tiled_step <= affordable:
        return whole
    # Simulated runs reach about 3 deviations; a tail of `error` starts this many times as far.
    spread = max(1.0, math.sqrt(-2 * math.log(error)) / 3)
    part = _covering(system, visited_window(system, spread, poll), error, degree, poll)
    if not (whole and whole.cost.fits(steps)):
        return part
    gain = 3.0 if whole.seconds(steps) <= PATIENT_SECONDS else 1.2
    return part if part and gain * part.cost.tiled_step < whole.cost.tiled_step else whole


def _covering(
    system: System, window: Box, error: float, degree: int | None, poll: Callable[[], None]
) -> Plan | None:
    faces = _faces(system, window)
    seconds = slab_seconds(system, (cut for cuts in faces for cut in cuts))
    left = min(MAX_SLABS // len(system.drifts), int(LAYING_SECONDS / seconds))
    axes: list[Axis] = []
    try:
        for j, cuts in enumerate(faces):
            limit = min(MAX_INTERVALS, left - sum(len(axis.degrees) for axis in axes))
            axes.append(_axis(system, window, j, cuts, error / len(faces), degree, limit, poll))
        require_small(system, axes)
        grid = Grid(system, axes, poll)
        return Plan(grid, Cost.of(grid, poll=poll))
    except LimitError:
        return None


def _faces(system: System, window: Box) -> list[list[Fraction]]:
    """For each axis, the window's ends and the faces of the running set between them."""
    faces = []
    for axis, (low, high) in enumerate(window.intervals):
        intervals = [cell.intervals[axis] for cell in system.model.running]
        ends = {x for i in intervals for x in (i.low, i.high) if x is not None and low < x < high}
        faces.append(sorted({low, high, *ends}))
    return faces


def _stretch(system: System, window: Box, axis: int) -> Fraction:
    """How many deviations the first mean moves along an edge of the window. Each needs a node."""
    ends = system.standard_box(window).intervals
    return max(
        abs(value_at(f, corner) - value_at(f, (*corner[:axis], ends[axis][0], *corner[axis + 1 :])))
        for corner in product(*ends)
        if corner[axis] == ends[axis][1]
        for f in system.drifts[0]
    )


def _axis(
    system: System,
    window: Box,
    axis: int,
    faces: list[Fraction],
    error: float,
    degree: int | None,
    limit: int,
    poll: Callable[[], None],
) -> Axis:
    """Cut until each interval meets its share of the error with few enough nodes."""
    most = PREFERRED_NODES if degree is None else degree + 1
    too_many = LimitError(f"an axis needs more than {limit} intervals")
    if len(faces) - 1 > limit or _stretch(system, window, axis) > limit * most:
        raise too_many
    cuts, degrees = [faces[0]], list[int]()
    # Half of the error goes by length and half in equal parts, which spares thin intervals nodes.
    waiting = [
        (low, high, error * (float((high - low) / (faces[-1] - faces[0])) + 1 / len(faces[1:])) / 2)
        for low, high in pairwise(faces)
    ][::-1]
    while waiting:
        poll()
        low, high, share = waiting.pop()
        part = system.standard_box(slab(window, axis, low, high))
        logs = quadrature_constants(system.drifts, part, axis) - math.log(max(share, 1e-30))
        needed = float(np.min(logs / (2 * ELLIPSES)))
        if needed <= most:
            cuts.append(high)
            degrees.append(max(1, math.ceil(needed) - 1) if degree is None else degree)
            continue
        # A short rule needs more nodes per unit of length, and a steep end spoils the estimate.
        count = min(8, math.ceil(min(needed, 1e9) / most))
        if len(degrees) + len(waiting) + count > limit:
            raise too_many
        ends = [low + (high - low) * k / count for k in range(count + 1)]
        waiting += [(start, end, share / count) for start, end in pairwise(ends)][::-1]
    return Axis(tuple(cuts), tuple(degrees))
