"""Which steps share a grid.

A grid for one step fits its runs best, and a grid for many is enclosed only once.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from reachavoid.methods.mesh.cost import steps_for_building
from reachavoid.methods.mesh.trial_runs import MAX_STEPS, Cloud, TrialRuns
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.lowered import Model
from reachavoid.support.limits import MAX_HORIZON

_MOST_EPOCHS = 40
_LATE = 0.02  # the share of runs that is left when the rest is lumped into one epoch


@dataclass(frozen=True)
class Schedule:
    """The steps of each epoch. If `open_ended`, the last may end sooner, once the bounds settle."""

    lengths: tuple[int, ...]
    open_ended: bool
    expected: int  # steps of the last epoch
    traps: bool = False

    @property
    def spans(self) -> list[range]:
        ends = np.cumsum(self.lengths).tolist()
        return [range(end - length, end) for end, length in zip(ends, self.lengths)]


def schedule(model: Model, trials: TrialRuns, first: int, tolerance: float) -> Schedule:
    left = np.array([cloud.weights.sum() for cloud in trials.running])
    available = MAX_HORIZON if model.horizon is None else model.horizon - first
    seen = len(left) - 1
    over = _steps_until(left, tolerance / 30)
    expected = min(int(1.5 * over) + 10, MAX_HORIZON)
    if not model.stationary:
        steps = min(available, MAX_STEPS, max(expected, seen + 1))
        return Schedule((1,) * (steps + 1), False, 1)
    open_ended = model.horizon is None or (model.spec.steps_alike and 4 * expected < available)
    if not available:
        return Schedule((1,), False, 1)
    early = int(np.argmax(left < _LATE)) if left[-1] < _LATE else seen
    extents = [_extent(cloud) for cloud in trials.running[1 : max(2, early)] or trials.running[:1]]
    lengths = [1, *_merged(extents, steps_for_building(model))]
    total = available + (not open_ended or model.horizon is None)
    lengths[-1] = total - sum(lengths[:-1])
    if not model.spec.steps_alike and lengths[-1] > 1:  # the target matters at one step alone
        lengths[-1:] = lengths[-1] - 1, 1
    if not open_ended:
        return Schedule(tuple(lengths), False, lengths[-1])
    expected = max(10, min(expected, 4 * MAX_STEPS) - sum(lengths[:-1]))
    traps = model.horizon is None and left[-1] > 0
    if traps and not model.spec.has_target:
        expected = 50
    return Schedule(tuple(lengths), True, expected, traps)


def _steps_until(left: Array, share: float) -> int:
    """When only this share of the runs goes on. Beyond the trials, it falls geometrically."""
    if left[-1] < share:
        return int(np.argmax(left < share))
    fall = np.log(left[len(left) // 2] / left[-1]) / (len(left) / 2)
    return int(min(MAX_HORIZON, len(left) + np.log(left[-1] / share) / max(fall, 1e-9)))


def _extent(cloud: Cloud) -> Array:
    """A box that holds most of the runs, as (low, high)."""
    if not len(cloud):
        return np.zeros((2, cloud.points.shape[1]))
    usual = cloud.points[cloud.weights >= cloud.weights.max() / 30]
    return np.quantile(usual, [0.002, 0.998], axis=0)


def _merged(extents: list[Array], building: float) -> list[int]:
    """Join neighbouring epochs while that is cheaper, the best join first."""
    floor = 0.02 * np.ptp(np.concatenate(extents), axis=0) + 1e-300
    stride = -(-len(extents) // (4 * _MOST_EPOCHS))
    groups = [
        (len(part), np.array([np.min(part, axis=0)[0], np.max(part, axis=0)[1]]))
        for part in (extents[start : start + stride] for start in range(0, len(extents), stride))
    ]

    def cost(steps: int, box: Array) -> float:
        return (steps + building) * float(np.prod(1 + (box[1] - box[0]) / floor))

    while len(groups) > 1:
        joins = [
            (m + n, np.array([np.minimum(a[0], b[0]), np.maximum(a[1], b[1])]))
            for (m, a), (n, b) in pairwise(groups)
        ]
        costs = np.array([cost(*group) for group in groups])
        ratios = np.array([cost(*join) for join in joins]) / (costs[:-1] + costs[1:])
        best = int(ratios.argmin())
        if ratios[best] > 1.1 and len(groups) <= _MOST_EPOCHS:
            break
        groups[best : best + 2] = [joins[best]]
    return [steps for steps, _ in groups]
