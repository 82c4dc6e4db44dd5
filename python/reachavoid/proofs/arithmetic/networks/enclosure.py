"""An affine enclosure of a network over many sets of inputs at once, rounding errors included.

Forwards, each layer gets an affine form in the input's symbols, and from it a range for each
neuron's sum z. On that range the activation is within d of a line with slope a. So with c for
centres, a layer's value h is exactly

    h - c(h) = a W (source - c(source)) + delta,    |delta| <= d + |a| (the rounding of c(z)).

Backwards, these identities give an output as its centre, plus gradient . (x - c(x)), plus each
layer's gradient . delta. So a neuron's doubt is weighted by its true effect, as in CROWN (Zhang et
al., 2018), and not by products of |W|. Those only widen the ranges of the sums.

A sum of n products, in any order, errs by at most about n 2^-53 times the sum of their sizes. Each
layer has a `share` of eight times that or more, which pays for its products in both directions, and
for the few operations between them. The code is plain NumPy, so that it can be traced too.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from reachavoid.proofs.arithmetic.networks.network import IDENTITY, Layer, Network

_UNDERFLOW = 2.0**-500  # more than underflow can lose, while sizes are below LARGEST_SIZE
LARGEST_SIZE = 2.0**200


class Vector(NamedTuple):
    """Values within `error` of centre + the sum of slope * symbol. Rows are neurons."""

    centre: Any
    slopes: Mapping[int, Any]
    error: Any
    size: Any
    """At least |centre| + the sum of |slope * symbol| + error."""


class Line(NamedTuple):
    """An activation is within `error` of value + slope (z - the centre of z)."""

    value: Any
    slope: Any
    error: Any


class Plane(NamedTuple):
    """An output is within `error` of value + gradient . (x - the centre of x)."""

    value: Any
    gradient: Any
    error: Any
    size: Any


def enclose(
    network: Network,
    x: Vector,
    measure: Callable[[Mapping[int, Any]], Any],
    line: Callable[[Layer, Any, Any], Line],
    slack: float = 0.0,
) -> list[Plane]:
    """A plane for each output. It says nothing where it is not finite.

    `measure(slopes)` is the most that these can add, and `line(layer, centre, radius)` holds on
    that range of the sums. Either may fall short by 8 roundings of its terms. The `slack` is a
    further share of all sizes that joins the errors.
    """
    most = max(len(layer.bias) for layer in network.layers)
    longest = sum(len(layer.weights) for layer in network.layers) * max(most, network.inputs)
    share = slack + (longest + len(x.slopes) + 16) * 2.0**-50
    vectors, slopes, deltas = [x], [], []
    for layer in network.layers:
        sources = [(matrix, vectors[source]) for source, matrix in layer.weights.items()]
        size = sum(np.abs(matrix) @ h.size for matrix, h in sources) + np.abs(layer.bias)
        rounding = _rounding(size, share)
        centre = layer.summed([h.centre for h in vectors])
        own = {k: sum(matrix @ h.slopes[k] for matrix, h in sources) for k in x.slopes}
        error = sum(np.abs(matrix) @ h.error for matrix, h in sources) + rounding
        found = Line(centre, 1.0, 0.0)
        if layer.activation is not IDENTITY:
            found = line(layer, centre, measure(own) + error)
            size = np.abs(found.value) + np.abs(found.slope) * size + found.error
        doubt = found.error + _rounding(size, share)
        own = {k: found.slope * slope for k, slope in own.items()}
        error = np.abs(found.slope) * error + doubt
        vectors.append(Vector(found.value, own, error, size * (1 + 4 * share) + 4 * _UNDERFLOW))
        slopes.append(found.slope)
        deltas.append(np.abs(found.slope) * rounding + doubt)

    planes = []
    for index, (last, neuron) in enumerate(network.outputs):
        gradients, error = network.gradients(slopes, index), 0.0
        for number in sorted(gradients.keys() - {0}):
            ones = np.ones_like(network.layers[number - 1].bias).T
            error = error + (ones @ (np.abs(gradients[number]) * deltas[number - 1]))[0]
        h = vectors[last]
        error = error * (1 + share) + _UNDERFLOW
        planes.append(Plane(h.centre[neuron], gradients[0], error, h.size[neuron]))
    return planes


def _rounding(size: Any, share: float) -> Any:
    return np.where(size < LARGEST_SIZE, share * size + _UNDERFLOW, np.nan)
