"""The words of an expression, however it was typed or pasted."""

import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from itertools import islice

from reachavoid.problems.text.spelling import SUPERSCRIPTS, shown
from reachavoid.problems.text.toml import INVISIBLE, MINUS_SIGNS
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.exact_text import number_text

_SPELLINGS = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys(INVISIBLE, "")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("≠", "!=")
)
_RAISED = re.compile(f"[{SUPERSCRIPTS}]+")
NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE]([+-]?[0-9]+))?")
_TOKEN = re.compile(rf"{NUMBER.pattern}|[^\W\d][\w\u0300-\u036f]*|\*\*|[<>=!]=|\S")


def tokens_of(text: str, room: int) -> list[str]:
    if len(text) > limits.MAX_FILE_BYTES:
        raise LimitError(f"the expression is over {limits.MAX_FILE_BYTES:,} characters long")
    tokens = [match.group() for match in islice(_TOKEN.finditer(_plain(text)), room + 1)]
    if len(tokens) > room:
        raise LimitError(f"the expressions are past the limit of {limits.MAX_TOKENS:,} tokens")
    if not tokens:
        raise InputError("the expression is empty")
    return tokens


def names_in(text: str) -> set[str]:
    """The names that an expression mentions, but for those of the functions that it calls."""
    return set(re.findall(r"(?<![\w.])[^\W\d][\w\u0300-\u036f]*+(?!\s*+\()", _plain(text)))


def calls_in(text: str) -> set[str]:
    """The names of the functions that an expression calls."""
    return set(re.findall(r"(?<![\w.])[^\W\d][\w\u0300-\u036f]*+(?=\s*+\()", _plain(text)))


def closing(tokens: Sequence[str], start: int) -> int:
    """The place of the comma or bracket that ends the argument which begins at `start`."""
    depth = 0
    for place in range(start, len(tokens)):
        if not depth and tokens[place] in (",", ")", "]"):
            return place
        depth += (tokens[place] in ("(", "[")) - (tokens[place] in (")", "]"))
    return len(tokens)


def joined(tokens: Sequence[str]) -> str:
    """One spelling for all ways to space these tokens."""
    words = (f" {token} " if token in ("and", "or", "not") else token for token in tokens)
    return "".join(words).replace(",", ", ")


def call_at(tokens: Sequence[str], start: int) -> Sequence[str]:
    """The tokens of the call whose function's name is at `start`."""
    end = start + 1
    while end < len(tokens) and tokens[end] in ("(", ","):
        end = closing(tokens, end + 1)
    return tokens[start : end + 1]


def delays_in(text: str) -> list[str]:
    """The outermost calls of `delay`, as `joined` spells them."""
    tokens = tokens_of(text, limits.MAX_TOKENS) if "delay" in text.lower() else []
    calls, place = [], 0
    while (place := place + 1) < len(tokens):
        if (tokens[place - 1].lower(), tokens[place]) == ("delay", "("):
            calls.append(joined(call := call_at(tokens, place - 1)))
            place += len(call) - 1
    return calls


def delay_name(text: str, steps: int, start: Fraction) -> str:
    """The call that gives this value, as `joined` spells it."""
    return f"delay({text}, {steps}{f', {number_text(start)}' if start else ''})"


def decimal(text: str) -> Fraction:
    """The exact value of an unsigned decimal such as 6.2e-3."""
    mantissa, _, exponent = text.lower().partition("e")
    if len(text) > limits.MAX_DIGITS or abs(int(exponent or 0)) > limits.MAX_DIGITS:
        raise LimitError(f"the number {shown(text)} has more than {limits.MAX_DIGITS} digits")
    whole, _, tail = mantissa.partition(".")
    shift = int(exponent or 0) - len(tail)
    return Fraction(int(whole + tail) * 10 ** max(shift, 0), 10 ** max(-shift, 0))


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
