"""Rules that choose the disturbances from the state, among which a search looks for the worst."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from reachavoid.problems.distance import Distance
from reachavoid.problems.domain import usual_noise
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import differentiate, ordered
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.sets import Sets

DEPTHS = (1, 3, 9)
AIMS = {
    "towards failure": (1, 0),
    "away from the target": (0, 1),
    "towards failure and away from the target": (1, 1),
}
_LEVELS, _LEVELS_IF_CURVED = 2, 5  # the values that are tried for each disturbance
_MOST_TOGETHER = 9  # with more combinations of them, they are chosen one after another
_TIES = 0.01  # the weight of the other steps, beside that of the closest one


class Scenery:
    """What the rules share: the values to try, and signed distances from the sets.

    Distances are counted in the spread of `visited` states, so units do not matter.
    """

    def __init__(self, model: Model, visited: Array) -> None:
        self.model, self.noise = model, np.array(usual_noise(model), float)
        spread, rng = visited.std(axis=0), np.random.default_rng(0)
        self._units = np.where(spread > 1e-12 * np.abs(visited).max(axis=0), spread, 1.0)
        self._samples = rng.normal(visited.mean(axis=0), 3 * self._units, (500, model.dimension))
        self._distances = cache(self._measure)
        changing = model.disturbances[: len(model.variables.disturbances)]
        levels = [
            np.unique(np.linspace(float(low), float(high), self._count(index)))
            for index, (low, high) in enumerate(changing)
        ]
        self.choices = [([index], values[:, None]) for index, values in enumerate(levels)]
        if np.prod([float(len(values)) for values in levels]) <= _MOST_TOGETHER:
            self.choices = [(list(range(len(levels))), np.array(list(product(*levels))))]

    def _count(self, index: int) -> int:
        """The ends of a range will do, unless a value between them may hit something."""
        model = self.model
        axis = model.variables.disturbances[index]
        slopes = differentiate(model.motion, axis)
        smooth = all(n.op != "if" or axis not in n.variables for n in ordered(model.motion))
        straight = smooth and not any(axis in slope.variables for slope in slopes)
        return _LEVELS if straight and not model.sets(0).avoid else _LEVELS_IF_CURVED

    def _measure(self, inside: tuple[Cell, ...], holes: tuple[Cell, ...]) -> list[Distance]:
        sets = Sets(self.model.dimension, inside, (), holes)
        return [Distance(c, self._units, self._samples) for c in (sets.failed, sets.running)]

    def depth(self, inside: tuple[Cell, ...], holes: tuple[Cell, ...], states: Array) -> Array:
        """How far the states are within a set less its holes. It is negative outside."""
        to_leave, to_enter = self._distances(inside, holes)
        depth = to_leave(states)
        if (outside := depth == 0).any():
            depth[outside] = -to_enter(states[outside])
        return depth


@dataclass(frozen=True)
class Lookahead:
    """Picks the values that do most harm if held for `steps` steps with the usual noise."""

    scenery: Scenery
    steps: int
    aim: str

    def __call__(self, step: int, states: Array, held: Array) -> Array:
        chosen = held.copy()
        for columns, values in self.scenery.choices:
            harms = []
            for value in values:
                chosen[:, columns] = value
                harms.append(self._harm(step, states, chosen))
            chosen[:, columns] = values[np.argmax(np.nan_to_num(harms, nan=-np.inf), axis=0)]
        return chosen

    def _harm(self, first: int, states: Array, pushes: Array) -> Array:
        scenery, model = self.scenery, self.scenery.model
        noise = np.broadcast_to(scenery.noise[:, None], (len(model.laws), len(states)))
        last = min(first + self.steps, model.horizon or first + self.steps)
        failing, straying = AIMS[self.aim]
        safety, arrival = [], []
        for step in range(first, last):
            points = np.vstack([states.T, noise, pushes.T]).T
            points = np.vstack([points.T, model.policy.inputs(step, points).T]).T
            states = evaluate(model.open_loop(step), points)
            sets = model.sets(step + 1)
            if failing:
                safety.append(
                    scenery.depth((*sets.safe, *model.stage(step + 1).target), sets.avoid, states)
                )
            if straying and (step >= model.spec.first_success or step + 1 == last):
                target = model.sets(max(step + 1, model.spec.first_success)).target
                arrival.append(scenery.depth(target, (), states))
        harm = np.zeros(len(states))
        for depths, decisive in ((safety, np.min), (arrival, np.max)):
            if depths:
                harm -= decisive(depths, axis=0) + _TIES * np.mean(depths, axis=0)
        return harm

    def __str__(self) -> str:
        ahead = f"{self.steps} step{'s' * (self.steps > 1)}"
        return f"chosen at each step to push {self.aim}, looking {ahead} ahead"


def lookaheads(model: Model, visited: Array) -> list[Lookahead]:
    """The rules that differ on this model, cheapest first."""
    scenery = Scenery(model, visited)
    depths = sorted({min(depth, model.horizon or depth) for depth in DEPTHS})
    aims = [aim for aim, (_, straying) in AIMS.items() if model.spec.has_target or not straying]
    return [Lookahead(scenery, depth, aim) for depth in depths for aim in aims]
