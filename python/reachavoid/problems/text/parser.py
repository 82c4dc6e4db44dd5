"""The parser of expressions. Text is never evaluated as Python.

sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = {"+" | "-"} atom ["^" signed]
atom       = number | name | "(" sum ")" | "if(" condition "," sum "," sum ")"
           | function "(" argument {"," argument} ")" | network "(" sum {"," sum} ")" ["[" sum "]"]
argument   = sum | "[" sum {"," sum} "]"
condition  = all {"or" all}
all        = test {"and" test}
test       = "not" test | "(" condition ")" | comparison
comparison = sum relation sum {relation sum}
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from itertools import pairwise
from typing import Any, TypeAlias

from reachavoid.problems.text import conditions
from reachavoid.problems.text.conditions import Condition
from reachavoid.problems.text.functions import ALIASES, CALLS, total
from reachavoid.problems.text.spelling import shown, unknown
from reachavoid.problems.text.tokens import NUMBER, call_at, closing, decimal, joined, tokens_of
from reachavoid.proofs.arithmetic.graph import PI, ZERO, Node, constant, variable
from reachavoid.proofs.arithmetic.networks.network import Network
from reachavoid.proofs.arithmetic.notation import brief_text
from reachavoid.proofs.arithmetic.polynomial import Polynomial
from reachavoid.proofs.model.constants import bits, rounded
from reachavoid.proofs.model.expansion import Budget, Expansion, require_short
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError

Meanings: TypeAlias = Mapping[str, Node | Network | Fraction | str]
"""What each name stands for. Text says why a name cannot be used here."""

Delay: TypeAlias = Callable[[Node, str, int, Node], Node]
"""From an expression, its text, a number of steps and a start, to its delayed value."""

FUNCTION_NAMES = (*CALLS, "if", "delay")
_RELATIONS = ("<=", ">=", "<", ">", "==", "!=", "=")
_END = ""
_IF = "write if(a <= b, x, y), with one of <= >= < > == !=, and join conditions by and, or, not"


class WithPi(str):
    """Text in which pi was meant as the constant, so that no name may hide it."""


class Parser:
    """Reads expressions in the given variables and other names."""

    def __init__(
        self,
        variables: Sequence[str] = (),
        parameters: Meanings | None = None,
        budget: Budget | None = None,
        delay: Delay | None = None,
    ) -> None:
        """With no `delay`, a call of it must be among the names."""
        self._delay = delay
        self.variables, self.budget = tuple(variables), budget or Budget()
        self._indices = {name: index for index, name in enumerate(variables)}
        self.meanings = {} if parameters is None else parameters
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
        if isinstance(text, WithPi) and ("pi" in self._indices or "pi" in self.meanings):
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
        elif found == "(" and last.isidentifier() and (age := self._age()):
            raise InputError(
                f"for the value of {last} {age} step{'s' * (age != '1')} ago write "
                f"delay({last}, {age}), and for a product {shown(f'{last}*(')}"
            )
        elif found in ("and", "or"):
            raise InputError(f"{found} joins the conditions of an if(...), and nothing else")
        elif found == "(" or found.isidentifier() or NUMBER.fullmatch(found):
            raise InputError(
                f"an operator is missing between {shown(last)} and {shown(found)}; "
                f"for a product write {shown(f'{last}*{found}')}"
            )
        elif found == "%":
            raise InputError("unexpected '%'; for a remainder write mod(a, b)")
        elif found == ";":
            raise InputError("unexpected ';'; separate arguments with commas")
        else:
            raise InputError(
                f"a '{wanted}' is missing" if found == _END else f"unexpected {shown(found)}"
            )

    def _age(self) -> str | None:
        """The 2 of a (k - 2) that comes next."""
        match self._tokens[:-6:-1]:
            case ["(", time, "-", steps, ")"] if time.isidentifier() and steps.isdecimal():
                return steps
        return None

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
        return total(terms, lambda a, b: _short(a + b))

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
        negative = False
        with self._nested():
            while self._next in ("+", "-"):
                negative ^= self._take() == "-"
            node = self._atom()
            if self._next in ("^", "**"):
                self._take()
                node = self._power(node, self._signed())
        return -node if negative else node

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > limits.MAX_NESTING:
            raise LimitError(f"nesting is deeper than the limit of {limits.MAX_NESTING}")
        yield
        self._depth -= 1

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
        if isinstance(network := self.meanings.get(token), Network):
            return self._network(network)
        if self._is_name(token):
            if token in FUNCTION_NAMES and self._next == "(":
                raise InputError(
                    f"your name {token} hides the function; rename it, or write {token}*("
                )
            return self._named(token)
        if NUMBER.fullmatch(token):
            return constant(decimal(token))
        if token == _END:
            raise InputError(f"the expression ends after {shown(before)}")
        name = ALIASES.get(token.lower(), token.lower())
        if not name.isidentifier():
            raise InputError(f"unexpected {shown(token)}")
        self.budget.needs(2)
        if token in ("pi", "π"):
            return PI
        if self._next == "(":
            if name not in FUNCTION_NAMES:
                networks = (k for k, own in self.meanings.items() if isinstance(own, Network))
                raise unknown("function", token, [*FUNCTION_NAMES, *networks])
            special = {"if": self._choice, "delay": self._delayed}.get(name)
            return special() if special else self._call(name)
        if token in FUNCTION_NAMES:
            raise InputError(f"{token} is a function; write {token}(...)")
        if name == "inf":
            raise InputError("expected a finite number, not inf")
        usable = (name for name, own in self.meanings.items() if not isinstance(own, str))
        raise unknown("name", token, [*self._indices, *usable])

    def _is_name(self, token: str) -> bool:
        return token in self._indices or token in self.meanings

    def _named(self, name: str) -> Node:
        if name in self._indices:
            return variable(self._indices[name])
        if isinstance(meaning := self.meanings[name], str):
            raise InputError(meaning)
        assert not isinstance(meaning, Network)
        return meaning if isinstance(meaning, Node) else constant(meaning)

    def _network(self, network: Network) -> Node:
        name, count, outputs = network.name, network.inputs, len(network.outputs)
        if self._next != "(":
            raise InputError(f"{name} is a network; write {name}(...)")
        self.budget.needs(3)
        args, _ = self._arguments()
        if len(args) != count:
            wanted = f"{count} argument{'s' * (count > 1)}"
            raise InputError(f"the network {name} takes {wanted}, not {len(args)}")
        index = self._arguments("]")[0] if self._next == "[" else [ZERO] * (outputs == 1)
        if len(index) != 1 or index[0].op != "const" or index[0].value not in range(outputs):
            last = f" to {name}(...)[{outputs - 1}]" * (outputs > 1)
            has = f"{outputs} output{'s' * (outputs > 1)}"
            raise InputError(f"the network {name} has {has}; write {name}(...)[0]{last}")
        return network(args, int(index[0].value))

    def _call(self, name: str) -> Node:
        call, (args, ambiguity) = CALLS[name], self._arguments(lists=True)
        count = len(call.arguments)
        several = name in ("min", "max") and len(args) > count
        if len(args) != count and (ambiguity or not several):
            wanted = f"{count} argument{'s' * (count > 1)}"
            raise ambiguity or InputError(f"{name} takes {wanted}, not {len(args)}")
        kinds = call.arguments.ljust(len(args), "x")
        if [isinstance(arg, list) for arg in args] != [kind == "l" for kind in kinds]:
            wanted = ", ".join("[a list]" if kind == "l" else "a number" for kind in kinds)
            raise InputError(f"{name} takes {wanted}")
        self.budget.needs(call.version)
        return call.graph(*args)

    def _delayed(self) -> Node:
        self.budget.needs(3)
        tokens = [self._last, *self._tokens[:0:-1]]
        if self._delay is None:
            if not self._is_name(name := joined(call := call_at(tokens, 0))):
                raise InputError(
                    "delay can be used in dynamics, definitions, sensors, memory and controllers; "
                    "to use one in a set, name it under [definitions]"
                )
            for _ in call[1:]:
                self._take()
            return self._named(name)
        args, ambiguity = self._arguments()
        if len(args) not in (2, 3):
            raise ambiguity or InputError("write delay(e, steps), or delay(e, steps, start)")
        (steps,) = rounded(args[1:2])
        if steps.op != "const" or steps.value not in range(limits.MAX_STATES):
            raise InputError(
                f"the steps of a delay are a whole number from 0 to {limits.MAX_STATES - 1}"
            )
        text, start = joined(tokens[2 : closing(tokens, 2)]), [*args, ZERO][2]
        return self._delay(args[0], text, int(steps.value), start)

    def _arguments(
        self, end: str = ")", lists: bool = False
    ) -> tuple[list[Any], InputError | None]:
        """From an opening mark to the `end`, with a complaint if a comma may be a decimal one."""
        args: list[Any] = []
        ambiguity = None
        while not args or self._next == ",":
            if self._last.isdigit() and f"{self._last},{self._tokens[-2]}" in self._text[:10_000]:
                ambiguity = ambiguity or self._decimal_comma()
            self._take()
            args.append(self._arguments("]")[0] if lists and self._next == "[" else self._sum())
        self._expect(end)
        return args, ambiguity

    def _choice(self) -> Node:
        self._take()
        condition = self._condition()
        if self._next != ",":
            raise InputError(_IF)
        self._guards += 1
        args, ambiguity = self._arguments()
        self._guards -= 1
        if len(args) != 2:
            raise ambiguity or InputError(f"if takes a condition and 2 values, not {len(args)}")
        return condition(*args)

    def _condition(self) -> Condition:
        alternatives = [[self._test()]]
        while self._next in ("and", "or"):
            self.budget.needs(3)
            alternatives += [[]] * (self._take() == "or")
            alternatives[-1].append(self._test())
        return conditions.disjunction(list(map(conditions.conjunction, alternatives)))

    def _test(self) -> Condition:
        negated = self._next == "not" and not self._is_name("not")
        if negated or (self._next == "(" and self._encloses_condition()):
            self.budget.needs(3)
            self._take()
            with self._nested():
                inner = conditions.negation(self._test()) if negated else self._condition()
            if not negated:
                self._expect(")")
            return inner
        found = self._comparison()
        if not found or any(relation == "=" for _, relation, _ in found):
            raise InputError(_IF)
        return conditions.conjunction([conditions.comparison(*each) for each in found])

    def _encloses_condition(self) -> bool:
        """Whether the bracket that comes next is followed by no more of a comparison."""
        depth = 0
        for place in reversed(range(1, len(self._tokens))):
            if not (depth := depth + (self._tokens[place] == "(") - (self._tokens[place] == ")")):
                return self._tokens[place - 1] in ("and", "or", ",", ")")
        return False

    def _uses_version_2(self, does: bool) -> None:
        self.budget.needs(1 + does)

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


def _short(node: Node) -> Node:
    factor = node.args[0] if node.op == "mul" else node
    if factor.op == "const":
        require_short(bits(factor.value))
    return node
