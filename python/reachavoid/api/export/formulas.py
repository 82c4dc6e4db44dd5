"""A controller's expressions as code, with the operations in the order in which we evaluate them.

Each step's policy has the time put in exactly. Steps that differ only in
their constants share their code, and read those constants from an array.
"""

from collections import Counter
from typing import NamedTuple

from reachavoid.api.export.languages import Body, Language
from reachavoid.proofs.arithmetic.graph import Node, Nodes, ordered
from reachavoid.proofs.arithmetic.networks.network import Network, Output
from reachavoid.proofs.model.constants import TIME, rounded
from reachavoid.proofs.model.policy import Policy

MOST_LISTED_STEPS = 10_000  # beyond this, an expression in the time is computed when it is called

_SUM, _PRODUCT, _ATOM = range(3)
_LONGEST = 60  # a longer part gets a variable of its own
_HOLE = "\0"  # stands for a constant


class _Part(NamedTuple):
    text: str
    constants: tuple[float, ...] = ()
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def function_name(network: Network) -> str:
    return f"network_{network.digest[:16]}"


class Formulas:
    """`steps` is the number of policies that are written out, or None if the step is a variable."""

    def __init__(self, policy: Policy, horizon: int | None) -> None:
        self.steps: int | None = policy.count
        if self.steps == 1 and policy.timed:
            self.steps = horizon if horizon is not None and horizon <= MOST_LISTED_STEPS else None
        policies = [policy.formulas(step) for step in range(self.steps or 0)]
        self._policies = policies or [rounded(policy.written[0])]

    @property
    def roots(self) -> list[Node]:
        return [node for policy in self._policies for node in policy]

    def code(self, language: Language, prefix: str = "") -> Body:
        """The names of its arrays begin with `prefix`."""
        shapes: dict[str, dict[Nodes, tuple[float, ...]]] = {}
        for policy in dict.fromkeys(self._policies):
            shape, own = _Writer(language).written(policy)
            shapes.setdefault(shape, {})[policy] = own
        constants: list[float] = []
        form, first, bodies = {}, {}, []
        for index, (shape, rows) in enumerate(shapes.items()):
            columns = list(zip(*rows.values()))
            varying = [j for j, column in enumerate(columns) if len(set(column)) > 1]
            names = {j: f"{prefix}constants[first + {place}]" for place, j in enumerate(varying)}
            holes = [names.get(j, repr(column[0])) for j, column in enumerate(columns)]
            text = "".join(a + b for a, b in zip(shape.split(_HOLE), [*holes, ""]))
            bodies.append(text.replace("+ -", "- ").split("\n"))
            for policy, own in rows.items():
                form[policy], first[policy] = index, len(constants)
                constants += [own[j] for j in varying]

        data, lines = [], []
        if len(form) > 1:
            lines.append(language.let("k", language.clamped_step(len(self._policies) - 1), True))
        if constants:
            data.append(language.array(f"{prefix}constants", constants))
            data.append(
                language.array(f"{prefix}firsts", [first[policy] for policy in self._policies])
            )
            lines.append(language.let("first", f"{prefix}firsts[k]", True))
        if len(bodies) == 1:
            return Body(data, lines + bodies[0])
        data.append(language.array(f"{prefix}forms", [form[policy] for policy in self._policies]))
        for index, body in enumerate(bodies):
            lines += language.when(f"{prefix}forms[k] == {index}", body)
        return Body(data, lines)


class _Writer:
    def __init__(self, language: Language) -> None:
        self._language = language
        self._statements: list[_Part] = []
        self._calls: dict[tuple[Network, Nodes], str] = {}

    def written(self, policy: Nodes) -> tuple[str, tuple[float, ...]]:
        """The statements with a hole for each constant, and those constants."""
        order, parts = ordered(policy), dict[Node, _Part]()
        uses = Counter([*policy, *(arg for node in order for arg in node.args)])
        for node in order:
            part = self._part(node, [parts[arg] for arg in node.args])
            kept = node.args and (uses[node] > 1 or len(part.text) > _LONGEST)
            parts[node] = self._named(part) if kept else part
        results = self._language.results([parts[u].text for u in policy])
        text = "\n".join([*(part.text for part in self._statements), *results])
        return text, _constants([*self._statements, *(parts[u] for u in policy)])

    def _named(self, part: _Part, name: str = "") -> _Part:
        name = name or f"v{len(self._statements)}"
        self._statements.append(_Part(self._language.let(name, part.text), part.constants))
        return _Part(name)

    def _part(self, node: Node, args: list[_Part]) -> _Part:
        match node.op:
            case "const":
                return _Part(_HOLE, (float(node.value),))
            case "var" if node is TIME:
                return self._named(_Part("1.0 * step"), "t")
            case "var":  # All are read first, so that `input` may be the same array.
                return self._named(_Part(f"state[{node.value}]"), f"x{node.value}")
            case "add":
                return _Part(f"{args[0].text} + {args[1].within(_PRODUCT)}", _constants(args), _SUM)
            case "mul":
                text = f"{args[0].within(_PRODUCT)} * {args[1].within(_ATOM)}"
                return _Part(text, _constants(args), _PRODUCT)
            case "pow":
                return self._power(args[0], node.value)
            case Output(network=network, number=number):
                if (network, node.args) not in self._calls:
                    self._calls[network, node.args] = self._call(network, args)
                return _Part(f"{self._calls[network, node.args]}[{number}]")
            case "if":  # The languages put the condition in different places.
                args[0] = self._named(args[0])
        text = self._language.calls[node.op].format(*(arg.text for arg in args))
        return _Part(text, _constants(args))

    def _call(self, network: Network, args: list[_Part]) -> str:
        name, given = f"v{len(self._statements)}", [arg.text for arg in args]
        lines = self._language.call(name, function_name(network), given, len(network.outputs))
        self._statements.append(_Part("\n".join(lines), _constants(args)))
        return name

    def _power(self, base: _Part, exponent: int) -> _Part:
        """By squaring."""
        result = base = base if base.text.isalnum() else self._named(base)
        for bit in f"{exponent:b}"[1:]:
            factors = [result.text, result.text, base.text][: 2 + int(bit)]
            result = self._named(_Part(" * ".join(factors)))
        return result


def _constants(parts: list[_Part]) -> tuple[float, ...]:
    return tuple(value for part in parts for value in part.constants)
