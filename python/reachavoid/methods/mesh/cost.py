"""Estimates of the time and memory that a recipe takes, from its sizes alone."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Nodes, ordered
from reachavoid.proofs.arithmetic.networks.network import Output
from reachavoid.proofs.mesh.bins import bins_of
from reachavoid.proofs.mesh.choice_stage import KEPT_BYTES, PATIENCE
from reachavoid.proofs.mesh.choices import chosen, ladders_of
from reachavoid.proofs.mesh.file import Epoch
from reachavoid.proofs.mesh.stages import Addition, clips_only_beyond
from reachavoid.proofs.mesh.sweep import lattice_of
from reachavoid.proofs.mesh.transition import branches, planned_stages, switching
from reachavoid.proofs.model.lowered import Model

MAX_BYTES = 1.2e9
_BUILDING = 3.0  # steps, without networks

# Seconds on a nominal core.
_STEP = 1.5e-4
_EPOCH = 1.5e-3
_PIECE = 1.6e-8  # for each cell that an image meets
_NODE = 2e-9  # for each node, variable and box of an enclosure
_NEURON, _WEIGHT = 8e-8, 7e-11  # for each box of a network's enclosure; a weight for each pass
_PLAIN = 0.1  # of the cost of that enclosure, for a network's value
_IMAGE = 1.5e-8  # for each entry of an image
_CORNER = 1.2e-8
_PRODUCT = 6e-11
_ENTRY = 4e-7  # of a convolution's matrix


@dataclass(frozen=True)
class Cost:
    seconds: float
    overhead: float  # the part of those that even the coarsest mesh takes
    bytes: float
    cells: int  # of the largest grid

    @property
    def size(self) -> float:
        return max(self.seconds - self.overhead, 1e-9)

    def counted(self, reads: int) -> float:
        """The work of a sweep that is over, and has met this many pieces. A fit to timings."""
        return 1.25 * (self.seconds + _PIECE * reads)

    @classmethod
    def of(cls, model: Model, epochs: tuple[Epoch, ...], last_steps: int, first: int = 0) -> "Cost":
        """With `last_steps` steps of the last epoch."""
        lattice = lattice_of(model, 1)
        step, costs = first, []
        for number, epoch in enumerate(epochs):
            steps = last_steps if number == len(epochs) - 1 else epoch.steps
            after = epoch if steps > 1 else epochs[min(number + 1, len(epochs) - 1)]
            spans = [(cuts[0], cuts[-1]) for cuts in after.axes[: model.dimension]]
            costs.append(_epoch_cost(model, epoch, step, steps, lattice, spans))
            step += epoch.steps
        return cls(
            sum(cost.seconds for cost in costs),
            sum(cost.overhead for cost in costs),
            max(cost.bytes for cost in costs),
            max(cost.cells for cost in costs),
        )


def _epoch_cost(
    model: Model,
    epoch: Epoch,
    step: int,
    steps: int,
    lattice: dict[int, int],
    spans: list[tuple[float, float]],
) -> Cost:
    """For `steps` steps from `step` on, each of which ends on a grid with these `spans`."""
    n, axes = model.dimension, iter(epoch.axes)
    state = list(islice(axes, n))
    cells = largest = _size(state)
    wide = n - sum(axis in lattice for axis in range(n))  # axes whose cells are not points
    building, stepping, kept = cells * _IMAGE, 0.0, 0.0
    stages = () if step == model.horizon else planned_stages(model, step, lattice, epoch.convolved)
    copies = sum(1 for _ in branches(model, stages))
    for number, stage in enumerate(stages):
        grid = list(islice(axes, n)) if number else state
        used = frozenset().union(*(node.variables for node in stage.outputs))
        binned = [i for i in range(len(model.laws)) if n + i in used and not number]
        counts = {i: len(bins_of(model.laws[i], epoch.bins.get(i, ())).weights) for i in binned}
        if binned and (found := switching(model, stage.outputs, epoch.bins)):
            counts[found[0]] = 2 * len(found[1])  # A case costs about as much as two bins.
        bins = math.prod(counts.values())
        images = _size(grid) * max(bins, copies)
        m = n if number else n + len(chosen(model))
        per_image = n * (m + 4)
        nodes = len(ordered(stage.outputs)) * (m + len(binned) + 3)
        if number and clips_only_beyond(stage.outputs, spans):
            grid, images = state, 0
        enclosing = images * (_IMAGE * per_image / 2 + _NODE * nodes)
        enclosing += _networks(stage.outputs, m, images, images / max(bins, copies) * copies)
        pulling = images * _PIECE * 2.3**wide * 1.3 ** (n - wide)
        searched, boxes = (0.0, 1.0) if number else _choosing(model, epoch, steps)
        building += boxes * enclosing + searched * (enclosing + 2 * pulling)
        stepping += boxes * pulling
        kept += min(8 * boxes * images * per_image, KEPT_BYTES if m > n else math.inf) * (steps > 1)
        for added, means in zip(stage.additions, axes):
            band = min(len(means), 24 + 14 * _span(model, added, means))
            building += copies * len(means) * (band * _ENTRY + 2e-5)
            kept += 48 * copies * len(means) * band
            stepping += copies * (
                _size(grid) * 2**wide * (_CORNER + 5 * band * _PRODUCT) + len(means) * 2e-6
            )
        largest = max(largest, _size(grid))
    again = 1 if model.stationary else steps
    memory = kept + 8 * largest * (8 * (n + 1) + 2 * 2**n)
    overhead = (steps * _STEP + again * _EPOCH) * (1 + copies * (len(epoch.axes) - n))
    return Cost(again * building + steps * stepping + overhead, overhead, memory, largest)


def steps_for_building(model: Model) -> float:
    """Preparing a grid costs about as much as this many steps on it."""
    n = model.dimension
    return _BUILDING + _networks(_graphs(model), n, 1, 1) / (2 * _PIECE * 2.3**n)


def networks_at_a_point(model: Model) -> float:
    """The seconds that they add to a step of one trial run."""
    return _PLAIN * _networks(_graphs(model), model.dimension, 1, 1)


def _graphs(model: Model) -> Nodes:
    return (*model.motion, *(u for entry in model.policy.written[:1] for u in entry))


def _networks(outputs: Nodes, variables: int, images: float, cells: float) -> float:
    """A network that no noise enters is enclosed once for all the bins of a cell."""
    calls = {(x.op.network, x.args): x for x in ordered(outputs) if isinstance(x.op, Output)}
    return sum(
        (cells if max(node.variables, default=0) < variables else images)
        * (_NEURON * own.neurons + _WEIGHT * own.size * (variables + 3 + len(own.outputs)))
        for (own, _), node in calls.items()
    )


def _choosing(model: Model, epoch: Epoch, steps: int) -> tuple[float, float]:
    """For each cell, about how many boxes of chosen values are tried in all, and how many kept."""
    depths = [math.log2(len(ladder.levels)) for ladder in ladders_of(model, epoch.halvings)]
    against = sum(depths[: len(model.disturbances)])
    own = 0.0 if model.controlled else sum(depths[len(model.disturbances) :])
    if not own + against:
        return 0.0, 1.0
    searches = min(steps, PATIENCE * math.log1p(steps / PATIENCE) + 1) if model.stationary else 1
    return searches * (1 + 4 * own) * (1 + 3 * against), 2 + own + against


def _size(grid: list[tuple[float, ...]]) -> int:
    return math.prod(len(cuts) + 2 for cuts in grid)


def _span(model: Model, added: Addition, means: tuple[float, ...]) -> float:
    """About how many cells of means one deviation spans."""
    usual = np.array([[0.0] * model.dimension + [float(law.mean) for law in model.laws]])
    scale = abs(float(evaluate([added.scale], usual)[0, 0]))
    return scale / (float(np.median(np.diff(means))) or 1.0) if len(means) > 1 else 0.0
