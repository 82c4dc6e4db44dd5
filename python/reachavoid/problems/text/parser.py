"""The parser of polynomial expressions. Text is never evaluated as Python.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = {"+" | "-"} atom ["^" signed]
    atom    = number | name | "(" sum ")"

The cost of every product is bounded before it is formed.
"""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice, pairwise
from typing import NamedTuple

from reachavoid.problems.size_estimates import require_degree, require_expandable
from reachavoid.problems.text.spelling import SUPERSCRIPTS, shown, unknown
from reachavoid.problems.text.toml import INVISIBLE, MINUS_SIGNS
from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree, fraction, rational, ring
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError

_SPELLINGS = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys(INVISIBLE, "")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
)
_RAISED = re.compile(f"[{SUPERSCRIPTS}]+")
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE]([+-]?[0-9]+))?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|[^\W\d][\w\u0300-\u036f]*|\*\*|[<>=!]=|\S")
_END = ""
_MAX_PRODUCT = 10_000_000  # machine words multiplied in one product
_MAX_WORK = 40_000_000  # and in all the expressions of a problem


@dataclass
class Budget:
    """What the expressions of one problem have used so far."""

    tokens: int = 0
    work: int = 0


class _Value(NamedTuple):
    """denominator * polynomial has integer coefficients whose sizes add up to at most norm."""

    polynomial: Polynomial
    denominator: int = 1
    norm: int = 1


