"""Windows around the runs, on which dynamics that are not affine are replaced by affine ones.

A wide range loses few runs, and a narrow one has a small remainder. A sweep goes through the steps
in plain floats, and picks each range so that the sum of both risks is least. The risk of a
remainder is its size times a *price*, which the sweep before has found.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from reachavoid.methods.linear.estimates import Faces, cheapest_route, hazard, hazard_slope
from reachavoid.methods.linear.ranges import Cost, Spread, best_range, strain
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.linear.forms import dense
from reachavoid.proofs.linear.remainders import Split, Window, Windows
from reachavoid.proofs.linear.system import outlines
from reachavoid.proofs.linear.tails import variance_proxy
from reachavoid.proofs.linear.terms import ZERO, Gain, StandIn
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.clock import Run
from reachavoid.support.errors import InputError

REACHES = (4.0, 2.5, 1.5)  # in standard deviations, for the first sweeps, which have no prices
SWEEPS = 5  # with prices, at most
HUGE = 1e12  # where the floats of a sweep that diverges are held
HOPELESS = -4.0  # a face that is further than this on the wrong side of the mean costs no more


class Swept(NamedTuple):
    """One step of a sweep. Matrices are by the state and then by the errors of the step's terms."""

    window: Window
    motion: Array  # the next state
    guards: Array  # the arguments that have ranges
    guard_distances: Array  # from their means to both ends, in standard deviations
    guard_deviations: Array
    strains: Array  # by term, see `ranges.strain`


@dataclass(frozen=True)
class Sweep:
    steps: list[Swept]
    risk: float  # about -log(lower bound), or else the upper bound less 1
    prices: list[Array]  # by step and term: the risk that a unit of error there adds


