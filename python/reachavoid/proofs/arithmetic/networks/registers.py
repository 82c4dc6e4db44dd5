"""Networks in a `Tape`: from the registers of a call's arguments to those of its outputs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from reachavoid.proofs.arithmetic.graph import apply
from reachavoid.proofs.arithmetic.intervals import HUGE, TINY, around
from reachavoid.proofs.arithmetic.networks.enclosure import (
    LARGEST_SIZE,
    Line,
    Vector,
    enclose,
)
from reachavoid.proofs.arithmetic.networks.network import IDENTITY, Layer, Network
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.arithmetic.program import CENTRE, DOUBT, HIGH, LOW, REMAINDER, SIZE, SLOPES
from reachavoid.proofs.arithmetic.ranges import network_ranges
from reachavoid.support.blas import one_blas_thread

RELU = apply("max", IDENTITY, 0)


class Call:
    """A network at arguments that depend on these `symbols`."""

    def __init__(
        self, network: Network, symbols: Sequence[Sequence[int]], tape: Callable[..., Any]
    ) -> None:
        """`tape` is the class `Tape`, which encloses the activations."""
        self._network, self._given = network, symbols
        self.symbols = sorted(set[int]().union(*symbols))
        """Those of each output."""
        self._tapes = {x: tape([x.activation], 1 + len(x.constants)) for x in network.layers}
        self._limits = [
            (low if isinstance(low, float) else around(low)[0], _above(high))
            for low, high in network_ranges(network)
        ]

    @np.errstate(all="ignore")
    @one_blas_thread()
    def __call__(self, arguments: Array) -> Array:
        """Both have the rows of one register after the other, and a column for each box."""
        # Neighbours are often the same, as a cell is for all bins of the noise.
        new = np.append(True, (arguments[:, 1:] != arguments[:, :-1]).any(axis=0))
        own, batch = arguments[:, new], self._network.batch
        parts = [self._outputs(own[:, i : i + batch]) for i in range(0, own.shape[1], batch)]
        return np.hstack(parts)[:, np.cumsum(new) - 1]

    def _outputs(self, arguments: Array) -> Array:
        shape, row = (len(self._given), arguments.shape[1]), 0
        header, slopes = np.empty((SLOPES, *shape)), {k: np.zeros(shape) for k in self.symbols}
        for i, symbols in enumerate(self._given):
            header[:, i] = arguments[row : row + SLOPES]
            for place, symbol in enumerate(symbols, row + SLOPES):
                slopes[symbol][i] = arguments[place]
            row += SLOPES + len(symbols)
        x = Vector(header[CENTRE], slopes, header[REMAINDER], header[SIZE])
        planes = enclose(self._network, x, _measure, self._line)
        registers = np.empty((len(planes), SLOPES + len(slopes), shape[1]))
        # This pays for the sums over the inputs, and over the symbols.
        share = (shape[0] + len(slopes) + 8) * 2.0**-51
        for out, plane, (least, most) in zip(registers, planes, self._limits):
            for place, symbol in enumerate(self.symbols, SLOPES):
                out[place] = (plane.gradient * slopes[symbol]).sum(axis=0)
            carried = (np.abs(plane.gradient) * (x.error + share * x.size)).sum(axis=0)
            out[CENTRE], out[REMAINDER] = plane.value, (plane.error + carried) * (1 + share) + TINY
            reach = (np.abs(out[SLOPES:]).sum(axis=0) + out[REMAINDER]) * (1 + share)
            reach += share * np.abs(plane.value)
            out[LOW] = np.maximum(least, plane.value - reach)
            out[HIGH] = np.minimum(most, plane.value + reach)
            out[SIZE], out[DOUBT] = np.abs(plane.value) + reach, header[DOUBT].max(axis=0)
            unknown = ~(out[SIZE] < HUGE)
            out[:, unknown] = 0.0
            out[LOW, unknown], out[DOUBT, unknown] = -np.inf, 1.0
            out[REMAINDER, unknown] = out[HIGH, unknown] = out[SIZE, unknown] = np.inf
        return registers.reshape(-1, shape[1])

    def _line(self, layer: Layer, centre: Array, radius: Array) -> Line:
        if layer.activation is RELU:
            return _relu(centre, radius)
        centre, radius = np.broadcast_arrays(centre, radius)
        low, high = np.empty((2, *centre.shape, 1 + len(layer.constants)))
        known = np.abs(centre) + radius < LARGEST_SIZE
        low[..., 0], high[..., 0] = (np.where(known, centre + s * radius, 0.0) for s in (-1, 1))
        for place, column in enumerate(layer.constants, 1):
            low[..., place] = high[..., place] = column
        forms = self._tapes[layer].enclose(*(x.reshape(centre.size, -1) for x in (low, high)))
        # The tape's centre is ours but for two roundings.
        value, slope, error = (
            x.reshape(centre.shape) for x in (forms.centre, forms.slopes[..., 0], forms.remainder)
        )
        known &= ~forms.doubtful.reshape(centre.shape)
        return Line(value, slope, np.where(known, error, np.nan))


def _relu(centre: Array, radius: Array) -> Line:
    """The tape's line, five times as fast. For any t from 0 to 1, max(z, 0) - t z is the larger of
    (1 - t) z and -t z."""
    high = centre + radius
    t = np.clip(high / (2 * radius), 0.0, 1.0)
    half = np.maximum((1 - t) * high, t * (radius - centre)) / 2
    return Line(t * centre + half, t, half)


def _measure(slopes: Mapping[int, Array]) -> Any:
    return sum(map(np.abs, slopes.values()))


def _above(limit: Any) -> float:
    return limit if isinstance(limit, float) else around(limit)[1]
