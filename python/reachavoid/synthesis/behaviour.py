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
_RUIN, _SHAKING = 0.05, 4.0  # of the probability that a delay takes, and the factor on the effort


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
        self._whole = (model.horizon or 0) <= _MOST_STEPS
        self._start = central_start(model)
        size = self._steps * (model.dimension + len(model.laws) + len(model.inputs))
        self._runs = int(np.clip(_MOST_VALUES // size, *_RUNS))
        self._usual = self._recorded(self._steps, self._start)
        self.effort = float(efforts(model, self._usual, 1)[0])

    def warnings(self) -> list[str]:
        if not self._whole or not (self._usual.outcomes == SUCCEEDED).any():
            return []
        return [f"warning: {text}" for text in (self._leaving(), self._fragile()) if text]

    def _recorded(
        self, steps: int, start: Array, keep: bool = False, late: bool = False
    ) -> Recording:
        model = self._problem.model
        recorder = Recorder(replace(model, spec=replace(model.spec, horizon=steps)), late=late)
        normal = recorder.normal(np.random.default_rng(0), self._runs)
        return recorder.record(start[None], normal, range(model.dimension * keep))

    def _leaving(self) -> str | None:
        """A controller that has no entry past the horizon is followed only so far."""
        problem, model = self._problem, self._problem.model
        goes_on = model.policy.count == 1
        if (
            problem.lowered.mission
            or not problem.target
            or not (goes_on or model.spec.ends_at_target)
        ):
            return None
        recording = self._recorded(self._steps * (1 + 2 * goes_on), self._start, keep=True)
        states, last = np.stack([*recording.states.values()], axis=-1), len(recording.inputs)
        steps = np.unique(
            np.linspace(last - last // 2 * goes_on, last, _LOOKS).astype(int)
        ).tolist()
        arrived, sets = self._usual.outcomes == SUCCEEDED, problem.lowered.stated.sets
        share = np.mean([union_mask(sets(k).target, states[k, arrived]) for k in steps])
        if share >= _STAYING:
            return None
        when = f"steps {steps[0]} to {last}" if steps[1:] else f"step {last}"
        advice = 'spec = "terminal"' if model.spec.ends_at_target else "a longer horizon"
        return (
            f"runs do not stay in the target: of those that succeed, about {share:.0%} are in it "
            f'at {when}. If they should, ask for {advice}, or for "F G target"'
        )

    def _fragile(self) -> str | None:
        usual = self._usual
        first = np.nan_to_num(usual.inputs[0]).mean(axis=1)
        late = self._recorded(self._steps, np.concatenate([self._start, first]), late=True)
        before, after = (float(np.mean(own.outcomes == SUCCEEDED)) for own in (usual, late))
        advice = f"write delay({self._problem.inputs[0]}, 1) in the dynamics to design for it"
        if before - after > max(_RUIN, min(1 - before, before / 2)):
            return (
                "one more step of delay in the inputs would take the simulated probability from "
                f"about {before:.2f} to {after:.2f}, at the centre of the initial set; {advice}"
            )
        calm, shaken = (self._swing(own) for own in (usual, late))
        if shaken > max(_SHAKING * calm, _RUIN):
            return f"one more step of delay in the inputs would make the loop oscillate; {advice}"
        return None

    @np.errstate(all="ignore")
    def _swing(self, recording: Recording) -> float:
        """The usual variance of the scaled inputs over the later half of a run."""
        later = recording.inputs[len(recording.inputs) // 2 :]
        variances = later.var(axis=0) / half_widths(self._problem.model)[:, None] ** 2
        return float(np.median(np.nan_to_num(variances.max(axis=0), nan=1e100)))
