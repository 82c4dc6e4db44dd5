"""The table [networks]: from what users give to a `Network`, and back to exact data."""

import base64
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from reachavoid.problems.networks.activations import ACTIVATIONS
from reachavoid.problems.networks.onnx_file import read_onnx
from reachavoid.problems.networks.signals import require_width
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import Table, keyed, located, named, shown, unknown
from reachavoid.proofs.arithmetic.graph import PI, Node, ordered
from reachavoid.proofs.arithmetic.networks.network import IDENTITY, Layer, Network
from reachavoid.proofs.arithmetic.notation import exact_text
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support import limits
from reachavoid.support.errors import InputError
from reachavoid.support.files import read_text

FORMAT = "reachavoid-network"
FORMAT_VERSION = 1
_TYPES = {"float32": "<f4", "float64": "<f8"}
_NAMED = {name.lower(): f for name, f in ACTIVATIONS.items()}
_NAMED |= {"linear": _NAMED["identity"], "silu": _NAMED["swish"], "logistic": _NAMED["sigmoid"]}
_EXPECTED = 'expected { file = "policy.onnx" }, or a list of layers (weights, bias, activation)'


def read_networks(table: object, folder: Path | None = Path()) -> Table[Network]:
    """Files are read only from a given `folder`, so that a certificate can name none."""
    with located("networks"):
        given = named(table, "a network per name")
        limits.require_at_most(len(given), limits.MAX_NETWORKS, "networks")
    networks = {}
    for name, entry in given.items():
        with located(f"networks.{name}"):
            if name in ("if", "delay"):
                raise InputError(f"{name} is a keyword; rename the network")
            networks[name] = _network(name, entry, folder)
    return Table(networks.items())


def _network(name: str, given: Any, folder: Path | None) -> Network:
    if isinstance(given, Network):
        return (
            given
            if given.name == name
            else Network(name, given.inputs, given.layers, given.outputs)
        )
    if isinstance(given, str | os.PathLike):
        given = {"file": given}
    if isinstance(given, list | tuple):
        given = {"layers": given}
    if not isinstance(given, Mapping):
        raise InputError(f"{_EXPECTED}, not {shown(given)}")
    if "file" not in given:
        return _from_layers(name, given)
    own = keyed(given, ("file", "outputs"))
    if folder is None:
        raise InputError("a file can be named only in a problem file; here give the weights")
    if not isinstance(own["file"], str | os.PathLike) or "\0" in str(own["file"]):
        raise InputError(f"file: expected the name of a file, not {shown(own['file'])}")
    path, outputs = folder / os.path.expanduser(own["file"]), own.get("outputs")
    if path.suffix.lower() != ".json":
        outputs = [outputs] if isinstance(outputs, str) else outputs
        if outputs is not None and not (isinstance(outputs, list | tuple) and outputs):
            raise InputError(f"outputs: expected names of the file's tensors, not {shown(outputs)}")
        return _from_layers(name, network_table(read_onnx(name, path, outputs)))
    if outputs is not None:
        raise InputError("outputs can be chosen only from an ONNX file")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a plain file")
    text = read_text(path, limits.MAX_NETWORK_BYTES)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a network: {error}") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f'{path} is not a network: its "format" is not "{FORMAT}"')
    return _from_layers(name, data)


