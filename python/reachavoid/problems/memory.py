"""A controller's own states, as users give them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import Table, keyed, located, named
from reachavoid.problems.values import as_text, exact, verbatim
from reachavoid.support import limits
from reachavoid.support.errors import InputError


@dataclass(frozen=True)
class Memory:
    start: Fraction
    next: str
    written_start: Any = field(compare=False)

    def to_dict(self) -> dict[str, Any]:
        return {"start": self.written_start, "next": self.next}


def read_memory(table: object, numbers: Parser) -> Table[Memory]:
    with located("memory"):
        given = named(table, "a start and a next value per name")
        limits.require_at_most(len(given), limits.MAX_STATES, "states")
    entries = []
    for name, entry in given.items():
        with located(f"memory.{name}"):
            if not isinstance(entry, Mapping) or "next" not in keyed(entry, ("start", "next")):
                raise InputError(f'expected {{ start = 0, next = "{name} + ..." }}')
            own = keyed(entry, ("start", "next"))
            with located("start"):
                start = exact(written := own.get("start", 0), numbers)
            entries.append((name, Memory(start, as_text(own["next"]), verbatim(written))))
    return Table(entries)
