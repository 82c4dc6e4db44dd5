"""The names that users give to constants and to expressions."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from reachavoid.problems.noise.coloured import Coloured
from reachavoid.problems.noise.sources import (
    Source,
    as_source,
    independent,
    is_law,
    source_table,
    width,
)
from reachavoid.problems.sets import as_interval
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import Table, folded, located, named, unknown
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
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Node, constant
from reachavoid.proofs.model.expansion import Budget
from reachavoid.proofs.model.noise import Discrete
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
    random: Table[Source]
    """Those that are drawn once for each run."""
    derived: Table[str]
    """Those that depend on one in `ranges` or `random`."""
    written: dict[str, Any] = field(compare=False)

    @classmethod
    def read(cls, table: object, budget: Budget) -> "Parameters":
        given = named(table, "named constants")
        limits.require_at_most(len(given), limits.MAX_PARAMETERS, "parameters")
        needs = {name: _mentioned(value) & given.keys() for name, value in given.items()}
        values, nodes, ranges, random, derived, written = {}, {}, {}, {}, {}, {}
        meanings: dict[str, Node | str] = {}
        parser = Parser((), meanings, budget)
        for name in in_order(needs):
            value = given[name]
            with located(name):
                if is_law(value):
                    random[name] = law = as_source(value, parser)
                    if isinstance(law, Coloured) or width(law) > 1:
                        raise InputError("a random parameter is one number, drawn once for a run")
                    written[name], meanings[name] = source_table(law, value), _uncertain(name)
                    budget.needs(3)
                    continue
                if is_list(value):
                    ends = finite_range(value, parser)
                    budget.needs(2)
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

        known, unknown = (table_of(values), table_of(nodes)), (table_of(ranges), table_of(random))
        return cls(*known, *unknown, table_of(derived), dict(table_of(written)))

    def typical(self, name: str) -> Fraction:
        """A value that a random parameter may take, which stands in for it until it is drawn."""
        _, values, laws = independent({name: self.random[name]}, 0)
        point = [law.values[0] if isinstance(law, Discrete) else law.mean for law in laws]
        return Fraction(f"{float(evaluate([values[name]], np.array(point, float))[0]):.6g}")

    def meanings(self) -> dict[str, Node | str]:
        """For a parser of anything but the dynamics."""
        uncertain = (*self.ranges, *self.random, *self.derived)
        return {**self.nodes, **{name: _uncertain(name) for name in uncertain}}


def _uncertain(name: str) -> str:
    return f"{name} is random or only known to lie in a range, so only the dynamics can use it"


def finite_range(value: object, parser: Parser) -> Range:
    interval = as_interval(value, parser)
    if interval.low is None or interval.high is None:
        raise InputError("the range must be finite")
    return interval.low, interval.high


def parameter_range(constants: Parameters, name: str, ends: object) -> Range:
    """The range within which a parameter that has one value is to be moved."""
    if name not in constants.written:
        raise unknown("parameter", name, constants.written)
    with located(name):
        if name not in constants.values:
            raise InputError("it is random or only known to lie in a range; give it one value")
        low, high = finite_range(ends, Parser((), constants.meanings()))
        if low == high:
            raise InputError("give a range, with two different ends")
    return low, high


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


def define(texts: Mapping[str, str], parser: Parser, heading: str) -> dict[str, Node]:
    """The graph of each named expression. The parser's names gain them."""
    with located("definitions"):
        order = in_order({name: names_in(text) & texts.keys() for name, text in texts.items()})
    nodes: dict[str, Node] = {}
    parser.meanings = ChainMap(nodes, parser.meanings)  # type: ignore[arg-type]
    for name in order:
        with located(f"{heading}.{name}"):
            nodes[name] = parser.expression(texts[name], guarded=True)
    return nodes


def _mentioned(value: object) -> set[str]:
    if not isinstance(value, Mapping):
        return set() if is_law(value) else mentioned(value)
    arguments = (own for key, own in value.items() if folded(str(key)) not in ("kind", "law"))
    return set().union(*map(mentioned, arguments))
