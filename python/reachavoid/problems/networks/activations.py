"""The usual activations, written in the operations of the graph. Keywords are those of ONNX."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial

from reachavoid.proofs.arithmetic.graph import Node, Operand, apply

_HALF = Fraction(1, 2)


def clip(x: Node, low: Operand, high: Operand) -> Node:
    return apply("min", apply("max", x, low), high)


def relu(x: Node) -> Node:
    return apply("max", x, 0)


def leaky_relu(x: Node, alpha: Operand = Fraction(1, 100)) -> Node:
    """With one kink, so that its enclosure is the best line."""
    return alpha * x + (1 - (alpha if isinstance(alpha, Node) else Fraction(alpha))) * relu(x)


def sigmoid(x: Node) -> Node:
    return (1 + apply("tanh", x / 2)) / 2


def elu(x: Node, alpha: float = 1.0) -> Node:
    return relu(x) + alpha * (apply("exp", apply("min", x, 0)) - 1)


def selu(x: Node, alpha: float = 1.6732631921768188, gamma: float = 1.0507010221481323) -> Node:
    return gamma * elu(x, alpha)


def softplus(x: Node) -> Node:
    return relu(x) + apply("log", 1 + apply("exp", -apply("abs", x)))


def hard_sigmoid(x: Node, alpha: Operand = 0.20000000298023224, beta: Operand = _HALF) -> Node:
    return clip(alpha * x + beta, 0, 1)


ACTIVATIONS: dict[str, Callable[..., Node]] = {
    "Identity": lambda x: x,
    "Relu": relu,
    "LeakyRelu": leaky_relu,
    "Sigmoid": sigmoid,
    "Elu": elu,
    "Celu": lambda x, alpha=1.0: relu(x) + alpha * (apply("exp", apply("min", x, 0) / alpha) - 1),
    "Selu": selu,
    "Softplus": softplus,
    "Softsign": lambda x: clip(x / (1 + apply("abs", x)), -1, 1),
    "HardSigmoid": hard_sigmoid,
    "HardSwish": lambda x: x * hard_sigmoid(x, Fraction(1, 6)),
    "Swish": lambda x, alpha=1.0: x * sigmoid(alpha * x),
    "Mish": lambda x: x * apply("tanh", softplus(x)),
    "Neg": lambda x: -x,
    "Reciprocal": lambda x: 1 / x,
    **{
        name: partial(apply, name.lower())
        for name in ("Tanh", "Abs", "Exp", "Log", "Sqrt", "Sin", "Cos", "Atan")
    },
}
