"""Formulas of temporal logic as text. The operators, loosest first: -> | & U, and ! X F G."""

import re
from collections.abc import Collection

from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import shown, unknown
from reachavoid.proofs.model.automaton import Formula
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError

_MOST_TOKENS, _DEEPEST = 1000, 50
_TOKEN = re.compile(r"\[[^\]]*\]?|<>|[-=]+>|<[-=]+>|&&|\|\||/\\|\\/|\w+|\S")
_SPELLINGS = {
    spelling: op
    for op, spellings in {
        "!": "! ~ ¬ not",
        "&": "& && ∧ /\\ and",
        "|": "| || ∨ \\/ or",
        "->": "-> --> => ==> → ⇒ implies",
        "X": "X ○ ◯ next",
        "F": "F <> ◇ ◊ ♢ ⋄ eventually finally",
        "G": "G [] □ ◻ ☐ always globally",
        "U": "U until",
        "true": "true",
        "false": "false",
    }.items()
    for spelling in spellings.split()
}
_BINARY = ("->", "|", "&", "U")


def parse_formula(text: str, regions: Collection[str], numbers: Parser) -> Formula:
    """A region's name wins over an operator's. The ends of a window may use parameters."""
    tokens = []
    for token in _TOKEN.findall(text[: limits.MAX_FILE_BYTES]):
        run_together = token not in regions and re.fullmatch("[FGX]+", token)
        tokens += list(token) if run_together else [token]
    limits.require_at_most(len(tokens), _MOST_TOKENS, "words in the formula")
    reader = _Reader(tokens, regions, numbers)
    formula = reader.binary(0, 0)
    reader.expect("")
    return formula


class _Reader:
    def __init__(self, tokens: list[str], regions: Collection[str], numbers: Parser) -> None:
        self._tokens, self._regions, self._numbers = ["", *reversed(tokens)], regions, numbers

    @property
    def _op(self) -> str | None:
        """What the next word means, if it is an operator."""
        word = self._tokens[-1]
        if word in self._regions:
            return None
        return _SPELLINGS.get(word.lower() if len(word) > 1 else word)

    def expect(self, wanted: str) -> None:
        if (found := self._tokens.pop()) != wanted:
            hint = "; write (a -> b) & (b -> a)" if re.fullmatch("<[-=]+>", found) else ""
            hint = hint or "; join parts by &, |, -> or U" * (found != ")")
            raise InputError(f"unexpected {shown(found)}{hint}" if found else "a ')' is missing")

    def binary(self, level: int, depth: int) -> Formula:
        if level == len(_BINARY):
            return self._unary(depth)
        op, parts = _BINARY[level], [self.binary(level + 1, depth)]
        while self._op == op:
            self._tokens.pop()
            if op in ("->", "U"):  # They group to the right.
                window = self._window() if op == "U" else (0, None)
                return Formula(op, (parts[0], self.binary(level, depth + 1)), "", *window)
            parts.append(self.binary(level + 1, depth))
        return Formula(op, tuple(parts)) if parts[1:] else parts[0]

    def _unary(self, depth: int) -> Formula:
        if depth > _DEEPEST:
            raise LimitError(f"the formula is nested deeper than the limit of {_DEEPEST}")
        op, word = self._op, self._tokens.pop()
        if op in ("!", "X", "F", "G"):
            window = self._window() if op in ("F", "G") else (0, None)
            return Formula(op, (self._unary(depth + 1),), "", *window)
        if op in ("true", "false"):
            return Formula(op)
        if word in self._regions:
            return Formula("region", name=word)
        if word == "(":
            inner = self.binary(0, depth + 1)
            self.expect(")")
            return inner
        if word.isidentifier() and not op:
            raise InputError(f"{unknown('region', word, self._regions)} (under [regions])")
        if word.startswith(("[", "<")):
            raise InputError("only F, G and U take a window, which is written as in F[0,5] a")
        raise InputError(f"expected a region, not {shown(word) if word else 'the end'}")

    def _window(self) -> tuple[int, int | None]:
        if not (word := self._tokens[-1]).startswith("[") or word == "[]":
            return 0, None
        ends = re.split(r"[,:]|\.\.", self._tokens.pop().strip("[]"))
        fault = f"the window {word[:40]} must be [a,b], in whole steps with 0 <= a <= b"
        try:
            low, high = map(self._numbers.constant, ends)
        except (InputError, ValueError):
            raise InputError(fault) from None
        if not (
            word.endswith("]") and low.denominator == high.denominator == 1 and 0 <= low <= high
        ):
            raise InputError(fault)
        return int(low), int(high)


def formula_text(formula: Formula) -> str:
    """With brackets around every part that has an operator of its own, but for a negated region."""
    op, args = formula.op, formula.args
    plain = [not x.args or (x.op == "!" and not x.args[0].args) for x in args]
    parts = [formula_text(x) if bare else f"({formula_text(x)})" for x, bare in zip(args, plain)]
    op += "" if formula.high is None else f"[{formula.low},{formula.high}]"
    if len(parts) == 1:
        return op + " " * (op != "!") + parts[0]
    return f" {op} ".join(parts) or formula.name or op
