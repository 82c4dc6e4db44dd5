"""Users' numbers, matrices and SymPy expressions as exact values and text, and back."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from reachavoid.problems.text.parser import Parser, decimal
from reachavoid.problems.text.spelling import folded, name_of, shown
from reachavoid.proofs.arithmetic.polynomial import Polynomial, terms
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError

Number: TypeAlias = int | float | str | Fraction | Decimal
Matrix: TypeAlias = tuple[tuple[Fraction, ...], ...]


def exact(value: object, parser: Parser | None = None) -> Fraction:
    """The number that was written: a float means its shortest decimal, so 0.1 is 1/10."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, str) or _is_sympy(value):
        number = (parser or Parser()).constant(as_text(value))
    elif isinstance(value, numbers.Rational) and not isinstance(value, bool):
        number = Fraction(int(value.numerator), int(value.denominator))
    elif isinstance(value, float | np.floating | Decimal):
        text = str(value)
        if not text[-1].isdigit() or "n" in text.lower():
            raise InputError(f"expected a finite number, not {text}")
        number = -decimal(text[1:]) if text.startswith("-") else decimal(text)
    else:
        raise InputError(f"expected a number, not {shown(value)}")
    if abs(number) > limits.MAX_MAGNITUDE:
        raise LimitError(f"a number is larger than the limit of {limits.MAX_MAGNITUDE:.0e}")
    if number.denominator >= limits.MAX_DENOMINATOR:
        raise LimitError("a number has too many digits after the decimal point")
    return number


def infinite_sign(value: object) -> int:
    """1 or -1 for any spelling of an infinity, and 0 for anything else."""
    if isinstance(value, str | float | np.floating | Decimal) or _is_sympy(value):
        text = folded(str(value))
        if text.lstrip("+-") in ("inf", "infinity", "infinite", "∞", "oo"):
            return -1 if text[0] == "-" else 1
    return 0


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple | range) or getattr(value, "is_Matrix", False) is True


def listed(value: Any) -> list[Any]:
    """The items of a list or array. Anything else is a list of one."""
    if isinstance(value, np.ndarray):
        value = np.asarray(value)  # the rows of a numpy.matrix would be matrices again
    return list(value) if is_list(value) else [value]


def vector(value: object, parser: Parser | None = None) -> tuple[Fraction, ...]:
    """Exact entries of a list, a column or a single number."""
    limits.require_at_most(len(listed(value)), limits.MAX_OUTCOMES, "entries")
    items = [i[0] if is_list(i) and len(i) == 1 else i for i in listed(value)]
    return tuple(exact(item, parser) for item in items)


def matrix(value: Any, parser: Parser | None = None) -> Matrix:
    """Exact rows. A number is a 1 by 1 matrix, and a flat list is one row."""
    rows = value.tolist() if _is_sympy(value) and is_list(value) else listed(value)
    limits.require_at_most(sum(len(listed(row)) for row in rows), limits.MAX_TERMS, "entries")
    rows = rows if any(map(is_list, rows)) else [rows]
    if len({len(listed(row)) for row in rows}) > 1:
        raise InputError("the rows of the matrix differ in length")
    return tuple(tuple(exact(entry, parser) for entry in listed(row)) for row in rows)


def as_text(value: Any) -> str:
    """An expression in the parser's grammar, from a string, a number or SymPy."""
    if isinstance(value, str):
        return value
    if _is_sympy(value):
        try:
            return _sympy_text(value.as_expr() if getattr(value, "is_Poly", False) else value)
        except RecursionError:
            raise LimitError("the SymPy expression is nested too deeply") from None
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return number_text(exact(value))
    raise InputError(f"expected a polynomial as a string, a number or SymPy, not {shown(value)}")


def _is_sympy(value: object) -> bool:
    return any(kind.__module__.startswith("sympy.") for kind in type(value).__mro__)


def _sympy_text(node: Any) -> str:
    def factor(part: Any) -> str:
        text = _sympy_text(part)
        return text if text.isidentifier() or text.replace(".", "").isdigit() else f"({text})"

    if getattr(node, "is_Relational", False):
        return f"{_sympy_text(node.lhs)} {node.rel_op} {_sympy_text(node.rhs)}"
    if getattr(node, "is_Symbol", False):
        return name_of(node)
    if getattr(node, "is_Rational", False):
        return number_text(Fraction(node.p, node.q))
    if getattr(node, "is_Float", False):
        return repr(float(node)) if node._prec == 53 else str(node)
    if getattr(node, "is_Add", False):
        return " + ".join(map(_sympy_text, node.args)).replace("+ -", "- ")
    if getattr(node, "is_Mul", False):
        first, *rest = node.args
        return "*".join(
            [_sympy_text(first) if first.is_Number else factor(first), *map(factor, rest)]
        )
    if getattr(node, "is_Pow", False):
        return f"{factor(node.base)}^{factor(node.exp)}"
    if getattr(node, "is_number", False):
        raise InputError(f"{shown(node)} is not a rational number; write it as a decimal")
    raise InputError(f"{shown(node)} is not polynomial; only + - * / and whole powers are allowed")


def number_text(value: Fraction) -> str:
    """The exact value as a decimal where it has a short one, and otherwise as p/q."""
    if value.denominator == 1:
        return str(value.numerator)
    if Fraction(text := repr(float(value))) == value:
        return text
    places = next((n for n in range(41) if 10**n % value.denominator == 0), None)
    if places is None:
        return str(value)
    return f"{Decimal(f'{value * 10**places}e-{places}'):f}"


def plain_number(value: Fraction) -> int | float | str:
    """A JSON or TOML value that `exact` reads back as the same number."""
    if value.denominator == 1 and abs(value) < 2**53:
        return value.numerator
    return float(value) if Fraction(repr(float(value))) == value else number_text(value)


def plain(value: Any) -> Any:
    """Nested tables, tuples and fractions as JSON data."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return plain_number(value) if isinstance(value, Fraction) else value


def sum_text(summands: Iterable[tuple[Fraction, str]]) -> str:
    """The sum of coefficient * monomial, where the empty monomial is 1."""
    text = ""
    for coefficient, monomial in summands:
        if coefficient:
            size = "" if abs(coefficient) == 1 and monomial else number_text(abs(coefficient))
            text += (" - " if coefficient < 0 else " + ") + "*".join(filter(None, (size, monomial)))
    return ("-" if text.startswith(" -") else "") + text[3:] or "0"


def polynomial_text(polynomial: Polynomial, names: Sequence[str]) -> str:
    return sum_text(
        (coefficient, "*".join(n if p == 1 else f"{n}^{p}" for n, p in zip(names, exponent) if p))
        for exponent, coefficient in terms(polynomial)
    )


def to_sympy(polynomial: Polynomial, names: Sequence[str]) -> Any:
    """The same polynomial, with rational coefficients, in plain symbols of these names."""
    import sympy

    symbols = [sympy.Symbol(name) for name in names]
    return sympy.Add(
        *(
            sympy.Rational(coefficient) * math.prod(s**p for s, p in zip(symbols, exponent))
            for exponent, coefficient in terms(polynomial)
        )
    )


def freeze(instance: object, **fields: object) -> None:
    """Set the fields of a frozen dataclass from its own constructor."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
