"""Networks for tests, with their exact values by arithmetic that shares no code with ours."""

import mpmath
import numpy as np

from reachavoid.problems.networks.tables import read_networks

ACTIVATIONS = {
    "relu": lambda x, c: max(x, 0),
    "leaky_relu": lambda x, c: max(x, x / 100),
    "tanh": lambda x, c: mpmath.tanh(x),
    "sigmoid": lambda x, c: 1 / (1 + mpmath.exp(-x)),
    "elu": lambda x, c: x if x > 0 else mpmath.expm1(x),
    "softplus": lambda x, c: mpmath.log1p(mpmath.exp(x)),
    "silu": lambda x, c: x / (1 + mpmath.exp(-x)),
    "linear": lambda x, c: x,
    "max(x/c1, -c1)": lambda x, c: max(x / c, -c),
}


def random_layers(rng, inputs, outputs, names=tuple(ACTIVATIONS), scale=1.0):
    """With skip connections."""
    widths, layers = [inputs], []
    for width in [*rng.integers(1, 8, rng.integers(1, 4)).tolist(), outputs]:
        sources = [k for k in range(len(widths) - 1) if rng.random() < 0.3] + [len(widths) - 1]
        layer = {
            "from": sources,
            "weights": scale * rng.normal(size=(width, sum(widths[k] for k in sources))),
            "bias": rng.normal(size=width) * rng.choice([0, 1]),
            "activation": str(rng.choice(names)),
            "constants": [rng.uniform(0.5, 2, width)],
        }
        layers.append(layer)
        widths.append(width)
    return layers


def network_of(layers):
    return read_networks({"net": layers})["net"]


@mpmath.workprec(300)
def exact_values(layers, point):
    values = [[mpmath.mpf(x) for x in point]]
    for layer in layers:
        given = [x for source in layer["from"] for x in values[source]]
        rows = zip(layer["weights"].tolist(), layer["bias"].tolist(), *layer["constants"])
        function = ACTIVATIONS[layer["activation"]]
        values.append([function(mpmath.fdot(w, given) + b, mpmath.mpf(c)) for w, b, c in rows])
    return values[-1]


def points_in(low, high, rng, count):
    """Corners first."""
    shares = np.vstack(
        [rng.integers(0, 2, (count // 2, len(low))), rng.random((count // 2, len(low)))]
    )
    return np.clip(low + shares * (high - low), low, high)
