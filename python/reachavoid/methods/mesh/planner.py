"""Ever finer recipes, each planned from the losses of the one before."""

import math
from dataclasses import replace

import numpy as np

from reachavoid.methods.mesh.cost import MAX_BYTES, Cost, networks_at_a_point
from reachavoid.methods.mesh.demand import Demand
from reachavoid.methods.mesh.epoch_planner import EpochPlanner, Slot
from reachavoid.methods.mesh.monitor import Monitor, values_at
from reachavoid.methods.mesh.schedule import Schedule, schedule
from reachavoid.methods.mesh.trial_runs import Cloud, TrialRuns, is_certain
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.file import Epoch, Proof
from reachavoid.proofs.mesh.pieces import FAILURE, SUCCESS
from reachavoid.proofs.mesh.sweep import Sweep, lattice_of
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import Run
from reachavoid.support.limits import memory_budget

RUNS = 6000
SEED = 20260101
_POOLED = 12_000  # points of an epoch
_REPEATS = 100  # starts at each corner: an edge of the initial set matters as much as its middle
_TRAP_ROUNDS = 300
_LOST = 0.01  # a gap above which the windows may be at fault
_NARROW = 1.5  # cells that the widest noise spans, below which an adversary matters
_CELLS_A_SECOND = 2e6
_SLACK = 0.02  # of the width, that covering choices with few boxes may add
_PRICES = 7  # that are tried for one recipe
_STEP_WORK, _EPOCH_WORK = 1e-3, 0.03  # of planning: for a step of the trial runs, and for an epoch


