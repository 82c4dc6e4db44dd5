"""The parser of expressions. Text is never evaluated as Python.

sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = {"+" | "-"} atom ["^" signed]
atom       = number | name | "(" sum ")" | "if(" comparison "," sum "," sum ")"
           | function "(" sum {"," sum} ")"
comparison = sum relation sum {relation sum}
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from typing import TypeAlias

from reachavoid.problems.text.spelling import shown, unknown
from reachavoid.problems.text.tokens import NUMBER, decimal, tokens_of
from reachavoid.proofs.arithmetic.functions import FUNCTIONS
from reachavoid.proofs.arithmetic.graph import PI, ZERO, Node, apply, constant, variable
from reachavoid.proofs.arithmetic.notation import brief_text
from reachavoid.proofs.arithmetic.polynomial import Polynomial
from reachavoid.proofs.model.constants import bits, rounded
from reachavoid.proofs.model.expansion import Budget, Expansion, require_short
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError

Meanings: TypeAlias = Mapping[str, Node | Fraction | str]
"""What each name stands for. Text says why a name cannot be used here."""

_OPERATORS = ("add", "mul", "div", "pow", "power")
CALLS = {op: f.arity for op, f in FUNCTIONS.items() if op not in _OPERATORS} | {"clip": 3}
_ALIASES = {"ln": "log", "arctan": "atan", "arctan2": "atan2", "√": "sqrt"}
_RELATIONS = ("<=", ">=", "<", ">", "==", "!=", "=")
_END = ""


class WithPi(str):
    """Text in which pi was meant as the constant, so that no name may hide it."""


class Parser:
    """Reads expressions in the given variables and other names."""

    def __init__(
        self,
        variables: Sequence[str] = (),
        parameters: Meanings | None = None,
        budget: Budget | None = None,
    ) -> None:
        self.variables, self.budget = tuple(variables), budget or Budget()
        self._indices = {name: index for index, name in enumerate(variables)}
        self._meanings = {} if parameters is None else parameters
        self._tokens: list[str] = []  # still to be read, last first
        self._seen: set[Node] = set()  # whose constants are known to be defined
        self._last = _END
        self._depth = 0

    def expression(self, text: str, guarded: bool = False) -> Node:
        """If it is `guarded`, it may be used under an `if` only, and so may be undefined."""
        self._start(text, guarded)
        node = self._sum()
        self._expect(_END)
        return node if guarded else self._defined(node)

    def polynomial(self, text: str) -> Polynomial:
        return self.expanded(self.expression(text))

    def expanded(self, node: Node) -> Polynomial:
        return Expansion(self.variables, self.budget)(rounded([node])[0])

    def constant(self, text: str) -> Fraction:
        node = self.expression(text)
        self.budget.walk([node])
        value = rounded([node])[0].value
        self.budget.rounded |= node.op != "const"
        assert isinstance(value, Fraction), "this parser was given no variable"
        return value

    def inequalities(self, text: str) -> list[Node]:
        """Expressions g such that the text says g >= 0 of each. `a <= b <= c` gives two."""
        self._start(text, False)
        found = self._comparison()
        for _, relation, _ in found:
            if relation in ("<", ">"):
                raise InputError(f"sets are closed: write {relation}= in place of {relation}")
        if (not found and self._next == _END) or any(r not in ("<=", ">=") for _, r, _ in found):
            raise InputError(f"{shown(text)} is not an inequality; use <= or >=")
        self._expect(_END)
        return [self._defined(b - a if relation == "<=" else a - b) for a, relation, b in found]

    def _start(self, text: str, guarded: bool) -> None:
        if isinstance(text, WithPi) and ("pi" in self._indices or "pi" in self._meanings):
            raise InputError("your name pi hides SymPy's constant pi; rename it")
        tokens = tokens_of(text, limits.MAX_TOKENS - self.budget.tokens)
        self.budget.tokens += len(tokens)
        self._tokens, self._last, self._depth = [_END, *reversed(tokens)], _END, 0
        self._text, self._guards = text, int(guarded)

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
        elif ambiguity := self._decimal_comma():
            raise ambiguity
        elif found == "(" or found.isidentifier() or NUMBER.fullmatch(found):
            raise InputError(
                f"an operator is missing between {shown(last)} and {shown(found)}; "
                f"for a product write {shown(f'{last}*{found}')}"
            )
        elif found == ";":
            raise InputError("unexpected ';'; separate arguments with commas")
        else:
            raise InputError("a ')' is missing" if found == _END else f"unexpected {shown(found)}")

    def _decimal_comma(self) -> InputError | None:
        if self._next == "," and self._last[-1].isdigit() and self._tokens[-2][:1].isdigit():
            last, digits = self._last, self._tokens[-2]
            return InputError(
                f"the comma in {shown(f'{last},{digits}')} is ambiguous; write "
                f"{shown(f'{last}.{digits}')} for a decimal, and no thousands separators"
            )
        return None

    def _comparison(self) -> list[tuple[Node, str, Node]]:
        sides, relations = [self._sum()], []
        while self._next in _RELATIONS:
            relations.append(self._take())
            sides.append(self._sum())
        return [(a, relation, b) for relation, (a, b) in zip(relations, pairwise(sides))]

    def _sum(self) -> Node:
        terms = [self._product()]
        while self._next in ("+", "-"):
            terms.append(self._product())
        return total(terms)

    def _product(self) -> Node:
        node = self._signed()
        while self._next in ("*", "/"):
            dividing, factor = self._take() == "/", self._signed()
            if dividing and factor is ZERO and not self._guards:
                raise InputError("division by zero")
            self._uses_version_2(dividing and factor.op != "const")
            node = _short(node / factor if dividing else node * factor)
        return node

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > limits.MAX_NESTING:
            raise LimitError(f"nesting is deeper than the limit of {limits.MAX_NESTING}")
        negative = False
        while self._next in ("+", "-"):
            negative ^= self._take() == "-"
        node = self._atom()
        if self._next in ("^", "**"):
            self._take()
            node = self._power(node, self._signed())
        self._depth -= 1
        return -node if negative else node

    def _power(self, base: Node, exponent: Node) -> Node:
        power = exponent.value if exponent.op == "const" else None
        if power is not None and abs(power) > limits.MAX_EXPRESSION_DEGREE:
            raise LimitError(f"an exponent is past the limit of {limits.MAX_EXPRESSION_DEGREE}")
        whole = power is not None and power.denominator == 1
        if whole and base.op == "const":
            require_short(abs(int(power or 0)) * (bits(base.value) - 1))
        self._uses_version_2(not whole or (exponent.value < 0 and base.op != "const"))
        return base**exponent

    def _atom(self) -> Node:
        before, token = self._last, self._take()
        if token == "(":
            node = self._sum()
            self._expect(")")
            return node
        if token in CALLS and self._next == "(" and token in (*self._indices, *self._meanings):
            raise InputError(f"your name {token} hides the function; rename it, or write {token}*(")
        if token in self._indices:
            return variable(self._indices[token])
        if token in self._meanings:
            meaning = self._meanings[token]
            if isinstance(meaning, str):
                raise InputError(meaning)
            return meaning if isinstance(meaning, Node) else constant(meaning)
        if NUMBER.fullmatch(token):
            return constant(decimal(token))
        if token == _END:
            raise InputError(f"the expression ends after {shown(before)}")
        name = _ALIASES.get(token.lower(), token.lower())
        if not name.isidentifier():
            raise InputError(f"unexpected {shown(token)}")
        self._uses_version_2(True)
        if token in ("pi", "π"):
            return PI
        if self._next == "(":
            if name not in CALLS:
                raise unknown("function", token, CALLS)
            return self._choice() if name == "if" else self._call(name)
        if token in CALLS:
            raise InputError(f"{token} is a function; write {token}(...)")
        if name == "inf":
            raise InputError("expected a finite number, not inf")
        raise unknown("name", token, [*self._indices, *self._meanings])

    def _call(self, name: str) -> Node:
        args, ambiguity = self._arguments()
        several = name in ("min", "max") and len(args) > 2
        if len(args) != CALLS[name] and (ambiguity or not several):
            wanted = f"{CALLS[name]} argument{'s' * (CALLS[name] > 1)}"
            raise ambiguity or InputError(f"{name} takes {wanted}, not {len(args)}")
        if name != "clip":
            return reduce(lambda a, b: apply(name, a, b), args) if several else apply(name, *args)
        node, low, high = args
        if low.op == high.op == "const" and low.value > high.value:
            raise InputError("clip(x, low, high) needs low <= high")
        return apply("min", apply("max", node, low), high)

    def _arguments(self) -> tuple[list[Node], InputError | None]:
        """From an opening mark to ")", with a complaint if a comma may be a decimal one."""
        args: list[Node] = []
        ambiguity = None
        while not args or self._next == ",":
            if self._last.isdigit() and f"{self._last},{self._tokens[-2]}" in self._text[:10_000]:
                ambiguity = ambiguity or self._decimal_comma()
            self._take()
            args.append(self._sum())
        self._expect(")")
        return args, ambiguity

    def _choice(self) -> Node:
        self._take()
        conditions = self._comparison()
        if not conditions or self._next != "," or any(r == "=" for _, r, _ in conditions):
            raise InputError("write if(a <= b, x, y), with one of <= >= < > == !=")
        self._guards += 1
        args, ambiguity = self._arguments()
        self._guards -= 1
        if len(args) != 2:
            raise ambiguity or InputError(f"if takes a condition and 2 values, not {len(args)}")
        node, otherwise = args
        for a, relation, b in reversed(conditions):
            if relation in ("==", "!="):
                guard = -apply("abs", a - b)
            else:
                guard = b - a if relation in ("<=", ">") else a - b
            closed = relation in ("<=", ">=", "==")
            node = apply("if", guard, *((node, otherwise) if closed else (otherwise, node)))
        return node

    def _uses_version_2(self, does: bool) -> None:
        self.budget.version = max(self.budget.version, 1 + does)

    def _defined(self, root: Node) -> Node:
        """Refuse a constant that has no value, unless it stands in a branch of an `if`."""
        waiting, constants = [root], []
        while waiting:
            if (node := waiting.pop()) in self._seen:
                continue
            self._seen.add(node)
            if node.args and not node.variables:
                constants.append(node)
            else:
                waiting += node.args[:1] if node.op == "if" else node.args
        self.budget.walk(constants, 4)
        for part, value in zip(constants, rounded(constants)):
            if value.op != "const":
                raise InputError(f"the constant {brief_text(part, ())} is undefined, or too large")
        return root


def total(terms: Sequence[Node]) -> Node:
    """Adding in pairs keeps the expansion of a long sum from costing the square of its length."""
    while len(terms) > 1:
        odd = terms[-1:] if len(terms) % 2 else []
        terms = [*(_short(a + b) for a, b in zip(terms[::2], terms[1::2])), *odd]
    return terms[0]


def _short(node: Node) -> Node:
    factor = node.args[0] if node.op == "mul" else node
    if factor.op == "const":
        require_short(bits(factor.value))
    return node
