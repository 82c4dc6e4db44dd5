"""A network as code: arrays of weights, a function per activation, and a loop per layer."""

from reachavoid.api.export.formulas import Formulas, function_name
from reachavoid.api.export.languages import Language, Loop
from reachavoid.proofs.arithmetic.graph import Node, ordered
from reachavoid.proofs.arithmetic.networks.network import IDENTITY, Network, Output
from reachavoid.proofs.model import policy


def network_code(language: Language, roots: list[Node]) -> tuple[list[str], list[str]]:
    """The arrays and the functions of the networks that these graphs call."""
    called = (node.op.network for node in ordered(roots) if isinstance(node.op, Output))
    data, functions, activations = list[str](), list[str](), {IDENTITY: ""}
    for name, network in {function_name(network): network for network in called}.items():
        for layer in network.layers:
            if layer.activation not in activations:
                activations[layer.activation] = own = f"activation_{len(activations)}"
                lines = Formulas(policy.Formulas(((layer.activation,),)), 1).code(language).lines
                functions.append(language.function(own, lines, 1, 1))
        arrays, lines = _layers(language, name, network, activations)
        data += [language.array(key, values) for key, values in arrays.items()]
        functions.append(language.function(name, lines, network.inputs, len(network.outputs)))
    return data, functions


def _layers(
    language: Language, name: str, network: Network, activations: dict[Node, str]
) -> tuple[dict[str, list[float]], list[str]]:
    values = ["state", *(f"layer{number + 1}" for number in range(len(network.layers)))]
    arrays, lines = {}, []
    for number, layer in enumerate(network.layers, 1):
        prefix, activation = f"{name}_{number}", activations[layer.activation]
        terms = [(f"{prefix}_from_{k}", values[k], m.shape[1]) for k, m in layer.weights.items()]
        columns = layer.constants if activation else ()
        constants = [f"{prefix}_constants_{i}" for i in range(len(columns))]
        names = f"{prefix}_bias", *(weights for weights, _, _ in terms), *constants
        for key, array in zip(names, (layer.bias, *layer.weights.values(), *columns)):
            arrays[key] = array.ravel().tolist()
        loop = Loop(values[number], len(layer.bias), names[0], terms, activation, constants)
        lines += language.layer(loop)
    return arrays, lines + language.results([f"{values[k]}[{i}]" for k, i in network.outputs])
