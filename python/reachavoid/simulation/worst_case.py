"""The search for the worst initial state, interval parameters and disturbances, by simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain, repeat

import numpy as np

from reachavoid.problems.sampling import disturbance_candidates, disturbance_ranges, nearby_states
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.lowered import Model
from reachavoid.simulation.adversaries import Lookahead, lookaheads
from reachavoid.simulation.runs import Draws, Patience, Simulator
from reachavoid.support.display import state_text

_SPREADS = (0.2, 0.05)  # how far the first rounds look around the worst case so far
_NEARBY = 8
_MOST_CANDIDATES = 400
_SCOUTS = 200


@dataclass(frozen=True, eq=False)
class Case:
    """An initial state with values of all d. A `rule` replaces those that may change."""

    model: Model
    start: Array
    rule: Lookahead | None = None

    @property
    def state(self) -> Array:
        return self.start[: self.model.dimension]

    @property
    def values(self) -> Array:
        return self.start[self.model.dimension :]

    @property
    def adversary(self) -> str | None:
        """How the disturbances and the interval parameters are chosen, if there are any."""
        model = self.model
        names = model.variables.named(model.variables.uncertain)
        ruled = len(model.variables.disturbances) if self.rule else 0
        parts = [f"{', '.join(names[:ruled])} {self.rule}"] if ruled else []
        if ruled < len(names):
            parts.append(f"{state_text(names[ruled:], self.values[ruled:])} throughout")
        return "; ".join(parts) or None


@dataclass(frozen=True)
class Search:
    """Successive halving, with about `budget` runs of `steps` steps in each round.

    The candidates of a round meet the same noise, to rank them fairly.
    """

    simulator: Simulator
    budget: int
    steps: int
    rng: np.random.Generator
    score: Callable[[Array, Lookahead | None, int, np.random.Generator], Array] | None = None
    """For starts, a rule and the runs of each: what ranks them in place of their success rates."""

    @property
    def model(self) -> Model:
        return self.simulator.model

    def worst(self, states: Array) -> Case:
        """One state alone is kept as it is. More are moved about in the initial set."""
        model, moving = self.model, len(states) > 1
        starts = self._paired(states, disturbance_candidates(model, self.rng))
        case = self._worst_start(starts, None, moving)
        if not model.variables.disturbances:
            return case
        rule = self._worst_rule(case)
        if rule is None:
            return case
        starts[:, model.dimension : model.dimension + len(model.variables.disturbances)] = 0
        distinct = np.sort(np.unique(starts, axis=0, return_index=True)[1])
        # A rule costs several steps for each one that it takes.
        cheaper = replace(self, budget=self.budget // (1 + rule.steps))
        return cheaper._worst_start(starts[distinct], rule, moving)

    def _paired(self, states: Array, values: Array) -> Array:
        """Rows (x, d). Where there are too many, the unlikely pairs are left out."""
        i, j = np.indices((len(states), len(values))).reshape(2, -1)
        kept = np.sort(
            np.argsort((i + 1) * (j + 1), kind="stable")[: max(_MOST_CANDIDATES, len(states))]
        )
        return np.hstack([states[i[kept]], values[j[kept]]])

    def _scores(
        self, starts: Array, rule: Lookahead | None, each: int, rng: np.random.Generator
    ) -> Array:
        if self.score:
            return self.score(starts, rule, each, rng)
        rows = np.repeat(starts, each, axis=0)
        draws, patience = Draws.fresh(rng, len(rows), each), Patience(self.steps, self.steps)
        outcomes = self.simulator.run(rows, draws, patience, rule).outcomes
        return np.asarray(outcomes.reshape(-1, each).mean(axis=1))

    def _worst_start(self, starts: Array, rule: Lookahead | None, moving: bool) -> Case:
        for spread in chain(_SPREADS, repeat(0.0)):
            if len(starts) == 1:
                break
            scores = self._scores(starts, rule, max(8, self.budget // len(starts)), self.rng)
            starts = starts[np.argsort(scores, kind="stable")[: math.ceil(len(starts) / 4)]]
            if spread:
                near = self._nearby(Case(self.model, starts[0], rule), spread, moving)
                starts = np.concatenate([starts, near])
        return Case(self.model, starts[0], rule)

    def _nearby(self, case: Case, spread: float, moving: bool) -> Array:
        model, rows = self.model, [np.empty((0, len(case.start)))]
        if moving:
            states = nearby_states(model, case.state, spread, self.rng)
            rows.append(self._paired(states, case.values[None]))
        if model.variables.parameters if case.rule else model.disturbances:
            low, high = disturbance_ranges(model)
            moves = spread * (high - low) * self.rng.normal(size=(_NEARBY, len(low)))
            rows.append(self._paired(case.state[None], np.clip(case.values + moves, low, high)))
        return np.concatenate(rows)

    def _worst_rule(self, case: Case) -> Lookahead | None:
        """None if no rule does more harm than the case's constant values."""
        rules: list[Lookahead | None] = [None, *lookaheads(self.model, self._visited(case))]
        while len(rules) > 1:
            seed, each = self.rng.integers(2**63), max(8, self.budget // (3 * len(rules)))
            scores = [
                self._scores(case.start[None], rule, each, np.random.default_rng(seed))[0]
                for rule in rules
            ]
            order = np.argsort(scores, kind="stable")[: math.ceil(len(rules) / 3)]
            rules = [rules[index] for index in sorted(order)]
        return rules[0]

    def _visited(self, case: Case) -> Array:
        """The states of runs under disturbances from all over their ranges."""
        low, high = disturbance_ranges(self.model)
        starts = self._paired(case.state[None], self.rng.uniform(low, high, (_SCOUTS, len(low))))
        draws, patience = Draws.fresh(self.rng, len(starts)), Patience(self.steps, self.steps)
        seen, n = list[Array](), self.model.dimension
        self.simulator.run(starts, draws, patience, watch=lambda t, i, x: seen.append(+x[:, :n]))
        states = np.concatenate(seen)
        return states[(np.abs(states) < 1e100).all(axis=1)]