class Parser:
    """Reads expressions in the given variables and named constants."""

    def __init__(
        self,
        variables: Sequence[str] = (),
        parameters: Mapping[str, Fraction] | None = None,
        budget: Budget | None = None,
    ) -> None:
        self._ring = ring(len(variables))
        self._variables = dict(zip(variables, map(_Value, self._ring.gens())))
        self._parameters = {} if parameters is None else parameters
        self._budget = budget or Budget()
        self._tokens: list[str] = []  # still to be read, last first
        self._last = _END
        self._depth = 0

    def polynomial(self, text: str) -> Polynomial:
        self._start(text)
        value = self._sum()
        self._expect(_END)
        return self._finished(value.polynomial)

    def constant(self, text: str) -> Fraction:
        return _constant_of(self.polynomial(text))

    def inequalities(self, text: str) -> list[Polynomial]:
        """Polynomials g such that the text says g >= 0 of each. `a <= b <= c` gives two."""
        self._start(text)
        sides, signs = [self._sum().polynomial], []
        while self._next in ("<=", ">="):
            signs.append(1 if self._take() == "<=" else -1)
            sides.append(self._sum().polynomial)
        if self._next in ("<", ">"):
            raise InputError(f"sets are closed: write {self._next}= in place of {self._next}")
        if self._next in ("=", "==", "!=") or (not signs and self._next == _END):
            raise InputError(f"{shown(text)} is not an inequality; use <= or >=")
        self._expect(_END)
        return [self._finished(sign * (b - a)) for sign, (a, b) in zip(signs, pairwise(sides))]

    def _start(self, text: str) -> None:
        if len(text) > limits.MAX_FILE_BYTES:
            raise LimitError(f"the expression is over {limits.MAX_FILE_BYTES:,} characters long")
        room = limits.MAX_TOKENS - self._budget.tokens
        tokens = [match.group() for match in islice(_TOKEN.finditer(_plain(text)), room + 1)]
        if len(tokens) > room:
            raise LimitError(f"the expressions are past the limit of {limits.MAX_TOKENS:,} tokens")
        if not tokens:
            raise InputError("the expression is empty")
        self._budget.tokens += len(tokens)
        self._tokens, self._last, self._depth = [_END, *reversed(tokens)], _END, 0

    @property
    def _next(self) -> str:
        return self._tokens[-1]

    def _take(self) -> str:
        self._last = self._tokens.pop()
        return self._last

    def _expect(self, wanted: str) -> None:
        found, last = self._next, self._last
        if found == wanted:
            self._take()
        elif found == "," and last[-1].isdigit() and self._tokens[-2][:1].isdigit():
            digits = self._tokens[-2]
            raise InputError(
                f"the comma in {shown(f'{last},{digits}')} is ambiguous; write "
                f"{shown(f'{last}.{digits}')} for a decimal, and no thousands separators"
            )
        elif found == "(" or found.isidentifier() or _NUMBER.fullmatch(found):
            raise InputError(
                f"an operator is missing between {shown(last)} and {shown(found)}; "
                f"for a product write {shown(f'{last}*{found}')}"
            )
        else:
            raise InputError("a ')' is missing" if found == _END else f"unexpected {shown(found)}")

    def _sum(self) -> _Value:
        values = [self._product()]
        while self._next in ("+", "-"):
            values.append(self._product())
        # Adding in pairs keeps a long sum from costing the square of its length.
        while len(values) > 1:
            odd = values[-1:] if len(values) % 2 else []
            values = [self._add(a, b) for a, b in zip(values[::2], values[1::2])] + odd
        return values[0]

    def _product(self) -> _Value:
        value = self._signed()
        while self._next in ("*", "/"):
            dividing = self._take() == "/"
            factor = self._signed()
            value = self._multiply(value, self._inverse(factor) if dividing else factor)
        return value

    def _signed(self) -> _Value:
        self._depth += 1
        if self._depth > limits.MAX_NESTING:
            raise LimitError(f"nesting is deeper than the limit of {limits.MAX_NESTING}")
        negative = False
        while self._next in ("+", "-"):
            negative ^= self._take() == "-"
        value = self._atom()
        if self._next in ("^", "**"):
            self._take()
            value = self._power(value, self._signed().polynomial)
        self._depth -= 1
        return value._replace(polynomial=-value.polynomial) if negative else value

    def _atom(self) -> _Value:
        before, token = self._last, self._take()
        if token == "(":
            value = self._sum()
            self._expect(")")
            return value
        if token in self._variables:
            return self._variables[token]
        if token in self._parameters:
            return self._number(self._parameters[token])
        if _NUMBER.fullmatch(token):
            return self._number(decimal(token))
        if token == _END:
            raise InputError(f"the expression ends after {shown(before)}")
        if not token.isidentifier():
            raise InputError(f"unexpected {shown(token)}")
        if self._next == "(":
            raise InputError(
                f"{token[:40]}(...) is not polynomial; only + - * / and whole powers are allowed"
            )
        if token in ("pi", "π"):
            raise InputError(f"unknown name {token!r}; define it as a decimal under [parameters]")
        raise unknown("name", token, [*self._variables, *self._parameters])

    def _number(self, value: Fraction) -> _Value:
        return _Value(self._ring.constant(rational(value)), value.denominator, abs(value.numerator))

    def _inverse(self, value: _Value) -> _Value:
        if not value.polynomial.is_constant():
            raise InputError("dividing by a variable is not polynomial")
        if value.polynomial.is_zero():
            raise InputError("division by zero")
        return self._number(1 / _constant_of(value.polynomial))

    def _power(self, base: _Value, exponent: Polynomial) -> _Value:
        if not exponent.is_constant():
            raise InputError("a variable in an exponent is not polynomial")
        power = _constant_of(exponent)
        if abs(power) > limits.MAX_EXPRESSION_DEGREE:
            raise LimitError(f"an exponent is past the limit of {limits.MAX_EXPRESSION_DEGREE}")
        if power.denominator != 1 or (power < 0 and not base.polynomial.is_constant()):
            raise InputError(f"the power {float(power):g} is not polynomial; use 0, 1, 2, ...")
        base = self._inverse(base) if power < 0 else base
        value = base if power else self._number(Fraction(1))
        for _ in range(abs(power.numerator) - 1):
            value = self._multiply(value, base)
        return value

    def _add(self, a: _Value, b: _Value) -> _Value:
        denominator = math.lcm(a.denominator, b.denominator)
        norm = a.norm * (denominator // a.denominator) + b.norm * (denominator // b.denominator)
        self._spend(len(a.polynomial) + len(b.polynomial), denominator, norm)
        return _Value(a.polynomial + b.polynomial, denominator, norm)

    def _multiply(self, a: _Value, b: _Value) -> _Value:
        require_degree(degree(a.polynomial) + degree(b.polynomial))
        denominator, norm = a.denominator * b.denominator, a.norm * b.norm
        self._spend(len(a.polynomial) * len(b.polynomial), denominator, norm)
        return _Value(a.polynomial * b.polynomial, denominator, norm)

    def _spend(self, terms: int, denominator: int, norm: int) -> None:
        bits = max(denominator.bit_length(), norm.bit_length())
        if bits > limits.MAX_COEFFICIENT_BITS:
            raise LimitError(f"a coefficient grows past {limits.MAX_COEFFICIENT_BITS:,} bits")
        work = terms * (4 + bits // 32 + len(self._variables) // 8)
        self._budget.work += work + 150  # the interpreter's share of each operation
        if work > _MAX_PRODUCT or self._budget.work > _MAX_WORK:
            raise LimitError("the expressions are too large to expand")

    def _finished(self, polynomial: Polynomial) -> Polynomial:
        limits.require_at_most(len(polynomial), limits.MAX_TERMS, "terms after expansion")
        self._spend(len(polynomial) * (40 if degree(polynomial) > 1 else 1), 1, 1)
        require_expandable([polynomial], {})
        if any(abs(c) > limits.MAX_MAGNITUDE for c in polynomial.coeffs()):
            raise LimitError(f"a number is larger than the limit of {limits.MAX_MAGNITUDE:.0e}")
        return polynomial


def decimal(text: str) -> Fraction:
    """The exact value of an unsigned decimal such as 6.2e-3."""
    mantissa, _, exponent = text.lower().partition("e")
    if len(text) > limits.MAX_DIGITS or abs(int(exponent or 0)) > limits.MAX_DIGITS:
        raise LimitError(f"the number {shown(text)} has more than {limits.MAX_DIGITS} digits")
    whole, _, tail = mantissa.partition(".")
    shift = int(exponent or 0) - len(tail)
    return Fraction(int(whole + tail) * 10 ** max(shift, 0), 10 ** max(-shift, 0))


def _constant_of(polynomial: Polynomial) -> Fraction:
    return Fraction(0) if polynomial.is_zero() else fraction(polynomial.leading_coefficient())


def _plain(text: str) -> str:
    """Pasted mathematics in plain spelling. Superscripts go first: NFKC would make x² into x2."""
    if text.isascii():
        return text
    text = _RAISED.sub(lambda match: f"^({match.group()})", text)
    for character in set(text):
        if unicodedata.decomposition(character).startswith(("<super>", "<fraction>")) and (
            character not in SUPERSCRIPTS
        ):
            raise InputError(f"{character!r} is ambiguous; write it with ^ or /")
    if subscript := re.search(r"(?<![\w.])[0-9.]++[₀-₉]", text):
        raise InputError(f"{shown(subscript.group())} is not a number")
    return unicodedata.normalize("NFKC", text).translate(_SPELLINGS)


def names_in(text: str) -> set[str]:
    """The names that an expression mentions."""
    return set(re.findall(r"(?<![\w.])[^\W\d]\w*", _plain(text)))
