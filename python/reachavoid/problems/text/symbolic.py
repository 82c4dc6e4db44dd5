"""From SymPy to the grammar of a problem file, and from a graph to SymPy."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from reachavoid.problems.text.functions import ALIASES, CALLS
from reachavoid.problems.text.parser import WithPi
from reachavoid.problems.text.spelling import name_of, shown, signal_name
from reachavoid.proofs.arithmetic.graph import Node, propagate
from reachavoid.proofs.arithmetic.networks.network import Output
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.exact_text import number_text

# A user's symbol may be called pi, so SymPy's constants are written without a name.
_CONSTANTS = {"Pi": "(4*atan(1))", "Exp1": "exp(1)"}
_REWRITTEN = {"sinh": "exp", "cosh": "exp", "sign": "Piecewise", "Heaviside": "Piecewise"}


def is_sympy(value: object) -> bool:
    return any(str(kind.__module__).startswith("sympy.") for kind in type(value).__mro__)


def sympy_text(expression: Any) -> str:
    symbols = {str(symbol) for symbol in getattr(expression, "free_symbols", ())}
    text = _text(expression)
    if "pi" in symbols or _CONSTANTS["Pi"] not in text:
        return text
    return WithPi(text.replace(_CONSTANTS["Pi"], "pi"))


def _text(node: Any) -> str:
    kind = type(node).__name__
    if getattr(node, "is_Relational", False):
        return f"{_text(node.lhs)} {node.rel_op} {_text(node.rhs)}"
    if getattr(node, "is_Symbol", False) or signal_name(node):
        return name_of(node)
    if getattr(node, "is_Rational", False):
        return number_text(Fraction(node.p, node.q))
    if getattr(node, "is_Float", False):
        return repr(float(node)) if node._prec == 53 else str(node)
    if getattr(node, "is_Add", False):
        return " + ".join(map(_text, node.args)).replace("+ -", "- ")
    if getattr(node, "is_Mul", False):
        first, *rest = node.args
        return "*".join([_text(first) if first.is_Number else _factor(first), *map(_factor, rest)])
    if getattr(node, "is_Pow", False):
        if 2 * node.exp == 1:
            return f"sqrt({_text(node.base)})"
        return f"{_factor(node.base)}^{_factor(node.exp)}"
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]
    if kind == "Piecewise":
        return _piecewise(node.args)
    if kind == "sign":
        return f"if({_text(node.args[0])} > 0, 1, if({_text(node.args[0])} < 0, -1, 0))"
    if kind in _REWRITTEN and (other := node.rewrite(_REWRITTEN[kind])) != node:
        return _text(other)
    name = ALIASES.get(kind.lower(), kind.lower())
    if name in CALLS and str(type(node).__module__).startswith("sympy."):
        return f"{name}({', '.join(map(_text, node.args))})"
    raise InputError(f"{shown(node)} is not supported; the functions are {', '.join(CALLS)}")


def _factor(node: Any) -> str:
    text = _text(node)
    call = node.is_Function and type(node).__name__ not in _REWRITTEN
    bare = call or node.is_NumberSymbol or text.isidentifier() or text.replace(".", "").isdigit()
    return text if bare else f"({text})"


def _piecewise(cases: Sequence[Any]) -> str:
    if type(cases[-1].cond).__name__ != "BooleanTrue":
        raise InputError("a Piecewise needs a last case with the condition True")
    text = _text(cases[-1].expr)
    for case in reversed(cases[:-1]):
        text = _choice(case.cond, _text(case.expr), text)
    return text


def _choice(condition: Any, then: str, otherwise: str) -> str:
    if len(then) + len(otherwise) > limits.MAX_FILE_BYTES:
        raise LimitError("the Piecewise has too many conditions")
    match type(condition).__name__:
        case "Not":
            return _choice(condition.args[0], otherwise, then)
        case "And":
            for part in condition.args:
                then = _choice(part, then, otherwise)
            return then
        case "Or":
            for part in condition.args:
                otherwise = _choice(part, then, otherwise)
            return otherwise
        case "ITE":
            return _choice(condition.to_nnf(), then, otherwise)
    return f"if({_text(condition)}, {then}, {otherwise})"


def sympy_expression(root: Node, names: Sequence[str]) -> Any:
    """The same function, with exact numbers, in plain symbols of these names."""
    import sympy

    def rule(node: Node, args: list[Any]) -> Any:
        match node.op:
            case "const":
                return sympy.Rational(node.value)
            case "var":
                return sympy.Symbol(names[node.value])
            case "pi":
                return sympy.pi
            case "div":
                return args[0] / args[1]
            case "pow" | "power":
                return args[0] ** args[1]
            case "if":
                return sympy.Piecewise((args[1], args[0] >= 0), (args[2], True))
            case "add" | "mul" | "abs" | "min" | "max":
                return getattr(sympy, node.op.capitalize())(*args)
            case Output(network=network):
                raise InputError(f"the network {network.name} has no form in SymPy")
        return getattr(sympy, node.op)(*args)

    return propagate([root], rule)[0]
