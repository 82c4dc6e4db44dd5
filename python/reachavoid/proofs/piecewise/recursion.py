"""Bounds on the probability at every running state, by stepping back from the horizon."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.piecewise.grid import Grid, paired
from reachavoid.proofs.piecewise.transition import THOROUGH, Pace, Transition, reach_for
from reachavoid.support.errors import CertificateError

Enough: TypeAlias = Callable[[int, Array], bool]
Rows: TypeAlias = NDArray[np.bool_]
Focus: TypeAlias = Callable[[int], Rows]
LAST_SHARE = 1e-5  # of the error, for the shortcuts of the last step, which interpolation amplifies


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Bounds one step ahead of `values`, which bound the probability at the running nodes."""

    grid: Grid
    drift: Sequence[Polynomial]
    values: Array
    constant: float | None = None  # the probability, if it is the same at every running state
    steps: int = 1  # that the sweep has taken
    poll: Callable[[], None] = lambda: None

    @cached_property
    def masses(self) -> Array:
        return self.grid.weighted(self.values)

    @cached_property
    def floors(self) -> Array:
        """The lower bounds on the whole grid, with 1 at the nodes that are not running."""
        floors = np.ones(self.grid.shape)
        floors[self.grid.running] = self.values[:, 0]
        return floors

    def step_from(self, points: Array, extent: Array) -> Transition:
        pace = Pace(reach_for(self.grid, LAST_SHARE), poll=self.poll)
        return Transition(self.grid, self.drift, points, extent, pace)

    def at(self, points: Array, extent: Array) -> Array:
        """Lower and upper bounds at running states in z, of shape (count, 2)."""
        if self.constant is not None:
            return np.full((len(points), 2), self.constant)
        return self.step_from(points, extent).bounds(self.masses)


def constant_value(model: Model, left: int | None) -> float | None:
    """The probability on the running set with `left` steps left, if it needs no computation."""
    if left == 0:
        return float(model.spec.final_value)
    if not model.running or not (model.spec.final_value or model.sets(0).target):
        return 0.0
    # Gaussian noise leaves a slab with a probability that is bounded below, so in the end it does.
    confined = any(
        all(i.low is not None and i.high is not None for i in intervals)
        for intervals in zip(*(cell.intervals for cell in model.running))
    )
    return 0.0 if left is None and not model.spec.has_target and confined else None


def node_transition(grid: Grid, policy: int, pace: Pace, rows: Rows | None = None) -> Transition:
    """The step at the running nodes, or at those that `rows` marks."""
    points = None if rows is None else grid.points[rows]
    return Transition(grid, grid.system.drifts[policy], points, grid.extent, pace)


def sweep(
    grid: Grid,
    left: int | None,
    steps: int,
    guess: Array | None = None,
    enough: Enough | None = None,
    pace: Pace = THOROUGH,
    focus: Focus | None = None,
) -> Enclosure:
    """The bounds with `left` steps left (None is infinite), from `steps` steps back.

    With fewer steps than are left, the sweep starts from the bounds 0 and 1, or, for an infinite
    horizon, from as much of `guess` as proves itself. `enough` sees each step's number and values.
    It ends the sweep only where that gives a shorter sweep of this kind: the start must hold for
    any number of steps left, and all steps must be alike. `focus` names the running nodes that are
    worth computing at each time. The others get the bounds 0 and 1.
    """
    model, drifts = grid.system.model, grid.system.drifts
    values = _unknown(grid)
    if (constant := constant_value(model, left)) is not None:
        return Enclosure(grid, drifts[0], values, constant)
    if steps < 1 or (left is not None and (steps > left or guess is not None)):
        raise CertificateError("the proof's steps do not fit the horizon")
    if steps == left:
        values[:] = model.spec.final_value
    first = 0 if left is None or model.horizon is None else model.horizon - left
    transition: Transition | None = None
    rows: Rows | None = None
    if guess is not None:
        transition = node_transition(grid, 0, pace)
        values = _self_proving(transition, guess)
    may_stop = steps != left and len(drifts) == 1
    taken = 1
    while not (enough is not None and enough(taken, values) and may_stop) and taken < steps:
        time = first + steps - taken
        wanted = None if focus is None else focus(time).copy()
        if transition is None or len(drifts) > 1 or np.any(wanted != rows):
            del transition  # never hold two sets of kernels
            transition, rows = node_transition(grid, model.policy_index(time), pace, wanted), wanted
        values, taken = transition.bounds(grid.weighted(values)), taken + 1
        if rows is not None:
            found, values = values, _unknown(grid)
            paired(values)[rows] = paired(found)
    return Enclosure(grid, drifts[model.policy_index(first)], values, None, taken, pace.poll)


def _unknown(grid: Grid) -> Array:
    return np.full(grid.count, 1j).view(float).reshape(-1, 2)


def _self_proving(transition: Transition, guess: Array) -> Array:
    """Keep each side of the guess that one step improves by 2 * error wherever it is not trivial.

    Were it wrong by d <= 1 at its worst node, then d <= (1 + error) d - 2 error: a contradiction.
    """
    values = np.clip(np.nan_to_num(guess), 0.0, 1.0)
    after = transition.bounds(transition.grid.weighted(values))
    margin = 2 * transition.grid.error
    lower = np.all((values[:, 0] == 0) | (values[:, 0] + margin <= after[:, 0]))
    upper = np.all((values[:, 1] == 1) | (values[:, 1] - margin >= after[:, 1]))
    return np.where([lower, upper], values, (0.0, 1.0))
