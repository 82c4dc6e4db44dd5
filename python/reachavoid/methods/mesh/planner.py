"""From pilot runs and the losses of the last sweep to the recipe of the next."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from reachavoid.methods.mesh.demand import Demand, window_of
from reachavoid.methods.mesh.pilot import Cloud, Pilot, images, with_noise
from reachavoid.methods.mesh.schedule import BUILDING, Schedule
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.file import MAX_CUTS, Cuts, Epoch
from reachavoid.proofs.mesh.stages import Stage
from reachavoid.proofs.mesh.transition import planned_stages
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Continuous, Discrete, Law

_POOLED = 16_000  # points of an epoch
_PROBES = 300  # at which the effect of the noise is measured
_CONVOLVED = 0.6  # noise whose deviation spans this many cells is convolved, if it can be
_SPANS = 4.0  # the range of a law that matters, in deviations
_MOST_BINS = 4096

Slot = tuple[int, int]  # a place of the transition, and an axis


@dataclass
class Period:
    """All that is known about one epoch. `measured` is by the convolved noise, and the slot."""

    model: Model
    lattice: Mapping[int, int]
    step: int
    steps: int  # that it is expected to take
    arriving: Cloud
    running: Cloud
    rng: np.random.Generator
    measured: dict[tuple[frozenset[int], Slot], Demand]
    initial: bool
    floor: float  # the size of the demand that only follows the visits
    _clouds: dict[frozenset[int], list[Cloud]] = field(default_factory=dict)
    _demands: dict[tuple[frozenset[int], Slot], Demand] = field(default_factory=dict)

    @property
    def moves(self) -> bool:
        return self.step != self.model.horizon

    def stages(self, convolved: frozenset[int]) -> tuple[Stage, ...]:
        return planned_stages(self.model, self.step, self.lattice, convolved) if self.moves else ()

    def slots(self, convolved: frozenset[int]) -> list[Slot]:
        """In the order of an epoch's axes."""
        slots = [(0, j) for j in range(self.model.dimension)]
        for number, stage in enumerate(self.stages(convolved)):
            slots += [(2 * number, j) for j in range(self.model.dimension) if number]
            slots += [(2 * number + 1, added.axis) for added in stage.additions]
        return slots

    @cached_property
    def _sources(self) -> Cloud:
        """Where no run goes on, a few states stand in."""
        return self.running if len(self.running) else self.arriving.thinned(100, self.rng)

    def clouds(self, convolved: frozenset[int]) -> list[Cloud]:
        """The runs at each place of the transition."""
        if convolved not in self._clouds:
            cloud, found = self._sources, [self._sources]
            points = drawn = with_noise(self.model, cloud, self.rng)
            for stage in self.stages(convolved):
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

    def demand(self, convolved: frozenset[int], slot: Slot) -> Demand:
        place, j = slot
        key = (convolved if place else frozenset(), slot)
        if key not in self._demands:
            cloud = self.clouds(convolved)[place] if place else self._sources
            window = window_of(cloud if place else self.arriving, j)
            if self.initial and not place:
                window = window_of(self.arriving, j, 0.0)
            visits = Demand.of_visits(cloud, j, window)
            known = self.measured.get(key)
            if known is None:
                size = self.demand(convolved, (0, j)).size if place else self.floor
                self._demands[key] = Demand(visits.edges, visits.total * size)
            else:
                self._demands[key] = known.plus(visits, 0.15 * known.size + self.floor)
        return self._demands[key]

    def cells(self, slot: Slot, convolved: frozenset[int], loss: float) -> int:
        """So many that the loss of this axis is about `loss`."""
        demand, j = self.demand(convolved, slot), slot[1]
        most, width = MAX_CUTS / 2, demand.edges[-1] - demand.edges[0]
        if j in self.lattice:
            most = min(most, 1 + width * self.lattice[j])
        if width <= 4e-9 * max(np.abs(demand.edges).max(), 1e-3):
            most = 1
        return math.ceil(min(most, max(2.0, math.sqrt(demand.size**3 / loss))))

    def cuts(self, slot: Slot, convolved: frozenset[int], loss: float) -> Cuts:
        (place, j), demand = slot, self.demand(convolved, slot)
        cells = self.cells(slot, convolved, loss)
        if (d := self.lattice.get(j)) and (demand.edges[-1] - demand.edges[0]) * d < max(
            12, 2 * cells
        ):
            low, high = math.ceil(demand.edges[0] * d), math.floor(demand.edges[-1] * d)
            return tuple((k - 0.5) / d for k in range(low, high + 2))
        cuts = demand.cuts(cells)
        if place and not place % 2:
            # A later map often carries an axis along. Slivers keep its faces sharp.
            sets = self.model.sets(self.step + 1)
            faces = (piece.intervals[j] for piece in sets.safe + sets.target + sets.avoid)
            ends = {float(end) for i in faces for end in (i.low, i.high) if end is not None}
            sliver = 1e-7 * (cuts[-1] - cuts[0])
            inside = (end + sign * sliver for end in ends for sign in (-1, 1))
            cuts = tuple(sorted({*cuts, *(x for x in inside if cuts[0] < x < cuts[-1])}))
        return cuts

    def loss_for(self, price: float) -> float:
        """The loss per axis at which more cells would gain `price` for each step that they cost."""
        low, high = -60.0, 10.0
        for _ in range(20):
            middle = (low + high) / 2
            counts = (
                self.cells((0, j), frozenset(), math.exp(middle))
                for j in range(self.model.dimension)
            )
            cost = (self.steps + BUILDING) * math.prod(count + 2 for count in counts)
            low, high = (middle, high) if math.exp(middle) < price * cost else (low, middle)
        return math.exp(high)

    @cached_property
    def _effects(self) -> tuple[Array, Array]:
        """Next states, and how far one deviation of each noise variable moves them."""
        model, cloud = self.model, self._sources
        rows = self.rng.choice(len(cloud), _PROBES, p=cloud.weights / cloud.weights.sum())
        points, outputs = with_noise(model, cloud[rows], self.rng), model.transition(self.step)
        moves = np.zeros((len(model.laws), _PROBES, model.dimension))
        for i, law in enumerate(model.laws):
            shift = np.eye(points.shape[1])[model.dimension + i] * math.sqrt(law.variance) / 2
            moves[i] = np.abs(images(outputs, points + shift) - images(outputs, points - shift))
        return images(outputs, points), moves

    def spans(self, following: list[Cuts]) -> Array:
        """For each noise variable, how many cells of the next grid one deviation spans."""
        landings, moves = self._effects
        widths = np.empty_like(landings)
        for j, cuts in enumerate(following):
            at = np.clip(np.searchsorted(cuts, landings[:, j]), 1, len(cuts) - 1)
            widths[:, j] = np.diff(cuts)[at - 1]
        return np.minimum(moves / widths, 1e6).max(axis=2).mean(axis=1)

    def epoch(self, length: int, state: list[Cuts], following: list[Cuts], loss: float) -> Epoch:
        if not self.moves:
            return Epoch(length, tuple(state), frozenset(), {})
        n, spans = self.model.dimension, self.spans(following)
        convolved = frozenset(np.flatnonzero(spans >= _CONVOLVED).tolist())
        stages = self.stages(convolved)
        axes = state + [self.cuts(slot, convolved, loss) for slot in self.slots(convolved)[n:]]
        used = frozenset().union(*(node.variables for node in stages[0].outputs))
        counts = {i: 1 + _SPANS * spans[i] for i in range(len(spans)) if n + i in used}
        excess = max(1.0, math.prod(counts.values()) / _MOST_BINS) ** (1 / max(1, len(counts)))
        bins = {
            i: bin_edges(self.model.laws[i], math.ceil(count / excess))
            for i, count in counts.items()
        }
        return Epoch(length, tuple(axes), convolved, bins)


