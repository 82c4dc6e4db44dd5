"""Choose, by trials, the cheapest enclosures that leave about as few draws in doubt as any."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from reachavoid.methods.statistical.dependence import ancestors, graphs, own_noise
from reachavoid.methods.statistical.enclosure import LONGEST_RUN
from reachavoid.methods.statistical.reached import Settings
from reachavoid.methods.statistical.runs import Plan, Runner, Sampler, Subject
from reachavoid.problems.sampling import disturbance_ranges, random_states
from reachavoid.proofs.arithmetic.graph import ordered
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.simulation.runs import UNDECIDED, Draws, Outcomes, Patience, Simulator
from reachavoid.support.errors import InputError

_SCOUTS, _SCOUTED_STEPS = 128, 100
_FIRST_WAIT = 2000  # steps of an infinite horizon
_POINT_DRAWS, _BOX_DRAWS, _TRIAL_STEPS = 1024, 16, 10**6  # the most, and of all runs together
_SIZES = (1, 1 / 4, 1 / 16, 1 / 64, 1 / 256)  # of trial boxes
_MOST_PRODUCTS = 8000  # in J P or in J A, for code that compiles in seconds


class Trials:
    """`simulator` finds the spread of each state and the length of runs, and what is undefined."""

    def __init__(
        self, subject: Subject, simulator: Simulator, key: int, poll: Callable[[], None]
    ) -> None:
        self._subject, self._key, self._poll, self._rng = (
            subject,
            key,
            poll,
            np.random.default_rng(key),
        )
        model = subject.model
        self._base = self._scouted(simulator)
        self.work = simulator.work
        self._effort = 0.0
        operations = {node.op for node in ordered(graphs(model))}
        self._jumps = bool(operations & {"if", "floor"} or model.policy.obstacle)
        sources = ancestors(model)
        pairs = sum(not a.isdisjoint(b) for a in sources for b in sources)
        slopes = np.mean([len(f.variables) + 1 for f in model.motion]) + len(model.inputs)
        self._ellipsoids = model.dimension > 1 and bool(pairs * slopes <= _MOST_PRODUCTS)
        entries = sum(len(own.intersection(subject.initial.axes)) for own in sources)
        self._slopes = self._ellipsoids or bool(entries * slopes <= _MOST_PRODUCTS)
        self._absorbs = bool(own_noise(model, subject.logs))
        self._chaotic = False  # whether boxes have been found to need absorbing

    def _scouted(self, simulator: Simulator) -> Settings:
        model, rng, settings = simulator.model, self._rng, Settings(boxes=False)
        states = None
        with suppress(InputError):  # The initial set is too thin to be hit.
            states = random_states(model, _SCOUTS, rng)
        if states is None:
            return replace(settings, spreads=(1.0,) * model.dimension)
        values = rng.uniform(*disturbance_ranges(model), (_SCOUTS, len(model.disturbances)))
        starts, draws = np.hstack([states, values]), Draws.fresh(rng, _SCOUTS)
        seen = list[Array]()

        def watch(step: int, runs: np.ndarray, points: Array) -> None:
            x = np.nan_to_num(points[:, : model.dimension]).clip(-1e140, 1e140)
            seen.append(np.maximum(x.std(axis=0), 1e-3 * np.abs(x).max(axis=0)))

        simulator.run(starts, draws, Patience(_SCOUTED_STEPS, _SCOUTED_STEPS), watch=watch)
        spreads = np.sqrt(np.mean(np.square(seen), axis=0))
        spreads = np.where(spreads > 0, spreads, 1).clip(1e-140)
        settings = replace(settings, spreads=tuple(float(f"{x:.3g}") for x in spreads))
        if model.horizon is None:
            outcomes, lengths, _ = simulator.run(starts, draws, Patience(_FIRST_WAIT, LONGEST_RUN))
            last = lengths[outcomes != UNDECIDED].max(initial=-1)
            steps = min(LONGEST_RUN, 100 + 4 * int(last)) if last >= 0 else _FIRST_WAIT
            settings = replace(settings, steps=steps)
        return settings

    def _outcomes(self, settings: Settings, corners: Array, draws: list[np.ndarray]) -> Outcomes:
        runner = Runner(Sampler(self._subject, (settings,), self._key, self._effort, self._poll))
        found = np.concatenate(runner.outcomes(corners, draws))
        self.work, self._effort = self.work + runner.work, runner.sampler.effort
        return found

    def for_points(self, points: Array) -> Plan:
        """For single starts on which a bound rests."""
        careful = replace(self._base, intervals=True, forking=self._jumps)
        candidates = [self._base, careful]
        if self._ellipsoids:
            candidates = [replace(own, ellipsoid=e) for own in candidates for e in (False, True)]
        if self._absorbs:
            absorbing = [replace(own, absorbing=True) for own in (candidates[0], candidates[-1])]
            candidates = absorbing if self._chaotic else [*candidates, *absorbing]
        strongest = replace(careful, ellipsoid=self._ellipsoids, absorbing=self._chaotic)
        steps = self._subject.model.horizon or self._base.steps
        each = max(1, int(np.clip(_TRIAL_STEPS // steps, 64, _POINT_DRAWS)) // len(points))
        numbers = np.arange(len(points) * each).reshape(len(points), each)
        known, settled = np.full(numbers.shape, UNDECIDED, np.int8), {}
        for settings in candidates:
            if (left := known == UNDECIDED).any():
                known[left] = self._outcomes(settings, points, [*map(np.compress, left, numbers)])
                settled[settings] = np.mean(known[left] != UNDECIDED)
        # One that settles few is not worth its cost, unless it is the last that settles any.
        useful = [settings for settings, share in settled.items() if share > 0] or [self._base]
        plan = [settings for settings in useful[:-1] if settled[settings] > 0.5] + useful[-1:]
        if np.all(known != UNDECIDED) and strongest not in plan:  # for what is too rare to be seen
            plan.append(strongest)
        return tuple(plan)

    def for_boxes(self) -> Plan:
        """Change one setting at a time, and keep the change if it pays."""
        boxes, steps = self._trial_boxes(), self._subject.model.horizon or self._base.steps
        each = int(np.clip(_TRIAL_STEPS // steps // len(boxes), 2, _BOX_DRAWS))
        draws = np.split(np.arange(len(boxes) * each), len(boxes))

        def left_open(settings: Settings) -> Array:
            found = self._outcomes(settings, boxes, draws) == UNDECIDED
            return np.asarray(found.reshape(len(_SIZES), -1, each).mean(axis=2))

        best = replace(self._base, boxes=True, ellipsoid=self._ellipsoids, forking=self._jumps)
        best = replace(best, slopes=self._slopes)
        shares = left_open(best)
        changes = {"absorbing": self._absorbs, "intervals": True, "ellipsoid": self._ellipsoids}
        for name, applies in (
            changes | {"forking": self._jumps, "slopes": not self._slopes}
        ).items():
            cheaper = getattr(best, name)
            if applies and (cheaper or shares[-1].max() > 0.2):
                other = replace(best, **dict[str, Any]({name: not cheaper}))
                own = left_open(other)
                gain = shares.mean() - own.mean()
                # Forks cost little where none is needed, and a trial can miss the need.
                if gain >= (
                    0.1 * shares.mean() + 0.01 if not cheaper else 0.01 * (name == "forking")
                ):
                    best, shares = other, own
        self._chaotic = best.absorbing
        return (best,)

    def for_steering(self, boxes: Plan) -> Plan:
        """For single starts on which no bound rests."""
        return replace(self._base, margins=True), replace(boxes[0], boxes=False)

    def _trial_boxes(self) -> Array:
        """Of each size: at two corners of the largest cell, and at random places."""
        initial = self._subject.initial
        whole = max(initial.corners, key=lambda corners: np.sum(corners[1] - corners[0]))
        boxes = []
        for size in _SIZES:
            for place in (*whole, *self._rng.uniform(whole[0], whole[1], (4, whole.shape[1]))):
                boxes.append(whole.copy())
                boxes[-1][:, initial.axes] = (place + size * (whole - place))[:, initial.axes]
        return np.array(boxes)