class Planner:
    """For the bounds at the `corners` and `inner` states, from step `first` on.

    Unless the `whole` map is wanted, it attends to those that may be the worst.
    """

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
        self._model, self._tolerance, self._run = model, tolerance, run
        self._simulated, self._zoom = model, 1.0
        self._first, self._whole, self._corners = first, whole, len(corners)
        self._rng = np.random.default_rng(SEED)
        self._starts = np.concatenate([np.repeat(corners, _REPEATS, axis=0), inner])
        self._needs = np.ones(len(self._starts))
        self._trials = TrialRuns.of(model, self._starts, self._needs, first, self._rng, run.poll)
        self._margin, self._narrow, self._worst = self._trials.margin, False, 1.0
        self._resolution = 1e-9 * self._trials.magnitudes
        self._certain = is_certain(model, self._starts, first, self._rng)
        self._schedule = self._scheduled()
        self._lattice = lattice_of(model, first + sum(self._schedule.lengths) - 1)
        # The number of axes along which cells can be made smaller without end.
        self.continuous = max(1, sum(j not in self._lattice for j in model.variables.states))
        self._measured: list[dict[Slot, Demand]] = [{} for _ in self._schedule.lengths]
        self._floors = np.ones((len(self._measured), model.dimension))
        self._last_steps, self._width, self._price = self._schedule.expected, 1.0, 1e-9

    def plan(self, seconds: float, memory: float = MAX_BYTES) -> tuple[Proof, Monitor, Cost]:
        """The recipe that is estimated to take about this long."""
        self._simulate(seconds)
        plan, planners = self._schedule, self._planners()
        epochs, cost = self._fitted(planners, seconds, min(memory, memory_budget()))
        self._run.count(_STEP_WORK * len(self._trials.arriving) + _EPOCH_WORK * len(planners))
        self._run.count(networks_at_a_point(self._model) * sum(map(len, self._trials.running)))
        spans = [
            p.span(epoch) for p, epoch in zip(planners, epochs) if epoch.bins or epoch.convolved
        ]
        self._narrow = bool(spans) and bool(np.median(spans) < _NARROW)
        proof = Proof(epochs, _TRAP_ROUNDS * plan.traps)
        late = self._trials.arriving[self._seen(plan.spans[-1].start) :]
        monitor = Monitor(planners, proof, self._run, late, self._tolerance, plan.expected)
        return proof, monitor, cost

    def learn(self, monitor: Monitor, swept: Sweep) -> None:
        self._measured, self._last_steps = monitor.measured(), swept.last_steps
        if monitor.too_short and swept.last_steps < self._schedule.lengths[-1] / 4:
            self._schedule = replace(self._schedule, expected=swept.last_steps)
            self._last_steps *= 4
        # If the outcome is certain, all that runs can reach matters, however rarely they do.
        least = 0.5 if self._certain else 0.1
        self._floors = _floors(self._measured, monitor.gaps, self._model.dimension, least)
        values = values_at(swept.field, self._starts)
        gap = np.maximum(values.sum(axis=1) - 1, 1e-12)
        if 0.5 > gap.max() > 0.7 * self._worst:  # Finer cells gained little, so try finer boxes.
            self._zoom = min(4 * self._zoom, 64)
        self._width, self._worst = (
            float(gap.mean()),
            float(gap.mean() if self._whole else gap.max()),
        )
        if not self._whole:
            margin = np.maximum(0.0, 1 - values[:, FAILURE] - values[:, SUCCESS].min())
            self._needs = gap / (gap + margin) * np.sqrt(gap / gap.max()) + 0.01

    def _scheduled(self) -> Schedule:
        return schedule(self._model, self._trials, self._first, self._tolerance)

    def _simulate(self, seconds: float) -> None:
        """New trial runs. A start counts with the square of its need."""
        rows = self._rng.choice(len(self._needs), RUNS, p=self._needs / self._needs.sum())
        rows = np.append(rows, np.repeat(np.arange(self._corners) * _REPEATS, 3))
        # While little is proved, the bounds are those of an adversary who moves runs by a cell.
        cells = seconds * _CELLS_A_SECOND / (sum(self._schedule.lengths[:-1]) + self._last_steps)
        lost = self._worst > _LOST and (self._certain or self._narrow)
        push = 2 / cells ** (1 / self.continuous) if lost else 0.0
        margin = self._margin if lost else None
        starts, weights = self._starts[rows], self._needs[rows]
        self._trials = TrialRuns.of(
            self._simulated, starts, weights, self._first, self._rng, self._run.poll, push, margin
        )

    def _seen(self, step: int) -> int:
        """The last step up to this one at which trial runs arrive."""
        return min(step, len(self._trials.arriving) - 1)

    def _planners(self) -> list[EpochPlanner]:
        trials, spans, planners = self._trials, self._schedule.spans, []
        duration = sum(cloud.weights.sum() for cloud in trials.running)
        for span, measured, floors in zip(spans, self._measured, self._floors):
            self._run.poll()
            own = slice(self._seen(span.start), span.stop)
            arriving, running = (
                Cloud.joined(trials.arriving[own]),
                Cloud.joined(trials.running[own]),
            )
            planner = EpochPlanner(
                model=self._model,
                simulated=self._simulated,
                lattice=self._lattice,
                step=self._first + span.start,
                steps=self._last_steps if span is spans[-1] else len(span),
                arriving=arriving.thinned(_POOLED, self._rng),
                running=running.thinned(_POOLED, self._rng),
                rng=self._rng,
                measured=measured,
                floors=floors
                * (running.weights.sum() + 1e-3) ** (0.05 if self._certain else 1 / 3),
                margin=self._margin,
                resolution=self._resolution,
                initial=not span.start,
                zoom=self._zoom,
                slack=float(f"{_SLACK * self._width / (1 + duration):.2g}"),
                certain=self._certain,
            )
            planners.append(planner)
        return planners

    def _fitted(
        self, planners: list[EpochPlanner], seconds: float, memory: float
    ) -> tuple[tuple[Epoch, ...], Cost]:
        """Look for the price of a cell at which the recipe fills the time or the memory."""
        if self._model.policy.cuts(0):  # Every mesh has these too, and needs means to match them.
            least = Cost.of(self._model, self._recipe(planners, 1e3), self._last_steps, self._first)
            seconds = max(seconds, 1.7 * least.size)
        tried, sides = [], {}
        for _ in range(_PRICES):
            self._run.poll()
            epochs = self._recipe(planners, self._price)
            cost = Cost.of(self._model, epochs, self._last_steps, self._first)
            load = max(cost.size / seconds, cost.bytes / memory)
            tried.append((1 / load if load <= 1 else 1e9 + load, epochs, cost))
            if 0.8 < load <= 1:
                break
            # The load is about a power of the price, which two trials on either side reveal.
            sides[load > 1] = math.log(max(load, 1e-9) / 0.9), math.log(self._price)
            if len(sides) == 2:
                (light, high), (heavy, low) = sides[False], sides[True]
                self._price = math.exp(high + (low - high) * light / (light - heavy))
            else:
                self._price *= (max(load, 1e-9) / 0.9) ** (1 + 2 / self._model.dimension)
            self._price = min(1e3, max(1e-40, self._price))
        return min(tried, key=lambda trial: trial[0])[1:]

    def _recipe(self, planners: list[EpochPlanner], price: float) -> tuple[Epoch, ...]:
        losses = [planner.loss_for(price) for planner in planners]
        states = [planner.state_cuts(loss) for planner, loss in zip(planners, losses)]
        return tuple(
            planner.epoch(length, state, state if length > 1 else following, loss)
            for planner, length, state, following, loss in zip(
                planners, self._schedule.lengths, states, states[1:] + states[-1:], losses
            )
        )


def _floors(
    measured: list[dict[Slot, Demand]], gaps: list[float], dimension: int, least: float
) -> Array:
    """For each epoch and axis, the size of the demand that only follows the visits.

    Where little is proved the bounds are flat, so their roughness tells little. Such an epoch is
    taken to need what the one after it does.
    """
    sizes = np.zeros((len(measured), dimension))
    for own, demands in zip(sizes, measured):
        for (_, place, j), demand in demands.items():
            own[j] += 0.0 if place else demand.size
    if not sizes.any():
        return sizes + 1
    floors, later = np.empty_like(sizes), sizes.max(axis=0)
    for number in reversed(range(len(sizes))):
        lent = min(1.0, 1.2 * gaps[number]) ** 2 * (later + 0.1 * later.max())
        floors[number] = lent + least * (sizes.mean(axis=0) + 0.5 * sizes.mean())
        later = np.maximum(sizes[number], later * gaps[number])
    return floors