class WindowSearch:
    """For the lower bound from the box `start`, or else for the `upper` one. If `scaled`, noise
    with a gain is not enclosed."""

    def __init__(
        self, model: Model, start: Box, run: Run, *, scaled: bool = False, upper: bool = False
    ) -> None:
        self._model, self._start, self._run = model, start, run
        self._scaled, self._upper = scaled, upper
        self._outlines, self._splits = outlines(model), splits(model)
        self._faces = list(map(cache(Faces), self._outlines))
        self._dense = cache(_dense)
        self._deviations = np.sqrt([float(variance_proxy(law)) for law in model.laws])

    def best(self) -> Windows:
        """Raises InputError if every sweep met an undefined term."""
        sweeps = list(self._sweeps())
        best = min(sweeps, key=lambda sweep: sweep.risk)
        on_arguments = self._scaled or not all(split.on_variables for split in self._splits)
        return Windows(tuple(step.window for step in best.steps), on_arguments)

    def _sweeps(self) -> Iterator[Sweep]:
        last, failure = None, None
        for reach in REACHES:
            try:
                sweep = self._sweep(reach, None)
            except InputError as error:
                failure = error
                continue
            if last is not None and sweep.risk >= last.risk:
                break
            yield (last := sweep)
            if not any(step.strains.any() for step in sweep.steps):
                return  # each switch keeps to one branch, and its ranges are as wide as can be
        if last is None:
            assert failure is not None
            raise failure
        for turn in range(SWEEPS):
            if self._run.expired:
                return
            try:
                yield (sweep := self._sweep(-math.inf, last))
            except InputError:
                return
            useless = turn > 0 and sweep.risk > (0.5 if self._upper else 30.0)
            if useless or abs(sweep.risk - last.risk) < 0.02 * abs(last.risk):
                return
            prices = [np.sqrt(old * new) for old, new in zip(last.prices, sweep.prices)]
            last = Sweep(sweep.steps, sweep.risk, prices)

    def _sweep(self, reach: float, before: Sweep | None) -> Sweep:
        """Follow the mean, the noise, and the half-axes that the start and the remainders add."""
        n, steps, distances = self._model.dimension, list[Swept](), []
        mean, covariance = np.array(self._start.centre, float), np.zeros((n, n))
        axes = np.diag(np.array(self._start.radius, float))
        for time, (outline, faces) in enumerate(zip(self._outlines, self._faces)):
            normals = outline.normals[faces.rows]
            deviation = np.sqrt(np.abs(((normals @ covariance) * normals).sum(axis=1))) + 1e-100
            drift = np.abs(normals @ axes).sum(axis=1) * (-1 if self._upper else 1)
            margin = faces.bounds - faces.signs * (normals @ mean) - drift
            distances.append((np.clip(margin / deviation, -38, 38), deviation))
            if time == len(self._splits):
                break
            step, rows, radii = self._step(time, (mean, axes, covariance), reach, before)
            steps.append(step)
            state, noise, errors, offset = np.split(rows, [n, -1 - len(radii), -1], axis=1)
            mean = np.clip(state @ mean + offset[:, 0], -HUGE, HUGE)
            axes = np.clip(np.hstack([state @ axes, (errors * radii)[:, radii > 0]]), -HUGE, HUGE)
            covariance = np.clip(state @ covariance @ state.T + noise @ noise.T, -HUGE, HUGE)
            self._run.count(3e-4 + 7e-4 * len(radii) + 2e-9 * n * axes.size)
        return self._priced(steps, distances)

    def _step(
        self, time: int, law: tuple[Array, Array, Array], reach: float, before: Sweep | None
    ) -> tuple[Swept, Array, Array]:
        """Also the next state by (state, standard noise, errors of terms, 1), and those errors."""
        model, split, (mean, axes, covariance) = self._model, self._splits[time], law
        n, noise, count = model.dimension, model.variables.noise, len(split.terms)
        arguments, outputs = self._dense(split)
        values = np.zeros((split.first + count + 1, noise.stop + count + 1))  # of all keys
        values[: noise.stop, : noise.stop] = np.diag([*np.ones(n), *self._deviations])
        values[noise, -1], values[-1, -1] = [float(law.mean) for law in model.laws], 1.0
        errors, radii, strains = slice(noise.stop, -1), np.zeros(count), np.zeros(count)
        ranges, spreads, stand_ins = dict(split.bounded), {}, {}
        prices = before.prices[time] if before else np.ones(count)
        old = before.steps[time] if before else None
        cost = Cost(split, prices, (old.window, old.strains) if old else None)
        for j, term in enumerate(split.terms):
            wanted = term.arguments[:1] if self._scaled and type(term) is Gain else term.arguments
            for i in (i for i in wanted if i not in ranges):
                row = arguments[i] @ values
                variance = abs(row[:n] @ covariance @ row[:n]) + row[noise] @ row[noise]
                drift = np.abs(row[:n] @ axes).sum() + np.abs(row[errors]) @ radii
                spreads[i] = Spread(row[:n] @ mean + row[-1], drift, math.sqrt(variance))
                safe = model.sets(time).safe if i < n else ()
                ranges[i] = best_range(i, spreads[i], reach, cost, ranges, safe)
            try:
                own = stand_ins[split.first + j] = term.stand_in(ranges)
            except InputError:  # It matters only if its branch is taken.
                own = StandIn({}, {}, ZERO, ())
            row = dense([own.base], len(values) - 1)[0]
            row += sum(float(slope) * arguments[i] for i, slope in own.slopes.items())
            values[split.first + j] = np.clip(row @ values, -HUGE, HUGE)
            values[split.first + j, noise.stop + j] = 1.0
            radii[j], strains[j] = (
                min(float(own.radius), HUGE),
                strain(own, self._deviations, noise),
            )
        needed = split.needed(
            split.live(lambda key: stand_ins.get(key) or _fail(split, key, ranges))
        )
        acting = [*range(n), *range(noise.stop, noise.stop + count)]
        step = Swept(
            {i: ranges[i] for i in needed},
            (outputs @ values)[:, acting],
            (arguments[needed] @ values)[:, acting],
            np.reshape([spreads[i].distances(ranges[i]) for i in needed], (-1, 2)),
            np.array([spreads[i].deviation + 1e-100 for i in needed]),
            np.minimum(strains, HUGE),
        )
        return step, outputs @ values, radii

    def _priced(self, steps: list[Swept], distances: list[tuple[Array, Array]]) -> Sweep:
        n, spec = self._model.dimension, self._model.spec
        route, kept = cheapest_route(spec, self._faces, [hazard(own) for own, _ in distances])
        distances = [(np.maximum(own, HOPELESS), deviation) for own, deviation in distances]
        last = len(steps) if self._upper else len(route.choices)  # later windows do not count
        risk = sum(float(hazard(own) @ mask) for (own, _), mask in zip(distances, kept))
        # The upper bound falls with the faces' risks, but only by the share of runs that keep them.
        weight = math.exp(-min(risk, 3.0)) if self._upper else 1.0
        risk = math.expm1(-risk) if self._upper else risk
        effects, prices = np.zeros((n, 0)), np.zeros(sum(len(step.strains) for step in steps))
        for time, (distance, deviation) in enumerate(distances):
            slopes = weight * kept[time] * _slope(distance, deviation)
            normals = self._outlines[time].normals[self._faces[time].rows[slopes > 1e-12]]
            prices[: effects.shape[1]] += slopes[slopes > 1e-12] @ np.abs(normals @ effects)
            if time == len(steps):
                break
            step = steps[time]
            if time < last:
                leaving = np.clip(step.guard_distances, HOPELESS, 38)
                risk += float(hazard(leaving).sum())
                slopes = _slope(leaving, step.guard_deviations[:, None]).sum(axis=1)
                own = np.hstack([step.guards[:, :n] @ effects, step.guards[:, n:]])
                prices[: own.shape[1]] += slopes @ np.abs(own)
            effects = np.hstack([step.motion[:, :n] @ effects, step.motion[:, n:]])
            effects = np.clip(effects, -HUGE, HUGE)
        ends = np.cumsum([len(step.strains) for step in steps])[:-1]
        return Sweep(steps, risk, np.split(np.clip(prices, 1e-14, HUGE), ends))


@lru_cache(maxsize=1)
def splits(model: Model) -> list[Split]:
    """For each step. Equal ones are one object."""
    split = cache(lambda nodes: Split(model, nodes, on_arguments=True))
    return [split(model.transition(time)) for time in range(model.horizon or 0)]


def _dense(split: Split) -> tuple[Array, Array]:
    keys = split.first + len(split.terms)
    return dense(split.arguments, keys), dense(split.outputs, keys)


def _fail(split: Split, key: int, ranges: Window) -> StandIn:
    """Raises the error of a term that has no stand-in."""
    return split.terms[key - split.first].stand_in(ranges)


def _slope(distances: Array, deviations: Array) -> Array:
    """Of the risk by the drift. A variable with no noise has none."""
    return np.where(deviations > 1e-90, hazard_slope(distances) / deviations, 0.0)
