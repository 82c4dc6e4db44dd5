"""Recipes for a problem with no controller.

A ceiling counts 1 outside its mesh, and the best controller would go there. So the windows hold
all that any controller can reach, while the cells go where the latest table leads.
"""

from dataclasses import replace

import numpy as np

from reachavoid.methods.mesh.planner import Planner
from reachavoid.methods.mesh.schedule import Schedule
from reachavoid.methods.mesh.trial_runs import FREE_INPUT, Cloud, TrialRuns
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.lookup import Lookup
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.policy import Tables
from reachavoid.simulation.runs import UNDECIDED, classify
from reachavoid.support.clock import Run

_FREE_POINTS = 200  # at each step, spread over all that can be reached
_FREE_WEIGHT = 0.02
_BLIND = 0.9  # a gap
_LATE = 0.1  # the share of runs that is left when a coarser grid takes over
_MOST_EARLY_STEPS = 150
_FEW_GRIDS = 15


class OpenPlanner(Planner):
    """With `per_step`, each step has a grid if that is cheap. Otherwise that of epoch 1 serves
    most of the runs."""

    def __init__(
        self, model: Model, corners: Array, inner: Array, tolerance: float, run: Run, per_step: bool
    ) -> None:
        # An automaton multiplies the cost of the coarsest grids, which each step would pay.
        long = bool(model.variables.internal) and (model.horizon or 0) > _FEW_GRIDS
        self._per_step = per_step and not (long and model.stationary and model.spec.steps_alike)
        super().__init__(model, corners, inner, tolerance, run)
        self._reach, self._certain = _reach(model, self._trials), False

    def follow(self, tables: tuple[Lookup, ...]) -> None:
        self._simulated = replace(self._model, policy=Tables(tables))

    def _scheduled(self) -> Schedule:
        model, left = self._model, [cloud.weights.sum() for cloud in self._trials.running]
        if self._per_step and model.horizon:
            return Schedule((1,) * (model.horizon + 1), False, 1)
        usual = super()._scheduled()
        if not model.stationary:
            return usual
        total = sum(usual.lengths)
        early = min(max(3, int(np.sum(np.array(left) > _LATE))), _MOST_EARLY_STEPS, total // 2)
        rest = total - 1 - early
        expected = max(usual.expected, 2 * early) if usual.open_ended else rest
        return Schedule((1, early, rest), usual.open_ended, expected, model.horizon is None)

    def _simulate(self, seconds: float) -> None:
        # While next to nothing is proved, the table is arbitrary and its runs say little.
        if blind := self._worst > _BLIND and self._simulated.controlled:
            self._simulated = self._model
        super()._simulate(seconds)
        if self._model.stationary:
            self._schedule = self._scheduled()
        low, high = self._reach
        for step, (arriving, running) in enumerate(
            zip(self._trials.arriving, self._trials.running)
        ):
            places = np.clip(self._rng.uniform(-0.15, 1.15, (_FREE_POINTS, len(low))), 0, 1)
            weight = max(_FREE_WEIGHT * (running.weights.sum() + 1e-6), blind) / _FREE_POINTS
            points = low + places * (high - low)
            for axis, d in self._lattice.items():
                if axis < len(low):
                    points[:, axis] = np.round(points[:, axis] * d) / d
            free = Cloud.of(points, weight, step, FREE_INPUT)
            going = classify(self._model, step, points) == UNDECIDED
            self._trials.arriving[step] = Cloud.joined([arriving, free])
            self._trials.running[step] = Cloud.joined([running, free[going]])


def _reach(model: Model, trials: TrialRuns) -> tuple[Array, Array]:
    """Well beyond where these runs under extreme inputs go, within the hull of the safe sets."""
    low, high = Cloud.joined(trials.running[:1] + trials.arriving).window(None)
    steps = range(len(trials.arriving) if model.spec.timed else 1)
    pieces = [cell.intervals for step in steps for cell in model.sets(step).safe]
    if not pieces:
        return low, high
    least = np.min([[-np.inf if i.low is None else float(i.low) for i in p] for p in pieces], 0)
    most = np.max([[np.inf if i.high is None else float(i.high) for i in p] for p in pieces], 0)
    below = np.where(np.isfinite(least), 2.0, 0.1) * (high - low)
    above = np.where(np.isfinite(most), 2.0, 0.1) * (high - low)
    for axis in model.variables.internal:  # Runs without a plan seldom come far in a mission.
        if np.isfinite(most[axis] - least[axis]):
            below[axis] = above[axis] = np.inf
    return np.clip(low - below, least, most), np.clip(high + above, least, most)
