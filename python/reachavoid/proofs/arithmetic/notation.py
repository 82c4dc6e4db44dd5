"""A graph as text, in the grammar of a problem file."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from reachavoid.proofs.arithmetic.graph import Node, propagate
from reachavoid.proofs.arithmetic.networks.network import Output
from reachavoid.support import limits
from reachavoid.support.errors import LimitError
from reachavoid.support.exact_text import number_text

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_BRIEF = 70


class _Text(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def exact_text(node: Node, names: Sequence[str]) -> str:
    """Text that reads back as the same function. A shared part is written out at each use."""

    def limited(part: _Text) -> _Text:
        if len(part.text) > limits.MAX_FILE_BYTES:
            raise LimitError("the expression is too long to write out without its definitions")
        return part

    return _written(node, names, number_text, limited)


def brief_text(node: Node, names: Sequence[str]) -> str:
    """For a message: numbers are rounded, and long arguments are left out."""

    def number(value: Fraction) -> str:
        return f"{float(value):.6g}" if abs(value) < 1e300 else "..."

    def shortened(part: _Text) -> _Text:
        return part if len(part.text) <= _BRIEF else _Text("...", _SUM)

    return _written(node, names, number, shortened)


def is_clip(node: Node) -> bool:
    return node.op == "min" and node.args[0].op == "max"


def _written(
    root: Node,
    names: Sequence[str],
    number: Callable[[Fraction], str],
    argument: Callable[[_Text], _Text],
) -> str:
    def rule(node: Node, given: list[Any]) -> _Text:
        args = [argument(part) for part in given[: len(node.args)]]
        match node.op:
            case "const":
                text = number(node.value)
                return _Text(text, _PRODUCT if text[0] == "-" or "/" in text else _ATOM)
            case "var":
                return _Text(names[node.value])
            case "pi":
                return _Text("pi")
            case "add":
                return _Text(f"{args[0].text} + {args[1].text}".replace("+ -", "- "), _SUM)
            case "mul":
                first = "-" if node.args[0].value == -1 and not node.args[0].variables else ""
                first = first or f"{args[0].within(_PRODUCT)}*"
                negative = args[1].text[0] == "-"
                return _Text(first + args[1].within(_POWER if negative else _PRODUCT), _PRODUCT)
            case "div":
                return _Text(f"{args[0].within(_PRODUCT)}/{args[1].within(_POWER)}", _PRODUCT)
            case "pow" | "power":
                exponent = node.value if node.op == "pow" else args[1].within(_ATOM)
                return _Text(f"{args[0].within(_ATOM)}^{exponent}", _POWER)
            case "min" if is_clip(node) and given[0].text.startswith("max("):
                return _Text(f"clip({given[0].text[4:-1]}, {args[1].text})")
            case Output(network=network, number=place, along=along):
                name = network.name if along is None else f"d{network.name}/d{along + 1}"
                index = f"[{place}]" * (len(network.outputs) > 1)
                return _Text(f"{name}({', '.join(arg.text for arg in args)}){index}")
            case "if":
                args[0] = _Text(f"{args[0].text} >= 0")
        return _Text(f"{node.op}({', '.join(arg.text for arg in args)})")

    return str(propagate([root], rule)[0].text)
