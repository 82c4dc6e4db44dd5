"""From derivatives to the next state of the sampled model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import Table, keyed, located, named, resolve
from reachavoid.problems.values import as_text, exact, verbatim
from reachavoid.proofs.arithmetic.graph import Node, apply, ordered, propagate, variable
from reachavoid.proofs.model.constants import TIME, bits
from reachavoid.proofs.model.expansion import require_short
from reachavoid.support import limits
from reachavoid.support.errors import InputError
from reachavoid.support.exact_text import brief_number

HELD = "zero-order-hold"
"""The dynamics are sampled already. The table only records how."""

_HALF, _THIRD, _SIXTH = Fraction(1, 2), Fraction(1, 3), Fraction(1, 6)
# For each stage: how far it steps along the slope before it, and its weight in the result.
_STAGES: dict[str, list[tuple[Fraction | int, Fraction | int]]] = {
    "euler": [(0, 1)],
    "rk4": [(0, _SIXTH), (_HALF, _THIRD), (_HALF, _THIRD), (1, _SIXTH)],
}
_TITLES = {"euler": "Euler's method", "rk4": "Runge-Kutta 4", HELD: "zero-order hold"}
_ALIASES = {"runge-kutta": "rk4", "zoh": HELD}


@dataclass(frozen=True)
class Sampling:
    """How a continuous-time model is sampled. Inputs, noise and disturbances are held for `dt`."""

    dt: Fraction
    method: str
    substeps: int
    added: Table[str]
    """What is added to a state once per step, after the integration."""
    written_dt: Any = field(compare=False)

    @classmethod
    def read(cls, table: object, states: Sequence[str], numbers: Parser) -> "Sampling":
        given = keyed(table, ("dt", "method", "substeps", "added"))
        if "dt" not in given:
            raise InputError("dt is missing; give the time between two samples")
        with located("dt"):
            if (dt := exact(given["dt"], numbers)) <= 0:
                raise InputError("the time between two samples must be above 0")
        method = resolve("method", given.get("method", "rk4"), [*_TITLES, *_ALIASES])
        with located("substeps"):
            substeps = exact(given.get("substeps", 1))
            if substeps.denominator != 1 or substeps < 1:
                raise InputError("expected a whole number from 1")
            limits.require_at_most(int(substeps), limits.MAX_SUBSTEPS, "substeps")
        with located("added"):
            added = keyed(named(given.get("added", {}), "an expression per state"), states, "state")
            texts = Table((state, as_text(value)) for state, value in added.items())
        method = _ALIASES.get(method, method)
        if method == HELD and (texts or substeps > 1):
            raise InputError(f"{HELD} takes neither substeps nor added")
        return cls(dt, method, int(substeps), texts, verbatim(given["dt"]))

    @property
    def integrates(self) -> bool:
        return self.method != HELD

    def next_state(
        self, derivatives: Sequence[Node], parser: Parser, held: Sequence[Node] = ()
    ) -> list[Node]:
        """Within a step, the step counter takes the fractional values of the stages. The `held`
        parts keep the values that they have at its start."""
        state, h = list(map(variable, range(len(derivatives)))), self.dt / self.substeps
        stages = _STAGES[self.method]
        size = len(ordered(derivatives)) * len(stages) * self.substeps
        limits.require_at_most(size, limits.MAX_OPERATIONS, "operations in one sampled step")
        for substep in range(self.substeps):
            start, slopes = state, list(derivatives)
            for reach, weight in stages:
                moved = {
                    variable(i): x + h * reach * k for i, (x, k) in enumerate(zip(start, slopes))
                }
                moved[TIME] = TIME + Fraction(substep + reach) / self.substeps
                slopes = _at(derivatives, moved | dict(zip(held, held)))
                state = [x + h * weight * k for x, k in zip(state, slopes)]
        for name, text in self.added.items():
            with located(f"sampling: added: {name}"):
                state[parser.variables.index(name)] += parser.expression(text)
        return state

    def to_dict(self) -> dict[str, Any]:
        table = {"dt": self.written_dt, "method": self.method}
        table |= {"substeps": self.substeps} if self.substeps > 1 else {}
        return table | ({"added": dict(self.added)} if self.added else {})

    def __str__(self) -> str:
        substeps = f" in {self.substeps} substeps" if self.substeps > 1 else ""
        return f"every {brief_number(self.dt)} by {_TITLES[self.method]}{substeps}"


def _at(nodes: Sequence[Node], moved: Mapping[Node, Node]) -> list[Node]:
    """`substitute`, with a limit on the coefficients that repeated steps multiply together."""

    def rule(node: Node, args: list[Any]) -> Node:
        result = apply(node.op, *args) if node.args and node not in moved else moved.get(node, node)
        if result.op == "mul" and result.args[0].op == "const":
            require_short(bits(result.args[0].value))
        return result

    return propagate(nodes, rule)
