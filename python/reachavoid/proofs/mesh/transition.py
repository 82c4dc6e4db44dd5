"""One step backwards: from bounds at the next step to bounds at the running states of this one."""

import math
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import islice, product
from typing import cast

import numpy as np

from reachavoid.proofs.arithmetic.evaluation import bounds
from reachavoid.proofs.arithmetic.graph import Node, Nodes, constant, substitute, variable
from reachavoid.proofs.geometry.cells import Interval
from reachavoid.proofs.mesh.bins import Bins, bins_of
from reachavoid.proofs.mesh.choice_stage import Afters, ChoiceStage, Steer
from reachavoid.proofs.mesh.choices import chosen, dynamics
from reachavoid.proofs.mesh.convolution import Smoothing, convolve
from reachavoid.proofs.mesh.file import Epoch
from reachavoid.proofs.mesh.grid import Axis, Grid
from reachavoid.proofs.mesh.lattice import limits, off_the_edge
from reachavoid.proofs.mesh.map_stage import MapStage
from reachavoid.proofs.mesh.pieces import Field, mixture
from reachavoid.proofs.mesh.stages import Addition, Stage, clips_only_beyond, stages_of
from reachavoid.proofs.mesh.switching import Span, SwitchedStage, cases_of
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Continuous, Discrete
from reachavoid.support.errors import CertificateError

# Is shown each bound on the way, with its place: 2 s at the start of stage s, 2 s + 1 at its means.
Watch = Callable[[int, Field], None]


def planned_stages(
    model: Model, step: int, lattice: Mapping[int, int], convolved: frozenset[int]
) -> tuple[Stage, ...]:
    n = model.dimension
    transition = off_the_edge(dynamics(model, step), lattice)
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


def switching(
    model: Model, outputs: Nodes, has_bins: Container[int] = ()
) -> tuple[int, dict[Nodes, list[Span]]] | None:
    """The first noise variable that only decides switches and has no bins, with its cases."""
    for index, (place, law) in enumerate(zip(model.variables.noise, model.laws)):
        if index not in has_bins and not chosen(model) and (cases := cases_of(outputs, place, law)):
            return index, cases
    return None


def first_map(
    model: Model,
    step: int,
    epoch: Epoch,
    grid: Grid,
    running: np.ndarray,
    modes: Sequence[tuple[Fraction, Nodes]],
    keep: bool,
    steer: Steer,
) -> Callable[[Afters, Callable[[], None], int], Field]:
    """From the bound after it in each mode, a poll and the steps taken, to the bound before it."""
    choices = chosen(model)

    def mapped(outputs: Nodes) -> MapStage:
        return MapStage(outputs, grid, running, binned(model, outputs, epoch), keep, choices)

    def stage_of(outputs: Nodes) -> MapStage | SwitchedStage:
        if not (found := switching(model, outputs, epoch.bins)):
            return mapped(outputs)
        law, cases = cast(Continuous, model.laws[found[0]]), found[1].items()
        return SwitchedStage({mapped(rest): spans for rest, spans in cases}, law, grid, running)

    if choices:
        maps = [(weight, mapped(outputs)) for weight, outputs in modes]
        return ChoiceStage(model, step, epoch, grid, running, maps, steer, keep)
    stages = [(weight, stage_of(outputs)) for weight, outputs in modes]

    def mixed(afters: Afters, poll: Callable[[], None], _: int) -> Field:
        found = [(weight, stage(*after, poll)) for (weight, stage), after in zip(stages, afters)]
        return found[0][1] if len(found) == 1 else mixture(found)

    return mixed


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
        steer: Steer,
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
        self._branches = list(branches(model, stages))
        modes = [(p, substitute(stages[0].outputs, values)) for p, values in self._branches]
        self._first = first_map(model, step, epoch, grid, running, modes, keep, steer)
        noisy = {added.axis for added in stages[-1].additions}
        known = limits(dynamics(model, step))
        self._limits = [Interval() if j in noisy else limit for j, limit in enumerate(known)]
        self._smoothings: dict[tuple[Axis, Axis, Node], Smoothing] = {}

    def __call__(self, after: Field, poll: Callable[[], None], watch: Watch, taken: int) -> Field:
        afters = [self._after_first(after, values, poll, watch) for _, values in self._branches]
        return self._first(afters, poll, taken)

    def _after_first(
        self, field: Field, values: dict[Node, Node], poll: Callable[[], None], watch: Watch
    ) -> tuple[Field, Sequence[Interval]]:
        known = self._limits
        for place, (stage, means) in reversed(list(enumerate(zip(self._stages, self._means)))):
            smoothings = {
                added.axis: smoothing
                for added, axis in zip(stage.additions, means)
                if (smoothing := self._smoothing(added, values, field.grid, axis))
            }
            if smoothings:
                field = convolve(field, smoothings, poll)
                watch(2 * place + 1, field)
            if place:
                if not clips_only_beyond(stage.outputs, field.grid.spans):
                    field = self._later[place - 1](field, known, poll)
                    watch(2 * place, field)
                known = [Interval()] * len(known)
        return field, known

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