def _from_layers(name: str, given: Mapping[str, Any]) -> Network:
    if given.get("version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"the network has format {shown(given['version'])}; upgrade reachavoid")
    table = keyed(given, ("format", "version", "layers", "outputs"))
    if not isinstance(entries := table.get("layers"), list | tuple) or not entries:
        raise InputError(_EXPECTED)
    limits.require_at_most(len(entries), limits.MAX_LAYERS, "layers")
    widths, layers, size = [0], [], 0
    for number, entry in enumerate(entries, 1):
        with located(f"layer {number}"):
            layers.append(layer := _layer(entry, widths))
            widths.append(len(layer.bias))
            size += sum(matrix.size for matrix in layer.weights.values())
            limits.require_at_most(size, limits.MAX_WEIGHTS, "weights")
    outputs = table.get("outputs", [[len(layers), i] for i in range(len(layers[-1].bias))])
    if not (isinstance(outputs, list | tuple) and outputs) or not all(
        isinstance(pair, list | tuple)
        and [*map(type, pair)] == [int, int]
        and 0 < pair[0] < len(widths)
        and 0 <= pair[1] < len(layers[pair[0] - 1].bias)
        for pair in outputs
    ):
        raise InputError("outputs: expected pairs of a layer, from 1, and a neuron of it, from 0")
    limits.require_at_most(len(outputs), limits.MAX_NEURONS, "outputs")
    inputs = layers[0].weights[0].shape[1]
    return Network(name, inputs, tuple(layers), tuple((k, i) for k, i in outputs))


def _layer(given: Any, widths: list[int]) -> Layer:
    """`widths` are those of its possible sources. The first layer settles that of the input."""
    keys = ("weights", "bias", "activation", "constants", "from")
    if isinstance(given, list | tuple) and len(given) in (2, 3):
        given = dict(zip(keys, given))
    if not isinstance(given, Mapping) or not {"weights", "bias"} <= {*(own := keyed(given, keys))}:
        raise InputError("expected (weights, bias), or (weights, bias, activation)")
    sources = own.get("from", [len(widths) - 1])
    if not (isinstance(sources, list | tuple) and sources) or not all(
        type(k) is int and 0 <= k < len(widths) and sources.count(k) == 1 for k in sources
    ):
        raise InputError("from: expected a list of earlier layers, with 0 for the input")
    bias, matrix = _array(own["bias"], "bias").reshape(-1, 1), _array(own["weights"], "weights")
    if isinstance(own["weights"], str) and not matrix.size % len(bias):
        matrix = matrix.reshape(len(bias), -1)
    if len(widths) == 1:
        widths[0] = np.atleast_1d(matrix).shape[-1]
    ends = np.cumsum([widths[k] for k in sources])
    if matrix.shape != (shape := (len(bias), int(ends[-1]))):
        hint = "; transpose them" * (matrix.shape == shape[::-1] or matrix.shape[-1:] == shape[:1])
        raise InputError(
            f"the weights have the shape {matrix.shape}, and need a row for each of the "
            f"{shape[0]} biases and a column for each input{hint}"
        )
    require_width(max(len(bias), widths[0]))
    if not isinstance(columns := own.get("constants", []), list | tuple) or len(columns) > 100:
        raise InputError("constants: expected a list of up to 100 lists")
    constants = tuple(_array(column, "constants").reshape(-1, 1) for column in columns)
    if any(column.shape != bias.shape for column in constants):
        raise InputError("constants: each needs one number for each neuron")
    weights = dict(zip(sources, map(np.ascontiguousarray, np.hsplit(matrix, ends[:-1]))))
    with located("activation"):
        activation, names = (
            _activation(own.get("activation"), len(constants)),
            _variables(len(constants)),
        )
        for _ in range(2):  # It is then the very graph that its stored text gives.
            activation = Parser(names).expression(exact_text(activation, names))
    return Layer(weights, bias, activation, constants)


def _variables(constants: int) -> list[str]:
    return ["x", *(f"c{number}" for number in range(1, constants + 1))]


def _activation(given: object, constants: int) -> Node:
    if given is None:
        return IDENTITY
    if not isinstance(given, str):
        raise InputError(
            f'expected a name such as "relu", or an expression in x, not {shown(given)}'
        )
    if function := _NAMED.get(re.sub("[_ ]", "", given.lower())):
        return function(IDENTITY)
    if given.isidentifier() and given != "x":
        raise unknown("activation", given, _NAMED)
    node = Parser(_variables(constants)).expression(given)
    if 0 not in node.variables or PI in ordered([node]):
        raise InputError("it must depend on x, and have decimals in place of pi")
    return node


def _array(given: Any, what: str) -> Array:
    """From numbers, or from the text that `_text` writes."""
    try:
        if isinstance(given, str):
            kind, _, text = given.partition(":")
            given = np.frombuffer(base64.b64decode(text, validate=True), _TYPES[kind])
        given = given.detach().cpu() if hasattr(given, "detach") else given  # of PyTorch
        if np.iscomplexobj(given):
            raise TypeError
        with np.errstate(all="ignore"):
            array = np.array(np.asarray(given), float)
    except (ValueError, TypeError, KeyError, ArithmeticError):
        raise InputError(f"{what}: expected an array of numbers, not {shown(given)}") from None
    if not (array.size and np.isfinite(array).all()):
        raise InputError(
            f"{what}: {'a number is NaN or infinite' if array.size else 'it is empty'}"
        )
    return array


def _text(array: Array) -> str:
    """The exact bytes, row by row, in the shorter type that holds them."""
    with np.errstate(all="ignore"):
        kind = "float32" if np.array_equal(array.astype(np.float32), array) else "float64"
    return f"{kind}:{base64.b64encode(array.astype(_TYPES[kind]).tobytes()).decode()}"


def network_table(network: Network) -> dict[str, Any]:
    layers = [
        {
            "from": list(layer.weights),
            "activation": exact_text(layer.activation, _variables(len(layer.constants))),
            "weights": _text(np.hstack(list(layer.weights.values()))),
            "bias": _text(layer.bias),
            **({"constants": list(map(_text, layer.constants))} if layer.constants else {}),
        }
        for layer in network.layers
    ]
    outputs = [list(pair) for pair in network.outputs]
    return {"format": FORMAT, "version": FORMAT_VERSION, "outputs": outputs, "layers": layers}
