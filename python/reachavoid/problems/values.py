"""Users' numbers, matrices and SymPy expressions as exact values and text, and back."""

import hashlib
import json
import numbers
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import folded, shown
from reachavoid.problems.text.symbolic import is_sympy, sympy_expression, sympy_text
from reachavoid.problems.text.tokens import NUMBER, decimal, names_in
from reachavoid.proofs.arithmetic.graph import from_polynomial
from reachavoid.proofs.arithmetic.polynomial import Polynomial, terms
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.exact_text import number_text

Number: TypeAlias = int | float | str | Fraction | Decimal
Matrix: TypeAlias = tuple[tuple[Fraction, ...], ...]


def exact(value: object, parser: Parser | None = None) -> Fraction:
    """The number that was written: a float means its shortest decimal, so 0.1 is 1/10."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, str) or is_sympy(value):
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
    if isinstance(value, str | float | np.floating | Decimal) or is_sympy(value):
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
    rows = value.tolist() if is_sympy(value) and is_list(value) else listed(value)
    limits.require_at_most(sum(len(listed(row)) for row in rows), limits.MAX_TERMS, "entries")
    rows = rows if any(map(is_list, rows)) else [rows]
    if len({len(listed(row)) for row in rows}) > 1:
        raise InputError("the rows of the matrix differ in length")
    return tuple(tuple(exact(entry, parser) for entry in listed(row)) for row in rows)


def as_text(value: Any) -> str:
    """An expression in the parser's grammar, from a string, a number or SymPy."""
    if isinstance(value, str):
        return value
    if is_sympy(value):
        try:
            return sympy_text(value.as_expr() if getattr(value, "is_Poly", False) else value)
        except RecursionError:
            raise LimitError("the SymPy expression is nested too deeply") from None
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return number_text(exact(value))
    raise InputError(f"expected an expression as a string, a number or SymPy, not {shown(value)}")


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


def is_formula(value: object) -> bool:
    """Whether a number, or one in a list, is given by names or functions."""
    if is_list(value):
        return any(map(is_formula, listed(value)))
    if not (isinstance(value, str) or is_sympy(value)) or infinite_sign(value):
        return False
    marks = NUMBER.sub("0", as_text(value)).replace("**", "^")
    return any(mark.isalpha() or mark in "_^√" for mark in marks)


def mentioned(value: object) -> set[str]:
    """The names in a formula, or in a list of numbers and formulas."""
    texts = (as_text(item) for item in listed(value) if not is_list(item) and is_formula(item))
    return set().union(*map(names_in, texts))


def verbatim(value: Any) -> Any:
    """Numbers as JSON data. Formulas stay text, so that they follow a parameter that is changed."""
    if is_list(value):
        return [verbatim(item) for item in listed(value)]
    if sign := infinite_sign(value):
        return "inf" if sign > 0 else "-inf"
    return as_text(value) if is_formula(value) else plain_number(exact(value))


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
    return sympy_expression(from_polynomial(polynomial), names)


def freeze(instance: object, **fields: object) -> None:
    """Set the fields of a frozen dataclass from its own constructor."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def digest(value: Any) -> str:
    """Tells apart tables that are too long to print."""
    return f"digest {hashlib.sha256(json.dumps(plain(value)).encode()).hexdigest()[:16]}"
