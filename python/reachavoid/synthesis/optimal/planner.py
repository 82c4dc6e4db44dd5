"""Recipes for a problem with no controller.

A ceiling counts 1 outside its mesh, and the best controller would go there. So the windows hold
all that any controller can reach, while the cells go where the latest table leads.
"""

from dataclasses import replace

import numpy as np

from reachavoid.methods.mesh.pilot import ROAMER, Cloud, Pilot, outcomes
from reachavoid.methods.mesh.planner import Planner
from reachavoid.methods.mesh.schedule import Schedule
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.lookup import Lookup
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.policy import Tables
from reachavoid.support.clock import Run

_ROAMERS = 200  # at each step
_ROAMING_WEIGHT = 0.02
_LATE = 0.1  # the share of runs that is left when a coarser grid takes over
_MOST_EARLY_STEPS = 150


class OpenPlanner(Planner):
    """With `per_step`, each step has a grid. Otherwise that of epoch 1 serves most of the runs."""

    def __init__(
        self, model: Model, corners: Array, inner: Array, tolerance: float, run: Run, per_step: bool
    ) -> None:
        self._per_step = per_step
        super().__init__(model, corners, inner, tolerance, run)
        self._reach, self._certain = _reach(model, self._pilot), False

    def follow(self, tables: tuple[Lookup, ...]) -> None:
        self._flown = replace(self._model, policy=Tables(tables))

    def _scheduled(self) -> Schedule:
        model, left = self._model, [cloud.weights.sum() for cloud in self._pilot.running]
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

    def _fly(self, seconds: float) -> None:
        super()._fly(seconds)
        if self._model.stationary:
            self._schedule = self._scheduled()
        low, high = self._reach
        for step, (arriving, running) in enumerate(zip(self._pilot.arriving, self._pilot.running)):
            places = np.clip(self._rng.uniform(-0.15, 1.15, (_ROAMERS, len(low))), 0, 1)
            weights = np.full(_ROAMERS, _ROAMING_WEIGHT * (running.weights.sum() + 1e-6) / _ROAMERS)
            points = low + places * (high - low)
            for axis, d in self._lattice.items():
                if axis < len(low):
                    points[:, axis] = np.round(points[:, axis] * d) / d
            roamers = Cloud(points, weights, *np.outer([ROAMER, step], np.ones(_ROAMERS)))
            going = ~outcomes(self._model, step, points)[0]
            self._pilot.arriving[step] = Cloud.joined([arriving, roamers])
            self._pilot.running[step] = Cloud.joined([running, roamers[going]])


def _reach(model: Model, pilot: Pilot) -> tuple[Array, Array]:
    """Well beyond where these runs under extreme inputs go, within the hull of the safe sets."""
    low, high = Cloud.joined(pilot.running[:1] + pilot.arriving).window(None)
    steps = range(len(pilot.arriving) if model.spec.timed else 1)
    pieces = [cell.intervals for step in steps for cell in model.sets(step).safe]
    if not pieces:
        return low, high
    least = np.min([[-np.inf if i.low is None else float(i.low) for i in p] for p in pieces], 0)
    most = np.max([[np.inf if i.high is None else float(i.high) for i in p] for p in pieces], 0)
    below = np.where(np.isfinite(least), 2.0, 0.1) * (high - low)
    above = np.where(np.isfinite(most), 2.0, 0.1) * (high - low)
    return np.clip(low - below, least, most), np.clip(high + above, least, most)
