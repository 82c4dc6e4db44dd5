"""How clearly a run succeeds or fails: one number, which guides searches and decides nothing.

It is the robustness of signal temporal logic (Donze and Maler, 2010): the least depth within the
faces that a run must keep to, and the greatest within those that it may choose. A depth is counted
in the standard deviation of its quantity at that step, so a clearance is in sigmas.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtri

from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.automaton import TRUE, Formula
from reachavoid.simulation.faces import Face, written_sets
from reachavoid.simulation.recorder import Recording
from reachavoid.simulation.runs import SUCCEEDED

Spreads: TypeAlias = dict[Node, Array]
"""Of each quantity, by step and group of runs."""

FAR = 1e30
_SAMPLE, _FEWEST = 256, 16  # the runs of a group that give its spreads
_STILL = 1e-7  # of its largest spread: below this, a quantity is taken not to vary
_DEEPEST, _TAIL = 0.5, 20  # for `reliability`: the deepest failure, and the least runs, that count
_LATER = 0.3  # in `shortfall`, the weight of what need only happen after something else
_PER_DEPTH = 2.5e-9  # nominal seconds


class _Reading(NamedTuple):
    """How a formula is turned into numbers."""

    depth: Callable[[str, int], Array]
    """Within a set, or with the sign -1 outside it, by step, group and run."""
    both: Callable[[Array, Array], Array]
    later: float


class Clearance:
    """The runs of a recording come in groups of one size, such as those from one start."""

    def __init__(self, problem: Problem) -> None:
        self._sets, self._steps = written_sets(problem), int(problem.horizon)
        self._faces = [f for own in self._sets.values() for piece in own for f in piece.faces]
        self.places = sorted({p for f in self._faces for p in f.quantity.variables if p >= 0})
        """The states that it reads."""
        self.work_per_run = _PER_DEPTH * (self._steps + 1) * (len(self._faces) + 2)
        self._scales: dict[Face, float] = {}
        first = self._steps * (problem.spec == "terminal")
        arrives = Formula("F", (Formula("region", name="target"),), low=first)
        mission = problem.lowered.mission
        self._formula = mission.formula if mission else arrives if problem.target else TRUE

    def quantities(self, recording: Recording, groups: int) -> dict[Node, Array]:
        """By step, group and run."""
        steps = np.arange(self._steps + 1.0)[:, None]
        shape = (len(steps), len(recording.outcomes))
        faces = {face.quantity: face for face in self._faces}
        found = {
            q: np.broadcast_to(f.values(recording.states, steps), shape) for q, f in faces.items()
        }
        return {q: values.reshape(len(steps), groups, -1) for q, values in found.items()}

    @np.errstate(all="ignore")
    def spreads(self, recording: Recording, groups: int) -> Spreads:
        """Among the runs that succeed, if there are enough, since the others may diverge."""
        good = (recording.outcomes == SUCCEEDED).reshape(groups, -1)[:, :_SAMPLE]
        good = good | (good.sum(axis=1, keepdims=True) < _FEWEST)
        return {
            quantity: np.nan_to_num(values[..., :_SAMPLE].std(axis=2, keepdims=True, where=good))
            for quantity, values in self.quantities(recording, groups).items()
        }

    @np.errstate(all="ignore")
    def __call__(self, recording: Recording, groups: int, spreads: Spreads | None = None) -> Array:
        """By group and run. It is negative exactly for the runs that fail."""
        values, units = (
            self.quantities(recording, groups),
            spreads or self.spreads(recording, groups),
        )

        def depth(face: Face) -> Array:
            spread = units[face.quantity]
            least = _STILL * np.maximum(spread.max(axis=0), _STILL * (abs(face.end) or 1))
            # A quantity that rests on its face is not about to cross it.
            end = face.end - face.side * 100 * least * (spread < least)
            depths = values[face.quantity] - end
            depths *= face.side / np.maximum(spread, least)
            return np.asarray(depths)

        found = self._judged(recording, groups, depth, lambda x: x, np.minimum, 1.0)
        found = np.nan_to_num(found, nan=0.0).clip(-FAR, FAR)
        succeeded = (recording.outcomes == SUCCEEDED).reshape(groups, -1)
        return np.where(succeeded, np.maximum(found, 0), np.minimum(found, -1e-9))

    @np.errstate(all="ignore")
    def shortfall(self, recording: Recording, groups: int) -> Array:
        """By group, how far its runs are from success, in units that stay the same from call to
        call. It still shows the way when all runs fail."""
        values = self.quantities(recording, groups)

        def depth(face: Face) -> Array:
            depths = face.side * (values[face.quantity] - face.end)
            if face not in self._scales:
                usual = np.quantile(np.abs(np.nan_to_num(depths[..., :4])), 0.25)
                self._scales[face] = face.width or float(usual) or 1.0
            return np.asarray(depths / self._scales[face])

        def lacking(depths: Array) -> Array:
            """It is concave, so that doing one task counts for more than half doing two."""
            return np.asarray(-np.sqrt(np.log1p(np.fmin(-depths, FAR).clip(0))))

        found = self._judged(recording, groups, depth, lacking, np.add, _LATER)
        return np.asarray(-found.clip(-100, 0).mean(axis=1))

    def _judged(
        self,
        recording: Recording,
        groups: int,
        face_depth: Callable[[Face], Array],
        value: Callable[[Array], Array],
        both: Callable[[Array, Array], Array],
        later: float,
    ) -> Array:
        shape = (self._steps + 1, groups, len(recording.outcomes) // groups)

        def within(name: str) -> Array:
            pieces = (_fold(np.minimum, map(face_depth, p.faces), FAR) for p in self._sets[name])
            return np.broadcast_to(_fold(np.maximum, pieces, -FAR), shape)

        safe = (
            np.minimum(within("safe"), -within("avoid")) if self._sets["avoid"] else within("safe")
        )
        ends = np.where(recording.outcomes == SUCCEEDED, recording.lengths, self._steps)
        if (ends < self._steps).any():  # Safety ends with success.
            last = np.where(ends < self._steps, ends - 1, ends).reshape(shape[1:])
            safe = np.where(np.arange(shape[0])[:, None, None] <= last, safe, FAR)
        found = value(safe.min(axis=0))
        if self._formula == TRUE:
            return found
        reading = _Reading(lambda name, sign: value(sign * within(name)), both, later)
        return both(found, _robustness(self._formula, 1, reading, shape)[0])


def _fold(function: Callable[..., Array], arrays: Iterable[Array], empty: float) -> Array:
    """In place, in the first array."""
    found = None
    for array in arrays:
        found = array if found is None or not found.ndim else function(found, array, out=found)
    return np.array(empty) if found is None else found


def _robustness(formula: Formula, sign: int, reading: _Reading, shape: tuple[int, ...]) -> Array:
    """From each step on, of the formula, or with the sign -1 of its negation."""
    op, low, high = formula.op, formula.low, formula.high
    if op in ("true", "false"):
        return np.full(shape, FAR if (op == "true") == (sign > 0) else -FAR)
    if op == "region":
        return reading.depth(formula.name, sign)
    signs = [
        -sign if op == "!" or (op == "->" and not i) else sign for i in range(len(formula.args))
    ]
    parts = [_robustness(arg, own, reading, shape) for arg, own in zip(formula.args, signs)]
    if op in ("!", "X"):
        return _ahead(parts[0], int(op == "X"), -FAR)
    if op in ("&", "|", "->"):
        return reduce(reading.both if (op == "&") == (sign > 0) else np.maximum, parts)
    if op == "U":
        return sign * _until(sign * parts[0], sign * parts[1], low, high)
    if (op == "F") == (sign > 0):
        return reading.later * _over_window(np.maximum, parts[0], low, high)
    return _over_window(np.minimum, parts[0], low, high)


def _ahead(values: Array, steps: int, beyond: float) -> Array:
    if not steps:
        return values
    return np.concatenate([values[steps:], np.full_like(values[:steps], beyond)])


def _over_window(function: np.ufunc, values: Array, low: int, high: int | None) -> Array:
    """Nothing holds past the horizon."""
    if high is None:
        values = values.copy()
        for step in reversed(range(low, len(values) - 1)):
            function(values[step], values[step + 1], out=values[step])
    else:
        covered = 1
        while more := min(covered, high - low + 1 - covered):
            values, covered = function(values, _ahead(values, more, -FAR)), covered + more
    return _ahead(values, low, -FAR)


def _until(keep: Array, goal: Array, low: int, high: int | None) -> Array:
    found = goal.copy()
    for step in reversed(range(len(goal) - 1)):
        found[step] = np.maximum(goal[step], np.minimum(keep[step], found[step + 1]))
    if high is not None:
        found = np.minimum(found, _over_window(np.maximum, goal, 0, high - low))
    if low:
        found = np.minimum(_over_window(np.minimum, keep, 0, low - 1), _ahead(found, low, -FAR))
    return found


def reliability(clearances: Array) -> Array:
    """For each group, about the b at which Phi(b) is its probability of success.

    With a Gaussian clearance, each order statistic less its normal score estimates b. Those near 0
    are averaged, so b is smooth in the parameters, and still ranks groups in which no run fails.
    """
    runs = clearances.shape[1]
    ordered, ranks = np.sort(clearances, axis=1), np.arange(runs)
    failures = (clearances < 0).sum(axis=1, keepdims=True)
    reach = np.minimum(failures, runs - failures) / 2
    near = (ranks >= failures - reach) & (ranks < failures + reach + min(_TAIL, runs / 4))
    near[:, -1] |= ~near.any(axis=1)
    estimates = ordered.clip(-_DEEPEST, None) - ndtri((ranks + 0.5) / runs)
    # Where the clearance jumps, the count of failures has the last word.
    count, doubt = failures[:, 0], 2 * np.sqrt(np.minimum(failures, runs - failures)[:, 0])
    least, most = (-ndtri(np.clip(k / runs, 0, 1)) for k in (count + doubt + 3, count - doubt))
    return np.asarray(estimates.mean(axis=1, where=near).clip(least, np.maximum(most, -5)))
