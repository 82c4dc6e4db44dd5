"""What the search learns from a sweep while the checker runs it."""

import math

import numpy as np

from reachavoid.methods.mesh.demand import Demand
from reachavoid.methods.mesh.epoch_planner import EpochPlanner, Slot
from reachavoid.methods.mesh.roughness import cells_of, losses
from reachavoid.methods.mesh.trial_runs import Cloud
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.mesh.file import Proof
from reachavoid.proofs.mesh.grid import CENTRE, Axis
from reachavoid.proofs.mesh.pieces import Field
from reachavoid.proofs.mesh.sweep import Observer
from reachavoid.support.clock import Run

_SAMPLES = 3  # steps of an epoch at which the losses are measured
_LONG = 8  # if one stands for this many, the first step will do for all


def values_at(field: Field, points: Array) -> Array:
    """Both sides at these points, roughly."""
    axes = field.grid.axes
    at = [cells_of(axis, x) for axis, x in zip(axes, points.T)]
    pieces = field.pieces[np.ravel_multi_index(at, field.grid.shape)]
    offsets = points - np.column_stack([axis.table[i, CENTRE] for axis, i in zip(axes, at)])
    return pieces[:, :, 0] + np.einsum("psj,pj->ps", pieces[:, :, 1:], offsets)


def _gap(field: Field, cloud: Cloud) -> float:
    stride = 1 + len(cloud) // 1000
    gaps = values_at(field, cloud.points[::stride]).sum(axis=1) - 1
    return float(np.average(gaps, weights=cloud.weights[::stride]))


class Monitor(Observer):
    """Measures the losses, and ends an open epoch when the gap at its first step has all but
    stopped falling. That epoch has the `late` runs, and is thought to need `usual` steps."""

    def __init__(
        self,
        planners: list[EpochPlanner],
        proof: Proof,
        run: Run,
        late: list[Cloud],
        tolerance: float,
        usual: int,
    ) -> None:
        self._planners, self._proof, self._run = planners, proof, run
        self._late, self._tolerance, self._usual = late, tolerance, usual
        self._epoch, self._left = len(planners) - 1, proof.epochs[-1].steps
        self._latest: dict[int, tuple[Field, np.ndarray | None]] = {}
        self._losses: dict[int, tuple[Axis, Array]] = {}  # by the identity of an axis's cuts
        self._falling: list[float] = []
        self._reads: list[list[int]] = []
        self.too_short = False  # whether the open epoch was ended while its gap was still falling
        self.gaps = [0.0] * len(planners)  # at the runs of each epoch

    @property
    def reads(self) -> int:
        """How many pieces the sweep has met, which no estimate from sizes can foresee."""
        return sum(map(sum, self._reads))

    def poll(self) -> None:
        self._run.poll()

    def watch(
        self, epoch: int, place: int, field: Field, running: np.ndarray | None = None
    ) -> None:
        if epoch != self._epoch:
            self._measure(slice(None))
            self._epoch, self._left = epoch, self._proof.epochs[epoch].steps
        self._latest[place] = field, running
        self._reads.append(field.reads)
        self._left -= not place
        stride = -(-self._proof.epochs[epoch].steps // _SAMPLES)
        if not place and not self._left % stride and stride < _LONG:
            self._measure(slice(self._left, self._left + stride))

    def settled(self, field: Field) -> bool:
        """The gap falls geometrically, towards what the mesh loses."""
        gaps = self._falling
        gaps.append(_gap(field, self._late[0]))
        lag = max(2, len(gaps) // 6)
        if len(gaps) >= 4 * self._usual + 50:
            self.too_short = gaps[len(gaps) // 2] > 1.03 * gaps[-1]
            return True
        if len(gaps) <= 2 * lag or self._awaited(len(gaps), gaps[-1]):
            return False
        before, recent = gaps[-1 - 2 * lag] - gaps[-1 - lag], gaps[-1 - lag] - gaps[-1]
        if recent <= 1e-13:
            return True
        left = recent**2 / (before - recent) if before > recent else math.inf
        return left < max(self._tolerance / 50, 0.03 * gaps[-1])

    def _awaited(self, steps: int, gap: float) -> bool:
        """The gap may stand still for a while, if the runs that are left take a long way round."""
        if gap > 0.5 and steps < self._usual:
            return True
        if self._proof.traps or steps >= len(self._late) or gap < self._tolerance / 50:
            return False
        share = self._late[steps].weights.sum() / self._late[0].weights.sum()
        return bool(share > 0.05 * max(gap, self._tolerance))

    def _measure(self, steps: slice) -> None:
        """The latest bounds stand for these steps of their epoch."""
        clouds = self._planners[self._epoch].clouds(self._proof.epochs[self._epoch].convolved)
        start = sum(epoch.steps for epoch in self._proof.epochs[: self._epoch])
        for place, (field, running) in self._latest.items():
            cloud = clouds[place]
            if steps.stop:
                cloud = cloud[(cloud.age >= start + steps.start) & (cloud.age < start + steps.stop)]
            if not place and len(cloud):
                self.gaps[self._epoch] = _gap(field, cloud)
            # At the horizon nothing runs, and yet the cells on a curved boundary lose.
            counted = running if running is not None and running.any() else field.grid.bounded
            found = losses(field, counted, cloud)
            for axis, own in zip(field.grid.axes, found):
                _, earlier = self._losses.get(id(axis.cuts), (axis, 0.0))
                self._losses[id(axis.cuts)] = axis, earlier + own
        self._latest = {}

    def measured(self) -> list[dict[Slot, Demand]]:
        """For each epoch."""
        self._measure(slice(None))
        return [
            {
                slot: Demand.of_losses(*self._losses[id(cuts)])
                for slot, cuts in zip(planner.slots(epoch.convolved), epoch.axes)
                if id(cuts) in self._losses
            }
            for planner, epoch in zip(self._planners, self._proof.epochs)
        ]
