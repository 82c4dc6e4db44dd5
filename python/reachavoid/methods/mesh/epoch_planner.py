"""The grids of one epoch, from its trial runs and the losses that the last sweep had there."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from reachavoid.methods.mesh.chosen_values import around_table, ends_of, halvings_for
from reachavoid.methods.mesh.cost import networks_at_a_point, steps_for_building
from reachavoid.methods.mesh.demand import Demand
from reachavoid.methods.mesh.noise_plan import (
    bins_for,
    convolved_of,
    jumps_along_axes,
    with_switches,
)
from reachavoid.methods.mesh.trial_runs import Cloud, images, with_noise
from reachavoid.proofs.arithmetic.graph import Nodes
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.choices import dynamics
from reachavoid.proofs.mesh.file import MAX_CUTS, Cuts, Epoch
from reachavoid.proofs.mesh.stages import Stage
from reachavoid.proofs.mesh.transition import planned_stages, switching
from reachavoid.proofs.model.automaton import MAX_STATES
from reachavoid.proofs.model.invariants import as_range
from reachavoid.proofs.model.lowered import Model

_PROBES = 300  # points at which the effect of the noise is measured
_STOPS = 5  # along the range of a chosen variable
_LATTICE_STEP = 30  # a jump to another value of a lattice counts as so many cells
_FEWEST_CELLS = 4
_LOSSES = np.exp(np.linspace(-60, 10, 1400))
_NONE = frozenset[int]()

# An axis of a recipe: the noise that is convolved (none for the state's grid), the place in the
# transition, and the coordinate.
Slot: TypeAlias = tuple[frozenset[int], int, int]


@dataclass
class EpochPlanner:
    model: Model
    simulated: Model  # the same, with a table for the trial runs if it has no controller
    lattice: Mapping[int, int]
    step: int
    steps: int  # that it is expected to take
    arriving: Cloud
    running: Cloud
    rng: np.random.Generator
    measured: Mapping[Slot, Demand]
    floors: Array  # for each axis, the size of the demand that only follows the visits
    margin: Array  # the least that a window gets
    resolution: Array  # for each axis, a width that is little more than rounding
    initial: bool  # whether it holds the first step
    slack: float  # that covering the chosen values with few boxes may add in one step
    zoom: float  # by which boxes of chosen values are smaller than the cells suggest
    certain: bool  # whether even extreme noise seems not to change the outcome
    _clouds: dict[frozenset[int], list[Cloud]] = field(default_factory=dict)
    _demands: dict[Slot, Demand] = field(default_factory=dict)

    def state_cuts(self, loss: float) -> list[Cuts]:
        cuts = [self._cuts((_NONE, 0, j), loss) for j in range(self.model.dimension)]
        if self.step != self.model.horizon:
            table = [tuple(map(float, own)) for own in self.model.policy.cuts(self.step)]
            cuts[: len(table)] = map(around_table, cuts, table)
            for j, jumps in jumps_along_axes(self._dynamics).items():
                cuts[j] = cuts[j] if j in self.lattice else _with_slivers(cuts[j], jumps)
        return cuts

    def loss_for(self, price: float) -> float:
        """The loss per axis at which more cells would gain `price` for each step that they cost."""
        return float(np.exp(np.interp(math.log(price), self._prices, np.log(_LOSSES))))

    def epoch(self, length: int, state: list[Cuts], following: list[Cuts], loss: float) -> Epoch:
        if self.step == self.model.horizon:
            return Epoch(length, tuple(state), _NONE, {})
        laws, n, spans = self.model.laws, len(state), self._spans(state, following)
        spans, reach = spans[: len(laws)], spans[len(laws) :]
        # Only bins can show that a switch is never taken, which matters where the risk is 0.
        exact = not self.certain and self.model.horizon is not None
        switched = {found[0]} if exact and (found := switching(self.model, self._dynamics)) else ()
        convolved = convolved_of(laws, spans, self.certain).difference(switched)
        axes = state + [self._cuts(slot, loss) for slot in self.slots(convolved)[n:]]
        outputs = self._stages(convolved)[0].outputs
        used = _NONE.union(*(node.variables for node in outputs))
        binned = {i: span for i, span in enumerate(spans) if n + i in used and i not in switched}
        bins = {
            i: with_switches(edges, laws[i], outputs, n + i)
            for i, edges in bins_for(laws, binned, self.certain).items()
        }
        if len(reach):  # The first map lands among the means, where there are any.
            means = dict(
                zip((added.axis for added in self._stages(convolved)[0].additions), axes[n:])
            )
            landing = [means.get(j, cuts) for j, cuts in enumerate(following)]
            reach = np.maximum(reach, self._spans(state, landing)[len(laws) :])
        halvings = halvings_for(self.model, reach * self.zoom)
        return Epoch(length, tuple(axes), convolved, bins, halvings, self.slack * bool(halvings))

    def span(self, epoch: Epoch) -> float:
        """About how many cells one deviation of the widest noise spans."""
        state = list(epoch.axes[: self.model.dimension])
        return float(self._spans(state, state)[: len(self.model.laws)].max())

    def slots(self, convolved: frozenset[int]) -> list[Slot]:
        """In the order of an epoch's axes."""
        states = range(self.model.dimension)
        slots = [(_NONE, 0, j) for j in states]
        for number, stage in enumerate(self._stages(convolved)):
            slots += [(convolved, 2 * number, j) for j in states if number]
            slots += [(convolved, 2 * number + 1, added.axis) for added in stage.additions]
        return slots

    def clouds(self, convolved: frozenset[int]) -> list[Cloud]:
        """The runs at each place of the transition."""
        if convolved not in self._clouds:
            cloud, found = self._sources, [self._sources]
            points = drawn = with_noise(self.simulated, self.step, cloud, self.rng)
            for stage in self._stages(convolved):
                points = images(stage.outputs, points)
                found.append(cloud.moved(points))
                points = points.copy()
                for added in stage.additions:
                    z = added.law.sample(self.rng, len(cloud)) - float(added.law.mean)
                    z *= cloud.widening / math.sqrt(added.law.variance)
                    points[:, added.axis] += z * images([added.scale], drawn)[:, 0]
                found.append(cloud.moved(points))
            self._clouds[convolved] = [own if len(own) else cloud for own in found]
        return self._clouds[convolved]

    def _stages(self, convolved: frozenset[int]) -> tuple[Stage, ...]:
        if self.step == self.model.horizon:
            return ()
        return planned_stages(self.model, self.step, self.lattice, convolved)

    @cached_property
    def _sources(self) -> Cloud:
        """Where no run goes on, those that end stand in."""
        return self.running if len(self.running) else self.arriving

    def _demand(self, slot: Slot) -> Demand:
        if slot not in self._demands:
            convolved, place, j = slot
            cloud = self.clouds(convolved)[place] if place else self._sources
            low, high = (cloud if place else self.arriving).window(
                None if self.initial and not place else self.margin
            )
            low, high = low - self.resolution, high + self.resolution
            visits = Demand.of_visits(cloud, j, (low[j], high[j]))
            if (known := self.measured.get(slot)) is not None:
                self._demands[slot] = known.plus(visits, 0.15 * known.size + self.floors[j])
            else:
                size = self._demand((_NONE, 0, j)).size if place else self.floors[j]
                self._demands[slot] = Demand(visits.edges, visits.total * size)
            if self.certain and networks_at_a_point(self.model):
                # One grid serves steps that visit different places. A wide cell between those
                # would let the bounds reach anywhere, and no sweep would show where.
                own, even = self._demands[slot], Demand(visits.edges[[0, -1]], np.array([0.0, 1.0]))
                self._demands[slot] = own.plus(even, 0.5 * own.size)
        return self._demands[slot]

    def _cells(self, slot: Slot, loss: Array) -> Array:
        """So many that the loss of this axis is about `loss`."""
        demand, j = self._demand(slot), slot[2]
        most, width = MAX_CUTS / 2, demand.edges[-1] - demand.edges[0]
        if j in self.lattice:
            most = min(most, len(self._multiples(slot)))
            if j in self.model.variables.internal and most <= MAX_STATES:
                return np.full_like(loss, most)  # Neighbouring modes have nothing in common.
        if width <= 8 * self.resolution[j]:
            most = 1
        return np.minimum(most, np.maximum(_FEWEST_CELLS, np.sqrt(demand.size**3 / loss)))

    @cached_property
    def _prices(self) -> Array:
        """The logarithm of the price for each of `_LOSSES`."""
        counts = [self._cells((_NONE, 0, j), _LOSSES) + 2 for j in range(self.model.dimension)]
        steps = self.steps + steps_for_building(self.model)
        return np.log(_LOSSES / steps / np.prod(counts, axis=0))

    def _cuts(self, slot: Slot, loss: float) -> Cuts:
        (_, place, j), demand = slot, self._demand(slot)
        cells = math.ceil(self._cells(slot, np.array(loss)))
        if (d := self.lattice.get(j)) and len(own := self._multiples(slot)) <= max(12, 2 * cells):
            return tuple((k - 0.5) / d for k in range(own.start, own.stop + 1))
        cuts = demand.cuts(cells)
        if not place or place % 2:
            return cuts
        # A later map often carries an axis along. Slivers keep its faces sharp.
        return _with_slivers(cuts, self._faces(j) | jumps_along_axes(self._dynamics).get(j, set()))

    def _multiples(self, slot: Slot) -> range:
        """Of the step of an axis's lattice, those in its window that a run can go on or win at."""
        j, ends = slot[2], self._demand(slot).edges[[0, -1]]
        sets = self.model.spec.written
        if sides := [as_range(piece.intervals[j]) for piece in sets.safe + sets.target]:
            ends = np.clip(ends, float(np.min(sides)), float(np.max(sides)))
        return range(
            math.ceil(ends[0] * self.lattice[j]), math.floor(ends[1] * self.lattice[j]) + 1
        )

    def _faces(self, j: int) -> set[float]:
        """Of the next step's sets on axis j. The checker adds them to the state's cuts."""
        sides = (piece.intervals[j] for piece in self.model.sets(self.step + 1).pieces)
        return {float(end) for side in sides for end in (side.low, side.high) if end is not None}

    @cached_property
    def _dynamics(self) -> Nodes:
        return dynamics(self.model, self.step)

    @cached_property
    def _effects(self) -> tuple[Array, Array]:
        """Next states, and how far they move with a deviation of each noise variable, and then with
        the whole range of each chosen one."""
        model, cloud, n = self.model, self._sources, self.model.dimension
        rows = self.rng.choice(len(cloud), _PROBES, p=cloud.weights / cloud.weights.sum())
        points = with_noise(self.simulated, self.step, cloud[rows], self.rng)
        outputs = self._dynamics
        shifts = np.zeros((len(model.laws), 1, points.shape[1]))
        for i, law in enumerate(model.laws):
            shifts[i, 0, n + i] = math.sqrt(law.variance) / 2
        moves = images(outputs, points + shifts) - images(outputs, points - shifts)
        more = []
        for column, (low, high) in enumerate(ends_of(model).T, model.variables.uncertain.start):
            swept = np.tile(points, (_STOPS, 1, 1))
            swept[:, :, column] = np.linspace(low, high, _STOPS)[:, None]
            more.append(np.abs(np.diff(images(outputs, swept), axis=0)).sum(axis=0, keepdims=True))
        return images(outputs, points), np.concatenate([np.abs(moves), *more])

    def _spans(self, state: list[Cuts], following: list[Cuts]) -> Array:
        """For each of `_effects`, how many cells it spans.

        A next grid may be coarse because its bounds are flat between faces, so this one counts too.
        """
        landings, moves = self._effects
        widths = np.empty_like(landings)
        for j, (own, cuts) in enumerate(zip(state, following)):
            edges = np.union1d(cuts, [x for x in self._faces(j) if cuts[0] < x < cuts[-1]])
            at = np.clip(np.searchsorted(edges, landings[:, j]), 1, len(edges) - 1)
            widths[:, j] = np.diff(edges)[at - 1]
            if j in self.lattice:
                widths[:, j] /= _LATTICE_STEP
            else:
                widths[:, j] = np.minimum(widths[:, j], 2 * (cuts[-1] - cuts[0]) / len(own))
        return np.minimum(moves / widths, 1e6).max(axis=2).mean(axis=1)


def _with_slivers(cuts: Cuts, places: Iterable[float]) -> Cuts:
    """With a thin cell around each place, so that no wide one has to take the worse side of it."""
    width = 1e-7 * (cuts[-1] - cuts[0])
    beside = (place + sign * width for place in places for sign in (-1, 1))
    return tuple(sorted({*cuts, *(x for x in beside if cuts[0] < x < cuts[-1])}))
