"""The names that users give to constants and to expressions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from typing import Any

from reachavoid.problems.sets import as_interval
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import Table, located, named
from reachavoid.problems.text.tokens import names_in
from reachavoid.problems.values import (
    as_text,
    exact,
    is_formula,
    is_list,
    mentioned,
    plain,
    verbatim,
)
from reachavoid.proofs.arithmetic.graph import Node, constant
from reachavoid.proofs.model.constants import TIME
from reachavoid.proofs.model.expansion import Budget
from reachavoid.support import limits
from reachavoid.support.errors import InputError

Range = tuple[Fraction, Fraction]


@dataclass(frozen=True)
class Parameters:
    """Named constants. They may be written in terms of one another, in any order."""

    values: Table[Fraction]
    """Those that are known."""
    nodes: Table[Node]
    """The same before any rounding."""
    ranges: Table[Range]
    """Those that are only known to lie in a range."""
    derived: Table[str]
    """Those that depend on one in `ranges`."""
    written: dict[str, Any] = field(compare=False)

    @classmethod
    def read(cls, table: object, budget: Budget) -> "Parameters":
        given = named(table, "named constants")
        limits.require_at_most(len(given), limits.MAX_PARAMETERS, "parameters")
        needs = {name: mentioned(value) & given.keys() for name, value in given.items()}
        values, nodes, ranges, derived, written = {}, {}, {}, {}, {}
        meanings: dict[str, Node | str] = {}
        parser = Parser((), meanings, budget)
        for name in in_order(needs):
            value = given[name]
            with located(name):
                if is_list(value):
                    ends = finite_range(value, parser)
                    budget.version = 2
                    if ends[0] < ends[1]:
                        ranges[name] = ends
                    else:
                        values[name], nodes[name] = ends[0], constant(ends[0])
                elif any(isinstance(meanings[other], str) for other in needs[name]):
                    derived[name] = as_text(value)
                elif is_formula(value):
                    nodes[name] = parser.expression(as_text(value))
                    values[name] = exact(value, parser)
                else:
                    values[name] = exact(value, parser)
                    nodes[name] = constant(values[name])
                written[name] = verbatim(value)
            meanings[name] = nodes.get(name) or _uncertain(name)

        def table_of(entries: Mapping[str, Any]) -> Table[Any]:
            return Table((name, entries[name]) for name in given if name in entries)

        known = table_of(values), table_of(nodes)
        return cls(*known, table_of(ranges), table_of(derived), dict(table_of(written)))

    def meanings(self) -> dict[str, Node | str]:
        """For a parser of anything but the dynamics."""
        return {**self.nodes, **{name: _uncertain(name) for name in (*self.ranges, *self.derived)}}


def _uncertain(name: str) -> str:
    return f"{name} is only known to lie in a range, so only the dynamics can use it"


def finite_range(value: object, parser: Parser) -> Range:
    interval = as_interval(value, parser)
    if interval.low is None or interval.high is None:
        raise InputError("the range must be finite")
    return interval.low, interval.high


def read_ranges(table: object, parser: Parser) -> tuple[Table[Range], dict[str, Any]]:
    """The ranges by name, and how they were written."""
    given, ranges = named(table, "a range per name"), {}
    for name, value in given.items():
        with located(name):
            ranges[name] = finite_range(value, parser)
    written = {k: verbatim(v) if is_formula(v) else plain(ranges[k]) for k, v in given.items()}
    return Table(ranges.items()), written


def in_order(needs: Mapping[str, set[str]]) -> list[str]:
    try:
        sorter = TopologicalSorter({name: sorted(others) for name, others in needs.items()})
        return list(sorter.static_order())
    except CycleError as error:
        name, *between, _ = reversed(error.args[1])
        through = f", through {', '.join(between[:5])}" if between else ""
        raise InputError(f"{name} is defined in terms of itself{through}") from None


def define(
    texts: Mapping[str, str],
    variables: Sequence[str],
    known: Mapping[str, Node],
    place: Callable[[str], str],
    budget: Budget,
) -> dict[str, Node]:
    """What is known, and with it the graph of each named expression."""
    nodes = dict(known)
    parser = Parser(variables, nodes, budget)
    with located("definitions"):
        order = in_order({name: names_in(text) & texts.keys() for name, text in texts.items()})
    for name in order:
        with located(place(name)):
            nodes[name] = parser.expression(texts[name], guarded=True)
    return nodes


def of_the_state(nodes: Mapping[str, Node], names: Sequence[str], states: int) -> dict[str, Any]:
    """The meanings for a set or a controller, which see only the state and the time."""
    meanings: dict[str, Node | str] = {}
    for name, node in nodes.items():
        last = max(node.variables, default=TIME.value)
        meanings[name] = node
        if last >= states:
            meanings[name] = f"{name} depends on {names[last]}, so only the dynamics can use it"
    return meanings
