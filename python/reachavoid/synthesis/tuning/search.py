"""The safest values of a family's parameters, and the gentlest that are safe enough.

Candidates are ranked by their reliability b, where Phi(b) estimates the probability from the worst
case. All of a generation meet the same noise, and the number of runs grows as the search settles.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.clock import Run
from reachavoid.synthesis.tuning.evolution import Evolution
from reachavoid.synthesis.tuning.family import CENTRE, Family, Trials

Cost: TypeAlias = Callable[[Trials], Array]


class Level(NamedTuple):
    runs: int
    generations: int
    """Each parameter adds a tenth."""
    spread: float
    """The least at its start. It ends at a twentieth of that."""
    work: float
    """The most, in nominal seconds."""


LEVELS = COARSE, MIDDLE, FINE = (
    Level(96, 40, 0.2, 4),
    Level(512, 16, 0.05, 4),
    Level(2048, 8, 0.02, 4),
)
_HOPELESS, _CERTAIN = -1.5, 7.5  # reliabilities below and above which they say no more
_WORST_CASES, _REVIEW = 3, 8  # how many are followed, and for how many generations
_TIE, _LEAVING = 0.01, 10.0  # the costs of the logarithms of the effort, and of inputs in excess
_MISSING = 12.0  # the cost of reliability that is missing, against the logarithm of the effort
_JUDGING_RUNS, _MOST_STEPS = (4000, 40_000), 2_000_000
_WAYPOINTS = 4


class Point(NamedTuple):
    """Judged on noise that the search did not see."""

    place: Array
    reliability: float
    effort: float
    admissible: bool

    @property
    def probability(self) -> float:
        return float(ndtr(self.reliability))


class Tuner:
    """It searches places of about unit size, which `decode` turns into the parameters' values."""

    def __init__(
        self, family: Family, decode: Callable[[Array], Array], run: Run, seed: int
    ) -> None:
        self._family, self._decode, self._run = family, decode, run
        self._rng = np.random.default_rng([seed, 1])  # Statistical bounds use other streams.
        self._cases = [CENTRE]
        self._seed = seed

    def safest(self, guesses: Array, levels: Sequence[Level] = LEVELS) -> Point:
        """It is no worse than the first guess, but for chance."""
        self._review(guesses[0], COARSE.runs)
        costs = _riskiness(self._trials(guesses, self._normal(COARSE.runs)))
        evolution = Evolution(guesses[costs.argmin()], COARSE.spread, self._rng)
        found = [evolution.mean]
        for level in levels:
            found += self._descend(evolution, level, _riskiness)
        points = self.judged(np.array([guesses[0], *found[-4:]]))
        return max(
            points, key=lambda own: (own.admissible, min(own.reliability, _CERTAIN), -own.effort)
        )

    def gentler(self, safest: Point, aim: float) -> list[Point]:
        """Points on a path of rising effort, from just short of this reliability to the safest."""
        floor = 0.02 * safest.effort + 1e-12

        def cost(wanted: float) -> Cost:
            def of(trials: Trials) -> Array:
                missing = (wanted + _riskiness(trials._replace(effort=np.ones(1)))).clip(0)
                return np.asarray(
                    np.log(trials.effort + floor) + _MISSING * missing + _leaving(trials)
                )

            return of

        evolution, high = Evolution(safest.place, COARSE.spread, self._rng), aim + 0.2
        for level in (COARSE._replace(runs=256), MIDDLE._replace(runs=1024)):
            safer = self._descend(evolution, level, cost(high), centred=True)[-1]
        gentle = self._descend(evolution, MIDDLE._replace(runs=1024), cost(aim - 0.1), True)[-1]
        ends, shares = np.array([gentle, safer, safest.place]), np.arange(_WAYPOINTS) / _WAYPOINTS
        near = ends[0] + np.append(-0.5, shares)[:, None] * (ends[1] - ends[0])
        far = ends[1] + np.append(shares**2, 1)[:, None] * (ends[2] - ends[1])
        return self.judged(np.vstack([near, far]), ndtr(-aim), self._rng)

    def judged(
        self, places: Array, risk: float = 1.0, rng: np.random.Generator | None = None
    ) -> list[Point]:
        """With runs enough to see this risk. Without `rng`, every call meets the same noise."""
        runs = int(np.clip(400 / max(risk, 1e-9), *_JUDGING_RUNS))
        runs = min(
            COARSE.runs * 4 if self._run.expired else runs, _MOST_STEPS // self._family.steps
        )
        self._review(places[len(places) // 2], MIDDLE.runs)
        normal = self._family.normal(rng or np.random.default_rng([self._seed, 2]), max(runs, 32))
        found = self._trials(places, normal, centred=True)
        columns = found.reliability.min(axis=1).tolist(), found.effort.tolist(), found.excess <= 0
        return list(map(Point, places, *columns))

    def _descend(
        self, evolution: Evolution, level: Level, cost: Cost, centred: bool = False
    ) -> list[Array]:
        """The mean that it ends at, and the best of its last generation."""
        run, family, best = self._run, self._family, evolution.mean
        evolution.step *= max(1.0, level.spread / evolution.spread)
        size = len(evolution.mean)
        work = family.work + level.work * max(1.0, math.sqrt(size / 4))
        deadline, normal = run.elapsed + run.remaining / 2, self._normal(level.runs)
        for generation in range(level.generations * (10 + size) // 10):
            if (
                family.work > work
                or run.elapsed >= deadline
                or evolution.spread < level.spread / 20
            ):
                break
            if generation % _REVIEW == 0:
                self._review(evolution.mean, min(level.runs, MIDDLE.runs))
            places = evolution.ask()
            costs = cost(trials := self._trials(places, normal, centred))
            evolution.tell(costs)
            best, first = places[costs.argmin()], int(costs.argmin())
            estimate, effort = ndtr(trials.reliability[first].min()), trials.effort[first]
            run.report(f"tuning: about {estimate:.4f} in simulation, at an effort of {effort:.3g}")
        return [evolution.mean, best]

    def _review(self, place: Array, runs: int) -> None:
        """Follow the worst case at this place, beside the latest others."""
        family = self._family
        runs = COARSE.runs if self._run.expired else runs
        trials = family.trials(self._decode(place[None]), range(family.cases), self._normal(runs))
        hopeless = trials.reliability[0] < _HOPELESS
        ranks = np.argsort(np.where(hopeless, -10 - trials.shortfall[0], trials.reliability[0]))
        known = [case for case in self._cases if case != CENTRE]
        cases = [case for case in (ranks[0], *known[:1], *ranks[1:]) if case != CENTRE]
        self._cases = list(dict.fromkeys(map(int, cases)))[:_WORST_CASES]

    def _normal(self, runs: int) -> Array:
        return self._family.normal(self._rng, max(32, min(runs, _MOST_STEPS // self._family.steps)))

    def _trials(self, places: Array, normal: Array, centred: bool = False) -> Trials:
        """The effort is that of the first case."""
        cases = [CENTRE] * (centred and self._family.cases > 2) + self._cases
        return self._family.trials(self._decode(places), cases, normal)


def _riskiness(trials: Trials) -> Array:
    """Where nearly all runs fail, it is by how much."""
    hopeless = trials.reliability < _HOPELESS
    each = np.where(
        hopeless, trials.shortfall - _HOPELESS, -trials.reliability.clip(None, _CERTAIN)
    )
    worst = each.max(axis=1)
    return np.asarray(worst + _TIE * np.log(trials.effort + 1e-12) + _leaving(trials))


def _leaving(trials: Trials) -> Array:
    return np.asarray(_LEAVING * (np.log1p(trials.excess) + 0.005 * (trials.excess > 0)))
