"""One step backwards: from bounds at the next step to bounds at the running states of this one."""

import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from itertools import islice, product
from typing import cast

import numpy as np

from reachavoid.proofs.arithmetic.evaluation import bounds
from reachavoid.proofs.arithmetic.graph import Node, constant, substitute, variable
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.mesh.bins import Bins, bins_of
from reachavoid.proofs.mesh.convolution import Smoothing, convolve
from reachavoid.proofs.mesh.file import Epoch
from reachavoid.proofs.mesh.grid import Axis, Grid
from reachavoid.proofs.mesh.lattice import limits, off_the_edge
from reachavoid.proofs.mesh.map_stage import MapStage
from reachavoid.proofs.mesh.pieces import Field, mixture
from reachavoid.proofs.mesh.stages import Addition, Stage, clips_only_beyond, stages_of
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Discrete
from reachavoid.support.errors import CertificateError

# Is shown each bound on the way, with its place: 2 s at the start of stage s, 2 s + 1 at its means.
Watch = Callable[[int, Field], None]


def planned_stages(
    model: Model, step: int, lattice: Mapping[int, int], convolved: frozenset[int]
) -> tuple[Stage, ...]:
    n = model.dimension
    transition = off_the_edge(model.transition(step), lattice)
    wanted = frozenset(n + index for index in convolved)
    return stages_of(transition, model.laws, wanted, frozenset(lattice))


def branches(
    model: Model, stages: tuple[Stage, ...]
) -> Iterator[tuple[Fraction, dict[Node, Node]]]:
    """Each value of the modes on which a scale depends, with its probability."""
    modes = sorted(
        {i for stage in stages for added in stage.additions for i in added.scale.variables}
    )
    laws = [cast(Discrete, model.laws[index - model.dimension]) for index in modes]
    for atoms in product(*(zip(law.values, law.probabilities) for law in laws)):
        values = {variable(index): constant(x) for index, (x, _) in zip(modes, atoms)}
        yield math.prod((p for _, p in atoms), start=Fraction(1)), values


def binned(model: Model, outputs: tuple[Node, ...], epoch: Epoch) -> dict[int, Bins]:
    """The bins of each noise variable in these outputs."""
    n, used = model.dimension, frozenset().union(*(node.variables for node in outputs))
    laws = enumerate(model.laws)
    return {n + i: bins_of(law, epoch.bins.get(i, ())) for i, law in laws if n + i in used}


class Transition:
    def __init__(
        self,
        model: Model,
        step: int,
        lattice: Mapping[int, int],
        epoch: Epoch,
        grid: Grid,
        running: np.ndarray,
        keep: bool,
    ) -> None:
        n = model.dimension
        self._stages = stages = planned_stages(model, step, lattice, epoch.convolved)
        needed = sum(n + len(stage.additions) for stage in stages)
        if len(epoch.axes) != needed:
            raise CertificateError(f"step {step} needs {needed} axes, not {len(epoch.axes)}")
        axes, self._means, self._later = iter(epoch.axes[n:]), [], []
        for place, stage in enumerate(stages):
            if place:
                own = Grid(tuple(Axis(next(axes), (), lattice.get(j)) for j in range(n)))
                self._later.append(MapStage(stage.outputs, own, own.bounded, {}, keep))
            self._means.append(list(map(Axis, islice(axes, len(stage.additions)))))
        self._branches = []
        for weight, values in branches(model, stages):
            outputs = substitute(stages[0].outputs, values)
            first = MapStage(outputs, grid, running, binned(model, outputs, epoch), keep)
            self._branches.append((weight, values, first))
        noisy = {added.axis for added in stages[-1].additions}
        known = limits(model.transition(step))
        self._limits = [Interval() if j in noisy else limit for j, limit in enumerate(known)]
        self._smoothings: dict[tuple[Axis, Axis, Node], Smoothing] = {}

    def __call__(self, after: Field, poll: Callable[[], None], watch: Watch) -> Field:
        found = []
        for weight, values, first in self._branches:
            field, known = after, self._limits
            chain = list(enumerate(zip([first, *self._later], self._stages, self._means)))
            for place, (mapping, stage, means) in reversed(chain):
                smoothings = {
                    added.axis: smoothing
                    for added, axis in zip(stage.additions, means)
                    if (smoothing := self._smoothing(added, values, field.grid, axis))
                }
                if smoothings:
                    field = convolve(field, smoothings, poll)
                    watch(2 * place + 1, field)
                if not (place and clips_only_beyond(stage.outputs, field.grid.spans)):
                    field = mapping(field, known, poll)
                    if place:
                        watch(2 * place, field)
                known = [Interval()] * len(known)
            found.append((weight, field))
        return found[0][1] if len(found) == 1 else mixture(found)

    def _smoothing(
        self, added: Addition, values: dict[Node, Node], grid: Grid, means: Axis
    ) -> Smoothing | None:
        """None if no noise is added in this mode."""
        (scale,), source = substitute([added.scale], values), grid.axes[added.axis]
        if (source, means, scale) not in self._smoothings:
            low, high = bounds(scale) or (Fraction(-1), Fraction(1))
            if low == high == 0:
                return None
            if not (1e-90 < abs(low) < 1e90 and high - low < abs(low) / 2**60):
                raise CertificateError("the scale of a convolved noise variable is out of range")
            self._smoothings[source, means, scale] = Smoothing(source, means, added.law, float(low))
        return self._smoothings[source, means, scale]
