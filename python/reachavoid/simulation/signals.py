"""Simulated runs in the user's own names and steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from reachavoid.problems.mission import PROGRESS
from reachavoid.problems.problem import Problem
from reachavoid.problems.text.spelling import resolve
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.constants import TIME, at_step, is_timed
from reachavoid.simulation.draws import Numbers
from reachavoid.simulation.runs import FAILED, SUCCEEDED, UNDECIDED, Outcomes, Paths

if TYPE_CHECKING:
    from pandas import DataFrame

OUTCOMES = {SUCCEEDED: "succeeded", UNDECIDED: "undecided", FAILED: "failed"}


@dataclass(frozen=True, eq=False)
class Signals:
    """`signals[name]` is an array by run and step, with NaN once a run has ended. At the step that
    ends it, a run has states, and no noise, reading or input. A mission that has succeeded is then
    in one state more than its automaton has."""

    problem: Problem
    paths: Paths

    @property
    def states(self) -> Array:
        """By run, step and state of the model."""
        return self.paths.states[:, self.problem.model.prelude :]

    @property
    def outcomes(self) -> Outcomes:
        return self.paths.outcomes

    @cached_property
    def names(self) -> tuple[str, ...]:
        system, lowered = self.problem.system, self.problem.lowered
        own = (
            *(*system.states, *system.sensors, *system.inputs, *system.memory),
            *(*system.definitions, *system.noises, *system.disturbances),
            *(*system.constants.ranges, *system.constants.random),
            *[PROGRESS] * (len(lowered.stages) > 1),
        )
        return tuple(name for name in dict.fromkeys(own) if name in lowered.signals)

    def __getitem__(self, name: str) -> Array:
        values = self.of(self.problem.lowered.signals[resolve("signal", name, self.names)])
        if name == PROGRESS and len(stages := self.problem.lowered.stages) > 1:
            reached = np.where(self.outcomes == SUCCEEDED, len(stages), self.last_states[:, -1])
            values[self._ends] = reached
        return values

    def of(self, node: Node) -> Array:
        """The values of any graph in the model's variables and its time."""
        paths = self.paths
        points = np.concatenate([paths.states, paths.noise, paths.disturbances, paths.inputs], -1)
        with np.errstate(all="ignore"):
            if is_timed(node):
                steps = enumerate(np.moveaxis(points, 1, 0))
                values = np.hstack([evaluate(at_step([node], k), own) for k, own in steps])
            else:
                values = evaluate(at_step([node], 0), points)[..., 0]
        used = [0, *(node.variables - TIME.variables)]
        missing = np.isnan(points[..., used]).any(axis=-1)
        return np.where(missing, np.nan, values)[:, self.problem.model.prelude :]

    @property
    def _ends(self) -> tuple[Numbers, Numbers]:
        lengths = (~np.isnan(self.states[..., 0])).sum(axis=1)
        return np.arange(len(lengths)), lengths.clip(1) - 1

    @property
    def last_states(self) -> Array:
        """By run, the state of the model that ends it."""
        return self.states[self._ends]

    def table(self) -> "DataFrame":
        """A row for each run and step, indexed by them and by the run's outcome."""
        from pandas import DataFrame, MultiIndex

        runs, steps = np.nonzero(~np.isnan(self.states[..., 0]))
        outcomes = [OUTCOMES[outcome] for outcome in self.outcomes[runs].tolist()]
        index = MultiIndex.from_arrays([runs, outcomes, steps], names=["run", "outcome", "step"])
        return DataFrame({name: self[name][runs, steps] for name in self.names}, index)
