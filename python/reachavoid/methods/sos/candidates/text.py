"""Polynomials as Julia and SymPy print them, such as `0.5x₁²x₂ - 1//3*x[1]`.

The text is respelled in the grammar of problem files, and read by their parser.
"""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import SUPERSCRIPTS, shown
from reachavoid.proofs.arithmetic.polynomial import Polynomial
from reachavoid.proofs.model.expansion import Budget
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.limits import MAX_TOKENS

_LOWERED = str.maketrans("0123456789,", "₀₁₂₃₄₅₆₇₈₉₋")
_RAISED_BACK = str.maketrans("₀₁₂₃₄₅₆₇₈₉₋", "0123456789,")
_INDEXED = re.compile(r"(.*?[^\W\d_₀-₉])(?:\[([0-9,]+)\]|_?([0-9]+)|([₀-₉][₀-₉₋]*))")
_WORD = re.compile(rf"(?:[^\W{SUPERSCRIPTS}]|[\u0300-\u036f])+(?:\[[0-9, ]*\])?")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"


def require_name(name: str) -> str:
    if len(name) > 100 or name[:1].isdigit() or not _WORD.fullmatch(name):
        raise InputError(f"{shown(name)} is not the name of a variable, such as x or x[1]")
    return name


def spellings(names: Sequence[str], by_position: bool) -> dict[str, int]:
    """The ways to write each variable: x[1], x₁, x_1 and x1 are one, unless they name several.

    With `by_position`, x[i] also stands for the i-th of some names that have no indices.
    """
    found = {name: place for place, name in enumerate(names)}
    indexed = [(m, place) for name, place in found.items() if (m := _INDEXED.fullmatch(name))]
    aliases = [(m[1], m[m.lastindex or 0].translate(_RAISED_BACK), place) for m, place in indexed]
    if by_position and not aliases:
        aliases = [("x", str(place + 1), place) for place in range(len(names))]
    for base, index, place in aliases:
        for ending in (f"[{index}]", index.translate(_LOWERED), index, f"_{index}"):
            found.setdefault(base + ending, place)
    return found


def read_polynomials(
    texts: Sequence[str], names: Sequence[str], by_position: bool = False
) -> tuple[Polynomial, ...]:
    """All the texts share the parser's limits."""
    known, budget = spellings(names, by_position), Budget()
    parser = Parser([f"v{place}" for place in range(len(names))], budget=budget)
    polynomials = []
    for number, text in enumerate(texts):
        try:
            tokens = _respelled(text, known, names, MAX_TOKENS - budget.tokens)
            polynomials.append(parser.polynomial(" ".join(tokens)))
        except InputError as error:
            which = f"R(x, {number})" if len(texts) > 1 else "the polynomial"
            raise type(error)(f"in {which} of the candidate: {error}") from None
    return tuple(polynomials)


def _respelled(
    text: str, known: Mapping[str, int], names: Sequence[str], room: int
) -> Iterator[str]:
    """The tokens, with every product written out."""
    longest_first = "|".join(map(re.escape, sorted(known, key=len, reverse=True))) or "(?!)"
    pattern = (
        rf"(?P<ratio>[0-9]+//[0-9]+)|(?P<number>{_NUMBER})"
        rf"|(?P<name>(?:{longest_first})(?![0-9₀-₉_\[(]))|(?P<power>[{SUPERSCRIPTS}]+)"
        rf"|(?P<word>{_WORD.pattern})|\*\*|\S"
    )
    before = last = ""
    for count, match in enumerate(re.finditer(pattern, text)):
        token, kind = match.group(), match.lastgroup or match.group()
        if count > room:
            raise LimitError(f"the polynomials are past the limit of {MAX_TOKENS:,} tokens")
        if kind == "word":
            start = re.search(rf"[^\W\d{SUPERSCRIPTS}]*$", text[: match.start()][-40:])
            word = (start.group() if start and last == "name" else "") + token
            if text.startswith("(", match.end()):
                raise InputError(f"{word:.40}(...) is not polynomial")
            raise InputError(
                f"unknown name {shown(word)}; the variables are {', '.join(names)}. "
                'Name the states, in the problem\'s order, under "variables"'
            )
        if kind in ("name", "(") and last in ("ratio", "number", "name", "power", ")"):
            if (before, last) == ("/", "number"):  # Julia reads 1/2x as 1/(2x), and people do not
                raise InputError("a product straight after a division is ambiguous; write its *")
            yield "*"
        if kind == "name":
            yield f"v{known[token]}"
        elif kind == "ratio":
            yield f"({token.replace('//', '/')})"
        else:
            yield f"^({unicodedata.normalize('NFKC', token)})" if kind == "power" else token
        before, last = last, kind
