"""Sweeps on ever finer meshes, each planned from the losses of the one before."""

import math
from dataclasses import replace

import numpy as np

from reachavoid.methods.mesh.cost import Cost
from reachavoid.methods.mesh.demand import Demand
from reachavoid.methods.mesh.pilot import Cloud, Pilot
from reachavoid.methods.mesh.planner import Period, Slot, periods_of, recipe
from reachavoid.methods.mesh.roughness import cells_of, losses
from reachavoid.methods.mesh.schedule import schedule
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.file import Proof
from reachavoid.proofs.mesh.grid import CENTRE, Axis
from reachavoid.proofs.mesh.pieces import FAILURE, SUCCESS, Field
from reachavoid.proofs.mesh.sweep import Observer, lattice_of
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import Run

RUNS = 8000
_TRAP_ROUNDS = 300
SEED = 20260101


def values_at(field: Field, points: Array) -> Array:
    """Both sides at these points, roughly."""
    axes = field.grid.axes
    at = [cells_of(axis, x) for axis, x in zip(axes, points.T)]
    pieces = field.pieces[np.ravel_multi_index(at, field.grid.shape)]
    offsets = points - np.column_stack([axis.table[i, CENTRE] for axis, i in zip(axes, at)])
    return pieces[:, :, 0] + np.einsum("psj,pj->ps", pieces[:, :, 1:], offsets)


class Survey(Observer):
    """Follows one sweep: ends an open epoch in time, and measures the losses."""

    def __init__(
        self,
        periods: list[Period],
        proof: Proof,
        run: Run,
        probes: Cloud,
        patience: float,
        most: int,
    ) -> None:
        self._periods, self._proof, self._run, self._patience = periods, proof, run, patience
        self._latest: dict[int, tuple[Field, np.ndarray | None]] = {}
        self._epoch, self._most = len(periods) - 1, most
        self._losses: dict[int, tuple[Axis, Array]] = {}
        self._gaps: list[float] = []
        self._probes = probes

    def poll(self) -> None:
        self._run.poll()

    def watch(
        self, epoch: int, place: int, field: Field, running: np.ndarray | None = None
    ) -> None:
        if epoch != self._epoch:
            self._measure()
        self._epoch, self._latest[place] = epoch, (field, running)

    def settled(self, field: Field) -> bool:
        """The gap falls geometrically to what the mesh loses. Stop when little fall is left."""
        probes, gaps = self._probes, self._gaps
        gaps.append(
            float(
                np.average(values_at(field, probes.points).sum(axis=1) - 1, weights=probes.weights)
            )
        )
        lag = max(2, len(gaps) // 6)
        if len(gaps) <= 2 * lag:
            return False
        before, recent = gaps[-1 - 2 * lag] - gaps[-1 - lag], gaps[-1 - lag] - gaps[-1]
        if gaps[-1] > 0.5 and len(gaps) < self._most / 4:
            return False
        if recent <= 1e-13:
            return True
        left = recent**2 / (before - recent) if before > recent else math.inf
        return left < max(self._patience, 0.03 * gaps[-1]) or len(gaps) >= self._most

    def _measure(self) -> None:
        clouds = self._periods[self._epoch].clouds(self._proof.epochs[self._epoch].convolved)
        for place, (field, running) in self._latest.items():
            found = losses(field, field.grid.bounded if running is None else running, clouds[place])
            for axis, own in zip(field.grid.axes, found):
                _, earlier = self._losses.get(id(axis.cuts), (axis, 0.0))
                self._losses[id(axis.cuts)] = axis, earlier + own
        self._latest = {}

    def measured(self) -> list[dict[tuple[frozenset[int], Slot], Demand]]:
        self._measure()
        found = []
        for period, epoch in zip(self._periods, self._proof.epochs):
            own = {}
            for slot, cuts in zip(period.slots(epoch.convolved), epoch.axes):
                if id(cuts) in self._losses:
                    key = (epoch.convolved if slot[0] else frozenset(), slot)
                    own[key] = Demand.of_losses(*self._losses[id(cuts)])
            found.append(own)
        return found


class Refiner:
    """Plans the recipes for one question: the bounds at `starts`, from step `first` on."""

    def __init__(
        self,
        model: Model,
        corners: Array,
        inner: Array,
        tolerance: float,
        run: Run,
        first: int = 0,
        whole: bool = False,
    ) -> None:
        self.model, self._tolerance, self._run, self._first = model, tolerance, run, first
        self._rng = rng = np.random.default_rng(SEED)
        self.corners, self._whole = corners, whole
        self._starts = np.concatenate([np.repeat(corners, 8, axis=0), inner])
        self._pilot = Pilot.of(model, self._starts, np.ones(len(self._starts)), first, rng)
        self.schedule = schedule(model, self._pilot, first, tolerance)
        self._lattice = lattice_of(model, first + sum(self.schedule.lengths) - 1)
        self._measured: list[dict] = [{} for _ in self.schedule.lengths]
        self.last_steps, self._width = self.schedule.expected, 1.0

    def plan(self, seconds: float, memory: float) -> tuple[Proof, Survey, Cost]:
        """The recipe that is estimated to take about this long."""
        model, schedule = self.model, replace(self.schedule, expected=self.last_steps)
        periods = periods_of(
            model,
            self._lattice,
            self._pilot,
            schedule,
            self._first,
            self._measured,
            self._width,
            self._rng,
        )
        low, high, best = -45.0, 0.0, None
        for _ in range(9):
            self._run.poll()
            middle = (low + high) / 2
            epochs = recipe(periods, schedule, math.exp(middle))
            cost = Cost.of(model, epochs, self.last_steps, self._first)
            if cost.seconds <= seconds and cost.bytes <= memory:
                high, best = middle, (epochs, cost)
            else:
                low = middle
        epochs, cost = best or (epochs, cost)
        proof = Proof(epochs, _TRAP_ROUNDS * schedule.traps)
        most = 4 * self.schedule.expected + 50
        entry = min(schedule.spans[-1].start, len(self._pilot.arriving) - 1)
        probes = self._pilot.arriving[entry].thinned(500, self._rng)
        return proof, Survey(periods, proof, self._run, probes, self._tolerance / 50, most), cost

    def learn(self, survey: Survey, field: Field, last_steps: int) -> None:
        """Unless the `whole` map is wanted, runs then start where the worst state may be."""
        self._measured, self.last_steps = survey.measured(), last_steps
        values = values_at(field, self._starts)
        gap = np.maximum(values.sum(axis=1) - 1, 1e-12)
        self._width = float(gap.mean() if self._whole else gap.max())
        if self._whole:
            return
        margin = np.maximum(0.0, 1 - values[:, FAILURE] - values[:, SUCCESS].min())
        need = (gap / (gap + margin)) ** 2 + 1e-6
        chance = np.sqrt(need) / np.sqrt(need).sum()
        rows = self._rng.choice(len(need), RUNS, p=chance)
        starts = np.concatenate([self._starts[rows], self.corners])
        weights = np.append(np.sqrt(need[rows]), np.sqrt(need[: 8 * len(self.corners) : 8]))
        self._pilot = Pilot.of(self.model, starts, weights, self._first, self._rng)
