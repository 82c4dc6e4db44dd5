"""What a probability does not say about a controller: its effort, and two ways to disappoint.

All of it is simulated, with disturbances at the middle of their ranges.
"""

from dataclasses import replace

import numpy as np

from reachavoid.problems.problem import Problem
from reachavoid.problems.sampling import disturbance_ranges, random_states
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.cells import union_mask
from reachavoid.proofs.model.lowered import Model
from reachavoid.simulation.recorder import Recorder, Recording
from reachavoid.simulation.runs import SUCCEEDED

ENDLESS_STEPS = 200  # that are simulated of an infinite horizon
_MOST_STEPS, _RUNS, _MOST_VALUES = 2000, (100, 2000), 2_000_000
_LOOKS, _STAYING = 10, 0.5  # the steps at which runs are looked for in the target, and their share
_RUIN = 0.05  # of the probability, that a delay takes
_CALM, _CALM_RUNS, _SETTLING = 0.01, 9, 100  # the share of the noise, the runs and the least steps
_SWING, _SHAKING = 0.01, 10.0  # the variance of a late input that counts, and the factor on it


def half_widths(model: Model) -> Array:
    """Of the inputs' ranges. It is 1 for a range without two different ends."""
    ends = model.input_set.intervals
    return np.array(
        [1 if i.low is None or i.high is None else (i.high - i.low) / 2 or 1 for i in ends], float
    )


def central_start(model: Model) -> Array:
    """(x, d) at the centre of the initial set, or at one of its states that is near."""
    ends = np.array([[(i.low, i.high) for i in cell.intervals] for cell in model.initial], float)
    low, high = ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)
    if not union_mask(model.initial, centre := (low + high) / 2):
        states = random_states(model, 256, np.random.default_rng(0))
        distances = np.linalg.norm((states - centre) / np.where(high > low, high - low, 1), axis=1)
        centre = states[distances.argmin()]
    return np.concatenate([centre, np.mean(disturbance_ranges(model), axis=0)])


@np.errstate(all="ignore")
def efforts(model: Model, recording: Recording, groups: int) -> Array:
    """For each group of runs, the mean of (u / half width)^2 over inputs and steps taken."""
    inputs = recording.inputs
    squares = np.einsum("sur,sur,u->sr", inputs, inputs, half_widths(model) ** -2.0)
    taken = np.arange(len(inputs))[:, None] < recording.lengths
    sums = squares.sum(axis=0, where=taken).reshape(groups, -1).sum(axis=1)
    counts = recording.lengths.clip(0).reshape(groups, -1).sum(axis=1) * len(model.inputs)
    return np.nan_to_num(sums / counts.clip(1), nan=1e100, posinf=1e100)


class Behaviour:
    def __init__(self, problem: Problem) -> None:
        self._problem, model = problem, problem.model
        self._steps = min(model.horizon or ENDLESS_STEPS, _MOST_STEPS)
        self._start = central_start(model)
        size = self._steps * (model.dimension + len(model.laws) + len(model.inputs))
        self._runs = int(np.clip(_MOST_VALUES // size, *_RUNS))
        self._usual = self._recorded(self._steps)
        self.effort = float(efforts(model, self._usual, 1)[0])

    def warnings(self) -> list[str]:
        whole = (self._problem.model.horizon or 0) <= _MOST_STEPS
        if not whole or not (self._usual.outcomes == SUCCEEDED).any():
            return []
        return [f"warning: {text}" for text in (self._leaving(), self._fragile()) if text]

    @property
    def _goes_on(self) -> bool:
        """Whether the controller has an entry for the steps past the horizon."""
        return self._problem.model.policy.count == 1

    def _recorded(
        self, steps: int, *, keep: bool = False, late: bool = False, calm: bool = False
    ) -> Recording:
        """A late plant gets its usual first input twice. Calm runs have hardly any noise."""
        model, start = self._problem.model, self._start
        recorder = Recorder(replace(model, spec=replace(model.spec, horizon=steps)), late=late)
        normal = recorder.normal(np.random.default_rng(0), _CALM_RUNS if calm else self._runs)
        if late:
            start = np.concatenate([start, np.nan_to_num(self._usual.inputs[0]).mean(axis=1)])
        normal *= _CALM if calm else 1
        return recorder.record(start[None], normal, range(model.dimension * keep))

    def _leaving(self) -> str | None:
        problem, goes_on = self._problem, self._goes_on
        early = problem.model.spec.ends_at_target
        if problem.lowered.mission or not problem.target or not (goes_on or early):
            return None
        recording = self._recorded(self._steps * (3 if goes_on else 1), keep=True)
        states, last = np.stack([*recording.states.values()], axis=-1), len(recording.inputs)
        first = last - last // 2 * goes_on
        steps = np.unique(np.linspace(first, last, _LOOKS).astype(int)).tolist()
        arrived, sets = self._usual.outcomes == SUCCEEDED, problem.lowered.stated.sets
        share = np.mean([union_mask(sets(k).target, states[k, arrived]) for k in steps])
        if share >= _STAYING:
            return None
        when = f"steps {first} to {last}" if first < last else f"step {last}"
        advice = 'spec = "terminal"' if early else "a longer horizon"
        return (
            f"runs do not stay in the target: of those that succeed, about {share:.0%} are in it "
            f'at {when}. If they should, ask for {advice}, or for "F G target"'
        )

    def _fragile(self) -> str | None:
        late = self._recorded(self._steps, late=True)
        before, after = (float(np.mean(own.outcomes == SUCCEEDED)) for own in (self._usual, late))
        advice = f"write delay({self._problem.inputs[0]}, 1) in the dynamics to design for it"
        if before - after > max(_RUIN, min(1 - before, before / 2)):
            return (
                "one more step of delay in the inputs would take the simulated probability from "
                f"about {before:.2f} to {after:.2f}, at the centre of the initial set; {advice}"
            )
        swing = self._swing(late=True) if self._goes_on else 0.0
        if swing > _SWING and swing > _SHAKING * self._swing(late=False):
            return f"one more step of delay in the inputs would make the loop unstable; {advice}"
        return None

    @np.errstate(all="ignore")
    def _swing(self, late: bool) -> float:
        """The variance of the scaled inputs, once a stable loop with no noise would be at rest."""
        inputs = self._recorded(max(self._steps, _SETTLING), late=late, calm=True).inputs
        later = inputs[len(inputs) // 2 :] / half_widths(self._problem.model)[:, None]
        return float(np.median(np.nan_to_num(later.var(axis=0).max(axis=0), nan=1e100)))