def bin_edges(law: Law, count: int, tail: float = 1e-10) -> Cuts:
    """In deviations. Like cells, bins share the cube root of their probability."""
    if isinstance(law, Discrete):
        if len(law.values) <= max(8, 2 * count):
            return ()
        z = (np.array(law.values, float) - float(law.mean)) / math.sqrt(law.variance)
        mass, edges = np.histogram(z, 64, weights=np.array(law.probabilities, float))
    else:
        assert isinstance(law, Continuous)
        low, high = law.quantile(np.array([tail, 1 - tail]))
        edges = np.linspace(low, high, 257)
        mass = np.diff(law.distribution(edges)[0]).clip(min=0)
        count = max(count, 5 if None in law.support else 2)
    total = np.append(0.0, np.cumsum(np.cbrt(mass) + 1e-9))
    if not isinstance(law, Discrete) and None in law.support:
        total += np.linspace(0, 0.3 * total[-1], len(total))
    places = np.interp(np.linspace(0, total[-1], count + 1), total, edges)
    bounded = isinstance(law, Discrete) or None not in law.support
    return tuple(np.unique(np.round(places[1:-1] if bounded else places, 5)).tolist()) or (0.0,)


def periods_of(
    model: Model,
    lattice: Mapping[int, int],
    pilot: Pilot,
    schedule: Schedule,
    first: int,
    measured: list[dict[tuple[frozenset[int], Slot], Demand]],
    width: float,
    rng: np.random.Generator,
) -> list[Period]:
    periods, seen = [], len(pilot.arriving)
    sizes = [d.size for own in measured for d in own.values()]
    # Where nothing is proved yet the bounds are flat, so their roughness tells little.
    floor = 0.15 * float(np.mean(sizes)) + width**2 * max(sizes) if any(sizes) else 1.0
    for number, span in enumerate(schedule.spans):
        start = min(span.start, seen - 1)
        while start and not len(pilot.arriving[start]):
            start -= 1
        own = slice(start, max(start + 1, span.stop))
        arriving, running = (
            Cloud.joined(clouds[own]) for clouds in (pilot.arriving, pilot.running)
        )
        last = number == len(schedule.lengths) - 1
        steps = schedule.expected if last else len(span)
        extremes = np.concatenate([arriving.points.argmin(axis=0), arriving.points.argmax(axis=0)])
        arriving = Cloud.joined([arriving.thinned(_POOLED, rng), arriving[extremes]])
        weight = float(np.cbrt(running.weights.sum() + 1e-4))
        periods.append(
            Period(
                model,
                lattice,
                first + span.start,
                steps,
                arriving,
                running.thinned(_POOLED, rng),
                rng,
                measured[number],
                not number,
                floor * weight,
            )
        )
    return periods


def recipe(periods: list[Period], schedule: Schedule, price: float) -> tuple[Epoch, ...]:
    n = periods[0].model.dimension
    losses = [period.loss_for(price) for period in periods]
    states = [
        [p.cuts((0, j), frozenset(), loss) for j in range(n)] for p, loss in zip(periods, losses)
    ]
    epochs = []
    for number, (period, length) in enumerate(zip(periods, schedule.lengths)):
        later = number + (length == 1 and number + 1 < len(periods))
        epochs.append(period.epoch(length, states[number], states[later], losses[number]))
    return tuple(epochs)
