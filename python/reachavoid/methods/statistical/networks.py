"""A network at the forms of its arguments. Each layer is traced as a whole."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from reachavoid.methods.statistical.forms import Form
from reachavoid.proofs.arithmetic.networks.enclosure import Line, Plane, Vector, enclose
from reachavoid.proofs.arithmetic.networks.network import Layer, Output
from reachavoid.simulation.tracing import Trace, Traced


class Scalars(Protocol):
    """The arithmetic of an activation. It has one symbol, from -1 to 1, and never forks."""

    def number(self, x: Any) -> Form: ...

    def constant(self, values: Any) -> Form: ...

    def apply(self, node: Any, args: Sequence[Any]) -> Form: ...


def plane_of(
    output: Output,
    args: Sequence[Form],
    trace: Trace,
    measure: Callable[[Mapping[int, Any]], Any],
    slack: float,
    scalars: Callable[[Any, float], Scalars],
) -> Plane:
    """`scalars(reach, slack)` is the arithmetic whose symbol ranges from -reach to reach."""

    def line(layer: Layer, centre: Any, radius: Any) -> Line:
        own = 2.0**-51 * (16 + layer.operations)
        arithmetic = scalars(radius, own)
        z = Form(centre, own * (np.abs(centre) + radius), {0: 1.0}, lambda: radius)
        given = z, *map(arithmetic.number, layer.constants)
        found = layer.activated(given, lambda q: arithmetic.constant([q]), arithmetic.apply)
        parts = found.centre, found.slopes.get(0, 0.0), found.error
        return Line(*(x if isinstance(x, Traced) else x + np.zeros_like(layer.bias) for x in parts))

    symbols = sorted({symbol for x in args for symbol in x.slopes})
    sizes = (
        np.abs(x.centre) + sum(measure({k: slope}) for k, slope in x.slopes.items()) + x.error
        for x in args
    )
    given = Vector(
        trace.stacked([x.centre for x in args]),
        {k: trace.stacked([x.slopes.get(k, 0.0) for x in args]) for k in symbols},
        trace.stacked([x.error for x in args]),
        trace.stacked(list(sizes)),
    )
    return enclose(output.network, given, measure, line, slack)[output.number]
